"""A model restated in exact polynomials, with every variable scaled to [-1, 1]."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

import sympy
from flint import fmpq_mpoly, fmpq_mpoly_ctx

if TYPE_CHECKING:
    from synth.model import Model

Polynomial = fmpq_mpoly
# Named inequalities g >= 0. A proof files its multipliers under these names.
Region = Mapping[str, Polynomial]


@dataclass(frozen=True)
class Coordinate:
    """The scaled variable `(expression - center) / scale`, which lies in [-1, 1] wherever the model is defined."""

    name: str
    expression: sympy.Expr
    center: Fraction
    scale: Fraction


@dataclass(frozen=True)
class Piece:
    """On `region`, the coordinates move with `dz/dt = drift + gains @ w`, for the scaled input `w`.

    Pieces with the same `sector` share a region: they are the vertices of its model errors and disturbances.
    For each admissible input, the true motion is a convex combination of them.
    """

    name: str
    sector: int
    region: Region
    drift: tuple[Polynomial, ...]
    gains: tuple[tuple[Polynomial, ...], ...]  # gains[coordinate][input]


@dataclass(frozen=True)
class InputLimit:
    """The face `row @ w <= bound` of the admissible scaled inputs."""

    name: str
    row: tuple[Fraction, ...]
    bound: Fraction


@dataclass(frozen=True)
class VaryingLimit:
    """A face `row @ w <= bound` that depends on the state.

    An input of the box that meets all of them meets the model's limits for as long as it is held, up to the model's
    latency, while the state is in the domain.
    """

    name: str
    row: tuple[Polynomial, ...]
    bound: Polynomial


@dataclass(frozen=True, eq=False)
class PolynomialSystem:
    """All that synthesis, proof and code generation know about a model: a control-affine polynomial system.

    The ring's variables are the `coordinates`, then the `constants`. A constant stands for the gap between an
    irrational number and a rational one very near it, so dropping it changes a polynomial by far less than rounding
    does, while a proof that holds for its whole range [-1, 1] covers the true value.
    """

    model: Model
    ring: fmpq_mpoly_ctx  # graded order, so that reduction never raises a degree
    coordinates: tuple[Coordinate, ...]
    constants: tuple[Coordinate, ...]
    inputs: tuple[Coordinate, ...]
    input_limits: tuple[InputLimit, ...]
    equalities: tuple[Polynomial, ...]  # a Groebner basis, free of constants; each is zero at every true state
    domain: Region  # holds at every true state of the model's domain
    constraints: Mapping[str, tuple[Polynomial, ...]]  # a state is safe if each has a positive margin, of order one
    walls: Region  # one for each finite side of each bounded state; a state where all hold is in the domain
    pieces: tuple[Piece, ...]
    active: tuple[int, ...]  # the coordinates that a certificate may use; closed under the pieces' dynamics
    seams: tuple[int, ...] = ()  # coordinates that are a wrapped angle over pi: -1 and 1 are the same state
    varying_limits: tuple[VaryingLimit, ...] = ()  # admissible inputs meet these as well as `input_limits`
    is_fitted_to_safe_set: bool = False  # the pieces then enclose the true motion only there
    invariants: tuple[Polynomial, ...] = ()  # what the last coordinates stand for, in the ring that `lift` made

    @property
    def keep(self) -> Region:
        """The constraints that are one inequality. They hold on the safe set, but need not describe it."""
        return {name: clause[0] for name, clause in self.constraints.items() if len(clause) == 1}

    @property
    def requirements(self) -> list[Polynomial]:
        """All that a certificate's conditions must be able to express, besides the dynamics."""
        margins = [margin for clause in self.constraints.values() for margin in clause]
        return margins + [part for limit in self.varying_limits for part in (*limit.row, limit.bound)]

    def reduce(self, polynomial: Polynomial) -> Polynomial:
        """The normal form modulo the equalities: the same value at every true state."""
        return remainder(polynomial, self.equalities)


def remainder(polynomial: Polynomial, divisors: Sequence[Polynomial]) -> Polynomial:
    before = None
    while before is None or before != polynomial:
        before = polynomial
        for divisor in divisors:
            polynomial %= divisor
    return polynomial
