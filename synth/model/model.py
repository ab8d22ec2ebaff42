"""A validated control-affine model, from a file, from its tables or from SymPy."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import sympy

from synth.errors import InputError
from synth.model.checks import (
    check_affine,
    check_defined,
    check_ignores_free_states,
    check_periodic,
    check_safe_set,
)
from synth.model.constraints import read_equalities, read_keep
from synth.model.declarations import (
    MAX_NAME_LENGTH,
    c_prefix,
    check_finite,
    check_rate_keys,
    declared_names,
    read_variable,
)
from synth.model.elements import element_names
from synth.model.enclosures import enclosed
from synth.model.estimation import read_estimation
from synth.model.formula import Formula, substitute
from synth.model.input_limits import read_input_limits, read_varying_range
from synth.model.keys import check_keys
from synth.model.lookup import BarredNameError, Names, barring
from synth.model.obstacles import read_backup, read_obstacles
from synth.model.parser import parse_rate
from synth.model.plant import Plant
from synth.model.scenario import read_scenario
from synth.model.settings import read_settings
from synth.model.spans import may_have_corner
from synth.model.symbolic import as_data, as_relations, line_names, name_of
from synth.model.synonyms import with_standard_keys, with_standard_titles
from synth.model.tables import plain_data, read_tables
from synth.model.timing import read_gamma, read_timing
from synth.model.uncertainty import check_multiaffine, make_multiaffine
from synth.model.unit_checks import UnitLedger
from synth.model.variable import Variable

MAX_DESCRIPTION_LENGTH = 2000
_REQUIRED = ("states", "inputs", "dynamics", "safety", "filter")
_OPTIONAL = (
    *("parameters", "disturbances", "definitions", "constraints", "obstacles", "backup", "estimation"),
    *("synthesis", "controller", "scenario"),
)
_REMEDIES = {"control": "The ranges of the inputs go under [inputs], and a nominal control law under [controller]."}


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
        keep: Any = (),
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
        obstacles: Mapping[str, Any] | None = None,
        backup: Mapping[Any, Any] | None = None,
        delay: Any = None,
        jitter: Any = None,
        estimation: Mapping[Any, Any] | None = None,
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
        timing = {"jitter": jitter, "delay": delay, "gamma": gamma}
        tables = {
            **declarations,
            "dynamics": rates,
            "constraints": {key: texts for key, texts in constraints.items() if texts} or None,
            "safety": {"keep": as_relations(keep, ">=", declared)},
            "obstacles": obstacles,
            "backup": backup,
            "filter": {"sample_time": sample_time} | {key: value for key, value in timing.items() if value is not None},
            "estimation": estimation,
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
        """The `true_dynamics` with `parameter_symbols` in place of their values."""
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
        if isinstance(tables, Mapping):
            tables = with_standard_titles(tables, source)
        has_obstacles = isinstance(tables, Mapping) and "obstacles" in tables
        required = [title for title in _REQUIRED if title != "safety" or not has_obstacles]
        check_keys(tables, source, ("name", "description", *_REQUIRED, *_OPTIONAL), ("name", *required), _REMEDIES)
        names = declared_names(tables, source)
        self.tables = with_standard_keys(tables, names, source)
        self.name = c_prefix(tables["name"], source)
        self.description = tables.get("description", "")
        if not isinstance(self.description, str) or len(self.description) > MAX_DESCRIPTION_LENGTH:
            raise InputError(f"{source}: description must be text of at most {MAX_DESCRIPTION_LENGTH} characters.")
        units = UnitLedger()
        of_ranges = self._read_declarations(names, units)
        self._read_dynamics(units)
        self.equalities = read_equalities(self, units)
        self.input_rows, self.varying_rows = read_input_limits(self, of_ranges, units)
        self.sample_time, self.jitter, self.delay = read_timing(self)
        self.gamma, self.estimation = read_gamma(self), read_estimation(self)
        self.obstacles, self.backup = read_obstacles(self), read_backup(self)
        constraints = read_keep(self, units)
        self.keep = tuple(constraint.margin for constraint in constraints)
        self.keep_text = tuple(constraint.text for constraint in constraints)
        self.clauses = tuple(constraint.clause for constraint in constraints)
        check_safe_set(self, self.where("safety", "keep"))
        self.tables = plain_data(self.tables, f"{source}:")
        read_settings(self)
        read_scenario(self)

    def _read_declarations(self, all_names: list[str], units: UnitLedger) -> list[Formula]:
        """Returns the conditions for the ends of inputs' ranges that depend on the state."""
        names: dict[str, sympy.Expr] = {}
        self._formulas: dict[str, Formula] = {}  # of parameters and definitions, each after those that it uses

        def visible() -> Names:
            return {**barring(all_names), **names}

        def define(name: str, text: object, where: str) -> None:
            self._formulas[name] = parse_rate(text, visible(), where)
            units.define(name, self._formulas[name])
            names[name] = self._formulas[name].value(names)

        def variable(title: str, name: str) -> Variable:
            where = self.where(title, name)
            return read_variable(name, self.tables[title][name], visible(), where, units, title == "states")

        ranged = []
        for name, value in self.tables.get("parameters", {}).items():
            if isinstance(value, list | tuple):
                ranged.append(variable("parameters", name))
                names[name] = ranged[-1].symbol
            else:
                define(name, value, self.where("parameters", name))
                if names[name].is_number:
                    check_finite(names[name], value, self.where("parameters", name))
        self.parameters = {name: value for name, value in names.items() if value.is_number}
        self.states = tuple(variable("states", name) for name in self.tables["states"])
        constants, inputs, of_ranges = visible(), {}, []
        for name in self.tables["inputs"]:
            with suppress(BarredNameError):  # read below, once the states and definitions are known
                inputs[name] = variable("inputs", name)
        self._uncertain = (*(variable("disturbances", name) for name in self.tables.get("disturbances", {})), *ranged)
        names |= {x.name: x.symbol for x in self.states} | {name: sympy.Symbol(name) for name in self.tables["inputs"]}
        names |= {d.name: d.symbol for d in self._uncertain}
        for element, name in element_names(self.tables, all_names).items():
            define(element, name, self.source)
        for name, text in self.tables.get("definitions", {}).items():
            define(name, text, self.where("definitions", name))
        self.declared = names
        for name in self.tables["inputs"]:
            if name not in inputs:
                inputs[name], conditions = read_varying_range(self, name, constants)
                of_ranges += conditions
        self.inputs = tuple(inputs[name] for name in self.tables["inputs"])
        return of_ranges

    def _read_dynamics(self, units: UnitLedger) -> None:
        table = self.tables["dynamics"]
        check_rate_keys(table, [x.name for x in self.states], f"{self.source}: [dynamics]")
        places = {x.name: self.where("dynamics", x.name) for x in self.states}
        self._rates = {name: parse_rate(table[name], self.declared, where) for name, where in places.items()}
        for name, formula in self._rates.items():
            units.check_rate(name, formula)
        self.true_dynamics = tuple(rate.value(self.declared) for rate in self._rates.values())
        self.external_disturbances = ()
        self._check_dynamics(self._uncertain)
        if self._uncertain:
            # With parameters as symbols, 1/(k*(m + 1)) has the factor 1/(m + 1). Stored proofs rest on these forms.
            symbolic, self.external_disturbances = self._with_symbolic_parameters()
            placed = zip(symbolic, places.values(), strict=True)
            self.true_dynamics = tuple(substitute(rate, self._parameter_values, where) for rate, where in placed)
        rates = dict(zip(places.values(), self.true_dynamics, strict=True))
        self.dynamics, errors, self.enclosures = enclosed(
            rates, self.states, self.inputs, self.external_disturbances, self.declared
        )
        self.disturbances = (*self.external_disturbances, *errors)
        for where, rate in zip(rates, self.dynamics, strict=True):
            check_affine(rate, self.inputs, where)
            check_multiaffine(rate, self.disturbances, where)
            check_defined(rate, (*self.states, *self.disturbances), where)

    def _check_dynamics(self, uncertain: tuple[Variable, ...]) -> None:
        """As they were written. A rate with corners is checked further once it is enclosed."""
        for x, rate in zip(self.states, self.true_dynamics, strict=True):
            where, is_smooth = self.where("dynamics", x.name), not may_have_corner(rate)
            if is_smooth:
                check_affine(rate, self.inputs, where)
            check_ignores_free_states(rate, self.states, where)
            check_periodic(rate, self.states, where)
            if is_smooth and uncertain:
                check_defined(rate, (*self.states, *uncertain), where)


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read and validate a model file. A file without a `name` lends the model its own."""
    tables = read_tables(path)
    stem = re.sub(r"^[^A-Za-z]+", "", re.sub(r"[^A-Za-z0-9]+", "_", Path(path).stem))
    return Model.from_tables({"name": stem[:MAX_NAME_LENGTH] or "model"} | tables, os.fspath(path))
