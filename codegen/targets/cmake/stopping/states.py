"""The states that a stopping filter's self-test and example start from."""

import numpy as np

from codegen.emit.render import Source
from codegen.stopping.spec import StoppingSpec
from codegen.targets.cmake.states import Mask, Pool, draw_states, pool_of
from codegen.targets.cmake.stopping.worlds import allowance
from synth.model.sampling import Array

_SCALES = 6  # a free state has no size of its own, so its samples are halved up to this many times
_WINDOWS = (1, 2**6, 2**12, 2**18)  # and then widened, until some are certified
_ENOUGH = 16
_CLEAR = 16  # allowances
_INSET = 2.0**-10  # of a limit


def within_sums(spec: StoppingSpec, states: Array) -> Mask:
    """Clearly within the limits of the speeds that sum several states, and clear of any limit's blur."""
    within = np.ones(len(states), dtype=bool)
    for line in spec.sums:
        within &= states @ np.array(line.weights, dtype=float) <= float(line.offset) * (1 - _INSET) - line.error
    blurs = spec.kernels.blur.results[spec.sides + len(spec.fences) :] if spec.kernels.blur else []
    for line, blur in zip(spec.guarded, blurs, strict=False):
        within &= states @ np.array(line.weights, dtype=float) <= float(line.offset) - 2 * blur.bounds.high
    return within


def sorted_out(source: Source[StoppingSpec], states: Array) -> Pool:
    """By the model's own constraints."""
    states = states[within_sums(source.spec, states)]
    return pool_of(source, states, _CLEAR * allowance(source.spec, states, np.zeros(0)))


def draw_stopping_pool(source: Source[StoppingSpec]) -> Pool:
    states, is_free = draw_states(source), [x.is_free for x in source.certificate.model.states]
    scales = np.ldexp(1.0, -np.random.default_rng(0).integers(0, _SCALES + 1, (len(states), 1)))
    pools = []
    for window in _WINDOWS if any(is_free) else _WINDOWS[:1]:
        pools.append(sorted_out(source, np.where(is_free, states * scales * window, states)))
        if len(pools[-1].inside) >= _ENOUGH:
            break
    return max(pools, key=lambda pool: len(pool.inside))
