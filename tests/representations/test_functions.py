"""What SymPy makes of a model's functions by itself, from its text to the compiled plant."""

import itertools

import numpy as np
import pytest
import sympy
from flint import arb

import codegen
import synth
from codegen.emit.printer import Printer
from codegen.kernels.numeric import evaluate
from codegen.kernels.precision import DOUBLE
from codegen.kernels.rounding import FUNCTIONS
from codegen.kernels.tracing import function_of
from codegen.sweep.engine.nonsmooth import routine
from synth.errors import InputError
from synth.model.ball_arithmetic import ball_value
from synth.model.functions import PRIMITIVES
from synth.model.intervals import extension
from synth.representations import lift
from synth.representations.auxiliaries import Closure, _slope_factor
from tests.codegen.handmade import kernels_of, random_certificate, small_model
from tests.codegen.oracles import Oracle
from tests.methods.models import assert_is_a_barrier
from tests.model.building import CASES, model_with
from tests.representations.oracles import assert_exact

x = sympy.Symbol("x")


@pytest.mark.parametrize("name", ["tan_with_offset", "state_named_pi"])
def test_the_filter_holds_for_the_model_as_written(name):
    certificate = synth.synthesize(synth.load_model(CASES / f"{name}.toml"), barrier_degree=4, starts=1, steps=20)
    assert_is_a_barrier(certificate, 2000)
    rng, kernels = np.random.default_rng(0), codegen.build(certificate)
    states = rng.uniform(*certificate.model.states[0].bounds, (500, 1))
    result = kernels.filter(states, rng.choice([-9.0, 9.0], (500, 1)))
    ok = result.status == 0
    assert ok.sum() > 100
    assert Oracle(certificate).least_over_hold(states[ok], result.u[ok], steps=10).min() >= 0


@pytest.mark.parametrize(
    "term",
    [
        "tan(x + quarter)",
        "tan(x - 3*quarter)^2 + cot(x + quarter - 1)",
        "tan(two + quarter)*x",
        "u*tan(m + quarter)",
        "exp(two*log(x)) + x^two + two^x",
        "cos(asin(x/3) + quarter) + tan(atan(x) + quarter)",
        "sqrt((x*(1 - two))^2) + sqrt((two - pi)^2)",
        "(6*two*x)^0.123456789",
    ],
)
def test_parameters_may_set_off_a_rewrite(term):
    parameters = {"quarter": "pi/2", "two": 2, "m": [1, 2]}
    model = model_with(f"{term} + d", parameters=parameters, disturbances={"d": [-1, 1]})
    assert {call.func for call in model.dynamics[1].atoms(sympy.Function)} <= set(PRIMITIVES)
    assert_exact(lift(model))


TABLES = {
    "slopes": _slope_factor,
    "auxiliaries": lambda term: Closure(model_with()).include([term]),
    "polynomials": lambda term: Closure(model_with()).convert(term),
    "balls": lambda term: ball_value(term, {x: arb(1)}),
    "intervals": lambda term: extension(term, [x]),
    "filter": lambda term: function_of({"x": [x]}, {"out": [term]}, DOUBLE),
    "sweep": lambda term: routine({"x": [x]}, {"out": [term]}),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("function", [sympy.erf, sympy.gamma, sympy.ceiling])
def test_no_table_guesses_at_an_unknown_function(table, function):
    with pytest.raises(InputError, match=rf"{function.__name__}\(x\) is not supported"):
        TABLES[table](function(x))


def test_a_constant_that_sympy_cannot_settle_is_enclosed():
    model = model_with("k + u", parameters={"k": "sqrt((sin(1)^2 + cos(1)^2 - 1)^2)"})
    (error,) = model.disturbances
    low, high = sorted(
        model.dynamics[1].subs({error.symbol: end, model.inputs[0].symbol: 0}).evalf(200)
        for end in (error.low, error.high)
    )
    assert -1e-12 < low <= 0 <= high < 1e-12


def test_a_sweep_knows_what_sympy_brings_in():
    def printed(term):
        return Printer(routine({"x": [x]}, {"out": [term]}), "lane").statements()

    assert printed(sympy.cot(x)) == printed(sympy.cos(x) / sympy.sin(x))
    assert printed(sympy.cosh(x)) == printed((sympy.exp(x) + sympy.exp(-x)) / 2)
    assert printed(sympy.Heaviside(x)) == printed(
        sympy.Piecewise((0, x < 0), (sympy.S.Half, sympy.Eq(x, 0)), (1, True))
    )
    assert printed(sympy.arg(x)) == printed(sympy.atan2(0, x, evaluate=False))


def test_every_composition_of_two_operations_is_traced():
    steps = [getattr(sympy, name) for name in FUNCTIONS if name != "reciprocal"]
    steps += [lambda b, n=n: b**n for n in (-1, 2, 3, 101, sympy.Rational(3, 10))]
    steps += [lambda b: -b, lambda b: b / 2, lambda b: b + 1, lambda b: b - x, lambda b: b * x, lambda b: b / x]
    points = np.array([-0.9, -0.3, 0.4, 0.8])
    for inner, outer in itertools.product(steps, repeat=2):
        term = outer(inner(x))
        if term.has(sympy.zoo):
            continue
        with np.errstate(all="ignore"):
            expected = sympy.lambdify(x, term, "numpy")(points) + 0 * points
        graph = function_of({"x": [x]}, {"out": [term]}, DOUBLE)
        found = evaluate(graph.results, {graph.inputs["x"][0]: points})[0]
        usable = np.isfinite(expected)
        np.testing.assert_allclose(found[usable], expected[usable], rtol=1e-9)


def test_the_root_of_a_square_builds_and_sweeps():
    model = small_model({"v": [0.5, 2.5]}, {"u": [-1, 1]}, {"v": "u - sqrt(v^2)"})
    kernels = kernels_of(random_certificate(model, (2,)), "single")
    np.testing.assert_allclose(
        kernels.rk4([[1.5], [-1.5]], [[0], [0]], 0.05)[:, 0], 1.5 * np.exp([-0.05, 0.05]) * [1, -1], rtol=1e-6
    )
    result = kernels.sweep(starts=[1.5], steps=1, filter="none", controller=lambda v: 0 * v)
    np.testing.assert_allclose(result.replay(0).states[-1], 1.5 * np.exp(-0.05), rtol=1e-9)
