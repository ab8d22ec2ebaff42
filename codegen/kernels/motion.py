"""The dynamics of the coordinates, expanded about the current point."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from codegen.kernels.graph import Graph, Node
from codegen.kernels.polynomials import Powers, Terms, taylor_shift, terms_of, variables_of
from synth.representations.system import Polynomial, PolynomialSystem

# For each coordinate: its drift, then its gain for each scaled input, as polynomials in the displacement.
Field = Sequence[Sequence[Terms]]


@dataclass(frozen=True)
class Motion:
    graph: Graph
    point: Sequence[Node]
    duration: Fraction  # from a measurement until its input has stopped acting
    nominal: Field  # at the mid-range disturbance
    vertices: Sequence[Field]  # one for each vertex of the disturbances
    deviations: Sequence[Field]  # each vertex minus the nominal field; empty without disturbances
    positive: dict[int, Fraction]  # roots, whose lifted dynamics hold only while they exceed this scaled value

    @property
    def input_count(self) -> int:
        return len(self.nominal[0]) - 1

    @property
    def origin(self) -> Powers:
        return (0,) * len(self.point)

    def velocity(self, field: Field, part: int) -> list[Node]:
        """The drift (part 0) or one input's gain at the current point."""
        return [parts[part].get(self.origin, self.graph.zero) for parts in field]

    def reads(self, coordinate: int) -> set[int]:
        """The coordinates that appear in the dynamics of this one."""
        polynomials = (terms for field in (self.nominal, *self.vertices) for terms in field[coordinate])
        return {index for terms in polynomials for index in variables_of(terms)}


def expand_motion(graph: Graph, system: PolynomialSystem, used: Sequence[int], point: Sequence[Node]) -> Motion:
    def expand(field: Sequence[Sequence[Polynomial]]) -> Field:
        count = len(system.coordinates)
        return [[taylor_shift(terms_of(graph, part, used, count), point) for part in parts] for parts in field]

    graph.begin("motion", "The dynamics of the coordinates, expanded about z.")
    fields = [[(piece.drift[index], *piece.gains[index]) for index in used] for piece in system.pieces]
    zero = system.ring.constant(0)
    mean = [[sum(parts, zero) / len(fields) for parts in zip(*rows, strict=True)] for rows in zip(*fields, strict=True)]
    deviations = [
        [[a - b for a, b in zip(parts, middle, strict=True)] for parts, middle in zip(field, mean, strict=True)]
        for field in (fields if len(fields) > 1 else ())
    ]
    coordinates = [system.coordinates[index] for index in used]
    positive = {
        place: -Fraction(z.center) / Fraction(z.scale)
        for place, z in enumerate(coordinates)
        if z.expression.is_Pow and z.expression.exp.is_positive and not z.expression.exp.is_integer
    }
    vertices = [expand(field) for field in fields]
    return Motion(graph, point, system.model.latency, expand(mean), vertices, [*map(expand, deviations)], positive)
