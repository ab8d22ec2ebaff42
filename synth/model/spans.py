"""Bounds on an expression that may have corners, in one pass of exact interval arithmetic.

Unlike those of `ranges`, they can settle that a term is never negative although it reaches zero.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce

import sympy

from synth.model.corners import CORNERS_AND_JUMPS, is_root
from synth.model.intervals import UnboundedError, constant_interval
from synth.model.ranges import decimal_step, enclose
from synth.model.variable import Variable

End = Fraction | float  # a float is infinite
Span = tuple[End, End]

_EVERYTHING: Span = (-math.inf, math.inf)
_MOST_BITS = 600  # of an exact end; nested powers would lengthen it without limit
_LARGEST = 1e280  # so far below the largest double that a sum of ends converts to one
_LONG = 10**9  # a denominator that slows exact arithmetic
_SPAN_DIGITS = 6
_ROOT_DIGITS = 3


def span(expression: sympy.Expr, variables: Sequence[Variable]) -> Span:
    """Holds every value. A free state, or a symbol that is not among the `variables`, may be any real number."""
    return _span(expression, {x.symbol: x for x in variables if not x.is_free})


def is_finite(ends: Span) -> bool:
    return all(isinstance(end, Fraction) for end in ends)


def may_have_corner(expression: sympy.Expr) -> bool:
    """Whether it holds a corner, a jump, or a norm that is zero somewhere, in the domain or not."""
    roots = (node for node in expression.atoms(sympy.Pow) if is_root(node))
    return expression.has(*CORNERS_AND_JUMPS) or any(span(root.base, ())[0] == 0 for root in roots)


def shortened(ends: Span) -> tuple[Fraction, Fraction]:
    """Finite ends, each moved outward to a short decimal if it is long."""
    low, high = Fraction(ends[0]), Fraction(ends[1])
    step = decimal_step((high - low) or abs(high) or Fraction(1), _SPAN_DIGITS)
    return (
        low if low.denominator < _LONG else math.floor(low / step) * step,
        high if high.denominator < _LONG else math.ceil(high / step) * step,
    )


def short_root(square: Fraction) -> Fraction:
    """A short decimal that is at least the square root."""
    if not square:
        return square
    step = decimal_step(Fraction(math.isqrt(square.numerator * square.denominator), square.denominator), _ROOT_DIGITS)
    steps = math.isqrt(math.floor(square / step**2))
    return step * (steps if (steps * step) ** 2 >= square else steps + 1)


def _span(node: sympy.Expr, bounded: dict[sympy.Symbol, Variable]) -> Span:
    if node.is_Rational:
        return (Fraction(node.p, node.q),) * 2
    if node.is_number:
        try:
            return _exactly(constant_interval(node))
        except UnboundedError:
            return _EVERYTHING
    offset, rest = node.as_independent(*node.free_symbols, as_Add=True)
    slope, rest = rest.as_independent(*node.free_symbols, as_Add=False)
    if rest in bounded:  # with its ends as symbols, pi/4 - u is exactly zero where u is pi/4
        first, second = (_span(offset + slope * end, {}) for end in (bounded[rest].low, bounded[rest].high))
        return min(first[0], second[0]), max(first[1], second[1])
    if node.is_Symbol:
        return _EVERYTHING
    return _of_operation(node, [_span(part, bounded) for part in node.args])


def _of_operation(node: sympy.Expr, parts: list[Span]) -> Span:
    (low, high), lows, highs = parts[0], [low for low, _ in parts], [high for _, high in parts]
    size = max(low, -high, Fraction(0)), max(-low, high)
    match node:
        case sympy.Add():
            return _bounded((sum(lows), sum(highs)))
        case sympy.Mul():
            return reduce(_times, parts)
        case sympy.Abs():
            return size
        case sympy.Min():
            return min(lows), min(highs)
        case sympy.Max():
            return max(lows), max(highs)
        case sympy.sign():  # at zero it may be anything between
            return Fraction(1 if low > 0 else -1), Fraction(-1 if high < 0 else 1)
        case sympy.Pow() if node.exp.is_Integer and node.exp > 0:
            ends = [reduce(_times, [(end, end)] * int(node.exp)) for end in (size if node.exp.is_even else parts[0])]
            return ends[0][0], ends[1][1]
        case sympy.Pow() if is_root(node) and low >= 0:
            root: Span = (Fraction(0), short_root(high) if isinstance(high, Fraction) else high)
            return reduce(_times, [root] * node.exp.p)
    if not all(map(is_finite, parts)):
        return _EVERYTHING
    arguments = [Variable("", sympy.Symbol(f"a{i}"), *map(sympy.Rational, ends)) for i, ends in enumerate(parts)]
    call = node.func(*(part if part.is_number else x.symbol for part, x in zip(node.args, arguments, strict=True)))
    return _exactly(enclose(call, arguments))


def _exactly(interval: tuple[float, float]) -> Span:
    low, high = interval
    return (Fraction(low), Fraction(high)) if math.isfinite(low) and math.isfinite(high) else _EVERYTHING


def _times(a: Span, b: Span) -> Span:
    corners = [x * y if x and y else Fraction(0) for x in a for y in b]
    return _bounded((min(corners), max(corners)))


def _bounded(ends: Span) -> Span:
    def rounded(end: End, outward: float) -> End:
        if not -_LARGEST < end < _LARGEST:
            return outward if (end > 0) == (outward > 0) else Fraction(0)
        if isinstance(end, Fraction) and end.denominator.bit_length() > _MOST_BITS:
            return Fraction(math.nextafter(float(end), outward))
        return end

    return rounded(ends[0], -math.inf), rounded(ends[1], math.inf)
