"""The least bound on one travel under a given backup. It is one convex program."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from synth.certificate import Proof
from synth.methods.run import Run
from synth.model.ranges import round_outward
from synth.proof.conditions import Condition, Term, coefficient_sum
from synth.proof.edges import is_plainly_nonnegative
from synth.representations.numeric import evaluate, lift_states, sample_states
from synth.representations.polynomials import variables
from synth.representations.system import PolynomialSystem
from synth.sos.algebra import Algebra, Array
from synth.sos.backends import Solver
from synth.sos.expressions import Expression
from synth.sos.program import Program, ProgramTooLarge
from synth.sos.prover import find_multipliers, rounded_multipliers
from synth.stopping.conditions import travel_conditions
from synth.stopping.data import Bound, Side
from synth.stopping.layout import Layout, Travel

_DEGREES = (6, 5, 4, 3, 2, 1)
_ATTEMPTS = 3  # a lower degree can succeed where the solver stalled on a higher one
# Of a program: the sum of its conditions' numbers of equations, each cubed. It stands for about half a minute.
_MOST_WORK = 2e9
_MARGIN = 1e-4  # of each condition's size
_TOLERANCE = 1e-6
_NEGLIGIBLE = 1e-8  # of a factor's largest coefficient. Symmetry leaves many such terms, and the C is quicker without.
_SAMPLES = 20_000
# The objective's weight on combinations of coordinates that cannot occur, such as an angle with another's tangent. The
# filter's margins come from bounds over all combinations, so a factor must stay tame there too.
_BOX_WEIGHT = 0.1
_MIRROR_SAMPLES = 20
_CREEP_SPARE, _CREEP_DIGITS = 1.02, 3
# In the objective, of a late bound's creep as a share of the fastest travel. It counts in each reach, and at rest too.
_CREEP_WEIGHT = 8.0


def algebra_of(system: PolynomialSystem, used: set[int]) -> Algebra:
    used = used | variables(*(h for h in system.equalities if variables(h) & used))
    return Algebra(replace(system, active=tuple(sorted(used & set(system.active)) or [0])))


def prove_each(layout: Layout, conditions: Iterable[Condition], solver: Solver) -> tuple[Proof, str | None]:
    """Multipliers for conditions on known polynomials, or else the name of the first that has none."""
    proof = {}
    for condition in conditions:
        if condition.may_be_zero:
            if not is_plainly_nonnegative(condition.polynomial):
                return {}, condition.name
            continue
        program = Program(algebra_of(layout.vehicle.system, variables(condition.polynomial)))
        (attempt,) = find_multipliers(program, [condition], solver)
        if attempt.multipliers is None:
            return {}, condition.name
        proof[condition.name] = attempt.multipliers
    return proof, None


class BoundSearch:
    def __init__(self, layout: Layout, travel: Travel, run: Run) -> None:
        self.layout, self.travel, self.run = layout, travel, run
        self.vehicle, self.system = layout.vehicle, layout.vehicle.system
        self.solver, self.sides = Solver(run.settings.solver), layout.sides_of(travel)
        self.rng = np.random.default_rng(run.settings.seed)
        self.states = sample_states(self.vehicle.model, _SAMPLES, self.rng)
        self.creep = self._creep() if layout.passive and not travel.is_clock else Fraction(0)
        self.late_speeds = layout.late_speeds(travel)
        # A function of a speed, such as a root in its drag, would raise the degree and add little.
        speeds = [self.vehicle.model.states[speed.state].symbol for speed in self.vehicle.backup.speeds]
        is_derived = [z.expression.has(*speeds) for z in self.system.coordinates]
        self.arguments = [index for index in travel.cone if index in self.vehicle.slots or not is_derived[index]]
        self.moving = [travel.function, *map(self.system.ring.gen, self.arguments)]
        self.algebra = algebra_of(self.system, set(self.arguments).union(*map(self.vehicle.drivers, self.moving)))

    def _conditions(self, bound: Bound) -> Iterable[Condition]:
        return travel_conditions(self.layout, self.travel, bound)

    @cached_property
    def _without_factors(self) -> list[Condition]:
        factors = dict.fromkeys(self.sides, self.system.ring.constant(0))
        return list(self._conditions(Bound(factors, self.creep, dict.fromkeys(self.late_speeds, Fraction(0)))))

    def work(self, degree: int) -> float:
        return len(self._without_factors) * self._equations(degree) ** 3 if self.sides else 0

    def degrees(self, most_work: float = _MOST_WORK) -> list[int]:
        """Those to try, from the highest that is quick enough to solve."""
        if given := self.run.settings.barrier_degree:
            return [given]
        most_work = max(most_work, self.work(min(_DEGREES)))
        return [degree for degree in _DEGREES if self.work(degree) <= most_work][:_ATTEMPTS]

    def search(self, degrees: Sequence[int]) -> tuple[Bound, Proof] | None:
        conditions = self._without_factors
        # No factor can mend a condition at rest.
        proof, failed = prove_each(self.layout, (c for c in conditions if c.may_be_zero or not self.sides), self.solver)
        if failed or not self.sides:
            return None if failed else (Bound({}, self.creep), proof)
        for degree in degrees:
            self.run.report(f"bounding the travel '{self.travel.name}' with degree {degree}")
            try:
                if found := self._solve(degree):
                    return found
            except ProgramTooLarge:
                if degree == degrees[-1]:
                    raise
        return None

    def _equations(self, degree: int) -> int:
        """A condition has the factor's degree plus that of the dynamics."""
        rates = (self.vehicle.resting_rate(function, piece) for function in self.moving for piece in self.system.pieces)
        total = degree + max(1, *(int(rate.total_degree()) for rate in rates))
        return self.algebra.size(total + total % 2)

    def _creep(self) -> Fraction:
        """A little above the fastest travel at rest."""
        states = self.states.copy()
        for index, x in enumerate(self.vehicle.model.states):
            if x.is_bounded:
                states[::2, index] = self.rng.choice(x.bounds, len(states[::2]))
        points = lift_states(self.system, states)
        for speed, slot in zip(self.vehicle.backup.speeds, self.vehicle.slots, strict=True):
            z, ends = self.system.coordinates[slot], [-speed.rest_on(-1), speed.rest_on(1)]
            points[:, slot] = self.rng.choice([float((end - z.center) / z.scale) for end in ends], len(points))
        fastest = max(
            evaluate(rate, points).max() + float(shift)
            for piece, shift in zip(self.system.pieces, self.travel.shifts, strict=True)
            for rate in self.vehicle.backup_rates(self.travel.function, piece)
        )
        return round_outward((0, _CREEP_SPARE * fastest), _CREEP_DIGITS)[1] if fastest > 0 else Fraction(0)

    def _fastest(self, function: Term) -> float:
        return max(float(coefficient_sum(rate)) for rate in self.vehicle.backup_rates(function, self.system.pieces[0]))

    @cached_property
    def _pace(self) -> float:
        return self._fastest(self.travel.function) + float(self.travel.shifts[0]) or 1.0

    @cached_property
    def _unit(self) -> float:
        """Roughly the bound's size: the fastest travel, times the time that the slowest speed takes to stop."""
        slowing = [self._fastest(self.system.ring.gen(self.vehicle.slots[index])) for index, _ in self.sides]
        return self._pace / min(filter(None, slowing), default=1.0)

    def _mean_monomials(self, degree: int) -> Array:
        """The objective is the factor's mean, which weighs low speeds more than the bound's own mean would."""
        points, slots = lift_states(self.system, self.states), self.vehicle.slots
        points[:, slots] = self.rng.uniform(-1, 1, (len(points), len(slots)))
        shuffled = self.rng.permuted(points, axis=0)
        tied = sorted(variables(*self.system.equalities))
        shuffled[:, tied] = points[:, tied]
        on_states, anywhere = (self.algebra.values(part, degree).mean(axis=0) for part in (points, shuffled))
        means = on_states + _BOX_WEIGHT * anywhere
        for flipped in self._mirrors():  # or the noise of sampling would break the vehicle's symmetry
            means[self.algebra.monomials(degree)[:, flipped].sum(axis=1) % 2 == 1] = 0
        return means

    def _mirrors(self) -> Iterator[list[int]]:
        """For each state whose reflection only changes the signs of some coordinates, those coordinates."""
        states = self.states[:_MIRROR_SAMPLES]
        points = lift_states(self.system, states)
        for index, x in enumerate(self.vehicle.model.states):
            reflected = states.copy()
            reflected[:, index] = sum(x.bounds) - states[:, index]
            images = lift_states(self.system, reflected)
            is_even, is_odd = (np.isclose(images, sign * points).all(axis=0) for sign in (1, -1))
            if (is_even | is_odd).all():
                yield np.flatnonzero(is_odd).tolist()

    def _basis(self, side: Side, degree: int) -> Array:
        """With a lag, the speeds keep close to each other. A factor in several would be wild where they never are."""
        is_lagging = not all(self.vehicle.backup.speeds[index].is_state for index, _ in self.sides)
        own, monomials = self.vehicle.slots[side[0]], self.algebra.monomials(degree)
        arguments = [i for i in self.arguments if i == own or not (is_lagging and i in self.vehicle.slots)]
        return np.eye(len(monomials))[:, monomials[:, arguments].sum(axis=1) == monomials.sum(axis=1)]

    def _solve(self, degree: int) -> tuple[Bound, Proof] | None:
        algebra, program = self.algebra, Program(self.algebra)
        unknowns = {side: program.unknown(basis=self._basis(side, degree)) for side in self.sides}
        speeds, sizes = self.vehicle.backup.speeds, {}
        late: dict[int, Term] = {i: program.unknown() * (self._pace / float(speeds[i].high)) for i in self.late_speeds}
        is_creep_sought = self.layout.passive and self.layout.is_late(self.travel)
        creep: Term = program.unknown() * self._pace if is_creep_sought else self.creep
        scaled_factors: dict[Side, Term] = {side: unknown * self._unit for side, unknown in unknowns.items()}
        for condition in self._conditions(Bound(scaled_factors, creep, late)):
            if not condition.may_be_zero:
                polynomial = Expression.of(algebra, condition.polynomial)
                sizes[condition.name] = size = float(np.abs(polynomial.constant).max()) or self._unit
                program.require_nonnegative(polynomial * (1 / size) - _MARGIN, condition.region, condition.name)
        means = self._mean_monomials(degree)
        costs = [program.gradient(unknown, means) for unknown in unknowns.values()]
        if is_creep_sought:
            costs.append(program.gradient(creep) * (_CREEP_WEIGHT / self._pace))
        solution = self.solver.solve(
            program.linearised(np.sum(costs, axis=0)), _TOLERANCE, seconds=self.run.seconds_left
        )
        if not solution.is_usable:
            return None
        values = {side: unknown.value(solution.unknowns) * self._unit for side, unknown in unknowns.items()}
        factors = {side: algebra.polynomial(_pruned(value)) for side, value in values.items()}
        if is_creep_sought:
            creep = round_outward((0, max(float(creep.value(solution.unknowns)[0]), 0.0)), _CREEP_DIGITS)[1]
        late = {index: Fraction(f"{unknown.value(solution.unknowns)[0]:.12g}") for index, unknown in late.items()}
        bound = Bound(factors, creep, late)
        grams = {c.name: (c.cone, stacks) for c, stacks in zip(program.constraints, solution.grams, strict=True)}
        proof, missing = {}, []
        for condition in self._conditions(bound):
            found = None
            if not condition.may_be_zero:
                cone, stacks = grams[condition.name]
                scaled = [stack * sizes[condition.name] for stack in stacks]
                found = rounded_multipliers(cone, scaled, algebra.coefficients(condition.polynomial))
            if found is None:
                missing.append(condition)
            else:
                proof[condition.name] = found
        others, failed = prove_each(self.layout, missing, self.solver)
        return None if failed else (bound, {**proof, **others})


def _pruned(coefficients: Array) -> Array:
    return np.where(np.abs(coefficients) > _NEGLIGIBLE * np.abs(coefficients).max(), coefficients, 0)
