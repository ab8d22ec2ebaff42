"""The shipped certificates: proved, made from their own model files, and as large as the docs say."""

from functools import cache

import numpy as np
import pytest

import codegen
import synth
from synth.coverage import barrier_values
from synth.targets import TARGETS
from tests.methods.models import true_function, uniform_states
from tests.oracle import equations_of

# The least coverage and the most barriers. `ct_pwbb` and the banks have the figures of Chaubey et al.
FLOORS = {
    "ct_ldbb": (0.93, 1),
    "ct_ldbb_paper": (0.90, 1),
    "pm_ldbb": (0.72, 1),
    "ct_pwbb": (0.511, 1),
    "pm_pwbb": (0.80, 1),
    "ct_ldsb": (0.9918, 7),
    "pm_ldsb": (0.9916, 6),
    "ct_pwsb": (0.9766, 26),
    "pm_pwsb": (0.9437, 15),
    "ct_closed": (0.76, 0),
    "rover": (1, 0),
}
shipped = cache(synth.resolve)


@cache
def built(name):
    return codegen.build(shipped(name))


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_is_proved_and_covers_enough(name):
    certificate, (coverage, barriers) = shipped(name), FLOORS[name]
    assert certificate.model.tables == synth.load_model(TARGETS[name].model_path).tables
    assert certificate.record["command"].split()[:5] == ["python", "-m", "synth", "run", name]
    assert certificate.name == name
    assert len(certificate.barriers) <= barriers
    states = uniform_states(certificate.model, 400_000)
    is_certified = barrier_values(certificate, states) >= 0
    assert is_certified.mean() >= coverage
    assert true_function(certificate.model, [*equations_of(certificate.model).keep, 1])(states[is_certified]).min() > 0


@pytest.mark.parametrize("name", ["ct_ldbb_paper", "pm_ldbb", "ct_pwbb", "pm_pwbb"])
def test_the_joint_targets_have_the_papers_degrees(name):
    (barrier,) = shipped(name).barriers
    assert (barrier.polynomial.total_degree(), max(part.total_degree() for part in barrier.witness)) == (4, 2)
    assert len(barrier.rates) == (16 if name.endswith("pwbb") else 1)


# `ct_pwbb` and `pm_pwbb` have the paper's goals.
@pytest.mark.parametrize(
    ("name", "goals"), [("ct_ldbb", 500), ("ct_ldbb_paper", 500), ("pm_ldbb", 440), ("ct_pwbb", 92), ("pm_pwbb", 366)]
)
def test_a_target_does_its_closed_loop_task_safely(name, goals):
    result = built(name).sweep()
    assert (result.runs, result.violations, result.broken_constraints) == (500, 0, 0)
    assert result.reached >= goals


def ram(x):
    """Aim at the obstacle at 1.5 m/s, and never ask for more than 0.9 rad/s."""
    bearing = (np.arctan2(-x[:, 1], -x[:, 0]) - x[:, 3] + np.pi) % (2 * np.pi) - np.pi
    return np.c_[3 * (1.5 - x[:, 2]), 3 * (np.clip(2 * bearing, -0.9, 0.9) - x[:, 4])]


def rammed(name, runs):
    kernels = built(name)
    starts = uniform_states(kernels.model, 2 * runs)
    starts[::2, [2, 4]] = 0
    return kernels.sweep(starts=starts[kernels.barrier(starts) >= 0][:runs], controller=ram, duration=30)


def test_a_ramming_controller_never_hits_the_obstacle():
    result = rammed("ct_ldbb", 10_000)
    assert (result.certified_starts, result.broken_constraints, result.broken_limits) == (10_000, 0, 0)
    assert 0 < result.metrics["least_clearance"].median < 0.2  # it does get there
    assert rammed("ct_ldbb_paper", 200).broken_constraints > 10


def test_the_pursuit_finds_the_crashes_of_a_certificate_that_leans():
    found = {name: built(name).sweep(pursue=True, runs=400) for name in ("ct_ldbb", "ct_ldbb_paper")}
    assert found["ct_ldbb"].broken_constraints == 0
    assert found["ct_ldbb_paper"].broken_constraints > 40
    assert built("ct_ldbb").sweep(pursue=True, runs=400, filter="none").broken_constraints > 200


def test_a_shorter_hold_is_safe_and_is_followed_by_ok():
    kernels, rng = built("ct_closed"), np.random.default_rng(0)
    x = uniform_states(kernels.model, 2000)
    x = x[kernels.barrier(x) > 1e-9]
    for step in range(600):
        if step % 100 == 0:
            command = rng.choice([-1.0, 1.0], (len(x), 2))
        result = kernels.filter(x, command)
        assert (result.status == codegen.Status.OK).all()
        x = kernels.rk4(x, result.u, kernels.sample_time * rng.choice([1e-9, 0.1, 0.5, 0.99, 1]))
    assert result.intervened.any()


@pytest.mark.parametrize("name", ["ct_pwbb", "ct_ldsb"])
def test_ok_keeps_a_piecewise_barrier_and_a_bank_nonnegative(name):
    result = built(name).sweep(hostile=True, runs=400, steps=100)
    assert result.ok_steps > 1000
    assert result.faulty_holds == 0


@pytest.mark.parametrize("runs", [1000, 10_000])
def test_the_closed_target_always_answers_ok(runs):
    kernels = built("ct_closed")
    assert kernels.certificate.guarantees.recursively_feasible
    open_model = shipped("ct_ldbb").model
    assert all(
        kernels.model.tables[key] == open_model.tables[key] for key in ("states", "inputs", "dynamics", "filter")
    )
    result = kernels.sweep(hostile=True, runs=runs, steps=1000)
    assert result.ok_steps == result.filter_steps == 1000 * runs
    assert (result.safe, result.left_domain) == (runs, 0)
