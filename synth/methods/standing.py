"""Where a vehicle stands still: which states must be zero, and under which input. The checker tests the outcome."""

from collections.abc import Collection, Iterator, Sequence
from fractions import Fraction
from itertools import combinations

import sympy

from synth.model import Model
from synth.proof.conditions import constant_term, exact, input_gains, lie_derivative, rate_of_change
from synth.proof.edges import is_plainly_nonnegative, limit_edges
from synth.proof.vertices import is_admissible
from synth.representations.pieces import mean_piece
from synth.representations.polynomials import terms
from synth.representations.system import Polynomial
from synth.stopping.data import Inputs
from synth.stopping.layout import Layout
from synth.stopping.scene import unit_weights

Row = list[Fraction]


def rows_of(parts: Sequence[Polynomial]) -> dict[tuple[int, ...], Row]:
    """For each monomial, its coefficient in each part."""
    tables = [dict(terms(part)) for part in parts]
    return {powers: [table.get(powers, Fraction(0)) for table in tables] for powers in sorted(set().union(*tables))}


def nearest_solution(rows: Sequence[Row], start: Sequence[Fraction]) -> Inputs | None:
    """The point nearest to `start` with `row . (point, 1) = 0` for each row, or None."""
    if not rows:
        return tuple(start)
    reduced, pivots = sympy.Matrix(rows).rref()
    if len(start) in pivots:
        return None
    matrix, point = reduced[: len(pivots), :-1], sympy.Matrix(start)
    if pivots:
        point -= matrix.T * (matrix * matrix.T).solve(matrix * point + reduced[: len(pivots), -1])
    return tuple(Fraction(value.p, value.q) for value in point)


def stoppable_states(model: Model, taken: Collection[int] = ()) -> Iterator[tuple[int, ...]]:
    """Sets of the states that can be zero and that something depends on, the smallest sets first."""
    candidates = [
        index
        for index, x in enumerate(model.states)
        if x.is_bounded and x.low <= 0 <= x.high and index not in taken and any(r.has(x.symbol) for r in model.dynamics)
    ]
    for size in range(len(candidates) + 1):
        yield from combinations(candidates, size)


def standing_input(layout: Layout, states: Sequence[int], given: Inputs | None = None) -> Inputs | None:
    """The input that holds the vehicle still once its speeds and these states are zero, or None.

    Where there is a choice, it holds the other limited states too, and is otherwise as near zero as can be.
    """
    vehicle, system = layout.vehicle, layout.vehicle.system
    piece = mean_piece(system.pieces)
    zeroed = [vehicle.weighted_sum(unit_weights(vehicle.model, state)) for state in states]
    zeroed += map(vehicle.speed, range(len(vehicle.slots)))

    at_zero = {vehicle.model.states[state].symbol: 0 for state in states}
    values = ((z.expression.subs(at_zero) - z.center) / z.scale for z in system.coordinates)
    fixed = [z - exact(Fraction(v.p, v.q)) for z, v in zip(system.ring.gens(), values, strict=False) if v.is_Rational]

    def standing(polynomial: Polynomial) -> Polynomial:
        for speed in (*zeroed, *fixed):  # a function of the zeroed states, such as a tangent, is fixed too
            polynomial %= speed
        return system.reduce(polynomial)

    def equations(function: Polynomial) -> list[Row]:
        rows = rows_of(
            [standing(part) for part in (*input_gains(function, piece), lie_derivative(function, piece.drift))]
        )
        # Passive safety can live with a steady push that no input opposes.
        return [row for powers, row in rows.items() if any(powers) or any(row[:-1]) or not layout.passive]

    position = [vehicle.weighted_sum(unit_weights(vehicle.model, state)) for state in layout.scene.position]
    rows = [row for function in (*position, *zeroed) for row in equations(function)]
    if any(not any(row[:-1]) for row in rows):
        return None
    if given:
        rows += [[*(Fraction(i == j) for j in range(len(given))), -value] for i, value in enumerate(given)]
    start = [min(max(-u.center / u.scale, Fraction(-1)), Fraction(1)) for u in system.inputs]
    inputs = nearest_solution(rows, start)
    if inputs is None or not is_admissible(system, inputs):
        return None
    for edge in limit_edges(system):
        held = nearest_solution(more := rows + equations(system.walls[edge]), start)
        if held is not None and is_admissible(system, held):
            rows, inputs = more, held

    def repels(wall: Polynomial, is_limit: bool) -> bool:
        rate = standing(rate_of_change(wall, piece, inputs))
        if layout.passive and not is_limit:
            rate += exact(Fraction(1, 2**20)) - constant_term(rate)
        return is_plainly_nonnegative(rate % wall if is_limit else rate)

    fences = [-vehicle.weighted_sum(fence.weights) for fence in layout.scene.fences]
    fences += [system.walls[edge] for edge in layout.kept_edges if edge not in layout.limits]
    # An edge of a zeroed state is out of reach at rest.
    limits = [wall for edge in layout.limits if not (wall := standing(system.walls[edge])).is_constant()]
    is_still = all(repels(wall, False) for wall in fences) and all(repels(wall, True) for wall in limits)
    return inputs if is_still else None
