"""The proof that a limit is kept."""

from dataclasses import replace
from fractions import Fraction
from itertools import product

import pytest
import sympy
from flint import fmpq, fmpq_mpoly_ctx
from hypothesis import given, settings
from hypothesis import strategies as st

import synth
from synth.certificate import Barrier, Certificate, Guarantees, from_json
from synth.model import Model
from synth.proof.conditions import Kind
from synth.proof.edges import has_nonnegative_bernstein_form, is_repelling, is_unsafe, kept_limits, limit_edges
from synth.proof.obligations import obligations
from synth.representations import lift, represent
from tests.methods.models import BOAT, WALL, WINDY, certificate, synthesised
from tests.oracle import equations_of

RING = fmpq_mpoly_ctx.get(("z", 2), "degrevlex")
A, B = RING.gens()


def claiming(proved, *edges):
    return replace(proved, guarantees=replace(proved.guarantees, kept_edges=edges))


@settings(max_examples=150)
@given(st.lists(st.integers(-3, 3), min_size=9, max_size=9), st.integers(0, 12))
def test_a_nonnegative_bernstein_form_means_a_nonnegative_polynomial(coefficients, offset):
    terms = (c * A**i * B**j for c, (i, j) in zip(coefficients, product((0, 1, 3), (0, 1, 2)), strict=True))
    polynomial = sum(terms, RING.constant(offset))
    least = min(polynomial(fmpq(i, 6), fmpq(j, 6)) for i in range(-6, 7) for j in range(-6, 7))
    if has_nonnegative_bernstein_form(polynomial):
        assert least >= 0
    else:
        assert sum(map(abs, coefficients)) > offset


@pytest.mark.parametrize("polynomial", [A**2, (1 - A) * (1 + B), 1 - A**2 * B**2, 1 + A**3, RING.constant(0)])
def test_the_bernstein_form_is_exact_where_a_polynomial_touches_zero(polynomial):
    assert has_nonnegative_bernstein_form(polynomial)
    assert not has_nonnegative_bernstein_form(polynomial - fmpq(1, 10**30))


@pytest.mark.parametrize(
    ("change", "repelling"),
    [
        ({}, []),
        ({"dynamics": {"p": "v + u", "v": "0"}}, ["v low", "v high"]),
        ({"dynamics": {"p": "v", "v": "u - v"}}, ["v low", "v high"]),
        ({"dynamics": {"p": "v", "v": "u - v + 1e-9"}}, ["v low"]),
        ({"dynamics": {"p": "v", "v": "u - v + d"}, "disturbances": {"d": [-1e-9, 0]}}, ["v high"]),
        ({"dynamics": {"p": "v", "v": "2*u - v"}, "constraints": {"inputs": ["u <= 0.5"]}}, ["v high"]),
        ({"dynamics": {"p": "v", "v": "u*p*(1 + v)"}}, ["v low"]),
        # The state turns back only just past its bound, in the room that rounding the bound has left.
        (
            {"dynamics": {"p": "v + u", "v": "1 - v/sqrt(2) + 1e-15"}, "states": {"p": [-2, 2], "v": [0, "sqrt(2)"]}},
            ["v low"],
        ),
    ],
)
def test_an_edge_repels_only_if_no_input_or_disturbance_crosses_it(change, repelling):
    model = Model.from_tables(WALL | change)
    assert [edge for edge in ("v low", "v high") if is_repelling(model, edge)] == repelling


@pytest.mark.parametrize(
    ("keep", "unsafe"),
    [
        ("v <= 1", ["v high"]),
        ("v <= 1 + 1e-9", []),
        ("v <= 0.9 + p/10", []),
        ("p^2 + v^2 <= 0.9", ["v low", "v high"]),
    ],
)
def test_an_edge_is_unsafe_only_if_a_constraint_fails_all_along_it(keep, unsafe):
    model = Model.from_tables(WALL | {"safety": {"keep": ["p <= 1", keep]}})
    assert [edge for edge in ("v low", "v high") if is_unsafe(model, edge)] == unsafe


def test_limits_are_the_ranges_that_the_dynamics_depend_on():
    assert limit_edges(lift(Model.from_tables(WALL))) == ["v low", "v high"]
    assert limit_edges(lift(Model.from_tables(BOAT))) == []


def test_the_limit_conditions_are_those_of_the_docs():
    model = Model.from_tables(
        WINDY
        | {"dynamics": {"p": "v + gust", "v": "u - p*v + wind"}, "disturbances": {"gust": [0, 1], "wind": [-0.25, 0.5]}}
    )
    system, equations = lift(model), equations_of(model)
    z0, z1 = system.ring.gens()
    leaders = Barrier(1 - z0**4, (z0 - z1,), (z0,), guards=("keep 1",)), Barrier(1 - z1**2, (z1,), (z0,))
    draft = Certificate("ldbb", system, leaders, Fraction(7), Guarantees(robust=True, kept_edges=("v low", "v high")))
    conditions = [condition for condition in obligations(draft) if condition.kind == Kind.LIMIT]
    p, v, u, wind = sympy.symbols("p v u wind")

    def in_states(polynomial):
        return sympy.expand(sympy.sympify(str(polynomial)).subs({"z0": p / 2, "z1": v}))

    worst_winds = {-1: sympy.Rational(-1, 4), 1: sympy.Rational(1, 2)}
    expected = [
        sympy.expand(-side * equations.dynamics[1].subs({u: witness, wind: d}) + 7 * (1 - side * v))
        for witness, (side, d) in product((p / 2 - v, v), worst_winds.items())
    ]
    assert [in_states(condition.polynomial) for condition in conditions] == expected
    for condition, rival in zip(conditions, ["B2"] * 2 + ["B1"] * 2, strict=True):
        assert set(condition.region) == {
            "p range",
            "v range",
            "keep 1",
            "keep 1, two-sided",
            "B1",
            "B2",
            f"{rival} above",
        }


def test_each_sector_has_its_own_limit_condition():
    tables = BOAT | {
        "states": BOAT["states"] | {"v": [-1, 1]},
        "dynamics": {"y": "v*sin(heading)", "heading": "turn", "v": "speed"},
    }
    system = represent(Model.from_tables(tables), "pwbb", 4)
    one = system.ring.constant(1)
    draft = Certificate(
        "pwbb", system, (Barrier(one, (one, one), (one,) * 4),), Fraction(1), Guarantees(kept_edges=("v low",))
    )
    sectors = [condition.region["sector"] for condition in obligations(draft) if condition.kind == Kind.LIMIT]
    assert len(sectors) == len(set(map(str, sectors))) == 4


def test_a_limit_cannot_just_be_claimed():
    plain = synthesised(WALL, keep_limits=False, barrier_degree=2, steps=20)
    for wrong, reason in [
        (claiming(plain, "v low"), r"limit \(B1, v low"),
        (claiming(plain, "speed low"), "unknown edge"),
        (claiming(certificate("ldsb"), "v low"), "a bank cannot"),
    ]:
        with pytest.raises(synth.ProofError, match=reason):
            synth.verify(wrong)


def test_kept_edges_are_stored_and_proved_again():
    proved = certificate("cart")
    assert proved.guarantees.kept_edges == ("v low", "v high")
    assert from_json(proved.to_json()).guarantees == proved.guarantees
    assert (kept_limits(proved), kept_limits(certificate("closed"))) == (["v"], ["p", "v"])
    assert kept_limits(claiming(proved, "v low")) == []
