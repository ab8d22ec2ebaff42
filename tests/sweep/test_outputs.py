"""The command line, the CSV files and the report."""

import base64
import csv
import io
import json
import pickle
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from codegen.cli import app
from synth.console import run_app
from tests.codegen.handmade import kernels_of, random_certificate, small_model
from tests.sweep.models import cart, constant, findings, integrator


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs a verb on the cart's certificate. Returns the exit status and both streams."""
    monkeypatch.chdir(tmp_path)
    cart().certificate.save("cart.json")
    monkeypatch.setattr("codegen.building.Kernels", lambda source: cart())

    def run(verb, *arguments):
        monkeypatch.setattr("sys.argv", ["codegen", verb, "cart.json", *arguments])
        with pytest.raises(SystemExit) as stop:
            run_app(app, "codegen")
        return (stop.value.code, *capsys.readouterr())

    return run


def test_json_is_one_object_and_the_exit_status_tells_a_violation(command):
    status, out, _ = command("sweep", "--runs", "30", "--seed", "2", "--threads", "2", "--json")
    facts = json.loads(out)
    assert status == 0 and facts | {"seconds": None} == findings(cart().sweep(runs=30, seed=2))
    assert {"certified_starts", "reached", "violations", "infeasible_steps", "left_domain", "filter_steps"} < set(facts)
    status, out, _ = command("sweep", "--filter", "none", "--noise", "p=0.01", "--noise", "v=0.02")
    assert status == 1 and "of 40 runs broke a constraint" in out and "noise of 0.02 on v" in " ".join(out.split())


@pytest.mark.parametrize(
    "arguments",
    [
        "--runs 0",
        "--noise x",
        "--noise 1 --noise p=1",
        "--picture a.gif",
        "--report .",
        "--csv cart.json",
        "--csv a --report a",
        "--replay 40",
        "--replay 1 --json",
        "--starts absent.csv",
    ],
)
def test_bad_arguments_exit_with_2(arguments, command):
    status, out, err = command("sweep", *arguments.split())
    assert (status, out) == (2, "") and err.splitlines()[-1].startswith("error: ")


def test_the_per_run_file_serves_as_starts(command, tmp_path):
    assert command("sweep", "--hostile", "--runs", "50", "--csv", "a.csv")[0] == 0
    assert command("sweep", "--hostile", "--starts", "a.csv", "--csv", "b.csv")[0] == 0
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 51


def test_replay_prints_every_point(command):
    status, out, _ = command("sweep", "--replay", "7")
    rows, run = list(csv.DictReader(io.StringIO(out))), cart().sweep().replay(7)
    assert status == 0 and [float(row["p"]) for row in rows] == run.states[:, 0].tolist()
    assert [float(row["u_nominal"]) for row in rows[:-1]] == run.u_nom[:, 0].tolist()
    assert (rows[0]["status"], rows[-1]["status"]) == ("OK", "")


@pytest.mark.parametrize("options", [(), ("--pursue",)])
def test_the_demonstration_shows_a_run_that_the_filter_saves(command, options):
    status, out, _ = command("demo", *options)
    assert ("ramming" in out.splitlines()[0]) == bool(options)
    without, with_filter = map(float, re.findall(r"least clearance of (-?\d[\d.e-]*\d)", out))
    assert status == 0 and without < 0 < with_filter and "###" in out and "ooo" in out


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_stands_alone_and_keeps_text_as_text(command, tmp_path):
    assert command("sweep", "--report", "a/report.html", "--picture", "runs.png")[0] == 0
    page = Page((tmp_path / "a" / "report.html").read_text())
    assert "script" not in page.tags and cart().model.description in page.text
    assert "No violation in 40 runs" in page.text and "recursively feasible" in page.text
    assert len(page.links) == 2
    for link in page.links:
        assert ElementTree.fromstring(base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"))).tag.endswith(
            "svg"
        )
    assert (tmp_path / "runs.png").read_bytes().startswith(b"\x89PNG")


def test_a_report_of_nan_runs_with_one_state_says_so(tmp_path):
    result = integrator().sweep(starts=[[0.0], [1e300]], controller=constant(np.nan))
    result.save_report(tmp_path / "report.html")
    assert "stopped being finite in 2 runs" in Page((tmp_path / "report.html").read_text()).text
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["verdict"] == "violated"


def test_awkward_names_change_no_number_and_no_column(tmp_path):
    def sweep(x, y, u, helper):
        controller = {helper: f"{x} - {y}", u: f"sin({helper})"}
        model = small_model({x: [-1, 1], y: [-1, 1]}, {u: [-1, 1]}, {x: y, y: u}, controller=controller)
        return kernels_of(random_certificate(model, (2,))).sweep(runs=8, steps=10, keep_runs=True)

    plain, awkward = sweep("a", "b", "c", "d"), sweep("time", "run", "lane", "λ")
    np.testing.assert_allclose(awkward.replay(3).states, plain.replay(3).states, atol=1e-12)
    awkward.save_csv(tmp_path / "runs.csv")
    assert (tmp_path / "runs.csv").read_text().startswith("run_,outcome,time,run,")
    assert awkward.replay(0).to_csv().startswith("time_,time,run,")


@pytest.mark.parametrize("starts", ["boundary", [[-1, 0.5], [0, 0], [-2, 1]]])
def test_a_pickled_result_keeps_its_figures_and_still_replays(starts):
    result = cart().sweep(starts=starts, runs=8, steps=20, noise=1e-3, seed=3, keep_runs=True)
    restored = pickle.loads(pickle.dumps(result))
    assert (restored.to_dict(), str(restored)) == (result.to_dict(), str(result))
    run = restored.replay(7)
    assert run.states[0].tolist() == result.per_run["start"][7].tolist()
    assert run.clearance.min() == result.per_run["least_clearance"][7]
    assert pickle.loads(pickle.dumps(run)).to_csv() == result.replay(7).to_csv()
