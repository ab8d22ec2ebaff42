"""Tokens to a tree, from a whitelist. Nothing here evaluates text as Python.

condition  = all (("or" | "|") all)*
all        = clause (("and" | "&") clause)*
clause     = comparison | ("not" | "~")? "(" condition ")"
comparison = sum (("<=" | ">=" | "<" | ">" | "==" | "=") sum)+
sum        = product (("+" | "-") product)*
product    = signed (("*" | "/") signed)*
signed     = ("+" | "-")* atom (("^" | "**") signed)?
atom       = number unit? | name | name "(" argument ("," argument)* ")" | "(" sum ")" | "|" sum "|"
"""

from collections.abc import Callable
from fractions import Fraction
from typing import NoReturn

import sympy

from synth.model.formula import MAX_DEPTH, MAX_DIGITS, RELATIONS, Comparison, Operation, Tree
from synth.model.functions import CONTROLLER
from synth.model.keys import quote
from synth.model.lookup import Lookup
from synth.model.remedies import VECTOR, out_of_place
from synth.model.spellings import SHORTHANDS, SQUARED_BEFORE_THE_BRACKET, function_name
from synth.model.tokens import Tokens
from synth.model.units import Quantity, read_unit

_MAX_DECIMAL_EXPONENT = 300  # just inside the range of a double
_CONNECTIVES = {"and": "and", "&": "and", "or": "or", "|": "or"}
_NEGATIONS = ("not", "~")
_POWERS = ("^", "**", ".^")


class Grammar:
    def __init__(self, tokens: Tokens, lookup: Lookup) -> None:
        self.tokens, self.lookup = tokens, lookup
        self.depth = 0

    def expect(self, text: str) -> None:
        if not self.tokens.accept(text):
            self.unexpected()

    def finish(self) -> None:
        if self.tokens.peek().kind != "end":
            self.unexpected()

    def unexpected(self) -> NoReturn:
        token = self.tokens.peek()
        is_operand = token.kind == "number" or token.text == "(" or self.lookup.starts_factor(token.text)
        self.tokens.refuse(out_of_place(self.tokens.peek(-1), token, is_operand))

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.tokens.refuse(f"brackets and powers nest deeper than the limit of {MAX_DEPTH}.")

    def condition(self) -> Tree:
        return self.joined("or", lambda: self.joined("and", self.clause))

    def joined(self, connective: str, part: Callable[[], Tree]) -> Tree:
        parts = [part()]
        while _CONNECTIVES.get(word := self.tokens.peek().text) == connective and word not in self.lookup.names:
            self.tokens.skip()
            if word in ("&", "|") and not self.tokens.peek().follows_space:
                self.tokens.accept(word)  # && and ||
            parts.append(part())
        return Operation(connective, tuple(parts)) if len(parts) > 1 else parts[0]

    def clause(self) -> Tree:
        is_negated = self.is_negation(0) and self.opens_condition(1)
        if not (is_negated or self.opens_condition(0)):
            return self.comparison()
        self.tokens.skip(2 if is_negated else 1)
        self.descend()
        condition = self.condition()
        self.depth -= 1
        self.expect(")")
        return Operation("not", (condition,)) if is_negated else condition

    def is_negation(self, offset: int) -> bool:
        word = self.tokens.peek(offset).text
        return word in _NEGATIONS and word not in self.lookup.names

    def opens_condition(self, offset: int) -> bool:
        """Whether a bracket opens there that holds a relation, outside any bracket but those that it starts with."""
        depth = 0
        while (is_bracket := self.tokens.peek(offset).text == "(") or (depth and self.is_negation(offset)):
            offset, depth = offset + 1, depth + is_bracket
        leading = depth
        while depth > 0 and (text := self.tokens.peek(offset).text):
            if depth == leading and text in RELATIONS:
                return True
            depth += {"(": 1, ")": -1}.get(text, 0)
            offset, leading = offset + 1, min(leading, depth)
        return False

    def comparison(self) -> Comparison:
        sides, relations = [self.sum()], []
        while relation := self.tokens.accept(*RELATIONS):
            if self.tokens.peek().text in RELATIONS:
                self.tokens.refuse("two relations stand side by side. Write <= or >=, without a space.")
            relations.append(relation)
            sides.append(self.sum())
        return Comparison(tuple(sides), tuple(relations))

    def sum(self) -> Tree:
        terms = [self.product()]
        while operator := self.tokens.accept("+", "-"):
            terms.append(self.product() if operator == "+" else Operation("negate", (self.product(),)))
        return Operation("sum", tuple(terms)) if len(terms) > 1 else terms[0]

    def product(self) -> Tree:
        factors = [self.signed()]
        while operator := self.tokens.accept("*", ".*", "/", "./"):
            factors.append(self.signed() if operator.endswith("*") else Operation("invert", (self.signed(),)))
        return Operation("product", tuple(factors)) if len(factors) > 1 else factors[0]

    def signed(self, exponent_of: str | None = None) -> Tree:
        """`exponent_of` is the sign of the power whose exponent this is."""
        self.descend()
        negative = False
        while sign := self.tokens.accept("+", "-"):
            if sign == "-":
                negative = not negative
        may_be_euler = self.tokens.peek().text == "e" and self.tokens.peek(1).text in _POWERS
        value: Tree = self.tokens.accept("e") if may_be_euler else self.atom()
        if operator := self.tokens.accept(*_POWERS):
            if exponent_of and ".^" in (operator, exponent_of):
                self.tokens.refuse("MATLAB reads a.^b.^c as (a^b)^c, and others as a^(b^c). Add the brackets.")
            exponent = self.signed(operator)
            value = self.lookup.power_of_e(exponent) if may_be_euler else self.power(value, exponent)
        self.depth -= 1
        return Operation("negate", (value,)) if negative else value

    def power(self, base: Tree, exponent: Tree) -> Tree:
        """An even power of abs is smooth."""
        is_even = isinstance(exponent, sympy.Integer) and exponent.is_even
        if is_even and isinstance(base, Operation) and base.name == "abs" and "abs" not in self.lookup.functions:
            base = base.operands[0]
        return Operation("pow", (base, exponent))

    def atom(self) -> Tree:
        kind, text, _ = self.tokens.peek()
        if kind not in ("number", "name") and text not in ("(", "|"):
            self.unexpected()
        self.tokens.skip()
        if kind == "number":
            number, unit = self.number(text), read_unit(self.tokens, self.lookup.names)
            return Quantity(number, unit) if unit else number
        if kind == "name":
            return self.named(text)
        value = self.sum()
        self.expect(")" if text == "(" else "|")
        return value if text == "(" else Operation("abs", (value,))

    def number(self, text: str) -> sympy.Expr:
        exponent = text.lower().partition("e")[2]
        if len(text) > MAX_DIGITS or abs(int(exponent or 0)) > _MAX_DECIMAL_EXPONENT:
            self.tokens.refuse(
                f"the number {quote(text)} is past the limit of {MAX_DIGITS} digits, or of 1e-300 to 1e100."
            )
        return sympy.Rational(*Fraction(text).as_integer_ratio())

    def named(self, word: str) -> Tree:
        first, second, third = self.tokens.ahead(3)
        if (subscripted := self.lookup.subscripted(word, first, second, third)) is not None:
            self.tokens.skip(3)
            return subscripted
        if self.tokens.accept("("):
            return self.call(word)
        if first in _POWERS and function_name(word) in SQUARED_BEFORE_THE_BRACKET and word not in self.lookup.names:
            if third != "(" or not second.isdecimal():
                self.tokens.refuse(
                    f"this power of {word} is unclear. Write {word}(a)^n, or a{word}(a) for its inverse."
                )
            self.tokens.skip(3)
            power = Operation("pow", (self.call(word), self.number(second)))
            if self.tokens.peek().text in _POWERS:
                self.tokens.refuse(f"{word} has two exponents. Write {word}(a)^n, with one.")
            return power
        return self.lookup.name(word)

    def call(self, word: str) -> Tree:
        """What follows the opening bracket."""
        name = self.lookup.function(word)
        if name == "norm":
            return self.norm()
        arguments = [self.test() if name in CONTROLLER and CONTROLLER[name].takes_condition else self.sum()]
        while self.tokens.accept(","):
            arguments.append(self.sum())
        self.expect(")")
        arities = range(1, 2) if name in SHORTHANDS else CONTROLLER[name].arities
        if len(arguments) not in arities:
            remedy = " For the base b, write log(a)/log(b)." if name == "log" else ""
            self.tokens.refuse(f"{word} takes {arities[0]} argument(s), not {len(arguments)}.{remedy}")
        return SHORTHANDS[name](*arguments) if name in SHORTHANDS else Operation(name, tuple(arguments))

    def test(self) -> Tree:
        comparison = self.comparison()
        if not comparison.relations:
            self.tokens.refuse("the first argument must be a comparison, as in where(d <= 0.6, a, b).")
        return comparison

    def norm(self) -> Tree:
        components = self.vector() if self.tokens.accept("[") else [self.sum()]
        if self.tokens.ahead(2) == [",", "2"] and len(components) > 1:  # the order; after a scalar, maybe a component
            self.tokens.skip(2)
        if not self.tokens.accept(")"):
            self.tokens.refuse(f"this norm is unclear. {VECTOR}")
        return Operation("norm" if len(components) > 1 else "abs", tuple(components))

    def vector(self) -> list[Tree]:
        """What follows the opening square bracket. MATLAB reads [a -b] as two components, and [a, b; c, d] as rows."""
        offset = 1
        while (token := self.tokens.peek(offset)).text not in ("]", ""):
            starts_a_component = self.tokens.peek(offset - 1).text in (",", ";")
            is_lone_sign = token.follows_space and not self.tokens.peek(offset + 1).follows_space
            if token.text in ("+", "-") and is_lone_sign and not starts_a_component:
                self.tokens.refuse(f"a sign may start a new component. {VECTOR}")
            offset += 1
        components = [self.sum()]
        separator = ";" if self.tokens.peek().text == ";" else ","
        while self.tokens.accept(separator):
            components.append(self.sum())
        if not self.tokens.accept("]"):
            self.tokens.refuse(f"this vector is unclear. {VECTOR}")
        return components
