"""The parts that a stopping certificate's conditions are made of: spans of speeds, and what a brake does on each."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from synth.proof.conditions import Condition, Kind, Term, exact, input_gains, rate_of_change, upper_bound
from synth.representations.polynomials import fraction, variables
from synth.representations.system import Piece, Polynomial
from synth.stopping.data import BRAKE_TOLERANCE, Bound, Side
from synth.stopping.layout import Layout, Travel
from synth.stopping.vehicle import Vehicle, speed_name, substituted

WEAKEST = 1 - BRAKE_TOLERANCE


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


def side_name(vehicle: Vehicle, side: Side) -> str:
    return f"{speed_name(vehicle.model, vehicle.backup.speeds[side[0]])} {'>' if side[1] > 0 else '<'} 0"


def distinct_pieces(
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


def on_spans(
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
        name: g if variables(g) <= stretched.keys() and is_range(g) else substituted(g, stretched)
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


def is_range(inequality: Polynomial) -> bool:
    return any(inequality == 1 - z**2 for z in inequality.context().gens())


def rest_span(vehicle: Vehicle, index: int, sign: int = 1) -> Span:
    speed = vehicle.backup.speeds[index]
    return Span(index, sign, -speed.rest_on(-sign), speed.rest_on(sign))


def highest_on(vehicle: Vehicle, spans: Sequence[Span], polynomial: Polynomial) -> Fraction:
    """At least the polynomial on these spans; its maximum if it is linear."""
    (stretched,) = on_spans(vehicle, spans, Kind.REST, "", polynomial)
    return fraction(upper_bound(stretched.polynomial))


def least_braking(vehicle: Vehicle, side: Side, least: Fraction, stale: Fraction = Fraction(0)) -> Iterator[Phase]:
    """From the size `least` up, for a brake that follows a size which is at most `stale` too small."""
    (index, sign), speed = side, vehicle.backup.speeds[side[0]]
    knee, top = speed.brakes[sign].knee, speed.top(sign)
    if least < knee + stale:
        share = (vehicle.speed(index) * sign - exact(stale)) * exact(WEAKEST / knee)
        yield Phase("gently", Span(index, sign, least, min(knee + stale, top)), share, dies_away=not least)
    if knee + stale < top:
        yield Phase("firmly", Span(index, sign, max(least, knee + stale), top), exact(WEAKEST))


def phase_names(vehicle: Vehicle, phases: Sequence[Phase]) -> list[str]:
    return [f"{side_name(vehicle, (p.span.speed, p.span.sign))} {p.name}" for p in phases]


def travel_pieces(vehicle: Vehicle, travel: Travel) -> list[tuple[int, Piece]]:
    return list(distinct_pieces(vehicle, [travel.function, *map(vehicle.system.ring.gen, travel.cone)], travel.shifts))


def bound_terms(layout: Layout, travel: Travel, bound: Bound) -> dict[Side, Term]:
    """Each side's part of `h`, wherever its excess is positive."""
    excesses, slots = {side: layout.excess(travel, side) for side in bound.factors}, layout.vehicle.slots
    return {side: substituted(bound.factors[side], {slots[side[0]]: e * 2 - 1}) * e for side, e in excesses.items()}


def rate_in(vehicle: Vehicle, phases: Sequence[Phase], piece: Piece) -> Callable[[Polynomial], Polynomial]:
    """Takes a function to its rate under these phases' braking."""
    inputs: list[Term] = list(map(exact, vehicle.backup.resting_input))
    for phase in phases:
        if brake := vehicle.backup.speeds[phase.span.speed].brakes.get(phase.span.sign):
            inputs = [value + phase.share * exact(change) for value, change in zip(inputs, brake.change, strict=True)]
    return lambda function: vehicle.system.reduce(rate_of_change(function, piece, inputs))


def growth(
    travel: Travel, terms: Mapping[Side, Term], phases: Sequence[Phase], rate: Callable[[Polynomial], Polynomial]
) -> Term:
    """The rate of the travel plus `h`."""
    total: Term = rate(travel.function)
    for phase in phases:
        if not phase.is_resting:
            term = terms[phase.span.speed, phase.span.sign]
            for index in travel.cone:
                if slope := term.derivative(index):
                    total = slope * rate(travel.function.context().gen(index)) + total
    return total
