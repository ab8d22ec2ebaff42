"""The graphs of a stopping filter, each with its rounding bounds.

A *row* is a quantity whose growth over a hold the filter limits: a face's distance along its normal, with its reach, or
a limit's state. At the share `s` of a hold, a row has grown by at most

    displacement(s) + s (reach after - reach before + drift) + s (1 - s) sag.

The filter's test takes this polynomial's Bernstein coefficients, so it covers every instant, and any shorter hold.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import comb
from typing import Any

import numpy as np
import sympy

from codegen.kernels.graph import Function, Graph, Node
from codegen.kernels.numeric import evaluate
from codegen.kernels.polynomials import terms_of
from codegen.kernels.precision import Precision
from codegen.kernels.rounding import HIGHER_ORDERS, Enclosure
from codegen.kernels.tracing import enclose
from codegen.stopping.blur import Gaps
from codegen.stopping.prediction import Array, Prediction
from codegen.stopping.sizes import Argument, BoundSizes, TermSizes
from synth.errors import InputError
from synth.representations.estimate_errors import coordinate_errors
from synth.representations.numeric import lift_states, sample_states
from synth.representations.polynomials import terms, variables
from synth.stopping.region import Arithmetic, Face, Region, horner
from synth.stopping.scene import Fence

# The filter aims to stay this share of the farthest travel in one hold short of a constraint. Without some standoff,
# a robot that has been driven up to a wall could not show any way back to be safe.
_STANDOFF = 0.05
_TRUNCATION = 1 / 8  # of the standoff; the series grows until it errs by less
_ORDERS = range(2, 15)
_MOST_TERMS = 20_000
_SAMPLES = 1000
# Inputs in flight can carry a robot some way into its blur. If it came to rest there, it would get only the backup for
# ever. So it aims to stay this much further off, as a share of its blur at rest.
_OVERSHOOT = 0.6


def arithmetic_of(graph: Graph) -> Arithmetic:
    return Arithmetic(lambda number: graph.constant(*enclose(sympy.sympify(number))), graph.maximum)


@dataclass(frozen=True)
class Row:
    slopes: Mapping[int, sympy.Expr]  # of its displacement, by coordinate
    shares: Mapping[str, float]  # of the bounds in its reach, by travel
    closing: float  # how far an obstacle can come in one hold


class KernelBuilder:
    def __init__(self, region: Region, limits: Sequence[Fence], precision: Precision) -> None:
        self.region, self.precision = region, precision
        self.vehicle = region.layout.vehicle
        self.model, self.hold = self.vehicle.model, self.vehicle.model.longest_hold
        self.sizes = {travel.name: BoundSizes(region, travel) for travel in region.layout.travels}
        self.rows = [self._row(face, True) for face in region.faces]
        self.rows += [self._row(Face(limit.weights, sympy.S.One), False) for limit in limits]
        self.displaced = sorted({index for row in self.rows for index in row.slopes})
        self.prediction = prediction = Prediction(self.vehicle.system, {*self.displaced, *region.coordinates})
        while prediction.order < _ORDERS[0] or not self._is_accurate():
            if prediction.order == _ORDERS[-1] or prediction.size > _MOST_TERMS:
                raise InputError(
                    f"{self.vehicle.model.source}: the dynamics change too much within one hold for the filter to "
                    "predict them. Shorten sample_time, or leave the fastest lags out of the model."
                )
            prediction.extend()
        self.used = sorted(prediction.coordinates | set(region.coordinates))
        if not self.model.is_state_exact:  # a blur reads all that any of their rates do
            moving = set().union(*map(prediction.upstream, (*self.used, *self.displaced)))
            rates = (
                part
                for piece in self.vehicle.system.pieces
                for i in moving
                for part in (piece.drift[i], *piece.gains[i])
            )
            self.used = sorted({*self.used, *(variables(*rates) & moving)})

    def _row(self, face: Face, has_reach: bool) -> Row:
        line = terms(self.vehicle.weighted_sum(face.weights))
        slopes = {powers.index(1): face.scale * value for powers, value in line if any(powers)}
        if not has_reach:
            return Row(slopes, {}, 0.0)
        shares = {name: float(share) for name, share in self.region.shares(face).items()}
        for speed, clocks in self.region.waits(face):
            for name in clocks:  # they count by their maximum, which moves and sags no more than their sum
                shares[name] = shares.get(name, 0.0) + float(speed)
        return Row(slopes, shares, float(self.region.closing_speed(face) * self.hold))

    def stride(self, row: Row) -> float:
        """About its farthest displacement in one hold."""
        return float(np.linalg.norm([float(slope) * self.prediction.strides[i] for i, slope in row.slopes.items()]))

    def _effect(self, row: Row, errors: Array) -> float:
        """Of errors in the coordinates at the end of the hold."""
        moved = sum(abs(float(slope)) * errors[index] for index, slope in row.slopes.items())
        return (
            moved + sum(share * self.sizes[name].change(errors) for name, share in row.shares.items())
        ) * HIGHER_ORDERS

    def _is_accurate(self) -> bool:
        remainders = self.prediction.remainders
        # A bound's change by its heading holds only near the circle.
        is_near = remainders[self.region.coordinates].sum() < 1 / 64
        return is_near and all(
            self._effect(r, remainders) <= _TRUNCATION * _STANDOFF * self.stride(r) for r in self.rows
        )

    def drift(self, row: Row) -> float:
        """What the series leaves out, what disturbances add, and an obstacle's own motion."""
        return self._effect(row, self.prediction.remainders + self.prediction.deviations) + row.closing * HIGHER_ORDERS

    def _moved(self, row: Row) -> float:
        """At least its displacement in one hold."""
        steps = self.prediction.strides + self.prediction.deviations
        return sum(abs(float(slope)) * steps[index] for index, slope in row.slopes.items())

    def farthest(self, row: Row) -> float:
        """At least its displacement in one hold plus its reach, with an obstacle's own motion."""
        reach = sum(share * self.sizes[name].largest for name, share in row.shares.items())
        return (self._moved(row) + reach + row.closing) * HIGHER_ORDERS

    def _noise(self, row: Row, is_sensed: bool) -> float:
        """How far its room can seem to fall between two calls, for a robot that stands at its standoff."""
        errors = np.array(coordinate_errors(self.model, self.vehicle.system.coordinates), dtype=float)
        noise = sum(abs(float(slope)) * errors[index] for index, slope in row.slopes.items())
        if errors.any():
            noise += sum(share * self.sizes[name].change_at_rest(errors) for name, share in row.shares.items())
        noise += float(self.model.obstacles.range_error) if is_sensed and self.model.obstacles else 0
        return 2 * noise

    def _blur(self, lifted: Sequence[Enclosure]) -> Function:
        graph = Graph(self.precision)
        z = {index: graph.variable(bounds) for index, bounds in zip(self.used, lifted, strict=True)}
        gaps, number = Gaps(graph, self.prediction, z, self.displaced), arithmetic_of(graph).number
        graph.begin("row", "What that gap can add to each row, and the way that an obstacle can come during the delay.")
        of_bounds = {name: gaps.of_bound(sizes) for name, sizes in self.sizes.items()}
        rows = [
            graph.total(gaps.of_coordinates[index] * number(abs(slope)) for index, slope in row.slopes.items())
            + graph.total(
                of_bounds[name] * self.precision.up(share * HIGHER_ORDERS) for name, share in row.shares.items()
            )
            + self.precision.up(row.closing * HIGHER_ORDERS * float(self.model.delay / self.hold))
            for row in self.rows
        ]
        return Function({"z": list(z.values())}, {"blur": list(map(graph.upper, rows))})

    def _resting_points(self) -> Array:
        """Samples of the `used` coordinates at zero speeds. In half of them, the other states are at their limits."""
        states = sample_states(self.model, _SAMPLES, rng := np.random.default_rng(0))
        for index, x in enumerate(self.model.states):
            if any(speed.weights[index] for speed in self.vehicle.backup.speeds):
                states[:, index] = np.clip(0, *x.bounds)
            elif x.is_bounded:
                states[::2, index] = rng.choice(x.bounds, len(states[::2]))
        return lift_states(self.vehicle.system, states)[:, self.used].T.clip(-1, 1)

    def build(self, lifted: Sequence[Enclosure]) -> "Kernels":
        """`lifted` holds the enclosures of the `used` coordinates."""
        predict, bends = self._predict(lifted)
        errors = [max(now.error, then.error) for now, then in zip(lifted, predict.outputs["next"], strict=False)]
        reach = self._reach(errors)
        growth, allowances = self._growth(predict, reach)
        sags = dict(zip(self.sizes, predict.outputs["sags"], strict=False))
        most_sag = [sum(share * sags[name].bounds.high for name, share in row.shares.items()) for row in self.rows]
        bent = [sum(abs(float(slope)) * bends[index] for index, slope in row.slopes.items()) for row in self.rows]
        curvatures = [(bend + 2 * sag) / float(self.hold) ** 2 for bend, sag in zip(bent, most_sag, strict=True)]
        sides = len(self.region.lattice)
        plain = [
            _STANDOFF * self.stride(row) + self.drift(row) + 2 * allowance
            for row, allowance in zip(self.rows, allowances, strict=True)
        ]
        standoffs = [own + self._noise(self.rows[place], place < sides) for place, own in enumerate(plain)]
        blur = None if self.model.is_state_exact else self._blur(lifted)
        if blur and self.model.delay:
            at_rest = evaluate(blur.results, dict(zip(blur.inputs["z"], self._resting_points(), strict=True)))
            largest = at_rest.reshape(len(self.rows), -1).max(axis=1)
            standoffs = [own + _OVERSHOOT * float(f"{most:.2g}") for own, most in zip(standoffs, largest, strict=True)]
        blurs = [node.bounds.high for node in blur.results] if blur else [0.0] * len(self.rows)
        farthest = [self.farthest(row) + most for row, most in zip(self.rows, blurs, strict=True)]
        curvature = max(curvatures[: len(self.region.faces)]) * HIGHER_ORDERS
        pace = max(map(self._moved, self.rows[:sides]), default=0.0) / float(self.hold)
        return Kernels(predict, reach, growth, blur, standoffs, [own / 2 for own in plain], farthest, curvature, pace)

    def _predict(self, lifted: Sequence[Enclosure]) -> tuple[Function, dict[int, float]]:
        """With bounds on each coordinate's second derivative by the share of the hold."""
        graph, prediction, system = Graph(self.precision), self.prediction, self.vehicle.system
        z = {index: graph.variable(bounds) for index, bounds in zip(self.used, lifted, strict=True)}
        u = [
            graph.variable(Enclosure(float(v.center - v.scale), float(v.center + v.scale), 0.0)) for v in system.inputs
        ]
        graph.begin("step", "Each coordinate's Taylor series over the hold, at the mid-range disturbance.")
        w = [(node - v.center) * (1 / v.scale) for node, v in zip(u, system.inputs, strict=True)]
        places, point = [*self.used, *range(prediction.count, prediction.width)], [*z.values(), *w]
        series = {
            index: [
                horner(terms_of(graph, p, places, prediction.width), point, graph.zero) for p in prediction.terms(index)
            ]
            for index in sorted({*self.displaced, *self.region.coordinates})
        }
        order, remainders = prediction.order, prediction.remainders
        graph.begin(
            "end", "The coordinates at the end of the hold, and the Bernstein coefficients of the displacements."
        )
        after = [
            graph.minimum(graph.maximum(graph.total(series[index]) + z[index], -1), 1)
            if index in self.region.coordinates
            else graph.zero
            for index in self.used
        ]
        path = [
            graph.total(term * Fraction(comb(point, k), comb(order, k)) for k, term in enumerate(series[index], 1))
            for index in self.displaced
            for point in range(1, order + 1)
        ]
        graph.begin("sag", "Bounds how far each reach can rise above its chord, from the coordinates' speeds.")

        def derivative(index: int, times: int) -> Node:
            """A bound on its size throughout the hold."""
            sizes = [*map(abs, series[index]), graph.constant(self.precision.up(remainders[index]))]
            return graph.total(size * (k * (k - 1 if times == 2 else 1)) for k, size in enumerate(sizes, 1))

        rates, bends = ({index: derivative(index, times) for index in series} for times in (1, 2))
        sags = [self._sag(graph, sizes, z, rates, bends) for sizes in self.sizes.values()]
        outputs = {"next": after or [graph.zero], "path": path, "sags": sags or [graph.zero]}
        return Function({"z": list(z.values()), "u": u}, outputs), {i: bend.bounds.high for i, bend in bends.items()}

    def _sag(
        self,
        graph: Graph,
        sizes: BoundSizes,
        z: Mapping[int, Node],
        rates: Mapping[int, Node],
        bends: Mapping[int, Node],
    ) -> Node:
        """Half a bound on `|(e g)''| <= |e''| |g| + 2 |e'| |g'| + e |g''|`. The corner at e = 0 only helps."""
        if not sizes.terms:
            return graph.zero

        def of(argument: Argument, derivatives: Mapping[int, Node]) -> Node:
            return graph.total(derivatives[index] for index in argument)

        def weighted(nodes: Mapping[Any, Node], weights: Mapping[Any, float]) -> Node:
            return graph.total(nodes[key] * self.precision.up(weight) for key, weight in weights.items())

        speeds = {argument: of(argument, rates) for argument in sizes.arguments}
        accelerations = {argument: of(argument, bends) for argument in sizes.arguments}

        def of_term(term: TermSizes) -> Node:
            pairs = {(a, b): speeds[a] * speeds[b] * (1 if a == b else 2) for a, b in term.curvatures}
            slope = self.precision.up(term.excess_slope)
            most = graph.maximum(z[term.slot] * term.line[1] + term.line[0], 0) + rates[term.slot] * slope
            by_excess = (
                bends[term.slot] * self.precision.up(term.value) + rates[term.slot] * weighted(speeds, term.slopes) * 2
            )
            return by_excess * slope + most * (weighted(pairs, term.curvatures) + weighted(accelerations, term.slopes))

        return graph.total(graph.maximum(*map(of_term, sides)) for sides in sizes.terms.values()) * Fraction(1, 2)

    def _reach(self, errors: Sequence[float]) -> Function:
        graph = Graph(self.precision)
        z = {index: graph.variable(Enclosure(-1.0, 1.0, error)) for index, error in zip(self.used, errors, strict=True)}
        graph.begin("reach", "The bounds' polynomials, as Fourier series in the heading, then summed for each normal.")
        return Function({"z": list(z.values())}, {"reach": self.region.reaches(z, arithmetic_of(graph))})

    def _growth(self, predict: Function, reach: Function) -> tuple[Function, list[float]]:
        """With what each row allows for rounding."""
        graph, order = Graph(self.precision), self.prediction.order
        number = arithmetic_of(graph).number

        def copies(nodes: Sequence[Node]) -> list[Node]:
            return [graph.zero if node is node.graph.zero else graph.variable(node.bounds) for node in nodes]

        before, after = copies(reach.outputs["reach"]), copies(reach.outputs["reach"])
        path, sags = copies(predict.outputs["path"]), copies(predict.outputs["sags"])
        points = {index: path[place * order : (place + 1) * order] for place, index in enumerate(self.displaced)}
        graph.begin(
            "growth", "Each row's Bernstein coefficients. The last is its growth, and the largest bounds its peak."
        )
        ends, peaks, allowances = [], [], []
        for place, row in enumerate(self.rows):
            rise = graph.constant(self.precision.up(self.drift(row)))
            rise += after[place] - before[place] if row.shares else 0
            shares = (self.precision.up(row.shares.get(name, 0) * HIGHER_ORDERS) for name in self.sizes)
            sag = graph.total(node * share for node, share in zip(sags, shares, strict=False))
            coefficients = [
                graph.total(points[index][k - 1] * number(slope) for index, slope in row.slopes.items())
                + rise * Fraction(k, order)
                + sag * Fraction(k * (order - k), order * (order - 1))
                for k in range(1, order + 1)
            ]
            peak = graph.maximum(*coefficients)
            ends.append(graph.upper(coefficients[-1]))
            peaks.append(graph.upper(peak))
            allowances.append(graph.allowance(peak))
        inputs = {"before": before, "after": after, "path": path, "sags": sags}
        return Function(inputs, {"end": ends, "peak": peaks}), allowances


@dataclass(frozen=True)
class Kernels:
    predict: Function  # z, u -> next (z), path, sags
    reach: Function  # z -> reach
    growth: Function  # before, after, path, sags -> end, peak
    blur: Function | None  # z -> blur: what the delay and the errors can add to each row
    standoffs: Sequence[float]
    slacks: Sequence[float]  # so much of each standoff may go to an error of the QP
    farthest: Sequence[float]  # for each row, at least one hold's displacement plus its reach
    curvature: float  # at least the size of any face's second time derivative
    pace: float  # at least the robot's speed along any face's normal
