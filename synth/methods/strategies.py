"""Three ways to search the joint problem. Each yields a candidate after every step, until it can go no further."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from synth.budget import seconds_left
from synth.methods.problem import MARGIN, SLACK_FLOOR, Candidate, JointProblem
from synth.proof.conditions import safe_region
from synth.sos.algebra import Array, Indices
from synth.sos.ascent import Ascent
from synth.sos.backends import Solver
from synth.sos.program import Program, columns_of
from synth.sos.sdp import Sdp


@dataclass(frozen=True)
class Start:
    kind: str
    unknowns: Array
    is_warm: bool = False  # it comes from an earlier search, and so is worth staying near


Strategy = Callable[[JointProblem, Start, Solver], Iterator[Candidate]]


def _blur(problem: JointProblem, step: int, rate: float) -> float:
    """Sharpen the objective as the search goes on, as far as the samples near the boundary outnumber the unknowns."""
    return max(min(max(len(problem.barrier_columns) / 3000, 0.01), 0.1), 0.3 * rate**step)


def ascent(problem: JointProblem, start: Start, solver: Solver) -> Iterator[Candidate]:
    """Move barrier, witness and multipliers together, one interior-point step at a time."""
    # A wide gap smooths the problem, which frees a poor guess and spoils a good one.
    gap = 0.4 if start.is_warm else 1.5
    penalty = 2.0
    scores: list[float] = []  # from the first valid candidate on
    slacks: list[float] = []
    try:
        metric, _ = problem.metrics(start.unknowns)
        cost = penalty * problem.program.gradient(problem.slack)
        search = Ascent(problem.program, start.unknowns, metric, problem.barrier_columns, cost, gap)
        score = guessed = problem.score(search.unknowns) + 1e-3
        while penalty < 1e5:
            # Until it is valid, a set may not grow: a large flat barrier is nearly valid, and useless.
            appetite = 1.0 if scores else float(np.clip((1 - score / guessed) * 4, 0, 1))
            cost = problem.cost(search.unknowns, _blur(problem, len(scores), 0.95), penalty, appetite)
            metric, relative = problem.metrics(search.unknowns)
            # Closing the gap early would likewise settle on a barrier that is only nearly valid.
            search.step(cost, metric, relative / 0.15**2, least_gap=0 if scores else 0.4 * gap)
            candidate, before, score = (
                problem.candidate(search.unknowns, search.points),
                score,
                problem.score(search.unknowns),
            )
            yield candidate
            if candidate.slack > -MARGIN / 2 and (search.has_long_steps or scores):
                is_slow = len(slacks) > 4 and candidate.slack > 0.85 * slacks[-4]
                penalty *= 1.3 if penalty * candidate.slack < gap else 1.15 if is_slow else 1.03
            if len(scores) > 10 and score < 0.998 * before:
                search.slow_down()
            slacks.append(candidate.slack)
            if scores or candidate.slack <= 0:
                scores.append(score * (candidate.slack <= 0))
            patience = 8 if search.is_near_end else 15
            has_settled = len(scores) > patience and max(scores) < 1.003 * max(scores[:-patience])
            is_stuck = len(slacks) > 25 and 0 < 0.85 * min(slacks[:-16]) < min(slacks)
            has_vanished = len(slacks) > 8 and not scores and problem.share(search.unknowns) < 5e-4
            if has_settled or is_stuck or has_vanished:
                return
    except np.linalg.LinAlgError:
        return


def witness_step(problem: JointProblem, unknowns: Array) -> Sdp:
    """With the barriers held, make the invariance margin as large as possible."""
    program = problem.program
    return program.linearised(program.gradient(problem.slack), unknowns, problem.barrier_columns, omit=SLACK_FLOOR)


def barrier_step(problem: JointProblem, unknowns: Array, blur: float = 0.3, penalty: float = 20.0) -> Sdp:
    """With witness and multipliers held, trade coverage against the slack of the invariance conditions."""
    return problem.program.linearised(problem.cost(unknowns, blur, penalty), unknowns, _not_barrier(problem))


def _not_barrier(problem: JointProblem) -> Indices:
    return np.setdiff1d(np.arange(problem.program.size), columns_of(*problem.barriers, problem.slack))


def alternation(problem: JointProblem, start: Start, solver: Solver) -> Iterator[Candidate]:
    """Alternate between two convex programs, which any SDP solver can take."""
    unknowns, share = start.unknowns, 1.0
    for step in range(60):
        witness = solver.solve(witness_step(problem, unknowns), tolerance=1e-6, seconds=seconds_left())
        if not witness.is_usable:
            return
        unknowns = unknowns + witness.unknowns
        if step:  # the guess itself need not keep out of the unsafe set
            yield problem.candidate(unknowns)
        penalty = min(50 * 1.15**step, 2000)
        sdp = barrier_step(problem, unknowns, _blur(problem, step, 0.95), penalty)
        barrier = solver.solve(sdp, tolerance=1e-5, seconds=seconds_left())
        if not barrier.is_usable:
            return
        # The objective is only a linearisation, and going all the way makes the coverage swing.
        unknowns, share = unknowns + share * barrier.unknowns, 0.6


def paper(problem: JointProblem, start: Start, solver: Solver) -> Iterator[Candidate]:
    """Algorithm 1 of Chaubey et al.: feasibility steps from a zero witness, with nested certified sets."""
    program, system = problem.program, problem.algebra.system
    unknowns = np.zeros(program.size)
    for rate in problem.rates:
        unknowns[columns_of(rate)[0]] = -0.1
    held_with_witness = np.setdiff1d(np.arange(program.size), problem.barrier_columns)
    held_with_barrier = columns_of(*problem.barriers, problem.slack)
    previous = None
    for _ in range(250):
        growth = Program(problem.algebra, program)
        growth.size = program.size
        for index, barrier in enumerate(problem.barriers):
            if previous:
                growth.require_nonnegative(barrier, on={**safe_region(system), "previous": previous[index].polynomial})
        growth.constraints += program.constraints
        for source, held in ((growth, held_with_witness), (program, held_with_barrier)):
            sdp = source.linearised(np.zeros(program.size), unknowns, held, omit=SLACK_FLOOR)
            solution = solver.solve(sdp, seconds=seconds_left())
            if not solution.is_usable:
                return
            unknowns = unknowns + solution.unknowns
        yield problem.candidate(unknowns)
        previous = problem.certificate(unknowns).barriers


STRATEGIES: dict[str, Strategy] = {"ascent": ascent, "alternation": alternation, "paper": paper}
