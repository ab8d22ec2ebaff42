"""SymPy expressions as CasADi expressions."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import reduce

import casadi
import sympy

from synth.model.functions import PRIMITIVES, in_primitives, unsupported

_FUNCTIONS: Mapping[type, Callable[..., casadi.SX]] = {
    **{function: getattr(casadi, function.__name__) for function in PRIMITIVES},
    sympy.Abs: casadi.fabs,
    sympy.sign: casadi.sign,
    sympy.floor: casadi.floor,
    sympy.atan2: casadi.atan2,
    sympy.Lt: operator.lt,
    sympy.Le: operator.le,
    sympy.Gt: operator.gt,
    sympy.Ge: operator.ge,
}
# These take any number of arguments.
_CHAINS: Mapping[type, Callable[[casadi.SX, casadi.SX], casadi.SX]] = {
    sympy.Add: operator.add,
    sympy.Mul: operator.mul,
    sympy.Min: casadi.fmin,
    sympy.Max: casadi.fmax,
    sympy.And: casadi.logic_and,
    sympy.Or: casadi.logic_or,
}


def to_casadi(expression: sympy.Expr, symbols: Mapping[sympy.Symbol, casadi.SX]) -> casadi.SX:
    """`symbols` gives the value of each symbol. A term that occurs twice is converted once, and so is shared."""
    known: dict[sympy.Basic, casadi.SX] = {**symbols, sympy.true: casadi.SX(1), sympy.false: casadi.SX(0)}

    def visit(term: sympy.Basic) -> casadi.SX:
        if term not in known:
            known[term] = convert(term)
        return known[term]

    def convert(term: sympy.Basic) -> casadi.SX:
        if term.is_number:
            return casadi.SX(float(term))
        if term.func in _CHAINS:
            return reduce(_CHAINS[term.func], map(visit, term.args))
        if term.func in _FUNCTIONS:
            return _FUNCTIONS[term.func](*map(visit, term.args))
        if term.is_Pow:
            return power(*term.args)
        if term.is_Piecewise:
            chosen = casadi.SX(math.nan)
            for value, condition in reversed(term.args):
                chosen = casadi.if_else(visit(condition), visit(value), chosen)
            return chosen
        if (rewritten := in_primitives(term)) != term:
            return visit(rewritten)
        raise unsupported(term)

    def power(base: sympy.Expr, exponent: sympy.Expr) -> casadi.SX:
        """Without the general `pow`, for which a filter has no bound on the rounding."""
        if not (exponent.is_Rational and exponent.q <= 2):
            return casadi.exp(visit(exponent) * visit(sympy.log(base, evaluate=False)))
        root = visit(base) if exponent.q == 1 else casadi.sqrt(visit(base))
        return (root if exponent > 0 else 1 / root) ** abs(exponent.p)

    return visit(expression)
