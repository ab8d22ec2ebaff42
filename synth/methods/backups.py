"""Proposing a backup control: from the dynamics alone, or from the user's [backup] table."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

import sympy

from synth.methods.standing import nearest_solution, rows_of, standing_input, stoppable_states
from synth.model import Model
from synth.model.ranges import round_outward
from synth.proof.conditions import constant_term, input_gains, upper_bound
from synth.proof.vertices import is_admissible
from synth.representations import lift
from synth.representations.pieces import mean_piece
from synth.representations.polynomials import fraction
from synth.representations.system import Polynomial
from synth.stopping.claims import braking_load, load
from synth.stopping.data import Backup, Brake, Inputs, Speed
from synth.stopping.layout import Layout
from synth.stopping.scene import NotServed, unit_weights
from synth.stopping.vehicle import Vehicle, natural_top

# Below the knee, one hold takes this share off a speed. The rest is the margin for the proof that it cannot overshoot.
_SHARE_A_HOLD = Fraction(63, 64)
# The share `k` in one latency `H`, if late. A small speed `s` gets the bound `H s (1/k + 1/(1 - 2k))`, least here.
_SHARE_IF_LATE = Fraction(29, 100)
_LEAST_SHARE_LEFT = Fraction(1, 16)  # if drag alone takes off more than the rest of a speed in one hold, do not brake
_KNEE_DIGITS = 4


def proposed_backup(model: Model, closed: bool, passive: bool) -> Backup:
    """Its speeds have no rest interval yet."""
    return (_given_backup if model.backup else _automatic_backup)(model, closed, passive)


def _state_speed(model: Model, state: int) -> Speed:
    weights = unit_weights(model, state)
    return Speed(state, weights, -natural_top(model, weights, -1), natural_top(model, weights, 1), {})


def _is_driven(model: Model, state: int) -> bool:
    return bool(model.dynamics[state].has(*(u.symbol for u in model.inputs)))


def _automatic_backup(model: Model, closed: bool, passive: bool) -> Backup:
    bare = Layout(Vehicle(model, Backup((Fraction(0),) * len(model.inputs), ())), closed, passive)
    for states in stoppable_states(model):
        if (resting := standing_input(bare, states)) is not None:
            vehicle = Vehicle(model, Backup(resting, tuple(_speeds(model, states))))
            is_late = bool(model.delay) or any(map(vehicle.speed_error, range(len(states))))
            speeds = [_with_brakes(vehicle, index, is_late) for index in range(len(states))]
            return _within_limits(model, Backup(resting, tuple(speeds)))
    raise NotServed(
        f"{model.source}: the vehicle cannot stand still: no admissible constant input holds it in place with its "
        "speeds at zero. Let the range of each speed include 0, and the inputs' ranges the value that holds it there. "
        "If a lagging state is not zero at rest, as a hovering thrust is not, measure it from its resting value. "
        "A vehicle that must keep moving, such as an aeroplane, needs bounded states and obstacles written in `keep`."
    )


def _speeds(model: Model, states: Sequence[int]) -> list[Speed]:
    """A lagging actuator `a` gives way to the speed `v + k a` that `v` is bound for, which the input drives alone."""
    at_rest = {model.states[state].symbol: 0 for state in states}
    at_rest |= {d.symbol: (d.low + d.high) / 2 for d in model.disturbances}

    def slope(state: int, of: int) -> sympy.Expr:
        return model.dynamics[state].diff(model.states[of].symbol).subs(at_rest)

    speeds = {state: _state_speed(model, state) for state in states}
    for follower in (state for state in states if not _is_driven(model, state)):
        leads = [a for a in states if _is_driven(model, a) and speeds[a].is_state and slope(follower, a) != 0]
        if len(leads) == 1:
            (lead,) = leads
            lag = slope(follower, follower) - slope(lead, lead)
            if lag.is_positive and (weight := slope(follower, lead) / lag).is_Rational:
                weights = list(speeds[follower].weights)
                weights[lead] = Fraction(weight.p, weight.q)
                speeds[lead] = replace(speeds[follower], state=lead, weights=tuple(weights))
    return list(speeds.values())


def _brake_direction(vehicle: Vehicle, index: int) -> Inputs | None:
    """Inputs that raise this speed and no other, and if possible no other state."""
    system = vehicle.system

    def gain_rows(functions: Iterable[Polynomial]) -> list[list[Fraction]]:
        gains = (input_gains(function, piece) for function in functions for piece in system.pieces)
        return [[*row, Fraction(0)] for parts in gains for row in rows_of(parts).values()]

    own = [fraction(constant_term(gain)) for gain in input_gains(vehicle.speed(index), mean_piece(system.pieces))]
    others = [z for slot, z in enumerate(system.ring.gens()[: len(system.coordinates)]) if slot != vehicle.slots[index]]
    for spared in (others, [system.ring.gen(slot) for slot in vehicle.slots if slot != vehicle.slots[index]]):
        direction = nearest_solution(gain_rows(spared), own)
        if direction and any(direction):
            return direction
    return None


def _farthest(model: Model, start: Inputs, direction: Inputs) -> Fraction:
    """The largest multiple of the direction that leaves the input admissible."""
    pushed = [limit for limit in lift(model).input_limits if load(limit, direction) > 0]
    return min((limit.bound - load(limit, start)) / load(limit, direction) for limit in pushed)


def _times(inputs: Inputs, factor: Fraction | int) -> Inputs:
    return tuple(value * factor for value in inputs)


def _with_brakes(vehicle: Vehicle, index: int, is_late: bool) -> Speed:
    """The hardest braking that cannot carry the speed through zero within one hold."""
    model, pieces, speed = vehicle.model, vehicle.system.pieces, vehicle.backup.speeds[index]
    direction, size = _brake_direction(vehicle, index), vehicle.speed(index)
    slopes = (vehicle.resting_rate(size, piece).derivative(vehicle.slots[index]) for piece in pieces)
    drag = max(fraction(upper_bound(-slope / size.leading_coefficient())) for slope in slopes)
    share_left = 1 - max(drag, Fraction(0)) * model.latency
    share = min(_SHARE_IF_LATE, share_left / 2) if is_late else share_left * _SHARE_A_HOLD
    if direction is None or share_left < _LEAST_SHARE_LEFT:
        return speed
    brakes = {}
    for sign in speed.signs:
        change = _times(direction, -sign * _farthest(model, vehicle.backup.resting_input, _times(direction, -sign)))
        if not any(change):
            return speed
        trial = replace(speed, brakes={sign: Brake(change, speed.top(sign))})
        braking = Vehicle(model, replace(vehicle.backup, speeds=_replaced(vehicle.backup.speeds, index, trial)))
        grip = max(fraction(upper_bound(-braking.braking_rate(size * sign, piece, (index, sign)))) for piece in pieces)
        knee = round_outward((0, float(grip * model.latency / share)), _KNEE_DIGITS)[1]
        brakes[sign] = _weakened(Brake(change, knee), min(speed.top(sign) / knee, Fraction(1)))
    return replace(speed, brakes=brakes)


def _replaced(speeds: Sequence[Speed], index: int, speed: Speed) -> tuple[Speed, ...]:
    return (*speeds[:index], speed, *speeds[index + 1 :])


def with_speed(backup: Backup, index: int, speed: Speed) -> Backup:
    return replace(backup, speeds=_replaced(backup.speeds, index, speed))


def _weakened(brake: Brake, share: Fraction) -> Brake:
    """The same gain, saturated sooner."""
    return Brake(_times(brake.change, share), brake.knee * share)


def _within_limits(model: Model, backup: Backup) -> Backup:
    """Brakes that draw on one input limit have to share it."""
    changes = [[brake.change for brake in speed.brakes.values()] for speed in backup.speeds]
    loads = [(limit, braking_load(limit, changes)) for limit in lift(model).input_limits]
    share = min(
        [Fraction(1), *((limit.bound - load(limit, backup.resting_input)) / most for limit, most in loads if most)]
    )
    speeds = (replace(s, brakes={sign: _weakened(b, share) for sign, b in s.brakes.items()}) for s in backup.speeds)
    return replace(backup, speeds=tuple(speeds))


def _given_backup(model: Model, closed: bool, passive: bool) -> Backup:
    where, system = f"{model.source}: [backup]", lift(model)

    def number(value: sympy.Expr) -> Fraction:
        return Fraction(value.p, value.q)

    laws = [(law - u.center) / u.scale for law, u in zip(model.backup, system.inputs, strict=True)]
    resting = tuple(number(law.subs({x.symbol: 0 for x in model.states})) for law in laws)
    if not is_admissible(system, resting):
        raise NotServed(f"{where}: at rest this asks for an input beyond the limits. Change its constant terms.")
    gains = [tuple(number(law.diff(x.symbol)) for x in model.states) for law in laws]
    speeds: list[Speed] = []
    for row in filter(any, gains):
        if not any(_ratio(row, speed.weights) for speed in speeds):
            speed = _speed_along(model, row, {speed.state for speed in speeds})
            direction = tuple(_ratio(other, speed.weights) for other in gains)
            knees = {s: min(speed.top(s), _farthest(model, resting, _times(direction, s))) for s in speed.signs}
            if not speed.low <= 0 <= speed.high or not all(knees.values()):
                raise NotServed(
                    f"{where}: a feedback must be able to act for each sign of its states, whose ranges must include "
                    "0. Make that input a constant, or widen the ranges."
                )
            speeds.append(replace(speed, brakes={s: Brake(_times(direction, s * k), k) for s, k in knees.items()}))
    if sympy.Matrix([[speed.weights[other.state] for other in speeds] for speed in speeds]).det() == 0:
        raise NotServed(f"{where}: its feedbacks are not independent. Give each braked speed its own inputs.")
    backup = _within_limits(model, Backup(resting, tuple(speeds)))
    layout = Layout(Vehicle(model, backup), closed, passive)
    for states in stoppable_states(model, {speed.state for speed in speeds}):
        if standing_input(layout, states, resting) is not None:
            return replace(backup, speeds=(*backup.speeds, *(_state_speed(model, state) for state in states)))
    raise NotServed(
        f"{where}: the vehicle does not stand still under this backup, even with its speeds at zero. Change the "
        "constant terms, or leave out [backup] to have one found."
    )


def _ratio(row: Sequence[Fraction], weights: Sequence[Fraction]) -> Fraction:
    """The factor that makes `row` of `weights`, or zero."""
    factor = next(a / b for a, b in zip(row, weights, strict=True) if b)
    return factor if all(a == factor * b for a, b in zip(row, weights, strict=True)) else Fraction(0)


def _speed_along(model: Model, row: Sequence[Fraction], taken: set[int]) -> Speed:
    """It replaces a driven state. If it holds one undriven state, it is what that is bound for, and takes its range."""
    states = [state for state, weight in enumerate(row) if weight]
    followers = [state for state in states if not _is_driven(model, state)]
    driven = [state for state in states if state not in followers and state not in taken]
    if not driven:
        raise NotServed(
            f"{model.source}: [backup]: each feedback needs a state of its own that an input drives directly. For an "
            'acceleration a that lags by tau, feed back "v + tau*a".'
        )
    unit = followers[0] if len(followers) == 1 else driven[0]
    weights = tuple(weight / row[unit] for weight in row)
    ranged = unit_weights(model, unit) if len(followers) == 1 else weights
    low, high = (sign * min(natural_top(model, w, sign) for w in (ranged, weights)) for sign in (-1, 1))
    return Speed(driven[0], weights, low, high, {})
