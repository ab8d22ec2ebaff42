"""Models that are violent in part of their domain must still build, be sound, and be useful in the rest."""

import random
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

from codegen import Status
from codegen.kernels.barrier_kernels import GroupBuilder
from codegen.kernels.graph import Graph, schedule
from codegen.kernels.numeric import evaluate
from codegen.kernels.precision import DOUBLE, SINGLE
from codegen.kernels.rounding import Enclosure
from codegen.kernels.running_error import RunningErrors
from codegen.kernels.series import Truncation
from codegen.runtime.compiler import compile_library
from synth.representations import lift
from synth.representations.numeric import lift_states, sample_states
from tests.codegen import cases
from tests.codegen.handmade import certificate_of, kernels_of, random_certificate, small_model
from tests.codegen.oracles import Oracle

OPERATIONS = {"add": np.add, "multiply": np.multiply, "negate": np.negative, "abs": np.abs, "copy": np.positive}
OPERATIONS |= {"max": np.maximum, "min": np.minimum}


def computed(output, given, number):
    values = dict(given)
    for node in schedule([output], given):
        operands = [values[operand] for operand in node.operands]
        values[node] = number(node.value) if node.op == "constant" else OPERATIONS[node.op](*operands)
    return values[output]


def builder_of(certificate, truncation):
    system = certificate.system
    box = dict.fromkeys(range(len(system.coordinates)), Enclosure(-1.0, 1.0, 1e-15))
    return GroupBuilder(system, [certificate.barriers[0].polynomial], box, DOUBLE, truncation)


def draining_tank():
    """A hold from the lowest levels can reach h = 0, where the dynamics end. Synthesis found this barrier."""
    model = small_model(
        {"h": [0.02, 2], "q": [-1, 1]},
        {"u": [-3, 3]},
        {"h": "0.5 + q - d*sqrt(h)", "q": "u - tanh(2*q) + 0.1*log(h)"},
        0.08,
        ["0.1 <= h <= 1.7"],
        disturbances={"d": [0.4, 0.6]},
    )
    system = lift(model)
    h, q = system.ring.gens()[:2]
    return certificate_of(system, [(735 - 260 * h - 21 * q - 1159 * h**2 - 94 * h * q - 224 * q**2) * fmpq(1, 1024)])


def test_a_tank_that_can_run_dry_gets_a_useful_and_sound_filter(monkeypatch):
    def quickly(files, main, flags):  # the optimiser takes half a minute over this filter
        return compile_library(files, main, [*flags, "-O0"])

    monkeypatch.setattr("codegen.targets.python.compiled.compile_library", quickly)
    certificate = draining_tank()
    kernels, oracle = kernels_of(certificate), Oracle(certificate)
    x = np.vstack([cases.states(kernels, 300), cases.boundary_states(kernels, 100)])
    x = x[kernels.barrier(x) >= 0]
    result = kernels.filter(x, cases.commands(kernels, len(x)))
    ok = result.status == Status.OK
    assert np.mean(ok) > 0.6
    assert np.count_nonzero(ok & result.intervened) > 20
    assert oracle.least_over_hold(x[ok], result.u[ok]).min() >= 0
    assert np.all(result.eta[ok] >= oracle.searched_eta(x[ok]))
    assert kernels.source.spec.unvalidated
    assert kernels.eta([0.02, -1]) == np.inf


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_a_running_bound_covers_the_exact_value(seed):
    """Formulas full of cancellation in single precision, against exact rationals."""
    rng, graph = random.Random(seed), Graph(SINGLE)
    variables = [graph.variable(Enclosure(-30.0, 30.0, 1e-7)) for _ in range(3)]
    nodes = list(variables)
    for _ in range(12):
        a, b, c = rng.choice(nodes), rng.choice(nodes), Fraction(rng.randint(1, 9999), 7)
        new = rng.choice([a * b, (a + c) - (b + c), a * c - b, abs(a) - b, graph.maximum(a, b), graph.minimum(a, -b)])
        nodes += [new] if new.bounds.size < 1e12 else []
    points = [np.float32(rng.uniform(-30, 30) * 10.0 ** -rng.randint(0, 5)) for _ in variables]
    true = [Fraction(float(point)) + Fraction(rng.randint(-1, 1), 10**7 + 1) for point in points]
    running = RunningErrors(graph)
    for node in (*nodes, *(-node for node in nodes)):
        bound = computed(running.upper(node), dict(zip(variables, points, strict=True)), np.float32)
        assert Fraction(float(bound)) >= computed(node, dict(zip(variables, true, strict=True)), Fraction)


def test_a_running_bound_is_small_where_the_numbers_are():
    graph = Graph(DOUBLE)
    x = graph.variable(Enclosure(0.0, 1e6, 0.0))
    power = x**5 - x**4
    assert evaluate([graph.upper(power)], {x: 1.0})[0] > 1e12
    assert 0 <= evaluate([RunningErrors(graph).upper(power)], {x: 1.0})[0] < 1e-14


@pytest.mark.parametrize("growth", [1, 2, 3])
@pytest.mark.parametrize("running_errors", [False, True])
def test_a_hold_encloses_a_disturbance_that_grows(growth, running_errors):
    """From rest, x' = a x + d reaches d (exp(a T) - 1) / a, and the calm path stays where it is."""
    rate = 8 * growth - 4
    model = small_model(
        {"x": [-1, 1]}, {"u": [-1e-9, 1e-9]}, {"x": f"{rate}*x + d + u"}, 0.1, disturbances={"d": [-0.1, 0.1]}
    )
    truncation = Truncation((8, 7), reach=Fraction(9, 8), passes=30, growth=growth, running_errors=running_errors)
    builder = builder_of(cases.given(model, lambda x: 1 - x**2), truncation)
    reach, *checks = evaluate([builder.hold.disturbed[0][0], *builder.hold.checks[0]], {builder.z[0]: 0.0})
    assert min(checks) > 0
    assert 1 <= reach / (0.1 * np.expm1(rate / 10) / rate) < 5


VIOLENT = {
    "pole": ({"a": [0.001, 1], "b": [-1, 1]}, {"a": "b", "b": "1 - (1 + u)/(10*a^2)"}, 0.01),
    "exponential": ({"a": [-1, 3], "b": [-1, 1]}, {"a": "b - exp(4*a)/100", "b": "u + d*a"}, 0.02),
    "logarithm": ({"a": [1e-6, 2], "b": [-1, 1]}, {"a": "b - (1 + d)*sqrt(a)", "b": "u + log(a)/10"}, 0.02),
}


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("name", VIOLENT)
def test_eta_with_running_errors_is_sound_and_mostly_finite(name, degree):
    states, dynamics, sample_time = VIOLENT[name]
    model = small_model(states, cases.ONE, dynamics, sample_time, disturbances={"d": [-0.1, 0.1]})
    certificate = random_certificate(model, (degree,), states_only=True)
    builder = builder_of(certificate, Truncation((3, 3, 2), passes=3, running_errors=True))
    x = sample_states(model, 200, np.random.default_rng(0))
    points = dict(zip(builder.z, lift_states(certificate.system, x).T, strict=True))
    group = builder.build()
    eta, valid = evaluate(group.curvature.results, points)
    assert group.rounding_cost < 1e-9
    assert np.mean(valid > 0) > 0.4
    assert np.all(eta[valid > 0] >= Oracle(certificate).searched_eta(x[valid > 0]))


def test_a_capped_eta_beyond_a_seam_is_not_valid():
    builder = builder_of(
        random_certificate(cases.pendulum(), method="pwbb"), Truncation((3, 3, 2), running_errors=True)
    )
    curvature = builder.build().curvature
    (far,) = curvature.inputs["far_eta"]
    _, valid = evaluate(curvature.results, dict.fromkeys(builder.z, 0.1) | {far: np.array([0, 1e9])})
    assert valid[0] > 0 >= valid[1]


def test_a_series_that_may_overflow_is_never_valid_and_costs_nothing():
    model = small_model({"a": [-1, 1]}, cases.ONE, {"a": "u + 1e6*a^20"}, 1000)
    builder = builder_of(cases.given(model, lambda a: 1 - 2 * a**2), Truncation((2, 2, 2), running_errors=True))
    group = builder.build()
    _, valid = evaluate(group.curvature.results, {builder.z[0]: np.linspace(-1, 1, 21)})
    assert np.all(valid <= 0)
    assert group.rounding_cost < 1e-3


@pytest.mark.parametrize("precision", ["double", "single"])
def test_walls_of_single_states_share_a_group(precision):
    """B'' is zero on the walls of r, which an input alone drives, but not on those of v."""
    dynamics = {"p": "v", "v": "u - v^3/4 + p/8", "r": "w - 0.4"}
    system = lift(small_model({"p": [-2, 2], "v": [-1, 1], "r": [-1, 1]}, cases.TWO, dynamics))
    p, v, r = system.ring.gens()
    certificate = certificate_of(system, [8 - p**2, 1 - v, 1 + v, 1 - r, 1 + r])
    kernels, oracle = kernels_of(certificate, precision), Oracle(certificate)
    x = cases.states(kernels, 300)
    x[:, 1:] = cases.representable(kernels, np.sign(x[:, 1:]) * (1 - 1e-5 - x[:, 1:] ** 4 / 10))
    result = kernels.filter(x, cases.commands(kernels, 300))
    assert np.all(result.status == Status.OK)
    assert 0 <= oracle.least_over_hold(x, result.u).min() < 1e-4
    assert np.all(result.eta >= oracle.searched_eta(x))
