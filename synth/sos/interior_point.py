"""The licence-free SDP solver: Mehrotra's predictor-corrector method on the structured Newton system."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from synth.sos.algebra import Array
from synth.sos.newton import ConePoint, NewtonSystem
from synth.sos.sdp import Sdp, Solution, SolverStatus

TOLERANCE = 1e-7  # far below the margins that a search leaves, and still within reach of doubles
MAX_ITERATIONS = 80
# A ray counts as a proof that there is no solution once it rules out every one smaller than this.
RAY_REACH = 1e7
# The solver has stalled after this many iterations in a row in which the error and the complementarity did not fall
# to these shares, nor the objective grow by this factor. Stricter values save time, and give up on slow programs.
STALL_ITERATIONS = 6
_ERROR_FALL, _COMPLEMENTARITY_FALL, _VALUE_GROWTH = 0.95, 0.8, 1.2
# A stall within this many tolerances still counts as a solution, since rounding often stops the last digits.
_NEAR_ENOUGH = 100
# The first Gram matrices are this multiple of the identity, as conditions are scaled to be of order one.
_START_SIZE = 0.3
_LEAST_SCALE = 1e-3  # stands in for the size of a cost or an offset that is zero
# A step goes 90% of the way to the cone's boundary, and up to 99% after a long predictor.
_FRACTION, _EXTRA_FRACTION = 0.9, 0.09


@dataclass(frozen=True)
class Iterate:
    unknowns: Array
    points: list[ConePoint]
    primal_value: float
    dual_value: float
    primal_error: float
    dual_error: float
    complementarity: float

    @property
    def error(self) -> float:
        gap = abs(self.primal_value - self.dual_value) / (1 + abs(self.primal_value))
        return max(gap, self.primal_error, self.dual_error)


def follow_path(
    sdp: Sdp, tolerance: float = TOLERANCE, stop: Callable[[Iterate], bool] | None = None, seconds: float = math.inf
) -> tuple[SolverStatus, Iterate, int]:
    """Iterate until the error is within `tolerance` or `stop` is content. Also returns the number of steps."""
    deadline = time.monotonic() + seconds
    scale = max(float(np.abs(sdp.cost).max(initial=0)), _LEAST_SCALE)
    points = [ConePoint.start(member.cone, _START_SIZE, _START_SIZE * scale) for member in sdp.memberships]
    best = current = _measure(sdp, np.zeros(len(sdp.cost)), points)
    idle, level = 0, current.complementarity
    for count in range(1, MAX_ITERATIONS + 1):
        previous = current
        try:
            with np.errstate(over="raise", invalid="raise"):
                current = _advance(sdp, current, level)
        except (np.linalg.LinAlgError, FloatingPointError):
            break
        level = min(level, current.complementarity)
        if stop and stop(current):
            return SolverStatus.STOPPED, current, count
        if current.error <= tolerance:
            return SolverStatus.OPTIMAL, current, count
        if verdict := _ray(sdp, current):
            return verdict, current, count
        idle = 0 if _has_progressed(current, previous, best) else idle + 1
        best = min(best, current, key=lambda iterate: iterate.error)
        if idle >= STALL_ITERATIONS:
            break
        if time.monotonic() > deadline:
            return SolverStatus.UNFINISHED, best, count
    return (SolverStatus.OPTIMAL if best.error <= _NEAR_ENOUGH * tolerance else SolverStatus.STALLED), best, count


def solve_structured(
    sdp: Sdp, tolerance: float = TOLERANCE, stop: Callable[[Iterate], bool] | None = None, seconds: float = math.inf
) -> Solution:
    status, iterate, count = follow_path(sdp, tolerance, stop, seconds)
    return Solution(status, iterate.unknowns, [point.grams for point in iterate.points], count)


def _has_progressed(current: Iterate, previous: Iterate, best: Iterate) -> bool:
    """Growing values are progress too: they are how a ray shows itself."""
    size_before = max(1, previous.dual_value, -previous.primal_value)
    return (
        current.error < _ERROR_FALL * best.error
        or current.complementarity < _COMPLEMENTARITY_FALL * previous.complementarity
        or max(current.dual_value, -current.primal_value) > _VALUE_GROWTH * size_before
    )


def _advance(sdp: Sdp, iterate: Iterate, level: float) -> Iterate:
    system = NewtonSystem(sdp.memberships, iterate.points, iterate.unknowns, sdp.cost, level)
    system.factor()
    direction, length = system.predict_and_correct()
    direction = system.refined(direction)
    primal, dual = system.step_lengths(direction, _FRACTION + _EXTRA_FRACTION * length)
    return _measure(sdp, iterate.unknowns + primal * direction.unknowns, system.moved(direction, primal, dual))


def _measure(sdp: Sdp, unknowns: Array, points: list[ConePoint]) -> Iterate:
    stationarity = sdp.cost.copy()
    dual_value = primal_error = dual_error = 0.0
    for member, point in zip(sdp.memberships, points, strict=True):
        stationarity[member.columns] -= member.matrix.T @ point.moments
        dual_value -= float(member.offset @ point.moments)
        primal_error = max(primal_error, float(np.abs(member.target(unknowns) - member.cone.apply(point.grams)).max()))
        for slack, image in zip(point.slacks, member.cone.adjoint(point.moments), strict=True):
            dual_error = max(dual_error, float(np.abs(slack - image).max()))
    dual_error = max(dual_error, float(np.abs(stationarity).max(initial=0)))
    complementarity = sum(point.gap() for point in points) / sum(member.cone.rank for member in sdp.memberships)
    return Iterate(unknowns, points, float(sdp.cost @ unknowns), dual_value, primal_error, dual_error, complementarity)


def _ray(sdp: Sdp, iterate: Iterate) -> SolverStatus | None:
    """Farkas's test: an iterate so large that its constraints' constant terms no longer count."""
    if iterate.dual_value > RAY_REACH * (iterate.dual_error + np.abs(sdp.cost).max(initial=_LEAST_SCALE)):
        return SolverStatus.INFEASIBLE
    offset = max(float(np.abs(member.offset).max()) for member in sdp.memberships)
    if -iterate.primal_value > RAY_REACH * (iterate.primal_error + offset + _LEAST_SCALE):
        return SolverStatus.UNBOUNDED
    return None
