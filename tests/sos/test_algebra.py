import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from synth.model import Model
from synth.representations import lift
from synth.representations.numeric import evaluate, lift_states
from synth.sos.algebra import Algebra
from synth.sos.expressions import Expression
from synth.sos.program import Program, columns_of
from tests.methods.models import BOAT, uniform_states

SYSTEM = lift(Model.from_tables(BOAT))
ALGEBRA = Algebra(SYSTEM)
POINTS = lift_states(SYSTEM, uniform_states(SYSTEM.model, 50))
seeds, degrees = st.integers(0, 2**32), st.integers(0, 4)


def values_of(coefficients):
    return evaluate(ALGEBRA.polynomial(coefficients), POINTS)


def test_the_circle_leaves_two_monomials_of_each_degree_in_the_angle():
    assert [ALGEBRA.size(degree) for degree in range(6)] == [(degree + 1) ** 2 for degree in range(6)]


@settings(max_examples=30)
@given(seeds, degrees, degrees)
def test_products_agree_with_products_of_values(seed, left, right):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=ALGEBRA.size(left)), rng.normal(size=ALGEBRA.size(right))
    for product in (ALGEBRA.product(a, b), ALGEBRA.multiplication(a, right) @ b):
        np.testing.assert_allclose(values_of(product), values_of(a) * values_of(b), atol=1e-10)
    np.testing.assert_allclose(ALGEBRA.values(POINTS, left) @ a, values_of(a), atol=1e-12)


@settings(max_examples=15)
@given(seeds)
def test_an_expression_follows_exact_arithmetic_and_its_jacobian_follows_differences(seed):
    rng, program = np.random.default_rng(seed), Program(ALGEBRA)
    y, _, sine = SYSTEM.ring.gens()

    def formula(p, q):
        return (p.derivative(2) * sine - 3) * q + p % (1 - y) - y * q

    first, second = program.unknown(3), program.unknown(2)
    expression, at, change = formula(first, second), *rng.normal(size=(2, program.size))
    exact = formula(*(ALGEBRA.polynomial(unknown.value(at)) for unknown in (first, second)))
    np.testing.assert_allclose(values_of(expression.value(at)), evaluate(exact, POINTS), atol=1e-10)
    difference = (expression.value(at + change) - expression.value(at - change)) / 2
    slope = expression.jacobian(at, len(difference)) @ change[columns_of(expression)]
    np.testing.assert_allclose(slope, difference, atol=1e-10)


def test_a_product_of_three_unknowns_is_refused():
    unknown = Program(ALGEBRA).unknown(1)
    with pytest.raises(TypeError, match="three"):
        unknown * unknown * unknown


def test_terms_that_cancel_lower_the_degree():
    y = SYSTEM.ring.gen(0)
    assert (Expression.of(ALGEBRA, y**4) * 0.1 * 3 + y - Expression.of(ALGEBRA, y**4) * 0.3).degree == 1


@pytest.mark.parametrize("degree", [4, 10], ids=["dense", "sparse"])
def test_the_schur_matrix_is_the_operator_that_it_stands_for(degree):
    program, rng = Program(ALGEBRA), np.random.default_rng(0)
    program.require_nonnegative(program.unknown(degree), on={**SYSTEM.domain, **SYSTEM.keep})
    cone = program.constraints[0].cone
    roots = [rng.normal(size=eye.shape) for eye in cone.identity()]
    scalings, moments = [root @ root.mT for root in roots], rng.normal(size=cone.size)
    images = cone.adjoint(moments)
    expected = cone.apply([w @ image @ w for w, image in zip(scalings, images, strict=True)])
    np.testing.assert_allclose(cone.schur(scalings) @ moments, expected, rtol=1e-10)
    assert moments @ cone.apply(scalings) == pytest.approx(sum(map(np.vdot, images, scalings)))
