"""Synthesise and prove barrier certificates. The heavy modules load on first use, so that `--help` is instant."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from synth.errors import InputError, Interrupted, LiftguardError, MissingToolError, ProofError, SynthesisError
from synth.targets import builtin_names
from synth.version import __version__

if TYPE_CHECKING:
    from synth.certificate import Certificate, load_certificate
    from synth.estimate.largest import Estimate, estimate_largest_set
    from synth.model import Model, load_model
    from synth.proof.check import verify
    from synth.resolution import resolve
    from synth.synthesis import synthesize

_HOMES = {
    "Certificate": "synth.certificate",
    "Estimate": "synth.estimate.largest",
    "Model": "synth.model",
    "estimate_largest_set": "synth.estimate.largest",
    "load_certificate": "synth.certificate",
    "load_model": "synth.model",
    "resolve": "synth.resolution",
    "synthesize": "synth.synthesis",
    "verify": "synth.proof.check",
}

__all__ = [
    "Certificate",
    "Estimate",
    "InputError",
    "Interrupted",
    "LiftguardError",
    "MissingToolError",
    "Model",
    "ProofError",
    "SynthesisError",
    "__version__",
    "builtin_names",
    "estimate_largest_set",
    "load_certificate",
    "load_model",
    "resolve",
    "synthesize",
    "verify",
]


if not TYPE_CHECKING:  # a type checker that saw __getattr__ would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'synth' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
