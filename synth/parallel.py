"""Independent pieces of dense linear algebra, side by side. Results never depend on the number of threads."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_PREFIX = "liftguard-synthesis"
_MAX_THREADS = 8


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    chosen = os.environ.get("LIFTGUARD_THREADS", "")
    if chosen.isdecimal() and int(chosen) > 0:
        return int(chosen)
    return min(usable_cores(), _MAX_THREADS)


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item], most_threads: int) -> list[Result]:
    items = list(items)
    threads = min(thread_count(), len(items), most_threads)
    if threads < 2 or threading.current_thread().name.startswith(_PREFIX):
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads, thread_name_prefix=_PREFIX) as pool:
        return list(pool.map(function, items))
