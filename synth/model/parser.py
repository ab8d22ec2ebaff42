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
from synth.model.functions import NON_SMOOTH, SMOOTH, Function
from synth.model.keys import quote, suggestion

MAX_LENGTH = 10_000
MAX_DEPTH = 30
MAX_EXPONENT = 64
MAX_DIGITS = 1000  # of an exact numerator or denominator
MAX_SIZE = 10_000  # operations, once names are substituted
MAX_MAGNITUDE = 1e100
_MAX_EXACT_ROOT = 100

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
_RELATIONS = {"<=": sympy.Le, ">=": sympy.Ge, "<": sympy.Lt, ">": sympy.Gt, "==": sympy.Eq, "=": sympy.Eq}

Names = Mapping[str, sympy.Expr]
Functions = Mapping[str, Function]


def parse_expression(text: object, names: Names, where: str, functions: Functions = SMOOTH) -> sympy.Expr:
    """The value of `text`, which may also be a plain number. `where` starts each message."""
    parser = _Parser(text, names, where, functions)
    value = parser.sum()
    parser.finish()
    return value


def parse_inequalities(text: object, names: Names, where: str, functions: Functions = SMOOTH) -> list[sympy.Expr]:
    """Expressions that are >= 0 where `text` holds: one for `a <= b`, two for `a <= b <= c`."""
    parser = _Parser(text, names, where, functions)
    sides, relations = parser.chain()
    parser.finish()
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
    sides, relations = parser.chain()
    parser.finish()
    if relations not in (["="], ["=="]):
        parser.refuse('this is not one equality. Write it as in "a^2 + b^2 = 1".')
    return sides[0] - sides[1]


class _Parser:
    def __init__(self, text: object, names: Names, where: str, functions: Functions) -> None:
        self.text, self.names, self.where, self.functions = text, names, where, functions
        if isinstance(text, int | float) and not isinstance(text, bool):
            if not abs(text) <= MAX_MAGNITUDE:
                raise InputError(f"{where}: numbers must be finite, and at most {MAX_MAGNITUDE:g} in size.")
            text = str(text)
        if not isinstance(text, str):
            self.refuse("expected a number, or an expression in quotes.")
        if len(text) > MAX_LENGTH:
            self.refuse(f"the expression is longer than the limit of {MAX_LENGTH} characters.")
        matches = _TOKEN.finditer(text.translate(_TYPESET).strip())
        self.tokens = [(str(match.lastgroup), match.group().strip()) for match in matches] + [("end", "")]
        self.position = 0
        self.depth = 0
        self.sizes: dict[sympy.Basic, tuple[int, int]] = {}

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self.where}: in {quote(self.text)}, {problem}")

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

    def chain(self) -> tuple[list[sympy.Expr], list[str]]:
        sides, relations = [self.sum()], []
        while relation := self.accept(*_RELATIONS):
            relations.append(relation)
            sides.append(self.sum())
        return sides, relations

    def sum(self) -> sympy.Expr:
        terms = [self.product()]
        while operator := self.accept("+", "-"):
            terms.append(self.product() if operator == "+" else -self.product())
        return self.checked(sympy.Add(*terms))

    def product(self) -> sympy.Expr:
        value = self.signed()
        while operator := self.accept("*", "/"):
            factor = self.signed()
            value = self.checked(value * (factor if operator == "*" else self.power(factor, sympy.S.NegativeOne)))
        return value

    def signed(self) -> sympy.Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.refuse(f"brackets and powers nest deeper than the limit of {MAX_DEPTH}.")
        negative = False
        while sign := self.accept("+", "-"):
            negative ^= sign == "-"
        value = self.atom()
        if self.accept("^", "**"):
            value = self.power(value, self.signed())
        self.depth -= 1
        return -value if negative else value

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
        if base == 0 and not exponent.is_positive:
            self.refuse("there is a division by zero.")
        if exponent.is_number and abs(complex(exponent)) > MAX_EXPONENT and base != 10:
            self.refuse(f"the exponent {exponent} is past the limit of {MAX_EXPONENT}.")
        if exponent.is_Rational and abs(exponent) > MAX_DIGITS:
            self.refuse(f"the exponent {exponent} is past the limit of {MAX_DIGITS} for a power of ten.")
        factor, rest = base.as_independent(*base.free_symbols, as_Add=False) if base.free_symbols else (base, 1)
        if exponent.is_Rational and exponent.q > _MAX_EXACT_ROOT and abs(factor) not in (0, 1):
            # SymPy would search for an exact root of the number, which can take hours.
            root = sympy.Rational(str((abs(factor).evalf(60) ** exponent.evalf(60)).evalf(40)))
            return self.checked(root * (sympy.sign(factor) * rest) ** exponent)
        return self.checked(base**exponent)

    def atom(self) -> sympy.Expr:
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
        return self.checked(sympy.Rational(*Fraction(token).as_integer_ratio()))

    def name(self, name: str) -> sympy.Expr:
        if name in self.names:
            return self.checked(self.names[name])
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if name in self.functions:
            self.refuse(f"{name} is a function. Write {name}(...).")
        usable = ", ".join([*self.names, "pi"])
        self.refuse(f"the name {quote(name)} is unknown.{suggestion(name, self.names)} Names usable here: {usable}.")

    def call(self, name: str) -> sympy.Expr:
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
        if name == "pow":
            return self.power(*arguments)
        if name == "exp":
            return self.exponential(arguments[0])
        try:
            # SymPy turns tan(x + pi/2) into a cotangent.
            return self.checked(function.build(*arguments).replace(sympy.cot, SMOOTH["cot"].build))
        except (ValueError, TypeError) as error:
            if isinstance(error, InputError):
                raise
            self.refuse(f"{name} is not defined for these arguments.")

    def exponential(self, argument: sympy.Expr) -> sympy.Expr:
        """SymPy turns exp(k*log(b)) into b^k, so that needs the limits of a power."""
        factors = []
        for term in sympy.Add.make_args(argument):
            multiple, rest = term.as_coeff_Mul()
            if isinstance(rest, sympy.log):
                factors.append(self.power(rest.args[0], multiple))
                argument -= term
        return self.checked(sympy.Mul(sympy.exp(argument), *factors))

    def condition(self) -> sympy.Basic:
        sides, relations = self.chain()
        if not relations:
            self.refuse("the first argument must be a comparison, as in where(d <= 0.6, a, b).")
        pairs = zip(relations, pairwise(sides), strict=True)
        return sympy.And(*(_RELATIONS[relation](*pair) for relation, pair in pairs))

    def checked(self, value: sympy.Expr) -> sympy.Expr:
        size, depth = self.measure(value)
        if size > MAX_SIZE or depth > 2 * MAX_DEPTH:
            self.refuse(f"the expression is past the limit of {MAX_SIZE} operations or {MAX_DEPTH} nested brackets.")
        return value

    def measure(self, node: sympy.Basic) -> tuple[int, int]:
        """Check each new node once, from the leaves up, and return the size and depth of its tree."""
        if node not in self.sizes:
            parts = [self.measure(argument) for argument in node.args]
            if node.is_Rational and max(abs(node.p), node.q) > 10**MAX_DIGITS:
                self.refuse(f"an exact number grows past the limit of {MAX_DIGITS} digits.")
            if node.is_Pow and node.exp.is_Rational and abs(node.exp) > MAX_EXPONENT:
                self.refuse(f"the exponent {node.exp} is past the limit of {MAX_EXPONENT}.")
            if node.is_Pow and node.base.is_Rational and node.exp.is_Rational and node.exp.q > _MAX_EXACT_ROOT**2:
                self.refuse(f"roots of {node.base} combine past the limit of order {_MAX_EXACT_ROOT**2}.")
            if isinstance(node, sympy.Expr) and node.is_number and not _is_moderate_real(node):
                self.refuse(f"a constant part is not a real number of size at most {MAX_MAGNITUDE:g}.")
            self.sizes[node] = 1 + sum(size for size, _ in parts), 1 + max((depth for _, depth in parts), default=0)
        return self.sizes[node]


def _is_moderate_real(number: sympy.Expr) -> bool:
    if number.is_Rational:
        return bool(abs(number.p) <= number.q * 10**100)
    try:
        value = complex(number)
    except (TypeError, ArithmeticError):
        return False
    return value.imag == 0 and abs(value.real) <= MAX_MAGNITUDE
