"""Polynomials whose coefficients are nodes."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

from codegen.kernels.graph import Graph, Node
from synth.representations.system import Polynomial

Powers = tuple[int, ...]
Terms = Mapping[Powers, Node]
Jet = tuple[Node, Node, Node]  # a value and its first two time derivatives


def terms_of(graph: Graph, polynomial: Polynomial, used: Sequence[int], count: int) -> dict[Powers, Node]:
    """The terms in the coordinates `used`. The ring's variables from `count` on are constants within [-1, 1]."""
    terms: dict[Powers, Node] = {}
    for exponents, coefficient in polynomial.terms():
        powers = tuple(int(exponents[index]) for index in used)
        if sum(powers) != sum(exponents[:count]):
            raise ValueError("a polynomial depends on a coordinate that is not active")
        value = Fraction(int(coefficient.p), int(coefficient.q))
        term = graph.constant(0, abs(value)) if any(exponents[count:]) else graph.constant(value)
        terms[powers] = terms.get(powers, graph.zero) + term
    return terms


def variables_of(terms: Terms) -> list[int]:
    return sorted({index for powers in terms for index, power in enumerate(powers) if power})


def raised(powers: Powers, variable: int, by: int = 1) -> Powers:
    return (*powers[:variable], powers[variable] + by, *powers[variable + 1 :])


def taylor_shift(terms: Terms, point: Sequence[Node]) -> dict[Powers, Node]:
    """The terms of `p(point + d)` as a polynomial in `d`, by repeated Horner steps. The constant one is `p(point)`.

    Going depth first keeps few values alive at once, which spares the compiler many loads and stores.
    """
    if not terms or not point:
        return dict(terms)
    slices = [
        taylor_shift({powers[1:]: term for powers, term in terms.items() if powers[0] == power}, point[1:])
        for power in range(max(powers[0] for powers in terms) + 1)
    ]
    shifted: dict[Powers, Node] = {}
    for line in sorted(set().union(*slices)):
        degree = max(power for power, part in enumerate(slices) if line in part)
        row = [part.get(line, point[0].graph.zero) for part in slices[: degree + 1]]
        for finished in range(degree):
            for power in range(degree - 1, finished - 1, -1):
                row[power] += row[power + 1] * point[0]
        shifted |= {(power, *line): term for power, term in enumerate(row)}
    return shifted


def branches(terms: Mapping[Powers, object], stem: Powers) -> Iterator[tuple[int, Powers]]:
    """The children of `stem` in the Horner tree of a shifted polynomial, each with the variable that it adds."""
    last = max((variable for variable, power in enumerate(stem) if power), default=0)
    for variable in range(last, len(stem)):
        if (child := raised(stem, variable)) in terms:
            yield variable, child


def value_at(graph: Graph, terms: Terms, point: Sequence[Node]) -> Node:
    return taylor_shift(terms, point).get((0,) * len(point), graph.zero)


def jet_at(graph: Graph, terms: Terms, point: Sequence[Jet]) -> Jet:
    """A shifted polynomial and its first two derivatives along a path whose own jets are `point`."""

    def horner(stem: Powers) -> Jet:
        value, rate, curvature = terms.get(stem, graph.zero), graph.zero, graph.zero
        for variable, child in branches(terms, stem):
            (a, a1, a2), (b, b1, b2) = point[variable], horner(child)
            value += a * b
            rate = rate + a1 * b + a * b1
            curvature = curvature + a2 * b + a1 * 2 * b1 + a * b2
        return value, rate, curvature

    return horner((0,) * len(point))


def magnitudes(terms: Terms) -> dict[Powers, Node]:
    return {powers: abs(term) for powers, term in terms.items()}


def majorant_at(graph: Graph, terms: Terms, radii: Sequence[Node]) -> Node:
    """A bound on a shifted polynomial's size within the box of these radii."""
    return jet_at(graph, magnitudes(terms), [(radius, graph.zero, graph.zero) for radius in radii])[0]
