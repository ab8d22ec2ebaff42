from dataclasses import replace

import numpy as np
import pytest

import synth
from synth.coverage import barrier_values
from synth.summary import summary
from tests.methods.models import CART, certificate, synthesised, true_function, uniform_states
from tests.oracle import equations_of


def alone(bank, barrier):
    return replace(bank, barriers=(barrier,))


@pytest.mark.parametrize("name", ["ldsb", "pwsb"])
def test_each_barrier_is_invariant_under_its_control_on_its_own_region(name):
    bank = certificate(name)
    states, dynamics = uniform_states(bank.model, 5000), true_function(bank.model, equations_of(bank.model).dynamics)
    for barrier in bank.barriers:
        region = true_function(bank.model, equations_of(bank.model).keep)(states).min(axis=1) >= 0
        for earlier in (other for other in bank.barriers if other.level < barrier.level):
            region &= barrier_values(alone(bank, earlier), states) <= 0
        control = [float(part.coeffs()[0]) for part in barrier.witness]
        now, later = (barrier_values(alone(bank, barrier), states + t * dynamics(states, control)) for t in (0, 1e-7))
        assert set(map(abs, control)) == {1}
        assert ((later - now) / 1e-7 + now)[region].min() > 0


def test_no_input_crosses_the_band_faster_than_the_transit_time():
    bank = certificate("ldsb")
    states, dynamics = uniform_states(bank.model, 20_000), true_function(bank.model, equations_of(bank.model).dynamics)
    for barrier, time in zip(bank.barriers, summary(bank)["transit_times"], strict=True):
        band, now = float(barrier.extras["band"].coeffs()[0]), barrier_values(alone(bank, barrier), states)
        falls = [now - barrier_values(alone(bank, barrier), states + 1e-7 * dynamics(states, [u])) for u in (-1, 1)]
        fastest = np.max(falls, axis=0)[(now >= 0) & (now <= band)].max() / 1e-7
        assert band / fastest / 10 < time < band / fastest


def test_a_second_level_covers_more_than_the_first():
    tables = CART | {"states": {"p": [-1, 1], "v": [-1, 1]}, "safety": {"keep": ["p^2 >= 0.01"]}}
    first, both = (synthesised(tables, method="ldsb", levels=n, samples=300, max_barriers=4) for n in (1, 2))
    assert {barrier.level for barrier in both.barriers} == {1, 2}
    assert both.coverage > first.coverage
    demoted = tuple(replace(barrier, level=1) for barrier in both.barriers)
    with pytest.raises(synth.ProofError):
        synth.verify(replace(both, barriers=demoted))


def test_a_second_level_goes_on_while_much_between_the_samples_is_uncovered():
    tables = CART | {"states": {"p": [-1, 1], "v": [-1, 1]}, "safety": {"keep": ["p^2 >= 0.01"]}}
    options = {"method": "ldsb", "samples": 3, "seed": 1, "max_barriers": 3}
    lines = []
    first = synthesised(tables, levels=1, **options)
    both = synthesised(tables, progress=lambda text, _: lines.append(text), **options)
    assert any("level 2: 0 samples" in line for line in lines)
    assert both.coverage > first.coverage


def test_a_model_that_no_fixed_control_keeps_safe_is_sent_to_joint_synthesis():
    with pytest.raises(synth.SynthesisError, match="ldbb"):
        synthesised(CART, method="ldsb", samples=50, barrier_degree=2)


def test_a_bank_goes_on_past_its_few_samples_but_keeps_no_idle_barrier():
    tables = CART | {"states": {"p": [-1, 1], "v": [-1, 1]}, "safety": {"keep": ["p^2 >= 0.01"]}}
    bank = synthesised(tables, method="ldsb", levels=1, samples=2, seed=1)
    states = uniform_states(bank.model, 20_000)
    first, second = (barrier_values(alone(bank, barrier), states) >= 0 for barrier in bank.barriers)
    assert (second & ~first).mean() > 0.01
    twice = {"inputs": {"u": [-1, 1], "idle": [-1, 1]}, "dynamics": {"p": "v", "v": "u + idle/1e6"}}
    assert len(synthesised(tables | twice, method="ldsb", levels=1, samples=300).barriers) == 2
