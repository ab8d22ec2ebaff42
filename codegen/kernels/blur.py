"""The *blur* of an estimate: boxes about it that hold the true state, whatever its error and the earlier inputs.

They hold for as long as the true state stays in the domain.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from codegen.kernels.graph import Graph, Node
from codegen.kernels.polynomials import Powers, majorant_at, taylor_shift, terms_of
from synth.representations.estimate_errors import coordinate_errors
from synth.representations.polynomials import size_of
from synth.representations.system import PolynomialSystem

_PASSES = 3  # each gives true bounds, and tighter ones than the last
WIDTH = 2  # of the domain


@dataclass(frozen=True)
class Blur:
    """Each entry is by coordinate."""

    early: Mapping[int, Node]  # radii, until the input starts to act
    late: Mapping[int, Node]  # radii, until it has stopped acting
    speeds: Mapping[int, Node]  # throughout
    rates: Mapping[int, Mapping[Powers, Node]]  # the sizes of each rate's Taylor coefficients, over inputs and pieces


def blur_of(graph: Graph, system: PolynomialSystem, z: Mapping[int, Node], others: Sequence[int] = ()) -> Blur:
    """`z` holds all that the dynamics of its own coordinates read, and those of the `others`."""
    model, point = system.model, list(z.values())
    errors = coordinate_errors(model, system.coordinates)
    graph.begin("blur", "Bounds how far the true state can be from z, by its error and by its motion since.")
    rates: dict[int, dict[Powers, Node]] = {}
    speeds: dict[int, Node] = {}
    for index in dict.fromkeys([*z, *others]):
        fields = [(piece.drift[index], *piece.gains[index]) for piece in system.pieces]
        shifted = [[taylor_shift(terms_of(graph, p, list(z), len(errors)), point) for p in parts] for parts in fields]
        rates[index] = {
            powers: graph.maximum(*(graph.total(abs(p[powers]) for p in parts if powers in p) for parts in shifted))
            for powers in sorted(set().union(*(p for parts in shifted for p in parts)))
        }
        speeds[index] = graph.constant(max(sum(map(size_of, parts)) for parts in fields))

    def radii(time: Fraction) -> dict[int, Node]:
        moved = {index: speed * time + errors[index] for index, speed in speeds.items()}
        return {i: graph.minimum(r, WIDTH) if i in z and r.bounds.high > WIDTH else r for i, r in moved.items()}

    for _ in range(_PASSES):
        box = radii(model.latency)
        for index, speed in speeds.items():
            if (local := majorant_at(graph, rates[index], [box[i] for i in z])).op != "constant":
                speeds[index] = graph.minimum(local, speed)
    return Blur(radii(model.delay), radii(model.latency), speeds, rates)
