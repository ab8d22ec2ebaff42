"""The backup in the user's units, as the C computes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from codegen.kernels.inputs import InputSet
from codegen.kernels.precision import Precision
from synth.stopping.data import BRAKE_TOLERANCE, Brake, Speed
from synth.stopping.vehicle import Vehicle, speed_name

# A speed that cannot be negative is left at this share of its range, so that underflow cannot take it below zero.
_FLOOR = Fraction(1, 2**60)
_ROUNDINGS = 8  # more than the C makes between a speed and an input


@dataclass(frozen=True)
class Pedal:
    """Adds `change * min(gain * max(sign * speed - floor, 0), 1)` to the input."""

    name: str
    weights: Mapping[int, Fraction]  # of the speed, by state, times its sign
    gain: Fraction
    floor: float  # positive only if the speed cannot have the other sign, in which case the pedal also pushes it back
    change: Mapping[int, Fraction]
    lean: tuple[int, int] | None  # the place of its speed's lean, and its own sign


@dataclass(frozen=True)
class Brakes:
    resting: Sequence[float]
    pedals: Sequence[Pedal]
    leans: Sequence[float]  # the filter may add each to its speed, or take it off
    is_exact: bool  # each rounding is in proportion to the braking, and so within what the proof allows


def brakes_of(vehicle: Vehicle, inputs: InputSet, precision: Precision) -> Brakes:
    scaled, speeds = vehicle.system.inputs, vehicle.backup.speeds
    exact = [u.center + u.scale * w for u, w in zip(scaled, vehicle.backup.resting_input, strict=True)]
    resting, leaning = list(map(precision.nearest, exact)), [speed for speed in speeds if speed.lean]
    # Full braking stays clear of the slanted input limits, which the C moves inwards.
    strength = 1 - BRAKE_TOLERANCE / 2 if inputs.normals else Fraction(1)

    def pedal(speed: Speed, sign: int, brake: Brake) -> Pedal:
        amounts = (w * u.scale * strength for w, u in zip(brake.change, scaled, strict=True))
        # Towards zero, as nothing is proved of more than the full brake.
        change = {j: Fraction(precision.down(a) if a > 0 else precision.up(a)) for j, a in enumerate(amounts) if a}
        floor = 0.0
        if speed.signs == [sign]:
            noise = max(abs(exact[j] / amount) for j, amount in change.items()) * _ROUNDINGS * Fraction(precision.unit)
            floor = precision.up(_FLOOR * speed.top(sign) + noise * brake.knee)
            for j, amount in change.items():
                resting[j] = (precision.up if amount < 0 else precision.down)(exact[j])
        weights = {state: weight * sign for state, weight in enumerate(speed.weights) if weight}
        name = f"{speed_name(vehicle.model, speed)} {'>' if sign > 0 else '<'} 0"
        return Pedal(name, weights, 1 / brake.knee, floor, change, (leaning.index(speed), sign) if speed.lean else None)

    by_speed = [[pedal(speed, sign, brake) for sign, brake in speed.brakes.items()] for speed in speeds]
    pedals = [p for own in by_speed for p in own]
    driven = [{j for p in own for j in p.change} for own in by_speed]
    is_exact = (
        resting == exact
        and _clears_slanted_limits(inputs, resting, by_speed, precision)
        and all(speed.is_state for speed in speeds if speed.brakes)
        and sum(map(len, driven)) == len(set().union(*driven))
        and all(len(set(map(abs, p.change.values()))) == 1 and not any(exact[j] for j in p.change) for p in pedals)
    )
    return Brakes(resting, pedals, [precision.down(speed.lean) for speed in leaning], is_exact)


def _clears_slanted_limits(
    inputs: InputSet, resting: Sequence[float], by_speed: Sequence[Sequence[Pedal]], precision: Precision
) -> bool:
    """Whether the C admits every input of the backup as it is. To move one would turn a brake's direction."""
    for normal, bound in zip(inputs.normals, inputs.bounds, strict=True):
        least = sum(a * u for a, u in zip(normal, resting, strict=True))
        for own in by_speed:
            least += min([0.0, *(sum(normal[j] * amount for j, amount in p.change.items()) for p in own)])
        size = sum(abs(a) * u for a, u in zip(normal, inputs.size, strict=True))
        if least <= bound + 2 * (len(normal) + 1) * precision.unit * size:  # the C's roundings, and these
            return False
    return True
