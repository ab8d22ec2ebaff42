"""A limit on which the robot stands still, where no condition can be strict."""

from fractions import Fraction

import numpy as np
import pytest
import sympy

import codegen
from synth.coverage import barrier_values
from synth.model import Model
from synth.proof.standstill import creeping, stands_still_on
from synth.representations import lift
from synth.systems import system_for
from tests.methods.models import WALL, synthesised, uniform_states
from tests.oracle import equations_of

FORWARD = WALL | {"states": {"p": [-2, 2], "v": [0, 1]}, "inputs": {"u": [-1, 0.5]}}


@pytest.mark.parametrize(
    ("change", "still"),
    [
        ({}, True),
        ({"dynamics": {"p": "v*(2 + sin(p))", "v": "u*exp(p) - v/3"}}, True),
        ({"dynamics": {"p": "v*(1 + d)", "v": "u"}, "disturbances": {"d": [0, 1]}}, True),
        ({"dynamics": {"p": "v + d", "v": "u"}, "disturbances": {"d": [0, 1e-9]}}, False),
        ({"dynamics": {"p": "v", "v": "u + 1e-9"}}, False),
        ({"dynamics": {"p": "v", "v": "u - v^2"}}, False),
        ({"dynamics": {"p": "v + u*v", "v": "u"}}, False),
        ({"dynamics": {"p": "v*exp(v)", "v": "u"}}, False),
        ({"inputs": {"u": [-1, -0.5]}}, False),
        ({"states": {"p": [-2, 2], "v": [0.1, 1]}}, False),
    ],
)
def test_standing_still_needs_dynamics_that_are_linear_in_the_speed_and_the_input(change, still):
    system = system_for(Model.from_tables(FORWARD | change), "ldbb")
    assert (stands_still_on(system, "v low"), stands_still_on(system, "v high")) == (still, False)


@pytest.mark.parametrize(("speeds", "edge"), [([0, 3], "v low"), ([-3, 0], "v high")])
@pytest.mark.parametrize("rate_bound", [Fraction(1, 10), Fraction(50)])
def test_the_true_motion_is_a_share_of_the_creeping_one(speeds, edge, rate_bound):
    model = Model.from_tables(
        FORWARD | {"states": {"p": [-2, 2], "v": speeds}, "dynamics": {"p": "v*p", "v": "u*p - v"}}
    )
    system, equations = lift(model), equations_of(model)
    moved, (_, v), (u,) = creeping(system, edge, rate_bound), equations.states, equations.inputs
    scaled = {f"z{i}": (z.expression - z.center) / z.scale for i, z in enumerate(system.coordinates)}

    def in_states(polynomial):
        return sympy.sympify(str(polynomial)).subs(scaled)

    share = in_states(system.walls[edge]) / in_states(moved.walls[edge])
    assert [share.subs(v, speed) for speed in sorted(speeds, key=abs)] == [0, 1]
    (piece,), (w,) = moved.pieces, system.inputs
    for rate, z, drift, (gain,) in zip(equations.dynamics, system.coordinates, piece.drift, piece.gains, strict=True):
        creeps = z.scale * (in_states(drift) + in_states(gain) * (u - w.center) / w.scale)
        assert sympy.simplify(rate.subs(u, share * u) - share * creeps) == 0


def test_a_cart_that_cannot_reverse_keeps_its_speed_and_stops_in_time():
    proved = synthesised(FORWARD, steps=35)
    assert proved.guarantees.kept_edges == ("v low", "v high")
    p, v = (states := uniform_states(proved.model, 50_000)).T
    certified, viable = barrier_values(proved, states) >= 0, p + v**2 / 2 <= 1
    assert viable[certified].all() and certified.sum() > 0.95 * viable.sum()
    starts = np.c_[np.linspace(-1.9, 0.9, 50), np.zeros(50)]
    result = codegen.build(proved).sweep(starts=starts, controller=lambda x: 1 + 0 * x[:, :1], steps=3000)
    assert (result.certified_starts, result.safe, result.broken_limits) == (50, 50, 0)
    assert result.metrics["least_clearance"].most < 0.1
