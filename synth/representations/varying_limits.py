"""Input limits that depend on the state, tightened so that an input which meets them may be held for a sample."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import product

from synth.errors import InputError
from synth.model import Model
from synth.model.ranges import decimal_step
from synth.representations.estimate_errors import coordinate_errors
from synth.representations.polynomials import exact, size_of, terms
from synth.representations.system import Coordinate, Piece, Polynomial, VaryingLimit

MAX_FACES = 32  # each is a condition of the proof, and a row of the filter's QP
_SCALE_DIGITS = 3


def held_limits(
    model: Model,
    rows: Sequence[Sequence[Polynomial]],
    coordinates: Sequence[Coordinate],
    inputs: Sequence[Coordinate],
    pieces: Sequence[Piece],
) -> tuple[VaryingLimit, ...]:
    """`rows` are the model's `varying_rows` in the coordinates: the weight of each input, and then the bound.

    While an input acts in the domain, each of these differs from its value at the estimate by at most the latency
    times its extreme rates, plus what the estimate's error adds. The limit is linear in them, so it holds throughout
    if it holds at the worst corners of those changes.
    """
    errors = coordinate_errors(model, coordinates) if rows else []

    def changes(function: Polynomial) -> tuple[Fraction, Fraction]:
        fall, rise = _rates(function, pieces)
        blur = sum(error * size_of(function.derivative(index)) for index, error in enumerate(errors))
        return model.latency * fall - blur, model.latency * rise + blur

    limits: list[VaryingLimit] = []
    for number, (*weights, bound) in enumerate(rows, 1):
        least = bound + exact(changes(bound)[0])
        choices = [
            [weight + exact(change) for change in _worst_changes(*changes(weight), u)]
            for weight, u in zip(weights, inputs, strict=True)
        ]
        for corner, row in enumerate(product(*choices), 1):
            limits.append(_scaled(f"varying limit {number}.{corner}", row, least, inputs))
            if len(limits) > MAX_FACES:
                raise InputError(
                    f"{model.source}: the input limits that depend on the state pass the limit of {MAX_FACES}. Each "
                    "counts double for every input whose factor varies. Use fewer of them."
                )
    return tuple(limits)


def _rates(function: Polynomial, pieces: Sequence[Piece]) -> tuple[Fraction, Fraction]:
    """Bounds on its time derivative in the domain, for any input of the box. They hold zero between them."""

    def along(field: Sequence[Polynomial]) -> Polynomial:
        return sum((function.derivative(index) * part for index, part in enumerate(field)), function * 0)

    ends = [Fraction(0)]
    for piece in pieces:
        unforced = along(piece.drift)
        middle = sum((value for powers, value in terms(unforced) if not any(powers)), Fraction(0))
        spread = size_of(unforced - exact(middle)) + sum(
            size_of(along(gains)) for gains in zip(*piece.gains, strict=True)
        )
        ends += [middle - spread, middle + spread]
    return min(ends), max(ends)


def _worst_changes(fall: Fraction, rise: Fraction, u: Coordinate) -> list[Fraction]:
    """A rising weight counts against a positive input, and a falling one against a negative input."""
    ends = ((fall, u.center - u.scale < 0), (rise, u.center + u.scale > 0))
    return sorted({change for change, is_possible in ends if is_possible})


def _scaled(name: str, row: Sequence[Polynomial], bound: Polynomial, inputs: Sequence[Coordinate]) -> VaryingLimit:
    """For the scaled inputs, with weights of order one."""
    room = bound - sum(weight * exact(u.center) for weight, u in zip(row, inputs, strict=True))
    weights = [weight * exact(u.scale) for weight, u in zip(row, inputs, strict=True)]
    size = max(map(size_of, weights)) or Fraction(1)
    step = decimal_step(size, _SCALE_DIGITS)
    unit = exact(round(size / step) * step)
    return VaryingLimit(name, tuple(weight / unit for weight in weights), room / unit)
