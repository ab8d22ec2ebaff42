"""A certificate as JSON text."""

import json
import os
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from synth.certificate import Barrier, Certificate
from synth.files import write_atomically
from synth.proof.check import verify
from synth.representations.system import PolynomialSystem
from synth.storage.encoding import FORMAT, content_digest, encode_polynomial, encode_proof, without_timings
from synth.version import __version__

# A certificate that was read keeps its document, so its hash is the same under any later version or zlib.
documents: WeakKeyDictionary[Certificate, dict[str, Any]] = WeakKeyDictionary()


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
        "polynomial": encode_polynomial(barrier.polynomial),
        "witness": [encode_polynomial(part) for part in barrier.witness],
        "rates": [encode_polynomial(rate) for rate in barrier.rates],
        "extras": {name: encode_polynomial(extra) for name, extra in barrier.extras.items()},
    }


def _document(certificate: Certificate) -> dict[str, Any]:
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
            },
            "rate_bound": str(certificate.rate_bound),
            "coordinates": encode_coordinates(system),
            "barriers": [_encode_barrier(barrier) for barrier in certificate.barriers],
            "proof": encode_proof(certificate.proof),
        }
        documents[certificate] = {**document, "sha256": content_digest(document)}
    return documents[certificate]


def renamed(certificate: Certificate, name: str) -> Certificate:
    """The same document, and so the same hash, under another name for exports and messages."""
    result = replace(certificate, record={**certificate.record, "target": name})
    documents[result] = _document(certificate)
    return result


def digest_of(certificate: Certificate) -> str:
    return _document(certificate)["sha256"]


def _laid_out(value: Any, depth: int) -> str:
    """Indent the outer levels only: one line for each term of a barrier, and not one for each index of the proof."""
    if depth == 0 or not isinstance(value, dict | list) or len(json.dumps(value)) < 100:
        return json.dumps(value, allow_nan=False)
    if isinstance(value, list):
        opening, lines, closing = "[", [_laid_out(item, depth - 1) for item in value], "]"
    else:
        depths = {"proof": 2, "history": 0}
        lines = [f"{json.dumps(key)}: {_laid_out(item, depths.get(key, depth - 1))}" for key, item in value.items()]
        opening, closing = "{", "}"
    return "\n ".join([opening, ",\n".join(lines).replace("\n", "\n ")]) + f"\n{closing}"


def to_json(certificate: Certificate, timings: bool = True) -> str:
    document = _document(certificate)
    return _laid_out(document if timings else without_timings(document), 4) + "\n"


def save_certificate(certificate: Certificate, path: str | os.PathLike[str]) -> None:
    verify(certificate)
    write_atomically(path, to_json(certificate))
