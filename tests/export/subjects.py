"""The exports under test, each made once. Between them they use every branch of the templates."""

import atexit
import re
import shutil
import tempfile
from functools import cache
from pathlib import Path

import synth
from codegen.building import export, generate
from synth.representations import lift
from tests.codegen.handmade import (
    certificate_of,
    random_certificate,
    random_polynomial,
    small_model,
    source_of,
    with_alternatives,
)
from tests.export.machines import HERE, Board, Export, Host
from tests.export.robots import HOSTILE, ROBOTS

CART = str(HERE / "cart.json")


def _lone():
    return random_certificate(small_model({"x": [3, 5]}, {"u": [0, 1e-5]}, {"x": "1e5*u - 0.5"}), (2,))


def _crowded():
    """A polytope, a disturbance, an uncertain parameter and two barriers."""
    model = small_model(
        {"p": [-1, 1], "v": [-1, 1]},
        {"a": [-1, 1], "b": [0, 2]},
        {"p": "v + wind", "v": "k*a - b/2"},
        parameters={"k": [0.9, 1.1]},
        disturbances={"wind": [-0.02, 0.02]},
        constraints={"inputs": ["a + b <= 2"]},
    )
    return random_certificate(model, (2, 3))


def _turning(method, degrees):
    model = small_model({"p": [-1, 1], "h": "angle"}, {"w": [-2, 2]}, {"p": "sin(h)", "h": "w"})
    return random_certificate(model, degrees, method)


def _curved():
    dynamics = {"a": "u - sqrt(a) + tanh(a)/4 + exp(-a)/2"}
    return random_certificate(small_model({"a": [1, 2]}, {"u": [0, 2]}, dynamics, 0.01), (1,))


def _witnessed():
    system = lift(small_model({"x": [-2, 2]}, {"u": [-1, 1]}, {"x": "u"}))
    (z,) = system.ring.gens()
    barrier = (1 - 4 * z**2) / 4
    return certificate_of(system, [barrier], witness=[-z / 2], closed=True, recursively_feasible=True)


def _circling():
    box = [-1.1, 1.1]
    equalities = {"equalities": ["c^2 + s^2 = 1"]}
    model = small_model({"c": box, "s": box}, {"w": [-1, 1]}, {"c": "-w*s", "s": "w*c"}, constraints=equalities)
    return random_certificate(model, (3,))


def _limited():
    """A stop, rows for a speed that cannot reverse, and an open limit."""
    states = {"p": [-1, 1], "v": [0, 1], "w": [-1, 1], "h": [-2, 2]}
    dynamics = {"p": "v*h", "v": "a*(2 + p)", "w": "b", "h": "v*w + c"}
    model = small_model(states, dict.fromkeys("abc", (-1, 1)), dynamics)
    system = lift(model)
    return certificate_of(system, [random_polynomial(system, 2)], kept_edges=("v low", "v high", "w low", "w high"))


def _hostile():
    states, dynamics = {"int": [-1, 1], "_θ_": [-1, 1]}, {"int": "_θ_", "_θ_": "NULL"}
    model = small_model(states, {"NULL": [-1, 1]}, dynamics, keep=["int*2*_θ_\n <= 1"], description=HOSTILE)
    return random_certificate(model, (2,))


# Their barriers are random and unproved, which the arithmetic under test does not mind.
HANDMADE = {
    "lone": _lone,
    "crowded": _crowded,
    "seam": lambda: _turning("pwbb", (3,)),
    "bank": lambda: _turning("ldsb", (2, 2, 3)),
    "alternatives": lambda: with_alternatives(_turning("ldbb", (2, 2, 1))),
    "curved": _curved,
    "circling": _circling,
    "hostile": _hostile,
    "witnessed": _witnessed,
    "limited": _limited,
}


@cache
def scratch(prefix="liftguard exports "):
    folder = tempfile.mkdtemp(prefix=prefix)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@cache
def _certificate(target):
    if target in ROBOTS:
        return synth.resolve(ROBOTS[target]())
    return HANDMADE[target]() if target in HANDMADE else synth.resolve(CART if target == "cart" else target)


@cache
def exported(target, precision, name=None):
    if target in HANDMADE:
        source = source_of(_certificate(target), precision, name or target)
    else:
        source = generate(_certificate(target), name, None, precision, False)
    folder = scratch() / precision / source.name
    export(source, folder)
    return Export(source, folder)


@cache
def host(target, precision):
    return Host(exported(target, precision), scratch() / f"host {target} {precision}")


@cache
def board(target, precision, core):
    return Board(exported(target, precision), scratch() / f"{core} {target} {precision}", core)


def edited_copy(original, folder, ending, edit):
    shutil.copytree(original.folder, folder)
    copy = Export(original.source, folder)
    text = copy.file(ending).read_text()
    assert edit(text) != text
    copy.file(ending).write_text(edit(text))
    return copy


def scale_largest(name, pattern, factor):
    """An edit of the largest constant in the body of each kernel whose name matches."""

    def scale(body):
        numbers = re.findall(r"(?<![\w.])\d+\.\d{4,}(?:e[-+]\d+)?", body[0])
        largest = max(numbers, key=float)
        return body[0].replace(largest, repr(float(largest) * factor))

    return lambda text: re.sub(rf"(?ms)^\w[^\n]* {name}_{pattern}\(.*?^\}}", scale, text)
