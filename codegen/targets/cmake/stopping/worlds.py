"""Obstacles as the C takes them, and how much rounding it allows for in their gaps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from codegen.stopping.spec import StoppingSpec
from codegen.targets.cmake.blurs import blur_doubt
from codegen.targets.cmake.ranges import coarse
from synth.model.sampling import Array

_STEPS = 64  # in a unit of length


@dataclass(frozen=True)
class Obstacle:
    kind: str  # ball, segment or wall
    numbers: Sequence[float]


def on_grid(values: Array, length: float) -> Array:
    """Rounded to a small share of a length, so that the last bits of an estimate never reach the export."""
    step = coarse(length) / _STEPS
    return np.round(values / step) * step + 0.0


def obstacle_of(spec: StoppingSpec, kind: str, *numbers: float) -> Obstacle:
    return Obstacle(kind, [spec.precision.nearest(float(number)) for number in numbers])


def segment_across(spec: StoppingSpec, middle: Array, normal: Array, radius: float) -> Obstacle:
    """It extends by the normal's length each way. In three dimensions it is an upright pole."""
    half = np.array([-normal[1], normal[0]] if len(middle) == 2 else [0, 0, np.abs(normal).max()])
    return obstacle_of(spec, "segment", *(middle - half), *(middle + half), radius)


def allowance(spec: StoppingSpec, x: Array, numbers: Array) -> Array:
    """At least the C's allowance for any gap, at the states `x` and with one obstacle of these numbers."""
    sizes, most = np.abs(x), np.zeros(x.shape[:-1])
    for line in (*spec.fences, *spec.guarded):
        terms = abs(float(line.offset)) + sizes @ np.abs(np.array(line.weights, dtype=float))
        most = np.maximum(most, line.allowance + spec.rounding * terms)
    if polygon := spec.polygon:
        fixed = max((float(sum(map(abs, ball))) for ball in polygon.fixed_balls), default=0.0)
        # The position counts for itself, and in the offset to each end of a segment.
        terms = 3 * sizes[..., polygon.position].sum(axis=-1) + np.maximum(np.abs(numbers).sum(axis=-1), fixed)
        most = np.maximum(most, polygon.allowance + spec.rounding * terms)
    return most + 2 * blur_doubt(spec)
