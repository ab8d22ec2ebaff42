"""The admissible inputs, rounded inwards so that whatever passes the C's checks is exactly admissible."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from codegen.kernels.coordinates import inner_bounds
from codegen.kernels.graph import Node
from codegen.kernels.precision import Precision
from codegen.kernels.rounding import HIGHER_ORDERS
from synth.errors import InputError
from synth.representations.system import Coordinate, PolynomialSystem


@dataclass(frozen=True)
class InputSet:
    """The box, cut by the faces `normals[i] . u >= bounds[i]`."""

    low: list[float]
    high: list[float]
    normals: list[list[float]]
    bounds: list[float]
    center: list[float]  # well inside

    @property
    def radius(self) -> list[float]:
        return [(high - low) / 2 for low, high in zip(self.low, self.high, strict=True)]

    @property
    def size(self) -> list[float]:
        return [max(-low, high) for low, high in zip(self.low, self.high, strict=True)]


def check_error(gains: Sequence[Node], inputs: Sequence[Coordinate], precision: Precision) -> float:
    """How far the C's `gains . u` can be from the exact one, for any u of the box."""
    first_order = sum(
        (gain.error + (len(inputs) + 2) * precision.unit * (gain.bounds.size + gain.error))
        * float(abs(u.center) + u.scale)
        for gain, u in zip(gains, inputs, strict=True)
    )
    return (first_order + 2 * len(inputs) * precision.tiny) * HIGHER_ORDERS


def _deepest_point(low: list[float], high: list[float], normals: list[list[float]], bounds: list[float]) -> list[float]:
    middle, radius = (np.array(high) + low) / 2, (np.array(high) - low) / 2
    if not normals:
        return list(middle)
    from scipy.optimize import linprog

    count = len(low)
    rows = np.vstack([-np.array(normals) * radius, np.eye(count), -np.eye(count)])
    room = np.concatenate([normals @ middle - bounds, np.ones(2 * count)])
    deepest = linprog([0] * count + [-1], np.c_[rows, np.ones(len(rows))], room, bounds=(None, None))
    return list(middle + radius * deepest.x[:count])


def input_set(system: PolynomialSystem, precision: Precision) -> InputSet:
    low, high = [], []
    for variable, scaled in zip(system.model.inputs, system.inputs, strict=True):
        least, most = inner_bounds(variable, precision)
        low.append(max(least, precision.up(scaled.center - scaled.scale)))
        high.append(min(most, precision.down(scaled.center + scaled.scale)))
    sizes = [Fraction(max(-a, b)) for a, b in zip(low, high, strict=True)]
    normals, bounds, guards = [], [], []
    for row, limit in system.model.input_rows:
        if reach := sum(abs(entry) * u.scale for entry, u in zip(row, system.inputs, strict=True)):
            normals.append([precision.nearest(-entry / reach) for entry in row])
            largest = sum((abs(entry) / reach) * size for entry, size in zip(row, sizes, strict=True))
            guards.append((len(row) + 3) * Fraction(precision.unit) * largest + Fraction(precision.tiny) * sum(sizes))
            bounds.append(precision.up(guards[-1] - limit / reach))
    roomy = all(a < b for a, b in zip(low, high, strict=True))
    center = [precision.nearest(value) for value in _deepest_point(low, high, normals, bounds)] if roomy else low
    roomy &= all(a <= value <= b for a, value, b in zip(low, center, high, strict=True))
    for normal, bound, guard in zip(normals, bounds, guards, strict=True):
        roomy &= sum(Fraction(a) * Fraction(u) for a, u in zip(normal, center, strict=True)) > bound + 16 * guard
    if not roomy:
        raise InputError(
            f"the admissible inputs form too thin a set for {precision.name} precision. "
            "Widen the limits, or remove an input that the others fix."
        )
    return InputSet(low, high, normals, bounds, center)
