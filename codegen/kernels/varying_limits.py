"""The QP's rows for the input limits that depend on the state."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from codegen.kernels.graph import Function, Node
from codegen.kernels.inputs import check_error
from codegen.kernels.polynomials import terms_of, value_at
from codegen.kernels.precision import Precision
from synth.errors import InputError
from synth.model import Variable
from synth.representations.system import Polynomial, PolynomialSystem

_MOST_ROUNDING = 1e-3  # of a limit whose weights on the scaled inputs are of order one


@dataclass(frozen=True)
class VaryingRows:
    kernel: Function  # x -> `gains . u >= bounds`, which if checked in floating point imply the limits
    allowance: float  # the most that a bound was raised for rounding

    @property
    def count(self) -> int:
        return len(self.kernel.outputs["bounds"])


def varying_rows(
    system: PolynomialSystem, x: Mapping[Variable, Node], z: Mapping[int, Node], precision: Precision
) -> VaryingRows | None:
    if not system.varying_limits:
        return None
    point = list(z.values())
    graph, inputs = point[0].graph, system.inputs

    def value(polynomial: Polynomial) -> Node:
        return value_at(graph, terms_of(graph, polynomial, list(z), len(system.coordinates)), point)

    every_gain, bounds, allowance = [], [], 0.0
    for limit in system.varying_limits:
        gains = [value(weight) * (-1 / Fraction(u.scale)) for weight, u in zip(limit.row, inputs, strict=True)]
        bound = graph.dot(gains, (Fraction(u.center) for u in inputs)) - value(limit.bound)
        extra = check_error(gains, inputs, precision)
        every_gain += gains
        bounds.append(graph.upper(bound, extra))
        allowance = max(allowance, graph.allowance(bound, extra))
    if not allowance <= _MOST_ROUNDING:
        raise InputError(
            f"an input limit that depends on the state cannot be computed accurately in {precision.name} precision. "
            "Measure its states and inputs from a nearer origin, or use double precision."
        )
    return VaryingRows(Function({"x": list(x.values())}, {"gains": every_gain, "bounds": bounds}), allowance)
