"""How far eta lies above a dense search of one hold: `python -m benchmarks.eta [TARGET ...]`."""

import itertools
import sys

import numpy as np

import codegen
from synth.representations.numeric import sample_states

STATES = 1000
POINTS = 15  # along each input, and in time


def dense_search(kernels: codegen.Kernels, x: np.ndarray) -> np.ndarray:
    """The largest -B'' over a grid of held inputs and times, for each state."""
    grid = np.array(list(itertools.product(*(np.linspace(*u.bounds, POINTS) for u in kernels.model.inputs))))
    states, held = np.repeat(x, len(grid), axis=0), np.tile(grid, (len(x), 1))
    largest = -kernels.bddot(states, held)
    for _ in range(POINTS - 1):
        states = kernels.rk4(states, held, kernels.sample_time / (POINTS - 1))
        largest = np.maximum(largest, -kernels.bddot(states, held))
    return largest.reshape(len(x), -1).max(axis=1)


def main() -> None:
    print("| Target | States | With -B'' > 0 | Least ratio | Median | 90th percentile |\n|---|---|--:|--:|--:|--:|")
    for target in sys.argv[1:] or ["ct_ldbb", "pm_ldbb"]:
        kernels = codegen.build(target)
        pool = sample_states(kernels.model, 20 * STATES, np.random.default_rng(2024))
        barrier = kernels.barrier(pool)
        nearest = pool[np.argsort(np.where(barrier >= 0, barrier, np.inf))]
        for title, x in (("whole domain", pool), ("certified", pool[barrier >= 0]), ("near the boundary", nearest)):
            searched = dense_search(kernels, x[:STATES])
            curved = searched > 0
            least, median, high = np.quantile(kernels.eta(x[:STATES])[curved] / searched[curved], (0, 0.5, 0.9))
            print(f"| {kernels.name} | {title} | {curved.mean():.0%} | {least:.3f} | {median:.2f} | {high:.2f} |")


if __name__ == "__main__":
    main()
