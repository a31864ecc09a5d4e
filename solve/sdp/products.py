"""Each constraint as a few inner products of combinations of the vectors.

The inequality of a convex function, <g_j, x_i> - <g_j, x_j>, is the one product <g_j, x_i - x_j>.
That of a smooth function has two products in place of up to ten. The cost of the Schur complement
grows with the square of their number.
"""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
from numpy.typing import DTypeLike

from solve.sdp.data import Array, Indices

_MOST_VECTORS = 6  # a constraint with more keeps its products as they are
_CANCELLED = 1e-14


class Products(NamedTuple):
    """Product t is <left[t] W, right[t] W> for the vectors W. Row i of `sums` adds up those of
    constraint i.
    """

    left: sparse.csr_array
    right: sparse.csr_array
    sums: sparse.csr_array

    def of_rows(self, rows: Indices, dtype: DTypeLike) -> Products:
        """Only these constraints, in this precision."""
        sums = self.sums[rows]
        left, right = (side[sums.indices].astype(dtype, copy=False) for side in self[:2])
        return Products(left, right, _runs(sums.indptr, dtype))

    def since(self, start: int) -> Products:
        """Only the constraints from this one on."""
        ends = self.sums.indptr[start:]
        sums = _runs(ends - ends[0], self.sums.dtype)
        return Products(self.left[ends[0] :], self.right[ends[0] :], sums)


def _runs(ends: Indices, dtype: DTypeLike = float) -> sparse.csr_array:
    count = int(ends[-1])
    return sparse.csr_array((np.ones(count, dtype), np.arange(count), ends), (len(ends) - 1, count))


def few_products(constraints: sparse.csr_array, a: Indices, b: Indices, height: int) -> Products:
    """Constraint i is the sum over p of constraints[i, p] <w_a[p], w_b[p]>."""
    count, entries = constraints.shape[0], constraints.tocoo()
    row, ends = entries.row.astype(np.int64), np.stack([a[entries.col], b[entries.col]])
    cells, cell = np.unique(row * height + ends, return_inverse=True)
    owner, vector = np.divmod(cells, height)
    sizes = np.bincount(owner, minlength=count)
    place = np.arange(len(cells)) - (np.cumsum(sizes) - sizes)[owner]
    width = int(sizes[sizes <= _MOST_VECTORS].max(initial=1))
    is_narrow, fits = sizes[row] <= width, sizes[owner] <= width
    forms, names = np.zeros((count, width, width)), np.zeros((count, width), dtype=np.int64)
    np.add.at(
        forms, (row[is_narrow], *place[cell.reshape(2, -1)[:, is_narrow]]), entries.data[is_narrow]
    )
    names[owner[fits], place[fits]] = vector[fits]
    u, v = _eliminated((forms + forms.mT) / 2)
    is_used = np.count_nonzero(u, axis=2)
    is_used[sizes == 0, 0] = True  # a product of zeros, so that many classes have one to a row
    holder, step = np.nonzero(is_used)
    owners = np.concatenate([holder, row[~is_narrow]])
    order, wide = np.argsort(owners, kind="stable"), np.count_nonzero(~is_narrow)

    def side(factors: Array, raw: Array, columns: Indices) -> sparse.csr_array:
        starts = np.append(
            width * np.arange(len(holder)), width * len(holder) + np.arange(wide + 1)
        )
        data = np.concatenate([factors[holder, step].ravel(), raw])
        indices = np.concatenate([names[holder].ravel(), columns[~is_narrow]])
        matrix = sparse.csr_array((data, indices, starts), (len(owners), height))
        matrix.eliminate_zeros()
        return matrix[order]

    return Products(
        side(u, entries.data[~is_narrow], ends[0]),
        side(v, np.ones(wide), ends[1]),
        _runs(np.append(0, np.cumsum(np.bincount(owners, minlength=count)))),
    )


def _eliminated(forms: Array) -> tuple[Array, Array]:
    """u and v, by form and step, such that each form is the sum of the symmetric parts of u v'.

    This is Gaussian elimination. A row with a zero diagonal gives a product, and goes first since
    nothing grows then. Otherwise the square that grows least is taken.
    """
    count, width, _ = forms.shape
    every, sizes = np.arange(count), np.abs(forms)
    u, v = np.zeros((2, count, width, width))
    signs = np.zeros((count, width))
    for step in range(width):
        diagonal, mass = np.einsum("ijj->ij", forms), np.einsum("ijk,ijk->ij", forms, forms)
        growth = np.divide(mass, np.abs(diagonal), out=np.zeros_like(mass), where=diagonal != 0)
        i = np.argmin(np.where(mass > 0, growth, np.inf), axis=1)
        first, is_square = forms[every, i], diagonal[every, i] != 0
        j = np.where(is_square, i, np.argmax(np.abs(first), axis=1))
        pivot = np.where(first[every, j] != 0, first[every, j], 1.0)[:, None]
        u[:, step] = first
        v[:, step] = (2 * forms[every, j] - diagonal[every, j, None] / pivot * first) / pivot
        signs[:, step] = np.sign(diagonal[every, i])
        removed = first[:, :, None] * v[:, step, None, :] / 2
        forms, sizes = forms - removed - removed.mT, sizes + np.abs(removed) + np.abs(removed.mT)
        forms[np.abs(forms) <= _CANCELLED * sizes] = 0
    for s, t in combinations(range(width), 2):  # p^2 - q^2 is one product
        rows = np.flatnonzero(signs[:, s] * signs[:, t] < 0)
        p, q = (u[rows, k] * _ratio(v[rows, k], u[rows, k]) for k in (s, t))
        u[rows, s], v[rows, s], u[rows, t] = p + q, (p - q) * signs[rows, s, None], 0
        signs[rows, s] = signs[rows, t] = 0
    return u, v


def _ratio(multiple: Array, vectors: Array) -> Array:
    return np.sqrt(np.abs(multiple).max(axis=1) / np.abs(vectors).max(axis=1))[:, None]
