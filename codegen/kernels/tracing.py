"""From SymPy expressions to graphs."""

import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce

import sympy

from codegen.kernels.graph import Function, Graph, Node
from codegen.kernels.precision import Precision
from codegen.kernels.rounding import FUNCTIONS
from synth.model.functions import in_primitives, unsupported

# Has the first say on each term, given the way to translate its parts. None leaves the term to the usual rules.
Special = Callable[[Graph, sympy.Basic, Callable[[sympy.Basic], Node]], Node | None]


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
            nodes[term] = (special and special(graph, term, visit)) or convert(term)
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
        if isinstance(term, sympy.Min | sympy.Max):
            return (graph.minimum if isinstance(term, sympy.Min) else graph.maximum)(*map(visit, term.args))
        if isinstance(term, sympy.Abs):
            return abs(visit(term.args[0]))
        if isinstance(term, sympy.sign):
            argument = visit(term.args[0])
            return graph.choose(argument, graph.one, graph.choose(-argument, -graph.one, graph.zero))
        if term.func.__name__ in FUNCTIONS:
            return graph.call(term.func.__name__, visit(term.args[0]))
        if (rewritten := in_primitives(term)) != term:
            return visit(rewritten)
        raise unsupported(term)

    return visit(expression)


def function_of(
    inputs: Mapping[str, Sequence[sympy.Symbol]],
    outputs: Mapping[str, Sequence[sympy.Expr]],
    precision: Precision,
    lines: Mapping[sympy.Symbol, sympy.Expr] | None = None,
    special: Special | None = None,
) -> Function:
    """Expressions as a function of named arrays. The `outputs` may use the symbols that `lines` define, in order."""
    graph = Graph(precision)
    known = {symbol: graph.variable() for symbols in inputs.values() for symbol in symbols}
    arrays = {name: [known[symbol] for symbol in symbols] for name, symbols in inputs.items()}
    for symbol, expression in (lines or {}).items():
        known[symbol] = trace(graph, expression, known, special)
    results = {name: [trace(graph, term, known, special) for term in terms] for name, terms in outputs.items()}
    return Function(arrays, results)
