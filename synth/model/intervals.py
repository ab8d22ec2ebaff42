"""Rigorous interval arithmetic that gives the same bits on every machine.

Sums and products are IEEE operations rounded outward, in an order that does not depend on SymPy's. Other functions
come from Arb, never from libm.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial, reduce
from operator import itemgetter

import sympy
from flint import arb

from synth.model.ball_arithmetic import ball_value, high_precision
from synth.model.functions import unsupported

Interval = tuple[float, float]
Box = tuple[Interval, ...]
Extension = Callable[[Box], Interval]

_LARGEST = 1e300  # so far below the largest double that a sum of ends cannot overflow
_PHASE_SLACK = 1e-14  # relative; many times the rounding of the three operations that place an end in its period


class UnboundedError(ArithmeticError):
    """The interval may hold a point where the function is undefined or overflows."""


def _outward(low: float, high: float) -> Interval:
    low, high = math.nextafter(low, -math.inf), math.nextafter(high, math.inf)
    if not -_LARGEST < low <= high < _LARGEST:
        raise UnboundedError
    return low, high


def _hull(*balls: arb) -> Interval:
    if not all(value.is_finite() for value in balls):
        raise UnboundedError
    return _outward(min(float(value.lower()) for value in balls), max(float(value.upper()) for value in balls))


def _add(*terms: Interval) -> Interval:
    return _outward(math.fsum(low for low, _ in terms), math.fsum(high for _, high in terms))


def _times(a: Interval, b: Interval) -> Interval:
    corners = (a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1])
    return _outward(min(corners), max(corners))


def _multiply(*factors: Interval) -> Interval:
    return reduce(_times, sorted(factors))


def _integer_power(exponent: int, base: Interval) -> Interval:
    low, high = base
    if exponent < 0:
        if low <= 0 <= high:
            raise UnboundedError
        low, high = _outward(1 / high, 1 / low)
    ends = [reduce(_times, [(end, end)] * abs(exponent)) for end in (low, high)]
    touches_zero = exponent % 2 == 0 and low <= 0 <= high
    return 0.0 if touches_zero else min(ends[0][0], ends[1][0]), max(ends[0][1], ends[1][1])


@lru_cache(maxsize=4096)
def _at(function: str, point: float) -> Interval:
    with high_precision():
        return _hull(getattr(arb(point), function)())


def _between_ends(function: str, argument: Interval) -> Interval:
    first, second = _at(function, argument[0]), _at(function, argument[1])
    return min(first[0], second[0]), max(first[1], second[1])


def _may_hold(argument: Interval, phase: float, period: int) -> bool:
    """Whether `(phase + k * period) * pi` may lie in the interval, for some integer k."""
    low, high = ((end / math.pi - phase) / period for end in argument)
    slack = _PHASE_SLACK * (1 + abs(low) + abs(high))
    return math.ceil(low - slack) <= high + slack


def _wave(function: str, peak: float, argument: Interval) -> Interval:
    low, high = _between_ends(function, argument)
    return (
        -1.0 if _may_hold(argument, peak + 1, 2) else max(low, -1.0),
        1.0 if _may_hold(argument, peak, 2) else min(high, 1.0),
    )


def _tan(argument: Interval) -> Interval:
    if _may_hold(argument, 0.5, 1):
        raise UnboundedError
    return _between_ends("tan", argument)


def _power(base: Interval, exponent: Interval) -> Interval:
    return _between_ends("exp", _times(exponent, _between_ends("log", base)))


_OPERATIONS: dict[type, Callable[..., Interval]] = {
    sympy.Add: _add,
    sympy.Mul: _multiply,
    sympy.Pow: _power,
    sympy.sin: partial(_wave, "sin", 0.5),
    sympy.cos: partial(_wave, "cos", 0.0),
    sympy.tan: _tan,
    **{f: partial(_between_ends, f.__name__) for f in (sympy.exp, sympy.log, sympy.tanh, sympy.atan, sympy.asin)},
}


def is_supported(node: sympy.Basic) -> bool:
    return type(node) in _OPERATIONS or node.is_Symbol or node.is_Rational or node in (sympy.pi, sympy.E)


def constant_interval(number: sympy.Expr) -> Interval:
    with high_precision():
        return _hull(ball_value(number, {}))


def extension(expression: sympy.Expr, symbols: Sequence[sympy.Symbol]) -> Extension:
    """A function from a box for `symbols` to an interval that holds every value of `expression` on it."""
    if expression.is_Symbol:
        return itemgetter(symbols.index(expression))
    if expression.is_number:
        constant = constant_interval(expression)
        return lambda _: constant
    if type(expression) not in _OPERATIONS:
        raise unsupported(expression)
    operation, arguments = _OPERATIONS[type(expression)], expression.args
    if expression.is_Pow and expression.exp.is_Integer:
        operation, arguments = partial(_integer_power, int(expression.exp)), arguments[:1]
    parts = [extension(argument, symbols) for argument in arguments]
    return lambda box: operation(*[part(box) for part in parts])
