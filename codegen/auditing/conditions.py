"""What the proof assumes besides the dynamics: the domain, the input limits and the length of a hold."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from codegen.auditing.log import Indices, Log
from synth.model import Model
from synth.model.sampling import Array, state_function

GAP = 5  # sample times. Over a longer step, the input was hardly the one that was logged.
_SLACK = 1e-9  # of a range, for the rounding of a limit itself
_CLOCK_SLACK = 1e-6  # of the sample time, for a clock that is summed in floating point
_DOUBTFUL_HOLD = 0.1  # of the sample time: the errors of the times excuse no more than this

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Finding:
    kind: str
    name: str  # of the state or the limit, if any
    count: int  # of rows or intervals
    line: int  # of the worst
    value: float  # there
    text: str


def worst(kind: str, name: str, what: str, lines: Indices, severity: Array, values: Array) -> Iterator[Finding]:
    """A finding, if any `severity` is positive."""
    if count := int((severity > 0).sum()):
        index = np.nanargmax(severity)
        line, value = int(lines[index]), float(values[index])
        times = "once" if count == 1 else f"{count:,} times"
        yield Finding(kind, name, count, line, value, f"{what}: {times}, at worst {value:.6g} on line {line}.")


class Conditions:
    """The `findings`, and the rows at which an interval begins that can be replayed."""

    def __init__(self, model: Model, log: Log) -> None:
        self.findings: list[Finding] = []
        is_outside = self._check_domain(model, log)
        self._check_inputs(model, log)
        self._check_faces(model, log)
        steps, limit = np.diff(log.time), float(model.longest_hold)
        longest = f"sample_time{' + jitter' if model.jitter else ''} = {limit:g}"
        has_state = ~np.isnan(log.states.sum(axis=1))
        is_whole = has_state[:-1] & has_state[1:] & np.isfinite(log.inputs[:-1]).all(axis=1)
        is_gap = (steps > 0) & (~is_whole | (steps > GAP * limit))
        is_hold = (steps > 0) & ~is_gap
        over = np.where(is_hold, steps - log.time_error[:-1] - log.time_error[1:] - limit * (1 + _CLOCK_SLACK), 0.0)
        self.findings += worst("long_hold", "", f"A hold is longer than {longest}", log.lines, over, steps)
        doubtful = np.where(is_hold & (over <= 0), steps - limit * (1 + _DOUBTFUL_HOLD), 0.0)
        what = f"A hold may be longer than {longest}, but the times are too coarse to tell"
        self.findings += worst("coarse", "", what, log.lines, doubtful, steps)
        what = f"An interval is not replayed, as it lacks a value or is longer than {GAP} sample times"
        self.findings += worst("gap", "", what, log.lines, steps * is_gap, steps)
        self.intervals = int((steps > 0).sum())
        self.replayable: Indices = np.flatnonzero(is_hold & ~is_outside[:-1] & ~is_outside[1:])

    def _check_domain(self, model: Model, log: Log) -> Flags:
        is_outside = np.zeros(len(log.time), bool)
        for x, values, errors in zip(model.states, log.states.T, log.state_errors.T, strict=True):
            if x.is_bounded:
                beyond, (low, high) = _beyond(values, errors, *x.bounds), x.bounds
                what = f"{x.name} is outside its range [{low:g}, {high:g}], where nothing is proved or replayed"
                self.findings += worst("domain", x.name, what, log.lines, beyond, values)
                is_outside |= beyond > 0
        return is_outside

    def _check_inputs(self, model: Model, log: Log) -> None:
        for u, values, errors in zip(model.inputs, log.inputs.T, log.input_errors.T, strict=True):
            what = f"{u.name} is outside its limits [{u.bounds[0]:g}, {u.bounds[1]:g}]"
            self.findings += worst("input", u.name, what, log.lines, _beyond(values, errors, *u.bounds), values)

    def _check_faces(self, model: Model, log: Log) -> None:
        faces = [(row, bound, "") for row, bound in model.input_rows]
        for row, bound, text in [*faces, *((face.row, face.bound, face.text) for face in model.varying_rows)]:
            side = sum(weight * u.symbol for weight, u in zip(row, model.inputs, strict=True))
            excess, x, u = state_function(model, [side - bound]), log.states, log.inputs
            value = excess(x, u)[:, 0]
            others = [excess(x + np.where(axis, log.state_errors, 0), u) for axis in np.eye(x.shape[1])]
            others += [excess(x, u + np.where(axis, log.input_errors, 0)) for axis in np.eye(u.shape[1])]
            doubt = sum(np.abs(other[:, 0] - value) for other in others) + _SLACK
            name = text or f"{side} <= {bound}"
            self.findings += worst(
                "input", name, f"The inputs exceed the limit {name}", log.lines, value - doubt, value
            )


def _beyond(values: Array, errors: Array, low: float, high: float) -> Array:
    return np.maximum(low - values, values - high) - errors - _SLACK * (high - low)
