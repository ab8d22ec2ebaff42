"""A barrier certificate: all that passes from synthesis to code generation."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from synth.representations.system import Polynomial, PolynomialSystem

if TYPE_CHECKING:
    from synth.model import Model

JOINT_METHODS = ("ldbb", "pwbb")
BANK_METHODS = ("ldsb", "pwsb")


@dataclass(frozen=True, eq=False)
class Barrier:
    """One barrier, with the polynomials that show its invariance. Every coefficient is exactly a double."""

    polynomial: Polynomial
    witness: tuple[Polynomial, ...]  # the scaled inputs; constants in a bank; empty if another barrier's steers
    rates: tuple[Polynomial, ...]  # lambda, one for each sector
    # The further polynomials and numbers that its conditions name.
    extras: Mapping[str, Polynomial] = field(default_factory=dict)
    level: int = 1
    # The constraints and walls that it answers for. In a bank, each barrier answers for every constraint.
    guards: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class SumOfSquares:
    """The polynomial `|factor' m|^2 / 4^shift` for the monomials `m`: nonnegative whatever the numbers are."""

    monomials: NDArray[np.int64]  # one row of exponents for each
    factor: NDArray[np.int64]  # lower triangular
    shift: int


# Condition name -> inequality name -> its multiplier.
Proof = Mapping[str, Mapping[str, SumOfSquares]]


@dataclass(frozen=True)
class Guarantees:
    """What is proved beyond invariance inside the domain."""

    closed: bool = False
    recursively_feasible: bool = False
    robust: bool = False
    # The longest hold for which recursive feasibility is proved; at least the model's sample time.
    longest_sample_time: Fraction | None = None
    # The edges of the domain, such as "v high", that are not crossed after an OK. Being closed implies them all.
    kept_edges: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Certificate:
    """The certified set is where all barriers are nonnegative or, in a bank, where any is."""

    method: str
    system: PolynomialSystem
    barriers: tuple[Barrier, ...]
    rate_bound: Fraction  # at least lambda on the certified set: gamma may lie between this and 1 / sample_time
    guarantees: Guarantees = Guarantees()
    proof: Proof = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    # How it was made; none of this is proved. Keys: command, target, coverage, safe_coverage, seconds, history.
    record: Mapping[str, Any] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.system.model

    @property
    def is_bank(self) -> bool:
        return self.method in BANK_METHODS

    @property
    def name(self) -> str:
        return str(self.record.get("target", f"{self.model.name}_{self.method}"))

    @property
    def coverage(self) -> float:
        """The certified share of the domain, estimated on samples that synthesis never saw."""
        return float(self.record["coverage"])

    @property
    def digest(self) -> str:
        """The SHA-256 hash of the stored content."""
        from synth.storage import digest_of

        return digest_of(self)

    def to_json(self, timings: bool = True) -> str:
        """The stored form. The hash leaves out how long synthesis took, and so can the text."""
        from synth.storage import to_json

        return to_json(self, timings)

    def save(self, path: str | os.PathLike[str]) -> None:
        from synth.storage import save_certificate

        save_certificate(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle or a deep copy goes through the stored form, so it is proved again."""
        from synth.storage import from_json

        return from_json, (self.to_json(), self.model.source)

    def __copy__(self) -> Certificate:
        return replace(self)
