"""The Schur complement of an interior-point step, from constraints kept in low-rank form."""

from __future__ import annotations

import operator
from functools import cache, cached_property, reduce

import numpy as np
import scipy.sparse as sparse

from solve.presolve.facial_reduction import block_of_atom
from solve.sdp.data import Array, Indices, Sdp
from solve.sdp.products import Products, few_products

_DENSE_SIZE = 250  # of the system of a chain; a single block is always dense
_EXPANDED_ATOMS = 24
_BATCH, _GROUP = 64, 256  # the columns formed at a time, and those that share their rows
_CLEAR_DROP = 1e3


def _positions(groups: Indices, count: int) -> tuple[Indices, int]:
    """The place of each item within its group, and the size of the largest group."""
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups, minlength=count)
    places = np.empty(len(groups), dtype=np.int64)
    places[order] = np.arange(len(groups)) - (np.cumsum(sizes) - sizes)[groups[order]]
    return places, int(sizes.max(initial=0))


class LowRankMap:
    """G -> (<A_i, G>) and its adjoint, in any basis. All blocks are padded to one size.

    The methods take `vectors`, the rows of the `Sdp` written in that basis. Differences such as
    x_N - x_star then cancel between vectors, not between their squares, which keeps twice the
    digits.
    """

    def __init__(self, sdp: Sdp) -> None:
        blocks, atom_block = len(sdp.atoms), block_of_atom(sdp)
        nonzero = np.diff(sdp.vectors.indptr) > 0
        real = np.flatnonzero(nonzero[sdp.pairs[:, 0]] & nonzero[sdp.pairs[:, 1]])
        self.products = sdp.products[:, real]
        self.transposed = sparse.csr_array(self.products.T)
        rows, pairs = np.unique(sdp.pairs[real], return_inverse=True)
        table = sdp.vectors[rows]
        row_block = atom_block[table.indices[table.indptr[:-1]]]
        row_place, height = _positions(row_block, blocks)
        atom_place, size = _positions(atom_block, blocks)
        self.vectors = np.zeros((blocks, height, max(size, 1)))
        row = np.repeat(np.arange(len(rows)), np.diff(table.indptr))
        self.vectors[row_block[row], row_place[row], atom_place[table.indices]] = table.data
        self.padding = np.ones((blocks, max(size, 1)))
        self.padding[atom_block, atom_place] = 0
        pairs = pairs.reshape(-1, 2)
        self.block, (self.a, self.b) = row_block[pairs[:, 0]], row_place[pairs].T
        self.flat = (self.block * height + self.a) * height + self.b
        self.count = len(sdp.keys)
        self.is_dense = blocks == 1 or self.count + sdp.values.shape[1] <= _DENSE_SIZE
        self.is_expanded = blocks > 1 or size <= _EXPANDED_ATOMS
        self._constraints = self.products[: self.count]
        self._grouped: tuple[Indices | None, list[Products]] = (None, [])
        self._room = np.zeros(0)
        if blocks > 1:
            self._split_by_block()

    def _split_by_block(self) -> None:
        """Give each block its own padded list of the constraints that reach it."""
        entries, blocks = self._constraints.tocoo(), len(self.vectors)
        stride = max(self.count, 1)
        cells, cell = np.unique(self.block[entries.col] * stride + entries.row, return_inverse=True)
        block, constraint = np.divmod(cells, stride)
        place, width = _positions(block, blocks)
        self._local = sparse.csr_array(
            (entries.data, ((block * width + place)[cell], entries.col)),
            shape=(blocks * width, len(self.a)),
        )
        owner = np.full((blocks, width), -1)
        owner[block, place] = constraint
        i, j = np.broadcast_arrays(owner[:, :, None], owner[:, None, :])
        self._width, self._present = width, np.flatnonzero((i >= 0) & (j >= 0))
        self._i, self._j = i.ravel()[self._present], j.ravel()[self._present]

    def forward(self, vectors: Array, gram: Array) -> Array:
        """<A_i, G> for every constraint, then for the objective."""
        return self.products @ (vectors @ gram @ vectors.mT).ravel()[self.flat]

    def adjoint(self, vectors: Array, weights: Array, objective: float) -> Array:
        blocks, height, _ = vectors.shape
        middle = np.zeros(blocks * height * height)
        middle[self.flat] = self.transposed @ np.append(weights, objective)
        half = vectors.mT @ (middle.reshape(blocks, height, height) @ vectors)
        return (half + half.mT) / 2

    def schur(
        self, vectors: Array, rank: int, rows: Indices
    ) -> tuple[Array | sparse.coo_array, Array]:
        """M and B, with M + B B' the matrix of <A_i, A_j>. B holds the first `rank` axes.

        Of a dense M only the lower triangle counts, and it may have as few digits as `vectors`.
        Only a single block may leave out some `rows`.
        """
        blocks, _, size = vectors.shape
        apart, (i, j) = np.zeros((len(rows), 0)), triangle(size)
        corner = rank * (rank + 1) // 2
        if rank:
            apart = self._expand(vectors, self._constraints, i[:corner], j[:corner])[rows]
        if not self.is_expanded:
            return self._hadamard(vectors[0], rank, rows), apart
        if blocks == 1:
            rest = self._expand(vectors, self._constraints, i[corner:], j[corner:])[rows]
            return (rest @ rest.T).T, apart
        rest = self._expand(vectors, self._local, i[corner:], j[corner:])
        rest = rest.reshape(blocks, self._width, rest.shape[1])
        entries = (rest @ rest.mT).ravel()[self._present]
        if self.is_dense:
            total = np.bincount(self._i * self.count + self._j, entries, self.count**2)
            return total.reshape(self.count, self.count).astype(float), apart
        return sparse.coo_array((entries, (self._i, self._j)), (self.count, self.count)), apart

    def leading_axes(self, vectors: Array, weights: Array) -> tuple[Array, int]:
        """Axes of a single block, those that weigh most first, and how many of them stand out.

        Near a degenerate optimum, the entries of A_i on the range of G dwarf the rest. The Schur
        complement keeps them apart, since a sum would lose the rest.
        """
        lengths = np.maximum(np.linalg.norm(vectors[0], axis=1), np.finfo(float).tiny)
        terms = (self._sizes @ np.abs(weights)) * lengths[self.a] * lengths[self.b]
        shares = sum(np.bincount(side, terms, len(lengths)) for side in (self.a, self.b))
        weighted = vectors[0] * (np.sqrt(shares) / lengths)[:, None]
        sizes, axes = np.linalg.eigh(weighted.T @ weighted)
        sizes = np.maximum(sizes[::-1], 1e-15 * sizes[-1])[: int(np.sqrt(self.count)) + 1]
        drops = sizes[:-1] / sizes[1:]
        clear = np.flatnonzero(drops > min(_CLEAR_DROP, max(10, drops[:8].max(initial=0) / 2)))
        return axes[:, ::-1], int(clear[0]) + 1 if len(clear) else 0

    def _expand(
        self, vectors: Array, constraints: sparse.csr_array, i: Indices, j: Indices
    ) -> Array:
        """The entries (i, j) of each A, as a row. One below the diagonal stands for two."""
        u, v = vectors[self.block, self.a], vectors[self.block, self.b]
        outer = u.take(i, axis=1) * v.take(j, axis=1)
        outer += u.take(j, axis=1) * v.take(i, axis=1)
        return (constraints @ outer) * np.where(i == j, 0.5, np.sqrt(0.5))

    @cached_property
    def _sizes(self) -> sparse.csr_array:
        return abs(self._constraints).T

    @cached_property
    def _products(self) -> Products:
        return few_products(self._constraints, self.a, self.b, self.vectors.shape[1])

    def _groups(self, rows: Indices, dtype: np.dtype) -> list[Products]:
        """The products of the constraints from each multiple of `_GROUP` on."""
        if self._grouped[0] is not rows or self._grouped[1][0].sums.dtype != dtype:
            own = self._products.of_rows(rows, dtype)
            self._grouped = rows, [own.since(start) for start in range(0, len(rows), _GROUP)]
        return self._grouped[1]

    def _hadamard(self, vectors: Array, rank: int, rows: Indices) -> Array:
        """<ab', cd'> is a product of two inner products, so no A_i is ever formed.

        For inner products P + Q, with P from the leading axes, (P + Q)^2 - P^2 = Q (P + Q) + P Q.
        The next call overwrites the result: fresh memory would cost as much as the arithmetic.
        """
        count, dtype = len(rows), vectors.dtype
        if len(self._room) < count**2:
            self._room = np.zeros(min(2 * count, self.count) ** 2)
        schur = self._room.view(dtype)[: count**2].reshape(count, count, order="F")
        if not count:
            return schur
        groups = self._groups(rows, dtype)
        left, right, sums = groups[0]
        u, v = left @ vectors, right @ vectors
        q, p = vectors[:, rank:], vectors[:, :rank]
        halves, is_plain = np.eye(_BATCH, dtype=dtype) / 2, np.all(np.diff(sums.indptr) == 1)
        for start in range(0, count, _BATCH):
            ends, later = sums.indptr[start : start + _BATCH + 1], groups[start // _GROUP]
            own = slice(ends[0], ends[-1])
            qu, qv = q @ u[own, rank:].T, q @ v[own, rank:].T
            factors = [(qu, qv), (qv, qu)]
            if rank:
                pu, pv = p @ u[own, :rank].T, p @ v[own, :rank].T
                factors = [(qu, pv + qv), (pu, qv), (qv, pu + qu), (pv, qu)]
            terms = (_times(later.left @ one, later.right @ other) for one, other in factors)
            total, out = reduce(operator.iadd, terms), schur.T[start : start + _BATCH, start:]
            if is_plain:
                np.multiply(total[start % _GROUP :].T, 0.5, out=out)
            else:
                columns = np.repeat(halves[: len(out), : len(out)], np.diff(ends), axis=1)
                np.matmul(columns, (later.sums @ total)[start % _GROUP :].T, out=out)
        return schur


def _times(matrix: Array, other: Array) -> Array:
    return np.multiply(matrix, other, out=matrix)


@cache
def triangle(size: int) -> tuple[Indices, ...]:
    return np.tril_indices(size)


def symmetric(entries: Array, size: int) -> Array:
    """The matrix whose entries are listed as in a row of `apart`."""
    matrix, (i, j) = np.empty((size, size)), triangle(size)
    matrix[i, j] = matrix[j, i] = entries * np.where(i == j, 1, np.sqrt(0.5))
    return matrix
