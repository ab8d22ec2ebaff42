"""Reading a model as a mobile base: how its states and inputs correspond to the parts of a Twist."""

import math
from dataclasses import dataclass
from typing import Literal

import sympy

from synth.errors import InputError
from synth.model import Model

AXES = ("linear.x", "linear.y", "angular.z")
_SPEEDS = ("forward speed", "sideways speed", "turn rate")
_OTHERWISE = "Otherwise build the default format, and call its C from a node of your own."


@dataclass(frozen=True)
class Channel:
    """One part of a Twist. It is an input (direct), follows one (lag), or has one as its acceleration (ramp)."""

    axis: int  # in AXES
    kind: Literal["direct", "lag", "ramp"]
    state: int | None
    input: int
    gain: float  # of the input in the speed's rate; one over a lag's time constant
    speed_range: tuple[float, float]
    input_range: tuple[float, float]

    @property
    def top(self) -> float:
        return max(map(abs, self.speed_range))


@dataclass(frozen=True)
class Base:
    pose: tuple[int, int, int]  # the states of x, y and the heading
    channels: tuple[Channel, ...]

    @property
    def top_speed(self) -> float:
        return math.hypot(*(channel.top for channel in self.channels[:-1]))

    @property
    def top_turn(self) -> float:
        return self.channels[-1].top


def _refusal(model: Model, cause: str, remedy: str) -> InputError:
    return InputError(f"{model.name} does not fit the ros2 format: {cause}. {remedy}. {_OTHERWISE}")


def _pose(model: Model) -> tuple[int, int, int]:
    if not model.obstacles:
        raise _refusal(model, "it has no [obstacles], so it cannot take a scan", "Add that table")
    if len(model.obstacles.position) != 2:
        raise _refusal(model, "it moves in three dimensions, and a LaserScan is flat", "Model a base on the ground")
    angles = [index for index, x in enumerate(model.states) if x.is_angle]
    if len(angles) != 1:
        cause = f'it has {len(angles)} "angle" states, and a Twist is relative to one heading'
        raise _refusal(model, cause, "Model the base with one heading")
    x, y = model.obstacles.position
    return x, y, angles[0]


def _channel(model: Model, rates: list[sympy.Expr], axis: int, speed: sympy.Expr) -> Channel:
    states, inputs = [x.symbol for x in model.states], [u.symbol for u in model.inputs]
    if speed in inputs:
        bounds = model.inputs[inputs.index(speed)].bounds
        return Channel(axis, "direct", None, inputs.index(speed), 1.0, bounds, bounds)
    if speed not in states or not model.states[states.index(speed)].is_bounded:
        raise _refusal(
            model,
            f"its {_SPEEDS[axis]} is {speed}, but Odometry reports and a Twist commands that speed itself",
            "Make it one bounded state or one input, with the position's rates v*cos(heading) and v*sin(heading)",
        )
    state = states.index(speed)
    for index, u in enumerate(model.inputs):
        gain = rates[state].diff(u.symbol)
        if gain.is_number and gain != 0:
            rest = sympy.expand(rates[state] - gain * u.symbol)
            if rest == 0 or (gain > 0 and sympy.expand(rest + gain * speed) == 0):
                bounds = model.states[state].bounds
                return Channel(axis, "ramp" if rest == 0 else "lag", state, index, float(gain), bounds, u.bounds)
    raise _refusal(
        model,
        f"the rate of {speed} is {rates[state]}, which a Twist cannot command",
        f'Write it as one input, such as "a", or as a lag, such as "(command - {speed})/0.2"',
    )


def base_of(model: Model) -> Base:
    """Disturbances are taken at mid-range: they say how far the base may stray from this reading."""
    pose = _pose(model)
    calm = {d.symbol: (d.low + d.high) / 2 for d in model.external_disturbances}
    rates = [rate.subs(calm) for rate in model.true_dynamics]
    along_x, along_y, turn = (rates[state] for state in pose)
    cos, sin = (function(model.states[pose[2]].symbol) for function in (sympy.cos, sympy.sin))
    in_body = (along_x * cos + along_y * sin, along_y * cos - along_x * sin, turn)
    speeds = [sympy.expand(sympy.expand(speed).subs(sin**2, 1 - cos**2)) for speed in in_body]
    channels = [_channel(model, rates, axis, speed) for axis, speed in enumerate(speeds) if axis != 1 or speed != 0]
    known = {*pose, *(channel.state for channel in channels)}
    if unknown := [x.name for index, x in enumerate(model.states) if index not in known]:
        raise _refusal(model, f"Odometry does not report {', '.join(unknown)}", "Keep only the pose and its speeds")
    if sorted(channel.input for channel in channels) != list(range(len(model.inputs))):
        raise _refusal(model, "its inputs and the parts of a Twist do not pair off", "Give each speed one input")
    return Base(pose, tuple(channels))
