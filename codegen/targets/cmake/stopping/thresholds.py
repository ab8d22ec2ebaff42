"""Cases on each side of the filter's test of a command: one that it must just pass on, and one that it must refuse.

A row's growth over a hold is a bound with no true value, so its formula is evaluated here, outside the C.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from codegen.emit.render import Source
from codegen.kernels.graph import Function
from codegen.kernels.numeric import evaluate
from codegen.stopping.spec import StoppingSpec
from codegen.targets.cmake.blurs import designed_blurs
from codegen.targets.cmake.ranges import rounding_error
from codegen.targets.cmake.states import Mask, representable
from codegen.targets.cmake.stopping.worlds import allowance
from synth.model.sampling import Array
from synth.representations.numeric import lift_states

_SPLITS, _ROUNDS = 16, 5
_RESERVE = 8  # allowances: a row's room is its gap less seven, and that gap is right to within one
_SPARE = 2.0**-10  # of a row's standoff, or of an input's range


@dataclass(frozen=True)
class Threshold:
    """Each case is a state, and then a ball if the filter takes obstacles."""

    command: Sequence[float]
    passed: Sequence[float]
    refused: Sequence[float]


def _call(function: Function, count: int, **arguments: Any) -> dict[str, Array]:
    pairs = (zip(nodes, arguments[name], strict=False) for name, nodes in function.inputs.items())
    given = {node: value for pair in pairs for node, value in pair}
    results = {name: evaluate(nodes, given).reshape(len(nodes), -1) for name, nodes in function.outputs.items()}
    return {name: np.broadcast_to(rows, (len(rows), count)) for name, rows in results.items()}


def _rooms(spec: StoppingSpec, x: Array, ball: Array, reach: Array) -> tuple[Array, Array]:
    """The least and the most that the C can find, with one row for each of its rows."""
    doubt = allowance(spec, x, ball)
    least, most = np.full((2, spec.rows, len(x)), np.inf)
    for row, line in enumerate((*spec.fences, *spec.guarded), spec.sides):
        most[row] = (
            float(line.offset) - x @ np.array(line.weights, dtype=float) - (reach[row] if row < len(reach) else 0)
        )
    least[spec.sides :] = most[spec.sides :]
    if polygon := spec.polygon:
        balls = [np.array([fixed], dtype=float) for fixed in polygon.fixed_balls]
        if spec.sensing:
            balls.append(np.c_[ball[:, :-1], ball[:, -1] + float(spec.sensing.padding)])
        for each in balls:
            gaps = polygon.normals @ (each[:, :-1] - x[:, polygon.position]).T - reach[: spec.sides] - each[:, -1]
            may_answer = gaps >= gaps.max(axis=0) - 2 * doubt
            must_answer = may_answer & (may_answer.sum(axis=0) == 1)
            for rooms, answers in ((least, may_answer), (most, must_answer)):
                rooms[: spec.sides] = np.minimum(rooms[: spec.sides], np.where(answers, gaps, np.inf))
    return least - _RESERVE * doubt, most


def _verdicts(source: Source[StoppingSpec], cases: Array, commands: Array) -> tuple[Mask, Mask, Mask]:
    """For each case: its command surely passes; it surely fails; its state is surely certified."""
    spec, kernels, count = source.spec, source.spec.kernels, len(cases)
    x, ball = np.hsplit(cases, [len(spec.domain)])
    points = lift_states(source.certificate.system, x)
    z = points[:, list(spec.coordinates)].T.clip(-1, 1)
    hold = _call(kernels.predict, count, z=z, u=commands.T)
    before, after = (_call(kernels.reach, count, z=point)["reach"] for point in (z, hold["next"]))
    growth = _call(kernels.growth, count, before=before, after=after, **hold)
    standoffs = np.array(kernels.standoffs)[:, None]
    errors = np.array([[rounding_error(node) for node in nodes] for nodes in kernels.growth.outputs.values()])
    doubt = 2 * errors.max(axis=0)[:, None] + _SPARE * standoffs
    if blurs := designed_blurs(source, points):
        before = np.r_[before, np.zeros((len(spec.guarded), count))] + blurs
    least, most = _rooms(spec, x, ball, before)
    given = spec.gamma * float(spec.sample_time) * (least - standoffs)
    passes = ((growth["peak"] + doubt <= least) & (growth["end"] + doubt <= given)).all(axis=0)
    return passes, (growth["peak"] - doubt > most).any(axis=0), least.min(axis=0) > 0


def _is_within_stops(spec: StoppingSpec, x: Sequence[float], u: Sequence[float]) -> bool:
    rooms = (((stop.bound(x) - u[stop.input]) * np.sign(stop.slope), stop.input) for stop in spec.stops)
    return all(room > _SPARE * spec.inputs.radius[place] for room, place in rooms)


def thresholds(source: Source[StoppingSpec], safe: Array, unsafe: Array, commands: Array) -> Iterator[Threshold]:
    """Search the line from each safe case to its unsafe one. Not every line has a threshold at a certified state."""
    count, shares = len(safe), np.linspace(0, 1, _SPLITS + 1)
    # The first half looks for the last case that passes, and the second for the first that fails.
    safe, unsafe, commands = (np.concatenate([rows, rows]) for rows in (safe, unsafe, commands))
    starts, is_first_half = np.zeros((2 * count, 1)), np.arange(2 * count)[:, None] < count
    for depth in range(_ROUNDS):
        places = starts + shares / _SPLITS**depth
        cases = representable(source, safe[:, None] + places[..., None] * (unsafe - safe)[:, None])
        verdicts = _verdicts(source, np.concatenate(cases), commands.repeat(len(shares), axis=0))
        passes, fails, certified = (verdict.reshape(places.shape) for verdict in verdicts)
        last = (np.where(is_first_half, ~passes, fails).argmax(axis=1) - 1).clip(0)
        starts = np.take_along_axis(places, last[:, None], axis=1)
    for line in range(count):
        good, bad = (line, last[line]), (count + line, last[count + line] + 1)
        found = Threshold(commands[line].tolist(), cases[good].tolist(), cases[bad].tolist())
        is_clear = passes[good] and fails[bad] and certified[good] and certified[bad]
        if is_clear and _is_within_stops(source.spec, found.passed, found.command):
            yield found
