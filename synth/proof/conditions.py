"""What a certificate must satisfy. Synthesis imposes these same conditions, with unknown polynomials in place.

A *barrier* is a control barrier function B of relative degree one. Its *witness* is a polynomial feedback law under
which `dB/dt + lambda B > 0`, which shows that the filter's QP is feasible. A *leader* is a barrier that has a witness.
At each state the leader with the least value *leads*: its witness must serve all barriers there. If the leaders
are *alternatives*, only one of them has to be nonnegative. The largest then leads, and need not serve its rivals.

A *bank* is the other kind of certificate: the union of the sets of barriers that each have one constant input.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction
from itertools import combinations
from typing import Any

from flint import fmpq

from synth.certificate_data import Barrier, CertificateData
from synth.representations.system import Piece, Polynomial, PolynomialSystem, Region

# An exact polynomial, or an expression in a program's unknowns.
Term = Any

# The name of the multiplier that stands alone.
UNIT = "1"
# Recursive feasibility is proved for every scaled input this near the witness, which covers the filter's rounding,
WITNESS_TOLERANCE = Fraction(1, 2**16)
# and it leaves each barrier at least this large at the next sample.
RESERVE = Fraction(1, 2**14)
# Guarding a slab rather than a sliver keeps the multipliers small.
_WALL_THICKNESS = Fraction(1, 64)
# A higher product seldom fits in a proof.
_MOST_PRODUCT_DEGREE = 4


class Kind(StrEnum):
    SAFETY = "safety"
    INPUT = "input"
    INVARIANCE = "invariance"
    LIMIT = "limit"
    RATE = "rate"
    LAG = "lag"
    NOISE = "noise"
    CURVATURE = "curvature"
    TRANSIT = "transit"
    BRAKE = "brake"
    TRAVEL = "travel"
    REST = "rest"


@dataclass(frozen=True)
class Condition:
    """`polynomial > 0` at every true state where each inequality of `region` is nonnegative."""

    kind: Kind
    label: str
    polynomial: Term
    region: dict[str, Term]
    degree: int = 0  # the least degree of a proof that can use the whole region
    # If so, `polynomial >= 0` is enough. That leaves multipliers no margin, so it must be plain from the coefficients.
    may_be_zero: bool = False

    @property
    def name(self) -> str:
        return f"{self.kind} ({self.label})"


def exact(number: Fraction | Term) -> Term:
    return fmpq(number.numerator, number.denominator) if isinstance(number, Fraction) else number


def constant_term(polynomial: Polynomial) -> fmpq:
    return polynomial[(0,) * polynomial.context().nvars()]


def coefficient_sum(polynomial: Polynomial) -> fmpq:
    """A bound on the polynomial's size wherever every variable is in [-1, 1]."""
    return sum((abs(value) for value in polynomial.coeffs()), fmpq(0))


def upper_bound(polynomial: Polynomial) -> fmpq:
    """At least the polynomial wherever every variable is in [-1, 1]; its maximum there if it is linear."""
    constant = constant_term(polynomial)
    return constant + coefficient_sum(polynomial - constant)


def degree_of(term: Term) -> int:
    return int(term.total_degree()) if isinstance(term, Polynomial) else term.degree


def lie_derivative(function: Term, field: Sequence[Polynomial]) -> Term:
    """`L_f h`: the derivative of a function along a vector field."""
    slopes = [(function.derivative(index), component) for index, component in enumerate(field) if component]
    return sum((slope * component for slope, component in slopes if slope), function * 0)


def input_gains(function: Term, piece: Piece) -> list[Term]:
    """`L_g h`, one for each input."""
    return [lie_derivative(function, column) for column in zip(*piece.gains, strict=True)]


def rate_of_change(function: Term, piece: Piece, inputs: Sequence[Term]) -> Term:
    """`L_f h + L_g h u`: the time derivative under these inputs."""
    gains, unforced = input_gains(function, piece), lie_derivative(function, piece.drift)
    return sum((gain * exact(value) for gain, value in zip(gains, inputs, strict=True)), unforced)


def barrier_name(index: int) -> str:
    return f"B{index + 1}"


def with_products(region: Region) -> dict[str, Polynomial]:
    """Give each linear inequality a quadratic twin, since a proof of even degree has little use for a linear one."""
    twins = {}
    for name, inequality in region.items():
        if inequality.total_degree() == 1:
            twins[f"{name}, two-sided"] = inequality * (upper_bound(inequality) - inequality)
    return {**region, **twins}


def _pair_products(region: Region) -> dict[str, Polynomial]:
    """A proof cannot multiply inequalities itself, and it needs to at the corners of a region."""
    twins = {f"{name}, two-sided": g * (upper_bound(g) - g) for name, g in region.items()}
    products = {f"{a} and {b}": region[a] * region[b] for a, b in combinations(region, 2)}
    return {name: g for name, g in (twins | products).items() if g.total_degree() <= _MOST_PRODUCT_DEGREE}


def safe_region(system: PolynomialSystem) -> dict[str, Polynomial]:
    return {**system.domain, **with_products(system.keep)}


def is_flush(wall: Polynomial) -> bool:
    """Whether no state of the domain lies beyond the wall. Some do where an irrational bound was rounded."""
    return upper_bound(-wall) <= 0


def safety_conditions(system: PolynomialSystem, barrier: Barrier, name: str) -> Iterator[Condition]:
    """The barrier is negative wherever a constraint that it guards fails, and on each wall that it guards."""
    for guarded in barrier.guards:
        polynomial, implied = barrier.polynomial, {}
        if guarded in system.keep:
            region = with_products({f"not {guarded}": -system.keep[guarded]})
        elif guarded in system.constraints:
            region = {f"not {guarded}.{i}": -margin for i, margin in enumerate(system.constraints[guarded], 1)}
            implied = _pair_products(region)
        elif is_flush(wall := system.walls[guarded]):
            polynomial %= wall  # the remainder has the same values on the wall
            restricted = {f"{key} on the wall": g % wall for key, g in system.domain.items() if g % wall != g}
            region = {key: g for key, g in restricted.items() if not g.is_constant()}
        else:
            region = with_products({f"past {guarded}": exact(_WALL_THICKNESS) - wall})
        degree = max([degree_of(barrier.polynomial), *map(degree_of, region.values())])
        region |= implied
        yield Condition(Kind.SAFETY, f"{name}, {guarded}", -polynomial, {**system.domain, **region}, degree)


def served_by(certificate: CertificateData, leader: Barrier) -> dict[str, Barrier]:
    """The barriers that its witness must keep: all but the other alternatives."""
    named = {barrier_name(index): barrier for index, barrier in enumerate(certificate.barriers)}
    return {name: barrier for name, barrier in named.items() if barrier is leader or not barrier.is_alternative}


def certified_set(certificate: CertificateData, leader: Barrier) -> dict[str, Term]:
    """As much of it as the leader answers for."""
    return {name: barrier.polynomial for name, barrier in served_by(certificate, leader).items()}


def leader_regions(certificate: CertificateData) -> Iterator[tuple[str, Barrier, dict[str, Term]]]:
    """Each leader with its name, and the region where it leads.

    The regions overlap by the reserve, which leaves the filter room for rounding when it picks one.
    """
    leaders = {barrier_name(index): barrier for index, barrier in enumerate(certificate.barriers) if barrier.witness}
    for name, leader in leaders.items():
        rivals = {key: other.polynomial for key, other in leaders.items() if key != name}
        side, sign = ("below", -1) if leader.is_alternative else ("above", 1)
        gaps = {f"{key} {side}": (rival - leader.polynomial) * sign for key, rival in rivals.items()}
        yield name, leader, {key: gap + exact(RESERVE) for key, gap in gaps.items()}


def input_conditions(
    system: PolynomialSystem,
    barrier: Barrier,
    name: str,
    where: dict[str, Term],
    spare: Fraction,
    noise: Sequence[Term] = (),
) -> Iterator[Condition]:
    """Every input within `spare` of the witness is admissible. So is one within its `noise`, once it is clipped."""
    for number, limit in enumerate(system.input_limits):
        room: Term = exact(limit.bound - spare * sum(map(abs, limit.row)))
        if number >= 2 * len(system.inputs):  # past the faces of the box
            room = room - sum(size * exact(abs(weight)) for size, weight in zip(noise, limit.row, strict=False))
        for weight, witness in zip(limit.row, barrier.witness, strict=True):
            room = room - witness * exact(weight)
        yield Condition(Kind.INPUT, f"{name}, {limit.name}", room, where, degree_of(barrier.polynomial))
    degree = degree_of(barrier.polynomial)
    yield from varying_limit_conditions(system, barrier.witness, name, where, degree, spare, noise)


def varying_limit_conditions(
    system: PolynomialSystem,
    inputs: Sequence[Term],
    name: str,
    where: dict[str, Term],
    degree: int,
    spare: Fraction = Fraction(0),
    noise: Sequence[Term] = (),
) -> Iterator[Condition]:
    """Every scaled input within `spare` of `inputs` meets the limits that depend on the state, for a whole sample."""
    for limit in system.varying_limits:
        room: Term = limit.bound - exact(spare) * sum(map(coefficient_sum, limit.row))
        room = room - sum(size * coefficient_sum(weight) for size, weight in zip(noise, limit.row, strict=False))
        for weight, value in zip(limit.row, inputs, strict=True):
            room = room - exact(value) * weight
        yield Condition(Kind.INPUT, f"{name}, {limit.name}", room, where, degree)


def rate_conditions(certificate: CertificateData) -> Iterator[Condition]:
    """Each leader's lambda is below the rate bound on the certified set."""
    system = certificate.system
    regions = {piece.sector: piece.region for piece in system.pieces}
    for name, barrier, _ in leader_regions(certificate):
        for sector, region in regions.items():
            yield Condition(
                Kind.RATE,
                f"{name}, sector {sector + 1}" if len(regions) > 1 else name,
                -barrier.rates[sector] + exact(certificate.rate_bound),
                {**system.domain, **region, name: barrier.polynomial},
                degree_of(barrier.polynomial),
            )
