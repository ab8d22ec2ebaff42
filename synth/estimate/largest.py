"""The largest set of states that any controller can keep safe: the viability or discriminating kernel."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from synth.certificate import Certificate
from synth.coverage import coverage_samples
from synth.errors import InputError
from synth.estimate.game import Game
from synth.estimate.parts import parts_of
from synth.estimate.shooting import Shooting
from synth.estimate.value_iteration import GridSolution, cells_for
from synth.model import Model
from synth.model.keys import quote, suggestion
from synth.model.sampling import Array, sample_states
from synth.proof.edges import open_edges, state_of
from synth.representations import lift

GRID, ROLLOUTS = "value iteration", "backup rollouts"
_MOST_GRID_STATES = 5
_LEAST_CELLS = 12  # along an axis; a coarser grid loses more to blur than rollouts miss
_ROLLOUT_SAMPLES = 4000  # a standard error of at most 0.8 points
_LEAST_ROLLOUT_SAMPLES = 200
_DRAWS_A_ROLLOUT = 20  # only safe states are simulated, and their share is cheap to find precisely
_LEAST_EFFORT, _MOST_EFFORT = 0.01, 50  # the most takes about 6 GB


@dataclass(frozen=True, eq=False)
class Estimate:
    """The largest safe set, as far as floating point and a finite resolution show it. It is no part of any proof."""

    model: Model
    kept_edges: tuple[str, ...]
    share: float  # of the domain
    method: str
    resolution: str
    is_settled: bool  # False if the set was still shrinking when value iteration ended
    _values: Callable[[Array], Array] = field(repr=False)

    def __str__(self) -> str:
        is_from_below = self.method == ROLLOUTS and not self.model.external_disturbances
        size = "at least about" if is_from_below else "about" if self.is_settled else "at most about"
        return f"{size} {self.share:.1%} (estimate, {self.method} {self.resolution})"

    def values(self, states: ArrayLike) -> Array:
        """Nonnegative at the states, `(..., nx)`, that can stay safe. Only the sign has a meaning."""
        count = len(self.model.states)
        try:
            array = np.asarray(states, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"states must be numbers, {count} for each state.") from None
        if array.shape[-1:] != (count,):
            raise InputError(f"states has the shape {array.shape}. Give ({count},) or (N, {count}).")
        rows = array.reshape(-1, count)
        low, high = np.array([x.bounds if x.is_bounded else (-np.inf, np.inf) for x in self.model.states]).T
        is_inside = (np.isfinite(rows) & (rows >= low) & (rows <= high)).all(axis=1)
        values = np.full(len(rows), -1.0)
        if is_inside.any():
            with np.errstate(all="ignore"):
                values[is_inside] = self._values(rows[is_inside])
        return values.reshape(array.shape[:-1])

    def contains(self, states: ArrayLike) -> NDArray[np.bool_]:
        return self.values(states) >= 0


def estimate_largest_set(
    subject: Model | Certificate, kept_edges: Iterable[str] | None = None, *, effort: float = 1.0
) -> Estimate:
    """Estimate which states can stay safe for ever, under the best input and the worst disturbance.

    Crossing one of `kept_edges` is a failure, and leaving the domain through any other edge is safe. They default to
    a certificate's own, and to all of a model's. Time and memory grow in proportion to `effort`.
    """
    if not isinstance(subject, Model | Certificate):
        raise InputError(
            f"estimate_largest_set takes a Model or a Certificate, not {type(subject).__name__}. "
            "Read a file with load_model or resolve."
        )
    if isinstance(effort, bool) or not isinstance(effort, Real) or not _LEAST_EFFORT <= effort <= _MOST_EFFORT:
        raise InputError(f"effort must be a number from {_LEAST_EFFORT} to {_MOST_EFFORT}, not {quote(effort)}.")
    model = subject if isinstance(subject, Model) else subject.model
    if kept_edges is None:
        left_open = open_edges(subject) if isinstance(subject, Certificate) else []
        kept_edges = [edge for edge in lift(model).walls if edge not in left_open]
    return estimate(model, _named_edges(model, kept_edges), float(effort))


def estimate(model: Model, kept_edges: tuple[str, ...], effort: float, deadline: float = math.inf) -> Estimate:
    """Raises `TimeoutError` if `time.monotonic()` passes the deadline."""
    with np.errstate(all="ignore"):
        parts = parts_of(model, kept_edges)
        if not model.equalities and all(len(part.indices) <= _MOST_GRID_STATES for part in parts):
            games = [Game(part) for part in parts]
            sizes = [cells_for(game, effort / len(games)) for game in games]
            if all(cells >= _LEAST_CELLS for cells in sizes):
                solutions = [GridSolution(game, cells, deadline) for game, cells in zip(games, sizes, strict=True)]
                return _from_grids(model, kept_edges, solutions)
        return by_rollouts(Shooting(model, kept_edges, effort, deadline), kept_edges, effort, deadline)


def by_rollouts(shooting: Shooting, kept_edges: tuple[str, ...], effort: float, deadline: float = math.inf) -> Estimate:
    model = shooting.rollouts.system.model
    count = max(round(effort * _ROLLOUT_SAMPLES / math.sqrt(len(shooting.disturbances))), _LEAST_ROLLOUT_SAMPLES)
    samples = sample_states(model, _DRAWS_A_ROLLOUT * count, np.random.default_rng(1))
    is_safe = shooting.rollouts.margins(samples) >= 0
    states = samples[is_safe][:count]
    share = float(is_safe.mean() * shooting.can_stay_safe(states, deadline).sum() / max(len(states), 1))

    def values(states: Array) -> Array:
        return np.where(shooting.can_stay_safe(states), 1.0, -1.0)

    resolution = f"from {len(states):,} states over {shooting.rollouts.steps * shooting.rollouts.step:.3g} s"
    return Estimate(model, kept_edges, share, ROLLOUTS, resolution, True, values)


def _from_grids(model: Model, kept_edges: tuple[str, ...], solutions: list[GridSolution]) -> Estimate:
    def values(states: Array) -> Array:
        return np.min([np.ones(len(states)), *(solution.values(states) for solution in solutions)], axis=0)

    share = float(np.mean(values(coverage_samples(model)) >= 0))
    shapes = " and ".join(dict.fromkeys("x".join(map(str, solution.lattice.shape)) for solution in solutions))
    resolution = f"on {shapes or 'no'} nodes"
    return Estimate(model, kept_edges, share, GRID, resolution, all(s.is_settled for s in solutions), values)


def _named_edges(model: Model, names: Iterable[str]) -> tuple[str, ...]:
    """A state's name stands for both of its edges."""
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise InputError(f'kept_edges must be a list, such as ["v", "p high"], not {quote(names)}.')
    names, states = list(names), [x.name for x in model.states if x.is_bounded]
    known = [*states, *(f"{state} {side}" for state in states for side in ("low", "high"))]
    for name in names:
        if name not in known:
            raise InputError(
                f"kept_edges: {quote(name)} is no bounded state or edge.{suggestion(str(name), known)} "
                f"Choose from: {', '.join(known) or 'none, as the model has no edges'}."
            )
    return tuple(edge for edge in lift(model).walls if edge in names or state_of(edge) in names)
