"""The two states in which runs are drawn, and the safe and certified sets as seen there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from codegen.sweep.engine.records import Array
from codegen.sweep.engine.runner import Runner
from codegen.sweep.reporting.trajectory import Trajectory
from synth.model.sampling import sample_states

Window = tuple[tuple[float, float], tuple[float, float]]


class Slice(NamedTuple):
    """Values on a grid, with one row for each `up`."""

    across: Array
    up: Array
    margin: Array
    barrier: Array


class Plane:
    """The robot's position, or the scenario's if that is made of states; else what the constraints name or move with.

    A model with one state has time for its first axis.
    """

    def __init__(self, runner: Runner) -> None:
        self.library, self.model = runner.library, runner.model
        symbols, position = [x.symbol for x in self.model.states], runner.scenario.position
        named = [symbols.index(p) for p in position if p in symbols]
        self.shows_goal = runner.has_goal and len(named) == len(position) >= 2
        if runner.worlds:
            named, self.shows_goal = runner.worlds.axes, runner.has_goal and runner.worlds.has_places
        kept = [i for margin in self.model.keep for i, symbol in enumerate(symbols) if margin.has(symbol)]
        moving = [i for j in named + kept for i, symbol in enumerate(symbols) if self.model.dynamics[j].has(symbol)]
        self.indices = list(dict.fromkeys([*named, *kept, *moving, *range(len(symbols))]))[:2]
        self.states = [self.model.states[index] for index in self.indices]
        self.labels = ["time (s)", *(x.name for x in self.states)][-2:]
        self.is_spatial = len(named) >= 2 or (len(set(kept)) >= 2 and self.states[0].bounds == self.states[1].bounds)

    def domain(self, runs: Sequence[Trajectory]) -> Window:
        """A free state has no edges, so it gets the range that the runs cover."""
        ranges = [(0.0, max(run.time[-1] for run in runs) or 1.0)]
        for index, x in zip(self.indices, self.states, strict=True):
            values = np.concatenate([run.states[:, index] for run in runs])
            low, high = (
                values[np.abs(values) < 1e100].min(initial=np.inf),
                values[np.abs(values) < 1e100].max(initial=-np.inf),
            )
            pad = (high - low) / 20
            ranges.append((low - pad, high + pad) if x.is_free and low < high else x.bounds)
        return ranges[-2], ranges[-1]

    def path(self, run: Trajectory) -> Array:
        """One row for each point. Angles are wrapped, and a row of NaN breaks the line at each seam."""
        points = np.column_stack([run.time, run.states[:, self.indices]])[:, -2:]
        angles = np.array([False, *(x.is_angle for x in self.states)][-2:])
        points[~(np.abs(points) < 1e100)] = np.nan
        points[:, angles] = (points[:, angles] + np.pi) % (2 * np.pi) - np.pi
        seams = np.flatnonzero((np.abs(np.diff(points[:, angles], axis=0)) > np.pi).any(axis=1))
        return np.insert(points, seams + 1, np.nan, axis=0)

    def slice_through(self, state: Array, window: Window, shape: tuple[int, int]) -> Slice:
        """The other states keep their values in `state`."""
        across, up = (np.linspace(*ends, count) for ends, count in zip(window, shape, strict=True))
        states = np.tile(state, (len(across) * len(up), 1))
        for index, values in zip(self.indices[::-1], np.meshgrid(across, up)[::-1], strict=False):
            states[:, index] = values.ravel()
        margin, barrier = (f(states).reshape(shape[::-1]) for f in (self.library.margin, self.library.barrier))
        return Slice(across, up, margin, barrier)

    def overview(self, others: Array, window: Window, size: int) -> Slice:
        """The largest margin, and the certified share, over the values of the other states in `others`."""
        if self.model.equalities:  # a flat slice would leave their surface, so samples of it are binned instead
            states = sample_states(self.model, 100_000, np.random.default_rng(0))
            weights = (None, self.library.margin(states) >= 0, self.library.barrier(states) >= 0)
            found = [np.histogramdd(states[:, self.indices], 32, window, weights=w) for w in weights]
            total, safe, certified = (counts.T for counts, _ in found)
            total[total == 0] = np.nan
            across, up = ((edges[1:] + edges[:-1]) / 2 for edges in found[0][1])
            return Slice(across, up, (safe - 0.5) / total, certified / total)
        slices = [self.slice_through(state, window, (size, size)) for state in others]
        share = np.mean([cut.barrier >= 0 for cut in slices], axis=0)
        return slices[0]._replace(margin=np.fmax.reduce([cut.margin for cut in slices]), barrier=share)
