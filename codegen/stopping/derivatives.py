"""The derivatives of each face's distance, for the parts of the C interface that a filter does not need."""

from dataclasses import dataclass
from functools import reduce

import sympy

from codegen.kernels.graph import Function, Graph, Node
from codegen.kernels.precision import Precision
from codegen.kernels.tracing import function_of, trace
from codegen.stopping.kernels import arithmetic_of
from synth.model import Model
from synth.stopping.region import Arithmetic, Region


@dataclass(frozen=True)
class _Jet:
    """A value and its first two derivatives along a path."""

    value: Node
    rate: Node
    bend: Node

    def __add__(self, other: "_Jet") -> "_Jet":
        return _Jet(self.value + other.value, self.rate + other.rate, self.bend + other.bend)

    def __sub__(self, other: "_Jet") -> "_Jet":
        return self + _Jet(-other.value, -other.rate, -other.bend)

    def __mul__(self, other: "_Jet") -> "_Jet":
        bend = self.bend * other.value + self.rate * other.rate * 2 + self.value * other.bend
        return _Jet(self.value * other.value, self.rate * other.value + self.value * other.rate, bend)


def _larger(a: _Jet, b: _Jet) -> _Jet:
    choose, lead = a.value.graph.choose, a.value - b.value
    return _Jet(choose(lead, a.value, b.value), choose(lead, a.rate, b.rate), choose(lead, a.bend, b.bend))


def face_derivatives(region: Region, precision: Precision) -> Function:
    """x, velocity, acceleration -> the rate and the bend of each face, along a path with those derivatives."""
    graph, system = Graph(precision), region.layout.vehicle.system
    x = [state.symbol for state in region.model.states]
    velocity, acceleration = ([sympy.Dummy() for _ in x] for _ in range(2))
    known = {symbol: graph.variable() for symbol in (*x, *velocity, *acceleration)}

    def along(expression: sympy.Expr) -> sympy.Expr:
        pairs = zip((*x, *velocity), (*velocity, *acceleration), strict=True)
        return sympy.Add(*(expression.diff(symbol) * rate for symbol, rate in pairs))

    def jet(expression: sympy.Expr) -> _Jet:
        return _Jet(*(trace(graph, part, known) for part in (expression, along(expression), along(along(expression)))))

    number = arithmetic_of(graph).number
    arithmetic = Arithmetic(lambda n: _Jet(number(n), graph.zero, graph.zero), lambda *jets: reduce(_larger, jets))
    scaled = [(z.expression - z.center) / z.scale for z in system.coordinates]
    reaches = region.reaches({index: jet(scaled[index]) for index in region.coordinates}, arithmetic)
    faces = [
        reach + jet(sympy.Add(*(face.scale * weight * symbol for weight, symbol in zip(face.weights, x, strict=True))))
        for face, reach in zip(region.faces, reaches, strict=True)
    ]
    groups = {"x": x, "velocity": velocity, "acceleration": acceleration}
    inputs = {name: [known[symbol] for symbol in symbols] for name, symbols in groups.items()}
    return Function(inputs, {"rates": [face.rate for face in faces], "bends": [face.bend for face in faces]})


def state_derivatives(model: Model, precision: Precision) -> Function:
    """x, u -> the state's velocity and acceleration under a held input, at the mid-range disturbance."""
    rates = sympy.Matrix(model.dynamics).xreplace({d.symbol: (d.low + d.high) / 2 for d in model.disturbances})
    x, u = ([v.symbol for v in group] for group in (model.states, model.inputs))
    outputs = {"velocity": list(rates), "acceleration": list(rates.jacobian(x) * rates)}
    return function_of({"x": x, "u": u}, outputs, precision)
