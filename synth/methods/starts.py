"""The starts of a joint search: the user's, ellipsoids, the values of simple policies, and guesses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, islice

import numpy as np
from numpy.typing import NDArray

from synth.equilibrium import Equilibria, Regulator
from synth.errors import InputError
from synth.methods.ellipsoid import valid_level
from synth.methods.guesses import GUESSES, anchor, guess_values, tilt
from synth.methods.problem import Start, Warmth
from synth.methods.samples import Cloud
from synth.methods.shapes import EdgePlan, Shape, periodic_basis
from synth.model.settings import Settings
from synth.representations import exact_form
from synth.representations.numeric import lift_states, sample_states, state_function
from synth.rollouts import Policy, Rollouts
from synth.sos.algebra import Algebra, Array

_SAMPLES = 3000  # for a least-squares fit: many times a barrier's coefficients
_RIDGE = 1e-9  # for a basis that is nearly dependent on the samples
_EXACT_FIT = 1e-6  # the residual, as a share of the values, of a start that is a polynomial of the degree
_MOST_GIVEN_DEGREE = 8
_TILT = 0.08  # of a guess's range
_NOISE = 0.01  # a share of a guess's size, so that no two starts are the same
_SIZE = 0.8  # a barrier must lie within its bounds, between the samples too
_LEAST_HEIGHT = 0.1  # of a barrier that is nearly valid: far above the margins
_TINY = 1e-12  # only keeps a divisor from zero

_RANKING_SAMPLES = 300
_REGULATORS = 2
_POLICIES = 3
_LEAST_PROMISE = 0.3  # a policy is worth a start if it keeps this share of what the best one keeps
# Margins are in units of their spread. A run is followed down to the floor, and a fit weighs values within the width.
_FLOOR, _WIDTH = -1.0, 0.3
_FLOOR_WEIGHT, _REFITS = 1e-2, 4  # below the floor any value will do, so those samples follow the fit
_STEERED_ALLOWANCE = 0.5  # a barrier need not vanish on a steered edge, so only a run far past one counts against it


@dataclass(frozen=True)
class Promise:
    """The shares of the safe set that simulation keeps safe."""

    of_one_policy: float
    of_all_policies: float


class Starts:
    def __init__(
        self, algebra: Algebra, settings: Settings, plan: EdgePlan, cloud: Cloud, speed: float, rng: np.random.Generator
    ) -> None:
        self.algebra, self.settings, self.plan, self.cloud, self.speed, self.rng = (
            algebra, settings, plan, cloud, speed, rng
        )  # fmt: skip
        self.system, self.exact = algebra.system, exact_form(algebra.system)
        self.states = sample_states(self.system.model, _SAMPLES, rng)
        self.points = lift_states(self.system, self.states)
        self.rollouts = Rollouts(self.system, plan.kept, speed)

    def _fit(self, values: Array, degree: int, weights: Array | None = None) -> Array:
        basis = periodic_basis(self.algebra, degree)
        columns = self.algebra.values(self.points, degree) @ basis
        weighted = columns.T * (1 / len(values) if weights is None else weights / weights.sum())
        return basis @ np.linalg.solve(weighted @ columns + _RIDGE * np.eye(len(weighted)), weighted @ values)

    def _values(self, coefficients: Array, points: Array) -> Array:
        return self.algebra.values(points, self.algebra.degree_of(len(coefficients))) @ coefficients

    def scaled(self, start: Start, sizes: Sequence[float]) -> Start:
        """The barriers, which lie within these sizes, brought to one that suits a search.

        They are anchored where they are highest: at a sample, or at the anchor that they have.
        """
        points = np.vstack([start.anchor, self.cloud.points])
        heights = np.array([self._values(barrier, points) for barrier in start.barriers])
        peaks = np.maximum(heights.max(axis=1), _TINY)
        factors = np.maximum(1 / np.array(sizes), _LEAST_HEIGHT / peaks)
        return replace(
            start,
            barriers=[barrier * factor for barrier, factor in zip(start.barriers, factors, strict=True)],
            anchor=points[(heights / peaks[:, None]).min(axis=0).argmax()],
            depth=float((factors * sizes).max()),
        )

    def _unbounded(self, start: Start) -> Start:
        """A start that must not move to meet its bounds takes a sure size. Samples miss the domain's corners."""
        return self.scaled(start, [float(np.abs(barrier).sum()) / _SIZE for barrier in start.barriers])

    def _sampled_size(self, barrier: Array) -> float:
        return float(np.abs(self._values(barrier, self.points)).max()) / _SIZE + _TINY

    @cached_property
    def _given_values(self) -> Array:
        model = self.system.model
        values = state_function(model, [self.settings.start])(self.states)[:, 0]
        if not np.isfinite(values).all() or not values.any():
            raise InputError(f"{model.source}: [synthesis] start must be finite, and not zero, on the domain.")
        return values

    def given_degree(self) -> int | None:
        """The least even degree that holds the user's start exactly, if any does."""
        values = self._given_values
        for degree in range(2, _MOST_GIVEN_DEGREE + 1, 2):
            if self.algebra.size(degree) > _SAMPLES / 2:
                break
            if np.abs(self._values(self._fit(values, degree), self.points) - values).max() < _EXACT_FIT * np.ptp(
                values
            ):
                return degree
        return None

    def given(self, shape: Shape, warmth: Warmth) -> Start:
        """The user's start. Where its set holds no sample, it can only serve as a guess."""
        barriers = [self._fit(self._given_values, shape.barrier_degree)] * len(shape.groups)
        if self._values(barriers[0], self.cloud.points).max() <= 0:
            return self._guess("your start", barriers)
        return self._unbounded(Start("your start", barriers, self._anchor, warmth))

    @cached_property
    def regulators(self) -> list[Regulator]:
        states = self.cloud.states[:_RANKING_SAMPLES]
        safest_first = states[np.argsort(-self.rollouts.margins(states), kind="stable")]
        return list(islice(Equilibria(self.system, self.speed).regulators(safest_first), _REGULATORS))

    def ellipsoids(self) -> Iterator[Start]:
        """Level sets of the regulators' costs."""
        for regulator in self.regulators:
            if level := valid_level(regulator, self.rollouts, self.states):
                barrier = self._fit(1 - regulator.costs(self.points) / level, 2)
                witness = [self._fit(part, 1) for part in regulator.inputs(self.points).T]
                yield self._unbounded(Start("an ellipsoid", [barrier], regulator.center, Warmth.VALID, witness))

    @cached_property
    def _kept_safe(self) -> dict[Policy, NDArray[np.bool_]]:
        """For each policy, which of a few samples it keeps safe. The best come first."""
        states = self.cloud.states[:_RANKING_SAMPLES]
        kept = {policy: self.rollouts.values(policy, states) >= 0 for policy in self.rollouts.policies(self.regulators)}
        return dict(sorted(kept.items(), key=lambda item: -item[1].mean()))

    @property
    def promise(self) -> Promise:
        kept = np.array(list(self._kept_safe.values()))
        return Promise(float(kept[0].mean()), float(kept.any(axis=0).mean()))

    @cached_property
    def policies(self) -> list[Policy]:
        least = _LEAST_PROMISE * self.promise.of_one_policy
        return [policy for policy, kept in self._kept_safe.items() if kept.mean() > least][:_POLICIES]

    def of_policy(self, policy: Policy, shape: Shape) -> Start:
        """Each barrier is fitted to the least margin that its constraints will ever have under the policy.

        That is a barrier itself, and one input serves all of them.
        """
        least = self._least_margins(policy)
        barriers = []
        for group in shape.groups:
            steered = (least[edge] + _STEERED_ALLOWANCE for edge in self.plan.steered)
            values = np.maximum(np.min([*(least[name] for name in group), *steered], axis=0), _FLOOR)
            weights = 1 / (_WIDTH**2 + values**2)
            barrier = self._fit(values, shape.barrier_degree, weights)
            for _ in range(_REFITS):
                fitted = self._values(barrier, self.points)
                is_free = (values <= _FLOOR) & (fitted < _FLOOR)
                targets = np.where(is_free, fitted, values)
                barrier = self._fit(targets, shape.barrier_degree, np.where(is_free, _FLOOR_WEIGHT, weights))
            barriers.append(barrier)
        if np.min([self._values(barrier, self.cloud.points) for barrier in barriers], axis=0).max() <= 0:
            return self._guess(policy.name, barriers)
        start = Start(policy.name, barriers, self._anchor, Warmth.NEARLY_VALID)
        return self.scaled(start, [self._sampled_size(barrier) for barrier in barriers])

    @cached_property
    def _margins(self) -> dict[Policy, dict[str, Array]]:
        return {}

    def _least_margins(self, policy: Policy) -> dict[str, Array]:
        if policy not in self._margins:
            least, _ = self.rollouts.runs(policy, self.states, _FLOOR)
            self._margins[policy] = dict(zip([*self.system.constraints, *self.plan.kept], least.T, strict=True))
        return self._margins[policy]

    def guesses(self, shape: Shape, cautious_first: bool) -> Iterator[Start]:
        """Each kind of guess in turn, without end."""
        constraints = {**self.exact.constraints, **{edge: (wall,) for edge, wall in self.exact.walls.items()}}
        guarded = [[constraints[name] for name in group] for group in shape.groups]
        for kind in cycle(sorted(GUESSES, key=lambda name: not (cautious_first and name == "caution"))):
            guesses = [guess_values(self.exact, group, kind, self.points, self.speed) for group in guarded]
            leaning = _TILT * tilt(self.exact, self.points, self.rng)  # shared, or the barriers would pull apart
            barriers = [self._fit(guess + np.abs(guess).max() * leaning, shape.barrier_degree) for guess in guesses]
            yield self._guess(kind, [self.shaken(barrier) for barrier in barriers])

    def shaken(self, barrier: Array) -> Array:
        degree = self.algebra.degree_of(len(barrier))
        basis = periodic_basis(self.algebra, degree)
        noise = basis @ self.rng.normal(size=basis.shape[1])
        size = np.abs(self._values(barrier, self.points)).max()
        return barrier + _NOISE * size * noise / np.sqrt(np.mean(self._values(noise, self.points) ** 2))

    @cached_property
    def _anchor(self) -> Array:
        exact = replace(self.exact, active=self.system.active)
        return self.cloud.points[anchor(exact, self.cloud.points, self.speed, self.settings.wants_closed)]

    def _guess(self, kind: str, barriers: Sequence[Array]) -> Start:
        return Start(kind, [barrier / self._sampled_size(barrier) for barrier in barriers], self._anchor)
