"""Where states are lost: the constraints and edges at which the longest-lasting runs end."""

import time
from collections.abc import Sequence

import numpy as np

from synth.estimate.shooting import Shooting
from synth.model.sampling import Array, sample_states
from synth.rollouts import Policy

_SAMPLES, _FOLLOWED = 5000, 100
_LEAST_SHARE = 0.1  # of the lost runs, for a cause to be worth naming


def causes_of_loss(shooting: Shooting, kept_edges: Sequence[str], deadline: float) -> list[str]:
    """Texts of constraints and names of edges, the commonest first. Each state takes its best policy."""
    rollouts, model = shooting.rollouts, shooting.rollouts.system.model
    starts = sample_states(model, _SAMPLES, np.random.default_rng(0))
    starts = starts[rollouts.margins(starts) >= 0][:_FOLLOWED]
    corners, rows = shooting.disturbances, np.arange(len(starts))

    def endings(policy: Policy) -> tuple[Array, Array]:
        """The step at which each run fails under the worst disturbance, and what it breaks."""
        states, disturbances = np.tile(starts, (len(corners), 1)), np.repeat(corners, len(starts), axis=0)
        steps, broken, running = np.full(len(states), np.inf), np.full(len(states), -1), np.arange(len(states))
        for step in range(rollouts.steps):
            states = rollouts.advance(states, policy.inputs(states), disturbances[running])
            is_broken = rollouts.each_margin(states) < 0
            has_failed = is_broken.any(axis=1)
            steps[running[has_failed]], broken[running[has_failed]] = step, is_broken[has_failed].argmax(axis=1)
            goes_on = ~has_failed & ((states >= rollouts.low) & (states <= rollouts.high)).all(axis=1)
            states, running = states[goes_on], running[goes_on]
            if not len(running):
                break
        worst = steps.reshape(len(corners), -1).argmin(axis=0) * len(starts) + rows
        return steps[worst], broken[worst]

    longest, causes = np.full(len(starts), -1.0), np.full(len(starts), -1)
    for policy in shooting.policies:
        if time.monotonic() > deadline or not len(starts):
            return []
        steps, broken = endings(policy)
        longest, causes = np.maximum(longest, steps), np.where(steps > longest, broken, causes)
    names = [*model.keep_text, *kept_edges]
    counts = np.bincount(causes[causes >= 0], minlength=len(names))
    common = [index for index in np.argsort(-counts, kind="stable") if counts[index] > _LEAST_SHARE * counts.sum()]
    return list(dict.fromkeys(names[index] for index in common))
