"""Worlds from a CSV file and from the scenario."""

from pathlib import Path

import numpy as np
import pytest

import synth
from codegen.sweep.inputs.world_csv import read_world_file
from synth.errors import InputError
from synth.model import Model
from synth.model.scenario import read_scenario
from tests.sweep.robots import UNICYCLE

EVERY_SHAPE = """name,x,y,x_end,y_end,radius,x_velocity,y_velocity,x_normal,y_normal,offset
post,1,2,,,0.5,,,,,
cart,3,4,,,0.25,0.1,0,,,
shelf,0,1,5,1,0,,,,,
wall,,,,,,0,0,0,2,8
"""
LISTED = {
    "balls": [[1, 2, 0.5], [3, 4, 0.25, 0.1, 0]],
    "segments": [0, 1, 5, 1, 0],
    "walls": [[0, 1, "2*2"]],
}


def scenario(**keys):
    return read_scenario(Model.from_tables(UNICYCLE | {"scenario": UNICYCLE["scenario"] | keys}))


@pytest.fixture
def read(tmp_path):
    def of(text, encoding="utf-8"):
        (tmp_path / "world.csv").write_text(text, encoding=encoding)
        return read_world_file(tmp_path / "world.csv", ["x", "y"]).listed

    return of


def test_a_file_and_a_table_list_the_same_world(read):
    expected = scenario(world=LISTED).world.listed
    assert np.array_equal(read(EVERY_SHAPE), expected)
    spreadsheet = "Yard;;\r\n\r\n" + EVERY_SHAPE.replace(",", ";").replace(".", ",").replace("radius", "Radius [m]")
    assert np.array_equal(read(spreadsheet, "utf-16"), expected)
    assert np.array_equal(read("# radius y x\n0.5 2 1\n"), expected[:1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty. Write the header x,y,radius"),
        ("1,2,0.5\n", "found no header.*x,y,radius"),
        ("x,y,radius\n", "holds no obstacles"),
        ("x,y\n1,2\n", "line 2 has no radius. For this ball, fill in x, y, radius"),
        ("x,y,radius,vx,vy\n1,2,1,0,1\n", "unknown column 'vx'.*x_velocity"),
        ("x,y,z,radius\n1,2,3,1\n", "unknown column 'z'"),
        ("x,y,radius,x\n1,2,3,1\n", "2 columns are called x"),
        ("x,y,radius [cm]\n1,2,3\n", "Nothing is converted"),
        ("x,y,radius\n1,2,-1\n", "line 2: the radius -1 is negative"),
        ("x,y,radius\n1,nan,1\n", "line 2, column y: 'nan' is not a finite number"),
        ("x,y,radius\n1,2,0,5\n", "line 2 has 4 values, not 3"),
        ("x,y,x_end,y_end,radius\n1,2,3,,1\n", "has no y_end"),
        ("x,y,radius,x_velocity\n1,2,3,1\n", "has no y_velocity"),
        ("x_normal,y_normal,offset\n0,0,0\n", "normal is zero"),
        ("x_normal,y_normal,offset,x_velocity\n0,1,1,1\n", "is a wall, which has no x_velocity"),
        ("name,x,y,radius\na,1,2,1\nb,2,2,1\nTotal,3,4,2\n", "a summary and not an obstacle"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"world": {"ball": []}}, "unknown key 'ball'"),
        ({"world": {"balls": 5}}, "set random.balls"),
        ({"world": {"balls": [[1, 2, 3, 4]]}}, "row 1 has 4 numbers. Give it 3"),
        ({"world": {"walls": [[1, 0, 3, 0, 0]]}}, "Walls stand still"),
        ({"world": {"region": [[0, 1]]}}, "2 finite range"),
        ({"world": {"random": {"balls": 1.5}}}, "whole number"),
        ({"world": {"random": {"radius": [-1, 1]}}}, "between 0 and"),
        ({"world": {"random": {"moving": 2}}}, "between 0 and 1"),
        ({"fleet": True}, "whole number of robots"),
        ({"detour": "yes"}, "true or false"),
        ({"detour": True, "position": ["y", "x"]}, "the same position"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(keys, message):
    with pytest.raises(InputError, match=message):
        scenario(**keys)


def test_the_field_example_is_the_built_in_rover_with_a_task():
    root = Path(__file__).parents[2]
    field, rover = (synth.load_model(root / name) for name in ("examples/rover_field.toml", "synth/targets/rover.toml"))
    assert all(field.tables[key] == table for key, table in rover.tables.items() if isinstance(table, dict))
    assert read_scenario(field).detour and read_scenario(field).world.random.counts == (36, 0, 0)
