"""Regulators and rollouts, from which a search sets out, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

from synth.equilibrium import Equilibria, central_regulator
from synth.methods.ellipsoid import valid_level
from synth.methods.exits import exits
from synth.model import Model
from synth.representations import lift
from synth.representations.numeric import lift_states
from synth.rollouts import Policy, Rollouts
from tests.methods.models import WALL, WINDY, uniform_states

TILTED = WALL | {"dynamics": {"p": "v", "v": "u + p/4"}}


def system_of(tables):
    return lift(Model.from_tables(tables))


def constant(value):
    return Policy("constant", lambda states: np.full((len(states), 1), value))


def test_a_regulator_is_the_lqr_of_a_nearby_equilibrium():
    (regulator,) = Equilibria(system_of(TILTED), 1.0).regulators(np.array([[0.2, 0.5]]))
    p, v = regulator.state
    assert abs(v) < 1e-4 and 0 < p < 0.25
    assert regulator.held == pytest.approx([-p / 4], abs=1e-4)
    cost = solve_continuous_are([[0, 0.5], [0.5, 0]], [[0], [1]], np.eye(2), np.eye(1))  # in half-ranges
    np.testing.assert_allclose(regulator.cost, cost, rtol=1e-4)
    np.testing.assert_allclose(regulator.gain, -cost[1:], rtol=1e-4)


@pytest.mark.parametrize(("rate", "is_balancing"), [("u + p/4", True), ("u", False), ("u - p/4 - v", False)])
def test_a_regulator_balances_only_what_would_fall(rate, is_balancing):
    assert central_regulator(system_of(WALL | {"dynamics": {"p": "v", "v": rate}})).is_balancing == is_balancing


@pytest.mark.parametrize(
    "change",
    [
        {"inputs": {"u": [0.1, 1]}},
        {"safety": {"keep": ["v >= 0.2 + p/100"]}},
        {"dynamics": {"p": "p", "v": "u"}, "safety": {"keep": ["p + v <= 1"]}},
    ],
    ids=["no rest", "no safe rest", "no way to steer"],
)
def test_there_is_no_regulator_without_a_safe_equilibrium_that_can_be_held(change):
    assert central_regulator(system_of(WALL | change)) is None


def test_the_first_ellipsoid_is_safe_and_needs_only_admissible_inputs():
    system = system_of(TILTED)
    regulator, rollouts = central_regulator(system), Rollouts(system, ("v low", "v high"), 1.0)
    level = valid_level(regulator, rollouts, uniform_states(system.model, 2000))
    # On an ellipsoid, a linear function reaches this far from its value at the centre.
    rows = np.vstack([[2, 0], [0, 1], regulator.gain])
    reach = np.sqrt(level * np.einsum("ni,ij,nj->n", rows, np.linalg.inv(regulator.cost), rows))
    assert 0.5 < (np.abs(np.r_[regulator.state, regulator.held]) + reach).max() < 1


@pytest.mark.parametrize(("tables", "braking"), [(WALL, 1), (WINDY, 0.7)], ids=["calm", "windy"])
def test_a_rollout_under_full_braking_finds_the_stopping_distance(tables, braking):
    system = system_of(tables)
    p, v = (states := uniform_states(system.model, 2000)).T
    room = 1 - p - np.maximum(v, 0) ** 2 / (2 * braking)
    values, is_clear = Rollouts(system, (), 1.0).values(constant(-1), states), np.abs(room) > 1e-3
    assert np.array_equal((values >= 0)[is_clear], (room >= 0)[is_clear])
    np.testing.assert_allclose(values[room > 0], room[room > 0] * values.max() / room.max(), atol=1e-3)


def test_a_rollout_fails_at_a_kept_edge_and_ends_safely_at_an_open_one():
    system, at_rest = system_of(WALL), np.zeros((1, 2))
    least = [Rollouts(system, kept, 1.0).values(constant(-1), at_rest)[0] for kept in (["v low"], ["v high"])]
    assert least[0] < 0 < least[1]


def test_every_policy_is_admissible():
    two = {"inputs": {"a": [-1, 3], "b": [-1, 1]}, "dynamics": {"p": "v", "v": "a + b"}}
    system = system_of(WALL | two | {"constraints": {"inputs": ["a + b >= -0.5"]}})
    states, regulator = uniform_states(system.model, 500), central_regulator(system)
    inputs = [policy.inputs(states) for policy in Rollouts(system, (), 1.0).policies([regulator])]
    a, b = np.concatenate(inputs).T
    assert np.min([a + 1, 3 - a, b + 1, 1 - b, a + b + 0.5]) > -1e-12
    assert (a + b).min() == pytest.approx(-0.5)
    assert regulator.costs(lift_states(system, regulator.state)) == 0


@pytest.mark.parametrize(
    ("tables", "lost"),
    [(WALL, set()), (WINDY, set()), (WALL | {"dynamics": {"p": "v - 2", "v": "u"}}, {"p low"})],
    ids=["at rest", "in a wind", "in a current"],
)
def test_an_edge_is_an_exit_only_if_no_state_can_stay_inside(tables, lost):
    assert exits(Model.from_tables(tables), ["p low", "v low", "v high"]) == lost
