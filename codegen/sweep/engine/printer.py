"""Expressions, smooth or not, as C over the lane type of templates/sweep/lanes.c.j2. No user's name reaches the C."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import sympy
from sympy.logic.boolalg import ITE, Boolean, BooleanAtom

from codegen.emit.printer import statements
from codegen.kernels.graph import Function
from synth.model.functions import in_primitives, unsupported


class Wrapped(sympy.Function):
    """An angle, moved into [-pi, pi] as the filter does it."""


_SAME_NAME = ("tan", "asin", "atan", "atan2", "exp", "log", "tanh", "floor")
_CALLS = {
    **{getattr(sympy, name): f"LG_{name.upper()}" for name in _SAME_NAME},
    sympy.Abs: "LG_ABS",
    sympy.sign: "sign_of",
    Wrapped: "LG_WRAP",
}


@dataclass(frozen=True)
class Routine:
    inputs: Sequence[str]
    outputs: Sequence[str]
    statements: Sequence[str]


def over_lanes(function: Function) -> Routine:
    """One of the filter's own kernels. Its table row `k` is the same in all lanes."""
    lines = [re.sub(r"\bk\[\d+\]", r"LG_CONST(\g<0>)", line) for line in statements(function, "lane")]
    return Routine(list(function.inputs), list(function.outputs), lines)


def routine(
    inputs: Mapping[str, Sequence[sympy.Symbol]],
    outputs: Mapping[str, Sequence[sympy.Expr]],
    lines: Mapping[sympy.Symbol, sympy.Expr] | None = None,
) -> Routine:
    """The `outputs` may use the symbols that `lines` define, in order."""
    printer = _Printer({s: f"{array}[{i}]" for array, symbols in inputs.items() for i, s in enumerate(symbols)})
    for symbol, expression in (lines or {}).items():
        printer.names[symbol] = printer.name(expression)
    stores = [f"{array}[{i}] = {printer.name(e)};" for array, values in outputs.items() for i, e in enumerate(values)]
    return Routine(list(inputs), list(outputs), printer.statements + stores)


def _constant(number: sympy.Expr) -> str:
    value = complex(number.evalf(30))
    if value.imag or math.isnan(value.real):
        return "LG_CONST(NAN)"
    return f"LG_CONST({value.real!r})".replace("inf", "INFINITY")


class _Printer:
    def __init__(self, names: dict[sympy.Basic, str]) -> None:
        self.names = names
        self.statements: list[str] = []
        self.made: dict[str, str] = {}

    def emit(self, text: str, kind: str = "lane") -> str:
        if text not in self.made:
            self.made[text] = f"t{len(self.made)}"
            self.statements.append(f"const {kind} {self.made[text]} = {text};")
        return self.made[text]

    def name(self, term: sympy.Basic) -> str:
        if term not in self.names:
            self.names[term] = self.test(term) if isinstance(term, Boolean) else self.value(term)
        return self.names[term]

    def fold(self, pattern: str, terms: Sequence[sympy.Basic], kind: str = "lane") -> str:
        return reduce(lambda a, b: self.emit(pattern.format(a, b), kind), [self.name(term) for term in terms])

    def test(self, term: sympy.Basic) -> str:
        if term.is_Relational:
            return self.fold(f"{{}} {term.rel_op} {{}}", term.args, "mask")
        if isinstance(term, sympy.And | sympy.Or):
            return self.fold("{} & {}" if isinstance(term, sympy.And) else "{} | {}", term.args, "mask")
        if isinstance(term, sympy.Not):
            return self.emit(f"NOT({self.name(term.args[0])})", "mask")
        if isinstance(term, ITE):
            test, yes, no = map(self.name, term.args)
            return self.emit(f"({test} & {yes}) | (NOT({test}) & {no})", "mask")
        if isinstance(term, BooleanAtom):
            return "ALL" if term else "NONE"
        raise unsupported(term)

    def value(self, term: sympy.Expr) -> str:
        if term.is_number:
            return _constant(term)
        if term.is_Add:
            return self.sum(term.args)
        if term.is_Mul:
            return self.fold("{} * {}", term.args)
        if term.is_Pow:
            return self.power(*term.args)
        if isinstance(term, sympy.Min | sympy.Max):
            terms = sorted(term.args, key=lambda argument: not argument.is_number)  # a constant needs no test for NaN
            return self.fold("least({}, {})" if isinstance(term, sympy.Min) else "greatest({}, {})", terms)
        if isinstance(term, sympy.Piecewise):
            result = "LG_CONST(NAN)"
            for value, test in reversed(term.args):
                choice = self.name(value)
                result = choice if test is sympy.true else self.emit(f"choose({self.name(test)}, {choice}, {result})")
            return result
        return self.call(term)

    def call(self, term: sympy.Expr) -> str:
        if isinstance(term, sympy.sin | sympy.cos):
            return f"{self.emit(f'wave_of({self.name(term.args[0])})', 'wave')}.{term.func.__name__}"
        if term.func in _CALLS:
            return self.emit(f"{_CALLS[term.func]}({', '.join(map(self.name, term.args))})")
        # SymPy brings in the rest by itself, mostly because it does not know that the symbols are real.
        if isinstance(term, sympy.re | sympy.conjugate):
            return self.name(term.args[0])
        if isinstance(term, sympy.im):
            return "ZERO"
        if isinstance(term, sympy.arg):
            return self.emit(f"LG_ATAN2(ZERO, {self.name(term.args[0])})")
        if isinstance(term, sympy.Heaviside):
            return self.name(term.rewrite(sympy.Piecewise, deep=False))
        if (rewritten := in_primitives(term)) != term:
            return self.name(rewritten)
        raise unsupported(term)

    def sum(self, terms: Sequence[sympy.Expr]) -> str:
        first, *others = sorted(terms, key=lambda term: term.is_Mul and not term.is_number)
        total = self.name(first)
        for term in others:
            if term.is_Mul and not term.is_number:
                total = self.emit(f"LG_MAD({self.name(term.args[0])}, {self.fold('{} * {}', term.args[1:])}, {total})")
            else:
                total = self.emit(f"{total} + {self.name(term)}")
        return total

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> str:
        if not (exponent.is_Rational and exponent.q <= 2):
            return self.emit(f"power({self.name(base)}, {self.name(exponent)})")
        root = result = self.name(base) if exponent.q == 1 else self.emit(f"LG_SQRT({self.name(base)})")
        for digit in f"{abs(exponent.p):b}"[1:]:
            result = self.emit(f"{result} * {result}")
            if digit == "1":
                result = self.emit(f"{result} * {root}")
        return result if exponent > 0 else self.emit(f"ONE / {result}")
