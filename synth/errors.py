"""Failures that users are expected to meet. Each message names the cause and the remedy."""

from typing import Any


class LiftguardError(Exception):
    """Base of every failure that a command reports without a traceback."""

    exit_status = 1


class SynthesisError(LiftguardError):
    """No certificate was found."""


class ProofError(LiftguardError):
    """A certificate does not prove what it claims."""


class InputError(LiftguardError, ValueError):
    """A file, option or argument is wrong."""

    exit_status = 2


class MissingToolError(LiftguardError):
    """The machine lacks a compiler, a licence or an optional package."""

    exit_status = 3


class Interrupted(KeyboardInterrupt):
    """Ctrl-C came during synthesis. `certificate` is the best `Certificate` proved by then."""

    def __init__(self, certificate: Any) -> None:  # every module imports this one, so it cannot name the type
        super().__init__()
        self.certificate = certificate

    def __reduce__(self) -> tuple[type["Interrupted"], tuple[Any]]:
        return type(self), (self.certificate,)
