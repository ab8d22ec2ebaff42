"""x[0] and x(1) as names of states, and u[0] and u(1) of inputs, where the model shows how it counts."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

_ELEMENT = re.compile(r"(?<![\w.])(?P<vector>[xu])\s*(?P<bracket>[\[(])\s*(?P<index>[0-9]{1,2})\s*[\])]")
_TABLES = ("definitions", "dynamics", "safety", "constraints")


def element_names(tables: Mapping[str, Any], declared: Collection[str]) -> dict[str, str]:
    """The declared name for each element that has one meaning.

    Julia writes x[1] for the first, and Eigen x(1) for the second. So square brackets are read only if some index is
    0, and round ones only if none is, and some index is its vector's length.
    """
    vectors = {}
    for letter, title in (("x", "states"), ("u", "inputs")):
        members = list(tables[title])
        is_free = letter not in declared or members == [letter]
        if is_free and not _numbered_out_of_order(members):
            vectors[letter] = members
    if isinstance(tables["dynamics"], Mapping) and list(tables["dynamics"]) != list(tables["states"]):
        vectors.pop("x", None)  # either order may be that of the vector
    texts = [text for title in _TABLES for text in _texts(tables.get(title))]
    used = [match.groups() for text in texts for match in _ELEMENT.finditer(text) if match["vector"] in vectors]
    from_zero = {bracket for _, bracket, index in used if int(index) == 0}
    from_one = {bracket for letter, bracket, index in used if int(index) == len(vectors[letter])}
    if from_zero == {"["} and not from_one:
        return {f"{letter}[{i}]": name for letter, members in vectors.items() for i, name in enumerate(members)}
    if from_one == {"("} and not from_zero:
        return {f"{letter}({i})": name for letter, members in vectors.items() for i, name in enumerate(members, 1)}
    return {}


def _numbered_out_of_order(names: Sequence[str]) -> bool:
    """With the states x2 and x1, in that order, x(1) may be either."""
    numbered = {i: re.fullmatch(r"[xu]_?([0-9]+)", name) for i, name in enumerate(names)}
    offsets = {int(match[1]) - position for position, match in numbered.items() if match}
    return offsets not in (set(), {0}, {1})


def _texts(table: object) -> list[str]:
    values = table.values() if isinstance(table, Mapping) else ()
    entries = [entry for value in values for entry in (value if isinstance(value, list | tuple) else [value])]
    return [entry for entry in entries if isinstance(entry, str)]
