"""The stopping region: a polygon or polyhedron that holds all the robot's further travel under the backup.

Each face has a normal that is fixed in the world, and a *reach*: its distance from the robot. The formulas serve any
kind of number, so that the C, NumPy and SymPy all get the same ones.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce
from itertools import product
from operator import add
from typing import Any

import sympy

from synth.certificate_data import CertificateData
from synth.representations.polynomials import Powers, terms
from synth.representations.system import Polynomial
from synth.stopping.harmonics import harmonics
from synth.stopping.late_brakes import backlog, fastest_at_rest
from synth.stopping.layout import AHEAD, Travel, layout_of
from synth.stopping.scene import Fence

Value = Any  # an array, an expression or a node of a graph

# By dimension. The normals are the whole-number points on the surface of a cube of this half-width: 16, or 26.
LATTICE = {2: 2, 3: 1}


@dataclass(frozen=True)
class Arithmetic:
    number: Callable[[sympy.Expr | Fraction], Value]
    maximum: Callable[..., Value]


@dataclass(frozen=True)
class Face:
    """Its normal is `scale * weights`, over the states. A fence has a face of its own."""

    weights: tuple[Fraction, ...]
    scale: sympy.Expr
    fence: Fence | None = None


def horner(coefficients: Mapping[Powers, Value], point: Sequence[Value], zero: Value) -> Value:
    """The polynomial with these coefficients, by their powers of the entries of `point`."""
    if not coefficients or not point:
        return coefficients.get((), zero)
    total = None
    for power in range(max(powers[0] for powers in coefficients), -1, -1):
        part = {powers[1:]: value for powers, value in coefficients.items() if powers[0] == power}
        if total is None:
            total = horner(part, point[1:], zero)
        else:
            total = total * point[0] + horner(part, point[1:], zero) if part else total * point[0]
    return total


def _value(polynomial: Polynomial, z: Mapping[int, Value], arithmetic: Arithmetic) -> Value:
    coefficients = {
        tuple(powers[index] for index in z): arithmetic.number(value) for powers, value in terms(polynomial)
    }
    return horner(coefficients, list(z.values()), arithmetic.number(Fraction(0)))


class Region:
    def __init__(self, certificate: CertificateData) -> None:
        assert certificate.stopping
        self.layout, self.bounds, self.model = layout_of(certificate), certificate.stopping.bounds, certificate.model
        self.position = self.layout.scene.position

    @cached_property
    def lattice(self) -> list[tuple[int, ...]]:
        """The normals of the faces that obstacles are tested against. In the plane they go round anticlockwise."""
        if not self.position:
            return []
        half = LATTICE[len(self.position)]
        points = [p for p in product(range(-half, half + 1), repeat=len(self.position)) if half in map(abs, p)]
        return sorted(points, key=lambda p: (p[2:], math.atan2(p[1], p[0]) % math.tau))

    @cached_property
    def faces(self) -> list[Face]:
        """Those of the lattice, then those of the fences."""
        faces = []
        for point in self.lattice:
            weights = dict(zip(self.position, point, strict=True))
            every = tuple(Fraction(weights.get(state, 0)) for state in range(len(self.model.states)))
            faces.append(Face(every, 1 / sympy.sqrt(sum(entry**2 for entry in point))))
        return faces + [Face(fence.weights, sympy.S.One, fence) for fence in self.layout.fences]

    def shares(self, face: Face) -> dict[str, sympy.Expr]:
        """The travel along a face's normal is at most the sum of these multiples of the bounded travels."""
        if face.fence and not self.layout.is_in_position(face.fence):
            return {face.fence.name: sympy.S.One}
        shares = {}
        if any(turn := self._turn(face)):
            shares[AHEAD] = face.scale * sympy.sqrt(sympy.Rational(turn[0] ** 2 + turn[1] ** 2))
        for state in self.layout.straight_axes:
            if weight := face.weights[state]:
                shares[self.layout.axis_name(state, 1 if weight > 0 else -1)] = face.scale * abs(weight)
        return shares

    def _turn(self, face: Face) -> tuple[Fraction, Fraction]:
        """The normal's part in the plane of the heading, up to its size."""
        first, second = (face.weights[axis] for axis in self.layout.heading.axes) if self.layout.heading else (0, 0)
        return Fraction(first), Fraction(second)

    def closing_speed(self, face: Face) -> sympy.Expr:
        """How fast an obstacle can come towards a face."""
        return sympy.Rational(self.model.obstacles.speed if self.model.obstacles and not face.fence else 0)

    def waits(self, face: Face) -> list[tuple[sympy.Expr, list[str]]]:
        """Pairs of a speed and some clocks. The reach grows at that speed for as long as one of those runs.

        An obstacle comes on until all is at rest. A travel creeps while its own speeds are at rest and others are not.
        With late brakes it creeps all the while.
        """
        layout, travels = self.layout, {travel.name: travel for travel in self.layout.travels}

        def clocks_beyond(speeds: Collection[int]) -> list[str]:
            return [t.name for t in layout.travels if t.is_clock and not set(layout.speeds_of(t)).issubset(speeds)]

        waits = [(self.closing_speed(face), clocks_beyond(()))]
        for name, share in self.shares(face).items():
            own = [] if layout.is_late(travels[name]) else layout.speeds_of(travels[name])
            waits.append((share * self.bounds[name].creep, clocks_beyond(own)))
        return [(speed, clocks) for speed, clocks in waits if speed and clocks]

    @cached_property
    def backlogs(self) -> dict[str, Fraction]:
        return {name: backlog(self.layout.vehicle, bound) for name, bound in self.bounds.items()}

    @cached_property
    def coordinates(self) -> list[int]:
        """Those on which a reach depends."""
        return sorted(
            {index for travel in self.layout.travels if self.bounds[travel.name].factors for index in travel.cone}
        )

    def reaches(self, z: Mapping[int, Value], arithmetic: Arithmetic) -> list[Value]:
        """For each face, from the `coordinates`."""
        number, travels = arithmetic.number, self.layout.travels
        series = {travel.name: self._series(travel, z, arithmetic) for travel in travels}
        turned = _Turner(series.get(AHEAD, {}), arithmetic)
        reaches = []
        for face in self.faces:
            parts = [
                (turned(self._turn(face)) if name == AHEAD else series[name][0][0]) * number(share)
                for name, share in self.shares(face).items()
            ]
            for speed, clocks in self.waits(face):
                parts.append(arithmetic.maximum(*(series[name][0][0] for name in clocks)) * number(speed))
            reaches.append(reduce(add, parts))
        return reaches

    def _series(self, travel: Travel, z: Mapping[int, Value], arithmetic: Arithmetic) -> dict[int, list[Value]]:
        """The bound along a normal that is turned by `phi`, as the coefficients of cos(m phi) and sin(m phi)."""
        vehicle, zero, one = self.layout.vehicle, arithmetic.number(Fraction(0)), arithmetic.number(Fraction(1))
        heading = self.layout.heading if travel.name == AHEAD else None
        series = {0: [arithmetic.number(self.backlogs[travel.name]), zero]}
        for side, factor in self.bounds[travel.name].factors.items():
            slot = vehicle.slots[side[0]]
            size = arithmetic.maximum(_value(self.layout.excess(travel, side), {slot: z[slot]}, arithmetic), zero)
            point = {index: z[index] for index in travel.cone} | {slot: size + size - one}
            for multiple, pair in harmonics(factor, heading).items():
                before = series.get(multiple, [zero, zero])
                series[multiple] = [a + size * _value(p, point, arithmetic) for a, p in zip(before, pair, strict=True)]
        cos, sin = one, zero
        for multiple in range(1, max(series) + 1):
            assert heading
            cos, sin = cos * z[heading.cos] - sin * z[heading.sin], sin * z[heading.cos] + cos * z[heading.sin]
            a, b = series.get(multiple, [zero, zero])
            series[multiple] = [a * cos + b * sin, a * sin - b * cos]
        return series

    def margins(
        self, x: Sequence[Value], z: Mapping[int, Value], arithmetic: Arithmetic, blurs: Sequence[Value] = ()
    ) -> list[Value]:
        """For each ball and fence of the model, a number that is nonnegative where the region is clear of it.

        Any `blurs` are added to the reaches.
        """
        number, reaches = arithmetic.number, self.reaches(z, arithmetic)
        reaches = list(map(add, reaches, blurs)) or reaches

        def along(face: Face, vector: Mapping[int, Value]) -> Value:
            return reduce(add, (vector[i] * number(face.scale * w) for i, w in enumerate(face.weights) if w))

        pairs = list(zip(self.faces, reaches, strict=True))
        margins = []
        for ball in self.layout.scene.balls:
            offset = {state: number(center) - x[state] for state, center in zip(ball.states, ball.center, strict=True)}
            gaps = (along(face, offset) - reach for face, reach in pairs if not face.fence)
            margins.append(arithmetic.maximum(*gaps) - number(ball.radius))
        return margins + [
            number(f.fence.offset) - along(f, dict(enumerate(x))) - reach for f, reach in pairs if f.fence
        ]

    def backup(self, x: Sequence[Value], arithmetic: Arithmetic) -> list[Value]:
        """The backup's inputs, in the user's units."""
        number, backup = arithmetic.number, self.layout.vehicle.backup
        scaled = list(map(number, backup.resting_input))
        for speed in backup.speeds:
            value = reduce(add, (x[state] * number(weight) for state, weight in enumerate(speed.weights) if weight))
            for sign, brake in speed.brakes.items():
                size = arithmetic.maximum(value * number(sign / brake.knee), number(Fraction(0)))
                share = -arithmetic.maximum(-size, number(Fraction(-1)))
                scaled = [w + share * number(change) for w, change in zip(scaled, brake.change, strict=True)]
        inputs = self.layout.vehicle.system.inputs
        return [w * number(u.scale) + number(u.center) for w, u in zip(scaled, inputs, strict=True)]

    @property
    def rest_speed(self) -> float:
        """With passive safety, the robot moves no faster than this while it counts as at rest, nor nears a fence."""
        if not (self.layout.passive and self.layout.vehicle.is_late):
            return self.creep
        return self._speed({travel.name: fastest_at_rest(self.layout, travel) for travel in self.layout.travels})

    @property
    def creep(self) -> float:
        """The same for its mean speed over a long time."""
        return self._speed({name: bound.creep for name, bound in self.bounds.items()})

    def _speed(self, rates: Mapping[str, Fraction]) -> float:
        parts = [rates[AHEAD]] if self.layout.heading else []
        for state in self.layout.straight_axes:
            parts.append(max(rates[self.layout.axis_name(state, sign)] for sign in (-1, 1)))
        own = (fence for fence in self.layout.fences if not self.layout.is_in_position(fence))
        return max([math.hypot(*parts), *(float(rates[fence.name]) for fence in own)])


class _Turner:
    """Sums a Fourier series at the angles of some vectors. Opposite and parallel vectors share their work."""

    def __init__(self, series: Mapping[int, Sequence[Value]], arithmetic: Arithmetic) -> None:
        self.series, self.number = series, arithmetic.number
        self._halves: dict[tuple[Fraction, Fraction], list[Value]] = {}

    def __call__(self, vector: tuple[Fraction, Fraction]) -> Value:
        size = vector[0] or vector[1]
        line = (vector[0] / size, vector[1] / size)
        if line not in self._halves:
            length, cos, sin = sympy.sqrt(sympy.Rational(line[0] ** 2 + line[1] ** 2)), Fraction(1), Fraction(0)
            self._halves[line] = halves = [self.number(Fraction(0))] * 2
            for multiple, (a, b) in sorted(self.series.items()):
                waves = (self.number(wave / length**multiple) for wave in (cos, sin))
                halves[multiple % 2] = halves[multiple % 2] + a * next(waves) + b * next(waves)
                cos, sin = cos * line[0] - sin * line[1], sin * line[0] + cos * line[1]
        even, odd = self._halves[line]
        return even + odd if size > 0 else even - odd
