"""Runs and trajectories as CSV. Numbers are written so that they read back exactly."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from codegen.sweep.engine.records import Table
from codegen.sweep.engine.runner import Runner

_ROWS_AT_A_TIME = 8192


def csv_text(columns: Sequence[tuple[str, Any]], states: Mapping[str, Any], states_at: int) -> str:
    """The states keep their names, so that the file can serve as starts. A column of the same name gives way."""
    named: dict[str, Any] = {}
    for name, values in columns:
        while name in states or name in named:
            name += "_"
        named[name] = values
    ordered = [*named.items()]
    ordered[states_at:states_at] = states.items()
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(name for name, _ in ordered)
    for first in range(0, len(ordered[0][1]), _ROWS_AT_A_TIME):
        writer.writerows(zip(*(values[first : first + _ROWS_AT_A_TIME].tolist() for _, values in ordered), strict=True))
    return text.getvalue()


def runs_csv(table: Table, runner: Runner) -> str:
    columns = [
        (name, table[name].astype(np.int8) if table[name].dtype == bool else table[name])
        for name in table.dtype.names or ()
        if name not in ("start", "goal")
    ]
    if runner.has_goal and runner.scenario.goal:
        columns += zip((symbol.name for symbol in runner.scenario.goal.results), table["goal"].T, strict=True)
    return csv_text(columns, dict(zip((x.name for x in runner.model.states), table["start"].T, strict=True)), 2)
