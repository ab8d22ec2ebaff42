"""Each wrong certificate here is made in memory, so it is the mathematics that refuses it, not the file's hash."""

import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

import codegen
import synth
from synth.certificate import Guarantees, SumOfSquares
from synth.model import Model
from synth.proof.check import lower_bound, verify
from synth.proof.conditions import UNIT, Condition, Kind
from synth.proof.obligations import obligations
from synth.representations import lift
from synth.representations.numeric import evaluate, lift_states
from synth.sos.algebra import Algebra
from synth.sos.backends import Solver
from synth.sos.program import Program
from synth.sos.prover import find_multipliers
from synth.sos.sdp import SolverStatus
from tests.methods.models import CART, WALL, WINDY, certificate, uniform_states
from tests.release.recorded import STORED

EDGES = ("p low", "p high", "v low", "v high")


def with_barrier(proved, index=0, **changes):
    barriers = list(proved.barriers)
    barriers[index] = replace(barriers[index], **changes)
    return replace(proved, barriers=tuple(barriers))


def assert_refused(wrong, reason):
    with pytest.raises(synth.ProofError, match=reason):
        verify(wrong)


def test_each_margin_is_below_its_polynomial_on_its_region():
    proved = synth.resolve("ct_ldbb")
    margins = verify(proved).margins
    states = uniform_states(proved.model, 20_000)
    states[:2000, :2] /= 25  # inside the obstacle
    points = lift_states(proved.system, states)
    for condition in obligations(proved):
        inside = np.all([evaluate(g, points) >= 0 for g in condition.region.values()], axis=0)
        assert 0 < margins[condition.name] <= evaluate(condition.polynomial, points[inside]).min()


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.sampled_from([-1, 1]))
def test_a_changed_coefficient_is_refused(position, sign):
    proved = certificate("cart")
    polynomial = proved.barriers[0].polynomial
    monomial = polynomial.monoms()[position % len(polynomial)]
    changed = polynomial + proved.system.ring.from_dict({monomial: fmpq(sign, 16)})
    assert_refused(with_barrier(proved, polynomial=changed), "not proved")


@pytest.mark.parametrize(
    ("change", "condition"),
    [
        ({"inputs": {"u": [-0.8, 0.8]}}, "invariance"),
        ({"dynamics": {"p": "1.1*v", "v": "u"}}, "invariance"),
        ({"safety": {"keep": ["p^2 <= 0.8"]}}, "not proved"),
        ({"filter": {"sample_time": 0.02, "gamma": 0.001}}, "rate bound"),
    ],
)
def test_a_changed_model_is_refused(change, condition):
    assert_refused(replace(certificate("cart"), system=lift(Model.from_tables(CART | change))), condition)


@pytest.mark.parametrize("name", ["scs", "clarabel"])
def test_a_false_condition_that_a_solver_calls_optimal_is_refused(name):
    system = certificate("cart").system
    x, y = system.ring.gens()
    false = Condition(Kind.SAFETY, "false", (x - y) ** 2 + (x**2 - fmpq(1, 4)) ** 2 - fmpq(1, 10**11), {})
    assert false.polynomial(fmpq(1, 2), fmpq(1, 2)) < 0
    program = Program(Algebra(system))
    program.unknown()
    program.require_nonnegative(false.polynomial)
    solution = Solver(name).solve(program.linearised(np.zeros(1)))
    assert solution.status == SolverStatus.OPTIMAL
    values, vectors = np.linalg.eigh(solution.grams[0][0][0])
    factor = np.rint(vectors * np.sqrt(values.clip(0)) * 2**40).astype(np.int64)
    monomials = program.algebra.monomials(2)
    assert -1e-4 < lower_bound(system, false, {UNIT: SumOfSquares(monomials, factor, 40)}) < 0
    assert find_multipliers(program, [false], Solver(name))[0].multipliers is None


def test_an_unproved_certificate_is_neither_saved_nor_built(tmp_path):
    proved = certificate("cart")
    wrong = with_barrier(proved, polynomial=proved.barriers[0].polynomial + fmpq(1, 4))
    with pytest.raises(synth.ProofError):
        wrong.save(tmp_path / "wrong.json")
    with pytest.raises(synth.ProofError):
        codegen.build(wrong, out=tmp_path / "export")
    assert not list(tmp_path.iterdir())


def test_every_condition_needs_its_own_multipliers():
    proved = certificate("cart")
    for name in (name for name in proved.proof if name.startswith(("safety", "invariance"))):
        assert_refused(replace(proved, proof={**proved.proof, name: {}}), "not proved")


def test_a_proof_cannot_assume_what_its_region_does_not_say():
    proved = certificate("cart")
    name = next(name for name in proved.proof if name.startswith("safety"))
    assumed = {**proved.proof[name], "keep 1": proved.proof[name][UNIT]}
    assert_refused(replace(proved, proof={**proved.proof, name: assumed}), "not known to hold")


def test_a_repeated_monomial_cannot_hide_part_of_a_square():
    system = certificate("cart").system
    square = SumOfSquares(np.zeros((2, 2), dtype=np.int64), np.array([[2, 0], [-1, 0]]), 0)
    with pytest.raises(synth.ProofError, match="twice"):
        lower_bound(system, Condition(Kind.SAFETY, "", system.ring.constant(0), {}), {UNIT: square})


@pytest.mark.parametrize(
    ("name", "claims", "reason"),
    [
        ("cart", Guarantees(closed=True), "a wall has no barrier"),
        ("cart", Guarantees(robust=True), "robustness"),
        ("cart", Guarantees(recursively_feasible=True, longest_sample_time=Fraction(1, 50)), "closed set"),
        ("closed", Guarantees(True, True, kept_edges=EDGES), "disagree"),
        ("closed", Guarantees(True, True, False, Fraction(1, 50), EDGES), "without a tube|no curvature bound"),
        ("for ever", Guarantees(True, True, True, Fraction(1, 100), EDGES), "sample time"),
        ("for ever", Guarantees(True, True, True, Fraction(10**6), EDGES), "rate bound"),
        ("ldsb", Guarantees(closed=True), "bank"),
        ("ldsb", Guarantees(longest_sample_time=Fraction(0)), "bank"),
    ],
)
def test_a_guarantee_cannot_just_be_claimed(name, claims, reason):
    assert_refused(replace(certificate(name), guarantees=claims), reason)


def test_a_hold_is_proved_only_with_its_own_curvature_disturbance_and_method():
    proved = synth.load_certificate(STORED / "recursive.json")
    extras = proved.barriers[0].extras
    assert_refused(with_barrier(proved, extras={**extras, "curvature": extras["curvature"] / 64}), "curvature")
    stormy = lift(Model.from_tables(WINDY | {"disturbances": {"wind": [-0.6, 0.6]}}))
    assert_refused(replace(proved, system=stormy), "not proved")
    assert_refused(replace(proved, method="pwbb"), "lifted")


def test_a_hold_is_proved_only_with_its_own_tube_reserve_and_disturbance():
    proved = certificate("for ever")
    extras = proved.barriers[0].extras
    for key, factor in (("below w0", fmpq(1, 64)), ("above w0", fmpq(1, 64)), ("above w0", 64), ("reserve", 2**20)):
        assert_refused(with_barrier(proved, extras={**extras, key: extras[key] * factor}), "not proved")
    stormy = lift(Model.from_tables(WINDY | {"disturbances": {"wind": [-0.6, 0.6]}}))
    assert_refused(replace(proved, system=stormy), "not proved")


def test_a_barrier_that_is_only_negative_on_a_rounded_wall_is_not_closed():
    model = Model.from_tables(WALL | {"states": {"p": [-2, "sqrt(2)"], "v": [-1, 1]}})
    system, proved = lift(model), certificate("closed")
    beyond = replace(proved.barriers[0], polynomial=-system.walls["p high"] - fmpq(1, 2**50), guards=("p high",))
    draft = replace(proved, system=system, barriers=(beyond,))
    (safety,) = (condition for condition in obligations(draft) if condition.kind == Kind.SAFETY)
    if system.walls["p high"](1, 0) < 0:
        assert find_multipliers(Program(Algebra(system)), [safety], Solver())[0].multipliers is None
    else:
        pytest.fail("this wall was meant to lie inside the unit box")


def test_wrong_shapes_of_barrier_are_refused():
    proved, boat, piecewise, bank = (certificate(name) for name in ("cart", "boat", "pwbb", "ldsb"))
    assert_refused(with_barrier(proved, guards=()), "a constraint has no barrier")
    assert_refused(with_barrier(proved, witness=()), "no witness")
    assert_refused(replace(proved, barriers=()), "no barrier")
    assert_refused(replace(proved, rate_bound=proved.rate_bound - 1), "rate")
    assert_refused(with_barrier(proved, polynomial=proved.barriers[0].polynomial + fmpq(1, 10**30)), "double")
    assert_refused(with_barrier(boat, polynomial=boat.barriers[0].polynomial + boat.system.equalities[0]), "reduced")
    angle, cosine = (piecewise.system.ring.gen(piecewise.system.seams[0] + offset) for offset in (0, 1))
    assert_refused(with_barrier(piecewise, polynomial=piecewise.barriers[0].polynomial + angle / 2**30), "-pi and pi")
    assert_refused(with_barrier(piecewise, polynomial=piecewise.barriers[0].polynomial + cosine), "variable")
    assert_refused(with_barrier(bank, witness=(bank.system.ring.constant(-2),)), "not admissible")
    assert_refused(with_barrier(bank, guards=()), "ignores")
    slow = {**bank.barriers[0].extras, "descent": bank.barriers[0].extras["descent"] / 64}
    assert_refused(with_barrier(bank, extras=slow), "transit")


def test_checking_a_certificate_loads_no_solver_method_or_code_generator():
    script = "import sys, synth; synth.resolve('ct_ldbb'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "synth.proof.check" in loaded
    assert not [name for name in loaded if name.startswith(("synth.sos", "synth.methods", "cvxpy", "codegen"))]
