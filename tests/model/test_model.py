import datetime
import json
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy

from synth.errors import InputError
from synth.model import Model, load_model
from synth.model.sampling import state_function
from synth.representations import lift
from tests.model.building import MODEL_FILES, ROOT, model_with, tables_with, with_angle
from tests.oracle import equations_of

x, y, u = sympy.symbols("x y u")


def meaning(model):
    return {key: value for key, value in vars(model).items() if key not in ("source", "parameter_symbols")}


def test_the_core_file():
    model = load_model(ROOT / "synth/targets/ct.toml")
    px, py, v, theta, omega = (state.symbol for state in model.states)
    assert model.dynamics[:4] == (v * sympy.cos(theta), v * sympy.sin(theta), model.inputs[0].symbol, omega)
    assert model.keep == (px**2 + py**2 - sympy.Rational(1, 100),)
    assert (model.sample_time, model.gamma) == (Fraction("0.05"), Fraction("19.98"))
    assert (model.states[3].is_angle, model.states[3].bounds) == (True, (-math.pi, math.pi))


@pytest.mark.parametrize("path", MODEL_FILES, ids=lambda path: path.stem)
def test_tables_rebuild_the_model(path):
    model = load_model(path)
    assert meaning(Model.from_tables(json.loads(json.dumps(model.tables)))) == meaning(model)
    assert meaning(pickle.loads(pickle.dumps(model))) == meaning(model)  # as worker processes receive it


@pytest.mark.parametrize("path", MODEL_FILES, ids=lambda path: path.stem)
def test_an_independent_reader_finds_the_same_constraints(path):
    model = load_model(path)
    equations = equations_of(model)
    assert equations.equalities == list(model.equalities)
    # Corners have no one form. test_lifting.py compares where those hold.
    assert equations.keep == list(model.keep) or sympy.Tuple(*equations.keep).has(sympy.Max)
    assert [(tuple(row), limit) for row, limit in equations.input_rows] == list(model.input_rows)


@pytest.mark.parametrize(
    "words",
    ["S I E N", "beta gamma lambda pi", "int double in y0", "j1 x0 x1 u", "c s t tmp", "θ ω τ λ", "sin a0 a1 exp"],
)
def test_any_name_is_the_users_symbol(words):
    def build(p, q, force, k):
        return model_with(
            keep=f"{p} <= {k}",
            parameters={k: 1.5},
            states={p: [0.5, 2], q: [-1, 1]},
            inputs={force: [-1, 1]},
            dynamics={p: q, q: f"{k}*sin({p}) + exp({q})*{force}"},
        )

    model, plain = build(*words.split()), build("x", "y", "u", "k")
    assert lift(model).pieces == lift(plain).pieces
    equations, expected = equations_of(model), [0.5, 1.5 * math.sin(1) + 2 * math.exp(0.5)]
    np.testing.assert_allclose(state_function(model, model.dynamics)([1, 0.5], [2]), expected)
    np.testing.assert_allclose(equations.function(equations.dynamics)([[1, 0.5]], [2]), [expected])


def test_the_name_becomes_a_c_prefix():
    assert model_with(name="Cart - pole v1.2").name == "Cart_pole_v1_2"
    text = '*/ "quoted"\n<script>'
    assert model_with(description=text).description == text


def test_chains_definitions_and_derived_parameters():
    model = model_with(
        "b*u - drag", "a/4 <= x <= b", parameters={"a": 3, "b": "a/2"}, definitions={"drag": "a*y", "top": "x + 1"}
    )
    a = model.parameter_symbols["a"]
    assert model.keep == (x - sympy.Rational(3, 4), sympy.Rational(3, 2) - x)
    assert model.keep_text == ("a/4 <= x", "x <= b")
    assert (list(model.parameter_symbols), model.symbolic_dynamics) == (["a"], (y, a * u / 2 - a * y))
    assert model.parse_inequality("top >= a", "here") == x - 2
    with pytest.raises(InputError, match="one by one"):
        model.parse_inequality("0 <= x <= 1", "here")
    with pytest.raises(InputError, match="'u' is unknown"):
        model.parse("u", "here")


def test_an_uncertain_mass_becomes_its_reciprocal():
    model = model_with("(u - m*g + wind)/m", parameters={"m": [2, 4], "g": 9.8}, disturbances={"wind": [-1, 1]})
    wind, reciprocal = model.disturbances
    assert (wind.name, reciprocal.name) == ("wind", "1/m")
    assert 0.25 - 1e-5 < reciprocal.low <= 0.25 < 0.5 <= reciprocal.high < 0.5 + 1e-5
    assert sympy.expand(model.dynamics[1] - (u + wind.symbol) * reciprocal.symbol) == sympy.Rational("-9.8")
    assert model.symbolic_dynamics[1].has(model.parameter_symbols["g"])


def test_input_polytopes():
    model = model_with(inputs={"u": [-1, 1], "v": [0, 1]}, constraints={"inputs": ["-1 <= u - v/2 <= 0.5"]})
    assert model.input_rows == (((-1, Fraction(1, 2)), 1), ((1, Fraction(-1, 2)), Fraction(1, 2)))


def test_a_small_safe_set_is_not_called_empty():
    assert model_with(keep="(x - 1.1)^2 + y^2 <= 1e-10").keep


def bounds(value):
    return {"states": {"x": value, "y": [-1, 1]}}


REFUSALS = [
    ({"rate": "abs(u)"}, r"\[dynamics\] y: Abs\(u\) is not affine in the inputs"),
    ({"rate": "x + sin(u)"}, r"\[dynamics\] y: the term sin\(u\) is not affine"),
    ({"rate": "u*(u + 1)"}, r"\[dynamics\] y: the term u\^2 is not affine"),
    ({"rate": "u + speed"}, r"\[dynamics\] y: .*'speed' is unknown"),
    ({"dynamics": {"x": "u"}}, r"\[dynamics\]: the state y has no dynamics"),
    ({"dynamics": {"x": "u", "y": "0", "yy": "0"}}, r"\[dynamics\]: unknown key 'yy'.*one of the states x, y"),
    ({"filter": {"sampletime": 1}}, r"\[filter\]: unknown key 'sampletime'. Did you mean 'sample_time'"),
    ({"paramters": {}}, "Did you mean 'parameters'"),
    ({"synthesis": {"sed": 1}}, r"\[synthesis\]: unknown key 'sed'"),
    ({"rate": "u/y"}, r"\[dynamics\] y: the denominator y reaches .*zero"),
    ({"rate": "1/(x^2 - 2)"}, r"the denominator x\^2 - 2 reaches"),
    ({"rate": "1/((x - 1.234567)^2 + (y - 0.1)^2)"}, r"the denominator .* x = 1.235, y = 0.1\)"),
    ({"rate": "sqrt(x - 0.5)"}, r"the argument of sqrt\(x - 1/2\) reaches"),
    ({"rate": "log(y^2)"}, "the argument of log"),
    ({"rate": "tan(x)"}, r"denominator of tan\(x\)"),
    ({"rate": "asin(y)"}, r"argument of asin\(y\)"),
    ({"rate": "y^x"}, r"argument of y\^x"),
    ({"keep": "sqrt(y) <= 1"}, r"\[safety\] keep: .*square both sides"),
    (bounds([0, math.inf]), r"\[states\] x: a bound is infinite"),
    (bounds(["-inf", 1]), "infinite"),
    (bounds([0, math.nan]), "finite"),
    (bounds([1, 1]), r"\[states\] x: .* equal"),
    (bounds(["pi", 1]), r"\[states\] x: .* reversed"),
    (bounds([0, 5, 1, 5]), r'expected \[low, high\], "angle" or "free"'),
    (bounds("angel"), r'expected \[low, high\], "angle" or "free"'),
    ({"inputs": {"u": "angle"}}, r"\[inputs\] u: expected \[low, high\],"),
    ({"inputs": {}}, r"\[inputs\] is empty"),
    ({"inputs": {"x": [0, 1]}}, r"also declared in \[states\]"),
    ({"inputs": {"u */": [0, 1]}}, "not a usable name"),
    ({"states": {f"x{i}": [0, 1] for i in range(99)}}, "99 entries, past the limit of 16"),
    ({"states": [1]}, r"\[states\] must be a table"),
    ({"keep": "x >= 3"}, r"\[safety\] keep: the safe set is empty: 'x >= 3' fails"),
    ({"keep": ["x >= 1.5", "x + y^2 <= 1"]}, "the safe set is empty: .*together"),
    ({"keep": "y^2 <= 0"}, "has no interior"),
    ({"keep": []}, "keep is empty"),
    ({"keep": "x + u <= 1"}, "not u"),
    ({"keep": "1 <= 2"}, "does not depend on any state"),
    ({"keep": "x - 1"}, "not an inequality"),
    ({"name": "a */ b"}, "cannot start a C identifier"),
    ({"name": "2d"}, "cannot start a C identifier"),
    ({"name": "a\nb"}, "cannot start a C identifier"),
    ({"name": "../a"}, "cannot start a C identifier"),
    ({"description": 3}, "description must be text"),
    ({"filter": {"sample_time": 0}}, "sample_time must be a positive"),
    ({"filter": {"sample_time": 0.1, "gamma": 10.01}}, "above 1/sample_time"),
    ({"constraints": {"inputs": ["u^2 <= 1"]}}, "not a linear limit"),
    ({"constraints": {"inputs": ["u >= 1"]}}, "no room for any input"),
    ({"constraints": {"inputs": ["u <= pi/4"]}}, "irrational"),
    ({"constraints": {"equalities": ["x^2 + y^2 = 99"]}}, "found no state"),
    ({"rate": "u/(m + x)", "parameters": {"m": [1, 2]}}, "mixes an uncertain quantity"),
    ({"rate": "u/m", "parameters": {"m": [0, 2]}}, "the denominator m"),
    ({"keep": "x <= r", "parameters": {"r": [1, 2]}}, "worst value"),
    ({"rate": " + ".join(f"m^{n}" for n in range(8)), "parameters": {"m": [1, 2]}}, "past the limit of 6"),
    ({"scenario": {"goal": [datetime.date(2000, 1, 1)]}}, "'scenario' 'goal': .* not text or a finite number"),
]


@pytest.mark.parametrize(("changes", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_refusals_name_the_file_key_and_cause(changes, message):
    with pytest.raises(InputError, match=f"^robot.toml.*{message}"):
        model_with(**changes)


@pytest.mark.parametrize("term", ["a", "sin(a/2)", "cos(x*a)", "sin(a^2)", "exp(a)", "a*sin(a)"])
def test_an_angle_must_be_used_periodically(term):
    for place in ({"rate": term}, {"keep": f"{term} <= x"}):
        with pytest.raises(InputError, match=r'a is declared "angle".*give it bounds'):
            with_angle(**place)


def from_sympy(**changes):
    arguments = {"states": {x: (0.5, 2), y: (-1, 1)}, "inputs": {u: (-1, 1)}, "dynamics": {x: y, y: u}}
    return Model(**arguments | {"name": "test", "keep": [x <= 1.5], "sample_time": 0.05} | changes)


def test_sympy_expressions_give_the_same_tables():
    assert from_sympy().tables == tables_with()
    assert from_sympy(dynamics=sympy.Matrix([y, u]), keep=x <= 1.5).tables == tables_with()


def test_sympy_models_take_every_kind_of_number_and_symbol():
    e, pi, speed = sympy.Symbol("E"), sympy.Symbol("pi"), sympy.Symbol("y", real=True)
    model = from_sympy(
        states={"x": np.array([0.5, 2]), speed: (-sympy.pi, Fraction(1, 3))},
        parameters={e: np.float64(0.1), pi: np.int64(3)},
        dynamics=[speed, e * sympy.E + pi * sympy.pi * u + 0.1 * sympy.sqrt(x)],
        keep=[2 - x**2, "y >= -1"],
        input_limits=[u <= 0.5],
    )
    assert model.dynamics[1] == sympy.E / 10 + 3 * sympy.pi * u + sympy.sqrt(x) / 10
    assert (model.states[1].low, model.states[1].high) == (-sympy.pi, sympy.Rational(1, 3))
    assert (model.keep, model.input_rows) == ((2 - x**2, y + 1), (((1,), Fraction(1, 2)),))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics": [y, u**2]}, "not affine"),
        ({"dynamics": [y, sympy.Abs(u)]}, "not affine"),
        ({"dynamics": [y, sympy.Symbol("k")]}, "'k' is not declared"),
        ({"dynamics": [y]}, "one for each state"),
        ({"equalities": [x == y]}, "sympy.Eq"),
        ({"states": [x, y]}, "must be a dictionary"),
        ({"states": {x: (0, sympy.oo), y: (0, 1)}}, "infinite"),
    ],
)
def test_sympy_models_meet_the_same_checks(changes, message):
    with pytest.raises(InputError, match=message):
        from_sympy(**changes)
