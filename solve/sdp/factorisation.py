"""Solvers for the linear system of an interior-point step, whose matrix is

    [schur + diag(diagonal)   values   apart]
    [values'                  0        0    ]
    [apart'                   0        -I   ]

Of a dense `schur` only the lower triangle is read. Each raises `LinAlgError` if it breaks down.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import blas, lapack

from solve.sdp.data import Array, Indices, Mask

LinearSolver = Callable[[Array], Array]
_REGULARISATION = 1e-15


def independent_columns(matrix: Array, preferred: int) -> Indices:
    """A basis among the columns, taken from the first `preferred` where possible."""
    if not matrix.size:
        return np.zeros(0, dtype=np.int64)
    norms = np.linalg.norm(matrix, axis=0)
    priority = np.where(np.arange(len(norms)) < preferred, 1.0, 1e-2)
    packed, order, *_ = lapack.dgeqp3(matrix * (priority / np.where(norms > 0, norms, 1)))
    rank = np.count_nonzero(np.abs(np.diag(packed)) > 1e-12)
    return np.sort(order[:rank] - 1).astype(np.int64)


def by_cholesky(schur: Array, diagonal: Array, values: Array) -> LinearSolver:
    """With nothing apart, in the precision of `schur`, and in its memory if that is by columns.

    It takes less than half the time of `by_pivoting`, and loses its digits where the corner alone
    is nearly singular.
    """
    count, width = values.shape
    trsm, trsv = blas.get_blas_funcs(("trsm", "trsv"), (schur,))
    np.fill_diagonal(schur, (schur.diagonal() + diagonal) * (1 + _REGULARISATION))
    factor = _cholesky(schur)
    reduced = trsm(1.0, factor, values, lower=True).astype(float) if width else values
    small = _cholesky(reduced.T @ reduced) if width else None

    def solve(right: Array) -> Array:
        first, last = trsv(factor, right[:count], lower=True), right[:0]
        if width:
            last = lapack.dpotrs(small, first @ reduced - right[count:], lower=True)[0]
        return np.concatenate([trsv(factor, first - reduced @ last, lower=True, trans=True), last])

    return solve


def _cholesky(matrix: Array) -> Array:
    potrf = lapack.get_lapack_funcs("potrf", (matrix,))
    factor, failed = potrf(matrix, lower=True, clean=False, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the Schur complement is not definite")
    return factor


@lru_cache(maxsize=1)
def _lower(size: int) -> Mask:
    return np.tri(size, dtype=bool)


def by_pivoting(
    schur: Array | sparse.coo_array, apart: Array, diagonal: Array, values: Array | sparse.csr_array
) -> LinearSolver:
    asked = sum(values.shape)
    if not asked:  # LAPACK would print a complaint
        return lambda right: right
    if apart.size:
        values = np.hstack([values, apart])
    count, total = values.shape[0], sum(values.shape)
    pivots = np.abs(schur.diagonal()) + diagonal
    rows = 1 / np.sqrt(np.where(pivots > 0, pivots, 1))
    norms = np.sqrt((rows * rows) @ (values * values))
    scales = np.concatenate([rows, 1 / np.where(norms > 0, norms, 1)])
    shifts = np.concatenate([diagonal * rows * rows + _REGULARISATION, np.zeros(total - count)])
    if isinstance(schur, np.ndarray):
        system = np.zeros((total, total))
        system[:count, :count], system[:count, count:] = schur.T, values
        np.copyto(system[:count, :count], schur, where=_lower(count))
        system[count:, :count] = values.T
        system *= scales
        system *= scales[:, None]
        shifts[asked:] = -(scales[asked:] ** 2)
        system.ravel()[:: total + 1] += shifts
        factors, order, singular = lapack.dgetrf(system.T, overwrite_a=True)
        if singular:
            raise np.linalg.LinAlgError("the Schur complement is singular")
        return lambda right: scales * lapack.dgetrs(factors, order, scales * right)[0]
    from scipy.sparse.linalg import splu

    shifts[count:] = -10 * _REGULARISATION  # a chain's equations may depend on each other
    side, every = sparse.coo_array(values), np.arange(total)
    i = np.concatenate([schur.row, side.row, side.col + count])
    j = np.concatenate([schur.col, side.col + count, side.row])
    data = np.concatenate([schur.data, side.data, side.data]) * scales[i] * scales[j]
    places = (np.concatenate([i, every]), np.concatenate([j, every]))
    try:
        solver = splu(sparse.csc_array((np.concatenate([data, shifts]), places), (total, total)))
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    return lambda right: scales * solver.solve(scales * right)
