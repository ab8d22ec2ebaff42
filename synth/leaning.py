"""Whether a certificate leans on an open edge: some certified states escape a constraint only by leaving the domain.

This is a search among samples. What it finds is evidence, and finding nothing is no proof.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from synth.certificate import Certificate
from synth.corners import disturbance_corners, input_corners
from synth.coverage import barrier_values, combined
from synth.model.sampling import Array
from synth.proof.edges import open_edges, place_of, state_of
from synth.representations import lift
from synth.representations.numeric import evaluate, lift_states, sample_states, state_function, typical_speed

_SAMPLES = 20_000
_TESTED = 1000  # of the certified samples on an edge: those with the least B
_FOLLOWED = 150  # of them, past the edge
_NEAR = 0.02  # of a range: this near counts as on the edge, for a state that an equality ties to others
_STEPS, _STEP = 200, 0.04  # of a run past the edge, in units of the time that the state takes to cross its range
_TRADE_OFFS = np.r_[0, np.geomspace(1e-3, 1e3, 60)]


@lru_cache(maxsize=16)
def leaned_on(certificate: Certificate) -> tuple[str, ...]:
    system = certificate.system
    # The proof does not use the range of a state that safety does not depend on.
    used = {symbol.name for index in system.active for symbol in system.coordinates[index].expression.free_symbols}
    edges = [edge for edge in open_edges(certificate) if state_of(edge) in used]
    if not edges or certificate.stopping:  # its bounds hold past every open edge
        return ()
    with np.errstate(all="ignore"):
        return tuple(filter(_Probe(certificate).leans_on, edges))


class _Probe:
    def __init__(self, certificate: Certificate) -> None:
        self.certificate, self.model = certificate, certificate.model
        exact = lift(self.model)
        self.states = sample_states(self.model, _SAMPLES, np.random.default_rng(0))
        self.speed = typical_speed(exact, lift_states(exact, self.states[:_TESTED]))
        self.inputs = input_corners(exact)
        self.rate = state_function(self.model, self.model.true_dynamics)
        self.margins = state_function(self.model, self.model.keep)
        self.low, self.high = np.array([(-np.inf, np.inf) if x.is_angle else x.bounds for x in self.model.states]).T

    def leans_on(self, edge: str) -> bool:
        index, side = place_of(self.model, edge)
        states, outward = self._certified_on(index, self.model.states[index].bounds[side]), 1 if side else -1
        if not len(states):
            return False
        leaving = states[(outward * self.rate(states[:, None], self.inputs)[..., index]).max(axis=1) > 0]
        spread = leaving[:: len(leaving) // _FOLLOWED + 1]
        return self._is_pushed_out(states[:_TESTED], index, outward) or self._is_doomed(spread)

    def _certified_on(self, index: int, bound: float) -> Array:
        """By rising B."""
        states, state = self.states.copy(), self.model.states[index]
        if any(equality.has(state.symbol) for equality in self.model.equalities):
            states = states[np.abs(states[:, index] - bound) < _NEAR * (self.high[index] - self.low[index])]
        else:
            states[:, index] = bound
        values = barrier_values(self.certificate, states)
        return states[values >= 0][np.argsort(values[values >= 0], kind="stable")]

    def _is_pushed_out(self, states: Array, index: int, outward: int) -> bool:
        """Whether, somewhere, an input could stop at the edge, but every one that keeps B >= 0 crosses it."""
        certificate, instant = self.certificate, 1e-7 / self.speed
        for disturbance in disturbance_corners(self.model):
            rates = self.rate(states[:, None], self.inputs, disturbance)
            inward = -outward * rates[..., index]
            now, soon = (lift_states(certificate.system, x) for x in (states, states[:, None] + instant * rates))
            free, held = [], []
            for barrier in certificate.barriers:
                value = evaluate(barrier.polynomial, now)[:, None]
                room = (evaluate(barrier.polynomial, soon) - value) / instant + float(self.model.gamma) * value
                room[value[:, 0] < 0] = -np.inf  # an alternative that does not cover this state
                # By duality, each trade-off bounds the most room among the inputs that do not cross the edge.
                price = np.nan_to_num(np.ptp(room, axis=1) / (np.ptp(inward, axis=1) + 1e-300))[:, None]
                free.append(room.max(axis=1))
                held.append(np.min([(room + weight * price * inward).max(axis=1) for weight in _TRADE_OFFS], axis=0))
            if_free, if_held = (combined(rooms, certificate.alternatives) for rooms in (free, held))
            if ((inward.max(axis=1) >= 0) & (if_free >= 0) & (if_held < 0)).any():
                return True
        return False

    def _is_doomed(self, states: Array) -> bool:
        """Whether one of the states breaks a constraint under every constant corner input, and under feedback on B."""
        for held in (self.inputs.mean(axis=0), *self.inputs):
            states = states[self._breaks(states, held)]
        return bool(self._breaks(states, None).any())

    def _raising_input(self, states: Array) -> Array:
        nearest = np.clip(states, self.low, self.high)[:, None]
        ahead = nearest + _STEP / self.speed * self.rate(nearest, self.inputs)
        return self.inputs[barrier_values(self.certificate, ahead).argmax(axis=1)]

    def _breaks(self, states: Array, constant: Array | None) -> NDArray[np.bool_]:
        broken, step = np.zeros(len(states), dtype=bool), _STEP / self.speed
        for _ in range(_STEPS):
            if broken.all():
                break
            held = self._raising_input(states) if constant is None else constant
            states = states + step * self.rate(states + step / 2 * self.rate(states, held), held)
            broken |= (self.margins(states) < 0).any(axis=1)
        return broken
