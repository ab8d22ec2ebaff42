"""Starting states from a CSV file, in the forms that spreadsheets and scripts write."""

import csv
import io
import math
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np

from codegen.sweep.inputs import csv_checks
from synth.errors import InputError
from synth.model.keys import misspelling, quote
from synth.model.sampling import Array
from synth.model.text import read_text, without_fence

MAX_FILE_SIZE = 100_000_000
_LINES_SEARCHED = 200  # for the header
_SEPARATORS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_COMMENT = re.compile(r"#(?![A-Z][A-Z/0]+[!?A]|#{3,}$)")  # but #N/A and #### are a spreadsheet's errors
_WITH_UNIT = re.compile(r"(?P<name>\w+) ?(?:\[(?P<square>[^]]*)\]|\((?P<round>[^)]*)\))")
_SI_UNIT = re.compile(r"-|(?:1/)?(?:(?:rad|kg|mol|Pa|[msKAVNW])(?:\^?-?[1-4]|⁻?[¹²³])?(?:[ */·]|$))+")
_END = "\uffff"  # no text holds this
_SEPARATOR_HINT = re.compile(r"\Asep=.$", re.MULTILINE)  # for Excel; the rows show the separator themselves
_FULL_WIDTH = {unicodedata.lookup(f"FULLWIDTH {unicodedata.name(sign)}"): sign for sign in "0123456789+-."}
_TIDY = str.maketrans({"\N{MINUS SIGN}": "-", "\N{ZERO WIDTH SPACE}": None, "\ufeff": None, **_FULL_WIDTH})

Row = tuple[int, list[str]]  # with its line number


def read_starts(path: str | os.PathLike[str], names: Sequence[str]) -> Array:
    """Columns are found by the states' `names`. Without a header, they are the states in order."""
    source = os.fspath(path)
    text = without_fence(read_text(path, MAX_FILE_SIZE)).translate(_TIDY)
    text = _SEPARATOR_HINT.sub("", text)
    if not text.strip():
        raise InputError(f"{source} is empty. Write the header {','.join(names)}, then a line for each start.")
    separator, header = _layout(text, names, source)
    rows = _rows(text, separator, source)
    width, columns = len(names), list(range(len(names)))
    if header:
        rows = (row for row in rows if row[0] > header[0])
        columns = _columns(header[1], names, source)
        width = max(column for column, title in enumerate(header[1], 1) if title)
    cells: list[list[str]] = []
    lines, labels = [], {}
    for line, row in rows:
        if _COMMENT.match(row[0]) and (0 in columns or len(row) != width):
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
    values = _numbers(cells, lines, names, source, separator == ";")
    if not header:
        above = text.split("\n", lines[0])[: lines[0] - 1]
        csv_checks.check_comments([line.strip() for line in above if "#" in line], names, source)
        csv_checks.check_numbering(cells, lines[0], names, source)
    csv_checks.check_summaries(values, labels, lines, source)
    return values


def _rows(text: str, separator: str, source: str) -> Iterator[Row]:
    """All but blank lines."""
    lines = io.StringIO(f"{text}\n{_END}")
    spaced = (" ".join(line.split()) for line in lines) if separator == " " else lines
    reader, last = csv.reader(spaced, delimiter=separator, skipinitialspace=True), 0
    try:
        for row in reader:
            if row == [_END]:
                return
            if row and row[-1].endswith(_END):
                raise csv.Error("it runs to the end of the file")
            if any(cells := [cell.strip() for cell in row]):
                yield last + 1, cells
            last = reader.line_num
    except csv.Error as error:
        raise InputError(f"{source}: line {last + 1} is not CSV: {error}. Look for an unclosed quote.") from None


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _without_unit(title: str) -> str:
    """A model states no units, so only an SI unit is taken to be the model's own."""
    match = _WITH_UNIT.fullmatch(title)
    return match["name"] if match and _SI_UNIT.fullmatch(match["square"] or match["round"] or "") else title


def _matches(header: Sequence[str], name: str, names: Sequence[str]) -> list[int]:
    """The columns called `name`, or else those that differ only by a unit, or in case if they are no other state's."""
    alone = sum(_plain(other) == _plain(name) for other in names) == 1
    bare = [_without_unit(cell) for cell in header]
    return (
        [column for column, cell in enumerate(header) if cell == name]
        or [column for column, cell in enumerate(bare) if cell == name]
        or [column for column, cell in enumerate(bare) if alone and _plain(cell) == _plain(name)]
    )


def _columns(header: Sequence[str], names: Sequence[str], source: str) -> list[int]:
    found = [_matches(header, name, names) for name in names]
    for name, columns in zip(names, found, strict=True):
        if len(columns) > 1:
            raise InputError(f"{source}: {len(columns)} columns are called {name}. Keep one of them.")
        if not columns:
            _check_units(header, [name], names, source)
            near = misspelling(name, set(header) - set(names))
            raise InputError(
                f"{source}: the header has no column {name}.{near} It must name each state: {', '.join(names)}."
            )
    return [columns[0] for columns in found]


def _check_units(header: Sequence[str], wanted: Sequence[str], names: Sequence[str], source: str) -> None:
    for title in header:
        if (match := _WITH_UNIT.fullmatch(title)) and _plain(match["name"]) in map(_plain, wanted):
            raise InputError(
                f"{source}: the unit in {quote(title)} may not be the model's. {csv_checks.units_remedy(names)}"
            )


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(_rows(line, separator, ""), (0, []))[1]
    except InputError:
        return []


def _is_data(cells: Sequence[str], count: int) -> bool:
    return len(cells) >= count and all(map(_NUMBER.fullmatch, cells[:count])) and not any(cells[count:])


def _layout(text: str, names: Sequence[str], source: str) -> tuple[str, Row | None]:
    """The separator, and the header: the first row that names the most states, before any row of numbers."""
    head = text.split("\n", _LINES_SEARCHED)[:_LINES_SEARCHED]
    best = 0
    found: tuple[str, Row] | None = None
    for number, line in enumerate(head, 1):
        commented = line.lstrip().startswith("#")  # as numpy.savetxt writes a header
        splits = {mark: _split(line.lstrip("# ") if commented else line, mark) for mark in _SEPARATORS}
        marks = [] if commented else [mark for mark, cells in splits.items() if _is_data(cells, len(names))]
        if marks:
            if found and found[0] not in marks and len(names) > 1 and head[found[1][0] - 1].lstrip().startswith("#"):
                return marks[0], found[1]  # a comment is typed by hand, with any separator
            break
        for separator, cells in splits.items():
            named = sum(bool(_matches(cells, name, names)) for name in names)
            may_be_prose = commented or (separator == " " and named < len(names))
            if named > best and (not may_be_prose or named == len(cells) == len(names)):
                best, found = named, (separator if len(cells) > 1 else ";", (number, cells))
        if best == len(names) and found and found[0] != " " and found[1][0] == number and not commented:
            break
        if best == len(names):  # a title or a comment can pass for a header, so a later one may replace it
            best -= 1
    return found or (_separator_without_header(head, names, source), None)


def _separator_without_header(head: Sequence[str], names: Sequence[str], source: str) -> str:
    first = next((line for line in head if line.strip(" ,;\t") and not _COMMENT.match(line.lstrip())), "")
    if len(names) == 1 and "," in first.rstrip(","):
        raise InputError(f"{source}: {quote(first)} may be two columns or a decimal comma. Add the header {names[0]}.")
    for separator in _SEPARATORS:
        if _is_data(_split(first, separator), len(names)):
            return separator
    for separator in _SEPARATORS:
        cells = _split(first, separator)
        _check_units([cell for cell in cells if _without_unit(cell) == cell], names, names, source)
        if cells[:2] == ["", "0"] or (cells[:1] == ["0"] and _is_data(cells, len(names) + 1)):
            raise InputError(
                f"{source}: {quote(first)} looks as if pandas had numbered the rows. Name the columns "
                f"{', '.join(names)} in a header; one with no name, such as an index, is then ignored."
            )
        if len(cells) == len(names) and any(map(_NUMBER.fullmatch, cells)):
            return separator  # a start with a faulty cell, which is refused by name when it is read
    raise InputError(
        f"{source}: found neither a header that names the states nor a first line of {len(names)} numbers, but "
        f"{quote(first)}. Start the file with the line {','.join(names)}."
    )


def _numbers(cells: list[list[str]], lines: list[int], names: Sequence[str], source: str, semicolons: bool) -> Array:
    values = np.empty((len(cells), len(names)))
    seen: dict[str, str] = {}  # where each mark first occurs
    settled = {"."} if not semicolons else set()  # the marks known to stand for decimals, not thousands
    for index, row in enumerate(cells):
        for column, cell in enumerate(row):
            if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
                raise InputError(
                    f"{source}: line {lines[index]}, column {names[column]}: {quote(cell)} is not a finite number. "
                    "Write plain numbers such as -0.25, without units or thousands marks, or remove the line."
                )
            values[index, column] = value
            mark = "." if "." in cell else "," if "," in cell else ""
            if mark and mark not in seen:
                seen[mark] = f"{quote(cell)} on line {lines[index]}"
            if mark and mark not in settled and not _MAYBE_THOUSANDS.fullmatch(cell):
                settled.add(mark)
    if len(seen) > 1:
        raise InputError(
            f"{source}: of {' and '.join(seen.values())}, one may mark thousands. Use decimal points throughout."
        )
    for mark in seen.keys() - settled:
        raise InputError(
            f"{source}: in {seen[mark]}, the {mark!r} may mark decimals or thousands. "
            "Use decimal points with commas between the columns, and no thousands marks."
        )
    return values
