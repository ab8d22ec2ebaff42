"""Starting barriers for any model. A guess need not be valid: the search repairs it."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from synth.representations.numeric import evaluate, room
from synth.representations.pieces import mean_piece
from synth.representations.system import Polynomial, PolynomialSystem
from synth.sos.algebra import Array

# The value of a constraint at each sample after moving in a straight line for a time.
Ahead = Callable[[float], Array]

# Times are in units of one over the typical speed. They are empirical: a longer one weighs motion above position.
_INSTANT = 0.01  # the step of a difference quotient
_LOOK_AHEAD_INSTANTS, _CAUTION_INSTANTS = 50, 100
_APPROACH_TIMES = np.linspace(0, 2, 17)
# An anchor counts as at rest if this share of the inputs can cancel its drift.
_RESTING_INPUT = 0.25
# Unless the set is closed, the walls need not be shut out, so the room to them counts this many times.
_OPEN_WALL_WEIGHT = 3
_TILT_SIZES = (0.5, 1.5)  # unequal, so that no symmetry between coordinates is left
_OFF_CENTER = 0.05  # in scaled coordinates; more than the noise of a sample mean
_TINY = 1e-12  # only keeps a divisor from zero


def _look_ahead(ahead: Ahead) -> Array:
    """`h + t L_f h`, the usual barrier for a constraint of relative degree two: trust states that are moving away."""
    return ahead(0) + _LOOK_AHEAD_INSTANTS * (ahead(_INSTANT) - ahead(0))


def _closest_approach(ahead: Ahead) -> Array:
    """The least value along the line: trust states that are going to miss."""
    return np.min([ahead(time) for time in _APPROACH_TIMES], axis=0)


def _caution(ahead: Ahead) -> Array:
    """The constraint less the size of its rate: trust slow states only."""
    return ahead(0) - _CAUTION_INSTANTS * np.abs(ahead(_INSTANT) - ahead(0))


GUESSES = {"a look-ahead": _look_ahead, "caution": _caution, "the closest approach": _closest_approach}


def drift_at(exact: PolynomialSystem, points: Array) -> Array:
    return np.column_stack([evaluate(component, points) for component in mean_piece(exact.pieces).drift])


def guess_values(
    exact: PolynomialSystem, constraints: Sequence[Sequence[Polynomial]], kind: str, points: Array, speed: float
) -> Array:
    """A guess at the points, for a barrier that guards these constraints. Times are in units of `1 / speed`."""
    velocity = drift_at(exact, points) / speed

    def ahead(constraint: Sequence[Polynomial], time: float) -> Array:
        return room(constraint, points + time * velocity)

    guesses = [GUESSES[kind](partial(ahead, constraint)) for constraint in constraints]
    return np.min([guess / (guess.std() + np.abs(guess.mean()) + _TINY) for guess in guesses], axis=0)


def anchor(exact: PolynomialSystem, points: Array, speed: float, closed: bool) -> int:
    """The index of the point most likely to belong in the certified set: far from danger, and nearly at rest."""
    motion = np.zeros(len(points))
    drifts = mean_piece(exact.pieces).drift
    for index in exact.active:
        authority = sum(np.abs(evaluate(gain, points)) for gain in exact.pieces[0].gains[index])
        motion += np.maximum(np.abs(evaluate(drifts[index], points)) - _RESTING_INPUT * authority, 0) ** 2
    rooms = [room(clause, points) for clause in exact.constraints.values()]
    depth = np.min([values / values.max() for values in rooms], axis=0)
    inside = np.min([evaluate(wall, points) for wall in exact.walls.values()] or [depth], axis=0)
    if not closed:
        inside = _OPEN_WALL_WEIGHT * inside
    return int(np.argmax(np.minimum(depth, inside) - np.sqrt(motion) / speed))


def tilt(exact: PolynomialSystem, points: Array, favoured: Array, rng: np.random.Generator) -> Array:
    """A slope along each coordinate that an input drives: towards the `favoured` point, or else of random sign.

    Where a barrier is flat in all of them at a resting state, `L_g B` is zero and no input helps. A symmetric guess
    has such states on its boundary, and they are as hard to remove as a knot. A search keeps the side that it is given.
    """
    driven = [index for index in exact.active if any(exact.pieces[0].gains[index])]
    offsets = (favoured - points.mean(axis=0))[driven]
    signs = np.where(np.abs(offsets) > _OFF_CENTER, np.sign(offsets), rng.choice([-1, 1], len(driven)))
    return points[:, driven] @ (signs * rng.uniform(*_TILT_SIZES, len(driven)))
