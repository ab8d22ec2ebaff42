"""The library in the Arduino layout."""

import json
from dataclasses import replace

import pytest

from codegen.building import export
from synth.errors import InputError
from tests.export.machines import CROSS_TOOLS, HERE, Board, Export
from tests.export.subjects import exported
from tests.export.tools import attempt, need, run


@pytest.mark.parametrize(("target", "precision"), [("cart", "double"), ("point", "single")])
def test_the_sketch_runs_on_a_cortex_m(target, precision, tmp_path):
    need(*CROSS_TOOLS, "arm-none-eabi-g++")
    source = exported(target, precision).source
    export(source, tmp_path, "platformio")
    properties = dict(line.split("=", 1) for line in (tmp_path / "library.properties").read_text().splitlines())
    assert properties["includes"] == json.loads((tmp_path / "library.json").read_text())["headers"]
    assert (tmp_path / "src" / properties["includes"]).is_file()
    board = Board(Export(source, tmp_path / "src"), tmp_path / "build", "M4F")
    flags = [flag for flag in board.compiler[1:] if flag != "-std=c99"]
    flags += ["-std=c++11", "-fno-exceptions", f"-I{HERE / 'arduino'}", "-xc++", "-c"]
    run("arm-none-eabi-g++", *flags, tmp_path / "examples/ControlLoop/ControlLoop.ino", "-o", tmp_path / "sketch.o")
    before, after = board.execute(tmp_path / "sketch.o", board.export.file("_selftest.c")).stdout.split("stall")
    assert before.splitlines()[:3] == ["self-test passed", "status 0", "the filter intervenes"]
    assert "FAULT" not in before and "a hold was too long" in after


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-fsingle-precision-constant", "literals_are_double"),
        ("-U__DBL_MANT_DIG__ -D__DBL_MANT_DIG__=24", "--precision single"),  # as on AVR
    ],
)
def test_a_board_that_would_round_doubles_is_refused(flags, message):
    need("newlib")
    result = attempt("arm-none-eabi-gcc", *flags.split(), "-fsyntax-only", exported("cart", "double").file(".c"))
    assert result.returncode != 0 and message in result.stderr


def test_the_cores_header_is_not_hidden(tmp_path):
    with pytest.raises(InputError, match="would hide"):
        export(replace(exported("cart", "double").source, name="Arduino"), tmp_path, "platformio")
