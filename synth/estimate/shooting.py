"""Which states can stay safe, by trying plans: a simple backup policy, at once or after a random manoeuvre.

A plan that is not tried is missed, so this estimates from below. Only disturbances that stay at a corner for long are
tried, though, and a run counts as safe once it has lasted to the horizon.
"""

import math
import time
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from synth.corners import disturbance_corners
from synth.equilibrium import Equilibria, Regulator
from synth.estimate.motion import motion_function
from synth.model import Model
from synth.model.sampling import Array, sample_states
from synth.representations import lift
from synth.representations.active_coordinates import widen
from synth.representations.numeric import lift_states, typical_speed
from synth.representations.system import PolynomialSystem
from synth.rollouts import Policy, Rollouts

_SAMPLES = 1000  # they set the time scale, and the first safe ones are where equilibria are sought
_EQUILIBRIA = 4  # to seek; each costs a least-squares solve
_WORK = 8_000_000  # steps of single states, for the manoeuvres: a few seconds
_CALL_WORK = 400  # NumPy takes as long to start on a batch as to step this many states
_BATCH = 4000  # manoeuvres at a time
_SEGMENTS, _LONGEST_SEGMENT = 2, 1.0  # of constant input; in units of the time to cross half a range
_OVERDRIVE = 2.0  # random inputs are drawn from a box this much too wide and clipped, so that half are extreme
_FRUITLESS_ROUNDS = 8

Mask = NDArray[np.bool_]


class _TrueRollouts(Rollouts):
    """A search simulates what its proof is about. An estimate is about the machine."""

    def __init__(self, system: PolynomialSystem, kept_edges: Collection[str], speed: float) -> None:
        super().__init__(system, kept_edges, speed)
        self.rate = motion_function(system.model, system.model.true_dynamics, system.model.varying_rows)


class Shooting:
    def __init__(
        self, model: Model, kept_edges: Collection[str], effort: float = 1.0, deadline: float = math.inf
    ) -> None:
        exact = lift(model)
        system = widen(exact, [exact.walls[edge] for edge in kept_edges])
        states = sample_states(model, _SAMPLES, np.random.default_rng(0))
        speed = typical_speed(system, lift_states(system, states))
        self.rollouts, self.disturbances = _TrueRollouts(system, kept_edges, speed), disturbance_corners(model)
        safest_first = states[np.argsort(-self.rollouts.margins(states), kind="stable")]
        equilibria = Equilibria(system, speed)
        regulators: list[Regulator] = []
        patience = (time.monotonic() + deadline) / 2  # the rest of the time is for the rollouts
        for state in safest_first[:_EQUILIBRIA]:
            if time.monotonic() < patience:
                regulators += equilibria.regulators(state[None])
        self.equilibria = np.reshape([regulator.state for regulator in regulators], (-1, len(model.states)))
        self.policies = list(self.rollouts.policies(regulators))
        self._allowance, self._work = effort * _WORK, 0

    def can_stay_safe(self, states: Array, deadline: float = math.inf) -> Mask:
        """Raises `TimeoutError` if `time.monotonic()` passes the deadline before any state is found to."""
        is_saved, is_hopeful = np.zeros(len(states), dtype=bool), self.rollouts.margins(states) >= 0
        useful: list[Policy] = []
        for policy in self.policies:
            if time.monotonic() > deadline:
                if not useful:
                    raise TimeoutError
                break
            left = np.flatnonzero(is_hopeful & ~is_saved)
            is_saved[left] = self.rollouts.values(policy, states[left]) >= 0
            useful += [policy] if is_saved[left].any() else []
        backups, rng = useful or self.policies, np.random.default_rng(0)
        self._work = rounds = fruitless = 0
        while self._work < self._allowance and fruitless < _FRUITLESS_ROUNDS and time.monotonic() < deadline:
            left = np.flatnonzero(is_hopeful & ~is_saved)
            if not len(left):
                break
            tried = np.resize(rng.permutation(left), max(_BATCH // len(self.disturbances) ** 2, 1))
            saved = tried[self._survives_manoeuvre(states[tried], backups[rounds % len(backups)], rng)]
            is_saved[saved] = True
            rounds, fruitless = rounds + 1, 0 if len(saved) else fruitless + 1
        return is_saved

    def _survives_manoeuvre(self, states: Array, backup: Policy, rng: np.random.Generator) -> Mask:
        """The disturbance takes each corner during the manoeuvre, and then each corner again."""
        rollouts, count = self.rollouts, len(states)
        moving = np.repeat(states[:, None], len(self.disturbances), axis=1)
        is_intact, is_inside = np.ones(count, dtype=bool), np.ones(moving.shape[:2], dtype=bool)
        longest = min(math.ceil(_LONGEST_SEGMENT / (rollouts.speed * rollouts.step)), rollouts.steps // _SEGMENTS)
        for _ in range(_SEGMENTS):
            held = rollouts.admissible(rng.uniform(-_OVERDRIVE, _OVERDRIVE, (count, len(rollouts.system.inputs))))
            lengths = rng.integers(longest + 1, size=count)
            for step in range(longest):
                going = np.flatnonzero(is_intact & (lengths > step))
                self._work += len(going) * len(self.disturbances) + _CALL_WORK
                ahead = rollouts.advance(moving[going], held[going, None], self.disturbances)
                ahead = moving[going] = np.where(is_inside[going, :, None], ahead, moving[going])
                is_intact[going] = (rollouts.margins(ahead) >= 0).all(axis=1)
                is_inside[going] = ((ahead >= rollouts.low) & (ahead <= rollouts.high)).all(axis=2)

        def counted(states: Array) -> Array:
            self._work += len(states) + _CALL_WORK
            return backup.inputs(states)

        ends = moving[is_intact]
        values = rollouts.values(Policy(backup.name, counted), ends.reshape(-1, states.shape[1]))
        is_intact[is_intact] = (values.reshape(ends.shape[:2]) >= 0).all(axis=1)
        return is_intact
