"""A compiled filter, called from Python."""

from __future__ import annotations

import ctypes
import math
import numbers
from concurrent.futures import ThreadPoolExecutor
from enum import IntEnum
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from codegen.emit.render import HOST_PREFIX, Source, core_files, render
from codegen.kernels.precision import DOUBLE
from codegen.kernels.spec import FilterSpec, Spec
from codegen.runtime.compiler import compile_library
from codegen.runtime.extension import load_extension
from codegen.runtime.results import FilterResult, Status
from codegen.stopping.spec import Sensing, StoppingSpec
from codegen.targets.python.arrays import Array, World, as_rows, as_world
from synth.certificate import from_json
from synth.errors import InputError, MissingToolError
from synth.parallel import usable_cores

_ROWS_A_TASK = 8192  # a few milliseconds: worth a thread, and short enough for Ctrl-C
_OBSTACLES_A_ROW = 100  # these take about as long as the rest of a row
_NO_DIMENSION = -2  # no array of obstacles has a width that fits this
_LANE_OPERATIONS = range(800, 12_000)  # lanes gain little below this, and take long to compile above it


class _Kernel(IntEnum):  # as in templates/targets/python/batch.c.j2
    BARRIER, GRADIENT, BDDOT, ETA, RK4, FILTER, BACKUP, REGION, DETOUR = range(9)


_SECOND_ARGUMENTS = {_Kernel.BDDOT: "u", _Kernel.RK4: "u", _Kernel.FILTER: "u_nom", _Kernel.DETOUR: "goal"}


def thread_count(threads: int | None) -> int:
    """`threads`, checked; by default, the number of cores that this process may use."""
    if threads is None:
        return usable_cores()
    if not isinstance(threads, numbers.Integral) or threads < 1:
        raise InputError(f"threads must be a whole number of at least 1, not {threads!r}.")
    return int(threads)


def _suits_lanes(spec: Spec) -> bool:
    """Among alternatives, at a seam, or in a stopping filter, each state takes a path of its own."""
    if not isinstance(spec, FilterSpec):
        return False
    is_straight = not (spec.alternatives or spec.seams)
    return spec.precision is DOUBLE and is_straight and spec.row_operations in _LANE_OPERATIONS


@lru_cache(maxsize=4)  # a pool of processes sends the kernels again with every task
def _proved_source(certificate: str, name: str, precision: str) -> Source:
    return Source.of(from_json(certificate), precision, name)


def _unpickle(kind: type[CompiledFilter], certificate: str, name: str, precision: str) -> CompiledFilter:
    return kind(_proved_source(certificate, name, precision))


class CompiledFilter:
    """The functions of the C export. Each takes one state or an `(N, nx)` array, in any layout or real dtype.

    A batch runs without the GIL, on `threads` threads (by default, one for each core).
    """

    def __init__(self, source: Source) -> None:
        self.source = source
        self.name = source.name
        self.certificate = source.certificate
        self.model = self.certificate.model
        self.precision = source.spec.precision.name
        self.nx, self.nu = len(self.model.states), len(self.model.inputs)
        self.sample_time, self.gamma = float(self.model.sample_time), float(self.model.gamma)
        self._stopping = source.spec if isinstance(source.spec, StoppingSpec) else None
        self.dimension = len(self.model.obstacles.position) if self.model.obstacles else 0
        kinds = {"rows_in_lanes": _suits_lanes(source.spec), "stopping": bool(self._stopping)}
        batch = render("targets/python/batch.c.j2", source.spec, HOST_PREFIX, **kinds)
        files = core_files(source.spec, HOST_PREFIX) | {"batch.c": batch}
        with ThreadPoolExecutor(1) as pool:
            extension = pool.submit(load_extension)
            path = compile_library(files, "batch.c", ["-std=c99"])
        try:
            library = ctypes.CDLL(str(path))
            binding_type = extension.result().Binding
        except (OSError, ImportError) as error:
            raise MissingToolError(
                f"the compiled filter cannot be loaded: {error}. CC must compile for this machine, "
                "and LIFTGUARD_CACHE must name a folder from which programs may run."
            ) from error
        address = ctypes.cast(library.liftguardRun, ctypes.c_void_p).value
        in_place = self.dimension if self.dimension and source.spec.precision is DOUBLE else _NO_DIMENSION
        self._binding = binding_type(
            library, address, self.nx, self.nu, in_place, FilterResult, tuple(Status), self.filter
        )
        self.__dict__["filter"] = self._binding.filter  # one state then runs no Python code at all

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: {self.nx} states, {self.nu} inputs, {self.precision} precision>"

    def __reduce__(self) -> tuple[Any, ...]:
        """The receiver proves the certificate again, and compiles it for its own processor."""
        return _unpickle, (type(self), self.certificate.to_json(), self.name, self.precision)

    def __copy__(self) -> Self:
        return type(self)(self.source)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The source never changes, so copies share it."""
        return type(self)(self.source)

    def _run(
        self,
        kernel: _Kernel,
        x: ArrayLike,
        u: ArrayLike | None,
        width: int,
        threads: int | None,
        sizes: tuple[float, float] = (0.0, 0.0),
        world: World = (None, None, None),
    ) -> Any:
        """`width` results for each row; zero stands for a scalar."""
        workers = thread_count(threads)
        if self.dimension and kernel in (_Kernel.GRADIENT, _Kernel.BDDOT, _Kernel.ETA):
            raise InputError(
                f"{self.name} takes obstacles at run time, so it has no {kernel.name.lower()}. Use barrier."
            )
        states, inputs = as_rows(x, self.nx, "x"), None
        shape = states.shape[:-1]
        if kernel in _SECOND_ARGUMENTS:
            inputs = as_rows(u, self.dimension if kernel is _Kernel.DETOUR else self.nu, _SECOND_ARGUMENTS[kernel])
            if shape and inputs.ndim == 2 and len(inputs) != len(states):
                raise InputError(f"{len(inputs)} inputs were given. Give one input, or one for each state.")
            shape = shape or inputs.shape[:-1]
            if states.ndim != inputs.ndim:
                states, inputs = (np.broadcast_to(a, (*shape, a.shape[-1])).copy() for a in (states, inputs))
        rows = shape[0] if shape else 1
        out = np.empty((*shape, width) if width else shape)
        filtering = kernel is _Kernel.FILTER
        figures, flags = (np.empty((2, rows)), np.empty((3, rows), np.intc)) if filtering else (None, None)
        job = (kernel, states.reshape(rows, self.nx), inputs, sizes, world, out, figures, flags)

        obstacles = sum(len(shapes) for shapes in world if shapes is not None)
        share = max(_ROWS_A_TASK // (1 + obstacles // _OBSTACLES_A_ROW), 1)

        def run(start: int) -> None:
            self._binding.run_rows(*job, start, min(start + share, rows))

        starts = range(0, rows, share)
        if min(workers, len(starts)) > 1:
            with ThreadPoolExecutor(min(workers, len(starts))) as pool:
                list(pool.map(run, starts))
        else:
            for start in starts:
                run(start)
        if figures is None or flags is None:
            return out if out.ndim else float(out)
        if shape:
            return FilterResult(out, flags[0], figures[0], figures[1], flags[1] != 0, flags[2] != 0)
        return FilterResult(out, Status(flags[0, 0]), *figures[:, 0].tolist(), *(flags[1:, 0] != 0).tolist())

    def _world(self, balls: ArrayLike | None, segments: ArrayLike | None, walls: ArrayLike | None) -> World:
        if not self.dimension and not (balls is None and segments is None and walls is None):
            raise InputError(f"{self.name} takes no obstacles at run time. Add an [obstacles] table to its model.")
        return as_world(self.dimension, self.source.spec.precision, balls, segments, walls)

    def barrier(
        self,
        x: ArrayLike,
        *,
        balls: ArrayLike | None = None,
        segments: ArrayLike | None = None,
        walls: ArrayLike | None = None,
        threads: int | None = None,
    ) -> Any:
        """B less the bound on its rounding error: in the domain, a result >= 0 proves that x is certified."""
        return self._run(_Kernel.BARRIER, x, None, 0, threads, world=self._world(balls, segments, walls))

    def gradient(self, x: ArrayLike, *, threads: int | None = None) -> Array:
        """dB/dx."""
        return self._run(_Kernel.GRADIENT, x, None, self.nx, threads)

    def bddot(self, x: ArrayLike, u: ArrayLike, *, threads: int | None = None) -> Any:
        """The second time derivative of B under the held input `u`."""
        return self._run(_Kernel.BDDOT, x, u, 0, threads)

    def eta(self, x: ArrayLike, *, threads: int | None = None) -> Any:
        """At least max(0, -bddot) throughout one hold, for every admissible input. Infinite outside the domain."""
        return self._run(_Kernel.ETA, x, None, 0, threads)

    def rk4(self, x: ArrayLike, u: ArrayLike, dt: float, *, threads: int | None = None) -> Array:
        """The state after one classical Runge-Kutta step of length `dt`."""
        if not isinstance(dt, numbers.Real):
            raise InputError(f"dt must be one number, not {type(dt).__name__}.")
        return self._run(_Kernel.RK4, x, u, self.nx, threads, (float(dt), 0.0))

    def filter(
        self,
        x: ArrayLike,
        u_nom: ArrayLike,
        *,
        balls: ArrayLike | None = None,
        segments: ArrayLike | None = None,
        walls: ArrayLike | None = None,
        threads: int | None = None,
    ) -> FilterResult:
        """The safe input nearest to `u_nom`. Obstacles have one row each, and a batch of states shares them."""
        return self._run(_Kernel.FILTER, x, u_nom, self.nu, threads, world=self._world(balls, segments, walls))

    def backup(self, x: ArrayLike, *, threads: int | None = None) -> Array:
        """The input with which a stopping certificate brings the robot to rest."""
        if not self._stopping:
            raise InputError(f"{self.name} has no stopping certificate, and so no backup. Build it with stopping=True.")
        return self._run(_Kernel.BACKUP, x, None, self.nu, threads)

    def stopping_region(self, x: ArrayLike, *, threads: int | None = None) -> tuple[Array, Array]:
        """`normals` and `offsets`. Under the backup, the robot's centre stays where `normals @ p <= offsets`."""
        if not (self._stopping and self._stopping.polygon):
            raise InputError(f"{self.name} has no stopping region. Add an [obstacles] table to its model.")
        return np.array(self._stopping.polygon.normals), self._run(
            _Kernel.REGION, x, None, self._stopping.sides, threads
        )

    @property
    def sensor_range(self) -> float:
        """A point that is farther than this from the robot's centre cannot matter."""
        return self._sensing.range

    @property
    def _sensing(self) -> Sensing:
        if not (self._stopping and self._stopping.sensing):
            raise InputError(f"{self.name} takes no obstacles at run time. Add an [obstacles] table to its model.")
        return self._stopping.sensing

    def detour(
        self,
        x: ArrayLike,
        goal: ArrayLike,
        *,
        balls: ArrayLike | None = None,
        segments: ArrayLike | None = None,
        walls: ArrayLike | None = None,
        lookahead: float | None = None,
        margin: float | None = None,
        threads: int | None = None,
    ) -> Array:
        """The steering aid: a waypoint that leads round the obstacles, to give a controller in place of its goal."""
        sensing = self._sensing
        sizes = (sensing.lookahead if lookahead is None else lookahead, sensing.margin if margin is None else margin)
        if not all(isinstance(size, numbers.Real) and 0 <= size < math.inf for size in sizes):
            raise InputError(f"lookahead and margin must be finite distances of zero or more, not {sizes}.")
        return self._run(_Kernel.DETOUR, x, goal, self.dimension, threads, sizes, self._world(balls, segments, walls))
