"""A barrier certificate: all that passes from synthesis to code generation."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from synth.certificate_data import (
    BANK_METHODS,
    JOINT_METHODS,
    Barrier,
    CertificateData,
    Guarantees,
    Proof,
    SumOfSquares,
)
from synth.files import write_atomically
from synth.model.text import read_text
from synth.proof.check import verify
from synth.storage import reading, writing

if TYPE_CHECKING:
    from synth.symbolic_forms import CasadiForm, SympyForm

__all__ = [
    "BANK_METHODS",
    "JOINT_METHODS",
    "Barrier",
    "Certificate",
    "Guarantees",
    "Proof",
    "SumOfSquares",
    "from_json",
    "load_certificate",
]


@dataclass(frozen=True, eq=False)
class Certificate(CertificateData):
    """The certified set is where all barriers are nonnegative, except that one will do of any alternatives."""

    @property
    def digest(self) -> str:
        """The SHA-256 hash of the stored content."""
        return writing.document_of(self)["sha256"]

    def to_json(self, timings: bool = True) -> str:
        """The stored form. The hash leaves out how long synthesis took, and so can the text."""
        return writing.to_json(self, timings)

    def save(self, path: str | os.PathLike[str]) -> None:
        verify(self)
        write_atomically(path, self.to_json())

    def to_sympy(self) -> SympyForm:
        """The barrier, the single barriers and the witness, as expressions in the model's states."""
        from synth.symbolic_forms import sympy_form  # late, so that checking a proof does not load CasADi

        return sympy_form(self)

    def to_casadi(self) -> CasadiForm:
        """The barrier, the single barriers and the witness, each as a `casadi.Function` of the state."""
        from synth.symbolic_forms import casadi_form

        return casadi_form(self.to_sympy())

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle or a deep copy goes through the stored form, so it is proved again."""
        return from_json, (self.to_json(), self.model.source)

    def __copy__(self) -> Certificate:
        return replace(self)


def from_json(text: str, source: str = "certificate") -> Certificate:
    return reading.read(Certificate, text, source)


def load_certificate(path: str | os.PathLike[str]) -> Certificate:
    """Read a certificate and prove it again from the model that it holds."""
    return from_json(read_text(path, reading.MAX_BYTES), os.fspath(path))
