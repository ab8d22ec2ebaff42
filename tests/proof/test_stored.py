"""Files of formats 2 and 3, which every later version must open. Never refresh them with later code."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import codegen
import synth
from synth.certificate import from_json
from synth.proof.edges import steered_edges
from synth.proof.tube import has_tube
from tests.codegen import cases
from tests.codegen.oracles import Oracle
from tests.methods.models import assert_is_a_barrier
from tests.proof.test_storage import resealed
from tests.release.recorded import STORED as RELEASED

STORED = Path(__file__).with_name("stored")
# The format of each, and how its hash begins.
FILES = {"kept_edges": (2, "26f06bbc8c7f7c33"), "tube": (3, "c6eba5bb3fc96adc"), "invariants": (3, "ee5271010447ec2f")}


@cache
def opened(name):
    return synth.load_certificate(STORED / f"{name}.json")


def document(name):
    return json.loads((STORED / f"{name}.json").read_text())


@pytest.mark.parametrize("name", FILES)
def test_a_stored_file_is_proved_and_saves_back_unchanged(name):
    assert (document(name)["format"], opened(name).digest[:16]) == FILES[name]
    assert json.loads(opened(name).to_json()) == document(name)
    assert_is_a_barrier(opened(name), 5000)


def test_the_files_have_what_they_are_stored_for():
    assert steered_edges(opened("kept_edges")) == ["v low", "v high"]
    assert has_tube(opened("tube")) and opened("tube").system.is_fitted_to_safe_set
    assert len(opened("tube").system.pieces) > 1
    assert len(opened("invariants").system.invariants) == 2


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda both: both * 7, "at most 12"),
        (lambda both: [both[0], {"z0^4": "1"}], "degree 1 to 3"),
        (lambda both: [both[0], {"1": "1"}], "degree 1 to 3"),
        (lambda both: [both[0], {}], "degree 1 to 3"),
        (lambda both: [both[0], {"z9": "1"}], "well-formed"),
        (lambda both: [both[0], {"z0": "1/0"}], "well-formed"),
        (lambda both: [both[0], {"z0": "1e999999999"}], "well-formed"),
        (lambda both: [both[0], {"z0": 0.5}], "well-formed"),
        (lambda both: [both[0], ["z0"]], "well-formed"),
        (lambda both: both[0], "well-formed"),
        (lambda both: [both[0], both[1] | {"z0": "1/1000"}], "coordinates|not valid"),
        (lambda both: both[::-1], "coordinates"),
        (lambda both: [], "coordinates"),
    ],
)
def test_damaged_or_oversized_invariants_are_refused(change, reason):
    changed = document("invariants")
    changed["invariants"] = change(changed["invariants"])
    with pytest.raises(synth.ProofError if "coordinates" in reason else synth.InputError, match=reason):
        from_json(resealed(changed))


def test_a_model_with_equalities_takes_no_invariants():
    changed = json.loads((RELEASED / "equality.json").read_text()) | {"invariants": [{"z0": "1"}]}
    with pytest.raises(synth.InputError, match="without equalities"):
        from_json(resealed(changed))


def test_curvature_bounds_are_checked_on_the_exact_dynamics_whatever_a_later_barrier_holds(monkeypatch):
    """A series encloses first derivatives only."""
    changed, checked = document("tube"), []
    (barrier,) = changed["barriers"]
    changed["barriers"] = [barrier | {"extras": {}}, barrier]
    monkeypatch.setattr("synth.storage.reading.verify", checked.append)
    from_json(resealed(changed))
    assert not has_tube(checked[0]) and len(checked[0].system.pieces) == 1


@pytest.mark.parametrize(("precision", "error"), [("double", 1e-10), ("single", 1e-3)])
def test_a_filter_in_invariants_agrees_with_the_true_dynamics(precision, error):
    kernels, oracle = codegen.build(opened("invariants"), precision=precision), Oracle(opened("invariants"))
    x = np.vstack([cases.states(kernels, 300), cases.boundary_states(kernels, 300)])
    result, calm = kernels.filter(x, cases.commands(kernels, len(x))), np.empty((len(x), 0))
    rates = np.sum(kernels.gradient(x) * oracle.field(x, result.u, calm), axis=1)
    for found, expected in [
        (kernels.barrier(x), oracle.barriers(x)),
        (rates, oracle.rates(x, result.u, calm)),
        (kernels.bddot(x, result.u), oracle.curvatures(x, result.u, calm, calm)),
    ]:
        np.testing.assert_allclose(found, expected[:, 0], atol=error * np.abs(expected).max())
    is_ok = result.status == codegen.Status.OK
    assert (is_ok & result.intervened).sum() > 100
    assert oracle.least_over_hold(x[is_ok], result.u[is_ok], steps=10).min() >= 0
    assert np.all(kernels.eta(x) >= oracle.searched_eta(x))
