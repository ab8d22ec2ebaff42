"""The time and memory that this process's search may use, for the code that can plan around them.

Nothing here enforces a limit. That is done from outside the process, by `synth.supervision`.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from synth.model.settings import Settings

# What a search leaves of the memory limit: a share for what it gains before it is ended, and room for the command.
_SPARE_SHARE, _COMMAND_GIGABYTES = 0.05, 0.1

_deadline, _gigabytes = math.inf, Settings.memory_limit


@contextmanager
def budget(settings: Settings) -> Iterator[None]:
    global _deadline, _gigabytes
    before = _deadline, _gigabytes
    _deadline, _gigabytes = time.monotonic() + settings.time_limit, settings.memory_limit
    try:
        yield
    finally:
        _deadline, _gigabytes = before


def seconds_left() -> float:
    return _deadline - time.monotonic()


def memory_limit() -> float:
    """In gigabytes, as the user gave it."""
    return _gigabytes


def usable_bytes(gigabytes: float | None = None) -> float:
    """The search's part of this memory limit, or of the present one."""
    return 1e9 * ((1 - _SPARE_SHARE) * (gigabytes or _gigabytes) - _COMMAND_GIGABYTES)
