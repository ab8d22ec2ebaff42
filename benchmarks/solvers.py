"""One barrier step beside Clarabel and QICS, and the cost of an iteration against the number of sectors.

All solvers get the same SDP, one thread and a tolerance of 1e-7. Clarabel needs minutes and gigabytes for PM, so it
runs there only with --full.
"""

import argparse
import os
import time

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import synth
from synth.methods.joint import JointSynthesis
from synth.methods.run import Run
from synth.methods.strategies import barrier_step, witness_step
from synth.sos.backends import Solver
from synth.sos.sdp import Sdp
from synth.synthesis import settings_for
from synth.systems import system_of
from synth.targets import TARGETS


def first_step(target: str, **options: object) -> tuple[JointSynthesis, Sdp]:
    """The barrier step that alternation takes first."""
    model = synth.load_model(TARGETS[target].model_path)
    settings = settings_for(model, **TARGETS[target].options | options | {"symmetry": False})
    synthesis = JointSynthesis(system_of(model, settings), Run(settings, None, None))
    start = next(synthesis.starts.guesses(synthesis.shapes[0], cautious_first=False))
    problem = synthesis.problem(synthesis.shapes[0]).started(start)
    unknowns = problem.initial_unknowns(start)
    if not settings.sectors:
        unknowns = unknowns + Solver().solve(witness_step(problem, unknowns)).unknowns
    return synthesis, barrier_step(problem, unknowns)


def with_qics(sdp: Sdp) -> tuple[float, float]:
    """In standard form, where QICS exploits sparsity. Each free unknown is a difference of two nonnegative ones."""
    import qics

    used = np.unique(np.concatenate([member.columns for member in sdp.memberships]))
    cones, images, couplings = [qics.cones.NonNegOrthant(2 * len(used))], [], []
    for member in sdp.memberships:
        blocks = [(group.basis, embedding) for group in member.cone.groups for embedding in group.embeddings]
        cones += [
            qics.cones.PosSemidefinite(b.order) if b.order > 1 else qics.cones.NonNegOrthant(1) for b, _ in blocks
        ]
        images.append(sparse.hstack([embedding @ basis.collect for basis, embedding in blocks]))
        coupling = np.zeros((member.cone.size, len(used)))
        coupling[:, np.searchsorted(used, member.columns)] = member.matrix
        couplings.append(sparse.csr_matrix(coupling))
    image, coupling = sparse.block_diag(images), sparse.vstack(couplings)
    model = qics.Model(
        c=np.concatenate([sdp.cost[used], -sdp.cost[used], np.zeros(image.shape[1])])[:, None],
        A=sparse.csr_matrix(sparse.hstack([-coupling, coupling, image])),
        b=np.concatenate([member.offset for member in sdp.memberships])[:, None],
        cones=cones,
    )
    began = time.perf_counter()
    result = qics.Solver(model, verbose=0, tol_gap=1e-7, tol_feas=1e-7).solve()
    return time.perf_counter() - began, result["p_obj"]


def with_solver(name: str, sdp: Sdp) -> tuple[float, float]:
    began = time.perf_counter()
    solution = Solver(name).solve(sdp, tolerance=1e-7)
    assert solution.is_usable, (name, solution.status)
    return time.perf_counter() - began, float(sdp.cost @ solution.unknowns)


def compare(full: bool) -> None:
    print("| Target | Solver | Seconds | Optimum | Times ours |\n|---|---|--:|--:|--:|")
    for target in ("ct_ldbb_paper", "pm_ldbb"):
        _, sdp = first_step(target)
        if target == "ct_ldbb_paper":
            with_qics(sdp)  # it compiles its kernels on first use
        rows = {"ours": min(with_solver("structured", sdp) for _ in range(2)), "QICS": with_qics(sdp)}
        if full or target == "ct_ldbb_paper":
            rows["Clarabel"] = with_solver("clarabel", sdp)
        for name, (seconds, optimum) in rows.items():
            print(
                f"| {target} | {name} | {seconds:.2f} | {optimum:.5f} | {seconds / rows['ours'][0]:.1f} |", flush=True
            )


def sectors() -> None:
    print("\n| Sectors (ct_pwbb) | Conditions | CPU seconds an iteration | Per sector, ms |\n|--:|--:|--:|--:|")
    for count in (4, 8, 16, 32):
        synthesis, sdp = first_step("ct_pwbb", sectors=count)
        stamps: list[float] = []
        Solver().solve(sdp, stop=lambda _, stamps=stamps: stamps.append(time.process_time()) or len(stamps) > 3)
        seconds = float(np.diff(stamps).min())
        print(f"| {count} | {len(synthesis.algebra.system.pieces)} | {seconds:.2f} | {1000 * seconds / count:.0f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    arguments = parser.parse_args()
    os.environ["LIFTGUARD_THREADS"] = os.environ["RAYON_NUM_THREADS"] = os.environ["NUMBA_NUM_THREADS"] = "1"
    with threadpool_limits(1):
        compare(arguments.full)
        sectors()
