"""From a LaserScan to the outline of the space that it shows to be free. Special readings follow REP 117."""

import math
from typing import NamedTuple

import numpy as np

from .odometry import Track
from .settings import DataError, Settings, check_age, check_frame, stamp_of

_MOST_RAYS = 20_000
# A moving disk sweeps the half plane ahead. A little less is asked for, so that a scanner of 180 degrees will do.
_HALF_VIEW = math.radians(85)
_ANGLE_SLACK = 1.5  # increments by which drivers disagree about angle_max


class Outline(NamedTuple):
    segments: np.ndarray  # rows of start, end and radius, in the odometry frame
    barred: np.ndarray  # rows of middle and half width, in the base's frame: sectors unseen, or too near to measure

    def widened(self, margin: float) -> np.ndarray:
        return self.segments + np.array([0, 0, 0, 0, margin])

    def bars(self, speeds: np.ndarray) -> bool:
        """Whether the robot would sweep a barred sector by moving in the direction of these speeds."""
        away = (self.barred[:, 0] - math.atan2(speeds[1], speeds[0]) + math.pi) % math.tau - math.pi
        return bool((np.abs(away) < self.barred[:, 1] + _HALF_VIEW).any())


def _check(scan, now: float, settings: Settings) -> None:
    check_frame("the scan", scan.header.frame_id, "scan_frame", settings)
    steps = len(scan.ranges) - 1
    if not 0 < steps < _MOST_RAYS:
        raise DataError(f"the scan needs from 2 to {_MOST_RAYS} rays")
    numbers = (scan.angle_min, scan.angle_max, scan.angle_increment, scan.time_increment, scan.range_max)
    if not (np.isfinite(numbers).all() and 0 <= scan.range_min < scan.range_max):
        raise DataError("the scan's angles, times or range limits are not valid")
    if abs(scan.angle_min + steps * scan.angle_increment - scan.angle_max) >= _ANGLE_SLACK * abs(scan.angle_increment):
        raise DataError("the scan's angles do not match its number of rays")
    for stamp in (stamp_of(scan), stamp_of(scan) + steps * scan.time_increment):
        check_age("the scan", stamp, now, settings.scan_timeout)


def outline_of(scan, track: Track, now: float, settings: Settings) -> Outline:
    _check(scan, now, settings)
    readings = np.array(scan.ranges, float)
    # NaN is an error, and so is zero, which many drivers give in its place. Neither says that anything is free.
    rays = np.flatnonzero((readings > 0) | (readings == -math.inf))
    if not len(rays):
        raise DataError("the scan has no usable ray")
    is_too_near = (readings[rays] < scan.range_min) | (readings[rays] == -math.inf)
    ranges = np.clip(readings[rays], scan.range_min, scan.range_max)  # an obstacle may stand just out of range

    sense = -1 if settings.scan_upside_down else 1
    bearings = settings.scan_yaw + sense * (scan.angle_min + rays * scan.angle_increment)
    x, y, heading = track.poses_at(stamp_of(scan) + rays * scan.time_increment)
    scanner = x + 1j * y + complex(settings.scan_x, settings.scan_y) * np.exp(1j * heading)
    directions = np.exp(1j * (heading + bearings))
    ends = scanner + ranges * directions

    # Each ray is joined to the next, and the last to the first. One that borders on an unseen sector ends in a ball.
    step = abs(scan.angle_increment)
    gaps = np.append(np.diff(rays) * step, max(math.tau - (rays[-1] - rays[0]) * step, 0))
    is_joined = gaps <= settings.max_gap
    following = np.where(is_joined, np.roll(np.arange(len(rays)), -1), np.arange(len(rays)))
    # The nearer reading may belong to something that reaches right up to the other ray.
    spread = np.maximum(np.abs(np.angle(directions[following] / directions)), min(step, settings.max_gap))
    radii = np.minimum(ranges, ranges[following]) * spread
    segments = np.column_stack([ends.real, ends.imag, ends[following].real, ends[following].imag, radii])

    barred = np.column_stack([bearings, np.zeros(len(rays))])[is_too_near]
    if not settings.unseen_is_free:
        middles = bearings + sense * np.sign(scan.angle_increment) * gaps / 2
        barred = np.vstack([barred, np.column_stack([middles, gaps / 2])[~is_joined]])
    return Outline(segments, barred)
