"""The joint synthesis problem: the checker's conditions, with unknown polynomials and small margins."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from synth.certificate import Barrier, Certificate, Guarantees
from synth.methods.objective import Objective
from synth.methods.samples import Cloud
from synth.methods.shapes import EdgePlan, Shape, periodic_basis
from synth.model.settings import Settings
from synth.proof.conditions import RESERVE, Kind, Term, exact
from synth.proof.obligations import obligations
from synth.representations.system import Polynomial
from synth.sos.algebra import Array
from synth.sos.expressions import Expression
from synth.sos.newton import ConePoint
from synth.sos.program import Program, columns_of
from synth.sos.prover import Hints

# Every condition is solved with this much to spare, for rounding and for the proof. Barriers are at most one.
MARGIN = 1e-4
# A held witness needs more, for the tolerance that the proof grants it.
_HOLD_MARGIN = 1e-3
# It also needs a steep barrier. One that may be nearly zero on the unsafe set flattens there instead.
_HOLD_DEPTH = 0.02
# A held input lags. Without a proof about holds, some spare authority lets the filter win back what it loses. The
# witness leaves as much of the scaled input as the state moves in a sample, up to this.
_MOST_SPARE_INPUT = 0.1
# The empty set meets every other condition, and no search comes back from it. So a barrier is this high at the anchor.
_ANCHOR_HEIGHT = 10 * MARGIN
# The rate bound as a share of gamma. A lone barrier's is tightened afterwards, so its search may use nearly all. A
# barrier that another's witness steers is proved with the bound itself, which then cannot be tightened.
_LONE_RATE_SHARE, _JOINT_RATE_SHARE = Fraction(49, 50), Fraction(1, 2)
_CURVATURE_DEGREE = 2  # the least even degree that lets the bound vary with the state
# What a change of each kind of unknown weighs in a step's length. These are empirical: the heavier moves less.
_BARRIER_WEIGHT, _WITNESS_WEIGHT, _RATE_WEIGHT, _OTHER_WEIGHT = 0.0225, 0.1, 0.01, 1e-3
_GRID = 2.0**36  # leaves 17 of a double's 53 bits for the whole part
SLACK_FLOOR = "slack floor"


@dataclass(frozen=True)
class Candidate:
    """Values of the unknowns. They satisfy every condition if `slack` is at most zero."""

    unknowns: Array
    slack: float
    hints: Hints | None = None

    @property
    def is_valid(self) -> bool:
        return self.slack <= 0


def on_grid(values: Array) -> Array:
    """Round to a binary grid, so that short sums of the values are exact in floating point."""
    return np.rint(values * _GRID) / _GRID


class JointProblem:
    def __init__(
        self,
        sibling: Program,
        settings: Settings,
        shape: Shape,
        fixed: dict[tuple[str, ...], Polynomial],
        plan: EdgePlan,
        clouds: list[Cloud],
        speed: float,
        anchor: Array,
        without_hold: bool = False,
    ) -> None:
        """The `anchor` is a point that the certified set must hold, and `speed` is the system's `typical_speed`.

        `without_hold` leaves out a hold's curvature conditions, and keeps the constant part of its margin.
        """
        self.algebra = algebra = sibling.algebra
        self.program = program = Program(algebra, sibling)
        self.shape, self.speed, self.settings = shape, speed, settings
        self.basis = periodic_basis(algebra, shape.barrier_degree)
        self.barriers = [program.unknown(basis=self.basis) for _ in shape.groups]
        self.barrier_columns = columns_of(*self.barriers)
        self.witnesses: list[Expression] = []
        self.slack = program.unknown()
        self.rates: list[Expression] = []
        self._width = max([shape.barrier_degree, shape.witness_degree, shape.multiplier_degree, _CURVATURE_DEGREE])
        self.objective = Objective(algebra, clouds, self._width)
        self.anchor = anchor
        model = algebra.system.model
        self._holds = holds = settings.recursively_feasible and not without_hold
        reserve = 0 if holds else float(RESERVE / model.sample_time) / speed
        self._spare = _HOLD_MARGIN + reserve if settings.recursively_feasible else 0.0
        guarded = [*zip(shape.groups, self.barriers, strict=True), *fixed.items()]
        share = _LONE_RATE_SHARE if len(guarded) == 1 else _JOINT_RATE_SHARE
        self._rate_bound = Fraction(float(np.float32(model.gamma * share)))
        self.draft = Certificate(
            settings.method,
            algebra.system,
            tuple(self._barrier(polynomial, guards) for guards, polynomial in guarded),
            rate_bound=self._rate_bound,
            guarantees=Guarantees(
                settings.closed, holds, bool(model.disturbances), model.sample_time if holds else None, plan.kept
            ),
        )
        self._scales: dict[str, float] = {}  # what each condition was divided by
        self._impose_conditions()

    def _barrier(self, polynomial: Term, guards: tuple[str, ...]) -> Barrier:
        program, system, speed = self.program, self.algebra.system, self.speed
        is_fixed = isinstance(polynomial, Polynomial)
        extras: dict[str, Term] = {}
        if self._holds:
            extras = {
                "curvature": program.unknown(0 if is_fixed else _CURVATURE_DEGREE) * speed**2,
                "forced curvature": program.unknown(0 if is_fixed else self.shape.barrier_degree) * speed**2,
                "jerk": program.unknown() * speed**3,
            }
        sectors = {piece.sector for piece in system.pieces}
        if is_fixed:
            return Barrier(
                polynomial, (), (system.ring.constant(exact(self._rate_bound)),) * len(sectors), extras, 1, guards
            )
        witness: tuple[Term, ...] = tuple(program.unknown(self.shape.witness_degree) for _ in system.inputs)
        rates: list[Term] = [program.unknown(self.shape.multiplier_degree) for _ in sectors]
        self.witnesses += witness
        self.rates += rates
        return Barrier(polynomial, witness, tuple(rate * speed for rate in rates), extras, 1, guards)

    def _reserves(self) -> dict[Kind, float]:
        """What some kinds of condition must leave to spare, beyond the margin."""
        if self.settings.recursively_feasible:
            return {Kind.SAFETY: _HOLD_DEPTH}
        if self.settings.strategy == "paper":
            return {}
        return {Kind.INPUT: min(_MOST_SPARE_INPUT, float(self.algebra.system.model.sample_time) * self.speed)}

    def _impose_conditions(self) -> None:
        program, system, reserves = self.program, self.algebra.system, self._reserves()
        scales = {
            Kind.INVARIANCE: self.speed,
            Kind.LIMIT: self.speed,
            Kind.RATE: float(system.model.gamma),
            Kind.CURVATURE: self.speed**2,
        }
        for condition in obligations(self.draft):
            scale = self._scales[condition.name] = scales.get(condition.kind, 1)
            polynomial = Expression.of(self.algebra, condition.polynomial) * (1 / scale) - MARGIN
            if condition.kind in (Kind.INVARIANCE, Kind.LIMIT):
                polynomial += self.slack - self._spare
            elif not polynomial.is_known:
                polynomial -= reserves.get(condition.kind, 0)
            # Bounding lambda on the whole domain is cheap and costs nothing; the final bound is then made tight.
            degree = 0 if condition.kind == Kind.RATE else condition.degree
            program.require_nonnegative(polynomial, condition.region, condition.name, degree)
        for barrier in self.barriers:
            program.require_nonnegative(1 - barrier, on=system.domain)
            program.require_nonnegative(1 + barrier, on=system.domain)
            program.require_nonnegative(barrier.at(self.anchor) - _ANCHOR_HEIGHT)
        program.require_nonnegative(self.slack + MARGIN / 2, name=SLACK_FLOOR)

    def initial_unknowns(self, barriers: list[Array]) -> Array:
        unknowns = np.zeros(self.program.size)
        unknowns[self.barrier_columns] = np.concatenate(barriers)
        return unknowns

    def coefficients(self, unknowns: Array) -> list[Array]:
        """Every barrier's coefficients, the unknown ones first."""
        size = self.algebra.size(self._width)
        return [
            Expression.of(self.algebra, barrier.polynomial).value(unknowns, size) for barrier in self.draft.barriers
        ]

    def candidate(self, unknowns: Array, points: Sequence[ConePoint] = ()) -> Candidate:
        hints = {
            constraint.name: (constraint.cone, [self._scales[constraint.name] * stack for stack in point.grams])
            for constraint, point in zip(self.program.constraints, points, strict=False)
            if constraint.name in self._scales
        }
        return Candidate(unknowns, float(self.slack.value(unknowns)[0]) - MARGIN / 2, hints)

    def share(self, unknowns: Array) -> float:
        """The certified share of the safe set's samples."""
        return self.objective.parts[0].share(self.coefficients(unknowns))

    def score(self, unknowns: Array) -> float:
        return self.objective.score(self.coefficients(unknowns))

    def cost(self, unknowns: Array, blur: float, penalty: float, appetite: float = 1.0) -> Array:
        """The gradient of what a search minimises: the penalised slack less `appetite` times the blurred coverage."""
        cost = penalty * self.program.gradient(self.slack)
        gradients = self.objective.gradients(self.coefficients(unknowns), blur)
        for barrier, gradient in zip(self.barriers, gradients, strict=False):
            cost[columns_of(barrier)] -= appetite * gradient[: len(self.basis)] @ self.basis
        return cost

    def metrics(self, unknowns: Array) -> tuple[Array, Array]:
        """How far a step moves all unknowns, and how far it moves the barriers, as a share of their size."""
        size = len(self.basis)
        relative = np.zeros((self.program.size,) * 2)
        for barrier, coefficients in zip(self.barriers, self.coefficients(unknowns), strict=False):
            block = self.objective.relative_metric(coefficients)[:size, :size]
            columns = columns_of(barrier)
            relative[np.ix_(columns, columns)] = self.basis.T @ block @ self.basis
        metric = _BARRIER_WEIGHT * relative + np.diag(np.where(relative.diagonal() == 0, _OTHER_WEIGHT, 0.0))
        for expression, weight in self._weighted_factors():
            columns = columns_of(expression)
            metric[np.ix_(columns, columns)] = weight * self.objective.parts[0].moments[: len(columns), : len(columns)]
        return metric, relative

    def _weighted_factors(self) -> Iterator[tuple[Expression, float]]:
        yield from ((witness, _WITNESS_WEIGHT) for witness in self.witnesses)
        yield from ((rate, _RATE_WEIGHT * len(self.barriers) / len(self.rates)) for rate in self.rates)

    def certificate(self, unknowns: Array) -> Certificate:
        """The exact polynomials at these values, as yet without a proof."""
        unknowns = on_grid(unknowns)

        def exactly(term: Term) -> Polynomial:
            return self.algebra.polynomial(term.value(unknowns)) if isinstance(term, Expression) else term

        barriers = tuple(
            replace(
                barrier,
                polynomial=exactly(barrier.polynomial),
                witness=tuple(map(exactly, barrier.witness)),
                rates=tuple(map(exactly, barrier.rates)),
                extras={key: exactly(term) for key, term in barrier.extras.items()},
            )
            for barrier in self.draft.barriers
        )
        return replace(self.draft, barriers=barriers)
