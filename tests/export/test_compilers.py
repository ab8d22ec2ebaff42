import re

import numpy as np
import pytest

from tests.export.machines import Host, awkward, workload
from tests.export.robots import ROBOTS, SOME_ROBOTS
from tests.export.subjects import HANDMADE, exported, host
from tests.export.tools import STRICT, attempt, lacking, need, run
from tests.export.worlds import cluttered, spoilt

SMALL = [(target, precision) for target in (*HANDMADE, *ROBOTS) for precision in ("single", "double")]
# Alternate precisions, for the slower tools.
SOME = [(target, ("single", "double")[index % 2]) for index, target in enumerate(HANDMADE)] + SOME_ROBOTS
ENDINGS = (".c", "_example.c", "_selftest.c")


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize(
    ("target", "precision"),
    [*SMALL, ("ct_ldbb", "single"), ("pm_ldbb", "double"), ("rover", "single")],
)
def test_no_warning(target, precision, compiler, tmp_path):
    need(compiler)
    export = exported(target, precision)
    # Some of gcc's warnings come from its optimiser.
    depth = ["-O2", "-c"] if compiler == "gcc" and (target, precision) in SOME else ["-fsyntax-only"]
    result = attempt(compiler, *STRICT, *depth, *map(export.file, ENDINGS), cwd=tmp_path)
    assert result.returncode == 0 and not result.stderr, result.stderr


# Its time on thousands of straight lines varies from seconds to minutes, so the longest kernels are left out.
@pytest.mark.parametrize(("target", "precision"), [("cart", "double"), *(pair for pair in SOME if pair[0] != "curved")])
def test_cppcheck_finds_nothing(target, precision):
    need("cppcheck")
    export = exported(target, precision)
    options = ["--quiet", "--std=c99", "--enable=warning,style,performance,portability", "--error-exitcode=1"]
    known = ["-D__GNUC__", "-DFLT_RADIX=2", "-DFLT_MANT_DIG=24", "-DDBL_MANT_DIG=53"]  # or it stops at an #error
    result = attempt("cppcheck", *options, *known, *map(export.file, ENDINGS))
    assert result.returncode == 0 and not result.stderr, result.stderr


@pytest.mark.parametrize(
    ("target", "precision", "compiler"), [*((*subject, "gcc") for subject in SOME), ("ct_ldbb", "single", "clang")]
)
def test_sanitizers_find_nothing(target, precision, compiler, tmp_path, monkeypatch):
    need(compiler)
    flags = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    if attempt(compiler, *flags, "-shared", "-xc", "/dev/null", "-o", tmp_path / "empty").returncode:
        lacking(f"{compiler} has no sanitizer libraries")
    monkeypatch.setenv("ASAN_OPTIONS", "detect_leaks=0")  # there is no heap, and containers often forbid the search
    export = exported(target, precision)
    machine, certificate = Host(export, tmp_path, compiler, flags), export.source.certificate
    result = machine.execute(export.file("_selftest.c"))
    assert result.returncode == 0 and not result.stderr, result.stderr
    cases, rng = workload(certificate, 200), np.random.default_rng(0)
    worlds = spoilt(cluttered(export.source, cases[0], 40, rng), rng) if certificate.model.obstacles else None
    steps = machine.trace(*awkward(certificate, *cases), steps=5, worlds=worlds)
    assert np.isfinite(steps["u"]).all() and {0, 4} <= set(steps["status"].flat)


@pytest.mark.parametrize("build", ["gcc -O3 -ffp-contract=fast -march=native", "clang -Os"])
def test_optimised_code_passes_the_selftest(build, tmp_path):
    compiler, *flags = build.split()
    need(compiler)
    export = exported("cart", "single")
    assert "passed" in Host(export, tmp_path, compiler, flags).execute(export.file("_selftest.c")).stdout


@pytest.mark.parametrize("compiler", ["gcc", "clang", "arm-none-eabi-gcc"])
@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-ffinite-math-only"])
def test_fast_math_is_refused(flag, compiler):
    need("newlib" if compiler.startswith("arm") else compiler)
    result = attempt(compiler, flag, "-fsyntax-only", exported("cart", "single").file(".c"))
    assert result.returncode != 0 and re.search(r"error.*-ffast-math", result.stderr)


@pytest.mark.parametrize("target", [*HANDMADE, *ROBOTS, "ct_ldbb", "rover"])
def test_single_precision_names_no_double(target):
    for ending in (".h", *ENDINGS):
        code = re.sub(r'(?s)/\*.*?\*/|"[^"\n]*"', "", exported(target, "single").file(ending).read_text())
        assert not re.search(r"\bdouble\b|\bDBL_", code)
        assert not re.findall(r"(?<![\w.])(?:\d+\.\d*(?:e[-+]?\d+)?|\d+e[-+]?\d+)(?![\w.])", code)


@pytest.mark.parametrize("target", ["crowded", "flyer"])
def test_every_global_name_is_prefixed_code(target):
    need("gcc", "nm")
    symbols = [line.split()[-2:] for line in run("nm", host(target, "double").object).splitlines()]
    assert not [name for kind, name in symbols if kind in "bBdDC"]
    prefix = f"{exported(target, 'double').name}_"
    public = [name.lstrip("_") for kind, name in symbols if kind.isupper() and kind != "U"]
    assert f"{prefix}filter" in public and all(name.startswith(prefix) for name in public)


def test_stopping_headers_serve_one_cpp_program(tmp_path):
    need("g++", "gcc")
    machines = [host(*subject) for subject in SOME_ROBOTS]
    calls = [
        f"{{ {e.name}_real x[{e.name.upper()}_NX] = {{}}, u[{e.name.upper()}_NU]; {e.name}_backup(x, u); }}"
        for e in (machine.export for machine in machines)
    ]
    includes = [f'#include "{machine.export.file(".h")}"\n' for machine in machines]
    (tmp_path / "main.cpp").write_text(f"{''.join(includes)}int main() {{ {' '.join(calls)} }}\n")
    flags = ["-std=c++11", *STRICT[1:], "-o", tmp_path / "program"]
    run("g++", *flags, tmp_path / "main.cpp", *(machine.object for machine in machines))
    run(tmp_path / "program")
