"""The gallery's table and exit status. Synthesis and sweeps have tests of their own, so stand-ins take their place."""

import re
from dataclasses import replace
from types import SimpleNamespace

import pytest

import synth
from benchmarks import gallery

MODEL = "examples/double_integrator.toml"
COUNTS = {"filter_steps": 500, "ok_steps": 497, "broken_limits": 0, "broken_constraints": 1, "contacts_at_rest": 0}


@pytest.fixture
def table(monkeypatch, capsys):
    stored = synth.load_certificate("tests/export/cart.json")

    def run(*words, violations=0):
        def synthesize(model, seed, closed=False, recursively_feasible=None, **_):
            record = {"coverage": 0.5 if closed else 0.4, "seconds": 9, "history": [[1.5, 0.1], [8, 0.4]]}
            guarantees = replace(stored.guarantees, recursively_feasible=bool(recursively_feasible))
            return replace(stored, record=record, guarantees=guarantees)

        kernels = SimpleNamespace(sweep=lambda **_: SimpleNamespace(violations=violations, **COUNTS))
        largest = SimpleNamespace(share=0.8, method="value iteration", is_settled=True)
        monkeypatch.setattr("synth.synthesis.synthesize", synthesize)
        monkeypatch.setattr("synth.estimate.largest.estimate_largest_set", lambda _: largest)
        monkeypatch.setattr(gallery, "codegen", SimpleNamespace(build=lambda _: kernels))
        status, out = gallery.main(words), capsys.readouterr().out
        titles, _, *rows = [line[2:-2].split(" | ") for line in out.splitlines() if line.startswith("|")]
        return status, [dict(zip(titles, row, strict=True)) for row in rows], out

    return run


def test_each_seed_gets_a_row_with_its_ratios_and_counts(table):
    status, rows, out = table(MODEL, "--seeds", "2", "--recursively-feasible")
    first = int(re.search(r"--seed (\d+)", out)[1])
    assert (status, [int(row["Seed"]) for row in rows]) == (0, [first, first + 1])
    expected = {"Guarantee": "for all time", "First, s": "1.5", "Of the largest": "50%", "Of the closed": "80%"}
    assert rows[0].items() >= (expected | {"Steps": "1,000", "Not OK": "6", "Broken constraints": "2"}).items()


def test_a_bad_file_fails_the_gallery_without_stopping_it(table):
    status, rows, out = table("absent.toml", MODEL, "--seed", "7")
    assert (status, [row["Guarantee"] for row in rows]) == (1, ["no certificate", "while OK"])
    assert re.search(r"absent, seed 7: .*cannot read", out)


def test_a_broken_guarantee_fails_the_gallery(table):
    status, (row,), _ = table(MODEL, violations=1)
    assert (status, row["Guarantee"]) == (1, "while OK: BROKEN")
