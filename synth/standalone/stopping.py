"""The conditions of stopping certificates, for the checker that stands alone."""

from fractions import Fraction
from itertools import product
from typing import Any

from synth.standalone.core import (
    TOLERANCE,
    Checker,
    Poly,
    Record,
    dot,
    highest,
    is_plain,
    need,
    poly,
    rates,
    reduced,
    size,
    variables,
    z,
)

ZERO, WEAKEST, STRONGEST, EULER = Fraction(0), 1 - TOLERANCE, 1 + TOLERANCE, Fraction(68, 25)


def span(speed: Record, sign: int, least: Any, most: Any, share: Any = 0, rests: bool = False) -> Record:
    """`least <= sign * speed <= most`, with one extreme of the share of its brake there."""
    return Record(speed=speed, sign=sign, least=least, most=most, share=share, rests=rests)


def at_rest(s: Record, sign: int = 1, share: int = 0) -> Record:
    return span(s, sign, -s.rest * (-sign in s.signs), s.rest * (sign in s.signs), share, True)


def least_braking(s: Record, sign: int, least: Any, stale: Any) -> list[Record]:
    """From the size `least` up, for a brake that follows a size which is at most `stale` too small."""
    knee, top = s.brakes[sign].knee + stale, s.top[sign]
    share = (s.value * sign - stale) * (WEAKEST / s.brakes[sign].knee)
    gently, firmly = span(s, sign, least, min(knee, top), share), span(s, sign, max(least, knee), top, WEAKEST)
    return [gently] * (least < knee) + [firmly] * (knee < top)


def phases(s: Record, is_late: bool, is_braking: bool = True) -> list[Record]:
    """A late bound has no rest interval, and pays for all but prompt braking through its sensitivity."""
    rest, stale = (0, 0) if is_late else (s.rest, s.stale)
    found = [at_rest(s)] * bool(rest)
    for sign in s.signs:
        if not (s.brakes and is_braking):
            found.append(span(s, sign, rest, s.top[sign]))
            continue
        found += least_braking(s, sign, rest, stale)
        found += [span(s, sign, rest, s.top[sign], 1)] * (not is_late) + [at_rest(s, sign, 1)] * bool(rest)
    return found


def stretched(p: Poly, spans: Any) -> Poly:
    """So that each span fills the range of its coordinate."""
    for part in spans:
        s, value = part.speed, (z(part.speed.slot) * (part.most - part.least) + part.most + part.least) * part.sign
        p = p.at(s.slot, (value - s.high - s.low) * (1 / (s.high - s.low)))
    return p


class Stopping(Checker):
    """The letters are those of the theorem in docs/stopping.md. docs/delay.md adds those for late brakes."""

    def check(self) -> None:
        system, self.speeds, passive = self.system, self.proof.speeds, self.claims.passive
        for s, given in zip(self.speeds, system.speeds, strict=True):
            s.update(given, brakes={b.sign: b for b in s.brakes}, top={-1: -given.low, 1: given.high})
            s.update(signs=[k for k in (-1, 1) if s.top[k] > 0], value=(z(s.slot) + 1) * ((s.high - s.low) / 2) + s.low)
            need(sorted(s.brakes) in ([], s.signs), "a speed has a brake for only one of its signs")
            need(all(0 < b.knee <= s.top[k] for k, b in s.brakes.items()), "a brake never saturates")
            need(0 < s.rest < min(map(s.top.get, s.signs)) if passive else s.rest == 0, "a rest interval is amiss")
            need(s.lean >= 0 if passive else s.lean == 0, "a speed leans where it may not")
        self.is_late = any(s.brakes and (system.delay or s.error + s.lean) for s in self.speeds)
        need(not system.has_fenced_limits if passive else not system.obstacles_move, "it cannot be of this kind")
        for face in system.faces:  # (a)
            loads = ([highest(dot(face.row, brake.change)) for brake in s.brakes.values()] for s in self.speeds)
            room = -highest(dot(face.row, self.proof.resting_input) - face.bound)
            need(sum(max([ZERO, *own]) for own in loads) <= room, "the backup is not admissible")
        for s in self.speeds:
            every = (dot(rates(s.value, piece.fields), [1, *u]) for piece, u in product(system.pieces, system.vertices))
            fastest = max(size(reduced(rate, system.equalities)) for rate in every)
            s.update(stale=s.error + s.lean + self.latency * fastest if self.is_late and s.brakes else 0)
            for sign, piece in product(s.brakes, system.pieces):
                self.brake(s, sign, piece)
            others = [at_rest(other) for other in self.speeds if other is not s and other.slot in self.cone(s.value)]
            for sign, rate in product(s.signs, self.backup_rates(s.value) if passive and not s.brakes else ()):
                self.on("rest", [span(s, sign, s.rest, s.rest), *others], rate * -sign)
        need(all(map(self.is_kept, system.limits)), "the backup does not keep a limit")  # (e)
        timed = {slot for travel in system.travels for slot in travel.clock}
        need(not passive or timed >= {s.slot for s in self.speeds}, "a speed has no clock")
        for travel, bound in zip(system.travels, self.proof.barriers, strict=True):
            self.travel(travel, bound)

    def rate(self, f: Poly, piece: Record, shares: Any = (), resting: int = 1) -> Poly:
        """Under the resting input plus these shares of some brakes. With `resting` 0, what those add."""
        drift, *gains = rates(f, piece.fields)
        total = (drift + dot(gains, self.proof.resting_input)) * resting
        total = sum((dot(gains, brake.change) * share for brake, share in shares), total)
        return reduced(total, self.system.equalities)

    def backup_rates(self, f: Poly) -> list[Poly]:
        choices = product(*([None, *s.brakes.values()] for s in self.speeds))
        every = product(([(brake, 1) for brake in choice if brake] for choice in choices), self.system.pieces)
        return [self.rate(f, piece, shares) for shares, piece in every]

    def cone(self, f: Poly, found: frozenset[int] = frozenset()) -> frozenset[int]:
        """The coordinates on which its rate will ever depend."""
        drivers = variables(*(self.rate(f, piece) for piece in self.system.pieces))
        for s, piece in product(self.speeds, self.system.pieces):
            if added := [p for b in s.brakes.values() if (p := self.rate(f, piece, [(b, 1)], 0)).terms]:
                drivers |= {s.slot, *variables(*added)}
        drivers |= variables(*(h for h in self.system.equalities if variables(h) & drivers))
        for i in drivers & set(self.system.active):
            found = found if i in found else self.cone(z(i), found | {i})
        return found

    def is_kept(self, wall: Poly) -> bool:
        for s in (s for s in self.speeds if s.brakes and variables(wall) == {s.slot}):
            ends = s.edges if self.is_late else (at_rest(s).least, at_rest(s).most)
            return all(stretched(wall, [span(s, 1, end, end)]).constant >= 0 for end in ends)
        if len(variables(wall)) == 1 and size(wall - wall.constant) == 1:
            return all(is_plain(rate, wall) for rate in self.backup_rates(wall))
        return all(is_plain(reduced(rate, [wall])) for rate in self.backup_rates(wall))

    def on(self, name: str, spans: Any, p: Poly, vanishes: bool = False) -> None:
        """`p > 0` on the spans. If they start at zero and it `vanishes` there, it is divided by each speed."""
        p, region = stretched(p, spans), [stretched(g, spans) for g in self.domain]
        for i in (part.speed.slot for part in spans if vanishes):
            p, *parts = p.at(i, z(i) - 1).parts(i)
            self.positive(name, dot(parts, (z(i, k) for k in range(len(parts)))).at(i, z(i) + 1), region)
        if not (vanishes and is_plain(reduced(p, self.system.equalities))):
            self.positive(name, p, region)

    def brake(self, s: Record, sign: int, piece: Record) -> None:
        """(b) and (c), or for a late brake (h)."""
        v, own, knee, top, hold = s.value * sign, [(s.brakes[sign], 1)], s.brakes[sign].knee, s.top[sign], self.latency
        drift, grip = self.rate(v, piece), -1 * self.rate(v, piece, own, 0)
        far = s.top[-sign] if self.is_late else at_rest(s, -sign).most
        others = (other.value for other in self.speeds if other.brakes and other is not s)
        need(not any(self.rate(other, piece, own, 0).terms for other in others), "a brake acts on another braked speed")
        self.on("grips", [span(s, sign, -far, top)], grip)
        for part in least_braking(s, sign, s.rest, s.stale if s.rest else 0):
            self.on("slows", [part], grip * part.share - drift, not part.least)
        if not self.is_late:
            self.on("takes a whole hold", [span(s, sign, -far, top)], spare := grip * (-STRONGEST / knee) + 1 / hold)
            self.on("does not overshoot", [span(s, sign, 0, top)], drift + spare * v + far / hold, not far)
            if s.rest:
                self.on("stays at rest", [span(s, sign, 0, s.rest)], grip * (WEAKEST * min(s.rest / knee, 1)) - drift)
            return
        edge = sign * s.edges[sign > 0]
        need(s.stale < min(edge, s.rest or top) and (far or not s.error + s.lean), "a late brake has no room")
        allowed = (v - edge) * (-1 / hold) - drift
        wrong = [(b, (v - s.stale) * (-STRONGEST / b.knee)) for k, b in s.brakes.items() if k != sign]
        self.on("keeps its range", [span(s, sign, -far, s.stale)], allowed - self.rate(v, piece, wrong, 0))
        for part in least_braking(s, sign, s.stale, s.stale):
            self.on("keeps its range", [part], allowed + grip * part.share)
        if not far:
            gain = grip * (-EULER * STRONGEST / knee) + 1 / hold
            self.on("does not reverse", [span(s, sign, 0, top)], drift + gain * v, True)

    def travel(self, travel: Record, bound: Record) -> None:
        """(d), or for late brakes (g) and then (f)."""
        passive, pieces, terms = self.claims.passive, self.system.pieces, {}
        cone = self.cone(travel.function).union(*({i, *self.cone(z(i))} for i in travel.clock))
        speeds, is_late = [s for s in self.speeds if s.slot in cone], self.is_late and not travel.clock
        late = list(zip([s for s in speeds if s.brakes and is_late], bound.sensitivities, strict=True))
        need(bound.creep >= 0 if passive and not travel.clock else bound.creep == 0, "a bound creeps where it may not")
        need(all(m >= 0 for _, m in late) and variables(*bound.factors) <= cone, "a bound is amiss")
        sides = [(s, sign) for s in speeds for sign in s.signs]
        for (s, sign), factor in zip(sides, bound.factors, strict=True):
            self.positive("sign of a bound", factor, [])
            excess = (s.value * sign - (rest := 0 if is_late else s.rest)) * (1 / (s.top[sign] - rest))
            terms[s.slot, sign] = factor.at(s.slot, excess * 2 - 1) * excess
        for spans in product(*(phases(s, is_late) for s in speeds)):
            f = sum((terms[p.speed.slot, p.sign] for p in spans if not p.rests), travel.function)
            shares, rests = [(p.speed.brakes[p.sign], p.share) for p in spans if p.share], all(p.rests for p in spans)
            for piece, shift in () if travel.clock and rests else zip(pieces, travel.shifts, strict=True):
                slack = -1 * self.rate(f, piece, shares) - shift + (bound.creep if rests or is_late else 0)
                for s, m in late:
                    sign = spans[speeds.index(s)].sign
                    v, whole = s.value * sign, [span(s, sign, 0, s.top[sign])]
                    push = max(ZERO, *(highest(stretched(self.rate(v, p), whole)) for p in pieces)) if passive else 0
                    variation = poly(2 * push) - self.rate(v, piece, shares)
                    slack -= (variation * self.latency + v * (2 * TOLERANCE) + s.error + s.lean) * m
                self.on("travel", spans, slack, not (passive or any(p.least or p.share == 1 for p in spans)))
        for (s, m), piece in product(late, pieces):
            for spans in product(*(phases(other, True, other is s) for other in speeds)):
                f, own = sum((terms[p.speed.slot, p.sign] for p in spans), travel.function), spans[speeds.index(s)]
                spare: list[Poly] = []  # for braking harder, softer and backwards
                for k, change in ((own.sign, 1), (own.sign, -1), (-own.sign, 1))[: len(s.signs) + 1]:
                    harm = f * change - s.value * (k * m * self.latency)
                    cost = self.rate(harm, piece, [(s.brakes[k], STRONGEST)], 0)
                    error = s.value * k if own.least and k == own.sign else poly(s.brakes[k].knee)
                    spare.append(error * m - cost + (spare[1] if own.least and k != own.sign else 0))
                    self.on("sensitivity", spans, spare[-1])
