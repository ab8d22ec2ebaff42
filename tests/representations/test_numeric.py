import numpy as np
import pytest
from scipy import stats

from synth.describe import describe
from synth.model import load_model
from synth.representations import lift, represent
from synth.representations.numeric import evaluate, lift_states, sample_states, state_function
from synth.representations.polynomials import exact, fraction
from tests.model.building import MODEL_FILES, ROOT, model_with, with_angle


def test_evaluate_agrees_with_exact_arithmetic_and_drops_constants():
    system = lift(model_with("pi*u"))
    x, y, constant = system.ring.gens()
    polynomial = (1 + x - 3 * y + constant) ** 5 / 7
    points = np.random.default_rng(0).uniform(-1, 1, (5000, 2))
    values = evaluate(polynomial, points)
    np.testing.assert_allclose(values, (1 + points[:, 0] - 3 * points[:, 1]) ** 5 / 7, atol=1e-11)
    assert evaluate(polynomial, [1, 0]) == pytest.approx(float(fraction(polynomial(1, 0, exact(0)))))
    assert evaluate(0 * x, points[:0]).shape == (0,)


def test_a_kept_angle_is_wrapped():
    points = lift_states(lift(with_angle(), keep_angles=True), [[1, 0, 7.5 * np.pi], [1, 0, np.pi]])
    np.testing.assert_allclose(points[:, 2:], [[-0.5, 0, -1], [1, -1, 0]], atol=1e-14)


def test_state_functions_broadcast_constants_and_long_numbers():
    model = model_with("sqrt(1e30 + 1)*u")
    found = state_function(model, [*model.dynamics, 3])(np.ones((4, 2), dtype=int), [2])
    np.testing.assert_allclose(found, [[1, 2e15, 3]] * 4)


def test_unit_quaternions_are_sampled_uniformly():
    states = sample_states(load_model(ROOT / "examples/spacecraft.toml"), 5000, np.random.default_rng(0))
    np.testing.assert_allclose(np.linalg.norm(states[:, :4], axis=1), 1, atol=1e-12)
    # On the uniform 3-sphere, each of these is uniform.
    assert stats.kstest(states[:, 0] ** 2 + states[:, 1] ** 2, "uniform").pvalue > 0.01
    assert stats.kstest(np.arctan2(states[:, 0], states[:, 1]) % (np.pi / 4) / (np.pi / 4), "uniform").pvalue > 0.01
    assert stats.kstest((states[:, 4] / 0.1745 + 1) / 2, "uniform").pvalue > 0.01


def test_rotation_matrices_are_sampled():
    rows = [[f"r{i}{j}" for j in range(3)] for i in range(3)]
    products = [(" + ".join(map("*".join, zip(a, b, strict=True))), a is b) for a in rows for b in rows if a <= b]
    model = model_with(
        keep="r00 <= 0.5",
        states={name: [-1, 1] for row in rows for name in row},
        dynamics={n: f for a, b, c in rows for n, f in ((a, f"u*{b}"), (b, f"-u*{a}"), (c, "0"))},
        constraints={"equalities": [f"{product} = {int(same)}" for product, same in products]},
    )
    matrices = sample_states(model, 100, np.random.default_rng(0)).reshape(-1, 3, 3)
    np.testing.assert_allclose(matrices @ matrices.mT, np.broadcast_to(np.eye(3), matrices.shape), atol=1e-10)
    assert len(lift(model).equalities) >= 6


def test_the_description_shows_scaling_dynamics_and_constraints():
    text = describe(lift(with_angle("2*u*sin(a) - 1", description="line\nbreak \x1b[0m")))
    for line in ["test: line break [0m", "z0 = (x - 1.25) / 0.75", "z1' = -1 + 2 z3 w0"]:
        assert line in text
    assert "-1 + z2^2 + z3^2 = 0" in text
    assert "x <= 1.5, as 0.333333 - z0 >= 0" in text


@pytest.mark.parametrize("path", MODEL_FILES, ids=lambda path: path.stem)
def test_every_shipped_model_is_described(path):
    system = represent(load_model(path), "ldbb")
    assert describe(system).count("' = ") == len(system.active)
