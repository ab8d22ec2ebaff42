"""The estimate against sets that are known in closed form."""

import numpy as np
import pytest

import synth
from synth.cli import plot
from synth.coverage import barrier_values
from synth.estimate.lattice import Lattice
from synth.estimate.shooting import Shooting
from synth.model import Model
from tests.methods.models import CART, uniform_states

EFFORT = 0.05
WINDY = {"dynamics": {"p": "v", "v": "u + wind"}, "disturbances": {"wind": [-0.5, 0.5]}}
DUBINS = CART | {
    "states": {"x": [-4, 4], "y": [-4, 4], "heading": "angle"},
    "dynamics": {"x": "cos(heading)", "y": "sin(heading)", "heading": "u/2"},
    "safety": {"keep": ["x^2 + y^2 >= 1"]},
}


def stops(p, v, braking=1.0):
    return (np.abs(p) <= 1) & (np.abs(p + v * np.abs(v) / (2 * braking)) <= 1)


def turns_clear(x, y, heading):
    """It is leaving the disk behind, or one of its tightest circles, of radius 2, misses the disk."""
    c, s = np.cos(heading), np.sin(heading)
    clearance = np.maximum(np.hypot(x - 2 * s, y + 2 * c), np.hypot(x + 2 * s, y - 2 * c))
    return (np.hypot(x, y) >= 1) & ((x * c + y * s >= 0) | (clearance >= 3))


def assert_matches(largest, truth, wrong=0.004):
    states = uniform_states(largest.model, 20_000)
    expected = truth(*states.T)
    assert np.mean(largest.contains(states) != expected) < wrong
    assert largest.share == pytest.approx(expected.mean(), abs=wrong + 0.01)


CASES = {
    "double integrator": (CART, None, stops),
    "other units of time": (CART | {"dynamics": {"p": "1000*v", "v": "1000*u"}}, None, stops),
    "wind": (CART | WINDY, None, lambda p, v: stops(p, v, 0.5)),
    "input polytope": (
        CART
        | {
            "inputs": {"u": [-1, 1], "w": [-1, 1]},
            "dynamics": {"p": "v", "v": "u + w"},
            "constraints": {"inputs": ["-0.7 <= u + w <= 0.7"]},
        },
        None,
        lambda p, v: stops(p, v, 0.7),
    ),
    "dry friction": (CART | {"dynamics": {"p": "v", "v": "u - sign(v)/2"}}, None, lambda p, v: stops(p, v, 1.5)),
    "alternatives": (
        CART | {"safety": {"keep": ["p <= -0.2 or p >= 0.2"]}},
        None,
        lambda p, v: stops(2 * np.abs(p) - 1.4, 2 * v * np.sign(p), 2),
    ),
    "limits that depend on the state": (
        CART | {"inputs": {"u": ["-1/(1 + v^2)", "1/(1 + v^2)"]}},
        None,
        lambda p, v: stops(p, v, 1 / (1 + v**2 / 2)),
    ),
    "Dubins car": (DUBINS, [], turns_clear),
    "rest on an edge": (
        CART | {"states": {"p": [-1, 1], "v": [0, 2]}, "inputs": {"u": [-1, 0.3]}},
        None,
        stops,
    ),
    "a kept edge": (
        CART | {"safety": {"keep": ["p <= 1"]}},
        None,
        lambda p, v: stops((p + 0.1) / 1.1, v / 1.1, 1 / 1.1),
    ),
    "an open edge": (CART | {"safety": {"keep": ["p <= 1"]}}, ["v"], lambda p, v: p + v.clip(min=0) ** 2 / 2 <= 1),
    "a free state": (
        CART | {"states": {"p": "free", "v": [-10, 10]}, "safety": {"keep": ["p + v <= 0"]}},
        None,
        lambda p, v: p + v + (v - 1).clip(min=0) ** 2 / 2 <= 0,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_value_iteration_finds_the_known_set(name):
    tables, edges, truth = CASES[name]
    largest = synth.estimate_largest_set(Model.from_tables(tables), edges, effort=EFFORT)
    assert (largest.method, largest.is_settled) == ("value iteration", True)
    assert_matches(largest, truth)


def test_an_unstable_state_in_wind_is_held_to_within_a_cell():
    tables = CART | WINDY | {"dynamics": {"p": "p + u + wind", "v": "1"}}
    largest = synth.estimate_largest_set(Model.from_tables(tables), [], effort=EFFORT)
    assert largest.resolution == "on 45 nodes"  # nothing depends on v
    assert_matches(largest, lambda p, v: np.abs(p) <= 0.5, wrong=0.04)


def test_states_that_do_not_interact_get_grids_of_their_own():
    tables = CART | {
        "states": {f"{x}{i}": bounds for i in range(3) for x, bounds in (("p", [-1, 1]), ("v", [-1, 1]))},
        "inputs": {f"u{i}": [-1, 1] for i in range(3)},
        "dynamics": {f"{x}{i}": f"{rate}{i}" for i in range(3) for x, rate in ("pv", "vu")},
        "safety": {"keep": ["p0 <= 1"]},
    }
    largest = synth.estimate_largest_set(Model.from_tables(tables), effort=EFFORT)
    assert largest.method == "value iteration"
    assert_matches(largest, lambda *x: stops(*x[:2]) & stops(*x[2:4]) & stops(*x[4:]), wrong=0.01)


def test_a_set_that_is_still_shrinking_is_only_an_upper_estimate():
    tables = CART | {"dynamics": {"p": "0.004", "v": "u + 2"}, "states": {"p": [-1, 1], "v": "angle"}}
    tables |= {"safety": {"keep": ["p + cos(v)/100 <= 0.9"]}}
    assert str(synth.estimate_largest_set(Model.from_tables(tables), effort=0.01)).startswith("at most about")


@pytest.mark.parametrize("name", ["limits that depend on the state", "wind"])
def test_rollouts_find_most_of_the_known_set_and_little_else(name):
    tables, _, truth = CASES[name]
    model, edges = Model.from_tables(tables), ("v low", "v high")
    states = uniform_states(model, 300)
    found, expected = Shooting(model, edges, EFFORT).can_stay_safe(states), truth(*states.T)
    assert (found & ~expected).sum() <= 2
    assert found.sum() >= 0.85 * expected.sum()


def test_a_model_with_an_equality_is_estimated_on_its_surface():
    tables = CART | {
        "states": {"x": [-1.1, 1.1], "y": [-1.1, 1.1]},
        "dynamics": {"x": "-y*u", "y": "x*u"},
        "constraints": {"equalities": ["x^2 + y^2 = 1"]},
        "safety": {"keep": ["x <= 0.5"]},
    }
    largest = synth.estimate_largest_set(Model.from_tables(tables), effort=EFFORT)
    assert largest.share == pytest.approx(2 / 3, abs=0.01)
    assert "(estimate, backup rollouts" in str(largest)


def test_interpolation_is_exact_for_linear_functions_and_wraps_angles():
    lattice, points = Lattice(6, np.array([False, False, True])), np.random.default_rng(0).random((3, 500))
    matrix, nodes = lattice.interpolation(points), lattice.nodes(np.arange(lattice.size))
    assert matrix.data.min() >= 0
    assert matrix @ (1 + 2 * nodes[0] - nodes[1]) == pytest.approx(1 + 2 * points[0] - points[1], abs=1e-5)
    turned = lattice.interpolation(points + np.array([[0], [0], [-3]]))
    assert turned @ np.cos(2 * np.pi * nodes[2]) == pytest.approx(np.cos(2 * np.pi * points[2]), abs=0.14)


def test_a_proved_set_lies_within_the_estimate_for_its_edges():
    proved = synth.load_certificate("tests/export/cart.json")
    largest, states = synth.estimate_largest_set(proved, effort=EFFORT), uniform_states(proved.model, 5000)
    assert largest.kept_edges == proved.guarantees.kept_edges
    assert largest.contains(states[barrier_values(proved, states) >= 0]).mean() > 0.998
    assert not largest.contains([[np.nan, 0], [-50, 0]]).any()
    with pytest.raises(synth.InputError, match=r"Give \(2,\)"):
        largest.contains([1, 2, 3])


def test_plot_shows_the_estimate_and_calls_it_one(tmp_path, capsys):
    plot("tests/export/cart.json", tmp_path / "cart.svg")
    assert "(estimate, value iteration on" in capsys.readouterr().out
    assert "largest safe set (estimate)" in (tmp_path / "cart.svg").read_text()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"subject": "cart.toml"}, "load_model"),
        ({"kept_edges": "v"}, "must be a list"),
        ({"kept_edges": ["v hihg"]}, "v high"),
        ({"effort": float("nan")}, "from 0.01 to 50"),
    ],
)
def test_bad_arguments_are_refused_with_the_remedy(options, reason):
    with pytest.raises(synth.InputError, match=reason):
        synth.estimate_largest_set(**{"subject": Model.from_tables(CART)} | options)
