"""What a sweep computes from the model, the scenario and the certificate, besides the filter itself."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import mpmath
import sympy

from codegen.kernels.program import Program
from codegen.sweep.engine.printer import Routine, Wrapped, routine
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


def _multipliers(certificate: Certificate) -> Routine:
    """Each barrier's lambda, from the sector that the state is in."""
    system = certificate.system
    z = [sympy.Dummy(f"z{index}") for index in range(len(system.coordinates))]

    def restated(polynomial: Polynomial) -> sympy.Expr:
        terms = ((powers, c) for powers, c in polynomial.terms() if not any(powers[len(z) :]))
        return sympy.Add(*(float(c) * math.prod(map(pow, z, map(int, powers))) for powers, c in terms))

    regions = {piece.sector: piece.region.values() for piece in system.pieces}

    def by_sector(rates: Sequence[Polynomial]) -> sympy.Expr:
        tests = [sympy.And(*(restated(side) >= 0 for side in regions[sector])) for sector in range(len(rates) - 1)]
        return sympy.Piecewise(*zip(map(restated, rates), [*tests, True], strict=True))

    rates = [by_sector(barrier.rates) for barrier in certificate.barriers]
    lines = dict(zip(z, _coordinates(system), strict=True))
    return routine({"x": [x.symbol for x in system.model.states]}, {"rates": rates}, lines)


def _true_dynamics(model: Model, mismatched: Sequence[str]) -> Sequence[sympy.Expr]:
    if not mismatched:
        return model.dynamics
    known = {
        symbol: model.parameters[name] for name, symbol in model.parameter_symbols.items() if name not in mismatched
    }
    return [substitute(rate, known, model.source) for rate in model.symbolic_dynamics]


def routines(program: Program, scenario: Scenario, mismatched: Sequence[str], with_lambda: bool) -> dict[str, Routine]:
    model = program.certificate.model
    controller, start, goal = (recipe or _EMPTY for recipe in (scenario.controller, scenario.start, scenario.goal))
    x = {"x": [state.symbol for state in model.states]}
    plant = x | {
        "u": [u.symbol for u in model.inputs],
        "d": [d.symbol for d in model.disturbances],
        "p": [model.parameter_symbols[name] for name in mismatched],
    }
    task = x | {"goal": list(goal.results), "time": [TIME]}
    rate, coordinates = _true_dynamics(model, mismatched), _coordinates(program.system)
    margin = _least(model.keep, sympy.oo)
    measures = {
        "z": [coordinates[index] for index in program.used],
        "margin": [margin],
        "clearance": [margin if scenario.clearance is None else scenario.clearance],
    }
    misses = [(aim - now) ** 2 for aim, now in zip(goal.results, scenario.position, strict=False)]
    walls = [
        side / (s.high - s.low)
        for s in model.states
        if not s.is_angle
        for side in (s.symbol - s.low, s.high - s.symbol)
    ]
    made = {
        "dynamics": routine(plant, {"rate": rate}),
        "survey": routine(plant, {"rate": rate} | measures),
        "room": routine(x, {"room": [_least(walls, sympy.S.One)]}),
        "start": routine({"draws": [r.symbol for r in start.ranges]}, {"x": start.results}, start.lines),
        "aim": routine(x | {"draws": [r.symbol for r in goal.ranges]}, {"goal": goal.results}, goal.lines),
        "control": routine(task, {"u": controller.results}, controller.lines),
        "progress": routine(
            task, {"distance": [sympy.sqrt(sum(misses))], "margin": [_least(scenario.reached, sympy.S.NegativeOne)]}
        ),
        "margin": routine(x, {"out": [margin]}),
    }
    return made | ({"multipliers": _multipliers(program.certificate)} if with_lambda else {})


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
