"""A formula of the stopping region, recorded once. Working it out costs far more than its arithmetic."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from synth.stopping.region import Arithmetic

_OPERATORS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "negate": operator.neg,
}


@dataclass(frozen=True)
class _Term:
    formula: Formula
    place: int

    def __add__(self, other: _Term) -> _Term:
        return self.formula.step("add", self, other)

    def __sub__(self, other: _Term) -> _Term:
        return self.formula.step("subtract", self, other)

    def __mul__(self, other: _Term) -> _Term:
        return self.formula.step("multiply", self, other)

    def __neg__(self) -> _Term:
        return self.formula.step("negate", self)


class Formula:
    """Unlike a kernel's graph, it simplifies nothing, so a fault in a simplification cannot reach both."""

    def __init__(self, function: Callable[[Sequence[Any], Arithmetic], Sequence[Any]], count: int) -> None:
        self._count = count
        self._steps: list[tuple[str, Sequence[Any]]] = []
        arguments = [_Term(self, place) for place in range(count)]
        number = cache(lambda value: self._record("number", [value]))
        self._results = function(arguments, Arithmetic(number, lambda *terms: self.step("maximum", *terms)))

    def _record(self, operation: str, operands: Sequence[Any]) -> _Term:
        self._steps.append((operation, operands))
        return _Term(self, self._count + len(self._steps) - 1)

    def step(self, operation: str, *terms: _Term) -> _Term:
        return self._record(operation, [term.place for term in terms])

    def __call__(self, arguments: Sequence[Any], arithmetic: Arithmetic) -> list[Any]:
        values, operations = list(arguments), {**_OPERATORS, "maximum": arithmetic.maximum}
        for operation, operands in self._steps:
            if operation == "number":
                values.append(arithmetic.number(*operands))
            else:
                values.append(operations[operation](*(values[place] for place in operands)))
        return [values[term.place] for term in self._results]
