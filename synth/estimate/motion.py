"""A model's true motion, with the input brought within the limits that depend on the state."""

from collections.abc import Callable, Sequence

import numpy as np
import sympy

from synth.model.plant import Plant, VaryingRow
from synth.model.sampling import Array, state_function

# Of projections onto each limit in turn. One is exact for limits on single inputs, and the others converge quickly.
_PASSES = 8
_MET = 1e-9  # a correction this small, as a share of the inputs' ranges, ends them


def motion_function(plant: Plant, dynamics: Sequence[sympy.Expr], limits: Sequence[VaryingRow]) -> Callable[..., Array]:
    """A function of states, inputs and disturbances, as `state_function` gives."""
    rates = state_function(plant, dynamics)
    if not limits:
        return rates
    faces = [state_function(plant, [*limit.row, limit.bound]) for limit in limits]
    low, high = np.array([u.bounds for u in plant.inputs]).T

    def limited_rates(states: Array, inputs: Array, disturbances: Array) -> Array:
        here = [face(states) for face in faces]
        for _ in range(_PASSES):
            before = inputs
            for face in here:
                row, bound = face[..., :-1], face[..., -1:]
                excess = np.maximum((row * inputs).sum(axis=-1, keepdims=True) - bound, 0)
                direction = row * (high - low) ** 2  # nearest when each input is measured in its own range
                slope = (row * direction).sum(axis=-1, keepdims=True)
                inputs = np.clip(inputs - excess / np.where(slope > 0, slope, np.inf) * direction, low, high)
            if (np.abs(inputs - before) <= _MET * (high - low)).all():
                break
        return rates(states, inputs, disturbances)

    return limited_rates
