"""A second `build` reuses the first only if nothing has changed, and otherwise cannot be told from it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import synth
from codegen import build_cache, building
from codegen.runtime.compiler import find_compiler
from synth.cache import cache_path, remember
from synth.files import source_digest
from synth.resolution import task_for
from synth.storage.encoding import content_digest

ROOT = Path(__file__).parents[2]
MODEL = Path(__file__).with_name("one_state.toml")
EXPORT = Path("generated/one_ldbb")


@pytest.fixture(scope="module")
def weak():
    return synth.synthesize(synth.load_model(MODEL))


@pytest.fixture(scope="module")
def strong():
    return synth.synthesize(synth.load_model(MODEL), recursively_feasible=True)


@pytest.fixture
def cached(command, weak):
    """Makes the targets one.toml and one.json. Returns the file of the model's cached certificate."""
    shutil.copy(MODEL, "one.toml")
    weak.save("one.json")
    path = task_for("one.toml").cache_path(None)
    remember(weak, path)
    return path


@pytest.fixture
def build(command, cached, monkeypatch):
    """Builds with success. Returns whether the target was proved, the output, and the messages that both ways share."""
    resolve, proofs = synth.resolve, []

    def counted(target, **options):
        proofs.append(target)
        return resolve(target, **options)

    def run(*arguments):
        proofs.clear()
        status, out, messages = command("build", *arguments)
        assert status == 0 and ("reusing the proof" in messages) == (not proofs), messages
        shared = [line for line in messages.splitlines() if not line.startswith(("reusing", "compiling", " "))]
        return bool(proofs), out, "\n".join(shared)

    monkeypatch.setattr(synth, "resolve", counted)
    return run


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def entries():
    return set(Path("cache/builds").iterdir())


@pytest.mark.parametrize("target", ["one.toml", "one.json", "shipped"])
def test_a_repeat_writes_and_says_the_same_without_a_proof(build, target, monkeypatch, tmp_path):
    shutil.copy("one.json", "shipped.json")
    monkeypatch.setattr("synth.targets.FOLDER", tmp_path)
    monkeypatch.setitem(synth.targets.TARGETS, "shipped", None)
    proved, *said = build(target, "--name", "one_ldbb")
    files = contents(EXPORT)
    (EXPORT / "one_ldbb.c").unlink()
    assert proved and build(target, "--name", "one_ldbb") == (False, *said)
    assert not build(target, "--name", "one_ldbb", "--out", "elsewhere")[0]
    assert contents(EXPORT) == contents("elsewhere") == files


def test_the_build_after_a_synthesis_loads_no_numerical_library(build, cached):
    cached.unlink()
    build("one.toml")
    words = [sys.executable, "-X", "importtime", "-m", "liftguard", "build", "one.toml"]
    ended = subprocess.run(words, env=os.environ | {"PYTHONPATH": str(ROOT)}, capture_output=True, text=True)
    loaded = {line.split("|")[-1].strip() for line in ended.stderr.splitlines()}
    assert ended.returncode == 0 and "codegen.build_cache" in loaded
    assert loaded.isdisjoint({"casadi", "flint", "jinja2", "numpy", "scipy", "sympy"})


def test_a_repeat_gives_every_warning(build, strong, monkeypatch):
    monkeypatch.setattr("synth.edge_report.leaned_on", lambda certificate: ("p low",))
    own = building._warnings  # this model is too tame for the one about eta
    monkeypatch.setattr(building, "_warnings", lambda source: [*own(source), "too much for eta to be bounded"])
    build("one.json", "--seed", "4")
    strong.save("strong.json")
    remember(strong, cache_path(strong.model, None))
    build("strong.json")
    proved, *said = build("one.json", "--seed", "4")
    for words in ("changes nothing", "leans on", "eta to be bounded", "the same model", "replaced by a weaker"):
        assert words in said[1]
    shutil.rmtree("cache/builds")
    build("strong.json")
    assert not proved and build("one.json", "--seed", "4") == (True, *said)


def test_a_repeat_refuses_an_edited_file_and_a_missing_compiler(build, command, monkeypatch):
    build("one.json")
    (EXPORT / "one_ldbb.c").write_text("mine")
    assert command("build", "one.json")[:2] == (2, "") and (EXPORT / "one_ldbb.c").read_text() == "mine"
    monkeypatch.setenv("CC", "no-such-compiler")
    assert command("build", "one.json", "--out", "here")[0] == 3 and Path("here/one_ldbb.c").exists()


def test_a_build_that_failed_to_compile_is_not_kept(build, command, monkeypatch):
    def fail(source):
        raise synth.MissingToolError("cc failed")

    monkeypatch.setattr(building, "Kernels", fail)
    assert [command("build", "one.json")[0] for _ in range(2)] == [3, 3]


@pytest.mark.parametrize("is_rehashed", [False, True])
def test_a_tampered_certificate_is_rejected(build, command, is_rehashed):
    build("one.json")
    document = json.loads(Path("one.json").read_text())
    document["model"]["safety"]["keep"] = ["p <= 0"]
    if is_rehashed:
        document["sha256"] = content_digest(document)
    Path("one.json").write_text(json.dumps(document))
    assert command("build", "one.json")[:2] == (1, "")


def test_a_model_follows_its_cached_certificate(build, cached, weak, strong, monkeypatch):
    build("one.toml")
    remember(strong, cached)
    assert build("one.toml")[0] and strong.digest in (EXPORT / "one_ldbb.h").read_text()
    assert not build("one.toml")[0]
    monkeypatch.setattr("synth.resolution.SynthesisTask.synthesize", lambda *_, **__: weak)
    cached.write_text(cached.read_text()[:500])
    assert "certificate is damaged" in build("one.toml")[2]
    cached.unlink()
    assert build("one.toml")[0]


def test_resynthesize_neither_reuses_a_build_nor_replaces_it(build, weak, strong, monkeypatch):
    monkeypatch.setattr("synth.resolution.SynthesisTask.synthesize", lambda *_, **__: strong)
    build("one.json")
    assert build("one.json", "--resynthesize")[0] and strong.digest in (EXPORT / "one_ldbb.h").read_text()
    assert not build("one.json")[0] and weak.digest in (EXPORT / "one_ldbb.h").read_text()


@pytest.mark.parametrize("target", ["one.json", "one.toml"])
def test_a_certificate_that_changes_during_a_build_is_not_taken_as_proved(build, cached, strong, target, monkeypatch):
    path, compiled = Path(target) if target == "one.json" else cached, building.Kernels

    def replace_and_compile(source):
        strong.save(path)
        return compiled(source)

    monkeypatch.setattr(building, "Kernels", replace_and_compile)
    build(target)
    assert build(target)[0] and strong.digest in (EXPORT / "one_ldbb.h").read_text()


def test_each_option_is_part_of_the_key(build, command):
    build("one.json")
    for option in (["--name", "other"], ["--precision", "single"]):
        assert build("one.json", *option)[0]
    for option in (["--method", "pwbb"], ["--closed"]):
        assert command("build", "one.json", *option)[0] == 2


def test_the_target_the_source_the_libraries_and_the_compiler_are_part_of_the_key(cached, tmp_path, monkeypatch):
    monkeypatch.setattr(build_cache, "_ROOT", tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    changed = ["one.toml", "synth/a.py", "codegen/a.pyx", "codegen/templates/a.c.j2", "templates/a.h.j2"]
    changed += ["sympy-99.dist-info/METADATA"]
    keys = {build_cache.entry_for("one.toml", [])}
    for path in map(Path, changed):
        path.parent.mkdir(exist_ok=True)
        path.write_text("Name: sympy\nVersion: 99\n")
        source_digest.cache_clear()
        keys.add(build_cache.entry_for("one.toml", []))
    monkeypatch.setenv("CC", f"{find_compiler().command[0]} -DELSEWHERE")
    shutil.copy("one.toml", "two.toml")  # a model may take its name from its file
    keys |= {build_cache.entry_for(target, []) for target in ("one.toml", "two.toml")}
    assert len(keys) == len(changed) + 3


def test_a_damaged_entry_or_an_unwritable_cache_only_costs_time(build):
    build("one.json")
    (entry,) = entries()
    whole = entry.read_bytes()
    assert build_cache.recall(entry.rename(entry.with_stem("other"))) is None
    for content in (b"", b"\xff", b"[]", b"{}", b"[" * 10**5, whole[:-9], whole.replace(b">=", b"<=")):
        entry.write_bytes(content)
        assert build_cache.recall(entry) is None
    assert build("one.json")[0] and entry.read_bytes() == whole
    shutil.rmtree("cache/builds")
    Path("cache/builds").touch()
    assert build("one.json")[0]
