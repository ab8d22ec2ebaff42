import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_wheel_alone_builds_a_target(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site packages")
        assert {name.split("/")[0] for name in archive.namelist() if ".dist-info" not in name} == {"synth", "codegen"}

    def python(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site packages")}
        run = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert run.returncode == 0, run.stderr
        return run.stdout

    assert "site packages" in python("-c", "import codegen; print(codegen.__file__)")
    python("-m", "codegen", "build", "ct_ldbb")
    assert "ct_ldbb_filter" in (tmp_path / "generated" / "ct_ldbb" / "ct_ldbb.h").read_text()
