"""JSON text back to a certificate, which is proved before anyone gets it."""

import json
import re
import zlib
from typing import Any

from synth.certificate_data import Barrier, Guarantees
from synth.errors import InputError, ProofError
from synth.model import Model
from synth.model.settings import METHODS
from synth.proof.check import verify
from synth.proof.tube import OWN_RESERVE
from synth.representations import lift
from synth.representations.active_coordinates import widen
from synth.representations.system import PolynomialSystem
from synth.stopping.claims import check_backup
from synth.stopping.data import Stopping
from synth.stopping.vehicle import Vehicle
from synth.storage.encoding import (
    FORMAT,
    content_digest,
    decode_fraction,
    decode_invariant,
    decode_polynomial,
    decode_proof,
    typed,
)
from synth.storage.stopping import decode_backup, decode_bounds
from synth.storage.writing import Data, documents, encode_coordinates
from synth.systems import system_for

MAX_BYTES = 128_000_000
MAX_BARRIERS = 64
_REMEDY = "Restore the file, or make a new certificate with `python -m synth run`."


def read(kind: type[Data], text: str, source: str) -> Data:
    document = _parse(text, source)
    if document.get("sha256") != content_digest(document):
        raise ProofError(f"{source} was edited or damaged after it was written: its hash does not match. {_REMEDY}")
    try:
        certificate = _decode(kind, document, source)
    except ProofError as error:
        raise ProofError(f"{source}: {error}") from None
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, ArithmeticError, zlib.error) as error:
        fault = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{source} is not a well-formed certificate: {fault}. {_REMEDY}") from error
    try:
        verify(certificate)
    except ProofError as error:
        raise ProofError(f"{source}: {error}") from None
    documents[certificate] = document
    return certificate


def _parse(text: str, source: str) -> dict[str, Any]:
    def refuse(word: str) -> None:
        raise ValueError(f"{word} is not a number")

    try:
        document = json.loads(text, parse_constant=refuse)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not complete, valid JSON ({error}); it may be truncated. {_REMEDY}") from error
    if not isinstance(document, dict) or type(document.get("format")) is not int:
        raise InputError(f"{source} is not a certificate: it has no `format`. Make one with `python -m synth run`.")
    if not 1 <= document["format"] <= FORMAT:
        raise InputError(
            f"{source} has format {document['format']}, and this version reads 1 to {FORMAT}. Upgrade liftguard."
        )
    return document


def _decode(kind: type[Data], document: dict[str, Any], source: str) -> Data:
    method, claims = document["method"], document["guarantees"]
    if method not in METHODS or len(typed(document["barriers"], list)) > MAX_BARRIERS:
        raise ValueError(f"its method is unknown, or it has more than {MAX_BARRIERS} barriers")
    hold = claims["longest_sample_time"]
    kept = tuple(typed(edge, str) for edge in typed(claims["kept_edges"], list)) if document["format"] > 1 else ()
    guarantees = Guarantees(
        **{key: typed(claims[key], bool) for key in ("closed", "recursively_feasible", "robust")},
        longest_sample_time=None if hold is None else decode_fraction(hold),
        kept_edges=kept,
        passive=typed(claims.get("passive", False), bool),
    )
    model = Model.from_tables(typed(document["model"], dict), source)
    if "stopping" in document:
        backup = decode_backup(document["stopping"], model)
        check_backup(model, backup)
        system = Vehicle(model, backup).system
        stopping = Stopping(backup, decode_bounds(document["stopping"], system))
    else:
        system = _decode_system(document, model, guarantees)
        stopping = None
    if document["coordinates"] != encode_coordinates(system):
        raise ProofError(f"its coordinates are not those of its model. {_REMEDY}")
    return kind(
        method,
        system,
        tuple(_decode_barrier(barrier, system) for barrier in document["barriers"]),
        decode_fraction(document["rate_bound"]),
        guarantees,
        decode_proof(document["proof"], system),
        typed(document["settings"], dict),
        _checked_record(typed(document["record"], dict)),
        stopping,
    )


def _decode_system(document: dict[str, Any], model: Model, guarantees: Guarantees) -> PolynomialSystem:
    method, sectors = document["method"], typed(document["sectors"], int)
    if guarantees.longest_sample_time and not any(OWN_RESERVE in first["extras"] for first in document["barriers"][:1]):
        system = lift(model)  # curvature bounds are proved on the exact dynamics
    else:
        invariants = [decode_invariant(terms, lift(model)) for terms in typed(document.get("invariants", []), list)]
        on_safe_set = typed(document.get("fitted_to_safe_set", False), bool)
        system = system_for(
            model, method, sectors if sectors > 1 else None, guarantees.kept_edges, invariants, on_safe_set
        )
    # A closed certificate without a list of kept edges has a barrier for each.
    return widen(system, system.walls.values()) if guarantees.closed and not guarantees.kept_edges else system


def _decode_barrier(stored: dict[str, Any], system: PolynomialSystem) -> Barrier:
    return Barrier(
        decode_polynomial(stored["polynomial"], system),
        tuple(decode_polynomial(part, system) for part in stored["witness"]),
        tuple(decode_polynomial(rate, system) for rate in stored["rates"]),
        {name: decode_polynomial(extra, system) for name, extra in stored["extras"].items()},
        typed(stored["level"], int),
        tuple(typed(name, str) for name in typed(stored["guards"], list)),
        typed(stored.get("alternative", False), bool),
    )


def _checked_record(record: dict[str, Any]) -> dict[str, Any]:
    """Nothing in the record is proved, but it reaches file names, plots and C."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", record.get("target", "absent")):
        raise ValueError("its target's name is not an identifier")
    typed(record.get("command", ""), str)
    numbers = [record.get(key, 0) for key in ("coverage", "safe_coverage", "seconds")]
    numbers += [number for seconds, coverage in record.get("history", []) for number in (seconds, coverage)]
    if not all(type(number) in (int, float) and 0 <= number < 1e15 for number in numbers):
        raise ValueError("its record holds a figure that is not a number")
    return record
