"""Every output names the open edges, and warns when a certificate leans on one."""

import html
import json
from pathlib import Path

import pytest

from tests.methods.models import WALL, synthesised
from tests.methods.test_limits import runaway

LEANS = "leans on the open edges p low, v high"


def words(text):
    return " ".join(html.unescape(text).replace("\n *", "\n").split())


@pytest.fixture(scope="module")
def keeping():
    return synthesised(WALL, barrier_degree=2, steps=30)


def outputs(command, certificate):
    certificate.save("made.json")
    texts = {
        "build": command("build", "made.json", "--out", "out", "--name", "made")[2],
        "verify": command("verify", "made.json")[1],
        "sweep": command("sweep", "made.json", "--runs", "8", "--steps", "5", "--report", "report.html")[1],
    }
    texts |= {name: Path(name).read_text() for name in ("out/made.h", "out/README.md", "report.html")}
    return {name: words(text) for name, text in texts.items() if name != "sweep"}


def test_a_leaning_certificate_is_warned_of_everywhere(command):
    assert [name for name, text in outputs(command, runaway()).items() if LEANS not in text] == []
    assert json.loads(command("verify", "made.json", "--json")[1])["leans_on"] == ["p low", "v high"]


def test_a_sound_one_names_its_open_edges_without_a_warning(command, keeping):
    for name, text in outputs(command, keeping).items():
        assert "p low, p high" in text and "leans on" not in text, name


def test_an_export_that_loses_a_kept_limit_says_so(command, keeping):
    keeping.save("kept.json")
    synthesised(WALL, barrier_degree=2, steps=30, keep_limits=False).save("plain.json")
    messages = [command("build", file, "--out", "out")[2] for file in ("plain.json", "kept.json", "plain.json")]
    assert ["was replaced" in text for text in messages] == [False, False, True]
    assert "v low, v high" in messages[2].split("was replaced")[1]
