"""A script that ends a worker when it passes a limit, or when its caller is gone.

It is a process of its own, because a native call in either of the other two can hold up all of their threads.
"""

import signal
import sys
import time
from contextlib import suppress

# Its exit statuses, which Python itself never uses.
OUT_OF_TIME, OUT_OF_MEMORY = 71, 72
# Bytes a second, for several threads. The nearer the limit, the more often it looks.
_FASTEST_GROWTH = 3e10
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.01, 0.2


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
            spare = memory - worker.memory_info().rss
            if spare < 0:
                return OUT_OF_MEMORY
            time.sleep(min(max(spare / _FASTEST_GROWTH, _SHORTEST_PAUSE), _LONGEST_PAUSE))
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
