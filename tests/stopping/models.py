"""Vehicles whose stopping certificates take a second or two, and a world with exact distances."""

from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

import codegen
import synth
from synth.methods.choice import search
from synth.methods.run import Run
from synth.synthesis import settings_for


def vehicle(states, inputs, dynamics, position=("x", "y"), sample_time=0.05, **tables):
    obstacles = {"position": list(position), "robot_radius": 0.2} | tables.pop("obstacles", {})
    core = {"states": dict.fromkeys(position, "free") | states, "inputs": inputs, "dynamics": dynamics}
    return {"name": "robot", **core, "filter": {"sample_time": sample_time}, "obstacles": obstacles, **tables}


ROLLING = {"x": "v*cos(th)", "y": "v*sin(th)", "th": "w"}
QUICK = {"synthesis": {"barrier_degree": 2}}
UNICYCLE = vehicle({"th": "angle", "v": [0, 1.4]}, {"a": [-1.3, 1.3], "w": [-0.8, 0.8]}, ROLLING | {"v": "a"})
REVERSING = UNICYCLE | {"states": UNICYCLE["states"] | {"v": [-1, 1.4]}}
VEHICLES = {
    "unicycle": UNICYCLE,
    "compass": REVERSING | {"dynamics": {"x": "v*sin(th)", "y": "v*cos(th)", "th": "w", "v": "a - 0.2*v - 0.1*v^3"}},
    "velocities": vehicle({"th": "angle"}, {"v": [-0.5, 1], "w": [-2, 2]}, ROLLING),
    "lagging": vehicle(
        {"v": [0, 2], "a": [-2, 2]}, {"c": [-2, 2], "s": [-1, 1]}, {"x": "v", "y": "s", "v": "a", "a": "(c - a)/0.15"}
    ),
    "hovering": vehicle(
        {"q": [-2, 2]},
        {"ux": [-1, 1], "uy": [-1, 1], "thrust": [0, 20]},
        {"x": "ux", "y": "uy", "z": "q", "q": "thrust/1.3 - 9.81"},
        position=("x", "y", "z"),
        safety={"keep": ["z >= -3", "(x - 1)^2 + y^2 + z^2 >= 1"]},
    ),
    "diamond": vehicle(
        {"p": [-1, 1], "q": [-1, 1]},
        {"a": [-2, 2], "b": [-2, 2]},
        {"x": "p", "y": "q", "p": "a", "q": "b"},
        constraints={"inputs": ["a + b <= 2", "a - b <= 2", "b - a <= 2", "-a - b <= 2"]},
        **QUICK,
    ),
    "uncertain": REVERSING | {"dynamics": ROLLING | {"v": "a/mass"}, "parameters": {"mass": [0.8, 1.2]}} | QUICK,
    "trailer": vehicle(
        {"th": "angle", "v": [0, 1], "hitch": [-0.5, 0.5]},
        {"a": [-1, 1], "w": [-0.8, 0.8]},
        ROLLING | {"v": "a", "hitch": "w + 0.5*v*hitch"},
        **QUICK,
    ),
    "given": REVERSING | {"backup": {"a": "-5*v", "w": 0}} | QUICK,
    "windy": REVERSING
    | {"dynamics": ROLLING | {"x": "v*cos(th) + wind", "v": "a + push"}}
    | {"disturbances": {"wind": [-0.02, 0.05], "push": [-0.2, 0.2]}}
    | QUICK,
    "crowded": REVERSING | {"obstacles": UNICYCLE["obstacles"] | {"speed": 0.5}} | QUICK,
}


def certify(tables, **options):
    """In this process, which is quicker than `synthesize`."""
    model = synth.Model.from_tables(tables)
    run = Run(settings_for(model, **options), None, None)
    with threadpool_limits(1):
        search(model, run)
    return run.best


@cache
def certificate_of(name):
    return certify(VEHICLES[name]) if name in VEHICLES else synth.resolve(name)


@cache
def kernels_of(name, precision="double"):
    return codegen.build(certificate_of(name), precision=precision)


def random_world(rng, dimension, size):
    starts, normals = rng.uniform(-size, size, (4, dimension)), rng.normal(size=(2 * dimension + 2, dimension))
    return {
        "balls": np.c_[rng.uniform(-size, size, (20, dimension)), rng.uniform(0, size / 12, 20)],
        "segments": np.c_[starts, starts + rng.normal(0, size / 3, starts.shape), rng.uniform(0, size / 50, 4)],
        "walls": np.c_[normals, size * np.linalg.norm(normals, axis=1)],
    }


def distances(points, balls=(), segments=(), walls=()):
    """From each point to the nearest obstacle's surface."""
    dimension, points = points.shape[1], points[:, None]
    balls, walls = (np.reshape(rows, (-1, dimension + 1)) for rows in (balls, walls))
    start, end, radii = np.split(np.reshape(segments, (-1, 2 * dimension + 1)), [dimension, 2 * dimension], axis=1)
    share = ((points - start) * (end - start)).sum(-1) / np.maximum(((end - start) ** 2).sum(-1), 1e-300)
    nearest = start + share.clip(0, 1)[..., None] * (end - start)
    return np.c_[
        np.linalg.norm(points - balls[:, :-1], axis=-1) - balls[:, -1],
        np.linalg.norm(points - nearest, axis=-1) - radii.T,
        (walls[:, -1] - points[:, 0] @ walls[:, :-1].T) / np.linalg.norm(walls[:, :-1], axis=1),
    ].min(axis=1, initial=np.inf)
