"""A validated control-affine model, from a file, from its tables or from SymPy."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

import sympy

from synth.errors import InputError
from synth.model.checks import (
    check_affine,
    check_defined,
    check_input_polytope,
    check_periodic,
    check_safe_set,
    input_row,
)
from synth.model.declarations import MAX_NAME_LENGTH, c_prefix, check_finite, check_names, read_constant, read_variable
from synth.model.formula import Formula, substitute
from synth.model.keys import check_keys, quote
from synth.model.parser import chain_links, parse_equality, parse_formula, parse_inequalities
from synth.model.plant import Plant
from synth.model.ranges import used_by
from synth.model.scenario import read_scenario
from synth.model.settings import read_settings
from synth.model.symbolic import as_data, as_relations, line_names, name_of
from synth.model.tables import plain_data, read_tables, text_list
from synth.model.uncertainty import make_multiaffine
from synth.model.variable import Variable

MAX_DESCRIPTION_LENGTH = 2000
_REQUIRED = ("states", "inputs", "dynamics", "safety", "filter")
_OPTIONAL = ("parameters", "disturbances", "definitions", "constraints", "synthesis", "controller", "scenario")


class Model(Plant):
    """The system `dx/dt = f(x, d) + g(x, d) u`, with its domain, input limits and safe set.

    The arguments mirror the model file. Keys are symbols or names; values are SymPy objects, numbers or text::

        Model(name="cart", states={p: (-2, 2), v: (-1, 1)}, inputs={u: (-1, 1)},
              dynamics={p: v, v: u}, keep=[p**2 <= 1], sample_time=0.02)
    """

    def __init__(
        self,
        *,
        states: Mapping[Any, Any],
        inputs: Mapping[Any, Any],
        dynamics: Mapping[Any, Any] | Iterable[Any],
        keep: Any,
        sample_time: Any,
        name: str = "model",
        description: str = "",
        gamma: Any = None,
        parameters: Mapping[Any, Any] | None = None,
        disturbances: Mapping[Any, Any] | None = None,
        equalities: Any = (),
        input_limits: Any = (),
        synthesis: Mapping[str, Any] | None = None,
        controller: Mapping[Any, Any] | None = None,
        scenario: Mapping[str, Any] | None = None,
    ) -> None:
        declarations = {"parameters": parameters, "states": states, "inputs": inputs, "disturbances": disturbances}
        for title, table in declarations.items():
            if table is not None and not isinstance(table, Mapping):
                raise InputError(f"Model: {title} must be a dictionary, such as {{x: (-1, 1)}}.")
        declared = {name_of(key) for table in declarations.values() for key in table or ()}
        declared |= line_names(controller) | line_names(scenario)
        rates = as_data(dynamics, declared)
        if isinstance(rates, list):
            if len(rates) != len(states or ()):
                raise InputError(f"Model: dynamics has {len(rates)} entries. Give one for each state.")
            rates = dict(zip(map(name_of, states or ()), rates, strict=True))
        constraints = {
            "inputs": as_relations(input_limits, ">=", declared),
            "equalities": as_relations(equalities, "=", declared),
        }
        tables = {
            **declarations,
            "dynamics": rates,
            "constraints": {key: texts for key, texts in constraints.items() if texts} or None,
            "safety": {"keep": as_relations(keep, ">=", declared)},
            "filter": {"sample_time": sample_time} | ({} if gamma is None else {"gamma": gamma}),
            "synthesis": synthesis,
            "controller": controller,
            "scenario": scenario,
        }
        data = as_data({key: value for key, value in tables.items() if value is not None}, declared)
        self._read({"name": name} | ({"description": description} if description else {}) | data, "Model")

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], source: str = "model") -> Model:
        """The model that a file with these tables describes. `source` names it in messages."""
        model = cls.__new__(cls)
        model._read(tables, source)
        return model

    def __repr__(self) -> str:
        states, inputs = (", ".join(x.name for x in group) for group in (self.states, self.inputs))
        return f"<Model {self.name}: states {states}; inputs {inputs}>"

    @cached_property
    def parameter_symbols(self) -> dict[str, sympy.Symbol]:
        """The parameters that stay symbols in `symbolic_dynamics`. Those computed from others follow them."""
        symbols = {name: sympy.Symbol(name) for name in self.declared}
        return {name: symbols[name] for name in self.parameters if self._formulas[name].value(symbols).is_number}

    @cached_property
    def symbolic_dynamics(self) -> tuple[sympy.Expr, ...]:
        """The `dynamics` with `parameter_symbols` in place of their values."""
        return self._with_symbolic_parameters()[0]

    @property
    def _parameter_values(self) -> dict[sympy.Symbol, sympy.Expr]:
        return {symbol: self.parameters[name] for name, symbol in self.parameter_symbols.items()}

    def _with_symbolic_parameters(self) -> tuple[tuple[sympy.Expr, ...], tuple[Variable, ...]]:
        names = self.declared | self.parameter_symbols
        for name, formula in self._formulas.items():
            if name not in self.parameter_symbols:
                names[name] = formula.value(names)
        rates = {self.where("dynamics", name): formula.value(names) for name, formula in self._rates.items()}
        return make_multiaffine(rates, self._uncertain, self._parameter_values)

    def _read(self, tables: Mapping[str, Any], source: str) -> None:
        self.source = source
        check_keys(tables, source, ("name", "description", *_REQUIRED, *_OPTIONAL), required=("name", *_REQUIRED))
        check_names(tables, source)
        self.tables = dict(tables)
        self.name = c_prefix(tables["name"], source)
        self.description = tables.get("description", "")
        if not isinstance(self.description, str) or len(self.description) > MAX_DESCRIPTION_LENGTH:
            raise InputError(f"{source}: description must be text of at most {MAX_DESCRIPTION_LENGTH} characters.")
        self._read_declarations()
        self._read_dynamics()
        self._read_constraints()
        self._read_filter()
        self._read_safety()
        self.tables = plain_data(tables, f"{source}:")
        read_settings(self)
        read_scenario(self)

    def _read_declarations(self) -> None:
        names: dict[str, sympy.Expr] = {}
        self._formulas: dict[str, Formula] = {}  # of parameters and definitions, each after those that it uses
        ranged = []

        def define(name: str, text: object, where: str) -> None:
            self._formulas[name] = parse_formula(text, names, where)
            names[name] = self._formulas[name].value(names)

        for name, value in self.tables.get("parameters", {}).items():
            where = self.where("parameters", name)
            if isinstance(value, list | tuple):
                ranged.append(read_variable(name, value, names, where))
                names[name] = ranged[-1].symbol
            else:
                define(name, value, where)
                if names[name].is_number:
                    check_finite(names[name], value, where)
        self.parameters = {name: value for name, value in names.items() if value.is_number}

        def variables(title: str) -> tuple[Variable, ...]:
            return tuple(
                read_variable(name, value, names, self.where(title, name), may_be_angle=title == "states")
                for name, value in self.tables.get(title, {}).items()
            )

        self.states, self.inputs = variables("states"), variables("inputs")
        self._uncertain = (*variables("disturbances"), *ranged)
        names |= {x.name: x.symbol for x in (*self.states, *self.inputs, *self._uncertain)}
        for name, text in self.tables.get("definitions", {}).items():
            define(name, text, self.where("definitions", name))
        self.declared = names

    def _read_dynamics(self) -> None:
        table = check_keys(self.tables["dynamics"], f"{self.source}: [dynamics]", [x.name for x in self.states])
        for x in self.states:
            if x.name not in table:
                raise InputError(
                    f"{self.source}: [dynamics]: the state {x.name} has no dynamics. Add its time derivative, or "
                    f'{x.name} = "0" if it stays constant.'
                )
        places = {x.name: self.where("dynamics", x.name) for x in self.states}
        self._rates = {name: parse_formula(table[name], self.declared, where) for name, where in places.items()}
        self.dynamics, self.disturbances = tuple(rate.value(self.declared) for rate in self._rates.values()), ()
        self._check_dynamics(self._uncertain)
        if self._uncertain:
            # With parameters as symbols, 1/(k*(m + 1)) has the factor 1/(m + 1). Stored proofs rest on these forms.
            symbolic, self.disturbances = self._with_symbolic_parameters()
            placed = zip(symbolic, places.values(), strict=True)
            self.dynamics = tuple(substitute(rate, self._parameter_values, where) for rate, where in placed)
            self._check_dynamics(self.disturbances)

    def _check_dynamics(self, uncertain: tuple[Variable, ...]) -> None:
        for x, rate in zip(self.states, self.dynamics, strict=True):
            where = self.where("dynamics", x.name)
            check_affine(rate, self.inputs, where)
            check_periodic(rate, self.states, where)
            check_defined(rate, (*self.states, *uncertain), where)

    def _state_constraint(self, expression: sympy.Expr, text: str, where: str) -> sympy.Expr:
        where = f"{where}: in {quote(text)}"
        if others := used_by(expression, (*self.inputs, *self._uncertain)):
            raise InputError(
                f"{where}: only states and fixed parameters may appear, not {others[0].name}. Limits on inputs go in "
                "[inputs] or under [constraints] inputs. For an uncertain quantity, write its worst value."
            )
        if expression.is_number:
            raise InputError(f"{where}: this does not depend on any state. Correct it or remove it.")
        check_periodic(expression, self.states, where)
        check_defined(expression, self.states, where)
        return expression

    def _read_constraints(self) -> None:
        table = self.tables.get("constraints", {})
        check_keys(table, f"{self.source}: [constraints]", ("inputs", "equalities"))
        where = self.where("constraints", "equalities")
        self.equalities = tuple(
            self._state_constraint(parse_equality(text, self.declared, where), text, where)
            for text in text_list(table.get("equalities", []), where, limit=len(self.states) - 1)
        )
        where = self.where("constraints", "inputs")
        names = self.scope(self.parameters | {u.name: u.symbol for u in self.inputs})
        self.input_rows = tuple(
            input_row(margin, self.inputs, f"{where}: in {quote(text)}")
            for text in text_list(table.get("inputs", []), where, limit=32)
            for margin in parse_inequalities(text, names, where)
        )
        if self.input_rows:
            check_input_polytope(self.input_rows, self.inputs, where)

    def _read_safety(self) -> None:
        table = check_keys(self.tables["safety"], f"{self.source}: [safety]", ["keep"], required=["keep"])
        where = self.where("safety", "keep")
        texts = text_list(table["keep"], where, limit=32)
        if not texts:
            raise InputError(f'{where} is empty. List what must hold, as in keep = ["x <= 1"].')
        self.keep = tuple(
            self._state_constraint(margin, text, where)
            for text in texts
            for margin in parse_inequalities(text, self.declared, where)
        )
        self.keep_text = tuple(link for text in texts for link in chain_links(text))
        check_safe_set(self, where)

    def _read_filter(self) -> None:
        table = check_keys(self.tables["filter"], f"{self.source}: [filter]", ("sample_time", "gamma"), ["sample_time"])

        def positive(key: str) -> Fraction:
            number = read_constant(table[key], self.parameters, self.where("filter", key))
            if not number.is_Rational or number * 10**100 < 1:
                raise InputError(f"{self.where('filter', key)} must be a positive decimal or fraction, not {number}.")
            return Fraction(number.p, number.q)

        self.sample_time = positive("sample_time")
        self.gamma = positive("gamma") if "gamma" in table else Fraction(999, 1000) / self.sample_time
        if self.gamma * self.sample_time > 1:
            raise InputError(
                f"{self.where('filter', 'gamma')}: {float(self.gamma):g} is above 1/sample_time = "
                f"{float(1 / self.sample_time):g}, where the barrier could cross zero between samples. Lower it."
            )


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read and validate a model file. A file without a `name` lends the model its own."""
    tables = read_tables(path)
    stem = re.sub(r"^[^A-Za-z]+", "", re.sub(r"[^A-Za-z0-9]+", "_", Path(path).stem))
    return Model.from_tables({"name": stem[:MAX_NAME_LENGTH] or "model"} | tables, os.fspath(path))
