"""Which shapes to try, cheapest first. A *shape* is a choice of degrees, and of what each barrier guards."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from math import comb

import numpy as np

from synth.budget import memory_limit, usable_bytes
from synth.errors import InputError
from synth.model.settings import Settings
from synth.proof.conditions import constant_term
from synth.proof.invariance import GUST, LOSS
from synth.proof.tube import SIDES, gust_name, loss_name
from synth.representations.pieces import deviations
from synth.representations.polynomials import variables
from synth.representations.system import Piece, Polynomial, PolynomialSystem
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
# Above this, a condition costs enough that it pays to split off its variants as a gust or a loss.
_LARGE_EQUATIONS = 200
_MOST_CUBIC_TUBE = 400  # equations
_MOST_RICH_EQUATIONS = 600  # in a larger problem, the witness's degree does not rise with the barrier's
_FLAT = 1e-12  # an eigenvalue that is zero but for rounding

# The constraints that each unknown barrier guards.
Groups = tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class EdgePlan:
    """The edges of the domain that a search is to keep. Some keep themselves."""

    kept: tuple[str, ...] = ()
    guarded: tuple[str, ...] = ()  # no input acts on these, so a barrier has to shut them out
    steered: tuple[str, ...] = ()  # the witness has to turn back from these

    def required(self, settings: Settings) -> tuple[str, ...]:
        """Those that every acceptable certificate keeps. A search gives up the others before it fails."""
        return self.kept if settings.wants_closed else ()


@dataclass(frozen=True)
class Shape:
    barrier_degree: int
    witness_degree: int
    multiplier_degree: int
    groups: Groups
    is_given: bool = False  # the barrier is the user's, so the witness may use all of the input
    lag_degree: int | None = None  # of a tube; None for a problem in continuous time
    alternatives: int = 0  # so many of the barriers, which come first, take over from each other

    @property
    def has_tube(self) -> bool:
        return self.lag_degree is not None

    def __str__(self) -> str:
        barriers = "1 barrier" if len(self.groups) == 1 else f"{len(self.groups)} barriers"
        tube = f", tube of degree {self.lag_degree}" if self.has_tube else ""
        return f"{barriers} of degree {self.barrier_degree}, witness of degree {self.witness_degree}{tube}"


def invariance_degree(system: PolynomialSystem, shape: Shape) -> int:
    field = _field_degree(system, system.pieces, shape.witness_degree)
    return _even(shape.barrier_degree - 1 + max(shape.multiplier_degree + 1, field))


def _field_degree(system: PolynomialSystem, pieces: Sequence[Piece], witness_degree: int) -> int:
    degrees = []
    for piece, index in product(pieces, system.active):
        degrees.append(_degree(system, piece.drift[index]))
        degrees += [_degree(system, gain) + witness_degree for gain in piece.gains[index] if gain]
    return max(degrees)


def _even(degree: int) -> int:
    return max(degree + degree % 2, 0)


def _degree(system: PolynomialSystem, polynomial: Polynomial) -> int:
    count = len(system.coordinates)
    return max((int(sum(m)) for m in polynomial.monoms() if not any(m[count:])), default=0)


def _unreduced_count(system: PolynomialSystem, shape: Shape) -> int:
    degree = invariance_degree(system, shape)
    return comb(len(system.active) + degree, degree)


def equation_count(algebra: Algebra, shape: Shape) -> int:
    unreduced = _unreduced_count(algebra.system, shape)
    return unreduced if unreduced > _MOST_MONOMIALS else algebra.size(invariance_degree(algebra.system, shape))


def work(algebra: Algebra, shape: Shape) -> float:
    """The size of one condition that would take about as long as all the invariance conditions."""
    pieces = 1 if GUST in bound_degrees(algebra, shape, is_leader=False) else len(algebra.system.pieces)
    return equation_count(algebra, shape) * (pieces * len(shape.groups)) ** 0.5


def estimated_bytes(algebra: Algebra, shape: Shape) -> float:
    """Square matrices of doubles: about two for each invariance condition, and six to work in."""
    conditions = len(algebra.system.pieces) * len(shape.groups)
    return 8.0 * float(equation_count(algebra, shape)) ** 2 * (2 * conditions + 6)


def refuse_if_too_large(algebra: Algebra, shape: Shape) -> None:
    if not fits(algebra, shape):
        equations, needed = equation_count(algebra, shape), estimated_bytes(algebra, shape)
        raise InputError(
            f"{algebra.system.model.source}: the problem is too large: {len(algebra.variables)} variables at degree "
            f"{invariance_degree(algebra.system, shape)} give {equations} equations a condition and need about "
            f"{needed / 1e9:.3g} GB of memory. The limits are {MAX_EQUATIONS} equations and {memory_limit():g} GB. "
            "Lower the degrees under [synthesis], or leave out states."
        )


def bound_degrees(algebra: Algebra, shape: Shape, is_leader: bool) -> dict[str, int]:
    """The gusts and losses that are worth their conditions, with their degrees."""
    system = algebra.system
    places = range(len(system.inputs)) if shape.has_tube and is_leader else ()
    degrees: dict[str, int] = {}

    def offer(names: Iterable[str], degree: int, instead_of: int, is_needed: bool = False) -> None:
        if _even(degree) < instead_of and (is_needed or algebra.size(instead_of) > _LARGE_EQUATIONS):
            degrees.update(dict.fromkeys(names, _even(degree)))

    of_barrier, of_witness = shape.barrier_degree - 1, shape.witness_degree - 1
    invariance = invariance_degree(system, shape)
    lag = _even(max(shape.barrier_degree, of_witness + _field_degree(system, system.pieces, shape.witness_degree)))
    if len(system.pieces) > 1 and not any(piece.region for piece in system.pieces):
        spread = _field_degree(system, deviations(system.pieces), shape.witness_degree)
        # A polynomial fits a large disturbance's effect only roughly. The errors of a series are small.
        offer([GUST], of_barrier + spread, invariance, is_needed=not system.model.disturbances)
        offer(map(gust_name, places), of_witness + spread, lag, is_needed=len(system.pieces) > 2)
    if shape.lag_degree is not None:
        gains = (gain for piece in system.pieces for index in system.active for gain in piece.gains[index])
        spread = max(_degree(system, gain) for gain in gains) + shape.lag_degree
        offer([LOSS], of_barrier + spread, invariance)
        offer((loss_name(side, place) for side in SIDES for place in places), of_witness + spread, lag)
    return degrees


def shape_of_degree(system: PolynomialSystem, settings: Settings, plan: EdgePlan, degree: int, groups: Groups) -> Shape:
    """The usual degrees of witness and multiplier for this barrier degree, unless the settings give them."""
    shape = Shape(degree, 2, 2, groups) if degree <= USUAL_DEGREE else Shape(degree, degree - 1, degree - 2, groups)
    # A witness of high degree is steep, and would need a wide tube.
    is_limited = settings.recursively_feasible or _unreduced_count(system, shape) > _MOST_RICH_EQUATIONS
    if degree > USUAL_DEGREE and is_limited:
        shape = Shape(degree, 3, 2, groups)
    if plan.steered and shape.witness_degree == 2:
        # A cubic can turn back at both ends of a range and still do as it likes between them.
        cubic = replace(shape, witness_degree=3)
        # With a tube it would make the tube's conditions as large as that of invariance.
        is_affordable = not settings.recursively_feasible or _unreduced_count(system, cubic) <= _MOST_CUBIC_TUBE
        if invariance_degree(system, cubic) == invariance_degree(system, shape) and is_affordable:
            shape = cubic
    if settings.witness_degree is not None:
        shape = replace(shape, witness_degree=settings.witness_degree)
    if settings.multiplier_degree is not None:
        shape = replace(shape, multiplier_degree=settings.multiplier_degree)
    return shape


def hessian(quadratic: Polynomial, coordinates: Sequence[int]) -> Array:
    slopes = [quadratic.derivative(i) for i in coordinates]
    return np.array([[float(constant_term(slope.derivative(j))) for j in coordinates] for slope in slopes])


def is_convex(clause: Sequence[Polynomial]) -> bool:
    """Whether the constraint is plainly that of a convex set, in the lifted coordinates."""
    if len(clause) > 1 or clause[0].total_degree() > 2:
        return False
    return bool(np.linalg.eigvalsh(hessian(clause[0], sorted(variables(clause[0])))).max(initial=0) < _FLAT)


def is_tuned(settings: Settings) -> bool:
    """Whether the user has chosen the shape or the starts."""
    shape = (settings.barrier_degree, settings.witness_degree, settings.multiplier_degree, settings.barriers)
    return any(shape) or bool(settings.starts) or settings.start is not None


def first_shape(system: PolynomialSystem, groups: Groups) -> Shape:
    """A quadratic barrier. Far from a small set only a rate of some degree can outweigh the dynamics."""
    plain = Shape(2, 1, 0, groups)
    return replace(plain, multiplier_degree=invariance_degree(system, plain) - 2)


def _groupings(settings: Settings, together: Groups, apart: Groups) -> list[Groups]:
    if settings.barriers == "together" or len(apart) == 1:
        return [together]
    if settings.barriers == "apart":
        return [apart]
    # One barrier makes the simplest filter, but seldom fits both an obstacle and the walls.
    if settings.wants_closed and len(apart) <= _MOST_BARRIERS_APART:
        return [apart, together]
    return [together, apart]


def shapes_to_try(algebra: Algebra, settings: Settings, plan: EdgePlan) -> list[Shape]:
    system = algebra.system
    walls = plan.guarded
    together: Groups = ((*system.constraints, *walls),)
    # One barrier fits a convex room well, whatever its walls.
    room = tuple(name for name, clause in system.constraints.items() if is_convex(clause)) + walls
    apart: Groups = (*((name,) for name in system.constraints if name not in room), *filter(None, [room]))
    if settings.barriers == "apart":
        apart = (*((name,) for name in system.constraints), *filter(None, [walls]))
    groupings = _groupings(settings, together, apart)
    shape = partial(shape_of_degree, system, settings, plan)
    if settings.barrier_degree:
        degrees = [settings.barrier_degree]
    else:
        is_affordable = equation_count(algebra, shape(USUAL_DEGREE, together)) <= _USUAL_EQUATIONS
        first = USUAL_DEGREE if is_affordable else 2
        degrees = [first + 2 * step for step in range(_DEGREES_TO_TRY)]
    shapes = [shape(degree, groups) for degree in degrees for groups in groupings]
    refuse_if_too_large(algebra, shapes[0])
    return shapes


def fits(algebra: Algebra, shape: Shape) -> bool:
    return equation_count(algebra, shape) <= MAX_EQUATIONS and estimated_bytes(algebra, shape) <= usable_bytes()


def describe_size(system: PolynomialSystem, settings: Settings, plan: EdgePlan) -> str:
    algebra = Algebra(system)
    shape = shapes_to_try(algebra, settings, plan)[0]
    degree = invariance_degree(system, shape)
    return (
        f"Edges to keep\n  {', '.join(plan.kept) or 'none'}\n\n"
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
