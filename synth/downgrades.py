"""Noticing that one certificate guarantees less than another. Guarantees are plain data here, as in the file.

A repeated `build` uses this module, so it imports nothing that is slow to load.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from synth.console import note

if TYPE_CHECKING:
    from synth.certificate import Certificate

Claims = Mapping[str, Any]

_MAX_BYTES = 128_000_000  # no larger file loads as a certificate


def lost_guarantees(old: Claims, new: Claims) -> list[str]:
    """In words, what `old` guarantees and `new` does not. Either may lack a key."""
    flags = ("closed", "recursively_feasible", "robust")
    lost = [flag.replace("_", " ") for flag in flags if old.get(flag) and not new.get(flag)]
    edges = [] if new.get("closed") else [edge for edge in _edges(old) if edge not in _edges(new)]
    return lost + [f"keeps {edge!r:.60}" for edge in edges]


def _edges(claims: Claims) -> list[Any]:
    edges = claims.get("kept_edges")
    return list(edges) if isinstance(edges, list | tuple) else []


def claims_of(certificate: Certificate) -> Claims:
    claims = asdict(certificate.guarantees)
    del claims["longest_sample_time"]  # never compared, and JSON cannot hold a Fraction
    return claims


def stored_claims(path: Path) -> Claims:
    """What a certificate file claims, unproved: good for a warning only. Anything else claims nothing."""
    try:
        is_readable = path.is_file() and path.stat().st_size <= _MAX_BYTES
        claims = json.loads(path.read_bytes())["guarantees"] if is_readable else {}
    except (OSError, ValueError, RecursionError, LookupError, TypeError):
        return {}
    return claims if isinstance(claims, dict) else {}


def warn_of_replacement(what: str, lost: list[str]) -> None:
    if lost:
        note(
            f"warning: {what} was replaced by a weaker one. Guarantees lost: {', '.join(lost)}. "
            "To get them back, repeat the command with the model and the options that made the stronger one."
        )


class CertificateFile:
    """A file that is saved again and again, and held against what it guaranteed before the first time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._before = stored_claims(path)
        self._reported: list[str] = []

    def save(self, certificate: Certificate, is_final: bool = False) -> None:
        """The final save repeats the warning, which progress may have scrolled away."""
        certificate.save(self.path)
        lost = lost_guarantees(self._before, claims_of(certificate))
        if is_final or lost != self._reported:
            warn_of_replacement(f"the certificate {self.path}", lost)
        self._reported = lost
