"""Which coordinates can matter. The size of an SOS program explodes with their number."""

from collections.abc import Iterable
from dataclasses import replace

from synth.representations.polynomials import bounded_by, leading_powers, variables
from synth.representations.system import Polynomial, PolynomialSystem


def cone_of_influence(system: PolynomialSystem, seeds: Iterable[int]) -> tuple[int, ...]:
    """The least set of coordinates around `seeds` that is closed under the dynamics and under `system.reduce`."""
    coordinates = set(range(len(system.coordinates)))
    # Once all coordinates of a link's first set are in, so are those of its second.
    links = [
        ({index}, variables(*(p for piece in system.pieces for p in (piece.drift[index], *piece.gains[index]))))
        for index in coordinates
    ]
    for equality in system.equalities:
        leading = {index for index, power in enumerate(leading_powers(equality)) if power}
        links.append((leading, variables(equality)))
        links += [({index}, variables(equality)) for index in bounded_by(equality)]
    found = coordinates & set(seeds)
    while True:
        reached = {index for cause, effect in links if cause <= found for index in effect} & coordinates
        if reached <= found:
            return tuple(sorted(found))
        found |= reached


def narrowed(system: PolynomialSystem) -> PolynomialSystem:
    """The system with only those coordinates active on which the safe set's future depends."""
    regions = [g for piece in system.pieces for g in piece.region.values()]
    return replace(system, active=cone_of_influence(system, variables(*system.requirements, *regions)))


def widen(system: PolynomialSystem, polynomials: Iterable[Polynomial]) -> PolynomialSystem:
    """The system with enough coordinates active to express `polynomials` too, such as its walls."""
    return replace(system, active=cone_of_influence(system, {*system.active, *variables(*polynomials)}))
