"""Small operations on exact polynomials."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

from flint import fmpq, fmpq_mpoly_ctx, fmpz_mpoly_ctx, fmpz_mpoly_vec

from synth.representations.system import Polynomial

Powers = tuple[int, ...]

_GRID = 10**9  # nine decimals keep exact arithmetic quick, and change far less than a proof's margin
_GROEBNER_LIMITS = (150, 400, 4000)  # polynomials, terms of one, bits of a coefficient


def exact(number: Fraction) -> fmpq:
    return fmpq(number.numerator, number.denominator)


def fraction(number: fmpq) -> Fraction:
    return Fraction(int(number.p), int(number.q))


def terms(polynomial: Polynomial) -> Iterator[tuple[Powers, Fraction]]:
    """From the leading term down."""
    return ((tuple(map(int, powers)), fraction(value)) for powers, value in polynomial.terms())


def size_of(polynomial: Polynomial) -> Fraction:
    """The sum of its coefficients' sizes, which bounds it on the unit box."""
    return sum((abs(value) for _, value in terms(polynomial)), Fraction(0))


def leading_powers(polynomial: Polynomial) -> Powers:
    return tuple(map(int, polynomial.monoms()[0]))


def variables(*polynomials: Polynomial) -> set[int]:
    return {index for polynomial in polynomials for index, degree in enumerate(polynomial.degrees()) if degree > 0}


def shortened(polynomial: Polynomial, width: int) -> tuple[Polynomial, Fraction]:
    """A polynomial in the first `width` variables with nine decimals, and a bound on the change on the unit box."""
    kept, change = {}, Fraction(0)
    for powers, value in terms(polynomial):
        short = Fraction(0) if any(powers[width:]) else Fraction(round(value * _GRID), _GRID)
        kept[powers] = exact(short)
        change += abs(value - short)
    return polynomial.context().from_dict(kept), Fraction(math.ceil(change * _GRID), _GRID)


def groebner_basis(generators: Iterable[Polynomial], ring: fmpq_mpoly_ctx) -> tuple[Polynomial, ...] | None:
    """The reduced monic basis, which is unique, or None if it grows too large."""
    integers = fmpz_mpoly_ctx.get(ring.names(), ring.ordering())
    cleared = []
    for generator in filter(None, generators):
        multiple = 1
        for value in generator.coeffs():
            multiple *= int((value * multiple).q)
        cleared.append(integers.from_dict({powers: (value * multiple).p for powers, value in generator.terms()}))
    if not cleared:
        return ()
    vector: Any = fmpz_mpoly_vec(cleared, integers)
    basis, complete = vector.buchberger_naive(limits=_GROEBNER_LIMITS)
    if not complete:
        return None
    reduced = [ring.from_dict(element.to_dict()) for element in basis.autoreduction(groebner=True)]
    monic = [element / element.leading_coefficient() for element in reduced]
    return tuple(sorted(monic, key=leading_powers, reverse=True))


def bounded_by(equality: Polynomial) -> set[int]:
    """The variables that a monic equality confines to [-1, 1], if it is an ellipsoid along the axes."""
    squares: dict[int, Fraction] = {}
    slopes: dict[int, Fraction] = {}
    level = Fraction(0)
    for powers, value in terms(equality):
        if not any(powers):
            level -= value
        elif sum(powers) == 1:
            slopes[powers.index(1)] = value
        elif sum(powers) == max(powers) == 2:
            squares[powers.index(2)] = value
        else:
            return set()
    if not slopes.keys() <= squares.keys() or any(weight < 0 for weight in squares.values()):
        return set()
    # Completing the squares leaves sum(weight * (z - centre)^2) = level.
    level += sum(slope**2 / (4 * squares[index]) for index, slope in slopes.items())
    return {index for index, weight in squares.items() if index not in slopes and level <= weight}
