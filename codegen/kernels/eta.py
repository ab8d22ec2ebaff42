"""A bound on -B'' over one hold and all held inputs. docs/filter.md has the derivation."""

import itertools
import math
from collections.abc import Mapping
from fractions import Fraction

from codegen.kernels.graph import Graph, Node
from codegen.kernels.hold import Hold
from codegen.kernels.motion import Motion
from codegen.kernels.polynomials import Powers, Terms, jet_at, magnitudes, raised, variables_of
from codegen.kernels.series import Monomial, Series, Truncation, compose

# Corners (w, w^2) of polygons around the parabola over [0, 1]: its Bernstein points on one piece, and on two.
_COARSE = ((Fraction(1), Fraction(1)), (Fraction(1, 2), Fraction(0)))
_FINE = ((Fraction(1), Fraction(1)), (Fraction(3, 4), Fraction(1, 2)), (Fraction(1, 4), Fraction(0)))


def _largest_of_quadratic(graph: Graph, terms: Mapping[Powers, Node], count: int) -> Node:
    """A bound over [-1, 1]^count. With `w^2` as a variable of its own, the maximum is at a corner of each polygon."""
    none = (0,) * count
    polygon = _FINE if count <= 2 else _COARSE

    def along(terms: Mapping[Powers, Node], index: int) -> Node:
        slope = abs(terms.get(raised(none, index), graph.zero))
        square = terms.get(raised(none, index, 2), graph.zero)
        return slope if square is graph.zero else graph.maximum(*(slope * w + square * w2 for w, w2 in polygon))

    def largest(terms: Mapping[Powers, Node]) -> Node:
        coupled = [powers for powers in terms if powers.count(1) == 2]
        if not coupled or count > 3:  # the corners of many inputs are too many to visit
            separate = graph.total(along(terms, index) for index in range(count))
            return separate + terms.get(none, graph.zero) + graph.total(abs(terms[powers]) for powers in coupled)
        index = coupled[0].index(1)
        corners = []
        for (w, w2), sign in itertools.product(polygon if raised(none, index, 2) in terms else polygon[:1], (1, -1)):
            rest: dict[Powers, Node] = {}
            # The terms that both signs share come first, so that their sums are made once.
            for power, factor in ((0, Fraction(1)), (2, w2), (1, sign * w)):
                for powers in (powers for powers in terms if powers[index] == power):
                    others = raised(powers, index, -power)
                    rest[others] = rest.get(others, graph.zero) + terms[powers] * factor
            corners.append(largest(rest))
        return graph.maximum(*corners)

    return largest(terms)


def _largest_over_inputs(graph: Graph, terms: Mapping[Powers, Node], count: int) -> Node:
    quadratic = {powers: term for powers, term in terms.items() if any(powers) and sum(powers) <= 2}
    higher = graph.total(abs(term) for powers, term in terms.items() if sum(powers) > 2)
    return _largest_of_quadratic(graph, quadratic, count) + terms.get((0,) * count, graph.zero) + higher


def _largest_over_hold(graph: Graph, terms: Mapping[Monomial, Node], count: int) -> Node:
    """A bound on a polynomial in the inputs and in a time within [0, 1], by its Bernstein coefficients in time.

    The costly bound over the inputs is taken at the two ends only. It is convex, so it lies below their chord
    but for the terms that are curved in time.
    """
    degree = max([1, *(order for order, _ in terms)])
    free = {order: term for (order, powers), term in terms.items() if not any(powers)}
    steered = {monomial: term for monomial, term in terms.items() if any(monomial[1])}
    at_end: dict[Powers, Node] = {}
    for (_, powers), term in steered.items():
        at_end[powers] = at_end.get(powers, graph.zero) + term
    first = _largest_over_inputs(graph, {powers: term for (k, powers), term in steered.items() if not k}, count)
    last = _largest_over_inputs(graph, at_end, count)
    sizes = {
        order: graph.total(abs(t) for (k, _), t in steered.items() if k == order) for order in range(2, degree + 1)
    }
    coefficients = []
    for point in range(degree + 1):
        time = Fraction(point, degree)
        shares = [Fraction(math.comb(point, order), math.comb(degree, order)) for order in range(degree + 1)]
        chord = first * (1 - time) + last * time
        bent = sum((size * (time - shares[order]) for order, size in sizes.items()), chord)
        coefficients.append(sum((term * shares[order] for order, term in free.items()), bent))
    return graph.maximum(*coefficients)


def bound_curvature(motion: Motion, hold: Hold, barrier: Terms, truncation: Truncation) -> Node:
    """In exact arithmetic, at least `-B''` throughout the hold. `barrier` is shifted to the current point."""
    graph, end = motion.graph, 1 / truncation.reach
    constant = (0, (0,) * motion.input_count)
    graph.begin("path", "B along the hold, as a series: large terms with their signs, and a bound on all the others.")
    # With the slowest coordinates outermost in Horner's rule, the fewest products are large enough to be kept.
    places = sorted(range(len(hold.steps)), key=lambda place: hold.steps[place].typical)
    polynomial = {tuple(powers[i] for i in places): Series({constant: t}, graph.zero) for powers, t in barrier.items()}
    steps = [hold.steps[place] for place in places]
    path = compose(graph, polynomial, steps, lambda order, _, size: order < 2 or size > truncation.threshold)

    def weight(order: int) -> Fraction:
        """The second time derivative of `s^order` at the end of the hold."""
        return order * (order - 1) * end**order / motion.duration**2

    steepest = 2  # the weights rise to one peak and then fall
    while weight(steepest + 1) > weight(steepest):
        steepest += 1
    graph.begin(
        "peak", "Bounds -B'' over all times of the hold and all inputs, by that series' Bernstein coefficients."
    )
    curvature = {
        (order - 2, powers): term * -weight(order) for (order, powers), term in path.terms.items() if order >= 2
    }
    bound = _largest_over_hold(graph, curvature, motion.input_count) + path.rest * weight(steepest)
    if motion.deviations:
        graph.begin("gust", "Bounds what a disturbance adds to -B''.")
        sizes = magnitudes(barrier)
        bound += jet_at(graph, sizes, hold.disturbed)[2] - jet_at(graph, sizes, hold.calm)[2]
    return bound


def bound_curvature_coarsely(motion: Motion, barrier: Terms, speeds: Mapping[int, tuple[float, float]]) -> Node:
    """The same bound from magnitudes alone, given the largest speed and acceleration of the barrier's coordinates."""
    graph = motion.graph
    graph.begin("coarse", "Bounds -B'' from the largest speeds alone, for states where the series may diverge.")
    path = [(graph.zero,) * 3] * len(motion.point)
    for place, (fastest, acceleration) in speeds.items():
        now = (graph.total(abs(part.get(motion.origin, graph.zero)) for part in f[place]) for f in motion.vertices)
        speed = graph.minimum(graph.maximum(*now) + Fraction(acceleration) * motion.duration, fastest)
        path[place] = (speed * motion.duration, speed, graph.constant(acceleration))
    return jet_at(graph, magnitudes(barrier), path)[2]


def validity(graph: Graph, hold: Hold, barrier: Terms) -> Node:
    """Positive where the enclosures that this barrier needs are valid."""
    checks = dict.fromkeys(check for index in variables_of(barrier) for check in hold.checks[index])
    return graph.minimum(*checks) if checks else graph.one
