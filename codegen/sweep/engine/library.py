"""The compiled closed loop."""

import ctypes
import threading
import weakref
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from codegen.defaults import library_defaults
from codegen.emit.render import HOST_PREFIX, Source, core_files, render
from codegen.kernels.derivation import derive_spec, exact_system
from codegen.kernels.precision import DOUBLE
from codegen.runtime.compiler import compile_library
from codegen.sweep.engine.records import FIELDS, Array
from codegen.sweep.engine.routines import angle_constants, multipliers, routines
from codegen.targets.python.compiled import CompiledFilter
from synth.certificate import Certificate
from synth.model.scenario import read_scenario
from synth.proof.edges import open_edges, place_of
from synth.representations.numeric import lift_states, sample_states, typical_speed

_ALLOWANCES = 4  # two evaluations of B differ by less than this many
_MOST_OPERATIONS = 20_000  # a larger filter takes minutes to compile again for vectors, so its lanes take turns

Callback = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_double)


class Job(ctypes.Structure):  # as in templates/sweep/sweep.c.j2
    _fields_ = (
        ("seed", ctypes.c_uint64),
        *((name, ctypes.c_int64) for name in ("first", "count", "holds")),
        *((name, ctypes.c_int) for name in ("filtered", "hostile")),
        ("pursuers", ctypes.c_double),
        *((name, ctypes.c_void_p) for name in ("starts", "noise", "mismatch", "records", "trace")),
        ("controller", Callback),
        *((name, ctypes.c_void_p) for name in ("states", "goals", "commands", "stop")),
    )


def _doubles(values: Iterable[Any]) -> str:
    return "{" + ", ".join(repr(float(value)) for value in values) + "}"


def _crossing_time(certificate: Certificate) -> float:
    system = exact_system(certificate)
    states = sample_states(system.model, 1000, np.random.default_rng(0))
    return float(f"{1 / typical_speed(system, lift_states(system, states)):.2g}")  # the same on every machine


class Library:
    """`lanes` is the number of runs in one vector; None takes the most that this processor offers."""

    @library_defaults()
    def __init__(self, source: Source, lanes: int | None, mismatched: Sequence[str], with_lambda: bool) -> None:
        certificate, spec, model = source.certificate, source.spec, source.certificate.model
        self.scenario = scenario = read_scenario(model)
        self.nx = len(model.states)
        self.goal_size = len(scenario.goal.results) if scenario.goal else 0
        self.surely_certified = _ALLOWANCES * spec.value_allowance
        monitor = spec if spec.precision is DOUBLE else derive_spec(certificate, DOUBLE)
        if with_lambda:
            spec = replace(spec, decay=multipliers(certificate, spec))
        goal_ranges = scenario.goal.ranges if scenario.goal else ()
        leaky = open_edges(certificate)
        main = render(
            "sweep/sweep.c.j2",
            spec,
            HOST_PREFIX,
            **angle_constants(),
            monitor=monitor,
            routines=routines(certificate, monitor, scenario, mismatched),
            rows_in_lanes=spec.precision is DOUBLE and spec.row_operations <= _MOST_OPERATIONS,
            steps=scenario.steps_a_hold,
            doubles=_doubles,
            fields=FIELDS,
            crossing_time=_crossing_time(certificate),
            open_edges=[place_of(model, edge) for edge in leaky],
            kept_edges=[place_of(model, edge) for edge in certificate.system.walls if edge not in leaky],
            rounding=_ALLOWANCES * monitor.value_allowance,
            parameters=[float(model.parameters[name]) for name in mismatched],
            disturbance_low=[float(d.low) for d in model.disturbances],
            disturbance_high=[float(d.high) for d in model.disturbances],
            goal_size=self.goal_size,
            goal_low=[float(r.low) for r in goal_ranges],
            goal_high=[float(r.high) for r in goal_ranges],
        )
        flags = ["-std=c99", "-Wno-psabi", *([f"-DLANES={lanes}"] if lanes else [])]
        self._c = ctypes.CDLL(str(compile_library(core_files(spec, HOST_PREFIX) | {"sweep.c": main}, "sweep.c", flags)))
        self._c.liftguardMap.argtypes = (ctypes.c_int, ctypes.c_int64, *(ctypes.c_int, ctypes.c_void_p) * 2)
        self._c.liftguardMap.restype = None
        self.lanes: int = self._c.liftguardLanes()

    def run(self, job: Job) -> None:
        if not self._c.liftguardSweep(ctypes.byref(job)):
            raise MemoryError

    def _map(self, which: int, rows: Array, results: int) -> Array:
        rows, out = np.ascontiguousarray(rows, float), np.empty((len(rows), results))
        self._c.liftguardMap(which, len(rows), rows.shape[1], rows.ctypes.data, results, out.ctypes.data)
        return out

    def barrier(self, states: Array) -> Array:
        return self._map(0, states, 1)[:, 0]

    def scenario_starts(self, draws: Array) -> Array:
        """The state for each row of values of the scenario's ranges."""
        return self._map(1, draws, self.nx)

    def margin(self, states: Array) -> Array:
        """The least constraint, which is >= 0 on the safe set."""
        return self._map(2, states, 1)[:, 0]


_libraries: weakref.WeakKeyDictionary[CompiledFilter, dict[Any, Library]] = weakref.WeakKeyDictionary()
_lock = threading.Lock()


def library_for(kernels: CompiledFilter, lanes: int | None, mismatched: tuple[str, ...], with_lambda: bool) -> Library:
    key = (lanes, mismatched, with_lambda)
    with _lock:
        built = _libraries.setdefault(kernels, {})
        if key not in built:
            built[key] = Library(kernels.source, *key)
        return built[key]
