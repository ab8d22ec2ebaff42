import re

import numpy as np
import pytest

from tests.export.machines import BOARDS, CROSS_TOOLS, EXAMPLES
from tests.export.subjects import exported, host
from tests.export.tools import attempt, need, run


def cmake_build(source, folder, *options):
    need("cmake", "make", "gcc")
    run("cmake", "-S", source, "-B", folder, *options)
    run("cmake", "--build", folder)


@pytest.mark.parametrize(("target", "precision"), [("cart", "single"), ("cart", "double"), ("ct_ldbb", "single")])
def test_the_exported_example_shows_the_filter_at_work(target, precision):
    need("gcc")
    machine = host(target, precision)
    result = machine.execute(machine.export.file("_example.c"))
    rows = [list(map(float, line.split())) for line in result.stdout.splitlines() if re.match(r" +\d", line)]
    assert result.returncode == 0 and min(row[1] for row in rows) >= 0 > min(row[2] for row in rows)
    assert rows[0][1] == pytest.approx(machine.trace(*_first_case(machine.export))["barrier"].item(), rel=1e-3)


def _first_case(export):
    arrays = re.findall(r"\] = \{(.*?)\};", export.file("_example.c").read_text())
    command, start = (np.array([[float(number.rstrip("f")) for number in array.split(",")]]) for array in arrays)
    return start, command


@pytest.mark.parametrize(("target", "name"), [("hostile", "test"), ("curved", "m")])
def test_an_export_is_a_cmake_project(target, name, tmp_path):
    export = exported(target, "single", name)
    cmake_build(export.folder, tmp_path, "-DCMAKE_BUILD_TYPE=Debug", "-Werror=dev")
    assert "100% tests passed" in run("ctest", cwd=tmp_path)
    assert "The filter changed" in run(tmp_path / f"{export.name}_example")


def test_two_exports_link_into_one_cpp_program(tmp_path):
    need("g++")
    (tmp_path / "exports").mkdir()
    for export in (exported("ct_ldbb", "double"), exported("pm_ldbb", "single")):
        (tmp_path / "exports" / export.name).symlink_to(export.folder)
    strict = "-DCMAKE_CXX_FLAGS=-pedantic -Wall -Wextra -Wconversion -Werror"
    cmake_build(EXAMPLES / "cpp_cmake", tmp_path / "build", f"-DEXPORTS={tmp_path / 'exports'}", strict)
    output = run(tmp_path / "build" / "fleet")
    distances = re.findall(r"(\S+) m from .* (\S+) m filtered", output)
    assert len(distances) == 2 and "not proved" not in output, output
    assert all(float(without) < 0.1 <= float(with_) < 0.3 for without, with_ in distances), output
    assert not list((tmp_path / "build").rglob("ct_ldbb_selftest"))


@pytest.mark.parametrize("core", BOARDS)
def test_the_bare_metal_loop_keeps_clear(core, tmp_path):
    need("make", *CROSS_TOOLS)
    places = [f"EXPORT={exported('ct_ldbb', 'single').folder}", f"BUILD={tmp_path}", f"BOARD={BOARDS[core][0]}"]
    result = attempt("make", "-s", "-C", EXAMPLES / "bare_metal", "run", *places)
    assert result.returncode == 0, result.stdout + result.stderr
    assert re.search(r"100 steps: [1-9]\d* commands changed, \d+ not proved, 0 late", result.stdout)
    assert re.search(r"least clearance: \d+ mm", result.stdout)
