"""The full list of conditions behind each kind of certificate."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import product

from synth.certificate_data import Barrier, CertificateData
from synth.proof.conditions import (
    WITNESS_TOLERANCE,
    Condition,
    Kind,
    Term,
    barrier_name,
    certified_set,
    exact,
    input_conditions,
    leader_regions,
    rate_conditions,
    rate_of_change,
    safe_region,
    safety_conditions,
    served_by,
)
from synth.proof.edges import limit_conditions, proved_motion
from synth.proof.invariance import InputBox, invariance_conditions
from synth.proof.tube import has_tube, lag_conditions, tube_margin, widest_tube, witness_noise
from synth.proof.vertices import input_vertices
from synth.proof.zero_order_hold import curvature_conditions, hold_margin
from synth.representations.system import Polynomial, PolynomialSystem
from synth.stopping.conditions import stopping_conditions
from synth.stopping.layout import layout_of


def obligations(certificate: CertificateData) -> Iterator[Condition]:
    if certificate.stopping:
        yield from stopping_conditions(layout_of(certificate), certificate.stopping)
        return
    if not certificate.is_bank:
        yield from _joint_conditions(certificate)
        return
    for index, barrier in enumerate(certificate.barriers):
        yield from member_conditions(certificate, barrier, index)
        yield from transit_conditions(certificate.system, barrier, barrier_name(index))


def _joint_conditions(certificate: CertificateData) -> Iterator[Condition]:
    """At each certified state, one witness serves all barriers and limits. So the filter's rows are feasible."""
    system, hold = certificate.system, certificate.guarantees.longest_sample_time
    motion = proved_motion(certificate)
    yield from rate_conditions(certificate)
    for index, barrier in enumerate(certificate.barriers):
        yield from safety_conditions(system, barrier, barrier_name(index))
        if hold and not has_tube(certificate):
            yield from curvature_conditions(system, barrier, barrier_name(index), certified_set(certificate, barrier))
    for leader_name, leader, leading in leader_regions(certificate):
        where = {**safe_region(system), **certified_set(certificate, leader), **leading}
        noise = witness_noise(system, leader) if has_tube(certificate) else []
        spare = WITNESS_TOLERANCE if hold else Fraction(0)
        yield from input_conditions(system, leader, leader_name, where, spare, noise)
        inputs = InputBox(leader.witness)
        if hold and has_tube(certificate):
            inputs = widest_tube(leader)
            yield from lag_conditions(certificate, hold + system.model.jitter, where)
        yield from limit_conditions(certificate, leader, leader_name, where, inputs)
        for name, barrier in served_by(certificate, leader).items():
            margin = _margin(certificate, barrier)
            if barrier is leader:
                # Its own lambda, of either sign, already is the multiplier of B >= 0.
                without_own = {key: inequality for key, inequality in where.items() if key != name}
                yield from invariance_conditions(motion, barrier, name, without_own, margin, inputs)
            else:
                follower = replace(barrier, witness=leader.witness, rates=_greatest_rates(certificate))
                label = f"{name} led by {leader_name}"
                yield from invariance_conditions(motion, follower, label, where, margin, inputs)


def _margin(certificate: CertificateData, barrier: Barrier) -> Term:
    if has_tube(certificate):
        return tube_margin(certificate)
    hold = certificate.guarantees.longest_sample_time
    return hold_margin(certificate, barrier, hold) if hold else 0


def _greatest_rates(certificate: CertificateData) -> tuple[Polynomial, ...]:
    system = certificate.system
    return (system.ring.constant(exact(certificate.rate_bound)),) * len({piece.sector for piece in system.pieces})


def member_conditions(bank: CertificateData, barrier: Barrier, index: int) -> Iterator[Condition]:
    """A bank's barrier is invariant under its fixed control until a barrier of an earlier level takes over."""
    system, name = bank.system, barrier_name(index)
    uncovered = {
        f"not {barrier_name(position)}": -other.polynomial
        for position, other in enumerate(bank.barriers)
        if other.level < barrier.level
    }
    yield from safety_conditions(system, barrier, name)
    yield from invariance_conditions(system, barrier, name, {**safe_region(system), **uncovered})


def transit_conditions(system: PolynomialSystem, barrier: Barrier, name: str) -> Iterator[Condition]:
    """In the band `0 <= B <= band`, no admissible input lowers B faster than `descent`."""
    band = {name: barrier.polynomial, "band": barrier.extras["band"] - barrier.polynomial}
    for piece, (number, vertex) in product(system.pieces, enumerate(input_vertices(system), start=1)):
        polynomial = barrier.extras["descent"] + rate_of_change(barrier.polynomial, piece, vertex)
        region = {**system.domain, **piece.region, **band}
        yield Condition(Kind.TRANSIT, f"{name}, input {number}, {piece.name}", polynomial, region)
