"""The filter's check of the model's equalities, which every rounding of a state that is on them must pass."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np
import sympy

from codegen.kernels.bisection import Box, largest
from codegen.kernels.coordinates import known_terms, outer_bounds, state_nodes
from codegen.kernels.graph import Function, Graph, Node
from codegen.kernels.precision import Precision
from codegen.kernels.tracing import trace
from synth.errors import InputError
from synth.model import Model, Variable
from synth.model.sampling import Array, state_function
from synth.model.terms import as_text

# How far a state may be off an equality besides rounding, and how far with it, as shares of each state's range.
_TOLERANCE = {"double": 1e-6, "single": 1e-5}
_LARGEST_TOLERANCE = 1e-2


@dataclass(frozen=True)
class _Residual:
    """One way to compute a residual. In `expression`, each state of `origin` is measured from its value there."""

    expression: sympy.Expr
    origin: Mapping[Variable, Fraction]

    def node(self, graph: Graph, states: Mapping[Variable, Node]) -> Node:
        moved = {x: node - self.origin.get(x, 0) for x, node in states.items()}
        return trace(graph, self.expression, known_terms(graph, moved))

    def error(self, precision: Precision, box: Box) -> float:
        graph = Graph(precision)
        return self.node(graph, state_nodes(graph, box)).error


def _centred(model: Model, equality: sympy.Expr, precision: Precision) -> _Residual:
    """Far from the origin, large terms may cancel. Multiplied out about the middle of the domain, they are gone."""
    origin = {x: Fraction(precision.nearest(sum(x.bounds) / 2)) for x in model.states if not x.is_angle}
    moved = equality.xreplace({x.symbol: x.symbol + middle for x, middle in origin.items()})
    return _Residual(moved.expand(power_base=False, power_exp=False, log=False), origin)


def _best_formula(model: Model, equality: sympy.Expr, precision: Precision, small: float) -> tuple[_Residual, float]:
    """With a bound on its error over the domain, the rounding of the state included."""
    domain = {x: outer_bounds(x, precision) for x in model.states if equality.has(x.symbol)}
    formulas = (_Residual(equality, {}), _centred(model, equality, precision))
    errors = [largest(partial(formula.error, precision), domain, small) for formula in formulas]
    return formulas[errors.index(min(errors))], min(errors)


def residual_function(model: Model, samples: Array, precision: Precision) -> Function | None:
    """x -> each equality's residual over its tolerance. `samples` are states on the equalities."""
    if not model.equalities:
        return None
    graph = Graph(precision)
    states = {x: graph.variable() for x in model.states}
    residuals = []
    for equality in model.equalities:
        slopes = state_function(model, [equality.diff(x.symbol) * (x.high - x.low) / 2 for x in model.states])
        steepness = float(np.abs(slopes(samples)).sum(axis=1).max())
        drift = steepness * _TOLERANCE[precision.name]
        formula, error = _best_formula(model, equality, precision, drift / 10)
        # One digit, so that every machine agrees. That takes off a third at most, which leaves the error room.
        tolerance = float(f"{drift + 2 * error:.0e}")
        if not 0 < tolerance <= _LARGEST_TOLERANCE * steepness:
            raise InputError(
                f"the equality {as_text(equality)} = 0 cannot be checked accurately in {precision.name} precision. "
                "Measure the states from a nearer origin, or use double precision."
            )
        # Taken as computed, so that the factor is not merged into the formula whose error was bounded.
        residuals.append(graph.as_computed(formula.node(graph, states)) * (1 / tolerance))
    return Function({"x": list(states.values())}, {"residuals": residuals})
