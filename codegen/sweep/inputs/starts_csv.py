"""Starting states from a CSV file."""

import os
from collections.abc import Sequence

from codegen.sweep.inputs import csv_checks
from codegen.sweep.inputs.csv_cells import (
    COMMENT,
    LINES_SEARCHED,
    NUMBER,
    SEPARATORS,
    check_units,
    read_numbers,
    split_line,
    tidy_text,
    without_unit,
)
from codegen.sweep.inputs.csv_header import data_rows, find_columns, find_header, is_data
from synth.errors import InputError
from synth.model.keys import quote
from synth.model.sampling import Array


def read_starts(path: str | os.PathLike[str], names: Sequence[str]) -> Array:
    """Columns are found by the states' `names`. Without a header, they are the states in order."""
    source = os.fspath(path)
    text = tidy_text(path)
    if not text.strip():
        raise InputError(f"{source} is empty. Write the header {','.join(names)}, then a line for each start.")
    head = text.split("\n", LINES_SEARCHED)[:LINES_SEARCHED]
    separator, header = find_header(text, names) or (_separator_without_header(head, names, source), None)
    columns = find_columns(header[1], names, source) if header else list(range(len(names)))
    cells: list[list[str]] = []
    lines, labels = [], {}
    for line, row in data_rows(text, separator, header, columns, source):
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


def _separator_without_header(head: Sequence[str], names: Sequence[str], source: str) -> str:
    first = next((line for line in head if line.strip(" ,;\t") and not COMMENT.match(line.lstrip())), "")
    if len(names) == 1 and "," in first.rstrip(","):
        raise InputError(f"{source}: {quote(first)} may be two columns or a decimal comma. Add the header {names[0]}.")
    for separator in SEPARATORS:
        if is_data(split_line(first, separator), len(names)):
            return separator
    for separator in SEPARATORS:
        cells = split_line(first, separator)
        check_units([cell for cell in cells if without_unit(cell) == cell], names, names, source)
        if cells[:2] == ["", "0"] or (cells[:1] == ["0"] and is_data(cells, len(names) + 1)):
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
