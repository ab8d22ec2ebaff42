import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from codegen.sweep.engine.stamp import source_stamp

ROOT = Path(__file__).parents[2]
# In strict mode, an `ignore` that hides no error is itself an error.
USER = """
from typing import assert_type

import codegen, liftguard, synth

certificate = liftguard.synthesize(liftguard.load_model("ct.toml"))
assert_type(certificate, synth.Certificate)
assert_type(certificate.digest, str)
assert_type(liftguard.build(certificate), codegen.Kernels)
assert_type(liftguard.build(certificate).filter([0], [0]), liftguard.FilterResult)
assert_type(liftguard.__version__, str)

def worst(result: liftguard.SweepResult) -> liftguard.Trajectory:
    assert_type(result.violations, int)
    return result.replay(0)

liftguard.biuld  # type: ignore[attr-defined]
codegen.biuld  # type: ignore[attr-defined]
synth.verfy  # type: ignore[attr-defined]
"""


@pytest.fixture
def installed(tmp_path):
    """The unpacked wheel."""
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site packages")
    return tmp_path / "site packages"


def test_a_type_checker_sees_the_wheels_names_and_refuses_a_misspelt_one(installed, tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "user.py").write_text(USER)
    # In an environment of its own mypy reads only packages with py.typed, and no time goes to the dependencies.
    venv.create(tmp_path / "env", symlinks=os.name != "nt")
    places = sysconfig.get_paths("venv", {"base": tmp_path / "env", "platbase": tmp_path / "env"})
    shutil.copytree(installed, places["purelib"], dirs_exist_ok=True)
    command = ["mypy", "--strict", "--python-executable", shutil.which("python", path=places["scripts"]), "user.py"]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    run = subprocess.run([sys.executable, "-m", *command], cwd=tmp_path, env=environment, capture_output=True)
    assert run.returncode == 0, run.stdout.decode()


def test_the_wheel_alone_builds_a_target(installed, tmp_path):
    packages = {path.name for path in installed.iterdir() if path.suffix != ".dist-info"}
    assert packages == {"liftguard", "synth", "codegen"}
    assert all((installed / package / "py.typed").is_file() for package in packages)

    def python(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(installed)}
        run = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert run.returncode == 0, run.stderr
        return run.stdout

    assert "site packages" in python("-c", "import codegen; print(codegen.__file__)")
    stamp = "from codegen.sweep.engine.stamp import source_stamp; print(source_stamp())"
    assert python("-c", stamp).strip() == source_stamp()  # a Dask worker may have a wheel, and its client a checkout
    python("-m", "codegen", "build", "ct_ldbb")
    assert "ct_ldbb_filter" in (tmp_path / "generated" / "ct_ldbb" / "ct_ldbb.h").read_text()
