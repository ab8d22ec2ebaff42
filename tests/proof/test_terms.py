"""Every term, region and quantifier of the checker's conditions, against the theorem."""

from collections import Counter
from dataclasses import replace
from itertools import product

import pytest
from flint import fmpq
from sympy import QQ

from synth.certificate import Barrier, Certificate, Guarantees
from synth.model import Model
from synth.proof.conditions import Kind
from synth.proof.obligations import obligations
from synth.representations import lift
from synth.representations.active_coordinates import widen
from tests.proof.arbitrary import (
    CORNERS,
    FOR_EVER,
    HOLD,
    RATE_BOUND,
    TABLES,
    alternative_members,
    bank_members,
    certificate_of,
    joint_members,
    lifted,
    tube_members,
)
from tests.proof.theorem import RING, Theorem, Z, number, statement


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
def test_the_conditions_of_alternatives(sectors):
    (system, theorem), members = lifted(sectors), alternative_members(sectors)
    certificate = certificate_of(system, "ldbb", members, Guarantees(robust=True))
    assert_states(certificate, theorem.alternatives(members, number(RATE_BOUND)))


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
