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

from solve.family import Family
from solve.sdp import Array, Indices, Sdp, Solution

_ROUNDING = 1e-13
_LEAST_SHARE = 1e-3


@dataclass(frozen=True)
class Frame:
    """One block. `importance * (W @ basis)` is orthonormal, and `inverse @ W @ basis` is I.

    `cells` are the block's positions in `Family.rows`. `is_live` marks the atoms that some
    inequality depends on; the basis leaves out the others.
    """

    rows: slice
    columns: slice
    cells: Indices
    vectors: Array
    middle: Array
    is_live: np.ndarray
    importance: Array
    basis: Array
    inverse: Array


def middle_matrix(sdp: Sdp, weights: Array) -> sparse.csr_array:
    """S, for which Z = W' S W."""
    half = -(sdp.products.T @ np.append(weights, 1.0)) / 2
    size = sdp.vectors.shape[0]
    upper = sparse.csr_array((half, tuple(sdp.pairs.T)), (size, size))
    return upper + upper.T


def frames(family: Family, sdp: Sdp, solution: Solution) -> list[Frame]:
    middle = middle_matrix(sdp, solution.weights)
    generic = middle_matrix(sdp, np.random.default_rng(0).uniform(1, 2, len(sdp.keys)))
    effect, size = (
        abs(s @ w).sum(axis=0)
        for s, w in [(generic, sdp.vectors), (abs(generic), abs(sdp.vectors))]
    )
    is_live = effect > _ROUNDING * size
    found = []
    for block, columns, gram in zip(family.block_rows, sdp.slices, solution.grams, strict=True):
        rows = slice(block.start, block.stop)
        cells = np.arange(*np.searchsorted(family.rows, [block.start, block.stop]))
        live = is_live[columns]
        w, s = sdp.vectors[rows, columns].toarray() * live, middle[rows, rows].toarray()
        importance = _importance(w, s, gram)
        basis = _orthonormalising(importance[:, None] * w)
        inverse = (w @ basis).T * importance**2
        found.append(Frame(rows, columns, cells, w, s, live, importance, basis, inverse))
    return found


def _importance(vectors: Array, middle: Array, gram: Array) -> Array:
    """Row weights d for which S / (d d') has norm 1, and G is balanced too."""
    squares = np.sum(vectors @ gram * vectors, axis=1)
    lengths = np.sqrt(abs(squares) + _ROUNDING * (vectors**2 @ abs(np.diag(gram))))
    shares = np.sqrt(lengths * (abs(middle) @ lengths))
    shares = np.maximum(shares, _LEAST_SHARE * shares.max(initial=0))
    return np.divide(shares, lengths, out=np.zeros_like(shares), where=lengths > 0)


def _orthonormalising(matrix: Array) -> Array:
    norms = np.linalg.norm(matrix, axis=0)
    used = np.flatnonzero(norms)
    triangle, order = scipy.linalg.qr(matrix[:, used] / norms[used], mode="r", pivoting=True)
    rank = int(np.sum(abs(np.diag(triangle)) > _ROUNDING))
    kept = used[order[:rank]]
    basis = np.zeros((len(norms), rank))
    basis[kept] = np.linalg.inv(triangle[:rank, :rank]) / norms[kept, None]
    return basis
