"""Splitting a sweep into batches, and running them on threads."""

import ctypes
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import Any, NamedTuple, TypeVar

from codegen.sweep.engine.records import Array, Table
from codegen.sweep.engine.runner import Runner
from codegen.sweep.engine.starts import BLOCK
from codegen.sweep.engine.tally import Tally

_MOST_RUNS = 8 * BLOCK
_MOST_HOLDS = 2_000_000  # well under a second, which keeps the progress bar moving
_LEAST_HOLDS = 100_000  # enough to dwarf the Python around a batch, which holds the GIL
_LEAST_RUNS = 16  # fills the widest vector twice
_PATIENCE = 0.2  # seconds; a Ctrl-C that reaches another thread does not end a wait

Pending = TypeVar("Pending")


class Batch(NamedTuple):
    first: int
    size: int
    starts: Array | None  # None if they follow from the plan


Outcome = tuple[Tally, Table | None]


def split(runner: Runner, workers: int) -> Iterator[Batch]:
    """Batches shrink towards the end, so that the workers finish together."""
    plan = runner.plan
    most = max(min(_MOST_RUNS, _MOST_HOLDS // plan.holds) // plan.fleet, _LEAST_RUNS)
    least = max(min(_LEAST_HOLDS // plan.holds, plan.runs // (2 * workers)), _LEAST_RUNS)
    first = 0
    while (left := plan.runs - first) > 0:
        share = left if workers == 1 else 2 * left // (3 * workers)
        size = min(max(share, least), most)
        size = left if size >= left else size - size % (BLOCK if size >= BLOCK else _LEAST_RUNS)
        yield Batch(first, size, runner.given_starts(first, size))
        first += size


def run_batch(runner: Runner, batch: Batch, keep_runs: bool, stop: ctypes.c_int | None = None) -> Outcome:
    table = runner.run(*batch, stop)
    return Tally.of(table), table if keep_runs else None


def in_window(
    batches: Iterable[Batch], size: int, submit: Callable[[Batch], Pending], wait_for_any: Callable[[set[Pending]], Any]
) -> Iterator[Pending]:
    """Each batch's future as it completes, with no more than `size` of them alive."""
    batches = iter(batches)
    pending: set[Pending] = set()
    while pending := pending | set(map(submit, itertools.islice(batches, size - len(pending)))):
        done = wait_for_any(pending).done
        pending -= done
        yield from done


def on_threads(runner: Runner, threads: int, keep_runs: bool) -> Generator[Outcome, None, None]:
    stop, pool = ctypes.c_int(), ThreadPoolExecutor(threads)
    try:
        for future in in_window(
            split(runner, threads),
            2 * threads,
            lambda batch: pool.submit(run_batch, runner, batch, keep_runs, stop),
            lambda pending: wait(pending, _PATIENCE, FIRST_COMPLETED),
        ):
            yield future.result()
    finally:  # also on Ctrl-C
        stop.value = 1
        pool.shutdown(cancel_futures=True)
