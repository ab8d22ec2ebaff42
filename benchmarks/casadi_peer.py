"""CasADi's generated C for B, its gradient and B'', and a timer for C functions."""

import ctypes
import itertools
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import casadi
import numpy as np

from codegen.runtime.compiler import compile_library
from synth.certificate import Certificate
from synth.to_casadi import to_casadi

FLAGS = ("-std=c99", "-ffp-contract=fast")  # on top of the product's own, for both sides
Terms = Mapping[tuple[int, ...], float]

_LOOP = """
#include "%(source)s"

__attribute__((visibility("default"))) void run(long rows, const double *xs, const double *us, double *outs)
{
    for (long row = 0; row < rows; ++row) {
        const double *x = xs + row * %(nx)d, *u = us + row * %(nu)d;
        double *out = outs + row * (%(nx)d + %(nu)d + 2);
        %(call)s
    }
}
"""


def barrier_terms(certificate: Certificate) -> Terms:
    count = len(certificate.system.coordinates)
    return {tuple(map(int, powers[:count])): float(c) for powers, c in certificate.barriers[0].polynomial.terms()}


def expanded(terms: Terms, z: Sequence[Any]) -> Any:
    total = 0
    for powers, coefficient in terms.items():
        monomial = 1
        for value, power in zip(z, powers, strict=True):
            for _ in range(power):
                monomial = monomial * value
        total = total + coefficient * monomial
    return total


def nested(terms: Terms, z: Sequence[Any]) -> Any:
    """Horner's rule."""
    if not terms or not z:
        return terms.get((), 0)
    total = 0
    for power in range(max(powers[0] for powers in terms), -1, -1):
        total = total * z[0] + nested({powers[1:]: c for powers, c in terms.items() if powers[0] == power}, z[1:])
    return total


def casadi_function(certificate: Certificate, form: Callable[..., Any], through_gradient: bool) -> casadi.Function:
    """(x, u) -> (B, gradient, B''), with common subexpressions shared."""
    model = certificate.model
    x, u = casadi.SX.sym("x", len(model.states)), casadi.SX.sym("u", len(model.inputs))
    symbols = dict(zip((v.symbol for v in (*model.states, *model.inputs)), x.elements() + u.elements(), strict=True))
    z = [to_casadi((c.expression - c.center) / c.scale, symbols) for c in certificate.system.coordinates]
    field = casadi.vertcat(*(to_casadi(rate, symbols) for rate in model.dynamics))
    value = casadi.cse(form(barrier_terms(certificate), z))
    gradient = casadi.densify(casadi.gradient(value, x))
    rate = casadi.dot(gradient, field) if through_gradient else casadi.jtimes(value, x, field)
    return casadi.Function("peer", [x, u], [value, gradient, casadi.jtimes(rate, x, field)], {"cse": True})


class Loop:
    """A C statement over `x`, `u` and `out`, run on every row of two arrays."""

    def __init__(self, files: Mapping[str, str], source: str, call: str, x: np.ndarray, u: np.ndarray) -> None:
        main = _LOOP % {"source": source, "call": call, "nx": x.shape[1], "nu": u.shape[1]}
        library = ctypes.CDLL(str(compile_library({**files, "loop.c": main}, "loop.c", FLAGS)))
        self.arrays = (x, u, np.zeros((len(x), x.shape[1] + u.shape[1] + 2)))
        self.run = partial(library.run, ctypes.c_long(len(x)), *(ctypes.c_void_p(a.ctypes.data) for a in self.arrays))

    def results(self) -> np.ndarray:
        self.run()
        return self.arrays[2]


def best_times(jobs: Mapping[str, Callable[[], object]], rounds: int, in_a_row: int = 1) -> dict[str, float]:
    """Each job's least time in seconds. They take turns, so that a busy machine slows them alike.

    Several runs in a row let a short job win back the caches that a long one took.
    """
    best = dict.fromkeys(jobs, np.inf)
    for _, (name, job), _ in itertools.product(range(rounds), jobs.items(), range(in_a_row)):
        start = time.perf_counter()
        job()
        best[name] = min(best[name], time.perf_counter() - start)
    return best


def casadi_loops(certificate: Certificate, x: np.ndarray, u: np.ndarray) -> dict[str, Loop]:
    """One loop for each way of writing the barrier and of differentiating it."""
    call = (
        f"const double *arg[] = {{x, u}}; double *res[] = {{out, out + 1, out + 1 + {x.shape[1]}}};"
        "casadi_f0(arg, res, 0, 0, 0);"
    )
    loops = {}
    for form, through_gradient in itertools.product((expanded, nested), (True, False)):
        generator = casadi.CodeGenerator("peer.c")
        generator.add(casadi_function(certificate, form, through_gradient))
        name = f"{form.__name__}, {'forward over reverse' if through_gradient else 'forward twice'}"
        loops[name] = Loop({"peer.c": generator.dump()}, "peer.c", call, x, u)
    return loops
