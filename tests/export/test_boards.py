import re

import numpy as np
import pytest

from tests.export.machines import BOARDS, CROSS_TOOLS, Board, awkward, on_its_longest_path, workload
from tests.export.subjects import board, host
from tests.export.tools import need, run

BUILDS = [("ct_ldbb", precision, core) for precision in ("single", "double") for core in BOARDS]
BUILDS += [(target, "single", "M4F") for target in ("pm_ldbb", "crowded", "seam", "curved")]
DOUBLE_HELPER = re.compile(r"__aeabi_(?:c?d\w+|\w+2d)\b")


@pytest.fixture(autouse=True)
def tools():
    need("gcc", *CROSS_TOOLS)


def certificate_of(machine):
    return machine.export.source.certificate


@pytest.mark.parametrize(("target", "precision", "core"), BUILDS)
def test_the_selftest_passes(target, precision, core):
    machine = board(target, precision, core)
    result = machine.execute(machine.export.file("_selftest.c"))
    assert result.returncode == 0 and "self-test passed" in result.stdout, result.stdout


def test_a_failure_on_the_board_reaches_the_host(tmp_path):
    (tmp_path / "libm.c").write_text("float tanhf(float x) { return x; }\n")
    machine = board("curved", "single", "M4F")
    result = machine.execute(machine.export.file("_selftest.c"), tmp_path / "libm.c")
    assert result.returncode == 1 and "tanhf" in result.stdout


@pytest.mark.parametrize(("target", "precision", "core"), [build for build in BUILDS if build[0].endswith("ldbb")])
def test_a_closed_loop_agrees_with_the_host(target, precision, core):
    machine, reference = board(target, precision, core), host(target, precision)
    cases = workload(certificate_of(machine), 24)
    there, here = machine.trace(*cases, steps=30), reference.trace(*cases, steps=30)
    tolerance = {"single": 1e-3, "double": 1e-10}[precision]
    # A fused product or another libm moves the last bits, and a run near a switch of the QP can amplify that.
    assert np.quantile(np.abs(there["x"] - here["x"]).max(axis=(1, 2)), 0.75) < tolerance

    steps = there.ravel()
    again = reference.trace(steps["x"], steps["u_nom"]).ravel()
    assert np.count_nonzero(steps["status"] != again["status"]) <= 2
    proved = (steps["status"] == 0) & (again["status"] == 0)
    assert np.count_nonzero(proved & (steps["u"] != steps["u_nom"]).any(axis=1)) > 20
    for field in ("barrier", "eta"):
        np.testing.assert_allclose(steps[field][proved], again[field][proved], rtol=tolerance, atol=tolerance / 100)
    gaps = np.abs(steps["u"] - again["u"])[proved]
    assert np.quantile(gaps, 0.99) < tolerance and gaps.max() < 100 * tolerance
    assert not ((there["status"][:, :-1] == 0) & (there["status"][:, 1:] == 2)).any()


@pytest.mark.parametrize("target", ["ct_ldbb", "crowded", "seam"])
def test_single_precision_links_no_double_arithmetic(target):
    machine = board(target, "single", "M4F")
    image = machine.alone("filter", "barrier", "gradient", "bddot", "eta", "rk4")
    assert not DOUBLE_HELPER.findall(run("arm-none-eabi-nm", machine.object, image))


def test_single_precision_needs_no_double_helper_for_any_function_of_a_model():
    assert not DOUBLE_HELPER.findall(run("arm-none-eabi-nm", board("curved", "single", "M4F").object))
    assert DOUBLE_HELPER.findall(run("arm-none-eabi-nm", board("ct_ldbb", "double", "M4F").object))


@pytest.mark.parametrize("core", BOARDS)
def test_the_probe_measures_a_known_routine_exactly(core):
    steps = board("lone", "single", core).trace(np.zeros((20, 1)), np.zeros((20, 1)), flags=["-DCALIBRATE"])
    assert set(steps["instructions"].flat) == {1005} and set(steps["stack"].flat) == {400}


def test_ct_fits_a_small_cortex_m4f():
    """These are counts, the same on every host, and not timings."""
    machine = board("ct_ldbb", "single", "M4F")
    cases = workload(certificate_of(machine), 200)
    steps = np.concatenate([machine.trace(*cases), machine.trace(*awkward(certificate_of(machine), *cases))])
    assert machine.flash("filter", "barrier", "gradient", "bddot", "eta", "rk4") <= 32_000
    assert steps["stack"].max() <= 2_000
    assert steps["instructions"].max() <= 20_000


def test_the_longest_path_is_infeasible_and_still_fits(tmp_path):
    usual = board("ct_ldbb", "single", "M4F")
    cases = workload(certificate_of(usual), 100)
    longest = Board(on_its_longest_path(usual.export, tmp_path / "copy"), tmp_path, "M4F").trace(*cases)
    others = usual.trace(*awkward(certificate_of(usual), *cases))
    is_certified = longest["barrier"] >= 0  # single precision cannot certify a state that is all but on the boundary
    assert is_certified.mean() > 0.9 and set(longest["status"][is_certified]) == {1}
    assert others["instructions"].max() < longest["instructions"].max() <= 20_000
    assert longest["stack"].max() <= 2_000
