"""Where the best candidate of a failed search fell short. That says nothing about other candidates."""

import numpy as np

from synth.certificate import Certificate
from synth.coverage import combined
from synth.methods.samples import safe_cloud
from synth.proof.conditions import rate_of_change
from synth.proof.vertices import input_vertices
from synth.representations import exact_form
from synth.representations.numeric import evaluate

_SAMPLES_PER_NEAR_ONE = 20  # the twentieth of the samples nearest to zero stands for the set's boundary
_SAMPLES = 12_000


def describe_miss(draft: Certificate) -> str:
    """Find the state at the edge of the draft's set where even the best input loses ground fastest."""
    model, cloud = draft.model, safe_cloud(draft.system, _SAMPLES, np.random.default_rng(0))
    exact = exact_form(draft.system)
    values = np.array([evaluate(barrier.polynomial, cloud.points) for barrier in draft.barriers])
    together = combined(values, draft.alternatives)
    near = np.argsort(np.abs(together))[: max(1, len(cloud.points) // _SAMPLES_PER_NEAR_ONE)]
    binding = (values == together)[:, near].argmax(axis=0)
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
    cause = (
        "its set had the wrong shape there"
        if rates[worst] < 0
        else "its set may do, but no witness of this degree was proved for it"
    )
    return f"The nearest candidate was weakest near {state}: {cause}."
