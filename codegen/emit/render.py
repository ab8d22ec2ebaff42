"""Rendering a program through the Jinja templates."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import jinja2

from codegen.defaults import library_defaults
from codegen.emit.printer import statements
from codegen.kernels.precision import SINGLE, Number
from codegen.kernels.program import Program
from codegen.kernels.rounding import LIBM_ULPS
from codegen.kernels.tracing import enclose
from synth.edge_report import EdgeReport
from synth.errors import InputError
from synth.version import __version__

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
    return (name if name[:1].isalpha() and "_" in name else f"model_{name}")[:_LONGEST_NAME]


def comment(text: object) -> str:
    """Users' text as one line that cannot end a C comment, start another or form a trigraph."""
    line = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)|\\$", r"\g<0> ", line)


def _paragraph(text: object, indent: str = "") -> str:
    lines = textwrap.wrap(comment(text), 112 - len(indent), break_on_hyphens=False)
    return f"\n * {indent}".join(line.replace("\\", "\u2216") if line.endswith("\\") else line for line in lines)


@cache
def environment() -> jinja2.Environment:
    package = Path(__file__).resolve().parents[1]
    result = jinja2.Environment(
        loader=jinja2.FileSystemLoader([package / "templates", package.parent / "templates"]),  # a wheel, a checkout
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    result.filters.update(comment=comment, paragraph=_paragraph, statements=statements)
    return result


@dataclass(frozen=True)
class Source:
    """A program under a name, which is the prefix of all its C names."""

    program: Program
    name: str

    @cached_property
    def context(self) -> dict[str, Any]:
        """What every template may use."""
        program, certificate = self.program, self.program.certificate
        model, precision = certificate.model, program.precision

        def array(values: Iterable[Number]) -> str:
            return "{" + ", ".join(map(precision.literal, values)) + "}"

        vertices = len(program.system.pieces)
        limit_rows = vertices * len(program.limits.walls)
        rows = limit_rows + vertices * (1 if certificate.is_bank else len(certificate.barriers))
        return {
            "name": self.name,
            "NAME": self.name.upper(),
            "real": f"{self.name}_real",
            "program": program,
            "certificate": certificate,
            "model": model,
            "edges": EdgeReport.of(certificate),
            "precision": precision,
            "version": __version__,
            "digest": certificate.digest,
            "literal": precision.literal,
            "array": array,
            "nx": len(model.states),
            "nu": len(model.inputs),
            "vertices": vertices,
            "limit_rows": limit_rows,
            "rows": rows,
            "needs_active_set": rows + len(program.inputs.normals) > 1,
            "own_sine": precision is SINGLE and not {"sin", "cos", "wrap"}.isdisjoint(program.operations_used()),
            # Single precision is for small chips, where flash counts for more than the speed of the derivatives.
            "derivatives_alone": precision is not SINGLE and len(certificate.barriers) == 1,
            "seams": program.families[0].seams,
            "gamma": min(precision.nearest(model.gamma), precision.down(1 / model.sample_time)),
            "largest_rate": precision.down(1 / model.sample_time),
            "mid_disturbance": [enclose((d.low + d.high) / 2)[0] for d in model.disturbances],
            "libm_ulps": LIBM_ULPS,
        }

    @library_defaults()
    def render(self, template: str, **extra: Any) -> str:
        return environment().get_template(template).render(self.context | extra)

    @cached_property
    def files(self) -> dict[str, str]:
        """The header and the source, by file name."""
        return {f"{self.name}.{kind}": self.render(f"filter/NAME.{kind}.j2") for kind in ("h", "c")}
