"""Power series in time and in the held input: the leading terms exactly, and a bound on the rest.

A term is `s^k w^b`, for the scaled input `w` in [-1, 1] and a time `s` that is below 1 throughout the hold.
The norm of a series is the sum of the sizes of its coefficients, so a product's is at most the product of theirs.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from codegen.kernels.graph import Graph, Node
from codegen.kernels.polynomials import Powers, branches

Monomial = tuple[int, Powers]  # the power of time, and those of the inputs


@dataclass(frozen=True)
class Truncation:
    """Which terms are kept. More of them make eta tighter and dearer."""

    orders: tuple[int, ...]  # the last power of time in the motion, for each degree in the input; never rising
    threshold: float = 0.0  # the typical size of the smallest term kept in the barrier's series
    reach: Fraction = Fraction(7, 4)  # s = 1 after this many holds
    passes: int = 2  # of the iteration that guesses the size of the motion's remainder
    growth: int = 1  # how many times a disturbance's effect is taken to grow by the factor e in one hold
    running_errors: bool = False  # bound the rounding at the state in hand, not once for the whole domain

    def keeps(self, order: int, degree: int) -> bool:
        return degree < len(self.orders) and order <= self.orders[degree]


@dataclass(frozen=True)
class Series:
    terms: Mapping[Monomial, Node]
    rest: Node  # at least the norm of all that the terms leave out

    @property
    def typical(self) -> float:
        """The typical size of its largest term."""
        return max((term.typical for term in self.terms.values()), default=0.0)


# Whether to keep a product, from the least order and degree, and the typical size, that it has in the final result.
Rule = Callable[[int, int, float], bool]


def compose(graph: Graph, polynomial: Mapping[Powers, Series], steps: Sequence[Series], keeps: Rule) -> Series:
    """`polynomial(steps)` by Horner's rule. Every step starts at order one."""
    ranked = [sorted(step.terms.items(), key=lambda item: (item[1].typical, item[0])) for step in steps]
    norms: dict[tuple[int, tuple[Node, ...]], Node] = {}

    def norm(variable: int, terms: tuple[Node, ...]) -> Node:
        """The norm of some terms of a step together with its remainder."""
        if (variable, terms) not in norms:
            norms[variable, terms] = sum(map(abs, terms), steps[variable].rest)
        return norms[variable, terms]

    def horner(stem: Powers, outer: float) -> Series:
        own, depth = polynomial.get(stem, Series({}, graph.zero)), sum(stem)
        terms, rest = dict(own.terms), own.rest
        for variable, child in branches(polynomial, stem):
            inner = horner(child, outer * steps[variable].typical)
            dropped = {tuple(term for _, term in ranked[variable]): inner.rest}
            for (order, powers), factor in inner.terms.items():
                left = []
                for (k, b), term in ranked[variable]:
                    if keeps(k + order + depth, sum(b) + sum(powers), outer * term.typical * factor.typical):
                        monomial = (k + order, tuple(i + j for i, j in zip(b, powers, strict=True)))
                        terms[monomial] = terms.get(monomial, graph.zero) + term * factor
                    else:
                        left.append(term)
                dropped[tuple(left)] = dropped.get(tuple(left), graph.zero) + abs(factor)
            for part, size in dropped.items():
                rest += size * norm(variable, part)
        return Series({monomial: term for monomial, term in sorted(terms.items()) if term is not graph.zero}, rest)

    return horner((0,) * len(steps), 1.0)
