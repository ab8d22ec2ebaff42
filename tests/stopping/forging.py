"""Tiny vehicles, and stopping certificates put together by hand. These have claims and conditions, but no proof."""

from fractions import Fraction
from functools import cache

from synth.certificate import Certificate
from synth.methods.run import Run
from synth.methods.stopping import StoppingSynthesis
from synth.model import Model
from synth.stopping.claims import guarantees_of
from synth.stopping.data import Backup, Bound, Brake, Speed, Stopping
from synth.stopping.layout import Layout
from synth.stopping.vehicle import Vehicle
from synth.synthesis import settings_for

PLANE = {"position": ["x", "y"], "robot_radius": 0.2}
CART = {
    "states": {"x": "free", "v": [-1, 2]},
    "inputs": {"a": [-1, 1]},
    "dynamics": {"x": "v", "v": "a"},
    "keep": ["x <= 5"],
}
UNICYCLE = {
    "states": {"x": "free", "y": "free", "th": "angle", "v": [0, 1.5]},
    "inputs": {"a": [-1, 1], "w": [-1, 1]},
    "dynamics": {"x": "v*cos(th)", "y": "v*sin(th)", "th": "w", "v": "a"},
    "obstacles": PLANE,
}
# The vehicles for which certificates are searched, each with the degree of its bounds.
SEARCHED = {
    "cart": (CART, 4),
    "curving": (UNICYCLE | {"dynamics": UNICYCLE["dynamics"] | {"th": "w + v/2"}}, 2),
    "lagging": (
        {
            "states": {"x": "free", "v": [-2, 2], "a": [-1, 1]},
            "inputs": {"u": [-1, 1]},
            "dynamics": {"x": "v", "v": "a", "a": "(u - a)/0.4"},
            "keep": ["abs(x + v/2) <= 5"],
        },
        2,
    ),
    "windy": (
        UNICYCLE
        | {
            "states": UNICYCLE["states"] | {"v": [-1, 1]},
            "disturbances": {"slope": [-0.2, 0.1], "gust": [-0.02, 0.05]},
            "dynamics": {"x": "v*cos(th) - gust", "y": "v*sin(th) + 0.03", "th": "w", "v": "a + slope"},
            "obstacles": PLANE | {"speed": 0.3},
        },
        2,
    ),
}


def model_of(tables, **changes):
    """A table is merged with its change, and anything else is replaced."""
    merged = {key: tables.get(key, {}) | value if isinstance(value, dict) else value for key, value in changes.items()}
    return Model(**{"sample_time": 0.1} | tables | merged)


def search(model):
    return StoppingSynthesis(model, Run(settings_for(model), None, None)).search()


@cache
def searched(name):
    tables, degree = SEARCHED[name]
    return search(model_of(tables, synthesis={"barrier_degree": degree}))


def fractions(*numbers):
    return tuple(Fraction(str(number)) for number in numbers)


def brake(knee, *change):
    return Brake(fractions(*change), *fractions(knee))


def speed_of(model, weights, low, high, brakes=None, rest=0):
    """It replaces the last state that `weights` names."""
    names = [x.name for x in model.states]
    every = fractions(*(weights.get(name, 0) for name in names))
    return Speed(names.index([*weights][-1]), every, *fractions(low, high), brakes or {}, *fractions(rest))


def laid_out(model, *speeds, resting=None, closed=False, passive=False):
    backup = Backup(fractions(*(resting or [0] * len(model.inputs))), speeds)
    return Layout(Vehicle(model, backup), closed, passive)


def forged(layout, factor=None, creep=0):
    """`factor(travel, side)` gives each factor, which is otherwise 1."""
    vehicle = layout.vehicle
    factor = factor or (lambda *_: vehicle.system.ring.constant(1))
    bounds = {
        travel.name: Bound(
            {side: factor(travel, side) for side in layout.sides_of(travel)},
            *fractions(0 if travel.is_clock else creep),
        )
        for travel in layout.travels
    }
    stopping = Stopping(vehicle.backup, bounds)
    return Certificate("ldbb", vehicle.system, (), Fraction(0), guarantees_of(layout), stopping=stopping)
