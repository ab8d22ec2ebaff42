"""A smooth stand-in for coverage, and its gradient in the barriers' coefficients."""

from collections.abc import Sequence

import numpy as np

from synth.coverage import combined
from synth.methods.samples import Cloud
from synth.sos.algebra import Algebra, Array

# Keeps a coefficient that no sample feels from moving without limit.
_RIDGE = 1e-5
# Floors, all empirical. A higher one keeps the gradient tamer, and further from that of the true coverage.
_LEAST_EXTENT = 0.02  # of a cloud along one scaled coordinate
_STEEPNESS_FLOOR = 0.1  # a share of the mean, for the places where a barrier is flat
_SHARE_FLOOR = 0.02  # under the logarithm, for a set that is nearly empty
# An operating region that is missed altogether must not hide what the rest has gained.
_REGION_FLOOR = 0.01
_TINY = 1e-12  # only keeps a divisor from zero


def _blurred_set(inside: Array, alternatives: int) -> tuple[Array, Array]:
    """How far each sample is in the set, from how far it is in each barrier's; and the derivatives by those."""
    outside, required = 1 + 2 * _TINY - inside[:alternatives], inside[alternatives:]
    in_all, in_none = np.prod(required, axis=0), np.prod(outside, axis=0) if alternatives else 0
    together = in_all * (1 - in_none)
    return together, np.concatenate([in_all * in_none / outside, together / required])


class CloudCoverage:
    """The share of one cloud that the barriers certify."""

    def __init__(self, algebra: Algebra, cloud: Cloud, degree: int, alternatives: int) -> None:
        self.weight, self.alternatives = cloud.weight, alternatives
        self.values = algebra.values(cloud.points, degree)
        self.moments = self.values.T @ self.values / len(self.values)
        self.moments += _RIDGE * np.eye(len(self.moments))
        # Distances count in units of the cloud's own extent, so that a small operating region is resolved.
        extents = np.maximum(cloud.points.std(axis=0) * 3**0.5, _LEAST_EXTENT)  # the half-width, if it is uniform
        self._slopes = [extents[i] * algebra.derivative(i, degree) for i in algebra.variables]

    def share(self, barriers: Sequence[Array]) -> float:
        return float(np.mean(combined([self.values @ barrier for barrier in barriers], self.alternatives) >= 0))

    def mean_square(self, barrier: Array) -> float:
        return float(barrier @ self.moments @ barrier)

    def gradients(self, barriers: Sequence[Array], blur: float) -> list[Array]:
        """The gradient of the log of the blurred share, for each barrier.

        The step at the boundary is blurred over a distance, not over a range of B, whose slope varies by orders of
        magnitude. Its tails are heavy, so that far samples still pull.
        """
        inside, peaks = [], []
        for barrier in barriers:
            slopes = np.array([slope @ barrier for slope in self._slopes])
            steepness = np.linalg.norm(slopes @ self.values[:, : slopes.shape[1]].T, axis=0)
            width = blur * (steepness + _STEEPNESS_FLOOR * steepness.mean()) + _TINY
            distance = self.values @ barrier / width
            root = np.sqrt(1 + distance**2)
            inside.append((1 + distance / root) / 2 + _TINY)
            peaks.append(0.5 / (root**3 * width))
        together, influences = _blurred_set(np.array(inside), self.alternatives)
        gradients = []
        for barrier, influence, peak in zip(barriers, influences, peaks, strict=True):
            gradient = (peak * influence) @ self.values / (together.sum() + _SHARE_FLOOR * len(together))
            # Scaling a barrier changes no set, so the objective must not ask for it.
            gradients.append(gradient - self.moments @ barrier * (gradient @ barrier) / self.mean_square(barrier))
        return gradients


class Objective:
    """The weighted geometric mean of the coverages of the safe set, which comes first, and the operating regions."""

    def __init__(self, algebra: Algebra, clouds: Sequence[Cloud], degree: int, alternatives: int = 0) -> None:
        self.parts = [CloudCoverage(algebra, cloud, degree, alternatives) for cloud in clouds]
        self._weights = np.array([cloud.weight for cloud in clouds]) / sum(cloud.weight for cloud in clouds)

    def score(self, barriers: Sequence[Array]) -> float:
        shares = np.array([part.share(barriers) for part in self.parts])
        shares[1:] += _REGION_FLOOR
        return float(np.prod(shares**self._weights))

    def gradients(self, barriers: Sequence[Array], blur: float) -> list[Array]:
        return list(np.tensordot(self._weights, [part.gradients(barriers, blur) for part in self.parts], axes=1))

    def relative_metric(self, barrier: Array) -> Array:
        """The matrix that gives a change's mean square as a share of the barrier's own."""
        return np.tensordot(self._weights, [part.moments / part.mean_square(barrier) for part in self.parts], axes=1)
