"""Where the coordinates go in one hold: a Taylor series in time, with bounds on all that it leaves out.

The bounds hold for as long as the state stays within its limits, which the filter then shows it to do.
"""

from collections.abc import Collection
from fractions import Fraction
from functools import cached_property

import numpy as np
from flint import fmpq_mpoly_ctx
from numpy.typing import NDArray
from scipy.linalg import expm

from codegen.kernels.rounding import HIGHER_ORDERS
from synth.proof.conditions import coefficient_sum, exact, lie_derivative
from synth.representations.polynomials import variables
from synth.representations.system import Piece, Polynomial, PolynomialSystem

Array = NDArray[np.float64]


class Prediction:
    """Its polynomials are in the coordinates, then the scaled inputs, then the system's constants."""

    def __init__(self, system: PolynomialSystem, wanted: Collection[int]) -> None:
        self.system, self.hold = system, system.model.longest_hold
        self.count, self.width = len(system.coordinates), len(system.coordinates) + len(system.inputs)
        self.ring = fmpq_mpoly_ctx.get(("v", self.width + len(system.constants)), "degrevlex")
        self._fields = [self._field(piece) for piece in system.pieces]
        self._nominal = [sum(rates[1:], rates[0]) / len(rates) for rates in zip(*self._fields, strict=True)]
        # For each wanted coordinate, its k-th derivative times `hold^k / k!`, from k = 1. The last is the remainder's.
        self._terms = {index: [self._nominal[index] * exact(self.hold)] for index in sorted(wanted)}
        self.order = 0

    def _field(self, piece: Piece) -> list[Polynomial]:
        v = self.ring.gens()
        inputs, others = v[self.count : self.width], [*v[: self.count], *v[self.width :]]
        return [
            sum((gain.compose(*others, ctx=self.ring) * w for gain, w in zip(gains, inputs, strict=True)), v[0] * 0)
            + drift.compose(*others, ctx=self.ring)
            for drift, gains in zip(piece.drift, piece.gains, strict=True)
        ]

    def extend(self) -> None:
        self.order += 1
        for series in self._terms.values():
            series.append(lie_derivative(series[-1], self._nominal) * exact(self.hold / (self.order + 1)))

    def terms(self, index: int) -> list[Polynomial]:
        """The coefficients of `(t / hold)^k`, for k from 1 to the order, at the mid-range disturbance."""
        return self._terms[index][:-1]

    @property
    def size(self) -> int:
        return sum(len(term) for series in self._terms.values() for term in series)

    @property
    def coordinates(self) -> set[int]:
        """Those that the series read."""
        return {i for index in self._terms for i in variables(*self.terms(index)) if i < self.count}

    def upstream(self, index: int) -> set[int]:
        """This coordinate, and all on which its motion depends."""
        found, pending = set(), {index}
        while pending:
            found |= pending
            pending = {i for i in variables(*(f[j] for f in self._fields for j in pending)) if i < self.count} - found
        return found

    def _by_coordinate(self, position: int) -> Array:
        sizes = np.zeros(self.count)
        for index, series in self._terms.items():
            sizes[index] = float(coefficient_sum(series[position])) * HIGHER_ORDERS
        return sizes

    @property
    def strides(self) -> Array:
        """For each coordinate, its fastest rate times the hold."""
        return self._by_coordinate(0)

    @property
    def remainders(self) -> Array:
        """Lagrange's bound: at time t the series errs by at most this times `(t / hold)^(order + 1)`."""
        return self._by_coordinate(-1)

    @property
    def deviations(self) -> Array:
        """At time t, a disturbance has moved each coordinate off its nominal path by at most this times `t / hold`.

        The sizes of the gaps obey `gap' <= M gap + push`, and the solution of that equation is convex in time.
        """
        if len(self._fields) == 1:
            return np.zeros(self.count)
        return self.spread[:, -1]

    @cached_property
    def spread(self) -> Array:
        """The most that each gap can be within a hold, for a gap of one in each coordinate, and last for the push."""
        growth = np.zeros((self.count + 1, self.count + 1))
        for field in self._fields:
            for row, (rate, nominal) in enumerate(zip(field, self._nominal, strict=True)):
                parts = [*(rate.derivative(column) for column in range(self.count)), rate - nominal]
                growth[row] = np.maximum(growth[row], [float(coefficient_sum(part)) for part in parts])
        with np.errstate(all="ignore"):
            return np.abs(expm(growth * float(Fraction(self.hold)))[:-1]) * HIGHER_ORDERS
