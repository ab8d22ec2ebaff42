"""A model's expressions and domain in floating point."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray

from synth.errors import InputError
from synth.model.corners import swapped
from synth.model.plant import Plant

Array = NDArray[np.float64]

_SHELL = 0.05  # half the thickness, in scaled states, of the layer around the equalities that samples are drawn from
_BATCH = 50_000  # the most points drawn at once, which bounds the memory
_LEAST_BATCH, _DRAWS_A_STATE = 2000, 20  # only about one point in twenty falls in the layer
_EMPTY_BATCHES = 20  # before the surface is taken to miss the domain
_NEWTON_STEPS = 8  # convergence is quadratic, so from inside the layer these reach rounding level
_ON_SURFACE = 1e-12  # the distance, in scaled states, that counts as none
_TINY = 1e-300  # keeps a zero gradient from dividing by zero
_RIDGE = 1e-13  # keeps dependent equalities from making the system singular
_DOUBLE_DIGITS = 17  # these identify a double


def state_function(model: Plant, expressions: Iterable[sympy.Expr]) -> Callable[..., Array]:
    """A function of `states[, inputs[, disturbances]]`, each `(..., n)`, that returns `(..., len(expressions))`.

    Inputs and disturbances that are left out take the middle of their ranges.
    """
    groups = (model.states, model.inputs, model.disturbances)
    # Users' names never reach the code that SymPy generates.
    plain = {x.symbol: sympy.Symbol(f"a{i}") for i, x in enumerate(x for group in groups for x in group)}
    bodies = [sympy.S.One * expression for expression in expressions]
    bodies = [
        swapped(body, {n: sympy.Float(n, _DOUBLE_DIGITS) for n in body.atoms(sympy.Rational) if _is_long(n)})
        for body in bodies
    ]
    compiled = sympy.lambdify(list(plain.values()), [swapped(body, plain) for body in bodies], "numpy", cse=True)
    middles = [[sum(x.bounds) / 2 for x in group] for group in groups]

    def function(states: ArrayLike, inputs: ArrayLike | None = None, disturbances: ArrayLike | None = None) -> Array:
        given = zip((states, inputs, disturbances), middles, strict=True)
        arrays = [np.asarray(middle if values is None else values, dtype=float) for values, middle in given]
        result = np.empty((*np.broadcast_shapes(*(array.shape[:-1] for array in arrays)), len(bodies)))
        for index, column in enumerate(compiled(*(column for array in arrays for column in np.moveaxis(array, -1, 0)))):
            result[..., index] = column
        return result

    return function


def _is_long(number: sympy.Rational) -> bool:
    """NumPy's functions refuse integers of more than 64 bits."""
    return bool(abs(number.p) >= 2**63)


def sample_states(model: Plant, count: int, rng: np.random.Generator) -> Array:
    """`count` states, uniform on the domain or, if the model has equalities, on the surface that they define."""
    low, high = np.array([x.bounds for x in model.states]).T
    if not model.equalities or count == 0:
        return rng.uniform(low, high, (count, len(low)))
    # Points of a thin layer of even thickness, moved straight onto the surface, are uniform on it.
    half = (high - low) / 2
    residual = state_function(model, model.equalities)
    slopes = state_function(model, [h.diff(x.symbol) for h in model.equalities for x in model.states])
    shell = _SHELL * len(model.equalities) ** 1.5  # thicker for each equality, or too few points would fall in it

    def newton_step(states: Array) -> Array:
        jacobian = slopes(states).reshape(len(states), len(model.equalities), len(low)) * half
        lengths = np.linalg.norm(jacobian, axis=2, keepdims=True) + _TINY
        jacobian /= lengths
        if len(model.equalities) == 1:
            return jacobian[:, 0] * residual(states) / lengths[:, 0]
        gram = jacobian @ jacobian.mT + _RIDGE * np.eye(len(model.equalities))
        return (jacobian.mT @ np.linalg.solve(gram, residual(states)[..., None] / lengths))[..., 0]

    batch = min(_BATCH, _LEAST_BATCH + _DRAWS_A_STATE * count)
    found: list[Array] = []
    while sum(map(len, found)) < count:
        start = rng.uniform(low - shell * half, high + shell * half, (batch, len(low)))
        with np.errstate(all="ignore"):
            states = start = start[np.linalg.norm(newton_step(start), axis=1) < 2 * shell]
            for _ in range(_NEWTON_STEPS):
                states = states - half * newton_step(states)
            good = np.linalg.norm(newton_step(states), axis=1) < _ON_SURFACE
            good &= np.linalg.norm((states - start) / half, axis=1) < shell
        found.append(states[good & np.all((states >= low) & (states <= high), axis=1)])
        if len(found) >= _EMPTY_BATCHES and not any(map(len, found)):
            raise InputError(
                f"{model.source}: [constraints] equalities: found no state within the bounds of [states] where they "
                "hold with a nonzero gradient. Check them, and widen the bounds."
            )
    return np.concatenate(found)[:count]
