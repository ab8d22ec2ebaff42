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
from codegen.kernels.spec import FilterSpec
from codegen.runtime.compiler import compile_library
from codegen.stopping.spec import StoppingSpec
from codegen.sweep.engine.records import Array, fields_of
from codegen.sweep.engine.routines import angle_constants, multipliers, routines
from codegen.sweep.engine.stopping import Watch, outlook_steps
from codegen.sweep.inputs.hardware import Hardware
from codegen.sweep.inputs.plan import Plan
from codegen.targets.python.compiled import CompiledFilter
from synth.certificate import Certificate
from synth.errors import InputError
from synth.model.scenario import read_scenario
from synth.proof.edges import open_edges, place_of, state_of
from synth.representations import lift
from synth.representations.numeric import lift_states, sample_states, typical_speed

_ALLOWANCES = 4  # two evaluations of B differ by less than this many
_MOST_OPERATIONS = 20_000  # a larger filter takes minutes to compile again for vectors, so its lanes take turns
_NO_MEMORY, _DONE, _NO_START = range(3)  # how a job ends

Callback = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_double)


class Job(ctypes.Structure):  # as in templates/sweep/sweep.c.j2
    _fields_ = (
        ("seed", ctypes.c_uint64),
        *((name, ctypes.c_int64) for name in ("first", "count", "holds")),
        *((name, ctypes.c_int) for name in ("filtered", "hostile", "is_audited")),
        ("pursuers", ctypes.c_double),
        *((name, ctypes.c_void_p) for name in ("starts", "noise", "mismatch", "records", "trace")),
        ("controller", Callback),
        *((name, ctypes.c_void_p) for name in ("states", "goals", "commands", "stop", "setting")),
    )


def _doubles(values: Iterable[Any]) -> str:
    return "{" + ", ".join(repr(float(value)) for value in values) + "}"


def _crossing_time(certificate: Certificate) -> float:
    system = lift(certificate.model) if certificate.stopping else exact_system(certificate)
    states = sample_states(system.model, 1000, np.random.default_rng(0))
    return float(f"{1 / typical_speed(system, lift_states(system, states)):.2g}")  # the same on every machine


class Library:
    """`lanes` is the number of runs in one vector; None takes the most that this processor offers.

    Runs among obstacles always take one lane.
    """

    @library_defaults()
    def __init__(
        self, source: Source, lanes: int | None, mismatched: Sequence[str], with_lambda: bool, hardware: Hardware
    ) -> None:
        certificate, spec, model = source.certificate, source.spec, source.certificate.model
        self.scenario = scenario = read_scenario(model)
        self.nx = len(model.states)
        self.goal_size = len(scenario.goal.results) if scenario.goal else 0
        self.fields = fields_of(bool(certificate.stopping))
        monitor, watch, crossing_time = spec, None, _crossing_time(certificate)
        if isinstance(spec, StoppingSpec):
            watch = Watch.of(certificate, spec)
            self.surely_certified, rounding = watch.surely_certified, watch.rounding
            lanes = 1 if model.obstacles else lanes
        else:
            monitor = spec if spec.precision is DOUBLE else derive_spec(certificate, DOUBLE)
            self.surely_certified, rounding = (_ALLOWANCES * each.value_allowance for each in (spec, monitor))
            if with_lambda:
                spec = replace(spec, decay=multipliers(certificate, spec))
        fenced = watch.fenced if watch else []
        bounded = [x.name for x in model.states if x.is_bounded and x not in fenced]
        edges = [edge for edge in certificate.system.walls if state_of(edge) in bounded]
        fences = [side for x in fenced for side in (x.symbol - x.low, x.high - x.symbol)]
        goal_ranges = scenario.goal.ranges if scenario.goal else ()
        leaky = open_edges(certificate)
        main = render(
            "sweep/sweep.c.j2",
            spec,
            HOST_PREFIX,
            **angle_constants(),
            model=model,
            monitor=monitor,
            stopping=watch,
            has_world=bool(model.obstacles),
            routines=routines(certificate, monitor, scenario, mismatched, fences),
            rows_in_lanes=isinstance(spec, FilterSpec)
            and spec.precision is DOUBLE
            and (spec.is_bank or not spec.alternatives)
            and spec.row_operations <= _MOST_OPERATIONS,
            steps=scenario.steps_a_hold,
            hardware=hardware,
            period=hardware.period(model),
            late_points=hardware.late_points(model, scenario.steps_a_hold),
            doubles=_doubles,
            fields=self.fields,
            crossing_time=crossing_time,
            outlook_steps=outlook_steps(model, 2 * crossing_time) if watch else 1,
            bounded=[index for index, x in enumerate(model.states) if x.name in bounded],
            open_edges=[place_of(model, edge) for edge in edges if edge in leaky],
            kept_edges=[place_of(model, edge) for edge in edges if edge not in leaky],
            rounding=rounding,
            parameters=[float(model.parameters[name]) for name in mismatched],
            disturbance_low=[float(d.low) for d in model.external_disturbances],
            disturbance_high=[float(d.high) for d in model.external_disturbances],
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
        ending = self._c.liftguardSweep(ctypes.byref(job))
        if ending == _NO_MEMORY:
            raise MemoryError
        if ending == _NO_START:
            raise InputError(
                "too few random states are certified in this world to start from. Give the starts, or a "
                "[scenario.world] region with more free room, or use a smaller fleet."
            )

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


def library_for(kernels: CompiledFilter, plan: Plan) -> Library:
    key = (plan.lanes, tuple(plan.mismatch), plan.filter == "lambda", plan.hardware)
    with _lock:
        built = _libraries.setdefault(kernels, {})
        if key not in built:
            built[key] = Library(kernels.source, *key)
        return built[key]
