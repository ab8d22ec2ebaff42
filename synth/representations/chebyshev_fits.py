"""Polynomial fits to a function on [-1, 1], with proved errors.

An error bound is first proposed from point values, which are the same on every machine, and then proved by Taylor
forms in ball arithmetic. So it is rigorous, yet does not depend on how tight one version's balls are.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import Any

from flint import arb, arb_series, fmpq, fmpq_poly, fmpz_poly

from synth.model.ball_arithmetic import ball, high_precision
from synth.model.ranges import round_outward
from synth.representations.polynomials import exact

# Takes and returns a ball, or a power series of balls. Its values should be of order one.
Curve = Callable[[Any], Any]

_NODES = 48  # of the Gauss-Chebyshev quadrature: twice the degree of the longest series
_GRID = 10**9  # coefficients have nine decimals
_SAMPLES = 128  # intervals between the points that propose a bound
# A proposed bound is widened by these shares of the error's spread in turn, until one can be proved.
_WIDENINGS = (0.01, 0.1, 1)
_BOUND_DIGITS = 3
_ORDER = 6  # of a Taylor form; a higher one costs more for each interval, and needs fewer
# Bisection gives up at either of these. The radius keeps each midpoint exactly a double.
_MAX_INTERVALS = 3000
_LEAST_RADIUS = 2**-45


@cache
def _cosines() -> list[arb]:
    with high_precision():
        return [arb.cos_pi_fmpq(fmpq(step, 2 * _NODES)) for step in range(4 * _NODES)]


def chebyshev_series(curve: Curve, degree: int) -> list[Fraction] | None:
    """The leading Chebyshev coefficients, to nine decimals."""
    cosines, odd = _cosines(), range(1, 2 * _NODES, 2)
    with high_precision():
        values = [curve(cosines[step]) for step in odd]
        sums = [
            float(sum(value * cosines[k * step % len(cosines)] for step, value in zip(odd, values, strict=True)))
            for k in range(degree + 1)
        ]
    if not all(map(math.isfinite, sums)):
        return None
    series = [2 * Fraction(total) / _NODES for total in sums]
    series[0] /= 2
    return [Fraction(round(value * _GRID), _GRID) for value in series]


def from_chebyshev(series: Sequence[Fraction]) -> fmpq_poly:
    return sum((fmpq_poly(fmpz_poly.chebyshev_t(k)) * exact(value) for k, value in enumerate(series)), fmpq_poly())


def horner(polynomial: fmpq_poly, argument: Any, convert: Callable[[fmpq], Any] = fmpq) -> Any:
    value = 0 * argument
    for coefficient in reversed(polynomial.coeffs()):
        value = value * argument + convert(coefficient)
    return value


def error_range(curve: Curve, fit: fmpq_poly, slack: float) -> tuple[Fraction, Fraction] | None:
    """Proved bounds on `curve - fit`, at least `slack` beyond its extremes, or None if the proof fails."""

    def error(argument: Any) -> Any:
        return curve(argument) - horner(fit, argument, arb)

    with high_precision():
        even = (2 * step / _SAMPLES - 1 for step in range(_SAMPLES + 1))
        values = [float(error(arb(s * (3 - s * s) / 2))) for s in even]  # denser towards the ends
        if not all(map(math.isfinite, values)):
            return None
        for share in _WIDENINGS:
            margin = slack + share * (max(values) - min(values))
            low, high = round_outward((min(values) - margin, max(values) + margin), _BOUND_DIGITS)
            if stays_within(error, low, high):
                return low, high
    return None


def stays_within(curve: Curve, low: Fraction, high: Fraction) -> bool:
    """Whether `low <= curve <= high` could be proved on all of [-1, 1]."""
    pending = [(0.0, 1.0)]
    for _ in range(_MAX_INTERVALS):
        middle, radius = pending.pop()
        value = _taylor_form(curve, middle, radius)
        if not (value >= ball(low) and value <= ball(high)):
            if radius < _LEAST_RADIUS or not ball(low) <= curve(arb(middle)) <= ball(high):
                return False
            pending += [(middle - radius / 2, radius / 2), (middle + radius / 2, radius / 2)]
        if not pending:
            return True
    return False


def _taylor_form(curve: Curve, middle: float, radius: float) -> arb:
    """A ball around the curve's values on an interval, from Taylor's theorem with Lagrange's remainder."""
    try:
        at_middle, throughout = (curve(arb_series([x, 1], prec=_ORDER + 1)) for x in (arb(middle), arb(middle, radius)))
    except (ValueError, ZeroDivisionError):
        return arb.nan()
    if min(at_middle.prec, throughout.prec) <= _ORDER:
        return arb.nan()
    value = throughout[_ORDER]
    for order in reversed(range(_ORDER)):
        value = value * arb(0, radius) + at_middle[order]
    return value
