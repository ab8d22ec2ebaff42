"""The shipped certificates: proved, made from their own model files, and as large as the docs say."""

from functools import cache

import pytest

import codegen
import synth
from synth.coverage import barrier_values
from synth.targets import TARGETS
from tests.methods.models import true_function, uniform_states
from tests.oracle import equations_of

# The least coverage and the most barriers. The piecewise ones and the banks are the figures of Chaubey et al.
FLOORS = {
    "ct_ldbb": (0.90, 1),
    "pm_ldbb": (0.80, 1),
    "ct_pwbb": (0.511, 1),
    "pm_pwbb": (0.519, 1),
    "ct_ldsb": (0.9918, 7),
    "pm_ldsb": (0.9916, 6),
    "ct_pwsb": (0.9766, 26),
    "pm_pwsb": (0.9437, 15),
    "ct_closed": (0.20, 4),
}
shipped = cache(synth.resolve)


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_is_proved_and_covers_enough(name):
    certificate, (coverage, barriers) = shipped(name), FLOORS[name]
    assert certificate.model.tables == synth.load_model(TARGETS[name].model_path).tables
    assert certificate.record["command"].startswith(f"python -m synth run {name}")
    assert certificate.name == name
    assert len(certificate.barriers) <= barriers
    states = uniform_states(certificate.model, 400_000)
    is_certified = barrier_values(certificate, states) >= 0
    assert is_certified.mean() >= coverage
    assert true_function(certificate.model, equations_of(certificate.model).keep)(states[is_certified]).min() > 0


@pytest.mark.parametrize("name", ["ct_ldbb", "pm_ldbb", "ct_pwbb", "pm_pwbb"])
def test_the_joint_targets_have_the_papers_degrees(name):
    (barrier,) = shipped(name).barriers
    assert (barrier.polynomial.total_degree(), max(part.total_degree() for part in barrier.witness)) == (4, 2)
    assert len(barrier.rates) == (16 if name.endswith("pwbb") else 1)


@pytest.mark.parametrize(("name", "goals"), [("ct_ldbb", 500), ("pm_ldbb", 386)])
def test_the_closed_loop_task_is_done_safely(name, goals):
    result = codegen.build(shipped(name)).sweep()
    assert (result.runs, result.violations) == (500, 0)
    assert result.reached >= goals


@pytest.mark.parametrize("name", ["ct_pwbb", "ct_ldsb"])
def test_ok_keeps_a_piecewise_barrier_and_a_bank_nonnegative(name):
    result = codegen.build(shipped(name)).sweep(hostile=True, runs=400, steps=100)
    assert result.ok_steps > 1000
    assert result.faulty_holds == 0


def test_the_closed_target_answers_ok_ten_million_times():
    kernels = codegen.build(shipped("ct_closed"))
    assert kernels.certificate.guarantees.recursively_feasible
    open_model = shipped("ct_ldbb").model
    assert all(
        kernels.model.tables[key] == open_model.tables[key] for key in ("states", "inputs", "dynamics", "filter")
    )
    result = kernels.sweep(hostile=True, runs=10_000, steps=1000)
    assert result.ok_steps == result.filter_steps == 10**7
    assert (result.safe, result.left_domain) == (10_000, 0)
