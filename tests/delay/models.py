"""Small models with a delay or errors, whose certificates take a second or two."""

from functools import cache

import codegen
from tests.stopping.models import QUICK, REVERSING, UNICYCLE, certify

CART = {
    "name": "cart",
    "states": {"p": [-1.2, 1.2], "v": [-1, 1.2]},
    "inputs": {"u": [-2, 1.5]},
    "dynamics": {"p": "v", "v": "u"},
    "safety": {"keep": ["-1 <= p <= 1"]},
    "filter": {"sample_time": 0.02},
    "synthesis": {"recursively_feasible": True},
}
BRAKING = CART | {"synthesis": {"stopping": True, "closed": True, "barrier_degree": 3}}
CURVED = CART | {"synthesis": {"recursively_feasible": True, "barrier_degree": 2, "starts": 1, "steps": 30}}


def late(tables, estimation=None, obstacles=None, **timing):
    changes = {"filter": tables["filter"] | timing} | ({"estimation": estimation} if estimation else {})
    return tables | changes | ({"obstacles": tables["obstacles"] | obstacles} if obstacles else {})


MODELS = {
    "exact braking": BRAKING,
    "exact curved": CURVED,
    "exact robot": REVERSING | QUICK,
    "exact crowd": late(REVERSING | QUICK, obstacles={"speed": 0.5}),
    "braking": late(BRAKING, {"p": 0.02}, delay=0.03, jitter=0.005),
    "leaning": late(BRAKING, {"p": 0.01, "v": 0.02}, delay=0.03),
    "curved": late(CURVED, {"p": 0.02, "v": 0.02}, delay=0.03, jitter=0.005),
    "robot": late(REVERSING | QUICK, {"x": 0.02, "y": 0.02, "th": 0.03}, {"range_error": 0.03, "age": 0.2}, delay=0.06),
    "crowd": late(REVERSING | QUICK, {"v": 0.01}, {"speed": 0.5, "age": 0.3}, jitter=0.02),
    "forward": late(UNICYCLE | QUICK | {"dynamics": UNICYCLE["dynamics"] | {"v": "a - 0.2*v^2"}}, delay=0.06),
    # The sum `v + a/2` has a limit of its own, which an input in flight can break.
    "lagging": {
        "name": "lagging",
        "states": {"p": "free", "v": [-2, 2], "a": [-0.5, 4]},
        "inputs": {"c": [-0.5, 4]},
        "dynamics": {"p": "v", "v": "a", "a": "(c - a)/0.5"},
        "safety": {"keep": ["p <= 100"]},
        "filter": {"sample_time": 0.02, "delay": 0.06},
    }
    | QUICK,
    # The gust can cross its whole range many times in one hold.
    "gusty": {
        "name": "gusty",
        "states": {"p": [-1.2, 1.2], "w": [-1, 1]},
        "inputs": {"u": [-1.5, 1.5]},
        "disturbances": {"d": [-1, 1]},
        "dynamics": {"p": "u + w", "w": "(d - w)/0.002"},
        "safety": {"keep": ["-1 <= p <= 1"]},
        "filter": {"sample_time": 0.02},
        "estimation": {"p": 0.0001},
        "synthesis": {
            "start": "0.999 - p^2",
            "barrier_degree": 2,
            "steps": 1,
            "starts": 1,
            "recursively_feasible": False,
        },
    },
}


@cache
def certificate_of(name):
    return certify(MODELS[name])


@cache
def kernels_of(name, precision="double"):
    return codegen.build(certificate_of(name), precision=precision)
