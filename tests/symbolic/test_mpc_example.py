"""examples/casadi_mpc.py."""

import re
import runpy
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples/casadi_mpc.py"


def test_only_the_terminal_constraint_keeps_the_cart_off_the_wall(capsys):
    example = runpy.run_path(str(EXAMPLE), run_name="__main__")
    without, certified = (map(float, re.findall(r"-?[\d.]+", line)) for line in capsys.readouterr().out.splitlines())
    failures, farthest, _ = without
    assert failures > 0 and farthest > example["WALL"] + 0.5
    failures, farthest, last = certified
    assert failures == 0 and farthest <= example["WALL"] and last == pytest.approx(example["GOAL"], abs=0.05)
