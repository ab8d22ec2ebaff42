"""A named quantity with a range."""

from dataclasses import dataclass

import sympy

FREE_WINDOW = 100


@dataclass(frozen=True)
class Variable:
    """A state, input or disturbance. The bounds are exact; an angle has -pi and pi.

    A free state has no bounds. Its `low` and `high` only say where samples are drawn, and no proof may use them.
    """

    name: str
    symbol: sympy.Symbol
    low: sympy.Expr
    high: sympy.Expr
    is_angle: bool = False
    is_free: bool = False

    @property
    def is_bounded(self) -> bool:
        return not (self.is_angle or self.is_free)

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.low), float(self.high)
