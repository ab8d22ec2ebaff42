"""The node's parameters. config/parameters.yaml explains them."""

import math
from dataclasses import dataclass, fields

from .model import PERIOD, SAMPLE_TIME

_SIGNED = ("scan_x", "scan_y", "scan_yaw")
_MAY_BE_ZERO = ("clearance", "base_delay")
_WIDEST_GAP = 0.5  # a straight line between two rays says little of a wider one


class SetupError(Exception):
    """The node must not start."""


class DataError(Exception):
    """The robot must not drive on this data."""


@dataclass(frozen=True)
class Settings:
    odom_frame: str = "odom"
    base_frame: str = "base_link"
    scan_frame: str = "base_link"  # so that a scanner with a frame of its own is refused until its pose is given
    scan_x: float = 0.0
    scan_y: float = 0.0
    scan_yaw: float = 0.0
    scan_upside_down: bool = False
    stamped: bool = False
    period: float = PERIOD
    command_timeout: float = 0.5
    odom_timeout: float = 0.15
    scan_timeout: float = 0.5
    clearance: float = 0.05
    base_delay: float = 0.1
    speed_tolerance: float = 0.05
    turn_tolerance: float = 0.2
    max_gap: float = 0.09
    unseen_is_free: bool = False

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if field.type is not float:
                if type(value) is not field.type:
                    raise SetupError(f"{name} is {value!r}. Give a {field.type.__name__}, such as {field.default}.")
            elif type(value) not in (int, float) or not math.isfinite(value):
                raise SetupError(f"{name} is {value!r}. Give a finite number, such as {field.default}.")
            elif name not in _SIGNED and (value < 0 or (value == 0 and name not in _MAY_BE_ZERO)):
                raise SetupError(f"{name} is {value!r}. Give a positive number, such as {field.default}.")
        if self.period > SAMPLE_TIME:
            raise SetupError(f"period is {self.period}, but no hold above {SAMPLE_TIME} s is proved. Shorten it.")
        if self.max_gap > _WIDEST_GAP:
            raise SetupError(f"max_gap is {self.max_gap}. Give at most {_WIDEST_GAP}, in radians.")


def stamp_of(message) -> float:
    return message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec


def check_frame(what: str, frame: str, parameter: str, settings: Settings) -> None:
    if frame != getattr(settings, parameter):
        raise DataError(f"{what} is in the frame {frame!r}, but {parameter} is {getattr(settings, parameter)!r}")


def check_age(what: str, stamp: float, now: float, timeout: float) -> None:
    if now - stamp > timeout:
        raise DataError(f"{what} is stale")
    if stamp - now > SAMPLE_TIME:  # a simulator's clock may arrive just after its data
        raise DataError(f"{what} is stamped in the future; check the clocks and use_sim_time")
