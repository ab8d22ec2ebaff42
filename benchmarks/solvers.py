"""One barrier step beside Clarabel and QICS, and the cost of an iteration against the number of sectors.

All solvers get the same SDP, one thread and the same tolerance. Clarabel needs minutes and gigabytes for PM, so it
runs there only with --full.
"""

import argparse
import os
import time

import numpy as np
from threadpoolctl import threadpool_limits

import synth
from benchmarks.sdp_peers import Stacked, clarabel_gram, clarabel_moment, qics_gram, qics_moment
from benchmarks.tables import print_heading, print_row, rounded
from synth.methods.joint import JointSynthesis
from synth.methods.run import Run
from synth.methods.strategies import barrier_step, witness_step
from synth.sos.backends import Solver
from synth.sos.sdp import Sdp
from synth.synthesis import settings_for
from synth.systems import system_of
from synth.targets import TARGETS

TOLERANCE, LOOSE_TOLERANCE = 1e-7, 1e-6
ROUNDS = 2
MERGED_ORDER = 80  # of 56, 80 and 150, this suits QICS best


def first_step(target: str, **options: object) -> tuple[Sdp, Sdp]:
    """The barrier step that alternation takes first, and the same without the conditions on the inputs."""
    model = synth.load_model(TARGETS[target].model_path)
    settings = settings_for(model, **TARGETS[target].options | options | {"symmetry": False})
    synthesis = JointSynthesis(system_of(model, settings), Run(settings, None, None))
    start = next(synthesis.starts.guesses(synthesis.shapes[0], cautious_first=False))
    problem = synthesis.problem(synthesis.shapes[0]).started(start)
    unknowns = problem.initial_unknowns(start)
    if not settings.sectors:
        unknowns = unknowns + Solver().solve(witness_step(problem, unknowns)).unknowns
    whole = barrier_step(problem, unknowns)
    program = problem.program
    program.constraints = [constraint for constraint in program.constraints if not constraint.name.startswith("input")]
    return whole, barrier_step(problem, unknowns)


def with_ours(sdp: Sdp, tolerance: float) -> tuple[float, float]:
    began = time.perf_counter()
    solution = Solver().solve(sdp, tolerance)
    assert solution.is_usable, solution.status
    return time.perf_counter() - began, float(sdp.cost @ solution.unknowns)


def compare(title: str, sdp: Sdp, tolerance: float, with_clarabel: bool) -> None:
    stacked = Stacked.of(sdp)
    merged = stacked.merged(MERGED_ORDER)
    solvers = {
        "ours": (with_ours, sdp),
        "QICS, Gram form": (qics_gram, stacked),
        "QICS, Gram form, merged": (qics_gram, merged),
        "QICS, moment form, merged": (qics_moment, merged),
    }
    rounds = [{name: solve(form, tolerance) for name, (solve, form) in solvers.items()} for _ in range(ROUNDS)]
    rows = {name: min(results[name] for results in rounds) for name in solvers}
    if with_clarabel:
        rows["Clarabel, Gram form"] = clarabel_gram(stacked, tolerance)
        rows["Clarabel, moment form"] = clarabel_moment(stacked, tolerance)
    for name, (seconds, optimum) in rows.items():
        ratio = seconds / rows["ours"][0]
        print_row(title, name, len(stacked.offset), *rounded(seconds), f"{optimum:.4f}", f"{ratio:.1f}")


def steps(full: bool) -> None:
    ct, smaller = first_step("ct_ldbb_paper")
    qics_moment(Stacked.of(smaller), LOOSE_TOLERANCE)  # it compiles its kernels on first use
    print_heading(["Step", "Solver"], ["Equations", "Seconds", "Optimum", "Times ours"])
    compare("CT", ct, TOLERANCE, with_clarabel=True)
    compare("CT, no input conditions, 1e-6", smaller, LOOSE_TOLERANCE, with_clarabel=False)
    compare("PM", first_step("pm_ldbb")[0], TOLERANCE, with_clarabel=full)


def sectors() -> None:
    print_heading([], ["Sectors (ct_pwbb)", "Conditions", "CPU seconds an iteration", "Per sector, ms"])
    for count in (4, 8, 16, 32):
        sdp, _ = first_step("ct_pwbb", sectors=count)
        stamps: list[float] = []
        Solver().solve(sdp, stop=lambda _, stamps=stamps: stamps.append(time.process_time()) or len(stamps) > 3)
        seconds = float(np.diff(stamps).min())
        print_row(count, len(sdp.memberships), f"{seconds:.2f}", f"{1000 * seconds / count:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    arguments = parser.parse_args()
    os.environ["LIFTGUARD_THREADS"] = os.environ["RAYON_NUM_THREADS"] = os.environ["NUMBA_NUM_THREADS"] = "1"
    with threadpool_limits(1):
        steps(arguments.full)
        sectors()
