"""The stored form of a stopping certificate. A forger can mend the hash, so each file here has a good one."""

import json
from functools import cache, reduce
from operator import getitem

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from synth.certificate import from_json
from synth.errors import InputError, ProofError
from synth.storage.encoding import content_digest
from tests.stopping.forging import searched

MISSING = object()
SPEED, BOUND = ("stopping", "speeds", 0), ("stopping", "bounds", "keep 1")


@cache
def cart():
    return searched("cart").to_json()


def read_with(path, value):
    document = json.loads(cart())
    holder = reduce(getitem, path[:-1], document)
    if value is MISSING:
        del holder[path[-1]]
    else:
        holder[path[-1]] = value
    return from_json(json.dumps(document | {"sha256": content_digest(document)}), "cart.json")


def paths(value, start):
    yield start
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from paths(value[key], (*start, key))


@pytest.mark.parametrize("name", ["cart", "lagging", "windy"])
def test_a_certificate_comes_back_as_it_was(name):
    written = searched(name)
    read = from_json(written.to_json())
    assert (read.stopping.backup, read.guarantees) == (written.stopping.backup, written.guarantees)
    assert {name: vars(bound) for name, bound in read.stopping.bounds.items()} == {
        name: vars(bound) for name, bound in written.stopping.bounds.items()
    }


@pytest.mark.parametrize(
    ("path", "value", "reason"),
    [
        (("stopping",), None, "not a well-formed"),
        (("stopping", "resting_input"), "0", "a str stands where a list is due"),
        (("stopping", "resting_input", 0), "1e999999999", "not a fraction"),
        (("stopping", "bounds"), [], "a list stands where a dict is due"),
        ((*SPEED, "replaces"), "q", "does not name a state"),
        ((*SPEED, "range"), ["-1", "0", "2"], "the two ends"),
        ((*SPEED, "rest"), MISSING, "'rest' is missing"),
        ((*SPEED, "brakes", "sideways"), {"change": ["0"], "knee": "1"}, "'sideways' is not a sign"),
        ((*SPEED, "brakes", "positive", "knee"), "1/0", "not a well-formed"),
        ((*BOUND, "creep"), MISSING, "'creep' is missing"),
        ((*BOUND, "00 positive"), {}, "not a speed's number"),
        ((*BOUND, "0 positive twice"), {}, "not a sign"),
        ((*BOUND, "0 positive", "z2"), 1.0, "not a monomial"),
        ((*BOUND, "0 positive", "1"), 10**400, "not a well-formed"),
    ],
)
def test_a_malformed_entry_is_named(path, value, reason):
    with pytest.raises(InputError, match=f"cart.json .*{reason}|{reason} certificate"):
        read_with(path, value)


@pytest.mark.parametrize(
    ("path", "value", "reason"),
    [
        (("stopping",), MISSING, "coordinates|barrier"),
        (("stopping", "speeds"), [], "lacks a speed"),
        (BOUND, MISSING, "bounds are not those"),
        ((*BOUND, "creep"), "1", "creeps"),
        ((*BOUND, "1 positive"), {}, "one too many"),
        ((*BOUND, "0 positive", "z0"), 1e-30, "cannot matter"),
        ((*BOUND, "0 positive", "1"), 2**53 + 1, "not a double"),
        ((*BOUND, "0 positive"), {"1": 1.0}, "is not proved"),
        ((*SPEED, "weights"), ["0", "0"], "no state of its own"),
        ((*SPEED, "brakes", "positive", "change"), ["-2"], "not admissible"),
        ((*SPEED, "brakes", "positive", "knee"), "1/20", "takes a whole hold"),
        (("guarantees", "passive"), True, "disagree"),
        (("model", "dynamics", "v"), "a/2", "is not proved"),
        (("model", "filter", "sample_time"), 0.2, "misstates"),
        (("model", "safety", "keep"), ["x >= -5"], "is not proved"),
        (("model", "safety", "keep"), ["x <= 5", "x >= -5"], "bounds are not those"),
        (("model", "safety", "keep"), ["x*v <= 5"], "cannot keep"),
    ],
)
def test_a_well_formed_forgery_is_refused(path, value, reason):
    with pytest.raises(ProofError, match=reason):
        read_with(path, value)


@settings(max_examples=120)
@given(st.data())
def test_any_entry_of_the_wrong_kind_gives_a_message_that_names_the_file(data):
    path = data.draw(st.sampled_from(list(paths(json.loads(cart())["stopping"], ("stopping",)))))
    value = data.draw(st.sampled_from([None, True, "", "x y", "1/0", "٣", [None], [[]], {"": None}, {"1": {}}]))
    with pytest.raises((InputError, ProofError), match=r"cart\.json.*python -m synth run"):
        read_with(path, value)
