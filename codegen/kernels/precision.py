"""The two floating-point formats, and directed rounding into them."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from synth.errors import InputError

Number = Fraction | float | int


@dataclass(frozen=True)
class Precision:
    name: str
    c_type: str
    suffix: str  # of literals and of libm's functions
    dtype: type[np.float32] | type[np.float64]
    unit: float  # bounds the relative error of one operation, even if it is first rounded to a wider format
    tiny: float  # bounds what one operation loses by underflow, even if subnormals are flushed to zero
    huge: float  # far enough below overflow to add a few of them

    def nearest(self, value: Number) -> float:
        if not -self.huge <= value <= self.huge:
            raise InputError(f"a constant of the model is too large for {self.name} precision. Use smaller units.")
        return float(self.dtype(float(value))) if not -self.tiny < value < self.tiny else 0.0

    def up(self, value: Number) -> float:
        rounded = self.nearest(value)
        if rounded >= value:
            return rounded
        return float(np.nextafter(self.dtype(rounded), self.dtype(np.inf))) if rounded else self.tiny

    def down(self, value: Number) -> float:
        return 0.0 - self.up(-value)

    def literal(self, value: Number) -> str:
        """The shortest C literal for the number nearest to `value`."""
        # A NumPy number's own text follows the print options, which can drop digits.
        digits = np.format_float_scientific(self.dtype(self.nearest(value)), unique=True)
        return f"{float(digits)!r}{self.suffix}"


DOUBLE = Precision("double", "double", "", np.float64, 2.0**-53 * 1.001, 2.0**-1022, 1e300)
SINGLE = Precision("single", "float", "f", np.float32, 2.0**-24 * 1.001, 2.0**-126, 1e36)


def precision_named(name: str) -> Precision:
    for precision in (DOUBLE, SINGLE):
        if precision.name == name:
            return precision
    raise InputError(f"unknown precision {name!r}. Choose double or single.")
