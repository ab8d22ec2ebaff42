import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import synth
from synth.certificate import SumOfSquares, from_json
from synth.storage.encoding import content_digest, decode_proof, encode_proof
from tests.methods.models import certificate


def document():
    return json.loads(certificate("cart").to_json())


def resealed(changed):
    return json.dumps({**changed, "sha256": content_digest(changed)})


def places(value, path=()):
    yield path
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, child in children:
        yield from places(child, (*path, key))


def test_a_certificate_survives_a_round_trip_unchanged(tmp_path):
    proved = certificate("cart")
    proved.save(tmp_path / "cart.json")
    loaded = synth.load_certificate(tmp_path / "cart.json")
    assert loaded.to_json() == proved.to_json()
    assert loaded.barriers[0].polynomial == proved.barriers[0].polynomial
    assert synth.verify(loaded) == synth.verify(proved)
    assert [path.name for path in tmp_path.iterdir()] == ["cart.json"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_layout_and_encoding_do_not_matter(tmp_path, encoding):
    (tmp_path / "cart.json").write_text(json.dumps(document(), indent=3), encoding=encoding, newline="\r\n")
    assert synth.load_certificate(tmp_path / "cart.json").digest == certificate("cart").digest


@settings(max_examples=30)
@given(st.lists(st.integers(-(2**63), 2**63 - 1), min_size=3, max_size=3))
def test_factors_of_any_size_survive(entries):
    square = SumOfSquares(np.array([[0, 0], [1, 2]]), np.array([[entries[0], 0], entries[1:]]), 7)
    decoded = decode_proof(encode_proof({"condition": {"1": square}}), certificate("cart").system)["condition"]["1"]
    assert (decoded.factor.tolist(), decoded.monomials.tolist()) == (square.factor.tolist(), [[0, 0], [1, 2]])


@settings(max_examples=30)
@given(st.floats(0, 0.999))
def test_a_truncated_file_is_refused(share):
    text = certificate("cart").to_json()
    with pytest.raises(synth.InputError, match="truncated"):
        from_json(text[: int(share * len(text))])


def test_an_edit_is_refused_by_the_hash_and_then_by_the_proof():
    changed = document()
    changed["barriers"][0]["polynomial"]["1"] += 0.125
    with pytest.raises(synth.ProofError, match="edited"):
        from_json(json.dumps(changed))
    with pytest.raises(synth.ProofError, match="not proved"):
        from_json(resealed(changed))


def test_other_coordinates_than_the_models_are_refused():
    changed = document()
    changed["model"]["states"]["v"] = [-5, 5]
    with pytest.raises(synth.ProofError, match="coordinates"):
        from_json(resealed(changed))


@pytest.mark.parametrize(
    ("text", "reason"),
    [("[]", "not a certificate"), ('{"format": 4}', "Upgrade"), ('{"format": NaN}', "JSON"), ("[" * 100_000, "JSON")],
    ids=["list", "later format", "NaN", "deep"],
)
def test_what_is_no_certificate_is_named_as_such(text, reason):
    with pytest.raises(synth.InputError, match=reason):
        from_json(text)


def test_a_proof_past_the_limits_is_refused_before_it_is_unpacked():
    changed = document()
    changed["proof"]["bases"].append(" ".join(["z0"] * 900))
    changed["proof"]["multipliers"]["more"] = {str(i): [len(changed["proof"]["bases"]) - 1, 0] for i in range(99)}
    with pytest.raises(synth.InputError, match="limits"):
        from_json(resealed(changed))


JUNK = st.sampled_from([None, True, -1, 0, 10**400, 1e300, "", "1/0", "1e999999999", "z9^99", [], {}, [[]], {"1": "x"}])


@settings(max_examples=300)
@given(st.integers(0, 10**6), JUNK, st.booleans())
def test_a_resealed_mutation_is_refused_cleanly_or_changes_nothing_that_is_proved(position, junk, delete):
    changed = document()
    paths = list(places(changed))[1:]
    *route, last = paths[position % len(paths)]
    parent = changed
    for key in route:
        parent = parent[key]
    parent.pop(last) if delete else parent.__setitem__(last, junk)
    try:
        loaded = from_json(resealed(changed))
    except (synth.InputError, synth.ProofError):
        return
    difference = loaded.barriers[0].polynomial - certificate("cart").barriers[0].polynomial
    assert max((abs(float(value)) for value in difference.coeffs()), default=0) < 1e-3
