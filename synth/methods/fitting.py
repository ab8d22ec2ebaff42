"""Polynomials that are fitted to values at samples, and brought to a size that suits a search."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from synth.methods.problem import Start
from synth.methods.samples import Cloud
from synth.methods.shapes import periodic_basis
from synth.representations.numeric import lift_states, sample_states
from synth.sos.algebra import Algebra, Array

SAMPLES = 3000  # many times a barrier's coefficients
_RIDGE = 1e-9  # for a basis that is nearly dependent on the samples
_NOISE = 0.01  # a share of a guess's size, so that no two starts are the same
_SIZE = 0.8  # a barrier must lie within its bounds, between the samples too
_LEAST_HEIGHT = 0.1  # of a barrier that is nearly valid: far above the margins
_TINY = 1e-12  # only keeps a divisor from zero
_WIDTH = 0.3  # a fit to margins weighs those within this of zero
_FLOOR_WEIGHT, _REFITS = 1e-2, 4  # below a floor any value will do, so those samples follow the fit


class Fitter:
    """Its `states` sample the whole domain, and the `cloud` the safe set."""

    def __init__(self, algebra: Algebra, cloud: Cloud, rng: np.random.Generator) -> None:
        self.algebra, self.cloud, self.rng = algebra, cloud, rng
        self.states = sample_states(algebra.system.model, SAMPLES, rng)
        self.points = lift_states(algebra.system, self.states)

    def values(self, coefficients: Array, points: Array | None = None) -> Array:
        degree = self.algebra.degree_of(len(coefficients))
        return self.algebra.values(self.points if points is None else points, degree) @ coefficients

    def fit(self, values: Array, degree: int, weights: Array | None = None) -> Array:
        basis = periodic_basis(self.algebra, degree)
        columns = self.algebra.values(self.points, degree) @ basis
        weighted = columns.T * (1 / len(values) if weights is None else weights / weights.sum())
        return basis @ np.linalg.solve(weighted @ columns + _RIDGE * np.eye(len(weighted)), weighted @ values)

    def fit_margins(self, margins: Array, degree: int, floor: float) -> Array:
        """Most closely where they change sign. Those at or below the floor are known only to be that low."""
        values = np.maximum(margins, floor)
        weights = 1 / (_WIDTH**2 + values**2)
        polynomial = self.fit(values, degree, weights)
        for _ in range(_REFITS):
            fitted = self.values(polynomial)
            is_free = (values <= floor) & (fitted < floor)
            polynomial = self.fit(np.where(is_free, fitted, values), degree, np.where(is_free, _FLOOR_WEIGHT, weights))
        return polynomial

    def shaken(self, barrier: Array) -> Array:
        basis = periodic_basis(self.algebra, self.algebra.degree_of(len(barrier)))
        noise = basis @ self.rng.normal(size=basis.shape[1])
        size = np.abs(self.values(barrier)).max()
        return barrier + _NOISE * size * noise / np.sqrt(np.mean(self.values(noise) ** 2))

    def sampled_size(self, barrier: Array) -> float:
        return float(np.abs(self.values(barrier)).max()) / _SIZE + _TINY

    def sure_size(self, barrier: Array) -> float:
        """Samples miss the domain's corners, and a valid start must not have to move to meet its bounds."""
        return float(np.abs(barrier).sum()) / _SIZE

    def scaled(self, start: Start, sizes: Sequence[float]) -> Start | None:
        """The barriers, which lie within these sizes, anchored where they are highest: at a sample or at their anchor.

        None if their set holds neither.
        """
        points = np.vstack([start.anchor, self.cloud.points])
        heights = np.array([self.values(barrier, points) for barrier in start.barriers])
        if heights.min(axis=0).max() <= 0:
            return None
        peaks = heights.max(axis=1)
        factors = np.maximum(1 / np.array(sizes), _LEAST_HEIGHT / peaks)
        return replace(
            start,
            barriers=[barrier * factor for barrier, factor in zip(start.barriers, factors, strict=True)],
            anchor=points[(heights / peaks[:, None]).min(axis=0).argmax()],
            depth=float((factors * sizes).max()),
        )
