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
_MOST_TRIALS = 14
_ORDERS = ((3, 3, 2), (4, 3, 3), (5, 4, 3), (6, 5, 4, 4), (7, 6, 5, 5, 5))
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


def _richer(truncation: Truncation) -> list[Truncation]:
    """A lower threshold, and a motion of higher order."""
    pairs = ((orders, itertools.zip_longest(orders, truncation.orders, fillvalue=0)) for orders in _ORDERS)
    higher = [orders for orders, pair in pairs if orders != truncation.orders and all(a >= b for a, b in pair)]
    lower = replace(truncation, threshold=truncation.threshold / 3)
    return [lower, *(replace(truncation, orders=orders) for orders in higher[:1])]


def trials(family: Family, points: Array) -> Iterator[Trial]:
    """Ever tighter and dearer choices. `points` has one row of samples for each coordinate."""
    searched = _searched(family, points)
    typical = float(np.median(np.abs(np.nan_to_num(searched)))) * float(family.motion.sample_time) ** 2
    threshold = max(float(f"{typical / 64:.0e}"), 1e-30)
    best = _assess(family, replace(CHEAPEST, threshold=threshold), points, searched)
    for truncation in _STURDIER:
        if best.unvalidated and best.operations < _MOST_OPERATIONS:
            rival = _assess(family, replace(truncation, threshold=threshold), points, searched)
            best = min(best, rival, key=lambda trial: trial.unvalidated)
    for _ in range(_MOST_TRIALS):
        yield best
        rivals = [_assess(family, truncation, points, searched) for truncation in _richer(best.truncation)]
        gains = [(best.looseness - t.looseness + 1e-3) / max(t.operations - best.operations, 1) for t in rivals]
        best = rivals[gains.index(max(gains))]


def tune(family: Family, points: Array) -> Trial:
    """The first choice that is tight enough, or after which tightness no longer pays for its cost."""
    seen: list[Trial] = []
    for trial in trials(family, points):
        seen.append(trial)
        if trial.looseness <= _TIGHT_ENOUGH or trial.operations > _MOST_OPERATIONS:
            break
    return min(seen, key=lambda t: (t.unvalidated, max(t.looseness, _TIGHT_ENOUGH) * t.operations**_WORTHWHILE))
