"""The claims of a stopping certificate that need no multipliers."""

from collections.abc import Iterable
from fractions import Fraction
from itertools import permutations

from synth.certificate_data import CertificateData, Guarantees
from synth.errors import ProofError
from synth.model import Model
from synth.proof.claims import require, require_doubles
from synth.representations import lift
from synth.representations.polynomials import variables
from synth.representations.system import InputLimit, PolynomialSystem
from synth.stopping.data import Backup, Inputs, Speed
from synth.stopping.layout import Layout, layout_of
from synth.stopping.scene import NotServed, scene_of
from synth.stopping.vehicle import Vehicle, natural_top, speed_name

MAX_SPEEDS = 8
# Each braked speed multiplies a bound's conditions by six or more.
MAX_SPEEDS_A_BOUND = 4


def guarantees_of(layout: Layout) -> Guarantees:
    """An obstacle may come to a robot at rest, and so a passive certificate cannot promise OK at every sample."""
    model, lasts = layout.vehicle.model, layout.closed and not layout.passive
    return Guarantees(
        closed=layout.closed,
        recursively_feasible=lasts,
        robust=bool(model.disturbances),
        longest_sample_time=model.sample_time if lasts else None,
        kept_edges=layout.kept_edges,
        passive=layout.passive,
    )


def check_stopping_claims(certificate: CertificateData) -> None:
    assert certificate.stopping
    model, bounds = certificate.model, certificate.stopping.bounds
    try:
        scene_of(model)
    except NotServed as error:
        raise ProofError(str(error)) from None
    require(certificate.method == "ldbb" and not certificate.barriers, "it mixes two kinds of certificate")
    check_backup(model, certificate.stopping.backup)
    layout = layout_of(certificate)
    require(_is_same(certificate.system, layout.vehicle.system), "its coordinates are not those of its backup")
    check_layout(layout)
    require(certificate.guarantees == guarantees_of(layout), "it misstates its guarantees")
    names = [travel.name for travel in layout.travels]
    require(sorted(names) == sorted(bounds), "its bounds are not those that its model needs")
    for travel in layout.travels:
        bound = bounds[travel.name]
        require(sorted(bound.factors) == layout.sides_of(travel), "a bound lacks a speed, or has one too many")
        may_creep = layout.passive and not travel.is_clock
        require(bound.creep >= 0 if may_creep else bound.creep == 0, "a bound creeps where it may not")
        require(sorted(bound.sensitivities) == layout.late_speeds(travel), "a bound does not allow for a late brake")
        require(all(value >= 0 for value in bound.sensitivities.values()), "a sensitivity is negative")
        for factor in bound.factors.values():
            require(variables(factor) <= set(travel.cone), "a bound uses a coordinate that cannot matter to it")
            require(certificate.system.reduce(factor) == factor, "a polynomial is not reduced modulo the equalities")
            require_doubles(factor)


def _is_same(system: PolynomialSystem, other: PolynomialSystem) -> bool:
    return system.coordinates == other.coordinates and system.equalities == other.equalities


def check_backup(model: Model, backup: Backup) -> None:
    """All that `Vehicle` takes for granted."""
    require(len(backup.speeds) <= MAX_SPEEDS, f"it has more than {MAX_SPEEDS} speeds")
    require(len({speed.state for speed in backup.speeds}) == len(backup.speeds), "two speeds replace one state")
    for speed in backup.speeds:
        _check_speed(model, speed)
    # A speed's edges go by its name, so one would hide another's.
    names = {speed_name(model, speed) for speed in backup.speeds}
    require(len(names) == len(backup.speeds), "two speeds are too much alike")
    changes = [[brake.change for brake in speed.brakes.values()] for speed in backup.speeds]
    every = [backup.resting_input, *(change for own in changes for change in own)]
    require(all(len(inputs) == len(model.inputs) for inputs in every), "the backup has the wrong number of inputs")
    for limit in lift(model).input_limits:
        most = load(limit, backup.resting_input) + braking_load(limit, changes)
        require(most <= limit.bound, "the backup is not admissible")


def load(limit: InputLimit, inputs: Inputs) -> Fraction:
    return sum((a * b for a, b in zip(limit.row, inputs, strict=True)), Fraction(0))


def braking_load(limit: InputLimit, changes: Iterable[Iterable[Inputs]]) -> Fraction:
    """The most that the brakes can add, given the changes that each speed's brakes make."""
    return sum((max([Fraction(0), *(load(limit, change) for change in own)]) for own in changes), Fraction(0))


def _check_speed(model: Model, speed: Speed) -> None:
    require(len(speed.weights) == len(model.states), "a speed has the wrong number of weights")
    require(0 <= speed.state < len(model.states) and speed.weights[speed.state], "a speed replaces no state of its own")
    used = [x for x, weight in zip(model.states, speed.weights, strict=True) if weight]
    require(all(x.is_bounded for x in used), "a speed is not made of bounded states")
    require(speed.low <= 0 <= speed.high and speed.signs, "a speed cannot be zero")
    tops = [(speed.top(sign), natural_top(model, speed.weights, sign)) for sign in (-1, 1)]
    if speed.is_state:
        require(all(top == natural for top, natural in tops), "a speed has not the range of its state")
    else:
        require(all(top <= natural for top, natural in tops), "a speed has a range that it cannot reach")
        require(all(x.low.is_Rational and x.high.is_Rational for x in used), "a speed sums states with inexact bounds")
    require(all(0 <= speed.rest < speed.top(sign) for sign in speed.signs), "a speed is at rest over all its range")
    require(speed.lean >= 0 if speed.brakes else speed.lean == 0, "a speed leans where it may not")
    require(sorted(speed.brakes) in ([], speed.signs), "a speed has a brake for only one of its signs")
    require(all(0 < brake.knee <= speed.top(sign) for sign, brake in speed.brakes.items()), "a brake never saturates")


def check_layout(layout: Layout) -> None:
    vehicle = layout.vehicle
    model, speeds = vehicle.model, vehicle.backup.speeds
    require(all(bool(speed.rest) == layout.passive for speed in speeds), "its rest speeds and guarantees disagree")
    require(layout.passive or not (model.obstacles and model.obstacles.speed), "moving obstacles need passive safety")
    require(layout.passive or not any(speed.lean for speed in speeds), "only a passive backup may lean")
    require(not brakes_interfere(vehicle), "one speed's brake acts on another braked speed")
    for index, speed in enumerate(speeds) if vehicle.is_late else ():
        stale, edges = vehicle.staleness(index), (vehicle.edge((index, sign)) for sign in speed.signs)
        require(not speed.brakes or stale < min(edges), "a late brake can carry its speed out of its range")
        can_reverse = speed.brakes and len(speed.signs) == 1 and vehicle.speed_error(index)
        require(not can_reverse, "a speed whose range ends at zero is braked on an estimate")
        require(not layout.passive or stale < speed.rest, "a late brake can carry its speed out of its rest interval")
    require(not (layout.passive and layout.fenced_limits), "its backup does not keep a limit")
    require(set(layout.fenced_limits) <= set(layout.kept_edges), "its backup does not keep a speed's range")
    sizes = (len(layout.speeds_of(travel)) for travel in layout.travels)
    require(max(sizes, default=0) <= MAX_SPEEDS_A_BOUND, f"a bound has more than {MAX_SPEEDS_A_BOUND} speeds")


def brakes_interfere(vehicle: Vehicle) -> bool:
    braked = [(index, speed) for index, speed in enumerate(vehicle.backup.speeds) if speed.brakes]
    return any(
        vehicle.braking_rate(vehicle.speed(other), piece, (index, sign))
        for (index, speed), (other, _) in permutations(braked, 2)
        for sign in speed.brakes
        for piece in vehicle.system.pieces
    )
