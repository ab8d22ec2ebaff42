"""A stopping certificate's functions in ball arithmetic, sharing no arithmetic with the C.

Use all of it within `high_precision()`.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache, cached_property, reduce
from operator import add
from typing import Any

import sympy
from flint import arb, arb_series

from codegen.emit.render import Source
from codegen.targets.cmake.blurs import designed_blurs
from codegen.targets.cmake.exact import ExactMotion, coefficient
from codegen.targets.cmake.stopping.formula import Formula
from codegen.targets.cmake.stopping.worlds import Obstacle
from synth.model.ball_arithmetic import ball, ball_value
from synth.stopping.region import Arithmetic, Region

_POLE_NORMALS = 16


@cache
def _constant(number: sympy.Expr | Fraction) -> arb:
    return ball(number) if isinstance(number, Fraction) else ball_value(sympy.sympify(number), {})


def _larger(a: Any, b: Any) -> Any:
    """Of two balls, or of two series by their first terms. Where that is in doubt, it encloses both."""
    if coefficient(a, 0) > coefficient(b, 0):
        return a
    if coefficient(b, 0) > coefficient(a, 0):
        return b
    lengths = [value.prec for value in (a, b) if isinstance(value, arb_series)]
    terms = [coefficient(a, order).union(coefficient(b, order)) for order in range(min(lengths, default=1))]
    return arb_series(terms, len(terms)) if lengths else terms[0]


def _largest(*values: Any) -> Any:
    return reduce(_larger, values)


def _least(*values: Any) -> Any:
    return -_largest(*(-value for value in values))


def _dot(left: Sequence[Any], right: Sequence[Any]) -> arb:
    return sum((a * b for a, b in zip(left, right, strict=True)), arb(0))


def _cross(a: Sequence[Any], b: Sequence[Any]) -> Any:
    return a[0] * b[1] - a[1] * b[0]


class RecordedRegion(Region):
    """Its formulas take the `coordinates` in order. The margins take the states before them, and the blurs after."""

    def _by_index(self, z: Sequence[Any]) -> dict[int, Any]:
        return dict(zip(self.coordinates, z, strict=True))

    @cached_property
    def reach_formula(self) -> Formula:
        return Formula(lambda z, arithmetic: self.reaches(self._by_index(z), arithmetic), len(self.coordinates))

    @cached_property
    def margin_formula(self) -> Formula:
        count, end = len(self.model.states), len(self.model.states) + len(self.coordinates)

        def margins(point: Sequence[Any], arithmetic: Arithmetic) -> list[Any]:
            has_any = self.layout.scene.balls or self.layout.fences
            x, z, blurs = point[:count], self._by_index(point[count:end]), point[end:]
            return self.margins(x, z, arithmetic, blurs) if has_any else []

        return Formula(margins, end + (0 if self.model.is_state_exact else len(self.faces)))


class ExactStop(ExactMotion):
    """The backup, the stopping region and its gaps at one state."""

    def __init__(self, source: Source, region: RecordedRegion, state: Sequence[float], blur: float = 0.0) -> None:
        super().__init__(source.certificate, state, blur)
        self._widening = [arb(row[0]) for row in designed_blurs(source, self.lifted)[: len(region.faces)]]
        self.region, self.position = region, [self.x[state] for state in region.position]
        self._arithmetic = Arithmetic(lambda number: _constant(number) * (1 + self._blur), _largest)
        self._normals = [[entry / _dot(point, point).sqrt() for entry in point] for point in region.lattice]

    def _coordinates(self, x: Sequence[Any]) -> list[Any]:
        z = self._lift(x)
        return [z[index] + self._blur for index in self.region.coordinates]

    def backup(self) -> list[arb]:
        return self.region.backup(self.x, self._arithmetic)

    @cached_property
    def _reaches(self) -> list[arb]:
        reaches = self.region.reach_formula(self._coordinates(self.x), self._arithmetic)[: len(self._normals)]
        return list(map(add, reaches, self._widening)) or reaches

    def offsets(self) -> list[arb]:
        """Of the faces, from the world's origin."""
        return [_dot(normal, self.position) + reach for normal, reach in zip(self._normals, self._reaches, strict=True)]

    def _margins(self, x: Sequence[Any]) -> list[Any]:
        return self.region.margin_formula([*x, *self._coordinates(x), *self._widening], self._arithmetic)

    def barrier(self, obstacles: Sequence[Obstacle]) -> arb:
        """The least gap, to these obstacles and to the model's own constraints."""
        return _least(*self._margins(self.x), *map(self._gap, obstacles))

    def derivatives(self, held: Sequence[float], doubt: float) -> list[arb]:
        """The gradient, then B''. Any gap within `doubt` of the least may be the one that the C differentiates."""

        def along(path: Sequence[arb_series], order: int) -> arb:
            return coefficient(_least(*(margin + arb(0, doubt) for margin in self._margins(path))), order)

        return [*(along(line, 1) for line in self._lines()), 2 * along(self._path(held), 2)]

    def _gap(self, obstacle: Obstacle) -> arb:
        assert self.model.obstacles
        *place, last = map(arb, obstacle.numbers)
        count, robot = len(self.position), _constant(self.model.obstacles.padding)
        if obstacle.kind == "wall":
            length = _dot(place, place).sqrt()
            return self._slanted_gap([n / length for n in place], (last - _dot(place, self.position)) / length - robot)
        ends = [[a - b for a, b in zip(end, self.position, strict=True)] for end in (place[:count], place[-count:])]

        def distance(normal: Sequence[arb]) -> arb:
            return _least(*(_dot(normal, end) for end in ends)) - last - robot

        gaps = [distance(normal) - reach for normal, reach in zip(self._normals, self._reaches, strict=True)]
        if obstacle.kind == "segment":
            facing = (normal for normal in _normals_across(*ends) if _dot(normal, ends[0]) > 0)
            gaps += [self._slanted_gap(normal, distance(normal)) for normal in facing]
        return _largest(*gaps)

    def _slanted_gap(self, normal: Sequence[arb], distance: arb) -> arb:
        """How far the two faces beside a level normal can advance, together, before the region is at this distance."""
        ring = [side for side, point in enumerate(self.region.lattice) if not any(point[2:])]
        for first, second in zip(ring, [*ring[1:], ring[0]], strict=True):
            a, b = self._normals[first], self._normals[second]
            weights = _cross(normal, b) / _cross(a, b), _cross(a, normal) / _cross(a, b)
            if not any(weight < 0 for weight in weights):
                return (distance - _dot(weights, (self._reaches[first], self._reaches[second]))) / sum(weights)
        raise AssertionError("the faces leave out a direction")


def _normals_across(start: Sequence[arb], end: Sequence[arb]) -> list[list[arb]]:
    """Those that the filter tries. In three dimensions, this serves only an upright segment."""
    if len(start) == 3:
        turns = (2 * arb.pi() * turn / _POLE_NORMALS for turn in range(_POLE_NORMALS))
        return [[turn.cos(), turn.sin(), arb(0)] for turn in turns]
    normal = [start[1] - end[1], end[0] - start[0]]
    return [[sign * entry / _dot(normal, normal).sqrt() for entry in normal] for sign in (-1, 1)]
