"""A system restated in *invariants*: polynomials that a symmetry of the model leaves unchanged.

An obstacle's place in a robot's own frame is the usual case: two invariants do for a position and a heading. Each
becomes one more coordinate, with its exact derivative, and whatever can be written in them is. So any choice is sound,
and a good one leaves the coordinates that they are made of inactive.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import combinations_with_replacement

import sympy
from flint import fmpq, fmpq_mat, fmpq_mpoly_ctx

from synth.errors import InputError
from synth.model.ranges import decimal_step
from synth.representations.active_coordinates import narrowed
from synth.representations.polynomials import Powers, exact, fraction, groebner_basis, size_of, terms, variables
from synth.representations.system import Coordinate, Piece, Polynomial, PolynomialSystem

MAX_INVARIANTS, MAX_INVARIANT_DEGREE = 12, 3
_FACTORS = 2  # what is a product of more invariants than this is left as it is
_DIGITS = 3  # of a range, as for an auxiliary state
_ROOT_GRID = 10**6  # a square root is rounded up to a multiple of one over this


def coefficients_in(polynomial: Polynomial, hidden: set[int]) -> dict[Powers, Polynomial]:
    """The polynomial in the hidden variables that multiplies each monomial in the others."""
    parts: dict[Powers, dict[Powers, fmpq]] = defaultdict(dict)
    for powers, value in terms(polynomial):
        outer = tuple(0 if index in hidden else power for index, power in enumerate(powers))
        parts[outer][tuple(a - b for a, b in zip(powers, outer, strict=True))] = exact(value)
    return {outer: polynomial.context().from_dict(inner) for outer, inner in parts.items()}


def products_of(factors: Sequence[Polynomial], one: Polynomial) -> list[Polynomial]:
    """From the lowest degree up."""
    choices = (choice for count in range(_FACTORS + 1) for choice in combinations_with_replacement(factors, count))
    return [math.prod(choice, start=one) for choice in choices]


def dependencies(polynomials: Sequence[Polynomial]) -> dict[int, dict[int, fmpq]]:
    """For each polynomial that is a combination of earlier, independent ones, their weights."""
    rows = [polynomial.to_dict() for polynomial in polynomials]
    monomials = sorted(set().union(*rows))
    echelon, rank = fmpq_mat([[row.get(monomial, 0) for row in rows] for monomial in monomials]).rref()
    pivots = [next(place for place in range(len(rows)) if echelon[row, place]) for row in range(rank)]
    return {
        place: {pivot: echelon[row, place] for row, pivot in enumerate(pivots)}
        for place in range(len(rows))
        if place not in pivots
    }


class _Restatement:
    def __init__(self, system: PolynomialSystem, invariants: Sequence[Polynomial]) -> None:
        self.system, self.hidden, width = system, variables(*invariants), len(system.coordinates)
        circles = (h for h in system.equalities if h + 1 == sum(system.ring.gen(index) ** 2 for index in variables(h)))
        self._circles = [sorted(variables(h)) for h in circles if len(variables(h)) == 2]
        self.coordinates = [self._coordinate(*numbered) for numbered in enumerate(invariants, 1)]
        self.scaled = [
            (p - exact(z.center)) / exact(z.scale) for p, z in zip(invariants, self.coordinates, strict=True)
        ]
        self.ring = fmpq_mpoly_ctx.get(("z", system.ring.nvars() + len(invariants)), "degrevlex")
        z = self.ring.gens()
        self._old, self.new = [*z[:width], *z[width + len(invariants) :]], z[width : width + len(invariants)]
        self._products = products_of(self.new, self.ring.constant(1))
        self._values = [system.reduce(product) for product in products_of(self.scaled, system.ring.constant(1))]

    def _coordinate(self, number: int, invariant: Polynomial) -> Coordinate:
        scaled = [(z.expression - z.center) / z.scale for z in self.system.coordinates]
        monomials = (c * math.prod(z**n for z, n in zip(scaled, m, strict=False)) for m, c in terms(invariant))
        sinusoids = [self.system.coordinates[index].expression for circle in self._circles for index in circle]
        middle, reach = self._range(invariant)
        step = decimal_step(reach, _DIGITS)
        expression = sympy.collect(sympy.expand(sum(monomials)), sinusoids)
        return Coordinate(f"invariant {number}", expression, middle, math.ceil(reach / step) * step)

    def _range(self, polynomial: Polynomial) -> tuple[Fraction, Fraction]:
        """Its constant term, and a bound on the rest. `a cos + b sin` is at most the length of `(a, b)`."""
        middle = fraction(polynomial[(0,) * self.system.ring.nvars()])
        rest, reach = polynomial - exact(middle), Fraction(0)
        for cos, sin in self._circles:
            parts = coefficients_in(rest, variables(rest) - {cos, sin})
            linear = {outer: part for outer, part in parts.items() if sum(outer) == 1}
            squared = sum(size_of(part) ** 2 for part in linear.values())
            reach += Fraction(math.isqrt(math.ceil(squared * _ROOT_GRID**2)) + 1, _ROOT_GRID) if linear else 0
            rest -= sum(part * self.system.ring.from_dict({outer: 1}) for outer, part in linear.items())
        return middle, reach + size_of(rest)

    def moved(self, polynomial: Polynomial) -> Polynomial:
        """The same polynomial in the wider ring."""
        return polynomial.compose(*self._old, ctx=self.ring)

    def __call__(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial with the same value at every true state."""
        total = self.ring.constant(0)
        for outer, inner in coefficients_in(polynomial, self.hidden).items():
            weights = dependencies([*self._values, self.system.reduce(inner)]).get(len(self._values))
            restated = self.moved(inner) if weights is None else self._combination(weights)
            total += restated * self.moved(self.system.ring.from_dict({outer: 1}))
        return total

    def _combination(self, weights: dict[int, fmpq]) -> Polynomial:
        return sum((self._products[place] * weight for place, weight in weights.items()), self.ring.constant(0))

    def relations(self) -> Iterator[Polynomial]:
        for place, weights in dependencies(self._values).items():
            yield self._products[place] - self._combination(weights)

    def piece(self, piece: Piece) -> Piece:
        def with_new_rows(field: Sequence[Polynomial]) -> tuple[Polynomial, ...]:
            rates = (sum((p.derivative(index) * field[index] for index in self.hidden), p * 0) for p in self.scaled)
            return (*map(self, field), *(self(self.system.reduce(rate)) for rate in rates))

        gains = zip(*map(with_new_rows, zip(*piece.gains, strict=True)), strict=True)
        return replace(piece, drift=with_new_rows(piece.drift), gains=tuple(gains))

    def ranges(self) -> Iterator[tuple[str, Polynomial]]:
        """Those of the invariants, and of what the constraints make of them, such as a squared distance."""
        for coordinate, z in zip(self.coordinates, self.new, strict=True):
            yield f"{coordinate.name} range", 1 - z**2
        for name, margin in self.system.keep.items():
            if variables(margin) <= self.hidden:
                yield f"{name} range", exact(sum(self._range(margin), Fraction(0))) - self(margin)


def with_invariants(system: PolynomialSystem, invariants: Sequence[Polynomial]) -> PolynomialSystem:
    """`system` is what `lift` returned, and the invariants are polynomials in its coordinates."""
    if not invariants:
        return system
    is_small = len(invariants) <= MAX_INVARIANTS and all(
        1 <= invariant.total_degree() <= MAX_INVARIANT_DEGREE for invariant in invariants
    )
    # Restating uses the equalities, but a filter's derivatives must be right for a state that is off the user's.
    if not is_small or system.model.equalities or max(variables(*invariants)) >= len(system.coordinates):
        raise InputError(
            f"{system.model.source}: invariants must be at most {MAX_INVARIANTS} polynomials of degree 1 to "
            f"{MAX_INVARIANT_DEGREE}, in the coordinates of a model without equalities."
        )
    restated = _Restatement(system, invariants)
    moved, ring = restated.moved, restated.ring
    equalities = tuple(map(moved, system.equalities))
    return narrowed(
        replace(
            system,
            ring=ring,
            coordinates=(*system.coordinates, *restated.coordinates),
            equalities=equalities + (groebner_basis(restated.relations(), ring) or ()),
            domain={name: moved(inequality) for name, inequality in system.domain.items()} | dict(restated.ranges()),
            constraints={name: tuple(map(restated, clause)) for name, clause in system.constraints.items()},
            walls={name: moved(wall) for name, wall in system.walls.items()},
            pieces=tuple(map(restated.piece, system.pieces)),
            varying_limits=tuple(
                replace(limit, row=tuple(map(restated, limit.row)), bound=restated(limit.bound))
                for limit in system.varying_limits
            ),
            invariants=tuple(invariants),
        )
    )
