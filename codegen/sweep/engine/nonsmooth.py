"""Graphs of what controllers and scenarios may use beyond a model's functions. A truth value is one or zero."""

from __future__ import annotations

import cmath
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce

import sympy
from sympy.logic.boolalg import ITE, BooleanAtom

from codegen.kernels.graph import Function, Graph, Node
from codegen.kernels.precision import DOUBLE
from codegen.kernels.tracing import trace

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


def routine(
    inputs: Mapping[str, Sequence[sympy.Symbol]],
    outputs: Mapping[str, Sequence[sympy.Expr]],
    lines: Mapping[sympy.Symbol, sympy.Expr] | None = None,
) -> Function:
    """The `outputs` may use the symbols that `lines` define, in order."""
    graph = Graph(DOUBLE)
    known = {symbol: graph.variable() for symbols in inputs.values() for symbol in symbols}
    arrays = {name: [known[symbol] for symbol in symbols] for name, symbols in inputs.items()}
    node = partial(trace, graph, known=known, special=partial(_nonsmooth, graph))
    for symbol, expression in (lines or {}).items():
        known[symbol] = node(expression)
    return Function(arrays, {name: [node(term) for term in terms] for name, terms in outputs.items()})
