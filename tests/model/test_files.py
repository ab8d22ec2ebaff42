import re

import pytest

from synth.errors import InputError
from synth.model import load_model
from synth.model.functions import SMOOTH
from synth.starter import write_starter
from tests.model.building import ROOT

CLEAN = (ROOT / "synth/targets/ct.toml").read_text().replace("Coordinated", "Coördinated")


def load(tmp_path, data):
    (tmp_path / "robot.toml").write_bytes(data.encode() if isinstance(data, str) else data)
    return load_model(tmp_path / "robot.toml")


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_endings_give_the_same_model(tmp_path, encoding, ending):
    assert load(tmp_path, CLEAN.replace("\n", ending).encode(encoding)).tables == load(tmp_path, CLEAN).tables


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (CLEAN.encode("cp1252"), "line 2 is not UTF-8"),
        (CLEAN.replace("0.1", "0,1"), "line 5.*'radius = 0,1'.*decimals as 0.5"),
        (CLEAN.replace("[-2, 2]", "[-2; 2]"), "not valid TOML.*line 8"),
        (CLEAN.replace('"u1"', "u1"), "in straight quotes"),
        ("My robot\n" + CLEAN, "line 1.*comments with #"),
        ("", "'states' is missing"),
        ("a = " + "[" * 10_000, "nest deeper"),
        ("a." * 100_000 + "a = 1", "nest deeper"),
        ("a = " + "9" * 10_000, "not valid TOML"),
        ("#" * 2_000_000, "larger than the limit"),
    ],
    ids=range(10),
)
def test_unreadable_files_are_refused_with_the_place(tmp_path, data, message):
    with pytest.raises(InputError, match=f"robot.toml.*{message}"):
        load(tmp_path, data)


def test_missing_files_and_folders(tmp_path):
    for path in (tmp_path / "absent.toml", tmp_path):
        with pytest.raises(InputError, match="cannot read"):
            load_model(path)


def test_the_starter_loads_under_its_files_name_and_never_overwrites(tmp_path):
    path = write_starter(tmp_path / "new folder" / "2 my-cart.toml")
    assert load_model(path).name == "my_cart"
    path.write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        write_starter(path)
    assert path.read_text() == "mine"
    with pytest.raises(InputError, match=r"must end in \.toml"):
        write_starter(tmp_path / "cart")


def test_the_reference_pages_examples_load(tmp_path):
    page = (ROOT / "docs/model-file.md").read_text()
    rover, *parts = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    polytope = next(part for part in parts if "push + turn" in part)
    assert len(load(tmp_path, rover + polytope).input_rows) == 3
    scope = {}
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], scope)
    assert scope["model"].name == "cart"
    assert set(SMOOTH) <= set(re.findall(r"\w+", page))
