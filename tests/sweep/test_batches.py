"""A seed gives the same runs however they are shared out."""

import _thread
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import kstest

from synth.errors import InputError, MissingToolError
from synth.files import source_digest
from tests.codegen.handmade import certificate_of, kernels_of
from tests.sweep.models import cart, findings, integrator, line

ROOT = Path(__file__).parents[2]
OPTIONS = {"hostile": True, "runs": 2500, "steps": 40, "noise": 1e-3, "seed": 5, "keep_runs": True}


def same_rows(a, b):
    return all(np.array_equal(a[name], b[name], equal_nan=a[name].dtype.kind == "f") for name in a.dtype.names)


@pytest.mark.parametrize("options", [OPTIONS, {"runs": 1100, "steps": 60, "keep_runs": True}])
def test_threads_change_nothing(options):
    one, *others = (cart().sweep(**options, threads=threads) for threads in (1, 2, 7))
    for other in others:
        assert findings(other) == findings(one)
        assert same_rows(other.per_run, one.per_run)
    assert findings(cart().sweep(**options | {"seed": 6}))["metrics"] != findings(one)["metrics"]


def test_a_run_is_the_same_alone_and_in_any_lane():
    runner = cart().sweep(**OPTIONS)._runner
    together = runner.run(1000, 50, None)
    for first, count in ((1001, 49), (1023, 3), (1030, 1)):
        assert same_rows(runner.run(first, count, None), together[first - 1000 :][:count])


def test_replay_repeats_the_worst_run_exactly():
    result = cart().sweep(**OPTIONS)
    row = result.worst[0]
    run = result.replay(row["run"])
    assert (run.clearance.min(), run.outcome, len(run.u)) == (row["least_clearance"], row["outcome"], 5 * row["steps"])


def test_random_starts_are_uniform_on_the_certified_set_or_on_its_boundary():
    def starts(kind):
        return integrator().sweep(starts=kind, runs=3000, steps=1, keep_runs=True).per_run["start"]

    assert kstest(starts("random")[:, 0], "uniform", (-2, 2.8)).pvalue > 0.01
    barrier = integrator().barrier(starts("boundary"))
    assert ((barrier >= 0) & (barrier < 1e-11)).all()
    assert np.mean(integrator().barrier(starts("mixed")) < 1e-11) == 0.5


def test_the_first_range_is_spread_evenly_and_given_starts_take_turns():
    starts = cart().sweep(runs=1500, steps=1, keep_runs=True).per_run["start"]
    np.testing.assert_allclose(starts[:, 0], np.linspace(-1.5, -0.5, 1500, endpoint=False))
    assert kstest(starts[:, 1], "uniform", (0, 0.1)).pvalue > 0.01
    given = np.asfortranarray([[0, 0], [-1, 1]], dtype=np.int16)
    assert cart().sweep(starts=given, runs=3, keep_runs=True).per_run["start"].tolist() == [[0, 0], [-1, 1], [0, 0]]


def test_progress_counts_every_run():
    calls = []
    cart().sweep(runs=3000, steps=2, threads=2, progress=lambda *call: calls.append(call))
    assert len(calls) > 2 and calls == sorted(calls) and calls[-1] == (3000, 3000)


def test_ctrl_c_stops_runs_that_would_take_hours():
    system, barrier = line(controller={"u": "-x"})
    kernels = kernels_of(certificate_of(system, [barrier]))
    before, timer = threading.active_count(), threading.Timer(0.3, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        kernels.sweep(runs=64, steps=10**9, progress=lambda *_: timer.start())
    timer.join()
    assert threading.active_count() <= before


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(MissingToolError, match=r"liftguard\[dask\]"):
        cart().sweep(scheduler=object())


def test_an_address_without_a_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("codegen.sweep.engine.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="found no Dask scheduler"):
            cart().sweep(scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_a_cluster_gives_the_same_results_though_a_worker_is_killed():
    distributed = pytest.importorskip("distributed")
    psutil = pytest.importorskip("psutil")
    options = OPTIONS | {"runs": 40_000}
    expected = cart().sweep(**options)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        victim, killed_at = psutil.Process(cluster.workers[0].pid), []

        def kill_once(done, total):
            if done and not killed_at:
                killed_at.append(done / total)
                victim.kill()

        result = cart().sweep(**options, scheduler=cluster.scheduler_address, progress=kill_once)
        assert killed_at[0] < 0.5 and not psutil.wait_procs([victim], timeout=30)[1]
    assert findings(result) == findings(expected)
    assert same_rows(result.per_run, expected.per_run)


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """Starts a scheduler and one worker that nothing restarts. Returns the address and both processes."""
    pytest.importorskip("distributed")
    for patience, seconds in {"_POLL_SECONDS": 0.1, "_RESTART_SECONDS": 0.3, "_CONNECT_SECONDS": 5}.items():
        monkeypatch.setattr(f"codegen.sweep.engine.cluster.{patience}", seconds)
    file = tmp_path / "scheduler.json"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]

    def launch(role, *options, source=ROOT):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *loopback, *options]
        environment = os.environ | {"PYTHONPATH": str(source)}
        process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, env=environment))
        stack.callback(process.kill)
        return process

    def start(source=ROOT):
        scheduler = launch("scheduler", "--port", "0")
        for _ in range(1200):
            with suppress(OSError, ValueError):
                address = json.loads(file.read_text())["address"]
                return address, scheduler, launch("worker", "--no-nanny", "--nthreads", "1", source=source)
            time.sleep(0.05)
        pytest.fail("the scheduler did not start")

    with ExitStack() as stack:
        yield start


def sweep_and_signal(address, process, fate):
    """The signal comes with the first result."""
    cart().sweep(runs=10**7, steps=2, scheduler=address, progress=lambda done, _: done and process.send_signal(fate))


def test_the_loss_of_every_worker_is_named(cluster):
    address, _, worker = cluster()
    with pytest.raises(MissingToolError, match=f"every worker of the Dask scheduler at {address} is gone"):
        sweep_and_signal(address, worker, signal.SIGKILL)


def test_a_scheduler_that_falls_silent_or_dies_is_named(cluster, monkeypatch, caplog):
    address, scheduler, _ = cluster()
    monkeypatch.setattr("codegen.sweep.engine.cluster._SILENCE_SECONDS", 2)
    for fate in (signal.SIGSTOP, signal.SIGKILL):
        scheduler.send_signal(signal.SIGCONT)
        with pytest.raises(MissingToolError, match=f"the Dask scheduler at {address} was lost"):
            sweep_and_signal(address, scheduler, fate)
    assert scheduler.wait(30) == -signal.SIGKILL and "Traceback" not in caplog.text


def test_a_worker_with_other_source_under_the_same_version_is_refused(cluster, tmp_path):
    for folder in ("synth", "codegen", "templates"):
        shutil.copytree(ROOT / folder, tmp_path / "other" / folder, ignore=shutil.ignore_patterns("*.json"))
    with (tmp_path / "other/templates/filter/NAME.c.j2").open("a") as template:
        template.write("/* changed */\n")
    address, _, _ = cluster(tmp_path / "other")
    with pytest.raises(MissingToolError, match=r"a worker has liftguard .* Install the same source everywhere"):
        cart().sweep(scheduler=address)


def test_the_hash_of_source_sees_names_and_content_but_not_line_endings(tmp_path):
    def digest(folder, name, content):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / name).write_bytes(content)
        return source_digest(tmp_path / folder)

    original = digest("a", "m.py", b"x = 1\n")
    assert original == digest("b", "m.py", b"x = 1\r\n")
    assert original not in (digest("c", "m.py", b"x = 2\n"), digest("d", "n.py", b"x = 1\n"))
