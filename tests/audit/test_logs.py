"""The other assumptions of a proof, the file, and the command."""

import json

import numpy as np
import pytest

from liftguard import InputError, audit
from tests.audit.logs import STEP, cart, found, pasted, save, windy
from tests.commands.conftest import command  # noqa: F401
from tests.export.subjects import CART as CERTIFICATE

CART, ROWS = cart(), windy(0.1)


def test_a_long_hold_fails_until_the_sample_time_covers_it(tmp_path):
    model = cart(filter={"sample_time": STEP, "gamma": 19})
    log = save(tmp_path, windy(0.1, steps=[STEP] * 5 + [0.0712] + [STEP] * 5))
    result = audit(model, log)
    assert result.verdict == "outside" and [(f.kind, f.line) for f in result.findings] == [("long_hold", 7)]
    assert audit(pasted(model, result.suggestion), log).within


def test_declared_jitter_and_errors_are_allowed_for(tmp_path):
    rows = windy(0.1, steps=[STEP] * 5 + [0.0712] + [STEP] * 5)
    rows[::2, 1] += 0.001
    log, timing = save(tmp_path, rows), {"sample_time": STEP, "delay": 0.01, "gamma": 14}
    assert audit(cart(filter=timing | {"gamma": 1, "jitter": 0.03}), log).verdict == "outside"
    model = cart(filter=timing | {"jitter": 0.01}, estimation={"p": 0.0005})
    result = audit(model, log)
    assert "long_hold" in [f.kind for f in result.findings] and "sample_time" not in result.suggestion
    assert not {"long_hold", "mismatch"} & {f.kind for f in audit(pasted(model, result.suggestion), log).findings}


def test_rounded_times_are_no_long_holds(tmp_path):
    log = save(tmp_path, windy(0.0, steps=[1 / 60] * 40), fmt=["%.3f", "%.9f", "%.9f", "%.9f"])
    assert audit(cart("push", filter={"sample_time": "1/60"}), log).within


def test_coarse_times_do_not_excuse_a_long_hold(tmp_path):
    log = save(tmp_path, windy(0.1, steps=[STEP] * 20 + [0.06] + [STEP] * 20), fmt=["%.2f", "%.9f", "%.9f", "%.9f"])
    assert [audit(CART, log, errors=errors).verdict for errors in ({}, {"time": 0})] == ["inconclusive", "outside"]


@pytest.mark.parametrize("kind", ["rows", "value"])
def test_a_gap_passes_only_on_request(tmp_path, kind):
    rows = np.delete(ROWS, range(10, 20), axis=0) if kind == "rows" else ROWS.copy()
    rows[10, 2] = rows[10, 2] if kind == "rows" else np.nan
    log = save(tmp_path, rows)
    result = audit(CART, log)
    assert result.verdict == "inconclusive" and result.intervals - result.replayed == (1 if kind == "rows" else 2)
    assert audit(CART, log, allow_gaps=True).within


def test_a_log_of_nothing_but_gaps_shows_nothing(tmp_path):
    assert audit(CART, save(tmp_path, ROWS[::10]), allow_gaps=True).verdict == "inconclusive"


def test_a_clock_that_starts_again_begins_a_run(tmp_path):
    result = audit(CART, save(tmp_path, np.vstack([ROWS, ROWS[-1], ROWS])))
    assert result.within and result.replayed == result.intervals == 80


@pytest.mark.parametrize(
    ("tables", "kind"),
    [
        ({"states": {"p": [-20, 20], "v": [-3, 0.55]}}, "domain"),
        ({"inputs": {"push": [-1, 0.5]}}, "input"),
        ({"inputs": {"push": [-1, "1 - v^2/4"]}}, "input"),
        ({"constraints": {"inputs": ["2*push <= 1"]}}, "input"),
    ],
)
def test_limits_are_checked(tmp_path, tables, kind):
    rows = ROWS.copy()
    rows[-1, 3] = 0.99
    result = audit(cart(**tables), save(tmp_path, rows))
    assert result.verdict == "outside" and {finding.kind for finding in result.findings} == {kind}


def test_a_limit_that_is_passed_only_by_rounding_is_kept(tmp_path):
    rows = ROWS.copy()
    rows[-1, 3] = np.pi / 3
    assert audit(cart(inputs={"push": [-1, "pi/3"]}), save(tmp_path, rows, fmt="%.6f")).within


def test_a_spreadsheet_reads_the_same(tmp_path):
    plain = audit(CART, save(tmp_path, ROWS, fmt="%.6f"))
    lines = [";".join(f"{value:.6f}" for value in row[::-1]).replace(".", ",") + ";ok" for row in ROWS]
    (tmp_path / "sheet.csv").write_text("\r\n".join(["Run 7", "push;V;p [m];Time (s);note", *lines]), "utf-16")
    assert audit(CART, tmp_path / "sheet.csv") == plain


def test_names_stay_text_in_the_suggestion(tmp_path):
    model = cart(states={"θ": [-20, 20], "t": [-3, 3]}, dynamics={"θ": "t;", "t": 0}, safety={"keep": ["θ <= 1"]})
    log = save(tmp_path, ROWS, "stamp,θ,t,push")
    assert audit(pasted(model, audit(model, log, time="stamp").suggestion), log, time="stamp").within


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "found no header"),
        ("0,0,0,0\n1,0,0,0", {}, "found no header"),
        ("time,p,v\n0,0,0\n1,0,0", {}, "no column push"),
        ("when,p,v,push\n0,0,0,0\n1,0,0,0", {}, "no column time.*--time"),
        ("time [ms],p,v,push\n0,0,0,0\n1,0,0,0", {}, "unit"),
        ("time,p,v,push\n0,0,0,0", {}, "fewer than two rows"),
        ("time,p,v,push\n0,0,0,0\n,0,0,0", {}, "line 3 has no time"),
        ("time,p,v,push\n0,0,0,0\n1,inf,0,0", {}, "line 3, column p"),
        ("time,p,v,push\n2,0,0,0\n1,0,0,0", {}, "line 3 is not later"),
        ("time,p,v,push\n0,0,0,0\n1,0,0,0\n1,1,0,0", {}, "line 4 is not later"),
        ("time,p,v,push\n0,0,0,0\n1,0,0,0", {"errors": {"q": 1}}, "none of time, p, v, push"),
        ("time,p,v,push\n0,0,0,0\n1,0,0,0", {"errors": {"p": np.nan}}, "finite number"),
        ("time,p,v,push\n0,0,0,0\n1,0,0,0", {"time": "p"}, "names a state"),
    ],
)
def test_bad_input_is_refused_by_name(tmp_path, text, options, message):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        audit(CART, tmp_path / "log.csv", **options)


@pytest.mark.parametrize("value", [1e5, 1e30, 1e308])
def test_a_wild_value_is_a_finding_and_no_crash(tmp_path, value):
    rows = np.column_stack([STEP * np.arange(9), np.zeros((9, 7))])
    rows[4, 1] = value
    result = audit("rover", save(tmp_path, rows, "t,x,y,heading,v,turn,push,steer"))
    assert not result.within and json.dumps(result.to_dict(), allow_nan=False)


def test_the_command(command, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setattr("synth.synthesis.synthesize", None)
    assert command("new", "robot.toml")[0] == 0
    status, _, error = command("audit", "robot.toml", "absent.csv")
    assert status == 2 and "absent.csv" in error
    log = str(save(tmp_path, windy(0.0)))
    status, text, _ = command("audit", CERTIFICATE, log)
    assert status == 0 and text.startswith("WITHIN") and "only means" in text
    save(tmp_path, ROWS)
    status, text, _ = command("audit", CERTIFICATE, log, "--json", "--error", "p=1e-6,v=1e-6", "--error", "time=0")
    facts = json.loads(text)
    assert status == 1 and facts["within"] is False and "d_v" in facts["suggestion"]
    assert facts["resolution"]["v"]["error"] == pytest.approx(1e-6)
    assert command("audit", CERTIFICATE, log, "--error", "0.1")[0] == 2
    assert found(audit(CERTIFICATE, log)) >= {("mismatch", "v")}
