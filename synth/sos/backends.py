"""The choice of SDP solver: the structured one, or MOSEK, Clarabel or SCS through CVXPY."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from synth.errors import InputError, MissingToolError
from synth.model.settings import SOLVERS
from synth.sos.interior_point import Iterate, solve_structured
from synth.sos.sdp import Sdp, Solution, Status

STRUCTURED = SOLVERS[0]
_NO_LICENCE = "Use the default solver, which needs none: leave out --solver."


@dataclass(frozen=True)
class Solver:
    name: str = STRUCTURED

    def __post_init__(self) -> None:
        if self.name not in SOLVERS:
            raise InputError(f"unknown solver {self.name!r}. Choose one of {', '.join(SOLVERS)}.")

    def solve(self, sdp: Sdp, tolerance: float = 1e-7, stop: Callable[[Iterate], bool] | None = None) -> Solution:
        """Solve the program. Only the structured solver can end early, when `stop` is content."""
        if self.name == STRUCTURED:
            return solve_structured(sdp, tolerance, stop)
        return _solve_with_cvxpy(sdp, self.name, tolerance)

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


def _solve_with_cvxpy(sdp: Sdp, name: str, tolerance: float) -> Solution:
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
    options = {"eps": max(tolerance, 1e-7), "max_iters": 20_000} if name == "scs" else {}
    failed = np.zeros(len(sdp.cost))
    try:
        with warnings.catch_warnings():
            # An inaccurate answer is still worth handing to the proof checker.
            warnings.filterwarnings("ignore", message="Solution may be inaccurate")
            problem.solve(solver=name.upper(), **options)
    except cvxpy.SolverError:
        return Solution(Status.STALLED, failed, [])
    if unknowns.value is None:
        verdicts = {"infeasible": Status.INFEASIBLE, "unbounded": Status.UNBOUNDED}
        return Solution(verdicts.get(problem.status.removesuffix("_inaccurate"), Status.STALLED), failed, [])
    values = [[np.array([gram.value for gram in stack]) for stack in stacks] for stacks in grams]
    return Solution(Status.OPTIMAL, unknowns.value, values, problem.solver_stats.num_iters or 0)
