"""Reading `delay`, `jitter`, `[estimation]`, `age` and `range_error`, and what a search makes of them."""

from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import synth
from synth.errors import InputError, SynthesisError
from synth.representations import lift
from synth.representations.estimate_errors import coordinate_errors
from synth.representations.numeric import evaluate, lift_states
from synth.summary import in_words, summary
from synth.synthesis import settings_for
from tests.delay.models import BRAKING, CART, MODELS, certificate_of, late
from tests.stopping.models import REVERSING, UNICYCLE, certify

read = synth.Model.from_tables
SWINGING = read(
    late(CART | {"states": {"p": "angle", "v": [0.5, 2]}}, {"p": 0.1, "v": 0.05})
    | {"dynamics": {"p": "1/v", "v": "u + sin(p)"}, "safety": {"keep": ["cos(p) >= 0"]}}
)


def test_a_file_and_the_constructor_agree():
    p, v, u = sympy.symbols("p v u")
    model = synth.Model(
        states={p: (-1.2, 1.2), v: (-1, 1)},
        inputs={u: (-1, 1)},
        dynamics=[v, u],
        keep=[p**2 <= 1],
        sample_time=0.02,
        delay="30 ms",
        jitter=0.005,
        estimation={v: 0.1},
    )
    for each in (model, read(model.tables)):
        assert (each.delay, each.jitter, each.estimation) == (Fraction(3, 100), Fraction(1, 200), (0, Fraction(1, 10)))
        assert each.gamma == Fraction(999, 55)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (late(CART, delay=-0.01), "delay.*negative"),
        (late(CART, delay=30), "delay.*100 sample times.*30 ms"),
        (late(CART, jitter="5 deg"), "jitter.*not a unit of time"),
        (late(CART, delay=float("nan")), "delay"),
        (late(CART, latency=0.01), "latency.*`delay`"),
        (late(CART, delay=0.03, gamma=40), r"above 1/\(sample_time \+ jitter \+ delay\) = 20"),
        (late(CART, {"u": 0.1}), "estimation.*unknown key 'u'.*p, v"),
        (late(CART, {"p": -0.1}), "p.*negative"),
        (late(CART, {"p": [-0.1, 0.1]}), "one number"),
        (late(CART, {"p": 1.2}), "below half"),
        (CART | {"estimation": 0.1}, "estimation.*must be a table"),
        (late(CART | {"constraints": {"equalities": ["p^2 + v^2 = 1"]}}, {"p": 0.1}), "equality ties p"),
        (late(REVERSING, obstacles={"age": 200}), "age.*100 sample times"),
        (late(REVERSING, obstacles={"range_error": -1}), "range_error.*negative"),
    ],
)
def test_a_bad_declaration_is_named(tables, message):
    with pytest.raises(InputError, match=message):
        read(tables)


@given(st.floats(-4, 4), st.floats(0.5, 2), st.floats(-1, 1), st.floats(-1, 1))
def test_no_coordinate_errs_by_more_than_its_bound(p, v, first, second):
    system = lift(SWINGING)
    truth, estimate = lift_states(system, [[p, v], [p + 0.1 * first, np.clip(v + 0.05 * second, 0.5, 2)]])
    assert (np.abs(truth - estimate) <= np.array(coordinate_errors(SWINGING, system.coordinates), float) + 1e-12).all()


def test_a_varying_input_limit_is_tightened_for_the_latency_and_the_error():
    def most(tables):
        (limit,) = (system := lift(read(tables | {"inputs": {"u": [-2, "1 - v/2"]}}))).varying_limits
        point, u = lift_states(system, [[0, 0]]), system.inputs[0]
        return float(u.center + u.scale * evaluate(limit.bound, point)[0] / evaluate(limit.row[0], point)[0])

    # The speed rises at up to 1.5, the widest that the input's range gets.
    assert most(CART) == pytest.approx(1 - 1.5 * 0.02 / 2, abs=1e-4)
    assert most(late(CART, {"v": 0.1}, delay=0.03, jitter=0.01)) == pytest.approx(1 - (1.5 * 0.06 + 0.1) / 2, abs=1e-3)


def test_barriers_get_a_witness_unless_it_is_declined():
    plain = {key: table for key, table in CART.items() if key != "synthesis"}
    model = read(late(plain, delay=0.01))
    assert (
        settings_for(model).recursively_feasible
        and not settings_for(read(late(plain, jitter=0.01))).recursively_feasible
    )
    assert not settings_for(model, recursively_feasible=False).recursively_feasible
    with pytest.raises(InputError, match=r"piecewise.*ldbb"):
        settings_for(model, method="pwbb")


@pytest.mark.parametrize("tables", [late(BRAKING, delay=0.6), late(UNICYCLE, {"v": 0.01})])
def test_a_brake_that_could_leave_its_range_is_refused(tables):
    with pytest.raises(SynthesisError, match=r"Let the range reach .* on both sides of 0"):
        certify(tables)


def test_only_an_error_of_a_braked_speed_costs_the_full_guarantee():
    names = ("braking", "robot", "forward", "curved", "leaning")
    assert [certificate_of(name).guarantees.passive for name in names] == [False] * 4 + [True]


@pytest.mark.parametrize("name", ["curved", "leaning"])
def test_a_stored_certificate_keeps_and_states_its_declarations(name, tmp_path):
    certificate_of(name).save(tmp_path / "late.json")
    loaded = synth.resolve(tmp_path / "late.json")
    assert loaded.model.tables["estimation"] == MODELS[name]["estimation"]
    assert loaded.stopping is None or loaded.stopping.backup == certificate_of(name).stopping.backup
    text = " ".join(in_words(summary(loaded)).split())
    assert "at most 0.03 s after x is measured" in text and "0.02 in v" in text
