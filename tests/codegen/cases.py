"""Filters of every kind, each built once, and states that put them under strain."""

from functools import cache

import numpy as np

import synth
from codegen.building import Kernels
from synth.representations import lift
from synth.representations.numeric import sample_states
from tests.codegen.handmade import certificate_of, random_certificate, small_model, source_of, with_alternatives
from tests.codegen.oracles import Oracle

ONE = {"u": [-1, 1]}
TWO = {"u": [-1, 2], "w": [0.1, 0.7]}


def cart(**tables):
    return small_model({"p": [-2, 2], "v": [-1, 3]}, TWO, {"p": "v + w/2", "v": "u - w*p - v^2/4"}, **tables)


def pendulum():
    return small_model({"th": "angle", "w": [-4, 4]}, {"u": [-10, 10]}, {"th": "w", "w": "sin(th) + u"})


def given(model, barrier):
    system = lift(model)
    return certificate_of(system, [barrier(*system.ring.gens())])


HANDMADE = {
    "cart": lambda: random_certificate(cart()),
    "one state": lambda: given(small_model({"x": [1, 3]}, ONE, {"x": "u - x/9"}), lambda x: (1 + x - 8 * x**6) / 8),
    "roots": lambda: random_certificate(
        small_model(
            {"a": [0.05, 2], "b": [0.3, 2]}, ONE, {"a": "u/8 - sqrt(a)/2", "b": "sqrt(a)/2 - b^(1/3) + b^(3/2)*u"}
        ),
        (2,),
    ),
    "exp and log": lambda: random_certificate(
        small_model({"a": [0.5, 2], "b": [-1, 1]}, ONE, {"a": "exp(-1/a)*b", "b": "log(a) + tanh(2*b) + u"}), (1,)
    ),
    "rational": lambda: random_certificate(
        small_model(
            {"a": [-1, 1], "b": [-2, 2]}, ONE, {"a": "b/(a^2 - a + 1)", "b": "tan(a) - atan(b) + u*sqrt(2)"}, 0.02
        ),
        (2,),
    ),
    "nested angle": lambda: random_certificate(
        small_model(
            {"x": [-1, 1], "th": "angle"}, ONE, {"x": "sin(2*th + x) + asin(x/2)", "th": "u/(2 + cos(th))"}, 0.02
        ),
        (1,),
    ),
    "stiff": lambda: given(
        small_model({"a": [-1, 1], "b": [-1, 1]}, ONE, {"a": "b", "b": "30*(u - b)"}),
        lambda a, b: 1 - 2 * (a + b / 8) ** 2,
    ),
    "tanks": lambda: random_certificate(
        small_model(
            {"a": [0.05, 2], "b": [0.05, 2]},
            {"u": [0, 1]},
            {"a": "u - sqrt(a)/2", "b": "sqrt(a)/2 - 0.4*sqrt(b)"},
            0.1,
        ),
        (4,),
        states_only=True,
    ),
    "three inputs": lambda: random_certificate(
        small_model(
            {"a": [-1, 1], "b": [-1, 1], "still": [0, 5]},
            {"u": [-0.35, 0.35], "tiny": [-1e-5, 1e-5], "unused": [2, 3]},
            {"a": "3*u + b*still", "b": "1e5*tiny + a*u", "still": "0"},
        ),
        (3,),
    ),
    "polytope": lambda: random_certificate(cart(constraints={"inputs": ["u + 3*w <= 2.2", "w - u/7 >= 0.1"]})),
    "seam": lambda: random_certificate(pendulum(), method="pwbb"),
    "two seams": lambda: random_certificate(
        small_model({"a": "angle", "b": "angle", "v": [-9, 9]}, {"u": [-9, 9]}, {"a": "v", "b": "u", "v": "u"}),
        (2,),
        "pwbb",
    ),
    "bank": lambda: random_certificate(cart(), (4, 4, 4, 2), "ldsb"),
    "bank with seam": lambda: random_certificate(pendulum(), (3, 3, 3), "pwsb"),
    "several": lambda: random_certificate(cart(), (4, 2, 4)),
    "alternatives": lambda: with_alternatives(random_certificate(cart(), (2, 3, 2, 3))),
    "wind": lambda: random_certificate(
        small_model(
            {"p": [-2, 2], "v": [-2, 2]},
            {"u": [-4, 4]},
            {"p": "v + gust", "v": "(1 + wear)*u - p*gust - v^3/8"},
            disturbances={"gust": [-0.1, 0.5], "wear": [-0.2, 0.1]},
        )
    ),
}
PAPER = ["ct_ldbb", "pm_ldbb"]
EVERY = [*PAPER, *HANDMADE]
# Single precision runs the same graphs, so a few kinds stand for all.
BUILDS = [(name, "double") for name in EVERY] + [
    (name, "single") for name in ("ct_ldbb", "rational", "polytope", "seam", "several", "three inputs")
]


@cache
def certificate(name):
    return HANDMADE[name]() if name in HANDMADE else synth.resolve(name)


@cache
def source(name, precision="double"):
    return source_of(certificate(name), precision)


@cache
def _kernels(name, precision):
    return Kernels(source(name, precision))


def kernels(name, precision="double"):
    return _kernels(name, precision)


@cache
def oracle(name):
    return Oracle(certificate(name))


def representable(compiled, values):
    return np.asarray(values).astype(compiled.source.spec.precision.dtype).astype(float)


def states(compiled, count, seed=0):
    """Uniform, but with some on the domain's faces, and with many angles close to a seam."""
    rng = np.random.default_rng(seed)
    x = sample_states(compiled.model, count, rng)
    for index, state in enumerate(compiled.model.states):
        ends = rng.choice(state.bounds, count)
        if state.is_angle and compiled.certificate.system.seams:
            x[:, index] = np.where(rng.random(count) < 0.6, ends * (1 - rng.random(count) ** 3 / 8), x[:, index])
        x[:, index] = np.where(rng.random(count) < 0.04, ends, x[:, index])
    return representable(compiled, x)


def boundary_states(compiled, count, seed=0):
    """Certified states whose floating-point neighbours are not."""
    x = states(compiled, 40 * count, seed)
    certified = compiled.barrier(x) >= 0
    inner, outer = (np.resize(part, (count, compiled.nx)) for part in (x[certified], x[~certified]))
    for index, state in enumerate(compiled.model.states):
        if state.is_angle:  # stay near the seam by going the short way round
            outer[:, index] = inner[:, index] + (outer[:, index] - inner[:, index] + np.pi) % (2 * np.pi) - np.pi
    for _ in range(60):
        middle = representable(compiled, (inner + outer) / 2)
        certified = (compiled.barrier(middle) >= 0)[:, None]
        inner, outer = np.where(certified, middle, inner), np.where(certified, outer, middle)
    return inner


def commands(compiled, count, seed=0):
    """Inside the limits, a little outside them, and far outside."""
    rng = np.random.default_rng(seed)
    low, high = np.array([u.bounds for u in compiled.model.inputs]).T
    spread = rng.choice([1, 1, 3, 1e3, 1e30], (count, 1))
    return representable(compiled, (low + high) / 2 + (high - low) / 2 * spread * rng.uniform(-1, 1, (count, len(low))))
