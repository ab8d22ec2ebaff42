"""The functions that expressions may call."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy

from synth.errors import InputError
from synth.model.terms import as_text


@dataclass(frozen=True)
class Function:
    build: Callable[..., sympy.Expr]
    arities: range = range(1, 2)
    takes_condition: bool = False  # the first argument is a comparison


def _wrap(angle: sympy.Expr) -> sympy.Expr:
    return angle - 2 * sympy.pi * sympy.floor((angle + sympy.pi) / (2 * sympy.pi))


# What a model may use. The results hold only powers and PRIMITIVES.
SMOOTH: Mapping[str, Function] = {
    "sin": Function(sympy.sin),
    "cos": Function(sympy.cos),
    "tan": Function(sympy.tan),
    "sec": Function(lambda x: 1 / sympy.cos(x)),
    "csc": Function(lambda x: 1 / sympy.sin(x)),
    "cot": Function(lambda x: sympy.cos(x) / sympy.sin(x)),
    "asin": Function(sympy.asin),
    "acos": Function(lambda x: sympy.pi / 2 - sympy.asin(x)),
    "atan": Function(sympy.atan),
    "sinh": Function(lambda x: (sympy.exp(x) - sympy.exp(-x)) / 2),
    "cosh": Function(lambda x: (sympy.exp(x) + sympy.exp(-x)) / 2),
    "tanh": Function(sympy.tanh),
    "asinh": Function(lambda x: sympy.log(x + sympy.sqrt(x**2 + 1))),
    "acosh": Function(lambda x: sympy.log(x + sympy.sqrt(x**2 - 1))),
    "atanh": Function(lambda x: sympy.log((1 + x) / (1 - x)) / 2),
    "exp": Function(sympy.exp),
    "log": Function(sympy.log),
    "ln": Function(sympy.log),
    "log2": Function(lambda x: sympy.log(x) / sympy.log(2)),
    "log10": Function(lambda x: sympy.log(x) / sympy.log(10)),
    "sqrt": Function(sympy.sqrt),
    "cbrt": Function(sympy.cbrt),
    "hypot": Function(lambda *sides: sympy.sqrt(sum(side**2 for side in sides)), range(2, 9)),
    "pow": Function(sympy.Pow, range(2, 3)),
}

# What a controller may use besides. The results hold Min, Max, Abs, sign, floor, atan2 and Piecewise.
NON_SMOOTH: Mapping[str, Function] = {
    "abs": Function(lambda x: sympy.Abs(x, evaluate=x.is_number)),
    "sign": Function(lambda x: sympy.sign(x, evaluate=x.is_number)),
    "min": Function(lambda *values: sympy.Min(*values, evaluate=False), range(2, 9)),
    "max": Function(lambda *values: sympy.Max(*values, evaluate=False), range(2, 9)),
    "clip": Function(
        lambda x, low, high: sympy.Min(sympy.Max(x, low, evaluate=False), high, evaluate=False), range(3, 4)
    ),
    "wrap": Function(_wrap),
    "atan2": Function(sympy.atan2, range(2, 3)),
    "where": Function(lambda test, a, b: sympy.Piecewise((a, test), (b, True)), range(3, 4), takes_condition=True),
}

CONTROLLER: Mapping[str, Function] = {**SMOOTH, **NON_SMOOTH}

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
