"""Starting states from a CSV file."""

import os
from collections.abc import Sequence

from codegen.sweep.inputs import csv_checks
from codegen.sweep.inputs.csv_cells import (
    COMMENT,
    LINES_SEARCHED,
    NUMBER,
    SEPARATORS,
    Row,
    check_units,
    columns_called,
    read_numbers,
    read_rows,
    split_line,
    tidy_text,
    without_unit,
)
from synth.errors import InputError
from synth.model.keys import misspelling, quote
from synth.model.sampling import Array


def read_starts(path: str | os.PathLike[str], names: Sequence[str]) -> Array:
    """Columns are found by the states' `names`. Without a header, they are the states in order."""
    source = os.fspath(path)
    text = tidy_text(path)
    if not text.strip():
        raise InputError(f"{source} is empty. Write the header {','.join(names)}, then a line for each start.")
    separator, header = _layout(text, names, source)
    rows = read_rows(text, separator, source)
    width, columns = len(names), list(range(len(names)))
    if header:
        rows = (row for row in rows if row[0] > header[0])
        columns = _columns(header[1], names, source)
        width = max(column for column, title in enumerate(header[1], 1) if title)
    cells: list[list[str]] = []
    lines, labels = [], {}
    for line, row in rows:
        if COMMENT.match(row[0]) and (0 in columns or len(row) != width):
            continue
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"{source}: line {line} has {len(row)} values, not {width}. Give each line one value for each column. "
                "With decimal commas, separate the columns by semicolons."
            )
        for cell in row:
            if not cell[-1:].isdigit() and csv_checks.is_summary_label(cell):
                labels[len(cells)] = cell
        cells.append([row[column] for column in columns])
        lines.append(line)
    if not cells:
        raise InputError(f"{source} holds no starts. Add a line for each, under the header {','.join(names)}.")
    values = read_numbers(cells, lines, names, source, separator == ";")
    if not header:
        above = text.split("\n", lines[0])[: lines[0] - 1]
        csv_checks.check_comments([line.strip() for line in above if "#" in line], names, source)
        csv_checks.check_numbering(cells, lines[0], names, source)
    csv_checks.check_summaries(values, labels, lines, source)
    return values


def _columns(header: Sequence[str], names: Sequence[str], source: str) -> list[int]:
    found = [columns_called(header, name, names) for name in names]
    for name, columns in zip(names, found, strict=True):
        if len(columns) > 1:
            raise InputError(f"{source}: {len(columns)} columns are called {name}. Keep one of them.")
        if not columns:
            check_units(header, [name], names, source)
            near = misspelling(name, set(header) - set(names))
            raise InputError(
                f"{source}: the header has no column {name}.{near} It must name each state: {', '.join(names)}."
            )
    return [columns[0] for columns in found]


def _is_data(cells: Sequence[str], count: int) -> bool:
    return len(cells) >= count and all(map(NUMBER.fullmatch, cells[:count])) and not any(cells[count:])


def _layout(text: str, names: Sequence[str], source: str) -> tuple[str, Row | None]:
    """The separator, and the header: the first row that names the most states, before any row of numbers."""
    head = text.split("\n", LINES_SEARCHED)[:LINES_SEARCHED]
    best = 0
    found: tuple[str, Row] | None = None
    for number, line in enumerate(head, 1):
        commented = line.lstrip().startswith("#")  # as numpy.savetxt writes a header
        splits = {mark: split_line(line.lstrip("# ") if commented else line, mark) for mark in SEPARATORS}
        marks = [] if commented else [mark for mark, cells in splits.items() if _is_data(cells, len(names))]
        if marks:
            if found and found[0] not in marks and len(names) > 1 and head[found[1][0] - 1].lstrip().startswith("#"):
                return marks[0], found[1]  # a comment is typed by hand, with any separator
            break
        for separator, cells in splits.items():
            named = sum(bool(columns_called(cells, name, names)) for name in names)
            may_be_prose = commented or (separator == " " and named < len(names))
            if named > best and (not may_be_prose or named == len(cells) == len(names)):
                best, found = named, (separator if len(cells) > 1 else ";", (number, cells))
        if best == len(names) and found and found[0] != " " and found[1][0] == number and not commented:
            break
        if best == len(names):  # a title or a comment can pass for a header, so a later one may replace it
            best -= 1
    return found or (_separator_without_header(head, names, source), None)


def _separator_without_header(head: Sequence[str], names: Sequence[str], source: str) -> str:
    first = next((line for line in head if line.strip(" ,;\t") and not COMMENT.match(line.lstrip())), "")
    if len(names) == 1 and "," in first.rstrip(","):
        raise InputError(f"{source}: {quote(first)} may be two columns or a decimal comma. Add the header {names[0]}.")
    for separator in SEPARATORS:
        if _is_data(split_line(first, separator), len(names)):
            return separator
    for separator in SEPARATORS:
        cells = split_line(first, separator)
        check_units([cell for cell in cells if without_unit(cell) == cell], names, names, source)
        if cells[:2] == ["", "0"] or (cells[:1] == ["0"] and _is_data(cells, len(names) + 1)):
            raise InputError(
                f"{source}: {quote(first)} looks as if pandas had numbered the rows. Name the columns "
                f"{', '.join(names)} in a header; one with no name, such as an index, is then ignored."
            )
        if len(cells) == len(names) and any(map(NUMBER.fullmatch, cells)):
            return separator  # a start with a faulty cell, which is refused by name when it is read
    raise InputError(
        f"{source}: found neither a header that names the states nor a first line of {len(names)} numbers, but "
        f"{quote(first)}. Start the file with the line {','.join(names)}."
    )
