"""A rational semidefinite matrix as a weighted sum of squares of rational vectors."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np
from flint import fmpq, fmpq_mat

from solve.certify.rational_point import decimal

Square = tuple[fmpq, dict[int, fmpq]]
_LONGEST = 400  # bits


def squares_of(matrix: fmpq_mat) -> list[Square]:
    """As few as its rank. The numbers grow with each, so a large matrix gets many short ones.

    >>> squares_of(fmpq_mat([[4, 2], [2, 2]]))
    [(4, {0: 1, 1: 1/2}), (1, {1: 1})]
    """
    fewest = list(_by_pivots(matrix))
    is_long = any(weight.height_bits() > _LONGEST for weight, _ in fewest)
    return (is_long and _with_short_numbers(matrix)) or fewest


def _by_pivots(whole: fmpq_mat) -> Iterator[Square]:
    """The largest pivot keeps the vectors short."""
    left = list(range(whole.nrows()))
    matrix = {(i, j): whole[i, j] for i in left for j in left}
    while left := [i for i in left if matrix[i, i]]:
        pivot = max(left, key=lambda i: matrix[i, i])
        column = {i: matrix[i, pivot] / matrix[pivot, pivot] for i in left if matrix[i, pivot]}
        weight = matrix[pivot, pivot]
        for i, j in product(column, repeat=2):
            matrix[i, j] -= weight * column[i] * column[j]
        yield weight, column


def _with_short_numbers(matrix: fmpq_mat) -> list[Square]:
    """A rounded Cholesky factor of a little less, and squares of pairs for what that leaves."""
    reduced, rank = matrix.rref()
    basis = fmpq_mat(reduced.tolist()[:rank])
    rows = [next(j for j, entry in enumerate(row) if entry) for row in basis.tolist()]
    definite = fmpq_mat([[matrix[i, j] for j in rows] for i in rows])
    floats = np.array(definite.tolist(), float)
    units = np.array([float(decimal(x, x / 2)) for x in np.sqrt(floats.diagonal())])
    floats /= np.outer(units, units)
    if (margin := np.linalg.eigvalsh(floats)[0] / 2) < 1e-13:
        return []
    factor = np.linalg.cholesky(floats - margin * np.eye(rank)).T
    scales = [decimal(unit, unit / 2) for unit in units]
    tolerance = margin / (4 * rank**2 * np.abs(factor).max())
    rounded = fmpq_mat(
        [[decimal(x, tolerance) * s for x, s in zip(row, scales, strict=True)] for row in factor]
    )
    rest = definite - rounded.transpose() * rounded
    squares = [(fmpq(1), row) for row in rounded.tolist()]
    for i, j in combinations(range(rank), 2):
        if entry := rest[i, j]:
            ratio = scales[j] / scales[i] * (1 if entry > 0 else -1)
            squares.append((entry / ratio, [fmpq(n == i) + ratio * (n == j) for n in range(rank)]))
            rest[i, i] -= entry / ratio
            rest[j, j] -= entry * ratio
    squares += [(rest[i, i], [fmpq(n == i) for n in range(rank)]) for i in range(rank)]
    if any(weight < 0 for weight, _ in squares):
        return []
    vectors = (fmpq_mat([vector for _, vector in squares]) * basis).tolist()
    return [
        (weight, {i: entry for i, entry in enumerate(vector) if entry})
        for (weight, _), vector in zip(squares, vectors, strict=True)
    ]
