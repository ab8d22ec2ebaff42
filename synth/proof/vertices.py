"""The corners of the admissible inputs, in exact arithmetic."""

from fractions import Fraction
from itertools import combinations

from flint import fmpq_mat

from synth.proof.conditions import exact
from synth.representations.polynomials import fraction
from synth.representations.system import PolynomialSystem

Vertex = tuple[Fraction, ...]


def is_admissible(system: PolynomialSystem, point: Vertex) -> bool:
    return all(
        sum(a * b for a, b in zip(limit.row, point, strict=True)) <= limit.bound for limit in system.input_limits
    )


def input_vertices(system: PolynomialSystem) -> list[Vertex]:
    found = set()
    for faces in combinations(system.input_limits, len(system.inputs)):
        rows = fmpq_mat([[exact(Fraction(value)) for value in face.row] for face in faces])
        if rows.det() != 0:
            corner = rows.solve(fmpq_mat([[exact(Fraction(face.bound))] for face in faces]))
            found.add(tuple(map(fraction, corner.entries())))
    return sorted(corner for corner in found if is_admissible(system, corner))
