"""Cells of a grid that cover a convex polygon or polyhedron, in exact arithmetic."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations, product

from flint import fmpq_mat

from synth.representations.polynomials import exact, fraction

Point = tuple[Fraction, ...]
Side = tuple[Point, Fraction]  # the inside is `normal . p >= offset`

MOST_CELLS = 24  # each is one more obstacle in every call of the filter
_FAR = Fraction(10**12)  # a shape that reaches this far is taken to be unbounded


def covering_cells(sides: Sequence[Side]) -> tuple[list[Point], Point] | None:
    """Their centres, and their half widths. None unless the shape is bounded and not empty."""
    axes = range(len(sides[0][0]))
    far = [(tuple(Fraction(sign * (i == axis)) for i in axes), -_FAR) for axis in axes for sign in (-1, 1)]
    corners = list(_corners([*sides, *far]))
    # A convex shape that meets the far box, but none of its faces, lies within it.
    if not corners or any(abs(value) == _FAR for corner in corners for value in corner):
        return None
    lows = [min(corner[axis] for corner in corners) for axis in axes]
    widths = [max(corner[axis] for corner in corners) - lows[axis] for axis in axes]
    counts = _counts(widths)
    halves = tuple(width / count / 2 for width, count in zip(widths, counts, strict=True))
    centers = product(*([lows[i] + (2 * step + 1) * halves[i] for step in range(counts[i])] for i in axes))

    def may_meet(center: Point) -> bool:
        return all(_dot(normal, center) + _dot(tuple(map(abs, normal)), halves) >= offset for normal, offset in sides)

    return list(filter(may_meet, centers)), halves


def _dot(a: Point, b: Point) -> Fraction:
    return sum((x * y for x, y in zip(a, b, strict=True)), Fraction(0))


def _corners(sides: Sequence[Side]) -> Iterator[Point]:
    for meeting in combinations(sides, len(sides[0][0])):
        normals = fmpq_mat([list(map(exact, normal)) for normal, _ in meeting])
        if normals.det() != 0:
            point = tuple(map(fraction, normals.solve(fmpq_mat([[exact(offset)] for _, offset in meeting])).entries()))
            if all(_dot(normal, point) >= offset for normal, offset in sides):
                yield point


def _counts(widths: Sequence[Fraction]) -> list[int]:
    """The cells along each axis. Their longest side is divided further, while their number allows."""
    counts = [1] * len(widths)
    while True:
        longest = max(range(len(widths)), key=lambda axis: widths[axis] / counts[axis])
        if math.prod(counts) // counts[longest] * (counts[longest] + 1) > MOST_CELLS:
            return counts
        counts[longest] += 1
