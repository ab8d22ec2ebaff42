"""Floating-point polynomials modulo a system's equalities, as vectors of coefficients."""

from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from itertools import combinations_with_replacement

import numpy as np
from flint import fmpq
from numpy.typing import NDArray
from scipy import sparse

from synth.representations.system import Polynomial, PolynomialSystem

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Monomial = tuple[int, ...]


class Algebra:
    """The monomials that no equality reduces, in graded order, so that a lower degree is a prefix of a higher one."""

    def __init__(self, system: PolynomialSystem) -> None:
        self.system = system
        self.variables = system.active
        self._width = system.ring.nvars()
        self._leading = [np.array(equality.monoms()[0], dtype=np.int64) for equality in system.equalities]
        self._index: dict[Monomial, int] = {}
        self._sizes: list[int] = []
        self._normal_forms: dict[Monomial, list[tuple[int, float]]] = {}
        self._products: dict[tuple[int, int], sparse.coo_array] = {}
        self._operators: dict[Hashable, Array] = {}

    def size(self, degree: int) -> int:
        """The number of coefficients up to `degree`."""
        while len(self._sizes) <= degree:
            order = len(self._sizes)
            choices = list(combinations_with_replacement(self.variables, order))
            factors = np.array(choices, dtype=np.int64).reshape(len(choices), order)
            exponents = (factors[:, :, None] == np.arange(self._width)).sum(axis=1)
            for leading in self._leading:
                exponents = exponents[~(exponents >= leading).all(axis=1)]
            self._index |= {tuple(row): place for place, row in enumerate(exponents.tolist(), len(self._index))}
            self._sizes.append(len(self._index))
        return self._sizes[degree]

    def degree_of(self, length: int) -> int:
        """The least degree that has room for `length` coefficients."""
        degree = 0
        while self.size(degree) < length:
            degree += 1
        return degree

    def monomials(self, degree: int) -> Indices:
        size = self.size(degree)
        return np.array(list(self._index)[:size], dtype=np.int64)

    def can_express(self, polynomial: Polynomial) -> bool:
        used = np.flatnonzero(np.array(polynomial.degrees()[: len(self.system.coordinates)]) > 0)
        return set(used.tolist()) <= set(self.variables)

    def coefficients(self, polynomial: Polynomial) -> Array:
        """Round an exact polynomial, dropping the terms in the system's constants."""
        count = len(self.system.coordinates)
        terms = {
            tuple(map(int, monomial)): float(value)
            for monomial, value in self.system.reduce(polynomial).terms()
            if not any(monomial[count:])
        }
        vector = np.zeros(self.size(max(map(sum, terms), default=0)))
        for monomial, value in terms.items():
            vector[self._index[monomial]] = value
        return vector

    def polynomial(self, coefficients: Array) -> Polynomial:
        """The exact polynomial with these coefficients."""
        monomials = self.monomials(self.degree_of(len(coefficients))).tolist()
        return self.system.ring.from_dict(
            {
                tuple(monomial): fmpq(*Fraction(value).as_integer_ratio())
                for monomial, value in zip(monomials, coefficients.tolist(), strict=False)
                if value
            }
        )

    def values(self, points: Array, degree: int) -> Array:
        """Each monomial up to `degree`, one a column, at each of the points."""
        columns = np.ones((self.size(degree), len(points)))
        coordinates = np.ascontiguousarray(points.T)
        for row, monomial in enumerate(self.monomials(degree)[1:], start=1):
            variable = monomial.argmax()
            monomial[variable] -= 1
            np.multiply(columns[self._index[tuple(monomial.tolist())]], coordinates[variable], out=columns[row])
        return columns.T

    def reduction(self, monomials: Indices, degree: int) -> sparse.csr_array:
        """The matrix whose columns are the normal forms of arbitrary monomials."""
        size = self.size(degree)
        entries = [
            (row, column, value)
            for column, monomial in enumerate(map(tuple, monomials.tolist()))
            for row, value in self._normal_form(monomial)
        ]
        rows, columns, values = zip(*entries, strict=True)
        return sparse.csr_array((values, (rows, columns)), shape=(size, len(monomials)))

    def product(self, left: Array, right: Array) -> Array:
        table = self._product_table(self.degree_of(len(left)), self.degree_of(len(right)))
        return np.atleast_1d(table @ np.outer(left, right).ravel())

    def multiplication(self, factor: Array, degree: int) -> sparse.csr_array:
        """The matrix that multiplies a polynomial of `degree` by `factor`."""
        table = self._product_table(self.degree_of(len(factor)), degree)
        left, right = np.divmod(table.col, self.size(degree))
        values = table.data * factor[left]
        used = values != 0
        return sparse.csr_array(
            (values[used], (table.row[used], right[used])), shape=(table.shape[0], self.size(degree))
        )

    def dense_multiplication(self, factor: Array, degree: int) -> Array:
        """The same matrix. Where it is used once, it is built in a fraction of the time."""
        table, width = self._product_table(self.degree_of(len(factor)), degree), self.size(degree)
        left, right = np.divmod(table.col, width)
        entries = np.bincount(table.row * width + right, table.data * factor[left], table.shape[0] * width)
        return np.asarray(entries, dtype=float).reshape(-1, width)

    def derivative(self, variable: int, degree: int) -> sparse.csr_array:
        monomials = self.monomials(degree)
        columns = np.flatnonzero(monomials[:, variable])
        powers = monomials[columns, variable].astype(float)
        monomials[columns, variable] -= 1
        rows = np.array([self._index[tuple(monomial)] for monomial in monomials[columns].tolist()], dtype=np.int64)
        return sparse.csr_array((powers, (rows, columns)), shape=(self.size(max(degree - 1, 0)), len(monomials)))

    def operator(self, linear: Callable[..., Polynomial], arguments: Sequence[Polynomial], degree: int) -> Array:
        """The matrix that takes `p` of `degree` to `linear(p, *arguments)`, which must not have a higher one."""
        key = (linear, degree, *map(str, arguments))
        if key not in self._operators:
            self._operators[key] = matrix = np.zeros((self.size(degree),) * 2)
            for column, monomial in enumerate(self.monomials(degree).tolist()):
                vector = self.coefficients(linear(self.system.ring.from_dict({tuple(monomial): 1}), *arguments))
                matrix[: len(vector), column] = vector
        return self._operators[key]

    def _normal_form(self, monomial: Monomial) -> list[tuple[int, float]]:
        if monomial in self._index:
            return [(self._index[monomial], 1.0)]
        if monomial not in self._normal_forms:
            vector = self.coefficients(self.system.ring.from_dict({monomial: 1}))
            self._normal_forms[monomial] = [(int(row), vector[row]) for row in np.flatnonzero(vector)]
        return self._normal_forms[monomial]

    def _product_table(self, left: int, right: int) -> sparse.coo_array:
        if (left, right) not in self._products:
            products = self.monomials(left)[:, None] + self.monomials(right)
            self._products[left, right] = self.reduction(products.reshape(-1, self._width), left + right).tocoo()
        return self._products[left, right]
