"""A guarantee that was asked for is given or refused, and none is lost without a word."""

import json
import shutil
from pathlib import Path

import pytest

import codegen
import synth
from synth.cache import cache_path, remember, warn_if_a_stronger_one_is_cached
from synth.downgrades import CertificateFile, lost_guarantees, stored_claims
from synth.options import SYNTHESIS_OPTIONS
from synth.resolution import task_for

MODEL = Path(__file__).with_name("one_state.toml")
BOTH = "closed, recursively feasible"
EXPORT = Path("generated/one_ldbb")


@pytest.fixture(autouse=True)
def model_file(tmp_path):
    shutil.copy(MODEL, tmp_path)


@pytest.fixture(scope="module")
def strong():
    return synth.synthesize(synth.load_model(MODEL), recursively_feasible=True)


@pytest.fixture(scope="module")
def weak():
    return synth.synthesize(synth.load_model(MODEL))


def warnings(messages):
    return [line for line in messages.splitlines() if line.startswith("warning:")]


def test_build_and_sweep_use_what_run_made_and_a_plain_build_says_what_it_loses(command):
    assert command("run", "one_state.toml", "--recursively-feasible")[0] == 0
    made = synth.load_certificate("one_ldbb.json").digest
    # The second spelling comes to the same settings.
    for flags in (["--recursively-feasible"], ["--recursively-feasible", "--keep-limits", "--time-limit", "15"]):
        status, _, messages = command("build", "one_state.toml", *flags)
        header = (EXPORT / "one_ldbb.h").read_text()
        assert status == 0 and "proved:" not in messages and not warnings(messages)
        assert made in header and "#define ONE_LDBB_RECURSIVELY_FEASIBLE 1" in header
    assert codegen.build("one_state.toml", recursively_feasible=True).certificate.digest == made
    status, out, messages = command("sweep", "one_state.toml", "--recursively-feasible", "--seed", "7", "--runs", "20")
    assert status == 0 and "proved:" not in messages and "recursively feasible: yes" in " ".join(out.split())

    status, _, messages = command("build", "one_state.toml")
    (cached,) = (line for line in warnings(messages) if "same model" in line)
    (replaced,) = (line for line in warnings(messages) if "was replaced" in line)
    assert status == 0 and BOTH in cached and BOTH in replaced and str(EXPORT) in replaced
    assert synth.load_certificate(cached.split("the target ")[1]).digest == made


@pytest.mark.parametrize(
    ("table", "change", "warns"), [("synthesis", {}, True), ("safety", {"keep": ["p <= 2/3"]}, False)]
)
def test_only_a_cached_certificate_of_the_same_system_counts(command, strong, weak, capsys, table, change, warns):
    remember(strong, cache_path(synth.Model.from_tables(strong.model.tables | {table: change}), None))
    warn_if_a_stronger_one_is_cached(weak)
    assert (BOTH in capsys.readouterr().err) == warns


def test_every_option_is_part_of_the_cache_key(command):
    task = task_for("one_state.toml")
    others = {"time_limit": 9, "seed": 1, "solver": "scs", "strategy": "alternation", "samples": 5}
    others |= {"closed": True, "recursively_feasible": True}
    paths = {task.cache_path(None, **{key: value}) for key, value in others.items()}
    paths |= {task.cache_path(None), task.cache_path("pwbb"), task.cache_path("pwbb", sectors=8)}
    assert len(paths) == len(others) + 3


@pytest.mark.parametrize("verb", ["run", "build", "sweep"])
def test_each_verb_that_synthesises_has_every_option(command, verb):
    words = command(verb, "-h")[1].split()
    assert {"--" + key.replace("_", "-") for key in SYNTHESIS_OPTIONS} <= set(words)


@pytest.mark.parametrize("verb", ["build", "sweep"])
def test_a_guarantee_that_a_stored_certificate_lacks_is_refused(command, weak, verb):
    weak.save("weak.json")
    status, out, messages = command(verb, "weak.json", "--closed", "--recursively-feasible")
    assert (status, out) == (2, "") and not EXPORT.exists()
    assert "not closed and not recursively feasible" in messages and "--resynthesize" in messages


def test_options_beside_a_stored_certificate(command, weak, strong, capsys):
    with pytest.raises(synth.InputError, match="ct_ldbb is a stored certificate that is not closed"):
        codegen.build("ct_ldbb", closed=True)
    for wrong in ({"time_limit": -1}, {"closd": True}, {"closed": "no"}):
        with pytest.raises(synth.InputError):
            codegen.build(strong, **wrong)
    assert synth.resolve(strong, closed=True, recursively_feasible=True) is strong
    assert not capsys.readouterr().err
    assert synth.resolve(weak, seed=4) is weak
    assert "--seed 4 changes nothing" in capsys.readouterr().err
    assert synth.resolve(weak, resynthesize=True, closed=True).guarantees.closed


def test_run_says_that_it_replaces_a_stronger_file_and_says_it_last(command, strong):
    strong.save("one_ldbb.json")
    status, out, messages = command("run", "one_state.toml", "--json")
    assert status == 0 and not json.loads(out)["closed"]
    assert "one_ldbb.json was replaced" in messages.splitlines()[-1] and BOTH in messages.splitlines()[-1]
    assert not warnings(command("run", "one_state.toml")[2])


def test_a_checkpoint_says_so_too_though_the_run_then_fails(command, strong, weak, monkeypatch):
    def fail_late(model, checkpoint, **options):
        checkpoint(weak)
        checkpoint(weak)
        raise synth.SynthesisError("it went wrong")

    strong.save("one_ldbb.json")
    monkeypatch.setattr("synth.synthesis.synthesize", fail_late)
    status, _, messages = command("run", "one_state.toml")
    (warning,) = warnings(messages)
    assert status == 1 and BOTH in warning


def test_a_stronger_or_equal_replacement_is_silent(tmp_path, strong, weak, capsys):
    for certificate in (weak, strong, strong):
        CertificateFile(tmp_path / "one.json").save(certificate, is_final=True)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("removed", ["one_ldbb_certificate.json", "one_ldbb.h"])
def test_either_the_header_or_the_certificate_of_an_export_tells_what_is_lost(command, strong, weak, capsys, removed):
    codegen.build(strong, out="out")
    Path("out", removed).unlink()
    capsys.readouterr()
    codegen.build(weak, out="out")
    (warning,) = warnings(capsys.readouterr().err)
    assert BOTH in warning


def test_each_guarantee_is_named_alone():
    everything = {"closed": True, "recursively_feasible": True, "robust": True}
    for key in everything:
        assert lost_guarantees(everything, everything | {key: False}) == [key.replace("_", " ")]
    assert lost_guarantees({}, everything) == []


@pytest.mark.parametrize("content", [b"", b"\xff\xfe\x00", b"[]", b"{}", b'{"guarantees": 3}', b"[" * 10**5], ids=len)
def test_a_file_that_is_no_certificate_claims_nothing(tmp_path, content):
    (tmp_path / "old.json").write_bytes(content)
    assert stored_claims(tmp_path / "old.json") == {}
