"""A compiled filter, called from Python."""

from __future__ import annotations

import ctypes
import numbers
from concurrent.futures import ThreadPoolExecutor
from enum import IntEnum
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from codegen.emit.render import HOST_PREFIX, Source, core_files, render
from codegen.kernels.precision import DOUBLE
from codegen.kernels.spec import FilterSpec
from codegen.runtime.compiler import compile_library
from codegen.runtime.extension import load_extension
from codegen.runtime.results import FilterResult, Status
from synth.certificate import from_json
from synth.errors import InputError, MissingToolError
from synth.parallel import usable_cores

Array = NDArray[np.float64]

_ROWS_A_TASK = 8192  # a few milliseconds: worth a thread, and short enough for Ctrl-C
_LANE_OPERATIONS = range(800, 12_000)  # lanes gain little below this, and take long to compile above it


class _Kernel(IntEnum):  # as in templates/targets/python/batch.c.j2
    BARRIER, GRADIENT, BDDOT, ETA, RK4, FILTER = range(6)


def thread_count(threads: int | None) -> int:
    """`threads`, checked; by default, the number of cores that this process may use."""
    if threads is None:
        return usable_cores()
    if not isinstance(threads, numbers.Integral) or threads < 1:
        raise InputError(f"threads must be a whole number of at least 1, not {threads!r}.")
    return int(threads)


def _suits_lanes(spec: FilterSpec) -> bool:
    """In a bank, or at a seam, each state takes a path of its own."""
    return spec.precision is DOUBLE and not (spec.is_bank or spec.seams) and spec.row_operations in _LANE_OPERATIONS


def _as_rows(value: ArrayLike | None, width: int, name: str) -> Array:
    try:
        if np.ma.is_masked(value):
            value = np.ma.filled(np.ma.asarray(value, dtype=float), np.nan)
        array = np.asarray(value)
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError("it is None" if value is None else f"its type is {array.dtype}")
        array = np.require(array, np.float64, ("C", "A"))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from error
    if array.shape == (0,):
        return array.reshape(0, width)
    if array.ndim == 0 and width == 1:
        return array.reshape(1)
    if array.ndim not in (1, 2) or array.shape[-1] != width:
        raise InputError(f"{name} has shape {array.shape}. Give it the shape ({width},), or (N, {width}) for a batch.")
    return array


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
        batch = render("targets/python/batch.c.j2", source.spec, HOST_PREFIX, rows_in_lanes=_suits_lanes(source.spec))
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
        self._binding = binding_type(library, address, self.nx, self.nu, FilterResult, tuple(Status), self.filter)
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
        self, kernel: _Kernel, x: ArrayLike, u: ArrayLike | None, width: int, threads: int | None, dt: float = 0.0
    ) -> Any:
        """`width` results for each row; zero stands for a scalar."""
        workers = thread_count(threads)
        states, inputs = _as_rows(x, self.nx, "x"), None
        shape = states.shape[:-1]
        if kernel in (_Kernel.BDDOT, _Kernel.RK4, _Kernel.FILTER):
            inputs = _as_rows(u, self.nu, "u_nom" if kernel is _Kernel.FILTER else "u")
            if shape and inputs.ndim == 2 and len(inputs) != len(states):
                raise InputError(f"{len(inputs)} inputs were given. Give one input, or one for each state.")
            shape = shape or inputs.shape[:-1]
            if states.ndim != inputs.ndim:
                states, inputs = (np.broadcast_to(a, (*shape, a.shape[-1])).copy() for a in (states, inputs))
        rows = shape[0] if shape else 1
        out = np.empty((*shape, width) if width else shape)
        filtering = kernel is _Kernel.FILTER
        figures, flags = (np.empty((2, rows)), np.empty((3, rows), np.intc)) if filtering else (None, None)
        job = (kernel, states.reshape(rows, self.nx), inputs, dt, out, figures, flags)

        def run(start: int) -> None:
            self._binding.run_rows(*job, start, min(start + _ROWS_A_TASK, rows))

        starts = range(0, rows, _ROWS_A_TASK)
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

    def barrier(self, x: ArrayLike, *, threads: int | None = None) -> Any:
        """B less the bound on its rounding error: in the domain, a result >= 0 proves that B >= 0."""
        return self._run(_Kernel.BARRIER, x, None, 0, threads)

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
        return self._run(_Kernel.RK4, x, u, self.nx, threads, float(dt))

    def filter(self, x: ArrayLike, u_nom: ArrayLike, *, threads: int | None = None) -> FilterResult:
        """The safe input nearest to `u_nom`."""
        return self._run(_Kernel.FILTER, x, u_nom, self.nu, threads)
