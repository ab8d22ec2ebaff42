"""A feasible interior-point method for programs with products of unknowns.

Alternation moves one factor of each product at a time, and pays for a whole SDP solve each time. Here all unknowns
move together, by one Newton step on the linearised program. What the linearisation missed is then folded back into the
Gram matrices, so that every iterate is strictly feasible for the program itself.
"""

from collections.abc import Sequence

import numpy as np

from synth.sos.algebra import Array, Indices
from synth.sos.newton import ConePoint, ConeStep, Direction, NewtonSystem
from synth.sos.program import Program
from synth.sos.sdp import Membership

# Steps go this share of the way to the cone's boundary.
_FRACTION = 0.8
# The duality gap ends well below the sampling noise of the objective.
_LAST_GAP = 1e-3
# The gap shrinks while Newton steps are at least this long, and widens when they fall to half of it.
_LONG_STEP = 0.25
_GAP_SHRINK, _GAP_GROWTH = 0.85, 1.2
_NEAR_END_GAP = 10 * _LAST_GAP
_LARGEST_RESIDUAL = 1e-4

# The values below are empirical. Bolder ones take fewer steps, and more often jam at the cone's boundary.
# Damping works as in Levenberg-Marquardt: it starts high, falls after a clean step and rises after a poor one.
_FIRST_DAMPING, _LEAST_DAMPING = 300.0, 1e-3
_DAMPING_FALL, _DAMPING_RISE = 0.6, 2
_OVERSHOOT_RISE, _LEAST_OVERSHOOT_DAMPING = 4, 0.2
_LONGEST_REACH = 2  # a step is cut back to this many radii of the trust region
# A direction shorter than the first length is asked for less descent, at most this share, so as to reach the second.
_CENTRED_LENGTH, _AIMED_LENGTH, _DESCENT_SHARE = 0.45, 0.6, 0.7
_RECENTRINGS = 3
_BACKTRACKS, _BACKTRACK_SHARE = 16, 0.7
_CHORD_STEPS = 2  # each costs one more solve with the factors at hand

# The start. Its first program stays near the given factor, and its second leaves the other unknowns almost free.
_FACTOR_STIFFNESS, _REST_STIFFNESS = 1000, 1e-6
_START_GRAM, _START_SLACK = 0.3, 3.0
_START_ITERATIONS, _START_FRACTION = 60, 0.85
_START_INFEASIBILITY = 1e-9  # the share of the first residual that may remain


class Ascent:
    """The state of the search. Its methods raise `numpy.linalg.LinAlgError` when it cannot go on."""

    def __init__(
        self,
        program: Program,
        unknowns: Array,
        metric: Array,
        firmness: float,
        first: Indices,
        held: Indices,
        cost: Array,
        gap: float,
    ) -> None:
        """Start as near `unknowns` as the constraints on those of `first` alone allow: the nearer, the more `firmness`.

        `held` has these and one factor of every product, so that with it fixed the rest is a convex program in `cost`.
        `gap` is the first and widest duality gap, in the units of the objective.
        """
        self.program = program
        self.rank = sum(constraint.cone.rank for constraint in program.constraints)
        self.target = self._widest = gap / self.rank
        self.damping = _FIRST_DAMPING
        self.has_long_steps = True
        alone = [bool(np.isin(constraint.columns, first).all()) for constraint in program.constraints]
        alone_first = [m for m, own in zip(program.linearised(cost, unknowns).memberships, alone, strict=True) if own]
        change, first_points = self._centre(alone_first, 0 * cost, firmness * _FACTOR_STIFFNESS * metric)
        self.unknowns = unknowns + change
        second = program.linearised(cost, self.unknowns, held=held)
        is_free = ~np.isin(np.arange(program.size), held)
        stiffness = _REST_STIFFNESS * metric * np.outer(is_free, is_free)
        change, second_points = self._centre([m for m in second.memberships if len(m.columns)], second.cost, stiffness)
        self.unknowns += change
        self.points = [first_points.pop(0) if own else second_points.pop(0) for own in alone]

    @property
    def is_near_end(self) -> bool:
        return self.target * self.rank < _NEAR_END_GAP

    def slow_down(self) -> None:
        """Damp the next steps more, because the last one overshot the objective."""
        self.damping = max(_OVERSHOOT_RISE * self.damping, _LEAST_OVERSHOOT_DAMPING)

    def step(self, gradient: Array, metric: Array, trusted: Array, least_gap: float = 0.0) -> None:
        """Descend along `gradient`, damped by `metric`, and by more if the step's `trusted` norm exceeds one."""
        memberships = self.program.linearised(gradient, self.unknowns).memberships
        system = NewtonSystem(memberships, self.points, np.zeros(self.program.size), gradient, self.target)
        if max(np.abs(cone.primal_residual).sum() for cone in system.cones) > _LARGEST_RESIDUAL:
            raise np.linalg.LinAlgError("rounding errors have cost the iterate its feasibility")
        system.factor(self.damping * metric)
        direction = system.direction(self.target)
        full_length = min(system.step_lengths(direction, _FRACTION))
        direction, primal, dual = self._well_centred(system, direction, full_length)
        reach = primal * float(direction.unknowns @ trusted @ direction.unknowns) ** 0.5
        backtracks = self._move(system, memberships, direction, primal / max(reach / _LONGEST_REACH, 1), dual)
        self._adapt_damping(reach, backtracks)
        self._adapt_target(full_length, least_gap)

    def _adapt_damping(self, reach: float, backtracks: int) -> None:
        if reach > 1 or backtracks > 1:
            self.damping *= _DAMPING_RISE
        elif not backtracks:
            self.damping = max(_DAMPING_FALL * self.damping, _LEAST_DAMPING)

    def _adapt_target(self, full_length: float, least_gap: float) -> None:
        self.has_long_steps = full_length > _LONG_STEP / 2
        if full_length > _LONG_STEP:
            self.target = max(_GAP_SHRINK * self.target, max(least_gap, _LAST_GAP) / self.rank)
        elif not self.has_long_steps:
            self.target = min(_GAP_GROWTH * self.target, self._widest)

    def _well_centred(
        self, system: NewtonSystem, direction: Direction, length: float
    ) -> tuple[Direction, float, float]:
        """Short steps along a greedy direction jam at the boundary, so ask for less and take a long one."""
        for _ in range(_RECENTRINGS):
            if length > _CENTRED_LENGTH:
                break
            system.stationarity *= min(_DESCENT_SHARE, length / _AIMED_LENGTH)
            direction = system.direction(self.target)
            length = min(system.step_lengths(direction, _FRACTION))
        corrected = system.direction(self.target, direction, weight=length)
        lengths = system.step_lengths(corrected, _FRACTION)
        if min(lengths) >= length:
            return corrected, *lengths
        return direction, *system.step_lengths(direction, _FRACTION)

    def _move(
        self, system: NewtonSystem, memberships: Sequence[Membership], direction: Direction, primal: float, dual: float
    ) -> int:
        """Take the longest step whose second-order terms the Gram matrices can absorb. Returns the backtracks."""
        for backtracks in range(_BACKTRACKS):
            change, repairs = self._repaired(system, memberships, primal * direction.unknowns)
            steps = [
                ConeStep(
                    [primal * a - b for a, b in zip(step.scaled_grams, cone.scaled_adjoint(repair), strict=True)],
                    step.scaled_slacks,
                    step.slacks,
                    step.moments,
                )
                for cone, step, repair in zip(system.cones, direction.cones, repairs, strict=True)
            ]
            if system.shrinkage([step.scaled_grams for step in steps]) < (1 + _FRACTION) / 2:
                self.points = system.moved(Direction(change, steps), 1.0, dual)
                self.unknowns = self.unknowns + change
                return backtracks
            primal *= _BACKTRACK_SHARE
        raise np.linalg.LinAlgError("no feasible step was found")

    def _repaired(
        self, system: NewtonSystem, memberships: Sequence[Membership], change: Array
    ) -> tuple[Array, list[Array]]:
        """Chord steps share the products' second-order terms with the unknowns. The Gram matrices take the rest."""
        absorbed = [np.zeros(member.cone.size) for member in memberships]
        repairs = [vector.copy() for vector in absorbed]
        for step in range(_CHORD_STEPS + 1):
            bends = [
                constraint.expression.value(self.unknowns + change, member.cone.size) - member.target(change)
                for constraint, member in zip(self.program.constraints, memberships, strict=True)
            ]
            sides = [done - bend for done, bend in zip(absorbed, bends, strict=True)]
            if step == _CHORD_STEPS:
                moments = [cone.unwhiten(cone.whiten(side)) for cone, side in zip(system.cones, sides, strict=True)]
            else:
                extra, moments = system.solve(sides, np.zeros(len(change)))
                change = change + extra
            repairs = [a + b for a, b in zip(repairs, moments, strict=True)]
            absorbed = bends
        return change, repairs

    def _centre(
        self, memberships: Sequence[Membership], cost: Array, curvature: Array
    ) -> tuple[Array, list[ConePoint]]:
        """A feasible point of a convex quadratic program, near its central path at the target."""
        points = [ConePoint.start(member.cone, _START_GRAM, _START_SLACK) for member in memberships]
        change, infeasibility = np.zeros(len(cost)), 1.0
        for _ in range(_START_ITERATIONS):
            system = NewtonSystem(memberships, points, change, cost + curvature @ change, self.target)
            system.factor(curvature)
            direction, _ = system.predict_and_correct(floor=self.target)
            # With curvature in the objective, unequal lengths would spoil the dual residual.
            primal = dual = min(system.step_lengths(direction, _START_FRACTION))
            points, change = system.moved(direction, primal, dual), change + primal * direction.unknowns
            infeasibility *= 1 - primal
            is_feasible = infeasibility < _START_INFEASIBILITY
            if is_feasible and system.complementarity_after(direction, primal, dual) < 2 * self.target:
                return change, points
            del system  # or its factors would stay beside the next one's
        raise np.linalg.LinAlgError("no strictly feasible start was found")
