import json

import pytest
import sympy

from synth.errors import InputError
from synth.model import Model, load_model
from tests.model.building import CASES

TEXT = (CASES / "latex_nu.toml").read_text()
p, u = sympy.symbols("p u")


def load(tmp_path, text):
    (tmp_path / "robot.toml").write_text(text)
    return load_model(tmp_path / "robot.toml")


def with_rate(rate):
    return TEXT.replace(r'"u - \nu*p"', rate)


@pytest.mark.parametrize("quotes", ['"', "'", '"""', "'''"])
@pytest.mark.parametrize("command", ["nu", "theta", "tau", "tan", "beta", "frac", "rho", "omega", "upsilon", "cdot"])
def test_a_command_is_refused_by_name(tmp_path, command, quotes):
    with pytest.raises(InputError, match=rf"robot.toml.*\\{command} is LaTeX"):
        load(tmp_path, with_rate(rf"{quotes}u - \{command}*p{quotes}"))


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        with_rate(r'"\nu_1"'),
        with_rate('"u"').replace("p <= 0.5", r"p <= \nu"),
        with_rate('"u"') + '[controller]\nu = "0"\nlate = "\\nu"',
    ],
    ids=["dynamics", "subscript", "keep", "controller"],
)
def test_no_table_reads_nu_as_u(tmp_path, text):
    with pytest.raises(InputError, match=r"\\nu is LaTeX"):
        load(tmp_path, text)


@pytest.mark.parametrize(
    "rate", ['"""u -\nu*p"""', "'''\nu -\r\n\tu*p'''", '"""u - \\\n  u*p"""', r'"u -\r\n\tp*u"', r'"u -\np*u"']
)
def test_real_line_breaks_are_white_space(tmp_path, rate):
    model = load(tmp_path, with_rate(rate))
    assert model.dynamics == Model.from_tables(json.loads(json.dumps(model.tables))).dynamics == (u - u * p,)


def test_comments_and_the_description_are_free_text(tmp_path):
    model = load(tmp_path, 'description = "one\\nu is a force"\n' + with_rate(r'"u - nu*p"  # \nu \omega'))
    assert (model.description, model.dynamics) == ("one\nu is a force", (u - p / 10,))


def test_python_strings_hide_commands_too():
    core = {"states": {p: (-2, 2)}, "inputs": {u: (-1, 1)}, "keep": "p <= 1", "sample_time": 0.02}
    with pytest.raises(InputError, match=r"\\nu is LaTeX"):
        Model(**core, dynamics=["u - \nu*p"], parameters={"nu": 0.1})
    assert Model(**core, dynamics=["p -\nu*p"]).dynamics == (p - u * p,)
