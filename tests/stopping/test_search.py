"""Which backup the search finds, when it makes a stopping certificate, and what it says when it cannot."""

import json
from fractions import Fraction

import numpy as np
import pytest
import sympy
from typer.testing import CliRunner

import synth
from synth.cli import app
from synth.coverage import barrier_values
from synth.summary import in_words, summary
from tests.methods.models import CART
from tests.stopping.models import QUICK, REVERSING, ROLLING, UNICYCLE, certificate_of, certify, kernels_of, vehicle


def test_a_lag_gives_the_speed_that_the_robot_is_bound_for():
    follower, lead = certificate_of("lagging").stopping.backup.speeds
    assert not follower.brakes
    assert (lead.weights, lead.low, lead.high) == ((0, 0, 1, Fraction(3, 20)), 0, 2)


def test_the_backup_hovers_and_shares_an_input_limit():
    assert kernels_of("hovering").backup(np.zeros(4)) == pytest.approx([0, 0, 1.3 * 9.81])
    assert kernels_of("diamond").backup([0, 0, 1, -1]) == pytest.approx([-1, 1], abs=1e-4)


def test_wheel_torques_brake_together_and_leave_the_turn_alone():
    inputs = {"left": [-1, 1], "right": [-1, 1]}
    dynamics = ROLLING | {"v": "left + right", "w": "3*(right - left)"}
    certificate = certify(vehicle({"th": "angle", "v": [-1, 1], "w": [-2, 2]}, inputs, dynamics, **QUICK))
    (speed,) = certificate.stopping.backup.speeds
    assert speed.brakes[1].change == (-1, -1)


def test_the_users_backup_is_the_one_that_is_applied():
    speeds = np.linspace(-1, 1.4, 25)
    u = kernels_of("given").backup(np.c_[np.zeros((25, 3)), speeds])
    np.testing.assert_allclose(u, np.c_[(-5 * speeds).clip(-1.3, 1.3), 0 * speeds], atol=1e-12)


@pytest.mark.parametrize(("name", "passive"), [("uncertain", False), ("windy", True), ("crowded", True)])
def test_passive_safety_is_named_wherever_it_is_all_that_holds(name, passive):
    facts, header = summary(certificate_of(name)), kernels_of(name).source.files["robot_ldbb.h"]
    assert (facts["passive"], facts["recursively_feasible"]) == (passive, not passive)
    assert {"PASSIVE SAFETY" in text for text in (in_words(facts), header)} == {passive}
    assert f"#define ROBOT_LDBB_PASSIVE {passive:d}" in header


JERK = vehicle({"v": [-1, 1], "a": [-1, 1]}, {"j": [-3, 3], "s": [-1, 1]}, {"x": "v", "y": "s", "v": "a", "a": "j"})


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        (UNICYCLE | {"states": UNICYCLE["states"] | {"v": [10, 20]}}, {}, "cannot stand still"),
        (JERK | QUICK, {}, "Nothing brakes v directly"),
        (UNICYCLE | {"safety": {"keep": ["x*y <= 1"]}}, {}, r"cannot keep 'x\*y <= 1'"),
        (REVERSING | {"backup": {"a": "-50*v", "w": 0}}, {}, r"takes a whole hold.*Change \[backup\]"),
        (REVERSING | {"backup": {"a": "5*v", "w": 0}}, {}, r"grips.*Change \[backup\]"),
        (REVERSING | {"backup": {"a": "0.5 - v", "w": 0}}, {}, "does not stand still under this backup"),
        (REVERSING | {"backup": {"a": 9, "w": 0}}, {}, "beyond the limits"),
        (REVERSING | QUICK, {"rest_share": 0.05, "recursively_feasible": True}, "only passive safety"),
    ],
)
def test_a_vehicle_that_is_not_served_is_told_why(tables, options, message):
    with pytest.raises(synth.SynthesisError, match=message):
        certify(tables, **options)


@pytest.mark.parametrize("options", [{"stopping": False}, {"method": "pwbb"}, {"method": "ldsb"}])
def test_run_time_obstacles_need_a_stopping_certificate(options):
    with pytest.raises(synth.InputError, match="stopping certificate"):
        certify(UNICYCLE, **options)


NARROW_CART = CART | {"states": {"p": [-1.2, 1.2], "v": [-1, 1]}}
TWO_POSTS = {
    "name": "yard",
    "states": {"x": [-3, 3], "y": [-3, 3]},
    "inputs": {"a": [-1, 1], "b": [-1, 1]},
    "dynamics": {"x": "a", "y": "b"},
    "safety": {"keep": ["(x - 1)^2 + y^2 >= 0.25", "(x + 1)^2 + y^2 >= 0.25"]},
    "filter": {"sample_time": 0.05},
}


@pytest.mark.parametrize(
    ("tables", "options", "is_stopping"),
    [
        (NARROW_CART, {"recursively_feasible": True}, True),
        (NARROW_CART, {"stopping": True}, True),
        (TWO_POSTS, {}, True),
        (NARROW_CART, {}, False),
        (NARROW_CART, {"closed": True, "stopping": False}, False),
        (NARROW_CART, {"closed": True, "barrier_degree": 2}, False),
        (NARROW_CART | {"safety": {"keep": ["p^2 + v^2 <= 1"]}}, {"closed": True}, False),
        (
            NARROW_CART | {"dynamics": {"p": "v", "v": "u + d"}, "disturbances": {"d": [-0.1, 0.1]}},
            {"closed": True},
            False,
        ),
    ],
)
def test_constraints_in_keep_get_a_stopping_certificate_where_it_suits(tables, options, is_stopping, monkeypatch):
    searched = []
    monkeypatch.setattr("synth.methods.limits.LimitSearch.search", lambda *_: searched.append("barriers"))
    certificate = certify(tables, **options)
    assert (certificate is not None, searched) == ((True, []) if is_stopping else (False, ["barriers"]))
    assert not is_stopping or certificate.guarantees.closed == ("recursively_feasible" in options)


def test_a_first_barrier_does_not_wait_for_a_stopping_search_that_is_in_doubt(monkeypatch):
    order = []
    monkeypatch.setattr("synth.methods.stopping._SLOW_WORK", 0)
    monkeypatch.setattr("synth.methods.travel_bounds.BoundSearch.search", lambda *_: order.append("bound"))
    monkeypatch.setattr("synth.methods.limits.LimitSearch.search", lambda _, run, __: order.append(run.best))
    first = certify(NARROW_CART, closed=True)
    assert order == ["bound", "bound", first]
    assert first.guarantees.closed and not first.stopping


def test_that_first_barrier_outlasts_a_stopping_search_that_runs_out_of_time(monkeypatch):
    def out_of_time(*_):
        raise synth.SynthesisError("Raise the time limit.")

    monkeypatch.setattr("synth.methods.stopping._SLOW_WORK", 0)
    monkeypatch.setattr("synth.methods.travel_bounds.BoundSearch.search", lambda *_: None)
    monkeypatch.setattr("synth.methods.stopping.StoppingSynthesis._bound", out_of_time)
    assert certify(NARROW_CART, closed=True).coverage > 0.1


def test_a_small_stopping_certificate_gives_way_to_larger_barriers():
    """Here the backup only lets the speed die away, although the input could do much more."""
    tables = NARROW_CART | {"dynamics": {"p": "v", "v": "u - 0.2*v"}, "backup": {"u": 0}}
    coasting = certify(tables, closed=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("synth.methods.choice.requires_stopping", lambda *_: False)
        patch.setattr("synth.methods.choice._BARRIER_SETTINGS", ())
        best = certify(tables, closed=True, barrier_degree=2, steps=15, starts=1)
    assert best.stopping is None and best.coverage > 1.5 * coasting.coverage


def test_a_double_integrator_gets_nearly_its_largest_safe_set():
    certificate, rng = certify(NARROW_CART, recursively_feasible=True), np.random.default_rng(0)
    p, v = rng.uniform(-1, 1, (2, 20_000))
    can_stop, is_certified = np.abs(p + v * np.abs(v) / 2) <= 1, barrier_values(certificate, np.c_[p, v]) >= 0
    assert can_stop[is_certified].all() and is_certified.sum() > 0.995 * can_stop.sum()


def test_cruise_control_follows_at_any_gap():
    kernels = kernels_of("examples/cruise_control.toml")
    x = np.array([[30, 0, 1e4], [30, 10, 200], [0, 30, 1], [20, 20, 36.5]])
    for _ in range(60 * 30):
        result = kernels.filter(x, [5000])
        x = kernels.rk4(x, result.u, kernels.sample_time)
        assert not result.status.any() and (x[:, 2] >= 1.8 * x[:, 0]).all()
    assert x[:, 0] == pytest.approx([30, 10, 30, 20], abs=0.1)


def test_the_symbolic_forms_are_the_barrier_and_the_backup():
    certificate, rng = certificate_of("hovering"), np.random.default_rng(0)
    x, kernels = rng.uniform(-2, 2, (50, 4)), kernels_of("hovering")
    functions, form = certificate.to_casadi(), certificate.to_sympy()
    np.testing.assert_allclose(np.ravel(functions.barrier(x.T).full()), kernels.barrier(x), atol=1e-9)
    np.testing.assert_allclose(np.transpose(functions.witness(x.T).full()), kernels.backup(x), atol=1e-9)
    assert len(form.barriers) == 2 and certificate_of("velocities").to_sympy().barrier == sympy.oo


def test_the_commands_show_verify_and_plot_the_rover(tmp_path):
    def output(*words):
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == 0
        return result.stdout

    assert "brakes v with push" in output("show", "rover")
    facts = json.loads(output("verify", "rover", "--json"))
    assert (facts["kept_limits"], facts["passive"], facts["stopping"]["position"]) == (["v", "turn"], False, ["x", "y"])
    output("plot", "rover", "--out", str(tmp_path / "rover.png"))
    assert (tmp_path / "rover.png").stat().st_size > 5000
