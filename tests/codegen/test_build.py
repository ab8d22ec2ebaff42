import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from importlib import resources
from pathlib import Path

import pytest

import codegen
import synth
from codegen.emit.folder import write_export
from codegen.runtime.compiler import compile_library, find_compiler
from synth.errors import InputError, MissingToolError, ProofError
from tests.codegen import cases
from tests.codegen.handmade import kernels_of, small_model

ROOT = Path(codegen.__file__).parents[1]


def start(*arguments, cwd, module="codegen", **environment):
    command = [sys.executable, *(["-m", module] if module else []), *arguments]
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    return subprocess.Popen(
        command, cwd=cwd, env=environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )


def finish(process):
    output, messages = process.communicate()
    assert "Traceback" not in messages
    return process.returncode, output, messages


@pytest.fixture(scope="module")
def wall():
    model = small_model({"x": [-1, 1]}, cases.ONE, {"x": "u + x/4"}, keep=["x <= 0.5"])
    return synth.synthesize(model, barrier_degree=2, starts=1, steps=20)


def test_two_cold_builds_at_once_in_a_path_with_spaces_beside_modules_of_the_same_names(wall, tmp_path):
    folder = tmp_path / "my robot"
    wall.save(folder / "a wall.json")
    for name in ("synth.py", "codegen.py"):
        (folder / name).write_text("raise SystemExit('the wrong module ran')")
    setting = {"cwd": folder, "module": "liftguard", "LIFTGUARD_CACHE": str(folder / "the cache")}
    builds = [start("build", "a wall.json", **setting) for _ in range(2)]
    for status, output, messages in map(finish, builds):
        assert status == 0, messages
        assert "generated/small_ldbb/small_ldbb.c" in output.splitlines()
    header = (folder / "generated/small_ldbb/small_ldbb.h").read_text()
    assert wall.digest in header
    assert str(tmp_path) not in header
    assert len(list((folder / "the cache/kernels").glob("*.so"))) == 2  # the filter and the Cython module


def test_without_a_compiler_the_c_is_written_and_the_cause_named(tmp_path):
    options = ["--out", "here", "--name", "guard", "--precision", "single"]
    status, _, messages = finish(start("build", "ct_ldbb", *options, cwd=tmp_path, CC="no-such-compiler"))
    assert status == 3
    assert "CC=no-such-compiler" in messages
    assert "typedef float guard_real;" in (tmp_path / "here/guard.h").read_text()


@pytest.mark.parametrize("arguments", [["ct_ldbbb"], ["ct_ldbb", "--precision", "half"], ["ct_ldbb", "--name", "a b"]])
def test_bad_arguments_exit_with_two_and_write_nothing(arguments, tmp_path):
    assert finish(start("build", *arguments, cwd=tmp_path))[:2] == (2, "")
    assert not list(tmp_path.iterdir())


def test_list_and_the_console_script(tmp_path):
    assert finish(start("list", cwd=tmp_path))[1].split() == list(synth.builtin_names())
    script = "from liftguard.__main__ import main; main()"
    status, output, _ = finish(start("-c", script, "--help", cwd=tmp_path, module=None))
    assert status == 0
    assert {"build", "list", "run", "verify"} <= set(output.split())


def test_nothing_unproved_becomes_code(tmp_path):
    text = (resources.files("synth") / "targets/ct_ldbb.json").read_text()
    edited = json.loads(text)
    edited["model"]["parameters"]["radius"] = 0.9
    for name, content in (("edited.json", json.dumps(edited)), ("cut.json", text[:5000])):
        (tmp_path / name).write_text(content)
        with pytest.raises((ProofError, InputError)):
            codegen.build(tmp_path / name, out=tmp_path / "out")
    with pytest.raises(ProofError):
        codegen.build(cases.certificate("cart"), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_changed_parameter_runs_new_code_in_the_same_process():
    for gain in (1, 2, 1):
        model = small_model({"x": [-1, 1]}, cases.ONE, {"x": "gain*u"}, parameters={"gain": gain})
        assert kernels_of(cases.given(model, lambda x: x)).rk4([0], [1], 0.25) == pytest.approx([gain / 4])


def test_a_certificate_goes_all_the_way_to_a_filter(wall, tmp_path):
    kernels = codegen.build(wall, out=tmp_path)
    x = [0.0]
    for _ in range(100):
        result = kernels.filter(x, [1.0])
        assert result.status == 0
        x = kernels.rk4(x, result.u, kernels.sample_time)
    assert 0.4 < x[0] <= 0.5
    assert (tmp_path / "small_ldbb.c").read_text() == kernels.source.files["small_ldbb.c"]


def test_only_files_that_a_build_wrote_are_replaced(tmp_path, capsys):
    (tmp_path / "README.md").write_text("mine")
    (tmp_path / "notes.txt").write_text("mine")
    for version in ("one", "two"):
        written = write_export(tmp_path, {"a.c": version, "a.h": version, "README.md": version}, ["a.c", "a.h"])
    assert [path.read_text() for path in written] == ["two", "two"]
    assert "kept your own" in capsys.readouterr().err
    (tmp_path / "a.h").write_text("mine")
    with pytest.raises(InputError, match=r"a\.h was not written by liftguard, or has been edited"):
        write_export(tmp_path, {"a.c": "three", "a.h": "three"}, ["a.c", "a.h"])
    kept = [(tmp_path / name).read_text() for name in ("a.c", "a.h", "README.md", "notes.txt")]
    assert kept == ["two", "mine", "mine", "mine"]
    with pytest.raises(InputError, match="cannot write into"):
        write_export(tmp_path / "notes.txt", {"a.c": ""}, [])


def test_a_build_waits_for_another_but_not_for_one_that_was_killed(tmp_path, monkeypatch):
    lock = tmp_path / ".liftguard.lock"
    lock.touch()
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(write_export, tmp_path, {"a.c": "one"}, [])
        assert not wait([waiting], timeout=0.3).done and not (tmp_path / "a.c").exists()
        lock.unlink()
    assert (tmp_path / "a.c").read_text() == "one"
    lock.touch()
    monkeypatch.setattr("codegen.emit.folder._LOCK_SECONDS", 0.1)
    write_export(tmp_path, {"a.c": "two"}, [])
    assert (tmp_path / "a.c").read_text() == "two" and not lock.exists()


TINY = {"tiny.c": "int answer(void) { return 42; }"}


def test_the_cache_is_keyed_by_source_flags_and_compiler(tmp_path, monkeypatch):
    monkeypatch.setenv("LIFTGUARD_CACHE", str(tmp_path))
    first = compile_library(TINY, "tiny.c")
    written = first.stat().st_mtime_ns
    assert compile_library(TINY, "tiny.c").stat().st_mtime_ns == written
    others = {compile_library(TINY, "tiny.c", ["-O0"]), compile_library({"tiny.c": "int other;"}, "tiny.c")}
    monkeypatch.setenv("CC", f"{find_compiler().command[0]} -DELSEWHERE")
    assert len({first, *others, compile_library(TINY, "tiny.c")}) == 4


def test_a_damaged_or_unwritable_cache_only_costs_time(tmp_path, monkeypatch):
    monkeypatch.setenv("LIFTGUARD_CACHE", str(tmp_path))
    library = compile_library(TINY, "tiny.c")
    size = library.stat().st_size
    library.write_bytes(b"cut")
    assert compile_library(TINY, "tiny.c").stat().st_size == size
    monkeypatch.setenv("LIFTGUARD_CACHE", str(library))  # a file, where a folder is needed
    assert compile_library(TINY, "tiny.c").stat().st_size == size


def test_a_failing_compiler_is_reported():
    with pytest.raises(MissingToolError, match="failed"):
        compile_library({"bad.c": "this is not C"}, "bad.c")


@pytest.mark.skipif(not shutil.which("clang"), reason="clang is not installed")
def test_clang_gives_the_same_filter(monkeypatch):
    expected = cases.kernels("polytope")
    x, u = cases.states(expected, 200), cases.commands(expected, 200)
    monkeypatch.setenv("CC", "clang")
    assert codegen.Kernels(expected.source).filter(x, u).u == pytest.approx(expected.filter(x, u).u, abs=1e-9)
