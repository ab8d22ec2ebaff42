"""Algorithm 1 of Chaubey et al.: barrier and witness in turn, with nested certified sets."""

from collections.abc import Iterator

import numpy as np

from synth.budget import seconds_left
from synth.methods.problem import SLACK_FLOOR, Candidate, JointProblem, Start
from synth.proof.conditions import safe_region
from synth.proof.vertices import input_vertices
from synth.sos.algebra import Array, Indices
from synth.sos.backends import Solver
from synth.sos.interior_point import TOLERANCE, Iterate
from synth.sos.program import Program, columns_of

_FIRST_RATE = 0.1  # the size of the first, constant lambda, in units of the typical speed
# A barrier at the very optimum would leave the next step's growth condition no interior.
_GAP = 1e-2
_PATIENCE, _LEAST_GAIN = 8, 1.003  # it has converged if so many iterations did not raise the score by this factor


def paper(problem: JointProblem, start: Start, solver: Solver) -> Iterator[Candidate]:
    """The paper takes any feasible barrier. This takes one whose mean is nearly the largest."""
    program, mean, scores = problem.program, _mean_barrier(problem), list[float]()
    unknowns = first_barriers(problem, solver)
    while unknowns is not None:
        unknowns = _solved(program, 0 * mean, unknowns, columns_of(*problem.barriers, problem.slack), solver)
        if unknowns is None:
            return
        yield problem.candidate(unknowns)
        scores.append(problem.score(unknowns))
        if len(scores) > _PATIENCE and scores[-1] <= _LEAST_GAIN * scores[-1 - _PATIENCE]:
            return
        unknowns = _solved(_with_growth(problem, unknowns), -mean, unknowns, _all_but_barriers(problem), solver)


def first_barriers(problem: JointProblem, solver: Solver) -> Array | None:
    """The unknowns for the constant input that gives the best set, if any gives one."""
    cost, held = -_mean_barrier(problem), _all_but_barriers(problem)
    firsts = (_solved(problem.program, cost, first, held, solver) for first in _initial_witnesses(problem))
    return max((first for first in firsts if first is not None), key=problem.score, default=None)


def _all_but_barriers(problem: JointProblem) -> Indices:
    return np.setdiff1d(np.arange(problem.program.size), problem.barrier_columns)


def _mean_barrier(problem: JointProblem) -> Array:
    """Its gradient in the unknowns, over the safe set."""
    means = problem.objective.parts[0].values.mean(axis=0)[: len(problem.basis)]
    return np.sum([problem.program.gradient(barrier, means) for barrier in problem.barriers], axis=0)


def _initial_witnesses(problem: JointProblem) -> Iterator[Array]:
    """Constant inputs, each with a constant lambda: halfway to each corner, and the middle.

    A positive lambda needs a positive barrier at every rest, and a negative one a negative barrier. The middle input
    mostly has unsafe rests, so it gets the negative one.
    """
    corners = np.array(input_vertices(problem.algebra.system), dtype=float)
    middle = corners.mean(axis=0)
    for control, rate in (*(((middle + corner) / 2, _FIRST_RATE) for corner in corners), (middle, -_FIRST_RATE)):
        unknowns = np.zeros(problem.program.size)
        unknowns[[columns_of(witness)[0] for witness in problem.witnesses]] = np.resize(control, len(problem.witnesses))
        unknowns[[columns_of(multiplier)[0] for multiplier in problem.rates]] = rate
        yield unknowns


def _with_growth(problem: JointProblem, unknowns: Array) -> Program:
    program, safe = problem.program.extended(), safe_region(problem.algebra.system)
    for barrier, previous in zip(problem.barriers, problem.certificate(unknowns).barriers, strict=True):
        program.require_nonnegative(barrier, on={**safe, "previous": previous.polynomial})
    return program


def _solved(program: Program, cost: Array, unknowns: Array, held: Indices, solver: Solver) -> Array | None:
    def is_good_enough(iterate: Iterate) -> bool:
        return iterate.primal_error < TOLERANCE and iterate.error < _GAP

    sdp = program.linearised(cost, unknowns, held, omit=SLACK_FLOOR)
    solution = solver.solve(sdp, stop=is_good_enough, seconds=seconds_left())
    return unknowns + solution.unknowns if solution.is_usable else None
