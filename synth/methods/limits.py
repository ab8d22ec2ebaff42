"""Which limits a search keeps: all that it can, and the others are left open."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from synth.certificate import JOINT_METHODS
from synth.corners import disturbance_corners, input_corners
from synth.errors import InputError, SynthesisError
from synth.leaning import leaned_on
from synth.methods.exits import exits
from synth.methods.joint import JointSynthesis
from synth.methods.run import TINY_SHARE, Run
from synth.methods.shapes import EdgePlan
from synth.methods.successive import SuccessiveSynthesis
from synth.model import Model
from synth.model.settings import Settings
from synth.proof.edges import keeps_itself, limit_edges, place_of, state_of
from synth.representations import lift
from synth.representations.numeric import sample_states, state_function
from synth.systems import system_of

_SAMPLES = 2000  # of an edge; they only decide the order of the attempts, and which are skipped
# Of the fastest rate at which an input turns the state back. Samples miss the exact places where there is none.
_WEAKEST_TURN = 0.01
# A search that has found nothing after this share of the time left makes way for one that keeps fewer limits.
_PATIENCE, _PATIENCE_WITHOUT_PROMISE = 0.5, 0.08  # the second where no simple policy keeps them either


@dataclass(frozen=True)
class _Edge:
    name: str
    is_driven: bool  # an input appears in its state's derivative
    is_easy: bool  # all along its safe part, some input turns the state back
    is_hopeless: bool  # the state only ever moves towards it, as a clock does


def wanted_edges(model: Model, settings: Settings) -> list[str]:
    if not settings.keep_limits:
        return []
    edges = lift(model).walls if settings.closed or settings.recursively_feasible else limit_edges(lift(model))
    return [edge for edge in edges if {edge, state_of(edge)}.isdisjoint(settings.open_edges)]


def _survey(model: Model, edge: str) -> _Edge:
    index, side = place_of(model, edge)
    rate = model.dynamics[index]
    inward, safe = state_function(model, [-rate if side else rate]), state_function(model, model.keep)
    inputs, disturbances = input_corners(lift(model)), disturbance_corners(model)

    def best_rates(states: np.ndarray) -> np.ndarray:
        states = states[(safe(states) >= 0).all(axis=1)]
        return np.max([inward(states[:, None], u, disturbances).min(axis=(1, 2)) for u in inputs], axis=0)

    anywhere = sample_states(model, _SAMPLES, np.random.default_rng(0))
    on_edge = anywhere.copy()
    on_edge[:, index] = model.states[index].bounds[side]
    is_driven = any(rate.has(u.symbol) for u in model.inputs)
    turning = best_rates(on_edge)
    is_easy = is_driven and bool((turning > _WEAKEST_TURN * turning.max(initial=0)).all())
    is_hopeless = not is_easy and bool((best_rates(anywhere) < 0).all())
    return _Edge(edge, is_driven, is_easy, is_hopeless)


class LimitSearch:
    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, settings
        wanted = wanted_edges(model, settings)
        self.free = tuple(edge for edge in wanted if keeps_itself(model, edge))
        costly = [edge for edge in wanted if edge not in self.free and settings.method in JOINT_METHODS]
        surveyed, self.lost = [_survey(model, edge) for edge in costly], []
        if not settings.closed:
            hopeful = [edge.name for edge in surveyed if not edge.is_hopeless]
            beyond_reach = exits(model, hopeful) if settings.recursively_feasible and hopeful else set()
            self.lost = [edge.name for edge in surveyed if edge.is_hopeless or edge.name in beyond_reach]
        self.edges = [edge for edge in surveyed if edge.name not in self.lost]

    def limits(self, edges: Sequence[_Edge]) -> EdgePlan:
        names = {*self.free, *(edge.name for edge in edges)}
        kept = tuple(name for name in lift(self.model).walls if name in names)
        guarded = tuple(edge.name for edge in edges if not edge.is_driven)
        steered = tuple(edge.name for edge in edges if edge.is_driven)
        return EdgePlan(kept, guarded, steered)

    def _synthesis(self, run: Run, edges: Sequence[_Edge]) -> JointSynthesis:
        plan = self.limits(edges)
        return JointSynthesis(system_of(self.model, self.settings, plan.kept), run, plan)

    def first_certificate(self, run: Run) -> None:
        """Leave a small one in the run, if that is quick."""
        with suppress(InputError):
            self._synthesis(run, self.edges).first_certificate()

    def search(self, run: Run, meanwhile: Callable[[], None] | None = None) -> None:
        """Leave the best proved certificate in the run, or raise `SynthesisError`. See `JointSynthesis.search`."""
        if self.settings.method not in JOINT_METHODS:  # a fixed control cannot turn back at an edge
            SuccessiveSynthesis(system_of(self.model, self.settings), run, self.free).search()
        elif self.settings.closed or self.settings.recursively_feasible:  # no failure of a search may open an edge
            if self.lost:
                run.report(
                    f"warning: no state is estimated to stay in the domain for ever, so the guarantee will end at "
                    f"{', '.join(self.lost)}. To refuse that, ask for closed as well.",
                    is_result=True,
                )
            self._synthesis(run, self.edges).search(meanwhile=meanwhile)
        else:
            self._add_edges(run, self._first_success(run, meanwhile))

    def _first_success(self, run: Run, meanwhile: Callable[[], None] | None) -> list[_Edge]:
        """Search with all edges, then with the easy ones, then with none."""
        for edges in dict.fromkeys([tuple(self.edges), tuple(edge for edge in self.edges if edge.is_easy)]):
            if edges and self._succeeds(run, edges, meanwhile):
                return list(edges)
        self._synthesis(run, []).search(meanwhile=meanwhile)
        return []

    def _succeeds(self, run: Run, edges: Sequence[_Edge], meanwhile: Callable[[], None] | None = None) -> bool:
        with suppress(SynthesisError, InputError):  # a fault that is not the limits' comes again without them
            synthesis = self._synthesis(run, edges)
            is_needed = not run.best or run.best.record["safe_coverage"] < TINY_SHARE
            is_likely = is_needed and (all(edge.is_easy for edge in edges) or synthesis.starts.promise.of_one_policy)
            patience = _PATIENCE if is_likely else _PATIENCE_WITHOUT_PROMISE
            synthesis.search(run.seconds + patience * run.seconds_left, meanwhile)
            return True
        run.report(f"found nothing that keeps all of: {', '.join(edge.name for edge in edges)}", is_result=True)
        return False

    def _add_edges(self, run: Run, kept: list[_Edge]) -> None:
        """Try each limit that the certificate leans on. The run decides whether the result is better."""
        for edge in self.edges:
            if edge not in kept and run.best and edge.name in leaned_on(run.best) and run.seconds_left > 0:
                run.report(f"that leans on {edge.name}, so trying to keep it too", is_result=True)
                self._succeeds(run, [*kept, edge])
                if edge.name in run.best.guarantees.kept_edges:
                    kept.append(edge)
