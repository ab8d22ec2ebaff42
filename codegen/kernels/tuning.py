"""Choosing how many terms eta keeps. Every choice is sound; samples only decide which is worth its cost."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from codegen.kernels.barrier_kernels import GroupBuilder
from codegen.kernels.graph import Function, Node
from codegen.kernels.numeric import evaluate
from codegen.kernels.series import Truncation

Array = NDArray[np.float64]

CHEAPEST = Truncation((2, 2, 2), math.inf)
_ORDERS = ((3, 3, 2), (4, 3, 3), (5, 4, 3), (6, 5, 4, 4), (8, 7, 5, 5, 5), (11, 10, 8, 7, 7, 7, 7))
# For dynamics that change much within one hold.
_STURDIER = (
    Truncation((3, 3, 2), passes=3),
    Truncation((4, 3, 3), passes=5, growth=2),
    Truncation((6, 5, 4, 4), reach=Fraction(11, 8), passes=6, growth=3),
    Truncation((8, 7, 5, 5, 5), reach=Fraction(9, 8), passes=8, growth=3),
)
_TIGHT_ENOUGH = 1.18  # the median of eta over the true maximum
_OTHER_OPERATIONS = 2000  # what the rest of a control step is taken to cost
_MOST_OPERATIONS = 20_000
_CLEAR_GAIN = 0.1  # in the share of the samples with a finite eta; it is worth several times the operations
_VERY_LOOSE, _LOOSE = 5, 3  # times the true maximum; a loose eta is worth a coarse one beside it
_FIRST_THRESHOLD = 1 / 200  # of what B'' typically costs in one hold
_MOST_TRIALS = 16
_PATIENCE = 3  # trials without a better one
_STEPS = 4  # of the search along the hold


@dataclass(frozen=True)
class Trial:
    truncation: Truncation
    unvalidated: float  # the share of the samples at which eta is infinite
    looseness: float
    operations: int
    swamped: bool  # by the bound on its rounding

    @property
    def wants_backstop(self) -> bool:
        return self.unvalidated > 0 or self.looseness > _LOOSE

    @property
    def rank(self) -> tuple[bool, float, float]:
        """Halving eta is worth four times the operations."""
        price = max(self.looseness, _TIGHT_ENOUGH) * math.sqrt(self.operations + _OTHER_OPERATIONS)
        return self.swamped, self.unvalidated, price


def _given(builder: GroupBuilder, points: Array) -> dict[Node, Array]:
    """The members take turns at the samples."""
    table = np.array(builder.table, dtype=float).reshape(len(builder.members), -1)
    rows = table[np.arange(points.shape[-1]) % len(table)]
    return dict(zip(builder.z, points, strict=True)) | dict(zip(builder.k, rows.T, strict=True))


def _searched(builder: GroupBuilder, points: Array) -> Array:
    """The largest -B'' on a coarse grid of times and inputs."""
    count = builder.motion.input_count
    grid = np.array(list(itertools.product((-1.0, 0.0, 1.0), repeat=min(count, 3))))
    inputs = np.hstack([grid, np.random.default_rng(0).choice((-1.0, 1.0), (len(grid), max(count - 3, 0)))])
    w = [builder.graph.variable() for _ in range(count)]
    fixed = _given(builder, points) | dict(zip(w, inputs.T[:, :, None], strict=True))
    velocity, curvature = builder.velocity(w), [builder.curvature(w)]

    def at(outputs: list[Node], z: Array) -> Array:
        return evaluate(outputs, fixed | dict(zip(builder.z, z, strict=True)))

    step = float(builder.motion.duration) / _STEPS
    path = [points[:, None]]
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            path.append(path[-1] + step * at(velocity, path[-1] + step / 2 * at(velocity, path[-1])))
    return -np.min([at(curvature, z)[0] for z in path], axis=(0, 1))


def _richer(trial: Trial) -> list[Truncation]:
    """A lower threshold, and a motion of higher order."""
    truncation = trial.truncation
    higher = [replace(truncation, orders=orders) for orders in _ORDERS if orders > truncation.orders]
    cut = 3 if trial.looseness < _VERY_LOOSE else 20
    return [replace(truncation, threshold=truncation.threshold / cut), *higher[:1]]


def trials(builder: GroupBuilder, typical: Array, extreme: Array, running_errors: bool = False) -> Iterator[Trial]:
    """Ever tighter and dearer choices, from samples with one row for each coordinate.

    Tightness counts at the `typical` samples, and being finite at the `extreme` ones too.
    """
    searched = _searched(builder, typical)
    given = _given(builder, np.hstack([typical, extreme]))

    def assess(truncation: Truncation) -> Trial:
        truncation = replace(truncation, running_errors=running_errors)
        outputs = builder.eta_and_validity(truncation)
        eta, valid = evaluate(outputs, given)
        eta += outputs[0].error
        if swamped := builder.is_swamped(*outputs):
            valid[:] = 0  # high orders of fast dynamics can have a useless bound on their rounding
        usable = np.flatnonzero((searched > 0) & (valid[: len(searched)] > 0))
        looseness = float(np.median(eta[usable] / searched[usable])) if len(usable) else 1.0
        operations = Function({"z": builder.z, "k": builder.k}, {"eta": outputs}).operations
        return Trial(truncation, float(np.mean(~(valid > 0))), looseness, operations, swamped)

    fall = float(np.median(np.abs(np.nan_to_num(searched, posinf=0, neginf=0)))) * float(builder.motion.duration) ** 2
    threshold = max(
        float(f"{fall * _FIRST_THRESHOLD:.0e}"), 1e-30
    )  # rounded, so that every machine makes the same choice
    best = assess(replace(CHEAPEST, threshold=threshold))
    for truncation in _STURDIER:
        if not best.unvalidated or best.operations >= _MOST_OPERATIONS:
            break
        rival = assess(replace(truncation, threshold=threshold))
        if rival.swamped:  # and higher orders would be more so
            break
        if best.swamped or rival.unvalidated <= max(best.unvalidated / 2, best.unvalidated - _CLEAR_GAIN):
            best = rival
    for _ in range(_MOST_TRIALS):
        yield best
        rivals = [assess(truncation) for truncation in _richer(best)]
        rivals = [trial for trial in rivals if trial.unvalidated <= best.unvalidated] or rivals
        gains = [(best.looseness - t.looseness + 1e-3) / max(t.operations - best.operations, 1) for t in rivals]
        best = rivals[gains.index(max(gains))]


def _settle(candidates: Iterator[Trial]) -> Trial:
    """The first choice that is tight enough, or after which tightness no longer pays for its cost."""
    seen: list[Trial] = []
    for trial in candidates:
        seen.append(trial)
        stalled = min(seen, key=lambda trial: trial.rank) not in seen[-_PATIENCE:]
        if stalled or trial.looseness <= _TIGHT_ENOUGH or trial.operations > _MOST_OPERATIONS:
            break
    return min(seen, key=lambda trial: trial.rank)


def tune(builder: GroupBuilder, typical: Array, extreme: Array) -> Trial:
    """The best choice with fixed bounds on its rounding, unless running ones make eta finite at far more states."""
    fixed = _settle(trials(builder, typical, extreme))
    if fixed.unvalidated < _CLEAR_GAIN:
        return fixed
    running = trials(builder, typical, extreme, running_errors=True)
    first = next(running)
    if fixed.swamped or first.unvalidated <= fixed.unvalidated - _CLEAR_GAIN:
        return _settle(itertools.chain([first], running))
    return fixed
