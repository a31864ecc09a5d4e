"""A rational semidefinite matrix, written as squares."""

import random

import pytest
from flint import fmpq, fmpq_mat

from solve.certify.rational_squares import squares_of


@pytest.mark.parametrize(("seed", "size", "rank"), [(0, 3, 2), (1, 18, 18), (2, 20, 16)])
def test_the_squares_add_up_to_the_matrix_and_have_short_numbers(seed, size, rank):
    chance = random.Random(seed)
    entries = [fmpq(chance.randrange(-(10**9), 10**9), 10**8) for _ in range(2 * rank * rank)]
    factor = fmpq_mat(2 * rank, rank, entries)
    spread = [
        [int(i == j) if j < rank else chance.randrange(-2, 3) for j in range(size)]
        for i in range(rank)
    ]
    factor *= fmpq_mat(spread)
    matrix, total = factor.transpose() * factor, fmpq_mat(size, size)
    for weight, vector in squares_of(matrix):
        row = fmpq_mat([[vector.get(i, 0) for i in range(size)]])
        total += row.transpose() * row * weight
        assert weight >= 0
        assert max(x.height_bits() for x in (weight, *vector.values())) < 400
    assert total == matrix
