"""A certificate's functions in exact rationals and ball arithmetic, sharing no arithmetic with the C.

Use all of it within `high_precision()`.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, arb_series, fmpq
from numpy.typing import NDArray

from synth.certificate import Certificate
from synth.model import Variable
from synth.model.ball_arithmetic import ball, ball_value
from synth.representations.system import Polynomial

_COORDINATE_BITS = 96


def middle(value: arb) -> Fraction:
    mantissa, exponent = value.mid().man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)


def coefficient(series: arb | arb_series, order: int) -> arb:
    coefficients = series.coeffs() if isinstance(series, arb_series) else [series]
    return coefficients[order] if order < len(coefficients) else arb(0)


def _dot(left: Iterable[arb], right: Iterable[arb]) -> arb:
    return sum((a * b for a, b in zip(left, right, strict=True)), arb(0))


def _ends(variable: Variable) -> tuple[arb, arb]:
    return ball_value(variable.low, {}), ball_value(variable.high, {})


class Derivatives:
    """One barrier's first and second partial derivatives, each with a bound on it over the unit box."""

    def __init__(self, polynomial: Polynomial) -> None:
        self.polynomial = polynomial
        self.places = [index for index, degree in enumerate(polynomial.degrees()) if degree > 0]
        self._partials: dict[tuple[int, ...], tuple[Polynomial, arb]] = {}

    def partial(self, *places: int) -> tuple[Polynomial, arb]:
        if places not in self._partials:
            result = self.partial(*places[:-1])[0].derivative(places[-1]) if places else self.polynomial
            self._partials[places] = result, arb(sum(map(abs, result.coeffs()), fmpq(0)))
        return self._partials[places]


class ExactMotion:
    """The model at one state.

    With a `blur`, each number that goes in is widened by that share of its size. The radius of a result then
    estimates what rounding may do to it.
    """

    def __init__(self, certificate: Certificate, state: Sequence[float], blur: float = 0.0) -> None:
        self.model, self.system = certificate.model, certificate.system
        self._blur = arb(0, blur)
        self.x = self._blurred(state, self.model.states)
        self._turns = [
            2 * arb.pi() * round(value / math.tau) if x.is_angle else arb(0)
            for x, value in zip(self.model.states, state, strict=True)
        ]
        self._calm = [(low + high) / 2 for low, high in map(_ends, self.model.disturbances)]

    def _blurred(self, values: Sequence[float], variables: Sequence[Variable]) -> list[arb]:
        ranges = ((0.0, 0.0) if x.is_free else x.bounds for x in variables)
        sizes = (max(map(abs, (value, *ends))) for value, ends in zip(values, ranges, strict=True))
        return [value + self._blur * size for value, size in zip(values, sizes, strict=True)]

    def _lift(self, x: Sequence[Any]) -> list[Any]:
        known = {s.symbol: value - turns for s, value, turns in zip(self.model.states, x, self._turns, strict=True)}
        return [(ball_value(z.expression, known) - ball(z.center)) / ball(z.scale) for z in self.system.coordinates]

    @property
    def lifted(self) -> NDArray[np.float64]:
        """The coordinates as a row, correctly rounded."""
        return np.array([[float(middle(z)) for z in self._lift(self.x)]])

    def _rate(self, x: Sequence[Any], u: Sequence[arb], d: Sequence[arb], as_written: bool = False) -> list[Any]:
        variables = (*self.model.states, *self.model.inputs, *self.model.disturbances)
        known = {variable.symbol: value for variable, value in zip(variables, (*x, *u, *d), strict=True)}
        return [ball_value(rate, known) for rate in (self.model.true_dynamics if as_written else self.model.dynamics)]

    def _lines(self) -> list[list[arb_series]]:
        """Through the state, along each axis in turn."""
        return [[arb_series([x, int(i == j)], 2) for i, x in enumerate(self.x)] for j in range(len(self.x))]

    def _path(self, held: Sequence[float]) -> list[arb_series]:
        """The motion under a held input, to second order in time."""
        u = self._blurred(held, self.model.inputs)
        line = list(zip(self.x, self._rate(self.x, u, self._calm), strict=True))
        turning = self._rate([arb_series(list(terms), 2) for terms in line], u, self._calm)
        return [arb_series([*terms, coefficient(rate, 1) / 2], 3) for terms, rate in zip(line, turning, strict=True)]

    def rk4(self, held: Sequence[float], step: float) -> list[arb]:
        u = self._blurred(held, self.model.inputs)
        stages = [self._rate(self.x, u, self._calm, as_written=True)]
        for share in (0.5, 0.5, 1.0):
            probe = [x + rate * step * share for x, rate in zip(self.x, stages[-1], strict=True)]
            stages.append(self._rate(probe, u, self._calm, as_written=True))
        return [x + (a + 2 * b + 2 * c + d) * step / 6 for x, a, b, c, d in zip(self.x, *stages, strict=True)]


class ExactPoint(ExactMotion):
    """The model and its polynomial barriers at one state."""

    def __init__(
        self, certificate: Certificate, barriers: Sequence[Derivatives], state: Sequence[float], blur: float = 0.0
    ) -> None:
        super().__init__(certificate, state, blur)
        self.barriers = barriers
        scaled = (round(middle(z) * 2**_COORDINATE_BITS) for z in self._lift(list(map(arb, state))))
        self.z = [fmpq(z, 2**_COORDINATE_BITS) for z in scaled] + [fmpq(0)] * len(self.system.constants)
        self._values: dict[tuple[int, ...], arb] = {}

    def value(self, which: int, *places: int) -> arb:
        """A barrier, or its derivative with respect to these coordinates."""
        if (key := (which, *places)) not in self._values:
            polynomial, size = self.barriers[which].partial(*places)
            self._values[key] = arb(polynomial(*self.z)) + self._blur * size
        return self._values[key]

    def _places(self, which: int) -> list[int]:
        return [place for place in self.barriers[which].places if place < len(self.system.coordinates)]

    @cached_property
    def _jacobian(self) -> list[list[arb]]:
        """One row for each state."""
        return [[coefficient(z, 1) for z in self._lift(line)] for line in self._lines()]

    def gradient(self, which: int) -> list[arb]:
        places = self._places(which)
        return [_dot((self.value(which, i) for i in places), (row[i] for i in places)) for row in self._jacobian]

    def bddot(self, which: int, held: Sequence[float]) -> arb:
        z, places = self._lift(self._path(held)), self._places(which)
        total = sum((2 * self.value(which, i) * coefficient(z[i], 2) for i in places), arb(0))
        for i, j in itertools.combinations_with_replacement(places, 2):
            total += self.value(which, i, j) * coefficient(z[i], 1) * coefficient(z[j], 1) * (1 if i == j else 2)
        return total

    @cached_property
    def _fields(self) -> list[list[list[arb]]]:
        """For each vertex of the disturbances, the rate at zero input and then at each unit input."""
        count = len(self.model.inputs)
        inputs = [[arb(int(i == j)) for i in range(count)] for j in range(-1, count)]
        vertices = itertools.product(*map(_ends, self.model.disturbances))
        return [[self._rate(self.x, u, d) for u in inputs] for d in vertices]

    def slopes(self, which: int) -> list[tuple[arb, list[arb]]]:
        """dB/dt as `drift + gains . u`, for each vertex of the disturbances."""
        gradient = self.gradient(which)
        rates = ([_dot(gradient, rate) for rate in field] for field in self._fields)
        return [(drift, [rate - drift for rate in driven]) for drift, *driven in rates]
