import hashlib
import os
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from synth.errors import InputError
from synth.model import load_model
from synth.representations import lift, represent
from synth.representations.active_coordinates import widen
from synth.representations.numeric import lift_states
from synth.representations.polynomials import terms, variables
from tests.model.building import MODEL_FILES, ROOT, model_with, with_angle
from tests.oracle import equations_of
from tests.representations.oracles import assert_constraints_hold, assert_exact, encloses_motion, piece_rates

# Each term, with the auxiliary states that it needs.
TERMS = {
    "1/2*x - x^2 + 7.2e10*1e-25*y": [],
    "pi*x + sqrt(2)*u": [],
    "sin(2*x)": ["cos(2*x)", "sin(2*x)"],
    "sin(2*x) + cos(x)": ["cos(x)", "sin(x)"],
    "sin(x/2)*cos(x)": ["cos(0.5*x)", "sin(0.5*x)"],
    "sin(2*x) + sin(3*x)": ["cos(x)", "sin(x)"],
    "sin(x + 0.3) + cos(1 - x)": ["cos(x - 1)", "sin(x - 1)"],
    "sin(y - x)": ["cos(x - y)", "sin(x - y)"],
    "sin(x + y) + sin(x) + cos(y)": ["cos(x)", "sin(x)", "cos(y)", "sin(y)"],
    "sin(pi*x) + cos(2*pi*x)": ["cos(3.14159*x)", "sin(3.14159*x)"],
    "sin(x) + sin(0.37*x)": ["cos(x)", "sin(x)", "cos(0.37*x)", "sin(0.37*x)"],
    "sin(40*x*y)": ["cos(40*x*y)", "sin(40*x*y)"],
    "tan(y)*u": ["tan(y)"],
    "tan(y) + cos(y)": ["tan(y)", "cos(y)", "sin(y)"],
    "tan(pi/2 - x)": ["cos(x)", "sin(x)", "1/sin(x)"],
    "exp(-3/x)": ["1/x", "exp(-3/x)"],
    "exp(x) + exp(2*x + 1)": ["exp(x)"],
    "cosh(y)": ["exp(y)", "exp(-y)"],
    "2^y": ["exp(0.693147*y)"],
    "x^y": ["1/x", "log(x)", "exp(y*log(x))"],
    "log(x) + x^-2": ["1/x", "log(x)"],
    "log10(2*x)": ["1/x", "log(2*x)"],
    "x^(3/2) + 1/x": ["sqrt(x)", "1/sqrt(x)"],
    "x^(-1/2)": ["1/sqrt(x)"],
    "sqrt(x + 1) + sqrt(2*x + 2) - 1/(-1 - x)": ["sqrt(x + 1)", "1/sqrt(x + 1)"],
    "sqrt(x) + cbrt(x)": ["x^(1/6)", "1/x^(1/6)"],
    "x^0.71": ["1/x", "x^0.71"],
    "(x/12)^0.123456789": ["1/x", "x^0.123457"],
    "x^pi": ["1/x", "x^3.14159"],
    "sqrt(x + pi)": ["sqrt(x + 3.14159)", "1/sqrt(x + 3.14159)"],
    "hypot(x, y)": ["sqrt(x^2 + y^2)", "1/sqrt(x^2 + y^2)"],
    "tanh(10*y)": ["tanh(10*y)"],
    "atan(y/x)": ["1/x", "atan(y/x)", "1/(y^2*(1/x)^2 + 1)"],
    "acos(y/2)": ["asin(0.5*y)", "1/sqrt(-0.25*y^2 + 1)"],
    "u/(y - 24.7)": ["1/(y - 24.7)"],
    "1/(x^2 - 2*x + 1.01)": ["1/(x^2 - 2*x + 1.01)"],
    "exp(sin(y))": ["cos(y)", "sin(y)", "exp(sin(y))"],
    "1/((x + 1)^2 - x^2 - 2*x) + sin((y + 1)^2 - y^2 - 2*y)": ["1/(1)"],
}


def names(system, indices=None):
    return [system.coordinates[i].name for i in (range(len(system.coordinates)) if indices is None else indices)]


def fingerprint(system):
    """A hash of all that a proof depends on."""
    numbers = [(z.center, z.scale) for z in (*system.coordinates, *system.constants, *system.inputs)]
    polynomials = [system.equalities, system.domain, system.keep, system.walls, system.pieces]
    parts = [names(system), numbers, system.input_limits, polynomials, system.active, system.seams]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


@pytest.mark.parametrize("term", TERMS)
def test_each_term_lifts_exactly_and_shares_auxiliaries(term):
    system = lift(model_with(f"u + {term}"))
    assert sorted(names(system)[2:]) == sorted(TERMS[term])
    assert_exact(system)
    assert_constraints_hold(system)


@pytest.mark.parametrize("keep_angles", [False, True])
@pytest.mark.parametrize("term", ["sin(3*a - pi/5)", "cos(x - 2*a)", "u/(2 + sin(a))", "sin(a + sin(a))"])
def test_angles_are_dropped_or_kept(term, keep_angles):
    system = lift(with_angle(term), keep_angles)
    assert names(system)[2:][: 2 + keep_angles] == ["a/pi"] * keep_angles + ["cos(a)", "sin(a)"]
    assert system.seams == (2,) * keep_angles
    assert "cos(a) range" not in system.domain
    assert_exact(system)
    assert_constraints_hold(system)


@pytest.mark.parametrize("path", MODEL_FILES, ids=lambda path: path.stem)
def test_shipped_models(path):
    model = load_model(path)
    exact, smaller = lift(model), represent(model, "ldbb")
    if not model.enclosures:
        assert_exact(exact)
    assert_constraints_hold(exact)
    assert smaller.coordinates == exact.coordinates
    assert encloses_motion(smaller)
    for system in (exact, smaller):
        fields = [p for piece in system.pieces for i in system.active for p in (piece.drift[i], *piece.gains[i])]
        used = variables(*map(system.reduce, [*fields, *system.requirements]))
        assert used & set(range(len(system.coordinates))) <= set(system.active)


def test_the_oracles_reject_wrong_systems():
    system = lift(model_with("u + sin(x)"))
    piece = system.pieces[0]
    with pytest.raises(AssertionError):
        assert_exact(replace(system, pieces=(replace(piece, drift=piece.drift[::-1]),)))
    with pytest.raises(AssertionError):
        assert_constraints_hold(replace(system, domain={k: 100 * g - 1 for k, g in system.domain.items()}))


FORMS = ["sin({})", "cos({})", "tanh({})", "atan({})", "exp({}/2)", "sqrt(1 + {}^2)", "log(2 + {}^2)", "1/(3 + {})"]
expressions = st.recursive(
    st.sampled_from(["x", "y", "(x/2)", "(2*y)", "(x - y)", "(y + pi/4)"]),
    lambda inner: (
        st.builds(lambda form, a: f"({form.format(a)})", st.sampled_from(FORMS), inner)
        | st.builds(lambda a, sign, b: f"({a} {sign} {b})", inner, st.sampled_from("+-*"), inner)
    ),
    max_leaves=4,
)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(expressions, expressions)
def test_lifted_and_original_trajectories_agree(rate, margin):
    try:
        model = model_with(f"u*x + {rate}", f"{margin} <= 1000*x")
    except InputError:
        reject()
    equations = equations_of(model)
    system, field, held = lift(model), equations.function(equations.dynamics), np.array([0.4])
    start, accuracy = np.array([1.2, 0.3]), {"rtol": 1e-10, "atol": 1e-12, "method": "DOP853"}
    original = solve_ivp(lambda _, x: field([x], held)[0], (0, 0.1), start, **accuracy)
    lifted = solve_ivp(
        lambda _, z: piece_rates(system.pieces[0], z, held), (0, 0.1), lift_states(system, start), **accuracy
    )
    np.testing.assert_allclose(lifted.y[:, -1], lift_states(system, original.y[:, -1]), atol=1e-7)
    assert_constraints_hold(system)


@pytest.mark.parametrize(("term", "width"), [("exp(y)", 0.02), ("log(x)", 0.03), ("sin(y)", 0.005), ("atan(y)", 0.02)])
def test_envelopes_are_tight_cubics(term, width):
    domain = lift(model_with(term)).domain
    floor, ceiling = domain[f"{term} floor"], domain[f"{term} ceiling"]
    assert floor.total_degree() <= 3
    assert (floor + ceiling).is_constant()
    assert 0 < float((floor + ceiling).leading_coefficient()) < width


def test_a_badly_scaled_relation_becomes_inequalities():
    assert len(lift(model_with("1/x")).equalities) == 1
    system = lift(model_with("1/(x - 24.7)"))
    assert not system.equalities
    assert {"relation 1 low", "relation 1 high"} <= system.domain.keys()
    assert len(lift(model_with("sin(y/10)")).equalities) == 1


def test_irrational_numbers_are_enclosed_on_the_safe_side():
    model = model_with("u*sqrt(2)", "x <= 1", states={"x": [0, "pi/2"], "y": [-1, 1]}, inputs={"u": ["-pi", "pi"]})
    system = lift(model)
    x, (u,), (root,) = system.coordinates[0], system.inputs, system.constants
    edge = x.center + x.scale * dict(terms(system.walls["x high"]))[0, 0, 0]
    assert edge < sympy.pi / 2 < x.center + x.scale < edge + Fraction(1, 10**10)
    assert sympy.pi - 1e-10 < u.scale < sympy.pi
    assert (root.center - root.scale) ** 2 < 2 < (root.center + root.scale) ** 2
    assert root.scale < 1e-18


@pytest.mark.parametrize("method", ["ldbb", "pwbb"])
@pytest.mark.parametrize("unit", [1e4, 1e-4])
def test_units_do_not_change_the_polynomials(unit, method):
    def in_units(k):
        return model_with(
            "k*(u/k - sqrt(x/k) + sin(y/k))",
            "x^2 + y^2 <= 2*k^2",
            parameters={"k": k},
            states={"x": ["k/2", "2*k"], "y": ["-k", "k"]},
            inputs={"u": [0, "3*k"]},
        )

    for build in (lift, lambda model: represent(model, method)):
        first, second = build(in_units(1)), build(in_units(unit))
        assert (first.pieces, first.keep, first.equalities) == (second.pieces, second.keep, second.equalities)
        assert list(first.domain.values()) == list(second.domain.values())


def test_odd_but_valid_shapes():
    single = lift(model_with(states={"x": [0.5, 2]}, dynamics={"x": "u"}))
    assert (single.active, single.pieces[0].gains) == ((0,), ((single.ring.constant(4) / 3,),))
    inputs = {"u": [-0.35, 0.35], "tiny": [0, 1e-5], "unused": [-1, 1]}
    system = lift(model_with(inputs=inputs, dynamics={"x": "u + 1e5*tiny", "y": 0}))
    assert_exact(system)
    assert system.active == (0,)


def test_only_what_can_influence_safety_is_active():
    states = {"x": [0.5, 2], "y": [-1, 1], "heading": [-4, 4], "odometer": [0, 9]}
    system = lift(model_with(states=states, dynamics={"x": "cos(heading)", "y": "x", "heading": "u", "odometer": "y"}))
    assert names(system, system.active) == ["x", "cos(heading)", "sin(heading)"]
    assert widen(system, [system.walls["odometer high"]]).active == (0, 1, 3, 4, 5)


def test_input_limits_are_scaled():
    inputs, limits = {"u": [0, 4], "v": [-1, 1]}, ["u + v <= 3", "u - v <= 99"]
    (face,) = lift(model_with(inputs=inputs, constraints={"inputs": limits})).input_limits[4:]
    assert (face.row, face.bound) == ((1, Fraction(1, 2)), Fraction(1, 2))


def test_each_disturbance_vertex_is_a_piece():
    system = lift(model_with("(u + d*sin(x))/m", parameters={"m": [1, 2]}, disturbances={"d": [-0.1, 0.3]}))
    assert [piece.sector for piece in system.pieces] == [0] * 4
    assert_exact(system)


def on_circle(turn):
    circle = {"states": {"x": [-1, 1], "y": [-1, 1]}, "constraints": {"equalities": ["x^2 + y^2 = 1"]}}
    return model_with(keep="x <= 0.5", dynamics={"x": "-y*u", "y": turn}, **circle)


def test_a_preserved_equality_replaces_ranges_and_walls():
    system = lift(on_circle("x*u + x^2 + y^2 - 1"))
    assert (len(system.equalities), system.domain, system.walls) == (1, {}, {})
    assert system.pieces[0].drift[1] == system.equalities[0]  # still exact off the circle


def test_an_equality_that_is_not_preserved_is_refused():
    with pytest.raises(InputError, match=r"robot.toml: \[constraints\] equalities: the dynamics do not preserve"):
        lift(on_circle("1.001*x*u"))


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("x^30", r"\[dynamics\] y: .* degree limit of 24"),
        ("((x + y)^60 + 1)^60", "degree limit"),
        (" + ".join(f"tanh({n}*x)" for n in range(1, 30)), "limit of 24 auxiliary"),
        ("(" + " + ".join(f"tanh({n}*x)" for n in range(1, 20)) + ")^20", "limit of 5000 terms"),
        ("exp(500*x)", "no bound on exp"),
        ("sin(99*a)", "multiple of an angle"),
    ],
)
def test_limits(rate, message):
    with pytest.raises(InputError, match=message):
        lift(with_angle(rate))


def test_the_order_of_terms_does_not_matter():
    parts = ["sin(y)*pi", "exp(x)*sqrt(3)", "cos(x)", "1/(2 + y)", "tanh(y)"]
    assert fingerprint(lift(model_with(" + ".join(parts)))) == fingerprint(lift(model_with(" + ".join(parts[::-1]))))


# A change here voids the stored proofs of such models.
FINGERPRINTS = {
    "ct ldbb": "2d85d214b5e1",
    "pm ldbb": "d1952d1f407d",
    "ct pwbb": "ad9587e281f4",
    "pm pwbb": "134e86686e24",
    "segway ldbb": "c838854252d2",
    "two_tanks ldbb": "9507f4273da4",
    "spacecraft ldbb": "efccda505ad1",
}


def fingerprints():
    models = {path.stem: load_model(path) for path in MODEL_FILES}
    return {key: fingerprint(represent(models[key.split()[0]], key.split()[1])) for key in FINGERPRINTS}


def test_the_output_is_frozen_whatever_the_hash_seed():
    assert fingerprints() == FINGERPRINTS
    script = "from tests.representations.test_lifting import fingerprints; print(fingerprints())"
    environment = os.environ | {"PYTHONHASHSEED": "12345"}
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=environment, capture_output=True, text=True)
    assert run.stdout.strip() == str(FINGERPRINTS), run.stderr
