"""QICS and Clarabel on one of our SDPs, in each form that suits them. Each function gives seconds and the optimum."""

import time
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from synth.sos.backends import solver_options
from synth.sos.sdp import Sdp


@dataclass(frozen=True)
class Stacked:
    """Minimise `cost @ x`, where `offset + coupling @ x = image @ grams` for Gram matrices of these `orders`.

    Its dual, the moment form, has an unknown `y` for each equation: minimise `offset @ y`, where `coupling.T @ y`
    is the cost and the matrices `image.T @ y` are semidefinite. That optimum has the other sign.
    """

    cost: np.ndarray
    offset: np.ndarray
    coupling: sparse.csr_matrix
    image: sparse.csr_matrix
    orders: list[int]

    @classmethod
    def of(cls, sdp: Sdp) -> "Stacked":
        used = np.unique(np.concatenate([member.columns for member in sdp.memberships]))
        orders, images, couplings = [], [], []
        for member in sdp.memberships:
            blocks = [(group.basis, embedding) for group in member.cone.groups for embedding in group.embeddings]
            orders += [basis.order for basis, _ in blocks]
            images.append(sparse.hstack([embedding @ basis.collect for basis, embedding in blocks]))
            couplings.append(np.zeros((member.cone.size, len(used))))
            couplings[-1][:, np.searchsorted(used, member.columns)] = member.matrix
        offset = np.concatenate([member.offset for member in sdp.memberships])
        coupling, image = map(sparse.csr_matrix, (np.vstack(couplings), sparse.block_diag(images)))
        return cls(sdp.cost[used], offset, coupling, image, orders)

    def merged(self, most: int) -> "Stacked":
        """With neighbouring blocks along the diagonals of fewer matrices, each of an order up to `most`."""
        groups: list[list[int]] = []
        for order in self.orders:
            if not groups or sum(groups[-1]) + order > most:
                groups.append([])
            groups[-1].append(order)
        places, first = [], 0
        for group in groups:
            inside = sparse.block_diag([np.ones((order, order)) for order in group]).toarray()
            places.append(first + np.flatnonzero(inside))
            first += inside.size
        spread = sparse.identity(first, format="csr")[np.concatenate(places)]
        return Stacked(self.cost, self.offset, self.coupling, self.image @ spread, list(map(sum, groups)))


def _run_qics(orders: list[int], tolerance: float, nonnegative: int = 0, **data: object) -> tuple[float, float]:
    import qics

    cones = [qics.cones.PosSemidefinite(order) if order > 1 else qics.cones.NonNegOrthant(1) for order in orders]
    if nonnegative:
        cones.insert(0, qics.cones.NonNegOrthant(nonnegative))
    model, began = qics.Model(cones=cones, **data), time.perf_counter()
    result = qics.Solver(model, verbose=0, tol_gap=tolerance, tol_feas=tolerance).solve()
    assert result["sol_status"] in ("optimal", "near_optimal"), result["sol_status"]
    return time.perf_counter() - began, result["p_obj"]


def qics_gram(sdp: Stacked, tolerance: float) -> tuple[float, float]:
    """In standard form, with each free unknown a difference of two nonnegative ones."""
    cost = np.concatenate([sdp.cost, -sdp.cost, np.zeros(sdp.image.shape[1])])
    matrix = sparse.csr_matrix(sparse.hstack([-sdp.coupling, sdp.coupling, sdp.image]))
    data = {"c": cost[:, None], "A": matrix, "b": sdp.offset[:, None]}
    return _run_qics(sdp.orders, tolerance, nonnegative=2 * len(sdp.cost), **data)


def qics_moment(sdp: Stacked, tolerance: float) -> tuple[float, float]:
    data = {"c": sdp.offset[:, None], "A": sdp.coupling.T.tocsr(), "b": sdp.cost[:, None], "G": -sdp.image.T.tocsr()}
    seconds, optimum = _run_qics(sdp.orders, tolerance, h=np.zeros((sdp.image.shape[1], 1)), **data)
    return seconds, -optimum


def _run_clarabel(objective: object, constraints: list[object], tolerance: float) -> tuple[float, float]:
    """The time leaves out CVXPY's own."""
    import cvxpy

    problem = cvxpy.Problem(cvxpy.Minimize(objective), constraints)
    problem.solve(solver="CLARABEL", **solver_options("clarabel", tolerance, np.inf))
    assert problem.status.startswith("optimal"), problem.status
    return problem.solver_stats.solve_time, problem.value


def clarabel_gram(sdp: Stacked, tolerance: float) -> tuple[float, float]:
    import cvxpy

    x, grams = cvxpy.Variable(len(sdp.cost)), [cvxpy.Variable((order, order), PSD=True) for order in sdp.orders]
    entries = cvxpy.hstack([cvxpy.vec(gram, order="C") for gram in grams])
    return _run_clarabel(sdp.cost @ x, [sdp.offset + sdp.coupling @ x == sdp.image @ entries], tolerance)


def clarabel_moment(sdp: Stacked, tolerance: float) -> tuple[float, float]:
    import cvxpy

    y, ends = cvxpy.Variable(len(sdp.offset)), np.cumsum([order**2 for order in sdp.orders])
    constraints = [sdp.coupling.T @ y == sdp.cost]
    for order, end in zip(sdp.orders, ends, strict=True):
        constraints.append(cvxpy.reshape(sdp.image[:, end - order**2 : end].T @ y, (order, order), order="C") >> 0)
    seconds, optimum = _run_clarabel(sdp.offset @ y, constraints, tolerance)
    return seconds, -optimum
