"""The relations of a model: its safe set, its equalities and the limits on its inputs."""

from collections.abc import Mapping
from typing import Any

import sympy

from synth.errors import InputError
from synth.model.checks import check_defined, check_input_polytope, check_periodic, input_row
from synth.model.inequalities import margin_texts, margins
from synth.model.keys import check_keys, quote
from synth.model.lookup import BarredNameError
from synth.model.parser import parse_condition, parse_equality
from synth.model.plant import InputRow, Plant
from synth.model.tables import text_list
from synth.model.unit_checks import UnitLedger

MAX_ENTRIES = 32

STATE_IN_INPUT_LIMIT = (
    "The limits of an input cannot depend on the state. For -f(x) <= u <= f(x), take w = [-1, 1] as the input, and "
    'write u = "f(x)*w" under [definitions].'
)
_UNSAFE = "`keep` lists what must hold, not what to avoid. To avoid x >= 1, keep x <= 1."
_SAFETY_REMEDIES = dict.fromkeys(("avoid", "unsafe", "unsafe_set", "obstacle", "obstacles", "keep_out"), _UNSAFE)
_CONSTRAINT_REMEDIES = dict.fromkeys(
    ("keep", "states", "inequalities"), "Inequalities of the state go under [safety], in `keep`."
)


def read_keep(model: Plant, units: UnitLedger) -> tuple[tuple[sympy.Expr, ...], tuple[str, ...]]:
    """The margins of the safe set, and a text for each."""
    if model.obstacles and "safety" not in model.tables:
        return (), ()
    table = check_keys(model.tables["safety"], f"{model.source}: [safety]", ["keep"], ["keep"], _SAFETY_REMEDIES)
    where = model.where("safety", "keep")
    entries = text_list(table["keep"], where, MAX_ENTRIES)
    if not entries and not model.obstacles:
        raise InputError(f'{where} is empty. List what must hold, as in keep = ["x <= 1"].')
    keep, texts = [], []
    for text in entries:
        condition = parse_condition(text, model.declared, where)
        units.check(condition)
        found = margins(condition, model.declared)
        keep += [_of_the_state(model, margin, text, where) for margin in found]
        texts += margin_texts(text, condition, found)
    return tuple(keep), tuple(texts)


def read_equalities(model: Plant, units: UnitLedger) -> tuple[sympy.Expr, ...]:
    where = model.where("constraints", "equalities")
    equalities = []
    for text in text_list(_constraints(model).get("equalities", []), where, limit=len(model.states) - 1):
        residual = parse_equality(text, model.declared, where)
        units.check(residual)
        equalities.append(_of_the_state(model, residual.value(model.declared), text, where))
    return tuple(equalities)


def read_input_rows(model: Plant, units: UnitLedger) -> tuple[InputRow, ...]:
    where = model.where("constraints", "inputs")
    inputs = {u.symbol for u in model.inputs}
    of_inputs = {name: value for name, value in model.declared.items() if value in inputs}
    names = model.scope(model.parameters | of_inputs)
    rows = []
    for text in text_list(_constraints(model).get("inputs", []), where, MAX_ENTRIES):
        try:
            condition = parse_condition(text, names, where)
        except BarredNameError as error:
            if not model.declared[error.name].has(*(x.symbol for x in model.states)):
                raise
            raise InputError(f"{where}: in {quote(text)}, {error.name} varies. {STATE_IN_INPUT_LIMIT}") from None
        units.check(condition)
        rows += [input_row(margin, model.inputs, f"{where}: in {quote(text)}") for margin in margins(condition, names)]
    if rows:
        check_input_polytope(rows, model.inputs, where)
    return tuple(rows)


def _constraints(model: Plant) -> Mapping[str, Any]:
    table, where = model.tables.get("constraints", {}), f"{model.source}: [constraints]"
    return check_keys(table, where, ("inputs", "equalities"), remedies=_CONSTRAINT_REMEDIES)


def _of_the_state(model: Plant, expression: sympy.Expr, text: str, where: str) -> sympy.Expr:
    where = f"{where}: in {quote(text)}"
    if others := sorted(map(str, expression.free_symbols - {x.symbol for x in model.states})):
        raise InputError(
            f"{where}: only states and fixed parameters may appear, not {others[0]}. Limits on inputs go in "
            "[inputs] or under [constraints] inputs. For an uncertain quantity, write its worst value."
        )
    if expression.is_number:
        raise InputError(f"{where}: this does not depend on any state. Correct it or remove it.")
    check_periodic(expression, model.states, where)
    check_defined(expression, model.states, where)
    return expression
