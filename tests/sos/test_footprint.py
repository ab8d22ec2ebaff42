import tracemalloc

import numpy as np
import pytest

from synth.budget import budget
from synth.model import Model
from synth.model.settings import Settings
from synth.representations import lift
from synth.sos.algebra import Algebra
from synth.sos.ascent import Ascent
from synth.sos.footprint import Footprint, programs_at_once
from synth.sos.program import Program, ProgramTooLarge, columns_of
from tests.methods.models import BOAT

ALGEBRA = Algebra(lift(Model.from_tables(BOAT)))


def bounded_polynomials(count, degree, condition_degree):
    program = Program(ALGEBRA)
    for _ in range(count):
        unknown = program.unknown(degree)
        for sign in (1, -1):
            program.require_nonnegative(1 + sign * unknown, ALGEBRA.system.domain, degree=condition_degree)
    return program


@pytest.mark.parametrize("sizes", [(30, 4, 4), (2, 1, 16)], ids=["many unknowns", "many equations"])
def test_the_estimate_is_a_little_above_what_a_step_allocates(sizes):
    program = bounded_polynomials(*sizes)
    zero = np.zeros(program.size)
    tracemalloc.start()
    try:
        metric = np.eye(program.size)
        first = columns_of(program.constraints[0].expression)
        search = Ascent(program, zero, metric, 1.0, first, first, zero, gap=1.0)
        search.step(zero + 1, metric, metric.copy())
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < program.footprint.total_bytes(program.size) - Footprint().total_bytes(0) < 2 * peak


@pytest.mark.parametrize("sizes", [(1000, 4, 4), (1, 1, 10**6)], ids=["many unknowns", "many equations"])
def test_a_program_past_the_limit_is_refused_as_it_is_built(sizes):
    with budget(Settings(memory_limit=0.4)), pytest.raises(ProgramTooLarge, match=r"0.4 GB.*memory_limit"):
        bounded_polynomials(*sizes)


def test_threads_are_limited_to_those_that_have_room():
    program = bounded_polynomials(1, 1, 16)
    sdp = program.linearised(np.zeros(program.size))
    assert min(program.footprint.conditions_at_once(program.size), programs_at_once([sdp])) > 8
    with budget(Settings(memory_limit=program.footprint.total_bytes(program.size) / 1e9 + 0.11)):
        assert program.footprint.conditions_at_once(program.size) == programs_at_once([sdp]) == 1
