"""Small models for tests."""

from pathlib import Path

from synth.model import Model

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests/model/cases"
MODEL_FILES = sorted([*ROOT.glob("examples/*.toml"), ROOT / "synth/targets/ct.toml", ROOT / "synth/targets/pm.toml"])


def tables_with(rate="u", keep="x <= 1.5", **changes):
    """The states x in [0.5, 2] and y in [-1, 1], with x' = y and y' = `rate`."""
    return {
        "name": "test",
        "states": {"x": [0.5, 2], "y": [-1, 1]},
        "inputs": {"u": [-1, 1]},
        "dynamics": {"x": "y", "y": rate},
        "safety": {"keep": [keep] if isinstance(keep, str) else keep},
        "filter": {"sample_time": 0.05},
    } | changes


def model_with(rate="u", keep="x <= 1.5", **changes):
    return Model.from_tables(tables_with(rate, keep, **changes), "robot.toml")


def with_angle(rate="u", keep="x <= 1.5", **changes):
    """The same, and an angle a that turns at the rate y."""
    states = {"x": [0.5, 2], "y": [-1, 1], "a": "angle"}
    return model_with(keep=keep, states=states, dynamics={"x": "y", "y": rate, "a": "y"}, **changes)
