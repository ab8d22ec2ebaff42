import numpy as np
import pytest
from flint import fmpq

from codegen import Status
from synth.representations import lift
from tests.codegen import cases
from tests.codegen.handmade import certificate_of, kernels_of, small_model
from tests.codegen.oracles import is_admissible


@pytest.fixture(scope="module", params=["double", "single"])
def brake(request):
    """B = (1 - p - v|v|/2) / 4 for v > 0, written v^2. The input has no grip on it at rest."""
    model = small_model({"p": [-2, 2], "v": [-2, 2]}, {"u": [-1, 1], "spare": [1, 2]}, {"p": "v + 1/10", "v": "u"})
    system = lift(model)
    p, v = (2 * z for z in system.ring.gens())
    return kernels_of(certificate_of(system, [(1 - p - v**2) * fmpq(1, 4)]), request.param)


@pytest.mark.parametrize(
    ("x", "u_nom", "status", "u"),
    [
        ([-1, 0], [0.25, 1.5], Status.OK, [0.25, 1.5]),
        ([-1, 0], [1e30, -1e300], Status.OK, [1, 1]),
        ([-2, 0], [0.25, 1.5], Status.OK, [0.25, 1.5]),
        ([0.9999, 0], [0.25, 1.5], Status.INFEASIBLE, [-0.25, 1.5]),
        ([0.9974, 0.05], [0.25, 1.5], Status.INFEASIBLE, [-1, 1.5]),
        ([1.5, 1], [1, 1.5], Status.UNCERTIFIED, [-1, 1.5]),
        ([-2.001, 0], [0.25, 1.5], Status.OUT_OF_DOMAIN, [0.25, 1.5]),
        ([2.5, 1], [1, 1.5], Status.OUT_OF_DOMAIN, [-1, 1.5]),
        ([np.nan, 0], [0.25, 1.5], Status.BAD_INPUT, [0, 1]),
        ([0, -np.inf], [0.25, 1.5], Status.BAD_INPUT, [0, 1]),
        ([-1, 0], [np.inf, 1.5], Status.BAD_INPUT, [0, 1]),
        ([1.5, 1], [0.25, np.nan], Status.BAD_INPUT, [-1, 1]),
    ],
)
def test_each_status_and_its_input(brake, x, u_nom, status, u):
    result = brake.filter(np.array(x, float), np.array(u_nom, float))
    assert result.status is status
    assert result.u.tolist() == (pytest.approx(u, abs=1e-3) if status is Status.INFEASIBLE else u)
    assert result.intervened == (u != u_nom)
    assert np.isfinite(result.eta) == np.isfinite(brake.eta(x))


def test_a_safe_state_near_the_boundary_is_braked_just_enough(brake):
    result = brake.filter([-0.001, 1], [1, 1.5])
    assert (result.status, result.intervened, result.used_witness) == (Status.OK, True, False)
    needed = (4 * (brake.gamma * result.barrier - 0.025 * result.eta) - 1.1) / 2
    assert result.u[0] == pytest.approx(needed, abs=1e-3)


@pytest.mark.parametrize(("name", "precision"), cases.BUILDS)
def test_any_state_at_all_gives_an_admissible_input(name, precision):
    kernels, rng = cases.kernels(name, precision), np.random.default_rng(0)
    oddities = [0.0, 5e-324, -1.0, 50.0, 1e18, -1e30, 1e160, 1.7e308, np.inf, -np.inf, np.nan]
    x, u_nom = (
        np.where(rng.random(usual.shape) < 0.3, rng.choice(oddities, usual.shape), usual)
        for usual in (cases.states(kernels, 300), cases.commands(kernels, 300))
    )
    result = kernels.filter(x, u_nom)
    assert all(is_admissible(kernels.model, u) for u in np.unique(result.u, axis=0))
    assert np.array_equal(result.status == Status.BAD_INPUT, ~np.isfinite(np.c_[x, u_nom]).all(axis=1))
    outside = [
        (x[:, i] < s.bounds[0] - 1e-6) | (x[:, i] > s.bounds[1] + 1e-6)
        for i, s in enumerate(kernels.model.states)
        if not s.is_angle
    ]
    assert np.all(result.status[np.any(outside, axis=0)] >= Status.OUT_OF_DOMAIN)


def test_a_state_off_the_models_equalities_is_out_of_the_domain():
    dynamics = {"a": "-b*u", "b": "a*u"}
    model = small_model(
        {"a": [-1, 1], "b": [-1, 1]}, cases.ONE, dynamics, constraints={"equalities": ["a^2 + b^2 = 1"]}
    )
    kernels = kernels_of(cases.given(model, lambda a, _: fmpq(1, 2) - a))
    x = np.array([1, 1 + 1e-9, 1.001, 0.5])[:, None] * [-0.6, 0.8]
    assert kernels.filter(x, [0.0]).status.tolist() == [0, 0, 3, 3]


@pytest.mark.parametrize("guarantees", [{}, {"recursively_feasible": True, "closed": True}], ids=["plain", "witness"])
def test_the_best_effort_does_not_overshoot_a_narrow_set(guarantees):
    """A full input crosses the set ten times over in one hold, so the steepest ascent of B would end far outside."""
    system = lift(small_model({"x": [-1, 1]}, cases.ONE, {"x": "u"}, sample_time=0.5))
    (z,) = system.ring.gens()
    kernels = kernels_of(certificate_of(system, [fmpq(1, 1600) - z**2], witness=[-z], **guarantees))
    x = np.linspace(-0.12, 0.12, 40)[:, None]
    result = kernels.filter(x, [1.0])
    assert np.array_equal(result.status == Status.UNCERTIFIED, np.abs(x[:, 0]) > 0.025)
    assert np.all(np.abs(x + 0.5 * result.u) <= np.maximum(np.abs(x), 0.025) + 1e-9)


def test_the_best_effort_finds_a_set_that_lies_between_its_even_tries():
    system = lift(small_model({"x": [-1, 1]}, cases.ONE, {"x": "u + 0.3"}, sample_time=0.5))
    kernels = kernels_of(certificate_of(system, [fmpq(1, 1600) - system.ring.gen(0) ** 2]))
    x = np.linspace(-0.024, 0.024, 20)[:, None]
    result = kernels.filter(x, [1.0])
    assert np.all(result.status == Status.INFEASIBLE)
    np.testing.assert_allclose(x + 0.5 * (result.u + 0.3), 0, atol=1e-6)
