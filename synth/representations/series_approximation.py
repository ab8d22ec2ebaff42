"""Smaller systems for synthesis: trade the auxiliary states of one bounded state for a small, bounded error.

Each such function becomes a Chebyshev series in its state. A derivative then keeps its terms up to some degree, and
all the rest becomes one additive error, whose extremes are the vertices of new pieces. The coordinates stay as they
are, and the replaced ones are merely inactive. The new pieces bound first derivatives only, for admissible inputs,
and only on the safe set if the series are fitted to that.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice, product
from typing import Any

from flint import fmpq_poly, fmpz_poly

from synth.model.ball_arithmetic import ball, ball_value
from synth.model.ranges import decimal_step
from synth.representations.active_coordinates import narrowed
from synth.representations.chebyshev_fits import chebyshev_series, error_range, from_chebyshev, horner
from synth.representations.polynomials import (
    Powers,
    bounded_by,
    exact,
    fraction,
    groebner_basis,
    leading_powers,
    shortened,
    size_of,
    terms,
    variables,
)
from synth.representations.system import Piece, Polynomial, PolynomialSystem

_DEGREES = (3, 5, 7, 9)  # of a drift; a gain has two fewer, as a quadratic witness multiplies it
_SERIES_DEGREE = 24  # far above those, so that the terms which are cut off make up nearly all of the error
_SERIES_SLACK = 1e-6  # room for proving the full series' own error
_ERROR_DIGITS = 2
_SPAN_GRID = 64  # the ends of a span are rounded outward to this, which keeps its numbers short
# Errors, as shares of a derivative's drift or control authority, whichever is less.
_GOOD_ERROR = Fraction(3, 1000)
_WORST_ERROR = Fraction(3, 100)
_CHEAP = 4 * 300**3  # a cost that solves in a blink
_AFFORDABLE = 4 * 750**3  # the most to pay for more accuracy than is needed
# Past any of these, an approximation is too large to be worth working out.
_MAX_PIECES = 64
_MAX_EQUATIONS = 6000
_MAX_PRODUCTS = 20_000


class _NoSeriesError(Exception):
    """A function has no usable Chebyshev series."""


@dataclass(frozen=True)
class _Expansion:
    """`plain + sum(value * monomial * product of T_k(z_i))`, keyed by monomial and pairs (i, k), to within `error`."""

    plain: Polynomial
    series: Mapping[tuple[Powers, tuple[tuple[int, int], ...]], Fraction]
    error: Fraction

    def truncated(self, degree: int, width: int, arguments: Mapping[int, Polynomial]) -> tuple[Polynomial, Fraction]:
        if not self.series and not self.error:
            return self.plain, self.error
        ring, total, error = self.plain.context(), self.plain, self.error
        for (powers, orders), value in self.series.items():
            if any(k for _, k in orders) and sum(powers) + sum(k for _, k in orders) > degree:
                error += abs(value)
                continue
            factors = (horner(fmpq_poly(fmpz_poly.chebyshev_t(k)), arguments[index]) for index, k in orders)
            total = total + math.prod(factors, start=ring.from_dict({powers: exact(value)}))
        short, change = shortened(total, width)
        return short, error + change


class _Expander:
    def __init__(self, system: PolynomialSystem, groups: Mapping[int, Sequence[int]], on_safe_set: bool) -> None:
        self.system, self.groups = system, groups
        whole = Fraction(0), Fraction(1)
        self.spans = {state: _safe_span(system, state) if on_safe_set else whole for state in groups}
        # What each state's Chebyshev polynomials take: it runs from -1 to 1 over the span.
        self.arguments = {
            state: (system.ring.gen(state) - exact(middle)) / exact(half)
            for state, (middle, half) in self.spans.items()
        }
        self.known: dict[tuple[int, Powers], tuple[list[Fraction], Fraction]] = {}

    def _series(self, state: int, exponents: Powers) -> tuple[list[Fraction], Fraction]:
        """The series, and its error, for a monomial in one state and its auxiliaries."""
        if (state, exponents) not in self.known:
            x, (middle, half) = self.system.coordinates[state], self.spans[state]
            members = [self.system.coordinates[index] for index in (state, *self.groups[state])]
            factors = [((z.expression - z.center) / z.scale, n) for z, n in zip(members, exponents, strict=True) if n]

            def curve(t: Any) -> Any:
                values = {x.expression: ball(x.center + x.scale * middle) + ball(x.scale * half) * t}
                return math.prod(value for f, n in factors for value in [ball_value(f, values)] * n)

            series = chebyshev_series(curve, _SERIES_DEGREE)
            if series is None:
                raise _NoSeriesError
            errors = error_range(curve, from_chebyshev(series), _SERIES_SLACK)
            if errors is None:
                raise _NoSeriesError
            self.known[state, exponents] = series, max(map(abs, errors))
        return self.known[state, exponents]

    def expand(self, polynomial: Polynomial) -> _Expansion:
        plain, error = {}, Fraction(0)
        series: dict[tuple[Powers, tuple[tuple[int, int], ...]], Fraction] = defaultdict(Fraction)
        for powers, value in terms(polynomial):
            states = [state for state, group in self.groups.items() if any(powers[index] for index in group)]
            if not states:
                plain[powers] = exact(value)
                continue
            members = [(state, *self.groups[state]) for state in states]
            fits = [self._series(group[0], tuple(powers[index] for index in group)) for group in members]
            sizes = [sum(map(abs, fit)) for fit, _ in fits]
            worst = math.prod(size + gap for size, (_, gap) in zip(sizes, fits, strict=True))
            error += abs(value) * (worst - math.prod(sizes))
            rest = tuple(0 if any(index in group for group in members) else n for index, n in enumerate(powers))
            choices = [[(k, c) for k, c in enumerate(fit) if c] for fit, _ in fits]
            if math.prod(map(len, choices)) > _MAX_PRODUCTS:
                raise _NoSeriesError
            for choice in product(*choices):
                orders = tuple((state, k) for state, (k, _) in zip(states, choice, strict=True))
                series[rest, orders] += value * math.prod(c for _, c in choice)
        return _Expansion(self.system.ring.from_dict(plain), series, error)


def _safe_span(system: PolynomialSystem, state: int) -> tuple[Fraction, Fraction]:
    """The middle and half-width of an interval that holds the coordinate's safe values."""
    low, high = Fraction(-1), Fraction(1)
    for margin in system.keep.values():
        if variables(margin) == {state} and margin.total_degree() == 1:
            slope = fraction(margin.leading_coefficient())
            root = -fraction(margin[(0,) * system.ring.nvars()]) / slope * _SPAN_GRID
            if slope > 0:
                low = max(low, Fraction(math.floor(root), _SPAN_GRID))
            else:
                high = min(high, Fraction(math.ceil(root), _SPAN_GRID))
    return ((low + high) / 2, (high - low) / 2) if low < high else (Fraction(0), Fraction(1))


def economize(system: PolynomialSystem, on_safe_set: bool = False) -> PolynomialSystem:
    """Chebyshev economization: fewer active coordinates if that is accurate and affordable, or else `system` itself."""
    groups = _replaceable(system)
    if not groups:
        return system
    replaced = {index for group in groups.values() for index in group}
    expander, rows = _Expander(system, groups, on_safe_set), [index for index in system.active if index not in replaced]
    try:
        expansions = [
            {row: [expander.expand(p) for p in (piece.drift[row], *piece.gains[row])] for row in rows}
            for piece in system.pieces
        ]
    except _NoSeriesError:
        return system
    # An equality could rewrite a state in terms of a replaced coordinate. A circle cannot, and it bounds its two.
    circles = [h for h in system.equalities if variables(h) <= replaced and bounded_by(h)]
    kept = circles + [h for h in system.equalities if variables(h).isdisjoint(replaced)]
    base = replace(system, equalities=groebner_basis(kept, system.ring) or (), is_fitted_to_safe_set=on_safe_set)
    budget = _cost(system)
    if groups.keys() & set(system.active):
        # Envelopes tie an auxiliary to an active state only loosely, so some extra cost is worth paying.
        budget = max(budget, _CHEAP)
    best = system
    for degree in _DEGREES:
        candidate, error = _truncated(base, expansions, expander.arguments, degree)
        if len(candidate.pieces) > _MAX_PIECES or _cost(candidate) > budget:
            break
        if error <= _WORST_ERROR:
            best, budget = candidate, min(budget, _AFFORDABLE)
        if error <= _GOOD_ERROR:
            break
    return best


def _replaceable(system: PolynomialSystem) -> dict[int, list[int]]:
    """For each bounded state, its active auxiliaries, unless a constraint or another auxiliary may rely on them."""
    places = {z.expression: index for index, z in enumerate(system.coordinates) if z.expression.is_Symbol}
    blocked = set().union(*(h.free_symbols for h in system.model.equalities))
    in_keep = variables(*system.requirements)
    groups = defaultdict(list)
    for index in system.active:
        expression = system.coordinates[index].expression
        if expression.is_Symbol:
            continue
        if len(expression.free_symbols) != 1 or index in in_keep:
            blocked |= expression.free_symbols
        else:
            groups[next(iter(expression.free_symbols))].append(index)
    return {index: groups[symbol] for symbol, index in places.items() if symbol in groups and symbol not in blocked}


def _truncated(
    system: PolynomialSystem,
    expansions: Sequence[Mapping[int, Sequence[_Expansion]]],
    arguments: Mapping[int, Polynomial],
    degree: int,
) -> tuple[PolynomialSystem, Fraction]:
    """The system with derivatives of this degree, and their largest relative error."""
    width = len(system.coordinates)
    errors: dict[int, Fraction] = defaultdict(Fraction)
    worst, fitted = Fraction(0), []
    for piece, rows in zip(system.pieces, expansions, strict=True):
        drift, gains = list(piece.drift), list(piece.gains)
        for row, (full_drift, *full_gains) in rows.items():
            fits = [full_drift.truncated(degree, width, arguments)]
            fits += [gain.truncated(degree - 2, width, arguments) for gain in full_gains]
            if error := sum(gap for _, gap in fits):
                drift[row], gains[row] = fits[0][0], tuple(gain for gain, _ in fits[1:])
                step = decimal_step(Fraction(error), _ERROR_DIGITS)
                errors[row] = max(errors[row], math.ceil(error / step) * step)
                sizes = (_size(full_drift), sum(map(_size, full_gains)))
                worst = max(worst, error / min(filter(None, sizes), default=error))
        fitted.append(replace(piece, drift=tuple(drift), gains=tuple(gains)))
    pieces = islice(_error_vertices(fitted, errors), _MAX_PIECES + 1)  # one more shows that there are too many
    return narrowed(replace(system, pieces=tuple(pieces))), worst


def _error_vertices(fitted: Sequence[Piece], errors: Mapping[int, Fraction]) -> Iterator[Piece]:
    """Each piece with its drift shifted to each corner of the errors."""
    for piece, signs in product(fitted, product((-1, 1), repeat=len(errors))):
        shifts = {row: sign * errors[row] for row, sign in zip(sorted(errors), signs, strict=True)}
        shifted = tuple(f + exact(shifts[row]) if row in shifts else f for row, f in enumerate(piece.drift))
        name = f"{piece.name}, error {''.join('+' if sign > 0 else '-' for sign in signs)}"
        yield Piece(name, piece.sector, piece.region, shifted, piece.gains)


def _size(expansion: _Expansion) -> Fraction:
    return sum(map(abs, expansion.series.values()), size_of(expansion.plain))


def _divides(divisor: Powers, monomial: Powers) -> bool:
    return all(low <= high for low, high in zip(divisor, monomial, strict=True))


def _cost(system: PolynomialSystem) -> int:
    """About the work of one solver iteration, for a quartic barrier and a quadratic witness."""
    width = len(system.coordinates)

    def degree_of(polynomial: Polynomial) -> int:
        return max((int(sum(powers[:width])) for powers in polynomial.monoms()), default=0)

    piece = system.pieces[0]
    field = max(max(degree_of(piece.drift[i]), 2 + max(map(degree_of, piece.gains[i]))) for i in system.active)
    leading = [leading_powers(equality)[:width] for equality in system.equalities]
    layer, equations = {(0,) * width}, 1
    degree = field + 3  # of dB/dt
    for _ in range(degree + degree % 2):  # count the monomials that no equality reduces
        raised = {(*m[:i], m[i] + 1, *m[i + 1 :]) for m in layer for i in system.active}
        layer = {m for m in raised if not any(_divides(lead, m) for lead in leading)}
        equations += len(layer)
        if equations > _MAX_EQUATIONS:  # dearer than any that is counted, yet still rising with the size
            return _MAX_PIECES * _MAX_EQUATIONS**3 * len(system.active) * (degree + 1)
    return len(system.pieces) * equations**3
