"""How much of the domain a certificate covers, estimated on states that no search has seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

from synth.certificate import Certificate
from synth.model import Model
from synth.model.sampling import Array
from synth.representations.numeric import evaluate, lift_states, sample_states, state_function
from synth.stopping.region import Arithmetic, Region

SAMPLES = 100_000
# No seed of a search gives a stream with this key.
_STREAM = (1, 1)
_ROUNDING = 1e-12  # of a scaled coordinate
NUMPY = Arithmetic(float, lambda *values: reduce(np.maximum, values))


@dataclass(frozen=True)
class Coverage:
    of_domain: float
    of_safe_set: float

    def __str__(self) -> str:
        return f"{self.of_domain:.1%} of the domain, {self.of_safe_set:.1%} of the safe set"


def barrier_values(certificate: Certificate, states: ArrayLike, blurs: Sequence[Array] = ()) -> NDArray[np.float64]:
    """The barrier at states in the user's units: with several, as `combined` says.

    Any `blurs` are taken off the barriers, or added to the reaches of a stopping certificate.
    """
    points = lift_states(certificate.system, states)
    if certificate.stopping:
        return _stopping_values(Region(certificate), np.asarray(states, dtype=float), points, blurs)
    values = [evaluate(barrier.polynomial, points) for barrier in certificate.barriers]
    return combined(list(map(np.subtract, values, blurs)) or values, certificate.alternatives)


def combined(values: Sequence[Array] | Array, alternatives: int) -> Array:
    """B from the values of the barriers: the least of the largest alternative and all the others."""
    largest = [np.max(values[:alternatives], axis=0)] if alternatives else []
    return np.min([*largest, *values[alternatives:]], axis=0)


def _stopping_values(region: Region, states: Array, points: Array, blurs: Sequence[Array]) -> Array:
    """Among the model's own constraints alone. A limit counts only where it is broken."""
    values = np.full(points.shape[:-1], np.inf)
    if region.model.keep or region.layout.fences:
        z = {index: points[..., index].clip(-1, 1) for index in region.coordinates}
        values = reduce(np.minimum, region.margins(list(np.moveaxis(states, -1, 0)), z, NUMPY, blurs))
    for edge in region.layout.limits:
        room = evaluate(region.layout.vehicle.system.walls[edge], points)
        values = np.where(room < -_ROUNDING, np.minimum(values, room), values)
    return values


@lru_cache(maxsize=1)  # on a surface they take seconds to draw
def coverage_samples(model: Model) -> NDArray[np.float64]:
    return sample_states(model, SAMPLES, np.random.default_rng(np.random.SeedSequence(0, spawn_key=_STREAM)))


def measure_coverage(certificate: Certificate) -> Coverage:
    model = certificate.model
    states = coverage_samples(model)
    certified = int(np.sum(barrier_values(certificate, states) >= 0))
    safe = int(np.sum((state_function(model, model.keep)(states) >= 0).all(axis=1)))
    return Coverage(certified / SAMPLES, certified / max(safe, 1))
