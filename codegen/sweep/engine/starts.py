"""Where each run begins. Random starts are drawn in blocks of fixed size, so that no batching can change them."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from codegen.sweep.engine.library import Library
from codegen.sweep.engine.records import Array
from codegen.sweep.inputs.plan import Plan
from synth.errors import InputError
from synth.model import Model
from synth.model.sampling import sample_states, state_function

BLOCK = 1024
_MOST_SAMPLES = 2**23  # for one block
_BISECTIONS = 44
_NEWTON_STEPS = 5


def _projection(model: Model) -> Callable[[Array], Array]:
    """A function that moves states onto the model's equalities."""
    if not model.equalities:
        return lambda states: states
    widths = np.array([high - low for low, high in (x.bounds for x in model.states)])
    residuals = state_function(model, model.equalities)
    slopes = state_function(model, [h.diff(x.symbol) for h in model.equalities for x in model.states])

    def project(states: Array) -> Array:
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                for index in range(len(model.equalities)):
                    normal = slopes(states).reshape(len(states), -1, len(widths))[:, index] * widths
                    states = states - widths * normal * (residuals(states)[:, index] / (normal**2).sum(axis=1))[:, None]
            errors = np.abs(residuals(states)[..., None]) / np.abs(slopes(states)).max(axis=1)[:, None, None]
            return np.where((errors < 1e-12 * widths.max()).all(axis=1), states, np.nan)

    return project


class StartSampler:
    def __init__(self, model: Model, library: Library, plan: Plan) -> None:
        self.model, self.library, self.plan = model, library, plan
        self.low, self.high = np.array([x.bounds if x.is_bounded else (-np.inf, np.inf) for x in model.states]).T
        self._project = _projection(model)
        self._block = lru_cache(maxsize=4)(self._from_scenario if plan.starts == "scenario" else self._certified)

    def of(self, first: int, count: int) -> Array:
        """Robots are counted, with those of one run together."""
        if self.plan.world and self.plan.starts != "scenario":  # the C draws them with their worlds
            return np.zeros((count, len(self.model.states)))
        blocks = range(first // BLOCK, (first + count - 1) // BLOCK + 1)
        return np.concatenate([self._block(number) for number in blocks])[first % BLOCK :][:count]

    def _generator(self, block: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.plan.seed, spawn_key=(block,)))

    def _from_scenario(self, block: int) -> Array:
        """The first range is spread evenly over the runs, and over each run's robots. The others are random."""
        ranges = self.library.scenario.start.ranges if self.library.scenario.start else ()
        total = self.plan.runs * self.plan.fleet
        runs, robots = np.divmod(np.arange(block * BLOCK, min((block + 1) * BLOCK, total)), self.plan.fleet)
        shares = self._generator(block).random((len(runs), len(ranges)))
        shares[:, :1] = (robots * self.plan.runs + runs)[:, None] / total
        low, high = np.array([r.bounds for r in ranges]).reshape(-1, 2).T
        states = self.library.scenario_starts(low + shares * (high - low))
        if len(bad := np.argwhere(~np.isfinite(states))):
            raise InputError(
                f"{self.model.source}: [scenario.start] {self.model.states[bad[0, 1]].name} is not a finite number "
                f"in run {runs[bad[0, 0]]}. Check its roots and divisions over the whole of each range."
            )
        return states

    def _is_certified(self, states: Array) -> np.ndarray:
        inside = ((states >= self.low) & (states <= self.high)).all(axis=1)
        return inside & (self.library.barrier(states) >= self.library.surely_certified)

    def _certified(self, block: int) -> Array:
        """Uniform on the certified set, with none, half or all of them then moved to its boundary."""
        rng, inner, outer = self._generator(block), [], []
        found = drawn = 0
        while found < BLOCK and drawn < _MOST_SAMPLES:
            states = sample_states(self.model, min(max(2 * BLOCK, drawn), 2**16), rng)
            good = self._is_certified(states)
            inner.append(states[good])
            outer.append(states[~good][:BLOCK])
            found, drawn = found + len(inner[-1]), drawn + len(states)
        if found < BLOCK:
            raise InputError(
                f"only {found} of {drawn:,} random states are certified, which is too few to start from. "
                "Give the starts in a CSV file or a [scenario.start] table."
            )
        starts, beyond = np.concatenate(inner)[:BLOCK], np.concatenate(outer)
        if self.plan.starts != "random" and len(beyond):
            moved = starts[:: 1 if self.plan.starts == "boundary" else 2]
            moved[:] = self._bisect(moved, beyond[rng.integers(len(beyond), size=len(moved))])
        return starts

    def _bisect(self, inner: Array, outer: Array) -> Array:
        for _ in range(_BISECTIONS):
            middle = (inner + outer) / 2
            moved = self._project(middle)
            good = self._is_certified(moved)[:, None]
            nearer = np.where(np.isnan(moved), middle, moved)  # a projection may fail
            inner, outer = np.where(good, moved, inner), np.where(good, outer, nearer)
        return inner
