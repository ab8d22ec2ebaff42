"""Follow one start to the end of its search, and prove the best candidates along the way."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from synth.certificate import Certificate
from synth.errors import InputError, ProofError
from synth.methods.certify import certify, with_least_rate_bound
from synth.methods.problem import Candidate, JointProblem, Start, Warmth
from synth.methods.run import Run
from synth.methods.strategies import STRATEGIES, witness_step
from synth.sos.algebra import Array
from synth.sos.backends import STRUCTURED, Solver
from synth.sos.program import Program, ProgramTooLarge

_MAX_STEPS = 250
# A search gets this many times as long as its last proof took before it pauses for another.
_SEARCH_PER_PROOF = 6
_LEAST_SECONDS_BETWEEN_PROOFS = 2.0  # each certificate is also measured, sent, proved again and saved
# A search ends while this many times the duration of its last step and proof is left, so that both fit again.
_TIME_FOR_LAST_PROOF = 1.2
# Should the best candidate's margin prove too thin, an earlier one has more. So many are tried, so far apart.
_LAST_PROOFS, _LAST_PROOF_STRIDE = 3, 5
# From a guess, a set that holds less of the objective's samples than this counts as empty.
_LEAST_SCORE = 1e-3
# A nearly empty set is nearly valid too, so only a larger one says why a search failed.
_LEAST_MISS_SCORE = 10 * _LEAST_SCORE
_SMALLEST_SCORE = 1e-12  # of a set that holds no sample, and is still better than none


@dataclass(frozen=True)
class Summit:
    """The best valid candidate of one search."""

    problem: JointProblem
    unknowns: Array
    score: float
    start: Start

    @property
    def share(self) -> float:
        return self.problem.share(self.unknowns)


class Climber:
    def __init__(self, run: Run, cones: Program, safe_share: float) -> None:
        self.run, self.settings, self._cones, self._safe_share = run, run.settings, cones, safe_share
        self.solver = Solver(run.settings.solver)
        self.strategy = self.settings.strategy or ("ascent" if self.solver.name == STRUCTURED else "alternation")
        if self.strategy == "ascent" and self.solver.name != STRUCTURED:
            raise InputError("the ascent strategy needs the structured solver. Leave out the strategy or the solver.")
        self.proved: Summit | None = None
        self.nearest_miss: tuple[float, Certificate] | None = None
        self.proof_failure = ""
        self.pause_at = math.inf  # on the run's clock; it counts only once there is something to go on from
        self._has_been_valid = False
        self._proof_seconds = self._last_proof = self._step_seconds = 0.0

    @property
    def is_out_of_time(self) -> bool:
        is_paused = self._has_been_valid and self.run.seconds > self.pause_at
        return self.run.seconds_left < _TIME_FOR_LAST_PROOF * (self._proof_seconds + self._step_seconds) or is_paused

    def climb(
        self,
        problem: JointProblem,
        start: Start,
        to_beat: float = 0.0,
        steps_to_become_valid: int = _MAX_STEPS,
        valid_steps: int = _MAX_STEPS,
    ) -> Summit | None:
        """What scores above `to_beat` is proved, if the problem gives all that the run asks for."""
        is_final = problem.shape.has_tube == self.settings.recursively_feasible
        least = _LEAST_SCORE if start.warmth is Warmth.GUESSED else 0.0
        found: list[tuple[Summit, Candidate]] = []  # in rising order of score
        self._note_miss(problem, Candidate(problem.initial_unknowns(start), np.inf))
        for candidate in self._explore(problem, start, steps_to_become_valid, valid_steps):
            score = max(problem.score(candidate.unknowns), _SMALLEST_SCORE)
            if not candidate.is_valid and score > _LEAST_MISS_SCORE:
                self._note_miss(problem, candidate)
            if candidate.is_valid and score > (found[-1][0].score if found else least):
                if found:  # Gram matrices are large, so only the best candidate keeps its own
                    found[-1] = found[-1][0], replace(found[-1][1], hints=None)
                found.append((Summit(problem, candidate.unknowns, score, start), candidate))
            if is_final and found and found[-1][0].score > to_beat and self._is_proof_due():
                self._prove(*found[-1])
        for summit, candidate in found[::-_LAST_PROOF_STRIDE][:_LAST_PROOFS] if is_final else ():
            if summit.score > to_beat and not (self.run.best and self.run.seconds_left < 0):
                self._prove(summit, candidate)
        return found[-1][0] if found else None

    def prove_as_given(self, problem: JointProblem, start: Start) -> Summit | None:
        """Find a witness for the start's own barriers, which is a convex program."""
        unknowns = problem.initial_unknowns(start)
        self.run.report(f"{problem.shape}, from {start.kind}: looking for its witness")
        solution = self.solver.solve(witness_step(problem, unknowns), seconds=self.run.seconds_left)
        if not solution.is_usable or not (candidate := problem.candidate(unknowns + solution.unknowns)).is_valid:
            return None
        summit = Summit(problem, candidate.unknowns, max(problem.score(candidate.unknowns), _SMALLEST_SCORE), start)
        if problem.shape.has_tube == self.settings.recursively_feasible:
            self._prove(summit, candidate)
            return summit if self.proved is summit else None
        return summit

    def _explore(
        self, problem: JointProblem, start: Start, steps_to_become_valid: int, valid_steps: int
    ) -> Iterator[Candidate]:
        """The strategy's candidates, each reported, for as long as there is time."""
        title = f"{problem.shape}, from {start.kind}"
        self.run.report(title)
        if self.is_out_of_time:
            return
        candidates = STRATEGIES[self.strategy](problem.started(start), start, self.solver)
        valid, began = 0, self.run.seconds
        for step, candidate in enumerate(islice(candidates, self.settings.steps or _MAX_STEPS), start=1):
            self._step_seconds = self.run.seconds - began if step > 1 else 0.0  # the first includes the start
            state = "valid" if candidate.is_valid else f"short by {candidate.slack:.1e}"
            self.run.report(
                f"{title}, step {step}: {problem.share(candidate.unknowns) * self._safe_share:.1%}, {state}"
            )
            yield candidate
            began = self.run.seconds
            valid += candidate.is_valid
            self._has_been_valid |= candidate.is_valid
            if self.is_out_of_time or valid >= valid_steps or (not valid and step >= steps_to_become_valid):
                return

    def _is_proof_due(self) -> bool:
        pause = max(_SEARCH_PER_PROOF * self._proof_seconds, _LEAST_SECONDS_BETWEEN_PROOFS if self.proved else 0)
        return self.run.seconds - self._last_proof > pause

    def _prove(self, summit: Summit, candidate: Candidate) -> None:
        if self.proved and summit.score <= self.proved.score:
            return
        began = self.run.seconds
        try:
            draft = with_least_rate_bound(summit.problem.certificate(summit.unknowns), self._cones, self.solver)
            self.run.accept(certify(draft, self._cones, self.solver, candidate.hints))
            self.proved = summit
        except (ProofError, ProgramTooLarge) as error:
            self.proof_failure = str(error)
            self.run.report(f"candidate dropped: {error}", is_result=True)
        self._last_proof = self.run.seconds
        self._proof_seconds = self._last_proof - began

    def _note_miss(self, problem: JointProblem, candidate: Candidate) -> None:
        if not self.run.best and (self.nearest_miss is None or candidate.slack < self.nearest_miss[0]):
            self.nearest_miss = candidate.slack, problem.certificate(candidate.unknowns)
