import re
from fractions import Fraction

import mpmath
import pytest
import sympy

import synth
from codegen.kernels.precision import DOUBLE, SINGLE
from codegen.kernels.rounding import LIBM_ULPS
from codegen.targets.cmake.commands import trial_inputs
from codegen.targets.cmake.libm import samples_of
from codegen.targets.cmake.states import draw_pool
from codegen.targets.cmake.vectors import reference_vectors
from tests.export.machines import Host
from tests.export.subjects import HANDMADE, edited_copy, exported, host, scale_largest
from tests.export.tools import need, run
from tests.oracle import equations_of

PRECISIONS = ("single", "double")
SUBJECTS = [(target, precision) for target in ("cart", *HANDMADE) for precision in PRECISIONS]
SUBJECTS += [(target, "double") for target in synth.builtin_names()]
# These robots pass in their other precision under the sanitizers.
SUBJECTS += [("point", "single"), ("unicycle", "double"), ("flyer", "single"), ("diver", "double")]


@pytest.fixture(autouse=True)
def compiler():
    need("gcc")


def selftest(machine, *arguments):
    return machine.execute(machine.export.file("_selftest.c"), *arguments)


def assert_fails(result, check):
    assert result.returncode == 1 and re.search(f"FAILED: .*{check}", result.stdout), result.stdout


@pytest.mark.parametrize(("target", "precision"), SUBJECTS)
def test_it_passes(target, precision):
    result = selftest(host(target, precision))
    assert result.returncode == 0 and "self-test passed" in result.stdout, result.stdout


@pytest.mark.parametrize(("precision", "factor"), [("single", 1.001), ("double", 1 + 1e-11)])
def test_it_notices_a_changed_coefficient_of_the_barrier(precision, factor, tmp_path):
    edit = scale_largest("cart_ldbb", r"expand_\d+", factor)
    copy = edited_copy(exported("cart", precision), tmp_path / "copy", ".c", edit)
    assert_fails(selftest(Host(copy, tmp_path)), "(barrier|gradient)")


# Each stands between the self-test and one function of the filter, and spoils its result a little.
_SPOILERS = {
    "barrier": "R spoilt(const R *x) { return REAL(x) + 1e-4f; }",
    "gradient": "void spoilt(const R *x, R *g) { REAL(x, g); g[1] *= 1.001f; }",
    "bddot": "R spoilt(const R *x, const R *u) { return REAL(x, u) * 1.01f; }",
    "eta": "R spoilt(const R *x) { return REAL(x) * 0.99f; }",
    "rk4": "void spoilt(const R *x, const R *u, R dt, R *next) { REAL(x, u, dt * 1.01f, next); }",
    "filter's input": "S spoilt(const R *x, const R *w, R *u, I *i) { R v = w[0]; S s = REAL(x, w, u, i);"
    " u[0] += (v - u[0]) / 4; return s; }",
    "filter's status": "S spoilt(const R *x, const R *w, R *u, I *i) { REAL(x, w, u, i); return CART_LDBB_OK; }",
}


@pytest.mark.parametrize("check", _SPOILERS)
def test_each_check_can_fail(check, tmp_path):
    function = "cart_ldbb_" + check.split("'")[0]
    (tmp_path / "spoilt.c").write_text(
        '#include "cart_ldbb.h"\ntypedef cart_ldbb_real R; typedef cart_ldbb_status S; typedef cart_ldbb_info I;\n'
        f"static {_SPOILERS[check].replace('REAL', function)}\n"
        f'#define {function} spoilt\n#include "cart_ldbb_selftest.c"\n'
    )
    assert_fails(host("cart", "single").execute(tmp_path / "spoilt.c"), check)


def test_it_notices_a_poor_libm(tmp_path):
    (tmp_path / "libm.c").write_text("#include <math.h>\nfloat expf(float x) { return exp2f(x * 1.44269504f); }\n")
    assert_fails(selftest(host("curved", "single"), tmp_path / "libm.c"), "expf")


@pytest.mark.parametrize("mode", ["FE_UPWARD", "FE_TOWARDZERO"])
def test_called_from_firmware_it_notices_another_rounding_mode(mode, tmp_path):
    (tmp_path / "main.c").write_text(
        "#include <fenv.h>\n#include <stdio.h>\nconst char *cart_ldbb_selftest(void);\n"
        f"int main(void) {{ if (cart_ldbb_selftest()) return 2; fesetround({mode});"
        " return !puts(cart_ldbb_selftest()); }\n"
    )
    result = selftest(host("cart", "single"), "-DCART_LDBB_SELFTEST_NO_MAIN", tmp_path / "main.c")
    assert "does not round to nearest" in result.stdout


def test_it_notices_the_header_of_another_certificate(tmp_path):
    original = exported("cart", "single")
    digest = original.source.certificate.digest
    copy = edited_copy(original, tmp_path / "copy", ".h", lambda text: text.replace(digest, digest[::-1]))
    assert_fails(selftest(Host(copy, tmp_path)), "another certificate")


@pytest.mark.parametrize("target", ["curved", "seam", "ct_ldbb", "unicycle"])
def test_it_covers_every_approximate_function_that_the_filter_links(target):
    need("nm")
    machine = host(target, "double")
    linked = {line.split()[-1].lstrip("_") for line in run("nm", "-u", machine.object).splitlines()}
    checked = machine.export.source.spec.libm
    assert linked - {"fabs", "fma", "memcpy", "memset", "stack_chk_fail", "GLOBAL_OFFSET_TABLE_"} <= set(checked)
    assert all(f"libm's {function} is" in machine.export.file("_selftest.c").read_text() for function in checked)


@pytest.mark.parametrize("precision", [SINGLE, DOUBLE], ids=PRECISIONS)
@pytest.mark.parametrize("function", ["sin", "cos", "tan", "asin", "atan", "atan2", "exp", "log", "tanh"])
def test_libm_ranges_match_mpmath(function, precision):
    with mpmath.workdps(80):
        for arguments, (low, high) in samples_of(function, precision):
            exact = getattr(mpmath, function)(*map(mpmath.mpf, arguments))
            assert low < exact < high
            assert max(exact - low, high - exact) <= 2 * LIBM_ULPS * precision.unit * abs(exact)


@pytest.mark.parametrize("target", ["cart", "crowded", "witnessed"])
def test_vectors_match_sympy_and_cover_each_kind_of_case(target):
    source = exported(target, "double").source
    certificate, model = source.certificate, source.certificate.model
    z = [(c.expression - c.center) / c.scale for c in certificate.system.coordinates]
    barriers = [
        sum(Fraction(int(c.p), int(c.q)) * sympy.prod(map(pow, z, map(int, m))) for m, c in b.polynomial.terms())
        for b in certificate.barriers
    ]
    equations = equations_of(model)
    calm = {d: sympy.Rational(str(low + high)) / 2 for d, (low, high) in equations.uncertain.items()}

    def along(function):
        return sum(
            function.diff(x) * rate.subs(calm) for x, rate in zip(equations.states, equations.dynamics, strict=True)
        )

    vectors = reference_vectors(source, draw_pool(source), trial_inputs(source.spec))
    for vector in vectors[::4]:
        values = map(sympy.Rational, (*vector.x, *vector.command))
        at = dict(zip((v.symbol for v in (*model.states, *model.inputs)), values, strict=True))
        barrier = min(barriers, key=lambda b: b.xreplace(at).evalf(30))
        functions = [barrier, *(barrier.diff(x.symbol) for x in model.states), along(along(barrier))]
        for function, (low, high) in zip(functions, [vector.barrier, *vector.gradient, vector.bddot], strict=True):
            assert low <= function.xreplace(at).evalf(30) <= high < low + 1e-9
    assert {("OK",), ("UNCERTIFIED",)} <= {vector.statuses for vector in vectors}
    corrected = [v for v in vectors if not all(a <= u <= b for u, (a, b) in zip(v.command, v.u, strict=True))]
    assert corrected and all(high - low < 1e-7 for vector in corrected for low, high in vector.u)
