"""What a sweep must know to judge the runs of a stopping certificate."""

import math
from dataclasses import dataclass

import numpy as np

from codegen.stopping.spec import StoppingSpec
from codegen.sweep.engine.records import Array
from codegen.sweep.inputs.plan import SPEED_TOLERANCE
from synth.certificate import Certificate
from synth.model import Model
from synth.model.sampling import sample_states, state_function
from synth.model.variable import Variable

_ALLOWANCES = 8  # after an OK, the computed B is at most six below zero
_START_SLACK = 1e-7  # of the farthest travel; more than RK4's error, which could else make a start uncertified
_REST_ROUNDINGS = 1024  # of the top speed
_SAMPLES = 256
_STABLE_STEP = 2  # time constants; RK4 diverges from 2.78 on
_MOST_OUTLOOK_STEPS = 8


def _sampled(model: Model, expressions: list[object]) -> Array:
    rng = np.random.default_rng(0)
    inputs = np.column_stack([rng.choice(u.bounds, _SAMPLES) for u in model.inputs])
    with np.errstate(all="ignore"):
        values = state_function(model, expressions)(sample_states(model, _SAMPLES, rng), inputs)
    return np.where(np.isfinite(values), values, 0.0)


def outlook_steps(model: Model, horizon: float) -> int:
    """The RK4 steps in which an adversary can look this far ahead. One long step would turn a lag's sign."""
    slopes = _sampled(model, [rate.diff(x.symbol) for rate in model.dynamics for x in model.states])
    fastest = np.abs(np.linalg.eigvals(slopes.reshape(_SAMPLES, len(model.states), -1))).max()
    return min(max(math.ceil(float(f"{fastest * horizon / _STABLE_STEP:.2g}")), 1), _MOST_OUTLOOK_STEPS)


@dataclass(frozen=True)
class Watch:
    """Each speed includes a tolerance for rounding."""

    surely_certified: float  # the least B of a drawn start
    rounding: float  # covers that of B, with this share of the state's size:
    rounding_share: float
    top_speed: float  # of an obstacle
    rest_speed: float  # of the position
    rests: list[tuple[list[float], float]]  # for a model without a position: each speed's weights, and its size at rest
    fenced: list[Variable]  # a robot at rest may creep out of their ranges, so these count as constraints

    @classmethod
    def of(cls, certificate: Certificate, spec: StoppingSpec) -> "Watch":
        assert certificate.stopping
        model, polygon, slack = certificate.model, spec.polygon, _REST_ROUNDINGS * spec.precision.unit
        travel = float(max(spec.kernels.farthest, default=0))
        allowances = [line.allowance for line in spec.fences] + [polygon.allowance if polygon else 0.0]
        offsets = [abs(float(line.offset)) for line in spec.fences]
        fastest = np.abs(_sampled(model, [model.dynamics[i] for i in polygon.position])).max() if polygon else 0
        unlimited = [x for state, x in enumerate(model.states) if x.is_bounded and state not in spec.limited]
        return cls(
            surely_certified=_START_SLACK * travel,
            rounding=_ALLOWANCES * float(max(allowances) + spec.rounding * max([travel, *offsets])),
            rounding_share=2 * _ALLOWANCES * float(spec.rounding),
            top_speed=float(spec.sensing.speed) * (1 + SPEED_TOLERANCE) if spec.sensing else 0.0,
            rest_speed=spec.rest_speed + slack * float(f"{fastest:.2g}"),
            rests=[
                (list(map(float, speed.weights)), float(speed.rest + slack * (speed.high - speed.low)))
                for speed in certificate.stopping.backup.speeds
            ],
            fenced=unlimited if spec.passive else [],
        )
