"""Bounds on a travel bound's factors and their derivatives, over the whole domain."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from codegen.kernels.rounding import HIGHER_ORDERS
from synth.proof.conditions import constant_term
from synth.representations.polynomials import Powers, fraction, terms
from synth.representations.system import Polynomial
from synth.stopping.harmonics import harmonics
from synth.stopping.layout import AHEAD, Heading, Travel
from synth.stopping.region import Region
from synth.stopping.vehicle import substituted

# The coordinates that move together: one, or a heading's cosine and sine. Their changes, added up, bound its change.
Argument = tuple[int, ...]

# An angle is at most this many times its chord. It also covers a point that is a little off the circle.
_ARC = math.pi / 2
_BANDS = 8  # of the excess, each with its own bound on a term's slope


def chebyshev_sum(polynomial: Polynomial) -> float:
    """A bound on the polynomial's size on the unit box. It is seldom twice the true one, whatever the degree."""
    coefficients: dict[Powers, Fraction] = dict(terms(polynomial))
    for index in range(polynomial.context().nvars()):
        converted: dict[Powers, Fraction] = {}
        for powers, value in coefficients.items():
            power = powers[index]
            for lower in range(power + 1):  # cos^n is the mean of cos((n - 2k) t) over a binomial k
                key = (*powers[:index], abs(power - 2 * lower), *powers[index + 1 :])
                converted[key] = converted.get(key, Fraction(0)) + value * comb(power, lower) / 2**power
        coefficients = converted
    return float(sum(map(abs, coefficients.values()))) * HIGHER_ORDERS


@dataclass(frozen=True)
class TermSizes:
    """Of one term `excess * factor`. Derivatives are of the factor, by the coordinates, or by the heading's angle."""

    slot: int
    factor: Polynomial
    line: tuple[Fraction, Fraction]  # the excess is line[0] + line[1] * coordinate
    value: float
    slopes: Mapping[Argument, float]
    curvatures: Mapping[tuple[Argument, Argument], float]  # each pair once

    @property
    def excess_slope(self) -> float:
        return abs(float(self.line[1])) * HIGHER_ORDERS


class Slope(NamedTuple):
    """Up to the excess `e`, a slope's size is at most `first + rise * e`, and at most `most`."""

    first: float
    rise: float
    most: float


class BoundSizes:
    def __init__(self, region: Region, travel: Travel) -> None:
        vehicle = region.layout.vehicle
        self._heading = heading = region.layout.heading if travel.name == AHEAD else None
        turning = [(heading.cos, heading.sin)] if heading else []
        self.arguments: list[Argument] = [(i,) for i in travel.cone if not any(i in pair for pair in turning)]
        self.arguments += turning
        self._backlog = float(region.backlogs[travel.name]) * HIGHER_ORDERS
        # By speed, as only one of its sides counts at a time.
        self.terms: dict[int, list[TermSizes]] = {}
        for side, factor in region.bounds[travel.name].factors.items():
            line = region.layout.excess(travel, side)
            ends = fraction(constant_term(line)), fraction(line.leading_coefficient())
            self.terms.setdefault(side[0], []).append(self._term(factor, vehicle.slots[side[0]], ends))

    def _size(self, polynomial: Polynomial) -> float:
        pairs = harmonics(polynomial, self._heading).values()
        return sum(math.hypot(*map(chebyshev_sum, pair)) for pair in pairs)

    def _term(self, factor: Polynomial, slot: int, line: tuple[Fraction, Fraction]) -> TermSizes:
        def size(*arguments: Argument) -> float:
            polynomial, stretch = factor, 1.0
            for argument in arguments:
                polynomial = _derivative(polynomial, argument, self._heading)
                stretch *= 2 * abs(float(line[1])) if argument == (slot,) else 1
            return self._size(polynomial) * stretch

        slopes = {argument: size(argument) for argument in self.arguments}
        curvatures = {pair: size(*pair) for pair in combinations_with_replacement(self.arguments, 2)}
        return TermSizes(slot, factor, line, size(), slopes, curvatures)

    def _rising_slope(self, term: TermSizes, argument: Argument) -> Slope:
        own = term.factor.context().gen(term.slot)  # twice the excess, less one
        slope = _derivative(term.factor * (own + 1) / 2, argument, self._heading)
        stretch = 2 * term.excess_slope if argument == (term.slot,) else 1.0
        first, *others = (
            self._size(substituted(slope, {term.slot: (own + 2 * band + 1) / _BANDS - 1})) * stretch
            for band in range(_BANDS)
        )
        rise = max(0.0, *((size - first) * _BANDS / band for band, size in enumerate(others, 1)))
        return Slope(first, rise, max(first, *others))

    @cached_property
    def rising_slopes(self) -> list[list[tuple[TermSizes, dict[Argument, Slope]]]]:
        """For each speed and side, those of the whole term."""
        return [
            [(term, {argument: self._rising_slope(term, argument) for argument in self.arguments}) for term in sides]
            for sides in self.terms.values()
        ]

    def change_at_rest(self, errors: NDArray[np.float64]) -> float:
        """About what `change` is for a robot that stands. Nothing is proved of it."""
        return sum(
            max(errors[term.slot] * lines[term.slot,].first for term, lines in own) for own in self.rising_slopes
        )

    @property
    def largest(self) -> float:
        return self._backlog + sum(max(term.value for term in sides) for sides in self.terms.values())

    def change(self, errors: NDArray[np.float64]) -> float:
        """How far the bound can move if each coordinate moves by its error."""
        moves = {a: sum(errors[i] for i in a) * (_ARC if len(a) > 1 else 1) for a in self.arguments}

        def of(term: TermSizes) -> float:
            by_factor = sum(slope * moves[argument] for argument, slope in term.slopes.items())
            return term.excess_slope * errors[term.slot] * term.value + by_factor

        return sum(max(map(of, sides)) for sides in self.terms.values())


def _derivative(polynomial: Polynomial, argument: Argument, heading: Heading | None) -> Polynomial:
    if heading is None or len(argument) == 1:
        return polynomial.derivative(argument[0])
    cos, sin = map(polynomial.context().gen, argument)
    return cos * polynomial.derivative(heading.sin) - sin * polynomial.derivative(heading.cos)
