"""How an expression depends on some of its symbols."""

from collections.abc import Set

import sympy

from synth.errors import InputError

MAX_PRODUCTS = 2000

Parts = dict[sympy.Expr, sympy.Expr]


def as_text(expression: sympy.Basic, limit: int = 80) -> str:
    """An expression for a message, spelt as in a model file."""
    text = str(expression).replace("**", "^")
    return text if len(text) <= limit else f"{text[: limit - 3]}..."


def split(expression: sympy.Expr, symbols: Set[sympy.Symbol], where: str) -> Parts:
    """Parts with `expression = sum(key * coefficient)`, where no coefficient holds any of `symbols`.

    Only products are multiplied out, so a power or function of the symbols stays whole, as a factor of a key.
    """
    if symbols.isdisjoint(expression.free_symbols):
        return {sympy.S.One: expression}
    if expression.is_Add:
        return _gather([item for term in expression.args for item in split(term, symbols, where).items()])
    if not expression.is_Mul:
        return {expression: sympy.S.One}
    parts = {sympy.S.One: sympy.S.One}
    for factor in expression.args:
        others = split(factor, symbols, where)
        if len(parts) * len(others) > MAX_PRODUCTS:
            raise InputError(f"{where}: multiplied out, this passes the limit of {MAX_PRODUCTS} terms. Simplify it.")
        parts = _gather([(a * b, p * q) for a, p in parts.items() for b, q in others.items()])
    return parts


def _gather(items: list[tuple[sympy.Expr, sympy.Expr]]) -> Parts:
    parts: Parts = {}
    for key, coefficient in items:
        parts[key] = parts.get(key, sympy.S.Zero) + coefficient
    return parts
