"""The memory of a sweep against its number of runs, each in a fresh process. Prints a Markdown table.

Usage: python -m benchmarks.memory [TARGET]
"""

import multiprocessing
import sys
import threading
from concurrent.futures import ProcessPoolExecutor

import psutil

import codegen

RUNS = (10**4, 10**5, 10**6)


def measure(target: str, runs: int) -> tuple[int, float, float, float]:
    """Filter steps, seconds, and the resident MiB before the sweep and at its peak.

    The peak is sampled, as the system's own high-water mark would show the proof that precedes the sweep.
    """
    kernels, process, done = codegen.build(target), psutil.Process(), threading.Event()
    kernels.sweep(runs=16)
    before = peak = process.memory_info().rss

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.005):
            peak = max(peak, process.memory_info().rss)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    result = kernels.sweep(runs=runs)
    done.set()
    watcher.join()
    return result.filter_steps, result.seconds, before / 2**20, peak / 2**20


def main() -> None:
    target = sys.argv[1] if len(sys.argv) > 1 else "ct_ldbb"
    print("| Runs | Filter steps | Time | Resident before | Resident at the peak |\n|---|---|---|---|---|")
    for runs in RUNS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            steps, seconds, before, peak = pool.submit(measure, target, runs).result()
        print(f"| {runs:,} | {steps:,} | {seconds:.1f} s | {before:.0f} MiB | {peak:.0f} MiB |", flush=True)


if __name__ == "__main__":
    main()
