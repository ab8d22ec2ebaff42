"""What the kernels should give, from SymPy, mpmath and CasADi's differentiation of the user's own equations."""

import itertools
import math
from fractions import Fraction
from functools import cached_property

import casadi
import mpmath
import numpy as np
import sympy

from tests.oracle import equations_of

_SAME = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log sqrt"
CASADI = {name: getattr(casadi, name) for name in _SAME.split()}
CASADI |= {"pi": math.pi, "e": math.e, "cot": lambda x: 1 / casadi.tan(x)}
CASADI |= {"sec": lambda x: 1 / casadi.cos(x), "csc": lambda x: 1 / casadi.sin(x)}


def _lambdify(symbols, expressions, module):
    return sympy.lambdify(symbols, expressions, module, dummify=True)  # or a state called pi would hide the number


def input_grid(model, points):
    equations = equations_of(model)
    axes = (np.linspace(float(low), float(high), points) for low, high in equations.input_ranges)
    grid = np.array(list(itertools.product(*axes)))
    return grid[[all(np.dot(row, u) <= limit for row, limit in equations.input_rows) for u in grid]]


def is_admissible(model, u):
    """In exact arithmetic."""
    equations, exact = equations_of(model), [Fraction(value) for value in u]
    ranges = zip(equations.input_ranges, exact, strict=True)
    inside = all(low <= sympy.Rational(value) <= high for (low, high), value in ranges)
    return inside and all(np.dot(row, exact) <= limit for row, limit in equations.input_rows)


class Oracle:
    def __init__(self, certificate):
        self.certificate, self.model, self.system = certificate, certificate.model, certificate.system
        self.scaled = [(z.expression - z.center) / z.scale for z in self.system.coordinates]
        self.equations = equations_of(self.model)
        self.variables = [self.equations.states, self.equations.inputs, list(self.equations.uncertain)]

    def combine(self, values, axis):
        """B from the barriers' values: one of the alternatives must hold, and each of the others."""
        is_alternative = np.array([self.certificate.is_bank or b.is_alternative for b in self.certificate.barriers])
        values = np.moveaxis(np.asarray(values), axis, 0)
        return np.min([*values[~is_alternative], *([values[is_alternative].max(0)] if is_alternative.any() else [])], 0)

    def _values(self, z, number):
        def value(polynomial):
            monomials = (
                (math.prod(v ** int(p) for v, p in zip(z, m, strict=False) if p), c) for m, c in polynomial.terms()
            )
            return sum(monomial * (number(int(c.p)) / number(int(c.q))) for monomial, c in monomials)

        return [value(barrier.polynomial) for barrier in self.certificate.barriers]

    @cached_property
    def _precise(self):
        lift = _lambdify(self.variables[0], self.scaled, "mpmath")
        return lift, _lambdify(self.variables, self.equations.dynamics, "mpmath")

    def exact_barrier(self, x):
        """To at least 50 digits."""
        with mpmath.workdps(max(mpmath.mp.dps, 60)):
            x = [value if isinstance(value, mpmath.mpf) else mpmath.mpf(float(value)) for value in x]
            for index, state in enumerate(self.model.states):
                if state.is_angle:
                    x[index] = mpmath.atan2(mpmath.sin(x[index]), mpmath.cos(x[index]))
            return self.combine(self._values(self._precise[0](*x), mpmath.mpf), 0)

    def exact_field(self, x, u):
        return mpmath.matrix(self._precise[1](list(x), [mpmath.mpf(float(value)) for value in u], []))

    @cached_property
    def _graph(self):
        x, u, d = (casadi.SX.sym("v", len(group)) for group in self.variables)
        wrapped = [
            casadi.atan2(casadi.sin(value), casadi.cos(value)) if state.is_angle else value
            for state, value in zip(self.model.states, x.elements(), strict=True)
        ]
        values = casadi.vertcat(*self._values(_lambdify(self.variables[0], self.scaled, [CASADI])(*wrapped), float))
        rates = _lambdify(self.variables, self.equations.dynamics, [CASADI])
        return x, u, d, casadi.cse(values), casadi.vertcat(*rates(x.elements(), u.elements(), d.elements()))

    def _batched(self, inputs, output):
        function = casadi.Function("f", inputs, [casadi.densify(casadi.SX(output))], {"cse": True})

        def call(*arrays):
            arrays = [np.ascontiguousarray(array, dtype=float) for array in arrays]
            result = np.empty((len(arrays[0]), output.numel()))
            buffer, run = function.map(len(result)).buffer()
            for index, array in enumerate(arrays):
                if array.size:
                    buffer.set_arg(index, memoryview(array))
            buffer.set_res(0, memoryview(result))
            run()
            return result

        return call

    @cached_property
    def barriers(self):
        """x -> one column for each barrier."""
        x, _, _, values, _ = self._graph
        return self._batched([x], values)

    @cached_property
    def field(self):
        x, u, d, _, field = self._graph
        return self._batched([x, u, d], field)

    @cached_property
    def rates(self):
        """x, u, d -> each barrier's dB/dt."""
        x, u, d, values, field = self._graph
        return self._batched([x, u, d], casadi.jtimes(values, x, field))

    @cached_property
    def curvatures(self):
        """x, u, d, e -> the change, along the disturbance e, of each barrier's dB/dt under the disturbance d."""
        x, u, d, values, field = self._graph
        e = casadi.SX.sym("e", d.numel())
        moving = casadi.substitute(field, d, e) if d.numel() else field
        return self._batched([x, u, d, e], casadi.jtimes(casadi.jtimes(values, x, field), x, moving))

    def disturbances(self, count, rng):
        """Random vertices."""
        bounds = np.array(list(self.equations.uncertain.values())).reshape(-1, 2)
        return np.where(rng.random((count, len(bounds))) < 0.5, bounds[:, 0], bounds[:, 1])

    def hold(self, x, u, steps, switching=0.0):
        """The states, and the disturbances, along one hold. Each step redraws this share of the disturbances."""
        rng, h = np.random.default_rng(0), float(self.model.sample_time) / steps
        d = self.disturbances(len(x), rng)
        yield x, d
        for _ in range(steps):
            a = self.field(x, u, d)
            b = self.field(x + h / 2 * a, u, d)
            c = self.field(x + h / 2 * b, u, d)
            x = x + h / 6 * (a + 2 * b + 2 * c + self.field(x + h * c, u, d))
            d = np.where(rng.random(d.shape) < switching, self.disturbances(len(x), rng), d)
            yield x, d

    def searched_eta(self, x, points=5, steps=8):
        """The largest -B'' of any barrier on a grid of times and held inputs."""
        grid, rng = input_grid(self.model, points), np.random.default_rng(1)
        u = np.tile(grid, (len(x), 1))
        path = self.hold(np.repeat(x, len(grid), axis=0), u, steps, switching=0.3)
        falls = [-self.curvatures(state, u, self.disturbances(len(u), rng), d).min(axis=1) for state, d in path]
        return np.max(falls, axis=0).reshape(len(x), -1).max(axis=1)

    def least_over_hold(self, x, u, steps=100, switching=0.1):
        """The least B over a hold. Of alternatives, one has to last throughout."""
        values = np.min([self.barriers(state) for state, _ in self.hold(x, u, steps, switching)], axis=0)
        return self.combine(values, axis=1)
