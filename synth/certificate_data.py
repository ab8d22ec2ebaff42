"""What a certificate consists of. The checker and the file format need no more, so `Certificate` can use both."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from synth.model import Model
from synth.representations.system import Polynomial, PolynomialSystem
from synth.stopping.data import Stopping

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
    # Of the alternatives, one has to be nonnegative. The largest leads, and the other barriers have no witness.
    is_alternative: bool = False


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
    # Contact is excluded only while the robot is not at rest.
    passive: bool = False


@dataclass(frozen=True, eq=False)
class CertificateData:
    """The certified set is where all barriers are nonnegative, except that one will do of any alternatives."""

    method: str
    system: PolynomialSystem
    barriers: tuple[Barrier, ...]
    rate_bound: Fraction  # at least lambda on the certified set: gamma may lie between this and 1 / latency
    guarantees: Guarantees = Guarantees()
    proof: Proof = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    # How it was made; none of this is proved. Keys: command, target, coverage, safe_coverage, seconds, history.
    record: Mapping[str, Any] = field(default_factory=dict)
    stopping: Stopping | None = None  # a stopping certificate has this in place of barriers

    @property
    def model(self) -> Model:
        return self.system.model

    @property
    def is_bank(self) -> bool:
        return self.method in BANK_METHODS

    @property
    def alternatives(self) -> int:
        """So many of the barriers, which come first, are alternatives. In a bank all are."""
        return sum(self.is_bank or barrier.is_alternative for barrier in self.barriers)

    @property
    def name(self) -> str:
        return str(self.record.get("target", f"{self.model.name}_{self.method}"))

    @property
    def coverage(self) -> float:
        """The certified share of the domain, estimated on samples that synthesis never saw."""
        return float(self.record["coverage"])


def stated_guarantees(certificate: CertificateData) -> Guarantees:
    """As users are told them. The errors of enclosures make a proof robust, but allow for no disturbance."""
    model = certificate.model
    has_only_errors = model.disturbances and not model.external_disturbances
    return replace(certificate.guarantees, robust=False) if has_only_errors else certificate.guarantees
