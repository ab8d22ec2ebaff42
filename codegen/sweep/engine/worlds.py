"""A plan's world, with its defaults scaled to the robot, as the C takes it."""

import ctypes

import numpy as np

from codegen.stopping.spec import StoppingSpec
from codegen.sweep.engine.records import Array, Table
from codegen.sweep.inputs.plan import Plan
from codegen.targets.python.compiled import CompiledFilter
from synth.model.scenario import aims_at_a_place, read_scenario
from synth.model.world import RandomObstacles, Shape

# Lengths are in units of the steering aid's lookahead: about the stopping distance, or ten radii of a slow robot.
_SIDE = {2: 6, 3: 3}  # of the region, by dimension
_LARGEST_RADIUS = 0.25
_LONGEST_SEGMENT = 2
_BALLS, _SEGMENTS = 20, 4
_ROBOTS = 10  # a larger fleet gets a larger region
_STARTS = {"given": 0, "scenario": 0, "random": 1, "boundary": 2, "mixed": 3}


class Setting(ctypes.Structure):  # as in templates/sweep/world.c.j2
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("fleet", "listed_count")),
        ("random_counts", ctypes.c_int64 * 3),
        *((name, ctypes.c_int) for name in ("starts", "detours", "has_places", "moves")),
        ("top_speed", ctypes.c_double),
        ("radius", ctypes.c_double * 2),
        *((name, ctypes.c_double) for name in ("length", "speed", "moving", "spacing")),
        *((name, ctypes.c_void_p) for name in ("low", "high", "listed", "track")),
    )


def _free_box(spec: StoppingSpec, listed: Table) -> Array:
    """The lows and highs of the position that the ranges, and the fences and walls along the axes, leave."""
    assert spec.polygon
    axes, states = list(spec.polygon.position), spec.statement.states
    box = np.array([(-np.inf, np.inf) if states[axis].is_free else states[axis].bounds for axis in axes]).T
    planes = [(wall["start"], wall["size"]) for wall in listed[listed["shape"] == Shape.WALL]]
    fences = [(np.array(fence.weights, float), float(fence.offset)) for fence in spec.fences]
    planes += [(weights[axes], offset) for weights, offset in fences if np.count_nonzero(weights) == 1]
    for normal, offset in planes:
        if len(along := np.flatnonzero(normal)) == 1:
            axis = along[0]
            side, tighter = (1, min) if normal[axis] > 0 else (0, max)
            box[side, axis] = tighter(box[side, axis], offset / normal[axis])
    return box


def _default_region(spec: StoppingSpec, listed: Table, fleet: int, unit: float) -> Array:
    """Around the listed obstacles, or else as near the origin as there is room."""
    low, high = _free_box(spec, listed)
    dimension = len(low)
    middle, half = np.zeros(dimension), unit * _SIDE[dimension] / 2 * max(fleet / _ROBOTS, 1) ** (1 / dimension)
    if len(bodies := listed[listed["shape"] != Shape.WALL]):
        ends, sizes = np.stack([bodies["start"], bodies["end"]]), bodies["size"][:, None]
        least, most = (ends - sizes).min(axis=(0, 1)), (ends + sizes).max(axis=(0, 1))
        middle, half = (least + most) / 2, np.maximum((most - least) / 2 + unit, half)
    half = np.minimum(half, np.abs(high - low) / 2)
    middle = np.clip(middle, low + half, high - half)
    return np.array([middle - half, middle + half])


class Worlds:
    def __init__(self, kernels: CompiledFilter, plan: Plan) -> None:
        spec, model, world = kernels.source.spec, kernels.model, plan.world
        assert world and isinstance(spec, StoppingSpec) and spec.sensing and spec.polygon
        self._plan, self.listed, self.axes = plan, world.listed, list(spec.polygon.position)
        self._unit, declared = spec.sensing.lookahead, float(spec.sensing.speed)
        self._random = random = world.random or RandomObstacles(counts=(0, 0, 0))
        self.random_counts = random.counts or (_BALLS, _SEGMENTS, 2 * kernels.dimension)
        self._random_speed = declared if random.speed is None else random.speed
        self.top_speed = world.top_speed(declared)
        self.moves = self.top_speed > 0 or plan.fleet > 1
        self.has_places = aims_at_a_place(model, read_scenario(model))
        self._box = np.array([x.bounds for x in model.states]).T.copy()
        given = None if world.region is None else np.array(world.region).T
        self.region = self._box[:, self.axes] = (
            _default_region(spec, self.listed, plan.fleet, self._unit) if given is None else given
        )

    def track_shape(self, holds: int) -> tuple[int, int]:
        return holds + 1 if self.moves else 1, self._plan.fleet + len(self.listed) + sum(self.random_counts)

    def setting(self, track: Table | None) -> Setting:
        plan, random = self._plan, self._random
        return Setting(
            fleet=plan.fleet,
            listed_count=len(self.listed),
            random_counts=self.random_counts,
            starts=_STARTS[plan.starts],
            detours=plan.detour,
            has_places=self.has_places,
            moves=self.moves,
            top_speed=self.top_speed,
            radius=random.radius or (0.0, _LARGEST_RADIUS * self._unit),
            length=_LONGEST_SEGMENT * self._unit,
            speed=self._random_speed,
            moving=random.moving,
            spacing=random.spacing,
            low=self._box[0].ctypes.data,
            high=self._box[1].ctypes.data,
            listed=self.listed.ctypes.data,
            track=None if track is None else track.ctypes.data,
        )
