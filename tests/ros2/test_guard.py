"""What happens to a simulated robot, without ROS."""

import math
from functools import reduce

import numpy as np
import pytest

from tests.ros2 import room
from tests.ros2.packages import Loop, exported, loaded

CLUTTER = [*room.BOX, (2, -3, 2, -0.5), (2, -0.5, 3, -0.5), (0, 1.5, 1, 2), (-1.5, -1, -1.5, -1.3)]
# Each base as its model has it, with the top speed.
BASES = {
    "rover": ({}, 2),
    "omni": ({"acceleration": 1e6}, 0.5),
    "velocity_base": ({"lag": 0.25, "radius": 0.3}, 1),
    "turtlebot": ({"acceleration": np.array([2.5, 0, 3.2]), "radius": 0.1}, 0.5),
    "indoor_unicycle": ({"acceleration": np.array([1.3, 0, 1e6]), "radius": 0.23}, 1.4),
}


def setting(path, value):
    *parents, last = path.split(".")
    return lambda message: setattr(reduce(getattr, parents, message), last, value)


def later_by(seconds):
    return lambda message: setattr(message.header.stamp, "sec", message.header.stamp.sec + seconds)


def under_way(command=(1.0, 0.0, 0.3), **options):
    loop = Loop(**options)
    assert loop.run(1.4, command).message == "passing the command"
    assert loop.robot.speeds == pytest.approx(command, abs=1e-3)
    return loop


def halts(loop):
    return {decision.message for decision in loop.decisions if decision.message.startswith("halted")}


@pytest.mark.parametrize("target", BASES)
@pytest.mark.parametrize(("delay", "age"), [(0, 0), (0.1, 3)])
def test_a_robot_driven_at_a_wall_stops_close_to_it_and_can_leave(target, delay, age):
    base, top = BASES[target]
    loop = Loop(target, room.Robot(delay=delay, **base), age=age)
    loop.run(4 + 5 / top, (9.0, 0.0, 0.0))
    assert loop.robot.top_speed > 0.8 * top and not halts(loop)
    assert 0.04 < loop.robot.least_gap < 0.3 and abs(loop.robot.speeds[0]) < 0.01
    loop.run(4, (0.0, 0.0, 0.8))
    loop.run(2, (0.4, 0.0, 0.0))
    assert loop.robot.gap > 0.5


@pytest.mark.parametrize("target", BASES)
def test_a_wild_joystick_hits_nothing_with_late_data_and_a_late_base(target):
    base, top = BASES[target]
    loop, rng = Loop(target, room.Robot(CLUTTER, delay=0.1, **base), age=3), np.random.default_rng(1)
    for _ in range(16):
        loop.run(2, (top * rng.choice([-1, 1, 1, 1]), rng.uniform(-1, 1), rng.uniform(-1, 1)))
    assert 0 < loop.robot.least_gap < 0.3 and not halts(loop)


@pytest.mark.parametrize(
    ("target", "base", "farthest"), [("rover", {}, 0.1), ("fleet", {"acceleration": 1e6, "radius": 0.09}, 0.3)]
)
def test_a_noisy_scan_neither_lets_the_robot_creep_into_a_wall_nor_traps_it_there(target, base, farthest):
    loop, rng = Loop(target, room.Robot([*room.BOX, (0.8, -3, 0.8, 3)], **base)), np.random.default_rng(0)

    def add_noise(scan):
        scan.ranges = scan.ranges + rng.normal(0, 0.01, 360)

    loop.run(12, scan=add_noise)
    assert 0.05 < loop.robot.least_gap < farthest + 0.05
    loop.robot.walls[-1] = (0.78, -3, 0.78, 3)  # now well within the margin
    loop.run(1.5, (-0.2, 0.0, 0.0), scan=add_noise)
    assert loop.robot.gap > loop.robot.least_gap + 0.2


def test_a_robot_of_the_fleet_allows_for_moving_obstacles_and_keeps_to_its_arena():
    loop = Loop("fleet", room.Robot(acceleration=1e6, radius=0.09))
    assert loop.guard.margin(0) == pytest.approx(0.05 + 0.2 * 0.25 + 0.2 * (0.5 + 0.1))
    loop.run(10)
    assert 1.5 < loop.robot.pose[0] < 1.6


def test_without_the_margin_the_same_delay_is_a_crash():
    loop = Loop(robot=room.Robot(delay=0.1), age=3)
    loop.guard.margin = lambda speed: 0.0
    loop.run(7)
    assert loop.robot.least_gap < 0


def test_the_margin_is_as_documented():
    assert Loop().guard.margin(2) == pytest.approx(0.05 + 2 * (0.15 + 0.1))
    assert Loop("omni").guard.margin(0) == pytest.approx(0.05 + math.hypot(0.5, 0.3) * 0.25)


@pytest.mark.parametrize("target", BASES)
def test_the_expected_speeds_are_those_of_the_models_own_dynamics(target):
    """The oracle integrates the model's formulas, with the input that the Twist stands for."""
    import sympy
    from scipy.integrate import solve_ivp

    drive, model = loaded(target).drive, exported(target).source.certificate.model
    rates = sympy.lambdify([[x.symbol for x in model.states], [u.symbol for u in model.inputs]], model.true_dynamics)
    speeds = np.array([0.2, 0, -0.3])
    u = drive.inputs_for(np.array([0.4, 0.1, 0.5]), speeds)
    x = solve_ivp(lambda t, x: rates(x, u), (0, 0.04), drive.state_of([1, 2, 7], speeds), rtol=1e-10).y[:, -1]
    (along_x, along_y, turn), heading = np.array(rates(x, u))[list(drive.POSE)], x[drive.POSE[2]]
    body = complex(along_x, along_y) * np.exp(-1j * heading)
    expected = drive.response(speeds, drive.twist_for(u, speeds), 0.04)
    assert expected == pytest.approx([body.real, body.imag, turn], abs=1e-5)


def test_a_short_scanner_lowers_the_speed_and_says_so():
    loop = Loop(scanner={"range_max": 1.0})
    assert "range_max" in loop.run(9).values["range"]
    assert 0.5 < loop.robot.top_speed < math.sqrt(2 * 0.8) and 0 < loop.robot.least_gap < 0.3


@pytest.mark.parametrize("unseen_is_free", [False, True])
def test_a_robot_does_not_reverse_into_the_unseen_unless_told_to(unseen_is_free):
    loop = Loop(scanner={"view": math.pi}, unseen_is_free=unseen_is_free)
    decision = loop.run(1, (-1.0, 0.0, 0.2))
    assert (loop.robot.speeds[0] < 0, "does not see" in decision.message) == (unseen_is_free, not unseen_is_free)
    assert loop.robot.speeds[2] == pytest.approx(0.2)
    loop.run(2, (0.5, 0.0, 0.0))
    assert loop.robot.speeds[0] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"command": None}, "command is stale"),
        ({"command": (math.nan, 0.0, 0.0)}, "command has a number"),
        ({"command": (1.0, 0.0, math.inf)}, "command has a number"),
        ({"odometry": None}, "odometry is stale"),
        ({"odometry": later_by(5)}, "future"),
        ({"odometry": setting("header.frame_id", "map")}, "odom_frame"),
        ({"odometry": setting("child_frame_id", "odom")}, "base_frame"),
        ({"odometry": setting("pose.pose.position.y", math.nan)}, "not finite"),
        ({"odometry": setting("twist.twist.angular.z", math.inf)}, "not finite"),
        ({"odometry": setting("pose.pose.orientation.w", 2.0)}, "quaternion"),
        ({"scan": None}, "scan is stale"),
        ({"scan": later_by(5)}, "future"),
        ({"scan": later_by(-5)}, "scan is stale"),
        ({"scan": setting("header.frame_id", "laser")}, "scan_frame"),
        ({"scan": setting("ranges", [])}, "rays"),
        ({"scan": setting("ranges", [5.0] * 300)}, "number of rays"),
        ({"scan": setting("ranges", [5.0] * 20_001)}, "20000 rays"),
        ({"scan": setting("ranges", [math.nan] * 360)}, "no usable ray"),
        ({"scan": setting("angle_increment", 0.0)}, "number of rays"),
        *(
            ({"scan": setting(field, math.nan)}, "not valid")
            for field in ("angle_min", "angle_max", "angle_increment", "time_increment", "range_min", "range_max")
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else next(iter(value)),
)
def test_bad_data_brings_the_robot_to_rest_is_reported_and_is_recovered_from(fault, cause):
    loop = under_way()
    decision = loop.run(2, **{"command": (1.0, 0.0, 0.3)} | fault)
    assert cause in decision.message and decision.level > 0
    assert not decision.twist.any() and loop.robot.speeds == pytest.approx([0, 0, 0], abs=1e-9)
    assert loop.run(0.4, (0.2, 0.0, 0.0)).twist[0] == pytest.approx(0.2) and not halts(loop)


@pytest.mark.parametrize("missing", [{"odometry": None}, {"scan": None}, {"command": None}])
def test_nothing_moves_until_all_has_arrived(missing):
    loop = Loop()
    assert "has arrived" in loop.run(0.4, **missing).message
    assert loop.robot.top_speed == 0


@pytest.mark.parametrize("lost", ["odometry", "scan"])
@pytest.mark.parametrize("when", [2.0, 2.4, 3.2])
def test_data_lost_just_before_a_wall_is_no_crash(lost, when):
    loop = Loop(robot=room.Robot(delay=0.1), age=2)
    loop.run(when)
    loop.run(3, **{lost: None})
    assert loop.robot.least_gap > 0 and loop.robot.speeds[0] == 0


def test_after_a_jump_of_the_odometry_the_old_scan_is_not_used():
    loop = under_way()
    decision = loop.run(0.04, odometry=setting("pose.pose.position.x", -2.0), scan=None)
    assert "no odometry is known" in decision.message and decision.twist[0] < 0.96


def test_a_late_timer_brakes():
    loop = under_way()
    decision = loop.run(0.12, period=0.06)
    assert "late" in decision.message and decision.twist[0] < loop.decisions[-2].twist[0]


@pytest.mark.parametrize(("jump", "cause"), [(-50, "jumped back"), (0.3, "stalled"), (3600, "jumped ahead")])
def test_a_clock_jump_halts_the_robot_until_it_is_at_rest(jump, cause):
    loop = under_way()
    loop.robot.time += jump
    assert cause in loop.run(0.04).message
    loop.run(0.8)
    assert not any(decision.twist.any() for decision in loop.decisions[-21:])
    assert loop.run(1).twist[0] > 0.5


@pytest.mark.parametrize(
    ("target", "base"), [("rover", {"acceleration": 0.5}), ("velocity_base", {"acceleration": 1e6, "radius": 0.3})]
)
def test_a_base_unlike_the_model_is_halted_and_reported(target, base):
    loop = Loop(target, room.Robot(**base))
    loop.run(20)
    assert "not those commanded" in halts(loop).pop() and loop.robot.least_gap > 0


@pytest.mark.parametrize(
    "wrong",
    [
        {"period": 0.051},
        {"period": 0},
        {"clearance": -0.1},
        {"scan_timeout": math.nan},
        {"scan_x": "0"},
        {"odom_timeout": True},
        {"unseen_is_free": "false"},
        {"max_gap": 5},
    ],
    ids=str,
)
def test_a_bad_parameter_is_refused_by_name(wrong):
    module = loaded("rover").settings
    with pytest.raises(module.SetupError, match=next(iter(wrong))):
        module.Settings(**wrong)
