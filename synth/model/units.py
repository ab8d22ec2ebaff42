"""Units after a number. Each converts to radians, seconds and the other SI units."""

from collections.abc import Collection
from typing import NamedTuple

import sympy

from synth.model.keys import quote
from synth.model.tokens import Tokens

DEGREE = sympy.pi / 180

_DEGREES = ("deg", "degree", "degrees", "°", "\N{MASCULINE ORDINAL INDICATOR}")
_RADIANS = ("rad", "radian", "radians")
_ANGLES = dict.fromkeys(_DEGREES, DEGREE) | dict.fromkeys(_RADIANS, sympy.S.One)
_TURN_RATES = {
    f"{angle}/{time}": factor for angle, factor in _ANGLES.items() for time in ("s", "sec", "s^2")
} | dict.fromkeys(("rpm", "RPM"), 2 * sympy.pi / 60)
TIMES = (
    dict.fromkeys(("s", "sec", "second", "seconds"), sympy.S.One)
    | dict.fromkeys(("ms", "msec"), sympy.Rational(1, 10**3))
    | dict.fromkeys(("us", "\N{MICRO SIGN}s", "\N{GREEK SMALL LETTER MU}s"), sympy.Rational(1, 10**6))
)
FREQUENCIES = dict.fromkeys(("Hz", "hz"), sympy.S.One) | dict.fromkeys(("kHz", "khz"), sympy.Integer(1000))
_MECHANICAL = dict.fromkeys(("m", "m/s", "m/s^2", "kg", "N", "Nm"), sympy.S.One)
FACTORS: dict[str, sympy.Expr] = _ANGLES | _TURN_RATES | TIMES | FREQUENCIES | _MECHANICAL

_MOST_TOKENS = 5  # as in m / s ^ 2
_POWERS_AND_DIVISIONS = ("^", "**", ".^", "/", "./")
_EDGES_OF_A_SIDE = ("", "<", "<=", ">", ">=", "=", "==", "and", "or", "&", "|")
_MAY_FOLLOW_AN_ANGLE = (*_EDGES_OF_A_SIDE, "+", "-", "*", ".*", ")", "]", ",")


class Quantity(NamedTuple):
    number: sympy.Expr
    unit: str

    @property
    def value(self) -> sympy.Expr:
        return self.number * FACTORS[self.unit]


def read_unit(tokens: Tokens, declared: Collection[str]) -> str | None:
    """The unit, if any, of the number that was just read."""
    for count in range(_MOST_TOKENS, 0, -1):
        words = tokens.ahead(count)
        # The m and s of "2 m s" are not milliseconds.
        is_one_unit = count == 1 or words[1] == "/"
        if all(words) and is_one_unit and "".join(words) in FACTORS:
            break
    else:
        return None
    unit = "".join(words)
    if own := [word for word in words if word in declared]:
        tokens.refuse(
            f"{own[0]} is a name of the model, so {quote(unit)} is not read as a unit. For a product, write its *. "
            "For a unit, give the bare number in radians and seconds, or rename yours."
        )
    before = _before_the_sign(tokens)
    tokens.skip(count)
    after = tokens.peek().text
    if unit in _ANGLES or unit in _TURN_RATES:
        if after not in _MAY_FOLLOW_AN_ANGLE or before in _POWERS_AND_DIVISIONS:
            tokens.refuse(
                f"it is unclear how far the unit {quote(unit)} reaches. Bracket it with its number, as in "
                "(30 deg)/2, or leave it out and write deg2rad(45/2) or pi/8."
            )
    elif before not in _EDGES_OF_A_SIDE or after not in (*_EDGES_OF_A_SIDE, ")"):
        tokens.refuse(
            f'the unit {quote(unit)} is read only after a number that stands alone, as in "20 ms". Declare that '
            "value under [parameters], or give it without a unit, in the units of the rest of the model."
        )
    return unit


def _before_the_sign(tokens: Tokens) -> str:
    offset = -2
    while tokens.peek(offset).text in ("+", "-"):
        offset -= 1
    return tokens.peek(offset).text
