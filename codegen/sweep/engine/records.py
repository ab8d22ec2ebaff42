"""What the C reports about each run, and what that amounts to."""

import numpy as np
from numpy.typing import NDArray

from codegen.runtime.results import Status
from synth.certificate import Guarantees
from synth.model.sampling import Array

Table = NDArray[np.void]  # one row for each run, with named columns

STATUS_STEPS = tuple(f"{status.name.lower()}_steps" for status in Status)
COUNTS = ("steps", *STATUS_STEPS, "witness_steps", "interventions", "faulty_holds")
_FLAGS = ("certified", "reached", "unsafe", "left_domain", "turned_nan", "dipped_after_infeasible", "broke_limit")
_FAULTS = ("failed_inside", "faulty_limit")  # these only decide the outcome
_FIGURES = ("intervention_cost", "goal_cost", "least_clearance", "least_barrier")
FIELDS = (*_FLAGS, *_FAULTS, *COUNTS, *_FIGURES)  # the C's record, which the goal follows

METRICS = ("intervention_cost", "goal_cost", "time_to_reach", "least_clearance", "least_barrier")
OUTCOMES = ("violation", "left_domain", "uncertified", "safe")  # worst first


def tabulate(
    first: int, starts: Array, records: Array, sample_time: float, has_goal: bool, promised: Guarantees
) -> Table:
    """`outcome` indexes OUTCOMES. A metric that does not apply to a run is NaN. A broken promise is a violation."""
    raw = dict(zip(FIELDS, records.T, strict=False))
    goals = records[:, len(FIELDS) :]
    columns = [("run", "i8"), ("outcome", "i1"), *((n, "?") for n in _FLAGS), *((n, "i8") for n in COUNTS)]
    arrays = [("start", "f8", starts.shape[1:]), ("goal", "f8", goals.shape[1:])]
    table = np.zeros(len(records), np.dtype([*columns, *((n, "f8") for n in METRICS), *arrays], align=True))
    for name in (*_FLAGS, *COUNTS, *_FIGURES):
        table[name] = raw[name]
    table["run"], table["start"], table["goal"] = np.arange(first, first + len(table)), starts, goals
    table["time_to_reach"] = np.where(table["reached"], table["steps"] * sample_time, np.nan)
    if not has_goal:
        table["goal_cost"] = np.nan
    for name in ("least_clearance", "least_barrier"):
        table[name][raw[name] == np.inf] = np.nan  # never measured
    violation = (table["certified"] & (raw["failed_inside"] > 0)) | (table["faulty_holds"] > 0)
    has_faltered = table["ok_steps"] + table["out_of_domain_steps"] < table["steps"]
    if promised.kept_edges:
        violation |= raw["faulty_limit"] > 0
    if promised.closed:
        violation |= table["certified"] & table["left_domain"] & ~has_faltered
    if promised.recursively_feasible:
        violation |= table["certified"] & has_faltered
    worst = [violation, table["certified"] & (table["left_domain"] | table["turned_nan"]), ~table["certified"]]
    table["outcome"] = np.select(worst, range(len(worst)), len(worst))
    return table
