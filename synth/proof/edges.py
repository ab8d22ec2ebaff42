"""The edges of the domain, such as "v high", and the four ways in which a certificate can keep one.

An edge is *unsafe* if a constraint fails all along it, and *repelling* if no admissible input can cross it. It is
*guarded* if a barrier is negative on it. Any other kept edge is *steered*: the filter has a constraint for it.
"""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from math import comb, prod

from synth.certificate_data import Barrier, CertificateData
from synth.model import Model
from synth.proof.conditions import Condition, Kind, Term, constant_term, degree_of, exact, input_gains, rate_of_change
from synth.proof.invariance import InputBox, Rise
from synth.proof.standstill import creeping, stands_still_on
from synth.proof.vertices import input_vertices
from synth.representations import lift
from synth.representations.polynomials import variables
from synth.representations.system import Piece, Polynomial, PolynomialSystem

# A polynomial with more Bernstein coefficients than this is left to the search.
_MOST_COEFFICIENTS = 20_000


def state_of(edge: str) -> str:
    return edge.rpartition(" ")[0]


def place_of(model: Model, edge: str) -> tuple[int, int]:
    """The position of the edge's state, and of the edge among its bounds."""
    side = 1 if edge.endswith("high") else 0
    return [x.name for x in model.states].index(state_of(edge)), side


def limit_edges(system: PolynomialSystem) -> list[str]:
    """The edges of the states that the dynamics or the limits of the inputs depend on."""
    model = system.model
    terms = [*model.true_dynamics, *(part for limit in model.varying_rows for part in (*limit.row, limit.bound))]
    limited = {x.name for x in model.states if any(term.has(x.symbol) for term in terms)}
    return [edge for edge in system.walls if state_of(edge) in limited]


def open_edges(certificate: CertificateData) -> list[str]:
    guarantees = certificate.guarantees
    return [] if guarantees.closed else [edge for edge in certificate.system.walls if edge not in guarantees.kept_edges]


def kept_limits(certificate: CertificateData) -> list[str]:
    """The bounded states that have no open edge."""
    leaky = set(map(state_of, open_edges(certificate)))
    return [x.name for x in certificate.model.states if x.is_bounded and x.name not in leaky]


def keeps_itself(model: Model, edge: str) -> bool:
    """Whether the edge is kept by every certificate of the model."""
    return is_unsafe(model, edge) or is_repelling(model, edge)


@lru_cache(maxsize=256)
def is_unsafe(model: Model, edge: str) -> bool:
    system = lift(model)
    clauses = system.constraints.values()
    return any(is_nonnegative_past(system.walls[edge], [-margin for margin in clause]) for clause in clauses)


@lru_cache(maxsize=256)
def is_repelling(model: Model, edge: str) -> bool:
    """Nagumo's condition. It holds with equality for a constant state, so no sum of squares could show it."""
    system = lift(model)
    wall, corners = system.walls[edge], input_vertices(system)
    return is_nonnegative_past(wall, (rate_of_change(wall, piece, u) for piece in system.pieces for u in corners))


def is_nonnegative_past(wall: Polynomial, polynomials: Iterable[Polynomial]) -> bool:
    """On the wall and beyond it, within the unit box. There is room beyond where an irrational bound was rounded."""
    (index,) = variables(wall)
    z = list(wall.context().gens())
    outward = -wall.leading_coefficient()
    position = constant_term(wall) * outward
    z[index] = position + (outward - position) * (1 + z[index]) / 2  # [-1, 1] now runs from the wall to the box's face
    return all(is_plainly_nonnegative(polynomial.compose(*z)) for polynomial in polynomials)


def is_plainly_nonnegative(polynomial: Polynomial) -> bool:
    """On the unit box, by a test that needs no margin."""
    return _bernstein_count(polynomial) <= _MOST_COEFFICIENTS and has_nonnegative_bernstein_form(polynomial)


def _bernstein_count(polynomial: Polynomial) -> int:
    """The two halves of each variable's range share the coefficient at zero."""
    return prod(2 * int(degree) + 1 for degree in polynomial.degrees() if degree > 0)


def has_nonnegative_bernstein_form(polynomial: Polynomial) -> bool:
    """In each orthant of the unit box. The polynomial's values there are convex combinations of these coefficients."""
    if polynomial.is_constant():
        return bool(constant_term(polynomial) >= 0)
    index = min(variables(polynomial))
    degree = int(polynomial.degrees()[index])
    by_power = []
    for _ in range(degree + 1):
        by_power.append(polynomial.subs({index: 0}))
        polynomial = (polynomial - by_power[-1]) / polynomial.context().gen(index)

    def coefficient(order: int, sign: int) -> Polynomial:
        shares = (Fraction(comb(order, power), comb(degree, power)) * sign**power for power in range(order + 1))
        return sum((part * exact(share) for part, share in zip(by_power, shares, strict=False)), polynomial * 0)

    places = [(0, 1), *((order, sign) for order in range(1, degree + 1) for sign in (-1, 1))]
    return all(has_nonnegative_bernstein_form(coefficient(*place)) for place in places)


def steered_edges(certificate: CertificateData) -> list[str]:
    guarded = {name for barrier in certificate.barriers for name in barrier.guards}
    kept = certificate.guarantees.kept_edges
    return [edge for edge in kept if edge not in guarded and not keeps_itself(certificate.model, edge)]


def proved_motion(certificate: CertificateData) -> PolynomialSystem:
    """The system whose motion the invariance and limit conditions are about."""
    # The witness that creeping stands for is not the one that a recursively feasible filter holds.
    for edge in () if certificate.guarantees.recursively_feasible else steered_edges(certificate):
        if stands_still_on(certificate.system, edge):
            return creeping(certificate.system, edge, certificate.rate_bound)
    return certificate.system


def _worst_pieces(system: PolynomialSystem, wall: Polynomial) -> list[Piece]:
    """Without those that move the wall's state as another does in the same region, but for a push inwards."""
    (index,) = variables(wall)

    def is_as_bad(piece: Piece, other: Piece) -> bool:
        push = (other.drift[index] - piece.drift[index]) * wall.leading_coefficient()
        is_alike = piece.sector == other.sector and piece.gains[index] == other.gains[index]
        return is_alike and push.is_constant() and constant_term(push) >= 0

    worst: list[Piece] = []
    for piece in system.pieces:
        if not any(is_as_bad(other, piece) for other in worst):
            worst = [other for other in worst if not is_as_bad(piece, other)] + [piece]
    return worst


def _worst_ends(inputs: InputBox, wall: Polynomial, pieces: Sequence[Piece]) -> InputBox:
    """Without each end that can only push inwards."""
    worst = []
    for ends, *gains in zip(inputs.ends, *(input_gains(wall, piece) for piece in pieces), strict=False):
        harmful = [end for end, sign in (("-", 1), ("+", -1)) if all(is_plainly_nonnegative(g * sign) for g in gains)]
        worst.append({harmful[0]: ends[harmful[0]]} if harmful else ends)
    return InputBox(inputs.center, worst)


def limit_conditions(
    certificate: CertificateData, leader: Barrier, name: str, where: dict[str, Term], inputs: InputBox
) -> Iterator[Condition]:
    """`dg/dt + L g > 0` under the `inputs`, for the distance `g` to each steered edge and the rate bound `L`."""
    system = proved_motion(certificate)
    for edge in steered_edges(certificate):
        wall = system.walls[edge]
        rest = [wall * exact(certificate.rate_bound)] * len(leader.rates)
        pieces = _worst_pieces(system, wall)
        rise = Rise(Kind.LIMIT, f"{name}, {edge}", wall, rest, pieces, _worst_ends(inputs, wall, pieces))
        yield from rise.conditions(system, where, degree_of(leader.polynomial))
