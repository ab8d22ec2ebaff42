"""Polynomials whose coefficients are affine or bilinear in a program's unknowns."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from operator import floordiv, mod
from typing import Any

import numpy as np
from flint import fmpq

from synth.representations.system import Polynomial
from synth.sos.algebra import Algebra, Array

# A sum this small beside its terms is a few hundred roundings from zero, and counts as zero.
_DUST = 1e-13


def padded(array: Array, length: int) -> Array:
    if len(array) >= length:
        return array[:length]
    return np.concatenate([array, np.zeros((length - len(array), *array.shape[1:]))])


def _sum(left: Array | float, right: Array) -> Array:
    """A sum in which terms that cancel leave no rounding dust, which would raise the degree."""
    total = left + right
    total[np.abs(total) < _DUST * np.abs(right)] = 0
    return total


@dataclass(frozen=True, eq=False)
class Expression:
    """`constant + sum(matrix @ unknowns[span]) + sum(left * right)`, where the factors are affine."""

    algebra: Algebra
    constant: Array
    linear: dict[range, Array] = field(default_factory=dict)
    products: tuple[tuple[Expression, Expression], ...] = ()

    @classmethod
    def of(cls, algebra: Algebra, value: Expression | Polynomial | fmpq | Fraction | float) -> Expression:
        if isinstance(value, Expression):
            return value
        if isinstance(value, Polynomial):
            return cls(algebra, algebra.coefficients(value))
        return cls(algebra, np.array([float(value)]))

    @property
    def is_known(self) -> bool:
        return not self.linear and not self.products

    @cached_property
    def degree(self) -> int:
        own = self.algebra.degree_of(len(self.constant))
        return max([own, *(left.degree + right.degree for left, right in self.products)])

    @cached_property
    def spans(self) -> list[range]:
        """The unknowns that it depends on."""
        found = set(self.linear).union(*(factor.linear for pair in self.products for factor in pair))
        return sorted(found, key=lambda span: span.start)

    def __bool__(self) -> bool:
        return not self.is_known or bool(self.constant.any())

    def __add__(self, other: Any) -> Expression:
        other = Expression.of(self.algebra, other)
        length = max(len(self.constant), len(other.constant))
        linear = {span: padded(matrix, length) for span, matrix in self.linear.items()}
        for span, matrix in other.linear.items():
            linear[span] = _sum(linear.get(span, 0), padded(matrix, length))
        constant = _sum(padded(self.constant, length), padded(other.constant, length))
        return Expression(self.algebra, constant, linear, self.products + other.products)._trimmed()

    def __mul__(self, other: Any) -> Expression:
        other = Expression.of(self.algebra, other)
        if other.is_known:
            return self._scaled(other.constant)
        if self.is_known:
            return other._scaled(self.constant)
        if self.products or other.products:
            raise TypeError("a product of three unknown polynomials cannot enter a program")
        return Expression(self.algebra, np.zeros(1), products=((self, other),))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Expression:
        return self * -1

    def __sub__(self, other: Any) -> Expression:
        return self + -other

    def __rsub__(self, other: Any) -> Expression:
        return -self + other

    def __mod__(self, divisor: Polynomial) -> Expression:
        """The remainder after division, which has the same value wherever `divisor` is zero."""
        return self._mapped(self.algebra.operator(mod, (divisor,), self.degree))

    def __floordiv__(self, divisor: Polynomial) -> Expression:
        return self._mapped(self.algebra.operator(floordiv, (divisor,), self.degree))

    def compose(self, *values: Polynomial) -> Expression:
        """The polynomial with these affine values in place of its variables."""
        return self._mapped(self.algebra.operator(Polynomial.compose, values, self.degree))

    def derivative(self, variable: int) -> Expression:
        return self._mapped(self.algebra.derivative(variable, self.degree))

    def at(self, point: Array) -> Expression:
        """The value at one point, as a polynomial of degree zero."""
        return self._mapped(self.algebra.values(point[None], self.degree))

    def value(self, unknowns: Array, length: int | None = None) -> Array:
        """The coefficients that it has at these values of the unknowns."""
        length = length or self.algebra.size(self.degree)
        affine = self.constant + sum(matrix @ unknowns[span.start : span.stop] for span, matrix in self.linear.items())
        total = padded(affine, length)
        for left, right in self.products:
            total = total + padded(self.algebra.product(left.value(unknowns), right.value(unknowns)), length)
        return total

    def jacobian(self, unknowns: Array, length: int) -> Array:
        """The derivative of `value`, with a column for each unknown of `spans`."""
        blocks = {span: np.zeros((length, len(span))) for span in self.spans}
        for span, matrix in self.linear.items():
            blocks[span][: len(matrix)] += matrix
        for pair in self.products:
            for moving, held in (pair, pair[::-1]):
                times_held = self.algebra.dense_multiplication(held.value(unknowns), moving.degree)
                for span, matrix in moving.linear.items():
                    blocks[span][: times_held.shape[0]] += times_held @ matrix
        return np.hstack([np.zeros((length, 0)), *blocks.values()])

    def _scaled(self, factor: Array) -> Expression:
        if not factor.any():
            return Expression(self.algebra, np.zeros(1))
        affine = Expression(self.algebra, self.constant, self.linear)
        affine = affine._mapped(self.algebra.dense_multiplication(factor, affine.degree))
        products = tuple((left._scaled(factor), right) for left, right in self.products)
        return Expression(self.algebra, affine.constant, affine.linear, products)

    def _mapped(self, operator: Any) -> Expression:
        if self.products:
            raise TypeError("apply a linear operator to the factors, not to their product")
        linear = {span: operator @ matrix for span, matrix in self.linear.items()}
        return Expression(self.algebra, operator @ self.constant, linear)._trimmed()

    def _trimmed(self) -> Expression:
        """Drop the unknowns and top degrees that cancelled, since the degree decides the size of the SDP."""
        linear = {span: matrix for span, matrix in self.linear.items() if matrix.any()}
        used = np.flatnonzero(np.any([self.constant != 0, *(matrix.any(axis=1) for matrix in linear.values())], axis=0))
        length = self.algebra.size(self.algebra.degree_of(used.max(initial=0) + 1))
        linear = {span: matrix[:length] for span, matrix in linear.items()}
        return Expression(self.algebra, self.constant[:length], linear, self.products)
