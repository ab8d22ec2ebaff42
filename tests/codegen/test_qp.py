"""The C's QP solvers against Clarabel, and against problems built backwards from their optimum."""

import ctypes
from functools import cache

import clarabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from codegen import Status
from codegen.runtime.compiler import compile_library
from synth.errors import InputError
from tests.codegen import cases
from tests.codegen.handmade import random_certificate, small_model, source_of
from tests.codegen.oracles import is_admissible
from tests.oracle import equations_of

BOX = {"a": [-1, 2], "b": [0.1, 0.7], "c": [-3, -1]}
SKEWED = {"a": [-0.35, 0.35], "b": [-1e-5, 1e-5], "c": [-100, 300]}
FACES = ["a + 2*b - c <= 4.5", "a - b/3 >= -0.9", "a + 2*b - c <= 4.5", "a + c <= 1.1"]  # repeated, and redundant
SHAPES = {
    "box": (BOX, [], 1),
    "skewed box": (SKEWED, [], 1),
    "rows": (BOX, [], 4),
    "polytope": (BOX, FACES, 3),
    "skewed polytope": (SKEWED, ["a + 30000*b + c/1000 <= 0.4"], 2),
}
SHIM = """#include "handmade.c"
__attribute__((visibility("default")))
int solve(const handmade_real *gains, const handmade_real *bounds, const handmade_real *wanted, handmade_real *u)
{
    return handmade_solve(HANDMADE_ROWS, gains, bounds, &handmade_inputs, wanted, u);
}
"""


class Solver:
    def __init__(self, shape, precision):
        inputs, faces, self.rows = SHAPES[shape]
        self.model = small_model({"x": [-1, 1]}, inputs, {"x": "a"}, constraints={"inputs": faces})
        source = source_of(random_certificate(self.model, (1,) * self.rows), precision)
        self.library = ctypes.CDLL(str(compile_library({**source.files, "shim.c": SHIM}, "shim.c")))
        self.dtype = source.spec.precision.dtype
        self.low, self.high = np.array([u.bounds for u in self.model.inputs]).T
        self.middle, self.radius = (self.high + self.low) / 2, (self.high - self.low) / 2

    def __call__(self, gains, bounds, wanted):
        arrays = [np.array(a, self.dtype) for a in (gains, bounds, wanted, np.full(3, np.nan))]
        met = self.library.solve(*(ctypes.c_void_p(a.ctypes.data) for a in arrays))
        assert is_admissible(self.model, arrays[3].astype(float))
        assert not met or np.all(arrays[0] @ arrays[3] >= arrays[1] - 1e-5 * np.abs(arrays[0]) @ np.abs(arrays[3]))
        return bool(met), arrays[3].astype(float)

    def random_rows(self, rng):
        gains = rng.normal(size=(self.rows, 3)) * (rng.random((self.rows, 3)) < 0.8) / self.radius
        return gains, gains @ self.middle + rng.normal(-0.3, 0.8, self.rows)


solver = cache(Solver)


def limits(model, gains, bounds):
    """All constraints, as `rows @ u <= room`."""
    low, high = np.array([u.bounds for u in model.inputs]).T
    faces = np.array([[*row, limit] for row, limit in equations_of(model).input_rows], float).reshape(-1, len(low) + 1)
    rows = np.vstack([-np.atleast_2d(gains), faces[:, :-1], np.eye(len(low)), -np.eye(len(low))])
    return rows, np.r_[-np.atleast_1d(bounds), faces[:, -1], high, -low]


def library_solution(rows, room, wanted):
    options = clarabel.DefaultSettings()
    options.verbose, options.tol_gap_abs, options.tol_gap_rel, options.tol_feas = False, 1e-12, 1e-12, 1e-12
    cone = [clarabel.NonnegativeConeT(len(room))]
    identity = sparse.identity(len(wanted), format="csc")
    result = clarabel.DefaultSolver(identity, -wanted, sparse.csc_matrix(rows), room, cone, options).solve()
    return None if "Infeasible" in str(result.status) else np.array(result.x)


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("shape", ["box", "rows", "polytope"])
def test_solutions_agree_with_a_library_solver(shape, precision):
    solve, rng, outcomes = solver(shape, precision), np.random.default_rng(0), set()
    for _ in range(300):
        gains, bounds = solve.random_rows(rng)
        wanted = solve.middle + solve.radius * rng.normal(0, 2, 3)
        met, u = solve(gains, bounds, wanted)
        expected = library_solution(*limits(solve.model, gains, bounds), wanted)
        assert met == (expected is not None)
        if met:
            np.testing.assert_allclose(u, expected, atol=1e-6 if precision == "double" else 2e-3)
        outcomes.add(met)
    assert outcomes == {True, False}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("distance", [1e-3, 1.0, 1e3])
def test_a_known_optimum_is_found_whatever_the_inputs_sizes(shape, distance):
    solve, rng = solver(shape, "double"), np.random.default_rng(1)
    for _ in range(100):
        optimum = solve.middle + solve.radius * rng.uniform(-0.25, 0.25, 3)
        gains = rng.normal(size=(solve.rows, 3)) / solve.radius
        multipliers = rng.random(solve.rows) * (np.arange(solve.rows) < 2) * distance * solve.radius.min()
        met, u = solve(gains, gains @ optimum - 0.1 * (multipliers == 0), optimum - multipliers @ gains)
        assert met
        np.testing.assert_allclose((u - optimum) / solve.radius, 0, atol=1e-6)


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("shape", ["box", "rows", "polytope"])
def test_a_huge_command_gives_the_furthest_point_in_its_direction(shape, precision):
    solve, rng = solver(shape, precision), np.random.default_rng(2)
    for _ in range(40):
        (gains, bounds), direction = solve.random_rows(rng), rng.normal(size=3)
        met, u = solve(gains, bounds, 1e25 * direction)
        furthest = linprog(-direction, *limits(solve.model, gains, bounds), bounds=(None, None))
        assert met == furthest.success
        assert not met or direction @ u == pytest.approx(-furthest.fun, abs=1e-9 if precision == "double" else 1e-3)


@pytest.mark.parametrize("shape", ["box", "polytope"])
def test_the_best_effort_does_the_most_for_a_row_that_cannot_be_met(shape):
    solve, rng = solver(shape, "double"), np.random.default_rng(3)
    for _ in range(20):
        gains = np.zeros((solve.rows, 3))
        gains[0] = rng.normal(size=3)
        met, u = solve(gains, [50.0] + [-1.0] * (solve.rows - 1), rng.normal(size=3))
        most = -linprog(-gains[0], *limits(solve.model, np.zeros(3), -1.0), bounds=(None, None)).fun
        assert not met
        assert gains[0] @ u == pytest.approx(most, abs=1e-6)


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("shape", ["skewed box", "skewed polytope"])
@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    st.lists(st.floats(width=32), min_size=8, max_size=8),
    st.lists(st.floats(-(2.0**127), 2.0**127, width=32), min_size=3, max_size=3),
)
def test_any_numbers_at_all_give_an_admissible_input(shape, precision, numbers, wanted):
    solve = solver(shape, precision)
    gains, bounds = np.reshape(numbers[:6], (2, 3))[: solve.rows], numbers[6 : 6 + solve.rows]
    arrays = [np.array(a, solve.dtype) for a in (gains, bounds, wanted, np.full(3, np.nan))]
    met = solve.library.solve(*(ctypes.c_void_p(a.ctypes.data) for a in arrays))
    assert is_admissible(solve.model, arrays[3].astype(float))
    assert not (met and np.isnan(np.c_[gains, bounds]).any())


@pytest.mark.parametrize("name", [*cases.PAPER, "polytope"])
def test_the_filter_solves_the_papers_qp(name):
    kernels, oracle = cases.kernels(name), cases.oracle(name)
    x = np.vstack([cases.boundary_states(kernels, 150), cases.states(kernels, 50)])
    u_nom, calm = np.random.default_rng(0).normal(0, 2, (200, 2)), np.empty((200, 0))
    drift, *steered = (
        np.sum(kernels.gradient(x) * oracle.field(x, np.tile(u, (200, 1)), calm), 1) for u in np.eye(3, 2, -1)
    )
    gains = np.transpose(steered - drift)
    bounds = kernels.sample_time * kernels.eta(x) / 2 - kernels.gamma * kernels.barrier(x) - drift
    result = kernels.filter(x, u_nom)
    for index in np.flatnonzero(result.status <= Status.INFEASIBLE):
        rows, room = limits(kernels.model, gains[index], bounds[index])
        if name == "ct_ldbb":  # v' = u1 and omega' = u2 approach their limits at the rate gamma, less a hair
            reach = np.tile([2, 1], 2) * (1 - 2**-20) - np.r_[x[index, [2, 4]], -x[index, [2, 4]]]
            room[-4:] = np.minimum(room[-4:], kernels.gamma * (1 - 2**-16) * reach.clip(0))
        expected = library_solution(rows, room, u_nom[index])
        assert (result.status[index] == Status.OK) == (expected is not None)
        if expected is not None:
            np.testing.assert_allclose(result.u[index], expected, atol=1e-6)


def test_inputs_that_rounding_cannot_tell_apart_are_refused():
    model = small_model({"x": [-1, 1]}, {"u": [1, 1 + 1e-7]}, {"x": "1e7*(u - 1)"})
    with pytest.raises(InputError, match="too thin a set for single"):
        source_of(random_certificate(model, (1,)), "single")
