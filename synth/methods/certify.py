"""Turn polynomials that a search believes in into a certificate that the exact checker accepts."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from synth.certificate import Certificate
from synth.errors import ProofError
from synth.proof.check import verify
from synth.proof.conditions import Kind, rate_conditions
from synth.proof.edges import steered_edges
from synth.proof.obligations import obligations
from synth.sos.backends import Solver
from synth.sos.expressions import Expression
from synth.sos.program import Program
from synth.sos.prover import Hints, find_multipliers, rounded_multipliers

# Tightening a bound is solved loosely. The result then backs off from the optimum, which leaves the proof a margin.
_TOLERANCE = 1e-4
_RATE_BACK_OFF = 1e-3  # a share of gamma
_HOLD_GAIN_SHARE = 0.9
_MOST_SAMPLES_HELD = 4  # the far end of the chord below; a farther one allows longer holds, and is a looser bound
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
        bound = _rounded(float(draft.rate_bound) - gamma * (solution.unknowns[0] - _RATE_BACK_OFF), math.ceil)
        draft = replace(draft, rate_bound=min(draft.rate_bound, bound))
    return draft


def with_longest_hold(draft: Certificate, sibling: Program, solver: Solver) -> Certificate:
    """The certificate, proved for the longest sample time that its polynomials support."""
    hold = draft.model.sample_time
    ceiling = _MOST_SAMPLES_HELD * hold
    if draft.rate_bound > 0:
        ceiling = min(ceiling, 1 / draft.rate_bound)
    longest = replace(draft, guarantees=replace(draft.guarantees, longest_sample_time=ceiling))
    program = Program(sibling.algebra, sibling)
    share = program.unknown()
    # The margin that a hold needs is convex in its length, so the chord between two lengths is on the safe side.
    for now, then in zip(obligations(draft), obligations(longest), strict=True):
        if now.kind == Kind.INVARIANCE:
            program.require_nonnegative(share * (then.polynomial - now.polynomial) + now.polynomial, now.region)
    program.require_nonnegative(1 - share)
    solution = solver.solve(program.linearised(program.gradient(-share)), tolerance=_TOLERANCE)
    if not solution.is_usable:
        return draft
    found = _rounded(float(hold) + _HOLD_GAIN_SHARE * solution.unknowns[0] * float(ceiling - hold), math.floor)
    if found <= hold:
        return draft
    proof = {name: multipliers for name, multipliers in draft.proof.items() if not name.startswith(Kind.INVARIANCE)}
    guarantees = replace(draft.guarantees, longest_sample_time=found)
    return certify(replace(draft, guarantees=guarantees, proof=proof), sibling, solver)


def _rounded(value: float, to_integer: Callable[[Fraction], int]) -> Fraction:
    unit = Fraction(10) ** (math.floor(math.log10(abs(value) or 1)) + 1 - _DIGITS)
    return to_integer(Fraction(value) / unit) * unit
