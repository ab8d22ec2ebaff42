"""Why a search found nothing: the failing condition, a state where it fails, and what to try."""

import numpy as np

from synth.certificate import Certificate
from synth.methods.samples import Cloud
from synth.proof.conditions import barrier_name, rate_of_change
from synth.proof.vertices import input_vertices
from synth.representations import lift
from synth.representations.numeric import evaluate

_SAMPLES_PER_NEAR_ONE = 20  # the twentieth of the samples nearest to zero stands for the set's boundary
_REMEDIES = (
    "Try wider input limits, narrower ranges in [states] for the speeds, a smaller sample_time, "
    "or under [synthesis] a higher barrier_degree, another seed or a `start` of your own."
)


def explain(draft: Certificate, cloud: Cloud) -> str:
    """Find the state at the edge of the draft's set where even the best input loses ground fastest."""
    model = draft.model
    exact = lift(model, keep_angles=bool(draft.system.seams))
    values = np.array([evaluate(barrier.polynomial, cloud.points) for barrier in draft.barriers])
    near = np.argsort(np.abs(values.min(axis=0)))[: max(1, len(cloud.points) // _SAMPLES_PER_NEAR_ONE)]
    binding = values[:, near].argmin(axis=0)
    rates = np.empty(len(near))
    for index, barrier in enumerate(draft.barriers):
        points = cloud.points[near[binding == index]]
        # The exact system may have constants of its own, so the barrier is restated in its ring.
        polynomial = barrier.polynomial.project_to_context(exact.ring)
        by_input = [
            np.min([evaluate(rate_of_change(polynomial, piece, vertex), points) for piece in exact.pieces], axis=0)
            for vertex in input_vertices(exact)
        ]
        rates[binding == index] = np.max(by_input, axis=0)
    worst = int(rates.argmin())
    state = ", ".join(
        f"{x.name} = {value:.3g}" for x, value in zip(model.states, cloud.states[near[worst]], strict=True)
    )
    texts = dict(zip(draft.system.keep, model.keep_text, strict=False))
    guarded = "; ".join(texts.get(name, name) for name in draft.barriers[binding[worst]].guards)
    cause = (
        "no admissible input stops the state from leaving the candidate set"
        if rates[worst] < 0
        else "an input exists, but no witness of this degree could be proved to supply it"
    )
    name = barrier_name(int(binding[worst]))
    return f"The invariance condition of {name} (for {guarded}) failed near {state}: there, {cause}. {_REMEDIES}"
