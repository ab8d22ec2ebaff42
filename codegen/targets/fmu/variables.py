"""The FMU's variables. Both its description and its C are rendered from this one list."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from codegen.kernels.spec import NamedRange, Spec
from codegen.stopping.spec import StoppingSpec


class Shape(NamedTuple):
    """One kind of run-time obstacle."""

    name: str
    capacity: int  # FMI 2.0 has no arrays of variable size
    columns: Sequence[str]


@dataclass(frozen=True)
class Variable:
    name: str
    type: str
    causality: str
    description: str
    start: str | None = None

    @property
    def variability(self) -> str:
        if self.causality == "parameter":
            return "fixed"
        return "continuous" if (self.causality, self.type) == ("input", "Real") else "discrete"


def identifiers(names: Sequence[str]) -> list[str]:
    """Distinct names in ASCII, which FMI's structured names need. One that is in ASCII already stays as it is."""
    taken, result = set(names), []
    for name in names:
        if not name.isascii():
            name = "".join(letter if letter.isascii() else f"u{ord(letter):04x}" for letter in name)
            while name in taken:
                name += "_"
            taken.add(name)
        result.append(name)
    return result


def shapes_of(spec: Spec) -> list[Shape]:
    """In the order of the C's world."""
    if not (isinstance(spec, StoppingSpec) and spec.sensing and spec.polygon):
        return []
    axes = [spec.statement.states[state].name for state in spec.polygon.position]
    centre, start, end, normal = ([f"{part} {axis}" for axis in axes] for part in ("centre", "start", "end", "normal"))
    return [
        Shape("ball", 360, [*centre, "radius"]),  # a laser scan with one beam a degree
        Shape("segment", 32, [*start, *end, "radius"]),
        Shape("wall", 16, [*normal, "offset"]),
    ]


def _group(group: str, members: Sequence[NamedRange], causality: str, meaning: str) -> Iterator[Variable]:
    """The group's name keeps a user's names apart from ours."""
    start = "0" if causality == "input" else None
    for member, name in zip(members, identifiers([member.name for member in members]), strict=True):
        yield Variable(f"{group}.{name}", "Real", causality, f"{meaning} {member.name}", start)


def _obstacles(shape: Shape) -> Iterator[Variable]:
    """Each starts as bad input, so that one that is not connected cannot pass for free room.

    A count has no `min` or `max`, to which an importer might clip it.
    """
    yield Variable(f"{shape.name}_count", "Integer", "input", f"The rows in use, from 0 to {shape.capacity}", "-1")
    for row in range(1, shape.capacity + 1):
        for column, meaning in enumerate(shape.columns, 1):
            start = "-1" if meaning == "radius" else "0"
            yield Variable(f"{shape.name}s[{row},{column}]", "Real", "input", meaning, start)


def variables_of(spec: Spec) -> list[tuple[int, Variable]]:
    """Each with its value reference: its place among those of its type, as in templates/targets/fmu/instance.c.j2."""
    states, inputs = spec.statement.states, spec.statement.inputs
    variables = [
        *_group("filtered", inputs, "output", "The filtered input"),
        Variable("barrier", "Real", "output", "At least 0 where the state is certified"),
        Variable("eta", "Real", "output", "The bound on the barrier's curvature"),
        Variable(
            "status", "Integer", "output", "0 OK, 1 INFEASIBLE, 2 UNCERTIFIED, 3 OUT_OF_DOMAIN, 4 BAD_INPUT, 5 LATE"
        ),
        Variable("intervened", "Boolean", "output", "The filtered input differs from the nominal one"),
        Variable("used_witness", "Boolean", "output", "The filtered input is the certificate's witness or backup"),
        Variable(
            "filter_steps_first",
            "Boolean",
            "parameter",
            "Set this only if the master steps this FMU, and then the plant over the same interval with its outputs",
            "false",
        ),
        *_group("state", states, "input", "The current state"),
        *_group("nominal", inputs, "input", "The nominal input"),
        *(variable for shape in shapes_of(spec) for variable in _obstacles(shape)),
    ]
    numbered, counts = [], Counter[str]()
    for variable in variables:
        numbered.append((counts[variable.type], variable))
        counts[variable.type] += 1
    return numbered
