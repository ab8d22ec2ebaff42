"""The piecewise representation: an angle's cosine and sine as secants on equal sectors, with one-sided errors."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product
from typing import NoReturn

from flint import arb, fmpq

from synth.errors import InputError
from synth.model import Model
from synth.model.ball_arithmetic import high_precision
from synth.model.keys import quote
from synth.representations.active_coordinates import narrowed
from synth.representations.lifting import lift
from synth.representations.polynomials import exact, fraction, variables
from synth.representations.series_approximation import economize
from synth.representations.system import Piece, Polynomial, PolynomialSystem

# Each piece has its own invariance conditions, so time and proof size grow in proportion to them.
MAX_SECTORS = 256
MAX_PIECES = 1024
_ROUNDING = Fraction(1, 10**9)  # of the values at a sector's ends


@dataclass(frozen=True)
class Secant:
    """On its sector, a sinusoid is `offset + slope * angle/pi + e`, with `low <= e <= high`."""

    offset: Fraction
    slope: Fraction
    low: Fraction
    high: Fraction


def secants(sector: int, sectors: int) -> tuple[Secant, Secant]:
    """For the cosine and the sine. Sector 0 starts at -pi."""
    left = Fraction(2 * sector, sectors) - 1
    return _secant(left, sectors, phase=Fraction(0)), _secant(left, sectors, phase=Fraction(1, 2))


def _secant(left: Fraction, sectors: int, phase: Fraction) -> Secant:
    """For `cos(pi * (t - phase))`, which has one sign, and so one curvature, on the sector."""
    width = Fraction(2, sectors)
    middle = abs((left + width / 2 - phase + 1) % 2 - 1)
    start = min(middle, 1 - middle) - width / 2  # of the sector's mirror image in the first quadrant
    with high_precision():
        first, last = (arb.cos_pi_fmpq(exact(t)) for t in (start, start + width))
        descent = (first - last) / (arb.pi() * exact(width))
        # The arc is farthest from its chord where the two are parallel.
        gap = (1 - descent**2).sqrt() - first + descent * (descent.asin() - arb.pi() * exact(start))
        bound = math.ceil(fraction(gap.upper().fmpq()) / _ROUNDING) * _ROUNDING
        ends = [arb.cos_pi_fmpq(exact(t - phase)) for t in (left, left + width)]
    at_left, at_right = (round(Fraction(float(end)) / _ROUNDING) * _ROUNDING for end in ends)
    slope = (at_right - at_left) / width
    low, high = (0, bound) if middle < Fraction(1, 2) else (-bound, 0)
    return Secant(at_left - slope * left, slope, low - _ROUNDING, high + _ROUNDING)


def piecewise(model: Model, sectors: int) -> PolynomialSystem:
    """The coordinates of `lift(model, keep_angles=True)`, with the angle active in place of its cosine and sine."""
    if isinstance(sectors, bool) or not isinstance(sectors, int) or sectors % 4 or not 4 <= sectors <= MAX_SECTORS:
        raise InputError(
            f"the number of sectors must be a multiple of 4 from 4 to {MAX_SECTORS}, not {quote(sectors)}."
        )
    system = economize(lift(model, keep_angles=True))
    seams = [seam for seam in system.seams if seam + 1 in system.active]
    if not seams:
        return system
    if len(seams) > 1:
        _refuse(model, "more than one angle")
    seam = seams[0]
    sinusoids = (seam + 1, seam + 2)
    rows = [row for row in system.active if row not in sinusoids and row != seam]
    _check_angle_is_only_in_dynamics(system, seam, rows)
    rows.append(seam)
    fields = [p for piece in system.pieces for row in rows for p in (piece.drift[row], *piece.gains[row])]
    # With a square, the true motion would not be a convex combination of the vertices.
    if any(p.degrees()[sinusoid] > 1 for p in fields for sinusoid in sinusoids):
        _refuse(model, "a power of a sine or cosine")
    used = [sinusoid for sinusoid in sinusoids if sinusoid in variables(*fields)]
    if sectors * 2 ** len(used) * len(system.pieces) > MAX_PIECES:
        _refuse(model, f"these uncertain terms on {sectors} sectors within the limit of {MAX_PIECES} pieces")
    result = narrowed(replace(system, pieces=tuple(_sector_pieces(system, seam, sectors, rows, used))))
    if set(sinusoids) & set(result.active):
        _refuse(model, "an angle that an equality or another angle's motion involves")
    return result


def _refuse(model: Model, cause: str) -> NoReturn:
    raise InputError(f"{model.source}: the piecewise methods cannot represent {cause}. Use ldbb or ldsb.")


def _check_angle_is_only_in_dynamics(system: PolynomialSystem, seam: int, rows: list[int]) -> None:
    for row in rows:
        if system.coordinates[row].expression.has(*system.coordinates[seam].expression.free_symbols):
            _refuse(system.model, f"{system.coordinates[row].name}, a function of an angle")
    if variables(*system.requirements) & {seam + 1, seam + 2}:
        _refuse(system.model, "a safe set or an input limit that depends on an angle")


def _sector_pieces(
    system: PolynomialSystem, seam: int, sectors: int, rows: list[int], used: list[int]
) -> Iterator[Piece]:
    """On each sector, a piece for each corner of the errors of the `used` secants, which replace them in `rows`."""
    t = system.ring.gen(seam)
    for sector in range(sectors):
        left, right = fmpq(2 * sector, sectors) - 1, fmpq(2 * sector + 2, sectors) - 1
        region = {"sector": (t - left) * (right - t) * (sectors // 2)}  # of unit slope at its ends
        lines = dict(zip((seam + 1, seam + 2), secants(sector, sectors), strict=True))
        for piece, signs in product(system.pieces, product("-+", repeat=len(used))):
            values = list(system.ring.gens())
            for sinusoid, sign in zip(used, signs, strict=True):
                line = lines[sinusoid]
                error = line.high if sign == "+" else line.low
                values[sinusoid] = exact(line.offset + error) + exact(line.slope) * t
            name = f"sector {sector + 1} {''.join(signs)}"
            if len(system.pieces) > 1:
                name += f", {piece.name}"
            yield replace(_composed(piece, rows, values), name=name, sector=sector, region=region)


def _composed(piece: Piece, rows: list[int], values: list[Polynomial]) -> Piece:
    drift, gains = list(piece.drift), list(piece.gains)
    for row in rows:
        drift[row], gains[row] = drift[row].compose(*values), tuple(gain.compose(*values) for gain in gains[row])
    return replace(piece, drift=tuple(drift), gains=tuple(gains))
