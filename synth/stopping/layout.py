"""What a stopping certificate must bound. All of it follows from the model, the backup and the guarantees."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import permutations, product
from weakref import WeakKeyDictionary

import sympy

from synth.certificate_data import CertificateData
from synth.proof.conditions import constant_term, exact, input_gains, lie_derivative
from synth.proof.edges import limit_edges, place_of
from synth.representations import lift
from synth.representations.polynomials import fraction, variables
from synth.representations.system import Piece, Polynomial
from synth.stopping.data import Side
from synth.stopping.scene import Fence, Scene, edge_fence, root_above, scene_of, unit_weights
from synth.stopping.vehicle import Vehicle, coordinate_of, speed_name

AHEAD = "ahead"


@dataclass(frozen=True)
class Heading:
    """Adding to this angle turns the velocity from the first axis towards the second, and changes nothing else.

    A steady push, such as a wind, is exempt. So one bound along the first axis serves every direction of the plane.
    """

    axes: tuple[int, int]  # states
    cos: int  # coordinates
    sin: int


@dataclass(frozen=True, eq=False)
class Travel:
    """A quantity whose further growth under the backup needs a bound. A clock counts the time until rest."""

    name: str
    function: Polynomial
    shifts: tuple[Fraction, ...]  # added to its rate, for each piece of the dynamics
    cone: tuple[int, ...]  # the coordinates that its bound may use
    is_clock: bool = False


@dataclass(frozen=True, eq=False)
class Layout:
    vehicle: Vehicle
    closed: bool
    passive: bool

    @property
    def scene(self) -> Scene:
        return scene_of(self.vehicle.model)

    @cached_property
    def limits(self) -> list[str]:
        """The edges within which the conditions hold: those of the speeds, and of the states in a speed or a rate."""
        vehicle, lifted = self.vehicle, lift(self.vehicle.model)
        others = lifted.walls.keys() - set(limit_edges(lifted))
        summed = {state for speed in vehicle.backup.speeds for state, weight in enumerate(speed.weights) if weight}
        ignored = {edge for edge in others if place_of(vehicle.model, edge)[0] not in summed}
        return [edge for edge in vehicle.system.walls if edge not in ignored]

    @cached_property
    def kept_edges(self) -> tuple[str, ...]:
        return tuple(edge for edge in lift(self.vehicle.model).walls if self.closed or edge in self.limits)

    @cached_property
    def fenced_limits(self) -> list[str]:
        """Those that the backup might cross. The filter keeps far enough from them, as from any other fence."""
        return [edge for edge in self.limits if not self.vehicle.is_kept_by_backup(edge)]

    @cached_property
    def fences(self) -> list[Fence]:
        edges = [edge for edge in self.kept_edges if edge in self.fenced_limits or edge not in self.limits]
        places = (place_of(self.vehicle.model, edge) for edge in edges)
        return [*self.scene.fences, *(edge_fence(self.vehicle.model, state, 2 * end - 1) for state, end in places)]

    @cached_property
    def heading(self) -> Heading | None:
        angles = [x.symbol for x in self.vehicle.model.states if x.is_angle]
        for angle, (first, second) in product(angles, permutations(self.scene.position, 2)):
            cos, sin = (coordinate_of(self.vehicle.system, wave(angle)) for wave in (sympy.cos, sympy.sin))
            if self._is_symmetry(angle, heading := Heading((first, second), cos, sin)):
                return heading
        return None

    def _along(self, state: int, sign: int = 1) -> Polynomial:
        return self.vehicle.weighted_sum(unit_weights(self.vehicle.model, state, sign))

    def _velocity(self, state: int, piece: Piece) -> tuple[Fraction, list[Polynomial]]:
        """Its steady push, and then the rest of its drift and its gains."""
        along = self._along(state)
        drift, *gains = map(
            self.vehicle.system.reduce, (lie_derivative(along, piece.drift), *input_gains(along, piece))
        )
        return fraction(constant_term(drift)), [drift - constant_term(drift), *gains]

    def _is_symmetry(self, angle: sympy.Symbol, heading: Heading) -> bool:
        model, system = self.vehicle.model, self.vehicle.system
        cos, sin = system.ring.gen(heading.cos), system.ring.gen(heading.sin)
        turning = {index for index, z in enumerate(system.coordinates) if z.expression.has(angle)}
        others = set(self.vehicle.cone(self._along(heading.axes[0]))) - {heading.cos, heading.sin}
        rates = (part for piece in system.pieces for i in others for part in (piece.drift[i], *piece.gains[i]))
        own_rate = model.dynamics[[x.symbol for x in model.states].index(angle)]
        if own_rate.has(angle) or turning & (others | variables(*rates)):
            return False

        def turned(part: Polynomial) -> Polynomial:
            return system.reduce(cos * part.derivative(heading.sin) - sin * part.derivative(heading.cos))

        pairs = [
            pair
            for piece in system.pieces
            for pair in zip(*(self._velocity(axis, piece)[1] for axis in heading.axes), strict=True)
        ]
        is_plain = variables(*(part for pair in pairs for part in pair)) & turning == {heading.cos, heading.sin}
        return is_plain and all(turned(first) == -second and turned(second) == first for first, second in pairs)

    @property
    def straight_axes(self) -> list[int]:
        """The position's states that have a bound for each of their two directions."""
        return [state for state in self.scene.position if not (self.heading and state in self.heading.axes)]

    def axis_name(self, state: int, sign: int) -> str:
        return f"{self.vehicle.model.states[state].name} {'up' if sign > 0 else 'down'}"

    def is_in_position(self, fence: Fence) -> bool:
        """If so, the bounds on the position serve it. Any other fence has a bound of its own."""
        return fence.states <= set(self.scene.position)

    @cached_property
    def travels(self) -> list[Travel]:
        vehicle, pieces = self.vehicle, self.vehicle.system.pieces
        unshifted = (Fraction(0),) * len(pieces)
        moving = []
        if self.heading:
            pushes = ([self._velocity(axis, piece)[0] for axis in self.heading.axes] for piece in pieces)
            shifts = tuple(root_above(first**2 + second**2) - first for first, second in pushes)
            moving.append((AHEAD, self._along(self.heading.axes[0]), shifts))
        for state, sign in product(self.straight_axes, (-1, 1)):
            moving.append((self.axis_name(state, sign), self._along(state, sign), unshifted))
        moving += [
            (f.name, vehicle.weighted_sum(f.weights), unshifted) for f in self.fences if not self.is_in_position(f)
        ]
        return [Travel(*travel, vehicle.cone(travel[1])) for travel in moving] + self._clocks()

    def _clocks(self) -> list[Travel]:
        """One for each group of speeds that come to rest together."""
        if not self.passive:
            return []
        vehicle, ring = self.vehicle, self.vehicle.system.ring
        cones = [{slot, *vehicle.cone(ring.gen(slot))} for slot in vehicle.slots]
        ticks = (Fraction(1),) * len(vehicle.system.pieces)
        return [
            Travel(
                f"time to stop {speed_name(vehicle.model, speed)}", ring.constant(0), ticks, tuple(sorted(cone)), True
            )
            for index, (speed, cone) in enumerate(zip(vehicle.backup.speeds, cones, strict=True))
            if cone not in cones[:index] and not any(cone < other for other in cones)
        ]

    def speeds_of(self, travel: Travel) -> list[int]:
        return [index for index, slot in enumerate(self.vehicle.slots) if slot in travel.cone]

    def is_late(self, travel: Travel) -> bool:
        """Whether its bound pays for late brakes as it goes. A clock only has to last until a wide rest interval."""
        return self.vehicle.is_late and not travel.is_clock

    def late_speeds(self, travel: Travel) -> list[int]:
        speeds = self.vehicle.backup.speeds
        return [index for index in self.speeds_of(travel) if speeds[index].brakes and self.is_late(travel)]

    def excess(self, travel: Travel, side: Side) -> Polynomial:
        """From 0 at the end of the rest interval to 1 at the top speed. A late bound starts at zero instead."""
        (index, sign), speed = side, self.vehicle.backup.speeds[side[0]]
        rest = Fraction(0) if self.is_late(travel) else speed.rest
        return (self.vehicle.speed(index) * sign - exact(rest)) / exact(speed.top(sign) - rest)

    def sides_of(self, travel: Travel) -> list[Side]:
        return [(index, sign) for index in self.speeds_of(travel) for sign in self.vehicle.backup.speeds[index].signs]


_layouts: WeakKeyDictionary[CertificateData, Layout] = WeakKeyDictionary()


def layout_of(certificate: CertificateData) -> Layout:
    assert certificate.stopping
    if certificate not in _layouts:
        vehicle, guarantees = Vehicle(certificate.model, certificate.stopping.backup), certificate.guarantees
        _layouts[certificate] = Layout(vehicle, guarantees.closed, guarantees.passive)
    return _layouts[certificate]
