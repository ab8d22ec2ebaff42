"""Every rounding of a state on the model's equalities is in the domain, and a state plainly off them is not."""

import numpy as np
import pytest
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

from codegen import Status
from codegen.kernels.equalities import residual_function
from codegen.kernels.graph import schedule
from codegen.kernels.precision import DOUBLE, SINGLE
from synth.errors import InputError
from synth.representations import lift
from tests.codegen.handmade import certificate_of, kernels_of, small_model

TURNS = np.linspace(0, 2 * np.pi, 500)


def hoop(center):
    """A bead on a circle of radius 1, whose equation is multiplied out."""
    return small_model(
        {"x": [center - 1.1, center + 1.1], "y": [-1.1, 1.1]},
        {"u": [-1, 1]},
        {"x": "-y*u", "y": f"(x - {center})*u"},
        constraints={"equalities": [f"x^2 + y^2 = {2 * center}*x - ({center**2 - 1})"]},
    )


def on_hoop(center, radius=1):
    return np.c_[center + radius * np.cos(TURNS), radius * np.sin(TURNS)]


def residuals(model, states, precision):
    """Each operation rounded to the precision."""
    function = residual_function(model, states, precision)
    values = dict(zip(function.inputs["x"], states.astype(precision.dtype).T, strict=True))
    operations = {"add": np.add, "multiply": np.multiply, "negate": np.negative, "copy": np.positive}
    for node in schedule(function.outputs["residuals"], values):
        if node.op == "constant":
            values[node] = precision.dtype(float(node.value))
        else:
            values[node] = (operations.get(node.op) or getattr(np, node.op))(*map(values.get, node.operands))
    return np.array([values[node] for node in function.outputs["residuals"]])


def test_a_recursively_feasible_hoop_is_always_ok_in_single_precision():
    system = lift(hoop(20))
    x, y = system.ring.gens()
    certificate = certificate_of(system, [fmpq(7, 16) - x], witness=[y / 2], closed=True, recursively_feasible=True)
    kernels, angle = kernels_of(certificate, "single"), np.linspace(1.2, 2 * np.pi - 1.2, 200)
    for step in range(100):
        result = kernels.filter(np.c_[20 + np.cos(angle), np.sin(angle)], [1.0 if step < 50 else -1.0])
        assert np.all(result.status == Status.OK)
        angle += 0.05 * result.u[:, 0]
    assert np.all(kernels.filter(on_hoop(20, 1.001), [0.0]).status == Status.OUT_OF_DOMAIN)


@settings(max_examples=8)
@given(st.integers(-5000, 5000))
def test_the_check_passes_wherever_the_hoop_is(center):
    assert np.abs(residuals(hoop(center), on_hoop(center), SINGLE)).max() <= 1
    assert np.abs(residuals(hoop(center), on_hoop(center, 1.02), SINGLE)).min() > 1


def test_double_precision_has_the_same_cure():
    assert np.abs(residuals(hoop(10**7), on_hoop(10**7), DOUBLE)).max() <= 1
    assert np.abs(residuals(hoop(10**7), on_hoop(10**7, 1.0001), DOUBLE)).min() > 1


def test_an_equality_with_functions_and_a_false_pole_is_bounded():
    model = small_model(
        {"a": [-1, 1], "b": [299, 303]},
        {"u": [-1, 1]},
        {"a": "u", "b": "(exp(a) - (2*a - 1)/(a^2 - a + 1)^2)*u"},
        constraints={"equalities": ["b = 299 + exp(a) + 1/(a^2 - a + 1)"]},
    )
    a = np.linspace(-1, 1, 500)
    states = np.c_[a, 299 + np.exp(a) + 1 / (a**2 - a + 1)]
    assert np.abs(residuals(model, states, SINGLE)).max() <= 1
    assert np.abs(residuals(model, states + np.array([0, 0.01]), SINGLE)).min() > 1


def test_a_precision_that_cannot_tell_on_from_off_is_refused():
    with pytest.raises(InputError, match=r"equality .* cannot be checked accurately in single.*nearer origin"):
        residual_function(hoop(10**6), on_hoop(10**6), SINGLE)
