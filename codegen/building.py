"""From a target to a compiled filter and its export."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import synth
from codegen.defaults import library_defaults
from codegen.emit.folder import write_export
from codegen.emit.render import Source, check_name, default_name
from codegen.kernels.precision import precision_named
from codegen.runtime.compiler import find_compiler
from codegen.targets.cmake.files import companion_files, filter_files
from codegen.targets.python.compiled import CompiledFilter
from synth.cache import warn_if_a_stronger_one_is_cached
from synth.console import note
from synth.downgrades import Claims, claims_of, lost_guarantees, stored_claims, warn_of_replacement
from synth.edge_report import EdgeReport

if TYPE_CHECKING:
    from synth.certificate import Certificate
    from synth.model import Model

    Target = str | os.PathLike[str] | Model | Certificate


class Kernels(CompiledFilter):
    """What `build` returns: the compiled filter, and sweeps of it."""

    def sweep(self, **options: Any) -> Any:
        """Closed-loop Monte-Carlo runs. `codegen.sweep.run_sweep` lists the options."""
        from codegen.sweep.sweeping import run_sweep  # late, as it is slow to load

        return run_sweep(self, **options)


@library_defaults()
def generate(
    target: Target, name: str | None, method: str | None, precision: str, resynthesize: bool, **synthesis: Any
) -> Source:
    """The C for a target. `synth.resolve` returns nothing that it has not proved."""
    precision_named(precision)  # refuse a wrong one before any synthesis
    if name is not None:
        check_name(name)
    certificate = synth.resolve(target, method=method, resynthesize=resynthesize, **synthesis)
    warn_if_a_stronger_one_is_cached(certificate)
    if warning := EdgeReport.of(certificate).warning:
        note(f"warning: {warning}")
    source = Source.of(certificate, precision, name or default_name(certificate.name))
    if source.spec.unvalidated:
        note(
            "warning: in part of the domain the dynamics change too much within one hold "
            "for eta to be bounded, so the QP proves nothing there. Shorten sample_time, or shrink the domain."
        )
    return source


def export_files(source: Source) -> dict[str, str]:
    """Every file of the export, by name."""
    return filter_files(source) | companion_files(source)


def _exported_claims(folder: Path, name: str) -> Claims:
    """What the export now in `folder` guarantees. Its header counts too, as the certificate may have been removed."""
    header = folder / f"{name}.h"
    try:
        text = header.read_text(encoding="utf-8", errors="replace") if header.is_file() else ""
    except OSError:
        text = ""
    flags = re.findall(rf"^#define {name.upper()}_(CLOSED|RECURSIVELY_FEASIBLE|ROBUST) 1$", text, re.MULTILINE)
    return {**stored_claims(folder / f"{name}_certificate.json"), **{flag.lower(): True for flag in flags}}


def export(source: Source, folder: Path) -> list[Path]:
    lost = lost_guarantees(_exported_claims(folder, source.name), claims_of(source.certificate))
    written = write_export(folder, export_files(source), essential=filter_files(source))
    warn_of_replacement(f"the export {source.name} in {folder}", lost)
    return written


def build(
    target: Target,
    *,
    out: str | os.PathLike[str] | None = None,
    name: str | None = None,
    method: str | None = None,
    precision: str = "double",
    resynthesize: bool = False,
    **synthesis: Any,
) -> Kernels:
    """Prove a target's certificate, generate its C, and compile that for this machine.

    `target` is a built-in name, a model or certificate file, a `Model` or a `Certificate`.
    With `out`, the export is also written into that folder. Further options are keys of the [synthesis] table,
    such as `closed`, `recursively_feasible`, `time_limit` and `seed`.
    """
    find_compiler()  # before a synthesis that may take minutes
    source = generate(target, name, method, precision, resynthesize, **synthesis)
    if out is not None:
        export(source, Path(out))
    return Kernels(source)
