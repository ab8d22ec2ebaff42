"""What a TARGET stands for: a built-in name, a model or a certificate, in a file or in memory."""

import hashlib
import json
import os
import shlex
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from synth.certificate import Certificate
from synth.console import note
from synth.errors import InputError, Interrupted, LiftguardError
from synth.files import cache_directory
from synth.model import Model, load_model
from synth.model.keys import quote, suggestion
from synth.model.settings import read_settings
from synth.progress import live_progress
from synth.proof.check import verify
from synth.storage import load_certificate
from synth.targets import TARGETS, certificate_path

TargetLike = str | os.PathLike[str] | Model | Certificate


@dataclass(frozen=True)
class Recipe:
    """A model, and the options that a target adds to its [synthesis] table."""

    model: Model
    options: dict[str, Any] = field(default_factory=dict)
    label: str = ""  # the target as a command would name it, without the folders of this machine
    builtin: str | None = None

    def method(self, given: str | None) -> str:
        return read_settings(self.model).overridden(method=given or self.options.get("method")).method

    def name(self, method: str | None) -> str:
        return self.builtin or f"{self.model.name}_{self.method(method)}"

    def synthesize(self, checkpoint: Callable[[Certificate], None] | None = None, **given: Any) -> Certificate:
        """Run synthesis with live progress, and record in the certificate the command that repeats it."""
        from synth.synthesis import synthesize

        given = {key: value for key, value in given.items() if value is not None}
        record = {"target": self.builtin} if self.builtin else {}
        if self.label:
            record["command"] = shlex.join(["python", "-m", "synth", "run", self.label, *flags_for(given)])

        def stamped(certificate: Certificate) -> Certificate:
            return replace(certificate, record={**record, **certificate.record})

        save = (lambda certificate: checkpoint(stamped(certificate))) if checkpoint else None
        try:
            with live_progress() as progress:
                return stamped(synthesize(self.model, progress=progress, checkpoint=save, **self.options | given))
        except Interrupted as interrupt:
            raise Interrupted(stamped(interrupt.certificate)) from None


def flags_for(options: dict[str, Any]) -> list[str]:
    """The options of `synth run` that stand for these settings."""
    words = []
    for key, value in options.items():
        if value is not None:
            words += ["--" + key.replace("_", "-"), *([] if value is True else [str(value)])]
    return words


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
    return load_certificate(certificate_path(str(target)) if _kind(target) == "built-in" else target)


def _check_method(target: TargetLike, own: str, wanted: str | None) -> None:
    if wanted is not None and wanted != own:
        name = target.name if isinstance(target, Model | Certificate) else os.fspath(target)
        raise InputError(
            f"{name} uses the method {own}, not {quote(wanted)}. Leave out --method, or give a model file."
        )


def recipe_for(target: TargetLike, method: str | None = None) -> Recipe:
    """How to make the target afresh."""
    if isinstance(target, Model):
        return Recipe(target)
    kind = _kind(target)
    if kind == "built-in":
        entry = TARGETS[str(target)]
        _check_method(target, entry.options["method"], method)
        return Recipe(load_model(entry.model_path), entry.options, str(target), str(target))
    label = "" if isinstance(target, Certificate) else Path(target).name
    if kind == "model" and not isinstance(target, Certificate):
        return Recipe(load_model(target), label=label)
    certificate = _stored(target)
    return Recipe(certificate.model, {**certificate.settings, "method": certificate.method}, label)


def resolve(target: TargetLike, method: str | None = None, resynthesize: bool = False) -> Certificate:
    """The target's certificate, proved now. A model is synthesised once, then read from the cache."""
    if _kind(target) != "model" and not resynthesize:
        certificate = _stored(target)
        _check_method(target, certificate.method, method)
        return certificate
    recipe = recipe_for(target, method)
    path = cache_path(recipe, method)
    if path.is_file() and not resynthesize:
        try:
            certificate = load_certificate(path)
            if certificate.model.tables == recipe.model.tables:
                return certificate
        except LiftguardError:
            note("The cached certificate is damaged, so it is made again.")
    try:
        certificate = recipe.synthesize(method=method)
    except Interrupted as interrupt:
        # It stays out of the cache's own name, or every later build would settle for it.
        partial = path.with_suffix(".interrupted.json")
        interrupt.certificate.save(partial)
        note(f"Interrupted. The best certificate so far is in {partial}")
        raise
    remember(certificate, path)
    return certificate


def remember(certificate: Certificate, path: Path) -> None:
    try:
        certificate.save(path)
    except InputError as error:
        note(f"The certificate is not cached: {error} LIFTGUARD_CACHE names the cache's folder.")


def cache_path(recipe: Recipe, method: str | None) -> Path:
    """Named by a hash of all that affects the result: the model, the options and this package's source."""
    digest = hashlib.sha256(json.dumps([recipe.model.tables, recipe.options, recipe.name(method)]).encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return cache_directory("certificates") / f"{digest.hexdigest()[:32]}.json"
