"""The ranges in which the self-test expects its results."""

import math
from fractions import Fraction
from typing import NamedTuple

from codegen.kernels.graph import Node
from codegen.kernels.precision import Number, Precision


class Range(NamedTuple):
    low: float
    high: float


ANYTHING = Range(-math.inf, math.inf)


def coarse(tolerance: float) -> float:
    """The next power of two, so that the last bits of an estimate never reach the export."""
    return math.ldexp(1.0, math.frexp(tolerance)[1]) if 0 < tolerance < 1e300 else tolerance


def rounding_error(node: Node) -> float:
    """A bound counts as exact once its allowance is added, so look behind it for the error that it allows for."""
    return node.error or max(map(rounding_error, node.operands), default=0.0)


def between(low: Number, high: Number, precision: Precision) -> Range:
    """Rounded outwards. An end too large for the precision is left open."""
    return Range(
        precision.down(low) if -precision.huge < low < precision.huge else -math.inf,
        precision.up(high) if -precision.huge < high < precision.huge else math.inf,
    )


def around(value: Number, tolerance: float, precision: Precision) -> Range:
    if not tolerance < precision.huge:
        return ANYTHING
    radius = Fraction(coarse(max(tolerance, precision.tiny)))
    return between(Fraction(value) - radius, Fraction(value) + radius, precision)
