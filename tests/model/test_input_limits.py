"""Input limits that depend on the state: how they are read, tightened for a hold, and checked."""

from fractions import Fraction

import numpy as np
import pytest
import sympy
from flint import fmpq

import synth
from synth.certificate import Barrier, Certificate, Guarantees
from synth.errors import InputError, ProofError
from synth.proof.claims import check_claims
from synth.proof.conditions import input_conditions
from synth.proof.edges import limit_edges
from synth.proof.standstill import stands_still_on
from synth.representations import lift, represent
from synth.representations.numeric import evaluate, lift_states
from synth.stopping.scene import NotServed, scene_of
from tests.model.building import model_with
from tests.proof.test_clauses import is_proved

x, y, u = sympy.symbols("x y u")


def limited(limit, **changes):
    """A list is the range of u, and text a limit beside the range [-1, 1]."""
    table = {"inputs": {"u": limit}} if isinstance(limit, list) else {"constraints": {"inputs": [limit]}}
    return model_with(**table | changes)


@pytest.mark.parametrize(
    ("limit", "box", "margins"),
    [
        (["-1", "1 - 0.3*y"], (-1, 1.3), [1 - 3 * y / 10 - u]),
        (["-x", "min(1, top)"], (-2, 1), [u + x, 2 - x - u]),
        ("u*y <= 0.5", (-1, 1), [sympy.S.Half - u * y]),
        ("abs(u) <= top", (-1, 1), [2 - x + u, 2 - x - u]),
        ("u <= 1 - abs(y)", (-1, 1), [1 + y - u, 1 - y - u]),
    ],
    ids=str,
)
def test_a_range_or_a_constraint_may_depend_on_the_state(limit, box, margins):
    model = limited(limit, definitions={"top": "2 - x"})
    assert (model.inputs[0].bounds, model.input_rows) == (box, ())
    assert [face.bound - face.row[0] * u for face in model.varying_rows] == margins


def test_sympy_limits_are_read():
    core = {"states": {x: (0, 1), y: (-1, 1)}, "dynamics": [y, u], "keep": x <= 0.5, "sample_time": 0.1}
    model = synth.Model(inputs={u: (-1, 1 - y / 2)}, input_limits=u * y <= 0.5, **core)
    assert [face.text for face in model.varying_rows] == ["u <= 1 - y/2", "u*y <= 1/2"]


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("u^2 <= x", "not affine in the inputs"),
        ("y <= 0.5", "limits no input"),
        ("u >= 1 + x", "no input within the bounds"),
        ("u <= max(0.7, y)", "must all hold"),
        ("u <= wind", "'wind' is unknown in this place"),
        ([-1, "wind"], "'wind' is unknown in this place"),
        ([-1, "1/y"], "found no bound"),
        (["x + 2", "x"], "reversed"),
        ("u <= log(y)", "the argument of log"),
    ],
    ids=str,
)
def test_other_limits_are_refused(limit, message):
    with pytest.raises(InputError, match=message):
        limited(limit, disturbances={"wind": [0, 1]})


@pytest.mark.parametrize(
    ("limit", "margin"),
    [
        ("u <= 0.5 - 0.3*y", lambda x, y, u: 0.5 - 0.3 * y - u),
        ("u*y <= 0.3", lambda x, y, u: 0.3 - u * y),
        ("u*sin(x) >= -0.5/x", lambda x, y, u: u * np.sin(x) + 0.5 / x),
    ],
)
def test_an_input_that_meets_the_tightened_limits_may_be_held(limit, margin):
    system, rng = represent(limited(limit, rate="3*u"), "ldbb"), np.random.default_rng(0)
    p, v, push = rng.uniform([0.6, -0.85, -1], [1.9, 0.85, 1], (20_000, 3)).T
    points = lift_states(system, np.column_stack([p, v]))
    rooms = [evaluate(face.bound, points) - evaluate(face.row[0], points) * push for face in system.varying_limits]
    allowed, t = np.min(rooms, axis=0) >= 0, np.linspace(0, 0.05, 6)[:, None]
    lasts = margin(p + v * t + 1.5 * push * t**2, v + 3 * push * t, push).min(axis=0) >= 0
    assert lasts[allowed].all()
    assert not lasts[margin(p, v, push) >= 0].all() and allowed.sum() > 0.9 * lasts.sum()


def test_the_witness_must_meet_the_limit_with_its_margin():
    """In a hold y rises by up to 0.05, which lowers this limit by 0.025."""
    system = lift(limited("u <= 0.5 - y/2"))
    at_limit = fmpq(1, 2) - system.ring.gen(1) / 2

    def proves(below, spare=Fraction(0)):
        barrier = Barrier(system.ring.constant(1), (at_limit - fmpq(below, 1000),), ())
        *_, condition = input_conditions(system, barrier, "B1", dict(system.domain), spare)
        return is_proved(system, condition)

    assert proves(26) and not proves(24) and not proves(26, Fraction(2, 1000))


def test_what_cannot_serve_these_limits_refuses_them():
    model = limited("u*y <= 0.5")
    system = lift(model)
    zero, closed = system.ring.constant(0), ("keep 1", *system.walls)
    for_ever = Guarantees(closed=True, recursively_feasible=True, longest_sample_time=model.sample_time)
    for method, guards, guarantees in (("ldsb", ("keep 1",), Guarantees()), ("ldbb", closed, for_ever)):
        barrier = Barrier(zero, (zero,), (zero,), guards=guards)
        with pytest.raises(ProofError, match="depend on the state"):
            check_claims(Certificate(method, system, (barrier,), Fraction(1), guarantees))
    with pytest.raises(InputError, match="depend on the state"):
        synth.synthesize(model, "ldsb")
    with pytest.raises(NotServed, match="depend on the state"):
        scene_of(model)


def test_a_state_that_limits_an_input_is_active_and_kept():
    system = lift(limited("u <= x", keep="y <= 0.5"))
    assert system.active == (0, 1) and "x low" in limit_edges(system)


def test_standing_still_needs_the_zero_input_to_be_allowed():
    states = {"x": [0.5, 2], "y": [0, 1]}
    assert stands_still_on(lift(limited("u <= x", states=states)), "y low")
    assert not stands_still_on(lift(limited("u <= x - 1", states=states)), "y low")
