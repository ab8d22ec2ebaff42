"""From SymPy and CasADi expressions to graphs."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce

import casadi
import sympy

from codegen.kernels.graph import Function, Graph, Node
from codegen.kernels.precision import Precision
from codegen.kernels.rounding import FUNCTIONS
from synth.errors import MissingToolError
from synth.model.functions import in_primitives, unsupported
from synth.to_casadi import to_casadi

# Has the first say on each term, given the way to translate its parts. None leaves the term to the usual rules.
Special = Callable[[sympy.Basic, Callable[[sympy.Basic], Node]], Node | None]


def enclose(number: sympy.Expr) -> tuple[Fraction, Fraction]:
    """A rational, and a bound on its distance from `number`."""
    if number.is_Rational:
        return Fraction(number.p, number.q), Fraction(0)
    near = sympy.Rational(number.evalf(60, maxn=1000))
    return Fraction(near.p, near.q), abs(Fraction(near.p, near.q)) / 10**50


def trace(
    graph: Graph, expression: sympy.Expr, known: Mapping[sympy.Expr, Node], special: Special | None = None
) -> Node:
    """The node for `expression`, given nodes for its symbols or for larger parts of it."""
    nodes = dict(known)

    def visit(term: sympy.Expr) -> Node:
        if term not in nodes:
            nodes[term] = (special and special(term, visit)) or convert(term)
        return nodes[term]

    def convert(term: sympy.Expr) -> Node:
        if term.is_number:
            return graph.constant(*enclose(term))
        if term.is_Add or term.is_Mul:
            return reduce(operator.add if term.is_Add else operator.mul, map(visit, term.args))
        if term.is_Pow and term.exp.is_Rational and term.exp.q <= 2:
            return (visit(term.base) if term.exp.q == 1 else graph.call("sqrt", visit(term.base))) ** term.exp.p
        if term.is_Pow:
            return graph.call("exp", visit(term.exp) * visit(sympy.log(term.base, evaluate=False)))
        if term.func.__name__ in FUNCTIONS:
            return graph.call(term.func.__name__, visit(term.args[0]))
        if (rewritten := in_primitives(term)) != term:
            return visit(rewritten)
        raise unsupported(term)

    return visit(expression)


def _constant_power(base: Node, exponent: Node) -> Node:
    if exponent.value.denominator == 1:
        return base**exponent.value.numerator
    return base.graph.call("exp", exponent * base.graph.call("log", base))


def from_casadi(function: casadi.Function, precision: Precision) -> Function:
    """A CasADi function of dense vectors as a graph, without bounds on its errors."""
    graph = Graph(precision)
    operations: dict[int, Callable[..., Node]] = {
        casadi.OP_ADD: operator.add,
        casadi.OP_SUB: operator.sub,
        casadi.OP_MUL: operator.mul,
        casadi.OP_NEG: operator.neg,
        casadi.OP_DIV: lambda a, b: a * b**-1,
        casadi.OP_INV: lambda a: a**-1,
        casadi.OP_SQ: lambda a: a * a,
        casadi.OP_TWICE: lambda a: a + a,
        casadi.OP_CONSTPOW: _constant_power,
        casadi.OP_FABS: abs,  # from sqrt(x^2)
    }
    calls = {getattr(casadi, f"OP_{name.upper()}"): name for name in FUNCTIONS if name != "reciprocal"}
    inputs = [[graph.variable() for _ in range(function.nnz_in(i))] for i in range(function.n_in())]
    outputs = [[graph.zero] * function.nnz_out(i) for i in range(function.n_out())]
    work: dict[int, Node] = {}
    for step in range(function.n_instructions()):
        op, reads = function.instruction_id(step), function.instruction_input(step)
        writes = function.instruction_output(step)
        if op == casadi.OP_OUTPUT:
            outputs[writes[0]][writes[1]] = work[reads[0]]
        elif op == casadi.OP_INPUT:
            work[writes[0]] = inputs[reads[0]][reads[1]]
        elif op == casadi.OP_CONST:
            work[writes[0]] = graph.constant(function.instruction_constant(step))
        elif op in calls:
            work[writes[0]] = graph.call(calls[op], work[reads[0]])
        elif op in operations:
            work[writes[0]] = operations[op](*(work[index] for index in reads))
        else:
            name = next(name for name in dir(casadi) if name.startswith("OP_") and getattr(casadi, name) == op)
            raise MissingToolError(
                f"this version of CasADi simplified the model to {name}, for which there is no C. "
                "Install CasADi 3.8, or write the model with other functions."
            )
    return Function(
        dict(zip(function.name_in(), inputs, strict=True)), dict(zip(function.name_out(), outputs, strict=True))
    )


def function_of(
    inputs: Mapping[str, Sequence[sympy.Symbol]], outputs: Mapping[str, Sequence[sympy.Expr]], precision: Precision
) -> Function:
    """SymPy expressions as a function of named arrays, simplified and with common terms shared by CasADi."""
    vectors = [casadi.SX.sym(name, len(symbols)) for name, symbols in inputs.items()]
    known = {
        s: vector[i] for vector, symbols in zip(vectors, inputs.values(), strict=True) for i, s in enumerate(symbols)
    }
    results = [
        casadi.densify(casadi.SX(casadi.vertcat(*(to_casadi(term, known) for term in terms))))
        for terms in outputs.values()
    ]
    function = casadi.Function("traced", vectors, results, list(inputs), list(outputs), {"cse": True})
    return from_casadi(function, precision)
