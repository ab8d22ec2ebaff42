"""The caller's side: hand a job to a worker, have it watched, and pass on what it sends."""

import atexit
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import psutil

from synth.errors import MissingToolError
from synth.supervision import watchdog, worker
from synth.supervision.worker import MARK, RAISED, RETURNED, STARTED, WARNED

Message = tuple[str, Any]

WAITING = "waiting"
_ENDED = "ended"
_TICK = 0.25
# Loading the libraries takes longer than a small search, so a worker waits for another job, unless it has grown.
_MOST_IDLE_BYTES = 5e8


class Stopped(Exception):
    """The job's process ended before the job did."""


class OutOfTime(Stopped):
    pass


class OutOfMemory(Stopped):
    pass


class _Worker:
    def __init__(self) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = self._start([worker.__file__], subprocess.PIPE)
        self._watchdog: subprocess.Popen[bytes] | None = None
        self._reader: threading.Thread | None = None
        self._messages: SimpleQueue[Message] = SimpleQueue()
        self._id, self._log_start = self._process.pid, 0

    def _start(self, arguments: Sequence[str], streams: int) -> "subprocess.Popen[bytes]":
        # Unlike `multiprocessing`, this neither runs the caller's script again nor copies its threads' locks.
        try:
            return subprocess.Popen(
                [sys.executable or "", "-P", *arguments],
                stdin=streams,
                stdout=streams,
                stderr=self._log,
                cwd=Path(__file__).parent,
            )
        except OSError as error:
            raise MissingToolError(
                f"synthesis runs in a second process, and {sys.executable!r} could not be started: {error}. "
                "Allow new processes, or set sys.executable to a Python interpreter."
            ) from error

    def begin(self, job: bytes) -> None:
        assert self._process.stdin
        self._log_start = os.fstat(self._log.fileno()).st_size
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        with suppress(OSError):  # the reader reports that it has ended
            self._process.stdin.write(job)
            self._process.stdin.flush()

    def _read(self) -> None:
        assert self._process.stdout
        for line in self._process.stdout:
            if line.startswith(MARK) and line.endswith(b"\n"):
                kind, content = json.loads(line.removeprefix(MARK))
                self._messages.put((kind, content))
                if kind in (RETURNED, RAISED):
                    return
        self._messages.put((_ENDED, None))

    def receive(self) -> Message:
        try:
            return self._messages.get(timeout=_TICK)
        except Empty:
            if self._watchdog and self._watchdog.poll() is not None:
                self._process.kill()  # it must not go on unwatched
            return WAITING, None

    def watch(self, process_id: int, seconds: float, memory: float) -> None:
        """`process_id` is the worker's own word: on Windows, what was started may be only a launcher."""
        self._id = process_id
        arguments = Path(psutil.__file__).parents[1], os.getpid(), process_id, seconds, memory
        self._watchdog = self._start(["-S", watchdog.__file__, *map(str, arguments)], subprocess.DEVNULL)

    def unwatch(self) -> None:
        if self._watchdog:
            self._watchdog.kill()
            self._watchdog.wait()
            self._watchdog = None

    def is_smaller_than(self, size: float) -> bool:
        with suppress(psutil.NoSuchProcess):
            return self._process.poll() is None and psutil.Process(self._id).memory_info().rss < size
        return False

    def cause_of_end(self) -> Stopped:
        if self._watchdog:
            with suppress(subprocess.TimeoutExpired):
                limits = {watchdog.OUT_OF_TIME: OutOfTime, watchdog.OUT_OF_MEMORY: OutOfMemory}
                if limit := limits.get(self._watchdog.wait(timeout=1)):
                    return limit()
        self._process.kill()
        status = self._process.wait()
        self._log.seek(self._log_start)
        last_words = self._log.read().decode(errors="replace").strip().splitlines()[-1:]
        return Stopped(": ".join([f"exit status {status}", *last_words]))

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        self.unwatch()
        if self._reader:
            self._reader.join()
        self.let_go()

    def let_go(self) -> None:
        self._process.poll()
        for stream in (self._process.stdin, self._process.stdout, self._log):
            with suppress(OSError):
                assert stream
                stream.close()


_idle: list[_Worker] = []


@atexit.register
def end_idle_workers() -> None:
    while spare := _take_idle():
        spare.end()


def _disown_idle_workers() -> None:
    """A forked process must not share its parent's workers, nor keep their pipes open."""
    while spare := _take_idle():
        spare.let_go()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_idle_workers)


def _take_idle() -> _Worker | None:
    with suppress(IndexError):
        return _idle.pop()
    return None


def supervised(
    function: Callable[..., Any], arguments: Sequence[Any], seconds: float, memory: float
) -> Generator[Message, None, None]:
    """Call `function(send, *arguments)` in a worker, with JSON data only. Closing the generator ends the worker.

    It yields what the function sends, `WAITING` during a silence, and at last `RETURNED`. It raises what the
    function raises, or `Stopped`.
    """
    deadline = time.monotonic() + seconds
    job = {
        "module": function.__module__,
        "function": function.__name__,
        "arguments": arguments,
        "path": _import_path(),
        "environment": dict(os.environ),
    }
    line = json.dumps(job).encode() + b"\n"
    spare = _take_idle()
    if spare and not spare.is_smaller_than(memory / 4):  # what earlier jobs left must not decide this one
        spare.end()
        spare = None
    hired, has_started, is_done = spare or _Worker(), False, False
    try:
        hired.begin(line)
        while not is_done:
            kind, content = hired.receive()
            is_done = kind in (RETURNED, RAISED)
            if kind == STARTED:
                has_started = True
                hired.watch(content, deadline - time.monotonic(), memory)
            elif kind == _ENDED and hired is spare and not has_started:  # it retired just as it was hired
                hired.end()
                hired = _Worker()
                hired.begin(line)
            elif kind == _ENDED:
                raise hired.cause_of_end()
            elif not has_started and time.monotonic() > deadline:
                raise OutOfTime
            elif kind == WARNED:
                warnings.warn(_rebuilt(content), stacklevel=1)
            elif kind == RAISED:
                raise _rebuilt(content)
            else:
                yield kind, content
    finally:
        if is_done and hired.is_smaller_than(_MOST_IDLE_BYTES):
            hired.unwatch()
            _idle.append(hired)
        else:
            hired.end()


def _import_path() -> list[str]:
    path = []
    for entry in sys.path:
        with suppress(OSError):  # the working folder may have been deleted
            path.append(os.path.abspath(entry))
    return path


def _rebuilt(described: dict[str, Any]) -> Any:
    """The worker's exception, as the nearest type that can be made here with the same message."""
    for module, name in described["types"]:
        for arguments in (described["arguments"], [described["message"]]):
            with suppress(Exception):
                error = getattr(import_module(module), name)(*arguments)
                if str(error) == described["message"]:
                    error.__cause__ = Exception(f"in the worker process:\n{described['traceback']}")
                    return error
    raise AssertionError("BaseException takes any message")
