"""A recorded log from a CSV file: times, states and applied inputs, each with the error that it may have."""

import math
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from codegen.auditing.digits import rounding_errors, time_errors
from codegen.sweep.inputs.csv_cells import Row, columns_called, read_numbers, tidy_text
from codegen.sweep.inputs.csv_header import data_rows, find_columns, find_header
from synth.errors import InputError
from synth.model import Model
from synth.model.keys import quote
from synth.model.sampling import Array

MAX_ROWS = 200_000
_TIME_NAMES = ("time", "t", "timestamp")
_MISSING = ("nan", "-nan", "na", "n/a", "#n/a", "null", "none")

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Log:
    """A missing value is NaN. The input of a row is held until the next."""

    source: str
    lines: Indices
    time: Array
    states: Array
    inputs: Array
    time_error: Array
    state_errors: Array
    input_errors: Array


def read_log(path: str | os.PathLike[str], model: Model, time: str | None, stated: Mapping[str, float]) -> Log:
    """A `stated` error takes the place of that column's rounding, and of the model's error of its estimate."""
    source, text = os.fspath(path), tidy_text(path)
    variables = [x.name for x in (*model.states, *model.inputs)]
    names, separator, header = _header(text, variables, time, source)
    _check_stated(stated, names)
    columns = find_columns(header[1], names, source, "the time (or see --time), each state and each input")
    cells: list[list[str]] = []
    lines = []
    for line, row in data_rows(text, separator, header, columns, source):
        kept = ["" if row[column].casefold() in _MISSING else row[column] for column in columns]
        if not kept[0]:
            raise InputError(f"{source}: line {line} has no time. Fill it in, or remove the line.")
        if len(cells) == MAX_ROWS:
            raise InputError(f"{source} has more than {MAX_ROWS:,} rows. Split it, and audit each part.")
        if not cells or kept != cells[-1]:  # a row that was logged twice says nothing new
            cells.append(kept)
            lines.append(line)
    if len(cells) < 2:
        raise InputError(f"{source} has fewer than two rows. Log one for each call of the controller.")
    values = read_numbers(cells, lines, names, source, separator == ";", blanks=True)
    _check_order(values[:, 0], lines, source)
    own = time_errors([row[0] for row in cells], values[:, 0])
    errors = np.column_stack([own, rounding_errors([row[1:] for row in cells], values[:, 1:])])
    errors[:, 1 : 1 + len(model.states)] += np.array(model.estimation, dtype=float)
    for name, size in stated.items():
        errors[:, names.index(name)] = size
    errors += np.spacing(np.abs(np.nan_to_num(values)))
    inputs = 1 + len(model.states)
    parts = [part for table in (values, errors) for part in (table[:, 0], table[:, 1:inputs], table[:, inputs:])]
    return Log(source, np.array(lines), *parts)


def _header(text: str, variables: Sequence[str], time: str | None, source: str) -> tuple[list[str], str, Row]:
    """The names to read, with the time's first."""
    if time in variables:
        raise InputError(f"--time {time} names a state or an input. Give the time a column of its own.")
    choices = [time] if time else [name for name in _TIME_NAMES if name not in variables] or ["clock"]
    layouts = []
    for choice in choices:
        names = [choice, *variables]
        if found := find_header(text, names):
            layouts.append((names, *found))
            if columns_called(found[1][1], choice, names):
                return layouts[-1]
    if not layouts:
        example = ",".join([choices[0], *variables])
        raise InputError(f"{source}: found no header that names the columns. Start the file with the line {example}.")
    return layouts[0]


def _check_stated(stated: Mapping[str, float], names: Sequence[str]) -> None:
    if not isinstance(stated, Mapping):
        raise InputError(f"errors must be a dictionary, such as {{{names[1]!r}: 0.01}}.")
    for name, size in stated.items():
        if name not in names:
            raise InputError(f"an error is given for {quote(name)}, which is none of {', '.join(names)}.")
        if not isinstance(size, numbers.Real) or not 0 <= float(size) < math.inf:
            raise InputError(f"the error of {name} must be a finite number of zero or more, not {quote(size)}.")


def _check_order(time: Array, lines: Sequence[int], source: str) -> None:
    """A clock that goes back to its start begins a new run."""
    start = 0
    for row in (np.flatnonzero(np.diff(time) <= 0) + 1).tolist():
        if row - start < 2 or time[row] > time[start]:
            raise InputError(
                f"{source}: the time on line {lines[row]} is not later than on line {lines[row - 1]}. Put the rows in "
                "order, and log the time with enough digits. A new run may start the clock again."
            )
        start = row
