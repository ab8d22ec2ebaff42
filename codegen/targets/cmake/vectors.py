"""The self-test's reference vectors. Nothing here runs the C, so an export needs no compiler."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice

import numpy as np
from flint import arb

from codegen.defaults import library_defaults
from codegen.kernels.graph import Node
from codegen.kernels.numeric import evaluate
from codegen.kernels.program import Program
from codegen.targets.cmake.commands import Command, Row, known_command
from codegen.targets.cmake.exact import Derivatives, ExactPoint, middle
from codegen.targets.cmake.ranges import ANYTHING, Range, around, between, coarse
from codegen.targets.cmake.states import GRID, Pool, value_allowance
from synth.model.ball_arithmetic import high_precision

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


def _rounding_error(node: Node) -> float:
    """A bound counts as exact once its allowance is added, so look behind it for the error that it allows for."""
    return node.error or max(map(_rounding_error, node.operands), default=0.0)


def _designed_etas(program: Program, points: Sequence[ExactPoint]) -> list[list[Range]]:
    """Each barrier's eta at each point. It is a bound with no true value, so its formula is evaluated instead.

    The range is open where that formula alone does not decide: near a seam, where it may not be valid, or where it
    bounds its own rounding as it runs.
    """
    z = np.array([[float(point.z[index]) for point in points] for index in program.used])
    results = []
    for family in program.families:
        rows = family.rows()
        table = np.array(family.table, dtype=float).reshape(len(family.polynomials), -1)
        given = dict(zip(rows.inputs["z"], np.tile(z, len(table)), strict=True))
        given |= zip(rows.inputs["k"], np.repeat(table.T, len(points), axis=1), strict=True)
        given |= dict.fromkeys(rows.inputs["seam"], np.zeros(len(table) * len(points)))
        eta, valid = rows.outputs["eta"]
        overshoots = family.overshoot().outputs["overshoot"]
        values, error = evaluate([eta, valid, *overshoots], given), _rounding_error(eta)
        decided = (values[1] > 2 * _rounding_error(valid)) & (values[2:] <= 0).all(axis=0) & np.isfinite(values[0])
        decided &= not family.has_running_errors
        ranges = [
            around(float(value), 2 * error, program.precision) if known else ANYTHING
            for value, known in zip(values[0], decided, strict=True)
        ]
        results.append([ranges[start : start + len(points)] for start in range(0, len(ranges), len(points))])
    return [[results[family][row][index] for family, row in program.places] for index in range(len(points))]


class _Case:
    """What must hold at one state."""

    def __init__(
        self, program: Program, x: Sequence[float], point: ExactPoint, etas: list[Range], trials: list[list[float]]
    ) -> None:
        self.program, self.x, self.point, self.etas, self.trials = program, x, point, etas, trials
        self.allowance = Fraction(coarse(value_allowance(program)))
        self.values = [middle(point.value(which)) for which in range(len(etas))]
        self.value = (max if program.certificate.is_bank else min)(self.values)
        self.command = self._command() if self.value > 0 else None

    def _rows(self, which: int) -> list[Row]:
        model, eta = self.program.certificate.model, self.etas[which]
        step = float(model.sample_time)
        # Rounding and the allowance for it raise the C's bound, by anything up to twice this.
        allowance = self.program.families[self.program.places[which][0]].rounding_cost / step
        doubt = allowance + step * (eta.high - eta.low) / 4
        needed = allowance + step * (eta.low + eta.high) / 4 - float(model.gamma * self.values[which])
        slopes = self.point.slopes(which)
        return [Row(tuple(map(_plain, gains)), needed - _plain(drift), doubt) for drift, gains in slopes]

    def _limit_rows(self) -> list[Row] | None:
        """The stops, and the designed rows of the other kept edges. None where those rows may not be valid."""
        program, family, rows = self.program, self.program.wall_family, []
        for stop in program.limits.stops:
            sign, size = -math.copysign(1, stop.slope), program.inputs.size[stop.input]
            gains = tuple(sign * (place == stop.input) for place in range(len(program.inputs.size)))
            bound = stop.bound(self.x)
            rows.append(Row(gains, sign * bound, _ROUNDINGS * program.precision.unit * (abs(bound) + size)))
        if family is None:
            return rows
        if family.has_running_errors:
            return None
        function, model = family.rows(), program.certificate.model
        given: dict[Node, float] = {
            node: float(self.point.z[i]) for node, i in zip(family.z, program.used, strict=True)
        }
        given |= dict.fromkeys(function.inputs["seam"], 0.0) | {function.inputs["rate"][0]: float(model.gamma)}
        for coefficients in family.table or [[]]:
            given |= zip(family.k, map(float, coefficients), strict=True)
            (_, valid), all_gains, bounds = (
                evaluate(function.outputs[key], given) for key in ("eta", "gains", "bounds")
            )
            if not valid > 2 * _rounding_error(function.outputs["eta"][1]):
                return None
            doubt = 2 * family.rounding_cost / float(model.sample_time)
            pairs = zip(all_gains.reshape(len(bounds), -1).tolist(), bounds.tolist(), strict=True)
            rows += [Row(tuple(own), bound, doubt) for own, bound in pairs]
        return rows

    def _command(self) -> Command | None:
        possible = [which for which, value in enumerate(self.values) if value >= 0]
        if any(self.etas[which] == ANYTHING or self.values[which] < 2 * self.allowance for which in possible):
            return None
        choices = [self._rows(which) for which in possible]
        if not self.program.certificate.is_bank:
            choices = [[row for rows in choices for row in rows]]
        limits = self._limit_rows()
        return None if limits is None else known_command(self.program, [c + limits for c in choices], self.trials)

    def _statuses(self) -> tuple[str, ...]:
        if self.value < 0:
            return ("UNCERTIFIED",)
        sure = self.command or self.program.certificate.guarantees.recursively_feasible
        return ("OK",) if sure else ("OK", "INFEASIBLE")

    def vector(self) -> Vector:
        certificate, precision, point = self.program.certificate, self.program.precision, self.point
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
    program: Program, barriers: Sequence[Derivatives], states: list[list[float]], trials: list[list[float]]
) -> Iterator[_Case]:
    points = [ExactPoint(program.certificate, barriers, x) for x in states]
    for x, point, etas in zip(states, points, _designed_etas(program, points), strict=True):
        yield _Case(program, x, point, etas, trials)


@library_defaults()
def reference_vectors(program: Program, pool: Pool, trials: list[list[float]]) -> list[Vector]:
    certificate = program.certificate
    barriers = [Derivatives(barrier.polynomial) for barrier in certificate.barriers]
    fixed = pool.inside[:_EACH].tolist() + pool.outside[:_EACH].tolist()
    if any(angles := [x.is_angle for x in certificate.model.states]):
        turned = np.array(fixed[0]) + np.array(angles) * _TURNS * math.tau
        fixed.append(list(map(program.precision.nearest, turned.tolist())))
    with high_precision():
        cases = _cases(program, barriers, fixed + pool.edge[:_EDGE_TRIALS].tolist(), trials)
        chosen = list(islice(cases, len(fixed) + 1))
        chosen += islice((case for case in cases if case.command and case.command.is_changed), _EACH)
        return [case.vector() for case in chosen if not 0 <= case.value < 2 * case.allowance]
