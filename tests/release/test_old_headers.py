"""A C program that was compiled against the release's header links with today's filter, and behaves as it did."""

import json
import os
import re
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

import codegen
import synth
from tests.export.tools import STRICT, run
from tests.release.recorded import PROGRAMS, STORED, assert_agrees, recorded

COMPILER = [os.environ.get("CC", "cc"), *STRICT]
FILES = {
    "unit.h",
    "unit.c",
    "CMakeLists.txt",
    "unit_example.c",
    "unit_selftest.c",
    "unit_certificate.json",
    "README.md",
    ".liftguard.json",
}


class Export(NamedTuple):
    case: str
    precision: str
    old: Path
    new: Path


@pytest.fixture(scope="module", params=["joint-double", "joint-single", "recursive-double"])
def export(request, tmp_path_factory):
    """Built over the release's own export, as after an upgrade."""
    case, precision = request.param.split("-")
    old, new = STORED / "exports" / request.param, tmp_path_factory.mktemp("upgrade") / "export"
    shutil.copytree(old, new)
    codegen.build(STORED / f"{case}.json", out=new, name="unit", precision=precision)
    return Export(case, precision, old, new)


def declarations(header):
    """Each statement of the header, without its comments, directives and spacing."""
    code = re.sub(r'/\*.*?\*/|^#.*?$|^extern "C" \{$|^\}$', "", header.read_text(), flags=re.DOTALL | re.MULTILINE)
    return {" ".join(re.findall(r"\w+|\S", text)) for text in re.findall(r"(?:\{.*?\}|[^;{])+;", code, re.DOTALL)}


def test_the_export_has_the_released_files(export):
    assert {path.name for path in export.new.iterdir()} >= FILES
    assert "liftguard::unit" in (export.new / "CMakeLists.txt").read_text()
    assert synth.load_certificate(export.new / "unit_certificate.json").digest == recorded(export.case)["sha256"]


def test_the_header_repeats_every_released_declaration(export):
    released = declarations(export.old / "unit.h")
    assert len(released) == 10  # three types and seven functions
    assert released - declarations(export.new / "unit.h") == set()


def test_a_program_gets_the_recorded_values_with_either_header(export, tmp_path):
    sources = [export.new / "unit.c", export.new / "unit_selftest.c"]
    run(*COMPILER, "-DUNIT_SELFTEST_NO_MAIN", "-c", *sources, cwd=tmp_path)
    points = recorded(export.case)["points"]
    numbers = [number for point in points for number in (*point["x"], *point["u_nom"])]

    def interface_with(headers):
        program = tmp_path / "firmware"
        run(*COMPILER, f"-I{headers}", PROGRAMS / "firmware.c", *tmp_path.glob("*.o"), "-lm", "-o", program)
        interface, *results = map(json.loads, run(program, *numbers).splitlines())
        for found, point in zip(results, points, strict=True):
            assert_agrees(found, point, export.precision)
        return interface

    assert interface_with(export.new) == interface_with(export.old) | {"version": synth.__version__}
