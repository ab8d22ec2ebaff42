"""A part of a model as a game on the unit box: the input plays to stay safe, and the disturbance answers it."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from itertools import product

import numpy as np
import sympy

from synth.corners import disturbance_corners, input_corners
from synth.estimate.motion import motion_function
from synth.estimate.parts import Part
from synth.model.plant import Plant
from synth.model.sampling import Array, state_function
from synth.representations import lift

_SAMPLES = 2000  # they classify the walls and scale the margins
_NEAR_SHARE = 0.05  # the samples nearest to a constraint's boundary, which stand for it
_NUDGE = 1e-6  # of a range, for finite differences
# A held input cannot chatter, so values between the extremes are needed too. These are for each side of the middle.
_LEVELS_IF_ALONE, _LEVELS = 2, 1
_MOST_INPUTS_WITH_LEVELS = 3  # beyond that the combinations are too many, and corners and the middle must do
ROUNDING = 1e-9  # of a range


class Crossing(Enum):
    """What it means to reach a wall."""

    ESCAPES = auto()  # an open edge: the game ends safely
    FAILS = auto()  # the distance to it is a margin, like a constraint's
    # Some input can always turn back. A robot may have to rest on such a wall, so its distance must be no margin.
    STOPS = auto()
    CONTINUES = auto()  # beyond it, all is taken to be as on it


@dataclass(frozen=True)
class Wall:
    axis: int
    side: int  # 0 or 1, which is also its coordinate
    crossing: Crossing

    @property
    def outward(self) -> int:
        return 2 * self.side - 1


class Game:
    """Points have one row for each state. The box is the domain, cut down to the constraints on single states."""

    def __init__(self, part: Part) -> None:
        model, self.part = part.model, part
        plant = Plant()
        plant.states = tuple(model.states[index] for index in part.indices)
        plant.inputs, plant.disturbances = model.inputs, model.disturbances
        dynamics = [model.true_dynamics[index] for index in part.indices]
        self.states, self.is_periodic = plant.states, np.array([x.is_angle for x in plant.states])
        self._box = np.array([x.bounds for x in plant.states])
        self._cut: set[tuple[int, int]] = set()
        keep = [margin for margin in part.keep if not self._cut_box(margin)]
        self._low, self._width = self._box[:, :1], np.diff(self._box)
        self._rates, self._margins = motion_function(plant, dynamics, part.varying_rows), state_function(plant, keep)
        used = sympy.Tuple(*dynamics).free_symbols
        self.inputs = _input_choices(part, [u.symbol in used for u in model.inputs])
        self.disturbances = _distinct(disturbance_corners(model), [d.symbol in used for d in model.disturbances])
        samples = np.random.default_rng(0).random((len(self.states), _SAMPLES))
        self._slopes = self._boundary_slopes(samples)
        self.walls = list(self._walls(samples))

    def points_of(self, states: Array) -> Array:
        """From whole states of the model, one a row."""
        return (states[:, self.part.indices].T - self._low) / self._width

    def rates(self, points: Array, held: Array, disturbance: Array) -> Array:
        rates = self._rates(self._states_at(points), held, disturbance)
        return np.divide(rates.T, self._width, order="C")

    def margin(self, points: Array) -> Array:
        """About the distance to the nearest failure, and negative past it."""
        least = np.full(points.shape[1], np.inf)
        if len(self._slopes):
            for values, slope in zip(self._margins(self._states_at(points)).T, self._slopes, strict=True):
                np.minimum(least, values / slope, out=least)
        for wall in self.walls:
            if wall.crossing is Crossing.FAILS:
                np.minimum(least, wall.outward * (wall.side - points[wall.axis]), out=least)
        return least

    def is_cut_off(self, points: Array) -> Array:
        """Whether each point breaks one of the constraints that cut the box."""
        beyond = [(2 * side - 1) * (points[axis] - side) > ROUNDING for axis, side in self._cut]
        return np.any([np.zeros(points.shape[1], dtype=bool), *beyond], axis=0)

    def stiffness(self, points: Array, span: float) -> Array:
        """The fastest rate at which a state decays or grows by itself. It limits the step of an integrator.

        It is taken across a span, as it would be infinite where the dynamics jump.
        """
        held, disturbance = self.inputs.mean(axis=0), self.disturbances[0]
        points = points.clip(0, 1 - span)
        here = self.rates(points, held, disturbance)
        nudges = enumerate(span * np.eye(len(points))[:, :, None])
        changes = [self.rates(points + nudge, held, disturbance)[axis] - here[axis] for axis, nudge in nudges]
        return np.abs(changes).max(axis=0) / span

    def _states_at(self, points: Array) -> Array:
        """The model need not be defined outside its domain."""
        inside = points.clip(0, 1)
        inside[self.is_periodic] = points[self.is_periodic]
        inside *= self._width
        inside += self._low
        return inside.T

    def _cut_box(self, margin: sympy.Expr) -> bool:
        """Take a linear bound on one state as a wall, which spends no nodes beyond it."""
        for axis, x in enumerate(self.states):
            if margin.free_symbols == {x.symbol} and margin.is_polynomial(x.symbol):
                slope = margin.diff(x.symbol)
                if slope.is_number and slope != 0:
                    bound, side = float(-margin.subs(x.symbol, 0) / slope), int(bool(slope < 0))
                    if self._box[axis, 0] < bound < self._box[axis, 1] or bound == self._box[axis, side]:
                        self._box[axis, side] = bound
                        self._cut.add((axis, side))
                        return True
        return False

    def _boundary_slopes(self, samples: Array) -> Array:
        values = self._margins(self._states_at(samples))
        nudges = _NUDGE * np.eye(len(samples))[:, :, None]
        slopes = np.linalg.norm([self._margins(self._states_at(samples + n)) - values for n in nudges], axis=0) / _NUDGE
        nearest = np.argsort(np.abs(values), axis=0)[: int(_NEAR_SHARE * _SAMPLES)]
        typical = np.median(np.take_along_axis(slopes, nearest, axis=0), axis=0)
        return np.where(typical > 0, typical, 1.0)

    def _walls(self, samples: Array) -> Iterator[Wall]:
        for (axis, x), (side, name) in product(enumerate(self.states), enumerate(("low", "high"))):
            if x.is_angle:
                continue
            if (axis, side) in self._cut or f"{x.name} {name}" in self.part.kept_edges:
                yield Wall(axis, side, self._kept_crossing(samples, axis, side))
            else:
                yield Wall(axis, side, Crossing.CONTINUES if x.is_free else Crossing.ESCAPES)

    def _kept_crossing(self, samples: Array, axis: int, side: int) -> Crossing:
        points = samples.copy()
        points[axis] = side
        points = points[:, (self._margins(self._states_at(points)) >= 0).all(axis=1)]
        inward = [[(1 - 2 * side) * self.rates(points, u, d)[axis] for d in self.disturbances] for u in self.inputs]
        can_turn_back = np.min(inward, axis=1).max(axis=0) >= -ROUNDING * np.abs(inward).max(initial=0)
        return Crossing.STOPS if points.size and can_turn_back.all() else Crossing.FAILS


def _input_choices(part: Part, is_used: list[bool]) -> Array:
    model = part.model
    count = _LEVELS_IF_ALONE if sum(is_used) == 1 else _LEVELS
    levels = []
    for u, matters in zip(model.inputs, is_used, strict=True):
        low, high = u.bounds
        middle = 0.0 if low < 0 < high else (low + high) / 2  # zero is what holds a speed at its limit
        spread = np.r_[np.linspace(low, middle, count + 1)[:-1], np.linspace(middle, high, count + 1)]
        levels.append(spread if matters and sum(is_used) <= _MOST_INPUTS_WITH_LEVELS else [middle])
    choices = np.array(list(product(*levels)))
    for row, bound in model.input_rows:
        choices = choices[choices @ np.array(row, dtype=float) <= float(bound)]
    return _distinct(np.vstack([choices, input_corners(lift(model))]), is_used)


def _distinct(rows: Array, is_used: list[bool]) -> Array:
    """One of each set of rows that agree in the used columns."""
    if not any(is_used):
        return rows[:1]
    return rows[np.unique(rows[:, is_used].astype(np.float32), axis=0, return_index=True)[1]]
