"""The functions that expressions may call."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import sympy

from synth.errors import InputError
from synth.model.terms import as_text


@dataclass(frozen=True)
class Builtin:
    build: Callable[..., sympy.Expr]
    arities: range = range(1, 2)
    takes_condition: bool = False  # the first argument is a comparison


def _wrap(angle: sympy.Expr) -> sympy.Expr:
    return angle - 2 * sympy.pi * sympy.floor((angle + sympy.pi) / (2 * sympy.pi))


def _extreme(kind: type[sympy.Expr], *values: sympy.Expr) -> sympy.Expr:
    return kind(*values, evaluate=all(value.is_number for value in values))


def _clip(x: sympy.Expr, low: sympy.Expr = sympy.S.NegativeOne, high: sympy.Expr = sympy.S.One) -> sympy.Expr:
    if (high - low).is_negative:
        raise ValueError("the limits are reversed")
    return _extreme(sympy.Min, _extreme(sympy.Max, x, low), high)


# What a model may use. The results hold only powers and PRIMITIVES.
SMOOTH: Mapping[str, Builtin] = {
    "sin": Builtin(sympy.sin),
    "cos": Builtin(sympy.cos),
    "tan": Builtin(sympy.tan),
    "sec": Builtin(lambda x: 1 / sympy.cos(x)),
    "csc": Builtin(lambda x: 1 / sympy.sin(x)),
    "cot": Builtin(lambda x: sympy.cos(x) / sympy.sin(x)),
    "asin": Builtin(sympy.asin),
    "acos": Builtin(lambda x: sympy.pi / 2 - sympy.asin(x)),
    "atan": Builtin(sympy.atan),
    "sinh": Builtin(lambda x: (sympy.exp(x) - sympy.exp(-x)) / 2),
    "cosh": Builtin(lambda x: (sympy.exp(x) + sympy.exp(-x)) / 2),
    "tanh": Builtin(sympy.tanh),
    "asinh": Builtin(lambda x: sympy.log(x + sympy.sqrt(x**2 + 1))),
    "acosh": Builtin(lambda x: sympy.log(x + sympy.sqrt(x**2 - 1))),
    "atanh": Builtin(lambda x: sympy.log((1 + x) / (1 - x)) / 2),
    "exp": Builtin(sympy.exp),
    "log": Builtin(sympy.log),
    "ln": Builtin(sympy.log),
    "log2": Builtin(lambda x: sympy.log(x) / sympy.log(2)),
    "log10": Builtin(lambda x: sympy.log(x) / sympy.log(10)),
    "sqrt": Builtin(sympy.sqrt),
    "cbrt": Builtin(sympy.cbrt),
    "hypot": Builtin(lambda *sides: sympy.sqrt(sum(side**2 for side in sides)), range(2, 9)),
    "pow": Builtin(sympy.Pow, range(2, 3)),
}

# What a controller may use besides, and the dynamics and `keep` in part.
# The results hold Min, Max, Abs, sign, floor, atan2 and Piecewise.
NON_SMOOTH: Mapping[str, Builtin] = {
    "abs": Builtin(lambda x: sympy.Abs(x, evaluate=x.is_number)),
    "sign": Builtin(lambda x: sympy.sign(x, evaluate=x.is_number)),
    "min": Builtin(partial(_extreme, sympy.Min), range(2, 9)),
    "max": Builtin(partial(_extreme, sympy.Max), range(2, 9)),
    "clip": Builtin(_clip, range(3, 4)),
    "sat": Builtin(_clip, range(1, 4, 2)),
    "wrap": Builtin(_wrap),
    "atan2": Builtin(sympy.atan2, range(2, 3)),
    "where": Builtin(lambda test, a, b: sympy.Piecewise((a, test), (b, True)), range(3, 4), takes_condition=True),
}

CONTROLLER: Mapping[str, Builtin] = {**SMOOTH, **NON_SMOOTH}

# The only functions in a model's expressions, besides powers.
PRIMITIVES = (sympy.sin, sympy.cos, sympy.tan, sympy.exp, sympy.log, sympy.tanh, sympy.atan, sympy.asin)


def in_primitives(expression: sympy.Expr) -> sympy.Expr:
    """Undo SymPy's own rewriting into other smooth functions, such as that of tan(x + pi/2) into a cotangent."""
    return expression.replace(
        lambda node: node.is_Function and node.func not in PRIMITIVES and node.func.__name__ in SMOOTH,
        lambda node: SMOOTH[node.func.__name__].build(*node.args),
    )


def unsupported(term: sympy.Basic) -> InputError:
    """What each table of functions raises for a term that it does not list. None may guess."""
    return InputError(f"the term {as_text(term)} is not supported. Write it with other functions of a model file.")
