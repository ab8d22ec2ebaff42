"""An export in a user's repository and build."""

import pytest

from codegen.building import export
from synth.errors import InputError
from tests.export.machines import EXAMPLES, Host
from tests.export.subjects import exported
from tests.export.tools import STRICT, attempt, need, run

FIRMWARE = """#include "cart_ldbb.h"
int main(void)
{
    cart_ldbb_real x[CART_LDBB_NX] = {0}, u[CART_LDBB_NU] = {0};
    return (int)cart_ldbb_filter(x, u, u, 0);
}
"""
# As in recent Windows SDKs, where NAN is a call.
MATH_H = """#pragma GCC system_header
#include_next <math.h>
static inline float sdk_nan(void) { return __builtin_nanf(""); }
static inline float sdk_infinity(void) { return __builtin_inff(); }
#undef NAN
#undef INFINITY
#define NAN (sdk_nan())
#define INFINITY (sdk_infinity())
"""


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_filter_folder_links_whole_by_the_readmes_command(tmp_path):
    need("cc")
    export(exported("cart", "single").source, tmp_path)
    (tmp_path / "firmware.c").write_text(FIRMWARE)
    (command,) = (line for line in (tmp_path / "README.md").read_text().splitlines() if line.startswith("cc "))
    run("sh", "-c", f"{command} && ./a.out", cwd=tmp_path)
    copies = {path.name: path.read_bytes() for path in (tmp_path / "filter").rglob("*")}
    assert copies == {name: (tmp_path / name).read_bytes() for name in ("cart_ldbb.h", "cart_ldbb.c")}


def test_the_filter_folder_never_falls_behind(tmp_path):
    single, double = (exported("cart", precision) for precision in ("single", "double"))
    export(single.source, tmp_path)
    export(double.source, tmp_path)
    assert contents(tmp_path) == contents(double.folder)
    (tmp_path / "filter/cart_ldbb.c").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="has been edited"):
        export(single.source, tmp_path)
    assert contents(tmp_path) == before


def test_a_users_file_in_the_place_of_the_filter_folder_is_named(tmp_path):
    (tmp_path / "filter").write_text("mine")
    with pytest.raises(InputError, match="filter stands where the export needs a folder"):
        export(exported("cart", "single").source, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["filter"]


def test_a_checkout_with_autocrlf_rebuilds(tmp_path, capsys):
    need("git")
    origin, checkout = tmp_path / "origin", tmp_path / "checkout"
    export(exported("cart", "single").source, origin)
    run("git", "init", cwd=origin)
    run("git", "add", ".", cwd=origin)
    run("git", "-c", "core.autocrlf=true", "checkout-index", "--all", f"--prefix={checkout}/", cwd=origin)
    assert all(b"\r\n" in content for content in contents(checkout).values())
    export(exported("cart", "double").source, checkout)
    assert contents(checkout) == contents(exported("cart", "double").folder)
    assert "kept your own" not in capsys.readouterr().err


@pytest.fixture
def strict_sdk(tmp_path):
    need("gcc")
    (tmp_path / "math.h").write_text(MATH_H)
    return f"-I{tmp_path}"


@pytest.mark.parametrize(("target", "precision"), [("cart", "single"), ("crowded", "double"), ("seam", "single")])
def test_no_static_initialiser_needs_nan_or_infinity(target, precision, strict_sdk, tmp_path):
    subject = exported(target, precision)
    machine = Host(subject, tmp_path, flags=[strict_sdk])
    run(*machine.compiler, "-fsyntax-only", subject.file("_example.c"))
    assert "self-test passed" in machine.execute(subject.file("_selftest.c")).stdout


def test_nor_does_the_bare_metal_example(strict_sdk):
    include = f"-I{exported('ct_ldbb', 'single').folder}"
    result = attempt("gcc", *STRICT, strict_sdk, include, "-fsyntax-only", EXAMPLES / "bare_metal/main.c")
    assert result.returncode == 0, result.stderr
