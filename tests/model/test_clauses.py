"""Safe sets with or, corners and norms: their clauses against the user's own condition, evaluated by NumPy."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from synth.describe import describe
from synth.errors import InputError
from synth.model import Model
from synth.model.sampling import state_function
from synth.representations import lift
from synth.representations.numeric import lift_states, room
from synth.stopping.scene import NotServed, scene_of

# Half of the states are on a grid, which holds the places where a corner turns or a weight vanishes.
STATES = np.random.default_rng(0).uniform(-2, 2, (4000, 4))
STATES[::2] = np.round(2 * STATES[::2]) / 2
X, Y, V, W = STATES.T


def planar(keep, bounds=(-2, 2), **tables):
    core = {"name": "planar", "inputs": {"a": [-1, 1], "b": [-1, 1]}, "filter": {"sample_time": 0.02}}
    states = {"x": bounds, "y": bounds, "v": [-2, 2], "w": [-2, 2]}
    dynamics = {"x": "v", "y": "w", "v": "a", "w": "b"}
    return Model.from_tables(core | {"states": states, "dynamics": dynamics, "safety": {"keep": [keep]}} | tables)


def assert_describes(model, margin):
    """The proof shuts out the states where all margins of a clause are <= 0. Those must be just the unsafe ones."""
    system, clear = lift(model), np.abs(margin) > 1e-6
    points = lift_states(system, STATES)
    least = np.min([room(clause, points) for clause in system.constraints.values()], axis=0)
    assert ((least > 1e-15) == (margin > 0))[clear].all()
    assert ((state_function(model, model.keep)(STATES).min(axis=1) > 0) == (margin > 0))[clear].all()


BOX = np.maximum(abs(X) - 1, abs(Y) - 0.5)
DOCKING = 0.2 + 0.5 * np.hypot(X, Y) - np.hypot(V, W)
# The margin, and the number of alternatives in each clause.
CASES = {
    "max(abs(x) - 1, abs(y) - 0.5) >= 0": (BOX, [4]),
    "abs(x) >= 1 or abs(y) >= 0.5": (BOX, [2]),
    "x <= -1 or x >= 1 or y <= -0.5 or y >= 0.5": (BOX, [4]),
    "not (-1 <= x <= 1 and -0.5 <= y <= 0.5)": (BOX, [4]),
    "~((abs(x) < 1) & (abs(y) < 0.5))": (BOX, [4]),
    "abs(x) + abs(y) >= 1": (abs(X) + abs(Y) - 1, [4]),
    "x <= 0 or y >= 1 and v <= 1": (np.maximum(-X, np.minimum(Y - 1, 1 - V)), [2, 2]),
    "((x <= 0 or y >= 1) and (v) <= 1)": (np.minimum(np.maximum(-X, Y - 1), 1 - V), [2, 1]),
    "|v| <= 0.2 + 0.5*|x|": (0.2 + 0.5 * abs(X) - abs(V), [2, 2]),
    "norm([v, w]) <= 0.2 + 0.5*norm([x, y])": (DOCKING, [2]),
    "sqrt(v^2 + w^2) - 0.5*hypot(x, y) <= 0.2": (DOCKING, [2]),
    "sqrt(x^2 + y^2) >= 1": (np.hypot(X, Y) - 1, [1]),
    "norm([x, y]) <= v": (V - np.hypot(X, Y), [1, 1]),
    "x*abs(v) <= 1": (1 - X * abs(V), [2, 2]),
    "x*norm([v, w]) <= 1": (1 - X * np.hypot(V, W), None),
    "x + v*abs(v)/2 <= 1": (1 - X - V * abs(V) / 2, [2, 2]),
    "clip(x, -1, 1) <= y": (Y - np.clip(X, -1, 1), None),
    "x >= 5 or y >= 1": (Y - 1, [1]),
    "norm([max(abs(x) - 1, 0), max(abs(y) - 0.5, 0)]) >= 0.3": (
        np.hypot(np.maximum(abs(X) - 1, 0), np.maximum(abs(Y) - 0.5, 0)) - 0.3,
        None,
    ),
}


@pytest.mark.parametrize("text", CASES)
def test_clauses_fail_just_where_the_condition_does_and_need_no_auxiliary_state(text):
    (margin, lengths), model = CASES[text], planar(text)
    assert_describes(model, margin)
    assert len(lift(model).coordinates) == 4
    assert lengths is None or list(map(len, model.clauses)) == lengths


BINARY = {
    "({} + {})": np.add,
    "({} - {})": np.subtract,
    "({}*{})": np.multiply,
    "max({}, {})": np.maximum,
    "min({}, {})": np.minimum,
    "norm([{}, {}])": np.hypot,
}
terms = st.recursive(
    st.sampled_from([("x", X), ("y", Y), ("(v - 1)", V - 1), ("0.5", 0.5 + 0 * X), ("(-1)", 0 * X - 1)]),
    lambda inner: (
        inner.map(lambda a: (f"abs({a[0]})", abs(a[1])))
        | st.builds(
            lambda f, a, b: (f.format(a[0], b[0]), BINARY[f](a[1], b[1])), st.sampled_from([*BINARY]), inner, inner
        )
    ),
    max_leaves=3,
)


@settings(max_examples=25)
@given(terms, terms, st.sampled_from([("", -np.inf), (" or w >= 1.1", W - 1.1)]))
def test_any_condition_that_is_read_keeps_its_meaning(larger, smaller, alternative):
    try:
        model = planar(f"{larger[0]} >= {smaller[0]} + 0.3{alternative[0]}")
    except InputError:
        return
    assert_describes(model, np.maximum(larger[1] - smaller[1] - 0.3, alternative[1]))


def test_sympy_conditions_are_read():
    x, y, v, w, a, b = sympy.symbols("x y v w a b")
    inside = sympy.And(sympy.Abs(x) < 1, y < 0.5, y > -0.5)
    for keep in (sympy.Not(inside), sympy.Max(x - 1, -1 - x, sympy.Abs(y) - 0.5), (x**2 >= 1) | (y**2 >= 0.25)):
        states, inputs = dict.fromkeys((x, y, v, w), (-2, 2)), {a: (-1, 1), b: (-1, 1)}
        assert_describes(Model(states=states, inputs=inputs, dynamics=[v, w, a, b], keep=keep, sample_time=0.1), BOX)


def test_only_plain_constraints_are_assumed_to_hold_and_show_lists_the_alternatives():
    system = lift(planar("(x <= 0 or y >= 1) and v <= 1"))
    assert (list(system.constraints), list(system.keep)) == (["keep 1", "keep 2"], ["keep 2"])
    assert ">= 0 or " in describe(system)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("abs(x) >= -1", "holds throughout the domain"),
        ("x >= 3 or y >= 3", "holds nowhere"),
        ("min(x - 1, -x) >= 0 or min(y - 1, -y) >= 0", "the safe set is empty"),
        ("x >= 1 or log(y) >= 0", "the argument of log"),
        ("x >= 1 or a >= 0", "only states"),
        ("sin(sqrt(x^2 + y^2)) >= 0.5", "reaches"),
        (" or ".join(f"(x >= 0.{i} and y <= 0.{i})" for i in range(1, 9)), "limit of 32 constraints"),
        (" or ".join(f"x + {i}*y >= 1" for i in range(20)), "limit of 16 alternatives"),
        (" + ".join(f"hypot(x, y - 0.{i})" for i in range(4)) + " >= 1", "limit of 3 norms"),
    ],
)
def test_a_bad_condition_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        planar(text)


def test_a_free_state_settles_no_alternative():
    assert list(map(len, planar("x >= 500 or y >= 1", bounds="free").clauses)) == [2]


@pytest.mark.parametrize(
    ("text", "margin", "bounds"),
    [
        ("hypot(x, y) >= 1", np.hypot(X, Y) - 1, "free"),
        ("abs(x) >= 1 or abs(y) >= 0.5", BOX, "free"),
        ("abs(x - pi/9) >= 1 or y >= 0.5 or y <= 0", np.maximum(abs(X - np.pi / 9) - 1, abs(Y - 0.25) - 0.25), "free"),
        ("abs(x) + abs(y) >= 1", abs(X) + abs(Y) - 1, "free"),
        ("x <= 0 or y <= 0 or x + 2*y >= 1.5", np.max([-X, -Y, X + 2 * Y - 1.5], axis=0), "free"),
        ("x <= 0.5 or y <= 0", np.maximum(0.5 - X, -Y), (-2, 2)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_stopping_certificate_covers_an_obstacle_closely_with_balls(text, margin, bounds):
    balls = scene_of(planar(text, bounds)).balls
    gaps = np.min([np.hypot(X - float(b.center[0]), Y - float(b.center[1])) - float(b.radius) for b in balls], axis=0)
    assert (gaps[margin <= 0] < (0 if len(balls) > 1 else 1e-9)).all()
    assert (gaps[margin > (0.15 if " + " not in text else 1)] > 0).all()


@pytest.mark.parametrize(
    "text",
    [
        "x >= 1 or y >= 1",
        "abs(x) >= 1 or abs(v) >= 1",
        "x^2 + y^2 >= 1 or y >= 0",
        "x^2 <= 1 or y^2 >= 1",
        "x*y >= 1 or y^2 >= 1",
    ],
)
def test_a_stopping_certificate_refuses_other_alternatives(text):
    with pytest.raises(NotServed):
        scene_of(planar(text, bounds="free"))
