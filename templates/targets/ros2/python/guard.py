"""The decision of each period. It reads messages by their fields and is told the time, so it runs without ROS."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .drive import Drive, inputs_for, response, state_of, twist_for
from .library import Info, Library, Status
from .model import CHANNELS, OBSTACLE_SPEED, ONLY_BRAKES, SAMPLE_TIME, SENSOR_RANGE, TOP_SPEED
from .odometry import Sample, Track, speeds_of
from .scans import Outline, outline_of
from .settings import DataError, Settings, check_age

_REST = 1e-3 * TOP_SPEED
_CLOCK_ROUNDING = 1e-6  # of seconds since 1970 in a double
_GAP_ROUNDING = 1e-6
_BARRED = "the scanner does not see the way, or something there is too near to measure"
_STATUSES = {
    Status.UNCERTIFIED: "an obstacle is within the stopping distance and margin",
    Status.OUT_OF_DOMAIN: "the robot's state is outside the model's ranges",
}


class Level(IntEnum):
    """As in DiagnosticStatus."""

    OK = 0
    WARN = 1
    ERROR = 2


class Decision(NamedTuple):
    twist: np.ndarray  # forward, sideways, turn
    level: Level
    message: str
    values: dict[str, str]


def _is_moving(speeds: np.ndarray) -> bool:
    return math.hypot(*speeds[:2]) > _REST


class Guard:
    def __init__(self, library: Library, settings: Settings) -> None:
        self._library, self._settings = library, settings
        self._last_step: float | None = None
        self._drive = Drive(settings)
        self._forget_messages()

    def _forget_messages(self) -> None:
        self._track, self._scan = Track(self._settings), None
        self._command: tuple[float, np.ndarray] | None = None

    def take_command(self, twist, stamp: float) -> None:
        self._command = stamp, speeds_of(twist)

    def take_odometry(self, message) -> None:
        self._track.add(message)

    def take_scan(self, message) -> None:
        self._scan = message

    def margin(self, speed: float) -> float:
        """By how much each obstacle is widened. No proof says that this is enough."""
        settings = self._settings
        if any(channel.kind == "direct" for channel in CHANNELS[:-1]):
            speed = TOP_SPEED  # which the robot can take on at once
        own_way = speed * (settings.odom_timeout + settings.base_delay)
        return settings.clearance + own_way + OBSTACLE_SPEED * (settings.scan_timeout + settings.base_delay)

    def step(self, now: float) -> Decision:
        """The Twist to send now."""
        held = 0.0 if self._last_step is None else now - self._last_step
        self._last_step = now
        if held < 0:
            self._forget_messages()
            return self.halt("the clock jumped back")
        lateness = held - SAMPLE_TIME - _CLOCK_ROUNDING
        if lateness > self._settings.base_delay:
            return self.halt("the node stalled, or the clock jumped ahead")
        speeds = self._drive.expected(now)
        try:
            measured = self._track.latest(now)
            if not self._drive.is_followed(measured):
                return self.halt("the base's speeds are not those commanded; check the model and base_delay")
            if lateness > 0:
                raise DataError("the timer was late")
            decision = self._filter(now, measured, speeds)
        except DataError as error:
            decision = Decision(self._brake(speeds), Level.ERROR, f"braking: {error}", {})
        self._drive.send(now, decision.twist)
        return decision

    def halt(self, reason: str) -> Decision:
        """For when the model's brake may no longer be enough. The robot drives on only once it has come to rest."""
        self._drive = Drive(self._settings)
        return Decision(np.zeros(3), Level.ERROR, f"halted: {reason}", {})

    def _brake(self, speeds: np.ndarray) -> np.ndarray:
        """The backup, as only its path was shown to be clear. It may leave a spin, which is ended at rest."""
        if _is_moving(speeds):
            return twist_for(self._library.backup(state_of(np.zeros(3), speeds)), speeds)
        return twist_for(inputs_for(np.zeros(3), speeds), speeds)

    def _wanted(self, now: float) -> np.ndarray:
        if self._command is None:
            raise DataError("no command has arrived")
        stamp, twist = self._command
        check_age("the command", stamp, now, self._settings.command_timeout)
        if not np.isfinite(twist).all():
            raise DataError("the command has a number that is not finite")
        return twist

    def _choose(
        self, x: np.ndarray, wanted: np.ndarray, outline: Outline, margin: float
    ) -> tuple[np.ndarray, Status, Info]:
        result = self._library.filter(x, wanted, outline.widened(margin))
        if ONLY_BRAKES and result[1] == Status.UNCERTIFIED:
            # Such a filter then only brakes, so a scan's noise would trap the robot at a wall for good.
            # It may use up the clearance for a move that leads no nearer.
            segments = outline.widened(margin - self._settings.clearance)
            u, status, info = self._library.filter(x, wanted, segments)
            later = self._library.filter(self._library.after_hold(x, u), wanted, segments)[2]
            if status == Status.OK and later.barrier >= info.barrier - _GAP_ROUNDING:
                return u, status, info
        return result

    def _filter(self, now: float, measured: Sample, speeds: np.ndarray) -> Decision:
        if self._scan is None:
            raise DataError("no scan has arrived")
        outline = outline_of(self._scan, self._track, now, self._settings)
        warning = ""
        try:
            wanted = self._wanted(now)
        except DataError as error:
            wanted, warning = np.zeros(3), f"stopping: {error}"
        if wanted[:2].any() and outline.bars(twist_for(inputs_for(wanted, np.zeros(3)), np.zeros(3))):
            wanted, warning = wanted * [0, 0, 1], f"stopping: {_BARRED}"

        margin = self.margin(max(math.hypot(*speeds[:2]), math.hypot(*measured.speeds[:2])))
        x = state_of(self._track.poses_at(np.array([max(now, measured.stamp)]))[:, 0], speeds)
        u, status, info = self._choose(x, inputs_for(wanted, speeds), outline, margin)
        if status != Status.OK and status not in _STATUSES:
            raise DataError(f"the filter returned {status.name}")
        twist = self._brake(speeds) if status != Status.OK and info.used_witness else twist_for(u, speeds)
        after = response(speeds, twist, SAMPLE_TIME)
        if _is_moving(after) and outline.bars(after):
            twist, warning = self._brake(speeds), f"braking: {_BARRED}"

        values = {"status": status.name, "barrier": f"{info.barrier:.3f}", "margin": f"{margin:.3f}"}
        if self._scan.range_max < SENSOR_RANGE + margin:
            values["range"] = f"range_max is below {SENSOR_RANGE + margin:.2f} m, which can lower the speed"
        if self._settings.unseen_is_free:
            values["unseen"] = "taken to be free"
        if warning := warning or _STATUSES.get(status, ""):
            return Decision(twist, Level.WARN, warning, values)
        return Decision(twist, Level.OK, "limiting the command" if info.intervened else "passing the command", values)
