"""One run, replayed with every point."""

import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codegen.runtime.results import Status
from codegen.sweep.engine.records import OUTCOMES, Array, Table
from codegen.sweep.engine.runner import Runner, Trace
from codegen.sweep.inputs.plan import whole_number
from codegen.sweep.reporting.csv_files import csv_text
from synth.errors import InputError
from synth.files import write_atomically
from synth.model.world import PLURALS, Shape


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
    others: tuple["Trajectory", ...] = ()  # the rest of a fleet. The outcome and the two flags are the whole run's.
    _track: Table | None = field(default=None, repr=False)  # the robots, and then the obstacles
    _robot: int = field(default=0, repr=False)
    _samples: int = field(default=1, repr=False)

    def obstacles(self, sample: int = 0) -> dict[str, Array]:
        """The `balls`, `segments` and `walls` around this robot at that sample, as the filter takes them."""
        if self._track is None:
            raise InputError("this run had no obstacles at run time. Add an [obstacles] table to its model.")
        sample = whole_number(sample, "sample", 0, self._samples - 1)
        found = np.delete(self._track[min(sample, len(self._track) - 1)], self._robot)
        parts = {Shape.SEGMENT: ("start", "end", "size")}
        return {
            name: np.column_stack([found[part] for part in parts.get(shape, ("start", "size"))])[
                found["shape"] == shape
            ]
            for shape, name in zip(Shape, PLURALS, strict=True)
        }

    def _columns(self) -> list[tuple[str, Any]]:
        _, inputs, disturbances = self.names
        labels = np.array([*(status.name for status in Status), ""])  # -1 takes the last
        held = [
            *zip((f"{name}_nominal" for name in inputs), self.u_nom.T, strict=True),
            *zip(inputs, self.u.T, strict=True),
            *zip((f"disturbance {name}" for name in disturbances), self.disturbances.T, strict=True),
            ("status", labels[self.status]),
        ]
        columns = [("time", self.time), ("barrier", self.barrier), ("clearance", self.clearance)]
        columns += [(name, np.append(values.astype(object), "")) for name, values in held]
        return columns

    def to_csv(self) -> str:
        """A fleet's robots follow each other, and a last column numbers them."""
        robots = (self, *self.others)
        by_name = zip(*(robot._columns() for robot in robots), strict=True)
        columns = [(parts[0][0], np.concatenate([values for _, values in parts])) for parts in by_name]
        columns += [("robot", np.repeat(np.arange(len(robots)), len(self.time)))] if self.others else []
        states = np.concatenate([robot.states for robot in robots])
        return csv_text(columns, dict(zip(self.names[0], states.T, strict=True)), 1)

    def save_csv(self, path: str | os.PathLike[str]) -> None:
        write_atomically(path, self.to_csv())


def replay(runner: Runner, run: int) -> Trajectory:
    trace = runner.trace(whole_number(run, "the run to replay", 0, runner.plan.runs - 1))
    first, *others = (_of_robot(runner, trace, robot) for robot in range(runner.plan.fleet))
    return replace(first, others=tuple(others))


def _of_robot(runner: Runner, trace: Trace, robot: int) -> Trajectory:
    model, row = runner.model, trace.row
    states, barrier, clearance, u_nom, u, disturbances, status = trace.columns[robot]
    return Trajectory(
        run=int(row["run"]),
        outcome=OUTCOMES[row["outcome"]],
        reached=bool(row["reached"]),
        goal=trace.goals[robot] if runner.has_goal else np.empty(0),
        time=np.arange(len(states), dtype=float) * (runner.plan.period / runner.plan.steps_a_hold),
        states=states,
        barrier=barrier[:, 0],
        clearance=clearance[:, 0],
        u_nom=u_nom[1:],
        u=u[1:],
        disturbances=disturbances[1:],
        status=status[1:, 0].astype(np.int64),
        names=tuple(
            tuple(x.name for x in group) for group in (model.states, model.inputs, model.external_disturbances)
        ),
        broke_constraint=bool(row["certified"] and row["unsafe"]),
        _track=trace.track,
        _robot=robot,
        _samples=int(row["steps"]) + 1,
    )
