"""What a certificate must satisfy. Synthesis imposes these same conditions, with unknown polynomials in place."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction
from typing import Any

from flint import fmpq

from synth.certificate import Barrier, Certificate
from synth.representations.system import Piece, Polynomial, PolynomialSystem, Region

# An exact polynomial, or an expression in a program's unknowns.
Term = Any

# The name of the multiplier that stands alone.
UNIT = "1"
# Recursive feasibility is proved for every scaled input this near the witness, which covers the filter's rounding,
WITNESS_TOLERANCE = Fraction(1, 2**16)
# and it leaves each barrier at least this large at the next sample.
RESERVE = Fraction(1, 2**14)


class Kind(StrEnum):
    SAFETY = "safety"
    INPUT = "input"
    INVARIANCE = "invariance"
    RATE = "rate"
    CURVATURE = "curvature"
    TRANSIT = "transit"


@dataclass(frozen=True)
class Condition:
    """`polynomial > 0` at every true state where each inequality of `region` is nonnegative."""

    kind: Kind
    label: str
    polynomial: Term
    region: dict[str, Term]
    degree: int = 0  # the least degree of a proof that can use the whole region

    @property
    def name(self) -> str:
        return f"{self.kind} ({self.label})"


def exact(number: Fraction | Term) -> Term:
    return fmpq(number.numerator, number.denominator) if isinstance(number, Fraction) else number


def coefficient_sum(polynomial: Polynomial) -> fmpq:
    """A bound on the polynomial's size wherever every variable is in [-1, 1]."""
    return sum((abs(value) for value in polynomial.coeffs()), fmpq(0))


def degree_of(term: Term) -> int:
    return int(term.total_degree()) if isinstance(term, Polynomial) else term.degree


def along(function: Term, field: Sequence[Polynomial]) -> Term:
    """The derivative of a function along a vector field."""
    slopes = [(function.derivative(index), component) for index, component in enumerate(field) if component]
    return sum((slope * component for slope, component in slopes if slope), function * 0)


def input_gains(function: Term, piece: Piece) -> list[Term]:
    return [along(function, column) for column in zip(*piece.gains, strict=True)]


def rate_of_change(function: Term, piece: Piece, inputs: Sequence[Term]) -> Term:
    gains = input_gains(function, piece)
    return sum((gain * exact(value) for gain, value in zip(gains, inputs, strict=True)), along(function, piece.drift))


def barrier_name(index: int) -> str:
    return f"B{index + 1}"


def with_products(region: Region) -> dict[str, Polynomial]:
    """Give each linear inequality a quadratic twin, since a proof of even degree has little use for a linear one."""
    twins = {}
    for name, inequality in region.items():
        if inequality.total_degree() == 1:
            constant = inequality[(0,) * inequality.context().nvars()]
            largest = constant + coefficient_sum(inequality - constant)
            twins[f"{name}, two-sided"] = inequality * (largest - inequality)
    return {**region, **twins}


def safe_region(system: PolynomialSystem) -> dict[str, Polynomial]:
    return {**system.domain, **with_products(system.keep)}


def safety_conditions(system: PolynomialSystem, barrier: Barrier, name: str) -> Iterator[Condition]:
    """The barrier is negative wherever a constraint that it guards fails, and on each wall that it guards."""
    for guarded in barrier.guards:
        if guarded in system.keep:
            polynomial = barrier.polynomial
            region = with_products({f"not {guarded}": -system.keep[guarded]})
        else:
            wall = system.walls[guarded]
            polynomial = barrier.polynomial % wall
            restricted = {f"{key} on the wall": g % wall for key, g in system.domain.items() if g % wall != g}
            region = {key: g for key, g in restricted.items() if not g.is_constant()}
        degree = max([degree_of(barrier.polynomial), *map(degree_of, region.values())])
        yield Condition(Kind.SAFETY, f"{name}, {guarded}", -polynomial, {**system.domain, **region}, degree)


def certified_set(certificate: Certificate) -> dict[str, Term]:
    return {barrier_name(index): barrier.polynomial for index, barrier in enumerate(certificate.barriers)}


def input_conditions(certificate: Certificate, spare: Fraction = Fraction(0)) -> Iterator[Condition]:
    """On the certified set, every input within `spare` of the witness is admissible."""
    system, barriers = certificate.system, certified_set(certificate)
    for limit in system.input_limits:
        room: Term = exact(limit.bound - spare * sum(map(abs, limit.row)))
        for weight, witness in zip(limit.row, certificate.barriers[0].witness, strict=True):
            room = room - witness * exact(weight)
        degree = max(map(degree_of, barriers.values()))
        yield Condition(Kind.INPUT, limit.name, room, {**safe_region(system), **barriers}, degree)


def invariance_conditions(
    system: PolynomialSystem, barrier: Barrier, name: str, where: dict[str, Term], margin: Term = 0
) -> Iterator[Condition]:
    """`dB/dt + lambda B > margin` under the witness, for every piece of the dynamics."""
    for piece in system.pieces:
        decay = rate_of_change(barrier.polynomial, piece, barrier.witness)
        polynomial = decay + barrier.rates[piece.sector] * barrier.polynomial - margin
        yield Condition(Kind.INVARIANCE, f"{name}, {piece.name}", polynomial, {**where, **piece.region})


def rate_conditions(certificate: Certificate) -> Iterator[Condition]:
    """Every lambda is below the rate bound on the certified set."""
    system = certificate.system
    regions = {piece.sector: piece.region for piece in system.pieces}
    for index, barrier in enumerate(certificate.barriers):
        name = barrier_name(index)
        for sector, region in regions.items():
            yield Condition(
                Kind.RATE,
                f"{name}, sector {sector + 1}" if len(regions) > 1 else name,
                -barrier.rates[sector] + exact(certificate.rate_bound),
                {**system.domain, **region, name: barrier.polynomial},
                degree_of(barrier.polynomial),
            )
