"""Text to SymPy, from a whitelist. Nothing here evaluates text as Python.

comparison = sum (("<=" | ">=" | "<" | ">" | "==" | "=") sum)+
sum        = product (("+" | "-") product)*
product    = signed (("*" | "/") signed)*
signed     = ("+" | "-")* atom (("^" | "**") signed)?
atom       = number | name | name "(" argument ("," argument)* ")" | "(" sum ")"
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from fractions import Fraction
from itertools import pairwise
from typing import NoReturn

import sympy

from synth.errors import InputError
from synth.model.formula import MAX_DEPTH, MAX_DIGITS, MAX_MAGNITUDE, RELATIONS, Comparison, Formula, Operation, Tree
from synth.model.functions import NON_SMOOTH, SMOOTH, Builtin
from synth.model.keys import quote, suggestion
from synth.model.latex import latex_refusal

MAX_LENGTH = 10_000

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"
    r"|(?P<operator>\*\*|[<>=]=|[-+*/^(),<>=])|(?P<other>\S))"
)
# What arrives when a formula is pasted from a typeset page.
_TYPESET = str.maketrans(
    dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-")
    | dict.fromkeys("\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}\N{DOT OPERATOR}", "*")
    | {"≤": "<=", "≥": ">=", "²": "^2", "³": "^3"}
)
_CONSTANTS = {"pi": sympy.pi, "π": sympy.pi}

Names = Mapping[str, sympy.Expr | None]  # None for a name of the model that cannot be used here
Functions = Mapping[str, Builtin]


def parse_formula(text: object, names: Names, where: str, functions: Functions = SMOOTH) -> Formula:
    """`text` may also be a plain number. `where` starts each message."""
    parser = _Parser(text, names, where, functions)
    tree = parser.sum()
    parser.finish()
    return Formula(tree, parser.place)


def parse_expression(text: object, names: Names, where: str, functions: Functions = SMOOTH) -> sympy.Expr:
    return parse_formula(text, names, where, functions).value(names)


def parse_inequalities(text: object, names: Names, where: str, functions: Functions = SMOOTH) -> list[sympy.Expr]:
    """Expressions that are >= 0 where `text` holds: one for `a <= b`, two for `a <= b <= c`."""
    parser = _Parser(text, names, where, functions)
    sides, relations = parser.whole_chain()
    if not relations or "=" in relations or "==" in relations:
        parser.refuse('this is not an inequality. Write it with >= or <=, as in "x <= 1".')
    if len({relation[0] for relation in relations}) > 1:
        parser.refuse("a chain of inequalities must point one way. Write them one by one.")
    return [left - right if relations[0][0] == ">" else right - left for left, right in pairwise(sides)]


def chain_links(text: str) -> list[str]:
    """The single inequalities of a chain that `parse_inequalities` accepts, in the same order."""
    pieces = re.split(r"([<>]=?|[≤≥])", text)
    return [" ".join("".join(pieces[start : start + 3]).split()) for start in range(0, len(pieces) - 1, 2)]


def parse_equality(text: object, names: Names, where: str) -> sympy.Expr:
    """An expression that is zero where `text` holds."""
    parser = _Parser(text, names, where, SMOOTH)
    sides, relations = parser.whole_chain()
    if relations not in (("=",), ("==",)):
        parser.refuse('this is not one equality. Write it as in "a^2 + b^2 = 1".')
    return sides[0] - sides[1]


class _Parser:
    def __init__(self, text: object, names: Names, where: str, functions: Functions) -> None:
        self.place, self.names, self.functions = f"{where}: in {quote(text)},", names, functions
        if isinstance(text, int | float) and not isinstance(text, bool):
            if not abs(text) <= MAX_MAGNITUDE:
                raise InputError(f"{where}: numbers must be finite, and at most {MAX_MAGNITUDE:g} in size.")
            text = str(text)
        if not isinstance(text, str):
            self.refuse("expected a number, or an expression in quotes.")
        if len(text) > MAX_LENGTH:
            self.refuse(f"the expression is longer than the limit of {MAX_LENGTH} characters.")
        if command := re.search(r"\\([A-Za-z]+)", text):
            self.refuse(latex_refusal(command[1]))
        matches = _TOKEN.finditer(text.translate(_TYPESET).strip())
        self.tokens = [(str(match.lastgroup), match.group().strip()) for match in matches] + [("end", "")]
        self.position = 0
        self.depth = 0

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self.place} {problem}")

    def accept(self, *operators: str) -> str | None:
        kind, token = self.tokens[self.position]
        if kind != "operator" or token not in operators:
            return None
        self.position += 1
        return token

    def finish(self) -> None:
        if self.tokens[self.position][0] != "end":
            self.unexpected()

    def unexpected(self) -> NoReturn:
        kind, token = self.tokens[self.position]
        before = self.tokens[self.position - 1][1]
        if kind == "end":
            self.refuse("the expression ends too early. Look for a missing term or closing bracket.")
        if kind in ("name", "number") or token == "(":
            self.refuse(f"an operator is missing. For a product, write {quote(f'{before}*{token}')}.")
        if token == ",":
            self.refuse("a comma is out of place. Write decimals with a point, and one expression in each string.")
        self.refuse(f"{quote(token)} is out of place. Expressions hold numbers, names, + - * / ^ and round brackets.")

    def whole_chain(self) -> tuple[list[sympy.Expr], tuple[str, ...]]:
        sides, relations = self.chain()
        self.finish()
        return [Formula(side, self.place).value(self.names) for side in sides], relations

    def chain(self) -> Comparison:
        sides, relations = [self.sum()], []
        while relation := self.accept(*RELATIONS):
            relations.append(relation)
            sides.append(self.sum())
        return Comparison(tuple(sides), tuple(relations))

    def sum(self) -> Tree:
        terms = [self.product()]
        while operator := self.accept("+", "-"):
            terms.append(self.product() if operator == "+" else Operation("negate", (self.product(),)))
        return Operation("sum", tuple(terms)) if len(terms) > 1 else terms[0]

    def product(self) -> Tree:
        factors = [self.signed()]
        while operator := self.accept("*", "/"):
            factors.append(self.signed() if operator == "*" else Operation("invert", (self.signed(),)))
        return Operation("product", tuple(factors)) if len(factors) > 1 else factors[0]

    def signed(self) -> Tree:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.refuse(f"brackets and powers nest deeper than the limit of {MAX_DEPTH}.")
        negative = False
        while sign := self.accept("+", "-"):
            negative ^= sign == "-"
        value = self.atom()
        if self.accept("^", "**"):
            value = Operation("pow", (value, self.signed()))
        self.depth -= 1
        return Operation("negate", (value,)) if negative else value

    def atom(self) -> Tree:
        kind, token = self.tokens[self.position]
        if kind not in ("number", "name") and token != "(":
            self.unexpected()
        self.position += 1
        if kind == "number":
            return self.number(token)
        if kind == "name":
            return self.call(token) if self.accept("(") else self.name(token)
        value = self.sum()
        if not self.accept(")"):
            self.unexpected()
        return value

    def number(self, token: str) -> sympy.Expr:
        exponent = token.lower().partition("e")[2]
        if len(token) > MAX_DIGITS or abs(int(exponent or 0)) > 300:
            self.refuse(f"the number {quote(token)} is past the limit of {MAX_DIGITS} digits, or of 1e-300 to 1e100.")
        return sympy.Rational(*Fraction(token).as_integer_ratio())

    def name(self, name: str) -> Tree:
        if self.names.get(name) is not None:
            return name
        if name in _CONSTANTS and name not in self.names:
            return _CONSTANTS[name]
        usable = [known for known, value in self.names.items() if value is not None]
        listed = f"Names usable here: {', '.join(usable if 'pi' in self.names else [*usable, 'pi'])}."
        if name in self.names:
            self.refuse(f"the model's own {quote(name)} is unknown in this place. {listed}")
        if name in self.functions:
            self.refuse(f"{name} is a function. Write {name}(...).")
        self.refuse(f"the name {quote(name)} is unknown.{suggestion(name, usable)} {listed}")

    def call(self, name: str) -> Tree:
        if name not in self.functions:
            if name in self.names or name in _CONSTANTS:
                self.refuse(f"{name} is not a function. For a product, write {name}*(...).")
            if name.lower() in NON_SMOOTH:
                self.refuse(
                    f"{name}(...) is not smooth. Split a constraint in two, as in -1 <= x <= 1, or use a smooth "
                    "stand-in: sqrt(x^2 + 0.01) for abs(x), tanh(10*x) for sign(x), atan(y/x) for atan2(y, x)."
                )
            self.refuse(
                f"the function {quote(name)} is unknown.{suggestion(name, self.functions)} "
                f"The functions are: {', '.join(self.functions)}."
            )
        function = self.functions[name]
        arguments = [self.condition() if function.takes_condition else self.sum()]
        while self.accept(","):
            arguments.append(self.sum())
        if not self.accept(")"):
            self.unexpected()
        if len(arguments) not in function.arities:
            self.refuse(f"{name} takes {function.arities[0]} argument(s), not {len(arguments)}.")
        return Operation(name, tuple(arguments))

    def condition(self) -> Tree:
        comparison = self.chain()
        if not comparison.relations:
            self.refuse("the first argument must be a comparison, as in where(d <= 0.6, a, b).")
        return comparison
