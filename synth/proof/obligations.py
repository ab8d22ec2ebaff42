"""The full list of conditions behind each kind of certificate."""

from collections.abc import Iterator

from synth.certificate import Barrier, Certificate
from synth.proof.conditions import (
    WITNESS_TOLERANCE,
    Condition,
    Kind,
    Term,
    along,
    barrier_name,
    certified_set,
    degree_of,
    input_conditions,
    input_gains,
    invariance_conditions,
    rate_conditions,
    safe_region,
    safety_conditions,
)
from synth.proof.holds import curvature_conditions, hold_margin
from synth.representations.system import PolynomialSystem


def obligations(certificate: Certificate) -> Iterator[Condition]:
    if not certificate.is_bank:
        yield from _joint_conditions(certificate)
        return
    for index, barrier in enumerate(certificate.barriers):
        earlier = {
            barrier_name(i): other for i, other in enumerate(certificate.barriers) if other.level < barrier.level
        }
        yield from member_conditions(certificate.system, barrier, barrier_name(index), earlier)


def _joint_conditions(certificate: Certificate) -> Iterator[Condition]:
    """One witness keeps all barriers nonnegative. Each condition is only needed where the other barriers hold."""
    system, hold = certificate.system, certificate.guarantees.longest_sample_time
    certified = certified_set(certificate)
    yield from input_conditions(certificate, WITNESS_TOLERANCE) if hold else input_conditions(certificate)
    yield from rate_conditions(certificate)
    for index, barrier in enumerate(certificate.barriers):
        name = barrier_name(index)
        others = {key: polynomial for key, polynomial in certified.items() if key != name}
        margin = hold_margin(certificate, barrier, hold) if hold else 0
        yield from safety_conditions(system, barrier, name)
        yield from invariance_conditions(system, barrier, name, {**safe_region(system), **others}, margin)
        if hold:
            yield from curvature_conditions(system, barrier, name, certified)


def member_conditions(
    system: PolynomialSystem, barrier: Barrier, name: str, earlier: dict[str, Barrier]
) -> Iterator[Condition]:
    """A bank's barrier is invariant under its fixed control until a barrier of an earlier level takes over."""
    uncovered = {f"not {key}": -other.polynomial for key, other in earlier.items()}
    yield from safety_conditions(system, barrier, name)
    yield from invariance_conditions(system, barrier, name, {**safe_region(system), **uncovered})
