"""Graphs of what controllers and scenarios may use beyond a model's functions. A truth value is one or zero."""

import cmath
from collections.abc import Callable
from functools import partial, reduce

import sympy
from sympy.logic.boolalg import ITE, BooleanAtom

from codegen.kernels.graph import Graph, Node
from codegen.kernels.precision import DOUBLE
from codegen.kernels.tracing import function_of

_OPERATIONS = {sympy.atan2: "atan2", sympy.floor: "floor", sympy.sign: "sign", sympy.Abs: "abs", sympy.Eq: "equal"}
_OPERATIONS |= {sympy.Lt: "less", sympy.Le: "at_most"}
_FOLDS = {sympy.Min: "least", sympy.And: "least", sympy.Max: "greatest", sympy.Or: "greatest"}


class Wrapped(sympy.Function):
    """An angle, moved into [-pi, pi] as the filter does it."""


def _number(graph: Graph, value: complex) -> Node:
    if value.imag or cmath.isnan(value):
        return graph.unbounded("nan")
    if abs(value) > DOUBLE.huge:
        return graph.unbounded("infinity") * (1 if value.real > 0 else -1)
    return graph.constant(value.real)


def _nonsmooth(graph: Graph, term: sympy.Basic, visit: Callable[[sympy.Basic], Node]) -> Node | None:
    """None for what a model's own graphs cover."""
    if isinstance(term, BooleanAtom):
        return graph.constant(int(bool(term)))
    if term.is_number:
        return _number(graph, complex(term.evalf(30)))
    if term.func in _OPERATIONS:
        return graph.unbounded(_OPERATIONS[term.func], *map(visit, term.args))
    if term.func in _FOLDS:
        operands = sorted(term.args, key=lambda operand: not operand.is_number)  # a constant needs no test for NaN
        return reduce(partial(graph.unbounded, _FOLDS[term.func]), map(visit, operands))
    match term:
        case Wrapped(args=[angle]):
            return graph.wrap(visit(angle))
        case sympy.Pow(args=[base, exponent]) if not (exponent.is_Rational and exponent.q <= 2):
            return graph.unbounded("pow", visit(base), visit(exponent))
        case sympy.Gt() | sympy.Ge():
            return graph.unbounded(_OPERATIONS[term.reversed.func], visit(term.rhs), visit(term.lhs))
        case sympy.Ne():
            return graph.one - graph.unbounded("equal", *map(visit, term.args))
        case sympy.Not(args=[test]):
            return graph.one - visit(test)
        case ITE():
            return graph.choose(*map(visit, term.args))
        case sympy.Piecewise():
            result = graph.unbounded("nan")
            for value, test in reversed(term.args):
                result = visit(value) if test is sympy.true else graph.choose(visit(test), visit(value), result)
            return result
        # SymPy brings in the rest by itself, mostly because it does not know that the symbols are real.
        case sympy.re() | sympy.conjugate():
            return visit(term.args[0])
        case sympy.im():
            return graph.zero
        case sympy.arg(args=[value]):
            return graph.unbounded("atan2", graph.zero, visit(value))
        case sympy.Heaviside():
            return visit(term.rewrite(sympy.Piecewise, deep=False))
    return None


routine = partial(function_of, precision=DOUBLE, special=_nonsmooth)
