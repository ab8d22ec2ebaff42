"""The representations that enclose the motion rather than equal it."""

from dataclasses import replace
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import fmpq, fmpq_poly

from synth.errors import InputError
from synth.model import load_model
from synth.representations import lift, represent
from synth.representations.chebyshev_fits import chebyshev_series, error_range, stays_within
from synth.representations.piecewise import secants
from tests.codegen.handmade import small_model
from tests.model.building import ROOT, model_with, with_angle
from tests.representations.oracles import assert_constraints_hold, encloses_motion

# The paper's table: sectors (from 1) -> the bounds for cosine and sine.
PUBLISHED = {
    4: {(1, 2, 3, 4): ("0.210514", "0.210514")},
    8: {(1, 4, 5, 8): ("0.070378", "0.029823"), (2, 3, 6, 7): ("0.029823", "0.070378")},
    16: {
        (1, 8, 9, 16): ("0.018846", "0.003845"),
        (2, 7, 10, 15): ("0.015984", "0.010701"),
        (3, 6, 11, 14): ("0.010701", "0.015984"),
        (4, 5, 12, 13): ("0.003845", "0.018846"),
    },
}


@pytest.mark.parametrize("count", PUBLISHED)
def test_sector_errors_match_the_published_table(count):
    for sectors, bounds in PUBLISHED[count].items():
        for sector in sectors:
            for line, bound in zip(secants(sector - 1, count), bounds, strict=True):
                near, far = sorted(map(abs, (line.low, line.high)))
                assert near <= 1e-8
                assert round(far, 6) == Fraction(bound)


@pytest.mark.parametrize("count", [4, 12, 20, 64])
def test_secants_enclose_their_waves(count):
    for sector in range(count):
        for line, wave in zip(secants(sector, count), (mpmath.cospi, mpmath.sinpi), strict=True):
            places = [Fraction(2 * (40 * sector + step), 40 * count) - 1 for step in range(41)]
            errors = [float(wave(float(t))) - (line.offset + line.slope * t) for t in places]
            assert line.low <= min(errors) <= max(errors) <= line.high
            assert max(errors) - min(errors) > 0.98 * (line.high - line.low)


@pytest.mark.parametrize(("name", "count"), [("ct", 4), ("pm", 16)])
def test_piecewise_targets(name, count):
    model = load_model(ROOT / f"synth/targets/{name}.toml")
    system = represent(model, "pwbb", count)
    assert system.coordinates == lift(model, keep_angles=True).coordinates
    assert [z.name for i, z in enumerate(system.coordinates) if i not in system.active] == ["cos(theta)", "sin(theta)"]
    assert [piece.sector for piece in system.pieces] == sorted(list(range(count)) * 4)
    assert len({piece.name for piece in system.pieces}) == 4 * count
    assert_constraints_hold(system)
    assert encloses_motion(system)
    assert not encloses_motion(replace(system, pieces=system.pieces[1::2]))


@pytest.mark.parametrize(
    ("rate", "vertices"), [("u*sin(a)", 2), ("sin(2*a) + u", 4), ("d*cos(a)", 4), ("sqrt(x)*sin(a) + u", 4)]
)
def test_piecewise_vertices(rate, vertices):
    system = represent(with_angle(rate, disturbances={"d": [1, 2]}), "pwsb", 8)
    assert len(system.pieces) == 8 * vertices
    assert encloses_motion(system)


def test_a_model_without_angles_has_one_sector():
    assert len(represent(model_with(), "pwbb").pieces) == 1


@pytest.mark.parametrize(
    ("rate", "keep"), [("cos(a)^2", "x <= 1"), ("1/(2 + sin(a))", "x <= 1"), ("u", "x*cos(a) <= 1")]
)
def test_what_sectors_cannot_represent_is_refused(rate, keep):
    with pytest.raises(InputError, match=r"cannot represent .* Use ldbb"):
        represent(with_angle(rate, keep), "pwbb")


@pytest.mark.parametrize("count", [0, 6, -4, 4.0, 10**6])
def test_bad_sector_counts(count):
    with pytest.raises(InputError, match="multiple of 4"):
        represent(with_angle(), "pwbb", count)


@pytest.mark.parametrize(("name", "active"), [("segway", (1, 2, 3)), ("pendulum", (0, 1)), ("two_tanks", (0, 1))])
def test_auxiliaries_of_one_state_give_way_to_error_vertices(name, active):
    system = represent(load_model(ROOT / f"examples/{name}.toml"), "ldbb")
    assert system.active == active
    assert encloses_motion(system, count=100)
    assert not encloses_motion(replace(system, pieces=system.pieces[::2]))


@pytest.mark.parametrize(
    "rate", ["u*exp(-1/x)", "sqrt(x)*tanh(y) + u", "(u + log(x))/m", "sqrt(1 + y^2) + u", "pi*atan(y)*x^2 + u"]
)
def test_replaced_auxiliaries_still_enclose_the_motion(rate):
    system = represent(model_with(rate, parameters={"m": [1, 2]}), "ldbb")
    assert system.active == (0, 1)
    assert encloses_motion(system)
    assert_constraints_hold(system)


@pytest.mark.parametrize(
    ("keep", "low", "high"),
    [
        (["-0.31 <= y <= 0.87"], -0.31, 0.87),
        (["3*y >= 1", "y >= 0", "x + y <= 5"], 1 / 3, 2),
        (["y <= -0.7"], -2, -0.7),
    ],
)
def test_series_that_are_fitted_to_the_safe_set_enclose_the_motion_there(keep, low, high):
    dynamics = {"x": "u*cos(y) + x*sin(2*y)", "y": "x + exp(y)/4"}
    model = small_model({"x": [-1, 1], "y": [-2, 2]}, {"u": [-9, 9]}, dynamics, keep=keep)
    system = represent(model, "ldbb", on_safe_set=True)
    assert system.is_fitted_to_safe_set and system.active == (0, 1)

    def states(low, high):
        return np.c_[np.resize([-1, 1, 0.3], 40), np.linspace(low, high, 40)]

    assert encloses_motion(system, states=states(low, high))
    assert not encloses_motion(system, states=states(-2, 2))


@pytest.mark.parametrize("keep", ["y <= 0.5 or x <= 0", "x + y <= 0.5", "y^2 >= 0.25"])
def test_a_constraint_that_gives_a_state_no_interval_leaves_its_series_whole(keep):
    model = small_model({"x": [-1, 1], "y": [-2, 2]}, {"u": [-1, 1]}, {"x": "u + sin(y)", "y": "x"}, keep=[keep])
    system = represent(model, "ldbb", on_safe_set=True)
    assert system.active == (0, 1)
    assert encloses_motion(system)


@pytest.mark.parametrize(("rate", "keep"), [("tanh(50*y) + u", "x <= 1"), ("sin(y) + u", "x + cos(y) <= 2")])
def test_the_exact_system_stays_when_a_fit_would_cost_accuracy(rate, keep):
    model = model_with(rate, keep)
    assert represent(model, "ldbb") is lift(model)


def test_chebyshev_coefficients_of_the_exponential_are_bessel_values():
    expected = [float((2 if k else 1) * mpmath.besseli(k, 1)) for k in range(6)]
    assert list(map(float, chebyshev_series(lambda t: t.exp(), 5))) == pytest.approx(expected, abs=1e-9)


def test_error_bounds_are_proved_rather_than_sampled():
    def spike(t):
        return (-(((t - fmpq(1, 137)) * 10**4) * ((t - fmpq(1, 137)) * 10**4))).exp()

    assert stays_within(spike, Fraction(-1, 100), Fraction(101, 100))
    assert not stays_within(spike, Fraction(-1, 100), Fraction(99, 100))
    assert error_range(spike, fmpq_poly(), 1e-4) is None
    assert not stays_within(lambda t: 1 / (3 * t - 1), Fraction(-(10**6)), Fraction(10**6))
