"""What the README says, and users' text staying text."""

import html
import re
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from codegen.building import export, export_files
from codegen.emit.render import Source, one_line
from codegen.targets.cmake.files import markdown
from synth.certificate import Guarantees
from tests.export.robots import HOSTILE
from tests.export.subjects import exported

PARSER = MarkdownIt("commonmark").enable(["table", "strikethrough"])


def readme(target, precision="single"):
    return PARSER.render((exported(target, precision).folder / "README.md").read_text())


def table_rows(page):
    rows = re.findall(r"(?s)<tr>(.*?)</tr>", page)
    return [[html.unescape(re.sub("</?code>", "", cell)) for cell in re.findall("<td>(.*)</td>", row)] for row in rows]


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.text("\\`*_[]()<>&|~$#!-+=:;/ \n\tax1", max_size=20))
def test_escaped_text_renders_as_itself(text):
    page = PARSER.render(f"| a |\n|---|\n| : {markdown(text)} : |")
    (cell,) = re.findall("<td>(.*)</td>", page)
    assert "<" not in cell and html.unescape(cell) == f": {one_line(text)} :"


def test_hostile_text_stays_text():
    page = readme("hostile")
    assert f"<p>The model: {one_line(HOSTILE)}</p>" in html.unescape(page)
    assert not re.search("<(script|a|img|em)\\b", page)
    assert ["x[1]", "_θ_", "-1 to 1"] in table_rows(page)
    assert "FATAL_ERROR" not in (exported("hostile", "single").folder / "CMakeLists.txt").read_text()


def test_the_readme_gives_the_order_the_limits_and_each_status():
    page = readme("crowded")
    rows = {row[0]: row[1:] for row in table_rows(page) if row}
    assert [rows[place][0] for place in ("x[0]", "x[1]", "u[0]", "u[1]")] == ["p", "v", "a", "b"]
    assert "(1, 1) . u &lt;= 2" in page and "the least of 2 barriers" in page and "wind" in page
    statuses = re.findall(r"(CROWDED_\w+) = \d", exported("crowded", "single").file(".h").read_text())
    assert all(len(rows[status]) == 2 and all(rows[status]) for status in statuses[:5]) and len(statuses) >= 5
    assert "the largest of 3 barriers" in readme("bank")
    assert "<code>expf</code>" in readme("curved") and "<code>expf</code>" not in page


@pytest.mark.parametrize(
    "held", [(), ("closed",), ("recursively_feasible", "robust"), ("closed", "recursively_feasible")]
)
def test_the_readme_claims_only_what_the_certificate_does(held):
    plain = exported("lone", "double").source.certificate
    certificate = replace(plain, guarantees=Guarantees(**dict.fromkeys(held, True)))
    text = export_files(Source.of(certificate, "double", "lone"))["README.md"]
    rows = {row[0].lower().replace(" ", "_"): row[1] for row in table_rows(PARSER.render(text)) if row}
    answers = {
        "closed": "yes",
        "recursively_feasible": "yes" if "closed" in held else "only in the domain",
        "robust": "yes",
    }
    assert {name: rows[name] for name in answers} == {name: answers[name] if name in held else "no" for name in answers}
    assert ("stays safe for all time" in text) == (held == ("closed", "recursively_feasible"))


def test_a_users_own_readme_and_cmake_file_survive(tmp_path):
    for name in ("README.md", "CMakeLists.txt"):
        (tmp_path / name).write_text("mine")
    written = export(exported("cart", "single").source, tmp_path)
    assert len(written) == 7 and {(tmp_path / name).read_text() for name in ("README.md", "CMakeLists.txt")} == {"mine"}


def test_hostile_text_stays_text_beside_obstacles():
    page = readme("point")
    assert f"<p>The model: {one_line(HOSTILE)}</p>" in html.unescape(page) and "about (int, _θ_)" in page
    assert ["x[1]", "_θ_", "unbounded"] in table_rows(page)
    assert not re.search("<(script|a|img|em)\\b", page + readme("flyer"))
    assert "brakes _vz_ with a" in readme("flyer")


@pytest.mark.parametrize("target", ["unicycle", "flyer", "follower"])
def test_a_stopping_readme_agrees_with_the_header(target):
    export, page = exported(target, "single"), readme(target)
    header, capitals = export.file(".h").read_text(), export.name.upper()
    macros = dict(re.findall(rf"#define {capitals}_(\w+) ([\d.]+)", header))
    is_passive = macros["PASSIVE"] == "1"
    assert is_passive == (target == "unicycle") == ("PASSIVE SAFETY" in page) == ("for all time" not in page)
    assert re.findall(r"every obstacle within (\S+)", page) == ([macros["RANGE"]] if target != "follower" else [])
    assert ("&amp;world" in page) == (f"{export.name}_world" in header)
    rows = {row[0]: row[1:] for row in table_rows(page) if row}
    statuses = re.findall(rf"({capitals}_\w+) = \d", header)
    assert len(statuses) == 5 and all(len(rows[status]) == 2 and all(rows[status]) for status in statuses)
