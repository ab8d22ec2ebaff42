"""A script that takes jobs on standard input, one after another, and sends their messages on standard output."""

import importlib
import importlib.util
import json
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

# Takes the kind of a message, and its content as JSON data.
Send = Callable[[str, Any], None]

# Starts each message, which tells it from whatever a site's start-up files print.
MARK = b"liftguard:"
STARTED, WARNED, RETURNED, RAISED = "started", "warned", "returned", "raised"
_IDLE_SECONDS = 60


def serve() -> None:
    # A terminal sends Ctrl-C to every process of the command. What follows is for the caller to decide.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    channel, lock = os.fdopen(os.dup(1), "wb"), threading.Lock()
    os.dup2(2, 1)  # solvers print

    def send(kind: str, content: Any) -> None:
        with lock:
            channel.write(b"\n" + MARK + json.dumps([kind, content], default=str).encode() + b"\n")
            channel.flush()

    warnings.showwarning = lambda message, *_, **__: send(WARNED, _described(message))
    while job := _next_job():
        send(STARTED, os.getpid())
        try:
            send(RETURNED, _run(json.loads(job), send))
        except Exception as error:
            send(RAISED, _described(error))


def _next_job() -> bytes:
    """Empty once the caller is gone."""
    retirement = threading.Timer(_IDLE_SECONDS, os._exit, [0])
    retirement.start()
    try:
        return sys.stdin.buffer.readline()
    finally:
        retirement.cancel()


def _run(job: dict[str, Any], send: Send) -> Any:
    sys.path[:] = job["path"]
    for name in os.environ.keys() - job["environment"].keys():
        del os.environ[name]
    os.environ.update(job["environment"])
    if "synth" not in sys.modules:
        _import_own_package()
    with warnings.catch_warnings():  # each job warns afresh
        return getattr(importlib.import_module(job["module"]), job["function"])(send, *job["arguments"])


def _import_own_package() -> None:
    """By its place, because the caller's path may lead to another `synth` first."""
    spec = importlib.util.spec_from_file_location("synth", Path(__file__).parents[1] / "__init__.py")
    assert spec and spec.loader
    sys.modules["synth"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["synth"])


def _described(error: Any) -> dict[str, Any]:
    return {
        "types": [(kind.__module__, kind.__name__) for kind in type(error).__mro__],
        "arguments": error.args,
        "message": str(error),
        "traceback": "".join(traceback.format_exception(error)),
    }


if __name__ == "__main__":
    serve()
    os._exit(0)  # unloading the libraries would keep it alive after its caller
