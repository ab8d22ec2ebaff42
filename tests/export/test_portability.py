"""The C on aarch64, under qemu-user, and its build for Windows."""

import shutil
from unittest import mock

import numpy as np
import pytest

from codegen.building import Kernels, export
from codegen.sweep.engine import library
from tests.export.machines import HERE, Host
from tests.export.subjects import exported
from tests.export.tools import STRICT, need, run

ARM, EMULATOR, MINGW = "aarch64-linux-gnu-gcc", "qemu-aarch64", "x86_64-w64-mingw32-gcc"
SUBJECTS = pytest.mark.parametrize(("target", "precision"), [("cart", "double"), ("point", "single")])


@SUBJECTS
def test_the_selftest_passes_on_aarch64(target, precision, tmp_path):
    need(ARM, EMULATOR)
    subject = exported(target, precision)
    program = Host(subject, tmp_path, ARM, ["-O2", "-ffp-contract=fast", "-static"]).link(subject.file("_selftest.c"))
    assert "self-test passed" in run(EMULATOR, program)


def test_a_sweep_in_neon_lanes_agrees_with_the_hosts(tmp_path):
    need(ARM, EMULATOR)
    kernels = Kernels(exported("cart", "double").source)
    with mock.patch.object(library, "compile_library", wraps=library.compile_library) as compiler:
        runner = kernels.sweep(hostile=True, runs=9, steps=40)._runner
    with mock.patch.object(runner.library, "run", wraps=runner.library.run) as host:
        starts, expected = runner._run(0, 9, None)
    for name, text in compiler.call_args.args[0].items():
        (tmp_path / name).write_text(text)
    (tmp_path / "job.bin").write_bytes(bytes(host.call_args.args[0]) + starts.tobytes())
    run(ARM, "-std=c99", "-O2", "-static", "-I.", HERE / "replay.c", "-lm", "-o", "replay", cwd=tmp_path)
    assert run(EMULATOR, "replay", cwd=tmp_path) == "2 lanes\n"
    assert expected[:, list(runner.library.fields).index("ok_steps")].sum() > 0
    np.testing.assert_allclose(np.fromfile(tmp_path / "records.bin"), expected.ravel(), rtol=1e-7, atol=1e-9)


@SUBJECTS
def test_mingw_builds_the_export_and_the_fmu(target, precision, tmp_path):
    need(MINGW)
    subject = exported(target, precision)
    run(MINGW, *STRICT, subject.file(".c"), subject.file("_example.c"), "-o", tmp_path / "example.exe")
    shutil.unpack_archive(export(subject.source, tmp_path, "fmu")[0], tmp_path, "zip")
    run(MINGW, *STRICT, "-shared", *tmp_path.glob("sources/*.c"), "-o", tmp_path / "unit.dll")
    assert "] fmi2DoStep" in run("x86_64-w64-mingw32-objdump", "-p", tmp_path / "unit.dll")
