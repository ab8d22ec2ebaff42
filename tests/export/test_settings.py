"""No global setting, locale or environment variable may change the C."""

import json
import os
import sys
from fractions import Fraction

import casadi
import flint
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from sympy.printing.printer import Printer

from codegen import Status
from codegen.defaults import library_defaults
from codegen.kernels.precision import DOUBLE, SINGLE
from tests.codegen.cases import given as certificate_for
from tests.codegen.handmade import kernels_of, small_model
from tests.export.hostile_settings import SETTINGS
from tests.export.machines import HERE
from tests.export.subjects import CART
from tests.export.tools import run

PLAIN = {"PYTHONPATH": str(HERE.parents[1]), "PYTHONHASHSEED": "0"}
HOSTILE = {
    "PYTHONHASHSEED": "4242",
    "LC_ALL": "de_DE.ISO-8859-1",
    "PYTHONUTF8": "0",
    "PYTHONCOERCECLOCALE": "0",
    "PYTHONIOENCODING": "ascii",
    "PYTHONOPTIMIZE": "1",
    "PYTHONDONTWRITEBYTECODE": "1",
    "TZ": "Asia/Tokyo",
    "COLUMNS": "20",
    "SYMPY_CACHE_SIZE": "50",
    "SYMPY_GROUND_TYPES": "python",
    "MPMATH_NOGMPY": "1",
}


def generated(environment, *settings):
    script = HERE / "hostile_settings.py"
    return json.loads(run(sys.executable, script, CART, *settings, env=os.environ | PLAIN | environment))


def test_exports_and_sweeps_have_the_same_bytes_under_hostile_settings():
    plain, hostile = generated({}), generated(HOSTILE, *SETTINGS)
    assert "0.666666666666" in plain[0]["handmade.c"]
    assert "sweep.c" in plain[-1]
    for expected, found in zip(plain, hostile, strict=True):
        assert [name for name in expected if found[name] != expected[name]] == []


def test_old_print_options_cannot_make_an_input_inadmissible():
    model = small_model({"x": [-1, 1]}, {"u": ["-2/3", "2/3"]}, {"x": "u"})
    with np.printoptions(legacy="1.13"):
        kernels = kernels_of(certificate_for(model, lambda x: 1 - x**2))
    result = kernels.filter([0.0], [5.0])
    assert result.status == Status.OK
    assert Fraction(2, 3) - Fraction(1, 10**11) < Fraction(result.u[0]) <= Fraction(2, 3)


@pytest.mark.parametrize("precision", [DOUBLE, SINGLE], ids=lambda precision: precision.name)
@given(value=st.floats(-1e30, 1e30))
def test_a_literal_reads_back_as_its_number(precision, value):
    with np.printoptions(legacy="1.13", precision=1):
        digits = precision.literal(value).removesuffix(precision.suffix)
    assert "." in digits or "e" in digits
    assert precision.dtype(digits) == precision.nearest(value)


def test_the_callers_settings_come_back_even_after_an_error(monkeypatch):
    def observed():
        simplifies = casadi.GlobalOptions.getSimplificationOnTheFly()
        return flint.ctx.cap, str(sympy.S.Half), np.geterr()["under"], (sympy.S.One + sympy.pi - 1).is_Add, simplifies

    usual = observed()
    monkeypatch.setattr(flint.ctx, "cap", 1)
    monkeypatch.setattr(Printer, "_global_settings", {"sympy_integers": True})
    with np.errstate(all="raise"), sympy.evaluate(False):
        own = observed()
        with pytest.raises(KeyError), library_defaults():
            with library_defaults():
                assert observed() == usual
            assert observed() == usual
            raise KeyError
        assert observed() == own != usual
