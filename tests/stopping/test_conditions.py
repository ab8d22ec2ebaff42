"""Every term, span and region of a stopping certificate's conditions, against the theorem; and what each refuses."""

from dataclasses import replace
from fractions import Fraction

import pytest
import sympy
from flint import fmpq

from synth.errors import ProofError
from synth.methods.travel_bounds import prove_each
from synth.proof.check import verify
from synth.proof.obligations import obligations
from synth.sos.backends import Solver
from synth.stopping.conditions import backup_conditions
from synth.stopping.layout import layout_of
from synth.synthesis import settings_for
from tests.stopping.forging import CART, UNICYCLE, brake, forged, laid_out, model_of, searched, speed_of
from tests.stopping.theory import Statements, arbitrary_factors

x, y, v, w = sympy.symbols("x y v w")
# The speed w + v/4 has no brake of its own, but feels that of v. The fence depends on the constant state k too.
TANGLED = {
    "states": {"x": "free", "v": [-1, 2], "w": [-0.5, 1], "k": [1, 3]},
    "inputs": {"a": [-1, 3], "b": [0, 1]},
    "disturbances": {"wear": [-0.2, 0.1]},
    "dynamics": {"x": "v + k*w + b/3", "v": "(1 + wear)*a*k - b - v*w", "w": "v*b/5 - w + wear", "k": "0"},
    "keep": ["x + v/2 <= 5"],
}


def assert_states(certificate, statements):
    conditions = list(obligations(certificate))
    assert statements.compare(conditions) == ([], {})
    assert len({c.name for c in conditions}) == len(conditions)  # a proof files its multipliers by name


@pytest.mark.parametrize("passive", [False, True])
def test_the_conditions_of_a_braked_speed_and_a_coasting_sum(passive):
    model, rests = model_of(TANGLED), (0.2, 0.1) if passive else (0, 0)
    # One brake saturates within the rest interval, and the other only at the top speed.
    braked = speed_of(model, {"v": 1}, -1, 2, {1: brake(0.15, -0.7, 0.2), -1: brake(1, 0.4, -0.3)}, rests[0])
    coasting = speed_of(model, {"v": 0.25, "w": 1}, -0.6, 0.9, rest=rests[1])
    layout = laid_out(model, braked, coasting, resting=[-0.25, 0.1], passive=passive)
    certificate = forged(layout, arbitrary_factors(layout), creep=0.3 if passive else 0)
    statements = Statements(certificate)
    statements.braked(0)
    statements.travel("keep 1", x + v / 2, [0, 1])
    if passive:
        statements.stays_at_rest(1, [0])
        statements.travel("time to stop v", None, [0, 1])
    for fence in layout.fenced_limits:
        if fence in layout.kept_edges:
            name, side = fence.split()
            statements.travel(fence, sympy.Symbol(name) * (1 if side == "high" else -1), [0, 1])
    assert_states(certificate, statements)


@pytest.mark.parametrize("rest", [0, 0.1])
def test_the_conditions_of_one_bound_for_all_headings(rest):
    """The wind is 0.05 or 0.13 strong. It counts in full, whichever way it blows."""
    dynamics = {"x": "v*cos(th) - 0.03 + 8*gust", "y": "v*sin(th) + 0.04 + 8*gust", "th": "w + v", "v": "a + slope"}
    model = model_of(UNICYCLE, dynamics=dynamics, disturbances={"gust": [0, 0.01], "slope": [0, 0.1]})
    speed = speed_of(model, {"v": 1}, 0, 1.5, {1: brake(0.3, -0.9, 0.1)}, rest)
    layout = laid_out(model, speed, resting=[0, 0.2], passive=bool(rest))
    certificate = forged(layout, arbitrary_factors(layout), creep=rest)
    statements = Statements(certificate)
    statements.braked(0)
    statements.travel("ahead", x, [0], lambda vertex: sympy.Rational(8, 100))
    if rest:
        statements.travel("time to stop v", None, [0])
    assert_states(certificate, statements)


def test_pieces_that_differ_only_in_a_crosswind_or_in_a_gain_are_all_kept():
    dynamics = {"y": "v*sin(th) + gust", "v": "a*grip"}
    model = model_of(UNICYCLE, dynamics=dynamics, disturbances={"gust": [0, 0.25], "grip": [0.5, 1]})
    layout = laid_out(model, speed_of(model, {"v": 1}, 0, 1.5, {1: brake(0.3, -1, 0)}))
    certificate = forged(layout, arbitrary_factors(layout))
    statements = Statements(certificate)
    statements.braked(0)
    statements.travel("ahead", x, [0], lambda vertex: sympy.Rational(vertex[0]))
    assert_states(certificate, statements)


def test_the_conditions_of_each_direction_of_each_axis():
    model = model_of(
        {
            "states": {"x": "free", "y": "free", "v": [0, 1], "w": [-2, 0]},
            "inputs": {"a": [-1, 1], "b": [-2, 1]},
            "dynamics": {"x": "v", "y": "w", "v": "a", "w": "b"},
            "obstacles": UNICYCLE["obstacles"],
        }
    )
    forward = speed_of(model, {"v": 1}, 0, 1, {1: brake(0.3, -1, 0)}, 0.1)
    backward = speed_of(model, {"w": 1}, -2, 0, {-1: brake(0.2, 0, 0.5)}, 0.05)
    layout = laid_out(model, forward, backward, passive=True)
    certificate = forged(layout, arbitrary_factors(layout), creep=0.2)
    statements = Statements(certificate)
    for index, (axis, speed) in enumerate([(x, v), (y, w)]):
        statements.braked(index)
        statements.travel(f"{axis} up", axis, [index])
        statements.travel(f"{axis} down", -axis, [index])
        statements.travel(f"time to stop {speed}", None, [index])
    assert_states(certificate, statements)


def unproved(layout, conditions):
    """The names of those for which the prover finds nothing."""
    solver = Solver(settings_for(layout.vehicle.model).solver)
    return [failed for condition in conditions if (failed := prove_each(layout, [condition], solver)[1])]


def cart(rate="a", knee=0.2, change=-1, rest=0):
    model = model_of(CART, dynamics={"v": rate})
    speed = speed_of(model, {"v": 1}, -1, 2, {1: brake(knee, change), -1: brake(0.2, 1)}, rest)
    return laid_out(model, speed, passive=bool(rest))


@pytest.mark.parametrize(
    ("changes", "claims"),
    [
        ({}, []),
        ({"rest": 0.1, "rate": "a + 0.4"}, []),
        ({"rate": "a*(1.5 - v) - 2*v"}, ["grips"]),
        # Rounding could make this brake take off a little more than the whole speed.
        ({"knee": 0.1, "rest": 0.1}, ["takes a whole hold"]),
        ({"rate": "a - 2*v^3"}, ["does not overshoot, lifted, per v"]),
        ({"rate": "a - 0.001"}, ["does not overshoot, lifted, at rest"]),
        ({"rate": "a + 0.001"}, ["slows, gently, lifted, at rest"]),
        ({"rate": "a + v*(2 - v)^2/4", "knee": 2}, ["slows, gently, lifted, per v"]),
        ({"rate": "a + v/2"}, ["slows, firmly"]),
        ({"rate": "a + 0.6 - 2*v", "rest": 0.1}, ["stays at rest braked"]),
    ],
)
def test_each_condition_on_a_brake_refuses_its_own_fault(changes, claims):
    layout = cart(**changes)
    failed = unproved(layout, (c for c in backup_conditions(layout) if "v > 0" in c.name))
    assert len(failed) == len(claims), failed
    assert all(claim in name for claim, name in zip(claims, failed, strict=True)), failed


@pytest.mark.parametrize(("rest", "holds"), [(0.11, True), (0.09, False)])
def test_a_coasting_speed_must_not_be_pushed_out_of_its_rest_interval(rest, holds):
    model = model_of(CART, dynamics={"v": "a - v + 0.1"})
    layout = laid_out(model, speed_of(model, {"v": 1}, -1, 2, rest=rest), passive=True)
    assert unproved(layout, backup_conditions(layout)) == ([] if holds else ["rest (v > 0, input 1, lifted)"])


def with_bound(certificate, name, times=1, **changes):
    bound = certificate.stopping.bounds[name]
    bound = replace(bound, factors={side: g * times for side, g in bound.factors.items()}, **changes)
    return replace(
        certificate, stopping=replace(certificate.stopping, bounds=certificate.stopping.bounds | {name: bound})
    )


@pytest.mark.parametrize(
    ("vehicle", "name", "changes", "claim"),
    [
        ("cart", "keep 1", {"times": fmpq(1, 2)}, "v > 0 firmly"),
        ("cart", "keep 1", {"times": -1}, "sign for v > 0"),
        ("windy", "time to stop v", {"times": fmpq(1, 2)}, "v > 0 firmly"),
        ("windy", "ahead", {"creep": Fraction(1, 20)}, "v > 0 at rest"),
    ],
)
def test_a_bound_that_is_too_small_has_no_proof(vehicle, name, changes, claim):
    certificate = with_bound(searched(vehicle), name, **changes)
    with pytest.raises(ProofError, match=f"the condition 'travel .{name}, "):
        verify(certificate)
    assert unproved(layout_of(certificate), (c for c in obligations(certificate) if f"{name}, {claim}" in c.name))


def test_the_least_push_at_rest_is_refused_though_it_needs_no_multiplier():
    """All other conditions are those of the cart, to well within their margins."""
    honest = searched("cart")
    layout = laid_out(model_of(CART, dynamics={"x": "v + 1e-30"}), *honest.stopping.backup.speeds, closed=True)
    with pytest.raises(ProofError, match=r"at rest\)' does not hold"):
        verify(replace(honest, system=layout.vehicle.system))


def test_the_proof_cannot_lean_on_the_window_in_which_a_free_state_is_sampled():
    certificate = searched("cart")
    assert all(g.degrees()[0] <= 0 for c in obligations(certificate) for g in (c.polynomial, *c.region.values()))
    leaning = {name: {"x range": square} for name, squares in certificate.proof.items() for square in squares.values()}
    with pytest.raises(ProofError, match="'x range', which is not known to hold"):
        verify(replace(certificate, proof={**certificate.proof, **leaning}))
