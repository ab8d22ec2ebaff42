"""The closed loop of a stopping filter's example and self-test: a held command drives the robot at something."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from codegen.emit.render import Source
from codegen.stopping.spec import StoppingSpec
from codegen.targets.cmake.ranges import coarse
from codegen.targets.cmake.states import Approach, Pool, in_domain, unsafe_approach
from codegen.targets.cmake.stopping.exact import ExactStop, RecordedRegion
from codegen.targets.cmake.stopping.states import sorted_out
from codegen.targets.cmake.stopping.worlds import Obstacle, obstacle_of, on_grid, segment_across
from synth.model.ball_arithmetic import high_precision
from synth.model.sampling import Array, state_function

_LEAST_STEPS, _MOST_STEPS = 100, 2000  # a run's length is a multiple of the first
_DISTANCE = 1.5  # to the ball, in sensor ranges
_PATIENCE = 3  # the filtered robot gets this many times as long as the other takes to arrive
_STARTS = 8


def _start(source: Source[StoppingSpec], pool: Pool) -> Array:
    """A certified state that is as plain as may be: at best, at rest at the origin."""
    assert source.spec.polygon
    low, high = np.array(source.spec.domain).T
    nudge = np.array([coarse(size) for size in high - low]) / 1024  # off an edge at zero
    plain = np.where(low == 0, nudge, np.where(high == 0, -nudge, 0.0))
    is_position = np.isin(np.arange(len(low)), source.spec.polygon.position)
    roomy = pool.edge[::-1][:_STARTS]
    candidates = np.concatenate([[plain], np.where(is_position, roomy, plain), roomy])
    return sorted_out(source, candidates[in_domain(source, candidates)]).inside[0]


def _commands(spec: StoppingSpec, trials: Sequence[Sequence[float]]) -> Array:
    """First those that change one input from its resting value, as they tend to drive straight."""
    resting, corners = np.array(spec.brakes.resting), np.array(trials[:0:-1])
    single = [np.where(is_changed, corner, resting) for is_changed in np.eye(len(resting)) for corner in corners]
    return np.array(list(dict.fromkeys(map(tuple, [*single, *corners]))))


def _race(source: Source[StoppingSpec], start: Array, commands: Array, distance: float) -> tuple[int, int, Array]:
    """Which command soon carries the robot this far within its limits, in how many steps, and to where."""
    model, spec = source.certificate.model, source.spec
    assert spec.polygon
    rate, step, position = (
        state_function(model, model.true_dynamics),
        float(spec.sample_time),
        list(spec.polygon.position),
    )
    low, high = np.array([x.bounds if x.is_bounded else (-np.inf, np.inf) for x in model.states]).T
    states, steps, lengths = np.tile(start, (len(commands), 1)), 0, np.zeros(1)
    while steps < _MOST_STEPS // _PATIENCE and lengths.max() < 1:
        halfway = (states + step / 2 * rate(states, commands)).clip(low, high)
        states, steps = (states + step * rate(halfway, commands)).clip(low, high), steps + 1
        lengths = (np.linalg.norm((states - start)[:, position], axis=1) / distance).round(6)
    # One that is nearly as fast will do, as the plainer commands come first.
    best = int(np.argmax(lengths >= lengths.max() / 2))
    return best, steps, (states[best] - start)[position]


def _world(spec: StoppingSpec, position: Array, way: Array) -> list[Obstacle]:
    """A ball at the end of the way, and on the level a wall beyond it and a segment behind the robot."""
    length = math.hypot(*way)
    level = np.r_[way[:2] if way[:2].any() else [1, 0], np.zeros(len(way) - 2)]
    level, radius = on_grid(level * length / math.hypot(*level), length), coarse(length) / 16
    return [
        obstacle_of(spec, "ball", *(position + way), radius),
        segment_across(spec, position - 2 * level, level, radius),
        obstacle_of(spec, "wall", *level, math.fsum(level * (position + 1.5 * level))),
    ]


def _rounded_up(steps: int) -> int:
    return _LEAST_STEPS * math.ceil(_PATIENCE * steps / _LEAST_STEPS)


def drive(
    source: Source[StoppingSpec], pool: Pool, trials: Sequence[Sequence[float]]
) -> tuple[Approach, list[Obstacle]]:
    """The run and its world. That is empty, or holds a ball, a segment and a wall in this order."""
    spec = source.spec
    if not (spec.sensing and spec.polygon):
        approach = unsafe_approach(source, pool, trials)
        is_unsafe = approach.is_unsafe and len(pool.inside) > 0
        return replace(approach, steps=_rounded_up(approach.steps), is_unsafe=is_unsafe), []
    start = _start(source, pool) if len(pool.inside) else pool.outside[0]
    commands, distance = _commands(spec, trials), _DISTANCE * spec.sensing.range
    best, steps, way = _race(source, start, commands, distance)
    length, position = math.hypot(*way), start[list(spec.polygon.position)]
    arrives = length > distance / 4
    way = on_grid(way * distance / length if arrives else np.eye(len(way))[0] * distance, distance)
    world = _world(spec, position, way)
    with high_precision():
        is_certified = ExactStop(source, RecordedRegion(source.certificate), start.tolist()).barrier(world) > 0
    return Approach(start.tolist(), commands[best].tolist(), _rounded_up(steps), arrives and is_certified), world
