"""Calls of a filter that takes obstacles: states, commands, and balls as a laser or a tracker would give them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import codegen
from codegen.targets.cmake.stopping.states import draw_stopping_pool
from tests.export.worlds import beams, hugging

CANDIDATES = 200  # states and commands that are tried in each world
# Lengths are in sensor ranges, so that the worlds suit any robot. The rover's is 3.2 m.
ROOM = np.array([3.0, 2.0])
FURNITURE, LEGS = 8, (0.02, 0.12)  # round things in the room, and their radii
POINT = 0.005  # a laser point's radius


class Calls(NamedTuple):
    x: np.ndarray
    u_nom: np.ndarray
    balls: np.ndarray


Scene = Callable[[int, np.random.Generator], np.ndarray]  # level balls about the robot: x, y, radius


def room(count: int, rng: np.random.Generator) -> np.ndarray:
    """A scan from somewhere in a furnished room."""
    directions, place = beams(count), rng.uniform(0.05, 0.95, 2) * ROOM
    ranges = (np.where(directions > 0, ROOM - place, place) / np.abs(directions).clip(1e-12)).min(axis=1)
    for center, radius in zip(rng.uniform(0, ROOM, (FURNITURE, 2)) - place, rng.uniform(*LEGS, FURNITURE), strict=True):
        along = directions @ center
        square = along**2 - center @ center + radius**2
        ranges = np.where((along > 0) & (square > 0), np.minimum(ranges, along - np.sqrt(square.clip(0))), ranges)
    return np.c_[ranges[:, None] * directions, np.full(count, POINT)]


def random_ranges(count: int, rng: np.random.Generator) -> np.ndarray:
    """Each beam has a range of its own, so that no branch can be foreseen."""
    return np.c_[rng.uniform(0.25, 1.5, (count, 1)) * beams(count), np.full(count, POINT)]


def disks(count: int, rng: np.random.Generator) -> np.ndarray:
    """Scattered evenly over a field, in no order."""
    return np.c_[rng.uniform(-4, 4, (count, 2)), rng.uniform(0.03, 0.15, count)]


def _commands(kernels: codegen.Kernels, count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.uniform(*np.array([u.bounds for u in kernels.model.inputs]).T, (count, kernels.nu))


def calls_in(scene: Scene, kernels: codegen.Kernels, balls: int, count: int) -> Calls:
    """Certified calls. In every other one the obstacles make the filter intervene, and in the rest it does not."""
    rng, position = np.random.default_rng(0), list(kernels.model.obstacles.position)
    pool, found = draw_stopping_pool(kernels.source).inside, []
    while len(found) < count:
        x, u = rng.choice(pool, CANDIDATES), _commands(kernels, CANDIDATES, rng)
        x[:, position] = x[0, position]
        level = scene(balls, rng) * kernels.sensor_range
        world = np.c_[x[0, position] + np.pad(level[:, :2], ((0, 0), (0, len(position) - 2))), level[:, 2]]
        result, alone = kernels.filter(x, u, balls=world, threads=1), kernels.filter(x, u, threads=1)
        suits = (result.status == 0) & ~alone.intervened & (result.intervened == len(found) % 2)
        if suits.any():
            found.append((x[suits.argmax()], u[suits.argmax()], world))
    return Calls(*map(np.array, zip(*found, strict=True)))


def hemmed_in(kernels: codegen.Kernels, balls: int, count: int) -> Calls:
    """Certified calls with every ball just outside the stopping region. The filter intervenes in nearly all."""
    rng = np.random.default_rng(0)
    x = rng.choice(draw_stopping_pool(kernels.source).inside, count)
    worlds = hugging(kernels.source, x, balls, rng)
    return Calls(x, _commands(kernels, count, rng), np.array([world.balls for world in worlds]))
