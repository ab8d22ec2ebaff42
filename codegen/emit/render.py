"""Rendering a filter's specification through the Jinja templates."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

import jinja2
import jinja2.ext
import sympy

from codegen.defaults import library_defaults
from codegen.emit.printer import Printer
from codegen.kernels.derivation import derive_spec
from codegen.kernels.precision import Number, Precision, precision_named
from codegen.kernels.rounding import LIBM_ULPS
from codegen.kernels.spec import Spec
from codegen.stopping.derivation import derive_stopping_spec
from codegen.stopping.spec import StoppingSpec
from synth.certificate import Certificate
from synth.errors import InputError
from synth.targets import builtin_names
from synth.version import __version__

AnySpec = TypeVar("AnySpec", bound=Spec, covariant=True)

HOST_PREFIX = "guard"  # of a filter that is compiled into our own C, with whose names a user's prefix might collide
_LONGEST_NAME = 64
# A header of one of these names would hide the C library's own.
_SYSTEM_HEADERS = re.compile(
    r"assert|complex|ctype|errno|features|fenv|float|inttypes|limits|locale|math|memory|setjmp|signal|strings?|tgmath"
    r"|std(arg|bool|def|int|io|lib)|time|unistd|wchar|wctype|alloca|endian|newlib",
    re.IGNORECASE,
)


def check_name(name: str) -> str:
    if not re.fullmatch(rf"[A-Za-z][A-Za-z0-9_]{{0,{_LONGEST_NAME - 1}}}", name):
        raise InputError(
            f"{name!r} cannot name a C export. Use up to {_LONGEST_NAME} ASCII letters, digits and underscores, "
            "starting with a letter."
        )
    if _SYSTEM_HEADERS.fullmatch(name):
        raise InputError(f"{name}.h would hide a header of the C library. Choose another name.")
    return name


def default_name(wanted: str) -> str:
    """The nearest C identifier to a certificate's name."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", wanted).strip("_")
    return (name if name in builtin_names() or (name[:1].isalpha() and "_" in name) else f"model_{name}")[
        :_LONGEST_NAME
    ]


def one_line(text: object) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())


def comment(text: object) -> str:
    """Users' text as one line that cannot end a C comment, start another or form a trigraph."""
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)|\\$", r"\g<0> ", one_line(text))


def _paragraph(text: object, indent: str = "") -> str:
    lines = textwrap.wrap(comment(text), 112 - len(indent), break_on_hyphens=False)
    return f"\n * {indent}".join(line.replace("\\", "\u2216") if line.endswith("\\") else line for line in lines)


def _cos_of_turns(part: int, whole: int) -> float:
    """The same on every machine, unlike libm's."""
    return float(sympy.cos(2 * sympy.pi * part / whole).evalf(30))


class _Prefixes(jinja2.ext.Extension):
    """In a template, as in the docs, `f_` and `F_` stand for the export's prefix. So a template reads as plain C."""

    def preprocess(self, source: str, name: str | None, filename: str | None = None) -> str:
        return re.sub(r"\bF_", "{{ NAME }}_", re.sub(r"\bf_", "{{ name }}_", source))


@cache
def environment() -> jinja2.Environment:
    package = Path(__file__).resolve().parents[1]
    result = jinja2.Environment(
        loader=jinja2.FileSystemLoader([package / "templates", package.parent / "templates"]),  # a wheel, a checkout
        extensions=[_Prefixes],
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    result.filters.update(comment=comment, paragraph=_paragraph)
    result.globals.update(Printer=Printer, version=__version__, libm_ulps=LIBM_ULPS, cos_of_turns=_cos_of_turns)
    return result


@library_defaults()
def render(template: str, spec: Spec, name: str, **extra: Any) -> str:
    """`name` is the prefix of all the filter's C names."""

    def array(values: Iterable[Number], precision: Precision = spec.precision) -> str:
        return "{" + ", ".join(map(precision.literal, values)) + "}"

    context = {
        "spec": spec,
        "statement": spec.statement,
        "precision": spec.precision,
        "name": name,
        "NAME": name.upper(),
        "real": f"{name}_real",
        "nx": len(spec.statement.states),
        "nu": len(spec.statement.inputs),
        "literal": spec.precision.literal,
        "array": array,
    }
    return environment().get_template(template).render(context | extra)


def core_files(spec: Spec, name: str) -> dict[str, str]:
    """The header and the source, by file name. Every target is built around them."""
    folder = "stopping" if isinstance(spec, StoppingSpec) else "filter"
    return {f"{name}.{kind}": render(f"{folder}/NAME.{kind}.j2", spec, name) for kind in ("h", "c")}


@dataclass(frozen=True)
class Source(Generic[AnySpec]):
    """A filter under a name, beside the certificate that it came from."""

    certificate: Certificate
    spec: AnySpec
    name: str

    @staticmethod
    def of(certificate: Certificate, precision: str, name: str) -> Source[Any]:
        derive = derive_stopping_spec if certificate.stopping else derive_spec
        return Source(certificate, derive(certificate, precision_named(precision)), name)

    @cached_property
    def files(self) -> dict[str, str]:
        return core_files(self.spec, self.name)
