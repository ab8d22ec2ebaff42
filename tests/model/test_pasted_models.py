"""Whole models in other notations: keys, titles, indices and units."""

import json
from fractions import Fraction

import pytest
import sympy

from synth.errors import InputError
from synth.model import Model, load_model
from synth.model.keys import suggestion
from tests.model.building import model_with, tables_with

x, y, u, w = sympy.symbols("x y u w")
CART = """description = "from \N{MINUS SIGN}1 to .5"
[states]
p = [-1, 1]
v = [-0.5, 0.5]
[inputs]
u = [-1, 1]
[dynamics]
p = "v"
v = "u"
[safety]
keep = ["p <= 0.5"]
[filter]
sample_time = 0.02
"""


def load(tmp_path, text):
    (tmp_path / "cart.toml").write_text(text, encoding="utf-8")
    return load_model(tmp_path / "cart.toml")


def cart(dynamics, states=("p", "v"), **changes):
    return model_with(
        keep=f"{states[0]} <= 0.5", states={name: [-1, 1] for name in states}, dynamics=dynamics, **changes
    )


def reopened(model):
    return Model.from_tables(json.loads(json.dumps(model.tables)))


KEYS = ["p_dot", "pdot", "dp", "dp/dt", "dp_dt", "p'", "ṗ", "d(p)/dt", '"d/dt p"', '"p\N{COMBINING DOT ABOVE}"']


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *[('p = "v"', f'{key} = "v"') for key in KEYS],
        *[("[inputs]", title) for title in ("[controls]", "[Inputs]", "[input]")],
        ("[states]", "[state]"),
        ("[dynamics]", "[equations]"),
        ("[safety]", "[safe_set]"),
        *[("sample_time", key) for key in ("dt", "Ts", "sampling_time")],
        ("[-1, 1]", "[\N{MINUS SIGN}1, 1]"),
        ("[-0.5, 0.5]", "[\N{EN DASH}.5, .5]"),
        ('"u"', "“u”"),
        pytest.param(CART, f"```toml\n{CART}```\n", id="Markdown fence"),
    ],
)
def test_another_notation_gives_the_same_tables(tmp_path, old, new):
    assert json.dumps(load(tmp_path, CART.replace(old, new)).tables) == json.dumps(load(tmp_path, CART).tables)


@pytest.mark.parametrize(
    "table", [{"sample_time": text} for text in ("20 ms", "0.02 s", "50 Hz", "0.05kHz")] + [{"sample_rate": "50 Hz"}]
)
def test_the_sample_time_takes_a_unit(table):
    assert reopened(model_with(filter=table)).sample_time == Fraction(1, 50)


def test_a_state_called_p_dot_owns_that_key():
    assert cart({"p": "p_dot", "p_dot": "u"}, ("p", "p_dot")).dynamics == (sympy.Symbol("p_dot"), u)
    for keys in (("p_dot", "p_ddot"), ("p_dot", "p_dot_dot")):
        with pytest.raises(InputError, match=r"unknown key|both stand for"):
            cart(dict(zip(keys, ("p_dot", "u"), strict=True)), ("p", "p_dot"))


@pytest.mark.parametrize(
    ("states", "rates"),
    [
        (("p", "v"), ("x[1]", "u[0] - x[0]")),
        (("p", "v"), ("x(2)", "u(1) - x(1)")),
        (("x1", "x2"), ("x[1]", "u - x[0]")),
        (("x1", "x2"), ("x( 2 )", "u - x(1)")),
    ],
)
def test_indices_are_read_where_the_model_shows_how_it_counts(states, rates):
    first, second = sympy.symbols(states)
    assert reopened(cart(dict(zip(states, rates, strict=True)), states)).dynamics == (second, u - first)


@pytest.mark.parametrize(
    ("states", "dynamics"),
    [
        (("p", "v"), {"p": "x[1]", "v": "u"}),
        (("p", "v"), {"p": "x(1)", "v": "u"}),
        (("p", "v"), {"p": "x[2]", "v": "u - x[1]"}),
        (("p", "v"), {"p": "x(1)", "v": "u - x(0)"}),
        (("p", "v"), {"p": "x(2)", "v": "u - x[0]"}),
        (("p", "v"), {"p": "x[2]", "v": "u - x[0]"}),
        (("p", "v"), {"v": "u - x[0]", "p": "x[1]"}),
        (("x2", "x1"), {"x2": "x(2)", "x1": "u"}),
        (("x", "y"), {"x": "x(2)", "y": "u"}),
    ],
)
def test_other_indices_are_refused(states, dynamics):
    with pytest.raises(InputError, match="Counting starts"):
        cart(dynamics, states)


def tilting(rate="u", keep="y <= 20 deg", y=("-30°", "30°"), **changes):
    return model_with(rate, keep, states={"x": [0.5, 2], "y": list(y)}, **changes)


def test_degrees_become_radians():
    model = tilting("sin(y - lean)", "abs(y) <= lean", parameters={"lean": "10 deg"})
    assert (model.states[1].high, model.dynamics[1]) == (sympy.pi / 6, sympy.sin(y - sympy.pi / 18))
    assert reopened(model).keep == (sympy.pi / 18 + y, sympy.pi / 18 - y)
    assert model.keep_text == ("y + pi/18 >= 0", "-y + pi/18 >= 0")
    for keep in ("y <= 0.3 rad", "y <= pi/9", "rad2deg(y) <= 20", "y*180/pi <= 20", "y >= 0", "x*y <= 0.2"):
        assert tilting(keep=keep)
    assert tilting(y=(-1, 1)) and tilting("sind(y)", "y <= 20", y=(-30, 30))


@pytest.mark.parametrize(
    "changes",
    [
        *[{"rate": rate} for rate in ("sind(y)", "sin(deg2rad(2*y))", "sin(y*pi/180)", "cosd(30°)", "sin(y - 5)")],
        *[{"keep": keep} for keep in ("y <= 20", "abs(y) <= 20", "20 - y >= 0", "rad2deg(y) <= 20 deg")],
        {"keep": "y <= top", "parameters": {"top": 20}},
        {"keep": "y <= 20", "y": ("-2*top", "2*top"), "parameters": {"top": "15 deg"}},
        {"rate": "sind(tilt)", "definitions": {"tilt": "-y"}},
        {"y": (-30, "30 deg")},
        {"y": (-30, 30)},
        {"inputs": {"u": [-100, 100]}},
        {"y": (0, 4000), "keep": "y <= 3000 rpm"},
    ],
    ids=str,
)
def test_a_mixture_of_degrees_and_bare_numbers_is_refused(changes):
    with pytest.raises(InputError, match=r"converted again|without a unit"):
        tilting(**changes)


def test_abs_in_an_input_limit_is_two_faces():
    assert model_with(constraints={"inputs": ["abs(u) <= 0.5"]}).input_rows == (((-1,), 0.5), ((1,), 0.5))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"filter": {"sample_rate": 50}}, 'sample_time = "50 Hz"'),
        ({"filter": {"sample_time_ms": 20}}, 'sample_time = "20 ms"'),
        ({"filter": {"sample_time": "20 m"}}, "not a unit of time"),
        ({"filter": {"sample_time": 0.02, "dt": 0.01}}, "both stand for sample_time"),
        ({"filter": {"sample_time": 0.02, "gamma": "5 Hz"}}, "cycles or radians"),
        ({"controls": {"w": [0, 1]}}, "both stand for inputs"),
        ({"control": {"u": [0, 1]}}, r"under \[inputs\].*under \[controller\]"),
        ({"safety": {"avoid": ["x >= 1"]}}, "not what to avoid"),
        ({"constraints": {"inequalities": ["x <= 1"]}}, r"under \[safety\]"),
        ({"dynamics": {"x": "y", "y_next": "u"}}, "first time derivative"),
        ({"dynamics": {"x": "y", "y_ddot": "u"}}, "first time derivative"),
        ({"dynamics": {"x": "y", "dy": "u"}, "parameters": {"dy": 1}}, "first time derivative"),
        ({"keep": "x <= 1 + t"}, "make it a state"),
        ({"controller": {"u": "sin(t)"}}, "called `time`"),
        ({"parameters": {"k": "2*PI", "PI": 3}}, "the model's own 'PI'"),
        ({"definitions": {"a": "e^x", "e": "x - 1"}}, "the model's own 'e'"),
        ({"controller": {"u": "e^x", "e": "x - 1"}}, "the model's own 'e'"),
        ({"parameters": {"k": "2 m"}, "disturbances": {"m": [0, 1]}}, "m is a name of the model"),
    ],
    ids=str,
)
def test_a_refusal_has_a_remedy_and_no_guess(changes, message):
    with pytest.raises(InputError, match=message) as caught:
        model_with(**changes)
    assert "Did you mean" not in str(caught.value)


def test_the_remedies_give_models():
    assert model_with(inputs={"w": [-1, 1]}, definitions={"u": "x*w"}).dynamics[1] == x * w
    assert model_with("u - s*y*y", disturbances={"s": [-1, 1]}).disturbances
    timed = tables_with(keep="x <= 1 + t")
    timed["states"]["t"], timed["dynamics"]["t"] = [0, 5], "1"
    assert Model.from_tables(timed).dynamics[2] == 1


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("paramters", "parameters"), ("SampleTime", "sample_time"), ("v hihg", "v high"), ("gammma", "gamma")],
)
def test_a_slip_of_the_hand_gets_a_suggestion(typed, meant):
    assert suggestion(typed, [meant, "other"]) == f" Did you mean {meant!r}?"


@pytest.mark.parametrize(
    ("typed", "known"),
    [
        *[("sample_rate", "sample_time"), ("sample_time_ms", "sample_time"), ("controls", "controller")],
        *[("inequalities", "equalities"), ("unsafety", "safety"), ("ldsb", "ldbb"), ("min_barriers", "max_barriers")],
        *[("vy", "vx"), ("x2", "x1"), ("x11", "x1"), ("dtheta", "theta"), ("thetad", "theta"), ("theta", "thetad")],
        *[("p_ddot", "p_dot"), ("p_dot", "p_ddot"), ("pdot", "pddot"), ("v low", "v high"), ("vx high", "v high")],
    ],
)
def test_another_word_gets_none(typed, known):
    assert suggestion(typed, [known]) == ""
