import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.codegen import cases

CALM = [name for name in cases.EVERY if name != "wind"]


@pytest.mark.parametrize(("name", "precision"), cases.BUILDS)
def test_barrier_is_never_above_the_exact_value_and_barely_below_it(name, precision):
    kernels, oracle = cases.kernels(name, precision), cases.oracle(name)
    x = np.vstack([cases.states(kernels, 25), cases.boundary_states(kernels, 25)])
    gaps = np.array(
        [float(oracle.exact_barrier(row) - value) for row, value in zip(x, kernels.barrier(x), strict=True)]
    )
    allowance = kernels.source.spec.value_allowance
    assert np.all(gaps >= 0)
    assert np.all(gaps <= 2 * allowance)
    assert allowance < {"double": 1e-11, "single": 1e-3}[precision]


@pytest.mark.parametrize("name", CALM)
def test_gradient_and_bddot_match_differences_in_high_precision(name):
    kernels, oracle = cases.kernels(name), cases.oracle(name)
    rng = np.random.default_rng(3)
    x = rng.uniform(*np.array([state.bounds for state in kernels.model.states]).T, (3, kernels.nx))
    u = rng.uniform(*np.array([v.bounds for v in kernels.model.inputs]).T, (3, kernels.nu))
    with mpmath.workdps(90):
        h = mpmath.mpf(10) ** -25

        def slope(function, point, direction):
            return (function(point + h * direction) - function(point - h * direction)) / (2 * h)

        for state, held in zip(x, u, strict=True):
            point = mpmath.matrix(state.tolist())
            gradient = [slope(oracle.exact_barrier, point, mpmath.matrix(e.tolist())) for e in np.eye(kernels.nx)]
            bddot = slope(
                lambda p, held=held: slope(oracle.exact_barrier, p, oracle.exact_field(p, held)),
                point,
                oracle.exact_field(point, held),
            )
            np.testing.assert_allclose(kernels.gradient(state), np.array(gradient, float), rtol=1e-9, atol=1e-11)
            assert kernels.bddot(state, held) == pytest.approx(float(bddot), rel=1e-9, abs=1e-10)


def test_bddot_and_rk4_use_the_mid_range_disturbance():
    kernels, oracle = cases.kernels("wind"), cases.oracle("wind")
    x, u, d = cases.states(kernels, 20), np.full((20, 1), 1.5), np.tile([0.2, -0.05], (20, 1))
    np.testing.assert_allclose(kernels.bddot(x, u), oracle.curvatures(x, u, d, d)[:, 0], atol=1e-11)
    np.testing.assert_allclose((kernels.rk4(x, u, 1e-7) - x) / 1e-7, oracle.field(x, u, d), atol=1e-5)


@pytest.mark.parametrize("name", ["pm_ldbb", "roots", "exp and log", "rational", "nested angle"])
def test_rk4_has_order_four(name):
    kernels, oracle = cases.kernels(name), cases.oracle(name)
    x = np.array([0.3 * low + 0.7 * high for low, high in (state.bounds for state in kernels.model.states)])
    u = np.linspace(0.3, 0.9, kernels.nu)

    def field(_, state):
        return oracle.field(state[None], u[None], np.empty((1, 0)))[0]

    exact = solve_ivp(field, (0, 0.2), x, method="DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    errors = []
    for steps in (4, 8):
        state = x
        for _ in range(steps):
            state = kernels.rk4(state, u, 0.2 / steps)
        errors.append(np.abs(state - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.4)


@pytest.mark.parametrize(("name", "precision"), [("ct_ldbb", "double"), ("nested angle", "double"), ("seam", "single")])
def test_an_angle_may_have_any_size(name, precision):
    kernels, oracle = cases.kernels(name, precision), cases.oracle(name)
    x = cases.states(kernels, 24)
    angle = [state.is_angle for state in kernels.model.states].index(True)
    x[:, angle] = cases.representable(kernels, np.resize([1e6, -1e6, 7.0, -3.2, 1e15, 3e30], 24))
    gaps = [float(oracle.exact_barrier(row) - value) for row, value in zip(x, kernels.barrier(x), strict=True)]
    assert 0 <= min(gaps) <= max(gaps) <= 2 * kernels.source.spec.groups[0].value_allowance
    assert np.isfinite(kernels.eta(x)).all()
