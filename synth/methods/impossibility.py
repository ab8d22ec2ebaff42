"""An exact proof that no state can stay safe, so that no certificate can exist.

Let one constant disturbance make a polynomial V rise at a positive rate all over the safe set, under every corner of
the inputs, and so under every input. V is bounded there, so every run leaves the safe set or the domain. If that
disturbance also bars the way through each open edge, every run breaks a constraint or crosses a kept edge.
"""

import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

import numpy as np

from synth.model import Model
from synth.proof.check import lower_bound
from synth.proof.conditions import Condition, Kind, coefficient_sum, exact, rate_of_change, safe_region, with_products
from synth.proof.edges import is_nonnegative_past, is_unsafe, keeps_itself
from synth.proof.vertices import input_vertices
from synth.representations import lift
from synth.representations.active_coordinates import widen
from synth.representations.system import Piece, Polynomial, PolynomialSystem
from synth.sos.algebra import Algebra
from synth.sos.backends import Solver
from synth.sos.program import Program
from synth.sos.prover import find_multipliers

_DEGREES = (1, 2, 4)
_MOST_EQUATIONS, _MOST_WORK = 500, 3000  # of one condition and of all: a larger program takes more than seconds
_LEAST_RATE = 1e-5  # of V, relative to the dynamics' coefficients; a smaller one is the solver's noise
_TOLERANCE = 1e-7
_SMALL_TERM = 0.01  # of the largest coefficient
_EDGE_THICKNESS = Fraction(1, 64)  # a slab needs smaller multipliers than a sliver


@dataclass(frozen=True)
class Impossibility:
    disturbance: str  # the corner that defeats every input; empty if the model has no disturbance
    quantity: str  # what rises, in words


def prove_impossible(model: Model, kept_edges: Collection[str], deadline: float) -> Impossibility | None:
    """None means only that no proof was found before `time.monotonic()` passed the deadline."""
    if model.needs_stopping:  # a free state leaves V unbounded, and passive safety allows contact
        return None
    search = _Search(model, kept_edges, deadline)
    for degree in _DEGREES:
        for name, pieces in _motions(search.system).items():
            if time.monotonic() > deadline:
                return None
            if (rising := search.rising(pieces, degree)) and all(search.bars(pieces, edge) for edge in search.exits):
                return Impossibility(name, search.in_words(rising))
    return None


def _motions(system: PolynomialSystem) -> dict[str, Sequence[Piece]]:
    """For each corner of the disturbances, the pieces that enclose the true motion. All must agree."""
    corners = list(product(*((f"{d.name} low", f"{d.name} high") for d in system.model.external_disturbances)))
    count = len(system.pieces) // len(corners)  # the enclosures' errors change fastest
    return {", ".join(corner): system.pieces[i * count : (i + 1) * count] for i, corner in enumerate(corners)}


class _Search:
    def __init__(self, model: Model, kept_edges: Collection[str], deadline: float) -> None:
        whole = lift(model)
        self.system = widen(whole, [whole.walls[edge] for edge in kept_edges if not keeps_itself(model, edge)])
        self.algebra, self.deadline = Algebra(self.system), deadline
        self.region, self.vertices = safe_region(self.system), input_vertices(self.system)
        self.cones, self.solver = Program(self.algebra), Solver()
        # A certificate holds for every value of a state that is not active, so the edges of those are no way out.
        edges = [edge for edge, wall in whole.walls.items() if self.algebra.can_express(wall)]
        self.exits = [edge for edge in edges if edge not in kept_edges and not is_unsafe(model, edge)]

    def rising(self, pieces: Sequence[Piece], degree: int) -> Polynomial | None:
        """A polynomial of this degree that is proved to rise."""
        fields = [p for piece in pieces for i in self.system.active for p in (piece.drift[i], *piece.gains[i])]
        size = max(map(coefficient_sum, fields), default=0)
        rate_degree = degree - 1 + max((int(p.total_degree()) for p in fields), default=0)
        most = min(_MOST_EQUATIONS, _MOST_WORK / (len(pieces) * len(self.vertices)))
        # Degree by degree, because even listing the monomials of a hopeless one takes too long.
        if not size or any(self.algebra.size(lower) > most for lower in range(rate_degree + rate_degree % 2 + 1)):
            return None
        program = Program(self.algebra, self.cones)
        rising, least_rate = program.unknown(degree), program.unknown()
        for piece, vertex in product(pieces, self.vertices):
            rate = rate_of_change(rising, piece, vertex) * (1 / size)
            program.require_nonnegative(rate - least_rate, on=self.region, degree=2)
        program.require_nonnegative(1 - rising, on=self.system.domain, degree=2)
        program.require_nonnegative(1 + rising, on=self.system.domain, degree=2)
        sdp = program.linearised(program.gradient(-least_rate))
        solution = self.solver.solve(sdp, tolerance=_TOLERANCE, seconds=self.deadline - time.monotonic())
        if not solution.is_usable or solution.unknowns[self.algebra.size(degree)] < _LEAST_RATE:
            return None
        coefficients = solution.unknowns[: self.algebra.size(degree)]
        # Without its small terms, V names only the states that matter.
        for least in (_SMALL_TERM * np.abs(coefficients[1:]).max(), 0):
            found = self.algebra.polynomial(np.where(np.abs(coefficients) > least, coefficients, 0))
            if self._is_positive(list(self._rates(found, pieces)), self.region):
                return found
        return None

    def bars(self, pieces: Sequence[Piece], edge: str) -> bool:
        """Whether no input takes a safe state through the edge."""
        wall = self.system.walls[edge]
        inward = list(self._rates(wall, pieces))
        near = with_products({f"near {edge}": exact(_EDGE_THICKNESS) - wall})
        return is_nonnegative_past(wall, inward) or self._is_positive(inward, self.region | near)

    def in_words(self, rising: Polynomial) -> str:
        if rising.total_degree() > 1:
            return f"a polynomial of degree {rising.total_degree()} in the states rises"
        weights = self.algebra.coefficients(rising)[1:]
        names = [self.system.coordinates[index].name for index in self.algebra.monomials(1)[1:].argmax(axis=1)]
        used = [(name, weight) for name, weight in zip(names, weights, strict=True) if weight]
        if len(used) == 1:
            return f"{used[0][0]} {'rises' if used[0][1] > 0 else 'falls'}"
        return f"a weighted sum of {', '.join(name for name, _ in used)} rises"

    def _rates(self, polynomial: Polynomial, pieces: Sequence[Piece]) -> Iterator[Polynomial]:
        return (rate_of_change(polynomial, piece, vertex) for piece in pieces for vertex in self.vertices)

    def _is_positive(self, polynomials: Sequence[Polynomial], region: dict[str, Polynomial]) -> bool:
        """In exact arithmetic."""
        for polynomial in polynomials:
            if time.monotonic() > self.deadline:
                return False
            condition = Condition(Kind.RATE, "impossibility", polynomial, region, degree=2)
            (attempt,) = find_multipliers(self.cones, [condition], self.solver)
            if attempt.multipliers is None or lower_bound(self.system, condition, attempt.multipliers) <= 0:
                return False
        return True
