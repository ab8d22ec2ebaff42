"""Certificates and model files of the release open whole, and mean what they meant."""

import json
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

import codegen
import synth
from tests.release.recorded import CASES, STORED, assert_agrees, recorded

pytestmark = pytest.mark.parametrize("case", CASES)


@cache
def opened(case):
    return synth.load_certificate(STORED / f"{case}.json")


def document(case):
    return json.loads((STORED / f"{case}.json").read_text())


def in_order(data):
    """The order of a model's keys is the order of its vectors, and dictionaries compare without it."""
    return json.dumps(data, indent=1)


def terms(polynomial):
    """The stored form, written here from docs/certificates.md so that the reader is not its own judge."""

    def monomial(exponents):
        factors = [f"z{i}" if power == 1 else f"z{i}^{power}" for i, power in enumerate(exponents) if power]
        return "*".join(factors) or "1"

    return {monomial(exponents): Fraction(str(value)) for exponents, value in polynomial.terms()}


def test_a_certificate_is_proved_and_keeps_its_hash(case):
    margins = synth.verify(opened(case)).margins
    assert set(margins) >= set(recorded(case)["conditions"])
    assert min(margins.values()) > 0
    assert opened(case).digest == recorded(case)["sha256"]


def test_a_certificate_keeps_its_claims_model_settings_and_record(case):
    certificate, stored = opened(case), document(case)
    claims = stored["guarantees"]
    claims["longest_sample_time"] = claims["longest_sample_time"] and Fraction(claims["longest_sample_time"])
    assert {key: getattr(certificate.guarantees, key) for key in claims} == claims
    assert certificate.method == stored["method"]
    assert certificate.rate_bound == Fraction(stored["rate_bound"])
    assert in_order(certificate.model.tables) == in_order(stored["model"])
    assert dict(certificate.settings) == stored["settings"]
    assert dict(certificate.record) == stored["record"]
    assert certificate.coverage == stored["record"]["coverage"]


def test_a_certificate_keeps_its_polynomials(case):
    found = [
        {
            "guards": list(barrier.guards),
            "level": barrier.level,
            "polynomial": terms(barrier.polynomial),
            "witness": [terms(part) for part in barrier.witness],
            "rates": [terms(rate) for rate in barrier.rates],
            "extras": {name: terms(extra) for name, extra in barrier.extras.items()},
        }
        for barrier in opened(case).barriers
    ]
    assert found == document(case)["barriers"]


def test_a_certificate_saves_back_to_the_same_content(case, tmp_path):
    opened(case).save(tmp_path / "saved.json")
    assert in_order(json.loads((tmp_path / "saved.json").read_text())) == in_order(document(case))


def test_a_model_file_loads_to_the_same_tables(case):
    assert in_order(synth.load_model(STORED / f"{case}.toml").tables) == in_order(document(case)["model"])


def test_a_filter_gives_the_recorded_values(case):
    kernels, points = codegen.build(opened(case), name="unit"), recorded(case)["points"]
    assert {point["status"] for point in points} == {codegen.Status.OK, codegen.Status.UNCERTIFIED}
    for point in points:
        x, u_nom = point["x"], point["u_nom"]
        result = kernels.filter(x, u_nom)
        found = {
            "barrier": kernels.barrier(x),
            "gradient": kernels.gradient(x),
            "bddot": kernels.bddot(x, u_nom),
            "rk4": kernels.rk4(x, u_nom, kernels.sample_time),
            "status": result.status,
            "u": result.u,
        }
        assert_agrees(found, point)
    # The first state of every case is bounded, by at most 3.
    assert kernels.filter(np.add(x, 10), u_nom).status == codegen.Status.OUT_OF_DOMAIN
    assert kernels.filter(np.add(x, np.nan), u_nom).status == codegen.Status.BAD_INPUT
