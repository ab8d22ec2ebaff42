"""Live progress on standard error: a changing line on a terminal, and a line every few seconds in a log."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from synth.console import note

_LOG_INTERVAL = 5.0


@contextmanager
def live_progress() -> Iterator[Callable[[str, bool], None]]:
    if not sys.stderr.isatty():
        yield _logger()
        return
    from rich.console import Console
    from rich.text import Text

    console = Console(stderr=True)
    with console.status("starting") as status:
        yield lambda text, is_result: console.print(Text(text)) if is_result else status.update(Text(text))


def _logger() -> Callable[[str, bool], None]:
    last = -math.inf

    def log(text: str, is_result: bool) -> None:
        nonlocal last
        if is_result or time.monotonic() - last > _LOG_INTERVAL:
            last = time.monotonic()
            note(text)

    return log
