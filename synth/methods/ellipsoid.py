"""A small start that is nearly valid: a level set of the LQR cost at a safe equilibrium."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_continuous_are
from scipy.optimize import least_squares

from synth.representations.numeric import state_function
from synth.representations.system import PolynomialSystem
from synth.sos.algebra import Array

# The ellipsoid spans this much of the room to the domain's edges, and asks for this much of the room to the inputs'
# limits. The search repairs a start that is a little too large sooner than it grows one that is too small.
_STATE_ROOM, _INPUT_ROOM = 0.9, 1.5
_PULL = 1e-3  # towards the state from which an equilibrium is sought
_LARGEST_RATE = 1e-4  # at an equilibrium, in scaled units
_TINY = 1e-12  # only keeps a divisor from zero


@dataclass(frozen=True)
class Ellipsoid:
    center: Array
    values: Array  # at the given states: one at the centre, and zero on the surface


def lqr_ellipsoid(system: PolynomialSystem, states: Array, near: Array, speed: float) -> Ellipsoid | None:
    """None if no safe equilibrium near the state `near` has a linearisation that can be stabilised."""
    model, count = system.model, len(system.model.states)
    used = set().union(*(system.coordinates[index].expression.free_symbols for index in system.active))
    moving = [index for index, x in enumerate(model.states) if x.symbol in used]
    low, high = np.array([x.bounds for x in (*model.states, *model.inputs)]).T
    is_angle = np.array([x.is_angle for x in (*model.states, *model.inputs)])
    middle, scale = (low + high) / 2, np.where(is_angle, 1.0, (high - low) / 2)
    rate, margins = state_function(model, model.dynamics), state_function(model, model.keep)
    first = (np.r_[near, middle[count:]] - middle) / scale

    def residuals(point: Array) -> Array:
        state, held = np.split(middle + scale * point, [count])
        return np.r_[(rate(state, held) / scale[:count])[moving] / speed, _PULL * (point - first)]

    reach = np.where(is_angle, np.inf, 1.0)
    found = least_squares(residuals, np.clip(first, -reach, reach), bounds=(-reach, reach))
    center, room = (middle + scale * found.x)[:count], reach - np.abs(found.x)
    if model.equalities or np.abs(found.fun[: len(moving)]).max() > _LARGEST_RATE or margins(center).min() <= 0:
        return None
    drift, gains = found.jac[: len(moving), moving], found.jac[: len(moving), count:]
    try:
        cost = solve_continuous_are(drift, gains, np.eye(len(moving)), np.eye(len(model.inputs)))
        spread = np.linalg.inv(cost)
    except np.linalg.LinAlgError:
        return None
    # In an angle's sine alone, the opposite heading would be a second centre.
    offsets, angles = ((states - center) / scale[:count])[:, moving], is_angle[moving]
    errors = np.where(angles, np.sin(offsets), offsets)
    angle_weights = np.where(angles, cost.diagonal(), 0.0)
    costs = np.einsum("ni,ij,nj->n", errors, cost, errors) + (1 - np.cos(offsets)) @ angle_weights / 2
    level = min(
        np.min((_STATE_ROOM * np.minimum(room[moving], 1)) ** 2 / spread.diagonal()),
        np.min((_INPUT_ROOM * room[count:]) ** 2 / ((gains.T @ cost @ gains).diagonal() + _TINY)),
        costs[(margins(states) < 0).any(axis=1)].min(initial=np.inf),
    )
    return Ellipsoid(center, 1 - costs / level) if level > 0 else None
