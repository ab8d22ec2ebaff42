"""The speed of a sweep, beside CasADi's C, the scalar path and one thread. Prints a Markdown table.

Usage: python -m benchmarks.sweep [TARGET ...]
"""

import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

import codegen
from benchmarks.casadi_peer import best_times, casadi_loops
from benchmarks.machine import has_avx512, without_avx512
from codegen.building import Kernels

RUNS = 2048  # of the target's own scenario
THREADED_RUNS = 16384
ROUNDS = 9


def rows(kernels: Kernels) -> Iterator[tuple[str, str, str, str]]:
    """Times are for whole calls of `kernels.sweep`, with starts, controller, metrics and totals."""
    sweep = partial(kernels.sweep, runs=RUNS, threads=1)
    result = sweep()
    visited = [result.replay(run) for run in range(0, RUNS, RUNS // 8)]
    x, u = np.concatenate([run.states[:-1] for run in visited]), np.concatenate([run.u for run in visited])
    peers = {name: loop.results for name, loop in casadi_loops(kernels.certificate, x, u).items()}
    slower = {"the scalar path": partial(sweep, vector=False)}
    if has_avx512():
        with without_avx512():
            slower["itself without AVX-512"] = partial(Kernels(kernels.source).sweep, runs=RUNS, threads=1)
            slower["itself without AVX-512"]()  # the first call compiles
    times = best_times({"vector": sweep, **slower, **peers}, ROUNDS)
    peer, vector = min(times[name] for name in peers) / len(x), times["vector"] / result.filter_steps
    title, own = "One sweep step, one thread, beside CasADi's B, gradient and B''", f"{vector * 1e9:.0f} ns"
    yield title, own, f"{peer * 1e9:.0f} ns", f"{vector / peer:.2f}x its time"
    for name in slower:
        other = times[name] / result.filter_steps
        yield f"Vector path, beside {name}", own, f"{other * 1e9:.0f} ns", f"{other / vector:.1f}x faster"
    many = partial(kernels.sweep, runs=THREADED_RUNS)
    one, two = best_times({str(count): partial(many, threads=count) for count in (1, 2)}, ROUNDS // 2).values()
    title = f"{THREADED_RUNS:,} runs on two threads, beside one"
    yield title, f"{two:.2f} s", f"{one:.2f} s", f"{one / two:.2f}x faster"


def main() -> None:
    print("| Target | Measure | Ours | Beside | Ratio |\n|---|---|---|---|---|")
    for target in sys.argv[1:] or ["ct_ldbb", "pm_ldbb"]:
        kernels = codegen.build(target)
        for row in rows(kernels):
            print("|", " | ".join([kernels.name, *row]), "|", flush=True)


if __name__ == "__main__":
    main()
