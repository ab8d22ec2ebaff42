"""How far the coordinates of an estimate can be from the true ones. Proofs trust this, and stored ones depend on it."""

import math
from collections.abc import Sequence
from fractions import Fraction

from synth.errors import InputError
from synth.model import Model
from synth.model.ranges import enclose, round_outward
from synth.representations.system import Coordinate

_DIGITS = 4


def coordinate_errors(model: Model, coordinates: Sequence[Coordinate]) -> list[Fraction]:
    """Bounds on each scaled coordinate's total variation, along the line from an estimate to the true state.

    An estimate outside the domain is first moved to the nearest state inside, which only shortens that line.
    """
    erring = [(x, error) for x, error in zip(model.states, model.estimation, strict=True) if error]
    errors = []
    for z in coordinates:
        total = Fraction(0)
        for x, error in erring:
            slope = z.expression.diff(x.symbol)
            if slope.is_Rational:
                total += error * abs(Fraction(slope.p, slope.q))
            elif math.isfinite(size := max(map(abs, enclose(slope, model.states)))):
                total += error * round_outward((0, size), _DIGITS)[1]
            else:
                raise InputError(
                    f"{model.where('estimation', x.name)}: {z.name} has no bounded slope in the domain, so a small "
                    f"error can change it much. Keep the range of {x.name} further from its singularity."
                )
        errors.append(total / z.scale)
    return errors
