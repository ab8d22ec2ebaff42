"""A certificate in SymPy and CasADi, against the compiled filter, the model's own equations and finite differences."""

from functools import cache

import casadi
import numpy as np
import pytest
import sympy

import codegen
import synth
from codegen.kernels.numeric import evaluate
from synth.model.sampling import sample_states, state_function
from tests.codegen.oracles import Oracle, is_admissible
from tests.release.recorded import CASES, STORED

every_kind = pytest.mark.parametrize("case", CASES)


@cache
def opened(case):
    return synth.load_certificate(STORED / f"{case}.json")


@cache
def functions(case):
    return opened(case).to_casadi()


def states_of(case, count=300):
    """Angles go several turns either way."""
    model, rng = opened(case).model, np.random.default_rng(0)
    states = sample_states(model, count, rng)
    return states + 2 * np.pi * rng.integers(-3, 4, states.shape) * [x.is_angle for x in model.states]


def at(function, states):
    return function(states.T).full().T


def gradient_of(function):
    x = casadi.SX.sym("x", function.size1_in(0))
    return casadi.Function("gradient", [x], [casadi.gradient(function(x), x)])


@every_kind
def test_the_barrier_and_its_gradient_are_those_of_the_compiled_filter(case):
    kernels, barrier, states = codegen.build(opened(case)), functions(case).barrier, states_of(case)
    np.testing.assert_allclose(at(barrier, states)[:, 0], kernels.barrier(states), atol=1e-9)
    np.testing.assert_allclose(at(gradient_of(barrier), states), kernels.gradient(states), rtol=1e-8, atol=1e-9)
    combine = np.max if opened(case).is_bank else np.min
    np.testing.assert_allclose(combine(at(functions(case).barriers, states), 1), kernels.barrier(states), atol=1e-9)


@every_kind
def test_sympy_evaluates_and_differentiates_its_own_form(case):
    form, states, oracle = opened(case).to_sympy(), states_of(case, 8), Oracle(opened(case))
    slopes = [form.barriers[-1].diff(x) for x in form.states]
    evaluated = sympy.lambdify(form.states, [form.barrier, form.witness, slopes], "math", dummify=True)
    for state in states:
        barrier, witness, gradient = evaluated(*state)
        assert barrier == pytest.approx(float(oracle.exact_barrier(state)), abs=1e-11)
        assert witness == pytest.approx(at(functions(case).witness, state[None])[0], rel=1e-9, abs=1e-9)
        steps = 1e-6 * np.eye(len(state))
        above, below = (at(functions(case).barriers, state + side * steps)[:, -1] for side in (1, -1))
        assert gradient == pytest.approx((above - below) / 2e-6, rel=1e-5, abs=1e-6)
    point = dict(zip(form.states, states[-1], strict=True))
    assert [float(part.subs(point)) for part in (form.barrier, *form.witness)] == pytest.approx([barrier, *witness])


@every_kind
def test_the_witness_is_admissible_and_keeps_the_certified_set(case):
    """dB/dt + lambda B >= 0 along the model's own dynamics: for every barrier or, in a bank, for one that holds."""
    certificate, form, states = opened(case), functions(case), states_of(case, 3000)
    model = certificate.model
    states = states[at(form.barrier, states)[:, 0] >= 0]
    inputs, values = at(form.witness, states), at(form.barriers, states)
    assert len(states) > 50 and all(is_admissible(model, u) for u in inputs[:50])
    calm = np.array([sum(d.bounds) / 2 for d in model.disturbances])
    step = 1e-6 * state_function(model, model.dynamics)(states, inputs, calm)
    rates = (at(form.barriers, states + step) - at(form.barriers, states - step)) / 2e-6
    holds = (values >= 0) & (rates + float(certificate.rate_bound) * values >= -1e-6)
    assert (holds.any(axis=1) if certificate.is_bank else holds.all(axis=1)).all()


def test_the_witness_is_the_one_that_the_filter_falls_back_to():
    certificate = opened("ct_closed")
    spec, form = codegen.build(certificate).source.spec, certificate.to_casadi()
    states = sample_states(certificate.model, 300, np.random.default_rng(0))
    z = evaluate(spec.lift.outputs["z"], dict(zip(spec.lift.inputs["x"], states.T, strict=True)))
    u = evaluate(spec.witness.outputs["u"], dict(zip(spec.witness.inputs["z"], z, strict=True)))
    by_leader = np.reshape(u, (len(spec.leaders), -1, len(states)))
    least = at(form.barriers, states)[:, spec.leaders].argmin(axis=1)
    np.testing.assert_allclose(at(form.witness, states), by_leader[least, :, np.arange(len(states))], atol=1e-9)


@pytest.mark.parametrize("case", ["closed", "bank"])
def test_the_right_barrier_steers(case):
    certificate, states = opened(case), states_of(case, 1000)
    levels, chosen = np.array([barrier.level for barrier in certificate.barriers]), set()
    (scaled,), coordinates = certificate.system.inputs, certificate.system.coordinates
    rows = zip(states, at(functions(case).barriers, states), at(functions(case).witness, states), strict=True)
    for state, values, (u,) in rows:
        if not certificate.is_bank:
            index = np.argmin(np.where([bool(barrier.witness) for barrier in certificate.barriers], values, np.inf))
        elif values.max() < 0:
            index = np.argmax(values)
        else:
            index = np.argmax(np.where(levels == levels[values >= 0].min(), values, -np.inf))
        z = [(x - float(c.center)) / float(c.scale) for x, c in zip(state, coordinates, strict=True)]
        terms = certificate.barriers[index].witness[0].terms()
        w = sum(float(c) * np.prod(np.power(z, list(map(int, powers)))) for powers, c in terms)
        assert u == pytest.approx(float(scaled.center) + float(scaled.scale) * w, abs=1e-9)
        chosen.add(index)
    assert len(chosen) > 1
