"""Batches of runs, in this process."""

from __future__ import annotations

import ctypes
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from codegen.sweep.engine.library import Callback, Job, library_for
from codegen.sweep.engine.records import FIELDS, Array, Table, tabulate
from codegen.sweep.engine.starts import StartSampler
from codegen.sweep.inputs.plan import Plan
from codegen.targets.python.compiled import CompiledFilter
from synth.certificate import Guarantees
from synth.errors import InputError

MOST_TRACED_POINTS = 10**7
_PURSUERS = 0.25  # of the hostile runs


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
        self.library = library_for(kernels, plan.lanes, tuple(plan.mismatch), plan.filter == "lambda")
        self.scenario = self.library.scenario
        self.has_goal = bool(self.scenario.goal) and plan.commands != "hostile"
        self.has_goal_test = bool(self.scenario.reached) and plan.commands != "hostile"
        self._sampler = StartSampler(self.model, self.library, plan)
        self._noise = np.array([plan.noise.get(x.name, 0.0) for x in self.model.states])
        self._mismatch = np.array(list(plan.mismatch.values()), float)

    def __reduce__(self) -> tuple[Any, ...]:
        return Runner, (self.kernels, self.plan, self.given)

    def given_starts(self, first: int, count: int) -> Array | None:
        """Runs take the caller's starts in turn."""
        return None if self.given is None else self.given[np.arange(first, first + count) % len(self.given)]

    def varied(self, **changes: Any) -> Runner:
        """The same runs with a change that needs no other C: their length, or no filter."""
        other = object.__new__(Runner)  # a copy would be built afresh, and lose its drawn starts
        other.__dict__.update(self.__dict__, plan=replace(self.plan, **changes))
        return other

    def run(
        self, first: int, count: int, starts: Array | None, stop: ctypes.c_int | None = None, trace: Array | None = None
    ) -> Table:
        """Setting `stop` from another thread ends the batch within one hold, and leaves its table meaningless."""
        plan, stop = self.plan, ctypes.c_int() if stop is None else stop
        starts = np.ascontiguousarray(self._sampler.of(first, count) if starts is None else starts, float)
        records = np.zeros((count, len(FIELDS) + self.library.goal_size))
        job = Job(plan.seed, first, count, plan.holds, plan.filter != "none", plan.commands == "hostile")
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
        promised = Guarantees() if plan.departures else self.kernels.certificate.guarantees
        return tabulate(first, starts, records, self.kernels.sample_time, self.has_goal, promised)

    def trace(self, run: int) -> tuple[np.void, list[Array]]:
        """A run's row, then at every point: the state, B, the clearance, and the u_nom, u, disturbances and status
        that led there."""
        start, steps = self.given_starts(run, 1), self.plan.steps_a_hold
        holds = int(self.run(run, 1, start)["steps"][0])
        if (points := holds * steps + 1) > MOST_TRACED_POINTS:
            raise InputError(f"run {run} has {points:,} points, past the limit of {MOST_TRACED_POINTS:,}. Shorten it.")
        widths = [self.kernels.nx, 1, 1, self.kernels.nu, self.kernels.nu, len(self.model.disturbances), 1]
        trace = np.zeros((points, sum(widths)))
        # A Python controller need not repeat itself, so the second pass may not outlast the first.
        row = self.varied(holds=holds).run(run, 1, start, trace=trace)[0]
        return row, np.split(trace[: row["steps"] * steps + 1], np.cumsum(widths[:-1]), axis=1)
