"""A validated enclosure of one hold: where the coordinates can go under any held input."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from codegen.kernels.graph import Node
from codegen.kernels.motion import Motion
from codegen.kernels.polynomials import Jet, Powers, Terms, jet_at, majorant_at, raised
from codegen.kernels.running_error import RunningErrors
from codegen.kernels.series import Series, Truncation, compose

Image = Callable[[int, Sequence[Node]], Node]

_INFLATION = Fraction(5, 4)
_SHARED = Fraction(1, 8)
_E = Fraction(11, 4)  # at least Euler's number
_LARGEST_SIZE = 1  # half the width of the domain
_LARGEST_RADIUS = 2  # its whole width


@dataclass(frozen=True)
class Hold:
    steps: Sequence[Series]  # each coordinate's displacement at the mid-range disturbance
    calm: Sequence[Jet]  # bounds on the size of that displacement and of its derivatives
    disturbed: Sequence[Jet]  # the same under any disturbance signal
    checks: Sequence[Sequence[Node]]  # a coordinate's enclosure is valid where all of its checks are positive


def _closure(motion: Motion, coordinate: int) -> set[int]:
    found: set[int] = set()
    pending = [coordinate]
    while pending:
        new = motion.reads(pending.pop()) - found
        found |= new
        pending += new
    return found


def _guess(
    image: Image, sizes: Sequence[Node], cycle: Sequence[int], passes: int, floor: float, shared: Fraction
) -> list[Node]:
    """Sizes a little above the fixed point, for the coordinates of one cycle. Nothing rests on their being so."""
    graph, trial = sizes[0].graph, list(sizes)
    share = shared if len(cycle) > 1 else 0
    for _ in range(passes):
        # A coordinate whose own remainder vanishes still needs room for what the others pass on to it.
        room = graph.maximum(*(trial[index] for index in cycle)) * share + floor
        for index in cycle:
            # Taken as computed at once, or the bound on its rounding would compound from pass to pass.
            size = graph.as_computed(image(index, trial) * _INFLATION + room)
            trial[index] = graph.minimum(abs(size), _LARGEST_SIZE)
    return trial


def _fixed_point(
    motion: Motion, image: Image, passes: int, checks: Sequence[list[Node]], running: RunningErrors | None
) -> list[Node]:
    """Bounds on sizes that obey `size[i] <= image(i, size)`, for a rising `image`.

    Coordinates are taken in the order of their dependence. Those on a cycle get a guess, which holds if the
    image falls inside it.
    """
    graph, count = motion.graph, len(motion.point)
    upstream = [_closure(motion, index) | {index} for index in range(count)]
    sizes = [graph.zero] * count
    groups = {tuple(j for j in sorted(upstream[i]) if i in upstream[j]) for i in range(count)}
    for group in sorted(groups, key=lambda group: (len(upstream[group[0]]), group)):
        trial, limits = list(sizes), [graph.constant(_LARGEST_SIZE)] * count
        if group[0] in _closure(motion, group[0]):
            if running:
                # The floor is far above a calm state's rounding. Violent dynamics have coordinates of such different
                # scales that they cannot share room, so a further pass stands in for that.
                floor = 2.0 ** round(math.log2(graph.precision.unit) * 2 / 3)
                trial = limits = _guess(image, sizes, group, passes + 1, floor, Fraction(0))
            else:
                rough = _guess(image, sizes, group, passes, 0.0, _SHARED)
                floor = min(4 * max(graph.allowance(image(index, rough)) for index in group), 1.0)  # for rounding
                trial = limits = _guess(image, sizes, group, passes, floor, _SHARED)
        for index in group:
            sizes[index] = size = graph.maximum((running or graph).upper(image(index, trial)), 0)
            if size.bounds.high >= limits[index].bounds.low:
                for dependent in (other for other in range(count) if index in upstream[other]):
                    checks[dependent].append(limits[index] - size)
            if size.bounds.high > _LARGEST_SIZE:  # where the check fails, nothing needs a rounding bound
                sizes[index] = graph.minimum(size, _LARGEST_SIZE)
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


def _nominal_steps(
    motion: Motion, truncation: Truncation, checks: Sequence[list[Node]], running: RunningErrors | None
) -> tuple[list[Series], int]:
    """Picard's iteration gives the leading terms, one order a pass. The remainder is a fixed point of it.

    Also returns a power of time that divides every remainder.
    """
    graph, span = motion.graph, motion.duration * truncation.reach
    rates = [_with_inputs(motion, parts) for parts in motion.nominal]
    steps = [Series({}, graph.zero)] * len(rates)

    dropped = {truncation.orders[0] + 1}

    def keeps(order: int, degree: int, _size: float) -> bool:
        if not (kept := truncation.keeps(order + 1, degree)):  # integration adds an order
            dropped.add(order + 1)
        return kept

    graph.begin("step", "The leading terms of each coordinate's displacement, as a series in time and the input.")
    for _ in range(truncation.orders[0]):
        integrands = [compose(graph, rate, steps, keeps).terms for rate in rates]
        steps = [
            Series({(k + 1, b): term * (span / (k + 1)) for (k, b), term in terms.items()}, graph.zero)
            for terms in integrands
        ]

    graph.begin("rest", "Bounds what those series leave out: a guess, and its image under Picard's iteration.")
    for rate in rates:
        compose(graph, rate, steps, keeps)
    least = min(dropped)

    def with_rests(rests: Sequence[Node]) -> list[Series]:
        return [Series(step.terms, rest) for step, rest in zip(steps, rests, strict=True)]

    def image(index: int, rests: Sequence[Node]) -> Node:
        return compose(graph, rates[index], with_rests(rests), keeps).rest * (span / least)

    return with_rests(_fixed_point(motion, image, truncation.passes, checks, running)), least


def _sizes(motion: Motion, parts: Sequence[Terms]) -> dict[Powers, Node]:
    """The largest size of each coefficient over the inputs."""
    every = sorted(set().union(*parts))
    return {powers: motion.graph.total(abs(part[powers]) for part in parts if powers in part) for powers in every}


def _jets(motion: Motion, field: Sequence[Terms], radii: Sequence[Node]) -> list[Jet]:
    graph = motion.graph
    path = [(radius, majorant_at(graph, rate, radii), graph.zero) for radius, rate in zip(radii, field, strict=True)]
    return [(radius, *jet_at(graph, rate, path)[:2]) for radius, rate in zip(radii, field, strict=True)]


def _limited(motion: Motion, radii: Sequence[Node], checks: Sequence[list[Node]]) -> list[Node]:
    """The same radii where the checks pass, and nowhere so large as to spoil the rounding of what follows."""
    for index, own in enumerate(checks):
        own += [-(radii[other] - _LARGEST_RADIUS) for other in sorted(_closure(motion, index) | {index})]
    return [motion.graph.minimum(abs(radius), _LARGEST_RADIUS) for radius in radii]


def enclose_hold(motion: Motion, truncation: Truncation, running: RunningErrors | None) -> Hold:
    graph, count = motion.graph, len(motion.point)
    checks: list[list[Node]] = [[] for _ in range(count)]
    steps, least_order = _nominal_steps(motion, truncation, checks, running)
    end = 1 / truncation.reach
    graph.begin("reach", "Bounds how far and how fast each coordinate can move in one hold.")
    radii = [
        graph.total(abs(term) * end**k for (k, _), term in step.terms.items()) + step.rest * end**least_order
        for step in steps
    ]
    if running:
        radii = _limited(motion, [running.upper(radius) for radius in radii], checks)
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

        def drift(index: int, sizes: Sequence[Node]) -> Node:
            return majorant_at(graph, widened[index], sizes) - calm[index][1]

        def image(index: int, gaps: Sequence[Node]) -> Node:
            """The gap at time t is at most `gaps * exp(growth (t / Ts - 1))`, and the drift is convex in it."""
            early = drift(index, radii) * (_E ** (truncation.growth - 1) - 1)
            return (drift(index, beyond(gaps)) + early) * (motion.duration / truncation.growth)

        disturbed = _jets(motion, widened, beyond(_fixed_point(motion, image, truncation.passes + 1, checks, running)))
    for index, least in motion.positive.items():
        check = -graph.upper(disturbed[index][0] - motion.point[index] + least)
        for own in checks:
            own.append(check)
    return Hold(steps, calm, disturbed, checks)
