"""From a target to a compiled filter and its export."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import synth
from codegen.build_cache import Build
from codegen.defaults import library_defaults
from codegen.emit.folder import Content
from codegen.emit.render import Source, check_name, default_name
from codegen.kernels.precision import precision_named
from codegen.kernels.spec import FilterSpec
from codegen.runtime.compiler import find_compiler
from codegen.stopping.spec import StoppingSpec
from codegen.targets.formats import DEFAULT_FORMAT, check_format, export_of
from codegen.targets.python.compiled import CompiledFilter
from synth.cache import cache_prefix, warn_if_a_stronger_one_is_cached
from synth.console import note
from synth.downgrades import claims_of
from synth.edge_report import EdgeReport
from synth.files import data_digest
from synth.resolution import check_options, task_for

if TYPE_CHECKING:
    from codegen.sweep.result import SweepResult
    from synth.certificate import Certificate
    from synth.model import Model

    Target = str | os.PathLike[str] | Model | Certificate


class Kernels(CompiledFilter):
    """What `build` returns: the compiled filter, and sweeps of it."""

    def sweep(self, **options: Any) -> SweepResult:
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
    source = Source.of(certificate, precision, name or default_name(certificate.name))
    for warning in _warnings(source):
        note(f"warning: {warning}")
    warn_if_a_stronger_one_is_cached(certificate)
    return source


def _warnings(source: Source) -> list[str]:
    leaning = source.spec.statement.warning
    warnings = [leaning] if leaning else []
    if isinstance(source.spec, StoppingSpec) and source.spec.passive:
        warnings.append(f"{source.spec.guarantee}.")
    if isinstance(source.spec, FilterSpec) and source.spec.unvalidated:
        warnings.append(
            "in part of the domain the dynamics change too much within one hold "
            "for eta to be bounded, so the QP proves nothing there. Shorten sample_time, or shrink the domain."
        )
    return warnings


def export_files(source: Source, format: str = DEFAULT_FORMAT) -> dict[str, Content]:
    """Every file of the export, by name."""
    return dict(export_of(source, format).files)


def describe(source: Source, format: str = DEFAULT_FORMAT) -> Build:
    certificate, (files, essential) = source.certificate, export_of(source, format)
    edges = EdgeReport.of(certificate)
    return Build(
        name=source.name,
        files=dict(files),
        essential=list(essential),
        claims=claims_of(certificate),
        certificate_name=certificate.name,
        cache_prefix=cache_prefix(certificate.model),
        warnings=_warnings(source),
        edges=f"kept limits: {edges.kept}\nopen edges: {edges.open}",
    )


def with_origin(built: Build, certificate: Certificate, target: str, method: str | None, **synthesis: Any) -> Build:
    """Add what a repeat must know of how the target led to its certificate."""
    if Path(target).suffix.lower() != ".toml":
        return replace(built, warnings=check_options(target, certificate, synthesis) + built.warnings)
    path = task_for(target, method).cache_path(method, **synthesis)
    # The text that was proved, as another command may have replaced the file by now.
    return replace(built, depends_on={str(path): data_digest(certificate.to_json())})


def export(source: Source, folder: Path, format: str = DEFAULT_FORMAT) -> list[Path]:
    return describe(source, format).write(folder)


def build(
    target: Target,
    *,
    out: str | os.PathLike[str] | None = None,
    name: str | None = None,
    method: str | None = None,
    precision: str = "double",
    resynthesize: bool = False,
    format: str = DEFAULT_FORMAT,
    **synthesis: Any,
) -> Kernels:
    """Prove a target's certificate, generate its C, and compile that for this machine.

    `target` is a built-in name, a model or certificate file, a `Model` or a `Certificate`.
    With `out`, the export is also written into that folder, in the `format`. Further options are keys of the
    [synthesis] table, such as `closed`, `recursively_feasible`, `time_limit` and `seed`.
    """
    check_format(format)
    find_compiler()  # before a synthesis that may take minutes
    source = generate(target, name, method, precision, resynthesize, **synthesis)
    if out is not None:
        export(source, Path(out), format)
    return Kernels(source)
