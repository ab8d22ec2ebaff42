"""Synthesised certificates, kept between commands. Those of one model share the start of their names."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from synth.console import note
from synth.downgrades import CertificateFile, Claims, claims_of, lost_guarantees, stored_claims
from synth.errors import InputError
from synth.files import cache_directory, data_digest, source_digest

if TYPE_CHECKING:  # slow to load, and a repeated `build` needs neither
    from synth.certificate import Certificate
    from synth.model import Model

# These tables change neither the system nor its safe set.
_INCIDENTAL_TABLES = ("description", "synthesis", "controller", "scenario")


def cache_prefix(model: Model) -> str:
    return data_digest({title: table for title, table in model.tables.items() if title not in _INCIDENTAL_TABLES})[:32]


def cache_path(model: Model, choices: object) -> Path:
    """Named by all that affects the result: the model, the `choices` (as JSON) and this package's source."""
    key = data_digest([model.tables, choices, source_digest(Path(__file__).parent)])[:32]
    return cache_directory("certificates") / f"{cache_prefix(model)}-{key}.json"


def interrupted_path(path: Path) -> Path:
    """An unfinished result stays out of the cache's own name, or every later build would settle for it."""
    return path.with_suffix(".interrupted.json")


def remember(certificate: Certificate, path: Path) -> None:
    try:
        CertificateFile(path).save(certificate)
    except InputError as error:
        note(f"The certificate is not cached: {error} LIFTGUARD_CACHE names the cache's folder.")


def warn_if_a_stronger_one_is_cached(certificate: Certificate) -> None:
    warn_of_stronger_claims(certificate.name, claims_of(certificate), cache_prefix(certificate.model))


def warn_of_stronger_claims(name: str, claims: Claims, prefix: str) -> None:
    try:
        paths = sorted(cache_directory("certificates").glob(f"{prefix}-*.json"))
    except (OSError, RuntimeError):  # no cache, or no home for one
        return
    losses = {path: lost_guarantees(stored_claims(path), claims) for path in paths}
    named: set[str] = set()
    for path, lost in sorted(losses.items(), key=lambda item: len(item[1]), reverse=True):
        if not named.issuperset(lost):
            named.update(lost)
            note(
                f"warning: {name} is weaker than a certificate that was made for the same model. "
                f"Guarantees that it lacks: {', '.join(lost)}. To use the stronger one, give the options that "
                f"made it, or the target {path}"
            )
