"""Expressions from NumPy, MATLAB and papers: the meaning written out by hand in SymPy, or a refusal."""

import contextlib
import operator

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Rational, cos, exp, log, pi, sin, sqrt

from synth.errors import InputError
from synth.model.functions import CONTROLLER, SMOOTH
from synth.model.parser import parse_expression, parse_inequalities
from synth.model.spellings import MODULES, SHORTHANDS

p, v, own = sympy.symbols("p v own")
NAMES = {"p": p, "v": v}
POINTS = [{p: Rational(3, 10), v: Rational(-7, 10)}, {p: Rational(4, 5), v: Rational(1, 5)}]
MICRO, MU = "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"


def parse(text, functions=SMOOTH, **declared):
    return parse_expression(text, NAMES | declared, "here", functions)


def assert_same(found, expected):
    for point in POINTS:
        assert float(found.xreplace(point)) == pytest.approx(float(sympy.S(expected).xreplace(point)), rel=1e-12)


MEANINGS = {
    **{f"{module}.sin(p) + {module}.pi": sin(p) + pi for module in MODULES},
    **{f"{name}d(p)": getattr(sympy, name)(p * pi / 180) for name in ("sin", "cos", "tan", "sec", "csc", "cot")},
    **{f"{name}d(p)": getattr(sympy, name)(p) * 180 / pi for name in ("asin", "acos", "atan")},
    **{f"np.arc{name}(p)": getattr(sympy, f"a{name}")(p) for name in ("sin", "cos", "tan", "sinh", "tanh")},
    **{f"{name}(p)": getattr(sympy, name)(p) for name in ("sech", "csch", "coth")},
    "arcosh(p + 1) + cosec(p) + tg(v) + arctg(v)": sympy.acosh(p + 1) + 1 / sin(p) + sympy.tan(v) + sympy.atan(v),
    "Sin(p) + SQRT(p) + ArcTan(v)": sin(p) + sqrt(p) + sympy.atan(v),
    "deg2rad(30) + math.radians(p)": (30 + p) * pi / 180,
    "np.rad2deg(p) + degrees(v)": (p + v) * 180 / pi,
    "np.square(v + 1) + ca.sq(p) + np.power(p, 3)": (v + 1) ** 2 + p**2 + p**3,
    "np.exp2(p) + expm1(v) + log1p(p) + np.log(p)": 2**p + exp(v) - 1 + log(1 + p) + log(p),
    "PI + Pi + M_PI + np.e + sp.E": 3 * pi + 2 * sympy.E,
    "e^p": exp(p),
    "-e**-p*v": -exp(-p) * v,
    "e.^(2*p)": exp(2 * p),
    "p.*v.^2./(1 + p) - 1./p + 2.^v;": p * v**2 / (1 + p) - 1 / p + 2**v,
    "-p.^2": -(p**2),
    "sin^2(p) + cos²(v)": sin(p) ** 2 + cos(v) ** 2,
    "p(t)*v(t)": p * v,
    "norm([p, v - 1])": sqrt(p**2 + (v - 1) ** 2),
    "np.linalg.norm([p, -v], 2)": sqrt(p**2 + v**2),
    "norm([p; v])^2": p**2 + v**2,
    "abs(v)^2 + |v|^4": v**2 + v**4,
    "p²³ + v³²": p**23 + v**32,
    "p⁴ + v⁻¹ + 10⁻³ + p¹²": p**4 + 1 / v + Rational(1, 1000) + p**12,
    "\N{MINUS SIGN}p \N{MULTIPLICATION SIGN} v ÷ 2 \N{ASTERISK OPERATOR} √(p)": -p * v / 2 * sqrt(p),
    "\N{MATHEMATICAL ITALIC SMALL P}": p,
    "30 deg": pi / 6,
    "-30°": -pi / 6,
    "sin(p + 45deg) + (30 degrees)/2": sin(p + pi / 4) + pi / 12,
    "0.5 rad": Rational(1, 2),
    "90 deg/s": pi / 2,
    "90 °/s²": pi / 2,
    "2 rad / s": 2,
    "60 rpm": 2 * pi,
    "20 ms": Rational(1, 50),
    "2 s": 2,
    f"250 {MICRO}s": Rational(1, 4000),
    "-9.81 m/s^2": Rational(-981, 100),
}


@pytest.mark.parametrize("text", MEANINGS)
def test_a_form_with_one_meaning_is_read(text):
    assert_same(parse(text), MEANINGS[text])


def test_every_shorthand_has_a_case():
    assert all(any(f"{name}(" in text for text in MEANINGS) for name in SHORTHANDS)


def test_a_controller_takes_the_other_spellings_too():
    found = parse("sgn(v) + np.maximum(p, v) + ca.fmin(p, v) + np.arctan2(v, p) + np.fabs(v)", CONTROLLER)
    assert_same(found, sympy.sign(v) + p + v + sympy.atan2(v, p) + abs(v))
    for text in ("np.max(p, 0)", "ATAN2(p, v)"):
        with pytest.raises(InputError, match="unknown"):
            parse(text, CONTROLLER)


REFUSALS = {
    "sgn(v)": r"sign\(...\) is not smooth.*read in \[dynamics\]",
    "abs(v)^3": "not smooth",
    "norm(v)": "not smooth",
    "np.maximum(p, 0)": "not smooth",
    "arctan2(v, p)": r"equals 2\*atan\(b/\(hypot\(a, b\) \+ a\)\)",
    "sat(v)": "not smooth",
    "square(v)": r"write \(a\)\^2",
    "sqr(v)": r"write \(a\)\^2",
    "LOG(p)": "base is in doubt",
    "math.log(p, 2)": r"log\(a\)/log\(b\)",
    "np.sinc(p)": r"sin\(pi\*a\)",
    "acot(p)": "branch",
    "sine(p)": "The functions are",
    "sin^-1(p)": "asin",
    "sin⁻¹(p)": "asin",
    "sin^2(p)^3": "two exponents",
    "log^2(p)": "is a function",
    "e": r"exp\(1\)",
    "e^2": r"exp\(1\)",
    "p.^2.^3": "Add the brackets",
    "p^v.^3": "Add the brackets",
    "p⁻¹^2": "raised exponent",
    "p²⁺¹": "raised exponent",
    "x[1]": "Counting starts at 0",
    "x(1)": "Counting starts at 0",
    "p(1)": "may be a product.*or a component",
    "p[-1]": "not read",
    "p(t - 1)": "Delays cannot",
    "p_dot": "right side of that state's equation",
    "p'": "right side of that state's equation",
    "P": "Declare it",
    "np.p": "plain name",
    "self.v": "plain name",
    "t": r"make it a state, with t = \[0, T\]",
    "norm(p, v)": "components",
    "norm(p, 2)": "components",
    "norm([p, v], 1)": "Euclidean",
    "norm([p v])": "with commas",
    "norm([p -1, v])": "may start a new component",
    "norm([p, v; v, p])": "unclear",
    "30*deg": "as in 30 deg",
    "p°": "deg2rad",
    "1/2 deg": "how far the unit",
    "2^3 deg": "how far the unit",
    "30 deg^2": "how far the unit",
    "30 deg/min": "how far the unit",
    "30 deg/p": "how far the unit",
    "20 °C": "how far the unit",
    "50 Hz": r"Write 50 for cycles a second, or 2\*pi\*50",
    "2 kHz": "Write 2000 for",
    "p*2 s": "stands alone",
    "2 m s": "stands alone",
    "5 min": "Convert the number",
    "36 km/h": "Convert the number",
    "1d-3": "Convert the number",
    "1 000": "without spaces",
    "1/2p": "in brackets if it is a divisor",
}


@pytest.mark.parametrize("text", REFUSALS)
def test_a_doubtful_form_is_refused_without_a_guess(text):
    with pytest.raises(InputError, match=REFUSALS[text]) as caught:
        parse(text)
    assert "Did you mean" not in str(caught.value)


def test_the_remedy_for_atan2_holds_in_every_quadrant():
    remedy = parse("2*atan(v/(hypot(p, v) + p))")
    for a, b in [(1, 2), (-1, 2), (-1, -2), (1, -2), (0, 1), (1, 0)]:
        assert float(remedy.subs({p: a, v: b})) == pytest.approx(np.arctan2(b, a))


@pytest.mark.parametrize(
    ("name", "text", "expected"), [("e", "e^p", own**p), ("PI", "PI", own), ("np", "np.*p", own * p)]
)
def test_a_declared_name_is_the_users(name, text, expected):
    assert parse(text, **{name: own}) == expected


@pytest.mark.parametrize("value", [own, None], ids=["usable", "barred"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        *[("deg", "30 deg"), ("s", "30 deg/s"), ("ms", "20 ms"), ("m", "2 m"), ("pi", "PI"), ("E", "e^p")],
        *[("power", "power(p, 2)"), ("sind", "sind(p)"), ("norm", "norm([p, v])"), ("sp", "sp.sin(p)")],
        *[("np", "np.pi"), ("t", "p(t)"), ("abs", "abs(p)^2"), ("sin", "sin^2(p)")],
    ],
)
def test_a_declared_name_turns_a_spelling_off(name, text, value):
    with pytest.raises(InputError):
        parse(text, **{name: value})


def test_letters_that_look_alike():
    assert parse(MU, **{MICRO: own}) == parse(MICRO, **{MU: own}) == parse("x₁", x1=own) == own
    assert parse(f"{MU} - {MICRO}", **{MU: p, MICRO: v}) == p - v
    for text, name in [("ϕ", "φ"), ("xᵀ", "xT"), ("\N{MATHEMATICAL BOLD SMALL X}", "x")]:
        with pytest.raises(InputError, match="unknown"):
            parse(text, **{name: own})


HALF = Rational(1, 2)
MARGINS = {
    "abs(p) >= 0.5": [p**2 - HALF**2],
    "2*|p - 1| - 1 > 0": [(p - 1) ** 2 - HALF**2],
    "||p|| ⩾ 0.5": [p**2 - HALF**2],
    "np.abs(p) <= v": [v + p, v - p],
    "0.5 <= abs(p) <= 1": [p**2 - HALF**2, 1 + p, 1 - p],
    "abs(p) + abs(v) <= 1": [1 + p + v, 1 + p - v, 1 - p + v, 1 - p - v],
    "max(p, v) <= 1": [1 - p, 1 - v],
    "min(p, v) >= 0": [p, v],
    "norm([p, v]) - 0.5 >= 0": [p**2 + v**2 - HALF**2],
    "norm([p, v]) <= 2": [4 - p**2 - v**2],
    "norm([p, 1]) >= v": [sqrt(p**2 + 1) - v],
    "hypot(p, v) >= 2": [sqrt(p**2 + v**2) - 2],
    "p <= -0.5 or p >= 0.5": [p**2 - HALF**2],
    "(p + v < 0) | (2*p + 2*v > 1)": [(p + v) * (2 * p + 2 * v - 1)],
    "p <= 0 || 1 <= p": [p * (p - 1)],
    "p >= 0 and v <= 1": [p, 1 - v],
    "(p >= 0) & ((v) <= 1)": [p, 1 - v],
    "p >= -30 deg && v <= 2 m/s": [p + pi / 6, 2 - v],
}


@pytest.mark.parametrize("text", MARGINS)
def test_a_condition_with_a_plain_equivalent_is_read(text):
    found = parse_inequalities(text, NAMES, "here")
    assert [margin.expand() for margin in found] == [margin.expand() for margin in MARGINS[text]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("not p <= 0", "in brackets"),
        ("(" * 40 + "p <= 0" + ")" * 40, "limit of 30"),
        ("p => 1", "<= or >="),
        ("p != 1", "out of place"),
        ("sign(p) >= 0", "not smooth"),
        (" + ".join(["abs(p)"] * 6) + " <= 1", "limit of 32"),
    ],
)
def test_other_conditions_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_inequalities(text, NAMES, "here")


# Text beside a function of arrays that computes the same.
P, V = np.random.default_rng(0).uniform(-3, 3, (2, 400))
numbers = st.integers(-3, 3).map(lambda n: (f"({n})", np.full_like(P, n)))
variables = st.sampled_from([("p", P), ("v", V), ("(p - 2*v)", P - 2 * V)])
BINARY = {
    "({} + {})": operator.add,
    "({} - {})": operator.sub,
    "({}.*{})": operator.mul,
    "np.maximum({}, {})": np.maximum,
    "min({}, {})": np.minimum,
    "norm([{}, {}])": np.hypot,
}
terms = st.recursive(
    variables | numbers,
    lambda inner: (
        inner.map(lambda a: (f"abs({a[0]})", abs(a[1])))
        | st.builds(
            lambda f, a, b: (f.format(a[0], b[0]), BINARY[f](a[1], b[1])), st.sampled_from([*BINARY]), inner, inner
        )
    ),
    max_leaves=4,
)


def comparisons(sides):
    return st.builds(lambda a, b: (f"{a[0]} >= {b[0]}", a[1] - b[1]), sides, numbers) | st.builds(
        lambda a, b: (f"{a[0]} <= {b[0]}", b[1] - a[1]), sides, numbers | variables
    )


alternatives = st.builds(
    lambda a, b: (f"{a[0]} or {b[0]}", np.maximum(a[1], b[1])), comparisons(variables), comparisons(variables)
)


@settings(max_examples=300)
@given(comparisons(terms) | alternatives)
def test_a_condition_that_is_read_holds_where_numpy_says(case):
    text, room = case
    with contextlib.suppress(InputError):
        holds = np.ones(len(P), dtype=bool)
        for margin in parse_inequalities(text, NAMES, "here"):
            holds &= sympy.lambdify([p, v], margin)(P, V) >= 0
        assert (holds == (room >= 0))[abs(room) > 1e-9].all()


PIECES = [
    *"pvetx012+-*/^()[],;|&<=°²⁻¹' ",
    ".^",
    "deg",
    "Hz",
    "ms",
    " or ",
    "np.",
    "abs(",
    "norm(",
    "sind(",
    "sin",
    "max(",
]


@settings(max_examples=500)
@given(st.lists(st.sampled_from(PIECES), max_size=10).map("".join))
def test_any_mixture_gives_margins_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert all(margin.free_symbols <= {p, v} for margin in parse_inequalities(f"{text} <= 1", NAMES, "here"))
