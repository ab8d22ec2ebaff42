"""Synthesised certificates, kept between commands. Those of one model share the start of their names."""

import hashlib
import json
from pathlib import Path

import synth
from synth.certificate import Certificate
from synth.console import note
from synth.downgrades import CertificateFile, claims_of, lost_guarantees, stored_claims
from synth.errors import InputError
from synth.files import cache_directory, source_digest
from synth.model import Model

# These tables change neither the system nor its safe set.
_INCIDENTAL_TABLES = ("description", "synthesis", "controller", "scenario")


def _hash(data: object) -> str:
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:32]


def _prefix(model: Model) -> str:
    return _hash({title: table for title, table in model.tables.items() if title not in _INCIDENTAL_TABLES})


def cache_path(model: Model, choices: object) -> Path:
    """Named by all that affects the result: the model, the `choices` (as JSON) and this package's source."""
    key = _hash([model.tables, choices, source_digest(Path(synth.__file__).parent)])
    return cache_directory("certificates") / f"{_prefix(model)}-{key}.json"


def interrupted_path(path: Path) -> Path:
    """An unfinished result stays out of the cache's own name, or every later build would settle for it."""
    return path.with_suffix(".interrupted.json")


def remember(certificate: Certificate, path: Path) -> None:
    try:
        CertificateFile(path).save(certificate)
    except InputError as error:
        note(f"The certificate is not cached: {error} LIFTGUARD_CACHE names the cache's folder.")


def warn_if_a_stronger_one_is_cached(certificate: Certificate) -> None:
    try:
        paths = sorted(cache_directory("certificates").glob(f"{_prefix(certificate.model)}-*.json"))
    except (OSError, RuntimeError):  # no cache, or no home for one
        return
    losses = {path: lost_guarantees(stored_claims(path), claims_of(certificate)) for path in paths}
    named: set[str] = set()
    for path, lost in sorted(losses.items(), key=lambda item: len(item[1]), reverse=True):
        if not named.issuperset(lost):
            named.update(lost)
            note(
                f"warning: {certificate.name} is weaker than a certificate that was made for the same model. "
                f"Guarantees that it lacks: {', '.join(lost)}. To use the stronger one, give the options that "
                f"made it, or the target {path}"
            )
