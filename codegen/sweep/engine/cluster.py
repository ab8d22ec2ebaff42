"""Batches on Dask distributed. Each worker proves the certificate and compiles the kernels for its own processor."""

import logging
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from functools import lru_cache, partial
from typing import Any, TypeVar

from codegen.sweep.engine.batches import Batch, Outcome, in_window, run_batch, split
from codegen.sweep.engine.runner import Runner
from codegen.sweep.engine.stamp import source_stamp
from codegen.sweep.inputs.plan import Plan
from synth.console import note
from synth.errors import InputError, MissingToolError
from synth.model.keys import quote

Answer = TypeVar("Answer")

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
_POLL_SECONDS = 1.0  # how soon a stalled sweep asks whether the cluster is still there
_RESTART_SECONDS = 20  # Dask's nanny replaces a dead worker in a few seconds
_SILENCE_SECONDS = 20  # a scheduler that takes longer to answer is lost
_building = threading.Lock()
_unpacked = lru_cache(maxsize=4)(pickle.loads)  # unpickling kernels proves and compiles them


def _on_worker(plan: Plan, batch: Batch, keep_runs: bool, kernels: bytes) -> Outcome:
    with _building:
        runner = Runner(_unpacked(kernels), plan)
    return run_batch(runner, batch, keep_runs)


def _guarded(work: Callable[[bytes], Outcome]) -> Callable[[bytes], Outcome | str]:
    """A task that does `work` on a worker with our source, and otherwise says what the worker has.

    A nested function travels by value, and `work` stays packed until the check has passed, so any worker can run it.
    """
    import cloudpickle

    ours, packed = source_stamp(), cloudpickle.dumps(work)

    def task(kernels: bytes) -> Any:
        try:
            from codegen.sweep.engine import stamp

            theirs = stamp.source_stamp()
        except (ImportError, AttributeError):
            return "an older liftguard, or none"
        return pickle.loads(packed)(kernels) if theirs == ours else f"liftguard {theirs}"

    return task


class _Watch:
    """Dask waits for ever for a worker to come, and for a scheduler that has gone silent. This does not."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._address = client.scheduler.address
        self._empty_since: float | None = None

    def threads(self) -> int:
        """Those of all workers. An answer also shows that the scheduler is there."""
        client = self._client
        if client.status == "running":
            with suppress(OSError, CancelledError):
                return sum(client.sync(client.scheduler.ncores, callback_timeout=_SILENCE_SECONDS).values())
        raise self.lost()

    def lost(self) -> MissingToolError:
        return MissingToolError(
            f"the Dask scheduler at {self._address} was lost or restarted during the sweep. "
            "See its log, start it again, and repeat the sweep."
        )

    def patiently(self, attempt: Callable[..., Answer], seconds: float) -> Answer:
        """Repeat `attempt(timeout=seconds)` for as long as the cluster can still answer."""
        while True:
            try:
                answer = attempt(timeout=seconds)
            except TimeoutError:
                self._check_workers()
            else:
                self._empty_since = None
                return answer

    def _check_workers(self) -> None:
        if self.threads():
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
            note(f"No Dask worker is left. Waiting {_RESTART_SECONDS:g} s for one.")
        elif time.monotonic() - self._empty_since > _RESTART_SECONDS:
            raise MissingToolError(
                f"every worker of the Dask scheduler at {self._address} is gone. See their logs, start them again "
                "with `dask worker ADDRESS`, and repeat the sweep."
            )


def _outcome(future: Any, watch: _Watch) -> Outcome:
    def fetch(timeout: float) -> Any:
        """A batch's own error is returned, or a TimeoutError of its controller would be taken for a wait."""
        return future.exception(timeout) if future.status == "error" else future.result(timeout)

    answer = watch.patiently(fetch, _SILENCE_SECONDS)
    if isinstance(answer, BaseException):
        raise answer
    if isinstance(answer, str):
        raise MissingToolError(
            f"a worker has {answer}, and this machine has liftguard {source_stamp()}. "
            "Install the same source everywhere, and restart the workers."
        )
    return answer


def on_cluster(runner: Runner, scheduler: Any, keep_runs: bool) -> Generator[Outcome, None, None]:
    """Dask runs a lost worker's batches again, and each batch is counted once, when its result has arrived here."""
    try:
        import cloudpickle
        import distributed
    except ImportError:
        raise MissingToolError("a scheduler needs Dask. Install it with: pip install 'liftguard[dask]'") from None
    logging.getLogger("asyncio").addFilter(_is_worth_logging)
    with ExitStack() as stack:
        client = scheduler
        try:
            if not isinstance(client, distributed.Client):
                if not scheduler:
                    raise ValueError("the address is empty")
                client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                stack.callback(_quietly, client.close, _CONNECT_SECONDS)
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"found no Dask scheduler with a worker at {quote(scheduler)}: {error}. Start them with "
                "`dask scheduler` and `dask worker ADDRESS`, and give the address that the first one prints."
            ) from error
        watch, alive = _Watch(client), set()

        def submit(batch: Batch) -> Any:
            task = _guarded(partial(_on_worker, runner.plan, batch, keep_runs))
            alive.add(future := client.submit(task, kernels, key=f"sweep-{uuid.uuid4().hex}"))
            return future

        def wait_for_any(pending: set[Any]) -> Any:
            with client.as_current():
                return watch.patiently(partial(distributed.wait, pending, return_when="FIRST_COMPLETED"), _POLL_SECONDS)

        try:
            workers = max(watch.threads(), 1)
            # A task, unlike scattered data, can be made again if the workers that hold it are lost.
            kernels = client.submit(bytes, cloudpickle.dumps(runner.kernels), pure=False)
            for future in in_window(split(runner, max(workers, 2)), 4 * workers, submit, wait_for_any):
                yield _outcome(future, watch)
                alive.remove(future)
        except distributed.KilledWorker as error:
            raise MissingToolError(f"workers keep dying on one batch. See their logs. {error}") from error
        except MissingToolError:
            raise
        except CancelledError as error:
            raise watch.lost() from error
        except Exception:
            watch.threads()  # Dask reports a lost scheduler in many ways, so ask whether that is the cause
            raise
        finally:
            _quietly(client.cancel, list(alive))


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Dask ends a fetch from a lost scheduler with an exception that it never collects, and asyncio logs that later."""
    from distributed.client import AllExit

    return not (record.exc_info and isinstance(record.exc_info[1], AllExit))


def _quietly(clean_up: Callable[..., Any], *arguments: Any) -> None:
    """Without a scheduler, cleaning up fails too, and Dask logs a traceback. Neither may bury the cause."""
    logger = logging.getLogger("distributed.client")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with suppress(Exception):
            clean_up(*arguments)
    finally:
        logger.disabled = was_disabled
