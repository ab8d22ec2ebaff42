"""A validated enclosure of one hold: where the coordinates can go under any held input."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from codegen.kernels.graph import Node
from codegen.kernels.motion import Motion
from codegen.kernels.polynomials import Jet, Powers, Terms, jet_at, majorant_at, raised
from codegen.kernels.series import Series, Truncation, compose

_INFLATION = Fraction(3, 2)
_LARGEST_GUESS = 2  # the width of the whole domain


@dataclass(frozen=True)
class Hold:
    steps: Sequence[Series]  # each coordinate's displacement at the mid-range disturbance
    calm: Sequence[Jet]  # bounds on the size of that displacement and of its derivatives
    disturbed: Sequence[Jet]  # the same under any disturbance signal
    checks: Sequence[Sequence[Node]]  # a coordinate's enclosure is valid where all of its checks are positive


def _closure(motion: Motion, coordinate: int) -> set[int]:
    found, pending = set(), [coordinate]
    while pending:
        new = motion.reads(pending.pop()) - found
        found |= new
        pending += new
    return found


def _fixed_point(
    motion: Motion, image: Callable[[int, Sequence[Node]], Node], passes: int, checks: Sequence[list[Node]]
) -> list[Node]:
    """Bounds on sizes that obey `size[i] <= image(i, size)`, for a rising `image`.

    Coordinates are taken in the order of their dependence. Those on a cycle get a guess, which holds if the
    image falls inside it.
    """
    graph, count = motion.graph, len(motion.point)
    upstream = [_closure(motion, index) for index in range(count)]
    sizes = [graph.zero] * count
    done: set[int] = set()
    for first in sorted(range(count), key=lambda index: len(upstream[index] | {index})):
        if first in done:
            continue
        cycle = [index for index in sorted(upstream[first]) if first in upstream[index]]
        done.update(cycle)
        if not cycle:
            sizes[first] = graph.upper(image(first, sizes))
            continue

        def guess(floor: float, cycle: Sequence[int] = cycle) -> list[Node]:
            trial = list(sizes)
            for index in [*cycle] * passes:
                trial[index] = graph.minimum(image(index, trial) + floor, _LARGEST_GUESS)
            for index in cycle:
                trial[index] = graph.as_computed(abs(trial[index]) * _INFLATION)
            return trial

        # The guess must leave room for rounding even where the true remainder is zero.
        rough = guess(0.0)
        trial = guess(min(4 * max(graph.allowance(image(index, rough)) for index in cycle), 1.0))
        for index in cycle:
            sizes[index] = graph.upper(image(index, trial))
            for dependent in range(count):
                if index in upstream[dependent]:
                    checks[dependent].append(trial[index] - sizes[index])
    return sizes


def _with_inputs(motion: Motion, parts: Sequence[Terms]) -> dict[Powers, Series]:
    none = (0,) * motion.input_count
    monomials = [(0, none), *((0, raised(none, index)) for index in range(motion.input_count))]
    return {
        powers: Series(
            {m: part[powers] for m, part in zip(monomials, parts, strict=True) if powers in part}, motion.graph.zero
        )
        for powers in set().union(*parts)
    }


def _nominal_steps(motion: Motion, truncation: Truncation, checks: Sequence[list[Node]]) -> tuple[list[Series], int]:
    """Picard's iteration gives the leading terms, one order a pass. The remainder is a fixed point of it.

    Also returns a power of time that divides every remainder.
    """
    graph, span = motion.graph, motion.sample_time * truncation.reach
    rates = [_with_inputs(motion, parts) for parts in motion.nominal]
    steps = [Series({}, graph.zero)] * len(rates)

    dropped = {truncation.orders[0] + 1}

    def keeps(order: int, degree: int, _size: float) -> bool:
        if not (kept := truncation.keeps(order + 1, degree)):  # integration adds an order
            dropped.add(order + 1)
        return kept

    for _ in range(truncation.orders[0]):
        integrands = [compose(graph, rate, steps, keeps).terms for rate in rates]
        steps = [
            Series({(k + 1, b): term * (span / (k + 1)) for (k, b), term in terms.items()}, graph.zero)
            for terms in integrands
        ]

    for rate in rates:
        compose(graph, rate, steps, keeps)
    least = min(dropped)

    def with_rests(rests: Sequence[Node]) -> list[Series]:
        return [Series(step.terms, rest) for step, rest in zip(steps, rests, strict=True)]

    def image(index: int, rests: Sequence[Node]) -> Node:
        return compose(graph, rates[index], with_rests(rests), keeps).rest * (span / least)

    return with_rests(_fixed_point(motion, image, truncation.passes, checks)), least


def _sizes(motion: Motion, parts: Sequence[Terms]) -> dict[Powers, Node]:
    """The largest size of each coefficient over the inputs."""
    every = sorted(set().union(*parts))
    return {powers: motion.graph.total(abs(part[powers]) for part in parts if powers in part) for powers in every}


def _jets(motion: Motion, field: Sequence[Terms], radii: Sequence[Node]) -> list[Jet]:
    graph = motion.graph
    path = [(radius, majorant_at(graph, rate, radii), graph.zero) for radius, rate in zip(radii, field, strict=True)]
    return [(radius, *jet_at(graph, rate, path)[:2]) for radius, rate in zip(radii, field, strict=True)]


def enclose_hold(motion: Motion, truncation: Truncation) -> Hold:
    graph, count = motion.graph, len(motion.point)
    checks: list[list[Node]] = [[] for _ in range(count)]
    steps, least_order = _nominal_steps(motion, truncation, checks)
    end = 1 / truncation.reach
    radii = [
        graph.total(abs(term) * end**k for (k, _), term in step.terms.items()) + step.rest * end**least_order
        for step in steps
    ]
    field = [_sizes(motion, parts) for parts in motion.nominal]
    calm = disturbed = _jets(motion, field, radii)
    if motion.deviations:
        widened = [dict(rate) for rate in field]
        for index, rate in enumerate(widened):
            vertices = [_sizes(motion, deviation[index]) for deviation in motion.deviations]
            for powers in sorted(set().union(*vertices)):
                largest = graph.maximum(*(vertex[powers] for vertex in vertices if powers in vertex))
                rate[powers] = rate.get(powers, graph.zero) + largest

        def beyond(gaps: Sequence[Node]) -> list[Node]:
            return [radius + gap for radius, gap in zip(radii, gaps, strict=True)]

        def image(index: int, gaps: Sequence[Node]) -> Node:
            return (majorant_at(graph, widened[index], beyond(gaps)) - calm[index][1]) * motion.sample_time

        disturbed = _jets(motion, widened, beyond(_fixed_point(motion, image, truncation.passes + 1, checks)))
    for index, least in motion.positive.items():
        check = -graph.upper(disturbed[index][0] - motion.point[index] + least)
        for own in checks:
            own.append(check)
    return Hold(steps, calm, disturbed, checks)
