import json
import math
import signal
import subprocess
import sys

import pytest

import synth
from liftguard.reproduce.cases import all_cases
from liftguard.reproduce.report import comparison
from liftguard.reproduce.runner import run_cases, stored_results

MODEL = """
name = "wall"
states = { p = [-2, 2], v = [-1, 1] }
inputs = { u = [-1, 1] }
dynamics = { p = "v", v = "u" }
safety = { keep = ["p <= 1"] }
filter = { sample_time = 0.05 }
synthesis = { barrier_degree = 2, starts = 1, steps = 20 }
"""


@pytest.fixture
def command(command, tmp_path):
    (tmp_path / "wall.toml").write_text(MODEL)
    return command


def test_run_saves_a_certificate_that_verifies_and_records_its_command(command, tmp_path):
    status, out, progress = command("run", str(tmp_path / "wall.toml"), "--seed", "3", "--json")
    result = json.loads(out)
    assert (status, result["proved"]) == (0, True)
    assert 0.4 < result["coverage"] < 0.75
    assert result["seconds"] > 0
    assert "proved" in progress
    assert synth.load_certificate("wall_ldbb.json").record["command"] == "python -m synth run wall.toml --seed 3"
    status, out, _ = command("verify", "wall_ldbb.json", "--json")
    assert (status, json.loads(out)["sha256"], json.loads(out)["closed"]) == (0, result["sha256"], False)
    assert "may leave the domain" in command("verify", "wall_ldbb.json")[1]


def test_a_model_is_synthesised_once_until_it_changes_or_its_cache_is_damaged(command, tmp_path):
    def is_synthesised():
        status, _, progress = command("verify", "wall.toml")
        assert status == 0
        return "proved:" in progress

    assert [is_synthesised(), is_synthesised()] == [True, False]
    for cached in (tmp_path / "cache").rglob("*.json"):
        cached.write_text(cached.read_text()[:500])
    assert [is_synthesised(), is_synthesised()] == [True, False]
    (tmp_path / "wall.toml").write_text(MODEL.replace("p <= 1", "p <= 0.5"))
    assert is_synthesised()


@pytest.mark.parametrize(
    ("arguments", "status", "reason"),
    [
        (["run", "ct-ldbb"], 2, "Did you mean 'ct_ldbb'"),
        (["run", "absent.toml"], 2, "cannot read"),
        (["run", "wall.toml", "--method", "best"], 2, "ldbb"),
        (["run", "wall.toml", "--time-limit", "0"], 2, "positive"),
        (["run", "wall.toml", "--out", "wall.toml"], 2, ".json"),
        (["run", "wall.toml", "--out", "wall.toml/inside.json"], 2, "cannot write"),
        (["run", "wall.toml", "--time-limit", "1e-9"], 1, "time limit"),
        (["verify", "ct_ldbb", "--method", "ldsb"], 2, "uses the method ldbb"),
        (["plot", "ct_ldbb", "--axes", "px,speed"], 2, "not a state"),
        (["plot", "ct_ldbb", "--at", "v"], 2, "pairs"),
        (["plot", "ct_ldbb", "--out", "ct.bmp"], 2, "png"),
        (["reproduce", "--only", "nothing"], 2, "no case matches"),
        (["new", "wall.toml"], 2, "exists"),
    ],
)
def test_failures_have_a_status_and_a_remedy_and_lose_nothing(command, tmp_path, arguments, status, reason):
    code, out, error = command(*arguments)
    assert (code, out) == (status, "")
    assert reason in error
    assert (tmp_path / "wall.toml").read_text() == MODEL


def test_an_edited_certificate_is_rejected_with_status_one(command, tmp_path):
    command("run", "wall.toml")
    path = tmp_path / "wall_ldbb.json"
    path.write_text(path.read_text().replace("p <= 1", "p <= 0"))
    status, out, _ = command("verify", str(path), "--json")
    assert (status, json.loads(out)["proved"]) == (1, False)


def test_show_gives_the_lifting_and_the_size_without_solving(command):
    status, out, progress = command("show", "pm_ldbb")
    assert (status, progress) == (0, "")
    assert all(fact in out for fact in ("cos(theta)", "1386 equations", "Gram block 112"))


def test_plot_draws_the_chosen_slice(command, tmp_path):
    flags = "--axes", "px,v", "--at", "omega=0.25", "--out", "ct.svg", "--no-estimate"
    assert command("plot", "ct_ldbb", *flags)[:2] == (0, "Wrote ct.svg.\n")
    assert "omega = 0.25" in (tmp_path / "ct.svg").read_text()


def test_ctrl_c_saves_the_best_certificate_so_far(tmp_path):
    command = [sys.executable, "-m", "synth", "run", "ct_ldbb", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": tmp_path}
    with subprocess.Popen(command, **pipes) as process:
        next(line for line in process.stderr if "proved" in line)
        process.send_signal(signal.SIGINT)
        out, error = process.communicate(timeout=120)
    assert "Interrupted" in error
    assert "Traceback" not in error
    assert [path.name for path in tmp_path.iterdir()] == ["ct_ldbb.json"]
    assert synth.load_certificate(tmp_path / "ct_ldbb.json").digest == json.loads(out)["sha256"]


def test_help_loads_nothing_heavy():
    script = "import sys, liftguard.__main__, liftguard.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "sympy", "scipy", "cvxpy", "casadi", "matplotlib"} & set(loaded)


def test_reproduce_runs_a_case_once_and_sets_it_beside_the_paper(command, tmp_path):
    (tmp_path / "synth.py").write_text("raise SystemExit('the wrong module ran')")
    status, out, _ = command("reproduce", "--only", "ct_ldsb_n50")
    folder = tmp_path / "reproduction"
    results = stored_results(folder)
    assert status == 0
    assert results["ct_ldsb_n50"]["bytes"] > 10**7
    assert f"| ct_ldsb_n50 | {100 * results['ct_ldsb_n50']['coverage']:.2f} (96.28) |" in out
    assert "pm_pwbb_q16" in out.split("Not run:")[1]
    assert (folder / "comparison.md").read_text() == comparison(results)
    assert all((folder / name).read_bytes().startswith(b"\x89PNG") for name in ("joint.png", "banks.png"))
    (folder / "certificates" / "ct_ldsb_n50.json").unlink()
    assert command("reproduce", "--only", "ct_ldsb_n50")[1] == out
    assert not list((folder / "certificates").iterdir())


def test_reproduce_needs_no_wait4_and_sweeps_beside_a_users_codegen(command, tmp_path, monkeypatch):
    (tmp_path / "codegen.py").write_text("raise SystemExit('the wrong module ran')")
    monkeypatch.delattr("os.wait4")
    case = next(case for case in all_cases() if case.method == "ldbb")
    monkeypatch.setattr(type(case), "target", "wall.toml")
    run_cases([case], tmp_path, None)
    result = stored_results(tmp_path)[case.name]
    assert result["closed_loop"]["runs"] == 1000 and math.isnan(result["bytes"])
    assert "NaN" not in (tmp_path / "results" / f"{case.name}.json").read_text()
    assert f"| {100 * result['coverage']:.2f}" in comparison({case.name: result})


def test_the_papers_cases_use_the_target_that_follows_its_definition():
    assert {case.target for case in all_cases() if case.name.startswith("ct_ldbb")} == {"ct_ldbb_paper"}


def test_a_failed_case_is_shown_as_failed():
    assert "no certificate" in comparison({all_cases()[0].name: {"error": "none"}})
