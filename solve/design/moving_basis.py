"""A well-scaled basis for each Gram block, which moves with the design.

Z = W' S W is semidefinite or not according to the column space of W alone. Holding C W fixed,
for a weighted left inverse C, removes the part of a change in W that only changes the basis.
Without that, a method that converges linearly can be linearised only over tiny steps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sparse

from solve.design.parametric_sdp import ParametricSdp
from solve.sdp.data import Array, Indices, Mask, Sdp, Solution, sparse_matrix

_ROUNDING = 1e-13
_TINY = np.finfo(float).tiny
_LEAST_SHARE = 1e-2


@dataclass(frozen=True)
class MovingBasis:
    """One block. `importance * (W @ basis)` is orthonormal, and `inverse @ W @ basis` is I.

    `cells` are the block's positions in `ParametricSdp.rows`. Atoms on which no inequality depends
    are zero in `vectors`, and left out of the basis.
    """

    rows: slice
    columns: slice
    cells: Indices
    vectors: Array
    middle: Array
    importance: Array
    basis: Array
    inverse: Array


def middle_matrix(sdp: Sdp, weights: Array) -> sparse.csr_array:
    """S, for which Z = W' S W."""
    half, size = -(np.append(weights, 1.0) @ sdp.products) / 2, sdp.vectors.shape[0]
    rows, columns = np.vstack([sdp.pairs, sdp.pairs[:, ::-1]]).T
    return sparse_matrix(np.tile(half, 2), rows, columns, (size, size))


def frames(family: ParametricSdp, sdp: Sdp, solution: Solution) -> list[MovingBasis]:
    middle = middle_matrix(sdp, solution.weights)
    generic = middle_matrix(sdp, np.random.default_rng(0).uniform(1, 2, len(sdp.keys)))
    blocks = []
    for block, columns, gram in zip(family.block_rows, sdp.slices, solution.grams, strict=True):
        rows = slice(block.start, block.stop)
        w, s = _block(sdp.vectors, rows, columns), _block(middle, rows, rows)
        w *= _live_atoms(w, _block(generic, rows, rows))
        lengths = _lengths(w, gram)
        blocks.append((rows, columns, w, s, lengths, np.sqrt(lengths * (abs(s) @ lengths))))
    least, found = _LEAST_SHARE * max(block[-1].max(initial=0) for block in blocks), []
    for rows, columns, w, s, lengths, shares in blocks:
        # With these row weights, S / (d d') has norm 1, and G is balanced too.
        d = np.maximum(shares, least) / np.where(lengths > 0, lengths, np.inf)
        cells = np.arange(*np.searchsorted(family.rows, [rows.start, rows.stop]))
        basis = _orthonormalising(d[:, None] * w)
        found.append(MovingBasis(rows, columns, cells, w, s, d, basis, (w @ basis).T * d**2))
    return found


def _block(matrix: sparse.csr_array, rows: slice, columns: slice) -> Array:
    """These rows have no entry in any other column."""
    ends = matrix.indptr[rows.start : rows.stop + 1]
    block, own = np.zeros((len(ends) - 1, columns.stop - columns.start)), slice(ends[0], ends[-1])
    places = np.repeat(np.arange(len(block)), np.diff(ends)), matrix.indices[own] - columns.start
    block[places] = matrix.data[own]
    return block


def _live_atoms(vectors: Array, generic: Array) -> Mask:
    effect, size = abs(generic @ vectors), abs(generic) @ abs(vectors)
    return effect.sum(axis=0) > _ROUNDING * size.sum(axis=0)


def _lengths(vectors: Array, gram: Array) -> Array:
    squares = abs((vectors @ gram * vectors).sum(axis=1))
    coefficients, diagonal = vectors**2, abs(gram.diagonal())
    # An atom that the instance leaves at zero is given the length of the vectors that hold it.
    typical = (squares @ coefficients) / np.maximum((coefficients**2).sum(axis=0), _TINY)
    return np.sqrt(squares + coefficients @ np.where(diagonal > 0, _ROUNDING * diagonal, typical))


def _orthonormalising(matrix: Array) -> Array:
    norms = np.linalg.norm(matrix, axis=0)
    used = np.flatnonzero(norms)
    triangle, order = scipy.linalg.qr(matrix[:, used] / norms[used], mode="r", pivoting=True)
    rank = int(np.sum(abs(np.diag(triangle)) > _ROUNDING))
    kept = used[order[:rank]]
    basis = np.zeros((len(norms), rank))
    basis[kept] = np.linalg.inv(triangle[:rank, :rank]) / norms[kept, None]
    return basis
