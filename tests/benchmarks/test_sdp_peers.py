"""The forms that the peers get are the same problem."""

import pytest

from benchmarks.sdp_peers import Stacked, clarabel_gram, clarabel_moment
from synth.model import Model
from synth.representations import lift
from synth.sos.algebra import Algebra
from synth.sos.program import Program
from tests.methods.models import CART


@pytest.mark.parametrize("solve", [clarabel_gram, clarabel_moment])
@pytest.mark.parametrize("most", [1, 100])
def test_each_form_finds_the_greatest_value_on_a_box(solve, most):
    system = lift(Model.from_tables(CART))
    program, (p, v, *_) = Program(Algebra(system)), system.ring.gens()
    bound = program.unknown()
    program.require_nonnegative(bound - (p + 2 * v - 2 * v * v), on=system.domain, degree=4)
    stacked = Stacked.of(program.linearised(program.gradient(bound)))
    merged = stacked.merged(most)
    assert merged.orders == (stacked.orders if most == 1 else [sum(stacked.orders)])
    assert solve(merged, 1e-8)[1] == pytest.approx(1.5, abs=1e-5)
