"""Jobs for a worker. This module loads nothing heavy, so that a worker starts at once."""

import importlib
import os
import warnings
from itertools import repeat
from unittest.mock import patch


def hang(*_, **__):
    """One native call that never returns, and lets no other thread of its process run."""
    sum(repeat(0))


def hanging(send):
    send("id", os.getpid())
    hang()


def hoarding(send):
    hoard = []
    for _ in range(200):
        hoard.append(b"x" * 5_000_000)
        send("bytes", 5_000_000 * len(hoard))
    hang()


def identity(send):
    print("a solver's chatter", end="", flush=True)
    return [os.getpid(), os.environ.get("LIFTGUARD_THREADS")]


def failing(send, module, name, arguments):
    warnings.warn("take care", RuntimeWarning, stacklevel=1)
    raise getattr(importlib.import_module(module), name)(*arguments)


def crashing(send):
    os.write(2, b"last words\n")
    os._exit(9)


def home(send):
    return importlib.import_module("synth").__file__


def _search(send, arguments):
    return importlib.import_module("synth.synthesis")._job(send, *arguments)


def search_with_a_hanging_solver(send, *arguments):
    with patch("synth.sos.backends.Solver.solve", hang):
        return _search(send, arguments)


def search_that_crashes_after_a_proof(send, *arguments):
    def send_and_crash(kind, content):
        send(kind, content)
        if kind == "certificate":
            os._exit(9)

    return _search(send_and_crash, arguments)


def search_whose_time_ends_at_a_proof(send, *arguments):
    with patch("synth.methods.run.Run.seconds_left", property(lambda run: -1.0 if run.best else 100.0)):
        return _search(send, arguments)


def search_that_threads_everything(send, *arguments):
    with patch("synth.sos.newton.THREADED_SIZE", 0):
        return _search(send, arguments)


def search_that_lies(send, *arguments):
    from dataclasses import replace

    from synth.certificate import from_json

    proved = from_json(_search(send, arguments))
    wider = replace(proved.barriers[0], polynomial=proved.barriers[0].polynomial + 1)
    return replace(proved, barriers=(wider,)).to_json()


def search_for_another_model(send, tables, *arguments):
    return _search(send, (tables | {"safety": {"keep": ["p <= 1.5"]}}, *arguments))
