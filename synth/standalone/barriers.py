"""The conditions of barrier certificates, for the checker that stands alone."""

from fractions import Fraction
from itertools import combinations_with_replacement, product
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
    size,
    variables,
    z,
)

RESERVE = Fraction(1, 2**14)


def mean_of(rows: list[Any]) -> tuple[Poly, ...]:
    return tuple(sum(column, poly(0)) * Fraction(1, len(rows)) for column in zip(*rows, strict=True))


class Barriers(Checker):
    """The letters are those of the theorem in docs/guarantees.md. docs/delay.md adds the noise and the slip."""

    def check(self) -> None:
        system, claims, barriers = self.system, self.claims, self.proof.barriers
        self.safe = self.domain + [clause[0] for clause in system.constraints.values() if len(clause) == 1]
        self.pieces, guarded = system.pieces, {name for b in barriers for name in b.guards}
        self.steered = [name for name in claims.kept_edges if name not in guarded and not self.keeps_itself(name)]
        need(barriers[0].witness and guarded >= set(system.constraints), "a witness or a barrier is missing")
        need(not claims.closed or guarded | set(claims.kept_edges) >= set(system.walls), "it is not closed")
        need(claims.rate_bound <= system.gamma, "its rate bound exceeds gamma")
        for b in barriers:
            f, used = b.polynomial, variables(b.polynomial, *b.witness, *b.rates, *b.extras.values())
            need(used <= set(system.active), "a polynomial uses a variable that the dynamics do not describe")
            need(not any((f.at(i, 1) - f.at(i, -1)).terms for i in system.seams), "a barrier jumps at a seam")
            for name in b.guards:
                self.guard(f, name)
            if claims.is_bank or b.witness:
                (self.member if claims.is_bank else self.leader)(b, barriers)

    def guard(self, f: Poly, name: str) -> None:
        """(a). Where a wall was rounded inwards, a slab stands for it."""
        if name in self.system.constraints:
            self.positive(name, -1 * f, self.domain + [-1 * margin for margin in self.system.constraints[name]])
        elif (wall := self.system.walls[name]).constant == 1:
            on_wall = min(variables(wall)), -wall.slope(min(variables(wall))).constant
            self.positive(name, -1 * f.at(*on_wall), self.domain + [g.at(*on_wall) for g in self.domain])
        else:
            self.positive(name, -1 * f, [*self.domain, poly(Fraction(1, 64)) - wall])

    def keeps_itself(self, name: str) -> bool:
        """Whether the edge is unsafe or repelling."""
        lifted, wall = self.system.lifted, self.system.lifted.walls[name]
        inward = (dot(rates(wall, piece.fields), [1, *u]) for piece, u in product(lifted.pieces, self.system.vertices))
        is_unsafe = any(all(is_plain(-1 * g, wall) for g in clause) for clause in lifted.constraints.values())
        return is_unsafe or all(is_plain(rate, wall) for rate in inward)

    def rise(
        self, name: str, f: Poly, rest: Any, where: Any, w: Any, ends: Any = (), gust: Any = 0, loss: Any = 0
    ) -> None:
        """`df/dt + rest > 0` for each piece and each input `w + end`. `rest` is one term, or a list by sector."""
        offsets = list(product(*ends or [[0]] * len(w)))
        corners = [[1, *(poly(a) + b for a, b in zip(w, offset, strict=True))] for offset in offsets]
        pieces = [(piece.sector, list(piece.region), rates(f, piece.fields)) for piece in self.pieces]
        if gust:
            need(len({sector for sector, _, _ in pieces}) == 1, "a gust needs pieces that share their region")
            mean = list(mean_of([own for _, _, own in pieces]))
            for (_, region, own), corner in product(pieces, corners):
                self.positive(f"gust of {name}", dot(own, corner) - dot(mean, corner) + gust, self.safe + region)
            pieces = [(*pieces[0][:2], mean)]
        for (_, region, own), offset in product(pieces, offsets if loss else ()):
            self.positive(f"loss of {name}", dot(own[1:], offset) + loss, self.safe + region)
        for (sector, region, own), corner in product(pieces, [[1, *w]] if loss else corners):
            rate = dot(own, corner) - gust - loss
            self.positive(name, rate + (rest[sector] if isinstance(rest, list) else rest), where + region)

    def is_admissible(self, u: Any) -> bool:
        return all(highest(dot(face.row, u) - face.bound) <= 0 for face in self.system.faces)

    def member(self, b: Record, bank: Any) -> None:
        f, band, descent = b.polynomial, b.extras.band, b.extras.descent
        need(not (self.steered or self.claims.closed or self.claims.hold), "a bank claims too much")
        need(set(b.guards) == set(self.system.constraints), "a barrier of the bank ignores a constraint")
        need(not variables(*b.witness, band, descent) and self.is_admissible(b.witness), "a control is not admissible")
        need(max(map(highest, b.rates)) <= self.claims.rate_bound, "a rate exceeds the rate bound")
        need(min(band.constant, descent.constant) > 0, "a transit time is not positive")
        uncovered = [-1 * other.polynomial for other in bank if other.level < b.level]
        self.rise("invariance", f, [rate * f for rate in b.rates], self.safe + uncovered, b.witness)
        for u in self.system.vertices:
            self.rise("transit", f, descent, [*self.domain, f, band - f], u)

    def leader(self, leader: Record, barriers: Any) -> None:
        system, bound, hold, w = self.system, self.claims.rate_bound, self.claims.hold, leader.witness
        if any(b.is_alternative for b in barriers):
            need(not hold and leader.is_alternative and leader.guards == barriers[0].guards, "an alternative is amiss")
            need(all(b.witness for b in barriers if b.is_alternative), "an alternative has no witness")
        served, side = [b for b in barriers if b is leader or not b.is_alternative], -1 if leader.is_alternative else 1
        rivals = [
            (b.polynomial - leader.polynomial) * side + RESERVE for b in barriers if b.witness and b is not leader
        ]
        where, has_tube = self.safe + [b.polynomial for b in served] + rivals, hold and "reserve" in leader.extras
        need(not hold or (hold >= system.hold and bound * (hold + system.delay) <= 1), "its hold is not supported")
        need(not (has_tube and rivals), "a tube needs one witness")
        for piece in system.pieces:
            region = [*self.domain, *piece.region, leader.polynomial]
            self.positive("rate", poly(bound) - leader.rates[piece.sector], region)
        noise, ends = self.tube(leader.extras, w, where) if has_tube else ([0] * len(w), [[0]] * len(w))
        for number, face in enumerate(system.faces):  # (b). Clipping meets the faces of the box, which come first.
            spare = [TOLERANCE * bool(hold) + own * (number >= 2 * len(w)) for own in noise]
            self.positive("input", face.bound - dot(face.row, w) - dot(map(size, face.row), spare), where)
        self.pieces, walls = self.creeping() if self.claims.standstill else (system.pieces, system.walls)
        for wall in (walls[name] for name in self.steered):  # (d). An end of an input that only helps is left out.
            gains = zip(*(rates(wall, piece.fields)[1:] for piece in self.pieces), strict=True)
            signs = [[all(is_plain(gain * sign) for gain in own) for sign in (1, -1)] for own in gains]
            worst = [e[:1] if up else e[-1:] if down else e for e, (up, down) in zip(ends, signs, strict=True)]
            self.rise("limit", wall, wall * bound, where, w, worst)
        for b in served:  # (d)
            margin = leader.extras.reserve * (8 / (5 * self.latency)) if has_tube else hold and self.curvature(b)
            rest = [(rate if b is leader else bound) * b.polynomial - (margin or 0) for rate in leader.rates]
            gust, loss = b.extras.get("gust", 0), b.extras.get("loss", 0)
            self.rise("invariance", b.polynomial, rest, where, w, ends, gust, loss)

    def tube(self, extras: Record, w: Any, where: Any) -> tuple[list[Any], list[Any]]:
        """(c). Returns each input's noise, and the ends of the widest tube."""
        errors, delay, places, sides = self.system.errors, self.system.delay, range(len(w)), {"below": -1, "above": 1}
        numbers = [p for name, p in extras.items() if name.startswith(("noise", "slip", "reserve"))]
        need(not variables(*numbers) and min(p.constant for p in numbers) > 0, "a reserve, noise or slip is amiss")
        for j, (i, error), sign in product(places, errors, (-1, 1)):
            self.positive("noise", extras[f"noise w{j} z{i}"] + w[j].slope(i) * (sign * error), self.domain)
        noise = [sum(extras[f"noise w{j} z{i}"] for i, _ in errors) for j in places]
        ends = [[(extras[f"{side} w{j}"] + TOLERANCE) * sign for side, sign in sides.items()] for j in places]
        for j, (side, sign) in product(places, sides.items()):
            lag, slip = extras[name := f"{side} w{j}"], extras[f"slip {side} w{j}"] if delay else 0
            gust, loss = extras.get(f"gust w{j}", 0), extras.get(f"loss {name}", 0)
            self.positive(f"sign of {name}", opening := lag - noise[j] - slip, where)
            own = [*ends[:j], [ends[j][sign > 0], sign * TOLERANCE], *ends[j + 1 :]]
            for face in (sign * w[j], sign * w[j] + lag):
                self.rise(name, face, opening * (1 / self.claims.hold), where, w, own, gust, loss)
                if delay:
                    self.rise(f"slip {name}", face, slip * (1 / delay), where, [0] * len(w), [[-1, 1]] * len(w), gust)
        return noise, ends

    def creeping(self) -> tuple[list[Record], dict[str, Poly]]:
        """Standing still: the motion and the wall at x'."""
        system, (name, creep) = self.system, self.claims.standstill
        wall, (own,), zero = system.walls[name], variables(system.lifted.walls[name]), system.zero_input
        (i,), outward = variables(wall), -wall.slope(min(variables(wall))).constant
        need(
            not self.claims.hold and wall.constant == 1 and 0 < creep <= 2 and self.is_admissible(zero), "no standstill"
        )
        for piece, index in product(system.lifted.pieces, system.lifted.active):
            coasting = dot(row := [field[index] for field in piece.fields], [1, *zero])
            is_linear = own not in variables(*row[1:], coasting.slope(own))
            need(is_linear and not coasting.at(own, outward).terms, "it does not stand still")
        moved = z(i) + (wall * Fraction(1, 2) - 1) * (outward * creep)
        fields = (tuple(tuple(p.at(i, moved) for p in field) for field in piece.fields) for piece in system.pieces)
        pieces = [Record(piece, fields=new) for piece, new in zip(system.pieces, fields, strict=True)]
        return pieces, {**system.walls, name: wall.at(i, moved)}

    def curvature(self, b: Record) -> Poly:
        """Formats 1 and 2 have this in place of (c). Returns the right side of (d)."""
        system, hold, f, fields = self.system, self.claims.hold, b.polynomial, [p.fields for p in self.pieces]
        bend, forced, jerk = b.extras.curvature, b.extras["forced curvature"], b.extras.jerk
        need(self.claims.closed and not (self.steered or system.delay or system.errors), "it needs a tube")
        need(not variables(jerk) and jerk.constant > 0, "its jerk is not a positive number")
        mean = (mean_of([own[0] for own in fields]),)
        free, corners = rates(rates(f, mean)[0], mean)[0], [[1, *u] for u in system.vertices]
        self.positive("sign of the curvature", bend, self.domain)
        self.positive("curvature", bend + free - forced, self.domain + [o.polynomial for o in self.proof.barriers])
        for first, second, pair in product(fields, fields, combinations_with_replacement(corners, 2)):
            both = sum(dot(rates(dot(rates(f, first), u), second), v) for u, v in (pair, pair[::-1]))
            self.positive("forced curvature", forced + both * Fraction(1, 2) - free, self.domain)
        for own, corner in product(fields, corners):
            self.positive("jerk", jerk - dot(rates(bend, own), corner), self.domain)
        gain = max(sum(map(size, rates(f, own)[1:])) for own in fields)
        return bend * (hold / 2) + jerk * (hold**2 / 6) + RESERVE / system.hold + gain * TOLERANCE
