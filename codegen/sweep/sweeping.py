"""`kernels.sweep`."""

import time
from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np

from codegen.sweep.engine.batches import on_threads
from codegen.sweep.engine.cluster import on_cluster
from codegen.sweep.engine.runner import Runner
from codegen.sweep.engine.tally import Tally
from codegen.sweep.inputs.plan import Sizes, make_plan, whole_number
from codegen.sweep.result import SweepResult, summarize
from codegen.targets.python.compiled import CompiledFilter, thread_count
from synth.errors import InputError

MOST_KEPT_RUNS = 2_000_000
MOST_THREADS = 1024


def run_sweep(
    kernels: CompiledFilter,
    *,
    runs: int | None = None,
    starts: Any = None,
    seed: int = 0,
    controller: Callable[..., Any] | None = None,
    hostile: bool = False,
    pursue: bool = False,
    filter: str = "gamma",
    duration: float | None = None,
    steps: int | None = None,
    noise: Sizes = None,
    mismatch: Sizes = None,
    world: Any = None,
    fleet: int | None = None,
    detour: bool | None = None,
    delay: float | None = None,
    jitter: float | None = None,
    estimation: Sizes = None,
    age: float | None = None,
    range_error: float | None = None,
    keep_runs: bool = False,
    threads: int | None = None,
    scheduler: Any = None,
    vector: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> SweepResult:
    """Run the closed loop many times. The results do not depend on `threads` or `scheduler`.

    runs        How many. By default the scenario's number, one for each given start, or 1000.
    starts      "scenario", "random", "boundary", "mixed", an `(N, nx)` array or a CSV file.
    controller  Replaces the model's: `(N, nx)` states to `(N, nu)` commands. It may also take `goal` and `time`.
    hostile     Attack the filter, from the boundary and the inside of the certified set.
    pursue      The same, but every run rams the constraints under feedback.
    filter      "gamma" (as exported), "lambda" (the certificate's own rate at each state) or "none".
    duration    The longest run in seconds, or `steps` in filter steps.
    noise       Standard deviation of the measured state: one number, or one for each name.
    mismatch    Largest relative error of the plant's parameters: one number, or one for each name.
    world       "random", a CSV file, or a dictionary like [scenario.world], whose rows may be arrays.
    fleet       The number of robots in each run. Each has its own filter, and sees the others as balls.
    detour      Put the steering aid between the goal and the controller. These three default to the scenario's.
    delay, jitter, estimation, age, range_error
                The hardware's, in place of those that the model declares. `estimation` is given as `noise` is.
    keep_runs   Keep one row for each run, as `per_run`.
    scheduler   A Dask scheduler's address, or a client.
    vector      False takes the scalar path.
    progress    Called with the runs done and the runs in all.
    """
    plan, given = make_plan(
        kernels.certificate,
        runs=runs,
        starts=starts,
        seed=seed,
        controller=controller,
        hostile=hostile,
        pursue=pursue,
        filter=filter,
        duration=duration,
        steps=steps,
        noise=noise,
        mismatch=mismatch,
        world=world,
        fleet=fleet,
        detour=detour,
        vector=vector,
        delay=delay,
        jitter=jitter,
        estimation=estimation,
        age=age,
        range_error=range_error,
    )
    if keep_runs and plan.runs > MOST_KEPT_RUNS:
        raise InputError(f"rows are kept for at most {MOST_KEPT_RUNS:,} runs. Use fewer, or replay the worst ones.")
    if threads is None:  # a Python controller is only called from several threads on request
        threads = 1 if controller is not None else min(thread_count(None), MOST_THREADS)
    threads = whole_number(threads, "threads", 1, MOST_THREADS)
    runner = Runner(kernels, plan, given)
    if progress:
        progress(0, plan.runs)
    began = time.perf_counter()
    total: Tally | None = None
    rows = None
    outcomes = on_threads(runner, threads, keep_runs) if scheduler is None else on_cluster(runner, scheduler, keep_runs)
    with closing(outcomes):
        for tally, table in outcomes:
            total = tally if total is None else total + tally
            if table is not None:
                rows = np.zeros(plan.runs, table.dtype) if rows is None else rows
                rows[table["run"][0] :][: len(table)] = table
            if progress:
                progress(total.counts["runs"], plan.runs)
    assert total is not None
    return summarize(runner, total, rows, time.perf_counter() - began)
