"""The edges that physics leaves no way to keep, such as that behind a pursuer who falls back."""

import numpy as np

from synth.equilibrium import central_regulator
from synth.estimate.largest import estimate
from synth.estimate.parts import is_steerable
from synth.methods.samples import safe_cloud
from synth.model import Model
from synth.proof.edges import state_of
from synth.representations import lift
from synth.representations.active_coordinates import widen
from synth.representations.numeric import typical_speed
from synth.rollouts import Rollouts

_SAMPLES = 300
_LEAST_SHARE = 0.25  # an edge is kept if that leaves this much of what one policy keeps safe with all of them open
_EFFORT = 0.25  # of an estimate that takes a few seconds


def exits(model: Model, edges: list[str]) -> set[str]:
    """Those of the edges that have to stay open: none, unless no state is estimated to stay inside them all."""
    system = widen(lift(model), lift(model).walls.values())
    regulators = list(filter(None, [central_regulator(system)]))
    if regulators and not model.external_disturbances:
        return set()
    cloud = safe_cloud(system, _SAMPLES, np.random.default_rng(0))
    speed = typical_speed(system, cloud.points)

    def share_keeping(kept: list[str]) -> float:
        rollouts = Rollouts(system, kept, speed)
        return max(
            float(np.mean(rollouts.values(policy, cloud.states) >= 0)) for policy in rollouts.policies(regulators)
        )

    if share_keeping(edges) > 0 or estimate(model, tuple(edges), _EFFORT).share > 0:
        return set()
    kept, least = list[str](), _LEAST_SHARE * share_keeping([])
    for edge in edges:
        if is_steerable(model, state_of(edge)) and share_keeping([*kept, edge]) > least:
            kept.append(edge)
    # With none to blame, the constraints themselves cannot be met, and opening edges would only hide that.
    return set(edges) - set(kept) if least else set()
