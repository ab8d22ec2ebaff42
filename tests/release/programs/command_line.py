"""Uses every verb and flag that the release documents. Run it beside joint.toml, joint.json and recursive.json.

Its argument is the entry point of the `liftguard` script. Commands share this process, as each import takes seconds.
"""

import csv
import io
import json
import os
import pkgutil
import runpy
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path
from unittest.mock import patch

SCRIPT = sys.argv[1]
SUMMARY_KEYS = (
    "name method proved coverage safe_coverage barriers conditions sample_time gamma gamma_range closed "
    "recursively_feasible robust longest_sample_time transit_times sha256"
)
SWEEP_KEYS = (
    "name verdict runs certified_starts uncertified_starts safe violations reached left_domain unsafe_outside_domain "
    "unsafe_uncertified dipped_after_infeasible nan_runs filter_steps ok_steps infeasible_steps uncertified_steps "
    "out_of_domain_steps bad_input_steps witness_steps interventions faulty_holds violation_rate_bound confidence "
    "seconds metrics worst_runs seed starts commands filter outside_guarantee closed recursively_feasible robust sha256"
)
RUN_COLUMNS = (
    "run outcome p v certified reached unsafe left_domain turned_nan dipped_after_infeasible steps ok_steps "
    "infeasible_steps uncertified_steps out_of_domain_steps bad_input_steps witness_steps interventions faulty_holds "
    "intervention_cost goal_cost time_to_reach least_clearance least_barrier target"
)


def output(command, status=0):
    """What `python -m COMMAND`, or the script, prints before it exits with `status`."""
    words, printed, ended = command.split(), io.TextIOWrapper(io.BytesIO(), encoding="utf-8"), 0
    try:
        with patch.object(sys, "argv", words), redirect_stdout(printed):
            if words[0] == "liftguard":
                pkgutil.resolve_name(SCRIPT)()
            else:
                runpy.run_module(words[0], run_name="__main__")
    except SystemExit as stop:
        ended = stop.code or 0
    assert ended == status, f"{command} gave {ended}"
    printed.seek(0)
    return printed.read()


def facts(command, keys, status=0):
    found = json.loads(output(f"{command} --json", status))
    assert set(found) >= set(keys.split()), f"{command} lacks {set(keys.split()) - set(found)}"
    return found


def columns(text):
    return set(next(csv.reader(io.StringIO(text))))


def use_synth():
    output("synth new")
    output("synth new robot.toml")
    assert Path("model.toml").is_file() and output("synth show robot.toml")
    assert output("synth show joint.toml --method ldsb")

    flags = "--out new.json --method ldbb --seed 1 --time-limit 60 --solver structured --strategy ascent --closed"
    made = facts(f"synth run joint.toml {flags}", f"{SUMMARY_KEYS} seconds file")
    assert made["proved"] is True and made["closed"] is True and 0 < made["coverage"] <= 1
    stored = json.loads(Path(made["file"]).read_text())
    assert type(stored["format"]) is int and (stored["sha256"], stored["settings"]["seed"]) == (made["sha256"], 1)
    assert output("synth run joint.toml") and Path("cart_ldbb.json").is_file()

    checked = facts("synth verify recursive.json --method ldbb", SUMMARY_KEYS)
    assert all(checked[key] is True for key in ("proved", "closed", "recursively_feasible", "robust"))
    assert (checked["name"], checked["barriers"], checked["longest_sample_time"]) == ("recursive_ldbb", 2, 0.02038)
    assert "proved" in output("synth verify joint.toml")

    output("synth plot joint.json --out set.svg --method ldbb --axes v,p")
    assert "<svg" in Path("set.svg").read_text()


def use_build():
    assert {"ct_ldbb", "pm_pwsb", "ct_closed"} <= set(output("codegen list").splitlines())
    assert Path("generated/cart_ldbb/cart_ldbb.h") in map(Path, output("codegen build joint.json").splitlines())
    output("codegen build joint.json --out small --name unit --method ldbb --precision single")
    assert "typedef float unit_real;" in Path("small/unit.h").read_text()


def use_sweep():
    flags = "--runs 4 --seed 2 --threads 2 --method ldbb --precision double --filter gamma --duration 10"
    swept = facts(f"codegen sweep joint.json {flags} --csv runs.csv --report runs.html --picture runs.png", SWEEP_KEYS)
    assert [swept[key] for key in ("verdict", "runs", "reached", "violations", "seed")] == ["safe", 4, 4, 0, 2]
    assert set(swept["metrics"]["least_clearance"]) >= {"count", "least", "lower", "median", "upper", "most"}
    assert columns(Path("runs.csv").read_text()) >= set(RUN_COLUMNS.split())
    assert "<html" in Path("runs.html").read_text(encoding="utf-8")
    assert Path("runs.png").read_bytes().startswith(b"\x89PNG")

    flags = "--starts runs.csv --steps 5 --noise p=0.001 --noise v=0.001 --mismatch 0.1"
    assert facts(f"codegen sweep joint.json {flags}", SWEEP_KEYS)["filter_steps"] == 4 * 5
    replayed = output("codegen sweep joint.json --replay 3")
    assert columns(replayed) >= {"time", "p", "v", "barrier", "clearance", "u_nominal", "u", "status"}
    assert output("codegen demo recursive.json")


def use_costly_flags():
    """`--help` ends a command once its flags are parsed, so nothing is solved and nothing is connected to."""
    for command in (
        "synth run ct_pwsb --sectors 8 --samples 10 --recursively-feasible",
        "synth plot ct_ldbb --axes px,py --at v=0.3,omega=0",
        "synth reproduce --full --only ct_pwbb_* --time-limit 600 --out results",
        "codegen build ct_ldbb --resynthesize",
        "codegen sweep ct_ldbb --scheduler ADDRESS",
    ):
        output(f"{command} --help")
        output(f"{command} --no-such-flag --help", status=2)


def use_script():
    assert output("liftguard list") == output("codegen list")
    for verb in ("run", "verify", "show", "plot", "new", "reproduce", "build", "sweep", "demo"):
        output(f"liftguard {verb} --help")


def use_exit_statuses():
    assert facts("synth run joint.toml --time-limit 1e-9", "proved coverage seconds error", 1)["proved"] is False
    text = Path("joint.json").read_text()
    Path("edited.json").write_text(text.replace("p <= 1", "p <= 0"))
    assert facts("synth verify edited.json", "proved error", status=1)["proved"] is False
    assert facts("codegen sweep joint.json --hostile --filter none --runs 100", SWEEP_KEYS, 1)["violations"] > 0
    Path("truncated.json").write_text(text[:100])
    for command in ("synth verify truncated.json", "synth run absent.toml", "codegen build no_such_target"):
        assert output(command, status=2) == ""

    command = [sys.executable, "-m", "codegen", "build", "joint.json", "--out", "uncompiled"]
    ended = subprocess.run(command, env=os.environ | {"CC": "no-such-compiler"}, capture_output=True, text=True)
    assert ended.returncode == 3 and "Traceback" not in ended.stderr, ended.stderr
    assert Path("uncompiled/cart_ldbb.c").is_file()


use_synth()
use_build()
use_sweep()
use_costly_flags()
use_script()
use_exit_statuses()
print("finished")
