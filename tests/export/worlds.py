"""Obstacles for the probe. The benchmarks use them too."""

from typing import Any, NamedTuple

import numpy as np

from synth.coverage import NUMPY
from synth.representations.numeric import lift_states
from synth.stopping.region import Region


class World(NamedTuple):
    balls: Any = ()
    segments: Any = ()
    walls: Any = ()


def beams(count, dimension=2):
    """The directions of a level laser scan."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.c_[np.cos(angles), np.sin(angles), np.zeros((count, dimension - 2))]


def hugging(source, states, count, rng):
    """For each state, a scan whose points all lie just outside the stopping region, so that none is passed over."""
    spec, region = source.spec, Region(source.certificate)
    z = lift_states(source.certificate.system, states)
    reaches = region.reaches({index: z[:, index] for index in region.coordinates}, NUMPY)[: spec.sides]
    reaches = np.array([np.broadcast_to(reach, len(states)) for reach in reaches]).T
    directions = beams(count, len(region.position))
    slopes = (directions @ np.array(spec.polygon.normals).T).clip(1e-9)
    standoff = max(spec.kernels.standoffs[: spec.sides])
    for x, reach in zip(states, reaches, strict=True):
        gaps = standoff * rng.uniform(1, 4, (count, 1))
        ranges = ((reach + float(spec.sensing.robot_radius) + gaps) / slopes).min(axis=1, keepdims=True)
        yield World(np.c_[x[list(region.position)] + ranges * directions, np.zeros(count)])


def cluttered(source, states, count, rng):
    """For each state, up to `count` obstacles of each kind within about the sensor's range."""
    position, length = list(source.spec.polygon.position), 1.5 * source.spec.sensing.range

    def rows(x):
        size = rng.integers(count + 1)
        return rng.normal(x[position], length, (size, len(position))), rng.uniform(0, length / 16, size)

    for x in states:
        starts, radii = rows(x)
        segments = np.c_[starts, rng.normal(starts, length / 2), radii]
        points = rows(x)[0]
        normals = points - x[position]
        yield World(np.c_[rows(x)], segments, np.c_[normals, (normals * points).sum(axis=1)])


def spoilt(worlds, rng):
    """The same worlds, with one number of every other made huge, tiny, negative or not finite."""
    for index, world in enumerate(worlds):
        world = World(*map(np.array, world))
        if index % 2 and (rows := world[rng.integers(3)]).size:
            rows.flat[rng.integers(rows.size)] = rng.choice([np.nan, np.inf, -np.inf, 1e30, -1e37, 1e-40, -1, 0])
        yield world
