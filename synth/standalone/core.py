"""Check a liftguard proof with the standard library alone: python3 -I -S check.py proof.json

It trusts the file's `system`, in which every variable lies in [-1, 1]. From that and the claims it derives each
condition of the theorems in liftguard's docs, and proves it in exact arithmetic.
"""

import json
import sys
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cache
from itertools import chain, combinations_with_replacement, product
from math import comb, gcd, lcm
from operator import mul
from typing import Any

BITS, PRIME = 16, 2**61 - 1  # a monomial is a whole number, with so many bits for each exponent
TOLERANCE = Fraction(1, 2**16)  # of an input or a brake


class Poly:
    def __init__(self, terms: dict[int, int], denominator: int = 1) -> None:
        common = gcd(denominator, *terms.values())
        self.terms, self.denominator = {m: c // common for m, c in terms.items() if c}, denominator // common
        self.constant, self.last = Fraction(self.terms.get(0, 0), self.denominator), max(self.terms, default=0)

    def __add__(self, other: Any, sign: int = 1) -> "Poly":
        other = poly(other)
        terms = {m: c * other.denominator for m, c in self.terms.items()}
        terms |= {m: terms.get(m, 0) + sign * c * self.denominator for m, c in other.terms.items()}
        return Poly(terms, self.denominator * other.denominator)

    def __sub__(self, other: Any) -> "Poly":
        return self.__add__(other, -1)

    def __mul__(self, other: Any) -> "Poly":
        other, terms = poly(other), dict[int, int]()
        for (m, c), (n, d) in product(self.terms.items(), other.terms.items()):
            terms[m + n] = terms.get(m + n, 0) + c * d
        return Poly(terms, self.denominator * other.denominator)

    __radd__, __rmul__ = __add__, __mul__

    def parts(self, i: int) -> list["Poly"]:
        """The coefficient of each power of one variable."""
        powers = range(max((power(m, i) for m in self.terms), default=0) + 1)
        split = ({m - (k << BITS * i): c for m, c in self.terms.items() if power(m, i) == k} for k in powers)
        return [Poly(terms, self.denominator) for terms in split]

    def slope(self, i: int) -> "Poly":
        return Poly({m - (1 << BITS * i): c * power(m, i) for m, c in self.terms.items()}, self.denominator)

    def at(self, i: int, value: Any) -> "Poly":
        *parts, total = self.parts(i)
        for part in reversed(parts):
            total = total * value + part
        return total


class Record(dict):
    def __getattr__(self, key: str) -> Any:
        return self[key]


def need(claim: object, failure: str) -> None:
    if not claim:
        raise ValueError(failure)


def power(monomial: int, i: int) -> int:
    return monomial >> BITS * i & (1 << BITS) - 1


def monomial(exponents: Sequence[int]) -> int:
    return sum(range(64).index(e) << BITS * i for i, e in enumerate(exponents))  # so small that no product overflows


def poly(x: Any) -> Poly:
    return x if isinstance(x, Poly) else Poly({0: x.numerator}, x.denominator)


def z(i: int, exponent: int = 1) -> Poly:
    return Poly({exponent << BITS * i: 1})


def variables(*polys: Poly) -> set[int]:
    return {i for m in {m for p in polys for m in p.terms} for i in range(m.bit_length() // BITS + 1) if power(m, i)}


def size(p: Poly) -> Fraction:
    return Fraction(sum(map(abs, p.terms.values())), p.denominator)


def highest(p: Poly) -> Fraction:
    return p.constant + size(p - p.constant)


def dot(left: Iterable[Any], right: Iterable[Any]) -> Poly:
    return sum((a * b for a, b in zip(left, right, strict=True)), poly(0))


def reduced(p: Poly, equalities: Sequence[Poly]) -> Poly:
    """Less multiples of the equalities, until none of their leading monomials is left."""
    for h, order in ((h, sorted(variables(h), reverse=True)) for h in equalities):
        lead = max(h.terms, key=lambda m: (sum(power(m, i) for i in order), [-power(m, i) for i in order]))
        if quotient := {m - lead: c for m, c in p.terms.items() if all(power(m, i) >= power(lead, i) for i in order)}:
            return reduced(p - h * Fraction(h.denominator, h.terms[lead]) * Poly(quotient, p.denominator), equalities)
    return p


def is_plain(p: Poly, wall: Poly | None = None) -> bool:
    """Whether its Bernstein coefficients are nonnegative in each orthant of the unit box, or on and past a wall."""
    if wall:
        (i,), outward = variables(wall), -sum(c for m, c in wall.terms.items() if m) // wall.denominator
        return is_plain(p.at(i, (z(i) + 1) * (outward * (1 - wall.constant) / 2) + outward * wall.constant))
    if not variables(p):
        return p.constant >= 0
    n = len(parts := p.parts(min(variables(p)))) - 1
    weights = {
        tuple(Fraction(comb(j, k) * s**k, comb(n, k)) for k in range(n + 1)) for j in range(n + 1) for s in (-1, 1)
    }
    return all(is_plain(dot(parts, row)) for row in weights)


@cache
def rates(f: Poly, fields: tuple[tuple[Poly, ...], ...]) -> list[Poly]:
    """Its Lie derivatives along a piece's drift, and then along each input's gains."""
    return [sum((f.slope(i) * field[i] for i in variables(f) if i < len(field)), poly(0)) for field in fields]


def key_of(p: Poly) -> str:
    """It only says where to look for a proof, and ignores the constant term."""
    return str(sum(c * pow(m, 5, PRIME) for m, c in p.terms.items()) * pow(p.denominator, -1, PRIME) % PRIME)


def decode(value: Any) -> Any:
    """Text that starts as a number does is a fraction. A polynomial has `terms`: pairs of exponents and a fraction."""
    if isinstance(value, dict) and list(value) == ["terms"]:
        terms = {monomial(exponents): Fraction(c) for exponents, c in value["terms"]}
        need(len(terms) == len(value["terms"]), "a polynomial repeats a monomial")
        common = lcm(*(c.denominator for c in terms.values()))
        return Poly({m: int(c * common) for m, c in terms.items()}, common)
    if isinstance(value, dict):
        return Record({key: item if key == "lemmas" else decode(item) for key, item in value.items()})
    if isinstance(value, list):
        return tuple(map(decode, value))
    return Fraction(value) if isinstance(value, str) and value[:1] in "-0123456789" else value


class Checker:
    def __init__(self, proof: Record) -> None:
        self.proof, self.system, self.claims, self.squares = proof, proof.system, proof.claims, cache(self._squares)
        self.domain, self.latency = list(proof.system.domain), proof.system.hold + proof.system.delay

    def _squares(self, key: str, number: int) -> Poly:
        """The sum of a lemma's squares `|L' m|^2 / 4^shift`, each times its inequality."""
        total = poly(0)
        for inequality, basis, shift, factor in self.proof.lemmas[key][number]:
            terms, rows = dict[int, int](), zip(map(monomial, self.proof.bases[basis]), factor, strict=True)
            for (m, a), (n, b) in combinations_with_replacement(rows, 2):
                terms[m + n] = terms.get(m + n, 0) + sum(map(mul, a, b)) * (1 if a is b else 2)
            total += Poly(terms, 4 ** range(65).index(shift)) * self.proof.inequalities[inequality]
        return reduced(total, self.system.equalities)

    def positive(self, name: str, p: Poly, region: Sequence[Poly]) -> None:
        """Prove `p > 0` where the `region` is nonnegative: less some squares, its constant outweighs the rest."""

        def follows(g: Poly) -> bool:
            pairs = ((a, b) for a in region for b in (poly(highest(a)) - a, *region))
            products = (a * b for a, b in pairs if a.last + b.last == g.last)
            box = (poly(1) - z(i, 2) for i in variables(g))
            return any(vars(g) == vars(known) for known in chain([poly(1)], region, box, products))

        p = reduced(p, self.system.equalities)
        lemmas = enumerate(self.proof.lemmas.get(key := key_of(p), ()))
        usable = (n for n, lemma in lemmas if all(follows(self.proof.inequalities[square[0]]) for square in lemma))
        need(any(highest(s - p) < 0 for s in chain([poly(0)], (self.squares(key, n) for n in usable))), f"{name} fails")


def main(kind: Any) -> None:
    try:
        with open(sys.argv[1], encoding="utf-8") as file:
            kind(proof := decode(json.load(file, parse_float=Fraction))).check()
    except Exception as error:  # whatever cannot be checked is not proved
        sys.exit(f"NOT PROVED: {error!r}. Usage: python3 -I -S check.py proof.json")
    print(f"proved: {json.dumps(proof.claims, default=str)}")
