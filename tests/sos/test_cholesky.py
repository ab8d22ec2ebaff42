import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from synth.sos.cholesky import BlockCholesky, private_blocks


def conditions(rng, shared=30, count=12, width=25):
    """Each large condition has some shared unknowns, and two multipliers that also have conditions of their own."""
    columns, first = [], shared
    for _ in range(count):
        own = np.arange(first, first + 2 * width)
        columns += [own[:width], own[width:], np.r_[rng.choice(shared, 10, replace=False), own]]
        first += len(own)
    return [*columns, np.arange(shared)], first


@settings(max_examples=5)
@given(st.integers(0, 2**32))
def test_the_blocks_give_the_solution_of_the_whole_system(seed):
    rng = np.random.default_rng(seed)
    columns, size = conditions(rng)
    matrix, right = np.zeros((size, size)), rng.normal(size=size)
    for own in columns:
        root = rng.normal(size=(len(own), 2 * len(own)))
        matrix[np.ix_(own, own)] += root @ root.T
    blocks, before = private_blocks(columns, size), matrix.copy()
    assert [block.tolist() for block in blocks] == [list(range(first, first + 50)) for first in range(30, size, 50)]
    for parts in (blocks, []):
        np.testing.assert_allclose(
            BlockCholesky(matrix, parts).solve(right), np.linalg.solve(before, right), atol=1e-12
        )


def test_a_multiplier_that_two_conditions_share_is_in_no_block():
    columns, size = conditions(np.random.default_rng(0))
    columns[5] = np.r_[columns[5], columns[0]]
    assert private_blocks(columns, size)[0].tolist() == columns[1].tolist()


@pytest.mark.parametrize("negative", [0, 2])
def test_an_indefinite_matrix_is_refused(negative):
    with pytest.raises(np.linalg.LinAlgError):
        BlockCholesky(np.diag(np.where(np.arange(3) == negative, -1.0, 1.0)), [np.array([0])])
