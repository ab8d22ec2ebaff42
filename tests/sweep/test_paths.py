"""Every filter step of a sweep is the export's, on either path and in any lane."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from codegen.sweep.engine.library import Library
from codegen.sweep.engine.routines import angle_constants
from synth.representations import lift
from synth.representations.numeric import evaluate, lift_states
from tests.codegen.handmade import (
    certificate_of,
    kernels_of,
    random_certificate,
    random_polynomial,
    small_model,
    with_alternatives,
)
from tests.sweep.models import cart

STATES = {"a": "angle", "w": [-3, 3]}
INPUTS = {"u1": [-1, 1], "u2": [0, 2]}
DYNAMICS = {"a": "w + u2 - 1", "w": "sin(a) - w + 2*u1"}


def pendulum(**tables):
    return small_model(STATES, INPUTS, DYNAMICS | tables.pop("dynamics", {}), **tables)


def with_witness():
    system = lift(pendulum())
    witness = [system.ring.gen(2) / 2, system.ring.constant(0)]
    return certificate_of(system, [random_polynomial(system, 2)], witness=witness, recursively_feasible=True)


def on_a_circle():
    states, dynamics = {"c": [-1, 1], "s": [-1, 1], "w": [-1, 1]}, {"c": "-w*s", "s": "w*c", "w": "u - w"}
    model = small_model(states, {"u": [-1, 1]}, dynamics, constraints={"equalities": ["c^2 + s^2 = 1"]})
    return random_certificate(model, (2,))


KINDS = {
    "seam": lambda: random_certificate(pendulum(), (2,), "pwbb"),
    "bank with seams": lambda: random_certificate(pendulum(), (2, 2, 1), "pwsb"),
    "several barriers": lambda: random_certificate(pendulum(), (2, 2, 1)),
    "alternatives": lambda: with_alternatives(random_certificate(pendulum(), (2, 2, 1))),
    "polytope and wind": lambda: random_certificate(
        pendulum(
            dynamics={"w": "2*u1 - w + d"}, disturbances={"d": [-0.2, 0.1]}, constraints={"inputs": ["u1 + u2 <= 2"]}
        ),
        (2,),
    ),
    "witness": with_witness,
    "equality": on_a_circle,
}


def steps_of(result, runs):
    replays = [result.replay(run) for run in runs]
    parts = ((run.states[:-1], run.u_nom, run.u, run.status) for run in replays)
    return [np.concatenate([each[::5] for each in column]) for column in zip(*parts, strict=True)]


def assert_steps_are_the_exports(kernels, result):
    states, u_nom, u, status = steps_of(result, range(min(result.runs, 60)))
    expected = kernels.filter(states, u_nom)
    assert np.array_equal(status, expected.status)
    np.testing.assert_allclose(u, expected.u, atol=1e-8)
    assert 0 < np.count_nonzero((u != u_nom).any(axis=1)) < len(u)
    return status


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_filter_steps_as_its_export(kind):
    kernels = kernels_of(KINDS[kind]())
    result = kernels.sweep(runs=60, steps=60, keep_runs=True)
    assert result.certified_starts == 60
    assert (assert_steps_are_the_exports(kernels, result) == 0).any()
    run = result.replay(1)
    inside = np.abs(run.states[:, -1]) <= 1
    np.testing.assert_allclose(run.barrier[inside], kernels.barrier(run.states[inside]), atol=1e-12)
    if kind == "witness":
        assert result.witness_steps > 0
    else:
        assert result.faulty_holds == 0


def test_statuses_agree_outside_the_certified_set_and_the_domain():
    kernels = kernels_of(random_certificate(pendulum(), (2,)))
    starts = np.random.default_rng(0).uniform(-4, 4, (60, 2))
    starts[0, 0] = 1e9
    options = {"starts": starts, "steps": 40, "controller": lambda x: 1.5 * np.sin(3 * x), "keep_runs": True}
    vector, scalar = kernels.sweep(**options), kernels.sweep(**options, vector=False)
    assert scalar._runner.library.lanes == 1
    for result in (vector, scalar):
        assert set(assert_steps_are_the_exports(kernels, result)) == {0, 1, 2, 3}
    for name in ("outcome", "ok_steps", "infeasible_steps", "uncertified_steps", "out_of_domain_steps"):
        assert np.array_equal(vector.per_run[name], scalar.per_run[name])
    np.testing.assert_allclose(vector.per_run["least_clearance"], scalar.per_run["least_clearance"], atol=1e-6)


def test_single_precision_filters_a_plant_in_double():
    kernels = kernels_of(cart().certificate, "single")
    result = kernels.sweep(hostile=True, runs=60)
    assert_steps_are_the_exports(kernels, result)
    assert (result.violations, result.certified_starts) == (0, 60)


def test_the_paths_give_the_same_results_to_rounding():
    vector, scalar = (cart().sweep(vector=flag, keep_runs=True).per_run for flag in (True, False))
    assert np.array_equal(vector["ok_steps"], scalar["ok_steps"])
    for name in ("intervention_cost", "goal_cost", "least_clearance", "least_barrier"):
        np.testing.assert_allclose(vector[name], scalar[name], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(("compiler", "lanes"), [("gcc", 2), ("gcc", 8), ("clang", None)])
def test_other_widths_and_compilers_agree(compiler, lanes, monkeypatch):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    expected = cart().sweep(keep_runs=True)
    monkeypatch.setenv("CC", compiler)
    runner = expected._runner.varied()
    runner.library = Library(cart().source, lanes, (), False, runner.plan.hardware)
    assert lanes in (None, runner.library.lanes)
    table = runner.run(0, expected.runs, None)
    assert np.array_equal(table["ok_steps"], expected.per_run["ok_steps"])
    np.testing.assert_allclose(table["goal_cost"], expected.per_run["goal_cost"], rtol=1e-9)


def test_lambda_mode_uses_the_rate_of_the_states_sector():
    from synth.representations import represent

    model = small_model({"a": "angle", "x": [-2, 2]}, {"u": [-1, 1]}, {"a": "1", "x": "u + sin(a)/100"})
    system = represent(model, "pwbb", sectors=4)
    x = system.ring.gen([z.name for z in system.coordinates].index("x"))
    certificate = certificate_of(system, [system.ring.constant(2) / 5 - x], "pwbb")
    rates = tuple(system.ring.constant(sector + 1) / 10 + x / 50 for sector in range(4))
    certificate = replace(certificate, barriers=(replace(certificate.barriers[0], rates=rates),))
    kernels = kernels_of(certificate)
    for vector in (True, False):
        result = kernels.sweep(
            starts=[-3, 0], controller=lambda x: 0 * x[:, 0] + 1, filter="lambda", steps=200, vector=vector
        )
        states, _, u, _ = steps_of(result, [0])
        sectors = ((states[:, 0] + np.pi) % (2 * np.pi) // (np.pi / 2)).astype(int)
        rate = np.choose(sectors, [evaluate(rate, lift_states(system, states)) for rate in rates])
        assert set(sectors) == {0, 1, 2, 3}
        np.testing.assert_allclose(u[:, 0] + np.sin(states[:, 0]) / 100, rate * (0.8 - states[:, 1]), atol=1e-3)


def test_the_parts_of_a_quarter_turn_multiply_exactly():
    leading, rest = angle_constants()["quarter_turn"]
    assert leading + rest == np.pi / 2
    assert leading.as_integer_ratio()[0] * round(1e6 / leading) < 2**53
