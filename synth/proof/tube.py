"""The conditions under which the witness may be held for a whole sample.

A held input stays put while the witness `w(x)` moves on. The *tube* bounds the gap: at the share `a` of a hold,

    w - a below - tolerance  <=  u  <=  w + a above + tolerance,

for two positive polynomials `below` and `above` of each input. The barriers and limits are then proved for every
input of the widest tube. Only first derivatives appear, so enclosures of the dynamics serve as well as exact ones.

The witness of an estimate is off by up to its *noise* from the start, so the tube opens from that width. A delay adds
a *slip*: how far inputs of any kind can move a face in that time, before the hold or after it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import product

from synth.certificate_data import Barrier, CertificateData
from synth.proof.conditions import RESERVE, WITNESS_TOLERANCE, Condition, Kind, Term, constant_term, degree_of, exact
from synth.proof.invariance import GUST, LOSS, InputBox, Rise
from synth.representations.estimate_errors import coordinate_errors
from synth.representations.polynomials import fraction
from synth.representations.system import PolynomialSystem

OWN_RESERVE = "reserve"
SIDES = {"below": -1, "above": 1}
# A rate `m - L B` raises B by at least `(1 - 1/e) m t` while `L t <= 1`, and this is above `1 / (1 - 1/e)`.
DECAY_ALLOWANCE = Fraction(8, 5)


def lag_name(side: str, place: int) -> str:
    return f"{side} w{place}"


def gust_name(place: int) -> str:
    return f"{GUST} w{place}"


def loss_name(side: str, place: int) -> str:
    return f"{LOSS} {lag_name(side, place)}"


def noise_name(place: int, coordinate: int) -> str:
    return f"noise w{place} z{coordinate}"


def slip_name(side: str, place: int) -> str:
    return f"slip {lag_name(side, place)}"


def noise_sources(system: PolynomialSystem) -> dict[int, Fraction]:
    """The errors of the coordinates that a witness may use."""
    errors = coordinate_errors(system.model, [system.coordinates[index] for index in system.active])
    return {index: error for index, error in zip(system.active, errors, strict=True) if error}


def allowances(system: PolynomialSystem) -> list[str]:
    """The names of a tube's noises and slips."""
    places = range(len(system.inputs))
    slips = [slip_name(side, place) for place in places for side in SIDES] if system.model.delay else []
    return [noise_name(*source) for source in product(places, noise_sources(system))] + slips


def witness_noise(system: PolynomialSystem, leader: Barrier) -> list[Term]:
    """For each input, at least the gap between the witness at an estimate and at the true state."""
    sources, places = noise_sources(system), range(len(leader.witness))
    return [sum(leader.extras[noise_name(place, index)] for index in sources) for place in places]


def has_tube(certificate: CertificateData) -> bool:
    """Other recursively feasible certificates bound their barriers' curvature instead."""
    barriers = certificate.barriers
    return certificate.guarantees.recursively_feasible and bool(barriers) and OWN_RESERVE in barriers[0].extras


def reserve_of(certificate: CertificateData) -> Fraction:
    """How large a held witness leaves each barrier, at least."""
    return fraction(constant_term(certificate.barriers[0].extras[OWN_RESERVE])) if has_tube(certificate) else RESERVE


def tube_margin(certificate: CertificateData) -> Term:
    """What `dB/dt + lambda B` must exceed, so that a hold ends above the reserve."""
    return certificate.barriers[0].extras[OWN_RESERVE] * exact(DECAY_ALLOWANCE / certificate.model.latency)


def widest_tube(leader: Barrier) -> InputBox:
    def ends(place: int) -> dict[str, Term]:
        below, above = (leader.extras[lag_name(side, place)] + exact(WITNESS_TOLERANCE) for side in SIDES)
        return {"-": -below, "+": above}

    return InputBox(leader.witness, [ends(place) for place in range(len(leader.witness))])


def lag_conditions(certificate: CertificateData, hold: Fraction, where: Mapping[str, Term]) -> Iterator[Condition]:
    """Wherever the input meets a face of the tube, that face moves outwards.

    The face's speed is affine in the share of the hold, and in the input. So the ends of both stand for the rest.
    """
    system, leader = certificate.system, certificate.barriers[0]
    tube, degree = widest_tube(leader), max(degree_of(barrier.polynomial) for barrier in certificate.barriers)
    yield from _noise_conditions(system, leader)
    noise, delay = witness_noise(system, leader), system.model.delay
    for (place, witness), (side, sign) in product(enumerate(leader.witness), SIDES.items()):
        name = lag_name(side, place)
        lag, bounds = (
            leader.extras[name],
            [leader.extras.get(key) for key in (gust_name(place), loss_name(side, place))],
        )
        slip = leader.extras[slip_name(side, place)] if delay else 0
        is_constant, opening = degree_of(lag) <= 0, lag - noise[place] - slip
        yield Condition(
            Kind.LAG, f"{name}, sign", opening, {} if is_constant else dict(where), 0 if is_constant else degree
        )
        ends = list(tube.ends)
        ends[place] = {**ends[place], "-" if sign > 0 else "+": exact(WITNESS_TOLERANCE) * sign}
        faces = {"first": witness * sign} if is_constant else {"first": witness * sign, "last": witness * sign + lag}
        for instant, face in faces.items():
            inputs, rest = InputBox(tube.center, ends), [opening * exact(1 / hold)]
            rise = Rise(Kind.LAG, f"{name}, {instant}", face, rest, system.pieces, inputs, *bounds)
            yield from rise.conditions(system, where, degree)
            if delay:
                late = replace(rise, label=f"{rise.label}, late", rest=[slip * exact(1 / delay)], loss=None)
                yield from replace(late, inputs=_any_input(system)).conditions(system, where, degree)
        if delay:
            yield Condition(Kind.LAG, f"{name}, sign of the slip", slip, {})


def _any_input(system: PolynomialSystem) -> InputBox:
    return InputBox([0] * len(system.inputs), [{"-": -1, "+": 1}] * len(system.inputs))


def _noise_conditions(system: PolynomialSystem, leader: Barrier) -> Iterator[Condition]:
    """An estimate need be neither certified nor safe, so these hold on the whole domain."""
    for (place, witness), (index, error) in product(enumerate(leader.witness), noise_sources(system).items()):
        name, change = noise_name(place, index), witness.derivative(index) * exact(error)
        for side, sign in SIDES.items():
            yield Condition(Kind.NOISE, f"{name}, {side}", leader.extras[name] + change * sign, dict(system.domain))
