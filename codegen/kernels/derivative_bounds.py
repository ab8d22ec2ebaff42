"""Bounds on the coordinates' first two derivatives that hold for every hold from the domain.

They give a coarse eta where the series of a hold does not converge: near a singularity, or for fast dynamics.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import sympy

from codegen.kernels.bisection import Box, largest
from codegen.kernels.coordinates import outer_bounds
from codegen.kernels.graph import Graph
from codegen.kernels.precision import DOUBLE, Precision
from codegen.kernels.rounding import Enclosure
from codegen.kernels.tracing import trace
from synth.model import Model
from synth.representations.system import Coordinate

Speeds = Sequence[tuple[float, float]]  # for each coordinate, the largest size of dz/dt and of its rate of change

_WIDENINGS = 12
_OVERSHOOT, _LEAST_WIDENING = 1.2, 1e-6  # a face moves further than it must, so that the widening comes to an end
_ROUNDING = 1.001  # covers that of a product in floating point
_USELESS = 1e12  # half-ranges a second; with such a speed, eta leaves the QP no solution


def _bound(expression: sympy.Expr, box: Box, *, either_sign: bool) -> float:
    def over(part: Box) -> float:
        graph = Graph(DOUBLE)
        known = {x.symbol: graph.variable(Enclosure(low, high, 0.0)) for x, (low, high) in part.items()}
        bounds = trace(graph, expression, known).bounds
        return bounds.size if either_sign else bounds.high

    return largest(over, {x: ends for x, ends in box.items() if expression.has(x.symbol)}, 0.0)


def _reachable_box(model: Model, precision: Precision) -> Box | None:
    """A box that no hold from the domain leaves: each face is further out than one hold can carry the state."""
    domain = {x: outer_bounds(x, precision) for x in (*model.states, *model.inputs, *model.disturbances)}
    moving = [(x, rate) for x, rate in zip(model.states, model.dynamics, strict=True) if not x.is_angle]
    box = dict(domain)
    for _ in range(_WIDENINGS):
        before = dict(box)
        for state, rate in moving:
            ends = list(box[state])
            for side, sign in enumerate((-1, 1)):
                face = domain[state][side]
                slab = {**before, state: (min(face, ends[side]), max(face, ends[side]))}
                travel = max(_bound(sign * rate, slab, either_sign=False), 0.0) * float(model.latency) * _ROUNDING
                if not math.isfinite(travel):
                    return None
                if travel >= abs(ends[side] - face):
                    ends[side] = face + sign * (_OVERSHOOT * travel + _LEAST_WIDENING * (ends[1] - ends[0]))
            box[state] = (ends[0], ends[1])
        if box == before:
            return box
    return None


def global_speeds(model: Model, coordinates: Sequence[Coordinate], precision: Precision) -> Speeds | None:
    """None if no bounds are found."""
    if (box := _reachable_box(model, precision)) is None:
        return None
    # The disturbance that moves the state need not be the one in dz/dt.
    others = {d: replace(d, symbol=sympy.Dummy(d.name)) for d in model.disturbances}
    box = {**box, **{other: box[d] for d, other in others.items()}}
    moved = [rate.xreplace({d.symbol: other.symbol for d, other in others.items()}) for rate in model.dynamics]

    def along(expression: sympy.Expr, field: Sequence[sympy.Expr]) -> sympy.Expr:
        return sympy.Add(*(expression.diff(x.symbol) * rate for x, rate in zip(model.states, field, strict=True)))

    rates = [along(z.expression / z.scale, model.dynamics) for z in coordinates]
    speeds = [(_bound(r, box, either_sign=True), _bound(along(r, moved), box, either_sign=True)) for r in rates]
    return speeds if all(size < _USELESS for pair in speeds for size in pair) else None
