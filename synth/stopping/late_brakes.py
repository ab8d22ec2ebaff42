"""The conditions on brakes that follow an old or inexact speed.

With the latency `H`, a brake follows a speed that is off by at most its error plus `I`, its total variation over
the last `H`. The functional `W = integral of (H - age) |s'|` over that window has the rate `H |s'| - I`. So if an error
of one adds at most `m` to the rate of a travel plus `h`, the sum with `m W` does not grow (Krasovskii's method).
"""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import partial
from itertools import product

from synth.proof.conditions import Condition, Kind, Term, exact
from synth.representations.system import Piece
from synth.stopping.data import BRAKE_TOLERANCE, Bound, Side
from synth.stopping.layout import Layout, Travel
from synth.stopping.phases import (
    Phase,
    Span,
    bound_terms,
    growth,
    highest_on,
    least_braking,
    on_spans,
    phase_names,
    rate_in,
    rest_span,
    side_name,
    travel_pieces,
)
from synth.stopping.vehicle import Vehicle

_STRONGEST = 1 + BRAKE_TOLERANCE
_E = Fraction(68, 25)  # at least Euler's number


def backlog(vehicle: Vehicle, bound: Bound) -> Fraction:
    """The most that `m W` can be, whatever the inputs have been. It is part of each reach."""
    window = vehicle.model.latency**2 / 2
    return sum((m * window * vehicle.fastest(vehicle.speed(i)) for i, m in bound.sensitivities.items()), Fraction(0))


def late_brake_conditions(vehicle: Vehicle, side: Side, piece: Piece) -> Iterator[Condition]:
    """The speed nears its edge no faster than the filter's stops allow, and it cannot leave its rest interval."""
    (index, sign), speed = side, vehicle.backup.speeds[side[0]]
    size, stale, far = vehicle.speed(index) * sign, vehicle.staleness(index), speed.top(-sign)
    drift, grip = vehicle.resting_rate(size, piece), -vehicle.braking_rate(size, piece, side)
    allowed = (exact(vehicle.edge(side)) - size) / exact(vehicle.model.latency)

    def on(span: Span, claim: str, polynomial: Term, vanishes: bool = False) -> Iterator[Condition]:
        label = f"{side_name(vehicle, side)}, {claim}, {piece.name}"
        return on_spans(vehicle, [span], Kind.BRAKE, label, polynomial, vanishes)

    yield from on(Span(index, sign, -far, speed.top(sign)), "grips", grip)
    pushed = drift
    if far:
        wrong_share = (exact(stale) - size) * exact(_STRONGEST / speed.brakes[-sign].knee)
        pushed = drift + vehicle.braking_rate(size, piece, (index, -sign)) * wrong_share
    else:  # no input takes more than the speed in one latency, so a stale speed is at most e times the true one
        gain = exact(1 / vehicle.model.latency) - grip * exact(_E * _STRONGEST / speed.brakes[sign].knee)
        yield from on(Span(index, sign, far, speed.top(sign)), "does not reverse", drift + gain * size, True)
    yield from on(Span(index, sign, -far, stale), "keeps its range, pushed", allowed - pushed)
    for phase in least_braking(vehicle, side, stale, stale):
        yield from on(phase.span, f"keeps its range, {phase.name}", allowed - drift + grip * phase.share)
    # Without a rest interval this is about a prompt brake, and it gives `|s'| = -s'` in the travel's conditions.
    for phase in least_braking(vehicle, side, speed.rest, stale if speed.rest else Fraction(0)):
        yield from on(phase.span, f"slows, {phase.name}", grip * phase.share - drift, phase.dies_away)


def push(vehicle: Vehicle, side: Side) -> Fraction:
    """At least the rate at which a speed's size can rise without its brake."""
    (index, sign), top = side, vehicle.backup.speeds[side[0]].top(side[1])
    drifts = (vehicle.resting_rate(vehicle.speed(index) * sign, piece) for piece in vehicle.system.pieces)
    return max(Fraction(0), *(highest_on(vehicle, [Span(*side, Fraction(0), top)], drift) for drift in drifts))


def fastest_at_rest(layout: Layout, travel: Travel) -> Fraction:
    """At any instant. A late bound's creep is only about the mean."""
    vehicle = layout.vehicle
    spans = [rest_span(vehicle, index) for index in layout.speeds_of(travel)]
    return max(
        max(highest_on(vehicle, spans, rate) + shift, Fraction(0))
        for piece, shift in zip(vehicle.system.pieces, travel.shifts, strict=True)
        for rate in vehicle.backup_rates(travel.function, piece)
    )


def _prompt_phases(layout: Layout, index: int, is_braking: bool = True) -> Iterator[Phase]:
    speed = layout.vehicle.backup.speeds[index]
    for sign in speed.signs:
        if speed.brakes and is_braking:
            yield from least_braking(layout.vehicle, (index, sign), Fraction(0))
        else:
            yield Phase("coasting", Span(index, sign, Fraction(0), speed.top(sign)), 0, dies_away=True)


def late_travel_conditions(layout: Layout, travel: Travel, bound: Bound) -> Iterator[Condition]:
    """Under prompt brakes, the travel plus `h` falls by enough to pay for `m W` and the errors, but for the creep."""
    vehicle, terms = layout.vehicle, bound_terms(layout, travel, bound)
    latency, pieces = exact(vehicle.model.latency), travel_pieces(vehicle, travel)
    sides = [side for side in layout.sides_of(travel) if side[0] in bound.sensitivities]
    pushes = {side: push(vehicle, side) if layout.passive else Fraction(0) for side in sides}
    every = product(*(_prompt_phases(layout, index) for index in layout.speeds_of(travel)))
    for phases, (number, piece) in product(every, pieces):
        rate = rate_in(vehicle, phases, piece)
        slack = -growth(travel, terms, phases, rate) + exact(bound.creep) - exact(travel.shifts[number])
        for index, sign in filter(pushes.__contains__, ((p.span.speed, p.span.sign) for p in phases)):
            size = vehicle.speed(index) * sign
            variation = exact(2 * pushes[index, sign]) - rate(size)  # at least |s'|
            error = size * exact(2 * BRAKE_TOLERANCE) + exact(vehicle.speed_error(index))
            slack = slack - exact(bound.sensitivities[index]) * (variation * latency + error)
        label = ", ".join([travel.name, *phase_names(vehicle, phases), piece.name])
        vanishes = not layout.passive and all(phase.dies_away for phase in phases)
        yield from on_spans(vehicle, [phase.span for phase in phases], Kind.TRAVEL, label, slack, vanishes)
    for index, sensitivity in bound.sensitivities.items():
        seen = []
        for _, piece in pieces:
            if piece.gains not in seen:
                seen.append(piece.gains)
                yield from _sensitivity_conditions(layout, travel, terms, index, exact(sensitivity), piece)


def _sensitivity_conditions(
    layout: Layout, travel: Travel, terms: Mapping[Side, Term], index: int, sensitivity: Term, piece: Piece
) -> Iterator[Condition]:
    """What the wrong braking adds to the rate of the travel, `h` and `m H |s'|` is at most `m` times the speed's error.

    Both sides are linear in the speed that the brake follows, between its knees and zero. So those stand for the rest.
    """
    vehicle, speed = layout.vehicle, layout.vehicle.backup.speeds[index]
    place = layout.speeds_of(travel).index(index)
    for phases in product(*(_prompt_phases(layout, other, other == index) for other in layout.speeds_of(travel))):
        sign, knees = phases[place].span.sign, {sign: exact(brake.knee) for sign, brake in speed.brakes.items()}
        size, costs = vehicle.speed(index) * sign, {}
        for brake, change in ((sign, 1), (sign, -1), (-sign, 1))[: len(knees) + 1]:
            rate = partial(vehicle.braking_rate, piece=piece, side=(index, brake))
            variation = sensitivity * (rate(vehicle.speed(index)) * exact(-brake * vehicle.model.latency))
            costs[brake, change] = (growth(travel, terms, phases, rate) * change + variation) * exact(_STRONGEST)
        is_gentle = phases[place].dies_away  # below the knee, each cost is in proportion to the error
        cases = {"harder": (costs[sign, 1], knees[sign] if is_gentle else size)}
        cases["softer"] = costs[sign, -1], knees[sign] if is_gentle else size
        if -sign in knees:
            cost, error = (0, 0) if is_gentle else cases["softer"]
            cases["backwards"] = costs[-sign, 1] + cost, knees[-sign] + error
        for case, (cost, error) in cases.items():
            label = ", ".join([travel.name, f"speed {index + 1} {case}", *phase_names(vehicle, phases), piece.name])
            yield from on_spans(vehicle, [p.span for p in phases], Kind.LAG, label, -cost + sensitivity * error)
