"""Small stopping filters that the tests of worlds share. Each is compiled once."""

from functools import cache

import codegen
import synth
from synth.model import Model

UNICYCLE = {
    "name": "unicycle",
    "states": {"x": "free", "y": "free", "heading": "angle"},
    "inputs": {"v": [-0.2, 0.2], "w": [-3, 3]},
    "dynamics": {"x": "v*cos(heading)", "y": "v*sin(heading)", "heading": "w"},
    "obstacles": {"position": ["x", "y"], "robot_radius": 0.09, "speed": 0.2},
    "filter": {"sample_time": 0.05},
    "controller": {"error": "wrap(atan2(gy - y, gx - x) - heading)", "v": "0.2*max(cos(error), 0)^4", "w": "4*error"},
    "scenario": {
        "runs": 6,
        "duration": 30,
        "position": ["x", "y"],
        "reached": ["hypot(gx - x, gy - y) <= 0.05"],
        "start": {"bearing": [0, "2*pi"], "x": "cos(bearing)", "y": "sin(bearing)", "heading": "bearing + pi"},
        "goal": {"gx": "-x", "gy": "-y"},
        "world": {"balls": [[0, 0, "1/5"]]},
    },
}
DRONE = {
    "name": "drone",
    "states": {"x": "free", "y": "free", "z": "free", "climb": [-1, 1]},
    "inputs": {"vx": [-1, 1], "vy": [-1, 1], "lift": [-2, 2]},
    "dynamics": {"x": "vx", "y": "vy", "z": "climb", "climb": "lift"},
    "obstacles": {"position": ["x", "y", "z"], "robot_radius": 0.1},
    "safety": {"keep": ["z >= 50"]},
    "filter": {"sample_time": 0.05},
}
FOLLOWER = {
    "name": "follower",
    "parameters": {"mass": 1},
    "states": {"gap": "free", "v": [-2, 2]},
    "inputs": {"u": [-1, 1]},
    "dynamics": {"gap": "-v", "v": "u/mass"},
    "safety": {"keep": ["gap >= 95"]},
    "filter": {"sample_time": 0.05},
}


def _built(tables):
    return codegen.build(synth.synthesize(Model.from_tables(tables)))


@cache
def unicycle():
    """Its guarantee is passive safety."""
    return _built(UNICYCLE)


@cache
def drone():
    """Among still obstacles, above a floor that is far from the origin."""
    return _built(DRONE)


@cache
def follower():
    """It takes no obstacles at run time."""
    return _built(FOLLOWER)
