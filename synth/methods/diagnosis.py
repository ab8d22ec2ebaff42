"""Why a search found nothing: no certificate can exist, none is likely to, or the search missed one."""

import time
from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np

from synth.certificate import Certificate
from synth.estimate.largest import GRID, Estimate, by_rollouts, estimate
from synth.estimate.losses import causes_of_loss
from synth.estimate.parts import is_steerable
from synth.estimate.shooting import Shooting
from synth.methods.impossibility import Impossibility, prove_impossible
from synth.methods.nearest_miss import describe_miss
from synth.methods.run import Run
from synth.model import Model
from synth.proof.edges import keeps_itself, state_of

SECONDS = 4.0
_OVERTIME = 1.5  # seconds past the time limit, which are fewer than a search is given before it is ended
_EFFORT = 0.12  # of an estimate that takes about a second
_EFFORT_FOR_AN_EDGE = 0.04
_PROOF_SHARE = 0.4  # of the time
_LEAST_SHARE = 0.001  # of the domain; an estimate cannot tell a smaller set from none
_CLEAR_SHARE = 0.01  # a few hundred rollouts can show less than this by one lucky sample
_NEEDLESS_EDGE = 0.9  # an edge need not be opened if this share of the set is left without that

JOINT_REMEDIES = (
    "Try another seed, a longer --time-limit, or under [synthesis] another barrier_degree, a higher witness_degree or "
    "a `start` of your own. For recursive feasibility, a shorter sample_time helps."
)
BANK_REMEDIES = "Try the method ldbb, whose control varies with the state, or a higher barrier_degree or time limit."


def seconds_to_explain(run: Run) -> float:
    return min(SECONDS, max(run.seconds_left, 0) + _OVERTIME)


def explain(
    model: Model,
    kept_edges: Collection[str],
    nearest_miss: Certificate | None = None,
    seconds: float = SECONDS,
    remedies: str = JOINT_REMEDIES,
) -> str:
    """Whether a certificate that keeps these edges can exist, and what to try. `remedies` are those for the search.

    It takes about `seconds` at most. Nothing that fails here may hide the search's own failure, so it never raises.
    """
    began, edges = time.monotonic(), tuple(kept_edges)
    deadline = began + seconds
    verdict, is_hopeless, miss = "Whether one exists is not known.", False, ""
    with np.errstate(all="ignore"):
        with suppress(Exception):
            if proof := prove_impossible(model, edges, began + _PROOF_SHARE * seconds):
                verdict, is_hopeless = _in_words(proof), True
        with suppress(Exception):
            if not is_hopeless:
                verdict, is_hopeless = _estimated_verdict(model, edges, deadline)
        if is_hopeless:
            return " ".join([verdict, *_physical_advice(model, edges, deadline)])
        with suppress(Exception):
            miss = describe_miss(nearest_miss) if nearest_miss else ""
    return " ".join(filter(None, [verdict, miss, remedies]))


def _in_words(proof: Impossibility) -> str:
    against = f" with the disturbance at its limits ({proof.disturbance})," if proof.disturbance else ""
    return (
        f"No certificate can exist, which is proved:{against} {proof.quantity} under every admissible input for as "
        "long as the state is safe, so no state stays safe for ever."
    )


def _estimated_verdict(model: Model, edges: tuple[str, ...], deadline: float) -> tuple[str, bool]:
    """The text, and whether it lays the fault on the model."""
    largest = estimate(model, edges, _EFFORT, deadline)
    size = f"the share of the domain that can stay safe is {largest}"
    if largest.share >= _LEAST_SHARE:
        return f"The search may have missed one: {size}.", False
    # A grid blurs away a set that is thin or only just invariant. Under disturbances, no rollout could vouch for one.
    if not model.external_disturbances:
        shooting = Shooting(model, edges, _EFFORT, deadline)
        if largest.method == GRID and (second := by_rollouts(shooting, edges, _EFFORT, deadline)).share >= _CLEAR_SHARE:
            return f"Whether one exists is not known: {size}, or else {second}.", False
        if shooting.can_stay_safe(shooting.equilibria, deadline).any():
            narrow = "Narrow the ranges in [states] around it, or widen the input limits."
            return f"States near an equilibrium can stay safe in simulation, but {size}. {narrow}", False
    if largest.method == GRID:
        return f"Probably none exists: {size}.", True
    return f"Perhaps none exists: no plan that was tried keeps a state safe (estimate, {largest.method}).", True


def _physical_advice(model: Model, edges: tuple[str, ...], deadline: float) -> Iterator[str]:
    causes: list[str] = []
    with suppress(Exception):
        if time.monotonic() < deadline:
            causes = causes_of_loss(Shooting(model, edges, _EFFORT, deadline), edges, deadline)
    if causes:
        yield f"In simulation, states are lost at: {'; '.join(causes)}."
    with suppress(Exception):
        if found := _edges_to_open(model, edges, causes, deadline):
            opened, largest = found
            yield (
                f"With {', '.join(opened)} open, the share that can stay safe is {largest}: if those ranges only "
                "bound the model, do not ask to keep them."
            )
    narrower = ", narrow the disturbances" if model.external_disturbances else ""
    yield f"Check the signs in [dynamics], widen the input limits{narrower}, or relax the constraints."


def _edges_to_open(
    model: Model, edges: tuple[str, ...], causes: list[str], deadline: float
) -> tuple[list[str], Estimate] | None:
    """Edges whose opening leaves a set, without those that are found to be needless while there is time."""

    def without(opened: list[str]) -> Estimate | None:
        largest = estimate(model, tuple(edge for edge in edges if edge not in opened), _EFFORT_FOR_AN_EDGE, deadline)
        return largest if largest.share >= _LEAST_SHARE and largest.is_settled else None

    costly = [edge for edge in edges if not keeps_itself(model, edge)]
    unsteered = [edge for edge in costly if not is_steerable(model, state_of(edge))]
    for opened in (unsteered, costly):
        if opened and (largest := without(opened)):
            # Rollouts hold the disturbance at a corner, so it would leave by an open edge and spare a kept one.
            if largest.method == GRID or not model.external_disturbances:
                enough = _NEEDLESS_EDGE * largest.share
                with suppress(TimeoutError):
                    for edge in sorted(opened, key=causes.__contains__):
                        fewer = [other for other in opened if other != edge]
                        if fewer and (smaller := without(fewer)) and smaller.share >= enough:
                            opened, largest = fewer, smaller
            return opened, largest
    return None
