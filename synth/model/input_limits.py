"""The limits on the inputs beyond their box. Each is affine in the inputs, and may depend on the state."""

from collections.abc import Iterable, Iterator

import sympy

from synth.errors import InputError
from synth.model.checks import check_defined, check_input_polytope, check_periodic, input_row, is_defined
from synth.model.clauses import clauses_of
from synth.model.constraints import MAX_ENTRIES, constraints_table
from synth.model.declarations import read_variable
from synth.model.formula import Comparison, Formula
from synth.model.inequalities import margins
from synth.model.keys import quote
from synth.model.lookup import BarredNameError, Names
from synth.model.parser import parse_condition, parse_formula, parse_rate
from synth.model.plant import InputRow, Plant, VaryingRow
from synth.model.ranges import used_by
from synth.model.spans import is_finite, shortened, span
from synth.model.tables import text_list
from synth.model.terms import as_text, split
from synth.model.unit_checks import UnitLedger
from synth.model.variable import Variable


def read_varying_range(model: Plant, name: str, constants: Names) -> tuple[Variable, list[Formula]]:
    """An input with a range that holds its own at every state, and a condition for each end that varies."""
    where, widest, conditions = model.where("inputs", name), [], []
    for side, text in enumerate(model.tables["inputs"][name]):
        try:
            parse_formula(text, constants, where)
            widest.append(text)
        except BarredNameError:
            end = parse_rate(text, model.scope(model.names), where)
            check_periodic(value := end.value(model.declared), model.states, where)
            _check_bounded(model, value, where)
            if not is_finite(ends := span(value, model.states)):
                raise InputError(
                    f"{where}: found no bound on {quote(text)}. Narrow the ranges of its states, or give {name} a "
                    'fixed range, and write this limit under [constraints] inputs, as in "u*v <= 5".'
                ) from None
            widest.append(str(shortened(ends)[side]))
            conditions.append(Formula(Comparison((name, end.tree), ("<=" if side else ">=",)), end.place))
    return read_variable(name, widest, constants, where, UnitLedger()), conditions


def read_input_limits(
    model: Plant, of_ranges: Iterable[Formula], units: UnitLedger
) -> tuple[tuple[InputRow, ...], tuple[VaryingRow, ...]]:
    """The faces that are fixed, and those that depend on the state."""
    where, variables = model.where("constraints", "inputs"), (*model.states, *model.inputs)
    symbols = {x.symbol for x in variables}
    names = model.scope({name: value for name, value in model.declared.items() if value.free_symbols <= symbols})
    found = []
    for condition in of_ranges:
        units.check(condition)
        found += [(m, condition.place.rstrip(",")) for m in margins(condition, names) if span(m, variables)[0] < 0]
    for text in text_list(constraints_table(model).get("inputs", []), where, MAX_ENTRIES):
        units.check(condition := parse_condition(text, names, where))
        found += [(margin, f"{where}: in {quote(text)}") for margin in margins(condition, names)]
    fixed, varying = [], []
    for margin, place in found:
        for face in _without_corners(model, margin, place):
            if used_by(face, model.states):
                varying.append(_varying_row(model, face, place))
            else:
                fixed.append(input_row(face, model.inputs, place))
    if fixed:
        check_input_polytope(fixed, model.inputs, where)
    return tuple(fixed), tuple(varying)


def _without_corners(model: Plant, margin: sympy.Expr, where: str) -> Iterator[sympy.Expr]:
    variables = (*model.states, *model.inputs)
    check_periodic(margin, model.states, where)
    _check_bounded(model, margin, where)
    for clause in [(margin,)] if is_defined(margin, variables) else clauses_of(margin, variables, where):
        if len(clause) != 1:
            raise InputError(
                f"{where}: this is not a list of smooth limits that must all hold, as abs(u) <= min(1, 2 - v) is. "
                "Write a smooth limit that lies within it."
            )
        check_defined(clause[0], variables, where)
        yield clause[0]


def _check_bounded(model: Plant, expression: sympy.Expr, where: str) -> None:
    for x in used_by(expression, model.states):
        if x.is_free:
            raise InputError(f'{where}: this depends on {x.name}, which is "free". Give {x.name} a range.')


def _varying_row(model: Plant, margin: sympy.Expr, where: str) -> VaryingRow:
    parts = split(margin, {u.symbol for u in model.inputs}, where)
    bound = parts.pop(sympy.S.One, sympy.S.Zero)
    row = tuple(-parts.pop(u.symbol, sympy.S.Zero) for u in model.inputs)
    if parts:
        raise InputError(
            f"{where}: the term {as_text(next(iter(parts)))} is not affine in the inputs. Write limits such as "
            '"u*v <= 5" that lie within this one.'
        )
    if all(weight == 0 for weight in row):
        raise InputError(f"{where}: this limits no input. Inequalities of the state go under [safety], in `keep`.")
    if span(margin, (*model.states, *model.inputs))[1] <= 0:
        raise InputError(f"{where}: no input within the bounds in [inputs] meets this, at any state. Loosen it.")
    return VaryingRow(row, bound, f"{as_text(bound - margin, limit=2000)} <= {as_text(bound, limit=2000)}")
