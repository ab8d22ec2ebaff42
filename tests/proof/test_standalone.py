"""`synth proof`: its checker stands alone, derives the same conditions as ours, and rejects a damaged proof."""

import ast
import json
import subprocess
import sys
from collections import Counter
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import synth
from synth.proof.obligations import obligations
from synth.standalone import core
from synth.standalone.barriers import Barriers
from synth.standalone.export import checker_text, encoded, export_proof, proof_text
from synth.standalone.stopping import Stopping
from synth.targets import builtin_names
from tests.commands.conftest import command  # noqa: F401
from tests.delay import models as delay
from tests.methods import test_passing
from tests.methods.models import synthesised
from tests.proof.test_standstill import FORWARD
from tests.stopping import models as stopping

TESTS = Path(__file__).parents[1]
STORED = {
    path.stem: path for folder in ("proof", "release") for path in sorted((TESTS / folder / "stored").glob("*.json"))
}
MADE = {
    **{
        f"late {name}": lambda name=name: delay.certificate_of(name)
        for name in ("curved", "leaning", "forward", "lagging")
    },
    **{name: lambda name=name: stopping.certificate_of(name) for name in ("crowded", "trailer")},
    "standing": lambda: synthesised(FORWARD, steps=35),
    "alternatives": test_passing.proved,
}


@cache
def certificate_of(name):
    return MADE[name]() if name in MADE else synth.resolve(STORED[name])


@cache
def text_of(name):
    return proof_text(certificate_of(name))


def check(document, kind=None):
    (kind or (Stopping if "speeds" in document else Barriers))(core.decode(document)).check()


def run_alone(paths):
    return subprocess.run([sys.executable, "-I", "-S", *paths], capture_output=True, text=True, cwd=paths[0].parent)


@pytest.mark.parametrize("is_stopping", [False, True])
def test_the_checker_is_short_and_imports_only_the_standard_library(is_stopping):
    nodes = list(ast.walk(ast.parse(text := checker_text(is_stopping))))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert {name.partition(".")[0] for name in modules} <= sys.stdlib_module_names and len(text.splitlines()) <= 400


@pytest.mark.parametrize("name", builtin_names())
def test_every_built_in_proof_holds_alone(name, tmp_path):
    result = run_alone(export_proof(synth.resolve(name), tmp_path))
    assert (result.returncode, result.stderr) == (0, "") and result.stdout.startswith("proved")


@pytest.mark.parametrize("name", [*STORED, *MADE])
def test_it_proves_each_of_our_conditions_to_the_last_digit(name):
    certificate, derived = certificate_of(name), set()

    def identity(p):
        return frozenset(p.terms.items()), p.denominator

    class Recording(Stopping if certificate.stopping else Barriers):
        def positive(self, name, p, region):
            derived.add(identity(core.reduced(p, self.system.equalities)))
            super().positive(name, p, region)

    check(json.loads(text_of(name)), Recording)
    for condition in obligations(certificate):
        ours = core.decode(encoded(certificate.system.reduce(condition.polynomial)))
        assert condition.may_be_zero or not core.variables(ours) or identity(ours) in derived, condition.name


def scaled(polynomial, factor, shift=0):
    return plus({"terms": [[powers, Fraction(c) * Fraction(factor)] for powers, c in polynomial["terms"]]}, [], shift)


def plus(polynomial, exponents, coefficient):
    terms = Counter({tuple(np.trim_zeros(powers, "b")): Fraction(c) for powers, c in polynomial["terms"]})
    terms[tuple(exponents)] += Fraction(coefficient)
    return {"terms": [[list(powers), str(c)] for powers, c in terms.items()]}


def changed(document, path, change):
    *parents, last = path
    for key in parents:
        document = document[key]
    document[last] = change(document[last]) if callable(change) else change


FIRST = ("barriers", 0)
DAMAGE = [
    ("joint", (*FIRST, "polynomial"), lambda p: scaled(p, 1, 1), "keep"),
    ("joint", (*FIRST, "witness", 0), lambda p: scaled(p, 3), "input"),
    ("joint", (*FIRST, "witness", 0), lambda p: scaled(p, 0), "invariance"),
    ("joint", (*FIRST, "guards"), [], "missing"),
    ("joint", ("claims", "closed"), True, "not closed"),
    ("joint", ("claims", "rate_bound"), "1000", "exceeds gamma"),
    ("joint", ("claims", "rate_bound"), "-1000", "rate fails"),
    ("kept_edges", ("claims", "standstill"), ["v high", "1/4"], "stand"),
    ("kept_edges", ("system", "faces", 0, "bound"), lambda p: scaled(p, "1/10"), "input"),
    ("joint", (*FIRST, "polynomial", "terms"), lambda terms: terms + terms[:1], "repeats"),
    ("piecewise", (*FIRST, "polynomial"), lambda p: plus(plus(p, [1], 1), [0, 1], 1), "seam"),
    ("bank", (*FIRST, "witness", 0), lambda p: scaled(p, 1, 5), "not admissible"),
    ("bank", (*FIRST, "extras", "descent"), lambda p: scaled(p, "1/100"), "transit"),
    ("bank", ("barriers", -1, "level"), 0, "invariance"),
    ("bank", ("claims", "hold"), "1/50", "claims too much"),
    ("recursive", (*FIRST, "extras", "curvature"), lambda p: scaled(p, "1/100"), "curvature"),
    ("recursive", ("system", "delay"), "1/100000", "needs a tube|hold"),
    ("tube", ("claims", "hold"), "1/100000", "hold is not supported"),
    ("tube", (*FIRST, "extras", "above w0"), lambda p: scaled(p, "1/10"), "w0"),
    ("tube", (*FIRST, "extras", "reserve"), lambda p: scaled(p, 10_000), "invariance"),
    ("alternatives", (*FIRST, "is_alternative"), False, "alternative"),
    ("late curved", (*FIRST, "extras", "noise w0 z1"), lambda p: scaled(p, "1/2"), "noise"),
    ("late curved", (*FIRST, "extras", "slip above w0"), lambda p: scaled(p, "1/2"), "slip"),
    ("standing", ("claims", "standstill"), None, "limit|invariance"),
    ("trailer", ("barriers",), [], "zip"),
    ("trailer", (*FIRST, "factors", 0), lambda p: scaled(p, "9/10"), "travel|sign"),
    ("trailer", (*FIRST, "factors", 0), lambda p: scaled(p, -1), "sign of a bound"),
    ("trailer", (*FIRST, "creep"), "1", "creeps"),
    ("trailer", ("speeds", 0, "brakes", 0, "knee"), "1/1000", "slows|whole hold"),
    ("trailer", ("speeds", 0, "brakes", 0, "change", 0), "-3", "not admissible"),
    ("trailer", ("system", "obstacles_move"), True, "kind"),
    ("trailer", ("system", "delay"), "1/100", "slows|room|range|revers"),
    ("crowded", ("claims", "passive"), False, "rest interval"),
    ("late leaning", (*FIRST, "creep"), "0", "travel"),
    ("late leaning", ("speeds", 0, "rest"), "1/10000", "slows|rest"),
    ("late leaning", (*FIRST, "sensitivities", 0), "1", "travel|sensitivity"),
    ("late leaning", ("speeds", 0, "lean"), "-1/50", "leans"),
    ("late leaning", ("system", "travels", -1, "clock"), [], "no clock"),
]


@pytest.mark.parametrize(("name", "path", "change", "failure"), DAMAGE)
def test_a_damaged_proof_is_rejected_for_its_mathematics(name, path, change, failure, monkeypatch):
    """Every lemma is tried for every condition, so that no damage is caught only by a lookup that misses."""
    document = json.loads(text_of(name))
    document["lemmas"] = {"all": [lemma for own in document["lemmas"].values() for lemma in own]}
    monkeypatch.setattr(core, "key_of", lambda _: "all")
    changed(document, path, change)
    with pytest.raises(ValueError, match=failure):
        check(document)


@pytest.mark.parametrize("is_zero", [False, True])
def test_a_false_multiplier_or_inequality_is_rejected(is_zero):
    document = json.loads(text_of("joint"))
    for square in (square for own in document["lemmas"].values() for lemma in own for square in lemma):
        square[3][0][0] *= 0 if is_zero else 1
    if not is_zero:  # each product would be smaller, and so each proof easier
        document["inequalities"] = [scaled(g, 1, "-1/1000000") for g in document["inequalities"]]
    with pytest.raises(ValueError, match="fails"):
        check(document)


def test_the_command_writes_both_files_and_spares_the_users_own(command, tmp_path):  # noqa: F811
    paths = [tmp_path / "out" / name for name in ("check.py", "proof.json")]
    for _ in range(2):
        assert command("proof", str(STORED["joint"]), "--out", "out")[0] == 0
    assert run_alone(paths).returncode == 0 and isinstance(json.loads(paths[1].read_text())["barriers"], list)
    for text in (paths[1].read_text()[:-100], "{}", ""):
        paths[1].write_text(text)
        assert (result := run_alone(paths)).returncode == 1 and result.stderr.startswith("NOT PROVED")
    paths[0].write_text("print('mine')")
    assert command("proof", str(STORED["joint"]), "--out", "out")[0] == 2
    assert paths[0].read_text() == "print('mine')"
