"""Each name has one meaning, whatever else the model declares."""

import json

import pytest
import sympy

import synth
from synth.errors import InputError, ProofError
from synth.model import Model, load_model
from synth.model.scenario import read_scenario
from tests.model.building import CASES, model_with

x, y, u, d, pi = sympy.symbols("x y u d pi")


def test_a_state_called_pi_leaves_the_parameters_alone():
    assert load_model(CASES / "state_named_pi.toml").dynamics == (sympy.pi * u + d,)


def test_a_certificate_for_the_misread_model_is_rejected():
    """Version 0.1.0 proved this with the state pi as the input's gain, in place of 3.14."""
    path = CASES / "state_named_pi.json"
    assert json.loads(path.read_text())["model"]["parameters"]["area"] == "pi*r^2"
    with pytest.raises(ProofError):
        synth.load_certificate(path)


DERIVED = {"r": 2, "area": "pi*r^2", "turn": "2*pi", "root": "r^0.123"}


@pytest.mark.parametrize("name", ["pi", "π"])
@pytest.mark.parametrize("table", ["states", "inputs", "disturbances", "definitions", "parameters", "uncertain"])
def test_the_dynamics_are_the_same_with_a_disturbance_and_with_symbolic_parameters(table, name):
    def build(disturbed):
        tables = {
            "parameters": {key: str(text).replace("pi", name) for key, text in DERIVED.items()},
            "states": {"x": [0.5, 2], "y": [-1, 1]},
            "inputs": {"u": [-1, 1]},
            "disturbances": {"d": [-1, 1]} if disturbed else {},
            "definitions": {"push": "area*u"},
            "dynamics": {"x": "y", "y": "push + turn*x + root" + " + d" * disturbed},
        }
        tables["parameters" if table == "uncertain" else table][name] = (
            3 if table in ("definitions", "parameters") else [1, 2]
        )
        if table == "states":
            tables["dynamics"][name] = "0"
        return model_with(**tables)

    plain, disturbed = build(False), build(True)
    assert disturbed.dynamics[1] - d == plain.dynamics[1]
    for model in (plain, disturbed):
        values = {symbol: model.parameters[key] for key, symbol in model.parameter_symbols.items()}
        for rate in (model.dynamics[1], model.symbolic_dynamics[1].subs(values)):
            assert float(rate.subs({x: 1, u: 0.5, d: 0})) == pytest.approx(4 * float(sympy.pi) + 2**0.123)


@pytest.mark.parametrize(("name", "constant"), [("E", "exp(1)"), ("pi", "4*atan(1)")])
def test_uncertain_factors_that_print_alike_stay_apart(name, constant):
    model = model_with(f"u/(m + {name}) + x/(m + {constant})", parameters={"m": [1, 2], name: [10, 20]})
    gain, spring = (model.dynamics[1].diff(symbol) for symbol in (u, x))
    ranges = {term.symbol: term.bounds for term in model.disturbances}
    assert ranges[gain] == pytest.approx((1 / 22, 1 / 11), rel=1e-2)
    assert 1 / 6 < ranges[spring][0] < ranges[spring][1] < 1 / 3
    assert len({term.name for term in model.disturbances}) == 2


@pytest.mark.parametrize(
    "tables",
    [
        {"synthesis": {"start": "pi - x^2"}},
        {"synthesis": {"focus": {"where": "x <= pi"}}},
        {"constraints": {"inputs": ["u <= 1.5 + cos(pi)"]}},
        {"controller": {"u": "-pi*x"}},
        {"controller": {"u": "time"}},
        {"scenario": {"start": {"x": "pi/4", "y": 0}}},
        {"scenario": {"position": ["x"], "goal": {"aim": "pi/4"}}},
        {"scenario": {"clearance": "pi - x"}},
        {"scenario": {"reached": ["x <= pi"]}},
    ],
)
def test_a_declared_name_never_falls_back_to_a_built_in_one(tables):
    model_with(**tables)
    with pytest.raises(InputError, match=r"the model's own '(pi|time)' is unknown in this place"):
        model_with(parameters={"pi": [1, 2], "time": [1, 2]}, **tables)


def test_a_controllers_line_cannot_take_the_name_of_a_goal():
    with pytest.raises(InputError, match="already has a meaning"):
        model_with(controller={"time": "1", "u": "time"}, scenario={"position": ["x"], "goal": {"time": 1}})


def from_sympy(rate=u, **changes):
    box = {"states": {x: (0.5, 2)}, "inputs": {u: (-1, 1)}}
    return Model(**box, dynamics=[rate], keep=[x <= 1.5], sample_time=0.05, **changes)


def test_sympys_constants_are_not_captured_by_names():
    lines = read_scenario(from_sympy(controller={pi: 2 * x, u: sympy.pi * pi})).controller.lines
    assert lines[u] == sympy.pi * pi
    for constant in (sympy.EulerGamma, sympy.GoldenRatio, sympy.Catalan, sympy.oo, sympy.nan):
        with pytest.raises(InputError, match="would be read as your symbol"):
            from_sympy(u + constant, parameters={str(constant): 1})
    with pytest.raises(InputError, match="undefined function"):
        from_sympy(u + sympy.Function("log")(x))
