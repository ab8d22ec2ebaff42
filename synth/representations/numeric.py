"""A polynomial system in floating point. No proof rests on anything here."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from synth.model.sampling import Array, sample_states, state_function
from synth.representations.system import Polynomial, PolynomialSystem

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

__all__ = ["evaluate", "lift_states", "room", "sample_states", "state_function", "typical_speed"]

_BLOCK = 4096  # points at a time, so that their monomials stay in the cache


@lru_cache(maxsize=16)
def _coordinate_function(system: PolynomialSystem) -> Callable[..., Array]:
    return state_function(system.model, [(z.expression - z.center) / z.scale for z in system.coordinates])


def lift_states(system: PolynomialSystem, states: ArrayLike) -> Array:
    """The scaled coordinates of `states`, `(..., nx)`. An angle may have any value."""
    points = _coordinate_function(system)(states)
    for seam in system.seams:
        angle = points[..., seam]
        points[..., seam] = np.where(np.abs(angle) <= 1, angle, (angle + 1) % 2 - 1)
    return points


def evaluate(polynomial: Polynomial, points: ArrayLike) -> Array:
    """The values at `points`, `(..., n)`. The ring's variables after the first n, its constants, are taken as zero."""
    points = np.asarray(points, dtype=float)
    width = points.shape[-1]
    rows = {(0,) * width: 0}
    products: list[tuple[int, int]] = []  # each further monomial is an earlier one times a variable

    def row_of(powers: tuple[int, ...]) -> int:
        if powers not in rows:
            last = max(index for index, power in enumerate(powers) if power)
            products.append((row_of((*powers[:last], powers[last] - 1, *powers[last + 1 :])), last))
            rows[powers] = len(products)
        return rows[powers]

    terms = {row_of(tuple(map(int, m[:width]))): float(c) for m, c in polynomial.terms() if not any(m[width:])}
    weights = np.zeros(len(rows))
    weights[list(terms)] = list(terms.values())
    flat = points.reshape(-1, width)
    values = np.empty(len(flat))
    for start in range(0, len(flat), _BLOCK):
        block = np.ascontiguousarray(flat[start : start + _BLOCK].T)
        monomials = np.empty((len(rows), block.shape[1]))
        monomials[0] = 1
        for row, (parent, variable) in enumerate(products, 1):
            np.multiply(monomials[parent], block[variable], out=monomials[row])
        values[start : start + _BLOCK] = weights @ monomials
    return values.reshape(points.shape[:-1])


def room(clause: Sequence[Polynomial], points: ArrayLike) -> Array:
    """The greatest of a constraint's margins, which is positive where it holds."""
    return np.max([evaluate(margin, points) for margin in clause], axis=0)


def typical_speed(system: PolynomialSystem, points: Array) -> float:
    """How fast the scaled coordinates move, in 1/s. Dividing by it makes a search blind to the unit of time."""
    piece = system.pieces[0]
    squares = [
        sum(float(np.mean(evaluate(part, points) ** 2)) for part in (piece.drift[index], *piece.gains[index]))
        for index in system.active
    ]
    moving = [square for square in squares if square > 0]
    return float(np.exp(np.mean(np.log(moving)) / 2)) if moving else 1.0
