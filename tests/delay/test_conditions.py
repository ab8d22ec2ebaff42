"""The checker's conditions against closed forms for a cart, term by term, and the claims that it must refuse."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import synth
from synth.errors import ProofError
from synth.proof.obligations import obligations
from synth.representations import lift
from synth.representations.numeric import evaluate, lift_states
from synth.stopping.region import Region
from synth.stopping.vehicle import Vehicle
from tests.delay.models import BRAKING, CURVED, MODELS, certificate_of, late
from tests.stopping.models import VEHICLES, certify

TOLERANCE = 2.0**-16
SHARES = np.linspace(0, 1, 7)  # of a span of speeds


def values_of(certificate, points):
    return {c.name: evaluate(c.polynomial, points) for c in obligations(certificate)}


def test_late_brakes_term_by_term():
    tables = late(BRAKING, {"v": 0.02}, delay=0.03, jitter=0.01) | {"disturbances": {"d": [-0.2, 0.2]}}
    certificate = certify(tables | {"dynamics": {"p": "v", "v": "u + d"}})
    (speed,), bound = certificate.stopping.backup.speeds, certificate.stopping.bounds["p high"]
    latency, top, far, push = 0.06, 1.2, 1.0, 0.2
    knee, back_knee = (float(speed.brakes[sign].knee) for sign in (1, -1))
    error, m, creep = 0.02 + float(speed.lean), float(bound.sensitivities[0]), float(bound.creep)
    stale = error + latency * 2.2
    found = values_of(certificate, np.c_[np.zeros(7), 2 * SHARES - 1])

    def slope(v):
        """Of h, which is a polynomial, by a complex step."""
        excess = (v + 1e-30j) / top
        terms = bound.factors[0, 1].terms()
        return (excess * sum(float(c) * (2 * excess - 1) ** int(powers[1]) for powers, c in terms)).imag * 1e30

    def check(name, least, most, formula):
        assert found[name] == pytest.approx(formula(least + (most - least) * SHARES), rel=1e-9, abs=1e-11)

    def slack(v, share):
        rate = push - 2 * (1 - TOLERANCE) * share
        return creep - v - slope(v) * rate - m * (latency * (2 * push - rate) + error + 2 * TOLERANCE * v)

    def cost(v, change):
        return (1 + TOLERANCE) * (slope(v) * change + m * latency * abs(change))

    check("travel (p high, v > 0 gently, d high)", 0, knee, lambda v: slack(v, v / knee))
    check("travel (p high, v > 0 firmly, d high)", knee, top, lambda v: slack(v, 1))
    for case, change, near, beyond in (
        ("harder", -2, knee, 0),
        ("softer", 2, knee, 0),
        ("backwards", 1.5, back_knee, 1),
    ):
        gentle, firm = (f"lag (p high, speed 1 {case}, v > 0 {phase}, d low)" for phase in ("gently", "firmly"))
        check(gentle, 0, knee, lambda v, change=change, near=near: m * near - cost(v, change))
        check(firm, knee, top, lambda v, c=change, b=beyond: m * (v + b * back_knee) - cost(v, c) - b * cost(v, 2))

    def keeps(v, rate):
        return (top - v) / latency - push - rate

    weakest, name = 2 * (1 - TOLERANCE), "brake (v > 0, keeps its range, {}, d high)".format
    check(name("pushed"), -far, stale, lambda v: keeps(v, 1.5 * (1 + TOLERANCE) * (stale - v) / back_knee))
    check(name("gently"), stale, stale + knee, lambda v: keeps(v, -weakest * (v - stale) / knee))
    check(name("firmly"), stale + knee, top, lambda v: keeps(v, -weakest))
    rest = float(speed.rest)
    check("brake (v > 0, slows, gently, d high)", rest, stale + knee, lambda v: weakest * (v - stale) / knee - push)
    assert float(Region(certificate).backlogs["p high"]) == pytest.approx(m * 2.2 * latency**2 / 2)


def test_a_late_brake_does_not_reverse_a_speed_that_ends_at_zero():
    certificate = certificate_of("forward")
    (speed,), (slot,) = certificate.stopping.backup.speeds, Region(certificate).layout.vehicle.slots
    points, v = np.zeros((7, len(certificate.system.coordinates))), 1.4 * SHARES
    points[:, slot] = 2 * SHARES - 1
    rate = 1 / 0.11 - 0.2 * v - 2.72 * (1 + TOLERANCE) * 1.3 / float(speed.brakes[1].knee)
    found = values_of(certificate, points)["brake (v > 0, does not reverse, lifted, per v)"]
    assert found == pytest.approx(rate * 1.4 / 2)  # for each unit of the coordinate


def test_the_tube_term_by_term():
    certificate = certificate_of("curved")
    barrier, states = certificate.barriers[0], np.random.default_rng(0).uniform(-1, 1, (9, 2))
    points, (witness,) = lift_states(certificate.system, states), barrier.witness
    found, extras = values_of(certificate, points), {k: evaluate(p, points) for k, p in barrier.extras.items()}
    slopes = [evaluate(witness.derivative(i), points) / scale for i, scale in enumerate((1.2, 1.1))]

    def rate(scaled_input):
        return slopes[0] * states[:, 1] + slopes[1] * (1.75 * scaled_input - 0.25)

    for index, slope in enumerate(slopes):
        for side, sign in (("below", -1), ("above", 1)):
            assert found[f"noise (noise w0 z{index}, {side})"] == pytest.approx(
                extras[f"noise w0 z{index}"] + sign * 0.02 * slope
            )
    opening = extras["above w0"] - extras["noise w0 z0"] - extras["noise w0 z1"] - extras["slip above w0"]
    assert found["lag (above w0, sign)"] == pytest.approx(opening)
    assert found["lag (above w0, sign of the slip)"] == pytest.approx(extras["slip above w0"])
    widest = evaluate(witness, points) + extras["above w0"] + TOLERANCE
    assert found["lag (above w0, first, lifted, corner +)"] == pytest.approx(opening / 0.025 + rate(widest))
    for corner, end in (("-", -1), ("+", 1)):
        assert found[f"lag (above w0, first, late, lifted, corner {corner})"] == pytest.approx(
            extras["slip above w0"] / 0.03 + rate(end)
        )


def under(certificate, tables):
    """The same polynomials and proof, for another model."""
    model = synth.Model.from_tables(tables)
    system = Vehicle(model, certificate.stopping.backup).system if certificate.stopping else lift(model)
    return replace(certificate, system=system, rate_bound=min(certificate.rate_bound, model.gamma))


def test_a_slanted_input_limit_leaves_room_for_the_noise():
    tables = late(CURVED, {"v": 0.02}) | {"inputs": {"u": [-2, 1.5], "w": [-1, 1]}}
    model = synth.Model.from_tables(tables | {"constraints": {"inputs": ["u + w <= 2"]}})
    system, old = lift(model), certificate_of("curved")
    number = system.ring.constant
    extras = {f"{side} w{j}": number(1) for side in ("below", "above") for j in (0, 1)} | {"reserve": number(1)}

    def room(noise):
        noises = {"noise w0 z1": number(noise), "noise w1 z1": number(2 * noise)}
        barrier = replace(old.barriers[0], witness=(number(0), number(0)), extras=extras | noises)
        found = values_of(replace(old, system=system, barriers=(barrier,)), np.zeros((1, 2)))
        return np.array([found[f"input (B1, {name})"][0] for name in ("input limit 1", "u high")])

    assert room(0) - room(1) == pytest.approx([1 + 2 / 1.75, 0])


@pytest.mark.parametrize("name", ["braking", "curved"])
@pytest.mark.parametrize("change", [{"delay": 0.045}, {"jitter": 0.03}, {"estimation": {"p": 0.02, "v": 0.06}}])
def test_a_proof_does_not_serve_worse_hardware(name, change):
    synth.verify(under(certificate_of(name), MODELS[name]))
    with pytest.raises(ProofError):
        synth.verify(under(certificate_of(name), late(MODELS[name], **change)))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("exact braking", {"delay": 0.001}, "does not allow for a late brake"),
        ("exact braking", {"jitter": 0.001}, "takes a whole hold"),
        ("exact curved", {"delay": 0.0001}, "does not allow for the delay"),
        ("exact curved", {"estimation": {"p": 0.001}}, "does not allow for the delay or an estimate's error"),
        ("braking", {"delay": 0.6}, "out of its range"),
        ("forward", {"estimation": {"v": 0.001}}, "ends at zero"),
    ],
)
def test_a_claim_that_hardware_breaks_is_named(name, change, message):
    with pytest.raises(ProofError, match=message):
        synth.verify(under(certificate_of(name), late(MODELS[name], **change)))


@pytest.mark.parametrize(
    ("name", "speed", "sensitivity", "message"),
    [
        ("braking", {"lean": Fraction(1, 100)}, None, "only a passive backup may lean"),
        ("leaning", {"lean": Fraction(-1, 50)}, None, "leans where it may not"),
        ("leaning", {"rest": Fraction(1, 10)}, None, "out of its rest interval"),
        ("braking", {}, Fraction(-1), "sensitivity is negative"),
        ("braking", {}, Fraction(0), "is not proved"),
    ],
)
def test_a_forged_backup_is_refused(name, speed, sensitivity, message):
    certificate = certificate_of(name)
    backup, bounds = certificate.stopping.backup, certificate.stopping.bounds
    backup = replace(backup, speeds=(replace(backup.speeds[0], **speed),))
    if sensitivity is not None:
        bounds = {key: replace(bound, sensitivities={0: sensitivity}) for key, bound in bounds.items()}
    with pytest.raises(ProofError, match=message):
        synth.verify(replace(certificate, stopping=replace(certificate.stopping, backup=backup, bounds=bounds)))


def test_a_robot_that_cannot_rest_in_the_wind_may_have_errors_too():
    assert certify(late(VEHICLES["windy"], {"x": 0.01})).guarantees.passive
