"""The sine that single precision uses in place of libm's."""

import ctypes
import os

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


@pytest.mark.parametrize(
    "fusion", [[], ["-U__FMA__", "-U__FP_FAST_FMAF", "-U__FP_FAST_FMA"]], ids=["native", "unfused"]
)
def test_the_sine_is_as_accurate_as_the_rounding_bounds_assume(fusion):
    files = {**cases.source("seam", "single").files, "shim.c": SHIM}
    files["handmade.c"] = files["handmade.c"].split("/* The scaled coordinates")[0]  # the rest is slow to compile
    worst = ctypes.CDLL(str(compile_library(files, "shim.c", ["-std=c99", *fusion]))).worst
    worst.restype = ctypes.c_double
    assert 0.5 < worst(STRIDE) < 2 * LIBM_ULPS
