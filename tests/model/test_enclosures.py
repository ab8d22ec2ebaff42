"""Dynamics with corners and jumps: the smooth form must cover the true one, which NumPy evaluates."""

from itertools import product

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from synth.describe import describe
from synth.errors import InputError
from synth.model import Model
from synth.model.sampling import state_function
from synth.proof.edges import limit_edges
from synth.representations import lift
from tests.model.building import model_with

# x in [0.5, 2] and y in [-1, 1], with the ends and the corners on a grid.
STATES = np.random.default_rng(0).uniform([0.5, -1], [2, 1], (3000, 2))
STATES[::2] = np.round(8 * STATES[::2]) / 8
X, Y = STATES.T


def bounds_on(model, external=()):
    """The least and the greatest y' that the proof allows for, with the input at zero."""
    rate, errors = state_function(model, model.dynamics[1:]), len(model.disturbances) - len(external)
    values = [rate(STATES, [0], [*external, *corner])[:, 0] for corner in product((-1, 1), repeat=errors)]
    return np.min(values, axis=0), np.max(values, axis=0)


def assert_covers(model, truth, external=()):
    low, high = bounds_on(model, external)
    assert (low - 1e-12 <= truth).all() and (truth <= high + 1e-12).all()
    calm = [*external, *[0] * (len(model.disturbances) - len(external))]
    assert state_function(model, model.true_dynamics)(STATES, [0], calm)[:, 1] == pytest.approx(truth)


# The truth, the number of errors, and the widest that the enclosure may be.
CASES = {
    "y*abs(y)": (Y * abs(Y), 1, 0.25),
    "y^2*sign(y)": (Y * abs(Y), 1, 0.25),
    "abs(y)^3": (abs(Y) ** 3, 1, 0.25),
    "sign(y)": (np.sign(Y), 1, 2),
    "sgn(y)*(1 + abs(y))": (np.sign(Y) + Y, 1, 2),
    "abs(y)*(1 + abs(y))": (abs(Y) + Y**2, 1, 0.25),
    "abs(2*y) - abs(-y) + max(y, 0)": (abs(Y) + np.maximum(Y, 0), 1, 0.375),
    "abs(y - 0.9)": (abs(Y - 0.9), 1, 0.19),
    "sat(2*y)": (np.clip(2 * Y, -1, 1), 1, 0.55),
    "sat(20*y)": (np.clip(20 * Y, -1, 1), 1, 2),
    "clip(y, -pi/6, 0.75)": (np.clip(Y, -np.pi / 6, 0.75), 1, 0.4),
    "max(min(x, 1.5), 1)": (np.clip(X, 1, 1.5), 1, 0.3),
    "min(x, y + 1, 1.5)": (np.minimum(np.minimum(X, Y + 1), 1.5), 2, 2),
    "y*norm([x - 1, y])": (Y * np.hypot(X - 1, Y), 1, 0.36),
    "(y^2 + (x - 1)^2)^1.5": (np.hypot(X - 1, Y) ** 3, 1, 0.72),
    "abs(abs(y) - 0.5)": (abs(abs(Y) - 0.5), 1, 0.5),
    "abs(sin(3*y))": (abs(np.sin(3 * Y)), 1, 0.26),
    "exp(-abs(y))": (np.exp(-abs(Y)), 1, 0.64),
    "x*abs(x) + sign(x) + sat(y) + max(x, 0.5) + abs(y)^2": (X**2 + 1 + Y + X + Y**2, 0, 0),
    "sign(x - 0.5)": (np.sign(X - 0.5), 1, 2),
}


@pytest.mark.parametrize("text", CASES)
def test_an_enclosure_covers_its_term_tightly_with_few_errors(text):
    (truth, errors, width), model = CASES[text], model_with(f"u + {text}")
    assert_covers(model, truth)
    low, high = bounds_on(model)
    assert (len(model.disturbances), model.external_disturbances) == (errors, ())
    assert (high - low).max() <= width + 1e-12


@pytest.mark.parametrize("text", ["y*abs(y)", "sat(2*y)", "y*norm([x - 1, y])"])
def test_the_error_of_drag_and_of_saturation_vanishes_at_rest(text):
    assert not np.any(np.array(bounds_on(model_with(f"u + {text}")))[:, Y == 0])


def test_friction_may_take_any_value_at_rest():
    low, high = bounds_on(model_with("u - sign(y)"))
    assert (low[Y == 0] <= -1).all() and (high[Y == 0] >= 1).all()


def test_drag_may_depend_on_a_wind_and_an_uncertain_mass():
    changes = {"disturbances": {"wind": [-0.2, 0.4]}, "parameters": {"m": [1, 2]}, "definitions": {"air": "y - wind"}}
    model = model_with("(u - air*abs(air))/m", **changes)
    assert [d.name for d in model.disturbances] == ["wind", "1/m", "e1"]
    for wind, lightness in product((-0.2, 0.1, 0.4), (0.5, 0.8)):
        assert_covers(model, -(Y - wind) * abs(Y - wind) * lightness, (wind, lightness))


FUNCTIONS = {
    "abs({})": abs,
    "sign({})": np.sign,
    "sat(3*{})": lambda a: np.clip(3 * a, -1, 1),
    "clip({}, 0.25, 0.75)": lambda a: np.clip(a, 0.25, 0.75),
    "({})^2": np.square,
}
BINARY = {"({} - {})": np.subtract, "({}*{})": np.multiply, "max({}, {})": np.maximum, "min({}, {})": np.minimum}
terms = st.recursive(
    st.sampled_from([("x", X), ("y", Y), ("(x - 1)", X - 1), ("(-y)", -Y), ("0.5", 0.5 + 0 * X)]),
    lambda inner: (
        st.builds(lambda f, a: (f.format(a[0]), FUNCTIONS[f](a[1])), st.sampled_from([*FUNCTIONS]), inner)
        | st.builds(
            lambda f, a, b: (f.format(a[0], b[0]), BINARY[f](a[1], b[1])), st.sampled_from([*BINARY]), inner, inner
        )
    ),
    max_leaves=4,
)


@settings(max_examples=30)
@given(terms)
def test_any_term_that_is_read_is_covered(term):
    try:
        model = model_with(f"u + {term[0]}")
    except InputError:
        return
    assert_covers(model, term[1])


def test_a_saturation_that_the_range_of_an_input_implies_is_dropped():
    for rate, ends in (("sat(u)", [-1, 1]), ("clip(u, -pi/4, pi/4)", ["-pi/4", "pi/4"]), ("max(u, 0)", [0, 1])):
        assert model_with(rate, inputs={"u": ends}).dynamics[1] == sympy.Symbol("u")


def test_sympy_dynamics_are_read_and_show_states_the_enclosure():
    p, v, e1 = sympy.symbols("p v e1")
    rates = [v, e1 - v * sympy.Abs(v) - sympy.sign(v) / 10]
    model = Model(states={p: (-2, 2), v: (-1, 1)}, inputs={e1: (-1, 1)}, dynamics=rates, keep=p <= 1, sample_time=0.1)
    assert [d.name for d in model.disturbances] == ["e_1", "e_2"]
    text = describe(lift(model))
    assert "Abs(v) = " in text and "sign(v) = " in text and "Disturbances" not in text


def test_a_state_is_limited_even_if_only_an_enclosed_term_depends_on_it():
    assert "x high" in limit_edges(lift(model_with("u + exp(-abs(x - 1))")))


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("sat(2*u)", r"make those limits the input's range"),
        ("u*abs(u)", "not affine in the inputs"),
        ("u + 1/abs(y)", "found no bound"),
        ("u + abs(log(y))", "the argument of log"),
        ("u + max(x, -exp(sqrt(y)))", "the argument of sqrt"),
        ("u + clip(y, 1, -1)", "not defined for these arguments"),
        ("u + " + " + ".join(f"abs(y - 0.{i})" for i in range(7)), "past the limit of 6"),
    ],
)
def test_other_dynamics_are_refused(rate, message):
    with pytest.raises(InputError, match=message):
        model_with(rate)
