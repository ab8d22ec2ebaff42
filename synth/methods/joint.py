"""Joint synthesis: a quick first certificate, then larger shapes from several starts, and last a tube if one is due."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import chain, islice

import numpy as np

from synth.errors import SynthesisError
from synth.methods.algorithm_one import first_barriers
from synth.methods.climber import Climber, Summit
from synth.methods.diagnosis import explain, seconds_to_explain
from synth.methods.passing import passing_of
from synth.methods.problem import JointProblem, Start, Warmth
from synth.methods.run import TINY_SHARE, Run
from synth.methods.samples import safe_cloud
from synth.methods.shapes import (
    EdgePlan,
    Shape,
    equation_count,
    first_shape,
    fits,
    is_tuned,
    shape_of_degree,
    shapes_to_try,
    work,
)
from synth.methods.starts import Starts
from synth.representations import exact_form
from synth.representations.numeric import typical_speed
from synth.representations.system import PolynomialSystem
from synth.sos.algebra import Algebra
from synth.sos.program import Program, ProgramTooLarge
from synth.systems import system_for

_CLOUD_SIZE = 12_000  # more samples make the objective less noisy, and each step slower
_COARSE_SECTORS = 4  # the fewest that a piecewise system can have
_NO_EDGES = EdgePlan()

# Sizes are in the units of `work`. Up to the first, a shape gives a certificate as soon as a quadratic one would.
_INSTANT_WORK = 220
_SMALL_WORK = 450  # a further start costs seconds
_CHEAP_WORK = 520  # a higher degree is always tried
_AFFORDABLE_WORK = 1200  # a higher degree is tried while simulation shows that much is left to gain
_TINY_WORK = 100  # a tube of higher degree is always tried
_TINY_EQUATIONS = 100  # a degree that gained nothing is no reason to skip the next
_TUBE_WORK = 4  # times that of the same shape in continuous time

_STARTS_IF_SMALL, _STARTS_BEFORE_GIVING_UP = 3, 7
# Where an easier problem can take its place, a search tries only this many shapes, starts and steps to become valid.
_SHAPES_ON_TRIAL, _STARTS_ON_TRIAL, _STEPS_ON_TRIAL = 2, 3, 60
# A first certificate has so many steps to become valid, and so many to grow: fewer with a tube, whose steps are slow.
_FIRST_STEPS, _FIRST_GROWTH = 50, 25
_FIRST_TUBE_STEPS, _FIRST_TUBE_GROWTH = 25, 4
_STEPS_ALONE = 15  # a barrier that has grown alone for this long has its shape, and can still yield to the others
_SHIFTS, _STEPS_TO_PASS = (0.75, 1.5), 90  # the starts for alternatives, and the steps that each has to become valid
# After so many starts have failed, the next ones shut out this share of the safe set until they are valid.
_CLEARANCES = {0: 0.0, 1: 0.15, 5: 0.35}

# A higher degree makes a slower filter, so it has to raise the score by this factor.
_WORTHWHILE_GAIN = 1.005
_WORTHWHILE_TUBE_GAIN = 1.02  # it also makes a steeper witness, which needs a wider tube
# A set is poor below this share of what one policy keeps safe, and ample above these of what all of them do.
_POOR_SHARE, _AMPLE_SHARE, _COMPLETE_SHARE = 0.5, 0.9, 0.96
_MOSTLY_SAFE = 0.98  # of the domain
_CONTINUOUS_TIME_SHARE = 0.4  # of the time left; the rest is for the tube
_TUBE_SHARE = 0.98  # a constant tube that keeps less of the set than this is given a higher degree
_LAG_DEGREE = 2
_GIVEN_OFFSETS = (0, 2e-3, 2e-2)  # a start that touches a constraint is lowered by these shares of its height


class JointSynthesis:
    def __init__(self, system: PolynomialSystem, run: Run, plan: EdgePlan = _NO_EDGES) -> None:
        self.run, self.settings, self.plan = run, run.settings, plan
        self.algebra = Algebra(system)
        self.shapes = shapes_to_try(self.algebra, self.settings, plan)
        rng = np.random.default_rng(self.settings.seed)
        self.clouds = [safe_cloud(system, _CLOUD_SIZE, rng, focus) for focus in (None, *self.settings.focus)]
        self.speed = typical_speed(exact_form(system), self.clouds[0].points)
        self._cones = Program(self.algebra)
        self.climber = Climber(run, self._cones, self.clouds[0].share)
        self.starts = Starts(self.algebra, self.settings, plan, self.clouds, self.speed, rng)
        self.problem = cache(self._problem)
        self.best: Summit | None = None  # in continuous time
        self._is_on_trial, self._give_up_at = False, math.inf
        self._meanwhile: Callable[[], None] | None = None
        self._has_tried_quadratic, self._has_tried_tube, self._failures = False, False, 0
        self._too_large: ProgramTooLarge | None = None

    def _problem(self, shape: Shape) -> JointProblem:
        return JointProblem(self._cones, self.settings, shape, self.plan, self.clouds, self.speed)

    def search(self, give_up_at: float = math.inf, meanwhile: Callable[[], None] | None = None) -> None:
        """Leave the best proved certificate in the run, or raise `SynthesisError`.

        With a time to give up at, an easier problem is waiting, so the costly shapes are not tried either. `meanwhile`
        is called if no certificate can be had at once.
        """
        self._is_on_trial, self._give_up_at, self._meanwhile = give_up_at < math.inf, give_up_at, meanwhile
        with suppress(ProgramTooLarge):
            self._take_given()
            if self.settings.recursively_feasible or work(self.algebra, self.shapes[0]) > _INSTANT_WORK:
                self.first_certificate()
        if self.settings.recursively_feasible:
            self.climber.pause_at = self.run.seconds + _CONTINUOUS_TIME_SHARE * self.run.seconds_left
        if not self._lets_obstacle_pass():
            self._try_shapes()
        self.climber.pause_at = math.inf
        if self.settings.recursively_feasible:
            with suppress(ProgramTooLarge):
                self._add_tube()
        if not self.climber.proved:
            if self._too_large and not self.climber.nearest_miss:  # no shape was small enough to try
                raise self._too_large
            raise SynthesisError(self._failure())
        if self._is_on_trial and not self._is_useful(self.climber.proved):
            raise SynthesisError("only a tiny set was found.")

    def _is_useful(self, summit: Summit | None) -> bool:
        """A tiny set about an equilibrium keeps any limit, and must not stand in the way of an easier problem."""
        if summit is None or summit.share >= TINY_SHARE or not self._is_adaptive:
            return summit is not None
        return summit.share >= TINY_SHARE * self.starts.promise.of_one_policy and summit.share > 0

    @property
    def _is_in_doubt(self) -> bool:
        return self._is_on_trial and not self._is_useful(self.best) and not self._is_useful(self.climber.proved)

    @property
    def _is_adaptive(self) -> bool:
        """The baselines and the alternation keep to the guesses."""
        return self.climber.strategy == "ascent" and not self.algebra.system.seams

    @property
    def _sectors(self) -> int:
        return len({piece.sector for piece in self.algebra.system.pieces})

    @property
    def _together(self) -> tuple[tuple[str, ...], ...]:
        return (sum(self.shapes[0].groups, ()),)

    def _keep(self, summit: Summit | None) -> bool:
        """Whether it is the new best."""
        if summit is None or (self.best and summit.score <= self.best.score):
            return False
        self.best = summit
        return True

    def _take_given(self) -> None:
        """Prove the user's start as it is, if it is valid."""
        degree = self.settings.start is not None and self.starts.given_degree()
        if not degree or self.climber.strategy == "paper":
            return
        shape = shape_of_degree(self.algebra.system, self.settings, self.plan, degree, self._together)
        start = self.starts.given(shape, Warmth.VALID)
        (barrier,), constant = start.barriers, np.eye(len(start.barriers[0]))[0]
        height = self.starts.fitter.values(barrier, start.anchor[None])[0]
        for offset in _GIVEN_OFFSETS:
            lowered = replace(start, barriers=[barrier - offset * height * constant])
            if self._keep(self.climber.prove_as_given(self.problem(replace(shape, is_given=True)), lowered)):
                self.shapes = [later for later in self.shapes if later.barrier_degree >= degree] or [shape]
                self._first_tube()
                return

    def first_certificate(self) -> None:
        """A quadratic barrier, which is quick. It is tried once."""
        if not self._is_adaptive or self._has_tried_quadratic or self.climber.proved:
            return
        self._has_tried_quadratic, shape = True, first_shape(self.algebra.system, self._together)
        if self.settings.recursively_feasible:
            shape, starts = replace(shape, lag_degree=0), self.starts.ellipsoids()
            steps = _FIRST_TUBE_STEPS, _FIRST_TUBE_GROWTH
        else:
            guess, steps = islice(self.starts.guesses(shape, cautious_first=False), 1), (_FIRST_STEPS, _FIRST_GROWTH)
            starts = chain(guess if self._is_mostly_safe else (), self.starts.ellipsoids())
        for start in starts:
            summit = self.climber.climb(self.problem(shape), start, 0, *steps)
            if self.climber.proved:
                self._keep(None if shape.has_tube else summit)
                return
        if self._meanwhile:
            self._meanwhile()

    def _lets_obstacle_pass(self) -> bool:
        """Try alternatives, if an obstacle roams the room. Says whether they give a set that is not poor."""
        is_free = self._is_adaptive and not (self.settings.recursively_feasible or is_tuned(self.settings))
        passing = passing_of(self.algebra.system, self.plan, self.clouds[0].points) if is_free else None
        if passing is None or not fits(self.algebra, passing.shape):
            return False
        room = first_shape(self.algebra.system, passing.groups[passing.shape.alternatives :])
        with suppress(ProgramTooLarge):
            walls = self._grown_alone(next(self.starts.guesses(room, cautious_first=False)), room)
            for shift in _SHIFTS:
                start = self.starts.to_pass(passing, shift, walls)
                self.climber.climb(self.problem(passing.shape), start, 0, _STEPS_TO_PASS)
                if (proved := self.climber.proved) and proved.problem.shape.alternatives:
                    return proved.share >= _POOR_SHARE
                if self._must_stop():
                    break
        return False

    @property
    def _is_mostly_safe(self) -> bool:
        """Then few runs come near danger, and a fit to their values misses it."""
        return self.clouds[0].share > _MOSTLY_SAFE

    def _try_shapes(self) -> None:
        fruitless = 0  # shapes in a row that did not improve on a valid set
        for number, shape in enumerate(self.shapes):
            if self._must_stop() or (self._is_in_doubt and number >= _SHAPES_ON_TRIAL):
                return
            if number > 0 and not (fits(self.algebra, shape) and self._is_worthwhile(shape)):
                continue
            before = self.best
            try:
                self._try_starts(self.problem(shape), is_first=number == 0)
                for start in self._constant_start(shape) if number == 0 and self._sectors == _COARSE_SECTORS else ():
                    self._keep(self.climber.climb(self.problem(shape), start, self.best.score if self.best else 0.0))
            except ProgramTooLarge as error:
                self._too_large = error
                self.run.report(f"{shape}: skipped, as it would pass the memory limit", is_result=True)
                continue
            fruitless = fruitless + 1 if number > 0 and self.best is before and not self._is_poor() else 0
            if fruitless > (1 if equation_count(self.algebra, shape) < _TINY_EQUATIONS else 0):
                return

    def _is_poor(self) -> bool:
        if not self.best or not self._is_adaptive:
            return not self.best
        least = TINY_SHARE if self.settings.focus else _POOR_SHARE  # a focus may give up much of the set, but not all
        return self.best.share < least * self.starts.promise.of_one_policy

    def _covers(self, share: float) -> bool:
        """Whether the best set holds this share of what simulation keeps safe."""
        return bool(
            self.best and (not self._is_adaptive or self.best.share >= share * self.starts.promise.of_all_policies)
        )

    def _is_worthwhile(self, shape: Shape) -> bool:
        size = work(self.algebra, shape) * (_TUBE_WORK if self.settings.recursively_feasible else 1)
        if self._is_poor():
            return not self._is_in_doubt or size <= _CHEAP_WORK
        assert self.best is not None
        if shape.groups != self.best.problem.shape.groups and shape.groups != self.shapes[0].groups:
            return False
        is_cheap = size <= _CHEAP_WORK and not self.settings.recursively_feasible
        return is_cheap or (size <= _AFFORDABLE_WORK and not self._covers(_AMPLE_SHARE))

    def _try_starts(self, problem: JointProblem, is_first: bool) -> None:
        """Follow the wanted number of starts, and more while the set is poor."""
        settings, shape = self.settings, problem.shape
        is_small = self._is_adaptive and len(shape.groups) == 1 and work(self.algebra, shape) <= _SMALL_WORK
        wanted = settings.starts or (_STARTS_IF_SMALL if is_first and is_small else 1)
        gain = _WORTHWHILE_TUBE_GAIN if settings.recursively_feasible else _WORTHWHILE_GAIN
        to_beat = self.best.score * (1.0 if is_first else gain) if self.best else 0.0
        has_been_valid = False
        for tried, start in enumerate(self._starts_for(shape, is_first), start=1):
            if summit := self._follow(problem, start, to_beat):
                has_been_valid = True
                self._keep(summit if summit.score > to_beat else None)
            self.first_certificate()
            self._first_tube()
            patience = _STARTS_ON_TRIAL if self._is_on_trial or not is_first else _STARTS_BEFORE_GIVING_UP
            if self._must_stop() or tried >= max(wanted, patience):
                return
            if has_been_valid and not self._is_poor():
                may_end_early = not (settings.starts or settings.focus)
                if tried >= wanted or (may_end_early and self._covers(_COMPLETE_SHARE)):
                    return

    def _follow(self, problem: JointProblem, start: Start, to_beat: float) -> Summit | None:
        """A start can end at a set whose boundary an orbit runs along. Clearance keeps it away from the nearest."""
        steps = {"steps_to_become_valid": _STEPS_ON_TRIAL} if self._is_in_doubt else {}
        if start.warmth is Warmth.VALID or not self._is_adaptive:
            return self.climber.climb(problem, start, to_beat, **steps)
        clearance = max(share for failures, share in _CLEARANCES.items() if self._failures >= failures)
        summit = self.climber.climb(problem, replace(start, clearance=clearance), to_beat, **steps)
        if summit is None:
            self._failures += 1
            self.first_certificate()
            is_worth_a_retry = not clearance and start.warmth is Warmth.NEARLY_VALID and not self._must_stop()
            return self._follow(problem, start, to_beat) if is_worth_a_retry else None
        if clearance:
            freed = self.climber.climb(
                problem, self.starts.continued(summit, f"{start.kind}, without clearance"), to_beat
            )
            return freed if freed and freed.score > summit.score else summit
        return summit

    def _starts_for(self, shape: Shape, is_first: bool) -> Iterator[Start]:
        """Without end, the most promising first."""
        best, system = self.best, self.algebra.system
        if self.settings.start is not None and is_first and not (best and best.problem.shape.is_given):
            yield self.starts.given(shape, Warmth.NEARLY_VALID)
        # A valid set is the surest start. Only an ellipsoid that covers little is a slower one than a policy's value.
        suits = best and len(best.problem.barriers) == len(shape.groups)
        suits = suits and best and best.problem.shape.barrier_degree <= shape.barrier_degree
        continued = iter([self.starts.continued(best)] if best and suits else [])
        is_surely_large = best and self._is_mostly_safe and best.start.warmth is Warmth.GUESSED
        if best and (best.problem.shape.is_given or is_surely_large or not self._is_poor()):
            yield from continued
        if self._sectors > _COARSE_SECTORS:
            yield from self._coarse_start(shape)
        # Caution leads somewhere else than the best so far, and survives being fitted in a wrapped angle.
        guesses = self.starts.guesses(shape, cautious_first=not is_first or bool(system.seams))
        if len(shape.groups) > 1:
            guesses = (self._grown_alone(guess, shape) for guess in guesses)
        elif self._is_mostly_safe:
            yield next(guesses)
        for policy in self.starts.policies if self._is_adaptive else ():
            yield self.starts.of_policy(policy, shape)
            yield from continued
        yield from chain(continued, guesses)

    def _grown_alone(self, guess: Start, shape: Shape) -> Start:
        """Raw guesses for several barriers shrink to nothing before they agree, so each is first made valid alone."""
        barriers = []
        for group, barrier in zip(shape.groups, guess.barriers, strict=True):
            problem = self.problem(replace(shape, groups=(group,)))
            summit = self.climber.climb(problem, replace(guess, barriers=[barrier]), math.inf, valid_steps=_STEPS_ALONE)
            barriers.append(problem.barriers[0].value(summit.unknowns) if summit else barrier)
        return replace(guess, kind=f"{guess.kind}, each alone", barriers=barriers, warmth=Warmth.NEARLY_VALID)

    def _constant_start(self, shape: Shape) -> Iterator[Start]:
        """The first step of Algorithm 1, which stands in for the policies' values. A constant input keeps no limit."""
        if self.plan.kept or self.climber.strategy != "ascent" or self._must_stop():
            return
        problem, start = self.problem(shape), self.starts.blank("a constant input", shape)
        self.run.report(f"{shape}, from {start.kind}")
        if (unknowns := first_barriers(problem.started(start), self.climber.solver)) is not None:
            barriers = [barrier.value(unknowns) for barrier in problem.barriers]
            yield replace(start, barriers=barriers, warmth=Warmth.NEARLY_VALID)

    def _coarse_start(self, shape: Shape) -> Iterator[Start]:
        """A step costs in proportion to the sectors, so most of the way is gone with the fewest."""
        system = system_for(self.algebra.system.model, self.settings.method, _COARSE_SECTORS, self.plan.kept)
        coarse = JointSynthesis(system, self.run, self.plan)
        problem = coarse.problem(shape)
        summits: list[Summit] = []
        for starts in (coarse.starts.guesses(shape, cautious_first=True), coarse._constant_start(shape)):
            climbed = (coarse.climber.climb(problem, start, math.inf) for start in islice(starts, _STARTS_ON_TRIAL))
            summits += islice(filter(None, climbed), 1)
        if best := max(summits, key=lambda summit: summit.score, default=None):
            barriers = [barrier.value(best.unknowns) for barrier in problem.barriers]
            start = replace(
                best.start, kind=f"{_COARSE_SECTORS} sectors", barriers=barriers, warmth=Warmth.NEARLY_VALID
            )
            # It mostly holds for more sectors as it is, and a search that sets out from it can end with less.
            self._keep(self.climber.prove_as_given(self.problem(shape), start))
            yield start

    def _add_tube(self) -> None:
        """Go on from the best set in continuous time, or else from the first certificate."""
        summit = self._with_constant_tube()
        first = self.climber.proved
        if not summit and first and first.problem.shape.barrier_degree < self.shapes[0].barrier_degree:
            shape = replace(self.shapes[0], groups=first.problem.shape.groups, lag_degree=0)
            summit = self.climber.climb(self.problem(shape), self.starts.continued(first))
        latest = summit or self.best
        has_lost = not (summit and self.best) or summit.score < _TUBE_SHARE * self.best.score
        most_work = _CHEAP_WORK if has_lost else _TINY_WORK
        if latest and self._is_adaptive and work(self.algebra, latest.problem.shape) <= most_work:
            shape = replace(latest.problem.shape, lag_degree=_LAG_DEGREE, is_given=False)
            self.climber.climb(self.problem(shape), self.starts.continued(latest))

    def _first_tube(self) -> None:
        """Without a first certificate, the first start that ends valid gets a tube, before others are followed."""
        if self.settings.recursively_feasible and self.best and not (self.climber.proved or self._has_tried_tube):
            self._has_tried_tube = True
            self._with_constant_tube(is_first=True)

    def _with_constant_tube(self, is_first: bool = False) -> Summit | None:
        """That is the cheapest, and mostly loses little."""
        if not self.best:
            return None
        shape = replace(self.best.problem.shape, lag_degree=0, is_given=False)
        start = replace(self.starts.continued(self.best, "continuous time"), is_urgent=is_first)
        return self.climber.climb(self.problem(shape), start, **{"valid_steps": _FIRST_TUBE_GROWTH} if is_first else {})

    def _must_stop(self) -> bool:
        return self.climber.is_out_of_time or (self.run.seconds > self._give_up_at and self._is_in_doubt)

    def _failure(self) -> str:
        model, climber = self.algebra.system.model, self.climber
        reasons = [f"no certificate was found for {model.source}."]
        if climber.is_out_of_time:
            reasons.append(f"The time limit of {self.settings.time_limit:g} s (--time-limit) ran out.")
        if self._too_large:
            reasons.append(f"Some shapes need more than memory_limit = {self.settings.memory_limit:g} GB: raise it.")
        if climber.proof_failure:
            reasons.append(f"A candidate looked valid, but {climber.proof_failure}.")
        if self.best and self.settings.recursively_feasible:
            remedy = "Shorten sample_time" + ("" if model.is_state_exact else " or the delay, or lower the errors")
            reasons.append(f"A barrier was found for continuous time, but none for a held input. {remedy}.")
            if not model.is_state_exact:
                reasons.append("For a vehicle that can stop, try stopping = true under [synthesis].")
        elif not self._is_on_trial and not self.run.best:  # or else this failure is not the run's
            miss = climber.nearest_miss and climber.nearest_miss[1]
            reasons.append(explain(model, self.plan.required(self.settings), miss, seconds_to_explain(self.run)))
        return " ".join(reasons)
