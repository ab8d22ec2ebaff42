import math
from fractions import Fraction

import mpmath
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from synth.model.intervals import UnboundedError, extension
from synth.model.ranges import enclose, round_outward
from tests.model.building import model_with

MODEL = model_with()
SYMBOLS = [x.symbol for x in MODEL.states]
TEXTS = ["x*y - x/3", "x^2 + y^3", "x^-2", "sin(x)", "cos(x*y)", "tan(x)", "exp(x)*log(y)", "x^0.3", "x^y"]
TEXTS += ["tanh(x) + atan(y)", "asin(x/9)", "pi*x + exp(1)"]
ends = st.floats(-9, 9)


@pytest.mark.parametrize("text", TEXTS)
@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(ends, min_size=3, max_size=3).map(sorted), st.lists(ends, min_size=3, max_size=3).map(sorted))
def test_intervals_hold_the_values_that_mpmath_finds(text, xs, ys):
    expression = MODEL.parse(text, "here")
    try:
        low, high = extension(expression, SYMBOLS)(((xs[0], xs[2]), (ys[0], ys[2])))
    except UnboundedError:
        return
    reference = sympy.lambdify(SYMBOLS, expression, "mpmath")
    with mpmath.workdps(60):
        assert all(low <= reference(mpmath.mpf(x), mpmath.mpf(y)) <= high for x in xs for y in ys)


@pytest.mark.parametrize(
    ("text", "low", "high"),
    [
        ("1/((x - y)^2 + 0.001)", 1 / 9.001, 1000),
        ("asinh(3*cos(4*x + y))", -math.asinh(3), math.asinh(3)),
        ("x^2 - 2*x", -1, 0),
        ("sin(x + y)", math.sin(-0.5), 1),
        ("x*exp(-x)", 2 / math.e**2, 1 / math.e),
    ],
)
def test_ranges_are_tight(text, low, high):
    found = enclose(MODEL.parse(text, "here"), MODEL.states)
    slack = 0.02 * (high - low)
    assert low - slack < found[0] <= low
    assert high <= found[1] < high + slack


def test_a_pole_gives_no_bound():
    assert enclose(MODEL.parse("1/(x - 1.1)", "here"), MODEL.states) == (-math.inf, math.inf)


def test_rounding_is_outward_and_short():
    assert round_outward((-0.12345, 1.0001), 3) == (Fraction("-0.13"), Fraction("1.01"))
    assert round_outward((1.0, 1.0), 3)[1] > 1
