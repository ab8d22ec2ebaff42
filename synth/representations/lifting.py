"""Exact polynomial lifting. Proofs trust this module and those it calls, and stored proofs depend on its output."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import chain, product

import sympy
from flint import fmpq

from synth.model import Model
from synth.model.keys import quote
from synth.model.ranges import rational_bounds
from synth.representations.active_coordinates import narrowed
from synth.representations.atoms import AtomKind
from synth.representations.auxiliaries import Closure
from synth.representations.auxiliary_constraints import envelopes, preserved_equalities, sort_relations
from synth.representations.polynomials import bounded_by, exact, groebner_basis
from synth.representations.scaling import Scaling, scaled_variable, unit_size
from synth.representations.system import Coordinate, InputLimit, Piece, Polynomial, PolynomialSystem, remainder
from synth.representations.varying_limits import held_limits

_SIDES = (("low", -1), ("high", 1))


def lift(model: Model, keep_angles: bool = False) -> PolynomialSystem:
    """The model in polynomials. The pieces hold the coordinates' exact derivatives, one for each disturbance vertex.

    With `keep_angles`, each angle over pi is a coordinate too, just before its cosine and sine.
    """
    return _lift(model, bool(keep_angles))


@lru_cache(maxsize=16)
def _lift(model: Model, keep_angles: bool) -> PolynomialSystem:
    closure = Closure(model)
    given = preserved_equalities(model, closure)
    clauses = []
    for clause, text in zip(model.clauses, model.keep_text, strict=True):
        closure.where = f"{model.source}: [safety] keep: in {quote(text)}"
        clauses.append([closure.convert(margin) for margin in clause])
    closure.where = model.source
    limits = [[closure.convert(part) for part in (*limit.row, limit.bound)] for limit in model.varying_rows]
    rates = _rates(closure, keep_angles)
    arguments = [atom.argument.polynomial for atom in closure.atoms if atom.argument]
    scaling = Scaling(
        model, closure, keep_angles, [*rates.values(), *chain(*clauses, *limits), *closure.relations, *arguments]
    )
    coordinates, z = scaling.coordinates, scaling.ring.gens()

    equalities, relations, loose_relations = sort_relations(scaling, given)
    confined = set().union(*map(bounded_by, equalities))
    free = {x.symbol for x in model.states if x.is_free}
    ranged = [(i, c) for i, c in enumerate(coordinates) if i not in confined and c.expression not in free]
    domain = {f"{c.name} range": 1 - z[i] ** 2 for i, c in ranged}
    for index in range(len(coordinates)):
        domain |= envelopes(model, scaling, index)
    inputs = tuple(scaled_variable(u, inward=True) for u in model.inputs)
    # The user's equalities stay out of the derivatives, which must be right for a state that has drifted off them.
    simplifiers = groebner_basis(relations, scaling.ring) or ()
    pieces = tuple(_pieces(model, scaling, [rates[atom] for atom in scaling.atoms], inputs, simplifiers))
    system = PolynomialSystem(
        model=model,
        ring=scaling.ring,
        coordinates=coordinates,
        constants=scaling.constants,
        inputs=inputs,
        input_limits=tuple(_input_limits(model, inputs)),
        equalities=equalities,
        domain=domain | loose_relations,
        constraints={
            f"keep {number}": tuple(unit_size(scaling(margin), len(coordinates)) for margin in clause)
            for number, clause in enumerate(clauses, 1)
        },
        walls=dict(_walls(model, scaling, confined)),
        pieces=pieces,
        active=(),
        seams=tuple(index for index, atom in enumerate(scaling.atoms) if atom in closure.angles),
        varying_limits=held_limits(model, [list(map(scaling, parts)) for parts in limits], coordinates, inputs, pieces),
    )
    return narrowed(system)


def _rates(closure: Closure, keep_angles: bool) -> dict[int, Polynomial]:
    """Each atom's derivative. An angle's is that of the angle over pi, and is left out unless angles are kept."""
    rates = dict(closure.rates)
    for index in closure.angles:
        if keep_angles:
            rates[index] = rates[index] * closure.convert(1 / sympy.pi)
        else:
            del rates[index]
    return rates


def _input_limits(model: Model, inputs: Sequence[Coordinate]) -> Iterator[InputLimit]:
    for u, (side, sign) in product(inputs, _SIDES):
        yield InputLimit(f"{u.name} {side}", tuple(Fraction(sign if v is u else 0) for v in inputs), Fraction(1))
    for number, (row, bound) in enumerate(model.input_rows, 1):
        scaled = [a * u.scale for a, u in zip(row, inputs, strict=True)]
        room = bound - sum(a * u.center for a, u in zip(row, inputs, strict=True))
        size = max(map(abs, scaled))
        if room < sum(map(abs, scaled)):  # or else the box implies it
            yield InputLimit(f"input limit {number}", tuple(a / size for a in scaled), room / size)


def _walls(model: Model, scaling: Scaling, confined: set[int]) -> Iterator[tuple[str, Polynomial]]:
    for index, atom in enumerate(scaling.atoms):
        if scaling.closure.atoms[atom].kind is not AtomKind.STATE or model.states[atom].is_free:
            continue
        coordinate = scaling.coordinates[index]
        for (side, sign), bound in zip(_SIDES, rational_bounds(model.states[atom], inward=True), strict=True):
            edge = (bound - coordinate.center) / coordinate.scale
            if index not in confined or edge != sign:
                yield f"{coordinate.name} {side}", sign * (exact(edge) - scaling.ring.gen(index))


def _pieces(
    model: Model,
    scaling: Scaling,
    rates: Sequence[Polynomial],
    inputs: Sequence[Coordinate],
    simplifiers: Sequence[Polynomial],
) -> Iterator[Piece]:
    """The last disturbance changes fastest, from low to high."""
    first_input, first_disturbance = len(model.states), len(model.states) + len(inputs)
    centers: dict[str | int, fmpq] = {first_input + j: exact(u.center) for j, u in enumerate(inputs)}
    ends = [zip(("low", "high"), rational_bounds(d), strict=True) for d in model.disturbances]
    for vertex in product(*ends):
        fixed: dict[str | int, fmpq] = {first_disturbance + j: exact(value) for j, (_, value) in enumerate(vertex)}
        drift, gains = [], []
        for rate, coordinate in zip(rates, scaling.coordinates, strict=True):
            rate = rate.subs(fixed) / exact(coordinate.scale)
            parts = [
                rate.subs(centers),
                *(rate.derivative(first_input + j) * exact(u.scale) for j, u in enumerate(inputs)),
            ]
            at_center, *slopes = (remainder(scaling(part), simplifiers) for part in parts)
            drift.append(at_center)
            gains.append(tuple(slopes))
        name = ", ".join(f"{d.name} {side}" for d, (side, _) in zip(model.disturbances, vertex, strict=True))
        yield Piece(name or "lifted", 0, {}, tuple(drift), tuple(gains))
