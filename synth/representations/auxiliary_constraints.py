"""The equalities and inequalities that tie auxiliary states to their arguments."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import sympy

from synth.errors import InputError
from synth.model import Model
from synth.model.ball_arithmetic import ball, ball_value
from synth.model.ranges import enclose, round_outward
from synth.model.terms import as_text
from synth.representations.atoms import AtomKind
from synth.representations.auxiliaries import Closure
from synth.representations.chebyshev_fits import chebyshev_series, error_range, from_chebyshev, horner
from synth.representations.polynomials import exact, groebner_basis, shortened, terms, variables
from synth.representations.scaling import Scaling
from synth.representations.system import Polynomial, remainder

_ENVELOPE_DEGREE = 3  # in the coordinates; a higher one is tighter, but fits in fewer proofs
_ARGUMENT_DIGITS = 9  # of the range of an envelope's argument
_SLACK = Fraction(1, 10_000)  # leaves the set between two inequalities an interior
_MAX_GROWTH = 8  # how much one rewriting of a leading term may enlarge coefficients


def preserved_equalities(model: Model, closure: Closure) -> list[Polynomial]:
    """The user's equalities, once their derivatives are shown to vanish with them for every input and disturbance."""
    where = closure.where = f"{model.source}: [constraints] equalities"
    equalities = [closure.convert(h) for h in model.equalities]
    if not equalities:
        return []
    basis = groebner_basis([*equalities, *closure.relations], closure.ring)
    if basis is None:
        raise InputError(f"{where}: these are too intricate to work with. Eliminate a state by hand.")
    for expression, equality in zip(model.equalities, equalities, strict=True):
        if variables(equality) & closure.constants.keys():
            raise InputError(f"{where}: {as_text(expression)} = 0 has an irrational constant. Write it as a decimal.")
        if left := remainder(closure.rate_of(equality), basis):
            raise InputError(
                f"{where}: the dynamics do not preserve {as_text(expression)} = 0: its derivative is "
                f"{as_text(closure.expression_of(left))}. Correct the dynamics, or add or remove an equality."
            )
    return equalities


def sort_relations(
    scaling: Scaling, given: Sequence[Polynomial]
) -> tuple[tuple[Polynomial, ...], list[Polynomial], dict[str, Polynomial]]:
    """A Groebner basis, the lifting's own relations in it, and pairs of inequalities for its other relations.

    A relation such as y*(c - 25) = 1 has a tiny leading term once scaled, and dividing by it would ruin conditioning.
    """
    width = len(scaling.coordinates)
    basis = groebner_basis(map(scaling, given), scaling.ring)
    if basis is None:
        raise InputError(f"{scaling.closure.where}: the equalities are too intricate. Eliminate a state by hand.")
    accepted, inequalities = [], {}
    for number, relation in enumerate(map(scaling, scaling.closure.relations), 1):
        if not relation:
            continue
        rational = all(index < width for index in variables(relation))
        larger = groebner_basis([*basis, relation], scaling.ring) if rational else None
        if larger is not None and all(element in basis or _is_well_scaled(element) for element in larger):
            basis = larger
            accepted.append(relation)
        else:
            short, change = shortened(relation / max(map(abs, relation.coeffs())), width)
            inequalities[f"relation {number} low"] = exact(_SLACK + change) + short
            inequalities[f"relation {number} high"] = exact(_SLACK + change) - short
    return basis, accepted, inequalities


def _is_well_scaled(monic: Polynomial) -> bool:
    return sum(abs(value) for _, value in terms(monic)) <= 1 + _MAX_GROWTH


def _fit_degree(argument_degree: int) -> int:
    """A nonlinear argument multiplies the degree, and may take the envelope up to the next even one."""
    if argument_degree <= 1:
        return _ENVELOPE_DEGREE
    return max(1, (_ENVELOPE_DEGREE + 1) // argument_degree)


def envelopes(model: Model, scaling: Scaling, index: int) -> dict[str, Polynomial]:
    """Polynomials of its argument below and above a transcendental coordinate, if useful ones exist."""
    coordinate, atom = scaling.coordinates[index], scaling.closure.atoms[scaling.atoms[index]]
    if atom.function is None or atom.argument is None:
        return {}
    if variables(atom.argument.polynomial) & set(scaling.closure.indices(AtomKind.ANGLE)):
        return {}
    interval = enclose(atom.argument.expression, model.states)
    if not all(map(math.isfinite, interval)):
        return {}
    low, high = round_outward(interval, _ARGUMENT_DIGITS)
    center, radius, symbol = (low + high) / 2, (high - low) / 2, sympy.Dummy()
    function = atom.function(symbol)

    def curve(t: Any) -> Any:
        value = ball_value(function, {symbol: ball(center) + ball(radius) * t})
        return (value - ball(coordinate.center)) / ball(coordinate.scale)

    argument = (scaling(atom.argument.polynomial) - exact(center)) / exact(radius)
    width = len(scaling.coordinates)
    series = chebyshev_series(curve, _fit_degree(shortened(argument, width)[0].total_degree()))
    if series is None:
        return {}
    errors = error_range(curve, from_chebyshev(series), float(_SLACK))
    if errors is None or errors[1] - errors[0] >= 2:  # no narrower than the coordinate's own range
        return {}
    gap, change = shortened(scaling.ring.gen(index) - horner(from_chebyshev(series), argument), width)
    return {
        f"{coordinate.name} floor": gap - exact(errors[0] - change),
        f"{coordinate.name} ceiling": exact(errors[1] + change) - gap,
    }
