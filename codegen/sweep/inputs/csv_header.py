"""The header of a CSV file whose columns are found by name, and the rows under it."""

from collections.abc import Iterator, Sequence

from codegen.sweep.inputs.csv_cells import (
    COMMENT,
    LINES_SEARCHED,
    NUMBER,
    SEPARATORS,
    Row,
    check_units,
    columns_called,
    read_rows,
    split_line,
)
from synth.errors import InputError
from synth.model.keys import misspelling


def is_data(cells: Sequence[str], count: int) -> bool:
    return len(cells) >= count and all(map(NUMBER.fullmatch, cells[:count])) and not any(cells[count:])


def find_header(text: str, names: Sequence[str]) -> tuple[str, Row] | None:
    """The separator, and the header: the first row that names the most columns, before any row of numbers."""
    head = text.split("\n", LINES_SEARCHED)[:LINES_SEARCHED]
    best = 0
    found: tuple[str, Row] | None = None
    for number, line in enumerate(head, 1):
        commented = line.lstrip().startswith("#")  # as numpy.savetxt writes a header
        splits = {mark: split_line(line.lstrip("# ") if commented else line, mark) for mark in SEPARATORS}
        marks = [] if commented else [mark for mark, cells in splits.items() if is_data(cells, len(names))]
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
    return found


def find_columns(header: Sequence[str], names: Sequence[str], source: str, wanted: str = "each state") -> list[int]:
    found = [columns_called(header, name, names) for name in names]
    for name, columns in zip(names, found, strict=True):
        if len(columns) > 1:
            raise InputError(f"{source}: {len(columns)} columns are called {name}. Keep one of them.")
        if not columns:
            check_units(header, [name], names, source)
            near = misspelling(name, set(header) - set(names))
            raise InputError(
                f"{source}: the header has no column {name}.{near} It must name {wanted}: {', '.join(names)}."
            )
    return [columns[0] for columns in found]


def data_rows(text: str, separator: str, header: Row | None, columns: Sequence[int], source: str) -> Iterator[Row]:
    """The rows under the header, without comments. `columns` are those that will be read."""
    width = max(column for column, title in enumerate(header[1], 1) if title) if header else len(columns)
    for line, row in read_rows(text, separator, source):
        if header and line <= header[0]:
            continue
        if COMMENT.match(row[0]) and (0 in columns or len(row) != width):
            continue
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"{source}: line {line} has {len(row)} values, not {width}. Give each line one value for each column. "
                "With decimal commas, separate the columns by semicolons."
            )
        yield line, row
