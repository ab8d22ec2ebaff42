"""The names that a model declares, and their values or ranges."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import sympy

from synth.errors import InputError
from synth.model.formula import Formula
from synth.model.intervals import UnboundedError, constant_interval
from synth.model.keys import quote
from synth.model.lookup import Names
from synth.model.parser import parse_formula
from synth.model.unit_checks import UnitLedger
from synth.model.variable import FREE_WINDOW, Variable

MAX_NAME_LENGTH = 40
_LEAST_RELATIVE_WIDTH = 1e-9  # of a range, so that doubles still resolve it to about seven digits
_LEAST_WIDTH = 1e-100  # scaling divides by it, and no number in a model may pass 1e100
# The tables that declare names, with the least and greatest number of entries.
_SIZES = {"parameters": (0, 200), "states": (1, 16), "inputs": (1, 8), "disturbances": (0, 6), "definitions": (0, 200)}


def c_prefix(name: object, source: str) -> str:
    """The model's name as it starts C identifiers and file names."""
    if not isinstance(name, str) or not re.fullmatch(rf"[A-Za-z][A-Za-z0-9_ .-]{{0,{MAX_NAME_LENGTH - 1}}}", name):
        raise InputError(
            f"{source}: name: {quote(name)} cannot start a C identifier. Use a letter, then up to "
            f'{MAX_NAME_LENGTH - 1} ASCII letters, digits or underscores, as in name = "my_robot". Free text belongs '
            "in `description`."
        )
    return re.sub(r"[_ .-]+", "_", name).rstrip("_")


def is_usable_name(name: object) -> bool:
    is_word = isinstance(name, str) and name.isidentifier() and re.fullmatch(r"[^\W\d]\w*", name)
    return bool(is_word) and len(str(name)) <= MAX_NAME_LENGTH


def declared_names(tables: Mapping[str, Any], source: str) -> list[str]:
    """Each must be an identifier, and be declared once."""
    seen: dict[str, str] = {}
    for title, (least, most) in _SIZES.items():
        where, table = f"{source}: [{title}]", tables.get(title, {})
        if not isinstance(table, Mapping):
            raise InputError(f"{where} must be a table of `name = value` lines, not {quote(table)}.")
        if len(table) < least:
            raise InputError(f"{where} is empty. Add a line such as x = [-1, 1].")
        if len(table) > most:
            raise InputError(f"{where} has {len(table)} entries, past the limit of {most}. Use a reduced model.")
        for name in table:
            if not is_usable_name(name):
                raise InputError(
                    f"{where}: {quote(name)} is not a usable name. Use up to {MAX_NAME_LENGTH} letters, digits and "
                    "underscores, starting with a letter."
                )
            if name in seen:
                raise InputError(f"{where} {name}: this name is also declared in [{seen[name]}]. Rename one of them.")
            seen[name] = title
    return list(seen)


def check_rate_keys(table: object, states: Sequence[str], where: str) -> None:
    """One key for each state. None is suggested, as p_ddot or p_next under the key p would be another model."""
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table of `state = derivative` lines, not {quote(table)}.")
    for key in table:
        if key not in states:
            raise InputError(
                f"{where}: unknown key {quote(key)}. Each line gives the first time derivative of one of the states "
                f"{', '.join(states)}. A second derivative needs the speed as a state of its own."
            )
    for state in states:
        if state not in table:
            raise InputError(
                f'{where}: the state {state} has no dynamics. Add its time derivative, or {state} = "0" if it stays '
                "constant."
            )


def read_constant(value: object, parameters: Names, where: str) -> sympy.Expr:
    return _constant(parse_formula(value, parameters, where), value, parameters, where)


def _constant(formula: Formula, value: object, parameters: Names, where: str) -> sympy.Expr:
    number = formula.value(parameters)
    if not number.is_number:
        raise InputError(f"{where}: {quote(value)} depends on an uncertain parameter. Use a fixed value here.")
    check_finite(number, value, where)
    return number


def read_size(value: object, parameters: Names, where: str) -> Fraction:
    """A constant that is not negative, rounded up if it is irrational."""
    number = read_constant(value, parameters, where)
    size = Fraction(number.p, number.q) if number.is_Rational else Fraction(constant_interval(number)[1])
    if size < 0:
        raise InputError(f"{where}: {quote(value)} is negative. Give a size of zero or more.")
    return size


def check_finite(number: sympy.Expr, text: object, where: str) -> None:
    try:
        constant_interval(number)
    except UnboundedError:
        raise InputError(f"{where}: {quote(text)} is not a finite real number. Check its terms.") from None
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def read_variable(
    name: str, value: object, parameters: Names, where: str, units: UnitLedger, is_state: bool = False
) -> Variable:
    word = value.strip().lower() if is_state and isinstance(value, str) else ""
    if word == "angle":
        return Variable(name, sympy.Symbol(name), -sympy.pi, sympy.pi, is_angle=True)
    if word == "free":
        return Variable(name, sympy.Symbol(name), sympy.Integer(-FREE_WINDOW), sympy.Integer(FREE_WINDOW), is_free=True)
    if not isinstance(value, list | tuple) or len(value) != 2:
        forms = '[low, high], "angle" or "free"' if is_state else "[low, high]"
        remedy = "Write decimals with a point." if isinstance(value, list | tuple) else "Write it as in [-1, 1]."
        raise InputError(f"{where}: expected {forms}, not {quote(value)}. {remedy}")
    if any(re.fullmatch(r"[-+]?(inf|infinity|oo)", str(end).lower()) for end in value if isinstance(end, str | float)):
        free = ' A state that no dynamics depend on, such as a position, can be "free".' if is_state else ""
        raise InputError(
            f"{where}: a bound is infinite. Proofs need a finite range: give the widest that can occur.{free}"
        )
    ends = [parse_formula(end, parameters, where) for end in value]
    low, high = (_constant(end, text, parameters, where) for end, text in zip(ends, value, strict=True))
    lower, upper = constant_interval(low), constant_interval(high)
    if upper[1] < lower[0]:
        raise InputError(f"{where}: the bounds {quote(value)} are reversed. Put the low one first.")
    if upper[0] - lower[1] <= max(_LEAST_RELATIVE_WIDTH * abs(upper[0]), _LEAST_WIDTH):
        raise InputError(
            f"{where}: the bounds {quote(value)} are equal, or too close to tell apart. Widen them, or declare a fixed "
            "value under [parameters]."
        )
    variable = Variable(name, sympy.Symbol(name), low, high)
    units.declare(variable, ends)
    return variable
