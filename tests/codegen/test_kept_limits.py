"""The filter keeps the kept limits through every hold, and does the sensible thing outside the domain."""

from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

from codegen import Status
from synth.representations import lift
from tests.codegen import cases
from tests.codegen.handmade import certificate_of, kernels_of, small_model, with_alternatives
from tests.codegen.oracles import Oracle, is_admissible

STATES, SPEED = {"p": [-2, 2], "v": [0, 1.3]}, ("v low", "v high")
# The states, inputs, dynamics, further tables and kept edges of each model. B is 1 - p - v^2.
MODELS = {
    "stop": (STATES, cases.ONE, {"p": "v", "v": "u"}, {}, SPEED),
    "skewed stop": (
        {"p": [-2, 2], "v": ["-1/3", "sqrt(2)"]},
        {"u": [-1, 3]},
        {"p": "v", "v": "1/7 - 3*u + d"},
        {"disturbances": {"d": [-0.25, 0.5]}, "filter": {"sample_time": 0.05, "gamma": 20}},
        SPEED,
    ),
    "rows": (STATES, {"u": [-9, 9]}, {"p": "v", "v": "u + 4*sin(3*p) + d"}, {"disturbances": {"d": [-1, 1]}}, SPEED),
    "alternatives": (
        STATES,
        {"u": [-9, 9]},
        {"p": "v", "v": "u + 4*p + d"},
        {"disturbances": {"d": [-0.5, 0.5]}, "constraints": {"inputs": ["u*v <= 30"]}},
        ("v high",),
    ),
    "drag": (STATES, {"u": [-2, 3]}, {"p": "v", "v": "4*(u - v)*k"}, {"parameters": {"k": 2}}, SPEED),
    "one row": (STATES, cases.TWO, {"p": "v", "v": "3*u - w*p"}, {}, ("v high",)),
    "polytope": (STATES, cases.TWO, {"p": "v + w/9", "v": "u"}, {"constraints": {"inputs": ["u + w <= 1"]}}, SPEED),
    "open": (STATES, cases.ONE, {"p": "v", "v": "u"}, {}, ()),
    "open and coupled": (STATES, cases.ONE, {"p": "v", "v": "u*(2 + cos(p))"}, {}, ()),
}
BUILDS = [(name, "double") for name in MODELS] + [("skewed stop", "single"), ("rows", "single")]


@cache
def certificate(name):
    states, inputs, dynamics, tables, kept = MODELS[name]
    system = lift(small_model(states, inputs, dynamics, **tables))
    p, v = (
        z * fmpq(*(1.0 * c.scale).as_integer_ratio()) + fmpq(*float(c.center).as_integer_ratio())
        for z, c in zip(system.ring.gens()[:2], system.coordinates, strict=False)
    )
    if name == "alternatives":
        barriers = [(-1 - p) / 4, (1 - p - v**2) / 4, (3 + 2 * p) / 8]
        return with_alternatives(certificate_of(system, barriers, kept_edges=kept))
    return certificate_of(system, [(1 - p - v**2) / 4], kept_edges=kept)


@cache
def _kernels(name, precision):
    return kernels_of(certificate(name), precision)


def kernels(name, precision="double"):
    return _kernels(name, precision)


def near_the_limits(compiled, count):
    rng, (low, high) = np.random.default_rng(0), compiled.model.states[1].bounds
    gap = rng.choice([0, 1e-7, 1e-4, 0.03, 0.3], count) * rng.random(count)
    x = cases.representable(
        compiled, np.c_[rng.uniform(-2, 2, count), np.where(rng.random(count) < 0.5, low + gap, high - gap)]
    )
    return x[(x[:, 1] >= low) & (x[:, 1] <= high)]


@pytest.mark.parametrize(("name", "precision"), [build for build in BUILDS if MODELS[build[0]][-1]])
def test_a_kept_limit_holds_between_samples_whatever_the_barrier_says(name, precision):
    compiled, oracle = kernels(name, precision), Oracle(certificate(name))
    x = near_the_limits(compiled, 1500)
    u_nom = cases.commands(compiled, len(x))
    result = compiled.filter(x, u_nom)
    assert {Status.OK, Status.UNCERTIFIED} <= set(result.status.tolist())
    assert all(is_admissible(compiled.model, u) for u in np.unique(result.u, axis=0))
    low, high = compiled.model.states[1].bounds
    low = low if "v low" in MODELS[name][-1] else -np.inf

    def is_kept(u):
        speeds = np.array([state[:, 1] for state, _ in oracle.hold(x, u, 20, switching=0.1)])
        return (speeds >= low).all() and (speeds <= high).all()

    assert is_kept(result.u)
    assert not is_kept(u_nom.clip(*np.array([u.bounds for u in compiled.model.inputs]).T))
    ok = result.status == Status.OK
    assert oracle.least_over_hold(x[ok], result.u[ok]).min() >= 0
    singly = [compiled.filter(state, command) for state, command in zip(x[:200], u_nom, strict=False)]
    assert np.array_equal([each.u for each in singly], result.u[:200])


@settings(max_examples=300)
@given(st.sampled_from(["double", "single"]), st.sampled_from([-1, 1]), st.floats(0, 0.5) | st.floats(0, 1e-5))
def test_a_stop_holds_in_exact_arithmetic_and_gives_away_little(precision, side, gap):
    compiled = kernels("skewed stop", precision)
    edge = Fraction(-1, 3) if side < 0 else Fraction(14142135623730950488, 10**19)
    (v,) = cases.representable(compiled, [float(edge) - side * (gap + 2e-7)])
    (u,) = compiled.filter([-2, v], [-1e9 * side]).u if side < 0 else compiled.filter([-1.9, v], [-1e9]).u
    room = side * (
        edge - Fraction(v) - (Fraction(1, 7) - 3 * Fraction(u) + (Fraction(1, 2) if side > 0 else Fraction(-1, 4))) / 20
    )
    assert room >= 0
    assert room < 1e-5 or u in (-1, 3) or compiled.barrier([-1.9, v]) < 0.3


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("push", ["u", "u - v/5", "u*(2 + p/2) - v/5"])
def test_a_robot_that_cannot_reverse_comes_to_rest_and_does_not_creep(push, precision):
    system = lift(small_model(STATES, cases.ONE, {"p": "v", "v": push}))
    p, v = 2 * system.ring.gen(0), (system.ring.gen(1) + 1) * fmpq(21, 32)
    compiled = kernels_of(certificate_of(system, [(1 - p - v / 8 - v**2) / 4], kept_edges=SPEED), precision)
    x = np.array([0.0, 0.0])
    for _ in range(2000):
        x = compiled.rk4(x, compiled.filter(x, [1.0]).u, compiled.sample_time)
    assert 0.9 < x[0] < 1
    assert 0 <= x[1] < {"double": 1e-12, "single": 1e-6}[precision]


def test_a_robot_may_rest_on_its_limit():
    result = kernels("stop").filter([0.0, 0.0], [0.0])
    assert (result.status, result.intervened) == (Status.OK, False)
    assert kernels("stop").filter([0.0, 0.0], [-1.0]).u.tolist() == [0]


@pytest.mark.parametrize(("name", "precision"), BUILDS)
@pytest.mark.parametrize("speed", [-3, -0.4, 1.42, 5])
def test_past_a_limit_the_filter_steers_back_against_the_command(name, precision, speed):
    compiled = kernels(name, precision)
    x, (low, high) = np.array([-50.0, speed]), compiled.model.states[1].bounds
    command = np.full(compiled.nu, 1e3 * speed * (-1 if name == "skewed stop" else 1))
    for _ in range(100):
        result = compiled.filter(x, command)
        assert result.status == Status.OUT_OF_DOMAIN
        x = [-50, compiled.rk4([-2, x[1]], result.u, compiled.sample_time)[1]]
        if low <= x[1] <= high:
            return
    pytest.fail(f"the speed is still {x[1]}")


@pytest.mark.parametrize("name", ["stop", "rows", "open"])
def test_far_outside_the_domain_the_filter_acts_as_on_its_edge(name):
    compiled = kernels(name)
    speeds, u_nom = np.linspace(0.2, 1.1, 30), cases.commands(compiled, 30)
    for side in (-1, 1):
        on_edge = compiled.filter(np.c_[np.full(30, 2.0 * side), speeds], u_nom).u
        for distance in (2.001, 30, 1e200):
            np.testing.assert_array_equal(
                compiled.filter(np.c_[np.full(30, distance * side), speeds], u_nom).u, on_edge
            )


@pytest.mark.parametrize("name", ["stop", "rows", "one row"])
def test_both_paths_of_a_sweep_keep_the_limits(name):
    runs = [
        kernels(name).sweep(hostile=True, runs=64, steps=4, vector=vector, keep_runs=True) for vector in (True, False)
    ]
    np.testing.assert_allclose(*(run.per_run["intervention_cost"] for run in runs), rtol=1e-6, atol=1e-9)
    result = kernels(name).sweep(hostile=True, runs=300, steps=40)
    assert (
        result.broken_limits == 0 < kernels(name).sweep(hostile=True, runs=300, steps=40, filter="none").broken_limits
    )
