"""The edges that physics leaves no way to keep, such as that behind a pursuer who falls back."""

import numpy as np

from synth.equilibrium import central_regulator
from synth.estimate.largest import estimate
from synth.estimate.parts import is_steerable
from synth.methods.samples import safe_cloud
from synth.model import Model
from synth.proof.edges import place_of, state_of
from synth.representations import lift
from synth.representations.active_coordinates import widen
from synth.representations.numeric import typical_speed
from synth.rollouts import Rollouts

_SAMPLES = 300
_EFFORT = 0.25  # of an estimate that takes a few seconds


def exits(model: Model, edges: list[str]) -> set[str]:
    """Those of the edges that have to stay open: none, unless no state is estimated to stay inside them all."""
    system = widen(lift(model), lift(model).walls.values())
    regulators = list(filter(None, [central_regulator(system)]))
    if regulators and not model.external_disturbances:
        return set()
    cloud = safe_cloud(system, _SAMPLES, np.random.default_rng(0))
    speed = typical_speed(system, cloud.points)
    inside = Rollouts(system, edges, speed)
    if any((inside.values(policy, cloud.states) >= 0).any() for policy in inside.policies(regulators)):
        return set()
    if estimate(model, tuple(edges), _EFFORT).share > 0:
        return set()
    # The edges through which the best policy's safe runs leave.
    anywhere = Rollouts(system, (), speed)
    runs = (anywhere.runs(policy, cloud.states) for policy in anywhere.policies(regulators))
    ends = max((ends[:, least.min(axis=1) >= 0] for least, ends in runs), key=lambda safe: safe.shape[1])

    def is_crossed(edge: str) -> bool:
        index, side = place_of(model, edge)
        bound = model.states[index].bounds[side]
        return bool((ends[..., index] > bound if side else ends[..., index] < bound).any())

    return {edge for edge in edges if is_crossed(edge) or not is_steerable(model, state_of(edge))}
