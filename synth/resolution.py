"""What a TARGET stands for: a built-in name, a model or a certificate, in a file or in memory."""

import os
import shlex
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from synth.cache import cache_path, interrupted_path, remember
from synth.certificate import Certificate, load_certificate
from synth.console import note
from synth.downgrades import claims_of, lost_guarantees
from synth.errors import InputError, Interrupted, LiftguardError
from synth.model import Model, load_model
from synth.model.keys import quote, suggestion
from synth.model.settings import Settings, read_settings
from synth.options import SYNTHESIS_OPTIONS, flags_for
from synth.progress import live_progress
from synth.proof.check import verify
from synth.storage.writing import renamed
from synth.targets import TARGETS, certificate_path

TargetLike = str | os.PathLike[str] | Model | Certificate


@dataclass(frozen=True)
class SynthesisTask:
    """A model, and the options that a target adds to its [synthesis] table."""

    model: Model
    options: dict[str, Any] = field(default_factory=dict)
    label: str = ""  # the target as a command would name it, without the folders of this machine
    builtin: str | None = None

    def method(self, given: str | None) -> str:
        return read_settings(self.model).overridden(method=given or self.options.get("method")).method

    def name(self, method: str | None) -> str:
        return self.builtin or f"{self.model.name}_{self.method(method)}"

    def cache_path(self, method: str | None, **given: Any) -> Path:
        """Options that come to the same settings share a result."""
        from synth.synthesis import settings_for

        settings = settings_for(self.model, **self.options | _chosen({"method": method, **given}))
        return cache_path(self.model, [self.options, self.name(method), settings.as_data()])

    def synthesize(self, checkpoint: Callable[[Certificate], None] | None = None, **given: Any) -> Certificate:
        """Run synthesis with live progress, and record in the certificate the command that repeats it."""
        from synth.synthesis import synthesize

        given = _chosen(given)
        record = {"target": self.builtin} if self.builtin else {}
        if self.label and given.keys() <= {"method", *SYNTHESIS_OPTIONS}:
            record["command"] = shlex.join(["python", "-m", "synth", "run", self.label, *flags_for(given)])

        def stamped(certificate: Certificate) -> Certificate:
            return replace(certificate, record={**record, **certificate.record})

        save = (lambda certificate: checkpoint(stamped(certificate))) if checkpoint else None
        try:
            with live_progress() as progress:
                return stamped(synthesize(self.model, progress=progress, checkpoint=save, **self.options | given))
        except Interrupted as interrupt:
            raise Interrupted(stamped(interrupt.certificate)) from None


def _chosen(options: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def _kind(target: TargetLike) -> str:
    if isinstance(target, Model | Certificate):
        return "model" if isinstance(target, Model) else "certificate"
    if not isinstance(target, str | os.PathLike):
        raise InputError(f"a target is a name, a path, a Model or a Certificate, not {type(target).__name__}.")
    if target in TARGETS:
        return "built-in"
    kind = {".toml": "model", ".json": "certificate"}.get(Path(target).suffix.lower())
    if kind is None:
        raise InputError(
            f"unknown target {quote(os.fspath(target))}.{suggestion(os.fspath(target), TARGETS)} Give a model file "
            f"(.toml), a certificate (.json) or one of {', '.join(TARGETS)}."
        )
    return kind


def _stored(target: TargetLike) -> Certificate:
    assert not isinstance(target, Model)
    if isinstance(target, Certificate):
        verify(target)
        return target
    if _kind(target) == "built-in":
        return renamed(load_certificate(certificate_path(str(target))), str(target))
    return load_certificate(target)


def _name(target: TargetLike) -> str:
    return target.name if isinstance(target, Model | Certificate) else os.fspath(target)


def _check_method(target: TargetLike, own: str, wanted: str | None) -> None:
    if wanted is not None and wanted != own:
        raise InputError(
            f"{_name(target)} uses the method {own}, not {quote(wanted)}. Leave out --method, or give a model file."
        )


def check_options(target: TargetLike, certificate: Certificate, options: dict[str, Any]) -> list[str]:
    """Options cannot change a stored certificate, so it must already give what they ask for. Returns the warnings."""
    checked = Settings().overridden(**options)
    asked = {key: getattr(checked, key) for key in options}
    claims = claims_of(certificate)
    remedy = "Add --resynthesize to make a new one from its model."
    if lacking := lost_guarantees(asked, claims):
        raise InputError(f"{_name(target)} is a stored certificate that is not {' and not '.join(lacking)}. {remedy}")
    own = {**certificate.settings, **claims}
    if unused := flags_for({key: value for key, value in asked.items() if value != own.get(key)}):
        return [f"{_name(target)} is a stored certificate, so {shlex.join(unused)} changes nothing. {remedy}"]
    return []


def task_for(target: TargetLike, method: str | None = None) -> SynthesisTask:
    """How to make the target afresh."""
    if isinstance(target, Model):
        return SynthesisTask(target)
    kind = _kind(target)
    if kind == "built-in":
        entry = TARGETS[str(target)]
        _check_method(target, entry.options["method"], method)
        return SynthesisTask(load_model(entry.model_path), entry.options, str(target), str(target))
    label = "" if isinstance(target, Certificate) else Path(target).name
    if kind == "model" and not isinstance(target, Certificate):
        return SynthesisTask(load_model(target), label=label)
    certificate = _stored(target)
    return SynthesisTask(certificate.model, {**certificate.settings, "method": certificate.method}, label)


def resolve(target: TargetLike, method: str | None = None, resynthesize: bool = False, **options: Any) -> Certificate:
    """The target's certificate, proved now. A model is synthesised once, then read from the cache.

    `options` are keys of the [synthesis] table. A stored certificate that lacks a guarantee they ask for is refused.
    """
    options = _chosen(options)
    if _kind(target) != "model" and not resynthesize:
        certificate = _stored(target)
        _check_method(target, certificate.method, method)
        for warning in check_options(target, certificate, options):
            note(f"warning: {warning}")
        return certificate
    task = task_for(target, method)
    path = task.cache_path(method, **options)
    if path.is_file() and not resynthesize:
        try:
            certificate = load_certificate(path)
            if certificate.model.tables == task.model.tables and not lost_guarantees(options, claims_of(certificate)):
                return certificate
        except LiftguardError:
            note("The cached certificate is damaged, so it is made again.")
    try:
        certificate = task.synthesize(method=method, **options)
    except Interrupted as interrupt:
        interrupt.certificate.save(interrupted_path(path))
        note(f"Interrupted. The best certificate so far is in {interrupted_path(path)}")
        raise
    remember(certificate, path)
    return certificate
