"""Obstacles from a CSV file: one a line, whose filled cells say what it is."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from codegen.sweep.inputs import csv_checks
from codegen.sweep.inputs.csv_cells import (
    COMMENT,
    LINES_SEARCHED,
    SEPARATORS,
    Row,
    check_units,
    columns_called,
    read_numbers,
    read_rows,
    split_line,
    tidy_text,
)
from synth.errors import InputError
from synth.model.keys import quote, suggestion
from synth.model.world import MAX_LISTED, Shape, World, obstacle, obstacle_type

# Any other column is refused, since one that is passed over could be a velocity or a third axis.
_IGNORED = ("", "unnamed: 0", "id", "name", "label", "description", "note", "notes", "comment", "comments", "remarks")


class _Columns:
    def __init__(self, axes: Sequence[str]) -> None:
        end, normal, self.velocity = ([f"{axis}_{part}" for axis in axes] for part in ("end", "normal", "velocity"))
        self.needed = {
            Shape.BALL: [*axes, "radius"],
            Shape.SEGMENT: [*axes, *end, "radius"],
            Shape.WALL: [*normal, "offset"],
        }
        self._telling = {Shape.WALL: {*normal, "offset"}, Shape.SEGMENT: set(end)}
        self.names = [*self.needed[Shape.SEGMENT], *self.velocity, *self.needed[Shape.WALL]]
        self.example = ",".join(self.needed[Shape.BALL])

    def obstacle(self, filled: dict[str, float], where: str) -> tuple[Any, ...]:
        shape = next((shape for shape, names in self._telling.items() if names & filled.keys()), Shape.BALL)
        moves = shape is not Shape.WALL and filled.keys() & set(self.velocity)
        needed, what = self.needed[shape] + (self.velocity if moves else []), shape.name.lower()
        if missing := [name for name in needed if name not in filled]:
            raise InputError(f"{where} has no {missing[0]}. For this {what}, fill in {', '.join(needed)}.")
        if extra := [
            name for name, value in filled.items() if name not in needed and (value or name not in self.velocity)
        ]:
            raise InputError(f"{where} is a wall, which has no {extra[0]}. Fill in only {', '.join(needed)}.")
        return obstacle(shape, [filled[name] for name in needed], len(self.velocity), where)


def _header(text: str, columns: _Columns, source: str) -> tuple[str, Row]:
    """The separator, and the row that names the most columns. A comment must name nothing else."""
    best, found = (1, True), None
    for number, line in enumerate(text.split("\n", LINES_SEARCHED)[:LINES_SEARCHED], 1):
        commented = line.lstrip().startswith("#")  # as numpy.savetxt writes a header
        for separator in SEPARATORS:
            cells = split_line(line.lstrip("# ") if commented else line, separator)
            named = sum(bool(columns_called(cells, name, columns.names)) for name in columns.names)
            is_prose = (commented or separator == " ") and named < len(cells)
            if (named, not commented) > best and not is_prose:
                best, found = (named, not commented), (separator, (number, cells))
    if found is None:
        first = text.strip().partition("\n")[0]
        for separator in SEPARATORS:
            check_units(split_line(first, separator), columns.names, columns.names, source)
        raise InputError(
            f"{source}: found no header, but {quote(first)}. Start the file with a line such as {columns.example}. "
            f"The columns are: {', '.join(columns.names)}."
        )
    return found


def _places(header: Sequence[str], names: Sequence[str], source: str) -> dict[str, int]:
    found = {name: places for name in names if (places := columns_called(header, name, names))}
    for name, places in found.items():
        if len(places) > 1:
            raise InputError(f"{source}: {len(places)} columns are called {name}. Keep one of them.")
    for place, title in enumerate(header):
        if [place] not in found.values() and title.casefold() not in _IGNORED:
            check_units([title], names, names, source)
            raise InputError(
                f"{source}: unknown column {quote(title)}.{suggestion(title, names)} Remove it, or call it note. "
                f"The columns are: {', '.join(names)}."
            )
    return {name: places[0] for name, places in found.items()}


def read_world_file(path: str | os.PathLike[str], axes: Sequence[str]) -> World:
    """`axes` are the names of the position's states."""
    source, text, columns = os.fspath(path), tidy_text(path), _Columns(axes)
    if not text.strip():
        raise InputError(f"{source} is empty. Write the header {columns.example}, then a line for each obstacle.")
    separator, (header_line, header) = _header(text, columns, source)
    places = _places(header, columns.names, source)
    width = max(place for place, title in enumerate(header, 1) if title)
    cells: list[list[str]] = []
    labels: dict[int, str] = {}
    lines = []
    for line, row in read_rows(text, separator, source):
        if line <= header_line or (COMMENT.match(row[0]) and (0 in places.values() or len(row) != width)):
            continue
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"{source}: line {line} has {len(row)} values, not {width}. Give each line one cell for each column, "
                "even if it is empty. With decimal commas, separate the columns by semicolons."
            )
        if len(cells) == MAX_LISTED:
            raise InputError(f"{source} lists too many obstacles. Give at most {MAX_LISTED:,}.")
        labels |= {len(cells): cell for cell in row if not cell[-1:].isdigit() and csv_checks.is_summary_label(cell)}
        cells.append([row[place] for place in places.values()])
        lines.append(line)
    if not cells:
        raise InputError(f"{source} holds no obstacles. Add a line for each, under the header.")
    values = read_numbers(cells, lines, list(places), source, separator == ";", blanks=True)
    csv_checks.check_summaries(np.nan_to_num(values), labels, lines, source, "an obstacle")
    listed = [
        columns.obstacle(
            {n: x for n, x, cell in zip(places, row, texts, strict=True) if cell}, f"{source}: line {line}"
        )
        for row, texts, line in zip(values.tolist(), cells, lines, strict=True)
    ]
    return World(np.array(listed, obstacle_type(len(axes))))
