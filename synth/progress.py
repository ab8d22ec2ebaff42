"""Live progress on standard error: a changing line on a terminal, and a line every few seconds in a log."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from synth.streams import note

_LOG_INTERVAL = 4.0
_LONGEST_SILENCE = 6.0

_last_shown = -math.inf
_activities: list[threading.Event] = []  # one for each open heartbeat, the innermost last


@contextmanager
def heartbeat(activity: str) -> Iterator[None]:
    """While the block runs, break each long silence with a line such as "still compiling" for "compiling".

    A quick block prints nothing. Of nested heartbeats only the innermost speaks, and one with no activity is silent.
    """
    began, done = time.monotonic(), threading.Event()

    def beat() -> None:
        while not done.wait(_LONGEST_SILENCE / 12):
            now = time.monotonic()
            if activity and _activities[-1:] == [done] and now - max(began, _last_shown) > _LONGEST_SILENCE:
                with suppress(OSError):  # the work goes on if no one reads standard error
                    _show(note, f"{now - began:6.1f} s  still {activity}")

    thread = threading.Thread(target=beat, daemon=True)
    _activities.append(done)
    thread.start()
    try:
        yield
    finally:
        done.set()
        _activities.remove(done)
        thread.join()


@contextmanager
def live_progress() -> Iterator[Callable[[str, bool], None]]:
    if not sys.stderr.isatty():
        _show(note, f"{0:6.1f} s  starting")
        with heartbeat("working"):  # saving a large checkpoint holds up the search's own lines
            yield _logger()
        return
    from rich.console import Console
    from rich.text import Text

    console = Console(stderr=True)
    with heartbeat(""), console.status("starting") as status:
        yield lambda text, is_result: _show(console.print if is_result else status.update, Text(text))


def _logger() -> Callable[[str, bool], None]:
    last = -math.inf

    def log(text: str, is_result: bool) -> None:
        nonlocal last
        if is_result or time.monotonic() - last > _LOG_INTERVAL:
            last = time.monotonic()
            _show(note, text)

    return log


def _show(display: Callable[..., None], text: object) -> None:
    global _last_shown
    _last_shown = time.monotonic()
    display(text)
