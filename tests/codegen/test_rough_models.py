"""One model with a box obstacle, drag, friction and input limits that depend on the state, from its text to its C."""

import subprocess
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

import codegen
import synth
from codegen.building import export, generate
from synth.certificate import Barrier, Certificate, Guarantees
from synth.proof.obligations import obligations
from synth.representations import lift
from synth.sos.algebra import Algebra
from synth.sos.backends import Solver
from synth.sos.program import Program
from synth.sos.prover import find_multipliers
from tests.codegen.handmade import certificate_of, kernels_of, small_model

STEP = 0.02
TABLES = {
    "name": "rough",
    "states": {"x": [-3, 3], "y": [-3, 3]},
    "inputs": {"a": [-1, "min(1, 1.2 - 0.2*x)"], "b": [-1, 1]},
    "dynamics": {"x": "a - 0.01*x*abs(x) + 0.01*clip(y, -3, 3)", "y": "b - 0.05*sign(y)"},
    "constraints": {"inputs": ["b*y <= 2"]},
    "safety": {"keep": ["abs(x) >= 1 or abs(y) >= 0.5"]},
    "filter": {"sample_time": STEP},
}


def rate(state, u):
    (x, y), (a, b) = state.T, u.T
    return np.column_stack([a - 0.01 * x * abs(x) + 0.01 * np.clip(y, -3, 3), b - 0.05 * np.sign(y)])


def meets_limits(state, u):
    (x, y), (a, b) = state.T, u.T
    return (a <= 1.2 - 0.2 * x) & (b * y <= 2) & (abs(u) <= 1).all(axis=1)


@cache
def proved():
    """A disk around the box, and a witness that moves away from it."""
    system = lift(synth.Model.from_tables(TABLES))
    (x, y), one = system.ring.gens(), system.ring.constant(1)
    barrier = Barrier(x**2 + y**2 - 3 * one / 16, (x / 2, y / 2), (-3 * one / 16,), guards=("keep 1",))
    draft = Certificate("ldbb", system, (barrier,), Fraction(1), Guarantees(robust=True))
    conditions = list(obligations(draft))
    attempts = find_multipliers(Program(Algebra(system)), conditions, Solver())
    return replace(draft, proof={c.name: found.multipliers for c, found in zip(conditions, attempts, strict=True)})


@cache
def kernels():
    return codegen.build(proved())


def test_an_ok_input_is_safe_and_deliverable_for_the_whole_hold():
    rng = np.random.default_rng(0)
    state, wanted = rng.uniform(-2.9, 2.9, (20_000, 2)), rng.uniform(-3, 3, (20_000, 2))
    result = kernels().filter(state, wanted)
    ok = result.status == 0
    assert ok.mean() > 0.5
    one_by_one = [kernels().filter(state[index], wanted[index]).u for index in range(20)]
    assert np.array(one_by_one) == pytest.approx(result.u[:20])
    for _ in range(21):
        assert meets_limits(state, result.u).all()  # with any status, as such an input always exists here
        assert (kernels().barrier(state[ok]) >= 0).all()
        assert ((abs(state[ok]) >= [1, 0.5]).any(axis=1)).all()
        state = state + STEP / 20 * rate(state, result.u)


def test_rk4_follows_the_dynamics_as_written():
    state, u = np.random.default_rng(0).uniform(-5, 5, (2, 50, 2))
    assert (kernels().rk4(state, u, 1e-7) - state) / 1e-7 == pytest.approx(rate(state, u), abs=1e-5)


def test_a_hostile_sweep_finds_no_violation_and_needs_no_disturbance():
    assert kernels().sweep(runs=64, threads=1).violations == 0
    assert kernels().sweep(runs=64, threads=1, filter="none").violations > 0


def test_the_export_states_what_was_proved_and_passes_its_self_test(tmp_path):
    proved().save(tmp_path / "rough.json")
    export(generate(tmp_path / "rough.json", "rough", None, "single", False), tmp_path / "out")
    header = (tmp_path / "out/rough.h").read_text()
    for words in ("Abs(x) = ", "sign(y) = ", "b*y <= 2", "abs(x) >= 1 or abs(y) >= 0.5", "#define ROUGH_ROBUST 0"):
        assert words in header
    sources = [tmp_path / "out" / name for name in ("rough.c", "rough_selftest.c")]
    subprocess.run(["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", *sources, "-lm", "-o", tmp_path / "t"], check=True)
    subprocess.run([tmp_path / "t"], check=True)


def test_an_input_limit_comes_before_a_kept_limit_and_holds_in_exact_arithmetic():
    """Near v = 1 the stop asks for u <= 0, while the actuator cannot go below v - 0.5."""
    tables = {"p": [-1, 1], "v": [-1, 1]}, {"u": [-1, 1]}, {"p": "v", "v": "u"}
    system = lift(small_model(*tables, constraints={"inputs": ["u >= v - 0.5", "u <= 2*p + 1.5"]}))
    barrier = system.ring.constant(1) / 2 - system.ring.gen(0) - system.ring.gen(1) / 4
    single = kernels_of(certificate_of(system, [barrier], kept_edges=("v low", "v high")), "single")
    states = np.random.default_rng(0).uniform(-1, 1, (2000, 2)).astype(np.float32).astype(float)
    result = single.filter(states, np.where(np.arange(2000) % 2, -9, 9)[:, None])
    assert set(result.status) == {0, 1, 2}
    for (p, v), (u,), status in zip(states.tolist(), result.u.tolist(), result.status, strict=True):
        # In a hold v changes by up to 0.05, and so does p.
        low, high = Fraction(v) - Fraction(45, 100), 2 * Fraction(p) + Fraction(14, 10)
        assert -1 <= u <= 1
        assert low <= Fraction(u) <= high or (status != 0 and low > high - Fraction(1, 1000))
