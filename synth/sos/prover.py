"""Find the multipliers that let the exact checker prove a condition on known polynomials."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from synth.certificate import SumOfSquares
from synth.parallel import parallel_map
from synth.proof.conditions import Condition
from synth.sos.algebra import Array
from synth.sos.backends import STRUCTURED, Solver
from synth.sos.cones import Cone
from synth.sos.expressions import Expression
from synth.sos.footprint import programs_at_once
from synth.sos.interior_point import Iterate
from synth.sos.newton import THREADED_SIZE
from synth.sos.program import Program
from synth.sos.sdp import Sdp

# Fewer fractional bits make a smaller file, so the coarsest rounding that keeps the margin is taken.
_SHIFTS = range(0, 65, 2)
_TOLERANCE = 1e-9  # tight, because a solve usually ends earlier, once the margin's sign is clear
# A margin will do once it is this many times the residual that it must absorb, and this share of the best possible.
_RESIDUAL_FACTOR, _SHARE_OF_BEST = 8, 0.25
# A negative dual bound is believed once the dual error is below this share of it.
_DUAL_ACCURACY = 1e-3

# Gram matrices that a search already has, by the name of their condition. Trying them saves a solve.
Hints = dict[str, tuple[Cone, list[Array]]]


@dataclass(frozen=True)
class Attempt:
    """The margin that the solver saw, and multipliers if that margin survives their rounding."""

    margin: float
    multipliers: dict[str, SumOfSquares] | None


def find_multipliers(sibling: Program, conditions: Iterable[Condition], solver: Solver) -> list[Attempt]:
    """One attempt for each condition. They are independent, so they run side by side."""
    programs = [_margin_program(sibling, condition) for condition in conditions]
    is_large = any(sdp.memberships[0].cone.size > THREADED_SIZE for sdp, _ in programs)
    threads = programs_at_once(sdp for sdp, _ in programs) if is_large and solver.name == STRUCTURED else 1
    return parallel_map(lambda pair: _attempt(*pair, solver), programs, threads)


def _margin_program(sibling: Program, condition: Condition) -> tuple[Sdp, float]:
    """The program for the largest margin of the condition divided by its size, and that size."""
    program = Program(sibling.algebra, sibling)
    margin = program.unknown()
    polynomial = Expression.of(program.algebra, condition.polynomial)
    size = float(np.abs(polynomial.constant).max()) or 1.0
    program.require_nonnegative(polynomial * (1 / size) - margin, on=condition.region, degree=condition.degree)
    program.require_nonnegative(1 - margin)
    return program.linearised(program.gradient(-margin)), size


def _attempt(sdp: Sdp, size: float, solver: Solver) -> Attempt:
    member = sdp.memberships[0]

    def is_decided(iterate: Iterate) -> bool:
        found, at_most = -iterate.primal_value, -iterate.dual_value
        if found <= 0:
            return at_most < found / 2 and iterate.dual_error < -_DUAL_ACCURACY * at_most
        residual = member.target(iterate.unknowns) - member.cone.apply(iterate.points[0].grams)
        return found > _RESIDUAL_FACTOR * np.abs(residual).sum() and found > _SHARE_OF_BEST * at_most

    solution = solver.solve(sdp, tolerance=_TOLERANCE, stop=is_decided)
    if not solution.grams:
        return Attempt(-np.inf, None)

    grams = [size * stack for stack in solution.grams[0]]
    return Attempt(size * float(solution.unknowns[0]), rounded_multipliers(member.cone, grams, size * member.offset))


def rounded_multipliers(cone: Cone, grams: Sequence[Array], polynomial: Array) -> dict[str, SumOfSquares] | None:
    """Integer factors of the Gram matrices, if in floating point they show the polynomial to be positive."""

    def bound(stacks: Sequence[Array]) -> float:
        remainder = np.pad(polynomial, (0, max(cone.size - len(polynomial), 0)))
        remainder[: cone.size] -= cone.apply(stacks)
        return float(remainder[0] - np.abs(remainder[1:]).sum())

    factors = [_lower_factor(stack) for stack in grams]
    unrounded = bound([factor @ factor.mT for factor in factors])
    if not unrounded > 0:
        return None
    for shift in _SHIFTS:
        integers = [np.rint(factor * 2.0**shift) for factor in factors]
        if bound([stack @ stack.mT / 4.0**shift for stack in integers]) > unrounded / 2:
            return {
                name: SumOfSquares(group.basis.monomials, block.astype(np.int64), shift)
                for group, stack in zip(cone.groups, integers, strict=True)
                for name, block in zip(group.names, stack, strict=True)
                if block.any()
            }
    return None


def _lower_factor(grams: Array) -> Array:
    """Triangular factors of the nearest semidefinite matrices; a library solver's may be slightly indefinite."""
    values, vectors = np.linalg.eigh(grams)
    return np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0))[:, None, :]).mT).R.mT
