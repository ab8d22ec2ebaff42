"""Explain a stretch of a log with the least that the model does not declare, by a sequence of linear programs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from codegen.auditing.log import Indices
from codegen.auditing.stretch import TOLERANCE, Explanation, Stretch
from synth.model.sampling import Array

_ROUNDS = 6  # each squares the error of linearising
_LIMITED = ("state_errors", "time_errors", "input_errors", "disturbances")
_MOVE_COST = 1e-4  # keeps each round near the last, so that they converge
_TERM_COST = 10.0  # of a new term, beside 1 for the same effect from a declared disturbance
_SOLVER_OPTIONS = {"primal_feasibility_tolerance": 1e-8}

Slopes = dict[str, list[tuple[Indices, Array]]]


@dataclass(frozen=True)
class Fit:
    added: Array  # (intervals, nx): what the rates lack, in their own units. Zero where the model explains the log.
    excess: Array  # (intervals, nd): how far each disturbance must go past its range, in its own units


def fit(stretch: Stretch, widen: Sequence[int] = (), evenly: bool = False) -> Fit:
    """`widen` lists the disturbances that may leave their ranges. `evenly` keeps the peaks low too, as bounds need.

    An interval counts as explained only once the nonlinear motion, with values inside every limit, meets the next row.
    """
    guess, miss = stretch.nominal, stretch.miss(stretch.nominal)
    allowance = stretch.integration_error + TOLERANCE
    for _ in range(_ROUNDS):
        if (np.abs(miss) <= allowance + TOLERANCE).all():
            break
        slopes = stretch.slopes(guess)
        allowance = stretch.allowance(slopes["disturbances"][0][1])
        better = _solve(guess, slopes, miss, allowance, widen, evenly)
        if better is None or not np.isfinite(its_miss := stretch.miss(better)).all():
            allowance = np.nan_to_num(allowance, posinf=0.0)
            break
        guess, miss = better, its_miss
    added = guess.added - np.where(np.abs(miss) > allowance + TOLERANCE, miss, 0.0)
    added, excess = (np.where(np.abs(values) > TOLERANCE, values, 0.0) for values in (added, guess.excess))
    return Fit(added * stretch.motion.scale, excess * stretch.radius)


def _matrix(parts: list[tuple[Indices, Array]], shape: tuple[int, ...]) -> sparse.csc_array:
    """The slopes by one unknown of this shape, with a row for each state of each interval."""
    count, nx, width = parts[0][1].shape
    interval, state, column = np.indices((count, nx, width)).reshape(3, -1)
    total = sparse.csc_array((count * nx, shape[0] * width))
    for rows, slopes in parts:
        total += sparse.csc_array(
            (slopes.ravel(), (interval * nx + state, rows[interval] * width + column)), total.shape
        )
    return total


def _solve(
    guess: Explanation, slopes: Slopes, miss: Array, allowance: Array, widen: Sequence[int], evenly: bool
) -> Explanation | None:
    """Each unknown is a rise less a fall: from the guess if it has limits, and otherwise from zero."""
    if not all(np.isfinite(part).all() for parts in slopes.values() for _, part in parts):
        return None
    matrices = {name: _matrix(parts, getattr(guess, name).shape) for name, parts in slopes.items()}
    count, nd = guess.excess.shape
    effect = np.abs(slopes["excess"][0][1]).max(axis=(0, 1), initial=0.0)
    # Of disturbances that act alike, the first is widened, and not now one and now another.
    prices = {"excess": effect * (1 + np.arange(nd) / 10), "added": np.full(miss.shape[1], _TERM_COST)}
    room = {"excess": np.where(np.isin(np.arange(nd), widen) & (effect > 0), np.inf, 0.0), "added": np.array(np.inf)}
    wanted, costs, rises, falls = -miss.ravel(), [], [], []
    for name, matrix in matrices.items():
        values = getattr(guess, name)
        if name in _LIMITED:
            costs.append(_MOVE_COST * abs(matrix).sum(axis=0))
            rises.append(1 - values.ravel())
            falls.append(1 + values.ravel())
        else:
            wanted = wanted + matrix @ values.ravel()
            costs.append(np.tile(prices[name], count))
            rises.append(np.broadcast_to(room[name], values.shape).ravel())
            falls.append(rises[-1])
    # The allowance is one more unknown, at no cost. It comes first, so that `excess` and `added` are last.
    slope = sparse.hstack([sparse.eye_array(miss.size), *matrices.values()], format="csc")
    cost = np.concatenate([np.zeros(miss.size), *costs])
    rise, fall = (np.concatenate([allowance.ravel(), *limits]) for limits in (rises, falls))
    sizes = abs(slope).sum(axis=0)
    used = np.flatnonzero(sizes * np.minimum(rise + fall, 1.0) > TOLERANCE / 100)
    peaks = np.full(len(cost), -1)
    if evenly:
        shared = [np.tile(np.arange(nd), count), nd + np.tile(np.arange(miss.shape[1]), count)]
        peaks[-count * (nd + miss.shape[1]) :] = np.concatenate(shared)
    sizes = sizes[used]  # the solver's tolerances suit columns of size 1
    scaled = slope[:, used] @ sparse.diags_array(1 / sizes)
    found = _least(scaled, wanted, cost[used] / sizes, rise[used] * sizes, fall[used] * sizes, peaks[used], sizes)
    if found is None:
        return None
    steps = np.zeros(len(cost))
    steps[used] = found / sizes
    updated, start = {}, miss.size
    for name in matrices:
        values = getattr(guess, name)
        step, start = steps[start : start + values.size].reshape(values.shape), start + values.size
        updated[name] = np.clip(values + step, -1, 1) if name in _LIMITED else step
    return replace(guess, **updated)


def _least(
    slope: sparse.csc_array, wanted: Array, cost: Array, rise: Array, fall: Array, peaks: Indices, sizes: Array
) -> Array | None:
    """The cheapest `z` with `slope @ z = wanted`, between `-fall` and `rise`.

    Unknowns with the same nonnegative entry of `peaks` also pay, all together, for the highest and lowest `z / sizes`.
    """
    count, kinds = len(cost), int(peaks.max()) + 1
    members = np.flatnonzero(peaks >= 0)
    peak_cost = np.bincount(peaks[members], (cost * sizes)[members], kinds)
    own = sparse.eye_array(count, format="csr")[members]
    shared = sparse.csr_array((sizes[members], (np.arange(len(members)), peaks[members])), (len(members), kinds))
    under_peaks = sparse.block_array([[own, None, -shared, None], [None, own, None, -shared]]) if kinds else None
    result = linprog(
        np.concatenate([cost, cost, peak_cost, peak_cost]),
        A_ub=under_peaks,
        b_ub=np.zeros(2 * len(members)) if kinds else None,
        A_eq=sparse.hstack([slope, -slope, sparse.csc_array((len(wanted), 2 * kinds))]),
        b_eq=wanted,
        bounds=np.column_stack([np.zeros(2 * (count + kinds)), [*rise, *fall, *[np.inf] * (2 * kinds)]]),
        options=_SOLVER_OPTIONS,
    )
    return result.x[:count] - result.x[count : 2 * count] if result.success else None
