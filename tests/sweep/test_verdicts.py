"""What counts as safe, and what never does."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest

from codegen.sweep.engine.tally import Histogram
from codegen.sweep.result import rate_bound
from tests.codegen.handmade import certificate_of, kernels_of
from tests.sweep.models import constant, integrator, line


def test_a_filtered_push_is_safe_and_an_unfiltered_one_is_not():
    options = {"starts": [[0.0], [0.5]], "controller": constant(1), "steps": 24}
    safe, unsafe = integrator().sweep(**options), integrator().sweep(**options, filter="none")
    assert (safe.verdict, safe.safe, safe.ok_steps, safe.filter_steps) == ("safe", 2, 48, 48)
    assert (unsafe.verdict, unsafe.violations, unsafe.filter_steps, unsafe.violation_rate_bound) == (
        "violated",
        2,
        0,
        1,
    )
    assert unsafe.worst["run"].tolist() == [1, 0]
    assert unsafe.metrics["least_clearance"].least == pytest.approx(-0.7)


def test_a_violation_between_two_samples_is_found():
    system, barrier = line(keep=["x^2 >= 0.0001"])
    result = kernels_of(certificate_of(system, [barrier])).sweep(starts=[-0.025], controller=constant(1), steps=2)
    assert (np.abs(result.replay(0).states[::5]) > 0.01).all()
    assert result.violations == 1


def test_a_run_that_leaves_the_domain_goes_on_and_is_never_safe():
    def out_and_back(x, time):
        return 0 * x + (-1 if time < 0.5 else 1)

    result = integrator().sweep(starts=[[-1.8], [0.0]], controller=out_and_back, steps=40)
    assert (result.verdict, result.left_domain, result.safe, result.violations) == ("inconclusive", 1, 1, 0)
    assert result.out_of_domain_steps > 0 and result.replay(0).states[-1] > -2
    assert result.violation_rate_bound == rate_bound(1, 2)
    again = integrator().sweep(starts=[-1.8], controller=out_and_back, steps=100, filter="none")
    assert (again.left_domain, again.violations) == (1, 1)


def test_a_constraint_broken_outside_the_domain_is_shown():
    system, barrier = line(keep=["-2.2 <= x <= 1"])
    result = kernels_of(certificate_of(system, [barrier])).sweep(starts=[-1.9], controller=constant(-1), steps=20)
    assert (result.violations, result.left_domain, result.unsafe_outside_domain, result.safe) == (0, 1, 1, 0)
    assert (result.broken_constraints, result.has_failed, result.verdict) == (1, True, "inconclusive")
    assert "1 of 1 run broke a constraint" in str(result).splitlines()[0]
    assert "broke a constraint outside the domain" in str(result)


def test_a_hostile_run_goes_on_past_the_domains_edge():
    system, barrier = line(keep=["-2.5 <= x <= 1"])
    result = kernels_of(certificate_of(system, [barrier])).sweep(hostile=True, runs=200, steps=100)
    assert result.filter_steps == 200 * 100
    assert result.broken_constraints == result.unsafe_outside_domain > 10


@pytest.mark.parametrize("vector", [True, False])
def test_a_kept_limit_that_is_passed_after_ok_is_a_violation(vector):
    system, barrier = line()
    false_claim = certificate_of(system, [barrier], kept_edges=("x low",))
    false_claim = replace(false_claim, barriers=(replace(false_claim.barriers[0], guards=("x low",)),))
    options = {"starts": [[-1.9], [0.0]], "controller": constant(-1), "steps": 10, "vector": vector}
    result = kernels_of(false_claim).sweep(**options)
    assert (result.broken_limits, result.violations, result.broken_constraints) == (1, 1, 0)
    assert integrator().sweep(**options).violations == 0


def test_uncertified_starts_are_counted_apart():
    result = integrator().sweep(starts=[[0.0], [0.9], [1.5], [-3.0]], controller=constant(0), steps=5, keep_runs=True)
    assert result.per_run["outcome"].tolist() == ["safe", *["uncertified"] * 3]
    assert (result.certified_starts, result.unsafe_uncertified, result.verdict) == (1, 1, "inconclusive")
    assert result.metrics["least_barrier"].count == 1
    nothing = integrator().sweep(starts=[1.5], controller=constant(0))
    assert (nothing.violation_rate_bound, nothing.metrics["least_barrier"]) == (1, None)
    assert "say nothing" in str(nothing)


@pytest.mark.parametrize("mode", ["gamma", "none"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_command_that_is_not_finite_is_a_violation(mode, value):
    result = integrator().sweep(starts=[[0.0], [0.1]], controller=lambda x: np.where(x > 0.05, value, 0), filter=mode)
    assert (result.violations, result.nan_runs, result.safe) == (1, 1, 1)
    assert result.bad_input_steps == (mode == "gamma")


@pytest.mark.parametrize("vector", [True, False])
def test_nan_is_never_safe_even_through_a_clip(vector):
    system, barrier = line("u - x^3", controller={"u": "clip(where(x > -2, sqrt(x), 0), -1, 1)"})
    kernels = kernels_of(certificate_of(system, [barrier]))
    result = kernels.sweep(starts=[[0.3], [-0.3], [-1e30], [0.2], [0.1]], vector=vector, keep_runs=True)
    assert result.per_run["outcome"].tolist() == ["safe", "violation", "uncertified", "safe", "safe"]
    assert result.per_run["turned_nan"].tolist() == [False, True, True, False, False]


@pytest.mark.parametrize("vector", [True, False])
def test_an_ok_hold_that_loses_the_barrier_is_a_fault(vector):
    system, barrier = line("u + 1.01")
    false_claim = certificate_of(system, [barrier], witness=[system.ring.constant(0)], recursively_feasible=True)
    result = kernels_of(false_claim).sweep(starts=[0.7], controller=constant(0), steps=30, vector=vector)
    assert result.metrics["least_clearance"].least > 0
    assert (result.faulty_holds, result.violations, result.verdict) == (1, 1, "violated")
    assert "contradicts the guarantee" in str(result)


def test_a_dip_after_an_infeasible_step_is_counted_but_is_no_fault():
    system, barrier = line("u + 1.01")
    result = kernels_of(certificate_of(system, [barrier])).sweep(starts=[0.7], controller=constant(0), steps=30)
    assert (result.dipped_after_infeasible, result.infeasible_steps, result.faulty_holds) == (1, 1, 0)
    assert result.uncertified_steps > 0 > result.metrics["least_barrier"].least


def test_noise_that_loses_the_barrier_is_no_fault():
    result = integrator().sweep(starts=[0.7], controller=constant(1), noise=0.02)
    assert result.faulty_holds == 0 > result.metrics["least_barrier"].least


@pytest.mark.parametrize(("failures", "trials"), [(0, 1), (0, 500), (3, 40), (17, 10**6), (9, 9)])
def test_the_bound_is_clopper_and_pearsons(failures, trials):
    expected = binomtest(failures, trials, alternative="less").proportion_ci(0.95).high
    assert rate_bound(failures, trials) == pytest.approx(expected, rel=1e-6)


def test_repeating_a_run_adds_no_evidence():
    options = {"starts": [[0.0], [0.5]], "runs": 1000, "steps": 2, "controller": constant(0)}
    assert integrator().sweep(**options).violation_rate_bound == rate_bound(0, 2)
    assert integrator().sweep(**options, noise=1e-3).violation_rate_bound == rate_bound(0, 1000)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(st.floats(-1e30, 1e30, allow_subnormal=False) | st.floats(1, 1.01), min_size=1), st.randoms())
def test_quartiles_merge_in_any_order_and_never_overstate(values, random):
    whole = Histogram.of(np.array([*values, np.nan])).quartiles()
    random.shuffle(values)
    parts = [Histogram.of(part) for part in np.array_split(values, 3)]
    assert (parts[2] + (parts[0] + parts[1])).quartiles() == whole
    exact = np.quantile(values, [0, 0.25, 0.5, 0.75, 1], method="inverted_cdf")
    assert (whole.count, whole.least, whole.most) == (len(values), exact[0], exact[-1])
    assert (np.array(whole[1:]) <= exact).all()
    np.testing.assert_allclose(whole[1:], exact, rtol=1e-3)


def test_a_histogram_stops_growing():
    rng = np.random.default_rng(0)
    assert len(Histogram.of(rng.uniform(1, 4, 10**5)).values) == len(Histogram.of(rng.uniform(1, 4, 10**6)).values)
