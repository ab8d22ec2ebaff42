"""The cells and numbers of a CSV file, in the forms that spreadsheets and scripts write."""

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
from synth.model.keys import quote
from synth.model.sampling import Array
from synth.model.text import read_text, without_fence

MAX_FILE_SIZE = 100_000_000
LINES_SEARCHED = 200  # for the header
SEPARATORS = ("\t", ";", ",", "|", " ")
NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
COMMENT = re.compile(r"#(?![A-Z][A-Z/0]+[!?A]|#{3,}$)")  # but #N/A and #### are a spreadsheet's errors
_WITH_UNIT = re.compile(r"(?P<name>\w+) ?(?:\[(?P<square>[^]]*)\]|\((?P<round>[^)]*)\))")
_SI_UNIT = re.compile(r"-|(?:1/)?(?:(?:rad|kg|mol|Pa|[msKAVNW])(?:\^?-?[1-4]|⁻?[¹²³])?(?:[ */·]|$))+")
_END = "\uffff"  # no text holds this
_SEPARATOR_HINT = re.compile(r"\Asep=.$", re.MULTILINE)  # for Excel; the rows show the separator themselves
_FULL_WIDTH = {unicodedata.lookup(f"FULLWIDTH {unicodedata.name(sign)}"): sign for sign in "0123456789+-."}
_TIDY = str.maketrans({"\N{MINUS SIGN}": "-", "\N{ZERO WIDTH SPACE}": None, "\ufeff": None, **_FULL_WIDTH})

Row = tuple[int, list[str]]  # with its line number


def tidy_text(path: str | os.PathLike[str]) -> str:
    return _SEPARATOR_HINT.sub("", without_fence(read_text(path, MAX_FILE_SIZE)).translate(_TIDY))


def read_rows(text: str, separator: str, source: str) -> Iterator[Row]:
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


def without_unit(title: str) -> str:
    """A model states no units, so only an SI unit is taken to be the model's own."""
    match = _WITH_UNIT.fullmatch(title)
    return match["name"] if match and _SI_UNIT.fullmatch(match["square"] or match["round"] or "") else title


def columns_called(header: Sequence[str], name: str, names: Sequence[str]) -> list[int]:
    """The columns called `name`, or else those that differ only by a unit, or in case if they are no other state's."""
    alone = sum(_plain(other) == _plain(name) for other in names) == 1
    bare = [without_unit(cell) for cell in header]
    return (
        [column for column, cell in enumerate(header) if cell == name]
        or [column for column, cell in enumerate(bare) if cell == name]
        or [column for column, cell in enumerate(bare) if alone and _plain(cell) == _plain(name)]
    )


def check_units(header: Sequence[str], wanted: Sequence[str], names: Sequence[str], source: str) -> None:
    for title in header:
        if (match := _WITH_UNIT.fullmatch(title)) and _plain(match["name"]) in map(_plain, wanted):
            raise InputError(
                f"{source}: the unit in {quote(title)} may not be the model's. {csv_checks.units_remedy(names)}"
            )


def split_line(line: str, separator: str) -> list[str]:
    try:
        return next(read_rows(line, separator, ""), (0, []))[1]
    except InputError:
        return []


def read_numbers(
    cells: list[list[str]],
    lines: list[int],
    names: Sequence[str],
    source: str,
    semicolons: bool,
    *,
    blanks: bool = False,
) -> Array:
    """With `blanks`, an empty cell is NaN."""
    values = np.full((len(cells), len(names)), np.nan)
    seen: dict[str, str] = {}  # where each mark first occurs
    settled = {"."} if not semicolons else set()  # the marks known to stand for decimals, not thousands
    for index, row in enumerate(cells):
        for column, cell in enumerate(row):
            if blanks and not cell:
                continue
            if not NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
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
