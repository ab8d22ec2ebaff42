"""The conditions of a stopping certificate. The search imposes these same ones, with unknown factors.

The backup's input is held. Its brakes never carry a speed through zero, or out of its rest interval. So throughout a
hold, each brake lies between what the present speed would ask for and full braking. It is enough to check those two.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

from synth.proof.conditions import Condition, Kind, Term, exact, input_gains, rate_of_change
from synth.representations.polynomials import variables
from synth.representations.system import Piece, Polynomial
from synth.stopping.data import BRAKE_TOLERANCE, Bound, Side, Stopping
from synth.stopping.layout import Layout, Travel
from synth.stopping.vehicle import Vehicle, speed_name, substituted

_WEAKEST = 1 - BRAKE_TOLERANCE


@dataclass(frozen=True)
class Span:
    """`least <= sign * speed <= most`, in the user's units."""

    speed: int
    sign: int
    least: Fraction
    most: Fraction


@dataclass(frozen=True)
class Phase:
    """A span of one speed, and one extreme of its brake there."""

    name: str
    span: Span
    share: Term  # of the full brake of the span's sign
    is_resting: bool = False
    dies_away: bool = False  # the span reaches zero, and so does the braking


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
    for sign, (_, piece) in product(speed.signs, _distinct_pieces(vehicle, [vehicle.speed(index)])):
        if speed.brakes:
            yield from _brake_conditions(vehicle, (index, sign), piece)
        else:
            yield from _rest_conditions(layout, (index, sign), piece)


def _side_name(vehicle: Vehicle, side: Side) -> str:
    return f"{speed_name(vehicle.model, vehicle.backup.speeds[side[0]])} {'>' if side[1] > 0 else '<'} 0"


def _distinct_pieces(
    vehicle: Vehicle, functions: Sequence[Polynomial], shifts: Sequence[Fraction] = ()
) -> Iterator[tuple[int, Piece]]:
    """One of each set of pieces that move these functions alike."""
    seen = []
    for number, piece in enumerate(vehicle.system.pieces):
        rates = [(vehicle.resting_rate(f, piece), input_gains(f, piece)) for f in functions]
        motion = (rates, shifts[number] if shifts else 0)
        if motion not in seen:
            seen.append(motion)
            yield number, piece


def _on(
    vehicle: Vehicle, spans: Sequence[Span], kind: Kind, label: str, polynomial: Term, vanishes: bool = False
) -> Iterator[Condition]:
    """`polynomial > 0` on the spans, each of which is stretched to fill the range of its coordinate.

    With `vanishes`, the spans start at zero, and there `polynomial >= 0` is enough. It is then divided by each speed.
    """
    system, stretched = vehicle.system, {}
    for span in spans:
        slot = vehicle.slots[span.speed]
        z, size = system.coordinates[slot], system.ring.gen(slot) * exact(span.most - span.least)
        speed = (size + exact(span.most + span.least)) * span.sign / 2
        stretched[slot] = (speed - exact(z.center)) / exact(z.scale)
    region = {
        name: g if variables(g) <= stretched.keys() and _is_range(g) else substituted(g, stretched)
        for name, g in system.domain.items()
    }
    polynomial = substituted(polynomial, stretched)
    if not vanishes:
        yield Condition(kind, label, polynomial, region)
        return
    for slot in stretched:
        distance_from_zero = system.ring.gen(slot) + 1
        yield Condition(kind, f"{label}, per {system.coordinates[slot].name}", polynomial // distance_from_zero, region)
        polynomial %= distance_from_zero
    at_zero = system.reduce(polynomial) if isinstance(polynomial, Polynomial) else polynomial
    yield Condition(kind, f"{label}, at rest", at_zero, region, may_be_zero=True)


def _is_range(inequality: Polynomial) -> bool:
    return any(inequality == 1 - z**2 for z in inequality.context().gens())


def _brake_conditions(vehicle: Vehicle, side: Side, piece: Piece) -> Iterator[Condition]:
    """The speed's size obeys `size' = drift - share * grip`, where `share` follows the size at the last sample."""
    (index, sign), hold = side, vehicle.model.sample_time
    speed, size = vehicle.backup.speeds[index], vehicle.speed(index) * sign
    knee, top, rest, far_rest = speed.brakes[sign].knee, speed.top(sign), speed.rest, speed.rest_on(-sign)
    drift, grip = vehicle.resting_rate(size, piece), -vehicle.braking_rate(size, piece, side)
    spare = exact(1 / hold) - grip * exact((1 + BRAKE_TOLERANCE) / knee)

    def on(
        least: Fraction, most: Fraction, claim: str, polynomial: Term, vanishes: bool = False
    ) -> Iterator[Condition]:
        label = f"{_side_name(vehicle, side)}, {claim}, {piece.name}"
        return _on(vehicle, [Span(index, sign, least, most)], Kind.BRAKE, label, polynomial, vanishes)

    # From a size m at the sample, these three give `size' >= -(m + far_rest) / hold`.
    yield from on(-far_rest, top, "grips", grip)
    yield from on(-far_rest, top, "takes a whole hold", spare)
    yield from on(Fraction(0), top, "does not overshoot", drift + spare * size + exact(far_rest / hold), not far_rest)
    for phase in _least_braking(vehicle, side):
        slowing = grip * phase.share - drift
        yield from on(phase.span.least, phase.span.most, f"slows, {phase.name}", slowing, phase.dies_away)
    if rest:
        # With `spare > 0` this gives `drift < rest / hold`. So from a size m <= rest, `size' <= (rest - m) / hold`.
        share_at_end = exact(_WEAKEST * min(rest / knee, Fraction(1)))
        yield from on(Fraction(0), rest, "stays at rest braked", grip * share_at_end - drift)


def _rest_conditions(layout: Layout, side: Side, piece: Piece) -> Iterator[Condition]:
    """A speed without a brake cannot leave its rest interval while those that drive it are in theirs."""
    vehicle, (index, sign) = layout.vehicle, side
    rest, size = vehicle.backup.speeds[index].rest, vehicle.speed(index) * sign
    if not rest:
        return
    cone = vehicle.cone(size)
    others = [_rest_span(vehicle, other) for other, slot in enumerate(vehicle.slots) if slot in cone and other != index]
    for number, rate in enumerate(vehicle.backup_rates(size, piece), 1):
        label = f"{_side_name(vehicle, side)}, input {number}, {piece.name}"
        yield from _on(vehicle, [Span(index, sign, rest, rest), *others], Kind.REST, label, -rate)


def _rest_span(vehicle: Vehicle, index: int, sign: int = 1) -> Span:
    speed = vehicle.backup.speeds[index]
    return Span(index, sign, -speed.rest_on(-sign), speed.rest_on(sign))


def _least_braking(vehicle: Vehicle, side: Side) -> Iterator[Phase]:
    (index, sign), speed = side, vehicle.backup.speeds[side[0]]
    knee, top = speed.brakes[sign].knee, speed.top(sign)
    if speed.rest < knee:
        share = vehicle.speed(index) * exact(sign * _WEAKEST / knee)
        yield Phase("gently", Span(index, sign, speed.rest, knee), share, dies_away=not speed.rest)
    if knee < top:
        yield Phase("firmly", Span(index, sign, max(speed.rest, knee), top), exact(_WEAKEST))


def _phases(vehicle: Vehicle, index: int) -> Iterator[Phase]:
    speed = vehicle.backup.speeds[index]
    for sign in speed.signs:
        moving = Span(index, sign, speed.rest, speed.top(sign))
        if not speed.brakes:
            yield Phase("coasting", moving, 0, dies_away=not speed.rest)
            continue
        yield from _least_braking(vehicle, (index, sign))
        yield Phase("fully", moving, 1)
        if speed.rest:
            yield Phase("braked at rest", _rest_span(vehicle, index, sign), 1, is_resting=True)
    if speed.rest:
        yield Phase("at rest", _rest_span(vehicle, index), 0, is_resting=True)


def excess(vehicle: Vehicle, side: Side) -> Polynomial:
    """From 0 at the end of the rest interval to 1 at the top speed."""
    (index, sign), speed = side, vehicle.backup.speeds[side[0]]
    return (vehicle.speed(index) * sign - exact(speed.rest)) / exact(speed.top(sign) - speed.rest)


def bound_terms(vehicle: Vehicle, bound: Bound) -> dict[Side, Term]:
    """Each side's part of `h`, wherever its excess is positive."""
    return {
        side: substituted(factor, {vehicle.slots[side[0]]: excess(vehicle, side) * 2 - 1}) * excess(vehicle, side)
        for side, factor in bound.factors.items()
    }


def travel_conditions(layout: Layout, travel: Travel, bound: Bound) -> Iterator[Condition]:
    """`h >= 0`, and under the backup the travel plus `h` does not grow, or at rest no faster than the creep."""
    vehicle, ring = layout.vehicle, layout.vehicle.system.ring
    box = {name: g for name, g in vehicle.system.domain.items() if _is_range(g)}
    for side, factor in bound.factors.items():
        yield Condition(Kind.TRAVEL, f"{travel.name}, sign for {_side_name(vehicle, side)}", factor, box)
    terms = bound_terms(vehicle, bound)
    pieces = list(_distinct_pieces(vehicle, [travel.function, *map(ring.gen, travel.cone)], travel.shifts))
    for phases in product(*(_phases(vehicle, index) for index in layout.speeds_of(travel))):
        is_resting = all(phase.is_resting for phase in phases)
        if travel.is_clock and is_resting:
            continue
        creep = bound.creep if is_resting else 0
        names = [f"{_side_name(vehicle, (p.span.speed, p.span.sign))} {p.name}" for p in phases]
        for number, piece in pieces:
            slack = -_growth(vehicle, travel, terms, phases, piece) + exact(creep - travel.shifts[number])
            label = ", ".join([travel.name, *names, piece.name])
            vanishes = all(phase.dies_away for phase in phases)
            yield from _on(vehicle, [phase.span for phase in phases], Kind.TRAVEL, label, slack, vanishes)


def _growth(
    vehicle: Vehicle, travel: Travel, terms: Mapping[Side, Term], phases: Sequence[Phase], piece: Piece
) -> Term:
    """The rate of the travel plus `h`."""
    inputs: list[Term] = list(map(exact, vehicle.backup.resting_input))
    for phase in phases:
        if brake := vehicle.backup.speeds[phase.span.speed].brakes.get(phase.span.sign):
            inputs = [value + phase.share * exact(change) for value, change in zip(inputs, brake.change, strict=True)]
    total: Term = vehicle.system.reduce(rate_of_change(travel.function, piece, inputs))
    for phase in phases:
        if not phase.is_resting:
            term = terms[phase.span.speed, phase.span.sign]
            for index in travel.cone:
                if slope := term.derivative(index):
                    rate = rate_of_change(vehicle.system.ring.gen(index), piece, inputs)
                    total = slope * vehicle.system.reduce(rate) + total
    return total
