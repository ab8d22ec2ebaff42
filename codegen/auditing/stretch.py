"""A stretch of a log as equations: for each interval, how far the model's motion misses the next row.

The unknowns are the disturbances in each piece of each interval, and the errors of the logged values. A row's error is
shared by the two intervals that meet there, so it cannot excuse a mismatch that lasts.
"""

from dataclasses import dataclass, replace

import numpy as np

from codegen.auditing.log import Indices, Log
from codegen.auditing.motion import PIECES, Motion
from synth.model.sampling import Array

TOLERANCE = 1e-6  # of a state's typical rate: a smaller mismatch is numerical
_MOST_STEPS = 32  # for each piece
_NUDGE = 1e-7  # of a range, for a derivative by differences


@dataclass(frozen=True)
class Explanation:
    """Values of the unknowns. The first four are shares of their limits, in [-1, 1]."""

    state_errors: Array  # (rows, nx)
    time_errors: Array  # (rows, 1)
    input_errors: Array  # (intervals, nu)
    disturbances: Array  # (intervals, PIECES * nd)
    excess: Array  # (intervals, nd): by how many half ranges a disturbance is shifted beyond that
    added: Array  # (intervals, nx): a term that the model lacks, as a share of the state's typical rate


class Stretch:
    """The intervals that begin at the rows `first` of the log. They need not be adjacent."""

    def __init__(self, motion: Motion, log: Log, first: Indices) -> None:
        self.motion, self.first = motion, first
        rows = np.union1d(first, first + 1)
        self.begins, self.ends = np.searchsorted(rows, first), np.searchsorted(rows, first + 1)
        self.x, self.u = log.states[first], log.inputs[first]
        self.change, self.duration = log.states[first + 1] - self.x, log.time[first + 1] - log.time[first]
        self.x_error, self.t_error = log.state_errors[rows], log.time_error[rows, None]
        self.u_error = log.input_errors[first]
        self.unit = self.duration[:, None] * motion.scale  # of each equation
        count, nd = len(first), len(motion.middle)
        self.nominal = Explanation(
            *map(np.zeros_like, (self.x_error, self.t_error, self.u)),
            *(np.zeros((count, width)) for width in (PIECES * nd, nd, self.x.shape[1])),
        )
        self.middle, self.radius = np.tile(motion.middle, (count, 1)), np.tile(motion.radius, (count, 1))
        self._settle_signs()
        self._choose_steps()

    def _settle_signs(self) -> None:
        """A sign is known in an interval if its argument stays clear of zero."""
        motion, declared = self.motion, self.motion.declared
        if declared == len(motion.middle):
            return
        middle, error = motion.middle[:declared], np.maximum(self.x_error[self.begins], self.x_error[self.ends])
        # Between two rows, a state may bend away from the straight line.
        ends = (self.x, self.x + self.change)
        bend = np.abs(motion.rates(ends[1], self.u) - motion.rates(ends[0], self.u)) * self.duration[:, None] / 4
        error = error + bend + TOLERANCE * self.unit
        signs = []
        for x in ends:
            value = motion.sign_arguments(x, self.u, middle)
            others = [motion.sign_arguments(x + error * axis, self.u, middle) for axis in np.eye(x.shape[1])]
            others += [motion.sign_arguments(x, self.u, middle + step) for step in np.diag(motion.radius[:declared])]
            signs.append(np.sign(value) * (np.abs(value) > sum(np.abs(other - value) for other in others)))
        self.middle[:, declared:] = np.where(signs[0] == signs[1], signs[0], 0.0)
        self.radius[:, declared:] = 1 - np.abs(self.middle[:, declared:])

    def _choose_steps(self) -> None:
        self.steps = 1
        coarse = self.miss(self.nominal)
        while True:
            self.steps *= 2
            fine = self.miss(self.nominal)
            self.integration_error = np.abs(fine - coarse)
            if self.integration_error.max() < TOLERANCE or self.steps == _MOST_STEPS:
                return
            coarse = fine

    def miss(self, guess: Explanation) -> Array:
        """The predicted state less the logged one, in `unit`."""
        start, end = (guess.state_errors[rows] * self.x_error[rows] for rows in (self.begins, self.ends))
        late = (guess.time_errors * self.t_error)[:, 0]
        moved = self._travel(guess, start, guess.input_errors * self.u_error, late[self.ends] - late[self.begins])
        return self.motion.wrapped(moved - self.change + start - end) / self.unit

    def _travel(self, guess: Explanation, dx: Array, du: Array, dt: Array) -> Array:
        shares = guess.disturbances.reshape(len(self.x), PIECES, -1) + guess.excess[:, None]
        pieces = self.middle[:, None] + self.radius[:, None] * shares
        added = guess.added * self.motion.scale
        return self.motion.travel(self.x + dx, self.u + du, pieces, added, self.duration + dt, self.steps)

    def slopes(self, guess: Explanation) -> dict[str, list[tuple[Indices, Array]]]:
        """For each unknown, the rows of it that the intervals depend on, with the derivatives of `miss` by them."""
        late = (guess.time_errors * self.t_error)[:, 0]
        dx = guess.state_errors[self.begins] * self.x_error[self.begins]
        du, dt = guess.input_errors * self.u_error, late[self.ends] - late[self.begins]
        base, (count, nx) = self._travel(guess, dx, du, dt), self.x.shape

        def slope(travels: list[Array], sizes: Array | float) -> Array:
            changes = np.array(travels).reshape(-1, count, nx) - base
            return np.moveaxis(changes, 0, -1) / sizes / self.unit[..., None]

        def by_share(name: str) -> Array:
            values, size = getattr(guess, name), np.sqrt(_NUDGE)  # the motion is nearly linear in these
            guesses = [replace(guess, **{name: values + size * axis}) for axis in np.eye(values.shape[1])]
            return slope([self._travel(other, dx, du, dt) for other in guesses], size)

        x_sizes = _NUDGE * self.motion.widths
        u_sizes = _NUDGE * np.array([u.bounds[1] - u.bounds[0] for u in self.motion.model.inputs])
        t_size = _NUDGE * self.duration.min()
        by_state = slope([self._travel(guess, dx + step, du, dt) for step in np.diag(x_sizes)], x_sizes)
        by_input = slope([self._travel(guess, dx, du + step, dt) for step in np.diag(u_sizes)], u_sizes)
        by_time = slope([self._travel(guess, dx, du, dt + t_size)], t_size)
        direct, own, by_piece = np.eye(nx) / self.unit[..., None], np.arange(count), by_share("disturbances")
        return {
            "state_errors": [
                (self.begins, (by_state + direct) * self.x_error[self.begins, None]),
                (self.ends, -direct * self.x_error[self.ends, None]),
            ],
            "time_errors": [
                (self.begins, -by_time * self.t_error[self.begins, None]),
                (self.ends, by_time * self.t_error[self.ends, None]),
            ],
            "input_errors": [(own, by_input * self.u_error[:, None])],
            "disturbances": [(own, by_piece)],
            "excess": [(own, by_piece.reshape(count, nx, PIECES, -1).sum(axis=2))],
            "added": [(own, by_share("added"))],
        }

    def allowance(self, by_piece: Array) -> Array:
        """The miss that the method itself can cause, given the slopes by the disturbances.

        A true disturbance may switch inside a piece. Each switch gains at most a quarter of the amount by which the
        effects of adjacent pieces differ, and two are allowed for.
        """
        effects = by_piece.reshape(*self.x.shape, PIECES, -1)
        switching = np.abs(np.diff(effects, axis=2)).max(axis=2).sum(axis=2) / 2
        return switching + self.integration_error + TOLERANCE
