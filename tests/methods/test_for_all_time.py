"""Certificates with a tube, from the model to the compiled filter, on the dynamics as SymPy reads them."""

import re
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import codegen
import synth
from codegen import Status
from codegen.sweep.reporting.text import guarantee_rows
from synth.edge_report import EdgeReport
from synth.proof.edges import steered_edges
from synth.proof.tube import has_tube, reserve_of
from synth.representations.numeric import evaluate, lift_states
from tests.codegen import cases
from tests.codegen.oracles import Oracle, input_grid
from tests.methods.models import WALL, certificate, synthesised
from tests.oracle import equations_of
from tests.proof.test_stored import opened

QUICK = {"recursively_feasible": True, "barrier_degree": 2, "steps": 20}
# The brake fades with speed. The edge that it opens could be kept.
FADING = WALL | {"constraints": {"inputs": ["u >= -0.8 + v/4"]}, "synthesis": {"open_edges": ["p low"]}}
# Nothing stops it from running off the end of a lane that narrows, but it can keep off the lane's other side.
LANE = WALL | {
    "states": {"x": [0, 2], "y": [-1, 1]},
    "dynamics": {"x": "1 + u/4", "y": "u"},
    "safety": {"keep": ["y <= 0.8 - x/4"]},
}
MAKERS = {
    "wind": lambda: certificate("for ever"),
    "series": lambda: opened("tube"),
    "fading brake": lambda: synthesised(FADING, **QUICK),
    "lane": lambda: synthesised(LANE, **QUICK),
}
OPEN_EDGES = {"fading brake": ["p low"], "lane": ["x high"]}


@cache
def built(name, precision):
    return codegen.build(MAKERS[name]() if precision == "double" else proved(name), precision=precision)


def proved(name):
    return built(name, "double").certificate


def starts(kernels):
    """On the boundary of the certified set: where the barrier is zero, and on the edges of the domain."""
    anywhere, ends = cases.states(kernels, 2000), np.array([state.bounds for state in kernels.model.states])
    on_edges = anywhere[np.isclose(anywhere[..., None], ends).any(axis=(1, 2)) & (kernels.barrier(anywhere) >= 0)]
    return np.vstack([cases.boundary_states(kernels, 100), on_edges])


def assert_stays_certified(name, path, inputs):
    """`path` is times by runs by states. Returns which runs have not left through an open edge."""
    certificate, equations = proved(name), equations_of(proved(name).model)
    low, high = np.array([state.bounds for state in certificate.model.states]).T
    has_left = {"fading brake": path[..., 0] < low[0], "lane": path[..., 0] > high[0]}
    is_running = np.logical_and.accumulate(~has_left.get(name, np.zeros(path.shape[:2], bool)))
    states, inputs = path[is_running], np.broadcast_to(inputs, (len(path), *inputs.shape))[is_running]
    assert np.all((low <= states) & (states <= high))
    assert np.all(oracle(name).barriers(states) >= 0)
    assert np.all(equations.function(equations.keep + equations.varying_limits)(states, inputs) >= 0)
    assert np.all(np.abs(inputs) <= float(equations.input_ranges[0][1]))
    return is_running[-1]


@cache
def oracle(name):
    return Oracle(proved(name))


@pytest.mark.parametrize("name", MAKERS)
def test_an_edge_is_open_only_if_physics_or_the_model_demands_it(name):
    certificate = proved(name)
    assert has_tube(certificate) and steered_edges(certificate)
    assert EdgeReport.of(certificate).open_edges == OPEN_EDGES.get(name, [])
    assert certificate.guarantees.closed == (name not in OPEN_EDGES)


def test_an_edge_that_physics_demands_is_not_opened_for_whoever_asks_for_a_closed_set():
    with pytest.raises(synth.SynthesisError, match="No certificate can exist"):
        synthesised(LANE, **QUICK | {"closed": True, "steps": 3})


@pytest.mark.parametrize("name", ["wind", "lane"])
def test_no_output_promises_ok_past_an_open_edge(name):
    source = built(name, "double").source
    header = source.files[f"{source.name}.h"]
    for text in (header, str(guarantee_rows(proved(name)))):
        assert bool(re.search(r"OK.* until .*(\n.*)?an open edge", text)) == (name == "lane")
    assert f"_RECURSIVELY_FEASIBLE {int(name != 'lane')}" in header


@pytest.mark.parametrize("name", MAKERS)
def test_the_held_witness_keeps_the_state_certified_and_ends_above_the_reserve(name):
    certificate, equations, rng = proved(name), equations_of(proved(name).model), np.random.default_rng(0)
    system, dynamics, x = certificate.system, equations.function(equations.dynamics), starts(built(name, "double"))
    (witness,), (unit,), hold = (
        certificate.barriers[0].witness,
        system.inputs,
        certificate.guarantees.longest_sample_time,
    )

    def field(_, flat, inputs, gusts):
        return dynamics(flat.reshape(len(inputs), -1), inputs, gusts).ravel()

    for _ in range(10):
        scaled = evaluate(witness, lift_states(system, x)) + rng.choice([-1, 1], len(x)) * 2.0**-16
        u, times = float(unit.center) + float(unit.scale) * scaled[:, None], np.linspace(0, float(hold), 9)
        arguments = {"args": (u, oracle(name).disturbances(len(x), rng)), "rtol": 1e-11, "atol": 1e-13}
        path = solve_ivp(field, times[[0, -1]], x.ravel(), "DOP853", times[1:], **arguments).y.T.reshape(-1, *x.shape)
        x = path[-1, assert_stays_certified(name, path, u)]
        assert oracle(name).barriers(x).min() >= reserve_of(certificate) > 0


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("name", MAKERS)
def test_the_filter_answers_ok_to_every_hostile_command(name, precision):
    kernels, rng = built(name, precision), np.random.default_rng(0)
    x, extremes, corrections = starts(kernels), input_grid(kernels.model, 2), 0
    stubborn = rng.choice(extremes, len(x))
    for step in range(120):
        # In turn: one extreme input for long, then whichever lowers the barrier most.
        ahead = [kernels.barrier(kernels.rk4(x, u, kernels.sample_time)) for u in extremes]
        result = kernels.filter(x, stubborn if step % 60 < 40 else extremes[np.argmin(ahead, axis=0)])
        assert np.all(result.status == Status.OK)
        corrections += result.intervened.sum()
        path = np.array([states for states, _ in oracle(name).hold(x, result.u, steps=4, switching=0.2)][1:])
        is_running = assert_stays_certified(name, path, result.u)
        x, stubborn = path[-1, is_running], stubborn[is_running]
        if not len(x):
            break
    assert corrections > 500
