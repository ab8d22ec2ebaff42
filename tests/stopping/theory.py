"""The theorem of docs/stopping.md in the user's units, from the model's text. It takes only data from a certificate."""

import random
from collections import Counter
from itertools import product
from math import prod

import numpy as np
import sympy
from flint import fmpq
from scipy.integrate import solve_ivp
from sympy import Rational

from tests.oracle import Equations, expression

TOLERANCE = Rational(1, 2**16)


def arbitrary_factors(layout, seed=0):
    """For `forged`: quadratics in all that a bound may use, so that no term vanishes or equals another."""
    rng, system = random.Random(seed), layout.vehicle.system

    def factor(travel, _):
        def line():
            return sum(z * fmpq(rng.randint(-99, 99), 128) for z in [1, *map(system.ring.gen, travel.cone)])

        return system.reduce(line() * line() + line())

    return factor


def sympy_form(polynomial, values):
    return sum(
        Rational(int(c.p), int(c.q)) * prod(value ** int(n) for value, n in zip(values, powers, strict=True))
        for powers, c in polynomial.terms()
    )


def scaled(value, low, high):
    return (2 * value - low - high) / (high - low)


class Theory:
    def __init__(self, certificate):
        tables = certificate.model.tables
        self.equations = equations = Equations({"safety": {"keep": []}} | tables)
        self.states, self.hold = equations.states, expression(tables["filter"]["sample_time"], {})
        self.kinds = dict(zip(self.states, tables["states"].values(), strict=True))
        self.ranges = {
            x: [expression(end, {}) for end in ends] for x, ends in self.kinds.items() if isinstance(ends, list)
        }
        self.backup, self.bounds = certificate.stopping.backup, certificate.stopping.bounds
        self.speeds = self.backup.speeds
        self.sums = [sum(Rational(w) * x for w, x in zip(s.weights, self.states, strict=True)) for s in self.speeds]
        self.coordinates = [(z.expression - z.center) / z.scale for z in certificate.system.coordinates]
        self.slots = [[z.expression for z in certificate.system.coordinates].index(total) for total in self.sums]
        self.vertices = list(product(*equations.uncertain.values()))
        self.rates = equations.function(equations.dynamics)
        self.lift = equations.function(self.coordinates)

    def excess(self, index, sign):
        speed = self.speeds[index]
        return (sign * self.sums[index] - speed.rest) / (sign * (speed.high if sign > 0 else speed.low) - speed.rest)

    def factor(self, name, index, sign):
        point = list(self.coordinates)
        point[self.slots[index]] = 2 * self.excess(index, sign) - 1
        return sympy_form(self.bounds[name].factors[index, sign], point)

    def bound(self, name):
        """A function of states, one in each row."""
        sides = list(self.bounds[name].factors)
        parts = self.equations.function([0, 0, *(p for s in sides for p in (self.excess(*s), self.factor(name, *s)))])
        return lambda x: (np.maximum((values := parts(x))[:, ::2], 0) * values[:, 1::2]).sum(axis=1)

    def inputs(self, shares):
        """Given the share of some brakes, by their sides."""
        total = list(self.backup.resting_input)
        for (index, sign), share in shares.items():
            total = [w + share * c for w, c in zip(total, self.speeds[index].brakes[sign].change, strict=True)]
        ranges = self.equations.input_ranges
        return [(low + high + w * (high - low)) / 2 for w, (low, high) in zip(total, ranges, strict=True)]

    def speed_values(self, x):
        return x @ np.array([speed.weights for speed in self.speeds], dtype=float).reshape(-1, x.shape[-1]).T

    def backup_input(self, x):
        total = np.tile(np.array(self.backup.resting_input, dtype=float), (len(x), 1))
        for speed, value in zip(self.speeds, self.speed_values(x).T, strict=True):
            for sign, brake in speed.brakes.items():
                total += np.outer(np.clip(sign * value / float(brake.knee), 0, 1), np.array(brake.change, dtype=float))
        low, high = np.array(self.equations.input_ranges, dtype=float).T
        return (low + high + total * (high - low)) / 2

    def excess_over_limits(self, x):
        values = [(x[..., self.states.index(state)], ends) for state, ends in self.ranges.items()]
        values += [(self.speed_values(x)[..., i], (speed.low, speed.high)) for i, speed in enumerate(self.speeds)]
        return np.max([np.maximum(float(low) - v, v - float(high)) for v, (low, high) in values], axis=0)

    def sample(self, rng, count):
        """States within the limits. Many numbers are at an end of their range, or near zero."""
        ranges = np.array([self.ranges.get(x, (-np.pi, np.pi)) for x in self.states], dtype=float)
        x = spread(rng, ranges, 4 * count)
        x *= np.where(rng.random(x.shape) < 0.2, 0.05, 1)
        return x[self.excess_over_limits(x) <= 0][:count]

    def disturbances(self, rng, count):
        return np.array(self.vertices)[rng.integers(len(self.vertices), size=count)]

    def hold_of(self, x, u, d, shares):
        """The states at these shares of one hold: one array like `x` for each."""

        def field(_, flat):
            return self.rates(flat.reshape(x.shape), u, d).ravel() * float(self.hold)

        path = solve_ivp(field, (0, 1), x.ravel(), "DOP853", shares, rtol=1e-12, atol=1e-13)
        return path.y.T.reshape(len(shares), *x.shape)


def spread(rng, ranges, count):
    """Half of the numbers are at an end of their range."""
    low, high = np.array(ranges, dtype=float).T
    return low + (high - low) * np.clip(rng.uniform(-0.5, 1.5, (count, len(low))), 0, 1)


class Statements:
    """Each condition as exact values at one point: of its polynomial, and of the inequalities of its region.

    A span `(index, sign, least, most)` confines a speed, and stretches its coordinate to fill [-1, 1].
    """

    def __init__(self, certificate):
        self.theory = theory = Theory(certificate)
        self.point, self.others = [], {}
        for place, z in enumerate(certificate.system.coordinates):
            circle = {sympy.cos: Rational(3, 5), sympy.sin: Rational(-4, 5)}
            self.point.append(circle.get(z.expression.func, Rational(place + 2, 2 * place + 9)))
            if place not in theory.slots:
                self.others[z.expression] = z.center + z.scale * self.point[-1]
        self.replaced = [theory.states[speed.state] for speed in theory.speeds]
        self.symbols = sympy.symbols(f"speed:{len(theory.speeds)}")
        equations = [total - symbol for total, symbol in zip(theory.sums, self.symbols, strict=True)]
        self.solved = {x: v.xreplace(self.others) for x, v in sympy.solve(equations, self.replaced).items()}
        self.stated = set()

    def _state(self, spans, zeroed=()):
        theory, ends = self.theory, {index: span for index, *span in spans}
        values = {}
        for index, speed in enumerate(theory.speeds):
            sign, least, most = ends.get(index, (1, speed.low, speed.high))
            z = -1 if index in zeroed else self.point[theory.slots[index]]
            values[self.symbols[index]] = Rational(sign * (least + (most - least) * (z + 1) / 2))
        return self.others | {x: value.xreplace(values) for x, value in self.solved.items()}

    def _box(self):
        sides = zip(self.theory.coordinates, self.point, strict=True)
        return {1 - z**2 for c, z in sides if all(x in self.theory.ranges for x in c.free_symbols)}

    def require(self, kind, quantity, spans, vanishes=False):
        theory, state = self.theory, self._state(spans)
        # The states that the speeds replace keep their own ranges too.
        region = self._box() | {
            1 - scaled(state[theory.states[speed.state]], *theory.ranges[theory.states[speed.state]]) ** 2
            for speed in theory.speeds
            if sum(map(abs, speed.weights)) != 1
        }
        value, zeroed = sympy.sympify(quantity).xreplace(state), []
        for index, *_ in spans if vanishes else ():
            zeroed.append(index)
            before, value = value, quantity.xreplace(self._state(spans, zeroed))
            self.stated.add((kind, (before - value) / (self.point[theory.slots[index]] + 1), frozenset(region), False))
        self.stated.add((kind, value, frozenset(region), vanishes))

    def rate(self, function, shares, vertex):
        """Of a sum of multiples of states."""
        theory, equations = self.theory, self.theory.equations
        given = dict(zip(equations.inputs, theory.inputs(shares), strict=True))
        given |= {d: Rational(str(value)) for d, value in zip(equations.uncertain, vertex, strict=True)}
        pairs = zip(theory.states, equations.dynamics, strict=True)
        return sum(function.coeff(x) * rate.xreplace(given) for x, rate in pairs if function.has(x))

    def _sides(self, index):
        """Each sign with its top speed."""
        speed = self.theory.speeds[index]
        return {sign: top for sign, top in ((-1, -speed.low), (1, speed.high)) if top}

    def _at_rest(self, index, sign=1):
        rest, sides = self.theory.speeds[index].rest, self._sides(index)
        return index, sign, -rest if -sign in sides else 0, rest if sign in sides else 0

    def _least_braking(self, index, sign):
        speed, top = self.theory.speeds[index], self._sides(index)[sign]
        knee = speed.brakes[sign].knee
        gentle = (index, sign, speed.rest, knee), (1 - TOLERANCE) * sign * self.theory.sums[index] / knee
        firm = (index, sign, max(speed.rest, knee), top), 1 - TOLERANCE
        return [(span, share) for span, share in (gentle, firm) if span[2] < span[3]]

    def braked(self, index):
        theory, speed = self.theory, self.theory.speeds[index]
        for (sign, top), vertex in product(self._sides(index).items(), theory.vertices):
            size, knee, far_end = sign * theory.sums[index], speed.brakes[sign].knee, self._at_rest(index, sign)[2]

            def rate(share, size=size, side=(index, sign), vertex=vertex):
                return self.rate(size, {side: share}, vertex)

            hardest = (1 + TOLERANCE) / knee
            self.require("brake", rate(0) - rate(1), [(index, sign, far_end, top)])
            self.require("brake", 1 / theory.hold + rate(hardest) - rate(0), [(index, sign, far_end, top)])
            time_left = rate(hardest * size) + (size - far_end) / theory.hold
            self.require("brake", time_left, [(index, sign, 0, top)], vanishes=far_end == 0)
            for span, share in self._least_braking(index, sign):
                self.require("brake", -rate(share), [span], vanishes=span[2] == 0)
            if rest := speed.rest:
                self.require("brake", -rate((1 - TOLERANCE) * min(rest / knee, 1)), [(index, sign, 0, rest)])

    def stays_at_rest(self, index, drivers):
        """For a speed without a brake, and the other speeds that drive it."""
        theory, rest = self.theory, self.theory.speeds[index].rest
        choices = [[None, *((i, sign) for sign in speed.brakes)] for i, speed in enumerate(theory.speeds)]
        for sign, vertex, choice in product(self._sides(index), theory.vertices, product(*choices)):
            rate = self.rate(sign * theory.sums[index], dict.fromkeys(filter(None, choice), 1), vertex)
            self.require("rest", -rate, [(index, sign, rest, rest), *map(self._at_rest, drivers)])

    def _regimes(self, index):
        """Each span, with the share of its brake, and whether it is at rest."""
        speed = self.theory.speeds[index]
        for sign, top in self._sides(index).items():
            yield (index, sign, speed.rest, top), 1 if speed.brakes else 0, False
            if speed.brakes:
                yield from ((span, share, False) for span, share in self._least_braking(index, sign))
            if speed.brakes and speed.rest:
                yield self._at_rest(index, sign), 1, True
        if speed.rest:
            yield self._at_rest(index), 0, True

    def travel(self, name, function, speeds, shift=lambda _: 0):
        """A clock has no `function`."""
        theory, bound = self.theory, self.theory.bounds[name]
        slopes = {}
        for side, factor in bound.factors.items():
            self.stated.add(("travel", sympy_form(factor, self.point), frozenset(self._box()), False))
            term = theory.excess(*side) * theory.factor(name, *side)
            slopes[side] = [term.diff(x) for x in theory.states]
        for regimes in product(*map(self._regimes, speeds)):
            moving = [span[:2] for span, _, is_resting in regimes if not is_resting]
            shares = {span[:2]: share for span, share, _ in regimes if share}
            spans = [span for span, *_ in regimes]
            vanishes = all(span[2] == 0 and not rests and share != 1 for span, share, rests in regimes)
            for vertex in theory.vertices if moving or function is not None else ():
                rates = [self.rate(x, shares, vertex) for x in theory.states]
                growth = 1 if function is None else self.rate(function, shares, vertex) + shift(vertex)
                growth += sum(slope * rate for side in moving for slope, rate in zip(slopes[side], rates, strict=True))
                self.require("travel", (0 if moving else Rational(bound.creep)) - growth, spans, vanishes)

    def compare(self, conditions):
        """The names of the conditions that the theorem lacks, and the kinds of those that the checker lacks."""
        point = [fmpq(z.p, z.q) for z in self.point]

        def value(polynomial):
            return Rational(str(polynomial(*point)))

        found = {
            c.name: (str(c.kind), value(c.polynomial), frozenset(map(value, c.region.values())), c.may_be_zero)
            for c in conditions
        }
        extra = [name for name, statement in found.items() if statement not in self.stated]
        return extra, dict(Counter(kind for kind, *_ in self.stated - set(found.values())))
