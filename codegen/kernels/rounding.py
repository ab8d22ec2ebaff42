"""Forward error analysis: the range of each exact result, and how far the computed one can be from it.

Fusing a product into a sum, or keeping extra precision, only removes roundings, so the bounds hold either way.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from codegen.kernels.precision import Precision

LIBM_ULPS = 4  # what is assumed of the target's libm
HIGHER_ORDERS = 1.01  # covers what a first-order bound leaves out, and its own rounding
_OWN_ROUNDING = 2.0**-46  # covers this module's own arithmetic, its calls of the host's libm included


class Enclosure(NamedTuple):
    low: float
    high: float
    error: float

    @property
    def size(self) -> float:
        return max(-self.low, self.high)


UNBOUNDED = Enclosure(-math.inf, math.inf, math.inf)

# Each is monotone between its poles, and steepest at zero or at an end of the interval.
_MONOTONE: dict[str, tuple[Callable[[float], float], Callable[[float], float]]] = {
    "exp": (math.exp, math.exp),
    "log": (math.log, lambda x: 1 / x),
    "sqrt": (math.sqrt, lambda x: 0.5 / math.sqrt(x)),
    "tanh": (math.tanh, lambda x: 1 / math.cosh(min(abs(x), 300)) ** 2),
    "atan": (math.atan, lambda x: 1 / (1 + x * x)),
    "asin": (math.asin, lambda x: 1 / math.sqrt((1 - x) * (1 + x))),
    "tan": (math.tan, lambda x: 1 / math.cos(x) ** 2),
    "reciprocal": (lambda x: 1 / x, lambda x: 1 / x / x),
}
FUNCTIONS = ("sin", "cos", *_MONOTONE)


def rounded(low: float, high: float, carried: float, roundings: float, precision: Precision) -> Enclosure:
    """A result in `[low, high]` that inherits the error `carried` and is then rounded that many times."""
    size = max(-low, high) + carried
    if not (low <= high and size <= precision.huge):
        return UNBOUNDED
    error = carried + roundings * precision.unit * size + precision.tiny
    return Enclosure(low - abs(low) * _OWN_ROUNDING, high + abs(high) * _OWN_ROUNDING, error * (1 + _OWN_ROUNDING))


def of_sum(a: Enclosure, b: Enclosure, precision: Precision) -> Enclosure:
    return rounded(a.low + b.low, a.high + b.high, a.error + b.error, 1, precision)


def of_product(a: Enclosure, b: Enclosure, precision: Precision, *, square: bool, exact: bool) -> Enclosure:
    corners = (a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high)
    low = 0.0 if square and a.low < 0 < a.high else min(corners)
    carried = a.size * b.error + b.size * a.error + a.error * b.error
    return rounded(low, max(corners), carried, 0 if exact else 1, precision)


def of_magnitude(a: Enclosure) -> Enclosure:
    return Enclosure(max(a.low, -a.high, 0.0), a.size, a.error)


def of_maximum(a: Enclosure, b: Enclosure) -> Enclosure:
    return Enclosure(max(a.low, b.low), max(a.high, b.high), max(a.error, b.error))


def of_minimum(a: Enclosure, b: Enclosure) -> Enclosure:
    return Enclosure(min(a.low, b.low), min(a.high, b.high), max(a.error, b.error))


def _meets(low: float, high: float, point: float, period: float) -> bool:
    slack = 1e-12 * (1 + max(-low, high))
    return math.floor((high + slack - point) / period) >= math.ceil((low - slack - point) / period)


def of_function(name: str, a: Enclosure, precision: Precision) -> Enclosure:
    if not math.isfinite(a.error):
        return UNBOUNDED
    roundings = 1 if name in ("sqrt", "reciprocal") else 2 * LIBM_ULPS
    if name in ("sin", "cos"):
        crest, wave = (math.pi / 2, math.sin) if name == "sin" else (0.0, math.cos)
        ends = (wave(a.low), wave(a.high))
        low = -1.0 if _meets(a.low, a.high, crest + math.pi, 2 * math.pi) else min(ends)
        high = 1.0 if _meets(a.low, a.high, crest, 2 * math.pi) else max(ends)
        return rounded(low, high, a.error, roundings, precision)
    low, high = math.nextafter(a.low - a.error, -math.inf), math.nextafter(a.high + a.error, math.inf)
    if name == "tan" and _meets(low, high, math.pi / 2, math.pi):
        return UNBOUNDED
    function, slope = _MONOTONE[name]
    try:
        ends = (function(a.low), function(a.high))
        steepest = max(slope(low), slope(high), slope(0.0) if low <= 0 <= high else 0.0)
    except (ValueError, ZeroDivisionError, OverflowError):
        return UNBOUNDED
    return rounded(min(ends), max(ends), steepest * a.error, roundings, precision)
