"""The degrees and the number of barriers to try, cheapest first."""

from dataclasses import dataclass, replace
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
_USUAL_EQUATIONS = 3200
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
    return unreduced if unreduced > 20 * MAX_EQUATIONS else algebra.size(degree)


def estimated_bytes(algebra: Algebra, shape: Shape) -> float:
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
        if (
            is_driven
            and sum(is_flush(system.walls[name]) for name in names) == 2
            and _degree(system, system.pieces[0].drift[index]) == 0
        ):
            between = algebra.coefficients(system.walls[names[0]] * system.walls[names[1]])
            between /= np.abs(between).max()
            between[0] -= _WALL_GAP
            barriers[tuple(names)] = algebra.polynomial(between)
    return barriers


def shapes_to_try(algebra: Algebra, settings: Settings, fixed: set[str], limits: EdgePlan) -> list[Shape]:
    system = algebra.system
    walls = tuple(name for name in system.walls if name not in fixed) if settings.closed else limits.guarded
    together: Groups = ((*system.keep, *walls),)
    apart: Groups = tuple(group for group in (*((name,) for name in system.keep), walls) if group)

    def is_as_cheap(richer: Shape, plain: Shape) -> bool:
        return invariance_degree(system, richer) == invariance_degree(system, plain)

    def shape(degree: int, groups: Groups) -> Shape:
        witness, multiplier = (2, 2) if degree <= 4 else (degree - 1, degree - 2)
        # A cubic can turn back at both ends of a range and still do as it likes between them.
        if limits.steered and witness == 2 and is_as_cheap(Shape(degree, 3, 2, groups), Shape(degree, 2, 2, groups)):
            witness = 3
        return Shape(
            degree,
            witness if settings.witness_degree is None else settings.witness_degree,
            multiplier if settings.multiplier_degree is None else settings.multiplier_degree,
            groups,
        )

    first = settings.barrier_degree or (4 if equation_count(algebra, shape(4, together)) <= _USUAL_EQUATIONS else 2)
    degrees = [first] if settings.barrier_degree else range(first, first + 7, 2)
    # One barrier makes the simplest filter, but seldom fits both an obstacle and the walls.
    usual, other = (apart, together) if settings.closed and len(apart) <= 5 else (together, apart)
    chosen = {"together": together, "apart": apart}.get(settings.barriers or "")
    groupings = [chosen] if chosen else list(dict.fromkeys([usual, other]))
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


def describe_size(system: PolynomialSystem, settings: Settings, limits: EdgePlan) -> str:
    algebra = Algebra(system)
    fixed = fixed_barriers(algebra) if settings.closed else {}
    shape = shapes_to_try(algebra, settings, {name for names in fixed for name in names}, limits)[0]
    degree = invariance_degree(system, shape)
    return (
        f"Edges to keep\n  {', '.join(system.walls if settings.closed else limits.kept) or 'none'}\n\n"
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
            member *= variable**power - variable if index in system.seams and power % 2 else variable**power
        if member:
            coefficients = algebra.coefficients(member)
            columns.append(np.pad(coefficients, (0, algebra.size(degree) - len(coefficients))))
    return np.column_stack(columns)
