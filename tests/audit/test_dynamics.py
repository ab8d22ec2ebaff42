"""Verdicts and suggestions, against logs whose disturbances are known."""

import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from liftguard import audit
from tests.audit.logs import STEP, cart, found, pasted, record, save, windy

CART = cart()


def mended(model, log, **options):
    """The suggested tables for a log that must fail, once the log has passed with them."""
    result = audit(model, log, **options)
    assert result.verdict == "outside" and result.suggestion
    assert audit(pasted(model, result.suggestion), log, **options).within
    return tomllib.loads(result.suggestion)


@settings(max_examples=4)
@given(seed=st.integers(0, 1000), fmt=st.sampled_from(["%.17g", "%.6g", "%.5f", "%.8e"]))
def test_a_wind_that_jumps_between_its_bounds_passes_and_a_stronger_one_fails(tmp_path_factory, seed, fmt):
    folder, steps = tmp_path_factory.mktemp("log"), np.random.default_rng(seed).uniform(0.02, STEP, 20)
    assert audit(CART, save(folder, windy(0.2, seed=seed, steps=steps, switches=3), fmt=fmt)).within
    result = audit(CART, save(folder, windy(0.204, seed=seed, steps=steps), fmt=fmt))
    assert not result.within and ("mismatch", "v") in found(result)


def test_the_means_and_the_suggested_range_are_those_of_the_true_wind(tmp_path):
    log = save(tmp_path, record(lambda x, u, s: [x[1], u[0] + 0.2 + 0.3 * s]))
    assert audit(CART, log).disturbances["wind"]["seen"] == pytest.approx([-0.1, 0.5], abs=1e-3)
    tables = mended(CART, log)
    assert list(tables) == ["disturbances"] and tables["disturbances"]["wind"] == pytest.approx(
        [-0.2, 0.535], abs=0.005
    )


def test_one_bad_interval_is_found_by_its_line(tmp_path):
    rows = windy(0.0)
    rows[21:, 2] += 0.3 * STEP
    rows[21:, 1] += 0.3 * STEP * (rows[21:, 0] - rows[21, 0] + STEP / 2)
    finding = next(finding for finding in audit(CART, save(tmp_path, rows)).findings if finding.name == "v")
    assert (finding.count, finding.line, finding.value) == (1, 22, pytest.approx(0.1, abs=1e-3))


def test_a_state_that_no_disturbance_reaches_gets_a_term(tmp_path):
    log = save(tmp_path, windy(0.1, slip=0.03))
    assert "no declared disturbance acts on it" in str(audit(CART, log))
    tables = mended(CART, log)
    assert tables["dynamics"] == {"p": "v + d_p"} and list(tables["disturbances"]) == ["d_p"]
    assert 0.03 <= tables["disturbances"]["d_p"][1] <= 0.035


def test_a_model_without_disturbances(tmp_path):
    model = cart("push", parameters={"d_v": 1})
    assert audit(model, save(tmp_path, windy(0.0))).within
    (bounds,) = mended(model, save(tmp_path, windy(0.001)))["disturbances"].values()
    assert bounds == pytest.approx([-0.0011, 0.0011], rel=0.02)


def test_an_uncertain_mass_that_multiplies_the_wind(tmp_path):
    model = cart("(push + wind)/mass", parameters={"mass": [0.8, 1.25]})
    for mass in (0.8, 1.25):
        result = audit(model, save(tmp_path, record(lambda x, u, s, m=mass: [x[1], (u[0] + 0.2 * s) / m])))
        assert result.within and result.disturbances["wind"]["alike"] == ["1/mass"]
    mended(model, save(tmp_path, record(lambda x, u, s: [x[1], (u[0] + 0.2 * s) / 0.75])))


def test_a_factor_is_widened_through_its_parameter(tmp_path):
    model = cart("push/mass", parameters={"mass": [0.9, 1.1]})
    tables = mended(model, save(tmp_path, record(lambda x, u, s: [x[1], u[0] / 1.5])))
    assert list(tables) == ["parameters"] and tables["parameters"]["mass"] == pytest.approx([0.9, 1.56], abs=0.02)


def test_a_range_that_cannot_be_widened_far_enough_gives_way_to_a_term(tmp_path):
    model = cart("push*exp(k)", parameters={"k": [-0.1, 0.1]})
    assert list(mended(model, save(tmp_path, record(lambda x, u, s: [x[1], -u[0]])))["dynamics"]) == ["v"]


def test_a_disturbance_with_a_gain(tmp_path):
    model = cart("push - wind*v^2")
    assert audit(model, save(tmp_path, record(lambda x, u, s: [x[1], u[0] - 0.2 * s * x[1] ** 2]))).within
    tables = mended(model, save(tmp_path, record(lambda x, u, s: [x[1], u[0] - 0.3 * x[1] ** 2])))
    assert tables == {"disturbances": {"wind": pytest.approx([-0.2, 0.325], abs=0.005)}}


def test_disturbances_that_act_alike_count_together(tmp_path):
    model = cart("push + wind + slope", disturbances={"wind": [-0.2, 0.2], "slope": [-0.1, 0.1]})
    result = audit(model, save(tmp_path, windy(0.3)))
    assert result.within and result.disturbances["slope"]["seen"] is None and "apart from slope" in str(result)
    assert list(mended(model, save(tmp_path, windy(0.32)))["disturbances"]) == ["wind"]


def test_a_disturbance_that_never_acted_is_named(tmp_path):
    rows = [[k * STEP, 1, 0, 0] for k in range(9)]
    result = audit(cart("push - wind*v"), save(tmp_path, rows, fmt="%.6f"))
    assert result.within and "says nothing about it" in str(result)


def test_corners_are_taken_as_written_and_not_as_enclosed(tmp_path):
    model = cart("push - 0.3*v*abs(v)")
    exact, other = (record(lambda x, u, s, c=c: [x[1], u[0] - c * x[1] * abs(x[1])], (0, -0.1)) for c in (0.3, 0.31))
    assert exact[:, 2].min() < 0 < exact[:, 2].max()
    assert audit(model, save(tmp_path, exact)).within and not audit(model, save(tmp_path, other)).within


@pytest.mark.parametrize(("push", "is_within"), [(0.08, True), (0.12, False)])
def test_dry_friction_holds_a_cart_only_up_to_its_size(tmp_path, push, is_within):
    """It coasts to rest between two rows, and then stays there under a push."""
    time = STEP * np.arange(20)
    moving = np.minimum(time, 0.33)
    rows = np.column_stack([time, 0.033 * moving - 0.05 * moving**2, 0.1 * (0.33 - moving), push * (time > 0.5)])
    assert audit(cart("push - 0.1*sign(v)"), save(tmp_path, rows)).within == is_within


@pytest.mark.parametrize("drift", [0, 0.01])
def test_a_built_in_with_a_wrapped_angle_far_from_the_origin(tmp_path, drift):
    def rates(x, u, s):
        return [x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), x[4] + drift, u[0], u[1]]

    rows = record(rates, (0, 0, 3, 1, 0.5), inputs=2)
    rows[:, :3] += [1.7e9, 4e5, 5e6]
    rows[:, 3] = (rows[:, 3] + np.pi) % (2 * np.pi) - np.pi
    assert np.ptp(rows[:, 3]) > 6
    result = audit("rover", save(tmp_path, rows, "t,x,y,heading,v,turn,push,steer"))
    assert result.within == (not drift) and (("mismatch", "heading") in found(result)) == bool(drift)


def test_rounding_does_not_hide_a_lasting_mismatch(tmp_path):
    """One interval could hide 0.01/0.005 = 2, ten times the declared wind."""
    for wind, verdict in ((0.2, "within"), (0.25, "outside")):
        rows = record(lambda x, u, s, w=wind: [x[1], u[0] + w], (1, 1), steps=[0.005] * 300, switches=0)
        log = save(tmp_path, rows, fmt=["%.3f", "%.2f", "%.2f", "%.4f"])
        result = audit(CART, log)
        assert result.verdict == verdict and result.resolution["v"]["brief"] == pytest.approx(2, rel=0.01)
    assert 0.24 < mended(CART, log)["disturbances"]["wind"][1] < 0.3


def test_noise_must_be_stated_and_too_much_of_it_shows_nothing(tmp_path):
    rows = windy(0.2)
    rows[:, 1:3] += np.random.default_rng(0).uniform(-0.002, 0.002, (len(rows), 2))
    log = save(tmp_path, rows)
    verdicts = [audit(CART, log, errors={"p": size, "v": size}).verdict for size in (0.001, 0.002, 0.5)]
    assert verdicts == ["outside", "within", "inconclusive"]


def test_short_numbers_are_not_taken_for_coarse_ones(tmp_path):
    """A push of 1 is not 1 +- 0.5, and a time of 0.05 not 0.05 +- 0.005."""
    time = STEP * np.arange(9)
    rows = np.column_stack([time, 1.2345678 * time**2 / 2, 1.2345678 * time, np.ones(9)])
    assert audit(CART, save(tmp_path, rows, fmt="%.9g")).verdict == "outside"


@pytest.mark.parametrize("write", [repr, lambda value: str(np.float32(value))])
def test_a_log_in_single_precision_passes(tmp_path, write):
    rows = windy(0.0, start=(15, 0.5)).astype(np.float32).tolist()
    assert audit(cart("push"), save(tmp_path, [list(map(write, row)) for row in rows], fmt="%s")).within


def test_an_interval_that_cannot_be_integrated_is_never_within(tmp_path):
    rows = [[k * STEP, 0, 1e-6, 0.1] for k in range(5)]
    result = audit(cart("push - 100000*v"), save(tmp_path, rows, fmt="%.9f"))
    assert result.verdict == "inconclusive" and found(result) == {("stiff", "")}
