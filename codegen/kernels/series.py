"""Power series in time and in the held input: the leading terms exactly, and a bound on the rest.

A term is `s^k w^b`, for the scaled input `w` in [-1, 1] and a time `s` that is below 1 throughout the hold.
The norm of a series is the sum of the sizes of its coefficients, so the norm of a product is at most the product of the norms.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from codegen.kernels.graph import Graph, Node
from codegen.kernels.polynomials import Powers, branches

Monomial = tuple[int, Powers]  # the power of time, and those of the inputs


@dataclass(frozen=True)
class Truncation:
    """Which terms are kept. More of them make eta tighter and dearer."""

    orders: tuple[int, ...]  # the last power of time kept, for each degree in the input; never rising, at least 2
    reach: Fraction = Fraction(3, 2)  # s = 1 after this many holds
    passes: int = 2  # of the iteration that guesses the size of the remainders

    def keeps(self, order: int, degree: int) -> bool:
        return degree < len(self.orders) and order <= self.orders[degree]

    @property
    def first_dropped(self) -> int:
        """The lowest power of time in a remainder. The input's degree never exceeds that of time."""
        return min(len(self.orders), *(order + 1 for order in self.orders))


@dataclass(frozen=True)
class Series:
    terms: Mapping[Monomial, Node]
    rest: Node  # at least the norm of all other terms


def compose(
    graph: Graph, polynomial: Mapping[Powers, Series], steps: Sequence[Series], truncation: Truncation, delay: int
) -> Series:
    """`polynomial(steps)` by Horner's rule, truncated as if it were then multiplied by `s^delay`.

    Every step starts at order one, so each level of nesting needs one order fewer.
    """
    dropped_norms: dict[tuple[int, int, int], Node] = {}

    def dropped_norm(variable: int, order: int, degree: int) -> Node:
        """The norm of that part of a step which is dropped when it multiplies a term of this order and degree."""
        if (key := (variable, order, degree)) not in dropped_norms:
            terms = sorted(steps[variable].terms.items(), reverse=True)
            dropped = (abs(term) for (k, b), term in terms if not truncation.keeps(k + order, sum(b) + degree))
            dropped_norms[key] = graph.total(dropped) + steps[variable].rest
        return dropped_norms[key]

    def horner(stem: Powers, depth: int) -> Series:
        own = polynomial.get(stem, Series({}, graph.zero))
        terms, rest = dict(own.terms), own.rest
        for variable, child in branches(polynomial, stem):
            inner = horner(child, depth + 1)
            rest += inner.rest * dropped_norm(variable, 0, len(truncation.orders))
            for (order, powers), factor in sorted(inner.terms.items()):
                degree = sum(powers)
                rest += abs(factor) * dropped_norm(variable, order + depth, degree)
                for (k, b), term in steps[variable].terms.items():
                    if truncation.keeps(k + order + depth, sum(b) + degree):
                        monomial = (k + order, tuple(i + j for i, j in zip(b, powers, strict=True)))
                        terms[monomial] = terms.get(monomial, graph.zero) + term * factor
        for monomial in [m for m in terms if not truncation.keeps(m[0] + depth, sum(m[1]))]:
            rest += abs(terms.pop(monomial))
        return Series({monomial: term for monomial, term in sorted(terms.items()) if term is not graph.zero}, rest)

    return horner((0,) * len(steps), delay)
