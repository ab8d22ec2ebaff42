"""The conditions of a stopping certificate. The search imposes these same ones, with unknown factors.

The backup's input is held. Its brakes never carry a speed through zero, or out of its rest interval. So throughout a
hold, each brake lies between what the present speed would ask for and full braking. It is enough to check those two.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import product

from synth.proof.conditions import Condition, Kind, Term, exact
from synth.representations.system import Piece
from synth.stopping.data import BRAKE_TOLERANCE, Bound, Side, Stopping
from synth.stopping.late_brakes import late_brake_conditions, late_travel_conditions
from synth.stopping.layout import Layout, Travel
from synth.stopping.phases import (
    WEAKEST,
    Phase,
    Span,
    bound_terms,
    distinct_pieces,
    growth,
    is_range,
    least_braking,
    on_spans,
    phase_names,
    rate_in,
    rest_span,
    side_name,
    travel_pieces,
)
from synth.stopping.vehicle import Vehicle


def stopping_conditions(layout: Layout, stopping: Stopping) -> Iterator[Condition]:
    yield from backup_conditions(layout)
    for travel in layout.travels:
        yield from travel_conditions(layout, travel, stopping.bounds[travel.name])


def backup_conditions(layout: Layout) -> Iterator[Condition]:
    for index in range(len(layout.vehicle.backup.speeds)):
        yield from speed_conditions(layout, index)


def speed_conditions(layout: Layout, index: int) -> Iterator[Condition]:
    vehicle = layout.vehicle
    speed = vehicle.backup.speeds[index]
    for sign, (_, piece) in product(speed.signs, distinct_pieces(vehicle, [vehicle.speed(index)])):
        if speed.brakes and vehicle.is_late:
            yield from late_brake_conditions(vehicle, (index, sign), piece)
        elif speed.brakes:
            yield from _brake_conditions(vehicle, (index, sign), piece)
        else:
            yield from _rest_conditions(layout, (index, sign), piece)


def _brake_conditions(vehicle: Vehicle, side: Side, piece: Piece) -> Iterator[Condition]:
    """The speed's size obeys `size' = drift - share * grip`, where `share` follows the size at the last sample."""
    (index, sign), hold = side, vehicle.model.longest_hold
    speed, size = vehicle.backup.speeds[index], vehicle.speed(index) * sign
    knee, top, rest, far_rest = speed.brakes[sign].knee, speed.top(sign), speed.rest, speed.rest_on(-sign)
    drift, grip = vehicle.resting_rate(size, piece), -vehicle.braking_rate(size, piece, side)
    spare = exact(1 / hold) - grip * exact((1 + BRAKE_TOLERANCE) / knee)

    def on(
        least: Fraction, most: Fraction, claim: str, polynomial: Term, vanishes: bool = False
    ) -> Iterator[Condition]:
        label = f"{side_name(vehicle, side)}, {claim}, {piece.name}"
        return on_spans(vehicle, [Span(index, sign, least, most)], Kind.BRAKE, label, polynomial, vanishes)

    # From a size m at the sample, these three give `size' >= -(m + far_rest) / hold`.
    yield from on(-far_rest, top, "grips", grip)
    yield from on(-far_rest, top, "takes a whole hold", spare)
    yield from on(Fraction(0), top, "does not overshoot", drift + spare * size + exact(far_rest / hold), not far_rest)
    for phase in least_braking(vehicle, side, rest):
        slowing = grip * phase.share - drift
        yield from on(phase.span.least, phase.span.most, f"slows, {phase.name}", slowing, phase.dies_away)
    if rest:
        # With `spare > 0` this gives `drift < rest / hold`. So from a size m <= rest, `size' <= (rest - m) / hold`.
        share_at_end = exact(WEAKEST * min(rest / knee, Fraction(1)))
        yield from on(Fraction(0), rest, "stays at rest braked", grip * share_at_end - drift)


def _rest_conditions(layout: Layout, side: Side, piece: Piece) -> Iterator[Condition]:
    """A speed without a brake cannot leave its rest interval while those that drive it are in theirs."""
    vehicle, (index, sign) = layout.vehicle, side
    rest, size = vehicle.backup.speeds[index].rest, vehicle.speed(index) * sign
    if not rest:
        return
    cone = vehicle.cone(size)
    others = [rest_span(vehicle, other) for other, slot in enumerate(vehicle.slots) if slot in cone and other != index]
    for number, rate in enumerate(vehicle.backup_rates(size, piece), 1):
        label = f"{side_name(vehicle, side)}, input {number}, {piece.name}"
        yield from on_spans(vehicle, [Span(index, sign, rest, rest), *others], Kind.REST, label, -rate)


def _phases(vehicle: Vehicle, index: int) -> Iterator[Phase]:
    speed = vehicle.backup.speeds[index]
    for sign in speed.signs:
        moving = Span(index, sign, speed.rest, speed.top(sign))
        if not speed.brakes:
            yield Phase("coasting", moving, 0, dies_away=not speed.rest)
            continue
        yield from least_braking(vehicle, (index, sign), speed.rest, vehicle.staleness(index))
        yield Phase("fully", moving, 1)
        if speed.rest:
            yield Phase("braked at rest", rest_span(vehicle, index, sign), 1, is_resting=True)
    if speed.rest:
        yield Phase("at rest", rest_span(vehicle, index), 0, is_resting=True)


def travel_conditions(layout: Layout, travel: Travel, bound: Bound) -> Iterator[Condition]:
    """`h >= 0`, and under the backup the travel plus `h` does not grow, or at rest no faster than the creep."""
    vehicle = layout.vehicle
    box = {name: g for name, g in vehicle.system.domain.items() if is_range(g)}
    for side, factor in bound.factors.items():
        yield Condition(Kind.TRAVEL, f"{travel.name}, sign for {side_name(vehicle, side)}", factor, box)
    if layout.is_late(travel):
        yield from late_travel_conditions(layout, travel, bound)
        return
    terms, pieces = bound_terms(layout, travel, bound), travel_pieces(vehicle, travel)
    for phases in product(*(_phases(vehicle, index) for index in layout.speeds_of(travel))):
        is_resting = all(phase.is_resting for phase in phases)
        if travel.is_clock and is_resting:
            continue
        creep = bound.creep if is_resting else 0
        for number, piece in pieces:
            slack = -growth(travel, terms, phases, rate_in(vehicle, phases, piece)) + exact(
                creep - travel.shifts[number]
            )
            label = ", ".join([travel.name, *phase_names(vehicle, phases), piece.name])
            vanishes = all(phase.dies_away for phase in phases)
            yield from on_spans(vehicle, [phase.span for phase in phases], Kind.TRAVEL, label, slack, vanishes)
