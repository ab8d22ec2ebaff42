"""Expressions in Arb's ball arithmetic: every result encloses the true value."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from functools import reduce
from typing import Any

import sympy
from flint import arb, ctx, fmpq

from synth.model.corners import CORNERS_AND_JUMPS
from synth.model.functions import PRIMITIVES, unsupported

_PRECISION = 192
_SERIES_TERMS = 10  # FLINT's default; it cuts every power series to this length
_LOCK = threading.RLock()


@contextmanager
def high_precision() -> Iterator[None]:
    """So many bits that results, once rounded to doubles, do not depend on Arb's version. Its setting is global."""
    with _LOCK, ctx.workprec(_PRECISION):
        cap, ctx.cap = ctx.cap, _SERIES_TERMS
        try:
            yield
        finally:
            ctx.cap = cap


def ball(number: Fraction) -> arb:
    return arb(fmpq(number.numerator, number.denominator))


def ball_value(expression: sympy.Expr, values: Mapping[sympy.Symbol, Any]) -> Any:
    """The value for `values` that are balls, or power series of balls."""
    if expression.is_Symbol:
        return values[expression]
    if expression.is_Rational:
        return arb(fmpq(expression.p, expression.q))
    if expression is sympy.pi:
        return arb.pi()
    if expression is sympy.E:
        return arb(1).exp()
    if isinstance(expression, CORNERS_AND_JUMPS):
        return _at_corner(expression, [ball_value(argument, values) for argument in expression.args])
    if not (expression.is_Add or expression.is_Mul or expression.is_Pow or expression.func in PRIMITIVES):
        raise unsupported(expression)
    first, *others = (ball_value(argument, values) for argument in expression.args)
    if expression.is_Add:
        return sum(others, first)
    if expression.is_Mul:
        for factor in others:
            first = first * factor
        return first
    if expression.is_Pow:
        if not expression.exp.is_Integer:
            return (first.log() * others[0]).exp()
        power = first
        for _ in range(abs(expression.exp.p) - 1):
            power = power * first
        return power if expression.exp > 0 else 1 / power
    if isinstance(expression, sympy.tanh):
        return 1 - 2 / ((2 * first).exp() + 1)
    return getattr(first, type(expression).__name__)()


def _at_corner(corner: sympy.Expr, arguments: list[arb]) -> arb:
    """These have no power series."""
    if isinstance(corner, sympy.Abs):
        return abs(arguments[0])
    if isinstance(corner, sympy.sign):
        return arguments[0].sgn()
    sign = 1 if isinstance(corner, sympy.Max) else -1
    return reduce(lambda a, b: (a + b + sign * abs(a - b)) / 2, arguments)
