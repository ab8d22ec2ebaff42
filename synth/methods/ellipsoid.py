"""A level set of a regulator's cost that is small enough to be a barrier's set, as far as samples show."""

import numpy as np

from synth.equilibrium import Regulator
from synth.representations.numeric import lift_states
from synth.rollouts import Rollouts
from synth.sos.algebra import Array

_ZOOMS = (1, 0.5, 0.25, 0.1, 0.03)  # few samples of a large domain fall near a small ellipsoid
_INSTANT = 1e-4  # the step of a difference quotient, in units of one over the typical speed
_INPUT_ROOM = 0.9
_LEVEL_SHARE = 0.7  # of the least cost at a sample that fails; a worse state lies between the samples
_LEAST_LEVEL = 1e-3  # of the level that the limits allow. Below it, the rise of the cost is put down to rounding.


def valid_level(regulator: Regulator, rollouts: Rollouts, states: Array) -> float | None:
    """Below this cost the states are safe, the inputs are admissible, and the cost falls without disturbances."""
    system = rollouts.system
    zooms = _ZOOMS[:1] if system.model.equalities else _ZOOMS  # the others would leave their surface
    states = np.concatenate([regulator.state + zoom * (states - regulator.state) for zoom in zooms])
    points = lift_states(system, states)
    costs, scaled = regulator.costs(points), regulator.inputs(points)
    is_out = (rollouts.margins(states) < 0) | (np.abs(scaled) > _INPUT_ROOM).any(axis=1)
    allowed = costs[is_out].min(initial=costs.max())
    ahead = states + _INSTANT / rollouts.speed * rollouts.rate(states, rollouts.admissible(scaled))
    is_rising = (regulator.costs(lift_states(system, ahead)) > costs) & (costs > _LEAST_LEVEL * allowed)
    level = _LEVEL_SHARE * float(costs[is_rising].min(initial=allowed))
    return level if level > 0 else None
