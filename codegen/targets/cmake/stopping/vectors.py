"""The reference vectors of a stopping filter's self-test. Nothing here runs the C, so an export needs no compiler."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import cycle, islice

import numpy as np
from flint import arb

from codegen.emit.render import Source
from codegen.stopping.spec import StoppingSpec
from codegen.targets.cmake.exact import middle
from codegen.targets.cmake.ranges import ANYTHING, Range, around, between, coarse
from codegen.targets.cmake.states import Pool, in_domain, representable
from codegen.targets.cmake.stopping.exact import ExactStop, RecordedRegion
from codegen.targets.cmake.stopping.states import within_sums
from codegen.targets.cmake.stopping.thresholds import thresholds
from codegen.targets.cmake.stopping.worlds import Obstacle, allowance, obstacle_of, on_grid, segment_across
from synth.model.ball_arithmetic import high_precision
from synth.model.sampling import Array
from synth.stopping.data import BRAKE_TOLERANCE

_EACH = 3  # vectors that are certified, and that are not: one for each kind of obstacle
_LINES, _THRESHOLDS = 48, 4
_TURNS = 100  # added to the angles of one vector
_SLOW = 2.0**-7  # the speeds of another are scaled by this, which is below the knee of most brakes
_ROUNDINGS = 32
_RESERVE = 6  # allowances: the barrier is a gap less five, and that gap is right to within one


@dataclass(frozen=True)
class Case:
    x: Sequence[float]
    command: Sequence[float]
    obstacles: Sequence[Obstacle]  # one if the filter takes any
    verdict: str = "EITHER"  # or PASSED or REFUSED, of the command


@dataclass(frozen=True)
class StoppingVector:
    case: Case
    barrier: Range
    backup: Sequence[Range]
    offsets: Sequence[Range]
    gradient: Sequence[Range]
    bddot: Range
    next: Sequence[Range]
    statuses: tuple[str, ...]


def _obstacles(spec: StoppingSpec, x: Array, kind: str, is_clear: bool, rng: np.random.Generator) -> list[Obstacle]:
    """One in a random direction: just out of the sensor's range, or else with the robot's centre inside it."""
    if not (spec.sensing and spec.polygon):
        return []
    length, position = spec.sensing.range, x[list(spec.polygon.position)]
    direction = rng.uniform(-1, 1, len(position))
    if kind != "ball":
        direction[2:] = 0
    direction /= math.hypot(*direction)
    radius, normal = coarse(length) / 8, on_grid(direction, 1)
    step = on_grid(direction * (length + 2 * radius if is_clear else radius / 2), radius)
    center = on_grid(position, radius) + step
    if kind == "wall":
        return [
            obstacle_of(spec, kind, *(2 * normal), math.fsum(2 * normal * (center if is_clear else center - 2 * step)))
        ]
    if kind == "segment":
        return [segment_across(spec, center, 16 * radius * normal, radius)]
    return [obstacle_of(spec, kind, *center, radius)]


def _plain_cases(source: Source[StoppingSpec], pool: Pool, commands: Sequence[Sequence[float]]) -> Iterator[Case]:
    spec, rng, states = source.spec, np.random.default_rng(0), source.certificate.model.states
    inside = (pool.inside if len(pool.inside) else pool.outside)[:_EACH]
    is_speed = [any(state in pedal.weights for pedal in spec.brakes.pedals) for state in range(len(states))]
    turned = inside[:1] + np.array([x.is_angle for x in states]) * _TURNS * math.tau
    special = representable(source, np.concatenate([turned, np.where(is_speed, inside * _SLOW, inside)[1:]]))
    special = special[in_domain(source, special) & within_sums(spec, special)]
    groups = ((inside, True), (special, True), (inside if spec.sensing else pool.outside[:_EACH], False))
    held = cycle(commands)
    for group, is_clear in groups:
        for x, kind in zip(group, ("ball", "segment", "wall"), strict=False):
            yield Case(x.tolist(), next(held), _obstacles(spec, x, kind, is_clear, rng))


def _threshold_cases(source: Source[StoppingSpec], pool: Pool, commands: Sequence[Sequence[float]]) -> Iterator[Case]:
    spec, rng, nx = source.spec, np.random.default_rng(1), len(source.spec.domain)
    safe = pool.inside[_EACH:][:_LINES]
    if not (len(safe) and (spec.sensing or len(pool.outside))):
        return
    if spec.sensing:
        far, near = (
            [_obstacles(spec, x, "ball", is_clear, rng)[0].numbers for x in safe] for is_clear in (True, False)
        )
        safe, unsafe = np.c_[safe, far], np.c_[safe, near]
    else:
        unsafe = np.resize(pool.outside, safe.shape)
    for found in islice(
        thresholds(source, safe, unsafe, np.resize(commands, (len(safe), len(commands[0])))), _THRESHOLDS
    ):
        for numbers, verdict in ((found.passed, "PASSED"), (found.refused, "REFUSED")):
            yield Case(numbers[:nx], found.command, [Obstacle("ball", numbers[nx:])] if spec.sensing else [], verdict)


def _backup_tolerances(spec: StoppingSpec) -> list[float]:
    """Besides rounding: the share of the braking that the proof leaves to the C, and a speed's floor."""
    pedals = spec.brakes.pedals
    return [
        math.fsum(abs(float(pedal.change.get(j, 0))) * (BRAKE_TOLERANCE + pedal.gain * pedal.floor) for pedal in pedals)
        + _ROUNDINGS * spec.precision.unit * size
        for j, size in enumerate(spec.inputs.size)
    ]


def _vector(source: Source[StoppingSpec], region: RecordedRegion, case: Case) -> StoppingVector:
    spec, precision = source.spec, source.spec.precision
    points = [ExactStop(source, region, case.x, blur) for blur in (0.0, coarse(_ROUNDINGS * precision.unit))]
    numbers = np.array([number for obstacle in case.obstacles for number in obstacle.numbers])
    doubt = Fraction(coarse(float(allowance(spec, np.array(case.x), numbers))))
    value = middle(points[0].barrier(case.obstacles))

    def near(exact: Sequence[arb], blurred: Sequence[arb], spare: Sequence[float] = ()) -> list[Range]:
        return [
            around(middle(a), 2 * float(b.rad()) + more, precision) if a.is_finite() and b.is_finite() else ANYTHING
            for a, b, more in zip(exact, blurred, spare or [0.0] * len(exact), strict=True)
        ]

    derivatives = [ANYTHING] * (len(case.x) + 1)
    if not spec.sensing and case.verdict == "EITHER":
        exact, rough = points
        derivatives = near(exact.derivatives(case.command, 0.0), rough.derivatives(case.command, float(8 * doubt)))
    step = precision.nearest(spec.sample_time)
    return StoppingVector(
        case=case,
        barrier=between(value - _RESERVE * doubt, value, precision),
        backup=near(points[0].backup(), points[1].backup(), _backup_tolerances(spec)),
        offsets=[between(offset, offset + 2 * doubt, precision) for offset in map(middle, points[0].offsets())],
        gradient=derivatives[:-1],
        bddot=derivatives[-1],
        next=near(points[0].rk4(case.command, step), points[1].rk4(case.command, step)),
        statuses=("UNCERTIFIED",) if value < 0 else ("OK",) if value >= 2 * doubt else ("OK", "UNCERTIFIED"),
    )


def stopping_vectors(
    source: Source[StoppingSpec], pool: Pool, trials: Sequence[Sequence[float]]
) -> list[StoppingVector]:
    region, commands = (
        RecordedRegion(source.certificate),
        trials[1:],
    )  # the first is the middle, which is often the backup
    cases = [*_plain_cases(source, pool, commands), *_threshold_cases(source, pool, commands)]
    with high_precision():
        return [_vector(source, region, case) for case in cases]
