"""SymPy objects and Python numbers, written as the data of a model file."""

from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from synth.errors import InputError
from synth.model.keys import quote
from synth.model.latex import latex_refusal, swallowed_name


class _ModelText(StrPrinter):
    """Spells constants so that no declared name can capture them."""

    def __init__(self, declared: Collection[str]) -> None:
        super().__init__()
        self.declared = declared

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        if symbol.name not in self.declared:
            raise InputError(f"Model: the symbol {quote(symbol.name)} is not declared. Add it to states or parameters.")
        return str(symbol.name)

    _print_Dummy = _print_Symbol

    def _print_Float(self, number: sympy.Float) -> str:
        return repr(float(number))

    def _print_Pi(self, _: sympy.Expr) -> str:
        return "(4*atan(1))" if "pi" in self.declared else "pi"

    def _print_Exp1(self, _: sympy.Expr) -> str:
        return "exp(1)"

    def _print_NumberSymbol(self, constant: sympy.Expr) -> str:
        name = str(constant)
        if name in self.declared:
            raise InputError(f"Model: SymPy's {name} would be read as your symbol {name}. Use a finite decimal.")
        return name

    _print_EulerGamma = _print_GoldenRatio = _print_TribonacciConstant = _print_Catalan = _print_NumberSymbol
    _print_Infinity = _print_NaN = _print_ComplexInfinity = _print_NumberSymbol

    def _print_NegativeInfinity(self, _: sympy.Expr) -> str:
        return f"-{self._print(sympy.oo)}"

    def _print_AppliedUndef(self, call: sympy.Expr) -> str:
        raise InputError(f"Model: {call} is an undefined function. Use a symbol, or one of SymPy's own functions.")

    def _print_ImaginaryUnit(self, _: sympy.Expr) -> str:
        return "sqrt(-1)"

    def _print_Relational(self, relation: sympy.Rel) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"


def name_of(key: object) -> str:
    return str(key.name if isinstance(key, sympy.Symbol) else key)


def line_names(table: object) -> set[str]:
    """The keys of a controller or scenario, at any depth. Its expressions can use those that name a line."""
    if not isinstance(table, Mapping):
        return set()
    return set(map(name_of, table)).union(*map(line_names, table.values()))


def as_data(value: object, declared: Collection[str]) -> Any:
    """`value` with SymPy objects as text, and containers as lists and dictionaries."""
    if isinstance(value, str) and (name := swallowed_name(value, declared)):
        raise InputError(f"Model: in {quote(value)}, {latex_refusal(name)} If a line starts there, indent it.")
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Mapping):
        data = {name_of(key): as_data(item, declared) for key, item in value.items()}
        if len(data) < len(value):
            raise InputError(f"Model: two of {', '.join(map(name_of, value))} share a name. Rename one.")
        return data
    if isinstance(value, Iterable | sympy.MatrixBase):
        return [as_data(item, declared) for item in value]
    if isinstance(value, sympy.Basic):
        return _ModelText(declared).doprint(value)
    if isinstance(value, Fraction):
        return str(value)
    return float(value) if isinstance(value, Real) else value


def as_relations(values: object, operator: str, declared: Collection[str]) -> list[Any]:
    """One relation or several, as text. A bare expression is compared with zero."""
    several = isinstance(values, Iterable | sympy.MatrixBase) and not isinstance(values, str)
    items: list[Any] = list(values) if several else [values]  # type: ignore[call-overload]
    if any(isinstance(item, bool) or item is sympy.true or item is sympy.false for item in items):
        raise InputError("Model: a constraint is plain True or False. Write an equality as sympy.Eq(a, b), not a == b.")
    return [
        f"{as_data(item, declared)} {operator} 0" if isinstance(item, sympy.Expr) else as_data(item, declared)
        for item in items
    ]
