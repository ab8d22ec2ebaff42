"""Choosing how many terms eta keeps. Every choice is sound; samples only decide which is worth its cost."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from codegen.kernels.family import Family
from codegen.kernels.graph import Node
from codegen.kernels.numeric import evaluate
from codegen.kernels.series import Truncation

Array = NDArray[np.float64]

_TIGHT_ENOUGH = 1.2  # the median of eta over the true maximum
_WORTHWHILE = 0.6  # the least relative gain in tightness for each relative rise in cost
_MOST_OPERATIONS = 40_000
_STEPS = 4  # of the search along the hold


@dataclass(frozen=True)
class Trial:
    family: Family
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


def _richer(truncation: Truncation) -> list[Truncation]:
    orders = truncation.orders
    choices = [
        tuple(max(order, orders[degree] + 1) if lower <= degree else order for lower, order in enumerate(orders))
        for degree in range(len(orders))
    ]
    choices.append(tuple(order + 1 for order in orders))
    if orders[-1] >= len(orders):
        choices.append((*orders, len(orders)))
    return [replace(truncation, orders=choice) for choice in dict.fromkeys(choices)]


def _sturdier() -> list[Truncation]:
    """For dynamics that change much within one hold."""
    ladder = (((3, 3, 2), 4), ((4, 4, 4, 4), 6), ((6,) * 6, 8))
    return [Truncation(orders, Fraction(9, 8), passes) for orders, passes in ladder]


def tuned_family(make: Callable[[Truncation], Family], points: Array) -> Trial:
    """Add terms for as long as they pay. `points` has one row of samples for each coordinate."""
    first = make(Truncation((2, 2, 2)))
    searched = _searched(first, points)
    curved = searched > 0

    def assess(family: Family) -> Trial:
        eta, valid = evaluate([family.exact_eta, family.valid], _given(family, points))
        usable = curved & (valid > 0)
        looseness = float(np.median(eta[usable] / searched[usable])) if usable.any() else 1.0
        operations = family.expand().operations + family.rows().operations
        return Trial(family, float(np.mean(~(valid > 0))), looseness, operations)

    best = assess(first)
    for truncation in _sturdier():
        if best.unvalidated and best.operations < _MOST_OPERATIONS:
            best = min(best, assess(make(truncation)), key=lambda trial: trial.unvalidated)

    def payoff(trial: Trial) -> float:
        gain = np.log(max(best.looseness, 1e-9) / max(trial.looseness, _TIGHT_ENOUGH))
        return float(gain / np.log(max(trial.operations / best.operations, 1.001)))

    while best.looseness > _TIGHT_ENOUGH and best.operations < _MOST_OPERATIONS:
        trials = (assess(make(truncation)) for truncation in _richer(best.family.truncation))
        rival = max((trial for trial in trials if trial.unvalidated <= best.unvalidated), key=payoff, default=None)
        if rival is None or payoff(rival) < _WORTHWHILE:
            break
        best = rival
    return best
