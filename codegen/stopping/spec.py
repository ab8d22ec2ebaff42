"""The specification of a stopping filter: all that its templates see."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

from codegen.kernels.graph import Function
from codegen.kernels.limits import Stop
from codegen.kernels.spec import Spec
from codegen.stopping.brakes import Brakes
from codegen.stopping.kernels import Kernels


@dataclass(frozen=True)
class Line:
    """`weights . x <= offset`. Its room is computed to within `allowance`, plus a share of the terms' sizes."""

    name: str
    weights: Sequence[Fraction]
    offset: Fraction
    allowance: float = 0.0
    error: float = 0.0  # of `weights . x` for an estimate


@dataclass(frozen=True)
class Polygon:
    """The faces of the stopping region that obstacles are tested against."""

    position: Sequence[int]  # states
    lattice: Sequence[tuple[int, ...]]  # the normals, as whole numbers
    fixed_balls: Sequence[Sequence[Fraction]]
    allowance: float  # the part of the bound on a gap's rounding that does not grow with the obstacle or the position
    horizon: float  # room beyond this is of no use. Safety does not rest on its being right.
    stretch: float  # along the best normal, an obstacle is at least its distance over this away

    @property
    def half_width(self) -> int:
        return max(map(abs, self.lattice[0]))

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Of opposite faces."""
        opposites = [self.lattice.index(tuple(-entry for entry in point)) for point in self.lattice]
        return [
            (side, opposite) for side, opposite in enumerate(opposites) if self.lattice[side] > self.lattice[opposite]
        ]

    def face_along(self, axis: int, sign: int) -> int:
        return self.lattice.index(tuple(sign * self.half_width * (i == axis) for i in range(len(self.position))))

    @property
    def lengths(self) -> list[float]:
        return [math.hypot(*point) for point in self.lattice]

    @property
    def normals(self) -> list[list[float]]:
        return [[entry / math.hypot(*point) for entry in point] for point in self.lattice]

    @property
    def faces_by_point(self) -> list[int]:
        """For every point of the cube, with the first axis changing fastest. Those inside it have none, and get 0."""
        points = product(range(-self.half_width, self.half_width + 1), repeat=len(self.position))
        faces = {tuple(point): side for side, point in enumerate(self.lattice)}
        return [faces.get(point[::-1], 0) for point in points]


@dataclass(frozen=True)
class Sensing:
    """What a filter that takes obstacles with each call knows of them."""

    robot_radius: Fraction
    padding: Fraction  # that, with the obstacles' error and their motion since they were sensed
    speed: Fraction
    range: float  # a point farther than this from the robot's centre cannot matter
    extent: float  # that holds while the position and the obstacle are smaller, so that rounding stays within its slack
    heading: tuple[int, ...] | None  # the angle's state, and the places of its two axes in the position
    lookahead: float  # the defaults of the steering aid
    margin: float


@dataclass(frozen=True)
class StoppingSpec(Spec):
    backup_text: str
    guarantee: str
    passive: bool
    rest_speed: float
    brakes: Brakes
    stops: Sequence[Stop]
    limited: Sequence[int]  # the states within whose ranges the proof holds
    sums: Sequence[Line]  # the further limits within which it holds: those of speeds that sum several states
    polygon: Polygon | None
    sensing: Sensing | None
    fences: Sequence[Line]  # their rows follow the polygon's
    guarded: Sequence[Line]  # the limits that need a row, which follow the fences'
    coordinates: Mapping[int, str]  # the entries of `z`: each one's place in the system, and its formula
    lift: Function  # x -> z
    kernels: Kernels
    rounding: float  # a gap is computed to within this share of the sizes of its terms
    # Without run-time obstacles, the export has the whole interface of a barrier's filter, which needs these.
    face_derivatives: Function | None
    state_derivatives: Function | None

    needs_active_set = True

    @property
    def only_brakes(self) -> bool:
        """Whether a state that it cannot certify may be safe all the same, and only under the backup."""
        return self.passive or not self.statement.is_data_exact

    @property
    def sides(self) -> int:
        return len(self.polygon.normals) if self.polygon else 0

    @property
    def rows(self) -> int:
        return self.sides + len(self.fences) + len(self.guarded)

    def _kernels(self) -> Iterator[Function | None]:
        yield from (self.lift, self.dynamics, self.kernels.predict, self.kernels.reach, self.kernels.growth)
        yield from (self.kernels.blur, self.face_derivatives, self.state_derivatives)

    @property
    def _own_operations(self) -> set[str]:
        return {"sqrt", "sin", "cos"} if self.sensing and self.sensing.heading else {"sqrt"}
