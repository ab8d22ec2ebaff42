"""A named quantity with a range."""

from dataclasses import dataclass

import sympy


@dataclass(frozen=True)
class Variable:
    """A state, input or disturbance. The bounds are exact; an angle has -pi and pi."""

    name: str
    symbol: sympy.Symbol
    low: sympy.Expr
    high: sympy.Expr
    is_angle: bool = False

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.low), float(self.high)
