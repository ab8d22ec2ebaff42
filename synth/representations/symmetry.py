"""Find a model's symmetry, as the few polynomials in positions and angles that its safety depends on.

Differentiating the constraints again and again gives everything that matters to them. Where a shift or a turn of the
whole scene changes nothing, all of that is made of fewer polynomials than there are positions and angles.
"""

from collections.abc import Collection, Sequence

from synth.proof.conditions import constant_term, lie_derivative
from synth.representations.active_coordinates import widen
from synth.representations.invariants import (
    MAX_INVARIANT_DEGREE,
    MAX_INVARIANTS,
    coefficients_in,
    dependencies,
    products_of,
    with_invariants,
)
from synth.representations.polynomials import variables
from synth.representations.system import Polynomial, PolynomialSystem


def find_invariants(system: PolynomialSystem, kept_edges: Collection[str]) -> tuple[Polynomial, ...]:
    """Those that leave the fewest coordinates active. A kept edge needs its own state, so that cannot be hidden."""
    model, walls = system.model, [system.walls[edge] for edge in kept_edges]
    if model.equalities:
        return ()
    angles = {x.symbol for x in model.states if x.is_angle}
    of_angles = {index for index in system.active if system.coordinates[index].expression.free_symbols <= angles}
    plain = {index for index in system.active if system.coordinates[index].expression.is_Symbol} - variables(*walls)
    limited = set().union(*(rate.free_symbols for rate in model.dynamics))
    positions = {index for index in plain if system.coordinates[index].expression not in limited}
    best: tuple[Polynomial, ...] = ()
    fewest = len(widen(system, walls).active)
    for hidden in dict.fromkeys(map(frozenset, (positions, positions | of_angles, plain, plain | of_angles))):
        invariants = _generators(system, _closure(system, set(hidden)))
        if invariants and len(invariants) < len(variables(*invariants)):
            restated = with_invariants(system, invariants)
            count = len(widen(restated, [restated.walls[edge] for edge in kept_edges]).active)
            if count < fewest:
                best, fewest = invariants, count
    return best


def _closure(system: PolynomialSystem, hidden: set[int]) -> list[Polynomial]:
    """A basis of the polynomials in the hidden coordinates that safety depends on. Empty if there are too many."""
    fields = [field for p in system.pieces for field in (p.drift, *zip(*p.gains, strict=True))]
    pending = [*system.requirements, *(field[index] for field in fields for index in set(system.active) - hidden)]
    basis: list[Polynomial] = []
    while pending:
        for part in coefficients_in(system.reduce(pending.pop(0)), hidden).values():
            part -= constant_term(part)
            if part and len(basis) not in dependencies([*basis, part]):
                if len(basis) >= MAX_INVARIANTS or part.total_degree() > MAX_INVARIANT_DEGREE:
                    return []
                basis = _echelon([*basis, part])
                pending += [lie_derivative(part, field) for field in fields]
    return basis


def _echelon(basis: Sequence[Polynomial]) -> list[Polynomial]:
    """The last is cleared of the others' leading terms, and they of its own, which keeps unrelated terms apart."""
    *earlier, last = basis
    for other in earlier:
        last -= other * last[other.monoms()[0]]
    last /= last.leading_coefficient()
    return [*(other - last * other[last.monoms()[0]] for other in earlier), last]


def _generators(system: PolynomialSystem, basis: Sequence[Polynomial]) -> tuple[Polynomial, ...]:
    """Without those that are products of the rest."""
    kept = list(basis)
    for member in basis:
        others = [other for other in kept if other is not member]
        products = [system.reduce(product) for product in products_of(others, system.ring.constant(1))]
        if len(products) in dependencies([*products, member]):
            kept = others
    return tuple(kept)
