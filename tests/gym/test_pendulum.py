"""examples/gymnasium_pendulum/."""

import re
import runpy
from pathlib import Path

import liftguard

FOLDER = Path(__file__).parents[2] / "examples/gymnasium_pendulum"


def test_the_certificate_is_for_the_model_file_and_for_all_time():
    certificate = liftguard.load_certificate(FOLDER / "pendulum.json")
    assert certificate.model.tables == liftguard.load_model(FOLDER / "pendulum.toml").tables
    assert certificate.guarantees.closed and certificate.guarantees.recursively_feasible


def test_only_the_filter_keeps_it_up_and_only_the_euler_terms_explain_its_log(tmp_path, monkeypatch, capsys):
    log = tmp_path / "log.csv"
    monkeypatch.setattr("sys.argv", ["run.py", "--runs", "2", "--log", str(log)])
    runpy.run_path(str(FOLDER / "run.py"), run_name="__main__")
    text = capsys.readouterr().out
    assert re.findall(r"(\d+) of 2 runs", text) == ["2", "0"]
    assert "of 400 steps, 400 are OK" in text and "\nWITHIN" in text
    tables = liftguard.load_model(FOLDER / "pendulum.toml").tables
    continuous = liftguard.Model.from_tables(tables | {"dynamics": {"th": "w", "w": "acceleration"}})
    assert liftguard.audit(continuous, log).verdict == "outside"
