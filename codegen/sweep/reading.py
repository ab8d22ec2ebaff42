"""Starting states from a CSV file, in the forms that spreadsheets and scripts write."""

from __future__ import annotations

import csv
import io
import math
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np

from codegen.sweep.records import Array
from synth.errors import InputError
from synth.model.keys import quote, suggestion
from synth.model.text import read_text

MAX_FILE_SIZE = 200_000_000
_MOST_TITLE_ROWS = 20
_SEPARATORS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_TIDY = str.maketrans({"\N{MINUS SIGN}": "-", "\N{ZERO WIDTH SPACE}": None, "\ufeff": None})

Row = tuple[int, list[str]]  # with its line number


def read_starts(path: str | os.PathLike[str], names: Sequence[str]) -> Array:
    """Columns are found by the states' `names`. Without a header, they are the states in order."""
    source = os.fspath(path)
    text = read_text(path, MAX_FILE_SIZE).translate(_TIDY)
    separator, header = _layout(text, names, source)
    rows = _rows(text, separator, source)
    width, columns = len(names), list(range(len(names)))
    if header:
        rows = (row for row in rows if row[0] > header[0])
        width, columns = len(header[1]), _columns(header[1], names, source)
    cells, lines = [], []
    for line, row in rows:
        if (
            len(row) <= max(columns)
            or any(row[width:])
            or (len(row) < width and any(header[1][len(row) :] if header else ()))
        ):
            raise InputError(
                f"{source}: line {line} has {len(row)} values, not {width}. Give each line one value for each column. "
                "With decimal commas, separate the columns by semicolons."
            )
        cells.append([row[column] for column in columns])
        lines.append(line)
    if not cells:
        raise InputError(f"{source} holds no starts. Add a line for each, under the header {','.join(names)}.")
    return _numbers(cells, lines, names, source)


def _rows(text: str, separator: str, source: str) -> Iterator[Row]:
    """All but blank lines and comments."""
    lines = (" ".join(line.split()) for line in io.StringIO(text)) if separator == " " else io.StringIO(text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not re.match(r"#(?![A-Z][A-Z/0]+[!?A])", cells[0]):  # but #N/A is a spreadsheet's error
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{source}: line {reader.line_num} is not CSV: {error}. Look for an unclosed quote.") from None


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _matches(header: Sequence[str], name: str, names: Sequence[str]) -> list[int]:
    """The columns called `name`, or else those that differ from it only in case and are no other state's."""
    exact = [column for column, cell in enumerate(header) if cell == name]
    alone = sum(_plain(other) == _plain(name) for other in names) == 1
    return exact or [column for column, cell in enumerate(header) if alone and _plain(cell) == _plain(name)]


def _columns(header: Sequence[str], names: Sequence[str], source: str) -> list[int]:
    found = [_matches(header, name, names) for name in names]
    for name, columns in zip(names, found, strict=True):
        if len(columns) > 1:
            raise InputError(f"{source}: {len(columns)} columns are called {name}. Keep one of them.")
        if not columns:
            near = suggestion(name, set(header) - set(names)).replace("Did you mean", "Is it")
            raise InputError(
                f"{source}: the header has no column {name}.{near} It must name each state, without units: "
                f"{', '.join(names)}."
            )
    return [columns[0] for columns in found]


def _layout(text: str, names: Sequence[str], source: str) -> tuple[str, Row | None]:
    """The separator, and the header: the first row that names the most states, before any row of numbers."""
    head = text.split("\n", 50 * _MOST_TITLE_ROWS)[: 50 * _MOST_TITLE_ROWS]
    first = next((line for line in head if line.strip() and not line.lstrip().startswith("#")), "")
    best: tuple[int, str, Row | None] = (0, "", None)
    for number, line in enumerate(head, 1):
        if _NUMBER.match(line.strip(' "')) and not re.search(r"[^\W\deE]", line):
            break
        commented = line.lstrip().startswith("#")  # as numpy.savetxt writes a header
        for separator in _SEPARATORS:
            if len(names) > 1 or separator != " ":
                for _, cells in _rows(line.lstrip("# ") if commented else line, separator, source):
                    named = sum(bool(_matches(cells, name, names)) for name in names)
                    prose = separator == " " and named < len(cells) and (commented or named < len(names))
                    if named > best[0] and not prose and (named == len(names) or not commented):
                        best = (named, separator, (number, cells))
    if best[2]:
        cells = best[2][1]
        return (";" if len(cells) == 1 else best[1]), best[2]
    for separator in _SEPARATORS:
        for _, cells in _rows(first, separator, source):
            if (
                len(cells) >= len(names)
                and all(map(_NUMBER.fullmatch, cells[: len(names)]))
                and not any(cells[len(names) :])
            ):
                if len(names) == 1 and "," in first:
                    raise InputError(
                        f"{source}: {quote(first)} may be two columns or a decimal comma. Add the header {names[0]}."
                    )
                return separator, None
    raise InputError(
        f"{source}: found neither a header that names the states nor a first line of {len(names)} numbers, but "
        f"{quote(first)}. Start the file with the line {','.join(names)}."
    )


def _numbers(cells: list[list[str]], lines: list[int], names: Sequence[str], source: str) -> Array:
    values = np.empty((len(cells), len(names)))
    point = comma = doubtful = None  # where each form first occurs; a doubtful comma may mark thousands
    for index, row in enumerate(cells):
        for column, cell in enumerate(row):
            if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
                raise InputError(
                    f"{source}: line {lines[index]}, column {names[column]}: {quote(cell)} is not a finite number. "
                    "Write plain numbers, without units or thousands marks."
                )
            values[index, column] = value
            if "." in cell:
                point = point or (lines[index], cell)
            elif _MAYBE_THOUSANDS.fullmatch(cell):
                doubtful = doubtful or (lines[index], cell)
            elif "," in cell:
                comma = comma or (lines[index], cell)
    if point and (other := comma or doubtful):
        raise InputError(
            f"{source}: line {point[0]} has a decimal point ({point[1]}) and line {other[0]} a comma ({other[1]}), so "
            "one of them may mark thousands. Use decimal points throughout, and no thousands marks."
        )
    if doubtful and not comma:
        raise InputError(
            f"{source}: in {doubtful[1]} on line {doubtful[0]}, the comma may mark decimals or thousands. "
            "Use decimal points, and no thousands marks."
        )
    return values
