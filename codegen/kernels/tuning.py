"""Choosing how many terms eta keeps. Every choice is sound; samples only decide which is worth its cost."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from codegen.kernels.family import Family
from codegen.kernels.graph import Function, Node
from codegen.kernels.numeric import evaluate
from codegen.kernels.series import Truncation

Array = NDArray[np.float64]

_TIGHT_ENOUGH = 1.2  # the median of eta over the true maximum
_WORTHWHILE = 0.6  # the least relative gain in tightness for each relative rise in cost
_MOST_OPERATIONS = 40_000
_THRESHOLDS = 14
_ORDERS = ((3, 2, 2), (3, 3, 3), (4, 3, 3), (5, 4, 3), (6, 5, 4, 4), (7, 6, 5, 5, 5))
CHEAPEST = Truncation((2, 2, 2), math.inf)
# For dynamics that change much within one hold.
_STURDIER = tuple(
    Truncation(orders, math.inf, Fraction(9, 8), passes)
    for orders, passes in (((3, 3, 3), 4), ((4, 4, 4, 4), 6), ((6,) * 6, 8))
)
_STEPS = 4  # of the search along the hold


@dataclass(frozen=True)
class Trial:
    truncation: Truncation
    unvalidated: float  # the share of the samples at which eta is infinite
    looseness: float
    operations: int


def _given(family: Family, points: Array) -> dict[Node, Array]:
    """The members take turns at the samples."""
    table = np.array(family.table, dtype=float).reshape(len(family.members), -1)
    rows = table[np.arange(points.shape[-1]) % len(table)]
    return dict(zip(family.z, points, strict=True)) | dict(zip(family.k, rows.T, strict=True))


def _searched(family: Family, points: Array) -> Array:
    """The largest -B'' on a coarse grid of times and inputs."""
    count = family.motion.input_count
    grid = np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=min(count, 3))))
    inputs = np.hstack([grid, np.random.default_rng(0).choice((-1.0, 1.0), (len(grid), max(count - 3, 0)))])
    w = [family.graph.variable() for _ in range(count)]
    held = dict(zip(w, inputs.T[:, :, None], strict=True))
    velocity, curvature = family.velocity(w), [family.curvature(w)]
    step = float(family.motion.sample_time) / _STEPS
    path = [np.repeat(points[:, None], len(inputs), axis=1)]
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            middle = path[-1] + step / 2 * evaluate(velocity, _given(family, path[-1]) | held)
            path.append(path[-1] + step * evaluate(velocity, _given(family, middle) | held))
    return -evaluate(
        curvature,
        _given(family, np.concatenate(path, axis=1))
        | {node: np.tile(values, (len(path), 1)) for node, values in held.items()},
    )[0].min(axis=0)


def _assess(family: Family, truncation: Truncation, points: Array, searched: Array) -> Trial:
    outputs = family.eta_and_validity(truncation)
    eta, valid = evaluate(outputs, _given(family, points))
    usable = (searched > 0) & (valid > 0)
    looseness = float(np.median(eta[usable] / searched[usable])) if usable.any() else 1.0
    operations = Function({"z": family.z, "k": family.k}, {"eta": outputs}).operations
    return Trial(truncation, float(np.mean(~(valid > 0))), looseness, operations)


def _best_motion(family: Family, start: Truncation, threshold: float) -> Truncation:
    """Raise the motion's order while each further operation removes about `threshold` from its remainder."""

    def cost(truncation: Truncation) -> float:
        steps = family.hold_for(truncation).steps
        nodes = [node for step in steps for node in (step.rest, *step.terms.values())]
        loss = sum(step.rest.typical * family.term(place).typical for place, step in enumerate(steps))
        return Function({"z": family.z}, {"steps": nodes}).operations + loss / threshold

    best = replace(start, threshold=threshold)
    for orders in _ORDERS:
        if orders > best.orders and len(orders) >= len(best.orders) and orders[-1] >= best.orders[-1] - 1:
            if cost(richer := replace(best, orders=orders)) >= cost(best):
                break
            best = richer
    return best


def trials(family: Family, points: Array) -> Iterator[Trial]:
    """Ever tighter and dearer choices. `points` has one row of samples for each coordinate."""
    searched = _searched(family, points)
    best = _assess(family, CHEAPEST, points, searched)
    for truncation in _STURDIER:
        if best.unvalidated and best.operations < _MOST_OPERATIONS:
            best = min(best, _assess(family, truncation, points, searched), key=lambda trial: trial.unvalidated)
    truncation = best.truncation
    typical = float(np.median(np.abs(np.nan_to_num(searched)))) * float(family.motion.sample_time) ** 2
    for step in range(_THRESHOLDS):
        threshold = max(float(f"{typical:.1e}"), 1e-30) / 8 / 2**step
        truncation = _best_motion(family, truncation, threshold)
        yield _assess(family, truncation, points, searched)


def tune(family: Family, points: Array) -> Trial:
    """The first choice that is tight enough, or after which tightness no longer pays for its cost."""
    seen: list[Trial] = []
    for trial in trials(family, points):
        seen.append(trial)
        if trial.looseness <= _TIGHT_ENOUGH or trial.operations > _MOST_OPERATIONS:
            break
    return min(seen, key=lambda t: (t.unvalidated, max(t.looseness, _TIGHT_ENOUGH) * t.operations**_WORTHWHILE))
