"""Every term, region and quantifier of the checker's conditions, against the theorem; and each claim on its own.

The certificates are made of arbitrary polynomials, so that no term vanishes or equals another.
"""

import random
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import product

import pytest
from flint import fmpq
from sympy import QQ

from synth.certificate import Barrier, Certificate, Guarantees
from synth.errors import ProofError
from synth.model import Model
from synth.proof.claims import check_claims
from synth.proof.conditions import Kind
from synth.proof.obligations import obligations
from synth.representations import lift
from synth.representations.active_coordinates import widen
from tests.proof.theorem import RING, Member, Theorem, Z, number, statement

TABLES = {
    "name": "terms",
    "states": {"p": [-1, 3], "v": [-0.25, 0.75]},
    "inputs": {"a": [-1, 3], "b": [0, 1]},
    "disturbances": {"wind": [-0.1, 0.3], "wear": [-0.2, 0.1]},
    # The first vertex gives one input its greatest gain, and the last gives the other its own.
    "dynamics": {"p": "v + wind + p*b/3 + 16*(1 - wind - wear)*b", "v": "(1 + wind + wear)*a - b - p*v"},
    "constraints": {"inputs": ["a + 2*b <= 3"]},
    "safety": {"keep": ["p + v <= 2.5", "p^2 + v <= 7"]},
    "filter": {"sample_time": 0.05, "gamma": 10},
}
CORNERS = [(-1, 0), (3, 0), (1, 1), (-1, 1)]  # of the admissible inputs
OTHER_DYNAMICS = {"p": "2*v - wind", "v": "a*(1 - wear) + b*p"}
KEEP, WALLS = ("keep 1", "keep 2"), ("p low", "p high", "v low", "v high")
RATE_BOUND, HOLD = Fraction(7), Fraction(1, 12)  # a hold longer than the sample time, so that the two differ
FOR_EVER = Guarantees(True, True, True, HOLD)


@cache
def lifted(sectors):
    """With two sectors, the dynamics differ on the two sides of z1 = 0."""
    system = lift(Model.from_tables(TABLES))
    if sectors == 1:
        return system, Theorem(TABLES, CORNERS, [([], TABLES["dynamics"])])
    other, z = lift(Model.from_tables(TABLES | {"dynamics": OTHER_DYNAMICS})), system.ring.gen(1)
    pieces = [replace(piece, region={"sector": z}) for piece in system.pieces]
    pieces += [replace(piece, name=f"far {piece.name}", sector=1, region={"sector": -z}) for piece in other.pieces]
    theorem = Theorem(TABLES, CORNERS, [([Z[1]], TABLES["dynamics"]), ([-Z[1]], OTHER_DYNAMICS)])
    return replace(system, pieces=tuple(pieces)), theorem


def arbitrary(rng, degree):
    powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    return RING({power: QQ(rng.choice((-1, 1)) * rng.randint(1, 999), 1024) for power in powers})


def joint_members(sectors=1):
    """Two leaders, with a barrier between them that has no witness."""
    rng = random.Random(0)
    return [
        Member(
            arbitrary(rng, 2),
            guards,
            tuple(arbitrary(rng, 1) for _ in range(sectors)),
            tuple(arbitrary(rng, 1) for _ in range(inputs)),
            extras={"curvature": arbitrary(rng, 2), "forced curvature": arbitrary(rng, 1), "jerk": arbitrary(rng, 0)},
        )
        for guards, inputs in ((("keep 1", "p low"), 2), (("v low", "v high"), 0), (("keep 2", "p high"), 2))
    ]


def tube_members(lag_degree=1, bounds=()):
    """A leader and a follower. `bounds` names the optional polynomials that they have."""
    rng = random.Random(2)

    def optional(*names):
        return {name: arbitrary(rng, 1) for name in names if name.startswith(bounds)}

    # As in a proved certificate, the lags are positive on the domain.
    lags = {f"{side} w{place}": 4 + arbitrary(rng, lag_degree) for side in ("below", "above") for place in (0, 1)}
    extras = lags | {"reserve": arbitrary(rng, 0) ** 2}
    extras |= optional("gust", "loss", "gust w0", "gust w1", *(f"loss {name}" for name in lags))
    witness = arbitrary(rng, 2), arbitrary(rng, 1)
    return [
        Member(arbitrary(rng, 2), ("keep 1", "p low"), (arbitrary(rng, 1),), witness, extras=extras),
        Member(arbitrary(rng, 2), ("keep 2", "p high"), (arbitrary(rng, 1),), extras=optional("gust", "loss")),
    ]


def bank_members(sectors=1):
    rng = random.Random(1)
    return [
        Member(
            arbitrary(rng, 2),
            KEEP,
            tuple(arbitrary(rng, 0) for _ in range(sectors)),
            (arbitrary(rng, 0) / 4, arbitrary(rng, 0) / 4),
            level,
            {"band": arbitrary(rng, 0) ** 2, "descent": arbitrary(rng, 0) ** 2},
        )
        for level in (2, 1, 3, 1)
    ]


def certificate_of(system, method, members, guarantees):
    def exact(polynomial):
        return system.ring.from_dict({m: fmpq(int(c.numerator), int(c.denominator)) for m, c in polynomial.terms()})

    barriers = tuple(
        Barrier(
            exact(m.value),
            tuple(map(exact, m.witness)),
            tuple(map(exact, m.rates)),
            {key: exact(extra) for key, extra in m.extras.items()},
            m.level,
            m.guards,
        )
        for m in members
    )
    return Certificate(method, system, barriers, RATE_BOUND, guarantees)


def read(polynomial):
    return RING({tuple(map(int, m)): QQ(int(c.p), int(c.q)) for m, c in polynomial.terms()})


def assert_states(certificate, expected):
    conditions = list(obligations(certificate))
    stated = [statement(str(c.kind), read(c.polynomial), map(read, c.region.values())) for c in conditions]
    wanted = Counter(expected)
    assert [c.name for c, found in zip(conditions, stated, strict=True) if found not in wanted] == []
    assert [kind for kind, *_ in wanted - Counter(stated)] == []
    assert len({c.name for c in conditions}) == len(conditions)  # a proof files its multipliers by name


@pytest.mark.parametrize("lag_degree", [0, 1])
@pytest.mark.parametrize("bounds", [(), ("gust",), ("loss",), ("gust", "loss"), ("gust w1", "loss above")], ids=str)
def test_the_conditions_of_a_tube(lag_degree, bounds):
    (system, theorem), members = lifted(1), tube_members(lag_degree, bounds)
    expected = theorem.tube(members, number(RATE_BOUND), number(HOLD))
    assert_states(certificate_of(system, "ldbb", members, replace(FOR_EVER, closed=False)), expected)


@pytest.mark.parametrize(
    ("rate", "count"),
    [
        ("a - b + wind + wear", 1),
        ("a*(2 + v) + wind", 1),
        ("a*p - b + wind", 2),
        ("a*p + b*v + wind*p - wear", 8),
        ("(1 + wear)*a + wind", 2),
        ("(wear + 0.1)*a - b + wind", 4),
    ],
)
@pytest.mark.parametrize("edge", ["v low", "v high"])
def test_a_steered_edge_drops_only_the_conditions_that_others_imply(edge, rate, count):
    tables = TABLES | {"dynamics": TABLES["dynamics"] | {"v": rate}}
    theorem, members = Theorem(tables, CORNERS, [([], tables["dynamics"])]), tube_members()
    guarantees = replace(FOR_EVER, closed=False, kept_edges=(edge,))
    certificate = certificate_of(lift(Model.from_tables(tables)), "ldbb", members, guarantees)
    conditions = [condition for condition in obligations(certificate) if condition.kind == Kind.LIMIT]
    kept, every = [read(c.polynomial) for c in conditions], theorem.steering(members[0], edge, number(RATE_BOUND))
    assert len({c.name for c in conditions}) == len(kept) == count
    assert set(kept) <= set(every)
    for point in product([QQ(n, 4) for n in range(-4, 5)], repeat=2):
        assert min(p(*point) for p in kept) == min(p(*point) for p in set(every))
    region = statement("", RING.one, theorem.safe + [m.value for m in members])
    assert all(statement("", RING.one, map(read, c.region.values())) == region for c in conditions)


def test_an_input_that_cannot_move_a_barrier_has_no_corners():
    (system, theorem), (leader, follower) = lifted(1), tube_members()
    members = [leader, replace(follower, value=1 - Z[0] ** 2 / 2)]  # only the second input moves p
    certificate = certificate_of(system, "ldbb", members, replace(FOR_EVER, closed=False))
    assert_states(certificate, set(theorem.tube(members, number(RATE_BOUND), number(HOLD))))


def test_the_conditions_of_a_gust_in_continuous_time():
    (system, theorem), (leader, _) = lifted(1), tube_members(bounds=("gust",))
    rest, calm = leader.rates[0] * leader.value, [(0,), (0,)]
    expected = [found for found in theorem.joint([leader], number(RATE_BOUND)) if found[0] != "invariance"]
    expected += theorem.rise(
        "invariance", leader.value, rest, leader.witness, calm, theorem.safe, leader.extras["gust"]
    )
    assert_states(certificate_of(system, "ldbb", [leader], Guarantees(robust=True)), expected)


def test_the_conditions_of_curvature_bounds():
    (system, theorem), members = lifted(1), joint_members()
    expected = theorem.joint(members, number(RATE_BOUND), number(HOLD))
    assert_states(certificate_of(system, "ldbb", members, FOR_EVER), expected)


@pytest.mark.parametrize("sectors", [1, 2])
def test_the_conditions_of_a_joint_certificate(sectors):
    (system, theorem), members = lifted(sectors), joint_members(sectors)
    certificate = certificate_of(system, "ldbb", members, Guarantees(closed=True, robust=True))
    assert_states(certificate, theorem.joint(members, number(RATE_BOUND)))


@pytest.mark.parametrize("sectors", [1, 2])
def test_the_conditions_of_a_bank(sectors):
    (system, theorem), members = lifted(sectors), bank_members(sectors)
    assert_states(certificate_of(system, "ldsb", members, Guarantees(robust=True)), theorem.bank(members))


def wall_condition(wall, **changes):
    system = lift(Model.from_tables(TABLES | changes))
    system = widen(system, system.walls.values())
    z = system.ring.gens()
    barrier = Barrier(1 - 3 * z[0] * z[1] + z[0] ** 2 + z[-1], (), (), guards=(wall,))
    (condition,) = obligations(Certificate("ldbb", system, (barrier,), RATE_BOUND))
    return system, barrier.polynomial, condition


def test_a_rounded_wall_is_guarded_by_a_slab_on_both_of_its_sides():
    system, barrier, condition = wall_condition("p high", states={"p": [-1, "sqrt(8)"], "v": [-0.25, 0.75]})
    wall = system.walls["p high"]
    beyond = wall.subs({0: 1})
    assert beyond.leading_coefficient() < 0
    assert condition.polynomial == -barrier
    assert list(condition.region.values()) == [
        *system.domain.values(),
        fmpq(1, 64) - wall,
        (fmpq(1, 64) - wall) * (wall - beyond),
    ]


def test_what_is_known_of_a_function_is_known_on_the_wall_too():
    system, barrier, condition = wall_condition("p low", dynamics={"p": "v", "v": "a + b + wind + wear + exp(p)"})
    envelopes = [g.subs({0: -1}) for name, g in system.domain.items() if name.endswith(("floor", "ceiling"))]
    assert len(envelopes) == 2
    assert condition.polynomial == -barrier.subs({0: -1})
    assert list(condition.region.values()) == [*system.domain.values(), *envelopes]


@cache
def valid(kind):
    """Certificates whose claims hold, each as narrowly as it can."""
    system = lifted(1)[0]
    if kind == "joint":
        return replace(
            certificate_of(system, "ldbb", joint_members(), Guarantees(robust=True)), rate_bound=Fraction(10)
        )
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


@pytest.mark.parametrize("kind", ["joint", "for ever", "briefly", "tube", "open tube", "varying limit", "bank", "seam"])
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
