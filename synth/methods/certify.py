"""Turn polynomials that a search believes in into a certificate that the exact checker accepts."""

import math
from dataclasses import replace
from fractions import Fraction

from synth.certificate import Certificate
from synth.errors import ProofError
from synth.proof.check import verify
from synth.proof.conditions import rate_conditions
from synth.proof.edges import steered_edges
from synth.proof.obligations import obligations
from synth.sos.backends import Solver
from synth.sos.expressions import Expression
from synth.sos.program import Program
from synth.sos.prover import Hints, find_multipliers, rounded_multipliers

# Tightening a bound is solved loosely. The result then backs off from the optimum, which leaves the proof a margin.
_TOLERANCE = 1e-4
_RATE_BACK_OFF = 1e-3  # a share of gamma
_DIGITS = 4  # of a bound that people read


def certify(draft: Certificate, sibling: Program, solver: Solver, hints: Hints | None = None) -> Certificate:
    """Add the multipliers that the draft lacks and check the whole, or raise `ProofError`."""
    proof, missing = dict(draft.proof), []
    for condition in obligations(draft):
        if condition.name in proof:
            continue
        hint = (hints or {}).get(condition.name)
        if hint and (found := rounded_multipliers(*hint, sibling.algebra.coefficients(condition.polynomial))):
            proof[condition.name] = found
        else:
            missing.append(condition)
    for condition, attempt in zip(missing, find_multipliers(sibling, missing, solver), strict=True):
        if attempt.multipliers is None:
            raise ProofError(f"no proof of '{condition.name}' was found (margin {attempt.margin:.2g})")
        proof[condition.name] = attempt.multipliers
    certificate = replace(draft, proof=proof)
    verify(certificate)
    return certificate


def with_least_rate_bound(draft: Certificate, sibling: Program, solver: Solver) -> Certificate:
    """The draft with the least rate bound that its polynomials support."""
    if len(draft.barriers) > 1 or steered_edges(draft):  # other conditions then use the bound itself
        return draft
    gamma = float(draft.model.gamma)
    program = Program(sibling.algebra, sibling)
    spare = program.unknown()
    for condition in rate_conditions(draft):
        room = Expression.of(program.algebra, condition.polynomial) * (1 / gamma)
        program.require_nonnegative(room - spare, condition.region, degree=condition.degree)
    program.require_nonnegative(float(draft.rate_bound) / gamma - spare)  # a bound below zero is of no use
    solution = solver.solve(program.linearised(program.gradient(-spare)), tolerance=_TOLERANCE)
    if solution.is_usable:
        bound = _rounded_up(float(draft.rate_bound) - gamma * (solution.unknowns[0] - _RATE_BACK_OFF))
        draft = replace(draft, rate_bound=min(draft.rate_bound, bound))
    return draft


def _rounded_up(value: float) -> Fraction:
    unit = Fraction(10) ** (math.floor(math.log10(abs(value) or 1)) + 1 - _DIGITS)
    return math.ceil(Fraction(value) / unit) * unit
