"""Free states, [obstacles] and [backup] in a model."""

from fractions import Fraction
from pathlib import Path

import pytest
import sympy

import synth
from tests.stopping.models import UNICYCLE

EXAMPLES = Path(__file__).parents[2] / "examples"


def changed(title, **entries):
    return UNICYCLE | {title: UNICYCLE.get(title, {}) | entries}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (changed("states", v="free"), 'depends on v, which is "free"'),
        (changed("states", x=["-inf", "inf"]), 'can be "free"'),
        (changed("inputs", a="free"), r"expected \[low, high\]"),
        (changed("obstacles", position=["x"]), "two or three states"),
        (changed("obstacles", position="x, y"), "two or three states"),
        (changed("obstacles", position=["x", "z"]), "'z' is not a state"),
        (changed("obstacles", position=["x", ["y"]]), "is not a state"),
        (changed("obstacles", position=["x", "x"]), "listed twice"),
        (changed("obstacles", position=["x", "th"]), "is an angle"),
        (changed("obstacles", position=["x", "v"]), "the dynamics depend on v"),
        (changed("obstacles", robot_radius=-1), "negative"),
        (changed("obstacles", speed="v"), "speed"),
        (changed("obstacles", radius=1), "robot_radius"),
        (changed("obstacles", balls=[[0, 0, 1]]), "with each call"),
        (UNICYCLE | {"obstacles": [1]}, r"\[obstacles\]"),
        ({key: table for key, table in UNICYCLE.items() if key != "obstacles"}, "safety"),
        (changed("backup", a="-v"), "w"),
        (changed("backup", a="-v^2", w=0), "linear feedback"),
        (changed("backup", a="-x", w=0), "bounded states"),
        (changed("synthesis", rest_share=2), "from 0.001 to 0.5"),
        (changed("synthesis", open_edges=["x"]), "not a bounded state"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(tables, message):
    with pytest.raises(synth.InputError, match=message):
        synth.Model.from_tables(tables)


def test_sizes_may_use_parameters_and_are_rounded_up():
    tables = changed("obstacles", robot_radius="half*sqrt(2)", speed="0.5 m/s") | {"parameters": {"half": 0.25}}
    obstacles = synth.Model.from_tables(tables).obstacles
    assert Fraction(1, 8) < obstacles.robot_radius**2 < Fraction(1, 8) + Fraction(1, 10**12)
    assert (obstacles.position, obstacles.speed) == ((0, 1), Fraction(1, 2))


def test_a_model_from_sympy_takes_the_same():
    x, y, a, b = sympy.symbols("x y a b")
    model = synth.Model(
        states={x: "free", y: "free"},
        inputs={a: (-1, 1), b: (-1, 1)},
        dynamics=[a, b],
        obstacles={"position": [y, x], "robot_radius": 0.1},
        backup={a: 0, b: 0},
        sample_time=0.1,
    )
    assert (model.obstacles.position, model.backup, model.keep) == ((1, 0), (0, 0), ())


def test_a_constraint_on_a_free_state_may_lie_anywhere():
    assert len(synth.Model.from_tables(changed("safety", keep=["x >= 1e6"])).keep) == 1


@pytest.mark.parametrize("name", ["turtlebot", "indoor_unicycle", "velocity_base", "car", "drone", "fleet"])
def test_the_robots_among_obstacles_are_untuned(name):
    model = synth.load_model(EXAMPLES / f"{name}.toml")
    assert model.obstacles and not {"synthesis", "backup"} & model.tables.keys()
