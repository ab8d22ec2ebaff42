"""The conditions of docs/guarantees.md, derived with SymPy from a model's text. Nothing here imports the checker."""

from dataclasses import dataclass, field
from functools import cache
from itertools import combinations_with_replacement, product
from math import prod

import sympy
from sympy import QQ

RING, *Z = sympy.ring("z0, z1", QQ)
TOLERANCE, RESERVE = QQ(1, 2**16), QQ(1, 2**14)


@dataclass(frozen=True)
class Member:
    """A barrier, and the other polynomials of its conditions, in the scaled states."""

    value: object
    guards: tuple
    rates: tuple
    witness: tuple = ()
    level: int = 1
    extras: dict = field(default_factory=dict)
    is_alternative: bool = False


def number(value):
    return QQ.convert(sympy.Rational(str(value)))


@cache
def _parsed(text, names):
    symbols = {name: sympy.Symbol(name) for name in names}
    return sympy.Poly(sympy.sympify(text, locals=symbols, rational=True), *symbols.values())


def statement(kind, polynomial, region):
    """`polynomial > 0` where all of `region` is >= 0, in a form that positive factors and order do not change."""

    def plain(p):
        return tuple(sorted((p / abs(p.LC)).terms())) if p else ()

    return kind, plain(polynomial), frozenset(map(plain, region))


def along(function, motion):
    return sum((function.diff(z) * rate for z, rate in zip(Z, motion, strict=True)), RING.zero)


def with_twin(inequality):
    """A linear inequality also gives the quadratic one that holds between it and its largest value."""
    if max(map(sum, inequality.monoms())) > 1:
        return [inequality]
    largest = max(inequality(*corner) for corner in product((-1, 1), repeat=len(Z)))
    return [inequality, inequality * (largest - inequality)]


class Theorem:
    """`sectors` pairs the inequalities of each region with the text of the dynamics there."""

    def __init__(self, tables, corners, sectors):
        self.tables, self.sample_time = tables, number(tables["filter"]["sample_time"])
        self.states = {
            name: self._unscaled(ends, z) for (name, ends), z in zip(tables["states"].items(), Z, strict=True)
        }
        self.corners = [[RING(number(value)) for value in corner] for corner in corners]
        self.domain = [1 - z**2 for z in Z]
        self.keep = {f"keep {i}": self._margin(text) for i, text in enumerate(tables["safety"]["keep"], 1)}
        self.safe = self.domain + [side for margin in self.keep.values() for side in with_twin(margin)]
        self.regions = [region for region, _ in sectors]
        gusts = [dict(zip(tables["disturbances"], d, strict=True)) for d in product(*tables["disturbances"].values())]
        self.pieces = [(sector, text, gust) for sector, (_, text) in enumerate(sectors) for gust in gusts]

    @staticmethod
    def _unscaled(ends, scaled):
        low, high = map(number, ends)
        return (low + high) / 2 + (high - low) / 2 * RING(scaled)

    def _read(self, text, **values):
        known = self.states | values
        parsed = _parsed(text, tuple(known))
        powers = ((v**k for v, k in zip(known.values(), m, strict=True) if k) for m in parsed.monoms())
        return sum(prod(factors, start=RING(c)) for factors, c in zip(powers, parsed.coeffs(), strict=True))

    def _margin(self, text, **values):
        small, large = text.split("<=")
        return self._read(f"({large}) - ({small})", **values)

    def inputs(self, scaled):
        return [self._unscaled(ends, w) for ends, w in zip(self.tables["inputs"].values(), scaled, strict=True)]

    def motion(self, piece, inputs):
        _, dynamics, gust = piece
        values = dict(zip(self.tables["inputs"], inputs, strict=True)) | {d: RING(number(v)) for d, v in gust.items()}
        return [self._read(dynamics[name], **values) / x.LC for name, x in self.states.items()]

    def safety(self, member):
        """(a)"""
        for name in member.guards:
            if name in self.keep:
                yield statement("safety", -member.value, self.domain + with_twin(-self.keep[name]))
            else:
                state, side = name.split()
                on_wall = member.value.compose(Z[list(self.states).index(state)], {"low": -1, "high": 1}[side])
                yield statement("safety", -on_wall, self.domain)

    def admissibility(self, leader, region, tolerance):
        """(b): each limit holds at the worst corner of the box around the witness."""
        limits = list(self.tables["constraints"]["inputs"])
        for name, (low, high) in self.tables["inputs"].items():
            limits += [f"{low} <= {name}", f"{name} <= {high}"]
        near = [self.inputs(w) for w in product(*((w - tolerance, w + tolerance) for w in leader.witness))]
        for limit in limits:
            rooms = (self._margin(limit, **dict(zip(self.tables["inputs"], u, strict=True))) for u in near)
            yield statement("input", min(rooms, key=lambda room: room(0, 0)), region)

    def curvature(self, member, certified):
        """(c). `forced` splits the bound on -B'' between the certified set and the pairs of corners."""
        bound, forced, jerk = (member.extras[key] for key in ("curvature", "forced curvature", "jerk"))
        calm = {d: sum(map(number, ends)) / 2 for d, ends in self.tables["disturbances"].items()}
        drift = self.motion((0, self.tables["dynamics"], calm), self.inputs([0, 0]))
        free = along(along(member.value, drift), drift)
        yield statement("curvature", bound, self.domain)
        yield statement("curvature", jerk, [])
        yield statement("curvature", bound + free - forced, self.domain + certified)
        fields = [[self.motion(piece, corner) for corner in self.corners] for piece in self.pieces]
        for now, later in product(fields, repeat=2):
            for a, b in combinations_with_replacement(range(len(self.corners)), 2):
                both = along(along(member.value, now[a]), later[b]) + along(along(member.value, now[b]), later[a])
                yield statement("curvature", forced + both / 2 - free, self.domain)
        for motions in fields:
            for motion in motions:
                yield statement("curvature", jerk - along(bound, motion), self.domain)

    def margin(self, member, hold):
        """The right side of (d), and the most that an input within the tolerance of the witness takes from dB/dt."""

        def grip(piece):
            still, *pushed = (along(member.value, self.motion(piece, self.inputs(w))) for w in ((0, 0), (1, 0), (0, 1)))
            return sum((rate - still).l1_norm() for rate in pushed)

        taylor = member.extras["curvature"] * hold / 2 + member.extras["jerk"] * hold**2 / 6
        return taylor + RESERVE / self.sample_time + TOLERANCE * max(map(grip, self.pieces))

    def invariance(self, value, witness, rates, region, margin=0):
        """(d)"""
        for piece in self.pieces:
            rise = along(value, self.motion(piece, self.inputs(witness))) + rates[piece[0]] * value
            yield statement("invariance", rise - margin, region + self.regions[piece[0]])

    def joint(self, members, rate_bound, hold=None):
        certified, leaders = [m.value for m in members], [m for m in members if m.witness]
        for member in members:
            yield from self.safety(member)
            yield from self.curvature(member, certified) if hold else ()
        for leader in leaders:
            least = [other.value - leader.value + RESERVE for other in leaders if other is not leader]
            yield from self.admissibility(leader, self.safe + certified + least, TOLERANCE if hold else 0)
            for rate, region in zip(leader.rates, self.regions, strict=True):
                yield statement("rate", rate_bound - rate, [*self.domain, *region, leader.value])
            for member in members:
                # The leader's own rate multiplies its value, so its condition needs no multiplier for that.
                known = [m.value for m in members if not m is member is leader]
                rates = member.rates if member is leader else [rate_bound] * len(self.regions)
                margin = self.margin(member, hold) if hold else 0
                yield from self.invariance(member.value, leader.witness, rates, self.safe + known + least, margin)

    def alternatives(self, members, rate_bound):
        """Wherever an alternative is the largest, its witness keeps it and all the common barriers."""
        rivals, common = [m for m in members if m.is_alternative], [m.value for m in members if not m.is_alternative]
        for member in members:
            yield from self.safety(member)
        for leader in rivals:
            largest = [leader.value - other.value + RESERVE for other in rivals if other is not leader]
            region = self.safe + common + largest
            yield from self.admissibility(leader, [*region, leader.value], 0)
            for rate, sector in zip(leader.rates, self.regions, strict=True):
                yield statement("rate", rate_bound - rate, [*self.domain, *sector, leader.value])
            yield from self.invariance(leader.value, leader.witness, leader.rates, region)
            for value in common:
                rates = [rate_bound] * len(self.regions)
                yield from self.invariance(value, leader.witness, rates, [*region, leader.value])

    def rates(self, function, scaled_inputs):
        return [along(function, self.motion(piece, self.inputs(scaled_inputs))) for piece in self.pieces]

    def rise(self, kind, function, rest, witness, gaps, region, gust=None, loss=None):
        """`d function/dt + rest > 0` under each disturbance, for inputs that differ from the witness by any `gaps`."""
        corners = [[w + gap for w, gap in zip(witness, choice, strict=True)] for choice in product(*gaps)]

        def rates(inputs):
            each = self.rates(function, inputs)
            return each if gust is None else [sum(each) / len(each)]

        if gust is not None:
            for corner in corners:
                (mean,) = rates(corner)
                yield from (statement(kind, rate - mean + gust, self.safe) for rate in self.rates(function, corner))
            rest = rest - gust
        if loss is not None:
            for corner in corners:
                for moved, central in zip(rates(corner), rates(witness), strict=True):
                    yield statement(kind, moved - central + loss, self.safe)
            rest, corners = rest - loss, [witness]
        yield from (statement(kind, rate + rest, region) for corner in corners for rate in rates(corner))

    @staticmethod
    def gaps(leader):
        """The least and the most by which each held input can come to exceed the witness."""
        lags = [(leader.extras[f"below w{i}"], leader.extras[f"above w{i}"]) for i in range(len(leader.witness))]
        return [(-below - TOLERANCE, above + TOLERANCE) for below, above in lags]

    def lags(self, leader, region, hold):
        """At the share `a` of a hold, `sign (w - u) + a lag + tolerance` rises wherever it is zero."""
        for (place, witness), (side, sign) in product(enumerate(leader.witness), (("below", -1), ("above", 1))):
            lag, gaps = leader.extras[f"{side} w{place}"], self.gaps(leader)
            yield statement("lag", lag, [] if lag.is_ground else region)
            gaps[place] = [sign * (share * lag + TOLERANCE) for share in (0, 1)]
            bounds = leader.extras.get(f"gust w{place}"), leader.extras.get(f"loss {side} w{place}")
            for share in (0,) if lag.is_ground else (0, 1):
                face = sign * witness + share * lag
                yield from self.rise("lag", face, lag / hold, leader.witness, gaps, region, *bounds)

    def tube(self, members, rate_bound, hold):
        leader, region = members[0], self.safe + [m.value for m in members]
        margin = QQ(8, 5) * leader.extras["reserve"] / self.sample_time
        yield from self.admissibility(leader, region, TOLERANCE)
        yield statement("rate", rate_bound - leader.rates[0], [*self.domain, leader.value])
        yield from self.lags(leader, region, hold)
        for member in members:
            yield from self.safety(member)
            rest = (leader.rates[0] if member is leader else rate_bound) * member.value - margin
            known = self.safe + [m.value for m in members if not m is member is leader]
            bounds = member.extras.get("gust"), member.extras.get("loss")
            yield from self.rise("invariance", member.value, rest, leader.witness, self.gaps(leader), known, *bounds)

    def steering(self, leader, edge, rate_bound):
        """What must be positive for an edge to be kept: one polynomial for each disturbance and corner of the tube."""
        state, side = edge.split()
        room = 1 + {"low": 1, "high": -1}[side] * Z[list(self.states).index(state)]
        corners = product(
            *([w + gap for gap in gaps] for w, gaps in zip(leader.witness, self.gaps(leader), strict=True))
        )
        return [rate + rate_bound * room for corner in corners for rate in self.rates(room, corner)]

    def bank(self, members):
        for member in members:
            yield from self.safety(member)
            uncovered = [-other.value for other in members if other.level < member.level]
            yield from self.invariance(member.value, member.witness, member.rates, self.safe + uncovered)
            band = [member.value, member.extras["band"] - member.value]
            for piece, corner in product(self.pieces, self.corners):
                slack = along(member.value, self.motion(piece, corner)) + member.extras["descent"]
                yield statement("transit", slack, self.domain + band + self.regions[piece[0]])
