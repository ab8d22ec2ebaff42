"""The scaled coordinates as functions of the state, with their rounding errors over the whole domain."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import sympy

from codegen.kernels.bisection import Box, largest
from codegen.kernels.graph import Graph, Node
from codegen.kernels.precision import Precision
from codegen.kernels.rounding import Enclosure
from codegen.kernels.tracing import enclose, trace
from synth.errors import InputError
from synth.model import Variable
from synth.representations.system import Coordinate

_GOOD_ENOUGH = 24  # roundings; below this, splitting the domain further gains little
_LARGEST_ERROR = 1e-2


def outer_bounds(variable: Variable, precision: Precision) -> tuple[float, float]:
    (low, below), (high, above) = enclose(variable.low), enclose(variable.high)
    return precision.down(low - below), precision.up(high + above)


def inner_bounds(variable: Variable, precision: Precision) -> tuple[float, float]:
    (low, below), (high, above) = enclose(variable.low), enclose(variable.high)
    return precision.up(low + below), precision.down(high - above)


def state_nodes(graph: Graph, box: Box) -> dict[Variable, Node]:
    """Each state is taken to be the rounding of a true one, so that OK carries over to the next sample."""
    nodes = {}
    for state, (low, high) in box.items():
        if state.is_angle:  # of any size, but its own rounding is covered for one turn either way
            low, high = -2 * math.pi, 2 * math.pi
        nodes[state] = graph.variable(Enclosure(low, high, graph.precision.unit * max(-low, high)))
    return nodes


def known_terms(graph: Graph, states: Mapping[Variable, Node]) -> dict[sympy.Expr, Node]:
    known = {}
    for state, node in states.items():
        known[state.symbol] = graph.wrap(node) if state.is_angle else node
        if state.is_angle:  # libm reduces the argument of these itself
            known[sympy.sin(state.symbol)] = graph.call("sin", node)
            known[sympy.cos(state.symbol)] = graph.call("cos", node)
    return known


def _trace_scaled(graph: Graph, coordinate: Coordinate, states: Mapping[Variable, Node]) -> Node:
    value = trace(graph, coordinate.expression, known_terms(graph, states))
    return (value - Fraction(coordinate.center)) * (1 / Fraction(coordinate.scale))


def _largest_error(coordinate: Coordinate, states: Sequence[Variable], precision: Precision) -> float:
    def over(box: Box) -> float:
        graph = Graph(precision)
        error = _trace_scaled(graph, coordinate, state_nodes(graph, box)).error
        return error if error < _LARGEST_ERROR else math.inf

    whole = {x: outer_bounds(x, precision) for x in states if coordinate.expression.has(x.symbol)}
    return over(whole) if coordinate.expression.is_Symbol else largest(over, whole, _GOOD_ENOUGH * precision.unit)


def coordinate_node(graph: Graph, coordinate: Coordinate, states: Mapping[Variable, Node]) -> Node:
    error = _largest_error(coordinate, list(states), graph.precision)
    if error == math.inf:
        raise InputError(
            f"{coordinate.name} cannot be computed accurately in {graph.precision.name} precision over the domain. "
            "Keep the domain further from its singularity, measure the states from a nearer origin, "
            "or use double precision."
        )
    # A node of its own, so that no simplification can reach past the bounds set here.
    node = Node(graph, "copy", (_trace_scaled(graph, coordinate, states),), Enclosure(-1.0, 1.0, error))
    size = math.nextafter(1 + 2 * error, math.inf)
    node.bounds = Enclosure(-size, size, error)
    return node
