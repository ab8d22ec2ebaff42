"""The stored forms of polynomials and of a proof's multipliers, each beside its inverse."""

import base64
import hashlib
import json
import math
import re
import zlib
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from synth.certificate_data import Proof, SumOfSquares
from synth.model.settings import MAX_DEGREE
from synth.proof.conditions import exact
from synth.representations.system import Polynomial, PolynomialSystem

FORMAT = 3  # docs/certificates.md says what the earlier ones lack
MAX_BASIS = 1000
MAX_ENTRIES = 20_000_000
_MAX_SHIFT = 64
_FACTOR = re.compile(r"z([0-9]{1,3})(?:\^([0-9]{1,2}))?")


def without_timings(document: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a document that a second run of the same synthesis repeats exactly."""
    record = document.get("record")
    if not isinstance(record, dict):
        return dict(document)
    return {**document, "record": {key: value for key, value in record.items() if key not in ("seconds", "history")}}


def content_digest(document: Mapping[str, Any]) -> str:
    """Ignores the layout of the text, but not the order of keys: the order of the states has a meaning."""
    content = {key: value for key, value in without_timings(document).items() if key != "sha256"}
    return hashlib.sha256(json.dumps(content, separators=(",", ":")).encode()).hexdigest()


def typed(value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise TypeError(f"a {type(value).__name__} stands where a {kind.__name__} is due")
    return value


def decode_fraction(text: Any) -> Fraction:
    # Fraction would also take "1e999999999", and spend minutes on it.
    if not re.fullmatch(r"-?[0-9]{1,60}(/[0-9]{1,60})?", text):
        raise ValueError(f"{text[:40]!r} is not a fraction")
    return Fraction(text)


def encode_monomial(exponents: Any) -> str:
    return "*".join(f"z{i}" + f"^{power}" * int(power > 1) for i, power in enumerate(exponents) if power) or "1"


def decode_monomial(text: str, system: PolynomialSystem) -> tuple[int, ...]:
    exponents = [0] * system.ring.nvars()
    for factor in text.split("*") if text != "1" else ():
        match = _FACTOR.fullmatch(factor)
        if not match or int(match[1]) >= len(system.coordinates):
            raise ValueError(f"{text[:40]!r} is not a monomial in the coordinates")
        exponents[int(match[1])] += int(match[2] or 1)
    if sum(exponents) > 2 * MAX_DEGREE or encode_monomial(exponents) != text:
        raise ValueError(f"{text[:40]!r} is not a monomial in standard form of degree at most {2 * MAX_DEGREE}")
    return tuple(exponents)


def encode_polynomial(polynomial: Polynomial) -> dict[str, float]:
    return {encode_monomial(monomial): float(value) for monomial, value in reversed(list(polynomial.terms()))}


def decode_polynomial(terms: Mapping[str, Any], system: PolynomialSystem) -> Polynomial:
    if not all(type(value) in (int, float) and math.isfinite(value) for value in terms.values()):
        raise ValueError("a coefficient is not a finite number")
    return system.ring.from_dict({decode_monomial(key, system): exact(Fraction(value)) for key, value in terms.items()})


def encode_invariant(polynomial: Polynomial) -> dict[str, str]:
    return {encode_monomial(monomial): str(value) for monomial, value in polynomial.terms()}


def decode_invariant(terms: Mapping[str, Any], system: PolynomialSystem) -> Polynomial:
    return system.ring.from_dict({decode_monomial(key, system): exact(decode_fraction(c)) for key, c in terms.items()})


def encode_proof(proof: Proof) -> dict[str, Any]:
    bases: dict[str, int] = {}
    index: dict[str, dict[str, list[int]]] = {}
    entries = [np.zeros(0, dtype=np.int64)]
    for condition, multipliers in proof.items():
        index[condition] = {}
        for name, square in multipliers.items():
            basis = " ".join(map(encode_monomial, square.monomials.tolist()))
            index[condition][name] = [bases.setdefault(basis, len(bases)), square.shift]
            entries.append(square.factor[np.tril_indices(len(square.factor))])
    signed = np.concatenate(entries)
    # With the sign moved to the lowest bit and like bytes side by side, the high bytes compress to nothing.
    planes = ((signed << 1) ^ (signed >> 63)).astype("<i8").view(np.uint8).reshape(-1, 8).T
    factors = base64.b64encode(zlib.compress(planes.tobytes(), 6)).decode()
    return {"bases": list(bases), "multipliers": index, "factors": factors}


def decode_proof(stored: Mapping[str, Any], system: PolynomialSystem) -> Proof:
    bases = [np.array([decode_monomial(m, system) for m in text.split(" ", MAX_BASIS)]) for text in stored["bases"]]
    blocks = [
        (condition, name, bases[_index(basis, len(bases))], _index(shift, _MAX_SHIFT + 1))
        for condition, multipliers in stored["multipliers"].items()
        for name, (basis, shift) in multipliers.items()
    ]
    count = sum(len(monomials) * (len(monomials) + 1) // 2 for _, _, monomials, _ in blocks)
    if count > MAX_ENTRIES or any(len(basis) > MAX_BASIS for basis in bases):
        raise ValueError(f"the proof exceeds the limits of {MAX_ENTRIES} numbers and {MAX_BASIS} monomials a basis")
    raw = zlib.decompressobj().decompress(base64.b64decode(stored["factors"], validate=True), 8 * count + 1)
    if len(raw) != 8 * count:
        raise ValueError("the proof's factors have the wrong length")
    folded = np.ascontiguousarray(np.frombuffer(raw, np.uint8).reshape(8, -1).T).view("<u8").ravel()
    entries = (folded >> 1).astype(np.int64) ^ -(folded & 1).astype(np.int64)
    proof: dict[str, dict[str, SumOfSquares]] = {condition: {} for condition in stored["multipliers"]}
    for condition, name, monomials, shift in blocks:
        factor = np.zeros((len(monomials),) * 2, dtype=np.int64)
        lower = np.tril_indices(len(factor))
        factor[lower], entries = entries[: len(lower[0])], entries[len(lower[0]) :]
        proof[condition][name] = SumOfSquares(monomials, factor, shift)
    return proof


def _index(value: Any, limit: int) -> int:
    if type(value) is not int or not 0 <= value < limit:
        raise ValueError("a multiplier names a basis or a shift that does not exist")
    return value
