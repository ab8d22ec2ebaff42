"""Batches on Dask distributed. Each worker proves the certificate and compiles the kernels for its own processor."""

from __future__ import annotations

import threading
import uuid
from collections.abc import Generator
from contextlib import ExitStack
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

from codegen.sweep.batches import Batch, Outcome, in_window, run_batch, split
from codegen.sweep.plan import Plan
from codegen.sweep.records import Array
from codegen.sweep.runner import Runner
from synth.errors import InputError, MissingToolError
from synth.model.keys import quote
from synth.version import __version__

if TYPE_CHECKING:
    from codegen.runtime.kernels import Kernels

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
_building = threading.Lock()


@lru_cache(maxsize=4)
def _kernels(certificate: str, precision: str) -> Kernels:
    from codegen.building import build
    from synth.storage import from_json

    return build(from_json(certificate), precision=precision)


def _on_worker(version: str, precision: str, plan: Plan, batch: Batch, keep_runs: bool, certificate: str) -> Outcome:
    if version != __version__:
        raise MissingToolError(f"a worker has liftguard {__version__}, not {version}. Install one version everywhere.")
    with _building:
        runner = Runner(_kernels(certificate, precision), plan)
    return run_batch(runner, batch, keep_runs)


def on_cluster(runner: Runner, given: Array | None, scheduler: Any, keep_runs: bool) -> Generator[Outcome, None, None]:
    """Dask runs a lost worker's batches again, and each batch is counted once, when its result has arrived here."""
    try:
        import distributed
    except ImportError:
        raise MissingToolError("a scheduler needs Dask. Install it with: pip install 'liftguard[dask]'") from None
    with ExitStack() as stack:
        client = scheduler
        try:
            if not isinstance(client, distributed.Client):
                if not scheduler:
                    raise ValueError("the address is empty")
                client = stack.enter_context(
                    distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                )
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"found no Dask scheduler with a worker at {quote(scheduler)}: {error}. Start them with "
                "`dask scheduler` and `dask worker ADDRESS`, and give the address that the first one prints."
            ) from error
        workers = max(sum(client.nthreads().values()), 1)
        # A task, unlike scattered data, can be made again if the workers that hold it are lost.
        certificate = client.submit(str, runner.kernels.certificate.to_json(), pure=False)
        alive = set()

        def submit(batch: Batch) -> Any:
            task = partial(_on_worker, __version__, runner.kernels.precision, runner.plan, batch, keep_runs)
            alive.add(future := client.submit(task, certificate, key=f"sweep-{uuid.uuid4().hex}"))
            return future

        def wait_for_any(pending: set[Any]) -> Any:
            with client.as_current():
                return distributed.wait(pending, return_when="FIRST_COMPLETED")

        try:
            for future in in_window(split(runner.plan, given, max(workers, 2)), 4 * workers, submit, wait_for_any):
                yield future.result()
                alive.remove(future)
        except distributed.KilledWorker as error:
            raise MissingToolError(f"workers keep dying on one batch. See their logs. {error}") from error
        finally:
            client.cancel(list(alive))
