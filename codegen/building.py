"""From a target to a compiled filter and its export."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

import synth
from codegen.emit.folder import write_export
from codegen.emit.render import Source, check_name, default_name
from codegen.export.files import companion_files
from codegen.kernels.precision import precision_named
from codegen.kernels.program import compile_program
from codegen.runtime.compiler import find_compiler
from codegen.runtime.kernels import Kernels
from synth.console import note

if TYPE_CHECKING:
    from synth.certificate import Certificate
    from synth.model import Model

    Target = str | os.PathLike[str] | Model | Certificate


def generate(target: Target, name: str | None, method: str | None, precision: str, resynthesize: bool) -> Source:
    """The C for a target. `synth.resolve` returns nothing that it has not proved."""
    chosen = precision_named(precision)
    if name is not None:
        check_name(name)
    certificate = synth.resolve(target, method=method, resynthesize=resynthesize)
    program = compile_program(certificate, chosen)
    if program.unvalidated:
        note(
            "warning: in part of the domain the dynamics change too much within one hold "
            "for eta to be bounded, so the QP proves nothing there. Shorten sample_time, or shrink the domain."
        )
    return Source(program, name or default_name(certificate.name))


def export_files(source: Source) -> dict[str, str]:
    """Every file of the export, by name."""
    return source.files | companion_files(source)


def export(source: Source, folder: Path) -> list[Path]:
    return write_export(folder, export_files(source), essential=source.files)


def build(
    target: Target,
    *,
    out: str | os.PathLike[str] | None = None,
    name: str | None = None,
    method: str | None = None,
    precision: str = "double",
    resynthesize: bool = False,
) -> Kernels:
    """Prove a target's certificate, generate its C, and compile that for this machine.

    `target` is a built-in name, a model or certificate file, a `Model` or a `Certificate`.
    With `out`, the export is also written into that folder.
    """
    find_compiler()  # before a synthesis that may take minutes
    source = generate(target, name, method, precision, resynthesize)
    if out is not None:
        export(source, Path(out))
    return Kernels(source)
