"""Three ways to search the joint problem. Each yields a candidate after every step, until it can go no further."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from synth.budget import seconds_left
from synth.methods.algorithm_one import paper
from synth.methods.problem import SLACK_FLOOR, Candidate, JointProblem, Start, Warmth
from synth.sos.algebra import Array, Indices
from synth.sos.ascent import Ascent
from synth.sos.backends import Solver
from synth.sos.program import columns_of
from synth.sos.sdp import Sdp

Strategy = Callable[[JointProblem, Start, Solver], Iterator[Candidate]]


@dataclass(frozen=True)
class AscentSchedule:
    """The values are empirical. Most trade the number of steps against the size of the set that is reached."""

    # The first duality gap. A wide one smooths the problem, which frees a poor guess and spoils a good one.
    cold_gap: float = 1.5
    warm_gap: float = 0.4
    valid_gap: float = 0.1
    # A barrier's change is measured against its whole size, of which a small set's height is a small part.
    valid_firmness: float = 10.0
    # Until a candidate is valid, this share of it stays open, or the search settles on one that is only nearly so.
    open_gap_share: float = 0.4
    trust_radius: float = 0.15  # of one step, as a share of a barrier's own size
    # Until it is valid, a set may only win back what it lost: a large flat barrier is nearly valid, and useless.
    appetite_gain: float = 4  # the pull on coverage for each share of the first score that was lost
    score_floor: float = 1e-3  # added to the first score, which may be zero

    # The penalty on the slack grows while there is any. Fast growth is valid sooner, with a smaller set.
    first_penalty: float = 2.0
    urgent_penalty: float = 20.0  # the first, for a start that is urgent
    valid_penalty: float = 300.0  # the first, for a start that is valid
    last_penalty: float = 1e5
    growth_within_gap: float = 1.3  # the penalised slack is smaller than the gap, so the search hardly feels it
    growth_when_slow: float = 1.15
    growth: float = 1.03
    # The slack is slow, or stuck, if it has not fallen to this share in so many steps.
    slack_fall: float = 0.85
    slow_steps: int = 4
    stuck_steps: int = 16
    stuck_after: int = 25

    # Once the first valid steps are over, a score that falls below this share of the last one has overshot.
    overshoot: float = 0.998
    overshoot_after: int = 10
    # The search has settled if the score has not grown by this factor in so many steps.
    least_gain: float = 1.003
    patience: int = 15
    patience_near_end: int = 8
    # A set that is not yet valid and holds less than this share of the samples is given up.
    vanished_share: float = 5e-4
    vanished_after: int = 8


@dataclass(frozen=True)
class AlternationSchedule:
    """Also empirical. The penalty grows as in the ascent, but each step is two whole solves, so there are fewer."""

    steps: int = 60
    first_penalty: float = 50
    growth: float = 1.15
    last_penalty: float = 2000
    # As shares of the margin. The witness step's slack decides what is valid.
    witness_tolerance: float = 0.01
    barrier_tolerance: float = 0.1
    step_share: float = 0.6  # the objective is only a linearisation, and going all the way makes the coverage swing


_ASCENT, _ALTERNATION = AscentSchedule(), AlternationSchedule()
# The objective's blur starts wide, which smooths it, and shrinks with each step, which brings it nearer to coverage.
_FIRST_BLUR, _BLUR_DECAY = 0.3, 0.95
# It ends at the unknowns' number over this, within the range, so that the samples near the boundary outnumber them.
_UNKNOWNS_PER_BLUR, _LEAST_FINAL_BLUR, _MOST_FINAL_BLUR = 3000, 0.01, 0.1
_LONE_STEP_PENALTY = 20.0  # for a barrier step outside any schedule, as in a benchmark of solvers


def _blur(problem: JointProblem, step: int) -> float:
    final = min(max(len(problem.barrier_columns) / _UNKNOWNS_PER_BLUR, _LEAST_FINAL_BLUR), _MOST_FINAL_BLUR)
    return max(final, _FIRST_BLUR * _BLUR_DECAY**step)


def ascent(problem: JointProblem, start: Start, solver: Solver) -> Iterator[Candidate]:
    """Move barrier, witness and multipliers together, one interior-point step at a time."""
    gap, penalty = {
        Warmth.GUESSED: (_ASCENT.cold_gap, _ASCENT.first_penalty),
        Warmth.NEARLY_VALID: (_ASCENT.warm_gap, _ASCENT.first_penalty),
        Warmth.VALID: (_ASCENT.valid_gap, _ASCENT.valid_penalty),
    }[start.warmth]
    penalty = max(penalty, _ASCENT.urgent_penalty) if start.is_urgent else penalty
    unknowns = problem.initial_unknowns(start)
    scores: list[float] = []  # from the first valid candidate on; zero for one that is not valid
    slacks: list[float] = []
    try:
        metric, _ = problem.metrics(unknowns)
        cost = penalty * problem.slack_gradient()
        firmness = (_ASCENT.valid_firmness * start.depth) ** 2 if start.warmth is Warmth.VALID else 1.0
        search = Ascent(
            problem.program, unknowns, metric, firmness, problem.barrier_columns, problem.held_at_start, cost, gap
        )
        score = first_score = problem.score(search.unknowns) + _ASCENT.score_floor
        while penalty < _ASCENT.last_penalty:
            was_valid = bool(scores)
            if was_valid:
                appetite, least_gap = 1.0, 0.0
            else:
                appetite = float(np.clip((1 - score / first_score) * _ASCENT.appetite_gain, 0, 1))
                least_gap = _ASCENT.open_gap_share * gap
            cost = problem.cost(search.unknowns, _blur(problem, len(scores)), penalty, appetite)
            metric, relative = problem.metrics(search.unknowns)
            search.step(cost, metric, relative / _ASCENT.trust_radius**2, least_gap)
            candidate = problem.candidate(search.unknowns, search.points)
            last_score, score = score, problem.score(search.unknowns)
            yield candidate

            if candidate.slack > -problem.margin / 2 and (search.has_long_steps or was_valid):
                penalty *= _penalty_growth(penalty, gap, candidate.slack, slacks)
            if len(scores) > _ASCENT.overshoot_after and score < _ASCENT.overshoot * last_score:
                search.slow_down()
            slacks.append(candidate.slack)
            if candidate.is_valid:
                scores.append(score)
            elif was_valid:
                scores.append(0.0)
            may_vanish = start.warmth is not Warmth.VALID and not scores and len(slacks) > _ASCENT.vanished_after
            has_vanished = may_vanish and problem.share(search.unknowns) < _ASCENT.vanished_share
            if has_vanished or _has_settled(scores, search.is_near_end) or _is_stuck(slacks):
                return
    except np.linalg.LinAlgError:
        return


def _penalty_growth(penalty: float, gap: float, slack: float, earlier: list[float]) -> float:
    if penalty * slack < gap:
        return _ASCENT.growth_within_gap
    if len(earlier) > _ASCENT.slow_steps and slack > _ASCENT.slack_fall * earlier[-_ASCENT.slow_steps]:
        return _ASCENT.growth_when_slow
    return _ASCENT.growth


def _has_settled(scores: list[float], is_near_end: bool) -> bool:
    patience = _ASCENT.patience_near_end if is_near_end else _ASCENT.patience
    return len(scores) > patience and max(scores) < _ASCENT.least_gain * max(scores[:-patience])


def _is_stuck(slacks: list[float]) -> bool:
    if len(slacks) <= _ASCENT.stuck_after:
        return False
    earlier = min(slacks[: -_ASCENT.stuck_steps])
    return earlier > 0 and min(slacks) > _ASCENT.slack_fall * earlier


def witness_step(problem: JointProblem, unknowns: Array) -> Sdp:
    """With the barriers held, make the invariance margin as large as possible."""
    program = problem.program
    return program.linearised(problem.slack_gradient(), unknowns, problem.held_at_start, omit=SLACK_FLOOR)


def barrier_step(
    problem: JointProblem, unknowns: Array, blur: float = _FIRST_BLUR, penalty: float = _LONE_STEP_PENALTY
) -> Sdp:
    """With witness and multipliers held, trade coverage against the slack of the invariance conditions."""
    return problem.program.linearised(problem.cost(unknowns, blur, penalty), unknowns, _not_barrier(problem))


def _not_barrier(problem: JointProblem) -> Indices:
    return np.setdiff1d(np.arange(problem.program.size), columns_of(*problem.barriers, problem.slack))


def alternation(problem: JointProblem, start: Start, solver: Solver) -> Iterator[Candidate]:
    """Alternate between two convex programs, which any SDP solver can take."""
    unknowns = problem.initial_unknowns(start)
    for step in range(_ALTERNATION.steps):
        tolerance = _ALTERNATION.witness_tolerance * problem.margin
        witness = solver.solve(witness_step(problem, unknowns), tolerance, seconds=seconds_left())
        if not witness.is_usable:
            return
        unknowns = unknowns + witness.unknowns
        if step > 0:  # the guess itself need not keep out of the unsafe set
            yield problem.candidate(unknowns)
        penalty = min(_ALTERNATION.first_penalty * _ALTERNATION.growth**step, _ALTERNATION.last_penalty)
        sdp = barrier_step(problem, unknowns, _blur(problem, step), penalty)
        barrier = solver.solve(sdp, _ALTERNATION.barrier_tolerance * problem.margin, seconds=seconds_left())
        if not barrier.is_usable:
            return
        share = _ALTERNATION.step_share if step > 0 else 1.0  # only a whole step makes the guess feasible
        unknowns = unknowns + share * barrier.unknowns


STRATEGIES: dict[str, Strategy] = {"ascent": ascent, "alternation": alternation, "paper": paper}
