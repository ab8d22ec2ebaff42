"""A validated control-affine model."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy

from synth.model.parser import parse_expression, parse_inequalities
from synth.model.text import read_text


@dataclass(frozen=True)
class Variable:
    name: str
    symbol: sympy.Symbol
    low: sympy.Expr
    high: sympy.Expr
    is_angle: bool = False

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.low), float(self.high)


class Model:
    name: str
    description: str
    states: tuple[Variable, ...]
    inputs: tuple[Variable, ...]
    disturbances: tuple[Variable, ...]
    parameters: dict[str, sympy.Expr]
    dynamics: tuple[sympy.Expr, ...]
    keep: tuple[sympy.Expr, ...]
    keep_text: tuple[str, ...]
    equalities: tuple[sympy.Expr, ...]
    input_rows: tuple[tuple[tuple[Fraction, ...], Fraction], ...]
    sample_time: Fraction
    gamma: Fraction
    tables: dict[str, Any]
    source: str

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], source: str = "model") -> Model:
        self = cls()
        self.tables, self.source = dict(tables), source
        self.name, self.description = tables["name"], tables.get("description", "")
        self.parameters = {}
        for name, value in tables.get("parameters", {}).items():
            self.parameters[name] = parse_expression(value, self.parameters, source)

        def variable(name: str, bounds: Any) -> Variable:
            low, high = (
                parse_expression(b, self.parameters, source) for b in (["-pi", "pi"] if bounds == "angle" else bounds)
            )
            return Variable(name, sympy.Symbol(name), low, high, bounds == "angle")

        self.states = tuple(variable(*item) for item in tables["states"].items())
        self.inputs = tuple(variable(*item) for item in tables["inputs"].items())
        self.disturbances, self.equalities, self.input_rows = (), (), ()
        inputs = {u.name: u.symbol for u in self.inputs}
        self.dynamics = tuple(self.parse(tables["dynamics"][x.name], source, inputs) for x in self.states)
        self.keep_text = tuple(tables["safety"]["keep"])
        self.keep = tuple(self.parse_inequality(text, source) for text in self.keep_text)
        self.sample_time = Fraction(str(tables["filter"]["sample_time"]))
        self.gamma = Fraction(str(tables["filter"].get("gamma", Fraction(999, 1000) / self.sample_time)))
        return self

    def parse(self, text: object, where: str, extra_names: Mapping[str, sympy.Expr] | None = None) -> sympy.Expr:
        names = self.parameters | {x.name: x.symbol for x in self.states} | dict(extra_names or {})
        return parse_expression(text, names, where)

    def parse_inequality(self, text: object, where: str) -> sympy.Expr:
        return parse_inequalities(text, self.parameters | {x.name: x.symbol for x in self.states}, where)[0]


def load_model(path: str | os.PathLike[str]) -> Model:
    return Model.from_tables(tomllib.loads(read_text(path, 1_000_000)), os.fspath(path))
