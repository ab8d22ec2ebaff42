"""Each verdict, on models whose answer is known."""

import re
from dataclasses import replace

import pytest

import synth
from synth.methods.diagnosis import explain
from synth.methods.impossibility import prove_impossible
from synth.model import Model
from synth.representations import lift
from synth.supervision.jobs import OutOfTime
from synth.supervision.worker import RETURNED
from tests.methods.models import CART

AMPLE = 600.0  # seconds, so that no verdict depends on the machine
LINE = CART | {"states": {"x": [-1, 1]}, "safety": {"keep": ["x^2 <= 0.64"]}}
CLOCK = CART | {
    "states": {"x": [-1, 1], "t": [0, 1]},
    "dynamics": {"x": "u", "t": "1"},
    "safety": {"keep": ["x <= 0.5"]},
}
SPIRAL = CART | {  # the radius grows, though no coordinate is monotonic
    "states": {"x": [-2, 2], "y": [-2, 2]},
    "dynamics": {"x": "0.2*x - y*(2 + u)", "y": "0.2*y + x*(2 + u)"},
    "safety": {"keep": ["1 <= x^2 + y^2 <= 3"]},
}


def windy(rate, gust):
    return LINE | {"dynamics": {"x": rate}, "disturbances": {"d": [-gust, gust]}}


def in_this_process(job, arguments, *limits):
    yield RETURNED, job(lambda *message: None, *arguments)


def advice(tables, closed=False, miss=None):
    model = Model.from_tables(tables)
    return explain(model, tuple(lift(model).walls) if closed else (), miss, AMPLE)


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        (LINE | {"dynamics": {"x": "u - 1.01"}}, "x falls"),
        (windy("u + d", 1.1), r"\(d low\), x falls"),
        (CART | {"dynamics": {"p": "v", "v": "u + 2"}}, "rises"),
        (windy("u + d + abs(x)/10", 1.2), r"\(d low\), x falls"),
        (SPIRAL, "degree 2"),
    ],
)
def test_a_hopeless_model_is_proved_so(tables, reason):
    assert re.search(
        f"No certificate can exist, which is proved.*{reason}.*lost at.*input limits", advice(tables, True)
    )


@pytest.mark.parametrize(
    "tables",
    [
        LINE | {"dynamics": {"x": "u - 1"}},  # it can just stand still
        windy("u + d", 1),
        LINE | {"dynamics": {"x": "u - 3*sign(x)"}},  # no adversary chooses the error of an enclosure
        LINE | {"dynamics": {"x": "u - 2"}, "safety": {"keep": ["x <= 0.8"]}},  # it leaves through an open edge
        CLOCK | {"safety": {"keep": ["x + t <= 1.5"]}},
        CART | {"states": {"x": "free"}, "dynamics": {"x": "u + 2"}, "safety": {"keep": ["x >= 0"]}},
        CART | {"states": {"x": "angle"}, "dynamics": {"x": "u + 2"}, "safety": {"keep": ["cos(x) <= 2"]}},
    ],
)
def test_a_model_with_a_way_to_stay_safe_is_never_proved_hopeless(tables):
    assert prove_impossible(Model.from_tables(tables), (), float("inf")) is None


def test_only_the_exact_check_decides(monkeypatch):
    monkeypatch.setattr("synth.methods.impossibility.lower_bound", lambda *_: 0)
    assert prove_impossible(Model.from_tables(LINE | {"dynamics": {"x": "u - 2"}}), (), float("inf")) is None


def test_the_edge_that_rules_out_a_certificate_is_named_with_what_opening_it_gives():
    assert re.search(r"can exist.* t rises.*With t high open, .* about 7[45]\.\d%", advice(CLOCK, closed=True))


def test_a_model_that_only_a_changing_disturbance_defeats_gets_an_estimate():
    text = advice(windy("4*x + u + d", 1.2))  # each constant disturbance leaves an equilibrium
    assert re.search(r"Probably none exists.*0\.0% \(estimate.*narrow the disturbances", text)
    assert "proved" not in text


def test_a_set_that_is_too_small_for_the_grid_is_not_called_empty():
    text = advice(LINE | {"dynamics": {"x": "5000*(x - 0.0123) + u"}})
    assert "near an equilibrium can stay safe" in text


def test_a_poor_candidate_is_not_blamed_on_the_inputs():
    good = synth.load_certificate("tests/export/cart.json")
    p, _ = good.system.ring.gens()
    poor = replace(good, barriers=(replace(good.barriers[0], polynomial=-p),))  # no input acts on p at once
    text = explain(good.model, (), poor, AMPLE)
    assert re.search(r"may have missed one.*about \d\d\.\d% \(estimate.*near p = .*wrong shape.*seed", text)
    assert "input" not in text


def test_without_time_or_after_a_fault_nothing_is_claimed(monkeypatch):
    model = Model.from_tables(LINE | {"dynamics": {"x": "u - 2"}})
    assert "is not known" in explain(model, (), None, -1)
    for step in ("prove_impossible", "estimate"):
        monkeypatch.setattr(f"synth.methods.diagnosis.{step}", lambda *_: 1 / 0)
    assert "is not known" in explain(model, (), None, AMPLE)


def test_a_search_that_is_ended_from_outside_is_not_told_to_wait_for_the_impossible(monkeypatch):
    def ended_search(job, *rest):
        if job.__name__ == "_job":
            raise OutOfTime
        return in_this_process(job, *rest)

    monkeypatch.setattr("synth.synthesis.supervised", ended_search)
    monkeypatch.setattr("synth.synthesis._MOST_ADVICE_SECONDS", AMPLE)
    with pytest.raises(synth.SynthesisError, match=r"ran out\. No certificate can exist") as caught:
        synth.synthesize(Model.from_tables(LINE | {"dynamics": {"x": "u - 2"}}))
    assert "--time-limit" not in str(caught.value)


def test_a_bank_is_not_sent_to_another_method_for_the_impossible(monkeypatch):
    monkeypatch.setattr("synth.synthesis.supervised", in_this_process)
    monkeypatch.setattr("synth.methods.diagnosis.SECONDS", AMPLE)
    with pytest.raises(synth.SynthesisError, match="No certificate can exist") as caught:
        synth.synthesize(
            Model.from_tables(LINE | {"dynamics": {"x": "u - 2"}}), "ldsb", samples=50, barrier_degree=2, levels=1
        )
    assert "ldbb" not in str(caught.value)
