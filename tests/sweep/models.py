"""Small filters that the sweep tests share. Each is compiled once."""

from functools import cache

import codegen
import synth
from synth.model import Model
from tests.codegen.handmade import certificate_of, kernels_of, small_model

CART = {
    "name": "cart",
    "description": '<script>alert(1)</script> & "quotes" */',
    "parameters": {"mass": 1, "wall": 1},
    "states": {"p": [-3, 1.5], "v": [-2.5, 2.5]},
    "inputs": {"u": [-1, 1]},
    "dynamics": {"p": "v", "v": "u/mass"},
    "safety": {"keep": ["p <= wall"]},
    "filter": {"sample_time": 0.05},
    # Too little damping, so that it overshoots into the wall.
    "controller": {"pull": "2*(target - p)", "u": "clip(pull - 0.9*v, -1, 1)"},
    "scenario": {
        "runs": 40,
        "duration": 20,
        "position": ["p"],
        "reached": ["abs(p - target) <= 0.02", "-0.02 <= v <= 0.02"],
        "start": {"p": [-1.5, -0.5], "v": [0, 0.1]},
        "goal": {"target": [0.6, 0.7]},
    },
}


@cache
def cart():
    """With a proved certificate."""
    return codegen.build(synth.synthesize(Model.from_tables(CART), barrier_degree=4, starts=1, steps=50))


def line(dynamics="u", **tables):
    """The state x in [-2, 2], kept at x <= 1 by B = 0.8 - x."""
    system = synth.representations.lift(small_model({"x": [-2, 2]}, {"u": [-1, 1]}, {"x": dynamics}, **tables))
    return system, (system.ring.constant(4) / 5 - 2 * system.ring.gen(0))


@cache
def integrator():
    system, barrier = line()
    return kernels_of(certificate_of(system, [barrier]))


def constant(*values):
    return lambda x: 0 * x[:, :1] + values


def findings(result):
    """All but the time taken."""
    return result.to_dict() | {"seconds": None}
