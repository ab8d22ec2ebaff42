"""The kernels beside their peers, on the same barriers: `python -m benchmarks.kernels [TARGET ...]`."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import codegen
from benchmarks.casadi_peer import Loop, best_times, casadi_loops
from benchmarks.machine import has_avx512, without_avx512
from benchmarks.python_peers import CBFPY_SOLVERS, SEARCHES, cbfpy_filter, searching_filter
from benchmarks.tables import print_row, rounded
from synth.representations.numeric import sample_states

STATES = 2000
Job = Callable[[], object]
Row = tuple[str, float, str, float]  # ours and its time, a peer and its time


def workload(kernels: codegen.Kernels) -> tuple[np.ndarray, np.ndarray]:
    """Uniform certified states at which the QP is feasible. The filter has to intervene at half of them."""
    rng = np.random.default_rng(0)
    x = sample_states(kernels.model, 200 * STATES, rng)
    u = rng.uniform(*np.array([v.bounds for v in kernels.model.inputs]).T, (len(x), kernels.nu))
    result = kernels.filter(x, u)
    halves = [np.resize(np.flatnonzero((result.status == 0) & (result.intervened == k)), STATES // 2) for k in (0, 1)]
    rows = rng.permutation(np.concatenate(halves))
    return x[rows], u[rows]


def each(call: Callable[..., Any], x: np.ndarray, u: np.ndarray) -> Job:
    pairs = list(zip(x, u, strict=True))
    return lambda: [call(state, command) for state, command in pairs]


def in_c(kernels: codegen.Kernels, x: np.ndarray, u: np.ndarray) -> Iterator[Row]:
    name, peers = kernels.name, casadi_loops(kernels.certificate, x, u)
    ours = partial(Loop, kernels.source.files, f"{name}.c", x=x, u=u)
    derivatives = ours(f"out[0] = {name}_derivatives(x, u, out + 1, out + 1 + {kernels.nx});")
    step = ours(f"out[0] = {name}_filter(x, u, out + 1, NULL);")
    for peer in peers.values():
        np.testing.assert_allclose(derivatives.results(), peer.results(), atol=1e-9)
    loops = {"B, gradient and B'' in C": derivatives, "Filter step in C": step, **peers}
    times = {key: time / STATES for key, time in best_times({k: loop.run for k, loop in loops.items()}, 150).items()}
    for own in list(loops)[:2]:
        for form, title in (("expanded", "CasADi, B as a sum of terms"), ("nested", "CasADi, B in Horner form")):
            yield own, times[own], title, min(time for key, time in times.items() if key.startswith(form))
    searches = {search: each(searching_filter(kernels.certificate, search), x[:30], u[:30]) for search in SEARCHES}
    searching = min(best_times(searches, 3).values()) / 30
    yield "Filter step in C", times["Filter step in C"], "SciPy global search for eta, then OSQP", searching


def from_python(kernels: codegen.Kernels, x: np.ndarray, u: np.ndarray) -> Iterator[Row]:
    import jax

    solvers = {key: options for key, options in CBFPY_SOLVERS.items() if key != "ElastiQP" or find_spec("elastiqp")}
    peers = {key: cbfpy_filter(kernels.certificate, options) for key, options in solvers.items()}

    def compare(ours: dict[str, Job], peer: str, theirs: dict[str, Job], count: int) -> Iterator[Row]:
        times = best_times(ours | theirs, 10, in_a_row=5)
        best = min(theirs, key=times.get)
        for own in ours:
            yield own, times[own] / count, f"{peer}, with {best}", times[best] / count

    few = (x[:200], u[:200])
    on_device = [list(map(jax.device_put, rows)) for rows in few]  # which spares it a copy
    calls = {key: each(lambda *a, f=peer: f(*a).block_until_ready(), *on_device) for key, peer in peers.items()}
    yield from compare({"One filter call from Python": each(kernels.filter, *few)}, "cbfpy, jitted", calls, 200)
    arrays = jax.device_put((x, u))
    batches = {key: partial(lambda f: f(*arrays).block_until_ready(), jax.jit(jax.vmap(p))) for key, p in peers.items()}
    ours = {"Batch filter, one thread": partial(kernels.filter, x, u, threads=1)}
    if has_avx512():
        with without_avx512():
            ours["The same, without AVX-512"] = partial(codegen.Kernels(kernels.source).filter, x, u, threads=1)
    yield from compare(ours, "cbfpy under vmap", batches, STATES)


def main() -> None:
    print("| Target | Ours | µs | Beside | µs | Times faster |\n|---|---|--:|---|--:|--:|")
    for target in sys.argv[1:] or ["ct_ldbb", "pm_ldbb"]:
        kernels = codegen.build(target)
        x, u = workload(kernels)
        for own, own_time, peer, peer_time in (*in_c(kernels, x, u), *from_python(kernels, x, u)):
            figures = rounded(own_time * 1e6, peer_time * 1e6, peer_time / own_time)
            print_row(kernels.name, own, figures[0], peer, *figures[1:])


if __name__ == "__main__":
    main()
