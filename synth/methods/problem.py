"""The joint synthesis problem: the checker's conditions, with unknown polynomials and small margins."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from enum import Enum, auto
from fractions import Fraction

import numpy as np

from synth.certificate import Barrier, Certificate, Guarantees
from synth.methods.objective import Objective
from synth.methods.samples import Cloud
from synth.methods.shapes import EdgePlan, Shape, bound_degrees, periodic_basis
from synth.model.settings import USUAL_MARGIN, Settings
from synth.proof.conditions import RESERVE, Condition, Kind, Term, exact, safety_conditions
from synth.proof.obligations import obligations
from synth.proof.tube import DECAY_ALLOWANCE, OWN_RESERVE, SIDES, allowances, lag_name
from synth.representations.numeric import room
from synth.representations.system import Polynomial, PolynomialSystem
from synth.sos.algebra import Array, Indices
from synth.sos.expressions import Expression, padded
from synth.sos.newton import ConePoint
from synth.sos.program import Program, columns_of
from synth.sos.prover import Hints

# A held input lags. Without a proof about holds, some spare authority lets the filter win back what it loses. The
# witness leaves as much of the scaled input as the state moves in a sample, up to this.
_MOST_SPARE_INPUT = 0.1
# Leaving the reserve after each hold may cost this much of a barrier's rate, in units of the typical speed.
_MOST_RESERVE_COST = 0.02
_LEAST_RESERVE_SHARE = 1e-3
_RESERVE_WORTH = 0.015  # the share of the coverage that is worth giving for a reserve e times as large
# The empty set meets every other condition, and no search comes back from it. So a barrier is this high at the anchor.
_ANCHOR_HEIGHT = 10 * USUAL_MARGIN
# Flattening a barrier shrinks its faults, and mends none. So one that is nearly valid keeps this much of its height.
_ANCHOR_SHARE = 0.3
_CLEARANCE_DEPTH = 0.01  # or a barrier could lie flat across the clearance
# The rate bound as a share of gamma. A lone barrier's is tightened afterwards, so its search may use nearly all. A
# barrier that another's witness steers is proved with the bound itself, which then cannot be tightened.
_LONE_RATE_SHARE, _JOINT_RATE_SHARE = Fraction(49, 50), Fraction(1, 2)
# Of a barrier, in conditions that are many and need not be tight.
_MOST_MULTIPLIER_DEGREES = {Kind.LAG: 0, Kind.LIMIT: 2}
_LEAST_WIDTH = 2  # the degree of the objective's monomials, which the metrics of all unknowns use
# What a change of each kind of unknown weighs in a step's length. These are empirical: the heavier moves less.
_BARRIER_WEIGHT, _WITNESS_WEIGHT, _RATE_WEIGHT, _OTHER_WEIGHT = 0.0225, 0.1, 0.01, 1e-3
_GRID = 2.0**36  # leaves 17 of a double's 53 bits for the whole part
_LAG_WEIGHT, _URGENT_LAG_WEIGHT = 0.003, 0.1  # of the tube's slack, beside the other
SLACK_FLOOR = "slack floor"


class Warmth(Enum):
    """How near a search should stay to its start."""

    GUESSED = auto()
    NEARLY_VALID = auto()
    VALID = auto()


@dataclass(frozen=True)
class Start:
    """Where a search sets out. Polynomials are vectors of coefficients, so a start suits any degree from its own up."""

    kind: str  # a few words for the report
    barriers: Sequence[Array]
    anchor: Array  # a point that the certified set must hold
    warmth: Warmth = Warmth.GUESSED
    witness: Sequence[Array] = ()  # a tube needs one, and any other problem finds its own
    depth: float = 1.0  # how far below zero the barriers may go. A small set needs more, to rise above the margins.
    clearance: float = 0.0  # a share of the safe set, next to its boundary, that is shut out too
    is_urgent: bool = False  # it is to be valid soon, though its set may then be smaller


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
        self, sibling: Program, settings: Settings, shape: Shape, plan: EdgePlan, clouds: list[Cloud], speed: float
    ) -> None:
        """`speed` is the system's `typical_speed`. A search runs on the problem that `started` returns."""
        self.algebra = algebra = sibling.algebra
        self.program = program = Program(algebra, sibling)
        self.shape, self.speed, self.settings = shape, speed, settings
        self.margin = settings.margin or USUAL_MARGIN
        self.basis = periodic_basis(algebra, shape.barrier_degree)
        self.barriers = [program.unknown(basis=self.basis) for _ in shape.groups]
        self.barrier_columns = columns_of(*self.barriers)
        self.witnesses: list[Expression] = []
        self.lags: list[Expression] = []
        self.slack = program.unknown()
        # With a slack of its own the tube can widen step by step, while the set stays valid for the tube so far.
        self._slacks = {Kind.INVARIANCE: self.slack, Kind.LIMIT: self.slack}
        if shape.has_tube:  # its search starts with the witness held, so the input limits need a slack too
            self._slacks |= {Kind.INPUT: self.slack, Kind.LAG: program.unknown()}
        self._lag_weight = _LAG_WEIGHT
        self._reserve_share: Expression | None = None
        self.rates: list[Expression] = []
        self._width = max(shape.barrier_degree, shape.witness_degree, shape.multiplier_degree, _LEAST_WIDTH)
        self.objective = Objective(algebra, clouds, self._width, shape.alternatives)
        self._points = clouds[0].points
        model = algebra.system.model
        share = _LONE_RATE_SHARE if len(shape.groups) == 1 else _JOINT_RATE_SHARE
        self._rate_bound = Fraction(float(np.float32(model.gamma * share)))
        closed = set(plan.kept) >= set(algebra.system.walls) and settings.wants_closed
        hold = model.sample_time if shape.has_tube else None
        self.draft = Certificate(
            settings.method,
            algebra.system,
            tuple(map(self._barrier, range(len(shape.groups)))),
            rate_bound=self._rate_bound,
            guarantees=Guarantees(closed, shape.has_tube, bool(model.disturbances), hold, plan.kept),
        )
        self._scales: dict[str, float] = {}  # what each condition was divided by
        self._impose_conditions()

    def _barrier(self, place: int) -> Barrier:
        program, system, speed, shape = self.program, self.algebra.system, self.speed, self.shape
        polynomial: Term = self.barriers[place]
        guards, is_alternative = shape.groups[place], place < shape.alternatives
        # A tube has one witness.
        is_leader = is_alternative if shape.alternatives else place == 0 or not self.settings.recursively_feasible
        degrees = bound_degrees(self.algebra, shape, is_leader)
        extras: dict[str, Term] = {name: program.unknown(degree) * speed for name, degree in degrees.items()}
        sectors = {piece.sector for piece in system.pieces}
        if not is_leader:
            greatest = (system.ring.constant(exact(self._rate_bound)),) * len(sectors)
            return Barrier(polynomial, (), greatest, extras, 1, guards)
        witness: tuple[Term, ...] = tuple(program.unknown(shape.witness_degree) for _ in system.inputs)
        rates: list[Term] = [program.unknown(shape.multiplier_degree) for _ in sectors]
        self.witnesses += witness
        self.rates += rates
        if shape.lag_degree is not None:
            names = [lag_name(side, place) for place in range(len(witness)) for side in SIDES]
            self.lags = [program.unknown(shape.lag_degree) for _ in names]
            extras |= {OWN_RESERVE: self._reserve(), **dict(zip(names, self.lags, strict=True))}
            extras |= {name: program.unknown() for name in allowances(system)}
        return Barrier(polynomial, witness, tuple(rate * speed for rate in rates), extras, 1, guards, is_alternative)

    @property
    def _travel(self) -> float:
        """How far the scaled state typically moves in one hold."""
        return float(self.algebra.system.model.latency) * self.speed

    def _reserve(self) -> Expression:
        """Single precision needs a large one, and double precision hardly any. So the search takes what comes cheap."""
        self._reserve_share = share = self.program.unknown()
        self.program.require_nonnegative(share - _LEAST_RESERVE_SHARE)
        self.program.require_nonnegative(1 - share)
        return share * min(float(RESERVE), _MOST_RESERVE_COST * self._travel / float(DECAY_ALLOWANCE))

    def _impose_conditions(self) -> None:
        program, model, has_tube = self.program, self.algebra.system.model, self.shape.has_tube
        scales = {Kind.INVARIANCE: self.speed, Kind.LIMIT: self.speed, Kind.LAG: self.speed}
        scales[Kind.RATE] = float(model.gamma)
        uses_all_input = has_tube or self.shape.is_given or self.settings.strategy == "paper"
        spare_input = 0 if uses_all_input else min(_MOST_SPARE_INPUT, self._travel)
        for condition in obligations(self.draft):
            scale = self._scales[condition.name] = scales.get(condition.kind, 1)
            polynomial = Expression.of(self.algebra, condition.polynomial) * (1 / scale) - self.margin
            if condition.kind in self._slacks:
                polynomial += self._slacks[condition.kind]
            elif condition.kind == Kind.INPUT:
                polynomial -= spare_input
            # Bounding lambda on the whole domain is cheap and costs nothing; the final bound is then made tight.
            degree = 0 if condition.kind == Kind.RATE else condition.degree
            most = _MOST_MULTIPLIER_DEGREES.get(condition.kind)
            program.require_nonnegative(polynomial, condition.region, condition.name, degree, most)
        for slack in dict.fromkeys(self._slacks.values()):
            program.require_nonnegative(slack + self.margin / 2, name=SLACK_FLOOR if slack is self.slack else "")

    def slack_gradient(self) -> Array:
        lag = self.program.gradient(self._slacks[Kind.LAG]) if self.shape.has_tube else 0
        return self.program.gradient(self.slack) + self._lag_weight * lag

    def started(self, start: Start) -> "JointProblem":
        """With the constraints that hold the barriers' scale."""
        problem, domain = copy(self), self.algebra.system.domain
        problem.program = program = self.program.extended()
        problem._lag_weight = _URGENT_LAG_WEIGHT if start.is_urgent else _LAG_WEIGHT
        for barrier, first in zip(self.barriers, start.barriers, strict=True):
            height = float(Expression(self.algebra, first).at(start.anchor).constant[0])
            least = 0 if start.warmth is Warmth.GUESSED else _ANCHOR_SHARE * height
            program.require_nonnegative(1 - barrier, on=domain)
            program.require_nonnegative(1 + barrier * (1 / start.depth), on=domain)
            program.require_nonnegative(barrier.at(start.anchor) - max(least, _ANCHOR_HEIGHT))
        for condition in self._clearance_conditions(start.clearance) if start.clearance else ():
            polynomial = condition.polynomial - _CLEARANCE_DEPTH
            program.require_nonnegative(polynomial, condition.region, degree=condition.degree)
        return problem

    def _clearance_conditions(self, share: float) -> Iterator[Condition]:
        tightened = self._tightened(share)
        for barrier in self.draft.barriers:
            guards = tuple(name for name in barrier.guards if name in tightened.constraints)
            yield from safety_conditions(tightened, replace(barrier, guards=guards), "clearance")

    def _tightened(self, share: float) -> PolynomialSystem:
        system = self.algebra.system
        rooms = np.array([room(clause, self._points) for clause in system.constraints.values()])
        spreads = rooms.std(axis=1)
        offsets = spreads * np.quantile((rooms / spreads[:, None]).min(axis=0), share)
        clauses = zip(system.constraints.items(), map(exact, map(Fraction, offsets)), strict=True)
        return replace(system, constraints={name: tuple(m - by for m in clause) for (name, clause), by in clauses})

    def initial_unknowns(self, start: Start) -> Array:
        unknowns = np.zeros(self.program.size)
        for unknown, given in (
            *zip(self.barriers, start.barriers, strict=True),
            *zip(self.witnesses, start.witness, strict=False),
        ):
            (basis,) = unknown.linear.values()
            unknowns[columns_of(unknown)] = np.linalg.lstsq(basis, padded(given, len(basis)), rcond=None)[0]
        return unknowns

    @property
    def held_at_start(self) -> Indices:
        """With these unknowns fixed, no product of two others is left."""
        varying = [columns_of(lag)[1:] for lag in self.lags]
        return np.concatenate([columns_of(*self.barriers, *(self.witnesses if self.lags else ())), *varying])

    def witness(self, unknowns: Array) -> list[Array]:
        """The first leader's."""
        return [part.value(unknowns) for part in self.witnesses[: len(self.algebra.system.inputs)]]

    def coefficients(self, unknowns: Array) -> list[Array]:
        return [barrier.value(unknowns, self.algebra.size(self._width)) for barrier in self.barriers]

    def candidate(self, unknowns: Array, points: Sequence[ConePoint] = ()) -> Candidate:
        hints = {
            constraint.name: (constraint.cone, [self._scales[constraint.name] * stack for stack in point.grams])
            for constraint, point in zip(self.program.constraints, points, strict=False)
            if constraint.name in self._scales
        }
        slack = max(float(slack.value(unknowns)[0]) for slack in self._slacks.values())
        return Candidate(unknowns, slack - self.margin / 2, hints)

    def share(self, unknowns: Array) -> float:
        """The certified share of the safe set's samples."""
        return self.objective.parts[0].share(self.coefficients(unknowns))

    def score(self, unknowns: Array) -> float:
        return self.objective.score(self.coefficients(unknowns))

    def cost(self, unknowns: Array, blur: float, penalty: float, appetite: float = 1.0) -> Array:
        """The gradient of what a search minimises: the penalised slack less `appetite` times the blurred coverage."""
        cost = penalty * self.slack_gradient()
        if self._reserve_share:
            cost -= _RESERVE_WORTH / self._reserve_share.value(unknowns)[0] * self.program.gradient(self._reserve_share)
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
        metric, others = _BARRIER_WEIGHT * relative, np.flatnonzero(relative.diagonal() == 0)
        metric[others, others] = _OTHER_WEIGHT
        for expression, weight in self._weighted_factors():
            columns = columns_of(expression)
            metric[np.ix_(columns, columns)] = weight * self.objective.parts[0].moments[: len(columns), : len(columns)]
        return metric, relative

    def _weighted_factors(self) -> Iterator[tuple[Expression, float]]:
        yield from ((factor, _WITNESS_WEIGHT) for factor in (*self.witnesses, *self.lags))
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
