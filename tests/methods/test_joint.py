from itertools import islice, pairwise

import numpy as np
import pytest

import synth
from synth.coverage import barrier_values
from synth.methods.algorithm_one import paper
from synth.methods.climber import Climber
from synth.methods.joint import JointSynthesis
from synth.methods.problem import Warmth
from synth.methods.run import Run
from synth.methods.starts import Starts
from synth.model import Model
from synth.sos.backends import Solver
from synth.synthesis import settings_for
from synth.systems import system_of
from tests.methods.models import (
    BOAT,
    CART,
    ISLAND,
    RECIPES,
    WALL,
    assert_is_a_barrier,
    certificate,
    synthesised,
    uniform_states,
)
from tests.stopping.models import certify
from tests.supervision import errands


@pytest.mark.parametrize("name", RECIPES)
def test_certificates_hold_on_the_true_dynamics(name):
    assert_is_a_barrier(certificate(name))


def test_the_cart_gets_most_of_its_largest_invariant_set_and_nothing_else():
    proved = certificate("cart")
    p, v = (states := uniform_states(proved.model, 100_000)).T
    viable = (np.abs(p) <= 1) & (np.abs(p + v * np.abs(v) / 2) <= 1)
    certified = barrier_values(proved, states) >= 0
    assert viable[certified].all()
    assert certified.sum() > 0.85 * viable.sum()
    assert proved.coverage == pytest.approx(certified.mean(), abs=0.01)
    assert proved.record["safe_coverage"] == pytest.approx(proved.coverage * 1.2, abs=0.01)


def test_a_robust_certificate_allows_for_the_weakest_braking():
    proved = certificate("for ever")
    states = uniform_states(proved.model, 50_000)
    p, v = states[barrier_values(proved, states) >= 0].T
    stop = p + v * np.abs(v) / (2 * 0.7)
    assert -2 < stop.min() < stop.max() < 1
    assert proved.guarantees.robust
    assert proved.guarantees.longest_sample_time >= proved.model.sample_time


def test_a_closed_set_reaches_only_the_edges_at_which_an_input_turns_it_back():
    proved = certificate("closed")
    assert proved.guarantees.closed
    p, v = uniform_states(proved.model, 2000).T
    for side in (-1, 1):
        assert barrier_values(proved, np.c_[0 * p + 2 * side, v]).max() < 0
        edge = np.c_[p, 0 * v + side]
        edge = edge[barrier_values(proved, edge) >= 0]
        values = barrier_values(proved, edge)
        ahead = [barrier_values(proved, edge + 1e-7 * side * np.array([1, -u])) for u in np.linspace(1e-6, 1, 11)]
        assert ((np.max(ahead, axis=0) - values) / 1e-7 + float(proved.rate_bound) * values > 0).all()


def test_a_piecewise_barrier_agrees_across_the_seam():
    proved = certificate("pwbb")
    sides = [np.column_stack([np.linspace(-3, 3, 50), np.full(50, angle)]) for angle in (-np.pi, np.pi)]
    np.testing.assert_allclose(*(barrier_values(proved, side) for side in sides), atol=1e-12)
    assert len(proved.barriers[0].rates) == 4


@pytest.mark.parametrize("unit", [1e4, 1e-4])
def test_other_units_of_length_and_time_give_the_same_coverage(unit):
    scaled = CART | {
        "parameters": {"k": unit},
        "states": {"p": ["-1.2*k", "1.2*k"], "v": ["-2.5*k^2", "2.5*k^2"]},
        "inputs": {"u": ["-k^3", "k^3"]},
        "safety": {"keep": ["p^2 <= k^2"]},
        "filter": {"sample_time": 0.02 / unit},
    }
    assert synthesised(scaled, **RECIPES["cart"][1]).coverage == pytest.approx(certificate("cart").coverage, abs=0.01)


def test_one_state_an_idle_state_and_an_unused_input_work():
    lone = {"states": {"x": [3, 5]}, "inputs": {"u": [0, 1e-5]}, "dynamics": {"x": "0.5 - 1e5*u"}}
    assert synthesised(CART | lone | {"safety": {"keep": ["x <= 4.5"]}}, steps=40).record["safe_coverage"] > 0.95
    idle = {
        "states": {"x": [0, 1], "limit": [0.2, 0.9]},
        "inputs": {"u": [-0.35, 0.35], "spare": [0, 1e-5]},
        "dynamics": {"x": "u", "limit": "0"},
        "safety": {"keep": ["x <= limit"]},
    }
    assert synthesised(CART | idle, steps=40).record["safe_coverage"] > 0.95


def test_an_input_polytope_limits_the_certified_set():
    two = {"inputs": {"a": [-1, 1], "b": [-1, 1]}, "dynamics": {"p": "v", "v": "a + b"}}
    proved = synthesised(WALL | two | {"constraints": {"inputs": ["a + b >= -0.5"]}}, steps=40)
    states = uniform_states(proved.model, 50_000)
    p, v = states[barrier_values(proved, states) >= 0].T
    assert 0.9 < (p + np.maximum(v, 0) ** 2).max() < 1


def test_a_seed_fixes_the_result_for_any_number_of_threads(monkeypatch):
    monkeypatch.setattr("synth.synthesis._job", errands.search_that_threads_everything)
    found = []
    for threads, seed in (("1", 1), ("3", 1), ("1", 2)):
        monkeypatch.setenv("LIFTGUARD_THREADS", threads)
        found.append(synthesised(WALL, seed=seed, barrier_degree=2, steps=12))
    assert found[0].barriers[0].polynomial == found[1].barriers[0].polynomial != found[2].barriers[0].polynomial
    assert found[0].digest == found[1].digest


def test_an_operating_region_draws_the_set_towards_it():
    def share_near_corner(tables):
        states = np.random.default_rng(0).uniform([-1, 1.3], [-0.7, 1.9], (2000, 2))
        return np.mean(barrier_values(synthesised(tables, barrier_degree=2, steps=40), states) >= 0)

    focus = {"synthesis": {"focus": {"weight": 3, "states": {"p": [-1, -0.7], "v": [1.3, 1.9]}}}}
    assert share_near_corner(CART | focus) > share_near_corner(CART) + 0.05


@pytest.mark.parametrize("side", [-1, 1])
def test_a_guess_leans_towards_the_focus_whatever_the_seed(side):
    focus = {"states": {"v": sorted([side * 1.0, side * 2.0])}}
    for seed in range(6):
        model = Model.from_tables(CART | {"synthesis": {"focus": focus, "seed": seed}})
        settings = settings_for(model)
        search = JointSynthesis(system_of(model, settings), Run(settings, None, None))
        (barrier,) = next(search.starts.guesses(search.shapes[0], cautious_first=True)).barriers
        heights = search.starts.fitter.values(barrier, np.array([[0, side / 2], [0, -side / 2]]))
        assert heights[0] > heights[1]


def test_a_tiny_set_does_not_end_a_search_with_a_focus(monkeypatch):
    # The given start is valid and tiny, and the search from it stands still.
    tables = CART | {"synthesis": {"start": "0.01 - p^2 - p*v - v^2", "focus": {"states": {"v": [0, 1]}}}}
    climb = Climber.climb

    def climb_guesses(self, problem, start, *rest, **steps):
        return climb(self, problem, start, *rest, **steps) if start.warmth is not Warmth.VALID else self.proved

    monkeypatch.setattr(Climber, "climb", climb_guesses)
    assert certify(tables, barrier_degree=4, starts=1, steps=50, stopping=False).coverage > 0.3


def test_a_smaller_margin_lets_the_set_come_nearer_a_small_obstacle():
    tables = CART | {"states": {"p": [-1, 1]}, "dynamics": {"p": "u"}, "safety": {"keep": ["p^2 >= 0.01^2"]}}
    states = np.linspace(-0.5, 0.5, 10_001)[:, None]

    def shut_out(margin):
        return np.mean(barrier_values(synthesised(tables, barrier_degree=2, margin=margin), states) < 0)

    # With |B| <= 1, B <= -margin on the obstacle shuts out a width of about 2 sqrt(margin).
    assert shut_out(1e-2) > 0.1 > 0.04 > shut_out(1e-6) > 0.02


def test_the_users_start_is_tried_first():
    lines = []
    tables = CART | {"synthesis": {"start": "0.5 - p^2 - p*v - v^2"}}
    assert synthesised(tables, steps=25, progress=lambda text, _: lines.append(text)).coverage > 0.3
    assert "your start" in next(line for line in lines if ", from " in line)


def test_a_valid_start_is_kept_however_short_the_search():
    # Under u = -p - v this function rises along its boundary, where |u| <= 0.82 and |p| <= 0.82.
    proved = synthesised(CART | {"synthesis": {"start": "0.5 - p^2 - p*v - v^2"}}, steps=1)
    p, v = (states := uniform_states(proved.model, 50_000)).T
    assert np.mean(barrier_values(proved, states) >= 0) >= 0.999 * np.mean(p**2 + p * v + v**2 <= 0.5)
    assert_is_a_barrier(proved)


@pytest.mark.parametrize("name", RECIPES)
def test_the_proved_coverage_never_falls(name):
    seconds, coverages = zip(*certificate(name).record["history"], strict=True)
    assert (list(seconds), list(coverages)) == (sorted(seconds), sorted(coverages))
    assert coverages[-1] == certificate(name).coverage


@pytest.mark.parametrize("options", [{"steps": 20}, {"method": "ldsb", "samples": 100, "levels": 1}], ids=str)
def test_a_boat_that_cannot_stop_is_kept_off_an_island(options):
    proved = synthesised(ISLAND, **options)
    assert proved.coverage > 0.3
    assert_is_a_barrier(proved, 5000)


@pytest.mark.parametrize("solver", ["structured", "clarabel", "scs"])
def test_alternation_gives_a_proved_certificate_with_each_solver(solver):
    proved = synthesised(WALL, strategy="alternation", solver=solver, steps=5, barrier_degree=2)
    assert_is_a_barrier(proved)
    assert proved.coverage > 0.4


@pytest.mark.parametrize(("tables", "options"), [(WALL, {}), (BOAT, {}), (BOAT, {"method": "pwbb", "sectors": 4})])
def test_the_papers_algorithm_grows_nested_sets(tables, options):
    model = Model.from_tables(tables)
    settings = settings_for(model, strategy="paper", barrier_degree=4, **options)
    synthesis = JointSynthesis(system_of(model, settings), Run(settings, None, None))
    problem, states = synthesis.problem(synthesis.shapes[0]), uniform_states(model, 5000)
    start = next(synthesis.starts.guesses(problem.shape, cautious_first=True))
    candidates = islice(paper(problem.started(start), start, Solver()), 3)
    sets = [barrier_values(problem.certificate(candidate.unknowns), states) >= 0 for candidate in candidates]
    assert len(sets) == 3 and sets[0].sum() < sets[-1].sum()
    assert all(later[earlier].all() for earlier, later in pairwise(sets))


def test_the_papers_algorithm_converges_near_the_carts_largest_set():
    proved = synthesised(WALL, strategy="paper")
    p, v = (states := uniform_states(proved.model, 20_000)).T
    certified, viable = barrier_values(proved, states) >= 0, p + np.maximum(v, 0) ** 2 / 2 <= 1
    assert viable[certified].all() and certified.sum() > 0.9 * viable.sum()


def test_a_hopeless_model_gets_the_proof_the_constraint_and_a_remedy():
    drifting = {"states": {"x": [0, 1]}, "dynamics": {"x": "2 + u"}, "safety": {"keep": ["x <= 0.8"]}}
    with pytest.raises(synth.SynthesisError, match=r"No certificate can exist.*x rises.*x <= 0.8.*input limits"):
        synthesised(CART | drifting, barrier_degree=2, steps=30)


def test_a_time_limit_that_allows_nothing_says_so():
    with pytest.raises(synth.SynthesisError, match="time limit"):
        synthesised(CART, time_limit=1e-9)


def test_a_time_limit_keeps_the_best_proved_certificate(monkeypatch):
    proved = []
    monkeypatch.setattr("synth.synthesis._job", errands.search_whose_time_ends_at_a_proof)
    kept = synthesised(CART, barrier_degree=2, checkpoint=proved.append)
    assert kept.barriers == proved[0].barriers
    assert synth.verify(kept).margins


def test_ctrl_c_hands_over_the_best_proved_certificate():
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(synth.Interrupted) as caught:
        synthesised(CART, barrier_degree=2, checkpoint=interrupt)
    assert synth.verify(caught.value.certificate).margins


def test_a_problem_past_the_limits_is_refused_with_its_size():
    chain = {f"x{i}": f"x{i + 1}" for i in range(9)} | {"x9": "u"}
    large = {"states": dict.fromkeys(chain, [-1, 1]), "dynamics": chain, "safety": {"keep": ["x0 <= 0.5"]}}  # noqa: RUF024
    with pytest.raises(synth.InputError, match=r"too large.*GB"):
        synthesised(CART | large, barrier_degree=12)


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        ({"barrier_degre": 4}, "barrier_degree"),
        ({"barrier_degree": 99}, "1 to 12"),
        ({"seed": True}, "whole number"),
        ({"time_limit": -1}, "positive"),
        ({"solver": "clarable"}, "clarabel"),
        ({"margin": 0}, "from 1e-07 to 0.01"),
        ({"closed": "yes"}, "true or false"),
        ({"focus": {"states": {"p": [5, 6]}}}, "no state of the domain"),
        ({"focus": {"states": {"p": 1}}}, "low, high"),
        ({"focus": {"where": ["p >= 1.1"]}}, "almost no safe state"),
        ({"start": "sqrt(p)"}, "start"),
        ({"method": "ldsb", "closed": True}, "cannot be closed"),
        ({"method": "pwbb", "recursively_feasible": True}, "ldbb"),
        ({"strategy": "ascent", "solver": "scs"}, "structured"),
    ],
)
def test_bad_settings_are_refused_with_the_remedy(table, reason):
    with pytest.raises(synth.InputError, match=reason), np.errstate(invalid="ignore"):
        synth.synthesize(Model.from_tables(CART | {"synthesis": table}))


@pytest.mark.parametrize("sectors", [4, 8])
def test_a_piecewise_search_also_starts_from_a_constant_input(sectors, monkeypatch):
    monkeypatch.setattr(Starts, "guesses", lambda *_, **__: iter(()))
    proved = certify(BOAT, method="pwbb", sectors=sectors, barrier_degree=4, steps=25)
    assert_is_a_barrier(proved)
    assert proved.coverage > 0.7
