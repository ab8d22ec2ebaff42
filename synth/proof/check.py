"""Decide, in exact arithmetic, whether a certificate's multipliers prove its conditions."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from flint import fmpq, fmpz_mat

from synth.certificate_data import CertificateData, SumOfSquares
from synth.errors import InputError, ProofError
from synth.proof.claims import check_claims, require
from synth.proof.conditions import UNIT, Condition, upper_bound
from synth.proof.edges import is_plainly_nonnegative
from synth.proof.obligations import obligations
from synth.representations.polynomials import fraction
from synth.representations.system import Polynomial, PolynomialSystem
from synth.stopping.claims import check_stopping_claims


@dataclass(frozen=True)
class Verdict:
    """The proved, positive lower bound of each condition."""

    margins: Mapping[str, Fraction]


def verify(certificate: CertificateData) -> Verdict:
    """Rebuild every condition from the model and prove it, or raise `ProofError`."""
    if not isinstance(certificate, CertificateData):
        raise InputError("verify takes a Certificate. For a name or a file, call resolve, which proves it too.")
    (check_stopping_claims if certificate.stopping else check_claims)(certificate)
    margins = {}
    for condition in obligations(certificate):
        if condition.may_be_zero:
            require(is_plainly_nonnegative(condition.polynomial), f"the condition '{condition.name}' does not hold")
            continue
        margin = lower_bound(certificate.system, condition, certificate.proof.get(condition.name, {}))
        if margin <= 0:
            raise ProofError(
                f"the condition '{condition.name}' is not proved: its multipliers only show a lower bound of "
                f"{float(margin):.3g}. Make a new certificate with `python -m synth run`."
            )
        margins[condition.name] = margin
    return Verdict(margins)


def lower_bound(system: PolynomialSystem, condition: Condition, multipliers: Mapping[str, SumOfSquares]) -> Fraction:
    """A number that the condition's polynomial is at least, all over its region.

    Subtracting nonnegative terms only lowers the polynomial there. What is left is a constant plus monomials, each
    of which lies in [-1, 1].
    """
    remainder = condition.polynomial
    for name, multiplier in multipliers.items():
        if name != UNIT and name not in condition.region:
            raise ProofError(
                f"the proof of '{condition.name}' uses {name!r}, which is not known to hold there. "
                "Make a new certificate with `python -m synth run`."
            )
        inequality = 1 if name == UNIT else condition.region[name]
        remainder = remainder - _expand(system, multiplier) * inequality
    return fraction(-upper_bound(-system.reduce(remainder)))


def _expand(system: PolynomialSystem, square: SumOfSquares) -> Polynomial:
    factor = fmpz_mat(square.factor.tolist())
    gram = (factor * factor.transpose()).tolist()
    monomials = [tuple(exponents) for exponents in square.monomials.tolist()]
    total = system.ring.constant(0)
    for monomial, row in zip(monomials, gram, strict=True):
        # With a repeated monomial, a dictionary would lose a term and the sum would no longer be a square.
        terms = dict(zip(monomials, row, strict=True))
        if len(terms) != len(monomials):
            raise ProofError(
                "a multiplier lists one monomial twice. Make a new certificate with `python -m synth run`."
            )
        total += system.ring.from_dict(terms) * system.ring.from_dict({monomial: 1})
    return total * fmpq(1, 4**square.shift)
