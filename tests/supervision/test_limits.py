import threading
import time
from itertools import pairwise

import pytest

import synth
from synth import progress
from synth.methods.limits import LimitSearch
from synth.methods.run import Run
from synth.model import Model
from synth.synthesis import settings_for
from tests.methods.models import WALL, synthesised
from tests.supervision import errands

QUICK = {"barrier_degree": 2, "strategy": "alternation", "steps": 4, "starts": 1}


def test_the_result_is_that_of_a_search_in_this_process():
    model, saved, threads = Model.from_tables(WALL), [], set()
    settings = settings_for(model, seed=4, **QUICK)
    LimitSearch(model, settings).search(run := Run(settings, None, None))
    proved = synth.synthesize(
        model, seed=4, checkpoint=saved.append, progress=lambda *_: threads.add(threading.current_thread()), **QUICK
    )
    assert proved.digest == saved[-1].digest == run.best.digest
    assert proved.model is model
    assert threads == {threading.current_thread()}


@pytest.mark.parametrize("job", [errands.search_that_lies, errands.search_for_another_model])
def test_what_the_search_sends_is_not_trusted(monkeypatch, job):
    monkeypatch.setattr("synth.synthesis._job", job)
    with pytest.raises(synth.ProofError):
        synthesised(WALL, **QUICK)


def test_a_shape_past_the_memory_limit_is_skipped_for_one_that_fits():
    # No constraint is convex, so each may have its own barrier. No state can rest, so no small certificate comes first.
    keep = [f"{side} <= 1 + v^2/8" for side in ("p", "-p", "p + v/2", "-p - v/2", "p - v/2")]
    lines, runaway = [], {"inputs": {"u": [0.1, 1]}, "safety": {"keep": keep}}
    with pytest.raises(synth.SynthesisError, match="Some shapes need more than memory_limit"):
        options = {"barrier_degree": 8, "closed": True, "steps": 1, "memory_limit": 0.7}
        synthesised(WALL | runaway, progress=lambda text, _: lines.append(text), **options)
    first, second = [line for line in lines if "degree 8" in line][:2]
    assert "5 barriers" in first
    assert "skipped" in first
    assert "1 barrier" in second


def test_a_search_that_ends_abruptly_keeps_its_best_certificate(monkeypatch):
    monkeypatch.setattr("synth.synthesis._job", errands.search_that_crashes_after_a_proof)
    lines = []
    assert synth.verify(synthesised(WALL, progress=lambda text, _: lines.append(text), **QUICK)).margins
    assert "ended early" in lines[-1]


def test_a_hanging_solver_is_neither_silent_nor_waited_for(monkeypatch):
    monkeypatch.setattr("synth.synthesis._job", errands.search_with_a_hanging_solver)
    monkeypatch.setattr("synth.supervision.monitor._LONGEST_SILENCE", 0.2)
    times = [time.monotonic()]
    with pytest.raises(synth.SynthesisError, match=r"time limit of 0.5 s.*--time-limit"):
        synthesised(WALL, strategy="alternation", time_limit=0.5, progress=lambda *_: times.append(time.monotonic()))
    assert len(times) > 4
    assert max(later - earlier for earlier, later in pairwise([*times, time.monotonic()])) < 10


def test_a_memory_limit_that_allows_nothing_says_so():
    with pytest.raises(synth.SynthesisError, match=r"memory limit of 0.02 GB.*raise memory_limit"):
        synthesised(WALL, memory_limit=0.02)


def test_a_heartbeat_speaks_only_in_a_silence_and_for_the_innermost_work(monkeypatch):
    lines, has_spoken = [], threading.Event()
    monkeypatch.setattr(progress, "note", lambda text: (lines.append(text), has_spoken.set()))
    with progress.heartbeat("being quick"):
        pass
    with progress.heartbeat("building"), progress.heartbeat("compiling"):
        monkeypatch.setattr(progress, "_LONGEST_SILENCE", 0.05)
        assert has_spoken.wait(60)
        monkeypatch.setattr(progress, "_LONGEST_SILENCE", 60)
    assert all(line.endswith(" s  still compiling") for line in lines)
