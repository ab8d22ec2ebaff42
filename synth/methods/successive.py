"""Successive synthesis, after Wajid and Sankaranarayanan: a bank of barriers, each for one fixed control.

Level one tries each control on all uncovered samples. A later level need only be invariant where no earlier barrier
holds, and aims at one uncovered sample at a time. Every step is a convex program.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from synth.certificate import Barrier, Certificate, Guarantees
from synth.errors import ProofError, SynthesisError
from synth.methods.certify import certify
from synth.methods.diagnosis import BANK_REMEDIES, explain, seconds_to_explain
from synth.methods.problem import on_grid
from synth.methods.run import Run
from synth.methods.samples import safe_cloud
from synth.methods.shapes import USUAL_DEGREE, Shape, periodic_basis, refuse_if_too_large
from synth.methods.transit import with_transit
from synth.model.settings import USUAL_MARGIN
from synth.parallel import parallel_map
from synth.proof.conditions import Term, barrier_name, exact
from synth.proof.obligations import member_conditions
from synth.proof.vertices import Vertex, input_vertices
from synth.representations.system import PolynomialSystem
from synth.sos.algebra import Algebra, Array
from synth.sos.backends import STRUCTURED, Solver
from synth.sos.footprint import programs_at_once
from synth.sos.interior_point import Iterate
from synth.sos.program import Program, ProgramTooLarge
from synth.sos.sdp import Sdp, Solution

# The paper's rate, in 1/s, unless the sample time allows less.
_RATE = Fraction(1)
_SLOWING, _SLOWER_RATES = 16, 2  # where that gives nothing, it is divided by the first, up to so many times
# A level ends when failed samples in a row have cost programs of about this many equations.
_PATIENCE_WORK = 3000
_LEAST_PATIENCE, _MOST_PATIENCE = 3, 20  # in failed samples
# The lowest covered samples count as barely covered, and the weights of higher ones fall off as a cube. With fewer of
# them, a barrier would be fitted to a handful.
_BARELY_COVERED_SAMPLES, _BARELY_COVERED_SHARES = 10, (0.01, 0.1)
# A barrier that covers no new sample is still kept if it gains this share of so many others.
_LEAST_SPARE_GAIN, _SPARE_SAMPLES = 1e-3, 4000
_TOLERATED_GAPS = 0.01  # while a larger share of those is uncovered, later levels aim at covered samples too
_AIM_WEIGHT = 0.1  # of the sample that a later level aims at; all the others together weigh one
# A solve may stop within this share of its optimum, but only where its Gram matrices are exact enough for a proof.
_RELATIVE_GAP, _PRIMAL_ERROR, _DUAL_ERROR = 1e-2, 1e-10, 1e-4
_INWARD_SHARE = 1e-9  # of the way from a corner to the middle: far more than rounding, and too little to matter


@dataclass(frozen=True)
class Template:
    """The conditions on one more barrier with one control. Only the objective changes from solve to solve."""

    draft: Barrier
    sdp: Sdp


class SuccessiveSynthesis:
    def __init__(self, system: PolynomialSystem, run: Run, kept_edges: tuple[str, ...] = ()) -> None:
        self.system, self.run, self.settings = system, run, run.settings
        self.solver = Solver(self.settings.solver)
        self.margin = self.settings.margin or USUAL_MARGIN
        self.algebra = Algebra(system)
        self.degree = self.settings.barrier_degree or USUAL_DEGREE
        refuse_if_too_large(self.algebra, Shape(self.degree, 0, 0, (tuple(system.constraints),)))
        self.basis = periodic_basis(self.algebra, self.degree)
        rng = np.random.default_rng(self.settings.seed)
        self.cloud, spare = (safe_cloud(system, count, rng) for count in (self.settings.samples, _SPARE_SAMPLES))
        self._spare_values = self.algebra.values(spare.points, self.degree) @ self.basis
        self._spare_uncovered = np.ones(len(spare.points), dtype=bool)
        self.values = self.algebra.values(self.cloud.points, self.degree) @ self.basis
        self.heights = np.full(len(self.values), -1.0)  # the bank's barrier at each sample
        self.bank = Certificate(
            self.settings.method,
            system,
            (),
            Fraction(float(min(_RATE, system.model.gamma / 2))),
            Guarantees(robust=bool(system.model.disturbances), kept_edges=kept_edges),
        )
        self._cones = Program(self.algebra)

    def search(self) -> None:
        """Leave the proved bank in the run, or raise `SynthesisError`."""
        corners = input_vertices(self.system)
        self._add_levels(corners)
        # At a corner a boat only circles, and no barrier can rise along a circle. On a straight course towards an
        # island, a negative barrier must not fade before it gets there.
        middle = tuple(sum(values, Fraction(0)) / len(corners) for values in zip(*corners, strict=True))
        for _ in range(_SLOWER_RATES):
            if not self.run.best:
                self.bank = replace(self.bank, rate_bound=self.bank.rate_bound / _SLOWING)
                self._add_levels([middle, *corners])
        if not self.run.best:
            cause = "the time limit ran out" if self.run.seconds_left < 0 else "no fixed control gave a barrier"
            advice = explain(self.system.model, (), None, seconds_to_explain(self.run), BANK_REMEDIES)
            raise SynthesisError(f"no certificate was found for {self.system.model.source}: {cause}. {advice}")

    def _add_levels(self, controls: list[Vertex]) -> None:
        for level in range(1, self.settings.levels + 1):
            if self._is_done() or (level > 1 and not (self.bank.barriers and (self.uncovered.any() or self._has_gaps))):
                break
            try:
                templates = [self._template(control, level) for control in controls]
            except ProgramTooLarge as error:
                if not self.run.best:
                    raise
                self.run.report(f"level {level} is left out: {error}", is_result=True)
                break
            if level == 1:
                self._first_level(templates)
            else:
                self._later_level(templates, level)

    @property
    def uncovered(self) -> NDArray[np.bool_]:
        return self.heights < 0

    def _weights(self) -> Array:
        """Uncovered samples count fully. Barely covered ones count a little, as they have uncovered neighbours."""
        covered = self.heights[~self.uncovered]
        share = np.clip(_BARELY_COVERED_SAMPLES / len(self.heights), *_BARELY_COVERED_SHARES)
        width = np.quantile(covered, share) if len(covered) else 1.0
        weights = (1 + (np.maximum(self.heights, 0) / width) ** 2) ** -1.5
        return weights / weights.sum()

    def _is_done(self) -> bool:
        return len(self.bank.barriers) >= self.settings.max_barriers or self.run.seconds_left < 0

    def _first_level(self, templates: list[Template]) -> None:
        for number, template in enumerate(templates, start=1):
            if not self._is_done():
                self.run.report(f"level 1, control {number}: {self.uncovered.sum()} samples are not covered")
                self._add_best([template], self._weights())

    def _later_level(self, templates: list[Template], level: int) -> None:
        work = sum(member.cone.size for member in templates[0].sdp.memberships)
        misses, patience = 0, min(max(_LEAST_PATIENCE, _PATIENCE_WORK // work), _MOST_PATIENCE)
        cares_for_others = True  # that gives a more useful barrier, until it gives none
        for sample in self._aims():
            self.run.report(f"level {level}: {self.uncovered.sum()} samples are not covered")
            aim = _AIM_WEIGHT * (np.arange(len(self.heights)) == sample)
            cares_for_others = cares_for_others and self._add_best(templates, self._weights() + aim)
            has_gained = cares_for_others or (not self._is_done() and self._add_best(templates, aim))
            misses = 0 if has_gained else misses + 1
            if self._is_done() or misses >= patience:
                return

    def _aims(self) -> Iterator[int]:
        """The uncovered samples, the highest first. Then, while much between them is uncovered, the lowest ones."""
        is_untried = np.ones(len(self.heights), dtype=bool)
        while is_untried.any() and (self._has_gaps or (is_untried & self.uncovered).any()):
            sample = min(np.flatnonzero(is_untried), key=lambda i: (self.heights[i] >= 0, abs(self.heights[i])))
            is_untried[sample] = False
            yield int(sample)

    @property
    def _has_gaps(self) -> bool:
        return bool(self._spare_uncovered.mean() > _TOLERATED_GAPS)

    def _template(self, control: Vertex, level: int) -> Template:
        system, program = self.system, Program(self.algebra, self._cones)
        polynomial: Term = program.unknown(basis=self.basis)
        inputs = tuple(system.ring.constant(exact(value)) for value in _representable(system, control))
        rates = (system.ring.constant(exact(self.bank.rate_bound)),) * len({piece.sector for piece in system.pieces})
        draft = Barrier(polynomial, inputs, rates, level=level, guards=tuple(system.constraints))
        for condition in member_conditions(self.bank, draft, len(self.bank.barriers)):
            program.require_nonnegative(condition.polynomial - self.margin, condition.region, degree=condition.degree)
        program.require_nonnegative(1 - polynomial, on=system.domain)
        program.require_nonnegative(1 + polynomial, on=system.domain)
        return Template(draft, program.linearised(np.zeros(program.size)))

    def _solve(self, template: Template, weights: Array) -> Solution:
        def is_good_enough(iterate: Iterate) -> bool:
            is_feasible = iterate.primal_error < _PRIMAL_ERROR and iterate.dual_error < _DUAL_ERROR
            gap = iterate.primal_value - iterate.dual_value
            return is_feasible and gap < _RELATIVE_GAP * abs(iterate.primal_value) + self.margin

        sdp = replace(template.sdp, cost=-weights @ self.values)
        return self.solver.solve(sdp, stop=is_good_enough, seconds=self.run.seconds_left)

    def _add_best(self, templates: list[Template], weights: Array) -> bool:
        """Solve for each control, side by side, and add the barrier that covers the most new samples."""
        is_threadsafe = self.solver.name == STRUCTURED
        threads = programs_at_once(template.sdp for template in templates) if is_threadsafe else 1
        solutions = parallel_map(lambda template: self._solve(template, weights), templates, threads)
        gains = [self._gains(solution) for solution in solutions]
        best = gains.index(max(gains))
        samples, spare_share = gains[best]
        if not (samples or spare_share >= _LEAST_SPARE_GAIN) or self.run.seconds_left < 0:
            return False
        return self._add(templates[best], solutions[best])

    def _gains(self, solution: Solution) -> tuple[int, float]:
        """The samples that it newly covers, and the share of the spare ones.

        Few samples are soon all covered, though much between them is not. Spare ones tell, and shape no barrier.
        """
        if not solution.is_usable:
            return 0, 0.0
        samples = np.count_nonzero(self.values[self.uncovered] @ solution.unknowns > 0)
        return int(samples), float(np.mean((self._spare_values @ solution.unknowns > 0) & self._spare_uncovered))

    def _add(self, template: Template, solution: Solution) -> bool:
        """Put the solution's barrier in the bank, if it can be proved."""
        index = len(self.bank.barriers)
        heights = self.values @ solution.unknowns
        barrier = replace(template.draft, polynomial=self.algebra.polynomial(self.basis @ on_grid(solution.unknowns)))
        found = zip(
            member_conditions(self.bank, barrier, index), template.sdp.memberships, solution.grams, strict=False
        )
        hints = {condition.name: (member.cone, grams) for condition, member, grams in found}
        try:
            barrier, transit_hints = with_transit(self._cones, barrier, barrier_name(index), heights.max(), self.solver)
            bank = replace(self.bank, barriers=(*self.bank.barriers, barrier))
            self.bank = certify(bank, self._cones, self.solver, hints | transit_hints)
        except (ProofError, ProgramTooLarge) as error:
            self.run.report(f"candidate dropped: {error}", is_result=True)
            return False
        self.heights = np.maximum(self.heights, heights)
        self._spare_uncovered &= self._spare_values @ solution.unknowns < 0
        self.run.accept(self.bank)
        return True


def _representable(system: PolynomialSystem, corner: Vertex) -> Vertex:
    """The corner itself if doubles can hold it, or else an admissible point beside it."""
    middle = np.mean(np.array(input_vertices(system), dtype=float), axis=0)
    beside = tuple(
        Fraction(float(value) + _INWARD_SHARE * (mean - float(value)))
        for value, mean in zip(corner, middle, strict=True)
    )
    return corner if all(Fraction(float(value)) == value for value in corner) else beside
