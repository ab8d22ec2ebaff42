import os
import subprocess
import sys
import zipfile
from pathlib import Path

from codegen.sweep.engine.stamp import source_stamp

ROOT = Path(__file__).parents[2]


def test_the_wheel_alone_builds_a_target(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site packages")
        packages = {name.split("/")[0] for name in archive.namelist() if ".dist-info" not in name}
        assert packages == {"liftguard", "synth", "codegen"}
        assert {f"{package}/py.typed" for package in packages} <= set(archive.namelist())

    def python(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site packages")}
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
