"""Each claim of a certificate that needs no multipliers, on its own."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import pytest
from flint import fmpq

from synth.certificate import Barrier, Certificate, Guarantees
from synth.errors import ProofError
from synth.model import Model
from synth.proof.claims import check_claims
from synth.representations import lift
from synth.representations.active_coordinates import widen
from tests.proof.arbitrary import (
    HOLD,
    KEEP,
    RATE_BOUND,
    TABLES,
    WALLS,
    alternative_members,
    bank_members,
    certificate_of,
    joint_members,
    lifted,
    tube_members,
)


@cache
def valid(kind):
    """Certificates whose claims hold, each as narrowly as it can."""
    system = lifted(1)[0]
    if kind == "joint":
        return replace(
            certificate_of(system, "ldbb", joint_members(), Guarantees(robust=True)), rate_bound=Fraction(10)
        )
    if kind == "alternatives":
        return certificate_of(system, "ldbb", alternative_members(), Guarantees(robust=True))
    if kind == "for ever":
        return replace(valid("joint"), guarantees=Guarantees(True, True, True, Fraction(1, 10)))
    if kind == "briefly":
        return replace(valid("joint"), guarantees=Guarantees(True, True, True, Fraction(1, 20)))
    if kind == "tube":
        guarantees = Guarantees(True, True, True, Fraction(1, 10), kept_edges=("v low", "v high"))
        return replace(certificate_of(system, "ldbb", tube_members(), guarantees), rate_bound=Fraction(10))
    if kind == "open tube":
        return claiming(valid("tube"), closed=False, kept_edges=())
    if kind == "varying limit":
        varying = lift(Model.from_tables(TABLES | {"constraints": {"inputs": ["a*v <= 1"]}}))
        return claiming(replace(valid("tube"), system=varying), longest_sample_time=Fraction(1, 20))
    if kind == "bank":
        bank = certificate_of(lifted(2)[0], "ldsb", bank_members(2), Guarantees(robust=True))
        return changed(bank, rates=constants(0, 7), witness=constants(0, 1))
    states, dynamics = {"p": [-1, 1], "h": "angle"}, {"p": "sin(h)", "h": "a"}
    tables = {key: TABLES[key] for key in ("name", "filter")} | {"states": states, "inputs": {"a": [-1, 1]}}
    model = Model.from_tables(tables | {"dynamics": dynamics, "safety": {"keep": ["p <= 0.5"]}})
    system = lift(model, keep_angles=True)
    p, angle, *_ = system.ring.gens()
    barrier = Barrier(p + angle**2, (p,), (p,), {"spare": p}, guards=("keep 1",))
    return Certificate("pwbb", widen(system, [angle]), (barrier, barrier), RATE_BOUND)


def constants(*values):
    return tuple(map(lifted(1)[0].ring.constant, values))


def changed(certificate, index=-1, **changes):
    """A later barrier by default, so that a check of the first alone would miss it."""
    barriers = list(certificate.barriers)
    barriers[index] = replace(barriers[index], **changes)
    return replace(certificate, barriers=tuple(barriers))


def with_extra(certificate, key, value, index=-1):
    extras = {**certificate.barriers[index].extras, key: value}
    return changed(certificate, index, extras={key: extra for key, extra in extras.items() if extra is not None})


def claiming(certificate, **claims):
    return replace(certificate, guarantees=replace(certificate.guarantees, **claims))


def first_variable(certificate):
    return certificate.system.ring.gen(0)


TINY = Fraction(1, 2**30)
BRIEFLY = {"longest_sample_time": Fraction(1, 20)}
FALSE_CLAIMS = [
    ("joint", lambda c: replace(c, barriers=()), "no barrier"),
    ("joint", lambda c: changed(c, 0, witness=()), "first barrier has no witness"),
    ("joint", lambda c: replace(c, rate_bound=10 + TINY), "exceeds gamma"),
    ("joint", lambda c: claiming(c, robust=False), "robustness"),
    ("seam", lambda c: claiming(c, robust=True), "robustness"),
    ("joint", lambda c: changed(c, witness=constants(0)), "number of inputs"),
    ("joint", lambda c: changed(c, witness=constants(0, 0, 0)), "number of inputs"),
    ("joint", lambda c: changed(c, rates=constants(0, 0)), "sector has no multiplier"),
    ("bank", lambda c: changed(c, rates=constants(0)), "sector has no multiplier"),
    ("joint", lambda c: changed(c, guards=(*KEEP, "q low")), "unknown constraint"),
    ("seam", lambda c: changed(c, polynomial=c.system.ring.gen(c.system.seams[0])), "-pi and pi"),
    ("joint", lambda c: changed(c, guards=WALLS), "a constraint has no barrier"),
    ("joint", lambda c: claiming(changed(c, guards=KEEP), closed=True), "a wall has no barrier"),
    ("alternatives", lambda c: replace(c, barriers=tuple(c.barriers[i] for i in (0, 2, 1, 3))), "do not come first"),
    ("alternatives", lambda c: changed(c, 1, witness=()), "alone must have witnesses"),
    ("alternatives", lambda c: changed(c, witness=constants(0, 0)), "alone must have witnesses"),
    ("alternatives", lambda c: changed(c, 1, guards=("keep 2",)), "different constraints"),
    ("alternatives", lambda c: changed(c, 0, guards=("keep 1", "p low")), "different constraints"),
    ("alternatives", lambda c: claiming(c, recursively_feasible=True, **BRIEFLY), "cannot be recursively feasible"),
    ("bank", lambda c: changed(c, is_alternative=True), "marks no barrier"),
    ("for ever", lambda c: claiming(c, recursively_feasible=False), "disagree"),
    ("for ever", lambda c: claiming(c, longest_sample_time=None), "disagree"),
    ("for ever", lambda c: claiming(c, closed=False), "needs a closed set"),
    ("for ever", lambda c: replace(c, method="pwbb"), "needs lifted dynamics"),
    ("for ever", lambda c: claiming(c, longest_sample_time=Fraction(1, 20) - TINY), "the model's sample time"),
    ("for ever", lambda c: claiming(c, longest_sample_time=Fraction(0)), "the model's sample time"),
    ("for ever", lambda c: claiming(c, longest_sample_time=Fraction(1, 10) + TINY), "too large for its longest"),
    ("for ever", lambda c: with_extra(c, "curvature", None), "no curvature bound"),
    ("for ever", lambda c: with_extra(c, "forced curvature", None), "no curvature bound"),
    ("for ever", lambda c: with_extra(c, "jerk", None), "no curvature bound"),
    ("for ever", lambda c: with_extra(c, "jerk", first_variable(c)), "a number is due"),
    ("for ever", lambda c: claiming(changed(c, 1, guards=("v low",)), kept_edges=("v high",)), "needs a closed set"),
    ("for ever", lambda c: claiming(replace(c, system=valid("varying limit").system), **BRIEFLY), "need a tube"),
    ("tube", lambda c: claiming(c, kept_edges=("v low",)), "a wall has no barrier"),
    ("tube", lambda c: changed(c, witness=constants(0, 0)), "one witness for all"),
    ("tube", lambda c: with_extra(c, "reserve", *constants(0), 0), "reserve is not positive"),
    ("tube", lambda c: with_extra(c, "reserve", 1 + first_variable(c), 0), "a number is due"),
    ("tube", lambda c: with_extra(c, "below w0", None, 0), "an input has no tube"),
    ("tube", lambda c: with_extra(c, "above w1", None, 0), "an input has no tube"),
    ("tube", lambda c: replace(c, method="pwbb"), "needs lifted dynamics"),
    ("tube", lambda c: claiming(c, longest_sample_time=Fraction(1, 20) - TINY), "the model's sample time"),
    ("tube", lambda c: claiming(c, longest_sample_time=Fraction(1, 10) + TINY), "too large for its longest"),
    ("open tube", lambda c: with_extra(with_extra(c, "reserve", None, 0), "reserve", *constants(1)), "closed set"),
    ("varying limit", lambda c: claiming(c, longest_sample_time=Fraction(1, 20) + TINY), "sample time alone"),
    ("bank", lambda c: with_extra(c, "gust", *constants(1)), "share their region"),
    ("bank", lambda c: claiming(c, closed=True), "neither closed"),
    ("bank", lambda c: claiming(c, recursively_feasible=True), "neither closed"),
    ("bank", lambda c: claiming(c, longest_sample_time=HOLD), "neither closed"),
    ("bank", lambda c: with_extra(c, "band", None), "no transit time"),
    ("bank", lambda c: with_extra(c, "descent", None), "no transit time"),
    ("bank", lambda c: with_extra(c, "band", *constants(0)), "not positive"),
    ("bank", lambda c: with_extra(c, "descent", *constants(0)), "not positive"),
    ("bank", lambda c: with_extra(c, "band", 1 + first_variable(c)), "a number is due"),
    ("bank", lambda c: changed(c, witness=()), "no control"),
    ("bank", lambda c: changed(c, witness=(first_variable(c),) * 2), "a number is due"),
    ("bank", lambda c: changed(c, witness=constants(fmpq(1, 2**30), 1)), "not admissible"),
    ("bank", lambda c: changed(c, witness=constants(0, -2)), "not admissible"),
    ("bank", lambda c: changed(c, guards=KEEP[:1]), "ignores a constraint"),
    ("bank", lambda c: changed(c, guards=KEEP + WALLS), "ignores a constraint"),
    ("bank", lambda c: replace(c, rate_bound=7 - TINY), "a rate exceeds"),
    ("bank", lambda c: changed(c, rates=(first_variable(c),) * 2), "a number is due"),
]


@pytest.mark.parametrize(
    "kind",
    ["joint", "alternatives", "for ever", "briefly", "tube", "open tube", "varying limit", "bank", "seam"],
)
def test_claims_that_only_just_hold_are_accepted(kind):
    assert check_claims(valid(kind)) is None


@pytest.mark.parametrize(("kind", "change", "reason"), FALSE_CLAIMS)
def test_each_false_claim_is_refused_for_its_own_reason(kind, change, reason):
    with pytest.raises(ProofError, match=reason):
        check_claims(change(valid(kind)))


@pytest.mark.parametrize("place", ["polynomial", "witness", "rates", "extras"])
@pytest.mark.parametrize("reason", ["do not describe", "not reduced", "not a double"])
def test_each_polynomial_of_a_barrier_is_checked(place, reason):
    certificate = valid("seam")
    system = certificate.system
    p, _, cosine, *_ = system.ring.gens()
    bad = {"do not describe": p + cosine, "not reduced": p + system.equalities[0], "not a double": p + fmpq(1, 3)}[
        reason
    ]
    if reason == "do not describe":
        certificate = replace(certificate, system=replace(system, active=(0, 1)))
    value = {"polynomial": bad, "witness": (bad,), "rates": (bad,), "extras": {"spare": bad}}[place]
    with pytest.raises(ProofError, match=reason):
        check_claims(changed(certificate, **{place: value}))


@pytest.mark.parametrize(
    ("kind", "changes", "reason"),
    [
        ("joint", {"rates": ()}, "sector has no multiplier"),
        ("for ever", {"extras": {}}, "no curvature bound"),
        ("bank", {"extras": {}}, "no transit time"),
    ],
)
def test_the_first_barrier_is_checked_too(kind, changes, reason):
    with pytest.raises(ProofError, match=reason):
        check_claims(changed(valid(kind), 0, **changes))


def test_each_variable_and_coefficient_is_checked():
    certificate = valid("seam")
    system = certificate.system
    z = system.ring.gens()
    for wrong in (z[0] / 3 + 1, -z[0] / 3 + 1):  # one rounds up, and one down
        with pytest.raises(ProofError, match="not a double"):
            check_claims(changed(certificate, rates=(wrong,)))
    with pytest.raises(ProofError, match="do not describe"):
        check_claims(changed(certificate, rates=(z[-1],)))
    with pytest.raises(ProofError, match="do not describe"):
        check_claims(replace(certificate, system=replace(system, active=system.active[1:])))
