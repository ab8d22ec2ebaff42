import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import synth
from synth.model import Model
from synth.representations import lift
from synth.sos import backends
from synth.sos.algebra import Algebra
from synth.sos.ascent import Ascent
from synth.sos.backends import Solver, solver_options
from synth.sos.expressions import Expression
from synth.sos.program import Program, columns_of
from synth.sos.sdp import SolverStatus
from tests.methods.models import BOAT, CART

PLANE, CYLINDER = (Algebra(lift(Model.from_tables(tables))) for tables in (CART, BOAT))
X, Y = PLANE.system.ring.gens()
MOTZKIN = X**4 * Y**2 + X**2 * Y**4 - 3 * X**2 * Y**2 + 1
SOLVERS = ["structured", "clarabel", "scs"]


def least_value(algebra, polynomial, region):
    program = Program(algebra)
    bound = program.unknown()
    program.require_nonnegative(polynomial - bound, on=region)
    return program.linearised(program.gradient(-bound))


@pytest.mark.parametrize("name", SOLVERS)
def test_minima_known_in_closed_form(name):
    _, cosine, sine = CYLINDER.system.ring.gens()
    cases = [
        (least_value(PLANE, X**4 - X**2 + Y**2, {}), -0.25),
        (least_value(PLANE, X * Y + X, PLANE.system.domain), -2),
        (least_value(CYLINDER, 3 * cosine + 4 * sine, {}), -5),
    ]
    for sdp, minimum in cases:
        solution = Solver(name).solve(sdp)
        assert solution.status == SolverStatus.OPTIMAL
        assert solution.unknowns[0] == pytest.approx(minimum, abs=1e-5)


@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_random_programs_reach_the_optimum_of_a_library_solver(seed):
    rng, program = np.random.default_rng(seed), Program(CYLINDER)
    unknown = program.unknown(2)
    for sign in (1, -1, 1):
        offset = Expression(CYLINDER, rng.normal(size=CYLINDER.size(4)) / 10) + 3
        program.require_nonnegative(offset + sign * unknown, on=CYLINDER.system.domain)
    sdp = program.linearised(rng.normal(size=program.size))
    ours, theirs = (Solver(name).solve(sdp) for name in ("structured", "clarabel"))
    assert ours.status == SolverStatus.OPTIMAL
    assert sdp.cost @ ours.unknowns == pytest.approx(sdp.cost @ theirs.unknowns, rel=1e-5, abs=1e-5)
    for member, grams in zip(sdp.memberships, ours.grams, strict=True):
        np.testing.assert_allclose(member.cone.apply(grams), member.target(ours.unknowns), atol=1e-6)
        assert min(np.linalg.eigvalsh(stack).min() for stack in grams) > 0


@pytest.mark.parametrize("polynomial", [MOTZKIN, X**2 - 1, -(Y**4) - 1], ids=["Motzkin", "indefinite", "negative"])
def test_what_is_no_sum_of_squares_is_infeasible(polynomial):
    program = Program(PLANE)
    program.require_nonnegative(polynomial)
    assert Solver().solve(program.linearised(np.zeros(0))).status == SolverStatus.INFEASIBLE


def test_motzkins_polynomial_is_nonnegative_on_a_box():
    solution = Solver().solve(least_value(PLANE, MOTZKIN, PLANE.system.domain))
    assert solution.is_usable
    assert solution.unknowns[0] == pytest.approx(0, abs=1e-4)


def test_an_unbounded_program_is_reported():
    sdp = least_value(PLANE, X**2, {})
    assert Solver().solve(replace(sdp, cost=-sdp.cost)).status == SolverStatus.UNBOUNDED


def test_an_unreachable_tolerance_ends_in_a_stall_near_the_optimum():
    solution = Solver().solve(least_value(PLANE, X**4 - X**2 + Y**2, {}), tolerance=0)
    assert solution.status == SolverStatus.STALLED
    assert solution.unknowns[0] == pytest.approx(-0.25, abs=1e-6)


@pytest.mark.parametrize("name", SOLVERS)
def test_a_looser_tolerance_takes_fewer_iterations(name):
    sdp = least_value(PLANE, MOTZKIN + X, PLANE.system.domain)
    loose, tight = (Solver(name).solve(sdp, tolerance) for tolerance in (1e-2, 1e-7))
    assert loose.is_usable
    assert loose.iterations < tight.iterations


@pytest.mark.parametrize("name", ["clarabel", "scs"])
def test_an_iteration_limit_is_no_solution(monkeypatch, name):
    monkeypatch.setitem(backends._MAX_ITERATIONS, name, 2)
    solution = Solver(name).solve(least_value(PLANE, MOTZKIN, PLANE.system.domain))
    assert (solution.status, solution.is_usable) == (SolverStatus.UNFINISHED, False)


@pytest.mark.parametrize("seconds", [1e-9, 0, -1])
@pytest.mark.parametrize("name", SOLVERS)
def test_a_solver_gives_up_when_its_time_is_out(name, seconds):
    solution = Solver(name).solve(least_value(PLANE, MOTZKIN, PLANE.system.domain), seconds=seconds)
    assert solution.status == SolverStatus.UNFINISHED


def test_a_solution_of_reduced_accuracy_is_usable_but_not_optimal(monkeypatch):
    monkeypatch.setitem(backends._LEAST_TOLERANCE, "clarabel", 0)
    solution = Solver("clarabel").solve(least_value(PLANE, X**4 - X**2 + Y**2, {}), tolerance=0)
    assert (solution.status, solution.is_usable) == (SolverStatus.INACCURATE, True)
    assert solution.unknowns[0] == pytest.approx(-0.25, abs=1e-4)


@pytest.mark.parametrize("seconds", [7.0, np.inf])
def test_mosek_takes_its_options(seconds):
    """Setting parameters needs no licence."""
    mosek = pytest.importorskip("mosek")
    with mosek.Task() as task:
        unlimited = task.getdouparam(mosek.dparam.optimizer_max_time)
        for name, value in solver_options("mosek", 1e-5, seconds)["mosek_params"].items():
            (task.putnaintparam if "IPAR" in name else task.putnadouparam)(name, value)
        assert task.getdouparam(mosek.dparam.intpnt_co_tol_rel_gap) == 1e-5
        assert task.getdouparam(mosek.dparam.optimizer_max_time) == (unlimited if seconds == np.inf else seconds)


def test_the_ascent_stays_feasible_and_finds_the_optimum_of_a_bilinear_program():
    """The least a + 4 b with a b >= 1 is at a = 2, b = 1/2. Alternation cannot leave any point of the curve."""
    program = Program(PLANE)
    a, b = program.unknown(), program.unknown()
    program.require_nonnegative(a)
    program.require_nonnegative(a * b - 1)
    cost = program.gradient(a + 4 * b)
    search = Ascent(program, np.array([0.3, 0.0]), np.eye(2), 1.0, columns_of(a), columns_of(a), cost, gap=1.0)
    for _ in range(70):
        search.step(cost, np.eye(2), np.eye(2))
        assert search.unknowns.prod() > 1
    assert cost @ search.unknowns == pytest.approx(4, abs=2e-3)  # the search ends at a gap of 1e-3


def test_mosek_without_a_licence_says_so(monkeypatch, tmp_path):
    pytest.importorskip("mosek")
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "absent.lic"))
    with pytest.raises(synth.MissingToolError, match="licence") as caught:
        synth.synthesize(Model.from_tables(CART), solver="mosek")
    assert "infeasible" not in str(caught.value).lower()
    assert caught.value.exit_status == 3


def test_a_missing_mosek_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    with pytest.raises(synth.MissingToolError, match="extra"):
        Solver("mosek").solve(least_value(PLANE, X**2, {}))
