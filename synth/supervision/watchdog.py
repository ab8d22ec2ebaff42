"""A script that ends a worker when it passes a limit, or when its caller is gone.

It is a process of its own, because a native call in either of the other two can hold up all of their threads.
"""

import signal
import sys
import time
from contextlib import suppress

# Its exit statuses, which Python itself never uses.
OUT_OF_TIME, OUT_OF_MEMORY = 71, 72
# A process can touch a few gigabytes a second, so it gains less than 0.1 GB between two looks.
_INTERVAL = 0.02


def watch(caller_id: int, worker_id: int, seconds: float, memory: float) -> int:
    import psutil

    deadline = time.monotonic() + seconds
    try:
        worker = psutil.Process(worker_id)
    except psutil.NoSuchProcess:
        return 0
    try:
        caller = psutil.Process(caller_id)
        while caller.is_running() and caller.status() != psutil.STATUS_ZOMBIE:
            if time.monotonic() > deadline:
                return OUT_OF_TIME
            if worker.memory_info().rss > memory:
                return OUT_OF_MEMORY
            time.sleep(_INTERVAL)
    except psutil.NoSuchProcess:
        pass
    finally:
        with suppress(psutil.NoSuchProcess):
            worker.kill()
    return 0


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    psutil_home, caller_id, worker_id, seconds, memory = sys.argv[1:]
    sys.path.append(psutil_home)
    sys.exit(watch(int(caller_id), int(worker_id), float(seconds), float(memory)))
