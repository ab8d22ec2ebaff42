"""Prints all the C of some filters as JSON, after changing the global settings named in its arguments."""

import contextlib
import decimal
import json
import locale
import random
import sys
import warnings
from unittest import mock

import casadi
import flint
import mpmath
import numpy as np
import sympy

from codegen.building import export_files, generate
from codegen.sweep.engine import library
from codegen.sweep.inputs.hardware import Hardware
from tests.codegen.handmade import random_certificate, small_model, source_of


def _users_locale():
    with contextlib.suppress(locale.Error):  # a machine need not have the one that the test names
        locale.setlocale(locale.LC_ALL, "")


SETTINGS = {
    "numpy printing": lambda: np.set_printoptions(legacy="1.13", precision=2, suppress=True, sign="+", threshold=1),
    "numpy errors": lambda: np.seterr(all="raise"),
    "warnings": lambda: warnings.simplefilter("error", RuntimeWarning),
    "mpmath": lambda: setattr(mpmath.mp, "dps", 3),
    "decimal": lambda: decimal.setcontext(decimal.Context(prec=2, rounding=decimal.ROUND_UP)),
    "flint precision": lambda: setattr(flint.ctx, "prec", 8),
    "flint series": lambda: setattr(flint.ctx, "cap", 1),
    "flint printing": lambda: setattr(flint.ctx, "pretty", False),
    "sympy printing": lambda: sympy.init_printing(order="rev-lex"),
    "casadi printing": lambda: casadi.DM.set_precision(2),
    "casadi algebra": lambda: casadi.GlobalOptions.setSimplificationOnTheFly(False),
    "seeds": lambda: (random.seed(1), np.random.seed(1)),
    "locale": _users_locale,
}


def _awkward():
    """Endless digits, irrational numbers, functions of sums, a face, an equality and a disturbance."""
    model = small_model(
        {"a": [0.5, 2], "c": [-1.1, 1.1], "s": [-1.1, 1.1]},
        {"u": ["-2/3", "2/3"], "w": ["-1/7", "sqrt(2)"]},
        {"a": "k*u - sqrt(a + 1)/3 + gust", "c": "-w*s", "s": "w*c"},
        0.01,
        parameters={"k": "pi/3"},
        disturbances={"gust": ["-1/30", "1/70"]},
        constraints={"equalities": ["c^2 + s^2 = 1"], "inputs": ["u/3 + w <= 4/3"]},
    )
    return random_certificate(model, (2,), states_only=True)


def _sweep_files(source):
    with mock.patch.object(library, "compile_library") as compiler, mock.patch.object(library.ctypes, "CDLL"):
        library.Library(source, None, (), with_lambda=False, hardware=Hardware.declared(source.certificate.model))
    return compiler.call_args.args[0]


def main(certificate, *settings):
    for name in settings:
        SETTINGS[name]()
    awkward = _awkward()
    sources = [source_of(awkward), source_of(awkward, "single"), generate(certificate, None, None, "double", False)]
    files = [export_files(source) for source in sources] + [_sweep_files(source) for source in sources[::2]]
    print(json.dumps(files))


if __name__ == "__main__":
    main(*sys.argv[1:])
