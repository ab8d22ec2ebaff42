"""The polynomials `s_0 + sum(s_i g_i)` with each `s_i` a sum of squares, as a linear image of Gram matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from synth.sos.algebra import Algebra, Array, Indices

# Work arrays of about this many doubles stay in the second-level cache.
_CHUNK = 50_000
# Up to this many coefficients, a cone is a `SmallCone`.
_DENSE_SIZE = 70


class GramBasis:
    """The monomials of a Gram matrix, and the product monomial that each of its entries adds to."""

    def __init__(self, algebra: Algebra, degree: int) -> None:
        self.degree = degree
        self.monomials = algebra.monomials(degree)
        self.order = order = len(self.monomials)
        sums = (self.monomials[:, None] + self.monomials).reshape(order * order, -1)
        products, owner, counts = np.unique(sums, axis=0, return_inverse=True, return_counts=True)
        # Products with about as many entries go side by side, so that a chunk needs little padding.
        by_count = np.argsort(counts, kind="stable")
        self.owner: Indices = np.argsort(by_count)[owner.ravel()]
        self.count = len(products)
        self.reduction = algebra.reduction(products[by_count], 2 * degree)
        self.collect = sparse.csr_array((np.ones(order * order), (self.owner, np.arange(order * order))))
        self._plan_chunks()

    def _plan_chunks(self) -> None:
        order, width = self.order, min(self.count, max(1, _CHUNK // self.order**2))
        members = np.split(self.collect.indices, self.collect.indptr[1:-1])
        self._chunks = []
        for start in range(0, self.count, width):
            chunk = members[start : start + width]
            # Padding points at an extra row of zeros; BLAS is only called for a depth of two or more.
            left, right = np.full((2, width, max(2, len(chunk[-1]))), order)
            for row, entries in enumerate(chunk):
                left[row, : len(entries)], right[row, : len(entries)] = np.divmod(entries, order)
            self._chunks.append((start, len(chunk), left, right))
        rows, columns = np.triu_indices(order)
        upper = rows * order + columns
        fold = sparse.csr_array((np.where(rows == columns, 1.0, 2.0), (self.owner[upper], upper)))
        self._fold = sparse.csr_matrix(sparse.block_diag([fold] * width, format="csr"))

    def schur(self, scaling: Array) -> Array:
        """`trace(E_a W E_b W)` for all products `a` and `b`, where `E_a` marks the entries of `a`."""
        rows = np.vstack([scaling, np.zeros(self.order)])
        result = np.empty((self.count, self.count))
        for start, length, left, right in self._chunks:
            images = rows[left].transpose(0, 2, 1) @ rows[right]
            result[start : start + length] = (self._fold @ images.ravel()).reshape(-1, self.count)[:length]
        return result


@dataclass(frozen=True)
class BlockGroup:
    """The multipliers of one degree. Their Gram matrices are stacked in one array."""

    basis: GramBasis
    names: tuple[str, ...]
    embeddings: tuple[sparse.csr_array, ...]  # from product monomials to the condition's coefficients
    stacked: sparse.csr_array


class Cone:
    """The cone of polynomials of one even degree that multipliers show to be nonnegative on a region."""

    def __init__(
        self, algebra: Algebra, degree: int, weights: Mapping[str, Array], bases: dict[int, GramBasis]
    ) -> None:
        self.size = algebra.size(degree)
        by_degree: dict[int, dict[str, sparse.csr_array]] = {}
        for name, weight in weights.items():
            half = (degree - algebra.degree_of(len(weight))) // 2
            if half < 0:
                continue
            if half not in bases:
                bases[half] = GramBasis(algebra, half)
            embedding = algebra.multiplication(weight, 2 * half) @ bases[half].reduction
            embedding.resize(self.size, bases[half].count)
            by_degree.setdefault(half, {})[name] = embedding
        self.groups = [
            BlockGroup(bases[half], tuple(found), tuple(found.values()), sparse.hstack(list(found.values()), "csr"))
            for half, found in by_degree.items()
        ]
        self._transposed = [group.stacked.T.tocsr() for group in self.groups]
        self.rank = sum(group.basis.order * len(group.names) for group in self.groups)

    def identity(self) -> list[Array]:
        return [np.tile(np.eye(group.basis.order), (len(group.names), 1, 1)) for group in self.groups]

    def apply(self, grams: Sequence[Array]) -> Array:
        """The coefficients of the polynomial that these Gram matrices stand for."""
        total = np.zeros(self.size)
        for group, stack in zip(self.groups, grams, strict=True):
            total += group.stacked @ (group.basis.collect @ stack.reshape(len(stack), -1).T).T.ravel()
        return total

    def adjoint(self, moments: Array) -> list[Array]:
        """The moment and localising matrices of a linear functional."""
        return [
            (transposed @ moments)
            .reshape(-1, group.basis.count)
            .take(group.basis.owner, axis=1)
            .reshape(-1, group.basis.order, group.basis.order)
            for group, transposed in zip(self.groups, self._transposed, strict=True)
        ]

    def schur(self, scalings: Sequence[Array]) -> Array:
        """The matrix of `v -> apply(W adjoint(v) W)`."""
        total = np.zeros((self.size, self.size))
        for group, stack in zip(self.groups, scalings, strict=True):
            count = group.basis.count
            halves = np.empty((len(stack) * count, self.size))
            for block, (embedding, scaling) in enumerate(zip(group.embeddings, stack, strict=True)):
                halves[block * count : (block + 1) * count] = (embedding @ group.basis.schur(scaling)).T
            total += group.stacked @ halves
        return total


class SmallCone(Cone):
    """The same cone with dense operators, since at this size a sparse product costs more to call than to do."""

    def __init__(
        self, algebra: Algebra, degree: int, weights: Mapping[str, Array], bases: dict[int, GramBasis]
    ) -> None:
        super().__init__(algebra, degree, weights, bases)
        rows = [Cone.adjoint(self, unit) for unit in np.eye(self.size)]
        self._tensors = [np.array(stacks) for stacks in zip(*rows, strict=True)]
        self._matrices = [tensor.reshape(self.size, -1) for tensor in self._tensors]

    def apply(self, grams: Sequence[Array]) -> Array:
        return np.add.reduce([matrix @ stack.ravel() for matrix, stack in zip(self._matrices, grams, strict=True)])

    def adjoint(self, moments: Array) -> list[Array]:
        return [(moments @ m).reshape(t.shape[1:]) for m, t in zip(self._matrices, self._tensors, strict=True)]

    def schur(self, scalings: Sequence[Array]) -> Array:
        triples = zip(self._matrices, self._tensors, scalings, strict=True)
        return np.add.reduce([matrix @ (w @ tensor @ w).reshape(self.size, -1).T for matrix, tensor, w in triples])


def make_cone(algebra: Algebra, degree: int, weights: Mapping[str, Array], bases: dict[int, GramBasis]) -> Cone:
    if algebra.size(degree) <= _DENSE_SIZE:
        return SmallCone(algebra, degree, weights, bases)
    return Cone(algebra, degree, weights, bases)
