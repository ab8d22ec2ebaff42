"""The compiled controller, plant and metrics, against NumPy, SciPy and mpmath."""

from functools import cache

import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import codegen
from synth.errors import InputError
from tests.codegen.handmade import certificate_of, kernels_of, random_certificate, small_model
from tests.sweep.models import cart, constant, findings, integrator, line


def wrap(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def ct_commands(x, goal):
    _, _, v, theta, omega = x.T
    error = goal - x[:, :2]
    distance, heading = np.hypot(*error.T), wrap(np.arctan2(error[:, 1], error[:, 0]) - theta)
    speed = np.minimum(0.6, 0.6 * distance) * np.where(distance <= 0.6, np.cos(heading), 1)
    turn = np.clip(heading, -0.8, 0.8) * (distance > 0.04)
    return np.clip(np.c_[3 * (speed - v), turn - omega], -1, 1)


def pm_commands(x, goal):
    wanted = 0.7 * (goal - x[:, :2])
    wanted *= np.minimum(1, 0.8 / np.hypot(*wanted.T))[:, None]
    ax, ay = 1.6 * (wanted - x[:, 2:4]).T
    theta, omega = x[:, 4:].T
    thrust = ax * np.sin(theta) + (ay + 2) * np.cos(theta)
    moment = np.clip(12 * wrap(np.clip(np.arctan2(ax, ay + 2), -0.6, 0.6) - theta) - 6 * omega, -2, 2)
    return np.clip(np.c_[thrust + moment, thrust - moment] / 2, -2, 2)


def ct_rate(_, x, u):
    return [x[2] * np.cos(x[3]), x[2] * np.sin(x[3]), u[0], x[4], u[1]]


def pm_rate(_, x, u):
    return [x[2], x[3], u.sum() * np.sin(x[4]), u.sum() * np.cos(x[4]) - 2, x[5], u[0] - u[1]]


@cache
def task(name):
    return codegen.build(f"{name}_ldbb").sweep(keep_runs=True)


@pytest.mark.parametrize(("name", "goals"), [("ct", 500), ("pm", 386)])
def test_the_shipped_filters_do_the_papers_task(name, goals):
    result = task(name)
    assert (result.runs, result.violations, result.broken_constraints, result.unsafe_outside_domain) == (500, 0, 0, 0)
    assert result.reached >= goals
    assert result._runner.kernels.sweep(filter="none").violations == result.certified_starts


@pytest.mark.parametrize(("name", "commands", "rate"), [("ct", ct_commands, ct_rate), ("pm", pm_commands, pm_rate)])
def test_a_run_of_the_task_matches_an_independent_model(name, commands, rate):
    table = task(name).per_run
    bearing = 2 * np.pi * np.arange(500) / 500
    np.testing.assert_allclose(table["start"][:, :2], 1.8 * np.c_[np.cos(bearing), np.sin(bearing)], atol=1e-14)
    np.testing.assert_allclose(table["goal"], -0.8 * table["start"][:, :2], atol=1e-14)
    row = table[table["reached"] & table["certified"]][77]
    run = task(name).replay(row["run"])
    samples, u = run.states[::5], run.u[::5]
    np.testing.assert_allclose(run.u_nom[::5], commands(samples[:-1], run.goal), atol=1e-11)
    for step in range(0, len(u), 7):
        exact = solve_ivp(rate, (0, 0.05), samples[step], args=(u[step],), rtol=1e-12, atol=1e-13).y[:, -1]
        np.testing.assert_allclose(samples[step + 1], exact, atol=1e-8)
    distance = np.hypot(*(samples[:, :2] - run.goal).T)
    speeds = np.delete(samples[:, 2:], -2, axis=1)
    assert np.flatnonzero((distance <= 0.05) & (np.abs(speeds) <= 0.1).all(axis=1)).tolist() == [len(u)]
    assert row["time_to_reach"] == pytest.approx(0.05 * len(u))
    assert row["goal_cost"] == pytest.approx(np.trapezoid(distance, dx=0.05))
    assert row["intervention_cost"] == pytest.approx(0.05 * ((u - run.u_nom[::5]) ** 2).sum())
    assert row["least_clearance"] == pytest.approx(np.hypot(*run.states[:, :2].T).min() - 0.1)
    assert row["least_barrier"] == pytest.approx(task(name)._runner.kernels.barrier(run.states).min(), abs=1e-12)


FORMULAS = {
    "sin(a)": lambda a, b: mpmath.sin(a),
    "cos(a)": lambda a, b: mpmath.cos(a),
    "atan2(a, b) + atan(b)": lambda a, b: mpmath.atan2(a, b) + mpmath.atan(b),
    "wrap(b) + sign(b)*abs(b)^1.5 + max(b, 1, time)": lambda a, b: wrap(b) + np.sign(b) * abs(b) ** 1.5 + max(b, 1),
    "where(-1 < b <= 2, exp(b)/(b^2 + 1)^3, tanh(b)) + (b^2)^(1/3)": lambda a, b: (
        (mpmath.exp(b) / (b**2 + 1) ** 3 if -1 < b <= 2 else mpmath.tanh(b)) + mpmath.cbrt(b**2)
    ),
    "where(min(b, 1) < where(b > 0, 0.5, -2), 1, 2) + atan2(0, b^2 + 1)": lambda a, b: (
        1 if b < -2 or 0 < b < 0.5 else 2
    ),
}


@pytest.mark.parametrize("vector", [True, False])
def test_controller_functions_are_accurate(vector):
    inputs = {f"u{i}": [-1, 1] for i in range(len(FORMULAS))}
    controller = dict(zip(inputs, FORMULAS, strict=True))
    model = small_model({"b": [-9, 9], "a": "angle"}, inputs, {"b": "u0", "a": "0"}, controller=controller)
    rng = np.random.default_rng(1)
    angles = [
        0,
        0,
        1,
        np.pi / 2,
        999999.9,
        1e6 + 1,
        -1e15,
        1e300,
        *rng.normal(size=150) * 10 ** rng.uniform(-3, 6, 150),
    ]
    starts = np.c_[[0, -1, 0, *rng.uniform(-8, 8, len(angles) - 3)], angles]
    result = kernels_of(random_certificate(model, (1,))).sweep(starts=starts, steps=1, vector=vector)
    for run, (b, a) in enumerate(starts):
        expected = [float(formula(a, b)) for formula in FORMULAS.values()]
        found = result.replay(run).u_nom[0]
        np.testing.assert_allclose(found[:2], expected[:2], rtol=0, atol=2.3e-16)
        np.testing.assert_allclose(found[2:], expected[2:], rtol=2e-15, atol=2e-15)


def test_a_python_controller_gives_the_compiled_results():
    times = []

    def controller(x, goal, time):
        times.append(time)
        return np.clip(2 * (goal - x[:, :1]) - 0.9 * x[:, 1:], -1, 1)

    python, compiled = cart().sweep(controller=controller, keep_runs=True), cart().sweep(keep_runs=True)
    assert python.reached == compiled.reached > 0
    np.testing.assert_allclose(python.per_run["goal_cost"], compiled.per_run["goal_cost"], rtol=1e-9)
    np.testing.assert_allclose(times, 0.05 * np.arange(python.per_run["steps"].max()))


def test_a_python_controllers_faults_reach_the_caller():
    with pytest.raises(ZeroDivisionError):
        cart().sweep(controller=lambda x: 1 // 0)
    for wrong in (lambda x: x, lambda x: None, lambda x: 1j * x[:, :1], lambda x: 0.5):
        with pytest.raises(InputError, match="the controller returned"):
            cart().sweep(controller=wrong)


def test_noise_has_its_size_and_reaches_only_what_is_measured():
    seen = []
    result = integrator().sweep(
        starts=[0.0], runs=500, steps=20, noise=0.01, controller=lambda x: seen.append(x) or 0 * x
    )
    assert np.std(seen) == pytest.approx(0.01, rel=0.03)
    assert abs(np.mean(seen)) < 4e-4
    assert not result.replay(3).states.any()
    assert result.to_dict()["outside_guarantee"] == ["state noise"]
    assert "outside the guarantee" in str(result)


def test_mismatch_changes_the_plant_and_not_the_filter():
    options = {"starts": [-2, 0], "runs": 200, "steps": 1, "controller": constant(0.5)}
    result = cart().sweep(mismatch={"mass": 0.2}, **options)
    masses = np.array([0.5 * 0.05 / result.replay(run).states[-1, 1] for run in range(200)])
    assert 0.8 <= masses.min() < 0.82 and 1.18 < masses.max() <= 1.2
    assert findings(cart().sweep(mismatch=0.2, **options)) == findings(result)
    assert result.to_dict()["outside_guarantee"] == ["parameter mismatch"]


def test_hostile_commands_push_at_the_barrier_and_far_past_the_limits():
    result = integrator().sweep(runs=200, filter="none", starts=[0.0], steps=1)
    commands = np.array([result.replay(run).u_nom[0, 0] for run in range(200)])
    assert np.mean(commands >= 1) > 0.65
    assert commands.max() > 1e10 and commands.min() <= -1 and (np.abs(commands) < 1).any()
    assert cart().sweep(hostile=True, filter="none").violations > 500
    attacked = cart().sweep(hostile=True)
    assert attacked.violations == attacked.faulty_holds == 0
    assert attacked.interventions > attacked.filter_steps / 10


def test_disturbances_stay_in_bounds_and_half_of_the_runs_get_the_worst():
    system, barrier = line("u + d - e", disturbances={"d": [-0.1, 0.3], "e": [-0.2, 0.1]})
    result = kernels_of(certificate_of(system, [barrier], robust=True)).sweep(runs=60, controller=constant(1))
    gusts = [result.replay(run).disturbances for run in range(60)]
    every = np.concatenate(gusts)
    assert every.min(axis=0).tolist() == [-0.1, -0.2] and every.max(axis=0).tolist() == [0.3, 0.1]
    assert len(np.unique(every)) > 50
    assert 20 <= sum((run == [0.3, -0.2]).all() for run in gusts) <= 40
    assert result.verdict == "safe" and result.to_dict()["robust"]
    assert 0 <= result.metrics["least_barrier"].least < 1e-9
