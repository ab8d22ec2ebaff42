"""A scan's outline, against the walls that it was cast at."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.ros2 import room
from tests.ros2.packages import loaded

NOW = 100.0
AHEAD, BACK, LEFT = [1, 0], [-1, 0], [0, 1]


def outline(scan, pose=lambda time: (0, 0, 0), speeds=(0, 0, 0), **options):
    package = loaded("rover")
    chosen = package.settings.Settings(**options)
    track = package.odometry.Track(chosen)
    for time in NOW + np.arange(-11, 0) * 0.05:
        track.add(room.odometry(time, pose(time), speeds))
    return package.scans.outline_of(scan, track, NOW, chosen)


def edited(rays, reading):
    """Ray 180 points ahead."""
    scan = room.scan(NOW, room.BOX, (0, 0, 0))
    for ray in rays:
        scan.ranges[ray] = reading
    return scan


def gap_to(found, x, y):
    return (room.distances(found.segments, x, y) - found.segments[:, 4]).min()


@settings(max_examples=30)
@given(st.floats(-0.2, 0.2), st.floats(-0.2, 0.2), st.floats(-4, 4), st.booleans(), st.floats(-4, 4))
def test_each_ray_ends_on_a_wall_whatever_the_mounting_and_the_motion(x, y, yaw, upside_down, start):
    def pose(time):
        heading = start + 0.9 * (time - NOW)
        return 1 + 1.5 * np.sin(heading), -1.5 * np.cos(heading), heading

    scan = room.scan(NOW - 0.2, room.BOX, pose, mount=(x, y, yaw), sense=-1 if upside_down else 1, sweep=0.2)
    found = outline(scan, pose, (1.35, 0, 0.9), scan_x=x, scan_y=y, scan_yaw=yaw, scan_upside_down=upside_down)
    assert len(found.segments) == 360
    assert max(room.distances(room.BOX, *end).min() for end in found.segments[::7, :2]) < 1e-6


@settings(max_examples=60)
@given(st.floats(0.4, 2.5), st.floats(-math.pi, math.pi), st.floats(-0.7, 0.7))
def test_the_corner_of_a_box_between_two_rays_is_covered(distance, bearing, twisted):
    corner = distance * np.exp(1j * bearing)
    ends = [corner + 0.4 * np.exp(1j * (bearing + twisted + side * math.pi / 4)) for side in (-1, 1)]
    walls = [(corner.real, corner.imag, end.real, end.imag) for end in ends]
    found = outline(room.scan(NOW, [*room.BOX, *walls], (0, 0, 0)))
    for point in (corner + share * (end - corner) for end in ends for share in (0, 0.1, 1)):
        assert gap_to(found, point.real, point.imag) <= 0
    assert gap_to(found, 0, 0) > 0.9 * distance


@pytest.mark.parametrize("reading", [math.inf, 13.0])
def test_no_return_is_free_up_to_range_max_and_no_farther(reading):
    found = outline(edited(range(360), reading))
    assert gap_to(found, 11, 0) > 0 >= gap_to(found, 12, 0.1)
    assert not found.bars(AHEAD)


@pytest.mark.parametrize("reading", [-math.inf, 0.01])
@pytest.mark.parametrize("unseen_is_free", [False, True])
def test_a_too_near_reading_is_an_obstacle_that_bars_its_side(reading, unseen_is_free):
    found = outline(edited([180], reading), unseen_is_free=unseen_is_free)
    assert gap_to(found, 0.05, 0) <= 0
    assert found.bars(AHEAD) and not found.bars(BACK)


@pytest.mark.parametrize("reading", [math.nan, 0.0, -1.0])
def test_a_few_bad_rays_are_bridged_and_many_are_unseen(reading):
    few = outline(edited(range(179, 182), reading))
    assert gap_to(few, 5, 0) <= 0 < gap_to(few, 4, 0) and not few.bars(AHEAD)
    many = edited(range(220, 230), reading)
    assert [outline(many).bars(way) for way in (AHEAD, LEFT, BACK)] == [True, True, False]
    assert not outline(many, scan_upside_down=True).bars(LEFT)
    assert not outline(many, unseen_is_free=True).bars(AHEAD)


@pytest.mark.parametrize("is_reversed", [False, True])
@pytest.mark.parametrize(("degrees", "yaw", "free"), [(180, 0, [AHEAD]), (270, math.pi, [BACK]), (90, 0, [])])
def test_a_limited_view_bars_the_ways_that_it_does_not_cover(degrees, yaw, free, is_reversed):
    scan = room.scan(NOW, room.BOX, (0, 0, 0), view=math.radians(degrees))
    if is_reversed:
        scan.angle_min, scan.angle_max, scan.angle_increment = scan.angle_max, scan.angle_min, -scan.angle_increment
    found = outline(scan, scan_yaw=yaw)
    assert [way for way in (AHEAD, BACK, LEFT) if not found.bars(way)] == free
