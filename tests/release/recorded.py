"""The files that the release wrote, and how closely later code must agree with them."""

import json
from pathlib import Path

import numpy as np

STORED = Path(__file__).parent / "stored"
PROGRAMS = Path(__file__).parent / "programs"
CASES = (
    "joint",
    "closed",
    "recursive",
    "robust",
    "bank",
    "piecewise",
    "piecewise_bank",
    "angle",
    "auxiliaries",
    "envelopes",
    "series",
    "equality",
)
ROUNDING = {"double": 1e-9, "single": 1e-4}
# The filter's input moves with eta and the margins, which may be tightened. Recorded corrections are ten times this.
INPUT_TOLERANCE = 0.01


def recorded(case):
    return json.loads((STORED / "values" / f"{case}.json").read_text())


def assert_agrees(found, point, precision="double"):
    """Only an OK promises a particular input, so no other is recorded."""
    tolerance, where = ROUNDING[precision], f"at x = {point['x']}"
    for key in ("barrier", "gradient", "bddot", "rk4"):
        np.testing.assert_allclose(found[key], point[key], rtol=tolerance, atol=tolerance, err_msg=f"{key} {where}")
    assert found["status"] == point["status"], where
    if point["u"] is not None:
        np.testing.assert_allclose(found["u"], point["u"], rtol=0, atol=INPUT_TOLERANCE, err_msg=f"u {where}")
