"""The sampled states that steer a search. They shape the objective and never enter a proof."""

from dataclasses import dataclass

import numpy as np

from synth.errors import InputError
from synth.model import Model
from synth.model.settings import Focus
from synth.representations.numeric import lift_states, sample_states, state_function
from synth.representations.system import PolynomialSystem
from synth.sos.algebra import Array

# Rejection sampling stops after this many batches, and fewer safe states than this cannot steer a search.
_MAX_BATCHES, _LEAST_STATES = 200, 50


@dataclass(frozen=True)
class Cloud:
    """Safe states as scaled coordinates, with their weight in the objective."""

    states: Array
    points: Array
    weight: float
    share: float  # of the drawn states that were kept


def safe_cloud(system: PolynomialSystem, count: int, rng: np.random.Generator, focus: Focus | None = None) -> Cloud:
    model = system.model
    constraints = state_function(model, [*model.keep, *(focus.inequalities if focus else ())])
    ranges = focus.ranges if focus else {}
    kept: list[Array] = []
    while sum(map(len, kept)) < count and len(kept) < _MAX_BATCHES:
        states = sample_states(model, count, rng)
        for index, (low, high) in ranges.items():
            states[:, index] = rng.uniform(low, high, count)
        kept.append(states[(constraints(states) >= 0).all(axis=1)])
    states = np.concatenate(kept)
    if len(states) < min(count, _LEAST_STATES):
        raise InputError(_too_small(model, focus))
    share = len(states) / (len(kept) * count)
    return Cloud(states[:count], lift_states(system, states[:count]), focus.weight if focus else 1.0, share)


def _too_small(model: Model, focus: Focus | None) -> str:
    if focus:
        return f"{model.source}: [synthesis.focus] holds almost no safe state. Widen it, or narrow its `states` ranges."
    return f"{model.source}: almost no state of the domain is safe. Narrow the ranges in [states] around the safe set."
