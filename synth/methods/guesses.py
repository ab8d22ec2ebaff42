"""Starting barriers for any model. A guess need not be valid: the search repairs it."""

from collections.abc import Callable, Sequence

import numpy as np

from synth.proof.holds import mean_drift
from synth.representations.numeric import evaluate
from synth.representations.system import Polynomial, PolynomialSystem
from synth.sos.algebra import Array

# The value of a constraint at each sample after moving in a straight line for a time.
Ahead = Callable[[float], Array]


def _look_ahead(ahead: Ahead) -> Array:
    """The constraint plus a multiple of its rate: trust states that are moving away."""
    return ahead(0) + 50 * (ahead(0.01) - ahead(0))


def _closest_approach(ahead: Ahead) -> Array:
    """The least value along the line: trust states that are going to miss."""
    return np.min([ahead(time) for time in np.linspace(0, 2, 17)], axis=0)


def _caution(ahead: Ahead) -> Array:
    """The constraint less the size of its rate: trust slow states only."""
    return ahead(0) - 100 * np.abs(ahead(0.01) - ahead(0))


KINDS = {"look-ahead": _look_ahead, "closest approach": _closest_approach, "caution": _caution}


def guess_values(
    exact: PolynomialSystem, constraints: Sequence[Polynomial], kind: str, points: Array, speed: float
) -> Array:
    """A guess at the points, for a barrier that guards these constraints. Times are in units of `1 / speed`."""
    velocity = np.column_stack([evaluate(component, points) for component in mean_drift(exact)]) / speed
    guesses = [KINDS[kind](lambda time, g=g: evaluate(g, points + time * velocity)) for g in constraints]  # type: ignore[misc]
    return np.min([guess / (guess.std() + np.abs(guess.mean()) + 1e-12) for guess in guesses], axis=0)


def fitted(values: Array, basis_values: Array, noise: float, rng: np.random.Generator) -> Array:
    """The combination of the basis nearest to `values`, plus a random one.

    The random part breaks symmetries. A symmetric barrier leaves the input no grip at some resting states, and
    no search gets out of that.
    """
    normal = basis_values.T @ basis_values / len(values)
    weights = np.linalg.solve(normal + 1e-6 * np.eye(len(normal)), values @ basis_values / len(values))
    weights /= np.abs(basis_values @ weights).max() + 1e-12
    random = rng.normal(size=len(weights))
    weights += noise * random / np.std(basis_values @ random + 1e-12 * rng.normal(size=len(values)))
    return 0.8 * weights / np.abs(basis_values @ weights).max()
