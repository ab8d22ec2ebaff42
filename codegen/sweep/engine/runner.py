"""Batches of runs, in this process."""

from __future__ import annotations

import ctypes
import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from codegen.sweep.engine.library import Callback, Job, library_for
from codegen.sweep.engine.records import Array, Table, of_fleets, tabulate
from codegen.sweep.engine.starts import StartSampler
from codegen.sweep.engine.worlds import Worlds
from codegen.sweep.inputs.plan import Plan
from codegen.targets.python.compiled import CompiledFilter
from synth.certificate import Guarantees
from synth.errors import InputError

MOST_TRACED_POINTS = 10**7
_PURSUERS = 0.25  # of the hostile runs


class Trace(NamedTuple):
    row: np.void
    goals: Array  # by robot
    # By robot, at every point: the state, B, the clearance, and the u_nom, u, disturbances and status that led there.
    columns: list[list[Array]]
    track: Table | None  # the robots and obstacles, at each sample or, if none moves, at the first


class _PythonController:
    """The buffers and the callback through which the C asks for a batch's commands."""

    def __init__(self, function: Callable[..., Any], rows: int, widths: tuple[int, ...], stop: ctypes.c_int) -> None:
        self.function, self.stop = function, stop
        self.states, self.goals, self.commands = (np.zeros((rows, width)) for width in widths)
        self.error: BaseException | None = None
        try:
            self.extras = {"goal", "time"} & set(list(inspect.signature(function).parameters)[1:])
        except (TypeError, ValueError):
            self.extras = set()

    def __call__(self, rows: int, time: float) -> None:
        try:
            extras = {"goal": self.goals[:rows].copy(), "time": time}
            commands = np.asarray(self.function(self.states[:rows].copy(), **{k: extras[k] for k in self.extras}))
            shape = (rows, self.commands.shape[1])
            is_one_column = commands.shape == (rows,) and shape[1] == 1
            if commands.dtype.kind not in "biuf" or not (commands.shape == shape or is_one_column):
                raise InputError(
                    f"the controller returned {commands.dtype} values of shape {commands.shape} for {rows} states. "
                    f"Return real numbers of shape {shape}, with one row for each state."
                )
            self.commands[:rows] = commands.reshape(shape)
        except BaseException as error:  # it cannot pass through the C
            self.error, self.stop.value = error, 1


class Runner:
    def __init__(self, kernels: CompiledFilter, plan: Plan, given: Array | None = None) -> None:
        self.kernels, self.plan, self.given, self.model = kernels, plan, given, kernels.model
        self.library = library_for(kernels, plan)
        self.scenario = self.library.scenario
        self.has_goal = bool(self.scenario.goal) and plan.commands != "hostile"
        self.has_goal_test = bool(self.scenario.reached) and plan.commands != "hostile"
        self._sampler = StartSampler(self.model, self.library, plan)
        self.worlds = Worlds(kernels, plan) if plan.world else None
        self._noise = np.array([plan.noise.get(x.name, 0.0) for x in self.model.states])
        self._mismatch = np.array(list(plan.mismatch.values()), float)

    def __reduce__(self) -> tuple[Any, ...]:
        return Runner, (self.kernels, self.plan, self.given)

    def given_starts(self, first: int, count: int) -> Array | None:
        """Runs, and the robots of each, take the caller's starts in turn."""
        robots = np.arange(first * self.plan.fleet, (first + count) * self.plan.fleet)
        return None if self.given is None else self.given[robots % len(self.given)]

    def varied(self, **changes: Any) -> Runner:
        """The same runs with a change that needs no other C: their length, or no filter."""
        other = object.__new__(Runner)  # a copy would be built afresh, and lose its drawn starts
        other.__dict__.update(self.__dict__, plan=replace(self.plan, **changes))
        return other

    def run(self, first: int, count: int, starts: Array | None, stop: ctypes.c_int | None = None) -> Table:
        """Setting `stop` from another thread ends the batch within one hold, and leaves its table meaningless."""
        return self._tabulate(first, *self._run(first, count, starts, stop))

    def _run(
        self,
        first: int,
        count: int,
        starts: Array | None,
        stop: ctypes.c_int | None = None,
        trace: Array | None = None,
        track: Table | None = None,
    ) -> tuple[Array, Array]:
        """Each robot's start and record."""
        plan, stop = self.plan, ctypes.c_int() if stop is None else stop
        first, count = first * plan.fleet, count * plan.fleet
        starts = np.ascontiguousarray(self._sampler.of(first, count) if starts is None else starts, float)
        records = np.zeros((count, len(self.library.fields) + self.library.goal_size))
        job = Job(plan.seed, first, count, plan.holds, plan.filter != "none", plan.commands == "hostile")
        is_passive, moves = self.kernels.certificate.guarantees.passive, self.worlds and self.worlds.moves
        # With inexact data, a stopping filter's B is less than the true one that it keeps.
        is_blurred = self.kernels.certificate.stopping and not self.model.is_data_exact
        job.is_audited = not (plan.noise or plan.mismatch or plan.excesses or is_passive or moves or is_blurred)
        if self.worlds:
            setting = self.worlds.setting(track)
            job.setting = ctypes.addressof(setting)
        job.pursuers = 1.0 if plan.pursue else _PURSUERS
        job.starts, job.records, job.mismatch = starts.ctypes.data, records.ctypes.data, self._mismatch.ctypes.data
        job.noise = self._noise.ctypes.data if plan.noise else None
        job.trace = None if trace is None else trace.ctypes.data
        job.stop = ctypes.addressof(stop)
        python = None
        if plan.controller is not None:
            widths = (self.kernels.nx, self.library.goal_size, self.kernels.nu)
            python = _PythonController(plan.controller, count, widths, stop)
            job.controller = Callback(python)
            job.states, job.goals = python.states.ctypes.data, python.goals.ctypes.data
            job.commands = python.commands.ctypes.data
        self.library.run(job)
        if python and python.error:
            raise python.error
        return starts, records

    def _tabulate(self, first: int, starts: Array, records: Array) -> Table:
        certificate, fleet = self.kernels.certificate, self.plan.fleet
        promised = Guarantees() if self.plan.departures else certificate.guarantees
        if fleet > 1:
            starts, records = starts[::fleet], of_fleets(records, fleet)
        is_stopping = bool(certificate.stopping)
        period, is_exact = self.plan.period, self.model.is_data_exact
        return tabulate(first, starts, records, period, self.has_goal, promised, is_stopping, is_exact)

    def trace(self, run: int) -> Trace:
        start, steps, fleet = self.given_starts(run, 1), self.plan.steps_a_hold, self.plan.fleet
        holds = int(self.run(run, 1, start)["steps"][0])
        points = (holds * steps + 1) * fleet + (math.prod(self.worlds.track_shape(holds)) if self.worlds else 0)
        if points > MOST_TRACED_POINTS:
            raise InputError(f"run {run} has {points:,} points, past the limit of {MOST_TRACED_POINTS:,}. Shorten it.")
        widths = [self.kernels.nx, 1, 1, self.kernels.nu, self.kernels.nu, len(self.model.external_disturbances), 1]
        trace = np.zeros((fleet, holds * steps + 1, sum(widths)))
        track = np.zeros(self.worlds.track_shape(holds), self.worlds.listed.dtype) if self.worlds else None
        # A Python controller need not repeat itself, so the second pass may not outlast the first.
        starts, records = self.varied(holds=holds)._run(run, 1, start, trace=trace, track=track)
        row = self._tabulate(run, starts, records)[0]
        columns = [np.split(robot[: row["steps"] * steps + 1], np.cumsum(widths[:-1]), axis=1) for robot in trace]
        goals = records[:, len(self.library.fields) :]
        return Trace(row, goals, columns, None if track is None else track[: row["steps"] + 1])
