"""Simple feedback policies, and how safe each keeps a batch of states. No proof rests on anything here."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from synth.corners import disturbance_corners, input_corners
from synth.equilibrium import Regulator
from synth.model.sampling import Array
from synth.proof.edges import place_of
from synth.representations.numeric import lift_states, sample_states, state_function
from synth.representations.system import PolynomialSystem

# Times are in units of one over the typical speed: about the time that a state takes to cross half its range.
_STEP, _HORIZON = 0.05, 10.0
_MOST_SAMPLES_A_STEP = 4  # the sample time suits the fastest motion, which a longer step could not follow
_MOST_STEPS = 400
_SCALE_SAMPLES = 1000
_MOST_MIXED_INPUTS = 2  # of more inputs, only one moves at a time, or all alike
_SETPOINT_SHARE = 0.9  # of the way from rest to a limit
_SETTLING = 0.5  # the share of the way to a setpoint that one step covers


@dataclass(frozen=True)
class Policy:
    name: str
    inputs: Callable[[Array], Array]  # admissible, in the user's units, for states one a row


class Rollouts:
    """Crossing a kept edge is a failure. Crossing any other ends the run, safely."""

    def __init__(self, system: PolynomialSystem, kept_edges: Collection[str], speed: float) -> None:
        self.system, self.speed, model = system, speed, system.model
        self.rate = state_function(model, model.dynamics)
        self.step = min(_STEP / speed, _MOST_SAMPLES_A_STEP * float(model.sample_time))
        self.steps = min(round(_HORIZON / speed / self.step), _MOST_STEPS)
        self.low, self.high = np.array([x.bounds if x.is_bounded else (-np.inf, np.inf) for x in model.states]).T
        edges = [(model.states[index], side) for index, side in (place_of(model, edge) for edge in kept_edges)]
        self._margins = state_function(
            model, [*model.keep, *(x.high - x.symbol if side else x.symbol - x.low for x, side in edges)]
        )
        typical = self._margins(sample_states(model, _SCALE_SAMPLES, np.random.default_rng(0)))
        self._sizes = typical.std(axis=0) + np.finfo(float).tiny
        self._middle, self._scale = np.array([(u.center, u.scale) for u in system.inputs], dtype=float).T
        self._corners = input_corners(system)

    def margins(self, states: Array) -> Array:
        """The least margin of the constraints and kept edges, each in units of its spread over the domain."""
        return np.min(self.each_margin(states), axis=-1, initial=np.inf)

    def each_margin(self, states: Array) -> Array:
        return self._margins(states) / self._sizes

    def advance(self, states: Array, inputs: Array, disturbances: Array) -> Array:
        """One step of the midpoint rule, with the input held."""
        halfway = states + self.step / 2 * self.rate(states, inputs, disturbances)
        return states + self.step * self.rate(halfway, inputs, disturbances)

    def values(self, policy: Policy, states: Array) -> Array:
        """The least margin along the run from each state. Only its sign is exact where it is negative."""
        return np.min(self.runs(policy, states)[0], axis=-1, initial=np.inf)

    def runs(self, policy: Policy, states: Array, floor: float = 0.0) -> tuple[Array, Array]:
        """Each margin's least value along the runs from each state, one for each constant disturbance; and their ends.

        A run ends once a margin is below `floor`, or it has left the domain with none below zero.
        """
        corners = disturbance_corners(self.system.model)
        ends, disturbances = np.tile(states, (len(corners), 1)), np.repeat(corners, len(states), axis=0)
        least, running = self.each_margin(ends), np.arange(len(ends))
        with np.errstate(all="ignore"):
            for _ in range(self.steps):
                moving, lowest = ends[running], least[running].min(axis=1, initial=np.inf)
                is_inside = ((moving >= self.low) & (moving <= self.high)).all(axis=1)
                goes_on = (lowest >= floor) & (is_inside | (lowest < 0))
                moving, running = moving[goes_on], running[goes_on]
                if not len(running):
                    break
                ends[running] = moving = self.advance(moving, policy.inputs(moving), disturbances[running])
                margins = np.nan_to_num(self.each_margin(moving), nan=floor - 1)
                least[running] = np.minimum(least[running], margins)
        runs = len(corners), len(states)
        return least.reshape(*runs, len(self._sizes)).min(axis=0), ends.reshape(*runs, states.shape[-1])

    def policies(self, regulators: Iterable[Regulator] = ()) -> Iterator[Policy]:
        """Saturated regulators, and each choice of low, rest or high for the inputs or the states that they drive."""
        for regulator in regulators:
            yield Policy("a regulator", self._regulated(regulator))
        count = len(self._scale)
        for levels in product((0, -1, 1), repeat=count):
            if count > _MOST_MIXED_INPUTS and np.count_nonzero(levels) > 1 and len(set(levels)) > 1:
                continue
            yield Policy(f"the setpoints {''.join('0+-'[level] for level in levels)}", self._setpoint(np.array(levels)))

    def admissible(self, scaled: Array) -> Array:
        """Scaled inputs in the user's units, clipped to their box and then drawn inside the other limits."""
        scaled = np.clip(scaled, -1, 1)
        middle = (self._corners.mean(axis=0) - self._middle) / self._scale
        for limit in self.system.input_limits[2 * len(middle) :]:
            row = np.array(limit.row, dtype=float)
            excess = np.maximum((scaled - middle) @ row / (float(limit.bound) - middle @ row), 1)
            scaled = middle + (scaled - middle) / excess[..., None]
        return self._middle + self._scale * scaled

    def _regulated(self, regulator: Regulator) -> Callable[[Array], Array]:
        return lambda states: self.admissible(regulator.inputs(lift_states(self.system, states)))

    def _setpoint(self, levels: Array) -> Callable[[Array], Array]:
        """An input that alone drives a limited state brings it to the level within a few steps. Any other holds it."""
        model = self.system.model
        resting = np.clip(-self._middle / self._scale, -1, 1)
        offsets, gains = np.where(levels == 0, resting, levels), np.zeros((len(model.states), len(levels)))
        for place, u in enumerate(model.inputs):
            driven = [index for index, rate in enumerate(model.dynamics) if rate.has(u.symbol)]
            if len(driven) != 1:
                continue
            x, gain = model.states[driven[0]], model.dynamics[driven[0]].diff(u.symbol)
            if x.is_bounded and gain.is_number and any(f.has(x.symbol) for f in model.dynamics):
                rest = np.clip(0, *x.bounds)
                target = rest + _SETPOINT_SHARE * ((rest, *x.bounds[::-1])[levels[place]] - rest)
                gains[driven[0], place] = -_SETTLING / (self.step * float(gain) * self._scale[place])
                offsets[place] = resting[place] - gains[driven[0], place] * target
        return lambda states: self.admissible(offsets + states @ gains)
