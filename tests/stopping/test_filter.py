"""What a stopping filter returns: for bad input, off the certified set, and where it must not be timid."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import codegen
from codegen import Status
from synth import InputError
from synth.coverage import barrier_values
from tests.stopping.models import UNICYCLE, certificate_of, certify, distances, kernels_of, random_world

HEADINGS = np.linspace(0, 2 * np.pi, 73)
MOVING = np.array([0, 0, 0, 1.0, 0])


def run(kernels, x, command, steps, **world):
    results = []
    for _ in range(steps):
        results.append(kernels.filter(x, command, **world))
        x = kernels.rk4(x, results[-1].u, kernels.sample_time)
    return x, results


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize(
    "world",
    [
        {"balls": [[9, np.nan, 0]]},
        {"balls": [[9, 9, np.nan]]},
        {"balls": [[np.inf, 9, 0]]},
        {"balls": [[9, 9, -1e-9]]},
        {"balls": [[9, 9, 0]] * 30 + [[900, 900, -1]]},
        {"balls": [[9, 9, 0]] * 30 + [[np.inf, 900, 1]] + [[9, 9, 0]] * 30},
        {"segments": [[9, 9, 9, np.nan, 0]]},
        {"segments": [[9, 9, 8, 8, -1]]},
        {"walls": [[0, 0, 9]]},
        {"walls": [[1, np.nan, 9]]},
        {"walls": [[1, 0, np.nan]]},
        {"walls": [[np.inf, 0, 9]]},
    ],
)
def test_a_bad_obstacle_gives_the_backup(world, precision):
    kernels = kernels_of("rover", precision)
    result = kernels.filter(MOVING, [1, 1], **world)
    assert (result.status, list(result.u), result.used_witness) == (Status.BAD_INPUT, [-1, 0], True)
    assert np.isnan(kernels.barrier(MOVING, **world))


def test_a_bad_state_or_command_brakes_whatever_speed_is_known():
    kernels = kernels_of("rover")
    cases = [([np.nan, 0, 0, -1, 0], [1, 1], 1), (MOVING, [np.inf, 0], -1), ([0, 0, 0, np.nan, 0], [1, 1], 0)]
    for x, command, push in cases:
        result = kernels.filter(x, command)
        assert (result.status, list(result.u)) == (Status.BAD_INPUT, [push, 0])


@settings(max_examples=200)
@given(st.lists(st.floats(), min_size=18, max_size=18))
def test_the_input_is_always_admissible(numbers):
    x, command, ball, segment, wall = np.split(numbers, [5, 7, 10, 15])
    for kernels in (kernels_of("rover"), kernels_of("rover", "single")):
        for state in (x, MOVING):
            assert (np.abs(kernels.filter(state, command, balls=ball, segments=segment, walls=wall).u) <= 1).all()


def test_past_a_limit_it_brakes_and_steers_back():
    result = kernels_of("rover").filter([0, 0, 0, 2.5, -1.2], [1, -1])
    assert (result.status, list(result.u)) == (Status.OUT_OF_DOMAIN, [-1, 1]) and result.barrier < 0


@pytest.mark.parametrize("ball", [[0.5, 0, 0], [0.25, 0.1, 0], [0.1, 0.2, 0.05]])
def test_an_obstacle_that_comes_too_late_gets_full_braking(ball):
    result = kernels_of("rover").filter(MOVING, [1, 0], balls=ball)
    assert (result.status, list(result.u)) == (Status.UNCERTIFIED, [-1, 0])


@pytest.mark.parametrize("gap", [0.005, 0.001, -0.05])
def test_at_a_wall_the_robot_can_turn_and_back_out_but_not_go_on(gap):
    kernels, wall = kernels_of("rover"), {"walls": [[1, 0, 0.2 + gap]]}
    assert run(kernels, np.zeros(5), [1, 0], 20, **wall)[0][0] < 1e-6
    assert run(kernels, np.zeros(5), [1, 1], 20, **wall)[0][4] > 0.9
    assert run(kernels, np.zeros(5), [-1, 0], 30, **wall)[0][3] < -0.8


def test_a_passive_filter_does_not_creep_out_of_contact():
    result = kernels_of("crowded").filter(np.zeros(4), [-1, 0.5], balls=[[0.1, 0, 0]])
    assert (result.status, list(result.u)) == (Status.UNCERTIFIED, [0, 0])


@pytest.mark.parametrize("speed", [2, 1.5, 1, -2])
def test_head_on_the_rover_needs_little_more_than_physics(speed):
    kernels = kernels_of("rover")
    for heading in HEADINGS:
        x, way = [0, 0, heading, speed, 0], np.sign(speed) * np.array([np.cos(heading), np.sin(heading)])
        for share, is_certified in ((1.1, True), (0.999, False)):
            room = 0.2 + share * speed**2 / 2
            assert (kernels.barrier(x, walls=[*way, room]) >= 0) == is_certified
            assert (kernels.barrier(x, balls=[*(way * (room + 0.5)), 0.5]) >= 0) == is_certified


@pytest.mark.parametrize("precision", ["double", "single"])
def test_the_rover_passes_a_corridor_at_any_angle_with_its_command_unchanged(precision):
    kernels = kernels_of("rover", precision)
    for heading in HEADINGS:
        along, across = np.array([np.cos(heading), np.sin(heading)]), np.array([-np.sin(heading), np.cos(heading)])
        sides = (0.45 * across, -0.45 * across)
        corridors = {
            "walls": [[*side, 0.45**2] for side in sides],
            "segments": [[*(side - along), *(side + 30 * along), 0] for side in sides],
            "balls": [[*(side + way * along), 0] for side in sides for way in np.arange(-1, 4, 0.02)],
        }
        for kind, rows in corridors.items():
            _, results = run(kernels, np.array([0, 0, heading, 1, 0]), [0, 0], 10, **{kind: np.array(rows)})
            assert {(result.status, result.intervened) for result in results} == {(Status.OK, False)}


@pytest.mark.parametrize("name", ["rover", "hovering"])
def test_at_rest_the_barrier_is_nearly_the_distance(name):
    kernels, rng = kernels_of(name), np.random.default_rng(0)
    stretch, x = kernels.source.spec.polygon.stretch, np.zeros((2000, kernels.nx))
    x[:, : kernels.dimension] = points = rng.uniform(-8, 8, (len(x), kernels.dimension))
    for kind, rows in random_world(rng, kernels.dimension, 8).items():
        if kind != "walls":
            rows[:, -1] = 0
        true, fixed = distances(points, **{kind: rows}), kernels.barrier(x)
        found, is_clear = kernels.barrier(x, **{kind: rows}), true > 0.3
        assert (found <= true - 0.2)[is_clear].all() and (found[true < 0.2] < 0).all()
        assert (found >= np.minimum((true / stretch - 0.2) / stretch, fixed) - 1e-9)[is_clear].all()


@cache
def short_sighted():
    source = kernels_of("rover").source
    return codegen.Kernels(replace(source, spec=replace(source.spec, polygon=replace(source.spec.polygon, horizon=0))))


@pytest.mark.parametrize("count", range(1, 12))
def test_a_ball_that_is_passed_over_still_limits_the_faces(count):
    """With no horizon, the filter passes over any ball that is not the nearest, and must still stop short of it."""
    balls = [[-0.225, 0, 0]] * (count - 1) + [[2.3, 0, 0]]
    _, results = run(short_sighted(), np.array([0, 0, 0, 2.0, 0]), [1, 0], 3, balls=balls)
    assert {result.status for result in results} == {Status.OK}


def test_many_balls_give_the_barrier_of_the_nearest_and_the_same_safety():
    kernels, rng = kernels_of("rover"), np.random.default_rng(0)
    x = np.c_[rng.uniform(-3, 3, (300, 3)), rng.uniform(-1, 1, (300, 2)) * [2, 1]]
    balls = np.c_[rng.uniform(-40, 40, (400, 2)), rng.uniform(0, 1, 400)]
    singly = np.min([kernels.barrier(x, balls=ball) for ball in balls], axis=0)
    assert np.array_equal(kernels.barrier(x, balls=balls), singly)


@pytest.mark.parametrize("name", ["rover", "crowded", "lagging"])
def test_a_point_beyond_the_sensor_range_cannot_matter(name):
    kernels, rng = kernels_of(name), np.random.default_rng(0)
    x = np.transpose([rng.uniform(*state.bounds, 2000) * (not state.is_free) for state in kernels.model.states])
    x = x[kernels.barrier(x) >= 0]
    command = np.transpose([rng.choice(u.bounds, len(x)) for u in kernels.model.inputs])
    ring = np.c_[np.cos(HEADINGS), np.sin(HEADINGS), 0 * HEADINGS]
    after = kernels.rk4(x, kernels.filter(x, command).u, kernels.sample_time)
    assert (kernels.barrier(after, balls=ring * kernels.sensor_range) >= 0).all()
    assert (kernels.barrier(after, balls=ring * kernels.sensor_range / 2) < 0).any()


def test_far_from_the_origin_single_precision_stays_safe():
    kernels, origin = kernels_of("rover", "single"), 5000.0
    x = np.array([origin, -origin, 0, 0, 0])
    for _ in range(200):
        result = kernels.filter(x, [1, -x[4]], walls=[[1, 0, origin + 3]])
        x = kernels_of("rover").rk4(x, result.u, 0.05)
        assert result.status == Status.OK
    assert 2.6 < x[0] - origin < 2.8


def test_a_lower_gamma_slows_the_approach():
    gentle = codegen.build(certify(UNICYCLE | {"filter": {"sample_time": 0.05, "gamma": 1}}))
    x, wall = [0, 0, 0, 1], {"walls": [[1, 0, 1.2]]}
    assert not kernels_of("unicycle").filter(x, [0, 0], **wall).intervened
    assert gentle.filter(x, [0, 0], **wall).u[0] < -0.3


def test_the_steering_aid_takes_a_controller_through_a_field():
    kernels, rng = kernels_of("rover"), np.random.default_rng(1)

    def reached(is_aided):
        balls = np.c_[rng.uniform(-6, 6, (20, 2)), rng.uniform(0.2, 0.6, 20)]
        x, goal = np.zeros((10, 5)), np.c_[np.full(10, 8), rng.uniform(-5, 5, 10)]
        x[:, :2], done = np.c_[np.full(10, -8), rng.uniform(-5, 5, 10)], np.zeros(10, bool)
        for _ in range(700):
            way = (kernels.detour(x, goal, balls=balls) if is_aided else goal) - x[:, :2]
            bearing = (np.arctan2(way[:, 1], way[:, 0]) - x[:, 2] + np.pi) % (2 * np.pi) - np.pi
            speed = np.minimum(1, 0.6 * np.hypot(*way.T)) * np.cos(bearing).clip(0)
            command = np.c_[3 * (speed - x[:, 3]), 2 * ((2 * bearing).clip(-0.8, 0.8) - x[:, 4])]
            x = kernels.rk4(x, kernels.filter(x, command, balls=balls).u, 0.05)
            done |= np.hypot(*(goal - x[:, :2]).T) < 0.3
        return done.mean()

    assert np.mean([reached(True) for _ in range(4)]) >= 0.9
    assert reached(False) < 0.7


def test_the_aid_leaves_a_clear_way_alone_and_leads_round_each_shape():
    kernels, goal = kernels_of("rover"), np.array([2.0, 0])
    assert list(kernels.detour(np.zeros(5), goal, balls=[[-2, 0, 0.5]])) == list(goal)
    for world in ({"balls": [1, 0, 0.2]}, {"segments": [1, -0.3, 1, 0.3, 0]}, {"walls": [1, 1, 1.5]}):
        waypoint = kernels.detour(np.zeros(5), goal, **world)
        assert np.hypot(*waypoint) == pytest.approx(2) and waypoint[0] > 0
        assert distances(np.linspace(0, 1, 50)[:, None] * waypoint, **world).min() > 0.2


def test_the_stopping_region_holds_the_braking_path():
    kernels, rng = kernels_of("rover"), np.random.default_rng(0)
    x = rng.uniform(-1, 1, (200, 5)) * [9, 9, 4, 2, 1]
    normals, offsets = kernels.stopping_region(x)
    for _ in range(50):
        x = kernels.rk4(x, kernels.backup(x), 0.05)
        assert (x[:, :2] @ normals.T <= offsets).all()
    assert np.abs(x[:, 3]).max() < 1e-9


def test_obstacles_may_come_in_any_layout_and_kernels_pickle():
    kernels, balls = kernels_of("rover"), np.array([[0.75, 0, 0], [3, 3, 0.5]])
    expected = kernels.filter(MOVING, np.ones(2), balls=balls)
    assert expected.intervened
    for rows in (balls.tolist(), np.asfortranarray(balls), balls.astype(np.float32), np.repeat(balls, 2, 0)[::2]):
        assert list(kernels.filter(MOVING, np.ones(2), balls=rows, walls=[]).u) == list(expected.u)
    batch = pickle.loads(pickle.dumps(kernels)).filter(np.tile(MOVING, (3, 1)), np.ones(2), balls=balls)
    assert (batch.u == expected.u).all()


@pytest.mark.parametrize(
    ("name", "call", "message"),
    [
        ("rover", lambda k: k.filter(MOVING, np.ones(2), balls=np.zeros((4, 2))), r"\(N, 3\) for rows of centre"),
        ("rover", lambda k: k.barrier(MOVING, walls="left"), "walls must be an array"),
        ("rover", lambda k: k.eta(MOVING), "has no eta"),
        ("rover", lambda k: k.detour(MOVING, [1, 0], margin=-1), "finite distances"),
        ("ct_closed", lambda k: k.filter(MOVING, np.ones(2), balls=np.zeros((1, 3))), r"Add an \[obstacles\]"),
        ("ct_closed", lambda k: k.sensor_range, r"Add an \[obstacles\]"),
        ("tests/export/cart.json", lambda k: k.backup([0, 0]), "no backup"),
    ],
)
def test_a_wrong_call_is_refused_with_the_remedy(name, call, message):
    with pytest.raises(InputError, match=message):
        call(kernels_of(name))


def test_with_fixed_obstacles_the_barrier_has_its_derivatives():
    kernels, rng = kernels_of("ct_closed"), np.random.default_rng(0)
    x, u, step = rng.uniform(-0.9, 0.9, (300, 5)) * [2, 2, 2, 3, 1], rng.uniform(-1, 1, (300, 2)), 1e-5
    np.testing.assert_allclose(kernels.barrier(x), barrier_values(certificate_of("ct_closed"), x), atol=1e-10)
    slopes = [(kernels.barrier(x + step * e) - kernels.barrier(x - step * e)) / (2 * step) for e in np.eye(5)]
    ahead, behind = (kernels.barrier(kernels.rk4(x, u, dt)) for dt in (step, -step))
    bends = (ahead - 2 * kernels.barrier(x) + behind) / step**2
    # A few samples straddle a corner.
    assert np.mean(np.abs(kernels.gradient(x) - np.transpose(slopes)).max(axis=1) < 1e-6) > 0.98
    assert np.mean(np.abs(kernels.bddot(x, u) - bends) < 1e-3) > 0.98
    assert (kernels.eta(x) >= np.abs(kernels.bddot(x, u))).all()
