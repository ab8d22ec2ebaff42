"""What a stopping certificate consists of: a backup control, and bounds on how far the robot still moves under it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from synth.representations.system import Polynomial

Inputs = tuple[Fraction, ...]  # scaled to [-1, 1]
# A speed's position in the backup, and its sign.
Side = tuple[int, int]

# The proof holds for any braking within this share of the backup's, up to the full brake. That covers rounding.
BRAKE_TOLERANCE = Fraction(1, 2**16)


@dataclass(frozen=True)
class Brake:
    """At a speed `s` of one sign, the backup adds `min(1, |s| / knee) * change` to the resting input."""

    change: Inputs
    knee: Fraction


@dataclass(frozen=True)
class Speed:
    """A linear function of the states that the backup brings to rest, by braking or by letting it die away."""

    state: int  # its coordinate replaces this state's
    weights: tuple[Fraction, ...]  # one for each state, in the user's units
    low: Fraction
    high: Fraction
    brakes: Mapping[int, Brake]  # for each of its signs, or for none
    rest: Fraction = Fraction(0)  # up to this size it counts as at rest; positive only for passive safety
    lean: Fraction = Fraction(0)  # the filter may add up to this to the speed before it brakes, to back off an obstacle

    @property
    def signs(self) -> list[int]:
        return [sign for sign in (-1, 1) if self.top(sign) > 0]

    @property
    def is_state(self) -> bool:
        return all(weight == (index == self.state) for index, weight in enumerate(self.weights))

    def top(self, sign: int) -> Fraction:
        """Its largest size with this sign."""
        return self.high if sign > 0 else -self.low

    def rest_on(self, sign: int) -> Fraction:
        return self.rest if sign in self.signs else Fraction(0)


@dataclass(frozen=True)
class Backup:
    resting_input: Inputs
    speeds: tuple[Speed, ...]


@dataclass(frozen=True, eq=False)
class Bound:
    """The function `h = sum(excess * factor)` over the sides of some speeds.

    A side's excess runs from 0, at rest and on the other side, to 1 at the top speed. In its factor, the speed's own
    coordinate stands for `2 excess - 1`, so that the factor is well scaled where it counts.
    """

    factors: Mapping[Side, Polynomial]
    creep: Fraction = Fraction(0)  # the fastest travel while its speeds are at rest; with late brakes, its mean
    # With late brakes, for each braked speed: at least what an error of one in it adds to the rate of travel plus `h`.
    sensitivities: Mapping[int, Fraction] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Stopping:
    backup: Backup
    bounds: Mapping[str, Bound]  # by the name of their travel
