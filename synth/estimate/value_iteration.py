"""The largest safe set of a game, by semi-Lagrangian value iteration.

The value of a state is the least margin that its future will have, under the best input and the worst disturbance:

    V(x) = max over u, min over d, of min(the least margin along a step from x, V(the step's end))

Each interpolation of V blurs it, so a step is integrated across several cells. The horizon has no end, so steps need
not take equal times, and all have about the same length instead.
"""

import math
import time
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from synth.estimate.game import ROUNDING, Crossing, Game
from synth.estimate.lattice import Lattice
from synth.model.sampling import Array

_STEPS = 2_000_000  # from all nodes under all choices: a few seconds, and about 150 MB
_MOST_CELLS = 200  # along an axis, at the usual effort; more would not change the share's first three digits
_BLOCK = 8192  # nodes at a time, so that their steps stay in the cache
# Blur falls with a step's length and the cost of holding the input rises. They balance at the root of the cells.
_CELLS_A_STEP_PER_ROOT = 0.6
_CELLS_A_SUBSTEP, _MOST_SUBSTEPS = 1.5, 3  # a longer substep could jump over an obstacle that the grid shows
_SLOWEST_SHARE = 0.25  # of a node's fastest motion: a slower one gets no more time, as it may be about to speed up
# Values are clipped this many cells from zero. Where they jump, equal heights on both sides put the boundary midway.
_BAND_CELLS = 1.0
# The values have settled once a sweep takes less than this share of their positive part.
_SETTLED_LOSS = 1e-4
_MOST_CROSSINGS = 60  # of the box: the horizon for values that do not settle

Values = NDArray[np.float32]


def cells_for(game: Game, effort: float) -> int:
    """An even number, so that the middle of the box, which is often an equilibrium, is a node."""
    nodes = effort * _STEPS / (len(game.inputs) * len(game.disturbances))
    cells = min(nodes ** (1 / len(game.states)) - 1, _MOST_CELLS * math.sqrt(effort))
    return 2 * round(cells / 2)


@dataclass(frozen=True)
class _Steps:
    """From a block of nodes, under each input and disturbance."""

    nodes: NDArray[np.int64]
    margins: Values  # the least along the way
    ends: sparse.csr_array
    offsets: Values  # what to add to the value at the end


class GridSolution:
    def __init__(self, game: Game, cells: int, deadline: float = math.inf) -> None:
        """Raises `TimeoutError` once `time.monotonic()` passes the deadline."""
        self.game, self.lattice, self._deadline = game, Lattice(cells, game.is_periodic), deadline
        self._band = _BAND_CELLS / cells
        self._length = _CELLS_A_STEP_PER_ROOT / math.sqrt(cells)
        self._substeps = min(math.ceil(self._length * cells / _CELLS_A_SUBSTEP), _MOST_SUBSTEPS)
        margins = game.margin(self.lattice.nodes(np.arange(self.lattice.size)))
        self._values = margins.clip(-self._band, self._band).astype(np.float32)
        hopeful = np.flatnonzero(margins > -self._band)
        blocks = [self._steps(hopeful[start : start + _BLOCK]) for start in range(0, len(hopeful), _BLOCK)]
        self.is_settled = self._iterate(blocks)

    def values(self, states: Array) -> Array:
        """Nonnegative at those of the model's states that can stay safe."""
        points = self.game.points_of(states)
        values = np.minimum(self.lattice.interpolation(points) @ self._values, self.game.margin(points))
        return np.where(self.game.is_cut_off(points), np.minimum(values, -ROUNDING), values)

    def _iterate(self, blocks: list[_Steps]) -> bool:
        values, choices = self._values, (len(self.game.inputs), len(self.game.disturbances), -1)
        before = math.inf
        for _ in range(math.ceil(_MOST_CROSSINGS / self._length)):
            self._check_time()
            for steps in blocks:
                outcomes = np.minimum(steps.ends @ values + steps.offsets, steps.margins)
                values[steps.nodes] = outcomes.reshape(choices).min(axis=1).max(axis=0).clip(min=-self._band)
            blocks.reverse()  # a sweep carries news far only in its own direction
            left = float(values.clip(min=0).sum(dtype=float))
            if before - left <= _SETTLED_LOSS * left or left == 0:
                return True
            before = left
        return False

    def _steps(self, nodes: NDArray[np.int64]) -> _Steps:
        self._check_time()
        game, starts = self.game, self.lattice.nodes(nodes)
        choices = list(product(game.inputs, game.disturbances))
        rates = [game.rates(starts, *choice) for choice in choices]
        fastest = np.max([_norm(rate) for rate in rates], axis=0)
        span = self._length / self._substeps
        slowest = np.maximum(_SLOWEST_SHARE * fastest, span * game.stiffness(starts, span))
        slowest[slowest == 0] = 1  # nothing moves there
        margins = self._values[nodes].astype(float)
        results = [
            self._follow(starts, rate, margins, slowest, *choice) for rate, choice in zip(rates, choices, strict=True)
        ]
        ends, least, offsets = (np.concatenate(column, axis=-1) for column in zip(*results, strict=True))
        return _Steps(nodes, least.astype(np.float32), self.lattice.interpolation(ends), offsets.astype(np.float32))

    def _follow(
        self, points: Array, rates: Array, least: Array, slowest: Array, held: Array, disturbance: Array
    ) -> tuple[Array, Array, Array]:
        """One step from each point, by the midpoint rule: its end, its least margin, and its offset."""
        game, length = self.game, self._length / self._substeps
        is_moving, offsets = np.ones(len(least), dtype=bool), np.zeros(len(least))
        for substep in range(self._substeps):
            if substep:
                rates = game.rates(points, held, disturbance)
            duration = is_moving * length / np.maximum(_norm(rates), slowest)
            move = duration * game.rates(points + duration / 2 * rates, held, disturbance)
            for wall in game.walls:
                if wall.crossing in (Crossing.ESCAPES, Crossing.STOPS):
                    past = wall.outward * (points[wall.axis] + move[wall.axis] - wall.side)
                    crossed = np.flatnonzero((past > ROUNDING) & (wall.outward * move[wall.axis] > 0))
                    share = (1 - past[crossed] / np.abs(move[wall.axis, crossed])).clip(min=0)
                    move[:, crossed] *= share
                    is_moving[crossed] = False
                    if wall.crossing is Crossing.ESCAPES:
                        offsets[crossed] = np.inf
                    else:  # a step that ends where it began would pass for rest
                        offsets[crossed] = np.where((share < ROUNDING) & (substep == 0), -np.inf, 0)
            points = points + move
            least = np.minimum(least, game.margin(points))
        for wall in game.walls:
            if wall.crossing is Crossing.FAILS:  # the value goes on falling beyond the grid
                offsets -= (wall.outward * (points[wall.axis] - wall.side)).clip(min=0)
        return points, least, offsets

    def _check_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise TimeoutError


def _norm(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", vectors, vectors))
