"""Commands for which the filter's answer is known without solving its QP: each is built backwards from the answer."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from codegen.kernels.spec import FilterSpec, Spec
from codegen.targets.cmake.ranges import Range, around

Input = Sequence[float]

_MOST_CORNERS = 16
_DEPTH = 0.75


@dataclass(frozen=True)
class Row:
    """`gains . u >= bound`. The C's own row may differ from it by `doubt`, either way."""

    gains: tuple[float, ...]
    bound: float
    doubt: float

    def excess(self, u: Input) -> float:
        return math.fsum(gain * value for gain, value in zip(self.gains, u, strict=True)) - self.bound


@dataclass(frozen=True)
class Command:
    wanted: Input
    answer: Sequence[Range]
    is_changed: bool


def _room(rows: Iterable[Row], u: Input) -> float:
    return min((row.excess(u) - row.doubt for row in rows), default=math.inf)


def _crossings(rows: Iterable[Row], good: Input, bad: Input) -> list[tuple[float, Row]]:
    """The rows that `bad` breaks, each with the share of the way from `good` at which it is met."""
    return [(row.excess(good) / (row.excess(good) - row.excess(bad)), row) for row in rows if row.excess(bad) < 0]


def _between(start: Input, end: Input, share: float) -> list[float]:
    return [a + share * (b - a) for a, b in zip(start, end, strict=True)]


def _limits(spec: Spec) -> list[Row]:
    inputs, count = spec.inputs, len(spec.inputs.low)
    rows = [Row(tuple(normal), bound, 0.0) for normal, bound in zip(inputs.normals, inputs.bounds, strict=True)]
    for sign, ends in ((1.0, inputs.low), (-1.0, inputs.high)):
        rows += [
            Row(tuple(sign if i == j else 0.0 for i in range(count)), sign * end, 0.0) for j, end in enumerate(ends)
        ]
    return rows


def trial_inputs(spec: Spec) -> list[list[float]]:
    """The middle of the admissible inputs, then points most of the way to their edge, towards the box's corners."""
    inputs, limits = spec.inputs, _limits(spec)
    corners = list(itertools.product(*zip(inputs.low, inputs.high, strict=True)))
    points = [inputs.center]
    for corner in corners[:: len(corners) // _MOST_CORNERS | 1]:  # an odd stride lets every input vary
        share = _DEPTH * min([1.0, *(share for share, _ in _crossings(limits, inputs.center, corner))])
        points.append(_between(inputs.center, corner, share))
    return [list(map(spec.precision.nearest, point)) for point in points]


def _corrected(spec: FilterSpec, rows: Sequence[Row], good: Input, bad: Input) -> Command | None:
    """Walk from `good` to the first row that `bad` breaks, then leave along its normal: the filter must come back."""
    if not (crossings := _crossings(rows, good, bad)):
        return None
    share, tight = min(crossings, key=lambda crossing: crossing[0])
    answer = _between(good, bad, share)
    length = math.sqrt(math.fsum(gain * gain for gain in tight.gains))
    if not 0 < length < math.inf:
        return None
    normal, play = [gain / length for gain in tight.gains], 1.25 * tight.doubt / length
    others = _limits(spec) + [row for row in rows if (row.gains, row.doubt) != (tight.gains, tight.doubt)]
    radii, precision = spec.inputs.radius, spec.precision
    distance = min(radius / abs(n) for radius, n in zip(radii, normal, strict=True) if n) / 2
    ends = ([value + side * n for value, n in zip(answer, normal, strict=True)] for side in (-play, play))
    if play > distance / 2 or any(_room(others, end) <= 0 for end in ends):
        return None
    tolerances = [
        play * (abs(n) + distance / radius) + 8 * precision.unit * size
        for n, radius, size in zip(normal, radii, spec.inputs.size, strict=True)
    ]
    return Command(
        [precision.nearest(value - distance * n) for value, n in zip(answer, normal, strict=True)],
        [around(value, tolerance, precision) for value, tolerance in zip(answer, tolerances, strict=True)],
        is_changed=True,
    )


def known_command(spec: FilterSpec, choices: Sequence[Sequence[Row]], trials: Sequence[Input]) -> Command | None:
    """A command that ends in OK, where the filter must meet all rows of any one choice. None if none is clear."""
    rooms = [max((_room(rows, u) for rows in choices), default=-math.inf) for u in trials]
    if not max(rooms) > 0:
        return None
    good, bad = trials[rooms.index(max(rooms))], trials[rooms.index(min(rooms))]
    corrected = _corrected(spec, choices[0], good, bad) if len(choices) == 1 else None
    return corrected or Command(good, [Range(u, u) for u in good], is_changed=False)
