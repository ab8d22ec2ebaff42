"""Text to formulas and to SymPy. `text` may also be a plain number, and `where` starts each message."""

import re

import sympy

from synth.errors import InputError
from synth.model.formula import MAX_MAGNITUDE, Comparison, Formula, Operation, Tree, walk
from synth.model.functions import NON_SMOOTH, SMOOTH
from synth.model.grammar import Grammar
from synth.model.inequalities import CORNERS, margins
from synth.model.keys import quote
from synth.model.latex import latex_refusal
from synth.model.lookup import Functions, Lookup, Names
from synth.model.remedies import NOT_SMOOTH
from synth.model.tokens import Tokens
from synth.model.units import FREQUENCIES, Quantity

MAX_LENGTH = 10_000
_SATURATIONS = ("clip", "sat")


def parse_formula(text: object, names: Names, where: str, functions: Functions = SMOOTH) -> Formula:
    grammar = _grammar(text, names, where, functions)
    return _finished(grammar, grammar.sum())


def parse_rate(text: object, names: Names, where: str) -> Formula:
    """A state's derivative, or a definition. It may have corners and jumps."""
    grammar = _grammar(text, names, where, SMOOTH)
    return _finished(grammar, grammar.sum(), also_allowed=(*CORNERS, *_SATURATIONS, "sign"))


def parse_expression(text: object, names: Names, where: str, functions: Functions = SMOOTH) -> sympy.Expr:
    return parse_formula(text, names, where, functions).value(names)


def parse_period(text: object, names: Names, where: str) -> Formula:
    """A length of time, which "50 Hz" states as well."""
    grammar = _grammar(text, names, where, SMOOTH)
    tree = grammar.sum()
    if isinstance(tree, Quantity) and tree.unit in FREQUENCIES:
        tree = Operation("invert", (tree.value,))
    return _finished(grammar, tree)


def parse_condition(text: object, names: Names, where: str, functions: Functions = SMOOTH) -> Formula:
    """Inequalities, for `inequalities.margins`."""
    grammar = _grammar(text, names, where, functions)
    return _finished(grammar, grammar.condition(), also_allowed=(*CORNERS, *_SATURATIONS))


def parse_inequalities(text: object, names: Names, where: str, functions: Functions = SMOOTH) -> list[sympy.Expr]:
    """Expressions that are all >= 0 exactly where `text` holds: one for `a <= b`, two for `a <= b <= c`."""
    return margins(parse_condition(text, names, where, functions), names, smooth="abs" not in functions)


def parse_equality(text: object, names: Names, where: str) -> Formula:
    """A formula that is zero where `text` holds."""
    grammar = _grammar(text, names, where, SMOOTH)
    comparison: Comparison = grammar.comparison()
    place = _finished(grammar, comparison).place
    if comparison.relations not in (("=",), ("==",)):
        grammar.tokens.refuse('this is not one equality. Write it as in "a^2 + b^2 = 1".')
    left, right = comparison.sides
    return Formula(Operation("sum", (left, Operation("negate", (right,)))), place)


def _grammar(text: object, names: Names, where: str, functions: Functions) -> Grammar:
    place = f"{where}: in {quote(text)},"
    if isinstance(text, int | float) and not isinstance(text, bool):
        if not abs(text) <= MAX_MAGNITUDE:
            raise InputError(f"{where}: numbers must be finite, and at most {MAX_MAGNITUDE:g} in size.")
        text = str(text)
    if not isinstance(text, str):
        raise InputError(f"{place} expected a number, or an expression in quotes.")
    if len(text) > MAX_LENGTH:
        raise InputError(f"{place} the expression is longer than the limit of {MAX_LENGTH} characters.")
    if command := re.search(r"\\([A-Za-z]+)", text):
        raise InputError(f"{place} {latex_refusal(command[1])}")
    return Grammar(Tokens(text, place), Lookup(names, functions, place))


def _finished(grammar: Grammar, tree: Tree, also_allowed: tuple[str, ...] = ()) -> Formula:
    grammar.finish()
    allowed = (*grammar.lookup.functions, *also_allowed)
    for node in walk(tree):
        if isinstance(node, Operation) and node.name in NON_SMOOTH and node.name not in allowed:
            grammar.tokens.refuse(f"{node.name}(...) is not smooth. {NOT_SMOOTH[node.name]}")
        if isinstance(node, Quantity) and node.unit in FREQUENCIES:
            grammar.tokens.refuse(
                f"{node.unit} may count cycles or radians. Write {node.value} for cycles a second, or "
                f"2*pi*{node.value} for radians a second."
            )
    return Formula(tree, grammar.tokens.place)
