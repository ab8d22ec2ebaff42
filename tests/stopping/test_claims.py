"""Each claim of a stopping certificate that needs no multipliers, and the layout that says what must be proved."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import pytest
from flint import fmpq

from synth.certificate import Barrier, Guarantees
from synth.errors import ProofError
from synth.representations import lift
from synth.stopping.claims import check_backup, check_layout, check_stopping_claims, guarantees_of
from synth.stopping.data import Backup
from synth.stopping.layout import layout_of
from synth.stopping.region import Region
from tests.stopping.forging import CART, PLANE, UNICYCLE, brake, forged, fractions, laid_out, model_of, speed_of

TINY = Fraction(1, 2**40)
BRAKES = {1: brake(0.2, -1), -1: brake(0.2, 1)}
# The sum v + b/2 can reach from -1.5 to 2.5.
LAGGING = CART | {
    "states": {"x": "free", "v": [-1, 2], "b": [-1, 1]},
    "dynamics": {"x": "v", "v": "b", "b": "2*(a - b)"},
}


@cache
def valid(kind):
    if kind == "lagging":
        model = model_of(LAGGING)
        speeds = speed_of(model, {"v": 1}, -1, 2), speed_of(model, {"v": 1, "b": 0.5}, -1, 2, BRAKES)
        return forged(laid_out(model, *speeds, closed=True))
    model, rest = model_of(UNICYCLE), 0.1 if kind == "passive" else 0
    speed = speed_of(model, {"v": 1}, 0, 1.5, {1: brake(1.5, -1, 0)}, rest)
    return forged(laid_out(model, speed, closed=True, passive=bool(rest)), creep=rest)


def with_stopping(certificate, **changes):
    return replace(certificate, stopping=replace(certificate.stopping, **changes))


def with_backup(certificate, **changes):
    return with_stopping(certificate, backup=replace(certificate.stopping.backup, **changes))


def with_speed(certificate, **changes):
    """The last, so that a check of the first alone would miss it."""
    *others, last = certificate.stopping.backup.speeds
    return with_backup(certificate, speeds=(*others, replace(last, **changes)))


def with_bound(certificate, **changes):
    bounds = certificate.stopping.bounds
    return with_stopping(certificate, bounds=bounds | {[*bounds][-1]: replace([*bounds.values()][-1], **changes)})


def with_factor(certificate, factor):
    factors = [*certificate.stopping.bounds.values()][-1].factors
    return with_bound(certificate, factors=factors | {[*factors][-1]: factor(certificate.system)})


def claiming(certificate, **claims):
    return replace(certificate, guarantees=replace(certificate.guarantees, **claims))


def for_model(certificate, tables, **changes):
    layout = laid_out(model_of(tables, **changes), *certificate.stopping.backup.speeds)
    return replace(certificate, system=layout.vehicle.system)


def ahead(certificate):
    return certificate.stopping.bounds["ahead"]


FALSE_CLAIMS = [
    ("exact", lambda c: for_model(c, UNICYCLE, keep=["x*y <= 1"]), "cannot keep"),
    ("exact", lambda c: replace(c, method="pwbb"), "mixes two kinds"),
    ("exact", lambda c: replace(c, barriers=(Barrier(c.system.ring.gen(0), (), ()),)), "mixes two kinds"),
    ("lagging", lambda c: replace(c, system=lift(c.model)), "coordinates are not"),
    (
        "exact",
        lambda c: replace(c, system=replace(c.system, equalities=(c.system.ring.gen(4),))),
        "coordinates are not",
    ),
    ("exact", lambda c: claiming(c, robust=True), "misstates"),
    ("exact", lambda c: claiming(c, longest_sample_time=Fraction(1, 10) + TINY), "misstates"),
    ("exact", lambda c: claiming(c, kept_edges=("v low",)), "misstates"),
    ("exact", lambda c: claiming(c, closed=False), "misstates"),
    ("passive", lambda c: claiming(c, recursively_feasible=True), "misstates"),
    ("passive", lambda c: claiming(c, passive=False), "rest speeds and guarantees"),
    ("exact", lambda c: claiming(c, passive=True), "rest speeds and guarantees"),
    ("lagging", lambda c: with_speed(c, rest=TINY), "rest speeds and guarantees"),
    ("exact", lambda c: for_model(c, UNICYCLE, obstacles={"speed": 1e-9}), "need passive safety"),
    ("passive", lambda c: with_stopping(c, bounds={"ahead": ahead(c)}), "bounds are not those"),
    ("exact", lambda c: with_stopping(c, bounds={"ahead": ahead(c), "x up": ahead(c)}), "bounds are not those"),
    ("passive", lambda c: with_bound(c, factors={}), "lacks a speed"),
    ("exact", lambda c: with_bound(c, factors=ahead(c).factors | {(0, -1): ahead(c).factors[0, 1]}), "one too many"),
    ("exact", lambda c: with_bound(c, creep=TINY), "creeps"),
    ("exact", lambda c: with_bound(c, creep=-TINY), "creeps"),
    ("passive", lambda c: with_bound(c, creep=TINY), "creeps"),
    (
        "passive",
        lambda c: with_stopping(c, bounds=c.stopping.bounds | {"ahead": replace(ahead(c), creep=-1)}),
        "creeps",
    ),
    ("lagging", lambda c: with_factor(c, lambda system: system.ring.gen(0)), "cannot matter"),
    ("exact", lambda c: with_factor(c, lambda system: system.equalities[0]), "not reduced"),
    ("lagging", lambda c: with_factor(c, lambda system: system.ring.constant(fmpq(1, 3))), "not a double"),
    ("exact", lambda c: with_backup(c, speeds=c.stopping.backup.speeds * 9), "more than 8 speeds"),
    ("lagging", lambda c: with_speed(c, state=1), "replace one state"),
    ("exact", lambda c: with_backup(c, resting_input=fractions(0)), "number of inputs"),
    ("lagging", lambda c: with_speed(c, brakes=BRAKES | {-1: brake(0.2, 1, 0)}), "number of inputs"),
    ("exact", lambda c: with_backup(c, resting_input=(-TINY, 0)), "not admissible"),
    ("exact", lambda c: with_backup(c, resting_input=(1 + TINY, 0)), "not admissible"),
    ("lagging", lambda c: with_speed(c, brakes=BRAKES | {-1: brake(0.2, 1 + TINY)}), "not admissible"),
    ("lagging", lambda c: with_speed(c, weights=fractions(0, 1)), "number of weights"),
    ("lagging", lambda c: with_speed(c, state=0), "no state of its own"),
    ("lagging", lambda c: with_speed(c, state=-1), "no state of its own"),
    ("lagging", lambda c: with_speed(c, state=3), "no state of its own"),
    ("lagging", lambda c: with_speed(c, weights=fractions(1, 1, 1)), "bounded states"),
    ("exact", lambda c: with_speed(c, weights=fractions(0, 0, 1, 1)), "bounded states"),
    ("lagging", lambda c: with_speed(c, low=TINY), "cannot be zero"),
    ("lagging", lambda c: with_speed(c, high=-TINY), "cannot be zero"),
    ("lagging", lambda c: with_speed(c, low=0, high=0), "cannot be zero"),
    ("exact", lambda c: with_speed(c, high=Fraction(3, 2) - TINY), "not the range"),
    ("exact", lambda c: with_speed(c, low=-TINY), "not the range"),
    ("lagging", lambda c: with_speed(c, low=-Fraction(3, 2) - TINY), "cannot reach"),
    ("lagging", lambda c: with_speed(c, high=Fraction(5, 2) + TINY), "cannot reach"),
    ("lagging", lambda c: for_model(c, LAGGING, states={"b": [-1, "pi"]}), "inexact bounds"),
    ("lagging", lambda c: for_model(c, LAGGING, states={"b": ["-pi", 1]}), "inexact bounds"),
    ("lagging", lambda c: with_speed(c, rest=1), "over all its range"),
    ("passive", lambda c: with_speed(c, rest=-TINY), "over all its range"),
    ("lagging", lambda c: with_speed(c, brakes={1: BRAKES[1]}), "only one of its signs"),
    ("exact", lambda c: with_speed(c, brakes=dict.fromkeys((1, -1), brake(1, 0, 0))), "only one of its signs"),
    ("lagging", lambda c: with_speed(c, brakes=BRAKES | {-1: brake(1 + TINY, 1)}), "never saturates"),
    ("lagging", lambda c: with_speed(c, brakes=BRAKES | {1: brake(0, -1)}), "never saturates"),
]


@pytest.mark.parametrize("kind", ["exact", "passive", "lagging"])
def test_claims_that_only_just_hold_are_accepted(kind):
    assert check_stopping_claims(valid(kind)) is None


@pytest.mark.parametrize(("kind", "change", "reason"), FALSE_CLAIMS)
def test_each_false_claim_is_refused_for_its_own_reason(kind, change, reason):
    with pytest.raises(ProofError, match=reason):
        check_stopping_claims(change(valid(kind)))


def test_only_an_exact_and_closed_certificate_promises_ok_for_ever():
    model = model_of(CART, states={"x": [-9, 9]}, disturbances={"d": [1, 2]}, dynamics={"v": "d*a"})
    limits = ("v low", "v high")
    every = ("x low", "x high", *limits)
    assert guarantees_of(laid_out(model)) == Guarantees(robust=True, kept_edges=limits)
    assert guarantees_of(laid_out(model, closed=True)) == Guarantees(True, True, True, Fraction(1, 10), every)
    assert guarantees_of(laid_out(model, closed=True, passive=True)) == Guarantees(True, False, True, None, every, True)


PAIR = {
    "states": {"x": "free", "v": [-1, 1], "w": [-1, 1]},
    "inputs": {"a": [-1, 1], "b": [-1, 1]},
    "dynamics": {"x": "v + w", "v": "a", "w": "b"},
    "keep": ["x <= 5"],
}


def pair_of_brakes(model, first=(1, 0), second=(0, 1)):
    return tuple(
        speed_of(model, {name: 1}, -1, 1, {1: brake(0.2, *(-c for c in change)), -1: brake(0.2, *change)})
        for name, change in (("v", first), ("w", second))
    )


def test_brakes_that_share_an_input_limit_must_be_admissible_together():
    model = model_of(PAIR, input_limits=["a - b <= 1.5"])
    check_backup(model, Backup(fractions(0, 0), pair_of_brakes(model, second=(0, 0.5))))
    with pytest.raises(ProofError, match="not admissible"):
        check_backup(model, Backup(fractions(0, 0), pair_of_brakes(model, second=(0, 0.51))))


@pytest.mark.parametrize("dynamics", [{"v": "a + d*b"}, {"w": "b + (1 - d)*a"}])
def test_a_brake_may_not_act_on_another_braked_speed_under_any_disturbance(dynamics):
    model = model_of(PAIR, dynamics=dynamics, disturbances={"d": [0, 1]})
    with pytest.raises(ProofError, match="acts on another"):
        check_layout(laid_out(model, *pair_of_brakes(model)))


def test_a_brake_of_one_sign_is_enough_to_interfere():
    model = model_of(PAIR)
    first, second = pair_of_brakes(model, (0.5, 0), (0, 0.5))
    check_layout(laid_out(model, first, second))
    for sign in (-1, 1):
        with pytest.raises(ProofError, match="acts on another"):
            check_layout(laid_out(model, first, replace(second, brakes=second.brakes | {sign: brake(0.2, 0.1, 0.5)})))


def test_speeds_must_be_independent():
    model = model_of(PAIR)
    speeds = speed_of(model, {"w": 1, "v": 1}, -1, 1), speed_of(model, {"v": 2, "w": 2}, -1, 1)
    with pytest.raises(ProofError, match="not independent"):
        check_layout(laid_out(model, *speeds))


def test_speeds_that_read_alike_cannot_hide_each_others_limits():
    model = model_of(PAIR)
    speeds = speed_of(model, {"w": 0.5, "v": 1}, -1, 1), speed_of(model, {"v": 1, "w": 0.50000001}, -1, 1)
    with pytest.raises(ProofError, match="too much alike"):
        check_backup(model, Backup(fractions(0, 0), speeds))


def test_a_bound_has_at_most_four_speeds():
    def layout(count):
        names = [f"v{index}" for index in range(count)]
        states, dynamics = dict.fromkeys(names, (-1, 1)), {name: f"a - {name}" for name in names}
        model = model_of(CART, states=states, dynamics=dynamics | {"x": "+".join(names)})
        return laid_out(model, *(speed_of(model, {name: 1}, -1, 1) for name in names))

    check_layout(layout(4))
    with pytest.raises(ProofError, match="more than 4 speeds"):
        check_layout(layout(5))


@pytest.mark.parametrize(
    ("rate", "fenced"),
    [
        ("0", []),
        ("v - w", []),  # on an edge the rate can be zero, but it never points outwards
        ("v - 0.99*w", ["w low", "w high"]),
        ("d/1e20", ["w high"]),
        ("a*d", ["w low", "w high"]),  # only a brake moves it
        ("a - w", []),
    ],
)
def test_a_limit_that_the_backup_might_cross_becomes_a_fence_with_its_own_bound(rate, fenced):
    model = model_of(PAIR, dynamics={"w": rate, "x": "v + w*d"}, disturbances={"d": [0, 1]})
    layout = laid_out(model, pair_of_brakes(model)[0])
    assert layout.fenced_limits == fenced
    assert [travel.name for travel in layout.travels] == ["keep 1", *fenced]
    assert [(f.weights[2], f.offset) for f in layout.fences[1:]] == [(1 if "high" in e else -1, 1) for e in fenced]


def test_a_passive_certificate_cannot_leave_a_limit_to_a_fence():
    model = model_of(PAIR, dynamics={"w": "v"})
    with pytest.raises(ProofError, match="does not keep a limit"):
        check_layout(laid_out(model, replace(pair_of_brakes(model)[0], rest=TINY), passive=True))


def test_the_range_of_a_sum_is_a_limit_that_the_backup_must_keep():
    certificate = valid("lagging")
    assert layout_of(certificate).limits == [f"{s} {e}" for s in ("v", "b", "(v + 0.5*b)") for e in ("low", "high")]
    coasting = replace(certificate.stopping.backup.speeds[1], brakes={})
    check_layout(laid_out(certificate.model, coasting))
    with pytest.raises(ProofError, match="does not keep a speed's range"):
        check_layout(laid_out(certificate.model, coasting, resting=[0.1]))


def test_the_limit_of_a_state_that_a_sum_replaces_must_be_kept_too():
    model = model_of(LAGGING, states={"b": [-1, 0.9]})
    assert laid_out(model, *valid("lagging").stopping.backup.speeds).fenced_limits == ["b high"]


def test_every_state_in_a_speed_is_limited_even_if_no_rate_depends_on_it():
    """In the speed's coordinates, the rate of x is (v + w) - w."""
    model = model_of(PAIR, dynamics={"x": "v"})
    assert laid_out(model).limits == ["v low", "v high"]
    assert laid_out(model, speed_of(model, {"w": 1, "v": 1}, -2, 2)).limits == ["v low", "v high", "w low", "w high"]


@pytest.mark.parametrize(("ends", "edge"), [(["sqrt(2)/10^14", 1], "v low"), ([-1, "-sqrt(2)/10^14"], "v high")])
def test_a_brake_does_not_keep_an_edge_that_only_rounding_puts_at_zero(ends, edge):
    model, sign = model_of(CART, states={"v": ends}), 1 if edge == "v low" else -1
    speed = speed_of(model, {"v": 1}, min(sign, 0), max(sign, 0), {sign: BRAKES[sign]})
    check_backup(model, Backup(fractions(0), (speed,)))
    assert laid_out(model, speed).fenced_limits == [edge]


@pytest.mark.parametrize(("rate", "is_kept"), [("a - v", [True, False]), ("a - 2*v", [True, True])])
def test_an_edge_needs_no_watching_only_if_no_input_can_cross_it(rate, is_kept):
    vehicle = laid_out(model_of(CART, states={"v": [-1, 0.5]}, dynamics={"v": rate})).vehicle
    assert [vehicle.is_kept_by_any_input(edge) for edge in ("v low", "v high")] == is_kept


def test_the_edges_of_a_position_are_fences_only_if_it_is_closed():
    model = model_of(UNICYCLE, states={"x": [-3, 4]}, keep=["x + y <= 1", "y + v <= 2"])
    assert [fence.name for fence in laid_out(model).fences] == ["keep 1", "keep 2"]
    layout = laid_out(model, closed=True)
    assert [(f.name, f.weights[0], f.offset) for f in layout.fences[2:]] == [("x low", -1, 3), ("x high", 1, 4)]
    assert [travel.name for travel in layout.travels] == ["ahead", "keep 2"]


@pytest.mark.parametrize(
    ("dynamics", "axes"),
    [
        ({}, (0, 1)),
        ({"x": "v*sin(th)", "y": "v*cos(th)"}, (1, 0)),
        ({"x": "v*cos(th) - w*sin(th) + d", "y": "v*sin(th) + w*cos(th) - 1", "th": "v"}, (0, 1)),
        ({"y": "1.000001*v*sin(th)"}, None),
        ({"x": "v*cos(th) + v"}, None),
        ({"y": "v*sin(th) + v"}, None),
        ({"y": "v*sin(th) + d*w"}, None),
        ({"y": "v*sin(th) + (1 - d)*w"}, None),
        ({"x": "v*cos(2*th)", "y": "v*sin(2*th)"}, None),
        ({"x": "0", "y": "0", "th": "v"}, None),
        ({"th": "w + sin(th)"}, None),
        ({"v": "a - sin(th)"}, None),
        ({"v": "a*(2 + d*cos(th))"}, None),
        ({"x": "q*cos(th)", "y": "q*sin(th)", "q": "v - q", "v": "a + cos(th)"}, None),
        ({"th": "q", "q": "cos(th)"}, None),
        ({"q": "cos(th) - q"}, (0, 1)),  # nothing that matters depends on q
        ({"x": "v*cos(th)*exp(sin(th))", "y": "v*sin(th)*exp(sin(th))"}, None),
        ({"x": "w*cos(th)*exp(sin(th))", "y": "w*sin(th)*exp(sin(th))"}, None),
    ],
)
def test_one_bound_serves_all_directions_only_if_turning_changes_nothing_else(dynamics, axes):
    tables = UNICYCLE | {"dynamics": UNICYCLE["dynamics"] | {"q": "d"}}
    layout = laid_out(model_of(tables, states={"q": [0, 1]}, dynamics=dynamics, disturbances={"d": [0, 1]}))
    assert (layout.heading and layout.heading.axes) == axes
    names = [travel.name for travel in layout.travels if travel.name not in layout.fenced_limits]
    assert names == (["ahead"] if axes else ["x down", "x up", "y down", "y up"])


def test_the_symmetry_is_that_of_the_position_even_if_a_speed_replaces_it():
    """Only x + v moves as a turned y does."""
    model = model_of(UNICYCLE, states={"x": [-1, 1]}, dynamics={"x": "v*cos(th) - a"})
    assert laid_out(model, speed_of(model, {"v": 1, "x": 1}, -1, 1)).heading is None


def test_a_third_axis_has_its_own_bounds():
    model = model_of(UNICYCLE, states={"z": "free"}, dynamics={"z": "a"}, obstacles={"position": ["z", "x", "y"]})
    assert [travel.name for travel in laid_out(model).travels] == ["ahead", "z down", "z up"]


@pytest.mark.parametrize(
    ("dynamics", "clocks"),
    [
        ({}, {"v": [0], "w": [1]}),
        ({"v": "a + w"}, {"v": [0, 1]}),
        ({"w": "b + v"}, {"w": [0, 1]}),
        ({"v": "a + w", "w": "b + v"}, {"v": [0, 1]}),
    ],
)
def test_each_speed_is_timed_by_a_clock_that_waits_for_all_that_drives_it(dynamics, clocks):
    model = model_of(PAIR, dynamics=dynamics)
    layout = laid_out(model, *pair_of_brakes(model), passive=True)
    found = {t.name.removeprefix("time to stop "): layout.speeds_of(t) for t in layout.travels if t.is_clock}
    assert found == clocks


def test_a_bound_answers_for_a_speed_whose_brake_moves_the_robot():
    model = model_of(PAIR, dynamics={"x": "v + d*b"}, disturbances={"d": [0, 1]})
    layout = laid_out(model, *pair_of_brakes(model))
    assert layout.sides_of(layout.travels[0]) == [(0, -1), (0, 1), (1, -1), (1, 1)]


def test_the_speed_at_rest_covers_every_creep():
    """Without speeds, coasting counts as rest. The guarantee must then say how fast that is."""
    assert Region(forged(laid_out(model_of(CART), passive=True), creep=2)).rest_speed == 2
    sliding = model_of(PAIR, states={"y": "free"}, dynamics={"y": "w"}, obstacles=PLANE)
    assert Region(forged(laid_out(sliding, passive=True), creep=2)).rest_speed == pytest.approx(8**0.5)
    assert Region(valid("passive")).rest_speed == 0.1
