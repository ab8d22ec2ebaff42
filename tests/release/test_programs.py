"""Programs that were written against the release run unchanged. Mend the product when one fails, not the program."""

import os
import shutil
import sys
import tomllib
from pathlib import Path

import pytest

from tests.export.tools import run
from tests.release.recorded import PROGRAMS, STORED

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run_program(tmp_path):
    for name in ("joint.toml", "joint.json", "recursive.json"):
        shutil.copy(STORED / name, tmp_path)
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONOPTIMIZE": ""}
    return lambda name, *words: run(sys.executable, PROGRAMS / name, *words, cwd=tmp_path, env=environment)


def test_a_python_program_of_the_release_runs(run_program):
    assert run_program("python_interface.py") == "finished\n"


def test_the_command_lines_of_the_release_run(run_program):
    script = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]["liftguard"]
    assert run_program("command_line.py", script) == "finished\n"
