"""What the C reports about each run, and what that amounts to."""

import numpy as np
from numpy.typing import NDArray

from codegen.runtime.results import Status
from synth.certificate import Guarantees
from synth.model.sampling import Array

Flags = NDArray[np.bool_]
Table = NDArray[np.void]  # one row for each run, with named columns

STATUS_STEPS = tuple(f"{status.name.lower()}_steps" for status in Status)
COUNTS = ("steps", *STATUS_STEPS, "witness_steps", "interventions", "faulty_holds")
_FLAGS = ("certified", "reached", "unsafe", "left_domain", "turned_nan", "dipped_after_infeasible", "broke_limit")
_STOPPING_FLAGS = ("touched_at_rest", "too_fast")  # only the table of a stopping certificate has these
_FAULTS = ("failed_inside", "faulty_limit")  # these only decide the outcome
_FIGURES = ("intervention_cost", "goal_cost", "least_clearance", "least_barrier")

METRICS = ("intervention_cost", "goal_cost", "time_to_reach", "least_clearance", "least_barrier")
OUTCOMES = ("violation", "left_domain", "uncertified", "safe")  # worst first


def fields_of(is_stopping: bool) -> tuple[str, ...]:
    """The C's record, which the goal follows."""
    return (*_FLAGS, *_FAULTS, *COUNTS, *_FIGURES, *(_STOPPING_FLAGS if is_stopping else ()))


def of_fleets(records: Array, fleet: int) -> Array:
    """One record for each run, from those of its robots. The goal is the first robot's."""
    robots = records.reshape(-1, fleet, records.shape[1])
    runs = robots[:, 0].copy()
    for index, name in enumerate(fields_of(True)):
        takes_least = name in ("steps", "certified", "reached", "least_clearance", "least_barrier")
        runs[:, index] = (np.min if takes_least else np.sum)(robots[:, :, index], axis=1)
    return runs


def _broken_promises(table: Table, faulty_limit: Flags, promised: Guarantees, is_exact: bool) -> Flags:
    has_faltered = table["ok_steps"] + table["out_of_domain_steps"] < table["steps"]
    if promised.recursively_feasible and not is_exact:  # it promises safe inputs, and no status
        has_faltered = (table["infeasible_steps"] > 0) | table["broke_limit"]
    broken = np.zeros(len(table), bool)
    if promised.kept_edges:
        broken |= faulty_limit
    if promised.closed:
        broken |= table["certified"] & table["left_domain"] & ~has_faltered
    if promised.recursively_feasible:  # an open edge ends that promise
        broken |= table["certified"] & has_faltered & (promised.closed | ~table["left_domain"])
    return broken


def _broken_stopping_promises(table: Table, faulty_limit: Flags, promised: Guarantees, is_exact: bool) -> Flags:
    """The limits are kept whatever the status. Passive safety or inexact data may make it UNCERTIFIED."""
    if promised == Guarantees():
        return np.zeros(len(table), bool)
    has_faltered = sum(table[name] for name in STATUS_STEPS) > table["ok_steps"]
    broken = table["broke_limit"] | (has_faltered & promised.recursively_feasible & is_exact)
    return (faulty_limit | (table["certified"] & broken)) & ~table["too_fast"]


def tabulate(
    first: int,
    starts: Array,
    records: Array,
    sample_time: float,
    has_goal: bool,
    promised: Guarantees,
    is_stopping: bool,
    is_exact: bool = True,
) -> Table:
    """`outcome` indexes OUTCOMES. A metric that does not apply to a run is NaN. A broken promise is a violation."""
    raw = dict(zip(fields_of(is_stopping), records.T, strict=False))
    goals, flags = records[:, len(raw) :], _FLAGS + (_STOPPING_FLAGS if is_stopping else ())
    columns = [("run", "i8"), ("outcome", "i1"), *((n, "?") for n in flags), *((n, "i8") for n in COUNTS)]
    arrays = [("start", "f8", starts.shape[1:]), ("goal", "f8", goals.shape[1:])]
    table = np.zeros(len(records), np.dtype([*columns, *((n, "f8") for n in METRICS), *arrays], align=True))
    for name in (*flags, *COUNTS, *_FIGURES):
        table[name] = raw[name]
    table["run"], table["start"], table["goal"] = np.arange(first, first + len(table)), starts, goals
    table["time_to_reach"] = np.where(table["reached"], table["steps"] * sample_time, np.nan)
    if not has_goal:
        table["goal_cost"] = np.nan
    for name in ("least_clearance", "least_barrier"):
        table[name][raw[name] == np.inf] = np.nan  # never measured
    violation = (table["certified"] & (raw["failed_inside"] > 0)) | (table["faulty_holds"] > 0)
    violation |= (_broken_stopping_promises if is_stopping else _broken_promises)(
        table, raw["faulty_limit"] > 0, promised, is_exact
    )
    worst = [violation, table["certified"] & (table["left_domain"] | table["turned_nan"]), ~table["certified"]]
    table["outcome"] = np.select(worst, range(len(worst)), len(worst))
    return table
