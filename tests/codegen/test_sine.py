"""The sines that the C uses in place of libm's."""

import ctypes
import math
import os

import mpmath
import numpy as np
import pytest

from codegen.kernels.rounding import LIBM_ULPS
from codegen.runtime.compiler import compile_library
from tests.codegen import cases

# A stride of 1 visits every float, in a few minutes.
STRIDE = int(os.environ.get("LIFTGUARD_SINE_STRIDE", 1999))
SHIM = """#include "handmade.c"

static double roundings(float angle)
{
    const double s = sin(angle), c = cos(angle);
    const double odd = fabs(handmade_sincosf(angle, 0) - s) / (fabs(s) + 1e-37);
    const double error = fmax(odd, fabs(handmade_sincosf(angle, 1) / c - 1));

    return isfinite(angle) == isfinite(handmade_sincosf(angle, 0)) ? error * 0x1p24 : INFINITY;
}

__attribute__((visibility("default"))) double worst(int stride)
{
    double most = roundings(0x1.f37c8ap95f); /* of all floats, the nearest to a multiple of pi/2 */

    for (uint64_t bits = 0; bits <= UINT32_MAX; bits += stride) {
        const union { uint32_t bits; float value; } angle = {(uint32_t)bits};

        most = fmax(most, roundings(angle.value));
    }
    for (int quarter = 1; quarter < 100000; ++quarter) {
        most = fmax(most, roundings((float)(quarter * 1.5707963267948966)));
    }
    return most;
}
"""


DOUBLE_SHIM = """#include "handmade.c"

__attribute__((visibility("default"))) double sine(double angle, int quarters)
{
    return handmade_sincos(angle, quarters);
}
"""
both_ways = pytest.mark.parametrize(
    "fusion", [[], ["-U__FMA__", "-U__FP_FAST_FMAF", "-U__FP_FAST_FMA"]], ids=["native", "unfused"]
)


def compiled(precision, shim, fusion):
    files = {**cases.source("seam", precision).files, "shim.c": shim}
    files["handmade.c"] = files["handmade.c"].split("/* The scaled coordinates")[0]  # the rest is slow to compile
    return ctypes.CDLL(str(compile_library(files, "shim.c", ["-std=c99", *fusion])))


@both_ways
def test_the_sine_is_as_accurate_as_the_rounding_bounds_assume(fusion):
    worst = compiled("single", SHIM, fusion).worst
    worst.restype = ctypes.c_double
    assert 0.5 < worst(STRIDE) < 2 * LIBM_ULPS


@both_ways
def test_so_is_the_sine_of_a_double(fusion):
    sine = compiled("double", DOUBLE_SHIM, fusion).sine
    sine.argtypes, sine.restype = (ctypes.c_double, ctypes.c_int), ctypes.c_double
    rng, eighths = np.random.default_rng(0), np.arange(-1310, 1311) * np.pi / 4
    angles = [rng.uniform(-7, 7, 5000), rng.uniform(-1100, 1100, 2000), 10 ** rng.uniform(-300, 300, 500)]
    angles += [eighths + offset for offset in (0, 1e-12, 0.9 * 2**-20, -1.1 * 2**-20)] + [[-1024.0, 1024.0]]
    with mpmath.workprec(120):
        worst = max(
            abs(sine(angle, quarters) / exact(angle) - 1)
            for angle in filter(None, np.concatenate(angles).tolist())
            for quarters, exact in enumerate((mpmath.sin, mpmath.cos))
        )
    assert 0.5 < worst * 2**53 < 4
    assert (sine(0, 0), sine(0, 1)) == (0, 1)
    assert all(math.isnan(sine(angle, quarters)) for angle in (math.nan, math.inf, -math.inf) for quarters in (0, 1))
