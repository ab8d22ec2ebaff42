"""Small models with quick certificates, and an oracle that knows nothing of lifting or multipliers."""

from functools import cache
from itertools import product

import numpy as np
import sympy

import synth
from synth.coverage import barrier_values
from synth.model import Model
from tests.codegen.oracles import input_grid
from tests.oracle import equations_of

CART = {
    "name": "cart",
    "states": {"p": [-1.2, 1.2], "v": [-2.5, 2.5]},
    "inputs": {"u": [-1, 1]},
    "dynamics": {"p": "v", "v": "u"},
    "safety": {"keep": ["p^2 <= 1"]},
    "filter": {"sample_time": 0.02},
}
WALL = CART | {"states": {"p": [-2, 2], "v": [-1, 1]}, "safety": {"keep": ["p <= 1"]}}
# A boat that steers, and must keep off a shore.
BOAT = {
    "name": "boat",
    "states": {"y": [-3, 3], "heading": "angle"},
    "inputs": {"turn": [-1, 1], "speed": [-1, 1]},
    "dynamics": {"y": "speed*sin(heading) - 0.2", "heading": "turn"},
    "safety": {"keep": ["y <= 2"]},
    "filter": {"sample_time": 0.05},
}
# It has no rest, and only circles under a full rudder.
ISLAND = {
    "name": "island",
    "states": {"east": [0, 20], "north": [0, 16], "heading": "angle"},
    "inputs": {"rudder": [-2.5, 2.5]},
    "dynamics": {"east": "1.2*cos(heading)", "north": "1.2*sin(heading)", "heading": "rudder"},
    "safety": {"keep": ["(east - 9)^2 + (north - 7)^2 >= 9"]},
    "filter": {"sample_time": 0.02},
}
CURRENT = {"y": "speed + 0.5*sin(heading)", "heading": "turn"}
WINDY = WALL | {"dynamics": {"p": "v", "v": "u + wind"}, "disturbances": {"wind": [-0.3, 0.3]}}

RECIPES = {
    "cart": (CART, {"steps": 50}),
    "boat": (BOAT, {"steps": 25}),
    "pwbb": (BOAT, {"method": "pwbb", "sectors": 4, "steps": 25}),
    "ldsb": (WALL, {"method": "ldsb", "samples": 200}),
    "pwsb": (BOAT | {"dynamics": CURRENT}, {"method": "pwsb", "samples": 100, "levels": 1}),
    "closed": (WALL, {"closed": True, "steps": 35}),
    "for ever": (WINDY, {"recursively_feasible": True, "barrier_degree": 2, "steps": 25}),
}


def synthesised(tables, **options):
    return synth.synthesize(Model.from_tables(tables), **{"barrier_degree": 4, "starts": 1} | options)


@cache
def certificate(name):
    tables, options = RECIPES[name]
    return synthesised(tables, **options)


def uniform_states(model, count, seed=5):
    low, high = np.array([state.bounds for state in model.states]).T
    return np.random.default_rng(seed).uniform(low, high, (count, len(low)))


def true_function(model, expressions):
    """Independent of the parser if the `expressions` come from `equations_of(model)`."""
    symbols = [variable.symbol for variable in (*model.states, *model.inputs, *model.disturbances)]
    function = sympy.lambdify(symbols, list(expressions), dummify=True)

    def evaluate(states, rest=None):
        rest = np.zeros(len(symbols) - states.shape[1]) if rest is None else rest
        return np.column_stack([np.broadcast_to(part, len(states)) for part in function(*states.T, *rest)])

    return evaluate


def assert_is_a_barrier(proved, count=20_000):
    """On samples, by finite differences: certified states are safe, and some input meets the filter's condition."""
    model, equations = proved.model, equations_of(proved.model)
    states = uniform_states(model, count)
    values = barrier_values(proved, states)
    states, values = states[values >= 0], values[values >= 0]
    assert len(states) > count / 20
    assert equations.function(equations.keep)(states).min() > 0
    dynamics = equations.function(equations.dynamics)
    best = np.full(len(states), -np.inf)
    for inputs in input_grid(model, 5):
        slopes = [
            (barrier_values(proved, states + 1e-7 * dynamics(states, inputs, gust)) - values) / 1e-7
            for gust in product(*equations.uncertain.values())
        ]
        best = np.maximum(best, np.min(slopes, axis=0))
    assert (best + float(proved.rate_bound) * values).min() > 0
