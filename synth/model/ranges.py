"""The range of an expression over a box of variables, by branch and bound."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import sympy

from synth.model.intervals import Box, Extension, Interval, UnboundedError, constant_interval, extension
from synth.model.variable import Variable

_TOLERANCE = 1e-3  # of the spread of values seen
_SPLITS = 300  # to tighten a bound
_SPLITS_FOR_SIGN = 5000  # to settle its sign, or to make it finite
_HALVINGS = 60  # of one side
_LEAST_RELATIVE_WIDTH = Fraction(1, 10**9)  # keeps the decimals around a near-constant short
_BOUND_DIGITS = 12  # of a range: a shift too small to matter, in a number that is still short


@dataclass(frozen=True)
class Minimum:
    bound: float  # proved to be at most every value
    value: float  # proved to be at least the value at `point`
    point: tuple[float, ...]


def minimize(function: Extension, domain: Box) -> Minimum:
    """Bracket the least value. The search is deterministic, and its bound holds wherever it stops."""

    def on(box: Box) -> Interval:
        try:
            return function(box)
        except UnboundedError:
            return -math.inf, math.inf

    def entry(box: Box, depth: int) -> tuple[float, int, Box]:
        """The lowest bound comes first and, among equals, the smallest box."""
        return on(box)[0], -depth, box

    best, largest = math.inf, -math.inf
    best_point: tuple[float, ...] = ()
    queue = [entry(domain, 0)]
    for splits in range(_SPLITS_FOR_SIGN):
        bound, negated_depth, box = queue[0]
        depth = -negated_depth
        point = tuple((low + high) / 2 for low, high in box)
        value = on(tuple((x, x) for x in point))[1]
        if value < best or not best_point:
            best, best_point = value, point
        if math.isfinite(value):
            largest = max(largest, value)
        # A small positive minimum needs relative accuracy, as its reciprocal or logarithm may be taken.
        settled = math.isfinite(bound) and (best <= 0 or bound >= best / 2)
        tight = splits >= _SPLITS or best - bound <= _TOLERANCE * min(largest - best, abs(best))
        if (settled and tight) or depth >= _HALVINGS * len(box):
            break
        side = depth % len(box)
        heapq.heappop(queue)
        for half in ((box[side][0], point[side]), (point[side], box[side][1])):
            heapq.heappush(queue, entry((*box[:side], half, *box[side + 1 :]), depth + 1))
    return Minimum(queue[0][0], best, best_point)


def domain_of(variables: Sequence[Variable]) -> Box:
    return tuple((constant_interval(x.low)[0], constant_interval(x.high)[1]) for x in variables)


def used_by(expression: sympy.Basic, variables: Sequence[Variable]) -> list[Variable]:
    symbols = expression.free_symbols
    return [x for x in variables if x.symbol in symbols]


def enclose(expression: sympy.Expr, variables: Sequence[Variable]) -> Interval:
    """An interval that holds every value. Its ends are infinite if no bound was found."""
    return _enclose(expression, tuple(used_by(expression, variables)))


def _separable_part(expression: sympy.Expr) -> sympy.Expr | None:
    """A proper part with several variables, which occur nowhere but in copies of that part."""
    counts = Counter(sympy.postorder_traversal(expression))
    for part, copies in counts.items():
        if part != expression and len(part.free_symbols) > 1:
            inside = Counter(sympy.postorder_traversal(part))
            if all(counts[symbol] == copies * inside[symbol] for symbol in part.free_symbols):
                return part
    return None


@lru_cache(maxsize=256)
def _enclose(expression: sympy.Expr, used: tuple[Variable, ...]) -> Interval:
    if (part := _separable_part(expression)) is not None:
        # The part can stand as one variable, and each variable less makes the search far shorter.
        interval, first = enclose(part, used), used_by(part, used)[0]
        if all(map(math.isfinite, interval)):
            merged = Variable(first.name, sympy.Dummy(), *map(sympy.Rational, interval))
            return enclose(expression.xreplace({part: merged.symbol}), [merged if x is first else x for x in used])
    try:
        function, domain = extension(expression, [x.symbol for x in used]), domain_of(used)
    except UnboundedError:
        return -math.inf, math.inf

    def negated(box: Box) -> Interval:
        low, high = function(box)
        return -high, -low

    return minimize(function, domain).bound, -minimize(negated, domain).bound


def decimal_step(size: Fraction, digits: int) -> Fraction:
    """The place value of the last of `digits` significant digits of a positive number."""
    exponent = len(str(size.numerator)) - len(str(size.denominator))
    if size < Fraction(10) ** exponent:
        exponent -= 1
    return Fraction(10) ** (exponent + 1 - digits)


def round_outward(interval: Interval, digits: int) -> tuple[Fraction, Fraction]:
    """Short decimals around the interval, with `digits` significant digits of its width."""
    low, high = map(Fraction, interval)
    width = max(high - low, abs(high) * _LEAST_RELATIVE_WIDTH)
    step = decimal_step(width if width > 0 else Fraction(1), digits)
    lower, upper = math.floor(low / step) * step, math.ceil(high / step) * step
    if low == high:  # a range needs some width, as it will be scaled
        upper += step
    return lower, upper


def rational_bounds(variable: Variable, inward: bool = False) -> tuple[Fraction, Fraction]:
    """A variable's bounds. Irrational ones move outward, or inward, in the twelfth digit of the range."""
    low, high = constant_interval(variable.low), constant_interval(variable.high)
    step = decimal_step(Fraction(high[1]) - Fraction(low[0]), _BOUND_DIGITS)

    def rounded(bound: sympy.Expr, interval: Interval, upward: bool) -> Fraction:
        if bound.is_Rational:
            return Fraction(bound.p, bound.q)
        return step * (math.ceil(Fraction(interval[1]) / step) if upward else math.floor(Fraction(interval[0]) / step))

    return rounded(variable.low, low, upward=inward), rounded(variable.high, high, upward=not inward)
