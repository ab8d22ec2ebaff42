"""examples/rotorpy_crazyflie/."""

import re
import runpy
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest

import liftguard
from tests.export.tools import lacking

FOLDER = Path(__file__).parents[2] / "examples/rotorpy_crazyflie"


@pytest.fixture
def example():
    if find_spec("rotorpy") is None:
        lacking("not installed: rotorpy")
    return SimpleNamespace(**runpy.run_path(str(FOLDER / "run.py")))


def output_of(example, monkeypatch, capsys, *arguments):
    monkeypatch.setattr("sys.argv", ["run.py", *arguments])
    example.main()
    return capsys.readouterr().out


def test_the_certificate_is_for_the_model_file_and_for_all_time():
    certificate = liftguard.load_certificate(FOLDER / "crazyflie.json")
    assert certificate.model.tables == liftguard.load_model(FOLDER / "crazyflie.toml").tables
    assert certificate.guarantees.closed and certificate.guarantees.recursively_feasible


def test_only_the_filter_keeps_it_in_the_fence_and_it_still_flies(example, request, monkeypatch, capsys):
    runs = 200 if request.config.getoption("--long") else 1
    text = output_of(example, monkeypatch, capsys, "--runs", str(runs))
    unfiltered, filtered = map(int, re.findall(r"(\d+) of \d+ runs leave", text))
    assert unfiltered == runs and filtered == 0
    calls = 3 * example.STEPS * runs
    assert f"of {calls} calls, {calls} are OK" in text
    assert float(re.findall(r"clearance: least (\S+)", text)[1]) < 0.3
    assert float(re.findall(r"speed: mean (\S+)", text)[1]) > 0.8
    assert text.count(": WITHIN") == 3


def test_the_declared_mismatch_leaves_a_margin_over_the_measured_one(example, monkeypatch, capsys):
    text = output_of(example, monkeypatch, capsys, "--measure", "--runs", "1")
    ranges = re.findall(r"mismatch (\S+) to (\S+)", text)
    largest = max(abs(float(end)) for ends in ranges for end in ends)
    assert len(ranges) == 3 and 0.1 < largest < 0.8 * example.MODEL.disturbances[0].bounds[1]


def test_a_model_with_too_small_a_mismatch_fails_the_audit(example, capsys):
    hopeful = liftguard.Model.from_tables(example.MODEL.tables | {"disturbances": {"mismatch": [-0.05, 0.05]}})
    flight = example.fly(0, lambda state, stick: stick, stops_at_fence=True)
    example.audit_flights(hopeful, [example.Flight(flight.states[-51:], flight.sticks[-50:], flight.commands[-50:])])
    assert ": NOT WITHIN" in capsys.readouterr().out
