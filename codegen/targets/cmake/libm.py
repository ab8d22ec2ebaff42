"""Arguments at which a poor libm shows itself."""

import math
import random
from fractions import Fraction

import numpy as np
from flint import arb

from codegen.kernels.precision import Precision
from codegen.kernels.rounding import LIBM_ULPS
from codegen.targets.cmake.exact import middle
from codegen.targets.cmake.ranges import Range
from synth.model.ball_arithmetic import high_precision

_SPREAD = 16
_SMALL = [1e-30, -1e-9, 1e-4, -0.01]
# Near a multiple of pi/2, or far out, a short-cut argument reduction loses every digit.
_TRIGONOMETRIC = _SMALL + [turns * math.pi / 2 for turns in (1, 2, -3, 4, 64, 1001)] + [355.0, -1e4, 1e6, 1e10, 1e30]
# The interval that ordinary arguments are spread over, and the hard arguments.
_ARGUMENTS: dict[str, tuple[float, float, list[float]]] = {
    "sqrt": (0, 4, [1e-30, 2.0, 1e30]),
    "sin": (-7, 7, _TRIGONOMETRIC),
    "cos": (-7, 7, _TRIGONOMETRIC),
    "tan": (-7, 7, _TRIGONOMETRIC),
    "asin": (-1, 1, [*_SMALL, 0.5, 0.9999, -0.999999]),
    "atan": (-4, 4, [*_SMALL, 1.0, -100.0, 1e30]),
    "atan2": (-4, 4, [*_SMALL, 1.0]),  # of the sine and cosine of these
    "exp": (-8, 8, [*_SMALL, -80.0, 30.0, 80.0]),
    "log": (0, 8, [1e-30, 0.999999, 1.000001, 1.01, 1e30]),
    "tanh": (-4, 4, [*_SMALL, 0.55, -9.0, 100.0]),
}

Sample = tuple[list[float], Range]


def _allowed(function: str, exact: Fraction, precision: Precision) -> Range:
    if function == "sqrt":  # IEEE 754 asks for the nearest
        return Range(precision.nearest(exact), precision.nearest(exact))
    ulp = Fraction(float(np.spacing(precision.dtype(precision.down(abs(exact))))))
    return Range(precision.up(exact - LIBM_ULPS * ulp), precision.down(exact + LIBM_ULPS * ulp))


def samples_of(function: str, precision: Precision) -> list[Sample]:
    low, high, hard = _ARGUMENTS[function]
    draws = random.Random(0)
    spread = [low + (high - low) * (index + draws.random()) / _SPREAD for index in range(_SPREAD)]
    samples = []
    with high_precision():
        for value in map(precision.nearest, spread + hard):
            arguments = [value]
            if function == "atan2":
                arguments = [precision.nearest(middle(part)) for part in arb(value).sin_cos()]
            exact = middle(getattr(arb, function)(*map(arb, arguments)))
            samples.append((arguments, _allowed(function, exact, precision)))
    return samples
