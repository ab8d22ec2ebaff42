"""The licence-free SDP solver: Mehrotra's predictor-corrector method on the structured Newton system."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from synth.sos.algebra import Array
from synth.sos.newton import ConePoint, NewtonSystem
from synth.sos.sdp import Sdp, Solution, SolverStatus

MAX_ITERATIONS = 80
# A ray counts as a proof that there is no solution once it rules out every one smaller than this.
RAY_REACH = 1e7
STALL_ITERATIONS = 6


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
    sdp: Sdp, tolerance: float = 1e-7, stop: Callable[[Iterate], bool] | None = None, seconds: float = math.inf
) -> tuple[SolverStatus, Iterate, int]:
    """Iterate until the error is within `tolerance` or `stop` is content. Also returns the number of steps."""
    deadline = time.monotonic() + seconds
    scale = max(float(np.abs(sdp.cost).max(initial=0)), 1e-3)
    points = [ConePoint.start(member.cone, 0.3, 0.3 * scale) for member in sdp.memberships]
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
        # Growing values are progress too: they are how a ray shows itself.
        diverging = max(current.dual_value, -current.primal_value) > 1.2 * max(
            1, previous.dual_value, -previous.primal_value
        )
        converging = current.error < 0.95 * best.error or current.complementarity < 0.8 * previous.complementarity
        idle = 0 if converging or diverging else idle + 1
        best = min(best, current, key=lambda iterate: iterate.error)
        if idle >= STALL_ITERATIONS:
            break
        if time.monotonic() > deadline:
            return SolverStatus.UNFINISHED, best, count
    return (SolverStatus.OPTIMAL if best.error <= 100 * tolerance else SolverStatus.STALLED), best, count


def solve_structured(
    sdp: Sdp, tolerance: float = 1e-7, stop: Callable[[Iterate], bool] | None = None, seconds: float = math.inf
) -> Solution:
    status, iterate, count = follow_path(sdp, tolerance, stop, seconds)
    return Solution(status, iterate.unknowns, [point.grams for point in iterate.points], count)


def _advance(sdp: Sdp, iterate: Iterate, level: float) -> Iterate:
    system = NewtonSystem(sdp.memberships, iterate.points, iterate.unknowns, sdp.cost, level)
    system.factor()
    direction, length = system.predict_and_correct()
    direction = system.refined(direction)
    primal, dual = system.step_lengths(direction, 0.9 + 0.09 * length)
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
    if iterate.dual_value > RAY_REACH * (iterate.dual_error + np.abs(sdp.cost).max(initial=1e-3)):
        return SolverStatus.INFEASIBLE
    offset = max(float(np.abs(member.offset).max()) for member in sdp.memberships)
    if -iterate.primal_value > RAY_REACH * (iterate.primal_error + offset + 1e-3):
        return SolverStatus.UNBOUNDED
    return None
