"""Terms that are not smooth: abs, min, max, sign, and a square root that reaches zero."""

from collections.abc import Mapping, Sequence

import sympy

CORNERS = (sympy.Abs, sympy.Min, sympy.Max)
CORNERS_AND_JUMPS = (*CORNERS, sympy.sign)


def rebuilt(node: sympy.Expr, parts: Sequence[sympy.Expr]) -> sympy.Expr:
    """Left to itself, SymPy would take the symbols as complex, and be slow to order the parts of a min or max."""
    if tuple(parts) == node.args:
        return node
    if isinstance(node, CORNERS_AND_JUMPS):
        return node.func(*parts, evaluate=all(part.is_number for part in parts))
    return node.func(*parts)


def swapped(expression: sympy.Expr, values: Mapping[sympy.Expr, sympy.Expr]) -> sympy.Expr:
    if expression in values:
        return values[expression]
    return rebuilt(expression, [swapped(part, values) for part in expression.args])


def spelling(expression: sympy.Basic) -> str:
    """A key to sort by that owes nothing to the order in which SymPy holds terms. Stored proofs depend on it."""
    if not expression.args:
        return str(expression)
    parts = list(map(spelling, expression.args))
    return f"{type(expression).__name__}({', '.join(parts if expression.is_Pow else sorted(parts))})"


def branches(corner: sympy.Expr) -> list[sympy.Expr]:
    """An abs or a max is the greatest of these, and a min the least."""
    if isinstance(corner, sympy.Abs):
        return [corner.args[0], -corner.args[0]]
    return sorted(corner.args, key=spelling)


def is_root(node: sympy.Basic) -> bool:
    """A square root, or an odd power of one."""
    return bool(node.is_Pow and node.exp.is_Rational and node.exp.q == 2 and node.exp > 0 and not node.is_number)
