"""Restate uncertain terms so that the dynamics are affine in each disturbance."""

import math
from collections.abc import Mapping, Sequence

import sympy

from synth.errors import InputError
from synth.model.checks import check_defined, is_defined
from synth.model.formula import substitute
from synth.model.ranges import enclose, round_outward
from synth.model.spans import may_have_corner
from synth.model.terms import as_text, split
from synth.model.variable import Variable

MAX_DISTURBANCES = 6
_RANGE_DIGITS = 6  # of a derived range's width: it grows by a negligible part, and its ends stay short


def make_multiaffine(
    rates: Mapping[str, sympy.Expr], uncertain: Sequence[Variable], values: Mapping[sympy.Symbol, sympy.Expr]
) -> tuple[tuple[sympy.Expr, ...], tuple[Variable, ...]]:
    """The `rates` (by their place in the file) and their disturbances. `values` holds the known parameters.

    A factor such as 1/mass becomes a disturbance of its own, with that factor's range. This can only add behaviour.
    """
    symbols = {d.symbol for d in uncertain}
    derived: dict[sympy.Expr, Variable] = {}

    def affine(factor: sympy.Expr, where: str) -> sympy.Expr:
        if factor.is_number or factor in symbols:
            return factor
        symbolic, factor = factor, substitute(factor, values, where)
        if may_have_corner(factor) and not (factor.free_symbols <= symbols and is_defined(factor, uncertain)):
            return symbolic  # it is enclosed later
        if not factor.free_symbols <= symbols:
            raise _mixed(factor, where)
        if factor not in derived:
            check_defined(factor, uncertain, where)
            interval = enclose(factor, uncertain)
            if not all(map(math.isfinite, interval)):
                raise InputError(f"{where}: found no bound on {as_text(factor)}. Narrow the ranges in it.")
            name = as_text(factor, limit=10_000)
            if any(name == d.name for d in derived.values()):  # a parameter called E or pi prints as the constant does
                name += f" #{len(derived) + 1}"
            low, high = map(sympy.Rational, round_outward(interval, _RANGE_DIGITS))
            derived[factor] = Variable(name, sympy.Symbol(f"({name})"), low, high)
        return derived[factor].symbol

    restated = []
    for where, rate in rates.items():
        terms = []
        for key, coefficient in split(rate, symbols, where).items():
            terms.append(coefficient * sympy.Mul(*(affine(factor, where) for factor in sympy.Mul.make_args(key))))
        restated.append(sympy.Add(*terms))
    used = set().union(*(rate.free_symbols for rate in restated))
    disturbances = tuple(d for d in (*uncertain, *sorted(derived.values(), key=lambda d: d.name)) if d.symbol in used)
    return tuple(restated), disturbances


def check_multiaffine(rate: sympy.Expr, disturbances: Sequence[Variable], where: str) -> None:
    """Only then is the rate a convex combination of its values at the corners of the disturbances."""
    symbols = {d.symbol for d in disturbances}
    for key in split(rate, symbols, where):
        for factor in sympy.Mul.make_args(key):
            if factor.is_Pow and factor.base in symbols:
                # Two factors that differ only in their known parameters' names have become one disturbance.
                raise InputError(
                    f"{where}: the uncertain factor {as_text(key)} repeats, or a term that is not smooth multiplies "
                    "itself. Write it as one power."
                )
            if factor != 1 and factor not in symbols:
                raise _mixed(factor, where)
    if len(disturbances) > MAX_DISTURBANCES:
        raise InputError(
            f"{where}: the dynamics have {len(disturbances)} uncertain terms "
            f"({', '.join(d.name for d in disturbances)}), past the limit of {MAX_DISTURBANCES}. A term that is not "
            "smooth counts as one. Each doubles the work: lump those that act on one state into a single disturbance."
        )


def _mixed(factor: sympy.Expr, where: str) -> InputError:
    return InputError(
        f"{where}: {as_text(factor)} mixes an uncertain quantity with a state or input inside a power or function. "
        "Use its nominal value there, and cover the difference with a term from [disturbances]."
    )
