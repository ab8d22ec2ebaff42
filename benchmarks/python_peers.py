"""The filters that Python users have today: the paper's global search with a library QP, and cbfpy."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import casadi
import numpy as np
import osqp
import sympy
from scipy import optimize, sparse

from benchmarks.casadi_peer import barrier_terms, casadi_function, nested
from synth.certificate import Certificate
from synth.model import Model
from synth.to_casadi import to_casadi

# cbfpy's own advice for a CPU. It must precede the import of JAX.
os.environ |= {"JAX_ENABLE_X64": "1", "JAX_PLATFORMS": "cpu", "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false"}
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

CBFPY_SOLVERS: dict[str, dict[str, Any]] = {
    "qpax": {"relax_qp": False},
    "qpax, relaxed": {"relax_qp": True},
    "ElastiQP": {"backend": "elastiqp", "solver_tol": 1e-5},
}
CBFPY_BARRIERS = ("distance", "braking")  # of relative degree 2, and 1
SEARCHES: dict[str, Callable[..., Any]] = {
    "shgo": lambda objective, box: optimize.shgo(objective, box, n=16, sampling_method="sobol"),
    "direct": lambda objective, box: optimize.minimize(
        objective, optimize.direct(objective, box, maxfun=100).x, bounds=box, method="L-BFGS-B"
    ),
}


def _buffered(inputs: casadi.SX, output: casadi.SX) -> Callable[..., np.ndarray]:
    """CasADi's cheapest way to be called from Python."""
    buffer, run = casadi.Function("f", [inputs], [casadi.densify(output)], {"cse": True}).buffer()
    argument, result = np.zeros(inputs.numel()), np.zeros(output.numel())
    buffer.set_arg(0, memoryview(argument))
    buffer.set_res(0, memoryview(result))

    def call(*parts: np.ndarray, _keep_alive: object = buffer) -> np.ndarray:
        np.concatenate(parts, out=argument)
        run()
        return result

    return call


def searching_filter(certificate: Certificate, search: str) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """eta by a global search over the time and the held input, then OSQP with a warm start."""
    model = certificate.model
    x, u, time = casadi.SX.sym("x", len(model.states)), casadi.SX.sym("u", len(model.inputs)), casadi.SX.sym("t")
    symbols = dict(zip((v.symbol for v in (*model.states, *model.inputs)), x.elements() + u.elements(), strict=True))
    field = casadi.vertcat(*(to_casadi(rate, symbols) for rate in model.dynamics))
    slopes = [field]
    for share in (0.5, 0.5, 1):
        slopes.append(casadi.substitute(field, x, x + share * time * slopes[-1]))
    later = x + time / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
    derivatives = casadi_function(certificate, nested, through_gradient=False)
    curvature = _buffered(casadi.vertcat(x, time, u), derivatives(later, u)[2])
    value, gradient, _ = derivatives(x, u)
    row = casadi.dot(gradient, field) + float(model.gamma) * value
    row_at = _buffered(x, casadi.vertcat(casadi.substitute(row, u, 0 * u), casadi.gradient(row, u)))

    low, high = np.array([v.bounds for v in model.inputs]).T
    box = [(0.0, float(model.sample_time)), *zip(low, high, strict=True)]
    matrix = sparse.csc_matrix(np.vstack([np.ones(len(low)), np.eye(len(low))]))
    solver = osqp.OSQP()
    solver.setup(
        sparse.identity(len(low), format="csc"), 0 * low, matrix, np.r_[0, low], np.r_[np.inf, high], verbose=False
    )

    def step(state: np.ndarray, u_nom: np.ndarray) -> np.ndarray:
        eta = max(0.0, -SEARCHES[search](lambda point: curvature(state, point)[0], box).fun)
        offset, *gains = row_at(state)
        bound = float(model.sample_time) * eta / 2 - offset
        solver.update(q=-u_nom, l=np.r_[bound, low], Ax=np.c_[gains, np.ones(len(low))].ravel())
        return solver.solve(raise_error=False).x

    return step


def cbfpy_filter(certificate: Certificate, settings: Mapping[str, Any]) -> Callable[..., Any]:
    """The continuous-time filter for the same barrier and rate. It has no eta."""
    import cbfpy
    import jax.numpy as jnp

    model, terms = certificate.model, barrier_terms(certificate)
    states, inputs = [x.symbol for x in model.states], [u.symbol for u in model.inputs]
    field = sympy.Matrix(model.dynamics)
    drift, gains, lift = (
        sympy.lambdify(states, expression, "jax")
        for expression in (
            list(field.subs(dict.fromkeys(inputs, 0))),
            field.jacobian(inputs).tolist(),
            [(z.expression - z.center) / z.scale for z in certificate.system.coordinates],
        )
    )

    class Config(cbfpy.CBFConfig):
        def f(self, z: Any) -> Any:
            return jnp.array(drift(*z), float)

        def g(self, z: Any) -> Any:
            return jnp.array(gains(*z), float)

        def h_1(self, z: Any) -> Any:
            return jnp.array([nested(terms, lift(*z))])

        def alpha(self, h: Any) -> Any:
            return float(model.gamma) * h

    low, high = np.array([u.bounds for u in model.inputs]).T
    return cbfpy.CBF.from_config(Config(len(states), len(inputs), low, high, **settings)).safety_filter


def cbfpy_rover(model: Model, balls: np.ndarray, barrier: str, settings: Mapping[str, Any]) -> Callable[..., Any]:
    """The rover's filter as a user of cbfpy would write it: one row for each ball of an argument, and for each limit.

    A row is the distance to the ball, or that less the braking distance towards it. Neither is proved to be feasible.
    """
    import cbfpy
    import jax.numpy as jnp

    low, high = np.array([u.bounds for u in model.inputs]).T
    slowest, fastest = np.array([x.bounds for x in model.states[3:]]).T

    def distances(z: Any, balls: Any) -> tuple[Any, Any]:
        """With the speeds at which they shrink."""
        dx, dy = balls[:, 0] - z[0], balls[:, 1] - z[1]
        length = jnp.sqrt(dx * dx + dy * dy)
        closing = z[3] * (dx * jnp.cos(z[2]) + dy * jnp.sin(z[2])) / length
        return length - balls[:, 2] - float(model.obstacles.robot_radius), closing

    class Config(cbfpy.CBFConfig):
        def f(self, z: Any, balls: Any) -> Any:
            return jnp.array([z[3] * jnp.cos(z[2]), z[3] * jnp.sin(z[2]), z[4], 0.0, 0.0])

        def g(self, z: Any, balls: Any) -> Any:
            return jnp.eye(5, 2, -3)

        def h_1(self, z: Any, balls: Any) -> Any:
            rows = [z[3:] - slowest, fastest - z[3:]]
            if barrier == "braking":
                distance, closing = distances(z, balls)
                rows.append(distance - jnp.maximum(closing, 0) ** 2 / (2 * high[0]))
            return jnp.concatenate(rows)

        def h_2(self, z: Any, balls: Any) -> Any:
            return distances(z, balls)[0] if barrier == "distance" else jnp.array([])

    return cbfpy.CBF.from_config(Config(5, 2, low, high, init_args=(balls,), **settings)).safety_filter
