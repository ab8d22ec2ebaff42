"""Transit times: how long any input needs to carry a bank's barrier from the top of a band down to zero."""

from dataclasses import replace

import numpy as np

from synth.certificate import Barrier
from synth.errors import ProofError
from synth.proof.conditions import Term, degree_of
from synth.proof.obligations import transit_conditions
from synth.sos.backends import Solver
from synth.sos.expressions import Expression
from synth.sos.program import Program
from synth.sos.prover import Hints

_BAND = 0.1  # of the barrier's greatest sampled value
# The descent need not be tight, so it is solved loosely and then raised enough to give the proof a margin.
_TOLERANCE, _DESCENT_FACTOR, _DESCENT_MARGIN = 1e-3, 1.05, 1e-2


def with_transit(sibling: Program, barrier: Barrier, name: str, height: float, solver: Solver) -> tuple[Barrier, Hints]:
    """Add a band, and a bound on how fast the barrier can descend in it. The transit time is their quotient."""
    algebra = sibling.algebra
    program = Program(algebra, sibling)
    band, descent = algebra.polynomial(np.array([_BAND * height])), program.unknown()
    degree = max(degree_of(barrier.polynomial) // 2 * 2, 2)
    size = algebra.size(degree)
    extras: dict[str, Term] = {"band": band, "descent": algebra.system.ring.constant(0)}
    for condition in transit_conditions(algebra.system, replace(barrier, extras=extras), name):
        # Terms above the barrier's own degree are bounded by their coefficients, which keeps these programs small.
        rate = algebra.coefficients(condition.polynomial)
        bounded = Expression(algebra, rate[:size]) - np.abs(rate[size:]).sum()
        program.require_nonnegative(bounded + descent, condition.region, condition.name, degree)
    program.require_nonnegative(descent)
    solution = solver.solve(program.linearised(program.gradient(descent)), tolerance=_TOLERANCE)
    if not solution.is_usable:
        raise ProofError(f"no transit time was found for {name}")
    extras["descent"] = algebra.polynomial(_DESCENT_FACTOR * solution.unknowns + _DESCENT_MARGIN)
    hints = {
        constraint.name: (constraint.cone, grams)
        for constraint, grams in zip(program.constraints, solution.grams, strict=True)
    }
    return replace(barrier, extras=extras), hints
