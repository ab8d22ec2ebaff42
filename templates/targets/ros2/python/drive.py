"""Between Twists and the model's states and inputs. Speeds and Twists are arrays of forward, sideways and turn."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from .model import CHANNELS, INPUTS, POSE, SAMPLE_TIME, STATES
from .odometry import Sample
from .settings import Settings

_ROUNDING = 1e-9  # a smaller speed is sent as zero


class Hold(NamedTuple):
    start: float
    speeds: np.ndarray  # at the start
    twist: np.ndarray


def state_of(pose: np.ndarray, speeds: np.ndarray) -> np.ndarray:
    x = np.zeros(STATES)
    x[list(POSE)] = pose[0], pose[1], math.remainder(pose[2], math.tau)
    for channel in CHANNELS:
        if channel.state is not None:
            x[channel.state] = speeds[channel.axis]
    return x


def inputs_for(twist: np.ndarray, speeds: np.ndarray) -> np.ndarray:
    u = np.zeros(INPUTS)
    for channel in CHANNELS:
        wanted = np.clip(twist[channel.axis], *channel.speed_range)
        if channel.kind == "ramp":
            wanted = (wanted - speeds[channel.axis]) / (channel.gain * SAMPLE_TIME)
        u[channel.input] = np.clip(wanted, *channel.input_range)
    return u


def twist_for(u: np.ndarray, speeds: np.ndarray) -> np.ndarray:
    twist = np.zeros(3)
    for channel in CHANNELS:
        speed = u[channel.input]
        if channel.kind == "ramp":
            speed = np.clip(speeds[channel.axis] + channel.gain * speed * SAMPLE_TIME, *channel.speed_range)
        twist[channel.axis] = speed if abs(speed) > _ROUNDING else 0
    return twist


def response(speeds: np.ndarray, twist: np.ndarray, elapsed: float) -> np.ndarray:
    """The speeds of a base that behaves as the model does, this long after it got the Twist."""
    left = np.zeros(3)
    for channel in CHANNELS:
        if channel.kind == "ramp":
            left[channel.axis] = max(1 - elapsed / SAMPLE_TIME, 0)
        elif channel.kind == "lag":
            left[channel.axis] = math.exp(-channel.gain * elapsed)
    return twist + left * (speeds - twist)


class Drive:
    """The Twists sent lately, and so the speeds that the base should have. With none, it should stand still.

    The filter is given these speeds, and the measured ones only check them. Fed back, a speed that is one hold old
    would halve a ramp's braking, and make a lag's brake oscillate.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._holds: deque[Hold] = deque()

    def send(self, now: float, twist: np.ndarray) -> None:
        self._holds.append(Hold(now, self.expected(now), twist))
        oldest = now - self._settings.odom_timeout - self._settings.base_delay
        while len(self._holds) > 1 and self._holds[1].start < oldest:
            self._holds.popleft()

    def expected(self, time: float) -> np.ndarray:
        hold = next((hold for hold in reversed(self._holds) if hold.start <= time), None)
        return response(hold.speeds, hold.twist, time - hold.start) if hold else np.zeros(3)

    def is_followed(self, measured: Sample) -> bool:
        """Whether each speed lies among those expected from `base_delay` before its stamp to one hold after."""
        settings = self._settings
        since = measured.stamp - settings.base_delay
        allowed = [self.expected(since), self.expected(measured.stamp)]
        for hold in self._holds:
            if since - SAMPLE_TIME < hold.start <= measured.stamp:
                allowed.append(response(hold.speeds, hold.twist, SAMPLE_TIME))
        low, high = np.min(allowed, axis=0), np.max(allowed, axis=0)
        for channel in CHANNELS:
            if channel.kind == "direct":  # no later stop depends on such a speed, so a slow start does no harm
                low[channel.axis], high[channel.axis] = min(low[channel.axis], 0), max(high[channel.axis], 0)
        tolerance = np.array([settings.speed_tolerance, settings.speed_tolerance, settings.turn_tolerance])
        return bool(((low - tolerance <= measured.speeds) & (measured.speeds <= high + tolerance)).all())
