"""A certificate as JSON text."""

import json
from dataclasses import replace
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from synth.certificate_data import Barrier, CertificateData
from synth.representations.system import PolynomialSystem
from synth.storage.encoding import (
    FORMAT,
    content_digest,
    encode_invariant,
    encode_polynomial,
    encode_proof,
    without_timings,
)
from synth.storage.stopping import encode_stopping
from synth.version import __version__

Data = TypeVar("Data", bound=CertificateData)

# A certificate that was read keeps its document, so its hash is the same under any later version or zlib.
documents: WeakKeyDictionary[CertificateData, dict[str, Any]] = WeakKeyDictionary()


def encode_coordinates(system: PolynomialSystem) -> dict[str, dict[str, str]]:
    return {
        f"{letter}{index}": {"of": coordinate.name, "center": str(coordinate.center), "scale": str(coordinate.scale)}
        for letter, coordinates in (("z", system.coordinates), ("w", system.inputs))
        for index, coordinate in enumerate(coordinates)
    }


def _encode_barrier(barrier: Barrier) -> dict[str, Any]:
    return {
        "guards": list(barrier.guards),
        "level": barrier.level,
        **({"alternative": True} if barrier.is_alternative else {}),
        "polynomial": encode_polynomial(barrier.polynomial),
        "witness": [encode_polynomial(part) for part in barrier.witness],
        "rates": [encode_polynomial(rate) for rate in barrier.rates],
        "extras": {name: encode_polynomial(extra) for name, extra in barrier.extras.items()},
    }


def document_of(certificate: CertificateData) -> dict[str, Any]:
    if certificate not in documents:
        guarantees, system = certificate.guarantees, certificate.system
        document = {
            "format": FORMAT,
            "version": __version__,
            "model": certificate.model.tables,
            "method": certificate.method,
            "sectors": len({piece.sector for piece in system.pieces}),
            "settings": dict(certificate.settings),
            "record": dict(certificate.record),
            "guarantees": {
                "closed": guarantees.closed,
                "recursively_feasible": guarantees.recursively_feasible,
                "robust": guarantees.robust,
                "longest_sample_time": guarantees.longest_sample_time and str(guarantees.longest_sample_time),
                "kept_edges": list(guarantees.kept_edges),
                **({"passive": guarantees.passive} if certificate.stopping else {}),
            },
            "rate_bound": str(certificate.rate_bound),
            "coordinates": encode_coordinates(system),
            "invariants": [encode_invariant(invariant) for invariant in system.invariants],
            "fitted_to_safe_set": system.is_fitted_to_safe_set,
            "barriers": [_encode_barrier(barrier) for barrier in certificate.barriers],
            **({"stopping": encode_stopping(certificate.stopping, certificate.model)} if certificate.stopping else {}),
            "proof": encode_proof(certificate.proof),
        }
        documents[certificate] = {**document, "sha256": content_digest(document)}
    return documents[certificate]


def renamed(certificate: Data, name: str) -> Data:
    """The same document, and so the same hash, under another name for exports and messages."""
    result = replace(certificate, record={**certificate.record, "target": name})
    documents[result] = document_of(certificate)
    return result


def _laid_out(value: Any, depth: int) -> str:
    """Indent the outer levels only: one line for each term of a barrier, and not one for each index of the proof."""
    if depth == 0 or not isinstance(value, dict | list) or len(json.dumps(value)) < 100:
        return json.dumps(value, allow_nan=False)
    if isinstance(value, list):
        opening, lines, closing = "[", [_laid_out(item, depth - 1) for item in value], "]"
    else:
        depths = {"stopping": 4, "proof": 2, "history": 0}
        lines = [f"{json.dumps(key)}: {_laid_out(item, depths.get(key, depth - 1))}" for key, item in value.items()]
        opening, closing = "{", "}"
    return "\n ".join([opening, ",\n".join(lines).replace("\n", "\n ")]) + f"\n{closing}"


def to_json(certificate: CertificateData, timings: bool = True) -> str:
    document = document_of(certificate)
    return _laid_out(document if timings else without_timings(document), 4) + "\n"
