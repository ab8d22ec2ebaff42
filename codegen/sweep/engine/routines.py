"""What a sweep computes from the model, the scenario and the certificate, besides the filter itself."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import mpmath
import sympy

from codegen.kernels.coordinates import coordinate_node
from codegen.kernels.derivation import exact_system
from codegen.kernels.graph import Function, Graph, Node
from codegen.kernels.polynomials import terms_of, value_at
from codegen.kernels.spec import FilterSpec, Spec
from codegen.sweep.engine.nonsmooth import Wrapped, routine
from synth.certificate import Certificate
from synth.model import Model
from synth.model.formula import substitute
from synth.model.scenario import TIME, Recipe, Scenario
from synth.representations.system import Polynomial, PolynomialSystem

_EMPTY = Recipe({}, ())


def _least(values: Sequence[sympy.Expr], default: sympy.Expr) -> sympy.Expr:
    return sympy.Min(*values, evaluate=False) if len(values) > 1 else values[0] if values else default


def _coordinates(system: PolynomialSystem) -> list[sympy.Expr]:
    angles = {x.symbol: Wrapped(x.symbol) for x in system.model.states if x.is_angle}
    return [
        ((z.expression.xreplace(angles) if index in system.seams else z.expression) - z.center) / z.scale
        for index, z in enumerate(system.coordinates)
    ]


def multipliers(certificate: Certificate, spec: FilterSpec) -> Function:
    """x -> each barrier's lambda, from the sector that the state is in. The walls keep gamma."""
    system, graph = certificate.system, Graph(spec.precision)
    x = {state: graph.variable() for state in system.model.states}
    z = [coordinate_node(graph, coordinate, x) for coordinate in system.coordinates]
    regions = {piece.sector: piece.region.values() for piece in system.pieces}

    def value(polynomial: Polynomial) -> Node:
        return value_at(graph, terms_of(graph, polynomial, range(len(z)), len(z)), z)

    def by_sector(rates: Sequence[Polynomial]) -> Node:
        rate = value(rates[-1])
        for sector in reversed(range(len(rates) - 1)):
            outside = -graph.minimum(*map(value, regions[sector]))
            rate = graph.choose(outside, rate, value(rates[sector]))
        return graph.minimum(rate, spec.precision.down(1 / spec.latency))  # its whole value in one hold

    rates = [by_sector(barrier.rates) for barrier in certificate.barriers]
    return Function({"x": list(x.values())}, {"rates": rates + [graph.constant(spec.gamma)] * len(spec.limits.walls)})


def _true_dynamics(model: Model, mismatched: Sequence[str]) -> Sequence[sympy.Expr]:
    if not mismatched:
        return model.true_dynamics
    known = {
        symbol: model.parameters[name] for name, symbol in model.parameter_symbols.items() if name not in mismatched
    }
    return [substitute(rate, known, model.source) for rate in model.symbolic_dynamics]


def routines(
    certificate: Certificate, spec: Spec, scenario: Scenario, mismatched: Sequence[str], fences: Sequence[sympy.Expr]
) -> dict[str, Function]:
    """`fences` are further constraints."""
    model = certificate.model
    controller, start, goal = (recipe or _EMPTY for recipe in (scenario.controller, scenario.start, scenario.goal))
    x = {"x": [state.symbol for state in model.states]}
    plant = x | {
        "u": [u.symbol for u in model.inputs],
        "d": [d.symbol for d in model.external_disturbances],
        "p": [model.parameter_symbols[name] for name in mismatched],
    }
    task = x | {"goal": list(goal.results), "time": [TIME]}
    rate, z = _true_dynamics(model, mismatched), x["x"]
    if isinstance(spec, FilterSpec):
        coordinates = _coordinates(exact_system(certificate))
        z = [coordinates[index] for index in spec.coordinates]
    margin = _least([*dict.fromkeys(model.keep), *fences], sympy.oo)
    measures = {
        "z": z,
        "margin": [margin],
        "clearance": [margin if scenario.clearance is None else scenario.clearance],
    }
    misses = [(aim - now) ** 2 for aim, now in zip(goal.results, scenario.position, strict=False)]
    walls = [
        side / (s.high - s.low) for s in model.states if s.is_bounded for side in (s.symbol - s.low, s.high - s.symbol)
    ]
    return {
        "dynamics": routine(plant, {"rate": rate}),
        "survey": routine(plant, {"rate": rate} | measures),
        "room": routine(x, {"room": [_least(walls, sympy.S.One)]}),
        "start": routine({"draws": [r.symbol for r in start.ranges]}, {"x": start.results}, lines=start.lines),
        "aim": routine(x | {"draws": [r.symbol for r in goal.ranges]}, {"goal": goal.results}, lines=goal.lines),
        "control": routine(task, {"u": controller.results}, lines=controller.lines),
        "progress": routine(
            task, {"distance": [sympy.sqrt(sum(misses))], "margin": [_least(scenario.reached, sympy.S.NegativeOne)]}
        ),
        "margin": routine(x, {"out": [margin]}),
    }


@cache
def angle_constants() -> dict[str, Any]:
    """Chebyshev fits, in the square of the argument, of what sin, cos and atan add to their first term."""
    with mpmath.workdps(40):
        quarter, slope = mpmath.pi / 2, mpmath.tan(mpmath.pi / 8)

        def fit(function: Any, reach: Any, terms: int) -> list[float]:
            return list(map(float, mpmath.chebyfit(lambda s: function(mpmath.sqrt(s)), [0, 1.001 * reach**2], terms)))

        leading = mpmath.floor(quarter * 2**32) / 2**32
        return {
            "series": {
                "sin": fit(lambda t: (mpmath.sin(t) - t) / t**3, quarter / 2, 6),
                "cos": fit(lambda t: (mpmath.cos(t) - 1) / t**2, quarter / 2, 7),
                "atan": fit(lambda t: (mpmath.atan(t) - t) / t**3, slope, 11),
            },
            "quarter_turn": [float(leading), float(quarter - leading)],
            "tan_eighth_turn": float(slope),
        }
