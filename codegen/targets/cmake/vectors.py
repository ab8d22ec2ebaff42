"""The self-test's reference vectors. Nothing here runs the C, so an export needs no compiler."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from typing import Any

import numpy as np
from flint import arb

from codegen.emit.render import Source
from codegen.kernels.graph import Node
from codegen.kernels.numeric import evaluate
from codegen.kernels.spec import BarrierGroup, FilterSpec
from codegen.targets.cmake.blurs import designed_blurs
from codegen.targets.cmake.commands import Command, Row, known_command
from codegen.targets.cmake.exact import Derivatives, ExactPoint, middle
from codegen.targets.cmake.ranges import ANYTHING, Range, around, between, coarse, rounding_error
from codegen.targets.cmake.states import GRID, Pool
from synth.model.ball_arithmetic import high_precision
from synth.model.sampling import Array

_EACH = 4  # vectors inside the certified set, outside it, and at its edge
_EDGE_TRIALS = 32
_TURNS = 100  # added to the angles of one vector
_ROUNDINGS = 32


@dataclass(frozen=True)
class Vector:
    x: Sequence[float]
    command: Sequence[float]
    barrier: Range
    gradient: Sequence[Range]
    bddot: Range
    eta: Range
    next: Sequence[Range]
    statuses: tuple[str, ...]
    u: Sequence[Range]


def _given(group: BarrierGroup, z: Sequence[Any], k: Sequence[Any]) -> dict[Node, Any]:
    """Values for the inputs of a group's kernels, away from any seam."""
    inputs = {**group.curvature.inputs, **group.rows.inputs}
    given = dict(zip([*inputs["z"], *inputs["k"]], [*z, *k], strict=True))
    return given | dict.fromkeys([*inputs["far_eta"], *inputs["loss"]], 0.0)


def _designed_eta(spec: FilterSpec, which: int, z: Array) -> list[Range]:
    """One barrier's eta at each column of `z`. It is a bound with no true value, so its formula is evaluated instead.

    The range is open where that formula alone does not decide: near a seam, where it may not be valid, or where it
    bounds its own rounding as it runs.
    """
    group, k = spec.member(which)
    eta, validity = group.curvature.results
    values = evaluate([eta, validity, *group.overshoot.results], _given(group, list(z), k))
    decided = (values[1] > 2 * rounding_error(validity)) & (values[2:] <= 0).all(axis=0) & np.isfinite(values[0])
    error = rounding_error(eta)
    return [
        around(float(value), 2 * error, spec.precision) if known and not group.has_running_errors else ANYTHING
        for value, known in zip(values[0], decided, strict=True)
    ]


class _Expectation:
    """What must hold at one state."""

    def __init__(
        self, source: Source, x: Sequence[float], point: ExactPoint, etas: list[Range], trials: list[list[float]]
    ) -> None:
        self.source, self.x, self.point, self.trials = source, x, point, trials
        self.etas, self.etas_of_walls = etas[: source.spec.barriers], etas[source.spec.barriers :]
        self.allowance = Fraction(coarse(source.spec.value_allowance))
        self.values = [middle(point.value(which)) for which in range(source.spec.barriers)]
        if blurs := designed_blurs(source, point.lifted):
            self.allowance *= 4  # for the rounding of a blur's formula, here as in the C
            self.values = [v - Fraction(blur[0]) + self.allowance for v, blur in zip(self.values, blurs, strict=True)]
        alternatives, others = self.values[: source.spec.alternatives], self.values[source.spec.alternatives :]
        self.value = min([max(alternatives), *others] if alternatives else others)
        self.command = self._command() if self.value > 0 else None

    def _rows(self, which: int) -> list[Row]:
        model, eta = self.source.certificate.model, self.etas[which]
        if not model.is_state_exact:
            return self._designed_rows(which)
        step = float(model.longest_hold)
        # Rounding and the allowance for it raise the C's bound, by anything up to twice this.
        allowance = self.source.spec.member(which)[0].rounding_cost / step
        doubt = allowance + step * (eta.high - eta.low) / 4
        needed = allowance + step * (eta.low + eta.high) / 4 - float(model.gamma * self.values[which])
        slopes = self.point.slopes(which)
        return [Row(tuple(map(_plain, gains)), needed - _plain(drift), doubt) for drift, gains in slopes]

    def _designed_rows(self, which: int) -> list[Row]:
        spec = self.source.spec
        group, k = spec.member(which)
        given = _given(group, [float(self.point.z[index]) for index in spec.coordinates], k)
        given[group.rows.inputs["rate"][0]] = spec.gamma
        all_gains, bounds = (evaluate(nodes, given) for nodes in group.rows.outputs.values())
        doubt = 2 * group.rounding_cost / float(spec.latency)
        pairs = zip(all_gains.reshape(len(bounds), -1).tolist(), bounds.tolist(), strict=True)
        return [Row(tuple(own), bound, doubt) for own, bound in pairs]

    def _varying_rows(self) -> list[Row]:
        varying, system, rows = self.source.spec.varying, self.point.system, []
        for limit in system.varying_limits:
            assert varying
            pairs = list(zip((float(weight(*self.point.z)) for weight in limit.row), system.inputs, strict=True))
            bound = -float(limit.bound(*self.point.z)) - math.fsum(a * float(u.center / u.scale) for a, u in pairs)
            rows.append(Row(tuple(-a / float(u.scale) for a, u in pairs), bound, 3 * varying.allowance))
        return rows

    def _limit_rows(self) -> list[Row] | None:
        """Those of the input limits and the kept edges. None where the designed ones may not be valid."""
        spec, rows = self.source.spec, self._varying_rows()
        for stop in spec.limits.stops:
            sign, size = -math.copysign(1, stop.slope), spec.inputs.size[stop.input]
            gains = tuple(sign if place == stop.input else 0.0 for place in range(len(spec.inputs.size)))
            bound = stop.bound(self.x)
            rows.append(Row(gains, sign * bound, _ROUNDINGS * spec.precision.unit * (abs(bound) + size)))
        if ANYTHING in self.etas_of_walls:
            return None
        return rows + [row for wall in range(spec.barriers, len(spec.places)) for row in self._designed_rows(wall)]

    def _command(self) -> Command | None:
        possible = [which for which, value in enumerate(self.values) if value >= 0]
        if any(self.etas[which] == ANYTHING or self.values[which] < 2 * self.allowance for which in possible):
            return None
        spec, limits = self.source.spec, self._limit_rows()
        if limits is None:
            return None
        common = [row for which in possible if which >= spec.alternatives for row in self._rows(which)] + limits
        choices = [self._rows(which) + common for which in possible if which < spec.alternatives]
        return known_command(spec, choices or [common], self.trials)

    def _statuses(self) -> tuple[str, ...]:
        if self.value < 0:
            return ("UNCERTIFIED",)
        sure = self.command or self.source.certificate.guarantees.recursively_feasible
        return ("OK",) if sure else ("OK", "INFEASIBLE")

    def vector(self) -> Vector:
        certificate, precision, point = self.source.certificate, self.source.spec.precision, self.point
        which, step = self.values.index(self.value), precision.nearest(certificate.model.sample_time)
        blur = max(_ROUNDINGS * precision.unit, float(self.allowance / middle(point.barriers[which].partial()[1])))
        blur = max(blur, 8 * GRID) if certificate.model.equalities else blur
        rough = ExactPoint(certificate, point.barriers, self.x, coarse(blur))
        wanted = self.command.wanted if self.command else self.trials[-1]

        def near(exact: Sequence[arb], blurred: Sequence[arb]) -> list[Range]:
            return [
                around(middle(a), float(b.rad()), precision) if a.is_finite() and b.is_finite() else ANYTHING
                for a, b in zip(exact, blurred, strict=True)
            ]

        derivatives = near(*([*p.gradient(which), p.bddot(which, wanted)] for p in (point, rough)))
        if sum(abs(value - self.value) <= 2 * self.allowance for value in self.values) > 1:
            derivatives = [ANYTHING] * len(derivatives)  # rounding decides whose they are
        bend = max(Fraction(0), *(-middle(point.bddot(which, u)) for u in self.trials))
        return Vector(
            x=self.x,
            command=wanted,
            barrier=between(self.value - 2 * self.allowance, self.value, precision),
            gradient=derivatives[:-1],
            bddot=derivatives[-1],
            eta=Range(
                max(between(bend, bend, precision).low, *(eta.low for eta in self.etas)),
                max(eta.high for eta in self.etas),
            ),
            next=near(point.rk4(wanted, step), rough.rk4(wanted, step)),
            statuses=self._statuses(),
            u=self.command.answer if self.command else [ANYTHING] * len(wanted),
        )


def _plain(value: arb) -> float:
    return 0.0 if value.contains(0) else float(middle(value))


def _cases(
    source: Source, barriers: Sequence[Derivatives], states: list[list[float]], trials: list[list[float]]
) -> Iterator[_Expectation]:
    points = [ExactPoint(source.certificate, barriers, x) for x in states]
    z = np.array([[float(point.z[index]) for point in points] for index in source.spec.coordinates])
    every_eta = [_designed_eta(source.spec, which, z) for which in range(len(source.spec.places))]
    for x, point, *etas in zip(states, points, *every_eta, strict=True):
        yield _Expectation(source, x, point, etas, trials)


def reference_vectors(source: Source, pool: Pool, trials: list[list[float]]) -> list[Vector]:
    certificate = source.certificate
    barriers = [Derivatives(barrier.polynomial) for barrier in certificate.barriers]
    fixed = pool.inside[:_EACH].tolist() + pool.outside[:_EACH].tolist()
    if any(angles := [x.is_angle for x in certificate.model.states]):
        turned = np.array(fixed[0]) + np.array(angles) * _TURNS * math.tau
        fixed.append(list(map(source.spec.precision.nearest, turned.tolist())))
    with high_precision():
        cases = _cases(source, barriers, fixed + pool.edge[:_EDGE_TRIALS].tolist(), trials)
        chosen = list(islice(cases, len(fixed) + 1))
        chosen += islice((case for case in cases if case.command and case.command.is_changed), _EACH)
        return [case.vector() for case in chosen if not 0 <= case.value < 2 * case.allowance]
