"""A symmetric model in its invariants, against SymPy's reading of its text."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from synth.model import Model
from synth.representations import lift, represent
from synth.representations.invariants import with_invariants
from synth.representations.numeric import evaluate, lift_states
from synth.representations.symmetry import find_invariants
from synth.synthesis import settings_for
from synth.systems import system_of
from tests.codegen.handmade import small_model
from tests.methods.models import BOAT, CART, ISLAND
from tests.oracle import equations_of
from tests.representations.oracles import assert_constraints_hold, assert_exact, encloses_motion, samples


def robot(keep="(x - 9)^2 + (y + 1)^2 >= 4", drift="", acceleration="a"):
    states = {"x": [0, 25], "y": [-3, 7], "h": "angle", "v": [-1, 2]}
    dynamics = {"x": f"v*cos(h){drift}", "y": "v*sin(h)", "h": "w", "v": acceleration}
    return small_model(states, {"a": [-1, 2], "w": [-1, 1]}, dynamics, keep=[keep])


def convoy():
    """The input's limit depends on the gap."""
    states, dynamics = {"front": [2, 30], "back": [-5, 10], "v": [0, 3]}, {"front": "1 + d", "back": "v", "v": "u"}
    tables = {"disturbances": {"d": [-0.2, 0.5]}, "constraints": {"inputs": ["u <= 0.5 + (front - back)/40"]}}
    return small_model(states, {"u": [-1, 1]}, dynamics, keep=["front - back >= 1 + v"], **tables)


def two_vehicles():
    states = {"x": [-4, 6], "y": [-3, 3], "h": "angle", "p": [0, 5], "q": [-2, 7], "k": "angle"}
    dynamics = {"x": "cos(h)", "y": "sin(h)", "h": "a", "p": "2*cos(k)", "q": "2*sin(k)", "k": "b"}
    return small_model(states, {"a": [-1, 1], "b": [-1, 2]}, dynamics, keep=["(x - p)^2 + (y - q)^2 >= 1"])


# Each with the states that stay active, and the most invariants that it should take.
SYMMETRIC = {"robot": (robot, ["v"], 2), "convoy": (convoy, ["v"], 1), "two vehicles": (two_vehicles, [], 4)}
each_model = pytest.mark.parametrize("name", SYMMETRIC)


@cache
def restated(name):
    system = lift(SYMMETRIC[name][0]())
    return with_invariants(system, find_invariants(system, ()))


@each_model
def test_the_invariants_take_the_place_of_positions_and_headings(name):
    system, (_, states, most) = restated(name), SYMMETRIC[name]
    assert 0 < len(system.invariants) <= most
    names = [system.coordinates[index].name for index in system.active]
    assert names == states + [f"invariant {number + 1}" for number in range(len(system.invariants))]


@each_model
def test_ranges_relations_and_constraints_hold(name):
    assert_constraints_hold(restated(name))


@each_model
def test_the_derivatives_are_exact(name):
    assert_exact(restated(name))


@each_model
def test_the_coordinates_fit_their_ranges_at_the_corners_of_the_domain(name):
    system = restated(name)
    axes = [np.linspace(-np.pi, np.pi, 49) if x.is_angle else x.bounds for x in system.model.states]
    points = lift_states(system, np.array(list(product(*axes))))
    reach = np.abs(points).max(axis=0)
    assert reach.min() > 0.3 and reach.max() <= 1 + 1e-12
    assert min(evaluate(inequality, points).min() for inequality in system.domain.values()) >= -1e-12


def test_a_turn_about_the_obstacle_changes_no_active_coordinate():
    system = restated("robot")
    x, y, h, v = (states := samples(system.model)).T
    place = (x - 9 + 1j * (y + 1)) * np.exp(0.7j)
    turned = np.c_[place.real + 9, place.imag - 1, h + 0.7, v]
    np.testing.assert_allclose(*(lift_states(system, at)[:, system.active] for at in (states, turned)), atol=1e-12)


def test_a_limit_that_depends_on_the_state_keeps_its_values():
    system = restated("convoy")
    plain, states, equations = lift(system.model), samples(system.model), equations_of(system.model)
    assert len(system.varying_limits) == len(plain.varying_limits) > 0
    ceilings = []
    for limit, original in zip(system.varying_limits, plain.varying_limits, strict=True):
        gain, bound = (evaluate(part, lift_states(system, states)) for part in (*limit.row, limit.bound))
        expected = [evaluate(part, lift_states(plain, states)) for part in (*original.row, original.bound)]
        np.testing.assert_allclose([gain, bound], expected, atol=1e-12)
        ceilings.append(bound / gain)
    room = equations.function(equations.varying_limits)(states, np.min(ceilings, axis=0)[:, None])
    assert 0 <= room.min() <= room.max() < 0.05


def test_invariants_that_are_no_symmetry_are_sound_all_the_same():
    plain = lift(robot())
    x, y, *rest = plain.ring.gens()
    system = with_invariants(plain, [3 * x * y - rest[0] + 2, x * rest[0] * rest[1] - y * rest[2], 2 * x, x**2])
    assert_constraints_hold(system)
    assert_exact(system)


def test_series_and_invariants_together_enclose_the_motion():
    model = robot(acceleration="a - tanh(v)")
    system = represent(model, "ldbb", invariants=find_invariants(lift(model), ()))
    assert len(system.invariants) == 2
    assert_constraints_hold(system)
    assert encloses_motion(system)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Model.from_tables(CART),
        lambda: Model.from_tables(BOAT),
        lambda: robot(keep="(x - 9)^2 + 2*(y + 1)^2 >= 4"),
        lambda: robot(drift=" + 0.3"),
    ],
    ids=["cart", "shore", "ellipse", "current"],
)
def test_a_model_without_a_symmetry_has_no_invariants(make):
    assert find_invariants(lift(make()), ()) == ()


def test_a_kept_edge_or_a_setting_rules_the_symmetry_out():
    model = Model.from_tables(ISLAND)
    assert len(system_of(model, settings_for(model)).invariants) == 2
    assert system_of(model, settings_for(model), ["east low"]).invariants == ()
    for options in ({"symmetry": False}, {"method": "pwbb", "sectors": 4}, {"strategy": "paper"}):
        assert system_of(model, settings_for(model, **options)).invariants == ()
