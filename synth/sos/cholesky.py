"""Cholesky factors for the Newton system: of a whole matrix, and of one whose unknowns mostly have one condition."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack

from synth.sos.algebra import Array, Indices

# Relative raises of a diagonal, tried in turn. A larger one factors more surely, and gives a less exact step.
_DIAGONAL_RAISES = (0, 1e-14, 1e-12, 1e-10, 1e-8)
_LEAST_SIZE_FOR_BLOCKS = 500  # a smaller matrix is factored sooner than it is taken apart


def factor_positive(matrix: Array, diagonal: Array | None = None) -> Array:
    """After the least raise of the diagonal that rounding makes necessary, as a share of `diagonal` or its own."""
    for share in _DIAGONAL_RAISES:
        raised = matrix.copy().T
        if share:
            raised[np.diag_indices_from(raised)] += share * (matrix.diagonal() if diagonal is None else diagonal)
        factor, failed = lapack.dpotrf(raised, lower=1, clean=0, overwrite_a=1)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the Newton system is not positive definite")


def private_blocks(columns: Sequence[Indices], size: int) -> list[Indices]:
    """For each condition, the unknown multipliers that appear only in it and in a condition of their own.

    `columns` has each condition's unknowns. No condition joins two of the blocks.
    """
    if size < _LEAST_SIZE_FOR_BLOCKS:
        return []
    users, sum_of_users = np.zeros(size, dtype=int), np.zeros(size, dtype=int)
    for number, own in enumerate(columns):
        users[own] += 1
        sum_of_users[own] += number
    blocks: dict[int, list[Indices]] = {}
    for number, own in enumerate(columns):
        partners = set((sum_of_users[own] - number).tolist())
        if len(partners) == 1 and (users[own] == 2).all() and len(own) < len(columns[partner := partners.pop()]):
            blocks.setdefault(partner, []).append(own)
    return [np.concatenate(parts) for parts in blocks.values()]


class BlockCholesky:
    """Of a positive definite matrix that is zero between any two of the blocks. Those are eliminated one by one."""

    def __init__(self, matrix: Array, blocks: Sequence[Indices]) -> None:
        is_shared = np.ones(len(matrix), dtype=bool)
        for block in blocks:
            is_shared[block] = False
        self._shared = shared = np.flatnonzero(is_shared)
        rest = matrix[np.ix_(shared, shared)] if blocks else matrix
        self._parts = []
        for block in blocks:
            links = matrix[np.ix_(block, shared)]
            linked, factor = np.flatnonzero(links.any(axis=0)), factor_positive(matrix[np.ix_(block, block)])
            whitened = blas.dtrsm(1.0, factor, links[:, linked], lower=1)
            rest[np.ix_(linked, linked)] -= whitened.T @ whitened
            self._parts.append((block, factor, shared[linked], whitened))
        self._factor = factor_positive(rest, matrix.diagonal()[shared]) if len(shared) else rest

    def solve(self, right: Array) -> Array:
        solution = right.copy()
        for block, factor, linked, whitened in self._parts:
            solution[block] = blas.dtrsv(factor, solution[block], lower=1)
            solution[linked] -= whitened.T @ solution[block]
        if len(self._shared):
            solution[self._shared] = lapack.dpotrs(self._factor, solution[self._shared], lower=1)[0]
        for block, factor, linked, whitened in self._parts:
            solution[block] = blas.dtrsv(factor, solution[block] - whitened @ solution[linked], lower=1, trans=1)
        return solution
