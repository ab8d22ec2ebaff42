"""One run, replayed with every point."""

import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from codegen.runtime.results import Status
from codegen.sweep.engine.records import OUTCOMES, Array
from codegen.sweep.engine.runner import Runner
from codegen.sweep.inputs.plan import whole_number
from codegen.sweep.reporting.csv_files import csv_text
from synth.files import write_atomically


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One run on the dense grid. Row i of the last four arrays acts from `time[i]` on, so they are one row shorter."""

    run: int
    outcome: str
    reached: bool
    goal: Array
    time: Array
    states: Array
    barrier: Array
    clearance: Array
    u_nom: Array
    u: Array
    disturbances: Array
    status: NDArray[np.int64]  # -1 without a filter
    names: tuple[tuple[str, ...], ...]  # of the states, the inputs and the disturbances
    broke_constraint: bool = False  # from a certified start, in the domain or outside it

    def to_csv(self) -> str:
        states, inputs, disturbances = self.names
        labels = np.array([*(status.name for status in Status), ""])  # -1 takes the last
        held = [
            *zip((f"{name}_nominal" for name in inputs), self.u_nom.T, strict=True),
            *zip(inputs, self.u.T, strict=True),
            *zip((f"disturbance {name}" for name in disturbances), self.disturbances.T, strict=True),
            ("status", labels[self.status]),
        ]
        columns = [("time", self.time), ("barrier", self.barrier), ("clearance", self.clearance)]
        columns += [(name, np.append(values.astype(object), "")) for name, values in held]
        return csv_text(columns, dict(zip(states, self.states.T, strict=True)), 1)

    def save_csv(self, path: str | os.PathLike[str]) -> None:
        write_atomically(path, self.to_csv())


def replay(runner: Runner, run: int) -> Trajectory:
    model, run = runner.model, whole_number(run, "the run to replay", 0, runner.plan.runs - 1)
    row, (states, barrier, clearance, u_nom, u, disturbances, status) = runner.trace(run)
    return Trajectory(
        run=run,
        outcome=OUTCOMES[row["outcome"]],
        reached=bool(row["reached"]),
        goal=row["goal"] if runner.has_goal else np.empty(0),
        time=np.arange(len(states), dtype=float) * float(model.sample_time / runner.plan.steps_a_hold),
        states=states,
        barrier=barrier[:, 0],
        clearance=clearance[:, 0],
        u_nom=u_nom[1:],
        u=u[1:],
        disturbances=disturbances[1:],
        status=status[1:, 0].astype(np.int64),
        names=tuple(tuple(x.name for x in group) for group in (model.states, model.inputs, model.disturbances)),
        broke_constraint=bool(row["certified"] and row["unsafe"]),
    )
