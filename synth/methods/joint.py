"""Joint synthesis: search several shapes from several starts, and prove the best candidates along the way."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from synth.certificate import Certificate
from synth.errors import InputError, ProofError, SynthesisError
from synth.methods.certify import certify, with_least_rate_bound, with_longest_hold
from synth.methods.diagnosis import explain, required_edges, seconds_to_explain
from synth.methods.ellipsoid import lqr_ellipsoid
from synth.methods.guesses import anchor
from synth.methods.problem import Candidate, JointProblem
from synth.methods.run import Run
from synth.methods.samples import safe_cloud
from synth.methods.shapes import EdgePlan, Shape, equation_count, fixed_barriers, shapes_to_try
from synth.methods.starts import START_SAMPLES, StartSequence
from synth.methods.strategies import STRATEGIES, Start
from synth.representations import lift
from synth.representations.numeric import lift_states, sample_states, typical_speed
from synth.representations.system import PolynomialSystem
from synth.sos.algebra import Algebra
from synth.sos.backends import STRUCTURED, Solver
from synth.sos.program import Program, ProgramTooLarge
from synth.systems import system_for

_CLOUD_SIZE = 12_000  # more samples make the objective less noisy, and each step slower
_MAX_STEPS = 250
_COARSE_SECTORS = 4  # the fewest that a piecewise system can have
# A search gets this many times as long as its last proof took before it pauses for another.
_SEARCH_PER_PROOF = 6
# A search ends while this many times the duration of its last proof is left, so that one more fits.
_TIME_FOR_LAST_PROOF = 1.2
# Should the best candidate's margin prove too thin, an earlier one has more. So many are tried, so far apart.
_LAST_PROOFS, _LAST_PROOF_STRIDE = 3, 5
# Below this many equations in all, a second start costs seconds.
_SMALL_PROBLEM = 1000
_STARTS_IF_SMALL = 3
# Below this many, a degree that gained nothing is no reason to skip the next.
_TINY_PROBLEM = 100
_STARTS_BEFORE_GIVING_UP = 4
# A higher degree makes a slower filter, so it has to raise the score by this factor.
_WORTHWHILE_GAIN = 1.005
# A set that holds less of the objective's samples than this counts as empty.
_LEAST_SCORE = 1e-3
# A nearly empty set is nearly valid too, so only a larger one says why a search failed.
_LEAST_MISS_SCORE = 10 * _LEAST_SCORE
# Where an easier problem can take its place, a search tries only this many shapes, starts and steps to become valid.
_SHAPES_ON_TRIAL, _STARTS_ON_TRIAL, _STEPS_ON_TRIAL = 2, 2, 60
_NO_EDGES = EdgePlan()


class JointSynthesis:
    def __init__(self, system: PolynomialSystem, run: Run, plan: EdgePlan = _NO_EDGES) -> None:
        self.run, self.settings, self.plan = run, run.settings, plan
        self.solver = Solver(run.settings.solver)
        strategy = self.settings.strategy or ("ascent" if self.solver.name == STRUCTURED else "alternation")
        if strategy == "ascent" and self.solver.name != STRUCTURED:
            raise InputError("the ascent strategy needs the structured solver. Leave out the strategy or the solver.")
        self.strategy = STRATEGIES[strategy]
        self.algebra = Algebra(system)
        self.fixed = fixed_barriers(self.algebra) if self.settings.closed else {}
        guarded = {name for names in self.fixed for name in names}
        self.shapes = shapes_to_try(self.algebra, self.settings, guarded, plan)
        self.rng = np.random.default_rng(self.settings.seed)
        self.clouds = [safe_cloud(system, _CLOUD_SIZE, self.rng, focus) for focus in (None, *self.settings.focus)]
        self.exact = lift(system.model, keep_angles=bool(system.seams))
        self.speed = typical_speed(self.exact, self.clouds[0].points)
        self._anchor_state = self.clouds[0].states[
            anchor(self.exact, self.clouds[0].points, self.speed, self.settings.closed)
        ]
        self._cones = Program(self.algebra)
        self._proof_seconds = self._last_proof = self._to_beat = 0.0
        self._nearest_miss: tuple[float, Certificate] | None = None
        self._proof_failure = ""
        self._give_up_at = math.inf
        self._too_large: ProgramTooLarge | None = None

    def problem(self, shape: Shape, is_easier: bool = False) -> JointProblem:
        point = lift_states(self.algebra.system, self._anchor_state)
        return JointProblem(
            self._cones, self.settings, shape, self.fixed, self.plan, self.clouds, self.speed, point, is_easier
        )

    def search(self, give_up_at: float = math.inf) -> None:
        """Leave the best proved certificate in the run, or raise `SynthesisError`.

        With a time to give up at, an easier problem is waiting, so the costly shapes are not tried either.
        """
        self._give_up_at = give_up_at
        self._try_shapes()
        if self._too_large and not self.run.best and not self._nearest_miss:  # no shape was small enough to try
            raise self._too_large
        if not self.run.best:
            raise SynthesisError(self._failure())
        if self.settings.recursively_feasible and not self._is_out_of_time():
            with suppress(ProofError, ProgramTooLarge):
                self.run.best = with_longest_hold(self.run.best, self._cones, self.solver)

    def _try_shapes(self) -> None:
        fruitless = 0  # shapes in a row that did not improve on a certificate
        for number, shape in enumerate(self.shapes):
            before = self.run.best_score
            has_result = before > 0
            is_costly = shape.is_fallback or number >= _SHAPES_ON_TRIAL
            if self._has_given_up() or (self._is_on_trial and not has_result and is_costly):
                return
            if self._is_out_of_time() or (shape.is_fallback and has_result):
                continue
            self._to_beat = _WORTHWHILE_GAIN * before
            try:
                problem = self.problem(shape)
            except ProgramTooLarge as error:
                self._too_large = error
                self.run.report(f"{shape}: skipped, as it would pass the memory limit", is_result=True)
                continue
            self._try_starts(problem)
            fruitless = fruitless + 1 if has_result and self.run.best_score == before else 0
            tolerated = 1 if equation_count(self.algebra, shape) < _TINY_PROBLEM else 0
            if fruitless > tolerated:
                return

    def _try_starts(self, problem: JointProblem) -> None:
        """Follow the wanted number of starts, and a few more while none has raised the score."""
        before = self.run.best_score
        has_result = before > 0
        wanted = self.settings.starts or (_STARTS_IF_SMALL if self._is_small(problem.shape) and not has_result else 1)
        patience = _STARTS_ON_TRIAL if has_result or self._is_on_trial else _STARTS_BEFORE_GIVING_UP
        for tried, start in enumerate(self.starts(problem), start=1):
            self._follow(problem, start)
            enough = wanted if self.run.best_score > before else max(wanted, patience)
            if self._is_out_of_time() or self._has_given_up() or tried >= enough:
                return

    def adapt(self) -> bool:
        """Try to reshape the run's certificate, which keeps fewer limits, into one that keeps these."""
        assert self.run.best is not None
        degree = self.run.best.barriers[0].polynomial.total_degree()
        problem = self.problem(next((s for s in self.shapes if s.barrier_degree >= degree), self.shapes[0]))
        return self._replace_best(problem, islice(self.starts(problem), _STARTS_ON_TRIAL))

    def regrow(self) -> bool:
        """Try to replace it by one that is grown from a small ellipsoid. That is slow, but has no knots to undo."""
        shape = replace(self.shapes[0], groups=(sum(self.shapes[0].groups, ()),))
        states = sample_states(self.exact.model, START_SAMPLES, self.rng)
        middle = np.mean([x.bounds for x in self.exact.model.states], axis=1)
        for near in (middle, self._anchor_state):
            if ellipsoid := lqr_ellipsoid(self.algebra.system, states, near, self.speed):
                self._anchor_state = ellipsoid.center
                problem = self.problem(shape)
                starts = StartSequence(problem, self.exact, self.rng, states)
                return self._replace_best(problem, [starts.exactly("an ellipsoid", ellipsoid.values)])
        return False

    def _replace_best(self, problem: JointProblem, starts: Iterable[Start]) -> bool:
        """Any certificate of this problem is better than the run's, whatever its size."""
        earlier, score = self.run.best, self.run.best_score
        self.run.best_score, self._give_up_at = 0.0, self.settings.time_limit
        try:
            for start in starts:
                self._follow(problem, start)
                if self.run.best is not earlier or self._is_out_of_time():
                    break
        finally:
            self.run.best_score = self.run.best_score or score
        return self.run.best is not earlier

    @property
    def _is_on_trial(self) -> bool:
        """Whether an easier problem is waiting to take this one's place."""
        return self._give_up_at < math.inf

    def _has_given_up(self) -> bool:
        return not self.run.best and self.run.seconds > self._give_up_at

    def _is_small(self, shape: Shape) -> bool:
        equations = equation_count(self.algebra, shape) * len(self.algebra.system.pieces)
        return (
            self.strategy is STRATEGIES["ascent"]
            and len(shape.groups) == 1
            and not self.settings.closed
            and equations < _SMALL_PROBLEM
        )

    def starts(self, problem: JointProblem) -> Iterator[Start]:
        starts = StartSequence(problem, self.exact, self.rng)
        yield from starts.known(self.run.best)
        if len({piece.sector for piece in self.algebra.system.pieces}) > _COARSE_SECTORS:
            yield from self._coarse_start(problem)
        if len(problem.shape.groups) > 1 or self.settings.recursively_feasible:
            yield from starts.staged(lambda shape: self.problem(shape, is_easier=True), self._explore)
        # Caution leads somewhere else than the best so far, and survives being fitted in a wrapped angle.
        yield from starts.guessed(cautious_first=bool(self.run.best or self.algebra.system.seams))

    def _coarse_start(self, problem: JointProblem) -> Iterator[Start]:
        """A step costs in proportion to the sectors, so most of the way is gone with the fewest."""
        model, settings = self.exact.model, self.settings
        system = system_for(model, settings.method, _COARSE_SECTORS, settings.closed, False, self.plan.kept)
        coarse = JointSynthesis(system, self.run, self.plan)
        coarse._give_up_at = self._give_up_at
        easier = coarse.problem(problem.shape)
        for start in islice(coarse.starts(easier), _STARTS_BEFORE_GIVING_UP):
            valid = [step.unknowns for step in coarse._explore(easier, start) if step.is_valid]
            if valid:
                barriers = max(valid, key=easier.score)[easier.barrier_columns]
                yield Start(f"{_COARSE_SECTORS} sectors", problem.initial_unknowns([barriers]), is_warm=True)
                return

    def _explore(self, problem: JointProblem, start: Start) -> Iterator[Candidate]:
        """The strategy's candidates, each reported, for as long as there is time."""
        title = f"{problem.shape}, from {start.kind}"
        self.run.report(title)
        if self._is_out_of_time():
            return
        candidates = islice(self.strategy(problem, start, self.solver), self.settings.steps or _MAX_STEPS)
        was_valid = False
        for step, candidate in enumerate(candidates, start=1):
            share = problem.share(candidate.unknowns)
            state = "valid" if candidate.is_valid else f"short by {candidate.slack:.1e}"
            self.run.report(f"{title}, step {step}: {share * self.clouds[0].share:.1%}, {state}")
            yield candidate
            was_valid = was_valid or candidate.is_valid
            has_failed_trial = self._has_given_up() or (self._is_on_trial and step >= _STEPS_ON_TRIAL)
            if self._is_out_of_time() or (has_failed_trial and not was_valid):
                return

    def _follow(self, problem: JointProblem, start: Start) -> None:
        unproved: list[tuple[float, Candidate]] = []  # in rising order of score
        self._note_miss(problem, Candidate(start.unknowns, np.inf))
        for candidate in self._explore(problem, start):
            score = problem.score(candidate.unknowns)
            if candidate.slack > 0 and score > _LEAST_MISS_SCORE:
                self._note_miss(problem, candidate)
            best_unproved = unproved[-1][0] if unproved else 0.0
            if candidate.is_valid and score > max(self.run.best_score, self._to_beat, _LEAST_SCORE, best_unproved):
                if unproved:  # Gram matrices are large, so only the best candidate keeps its own
                    unproved[-1] = best_unproved, replace(unproved[-1][1], hints=None)
                unproved.append((score, candidate))
            if unproved and self.run.seconds - self._last_proof > _SEARCH_PER_PROOF * self._proof_seconds:
                self._prove(problem, *unproved[-1])
        for score, candidate in unproved[::-_LAST_PROOF_STRIDE][:_LAST_PROOFS]:
            if score > self.run.best_score and not (self.run.best and self.run.seconds_left < 0):
                self._prove(problem, score, candidate)

    def _prove(self, problem: JointProblem, score: float, candidate: Candidate) -> None:
        if score <= self.run.best_score:
            return
        began = self.run.seconds
        try:
            draft = with_least_rate_bound(problem.certificate(candidate.unknowns), self._cones, self.solver)
            self.run.accept(certify(draft, self._cones, self.solver, candidate.hints), score)
        except (ProofError, ProgramTooLarge) as error:
            self._proof_failure = str(error)
            self.run.report(f"candidate dropped: {error}", is_result=True)
        self._last_proof = self.run.seconds
        self._proof_seconds = self._last_proof - began

    def _is_out_of_time(self) -> bool:
        return self.run.seconds_left < _TIME_FOR_LAST_PROOF * self._proof_seconds

    def _note_miss(self, problem: JointProblem, candidate: Candidate) -> None:
        if not self.run.best and (self._nearest_miss is None or candidate.slack < self._nearest_miss[0]):
            self._nearest_miss = candidate.slack, problem.certificate(candidate.unknowns)

    def _failure(self) -> str:
        reasons = [f"no certificate was found for {self.algebra.system.model.source}."]
        if self._is_out_of_time():
            reasons.append(f"The time limit of {self.settings.time_limit:g} s (--time-limit) ran out.")
        if self._too_large:
            reasons.append(f"Some shapes need more than memory_limit = {self.settings.memory_limit:g} GB: raise it.")
        if self._proof_failure:
            reasons.append(f"A candidate looked valid, but {self._proof_failure}.")
        if not self._is_on_trial:  # or else the easier problem's failure is the one to explain
            model, miss = self.exact.model, self._nearest_miss and self._nearest_miss[1]
            reasons.append(explain(model, required_edges(model, self.settings), miss, seconds_to_explain(self.run)))
        return " ".join(reasons)
