"""The names that a model declares, and their values or ranges."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import sympy

from synth.errors import InputError
from synth.model.intervals import UnboundedError, constant_interval
from synth.model.keys import quote
from synth.model.parser import Names, parse_expression
from synth.model.variable import Variable

MAX_NAME_LENGTH = 40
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


def check_names(tables: Mapping[str, Any], source: str) -> None:
    """Each declared name is an identifier, and is declared once."""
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
            is_word = isinstance(name, str) and name.isidentifier() and re.fullmatch(r"[^\W\d]\w*", name)
            if not is_word or len(name) > MAX_NAME_LENGTH:
                raise InputError(
                    f"{where}: {quote(name)} is not a usable name. Use up to {MAX_NAME_LENGTH} letters, digits and "
                    "underscores, starting with a letter."
                )
            if name in seen:
                raise InputError(f"{where} {name}: this name is also declared in [{seen[name]}]. Rename one of them.")
            seen[name] = title


def read_constant(value: object, parameters: Names, where: str) -> sympy.Expr:
    number = parse_expression(value, parameters, where)
    if not number.is_number:
        raise InputError(f"{where}: {quote(value)} depends on an uncertain parameter. Use a fixed value here.")
    check_finite(number, value, where)
    return number


def check_finite(number: sympy.Expr, text: object, where: str) -> None:
    try:
        constant_interval(number)
    except UnboundedError:
        raise InputError(f"{where}: {quote(text)} is not a finite real number. Check its terms.") from None
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def read_variable(name: str, value: object, parameters: Names, where: str, may_be_angle: bool = False) -> Variable:
    if may_be_angle and isinstance(value, str) and value.strip().lower() == "angle":
        return Variable(name, sympy.Symbol(name), -sympy.pi, sympy.pi, is_angle=True)
    if not isinstance(value, list | tuple) or len(value) != 2:
        forms = '[low, high] or "angle"' if may_be_angle else "[low, high]"
        raise InputError(f"{where}: expected {forms}, not {quote(value)}. Write decimals with a point.")
    if any(re.fullmatch(r"[-+]?(inf|infinity|oo)", str(end).lower()) for end in value if isinstance(end, str | float)):
        raise InputError(f"{where}: a bound is infinite. Proofs need a finite range: give the widest that can occur.")
    low, high = (read_constant(end, parameters, where) for end in value)
    lower, upper = constant_interval(low), constant_interval(high)
    if upper[1] < lower[0]:
        raise InputError(f"{where}: the bounds {quote(value)} are reversed. Put the low one first.")
    if upper[0] - lower[1] <= max(1e-9 * abs(upper[0]), 1e-100):
        raise InputError(
            f"{where}: the bounds {quote(value)} are equal, or too close to tell apart. Widen them, or declare a fixed "
            "value under [parameters]."
        )
    return Variable(name, sympy.Symbol(name), low, high)
