"""Where the robot was at each recent time, in the fixed odometry frame."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from .model import SAMPLE_TIME, TOP_SPEED, TOP_TURN
from .settings import DataError, Settings, check_age, check_frame, stamp_of

_NORM_TOLERANCE = 0.01
_POSE_NOISE = 0.05  # metres or radians. A step that the top speeds and this cannot explain is a jump.
_MOST_SAMPLES = 4096


class Sample(NamedTuple):
    stamp: float
    pose: tuple[float, float, float]
    speeds: np.ndarray  # forward, sideways, turn


def speeds_of(twist) -> np.ndarray:
    return np.array([twist.linear.x, twist.linear.y, twist.angular.z], float)


def _read(message, settings: Settings) -> Sample:
    check_frame("the odometry's pose", message.header.frame_id, "odom_frame", settings)
    check_frame("the odometry's twist", message.child_frame_id, "base_frame", settings)
    p, q, speeds = message.pose.pose.position, message.pose.pose.orientation, speeds_of(message.twist.twist)
    if not np.isfinite([p.x, p.y, q.x, q.y, q.z, q.w, *speeds]).all():
        raise DataError("the odometry has a number that is not finite")
    if abs(math.hypot(q.x, q.y, q.z, q.w) - 1) > _NORM_TOLERANCE:
        raise DataError("the odometry's orientation is not a unit quaternion")
    heading = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2)
    return Sample(stamp_of(message), (p.x, p.y, heading), speeds)


def _is_jump(before: Sample, after: Sample) -> bool:
    elapsed, turned = after.stamp - before.stamp, math.remainder(after.pose[2] - before.pose[2], math.tau)
    moved = math.dist(before.pose[:2], after.pose[:2])
    return elapsed < 0 or moved > TOP_SPEED * elapsed + _POSE_NOISE or abs(turned) > TOP_TURN * elapsed + _POSE_NOISE


class Track:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._samples: deque[Sample] = deque(maxlen=_MOST_SAMPLES)
        self._fault = "no odometry has arrived"

    def add(self, message) -> None:
        try:
            sample = _read(message, self._settings)
        except DataError as error:
            self._fault = str(error)
            return
        if self._samples and _is_jump(self._samples[-1], sample):
            self._samples.clear()  # a scan from before the jump then has no pose, and is not used
        self._samples.append(sample)
        self._fault = ""
        while sample.stamp - self._samples[0].stamp > self._settings.scan_timeout + 2 * self._settings.odom_timeout:
            self._samples.popleft()

    def latest(self, now: float) -> Sample:
        if self._fault:
            raise DataError(self._fault)
        check_age("the odometry", self._samples[-1].stamp, now, self._settings.odom_timeout)
        return self._samples[-1]

    def poses_at(self, times: np.ndarray) -> np.ndarray:
        """Rows of x, y and the heading. Each continues the last sample before its time, along an arc."""
        stamps, poses, speeds = map(np.array, zip(*self._samples, strict=True))
        before = np.searchsorted(stamps, times, side="right") - 1
        elapsed = times - stamps[before]
        if before.min() < 0 or elapsed.max() > self._settings.odom_timeout + SAMPLE_TIME:
            raise DataError("no odometry is known for the time of the scan")
        (x, y, heading), (forward, sideways, turned) = poses[before].T, speeds[before].T * elapsed
        chord = (forward + 1j * sideways) * np.exp(1j * (heading + turned / 2)) * np.sinc(turned / math.tau)
        return np.array([x + chord.real, y + chord.imag, heading + turned])
