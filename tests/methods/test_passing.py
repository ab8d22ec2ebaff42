"""A robot in a room, and an obstacle that roams it."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import codegen
import synth
from synth.coverage import barrier_values
from synth.errors import ProofError
from synth.methods.passing import passing_of
from synth.methods.samples import safe_cloud
from synth.methods.shapes import EdgePlan
from synth.model import Model
from synth.representations import lift
from synth.representations.numeric import lift_states
from tests.methods.models import assert_is_a_barrier, uniform_states
from tests.symbolic.test_certificate_forms import at

WALLS, DISK = ["-3 <= x <= 3", "-2 <= y <= 2"], "(x - ox)^2 + (y - oy)^2 >= 0.5^2"
PUCK = {
    "name": "puck",
    "states": {"x": [-3.3, 3.3], "y": [-2.2, 2.2], "ox": [-4, 4], "oy": [-3, 3]},
    "inputs": {"vx": [-1, 1], "vy": [-1, 1]},
    "disturbances": {"wx": [-0.1, 0.1], "wy": [-0.1, 0.1]},
    "dynamics": {"x": "vx", "y": "vy", "ox": "wx", "oy": "wy"},
    "safety": {"keep": [DISK, *WALLS]},
    "filter": {"sample_time": 0.05},
}
# Its thinnest direction is the first.
HALL = PUCK | {
    "states": {"z": [0, 1.5], **PUCK["states"], "oz": [0, 2]},
    "inputs": {"vz": [-1, 1], **PUCK["inputs"]},
    "dynamics": {"z": "vz", **PUCK["dynamics"], "oz": "0"},
    "safety": {"keep": ["(x - ox)^2 + 2*(y - oy + z - oz)^2 + (z - oz)^2 >= 0.5^2", *WALLS, "0.5 <= z <= 1.2"]},
}


def passing(tables):
    system = lift(Model.from_tables(tables))
    return system, passing_of(system, EdgePlan(), safe_cloud(system, 500, np.random.default_rng(0)).points)


@cache
def proved():
    return synth.synthesize(Model.from_tables(PUCK), steps=12)


@pytest.mark.parametrize(
    "change",
    [
        {"safety": {"keep": [DISK]}},
        {"safety": {"keep": [DISK, WALLS[0]]}},
        {"safety": {"keep": ["x^2 + y^2 >= 1", *WALLS]}},
        {"safety": {"keep": [DISK, "x^2 + y^2 >= 1", *WALLS]}},
        {"safety": {"keep": ["(x - ox)^2 - (y - oy)^2 >= -1", *WALLS]}},
        {"safety": {"keep": ["(x - ox)^4 + (y - oy)^4 >= 1", *WALLS]}},
        {"safety": {"keep": [f"{DISK} or ox >= 3", *WALLS]}},
        {"dynamics": PUCK["dynamics"] | {"ox": "wx + x"}},
    ],
    ids=["no room", "corridor", "still", "two", "saddle", "quartic", "clause", "steered"],
)
def test_other_scenes_get_no_alternatives(change):
    assert passing(PUCK | change)[1] is None


def test_the_obstacle_is_passed_where_the_room_is_widest():
    _, found = passing(HALL)
    assert [found.position[place] for place in found.plane] == [1, 2]
    assert found.groups == (("keep 1",), ("keep 1",), ("keep 2", "keep 3", "keep 4", "keep 5"), ("keep 6", "keep 7"))


@pytest.mark.parametrize("shift", [0, 0.75])
def test_each_disk_holds_the_obstacle(shift):
    system, found = passing(HALL)
    states = uniform_states(system.model, 50_000)
    z, x, y, ox, oy, oz = states.T
    is_hit = (x - ox) ** 2 + 2 * (y - oy + z - oz) ** 2 + (z - oz) ** 2 < 0.5**2
    left, right = found.margins(lift_states(system, states), np.zeros(6), shift)
    assert is_hit.any() and np.maximum(left, right)[is_hit].max() < 0
    assert np.mean(np.maximum(left, right) >= 0) > 0.9
    assert np.any((left >= 0) != (right >= 0)) == bool(shift)


def test_the_robot_gets_a_set_that_needs_both_alternatives():
    certificate = proved()
    assert [barrier.is_alternative for barrier in certificate.barriers] == [True, True, False]
    assert certificate.coverage > 0.5
    assert_is_a_barrier(certificate)
    for kept in (0, 1):
        with pytest.raises(ProofError):
            synth.verify(replace(certificate, barriers=(certificate.barriers[kept], certificate.barriers[2])))


def test_the_file_keeps_the_alternatives(tmp_path):
    proved().save(tmp_path / "puck.json")
    assert synth.load_certificate(tmp_path / "puck.json").alternatives == 2
    stored = json.loads(proved().to_json())["barriers"]
    assert [barrier.get("alternative") for barrier in stored] == [True, True, None]


def test_the_symbolic_witness_is_that_of_the_largest_alternative():
    certificate, form = proved(), proved().to_casadi()
    states = uniform_states(certificate.model, 3000)
    np.testing.assert_allclose(at(form.barrier, states)[:, 0], barrier_values(certificate, states), atol=1e-12)
    states = states[barrier_values(certificate, states) >= 0]
    inputs, values = at(form.witness, states), at(form.barriers, states)
    step = 1e-6 * np.c_[inputs, np.full_like(inputs, 0.1)]
    rises = (at(form.barriers, states + step) - values) / 1e-6 + float(certificate.rate_bound) * values
    assert np.abs(inputs).max() <= 1
    assert min(rises[np.arange(len(states)), values[:, :2].argmax(axis=1)].min(), rises[:, 2].min()) > 0


def test_a_chasing_obstacle_never_catches_a_robot_that_heads_for_it():
    kernels = codegen.build(proved())
    x = uniform_states(kernels.model, 200)
    x = x[kernels.barrier(x) >= 0]
    for _ in range(1500):
        apart = x[:, 2:] - x[:, :2]
        x = x + 0.05 * np.c_[kernels.filter(x, 10 * apart).u, -0.1 * np.sign(apart)]
        assert np.linalg.norm(x[:, 2:] - x[:, :2], axis=1).min() >= 0.5
        assert np.all(np.abs(x[:, :2]) <= [3, 2])
    assert np.median(np.linalg.norm(apart, axis=1)) < 2
