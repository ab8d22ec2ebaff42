"""The theorem, against a plant that is read from the model's text and a geometry that the filter does not share."""

import numpy as np
import pytest

from codegen import Status
from tests.oracle import equations_of
from tests.stopping.models import VEHICLES, distances, kernels_of, random_world

RUNS, STEPS, PARTS = 120, 160, 3


def drive(kernels, is_filtered=True, obstacle_speed=0.0):
    """Extreme commands and disturbances, from the edge of the certified set, with holds that are sometimes short.

    Returns the statuses, the least clearance while moving, and the greatest excess over a limit.
    """
    model, rng, equations = kernels.model, np.random.default_rng(0), equations_of(kernels.model)
    rate, keep = equations.function(equations.dynamics), equations.function([*equations.keep, 1])
    position, size = list(model.obstacles.position), 2 * kernels.sensor_range
    world = random_world(rng, len(position), size)
    low, high = np.array([x.bounds for x in model.states]).T
    x = rng.uniform(low, high, (8000, len(low)))
    x[:, position] = rng.uniform(-size, size, (len(x), len(position)))
    values = kernels.barrier(x, **world)
    x = x[values >= 0][np.argsort(values[values >= 0])[:RUNS]]
    assert len(x) == RUNS
    bounded, rest = [x.is_bounded for x in model.states], kernels.source.spec.rest_speed
    statuses, clearance, excess = set(), np.inf, 0.0
    for step in range(STEPS):
        if step % 40 == 0:
            command = np.transpose([rng.choice([*map(float, ends), 0], RUNS) for ends in equations.input_ranges])
            pushes = np.reshape([rng.choice(ends, RUNS) for ends in equations.uncertain.values()], (-1, RUNS)).T
            courses = x[:20, position] - world["balls"][:, :-1]
            courses *= obstacle_speed / np.linalg.norm(courses, axis=1, keepdims=True)
        result = kernels.filter(x, command, **world)
        statuses |= set(result.status)
        u, dt = result.u if is_filtered else command, kernels.sample_time / PARTS * rng.choice([1, 1, 1, 0.4])
        assert all((u @ np.array(row, float) <= limit).all() for row, limit in equations.input_rows) or not is_filtered
        for _ in range(PARTS):
            first = rate(x, u, pushes)
            second = rate(x + dt / 2 * first, u, pushes)
            third = rate(x + dt / 2 * second, u, pushes)
            x = x + dt / 6 * (first + 2 * second + 2 * third + rate(x + dt * third, u, pushes))
            world["balls"][:, :-1] += dt * courses
            gaps = np.minimum(distances(x[:, position], **world) - 0.2, keep(x).min(axis=1))
            moving = np.linalg.norm(rate(x, u, pushes)[:, position], axis=1) > rest
            clearance = gaps[moving | (not kernels.certificate.guarantees.passive)].min(initial=clearance)
            excess = np.maximum(low - x, x - high)[:, bounded].max(initial=excess)
    return statuses, clearance, excess


@pytest.mark.parametrize(
    ("name", "precision"),
    [
        *((name, "double") for name in ["rover", *VEHICLES] if name not in ("windy", "crowded")),
        *((name, "single") for name in ("rover", "unicycle", "lagging", "hovering")),
    ],
)
def test_every_call_is_ok_and_nothing_is_touched(name, precision):
    statuses, clearance, excess = drive(kernels_of(name, precision))
    assert (statuses, excess) == ({Status.OK}, 0)
    assert 0 <= clearance < 0.1  # it does get there


@pytest.mark.parametrize(("name", "speed"), [("windy", 0), ("crowded", 0.5)])
def test_a_passively_safe_robot_touches_nothing_while_it_moves(name, speed):
    statuses, clearance, excess = drive(kernels_of(name), obstacle_speed=speed)
    assert statuses <= {Status.OK, Status.UNCERTIFIED} and excess == 0
    assert 0 <= clearance < 0.3


def test_the_same_runs_crash_without_the_filter_or_among_faster_obstacles():
    _, clearance, excess = drive(kernels_of("rover"), is_filtered=False)
    assert clearance < -0.1 and excess > 0.1
    assert drive(kernels_of("crowded"), obstacle_speed=5)[1] < 0
    assert drive(kernels_of("rover"), obstacle_speed=0.5)[1] < 0
