"""OK must mean that B stays nonnegative, whatever was commanded."""

from dataclasses import replace
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import fmpq

from codegen import Status
from synth.certificate import Barrier
from synth.errors import InputError
from synth.representations import lift
from tests.codegen import cases
from tests.codegen.handmade import certificate_of, kernels_of, small_model, source_of
from tests.codegen.oracles import Oracle, input_grid, is_admissible


def hostile(kernels, oracle, x):
    """For each state, the corner that makes the deciding barrier fall fastest."""
    corners = input_grid(kernels.model, 2)
    d = oracle.disturbances(len(x), np.random.default_rng(0))
    values = oracle.barriers(x)
    deciding = (values == oracle.combine(values, axis=1)[:, None]).argmax(axis=1)
    rates = [oracle.rates(x, np.tile(u, (len(x), 1)), d)[np.arange(len(x)), deciding] for u in corners]
    return cases.representable(kernels, corners[np.argmin(rates, axis=0)])


# The stiff model's true eta already asks for more than its input can give.
@pytest.mark.parametrize(("name", "precision"), [build for build in cases.BUILDS if build[0] != "stiff"])
def test_ok_keeps_the_barrier_nonnegative_through_the_hold(name, precision):
    kernels, oracle = cases.kernels(name, precision), cases.oracle(name)
    x = np.vstack([cases.boundary_states(kernels, 400), cases.states(kernels, 400)])
    u_nom = np.where(np.arange(800)[:, None] % 2, hostile(kernels, oracle, x), cases.commands(kernels, 800))
    result = kernels.filter(x, u_nom)
    ok = result.status == Status.OK
    assert np.count_nonzero(ok[:400] & result.intervened[:400]) >= 20
    assert np.all(oracle.least_over_hold(x[ok], result.u[ok]) >= -1e-14)  # the oracle's own rounding
    assert np.array_equal(result.status == Status.UNCERTIFIED, kernels.barrier(x) < 0)
    assert np.array_equal(result.barrier, kernels.barrier(x))
    assert all(is_admissible(kernels.model, u) for u in np.unique(result.u, axis=0))
    # The commands were dangerous indeed.
    assert oracle.least_over_hold(x[ok], hostile(kernels, oracle, x[ok]), steps=10).min() < 0


@pytest.mark.parametrize("precision", ["double", "single"])
def test_rounding_alone_cannot_end_certification(precision):
    """With a linear barrier and a constant rate, eta is zero, and only the rounding margin is left."""
    model = small_model({"x": [-0.7, 1.3]}, cases.ONE, {"x": "u/3 + 1/7"}, filter={"sample_time": 0.05, "gamma": 20})
    system = lift(model)
    certificate = certificate_of(
        system, [fmpq(*(0.1).as_integer_ratio()) - system.ring.gens()[0] * fmpq(*(0.7).as_integer_ratio())]
    )
    kernels, oracle = kernels_of(certificate, precision), Oracle(certificate)
    x = cases.representable(kernels, cases.boundary_states(kernels, 1) - np.linspace(0, 0.02, 300)[:, None])
    result = kernels.filter(x, [1.0])
    assert np.all(result.status == Status.OK)
    assert np.all(result.intervened)
    ends = [Fraction(a) + (Fraction(u) / 3 + Fraction(1, 7)) / 20 for a, u in np.hstack([x, result.u])]
    with mpmath.workdps(60):
        exact = [oracle.exact_barrier([mpmath.mpf(end.numerator) / end.denominator]) for end in ends]
    shortfall = 2 * kernels.source.spec.groups[0].value_allowance  # of `barrier`, at its worst
    assert shortfall <= min(exact) <= max(exact) < {"double": 1e-14, "single": 1e-5}[precision]
    assert np.all(kernels.barrier([[float(end)] for end in ends]) >= 0)


def test_the_seam_is_covered_where_the_slope_jumps():
    """B = v + t^2 - 1 rises towards the seam and falls beyond it, while B'' on either side is harmless."""
    model = small_model({"v": [-1, 1], "th": "angle"}, {"u": [-20, 20]}, {"v": "u", "th": "9"})
    system = lift(model, keep_angles=True)
    z = system.ring.gens()
    certificate = certificate_of(system, [z[0] + z[system.seams[0]] ** 2 - 1], "pwbb")
    kernels, oracle = kernels_of(certificate), Oracle(certificate)
    angle = np.pi - np.r_[0, np.geomspace(1e-16, 0.6, 200), -np.geomspace(1e-16, 0.1, 50)]
    wrapped = np.arctan2(np.sin(angle), np.cos(angle))
    x = np.c_[1 - (wrapped / np.pi) ** 2 + 1e-9, angle]
    result = kernels.filter(x, [-20.0])
    assert np.all(result.status == Status.OK)
    assert oracle.least_over_hold(x, result.u).min() >= 0
    smooth = -18 * wrapped[:, None] / np.pi**2  # would do if there were no seam
    assert oracle.least_over_hold(x, smooth).min() < -0.1
    np.testing.assert_allclose(result.u[200], smooth[200], atol=1e-6)  # out of the seam's reach


def test_a_bank_follows_the_barrier_that_intervenes_least():
    bank = cases.kernels("bank")
    members = [
        kernels_of(certificate_of(bank.certificate.system, [barrier.polynomial]))
        for barrier in bank.certificate.barriers
    ]
    x = np.vstack([cases.boundary_states(member, 300) for member in members])
    x += np.random.default_rng(0).normal(0, 0.01, x.shape)
    u_nom = np.random.default_rng(1).uniform(-3, 3, (len(x), 2))
    alone, result = [member.filter(x, u_nom) for member in members], bank.filter(x, u_nom)
    distances = np.array([np.where(r.status == 0, np.linalg.norm(r.u - u_nom, axis=1), np.inf) for r in alone])
    ok = result.status == Status.OK
    assert np.mean(ok == np.isfinite(distances).any(axis=0)) > 0.99  # each build's eta differs slightly
    gaps = np.abs(np.linalg.norm(result.u - u_nom, axis=1) - distances.min(axis=0))[ok]
    assert np.quantile(gaps, 0.97) < 0.02
    np.testing.assert_allclose(bank.barrier(x), np.max([r.barrier for r in alone], axis=0), atol=1e-12)


def steered_home(size=1):
    """1 - 4 x^2 with x' = u. The input -x/2 is safe, but the margin for all inputs leaves the QP no solution."""
    system = lift(small_model({"x": [-1, 1]}, {"u": [-1, 1]}, {"x": "u"}, sample_time=1.5))
    z = system.ring.gens()[0]
    return certificate_of(system, [size * (1 - 4 * z**2)], witness=[-z / 2], closed=True, recursively_feasible=True)


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_recursively_feasible_filter_falls_back_to_its_witness(precision):
    kernels = kernels_of(steered_home(), precision)
    x = np.vstack([cases.boundary_states(kernels, 2), np.linspace(-0.49, 0.49, 50)[:, None]])
    for _ in range(5):
        result = kernels.filter(x, [1e30])
        assert np.all(result.status == Status.OK)
        assert np.all(result.used_witness)
        np.testing.assert_allclose(result.u, -x / 2, atol=1e-7)
        x = x + 1.5 * result.u
    assert kernels.filter([0.6], [0.0])[1::4] == (Status.UNCERTIFIED, False)
    assert "HANDMADE_RECURSIVELY_FEASIBLE 1" in kernels.source.files["handmade.h"]


def two_walls():
    """Each wall has a witness of its own. The barrier between them has none, and leaves the QP no solution."""
    home = steered_home()
    z = home.system.ring.gens()[0]
    left, right = (Barrier(1 + sign * z, ((sign - z) / 8,), ()) for sign in (1, -1))
    return replace(home, barriers=(left, replace(home.barriers[0], witness=()), right))


def test_the_witness_of_the_least_barrier_that_has_one_is_taken():
    x = np.linspace(-0.49, 0.49, 50)[:, None]
    result = kernels_of(two_walls()).filter(x, [0.0])
    assert np.all(result.used_witness)
    np.testing.assert_allclose(result.u, (-np.sign(x) - x) / 8, atol=1e-15)


def test_a_reserve_that_rounding_would_use_up_is_refused():
    assert source_of(steered_home(1000), "double").files
    with pytest.raises(InputError, match=r"too thin for single precision.*reserve.*--precision double"):
        source_of(steered_home(1000), "single")


def test_a_certified_set_that_rounding_would_swallow_is_refused():
    system = lift(small_model({"x": [-1, 1]}, cases.ONE, {"x": "u/100"}))
    z = system.ring.gens()[0]
    flat = certificate_of(system, [fmpq(1, 2**22) - (z - fmpq(1, 2)) ** 8])
    assert source_of(flat, "double").files
    with pytest.raises(InputError, match=r"too thin for single precision.*of the certified set"):
        source_of(flat, "single")
