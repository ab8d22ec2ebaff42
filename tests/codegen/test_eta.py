from fractions import Fraction

import numpy as np
import pytest

from codegen import Status
from codegen.kernels.barrier_kernels import GroupBuilder
from codegen.kernels.numeric import evaluate
from codegen.kernels.precision import DOUBLE
from codegen.kernels.series import Truncation
from synth.representations.numeric import lift_states, sample_states
from tests.codegen import cases
from tests.codegen.handmade import kernels_of, random_certificate, small_model


@pytest.mark.parametrize(("name", "precision"), cases.BUILDS)
def test_eta_is_never_below_a_dense_search(name, precision):
    kernels = cases.kernels(name, precision)
    x = cases.states(kernels, 100 if kernels.nu > 1 else 400)
    eta, searched = kernels.eta(x), cases.oracle(name).searched_eta(x, points=5 if kernels.nu < 3 else 3)
    assert np.isfinite(eta).all()
    assert np.all(eta >= np.maximum(searched, 0))
    assert np.count_nonzero(searched > 0) >= 10


@pytest.mark.parametrize("name", cases.PAPER)
def test_eta_is_tight_on_the_papers_systems(name):
    kernels = cases.kernels(name)
    x = sample_states(kernels.model, 150, np.random.default_rng(7))
    searched = cases.oracle(name).searched_eta(x, steps=4)
    assert np.median(kernels.eta(x)[searched > 0] / searched[searched > 0]) < 1.5


TRUNCATIONS = [
    Truncation((2, 2, 2), np.inf),
    Truncation((2, 2, 2), 0.0, Fraction(9, 8)),
    Truncation((4, 3, 2), 1e-4, Fraction(3), 1),
    Truncation((5, 5, 5, 5), 1e-9),
]


@pytest.mark.parametrize("name", ["cart", "one state", "tanks", "exp and log", "wind"])
def test_every_truncation_is_sound(name):
    """The tuner picks one, but the bound must not depend on its choice."""
    spec, x = cases.source(name).spec, cases.states(cases.kernels(name), 300, seed=2)
    system, (barrier,) = cases.certificate(name).system, cases.certificate(name).barriers
    bounds = {index: z.bounds for index, z in zip(spec.coordinates, spec.lift.results, strict=True)}
    builder = GroupBuilder(system, [barrier.polynomial], bounds, DOUBLE, TRUNCATIONS[0])
    points = dict(zip(builder.z, lift_states(system, x)[:, list(bounds)].T, strict=True))
    searched = cases.oracle(name).searched_eta(x)
    checked = 0
    for truncation in TRUNCATIONS:
        eta, valid = evaluate(builder.eta_and_validity(truncation), points)
        assert np.all((eta >= searched - 1e-9)[valid > 0])
        checked += np.count_nonzero(valid > 0)
    assert checked >= 300


def test_eta_is_infinite_outside_the_domain():
    assert cases.kernels("cart").eta([[2.001, 0], [0, -1e300], [np.nan, 0]]).tolist() == [np.inf] * 3


@pytest.mark.parametrize(
    ("bounds", "rate", "doomed", "calm"),
    [([0.1, 30], "x^2 + u/100", 25.0, 0.2), ([1e-4, 1], "-sqrt(x)*(1 + u/10)", 2e-4, 0.9)],
    ids=["blow-up", "singularity"],
)
def test_a_hold_that_cannot_be_enclosed_is_never_ok(bounds, rate, doomed, calm):
    certificate = random_certificate(small_model({"x": bounds}, cases.ONE, {"x": rate}), (2,))
    kernels = kernels_of(certificate)
    assert kernels.source.spec.unvalidated
    assert kernels.eta([doomed]) == np.inf
    assert np.isfinite(kernels.eta([calm]))
    assert kernels.filter([doomed], [0.0]).status != Status.OK
