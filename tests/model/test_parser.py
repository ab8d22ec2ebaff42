import contextlib
import math

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from synth.errors import InputError
from synth.model.functions import CONTROLLER, SMOOTH
from synth.model.intervals import is_supported
from synth.model.parser import parse_expression, parse_inequalities

x, y = sympy.symbols("x y")
NAMES = {"x": x, "y": y}


def parse(text, functions=SMOOTH):
    return parse_expression(text, NAMES, "here", functions)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1/2*x", x / 2),
        ("x^(3/2)", x ** sympy.Rational(3, 2)),
        ("x^-2", 1 / x**2),
        ("-x^2", -(x**2)),
        ("2^3**2", 512),
        ("x/y/2 - -y", x / y / 2 + y),
        ("7.2e10", 72 * 10**9),
        ("1e-25 + 10^-70", sympy.Rational(10**45 + 1, 10**70)),
        (0.1, sympy.Rational(1, 10)),
        (" .5*pi\n/2. ", sympy.pi / 4),
        ("\N{MINUS SIGN}x² · π", -(x**2) * sympy.pi),
    ],
)
def test_precedence_and_exact_numbers(text, expected):
    assert parse(text) == expected


@pytest.mark.parametrize("name", SMOOTH)
def test_functions_agree_with_the_math_library(name):
    others = {"sec": lambda a: 1 / math.cos(a), "csc": lambda a: 1 / math.sin(a), "cot": lambda a: 1 / math.tan(a)}
    reference = (others | {"ln": math.log}).get(name) or getattr(math, name)
    point = [1.7 if name == "acosh" else 0.7, 0.3][: SMOOTH[name].arities[0]]
    value = parse(f"{name}({', '.join('xy'[: len(point)])})")
    assert all(map(is_supported, sympy.preorder_traversal(value)))
    assert float(value.subs(zip((x, y), point, strict=False))) == pytest.approx(reference(*point), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("clip(x, -1, 1) + abs(y)*sign(y)", -1),
        ("min(x, y, 0) + max(x, y)", 2),
        ("wrap(x)", 4 - 2 * math.pi),
        ("atan2(y, x)", math.atan2(-2, 4)),
        ("where(y < 0 <= x, 1, 2) + where(x <= y, 10, 20)", 21),
    ],
)
def test_controller_functions(text, expected):
    assert float(parse(text, CONTROLLER).subs({x: 4, y: -2})) == pytest.approx(expected)
    with pytest.raises(InputError, match="not smooth"):
        parse(text)


def test_inequalities():
    assert parse_inequalities("x >= 1", NAMES, "here") == [x - 1]
    assert parse_inequalities("-1 < x ≤ y", NAMES, "here") == [x + 1, y - x]
    for text in ["x", "x = 1", "x => 1", "1 < x > y"]:
        with pytest.raises(InputError):
            parse_inequalities(text, NAMES, "here")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", r"write '2\*x'"),
        ("x(y + 1)", r"write x\*\("),
        ("X", "'X' is unknown.*usable here: x, y"),
        ("sin x", "is a function"),
        ("sin(x, y)", "takes 1 argument"),
        ("(x + 1", "ends too early"),
        ("", "ends too early"),
        ("0,5*x", "decimals with a point"),
        ("x/(y - y)", "division by zero"),
        ("sqrt(-1)", "not a real number"),
        ("log(0)", "not a real number"),
        ("tan(pi/2)*x", "not a real number"),
        ("__import__('os').system('true')", "function '__import__' is unknown"),
        ("x.__class__", "out of place"),
        ("[x for x in y]", "out of place"),
        (True, "expected a number"),
        (math.nan, "finite"),
        ("x^99999", "limit of 64"),
        ("9^9^9", "limit of 64"),
        ("10^10^10", "limit"),
        ("((x^60)^60)^60", "limit of 64"),
        ("((1.0000001^60)^60)^60", "limit of 1000 digits"),
        ("exp(1e30*log(9))", "limit of 64"),
        ("exp(exp(exp(exp(9))))", "at most 1e"),
        ("1e999999999", "limit"),
        pytest.param("(" * 10_000 + "x" + ")" * 10_000, "limit of 10000 characters", id="10,000 brackets"),
        pytest.param("(" * 4000 + "x" + ")" * 4000, "limit of 30", id="4,000 brackets"),
        pytest.param("x^" * 4000 + "x", "limit of 30", id="a tower"),
        pytest.param("asinh(" * 25 + "x" + ")" * 25, "limit of 10000 operations", id="doubling"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=f"^here: .*{message}") as caught:
        parse(text)
    assert len(str(caught.value)) < 400


def test_long_decimal_exponents_stay_accurate():
    for text in ["(12*x)^0.123456789", "exp(0.123456789*log(12*x))", "12^0.123456789*x^0.123456789"]:
        assert float(parse(text).xreplace({x: 2.0})) == pytest.approx(24**0.123456789, rel=1e-14)


TOKENS = [*"xy019+-*/^(),<=. ", "**", "1e-9", "0.37", "pi", "<=", *(f"{name}(" for name in CONTROLLER)]
formulas = st.recursive(
    st.sampled_from(["x", "y", "0", "1", "-1", "12", "0.123456789", "pi", "1e99"]),
    lambda inner: (
        st.builds("{}({})".format, st.sampled_from(list(CONTROLLER)), inner)
        | st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(["pow", "hypot", "atan2", "min"]), inner, inner)
        | st.builds("where({} < {}, {}, 1)".format, inner, inner, inner)
    ),
    max_leaves=6,
)


@settings(max_examples=500, derandomize=True, deadline=None)
@given(st.text(max_size=20) | st.lists(st.sampled_from(TOKENS), max_size=12).map("".join) | formulas)
def test_any_text_gives_a_real_expression_or_an_input_error(text):
    with contextlib.suppress(InputError):
        value = parse(text, CONTROLLER)
        assert value.free_symbols <= {x, y}
        assert not value.has(sympy.I, sympy.nan, sympy.zoo, sympy.oo)


arithmetic = st.recursive(
    st.sampled_from(["x", "y", "2.0", "0.5", "x**2", "y**-1"]),
    lambda inner: st.builds("{} {} {}".format, inner, st.sampled_from("+-*/"), inner) | inner.map("-({})".format),
    max_leaves=8,
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(arithmetic)
def test_arithmetic_agrees_with_python(text):
    with contextlib.suppress(ZeroDivisionError):
        expected = eval(text, {"x": 1.37, "y": -0.61})
        if abs(expected) < 1e9:
            assert float(parse(text).subs({x: 1.37, y: -0.61})) == pytest.approx(expected, abs=1e-9)
