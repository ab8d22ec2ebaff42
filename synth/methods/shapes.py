"""Which shapes to try, cheapest first. A *shape* is a choice of degrees, and of what each barrier guards."""

from dataclasses import dataclass, replace
from functools import partial
from math import comb

import numpy as np

from synth.budget import memory_limit, usable_bytes
from synth.errors import InputError
from synth.model.settings import Settings
from synth.proof.conditions import is_flush
from synth.representations.system import Polynomial, PolynomialSystem
from synth.sos.algebra import Algebra, Array

# Sizes are the equations of one invariance condition. Time grows with their cube and memory with their square.
MAX_EQUATIONS = 6500
# The first barrier is quartic in a problem up to this size, and quadratic in a larger one.
USUAL_DEGREE, _USUAL_EQUATIONS = 4, 3200
_DEGREES_TO_TRY = 4  # in steps of two
# Past this many monomials, listing them to see which the equalities reduce is not worth its time.
_MOST_MONOMIALS = 20 * MAX_EQUATIONS
# Each barrier's witness must serve all the others, so the conditions grow with the square of their number.
_MOST_BARRIERS_APART = 5
# A higher degree is tried even after a success while all invariance conditions together are this small.
_CHEAP_EQUATIONS = 520
# How far inside its walls a directly driven state is kept.
_WALL_GAP = 2**-9

# The constraints that each unknown barrier guards.
Groups = tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class EdgePlan:
    """The edges of the domain that a search is to keep. Some keep themselves."""

    kept: tuple[str, ...] = ()
    guarded: tuple[str, ...] = ()  # no input acts on these, so a barrier has to shut them out
    steered: tuple[str, ...] = ()  # the witness has to turn back from these


@dataclass(frozen=True)
class Shape:
    barrier_degree: int
    witness_degree: int
    multiplier_degree: int
    groups: Groups
    is_fallback: bool = False  # only worth its time while nothing has been found

    def __str__(self) -> str:
        barriers = "1 barrier" if len(self.groups) == 1 else f"{len(self.groups)} barriers"
        return f"{barriers} of degree {self.barrier_degree}, witness of degree {self.witness_degree}"


def invariance_degree(system: PolynomialSystem, shape: Shape) -> int:
    degrees = [shape.multiplier_degree + 1]
    for piece in system.pieces:
        for index in system.active:
            degrees.append(_degree(system, piece.drift[index]))
            degrees += [_degree(system, gain) + shape.witness_degree for gain in piece.gains[index] if gain]
    degree = shape.barrier_degree - 1 + max(degrees)
    return degree + degree % 2


def _degree(system: PolynomialSystem, polynomial: Polynomial) -> int:
    count = len(system.coordinates)
    return max((int(sum(m)) for m in polynomial.monoms() if not any(m[count:])), default=0)


def equation_count(algebra: Algebra, shape: Shape) -> int:
    degree = invariance_degree(algebra.system, shape)
    unreduced = comb(len(algebra.variables) + degree, degree)
    return unreduced if unreduced > _MOST_MONOMIALS else algebra.size(degree)


def estimated_bytes(algebra: Algebra, shape: Shape) -> float:
    """Square matrices of doubles: about two for each invariance condition, and six to work in."""
    conditions = len(algebra.system.pieces) * len(shape.groups)
    return 8.0 * float(equation_count(algebra, shape)) ** 2 * (2 * conditions + 6)


def refuse_if_too_large(algebra: Algebra, shape: Shape) -> None:
    equations, needed = equation_count(algebra, shape), estimated_bytes(algebra, shape)
    if equations > MAX_EQUATIONS or needed > usable_bytes():
        raise InputError(
            f"{algebra.system.model.source}: the problem is too large: {len(algebra.variables)} variables at degree "
            f"{invariance_degree(algebra.system, shape)} give {equations} equations a condition and need about "
            f"{needed / 1e9:.3g} GB of memory. The limits are {MAX_EQUATIONS} equations and {memory_limit():g} GB. "
            "Lower the degrees under [synthesis], or leave out states."
        )


def fixed_barriers(algebra: Algebra) -> dict[tuple[str, ...], Polynomial]:
    """A ready barrier for the two walls of each state that an input drives directly and always can."""
    system = algebra.system
    sides: dict[int, list[str]] = {}
    for name, wall in system.walls.items():
        sides.setdefault(int(np.flatnonzero(wall.degrees())[0]), []).append(name)
    barriers = {}
    for index, names in sides.items():
        is_driven = any(gain and gain.is_constant() for gain in system.pieces[0].gains[index])
        has_flush_walls = len(names) == 2 and all(is_flush(system.walls[name]) for name in names)
        if is_driven and has_flush_walls and _degree(system, system.pieces[0].drift[index]) == 0:
            between = algebra.coefficients(system.walls[names[0]] * system.walls[names[1]])
            between /= np.abs(between).max()
            between[0] -= _WALL_GAP
            barriers[tuple(names)] = algebra.polynomial(between)
    return barriers


def _shape(system: PolynomialSystem, settings: Settings, plan: EdgePlan, degree: int, groups: Groups) -> Shape:
    """The usual degrees of witness and multiplier for this barrier degree, unless the settings give them."""
    shape = Shape(degree, 2, 2, groups) if degree <= USUAL_DEGREE else Shape(degree, degree - 1, degree - 2, groups)
    if plan.steered and shape.witness_degree == 2:
        # A cubic can turn back at both ends of a range and still do as it likes between them.
        cubic = replace(shape, witness_degree=3)
        if invariance_degree(system, cubic) == invariance_degree(system, shape):
            shape = cubic
    if settings.witness_degree is not None:
        shape = replace(shape, witness_degree=settings.witness_degree)
    if settings.multiplier_degree is not None:
        shape = replace(shape, multiplier_degree=settings.multiplier_degree)
    return shape


def _groupings(settings: Settings, together: Groups, apart: Groups) -> list[Groups]:
    if settings.barriers == "together" or together == apart:
        return [together]
    if settings.barriers == "apart":
        return [apart]
    # One barrier makes the simplest filter, but seldom fits both an obstacle and the walls.
    if settings.closed and len(apart) <= _MOST_BARRIERS_APART:
        return [apart, together]
    return [together, apart]


def shapes_to_try(algebra: Algebra, settings: Settings, fixed: set[str], plan: EdgePlan) -> list[Shape]:
    system = algebra.system
    walls = tuple(name for name in system.walls if name not in fixed) if settings.closed else plan.guarded
    together: Groups = ((*system.constraints, *walls),)
    apart: Groups = tuple((name,) for name in system.constraints)
    if walls:
        apart += (walls,)
    groupings = _groupings(settings, together, apart)
    shape = partial(_shape, system, settings, plan)
    if settings.barrier_degree:
        degrees = [settings.barrier_degree]
    else:
        is_affordable = equation_count(algebra, shape(USUAL_DEGREE, together)) <= _USUAL_EQUATIONS
        first = USUAL_DEGREE if is_affordable else 2
        degrees = [first + 2 * step for step in range(_DEGREES_TO_TRY)]
    shapes = [shape(degree, groups) for degree in degrees for groups in groupings]
    refuse_if_too_large(algebra, shapes[0])

    def is_cheap(later: Shape) -> bool:
        work = equation_count(algebra, later) * (len(system.pieces) * len(later.groups)) ** 0.5
        return later.groups == groupings[0] and work <= _CHEAP_EQUATIONS

    return shapes[:1] + [
        replace(later, is_fallback=not is_cheap(later))
        for later in shapes[1:]
        if equation_count(algebra, later) <= MAX_EQUATIONS and estimated_bytes(algebra, later) <= usable_bytes()
    ]


def describe_size(system: PolynomialSystem, settings: Settings, plan: EdgePlan) -> str:
    algebra = Algebra(system)
    fixed = fixed_barriers(algebra) if settings.closed else {}
    shape = shapes_to_try(algebra, settings, {name for names in fixed for name in names}, plan)[0]
    degree = invariance_degree(system, shape)
    return (
        f"Edges to keep\n  {', '.join(system.walls if settings.closed else plan.kept) or 'none'}\n\n"
        f"Problem size\n  {shape}, in {len(algebra.variables)} variables: "
        f"{algebra.size(shape.barrier_degree)} coefficients a barrier\n"
        f"  {len(system.pieces)} invariance condition(s) a barrier, of degree {degree}: "
        f"{equation_count(algebra, shape)} equations each, largest Gram block {algebra.size(degree // 2)}\n"
        f"  about {estimated_bytes(algebra, shape) / 1e6:.0f} MB for the solver"
    )


def periodic_basis(algebra: Algebra, degree: int) -> Array:
    """A basis, one a column, of the polynomials whose values agree at both ends of each wrapped angle."""
    system, columns = algebra.system, []
    for exponents in algebra.monomials(degree).tolist():
        member = system.ring.constant(1)
        for index, (variable, power) in enumerate(zip(system.ring.gens(), exponents, strict=True)):
            if index in system.seams and power % 2 == 1:
                member *= variable**power - variable  # zero at both ends
            else:
                member *= variable**power
        if member:
            coefficients = algebra.coefficients(member)
            columns.append(np.pad(coefficients, (0, algebra.size(degree) - len(coefficients))))
    return np.column_stack(columns)
