"""The checker on constraints with alternatives, for barriers made by hand."""

from fractions import Fraction

import pytest
from flint import fmpq

from synth.certificate import Barrier, Certificate, Guarantees
from synth.errors import ProofError
from synth.proof.check import lower_bound
from synth.proof.claims import check_claims
from synth.proof.conditions import safety_conditions
from synth.proof.edges import is_unsafe
from synth.representations import lift
from synth.sos.algebra import Algebra
from synth.sos.backends import Solver
from synth.sos.program import Program
from synth.sos.prover import find_multipliers
from tests.model.test_clauses import planar


def is_proved(system, condition):
    (attempt,) = find_multipliers(Program(Algebra(system)), [condition], Solver())
    return lower_bound(system, condition, attempt.multipliers or {}) > 0


@pytest.mark.parametrize("box", ["max(abs(x), abs(y)) >= 1", "x <= -1 or x >= 1 or y <= -1 or y >= 1"])
def test_a_disk_is_proved_to_cover_a_box_only_if_it_covers_the_corners(box):
    system = lift(planar(box))
    x, y = (2 * z for z in system.ring.gens()[:2])
    for square, covers in ((fmpq(201, 100), True), (fmpq(199, 100), False)):
        (condition,) = safety_conditions(system, Barrier(x**2 + y**2 - square, (), (), guards=("keep 1",)), "B1")
        assert is_proved(system, condition) == covers


@pytest.mark.parametrize(("method", "reason"), [("ldbb", "has no barrier"), ("ldsb", "ignores a constraint")])
def test_a_constraint_with_alternatives_needs_a_barrier(method, reason):
    system = lift(planar("(x <= 0 or y >= 1) and v <= 1"))
    zero, extras = system.ring.constant(0), dict.fromkeys(("band", "descent"), system.ring.constant(1))

    def guarding(*guards):
        barrier = Barrier(zero, (zero, zero), (zero,), extras, guards=guards)
        return Certificate(method, system, (barrier,), Fraction(1), Guarantees())

    check_claims(guarding("keep 1", "keep 2"))
    with pytest.raises(ProofError, match=reason):
        check_claims(guarding("keep 2"))


def test_an_edge_is_unsafe_only_if_every_alternative_fails_on_it():
    assert not is_unsafe(planar("x <= 1 or y >= 1"), "x high")
    assert is_unsafe(planar("x <= 1 or x + y/4 <= 1"), "x high")
