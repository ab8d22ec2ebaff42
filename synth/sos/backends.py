"""The choice of SDP solver: the structured one, or MOSEK, Clarabel or SCS through CVXPY."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from synth.errors import InputError, MissingToolError
from synth.model.settings import SOLVERS
from synth.sos.interior_point import TOLERANCE, Iterate, solve_structured
from synth.sos.sdp import Sdp, Solution, SolverStatus

STRUCTURED = SOLVERS[0]
_NO_LICENCE = "Use the default solver, which needs none: leave out --solver."
_MAX_ITERATIONS = {"clarabel": 200, "scs": 20_000, "mosek": 400}
# A tighter tolerance only makes the solver end in a stall or at its iteration limit.
_LEAST_TOLERANCE = {"clarabel": 1e-8, "scs": 1e-7, "mosek": 1e-8}
# What Clarabel asks of a solution "of reduced accuracy". It is also the default tolerance of SCS.
_LOOSE_FEASIBILITY = 1e-4
# By CVXPY's names. Any other status is a stall.
_STATUSES = {
    "optimal": SolverStatus.OPTIMAL,
    "optimal_inaccurate": SolverStatus.INACCURATE,
    "infeasible": SolverStatus.INFEASIBLE,
    "infeasible_inaccurate": SolverStatus.INFEASIBLE,
    "unbounded": SolverStatus.UNBOUNDED,
    "unbounded_inaccurate": SolverStatus.UNBOUNDED,
    "user_limit": SolverStatus.UNFINISHED,
}


@dataclass(frozen=True)
class Solver:
    name: str = STRUCTURED

    def __post_init__(self) -> None:
        if self.name not in SOLVERS:
            raise InputError(f"unknown solver {self.name!r}. Choose one of {', '.join(SOLVERS)}.")

    def solve(
        self,
        sdp: Sdp,
        tolerance: float = TOLERANCE,
        stop: Callable[[Iterate], bool] | None = None,
        seconds: float = math.inf,
    ) -> Solution:
        """Solve the program, or give up at the first iteration after `seconds`.

        Only the structured solver can end early, when `stop` is content.
        """
        if seconds <= 0:
            return Solution(SolverStatus.UNFINISHED, np.zeros(len(sdp.cost)), [])
        if self.name == STRUCTURED:
            return solve_structured(sdp, tolerance, stop, seconds)
        return _solve_with_cvxpy(sdp, self.name, tolerance, seconds)

    def check_available(self) -> None:
        """Report a missing package or licence before any work is done."""
        if self.name != "mosek":
            return
        try:
            import mosek
        except ImportError as error:
            raise MissingToolError(
                "MOSEK is not installed. Install this package's `mosek` extra, or leave out --solver."
            ) from error
        try:
            with mosek.Env() as environment:
                environment.checkoutlicense(mosek.feature.pts)
        except mosek.Error as error:
            raise MissingToolError(f"MOSEK has no usable licence (license error: {error}). {_NO_LICENCE}") from error


def solver_options(name: str, tolerance: float, seconds: float) -> dict[str, Any]:
    """The tolerance and the limits, in the words of each library. Each has its own way to say "no time limit"."""
    tolerance, iterations = max(tolerance, _LEAST_TOLERANCE[name]), _MAX_ITERATIONS[name]
    if name == "clarabel":
        tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        return {**tolerances, "max_iter": iterations, "time_limit": seconds}
    if name == "scs":
        limit = seconds if seconds < math.inf else 0.0
        return {"eps_abs": tolerance, "eps_rel": tolerance, "max_iters": iterations, "time_limit_secs": limit}
    tolerances = {f"MSK_DPAR_INTPNT_CO_TOL_{measure}": tolerance for measure in ("PFEAS", "DFEAS", "REL_GAP")}
    limit = seconds if seconds < math.inf else -1.0
    limits = {"MSK_IPAR_INTPNT_MAX_ITERATIONS": iterations, "MSK_DPAR_OPTIMIZER_MAX_TIME": limit}
    return {"mosek_params": tolerances | limits}


def _status_of(problem: Any, name: str) -> SolverStatus:
    if name == "scs" and problem.status.endswith("_inaccurate"):
        # SCS says so only at a limit, and then guesses the outcome however far from it the iterate is.
        residual = problem.solver_stats.extra_stats["info"]["res_pri"]
        is_feasible = problem.status == "optimal_inaccurate" and residual <= _LOOSE_FEASIBILITY
        return SolverStatus.INACCURATE if is_feasible else SolverStatus.UNFINISHED
    return _STATUSES.get(problem.status, SolverStatus.STALLED)


def _solve_with_cvxpy(sdp: Sdp, name: str, tolerance: float, seconds: float) -> Solution:
    import cvxpy

    Solver(name).check_available()
    unknowns = cvxpy.Variable(len(sdp.cost))
    grams: list[list[list[Any]]] = []
    constraints: list[Any] = []
    for member in sdp.memberships:
        grams.append([[cvxpy.Variable((g.basis.order,) * 2, PSD=True) for _ in g.names] for g in member.cone.groups])
        image = sum(
            (embedding @ group.basis.collect) @ cvxpy.vec(gram, order="C")
            for group, stack in zip(member.cone.groups, grams[-1], strict=True)
            for embedding, gram in zip(group.embeddings, stack, strict=True)
        )
        moved = sparse.csr_array(member.matrix) @ unknowns[member.columns] if len(member.columns) else 0
        constraints.append(image == member.offset + moved)
    problem = cvxpy.Problem(cvxpy.Minimize(sdp.cost @ unknowns), constraints)
    failed = np.zeros(len(sdp.cost))
    try:
        with warnings.catch_warnings():
            # An inaccurate answer is still worth handing to the proof checker.
            warnings.filterwarnings("ignore", message="Solution may be inaccurate")
            problem.solve(solver=name.upper(), **solver_options(name, tolerance, seconds))
    except cvxpy.SolverError:
        return Solution(SolverStatus.STALLED, failed, [])
    status, iterations = _status_of(problem, name), problem.solver_stats.num_iters or 0
    if unknowns.value is None:
        return Solution(status, failed, [], iterations)
    values = [[np.array([gram.value for gram in stack]) for stack in stacks] for stacks in grams]
    return Solution(status, unknowns.value, values, iterations)
