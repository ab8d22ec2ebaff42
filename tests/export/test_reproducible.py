"""To refresh golden/, run this file with LIFTGUARD_REFRESH_GOLDEN=1, and read the difference."""

import os
import shutil
import sys
from pathlib import Path

import pytest

import synth
from synth.version import __version__
from tests.export.machines import HERE
from tests.export.subjects import exported
from tests.export.tools import run

GOLDEN = HERE / "golden"
ELSEWHERE = {
    "PYTHONHASHSEED": "4242",
    "PYTHONPATH": str(HERE.parents[1]),
    "TZ": "Asia/Tokyo",
    "LC_ALL": "C",
    "PATH": "",  # no compiler
    "OPENBLAS_CORETYPE": "Nehalem",
    "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX2 FMA3",
}


def contents(folder):
    """Without filter/, whose files are copies."""
    return {path.name: path.read_text("utf-8") for path in sorted(folder.glob("[!.]*")) if path.is_file()}


def test_a_small_model_gives_the_golden_export():
    fresh = exported("cart", "single").folder
    if os.environ.get("LIFTGUARD_REFRESH_GOLDEN") == "1":
        shutil.rmtree(GOLDEN, ignore_errors=True)
        shutil.copytree(fresh, GOLDEN, ignore=shutil.ignore_patterns(".*", "filter"))
    assert contents(fresh) == contents(GOLDEN), __doc__


def test_an_export_is_complete_and_stamped():
    export = exported("cart", "double")
    files = contents(export.folder)
    endings = (".h", ".c", "_example.c", "_selftest.c", "_certificate.json")
    assert set(files) == {"CMakeLists.txt", "README.md", *(f"cart_ldbb{ending}" for ending in endings)}
    digest = synth.load_certificate(export.file("_certificate.json")).digest
    for name, text in files.items():
        assert digest in text and __version__ in text, name
        assert str(export.folder) not in text and str(HERE) not in text, name


@pytest.mark.parametrize(("target", "precision"), [("cart", "double"), ("ct_ldbb", "single"), ("unicycle", "single")])
def test_the_exported_certificate_gives_the_same_bytes_in_another_setting(target, precision, tmp_path):
    export = exported(target, precision)
    script = (
        "import pathlib, sys; from codegen.building import export, generate;"
        "export(generate(sys.argv[1], None, None, sys.argv[2], False), pathlib.Path('again'))"
    )
    run(
        sys.executable,
        "-c",
        script,
        export.file("_certificate.json"),
        precision,
        cwd=tmp_path,
        env=os.environ | ELSEWHERE,
    )
    for path in filter(Path.is_file, export.folder.rglob("*")):
        assert (tmp_path / "again" / path.relative_to(export.folder)).read_bytes() == path.read_bytes(), path.name
