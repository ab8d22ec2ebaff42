"""The conversion to CasADi, against SymPy's own evaluation."""

import casadi
import pytest
import sympy

from synth.errors import InputError
from synth.model.functions import CONTROLLER
from synth.to_casadi import to_casadi

x, y = sympy.symbols("x y")


def call(function):
    arguments = [x, y, y + 1][: function.arities[0]]
    return function.build(*([(x < y) & (x > 0), x, y] if function.takes_condition else arguments))


TERMS = {name: call(function) for name, function in CONTROLLER.items()}
TERMS |= {text: sympy.sympify(text) for text in ("x^-3", "x^(-3/2)", "2^x", "cot(x)", "pi*x", "1")}


@pytest.mark.parametrize("name", TERMS)
def test_every_function_of_a_model_file_keeps_its_value(name):
    a, b = casadi.SX.sym("a"), casadi.SX.sym("b")
    function = casadi.Function("f", [a, b], [to_casadi(TERMS[name], {x: a, y: b})])
    exact = {first: TERMS[name].subs({x: first, y: 0.7}).evalf() for first in (-4.5, -0.4, 0.3, 0.9, 1.6, 7.0)}
    real = {first: float(value) for first, value in exact.items() if value.is_real}
    assert real and {first: float(function(first, 0.7)) for first in real} == pytest.approx(real, rel=1e-13)


@pytest.mark.parametrize("term", [sympy.erf(x), sympy.ceiling(x), y])
def test_an_unknown_term_is_named(term):
    with pytest.raises(InputError, match=r"the term .* is not supported"):
        to_casadi(term, {x: casadi.SX.sym("a")})
