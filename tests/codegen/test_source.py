"""The generated C as a compiler sees it."""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from codegen.building import Kernels
from codegen.emit.render import check_name, default_name
from synth.errors import InputError
from tests.codegen import cases
from tests.codegen.handmade import kernels_of, random_certificate, small_model, source_of
from tests.codegen.test_safety import two_walls

STRICT = "-std=c99 -pedantic -Wall -Wextra -Wconversion -Wdouble-promotion -Wvla -Wshadow -Werror".split()  # noqa: SIM905


@pytest.fixture(params=["gcc", "clang"])
def compiler(request):
    return shutil.which(request.param) or pytest.skip(f"{request.param} is not installed")


def run(command, folder, *sources):
    for source in sources:
        for name, text in source.files.items():
            (folder / name).write_text(text)
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(("name", "precision"), [*cases.BUILDS, ("witness", "single")])
def test_no_warnings(name, precision, compiler, tmp_path):
    source = source_of(two_walls(), precision) if name == "witness" else cases.source(name, precision)
    # gcc looks for uninitialised values and overruns only when it optimises.
    depth = ["-O2", "-c"] if name in ("polytope", "bank", "alternatives", "witness") else ["-fsyntax-only"]
    result = run([compiler, *STRICT, *depth, "handmade.c"], tmp_path, source)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("flag", ["-ffast-math", "-ffinite-math-only", "-Ofast"])
def test_unsafe_arithmetic_is_a_compile_error(flag, compiler, tmp_path):
    result = run([compiler, flag, "-fsyntax-only", "handmade.c"], tmp_path, cases.source("cart"))
    assert result.returncode
    assert "void the rounding bounds" in result.stderr


@pytest.mark.parametrize("name", [name for name, precision in cases.BUILDS if precision == "single"])
def test_single_precision_has_no_double(name):
    code = re.sub(r"/\*.*?\*/", "", "".join(cases.source(name, "single").files.values()), flags=re.DOTALL)
    code = re.sub(r'"[^"\n]*"', "", code)
    assert not re.search(r"double|DBL_", code)
    assert not re.search(r"\b(fma|fabs|sqrt|a?sin|cos|a?tan[2h]?|exp|log)\(", code)
    assert all(number.endswith("f") for number in re.findall(r"\b\d+(?:\.\d*(?:e[-+]?\d+)?|e[-+]?\d+)f?", code))


ALIASING = """
#include "first.h"
#include "second.h"
#include <string.h>

int main(void)
{
    const double x[2] = {0.3, 1.1}, u[2] = {9, -9};
    double apart[2], same[2], bddot;
    first_info info;
    int wrong = 0;
#define SAME_IN_PLACE(start, separately, in_place) \\
    memcpy(same, start, sizeof same), separately, in_place, wrong += memcmp(apart, same, sizeof same) != 0
    SAME_IN_PLACE(x, first_gradient(x, apart), first_gradient(same, same));
    SAME_IN_PLACE(x, first_derivatives(x, u, apart, &bddot), first_derivatives(same, u, same, &bddot));
    SAME_IN_PLACE(x, first_rk4(x, u, 0.1, apart), first_rk4(same, u, 0.1, same));
    SAME_IN_PLACE(u, first_rk4(x, u, 0.1, apart), first_rk4(x, same, 0.1, same));
    SAME_IN_PLACE(x, second_filter(x, u, apart, NULL), second_filter(same, u, same, NULL));
    SAME_IN_PLACE(u, first_filter(x, u, apart, NULL), first_filter(x, same, same, &info));
    return wrong + !info.intervened + (bddot != first_bddot(x, u));
}
"""


@pytest.mark.parametrize("language", ["c", "c++"])
def test_two_exports_link_and_outputs_may_alias_inputs(language, compiler, tmp_path):
    sources = [replace(cases.source("cart"), name="first"), replace(cases.source("polytope"), name="second")]
    (tmp_path / "main.txt").write_text(ALIASING)
    built = run([compiler, "first.c", "second.c", "-x", language, "main.txt", "-o", "main", "-lm"], tmp_path, *sources)
    assert built.returncode == 0, built.stderr
    assert run([tmp_path / "main"], tmp_path).returncode == 0


def renamed_cart(p, v, u, w, **tables):
    dynamics = {p: f"{v} + {w}/2", v: f"{u} - {w}*{p}"}
    model = small_model({p: [-2, 2], v: [-1, 3]}, {u: [-1, 2], w: [0.1, 0.7]}, dynamics, **tables)
    return random_certificate(model, (2,))


@pytest.mark.parametrize(
    "names", ["S I E N", "beta gamma lambda in", "int double y0 j1", "x1 x0 c t0", "tmp z_0 k s", "θ ω τ δ"]
)
def test_the_users_names_never_reach_the_code(names):
    plain, odd = (source_of(renamed_cart(*words.split())).files for words in ("p v u w", names))
    for name in plain:
        assert re.sub(r"(?s)/\*.*?\*/", "", odd[name]) == re.sub(r"(?s)/\*.*?\*/", "", plain[name])
    assert all(f"  {name}, in [" in odd["handmade.h"] for name in names.split())


def test_a_description_stays_a_comment(compiler, tmp_path):
    text = '*/ #error ran\n/* "quoted" <script> {{ 1/0 }} ??/\n*\\\n/ \u202e ' + "*" * 300 + "/ end\\"
    source = source_of(renamed_cart("p", "v", "u", "w", description=text))
    result = run([compiler, *STRICT, "-fsyntax-only", "handmade.c"], tmp_path, source)
    assert (result.returncode, result.stderr) == (0, "")
    assert '"quoted" <script> {{ 1/0 }}' in source.files["handmade.h"]


@pytest.mark.parametrize("name", ["", "9lives", "_x", "a-b", "../up", "a\n", "é", "x" * 65, "math", "Float"])
def test_a_name_that_c_cannot_take_is_refused(name):
    with pytest.raises(InputError):
        check_name(name)
    assert check_name(default_name(f"{name}_ldbb"))


@pytest.mark.parametrize("name", ["int", "lg", "liftguard", "job"])
def test_any_accepted_name_builds(name):
    assert Kernels(replace(cases.source("one state"), name=name)).barrier([2.0]) == pytest.approx(1 / 8)


def test_awkward_numbers_agree_with_their_plain_meaning():
    dynamics = {"x": "1/2*x - x^2 + x^-2 + 1e-25*y", "y": "7.2e10*(x^(3/2) + u)"}
    model = small_model({"x": [1, "pi/2"], "y": [-1e12, 1e12]}, cases.ONE, dynamics, 0.01, ["x <= 1.4"])
    kernels = kernels_of(cases.given(model, lambda x, y, *_: 1 - x - y**2))
    x, y, u = 1.3, 2e11, 0.5
    rates = [x / 2 - x**2 + x**-2, 7.2e10 * (x**1.5 + u)]
    np.testing.assert_allclose((kernels.rk4([x, y], [u], 1e-7) - [x, y]) / 1e-7, rates, rtol=1e-6)
    assert np.isfinite(kernels.eta([np.pi / 2, y]))
