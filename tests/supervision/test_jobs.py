import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import synth
from synth.supervision.jobs import OutOfMemory, OutOfTime, Stopped, end_idle_workers, supervised
from tests.supervision import errands

PATIENCE = 120  # seconds that only a failing test waits
PREAMBLE = f"""
import os, sys
sys.path.insert(0, {str(Path(synth.__file__).parents[1])!r})
from synth.supervision.jobs import supervised
from tests.supervision import errands
"""

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def result_of(function, *arguments, seconds=PATIENCE, memory=8e9):
    return list(supervised(function, arguments, seconds, memory))[-1][1]


def has_ended(process_id):
    try:
        return psutil.Process(process_id).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_ends(process_id, seconds=30):
    deadline = time.monotonic() + seconds
    while not has_ended(process_id):
        if time.monotonic() > deadline:
            psutil.Process(process_id).kill()
            pytest.fail("the process lives on")
        time.sleep(0.05)


def test_a_hanging_call_is_ended_on_time_even_while_its_caller_is_busy():
    worker_id, _ = result_of(errands.identity)
    messages = supervised(errands.hanging, (), 0.5, 8e9)
    next(messages)
    assert_ends(worker_id)
    with pytest.raises(OutOfTime):
        list(messages)


def test_a_job_is_ended_at_the_memory_limit():
    with pytest.raises(OutOfMemory):
        result_of(errands.hoarding, memory=1e8)


def test_giving_up_on_a_job_ends_its_processes():
    end_idle_workers()
    before = set(psutil.Process().children())
    messages = supervised(errands.hanging, (), PATIENCE, 8e9)
    next(kind for kind, _ in messages if kind == "id")
    assert set(psutil.Process().children()) - before
    messages.close()
    assert not set(psutil.Process().children()) - before


def test_a_worker_is_used_again_with_the_present_environment_and_replaced_when_gone(monkeypatch):
    monkeypatch.setenv("LIFTGUARD_THREADS", "3")
    first, threads = result_of(errands.identity)
    assert threads == "3"
    monkeypatch.delenv("LIFTGUARD_THREADS")
    assert result_of(errands.identity) == [first, None]
    psutil.Process(first).kill()
    assert result_of(errands.identity)[0] != first


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [(synth.InputError, ["θ is wrong"]), (synth.MissingToolError, ["no"]), (KeyError, ["k"]), (OSError, [28, "full"])],
)
def test_errors_and_warnings_keep_their_type_and_message(kind, arguments):
    with pytest.warns(RuntimeWarning, match="take care"), pytest.raises(kind) as caught:
        result_of(errands.failing, kind.__module__, kind.__name__, arguments)
    assert (type(caught.value), caught.value.args) == (kind, tuple(arguments))
    assert "in failing" in str(caught.value.__cause__)


def test_a_crash_is_reported_with_its_last_words():
    with pytest.raises(Stopped, match="exit status 9: last words"):
        result_of(errands.crashing)


def test_a_missing_interpreter_is_named(monkeypatch, tmp_path):
    end_idle_workers()
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with pytest.raises(synth.MissingToolError, match="absent"):
        result_of(errands.identity)


@pytest.mark.parametrize(
    "work",
    [
        "for kind, pid in supervised(errands.hanging, (), 600, 8e9):\n  if kind == 'id': print(pid, flush=True)",
        "print(list(supervised(errands.identity, (), 600, 8e9))[-1][1][0], flush=True); input()",
    ],
    ids=["hanging", "idle"],
)
def test_a_worker_does_not_outlive_a_killed_caller(work):
    command = [sys.executable, "-c", PREAMBLE + work]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as caller:
        worker_id = int(caller.stdout.readline())
        family = {worker_id, *(child.pid for child in psutil.Process(caller.pid).children())}
        caller.kill()
        for process_id in family:
            assert_ends(process_id)


def test_a_script_needs_no_main_guard_and_may_sit_beside_its_own_synth(tmp_path):
    (tmp_path / "synth.py").write_text("raise SystemExit('the wrong synth')")
    work = "sys.path.insert(0, ''); print('once', list(supervised(errands.home, (), 600, 8e9))[-1][1])"
    (tmp_path / "script.py").write_text(PREAMBLE + work)
    ran = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (ran.stdout, ran.stderr) == (f"once {synth.__file__}\n", "")


def test_threads_each_get_their_own_answer():
    def message_of(number):
        with pytest.raises(ValueError) as caught:
            result_of(errands.failing, "builtins", "ValueError", [number])
        return caught.value.args[0]

    with pytest.warns(RuntimeWarning), ThreadPoolExecutor(3) as pool:
        assert list(pool.map(message_of, range(6))) == list(range(6))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="only a fork inherits workers")
def test_a_forked_daemon_gets_a_worker_of_its_own():
    ours = result_of(errands.identity)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        theirs = pool.apply_async(result_of, [errands.identity]).get(PATIENCE)
    assert theirs[0] != ours[0]
    assert result_of(errands.identity) == ours
    assert_ends(theirs[0])
