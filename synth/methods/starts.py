"""The starts of a joint search: the user's, ellipsoids, the values of simple policies, and guesses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import cycle, islice

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from synth.equilibrium import Equilibria, Regulator
from synth.errors import InputError
from synth.methods.climber import Summit
from synth.methods.ellipsoid import valid_level
from synth.methods.fitting import SAMPLES, Fitter
from synth.methods.guesses import GUESSES, anchor, drift_at, guess_values, tilt
from synth.methods.passing import Passing
from synth.methods.problem import Start, Warmth
from synth.methods.samples import Cloud
from synth.methods.shapes import EdgePlan, Shape
from synth.model.settings import Settings
from synth.representations import exact_form
from synth.representations.numeric import lift_states, state_function
from synth.rollouts import Policy, Rollouts
from synth.sos.algebra import Algebra, Array

_EXACT_FIT = 1e-6  # the residual, as a share of the values, of a start that is a polynomial of the degree
_MOST_GIVEN_DEGREE = 8
_TILT = 0.08  # of a guess's range
_PASSING_LOOK_AHEAD = 0.25  # in units of one over the typical speed

_RANKING_SAMPLES = 300
_REGULATORS = 2
_POLICIES = 3
_LEAST_PROMISE = 0.3  # a policy is worth a start if it keeps this share of what the best one keeps
_FLOOR = -1.0  # a run is followed down to this margin, in units of the margin's spread
_STEERED_ALLOWANCE = 0.5  # a barrier need not vanish on a steered edge, so only a run far past one counts against it


@dataclass(frozen=True)
class Promise:
    """The shares of the safe set that simulation keeps safe."""

    of_one_policy: float
    of_all_policies: float


class Starts:
    def __init__(
        self,
        algebra: Algebra,
        settings: Settings,
        plan: EdgePlan,
        clouds: Sequence[Cloud],
        speed: float,
        rng: np.random.Generator,
    ) -> None:
        """The safe set's cloud comes first, and then those of the operating regions."""
        self.system, self.settings, self.plan = algebra.system, settings, plan
        self.cloud, self.speed, self.rng = clouds[0], speed, rng
        self.exact, self.fitter = exact_form(self.system), Fitter(algebra, self.cloud, rng)
        self._favoured = np.mean([cloud.points.mean(axis=0) for cloud in clouds[1:] or clouds], axis=0)
        self.rollouts = Rollouts(self.system, plan.kept, speed)
        self._least_margins = cache(self._simulated_margins)

    def continued(self, summit: Summit, kind: str = "the best so far") -> Start:
        problem, unknowns = summit.problem, summit.unknowns
        barriers = [barrier.value(unknowns) for barrier in problem.barriers]
        start = Start(kind, barriers, summit.start.anchor, Warmth.VALID, problem.witness(unknowns))
        return self.fitter.scaled(start, [summit.start.depth] * len(barriers)) or start

    @cached_property
    def _given_values(self) -> Array:
        model = self.system.model
        values = state_function(model, [self.settings.start])(self.fitter.states)[:, 0]
        if not np.isfinite(values).all() or not values.any():
            raise InputError(f"{model.source}: [synthesis] start must be finite, and not zero, on the domain.")
        return values

    def given_degree(self) -> int | None:
        """The least even degree that holds the user's start exactly, if any does."""
        values, fitter = self._given_values, self.fitter
        for degree in range(2, _MOST_GIVEN_DEGREE + 1, 2):
            if fitter.algebra.size(degree) > SAMPLES / 2:
                break
            if np.abs(fitter.values(fitter.fit(values, degree)) - values).max() < _EXACT_FIT * np.ptp(values):
                return degree
        return None

    def given(self, shape: Shape, warmth: Warmth) -> Start:
        """The user's start. If its set seems to be empty, it can only serve as a guess."""
        barrier = self.fitter.fit(self._given_values, shape.barrier_degree)
        start = Start("your start", [barrier] * len(shape.groups), self._inside(barrier), warmth)
        scaled = self.fitter.scaled(start, [self.fitter.sure_size(barrier)] * len(shape.groups))
        return scaled or self._guess(start.kind, start.barriers)

    def _inside(self, barrier: Array) -> Array:
        """The point where the barrier is highest. Its set may be too small to hold a sample."""
        model, heights = self.system.model, self.fitter.values(barrier, self.cloud.points)
        if heights.max() > 0 or model.equalities:
            return self.cloud.points[heights.argmax()]
        low, high = np.array([x.bounds for x in model.states]).T

        def point_at(shares: Array) -> Array:
            return lift_states(self.system, low + (high - low) * shares)

        first = (self.cloud.states[heights.argmax()] - low) / (high - low)
        found = minimize(
            lambda at: -self.fitter.values(barrier, point_at(at)[None])[0], first, bounds=[(0, 1)] * len(low)
        )
        return point_at(found.x)

    @cached_property
    def regulators(self) -> list[Regulator]:
        states = self.cloud.states[:_RANKING_SAMPLES]
        safest_first = states[np.argsort(-self.rollouts.margins(states), kind="stable")]
        return list(islice(Equilibria(self.system, self.speed).regulators(safest_first), _REGULATORS))

    def ellipsoids(self) -> Iterator[Start]:
        """Level sets of the regulators' costs."""
        fitter = self.fitter
        for regulator in self.regulators:
            if level := valid_level(regulator, self.rollouts, fitter.states):
                barrier = fitter.fit(1 - regulator.costs(fitter.points) / level, 2)
                witness = [fitter.fit(part, 1) for part in regulator.inputs(fitter.points).T]
                start = Start("an ellipsoid", [barrier], regulator.center, Warmth.VALID, witness, is_urgent=True)
                yield fitter.scaled(start, [fitter.sure_size(barrier)]) or start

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
        steered = [least[edge] + _STEERED_ALLOWANCE for edge in self.plan.steered]
        margins = (np.min([*(least[name] for name in group), *steered], axis=0) for group in shape.groups)
        barriers = [self.fitter.fit_margins(values, shape.barrier_degree, _FLOOR) for values in margins]
        start = Start(policy.name, barriers, self._anchor, Warmth.NEARLY_VALID)
        scaled = self.fitter.scaled(start, [self.fitter.sampled_size(barrier) for barrier in barriers])
        return scaled or self._guess(policy.name, barriers)

    def _simulated_margins(self, policy: Policy) -> dict[str, Array]:
        least, _ = self.rollouts.runs(policy, self.fitter.states, _FLOOR)
        return dict(zip([*self.system.constraints, *self.plan.kept], least.T, strict=True))

    def to_pass(self, passing: Passing, shift: float, room: Start) -> Start:
        """The room's barriers, after two alternatives of one scale."""
        fitter, middle = self.fitter, self.cloud.points.mean(axis=0)
        ahead = fitter.points + _PASSING_LOOK_AHEAD / self.speed * drift_at(self.exact, fitter.points)
        sides = [fitter.fit(values, 2) for values in passing.margins(ahead, middle, shift)]
        size = max(map(fitter.sampled_size, sides))
        barriers = [*(side / size for side in sides), *room.barriers]
        lowest = np.min([fitter.values(barrier, self.cloud.points) for barrier in barriers], axis=0)
        anchor = self.cloud.points[lowest.argmax()]
        return Start(f"disks shifted by {shift:g}", barriers, anchor, Warmth.NEARLY_VALID, is_urgent=True)

    def guesses(self, shape: Shape, cautious_first: bool) -> Iterator[Start]:
        """Each kind of guess in turn, without end."""
        constraints = {**self.exact.constraints, **{edge: (wall,) for edge, wall in self.exact.walls.items()}}
        guarded, fitter = [[constraints[name] for name in group] for group in shape.groups], self.fitter
        for kind in cycle(sorted(GUESSES, key=lambda name: not (cautious_first and name == "caution"))):
            guesses = [guess_values(self.exact, group, kind, fitter.points, self.speed) for group in guarded]
            # One for all, or the barriers would pull apart.
            leaning = _TILT * tilt(self.exact, fitter.points, self._favoured, self.rng)
            barriers = [fitter.fit(guess + np.abs(guess).max() * leaning, shape.barrier_degree) for guess in guesses]
            yield self._guess(kind, [fitter.shaken(barrier) for barrier in barriers])

    @cached_property
    def _anchor(self) -> Array:
        exact = replace(self.exact, active=self.system.active)
        return self.cloud.points[anchor(exact, self.cloud.points, self.speed, self.settings.wants_closed)]

    def blank(self, kind: str, shape: Shape) -> Start:
        return Start(kind, [np.zeros(1)] * len(shape.groups), self._anchor)

    def _guess(self, kind: str, barriers: Sequence[Array]) -> Start:
        return Start(kind, [barrier / self.fitter.sampled_size(barrier) for barrier in barriers], self._anchor)
