"""Parsed expressions, and their values in SymPy. Each step is checked, as SymPy computes without any limit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, NoReturn, TypeAlias

import sympy

from synth.errors import InputError
from synth.model.corners import CORNERS_AND_JUMPS, rebuilt
from synth.model.functions import CONTROLLER, in_primitives
from synth.model.units import Quantity

MAX_DEPTH = 30
MAX_EXPONENT = 64
MAX_DIGITS = 1000  # of an exact numerator or denominator
MAX_SIZE = 10_000  # operations, once names are substituted
MAX_MAGNITUDE = 1e100
_MAX_EXACT_ROOT = 100  # the order up to which SymPy finds exact roots of numbers quickly
_ROOT_DIGITS = 40  # kept of a root of higher order: far more than a double holds
_GUARD_DIGITS = 20  # carried besides, while it is computed

RELATIONS = {"<=": sympy.Le, ">=": sympy.Ge, "<": sympy.Lt, ">": sympy.Gt, "==": sympy.Eq, "=": sympy.Eq}


class Operation(NamedTuple):
    name: str  # of a function, or sum, product, negate, invert or norm; in a condition also and, or, not
    operands: tuple[Tree, ...]


class Comparison(NamedTuple):
    sides: tuple[Tree, ...]
    relations: tuple[str, ...]


# Text is a declared name, and an expression is a constant.
Tree: TypeAlias = Operation | Comparison | Quantity | str | sympy.Expr


def walk(tree: Tree) -> Iterator[Tree]:
    """Every node, each before its parts."""
    yield tree
    if isinstance(tree, Operation | Comparison):
        for part in tree.operands if isinstance(tree, Operation) else tree.sides:
            yield from walk(part)


def replaced(tree: Tree, old: Operation, new: Tree) -> Tree:
    """`tree` with `new` in place of the very node `old`."""
    if tree is old:
        return new
    if isinstance(tree, Operation) and any(node is old for node in walk(tree)):
        return Operation(tree.name, tuple(replaced(operand, old, new) for operand in tree.operands))
    return tree


def squared(length: Operation) -> Tree:
    """The square of an abs or a norm, without a root."""
    squares = [
        squared(side)
        if isinstance(side, Operation) and side.name == "abs"
        else Operation("pow", (side, sympy.Integer(2)))
        for side in length.operands
    ]
    return Operation("sum", tuple(squares))


@dataclass(frozen=True)
class Formula:
    """What each name refers to was settled by the parser, so no later declaration can change the meaning."""

    tree: Tree
    place: str = field(compare=False)  # starts each message

    def value(self, names: Mapping[str, sympy.Expr | None]) -> sympy.Expr:
        return _Builder(self.place).evaluate(self.tree, names)


def substitute(expression: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr], where: str) -> sympy.Expr:
    """The expression with numbers for some symbols, under the same rules as if they had been written there."""
    return _Builder(f"{where}:").substitute(expression, values)


class _Builder:
    def __init__(self, place: str) -> None:
        self.place = place
        self.sizes: dict[sympy.Basic, tuple[int, int]] = {}

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self.place} {problem}")

    def evaluate(self, tree: Tree, names: Mapping[str, sympy.Expr | None]) -> sympy.Expr:
        if isinstance(tree, Operation):
            return self.apply(tree.name, [self.evaluate(operand, names) for operand in tree.operands])
        if isinstance(tree, Comparison):
            pairs = pairwise(self.evaluate(side, names) for side in tree.sides)
            return sympy.And(*(RELATIONS[sign](*pair) for sign, pair in zip(tree.relations, pairs, strict=True)))
        if isinstance(tree, Quantity):
            return self.checked(tree.value)
        return self.checked(names[tree] if isinstance(tree, str) else tree)

    def substitute(self, node: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
        if node in values:
            return values[node]
        parts = tuple(self.substitute(part, values) for part in node.args)
        if parts == node.args:
            return node
        if node.is_Add or node.is_Mul or isinstance(node, CORNERS_AND_JUMPS):
            return rebuilt(node, parts)
        return self.apply("pow" if node.is_Pow else node.func.__name__, parts)

    def apply(self, name: str, operands: Sequence[sympy.Expr]) -> sympy.Expr:
        first, *others = operands
        match name:
            case "sum":
                return self.checked(sympy.Add(*operands))
            case "product":
                for factor in others:
                    first = self.checked(first * factor)
                return first
            case "negate":
                return -first
            case "invert":
                return self.power(first, sympy.S.NegativeOne)
            case "pow":
                return self.power(*operands)
            case "exp":
                return self.exponential(first)
            case "norm":
                return self.apply("hypot", operands)
        if name not in CONTROLLER:
            self.refuse(f"a part simplifies to {name}(...), which is not supported. Write it with other functions.")
        try:
            value = in_primitives(CONTROLLER[name].build(*operands))
        except (ValueError, TypeError):
            self.refuse(f"{name} is not defined for these arguments.")
        return self.checked(value)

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
            digits = _ROOT_DIGITS + _GUARD_DIGITS
            root = sympy.Rational(str((abs(factor).evalf(digits) ** exponent.evalf(digits)).evalf(_ROOT_DIGITS)))
            return self.checked(root * (sympy.sign(factor) * rest) ** exponent)
        return self.checked(base**exponent)

    def exponential(self, argument: sympy.Expr) -> sympy.Expr:
        """SymPy turns exp(k*log(b)) into b^k, so that needs the limits of a power."""
        factors = []
        for term in sympy.Add.make_args(argument):
            multiple, rest = term.as_coeff_Mul()
            if isinstance(rest, sympy.log):
                factors.append(self.power(rest.args[0], multiple))
                argument -= term
        return self.checked(sympy.Mul(sympy.exp(argument), *factors))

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
