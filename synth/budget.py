"""The time and memory that this process's search may use, for the code that can plan around them.

Nothing here enforces a limit. That is done from outside the process, by `synth.supervision`.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from synth.model.settings import Settings

GIGABYTE = 1e9
# The rest of the memory limit is for the calling process, and for what a search gains before it is seen and ended.
SEARCH_SHARE = 0.95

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


def usable_bytes() -> float:
    return SEARCH_SHARE * GIGABYTE * _gigabytes
