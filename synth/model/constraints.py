"""The relations of a model: its safe set and its equalities."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy

from synth.errors import InputError
from synth.model.checks import check_defined, check_periodic, is_defined
from synth.model.clauses import Clause, clauses_of
from synth.model.inequalities import margin_texts, margins
from synth.model.keys import check_keys, quote
from synth.model.parser import parse_condition, parse_equality
from synth.model.plant import Plant
from synth.model.tables import text_list
from synth.model.unit_checks import UnitLedger

MAX_ENTRIES = 32

_UNSAFE = "`keep` lists what must hold, not what to avoid. To avoid x >= 1, keep x <= 1."
_SAFETY_REMEDIES = dict.fromkeys(("avoid", "unsafe", "unsafe_set", "obstacle", "obstacles", "keep_out"), _UNSAFE)
_CONSTRAINT_REMEDIES = dict.fromkeys(
    ("keep", "states", "inequalities"), "Inequalities of the state go under [safety], in `keep`."
)


class Constraint(NamedTuple):
    margin: sympy.Expr
    text: str
    clause: Clause


def read_keep(model: Plant, units: UnitLedger) -> list[Constraint]:
    if model.obstacles and "safety" not in model.tables:
        return []
    table = check_keys(model.tables["safety"], f"{model.source}: [safety]", ["keep"], ["keep"], _SAFETY_REMEDIES)
    where = model.where("safety", "keep")
    entries = text_list(table["keep"], where, MAX_ENTRIES)
    if not entries and not model.obstacles:
        raise InputError(f'{where} is empty. List what must hold, as in keep = ["x <= 1"].')
    constraints = [constraint for text in entries for constraint in _read_entry(model, text, where, units)]
    if not constraints and not model.obstacles:
        raise InputError(f"{where}: this holds throughout the domain. Check it, and the bounds in [states].")
    return constraints


def _read_entry(model: Plant, text: str, where: str, units: UnitLedger) -> list[Constraint]:
    condition, place = parse_condition(text, model.declared, where), f"{where}: in {quote(text)}"
    units.check(condition)
    found = margins(condition, model.declared)
    for margin in found:
        _check_of_the_state(model, margin, place)
    is_smooth = [is_defined(margin, model.states) for margin in found]
    if all(is_smooth):
        return [Constraint(m, own, (m,)) for m, own in zip(found, margin_texts(text, condition, found), strict=True)]
    constraints = []
    for margin, is_plain in zip(found, is_smooth, strict=True):
        for clause in [(margin,)] if is_plain else clauses_of(margin, model.states, place):
            if not clause:
                raise InputError(f"{place}: this holds nowhere in the domain, or never strictly. Check its direction.")
            for alternative in clause:
                check_defined(alternative, model.states, place)
            constraints.append(Constraint(margin, " ".join(text.split()), clause))
    return constraints


def read_equalities(model: Plant, units: UnitLedger) -> tuple[sympy.Expr, ...]:
    where = model.where("constraints", "equalities")
    equalities = []
    for text in text_list(constraints_table(model).get("equalities", []), where, limit=len(model.states) - 1):
        residual = parse_equality(text, model.declared, where)
        units.check(residual)
        equalities.append(residual.value(model.declared))
        _check_of_the_state(model, equalities[-1], f"{where}: in {quote(text)}")
        check_defined(equalities[-1], model.states, f"{where}: in {quote(text)}")
    return tuple(equalities)


def constraints_table(model: Plant) -> Mapping[str, Any]:
    table, where = model.tables.get("constraints", {}), f"{model.source}: [constraints]"
    return check_keys(table, where, ("inputs", "equalities"), remedies=_CONSTRAINT_REMEDIES)


def _check_of_the_state(model: Plant, expression: sympy.Expr, where: str) -> None:
    if others := sorted(map(str, expression.free_symbols - {x.symbol for x in model.states})):
        raise InputError(
            f"{where}: only states and fixed parameters may appear, not {others[0]}. Limits on inputs go in "
            "[inputs] or under [constraints] inputs. For an uncertain quantity, write its worst value."
        )
    if expression.is_number:
        raise InputError(f"{where}: this does not depend on any state. Correct it or remove it.")
    check_periodic(expression, model.states, where)
