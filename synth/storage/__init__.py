"""Certificates as JSON files. docs/certificates.md describes the format."""

from synth.storage.reading import from_json, load_certificate
from synth.storage.writing import digest_of, renamed, save_certificate, to_json

__all__ = ["digest_of", "from_json", "load_certificate", "renamed", "save_certificate", "to_json"]
