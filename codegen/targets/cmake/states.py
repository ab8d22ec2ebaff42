"""The states that the self-test and the example start from.

Floating point only chooses among points of a coarse grid here, so its last bits do not reach the export.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from codegen.emit.render import Source
from codegen.targets.cmake.blurs import designed_blurs
from codegen.targets.cmake.ranges import coarse
from synth.coverage import barrier_values
from synth.model.sampling import Array, sample_states, state_function
from synth.representations.numeric import lift_states

Mask = NDArray[np.bool_]

_SAMPLES = 4096
GRID = 2.0**-26  # as a share of each state's range; fine enough to keep a state on the model's equalities
_FIRST_RUNS, _LATER_RUNS = 16384, 512
_DURATIONS = (10, 20, 40, 80, 160, 320)  # in samples


@dataclass(frozen=True)
class Pool:
    """States of the domain whose B is clearly not zero."""

    inside: Array
    outside: Array
    edge: Array  # those inside, by rising B


@dataclass(frozen=True)
class Approach:
    start: Sequence[float]
    command: Sequence[float]
    steps: int
    is_unsafe: bool = False  # without the filter


def in_domain(source: Source, states: Array) -> Mask:
    bounds = [x.bounds if x.is_bounded else (-np.inf, np.inf) for x in source.certificate.model.states]
    low, high = np.array(bounds).T
    errors = 2 * np.array(source.spec.errors)  # clear of the status OUT_OF_DOMAIN
    return np.asarray(((states > low + errors) & (states < high - errors)).all(axis=-1))


def representable(source: Source, values: Array) -> Array:
    return values.astype(source.spec.precision.dtype).astype(float)


def draw_states(source: Source) -> Array:
    model = source.certificate.model
    spacing = np.array([coarse(GRID * (x.bounds[1] - x.bounds[0])) for x in model.states])
    states = np.round(sample_states(model, _SAMPLES, np.random.default_rng(0)) / spacing) * spacing
    states = representable(source, states)
    return states[in_domain(source, states)]


def pool_of(source: Source, states: Array, clear: float | Array) -> Pool:
    blurs = designed_blurs(source, lift_states(source.certificate.system, states))
    values = barrier_values(source.certificate, states, blurs)
    inside = values > clear
    return Pool(states[inside], states[values < -clear], states[inside][np.argsort(values[inside], kind="stable")])


def draw_pool(source: Source) -> Pool:
    return pool_of(source, draw_states(source), 4 * source.spec.value_allowance)


def unsafe_approach(source: Source, pool: Pool, commands: Sequence[Sequence[float]]) -> Approach:
    """A certified start and a held command that take B far below zero without leaving the domain, if there are any."""
    model = source.certificate.model
    starts = (pool.inside if len(pool.inside) else pool.outside)[: _FIRST_RUNS // len(commands)]
    rate, step = state_function(model, model.true_dynamics), float(model.sample_time)
    start, command = np.divmod(np.arange(len(starts) * len(commands)), len(commands))
    states, best = starts[start], Approach(starts[0].tolist(), commands[0], _DURATIONS[0])
    for count in range(1, _DURATIONS[-1] + 1):
        held = np.array(commands)[command]
        with np.errstate(all="ignore"):
            states = states + step * rate(states + step / 2 * rate(states, held), held)
        kept = np.flatnonzero(in_domain(source, states))
        if not len(kept):
            break
        if count in _DURATIONS:
            values = barrier_values(source.certificate, states[kept]).round(9)
            kept = kept[np.argsort(values, kind="stable")[:_LATER_RUNS]]
            if values.min() < 0 or count == _DURATIONS[0]:
                best = Approach(starts[start[kept[0]]].tolist(), commands[command[kept[0]]], count, values.min() < 0)
            if values.min() < 0 and count > _DURATIONS[0]:
                break
        states, start, command = states[kept], start[kept], command[kept]
    return best
