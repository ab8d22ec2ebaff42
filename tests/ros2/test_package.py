"""Which models fit, and the files that are written."""

import re
import subprocess
import sys
import zipfile
from dataclasses import asdict
from xml.etree import ElementTree

import pytest

import synth
from codegen.build_cache import _SOURCE_SUFFIXES
from codegen.building import export_files
from codegen.targets.ros2.base import base_of
from synth.errors import InputError
from tests.export.robots import PLANE
from tests.export.tools import attempt, run
from tests.ros2.packages import ROOT, exported, loaded, model_of

TEMPLATES = [path for path in (ROOT / "templates/targets/ros2").rglob("*.*") if path.suffix != ".pyc"]


def example(name):
    return synth.load_model(ROOT / "examples" / f"{name}.toml")


def unicycle(states=None, inputs=None, tables=None, **dynamics):
    return model_of(
        PLANE | {"h": "angle", "v": [-1, 1]} | (states or {}),
        {"a": [-1, 1], "w": [-1, 1]} | (inputs or {}),
        {"x": "v*cos(h)", "y": "v*sin(h)", "h": "w", "v": "a"} | dynamics,
        **tables or {},
    )


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("turtlebot", [(0, "ramp", 3, 0, 1), (2, "ramp", 4, 1, 1)]),
        ("indoor_unicycle", [(0, "ramp", 3, 0, 1), (2, "direct", None, 1, 1)]),
        ("velocity_base", [(0, "lag", 3, 0, 4), (2, "lag", 4, 1, 4)]),
        ("fleet", [(0, "direct", None, 0, 1), (2, "direct", None, 1, 1)]),
    ],
)
def test_the_examples_map_as_their_dynamics_say(name, expected):
    base = base_of(example(name))
    assert base.pose == (0, 1, 2)
    assert [(c.axis, c.kind, c.state, c.input, c.gain) for c in base.channels] == expected


def test_a_gain_is_kept_and_a_disturbance_is_taken_at_mid_range():
    channel = base_of(unicycle(v="-3*a + d", tables={"disturbances": {"d": [-0.1, 0.1]}})).channels[0]
    assert (channel.kind, channel.gain) == ("ramp", -3)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda: example("car"), r"turn rate is .*tan\(delta\)"),
        (lambda: example("drone"), "three dimensions"),
        (lambda: synth.load_certificate(ROOT / "tests/export/cart.json").model, r"no \[obstacles\]"),
        (lambda: model_of(PLANE, {"a": [-1, 1], "b": [-1, 1]}, {"x": "a", "y": "b"}), '0 "angle" states'),
        (lambda: unicycle(x="v*sin(h)", y="v*cos(h)"), "forward speed is"),  # a compass heading
        (lambda: unicycle(h="-w"), "turn rate is -w"),
        (lambda: unicycle(v="a - v/10"), "the rate of v"),  # drag is no lag
        (lambda: unicycle(v="v - a"), "the rate of v"),
        (lambda: unicycle({"charge": [0, 1]}, charge="-charge"), "does not report charge"),
        (lambda: unicycle(v="w"), "do not pair off"),
    ],
)
def test_a_model_that_does_not_fit_is_refused_with_cause_and_remedy(model, cause):
    with pytest.raises(InputError, match=f"does not fit the ros2 format: .*{cause}.*default format"):
        base_of(model())


def test_the_command_refuses_with_status_2_and_writes_nothing(tmp_path):
    command = ("-m", "codegen", "build", "tests/export/cart.json", "--format", "ros2", "--out", tmp_path / "out")
    result = attempt(sys.executable, *command, cwd=ROOT)
    assert (result.returncode, "Traceback" in result.stderr) == (2, False)
    assert "ros2" in result.stderr and not (tmp_path / "out").exists()


@pytest.mark.parametrize("target", ["rover", "omni"])
def test_the_rendered_python_passes_ruff_and_does_not_need_liftguard(target):
    pytest.importorskip("ruff")
    folder = exported(target).folder
    files = [*folder.rglob("*.py"), folder / "scripts" / "safety_filter"]
    for verb in (["check"], ["format", "--check"]):
        run(sys.executable, "-m", "ruff", *verb, "--no-cache", "--config", ROOT / "pyproject.toml", *files, cwd=ROOT)
    assert not re.search(r"(import|from) (liftguard|codegen|synth)", "".join(path.read_text() for path in files))


def test_names_and_text_stay_harmless_and_the_bytes_repeat():
    package = exported("omni")
    assert ElementTree.parse(package.folder / "package.xml").findtext("name") == "omni_filter"
    assert "<script>" not in (package.folder / "README.md").read_text()
    files = export_files(package.source, "ros2")
    assert files == {name: (package.folder / name).read_text() for name in files}
    assert all(package.source.certificate.digest in text for text in files.values())


def test_a_library_from_another_export_is_refused(monkeypatch):
    package = loaded("rover")
    monkeypatch.setattr(package.library, "IDENTITY", package.model.IDENTITY.replace("double", "float"))
    for path in (package.path, package.path.with_name("missing.so")):
        with pytest.raises(package.settings.SetupError, match="Build the package again"):
            package.library.Library(path)


def test_the_parameter_file_and_the_docs_have_every_default():
    text = (exported("rover").folder / "config" / "parameters.yaml").read_text().replace("# period", "period")
    defaults = asdict(loaded("rover").settings.Settings())
    assert dict(re.findall(r"(?m)^    (\w+): (\S+)", text)) == {key: str(v).lower() for key, v in defaults.items()}
    assert [key for key in defaults if f"`{key}`" not in (ROOT / "docs/ros2.md").read_text()] == []


def test_the_wheel_and_the_build_cache_cover_every_template(tmp_path):
    assert {path.suffix for path in TEMPLATES} <= set(_SOURCE_SUFFIXES)
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {f"codegen/{path.relative_to(ROOT).as_posix()}" for path in TEMPLATES} <= set(wheel.namelist())
