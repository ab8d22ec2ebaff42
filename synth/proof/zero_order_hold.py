"""How certificates of formats 1 and 2 prove that the witness may be held. Later ones have a tube instead.

Each barrier carries a polynomial `curvature` >= max(0, -B''), which grows no faster than the number `jerk`. Then
`B(x(tau)) >= B + tau (dB/dt - tau curvature / 2 - tau^2 jerk / 6)` for as long as the state stays certified.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations_with_replacement, product

from synth.certificate_data import Barrier, CertificateData
from synth.proof.conditions import (
    RESERVE,
    WITNESS_TOLERANCE,
    Condition,
    Kind,
    Term,
    coefficient_sum,
    exact,
    input_gains,
    lie_derivative,
    rate_of_change,
)
from synth.proof.vertices import input_vertices
from synth.representations.pieces import mean_piece
from synth.representations.system import Polynomial, PolynomialSystem

HOLD_EXTRAS = ("curvature", "forced curvature", "jerk")


def hold_margin(certificate: CertificateData, barrier: Barrier, hold: Fraction) -> Term:
    """What `dB/dt + lambda B` must exceed so that a hold of this length, or any shorter, ends above the reserve."""
    margin = barrier.extras["curvature"] * exact(hold / 2) + barrier.extras["jerk"] * exact(hold**2 / 6)
    margin += exact(RESERVE / certificate.model.sample_time)
    # An unknown barrier has no bound on its gains yet. The search leaves room for it, and the proof decides.
    if isinstance(barrier.polynomial, Polynomial):
        gains = (input_gains(barrier.polynomial, piece) for piece in certificate.system.pieces)
        gain_bound = max(sum(map(coefficient_sum, row)) for row in gains)  # on the 1-norm of L_g B
        margin += gain_bound * exact(WITNESS_TOLERANCE)
    return margin


def _free_curvature(system: PolynomialSystem, function: Term) -> Term:
    """`L_f^2 B` for the mean drift `f`: the part of B'' that owes nothing to inputs and disturbances."""
    drift = mean_piece(system.pieces).drift
    return lie_derivative(lie_derivative(function, drift), drift)


def forced_curvatures(system: PolynomialSystem, function: Term) -> Iterator[tuple[str, Term]]:
    """What inputs and disturbances add to B''. Its true value is a convex combination of these.

    B'' is quadratic in the input, so pairs of vertices stand in for a vertex. The disturbance at one instant says
    nothing about the next, so each vertex's dB/dt is followed along every other's motion.
    """
    free = _free_curvature(system, function)
    vertices = list(enumerate(input_vertices(system), start=1))
    for first, second in product(system.pieces, repeat=2):
        slopes = {number: rate_of_change(function, first, vertex) for number, vertex in vertices}
        for (a, left), (b, right) in combinations_with_replacement(vertices, 2):
            both = rate_of_change(slopes[a], second, right) + rate_of_change(slopes[b], second, left)
            yield f"inputs {a} and {b}, {first.name} then {second.name}", both * exact(Fraction(1, 2)) - free


def curvature_conditions(
    system: PolynomialSystem, barrier: Barrier, name: str, certified: dict[str, Term]
) -> Iterator[Condition]:
    curvature, forced, jerk = (barrier.extras[key] for key in HOLD_EXTRAS)
    domain = dict(system.domain)
    yield Condition(Kind.CURVATURE, f"{name}, sign", curvature, domain)
    yield Condition(Kind.CURVATURE, f"{name}, sign of the jerk", jerk, {})
    free = _free_curvature(system, barrier.polynomial)
    yield Condition(Kind.CURVATURE, f"{name}, bound", curvature + free - forced, {**domain, **certified})
    for label, added in forced_curvatures(system, barrier.polynomial):
        yield Condition(Kind.CURVATURE, f"{name}, {label}", forced + added, domain)
    for piece, (number, vertex) in product(system.pieces, enumerate(input_vertices(system), start=1)):
        growth = rate_of_change(curvature, piece, vertex)
        yield Condition(Kind.CURVATURE, f"{name}, growth, input {number}, {piece.name}", jerk - growth, domain)
