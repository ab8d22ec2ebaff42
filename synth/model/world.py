"""The obstacles among which a sweep runs: the optional [scenario.world] table."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from synth.errors import InputError
from synth.model.declarations import read_constant
from synth.model.keys import check_keys, quote
from synth.model.plant import Plant

MAX_LISTED = 100_000
MAX_RANDOM = 10_000  # of each shape
MAX_SIZE = 1e15  # its square is finite even in single precision


class Shape(IntEnum):  # as in templates/sweep/geometry.c.j2
    BALL, SEGMENT, WALL = range(3)


PLURALS = tuple(f"{shape.name.lower()}s" for shape in Shape)
_ROWS = ("centre..., radius", "start..., end..., radius", "normal..., offset")


def obstacle_type(dimension: int) -> np.dtype[np.void]:
    """As the C has it. A ball ends where it starts. A wall's start is its unit normal, and its size is its offset."""
    vector = ("f8", (dimension,))
    return np.dtype([("shape", "f8"), ("start", *vector), ("end", *vector), ("size", "f8"), ("velocity", *vector)])


@dataclass(frozen=True)
class RandomObstacles:
    """What is None is scaled to the robot."""

    counts: tuple[int, ...] | None = None  # by shape
    radius: tuple[float, float] | None = None
    speed: float | None = None
    moving: float = 0.5  # the share of the balls and segments
    spacing: float = 0.0


@dataclass(frozen=True, eq=False)
class World:
    listed: np.ndarray[Any, np.dtype[np.void]]
    random: RandomObstacles | None = None
    region: tuple[tuple[float, float], ...] | None = None  # of random obstacles and starts, by axis

    def top_speed(self, declared: float) -> float:
        """Random obstacles keep to the `declared` speed unless they have their own."""
        speed = float(np.linalg.norm(self.listed["velocity"], axis=1).max(initial=0))
        if self.random is None or not self.random.moving or (self.random.counts and not any(self.random.counts[:2])):
            return speed
        return max(speed, declared if self.random.speed is None else self.random.speed)


def obstacle(shape: Shape, row: Sequence[float], dimension: int, where: str) -> tuple[Any, ...]:
    """An entry of `obstacle_type`, from a row as the filter takes it. A velocity may follow, except for a wall."""
    width = (2 if shape is Shape.SEGMENT else 1) * dimension + 1
    if len(row) != width and (shape is Shape.WALL or len(row) != width + dimension):
        moves = "Walls stand still." if shape is Shape.WALL else f"Add {dimension} more for a velocity."
        raise InputError(f"{where} has {len(row)} numbers. Give it {width}: {_ROWS[shape]}. {moves}")
    if not all(abs(number) <= MAX_SIZE for number in row):
        raise InputError(f"{where} holds a number that is not finite, or is beyond {MAX_SIZE:g}. Correct it.")
    start, end, size = row[:dimension], row[width - 1 - dimension : width - 1], row[width - 1]
    if shape is Shape.WALL:
        if (length := math.hypot(*start)) * MAX_SIZE <= abs(size):
            raise InputError(f"{where}: the wall's normal is zero, or nearly so. Let it point into the wall.")
        start = end = [entry / length for entry in start]
        size /= length
    elif size < 0:
        raise InputError(f"{where}: the radius {size:g} is negative. Give one of zero or more.")
    return shape, start, end, size, row[width:] or [0.0] * dimension


def _number(model: Plant, value: object, where: str) -> float:
    if isinstance(value, float | np.floating) or (isinstance(value, numbers.Integral) and not isinstance(value, bool)):
        return float(value) if abs(value) <= MAX_SIZE else math.inf  # type: ignore[operator]
    return float(read_constant(value, model.constants, where))


def _size(model: Plant, value: object, where: str, most: float = MAX_SIZE) -> float:
    if not 0 <= (size := _number(model, value, where)) <= most:
        raise InputError(f"{where} must lie between 0 and {most:g}, not {quote(value)}.")
    return size


def _rows(model: Plant, value: Any, where: str, example: str) -> list[list[float]]:
    """One row may stand alone."""

    def plain(entry: Any) -> Any:
        return entry.tolist() if isinstance(entry, np.ndarray) else entry

    if not isinstance(rows := plain(value), list | tuple):
        raise InputError(f"{where} must be a list of rows, as in {example}, not {quote(value)}.")
    rows = [plain(row) for row in rows]
    if not all(isinstance(row, list | tuple) for row in rows):
        rows = [rows]
    return [[_number(model, entry, where) for entry in row] for row in rows]


def _intervals(model: Plant, value: object, count: int, where: str, example: str) -> tuple[tuple[float, float], ...]:
    rows = _rows(model, value, where, example)
    if len(rows) != count or not all(len(row) == 2 and -MAX_SIZE <= row[0] <= row[1] <= MAX_SIZE for row in rows):
        raise InputError(f"{where} must be {count} finite range(s) [low, high], as in {example}, not {quote(value)}.")
    return tuple((low, high) for low, high in rows)


def _read_random(model: Plant, value: object, where: str) -> RandomObstacles:
    table = check_keys(value, where, (*PLURALS, "radius", "speed", "moving", "spacing"))
    counts = tuple(table.get(name, 0) for name in PLURALS)
    for name, count in zip(PLURALS, counts, strict=True):
        if isinstance(count, bool) or not isinstance(count, numbers.Integral) or not 0 <= int(count) <= MAX_RANDOM:
            raise InputError(f"{where} {name} must be a whole number from 0 to {MAX_RANDOM:,}, not {quote(count)}.")
    radius = None
    if "radius" in table:
        (radius,) = _intervals(model, table["radius"], 1, f"{where} radius", "[0.1, 0.5]")
        _size(model, radius[0], f"{where} radius")
    return RandomObstacles(
        counts=tuple(map(int, counts)) if table.keys() & set(PLURALS) else None,
        radius=radius,
        speed=_size(model, table["speed"], f"{where} speed") if "speed" in table else None,
        moving=_size(model, table.get("moving", RandomObstacles.moving), f"{where} moving", 1),
        spacing=_size(model, table.get("spacing", 0), f"{where} spacing"),
    )


def dimension_of(model: Plant, where: str) -> int:
    if model.obstacles is None:
        raise InputError(f"{where} needs a filter that takes obstacles at run time. Add an [obstacles] table.")
    return len(model.obstacles.position)


def read_world(model: Plant, value: object, where: str) -> World:
    """`value` is the table, or in Python a mapping with the same keys, whose rows may be arrays."""
    dimension = dimension_of(model, where)
    table: Mapping[str, Any] = check_keys(value, where, (*PLURALS, "random", "region"))
    listed = []
    for shape, name in zip(Shape, PLURALS, strict=True):
        given = [] if table.get(name) is None else table[name]
        if isinstance(given, numbers.Integral):
            raise InputError(f"{where} {name} lists obstacles. For {quote(given)} random ones, set random.{name}.")
        rows = _rows(model, given, f"{where} {name}", f"[[{_ROWS[shape]}]]")
        listed += [obstacle(shape, row, dimension, f"{where} {name}, row {n}") for n, row in enumerate(rows, 1)]
    if len(listed) > MAX_LISTED:
        raise InputError(f"{where} lists {len(listed):,} obstacles. Give at most {MAX_LISTED:,}.")
    region = None
    if "region" in table:
        region = _intervals(model, table["region"], dimension, f"{where} region", str([[-5, 5]] * dimension))
    random = _read_random(model, table["random"], f"{where} random") if "random" in table else None
    return World(np.array(listed, obstacle_type(dimension)), random, region)
