"""Which limits synthesis keeps, and what it says of the others."""

from fractions import Fraction
from functools import cache
from itertools import product

import numpy as np
import pytest

import synth
from synth.coverage import barrier_values
from synth.edge_report import EdgeReport
from synth.methods.joint import JointSynthesis
from synth.methods.limits import LimitSearch
from synth.methods.run import Run
from synth.model import Model
from synth.proof.conditions import exact
from synth.representations import lift
from synth.summary import in_words, summary
from synth.synthesis import settings_for
from tests.codegen.handmade import certificate_of
from tests.methods.models import WALL, assert_is_a_barrier, synthesised, uniform_states
from tests.oracle import equations_of

# It cannot brake, so its only way to stay off the wall is to pass its speed limit first.
RUNAWAY = WALL | {"inputs": {"u": [0.1, 1]}}
# The motor lags, so no input acts on the speed directly.
LAGGING = WALL | {
    "states": {"p": [-2, 2], "v": [-1, 1], "a": [-2, 2]},
    "inputs": {"u": [-3, 3]},
    "dynamics": {"p": "v", "v": "a", "a": "4*(u - a)"},
}


@cache
def runaway():
    return synthesised(RUNAWAY, barrier_degree=2, steps=30)


def test_by_default_the_speed_is_kept_and_the_position_is_open():
    proved = synthesised(WALL, steps=30)
    assert EdgeReport.of(proved) == EdgeReport(["v"], ["p low", "p high"], [], [])
    assert proved.coverage > 0.68  # 70.8% can stop in time
    assert "WARNING" not in in_words(summary(proved))


def test_on_each_kept_edge_one_input_serves_the_barrier_and_the_limit():
    proved = synthesised(LAGGING, barrier_degree=2, steps=40)
    assert summary(proved)["kept_limits"] == ["v", "a"]
    assert_is_a_barrier(proved, 2000)
    equations, states = equations_of(proved.model), uniform_states(proved.model, 20_000)
    dynamics = equations.function(equations.dynamics)
    for side, (index, bound) in product((-1, 1), ((1, 1), (2, 2))):
        edge = np.where(np.arange(3) == index, side * bound, states)
        edge = edge[barrier_values(proved, edge) >= 0]
        assert index == 2 or not len(edge)  # the speed's edges are shut out
        values, served = barrier_values(proved, edge), np.zeros(len(edge), bool)
        for u in np.linspace(-3, 3, 121):
            rate = dynamics(edge, [u])
            rise = (barrier_values(proved, edge + 1e-7 * rate) - values) / 1e-7
            served |= (side * rate[:, index] < 0) & (rise + float(proved.rate_bound) * values > 0)
        assert served.all()


@pytest.mark.parametrize(
    ("table", "kept"),
    [({"open_edges": ["v low"]}, ("v high",)), ({"open_edges": "v"}, ()), ({"keep_limits": False}, ())],
)
def test_the_model_file_can_open_edges(table, kept):
    assert synthesised(WALL | {"synthesis": table}, barrier_degree=2, steps=30).guarantees.kept_edges == kept


def test_a_limit_that_cannot_be_kept_is_named_with_a_warning():
    facts = summary(runaway())
    assert (facts["kept_limits"], facts["open_limits"], facts["leans_on"]) == ([], ["v high"], ["p low", "v high"])
    assert runaway().guarantees.kept_edges == ("v low",)
    assert "WARNING: This certificate leans on the open edges p low, v high" in in_words(facts)


def test_one_limit_out_of_reach_does_not_cost_the_others():
    # The fuel runs out unless the cart coasts, which no strict condition can ask for. Nothing shows that at a glance.
    draining = WALL | {
        "states": WALL["states"] | {"fuel": [0, 1]},
        "dynamics": {"p": "v", "v": "u*(1 + fuel^2/10)", "fuel": "-v^2/10"},
    }
    report = EdgeReport.of(synthesised(draining, barrier_degree=2, steps=25))
    assert report == EdgeReport(["v"], ["p low", "p high", "fuel low"], ["fuel low"], [])


def test_a_tiny_set_that_keeps_every_limit_makes_way_for_a_useful_one(monkeypatch):
    """Only the first certificate is allowed to keep the speed, and it is not allowed to grow."""
    monkeypatch.setattr("synth.methods.joint._FIRST_GROWTH", 1)
    monkeypatch.setattr("synth.methods.joint._INSTANT_WORK", 0)
    monkeypatch.setattr("synth.methods.ellipsoid._LEVEL_SHARE", 0.02)
    try_shapes = JointSynthesis._try_shapes
    monkeypatch.setattr(JointSynthesis, "_try_shapes", lambda self: None if self.plan.kept else try_shapes(self))
    model, accepted = Model.from_tables(WALL), []
    run = Run(settings_for(model, barrier_degree=2, steps=30, starts=1), None, accepted.append)
    LimitSearch(model, run.settings).search(run)
    assert accepted[0].guarantees.kept_edges == ("v low", "v high") and accepted[0].coverage < 0.03
    assert run.best.guarantees.kept_edges == () and run.best.coverage > 0.5


@pytest.mark.parametrize("order", [1, -1], ids=["leaning first", "leaning last"])
@pytest.mark.parametrize(("shift", "wins"), [(0, True), (0.5, True), (0.995, False)])
def test_a_set_that_leans_on_less_wins_over_a_larger_one_unless_it_is_tiny(monkeypatch, shift, wins, order):
    monkeypatch.setattr("synth.methods.run.leaned_on", lambda found: () if found.guarantees.kept_edges else ("v low",))
    system = lift(Model.from_tables(WALL))
    p, run = system.ring.gen(0), Run(settings_for(system.model), None, None)
    keeping = certificate_of(system, [-p - exact(Fraction(shift))], kept_edges=("v low",))
    for certificate in [certificate_of(system, [-p]), keeping][::order]:
        run.accept(certificate)
    assert bool(run.best.guarantees.kept_edges) == wins


def test_a_bank_keeps_the_edges_that_keep_themselves():
    damped = WALL | {"dynamics": {"p": "v", "v": "u - v"}}
    assert summary(synthesised(damped, method="ldsb", samples=50, levels=1))["kept_limits"] == ["v"]


def test_the_papers_certificate_leans_on_its_turn_rate_and_the_default_on_nothing():
    assert "omega high" in EdgeReport.of(synth.resolve("ct_ldbb_paper")).leans_on
    assert EdgeReport.of(synth.resolve("ct_ldbb")).leans_on == []


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        ({"open_edges": ["v hihg"]}, "Did you mean 'v high'"),
        ({"open_edges": [3]}, "not a bounded state"),
        ({"keep_limits": "no"}, "true or false"),
        ({"closed": True, "open_edges": ["p"]}, "keeps every edge"),
        ({"recursively_feasible": True, "closed": True, "open_edges": "v low"}, "keeps every edge"),
    ],
)
def test_bad_choices_of_edges_are_refused(table, reason):
    with pytest.raises(synth.InputError, match=reason):
        synthesised(WALL | {"synthesis": table})
