"""The SDP whose unknowns are the weights and a step of the design, to first order in the step."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray

from solve.design.moving_basis import MovingBasis, frames
from solve.design.parametric_sdp import ParametricSdp
from solve.sdp.data import Array, Indices, Sdp, Solution, rows_of, sparse_matrix
from solve.sdp.solvers import Request, solve_on_face
from symbolic.language.index import Index
from symbolic.language.label import Label
from symbolic.model.inequalities import Key

_ROUNDING = 1e-13


@dataclass(frozen=True)
class Linearisation:
    """Moving design number i by t adds t sym(a b') to Z, for each pair (a, b) that i owns.

    The pairs are rows of `left` and `right`. A step of `reach[i]` changes the terms of the
    certificate by about their own size. `room` is the way to the bounds.
    """

    sdp: Sdp
    left: sparse.csr_array
    right: sparse.csr_array
    owners: Indices
    reach: Array
    room: tuple[Array, Array]

    @classmethod
    def of(cls, family: ParametricSdp, point: Array, solution: Solution) -> Linearisation:
        sdp, slopes = family.defined_at(point), family.slopes(point)
        lefts, rights, owners = [], [], []
        effects, totals = np.zeros(len(point)), np.zeros(len(point))
        for frame, gram in zip(frames(family, sdp, solution), solution.grams, strict=True):
            entries, atoms, moves = _moves(family, frame, slopes)
            lefts.append(np.eye(len(gram))[atoms])
            rights.append(2 * _product(moves.T, _product(frame.middle, frame.vectors)))
            owners.append(entries)
            weighted = frame.importance[:, None] * frame.vectors
            sizes = np.sum((frame.importance[:, None] * moves) ** 2, axis=0)
            np.add.at(effects, entries, sizes * abs(np.diag(gram))[atoms])
            totals[entries] += abs(np.sum(weighted @ gram * weighted))
        reach = np.sqrt(
            np.divide(totals, effects, out=np.full_like(totals, np.inf), where=effects > 0)
        )
        sizes = family.sizes(point)
        reach = np.where(sizes > 0, np.minimum(reach, sizes), np.where(reach < np.inf, reach, 1))
        left, right = _diagonal(lefts), _diagonal(rights)
        room = (family.lower - point, family.upper - point)
        return cls(sdp, left, right, np.concatenate(owners), reach, room)

    def within(self, low: Array, high: Array) -> Sdp:
        """Two more weights for each number that may move. They sum to 1, and mix its two ends."""
        sdp, moving = self.sdp, np.flatnonzero(low < high)
        used = np.flatnonzero(np.isin(self.owners, moving))
        owners, count = self.owners[used], len(moving)
        rows, both = len(sdp.keys) + np.arange(2 * count), np.arange(2)[:, None]
        mixed = rows[np.searchsorted(moving, owners) + both * count].ravel()
        ends = -np.append(low[owners], high[owners]), mixed, np.tile(np.arange(len(used)), 2)
        sums = (
            np.repeat([1.0, 1.0, -1.0], count),
            np.append(rows, np.full(count, len(sdp.keys) + 2 * count)),
            np.tile(np.arange(count), 3),
        )
        pairs = sdp.vectors.shape[0] + np.arange(2 * len(used)).reshape(2, -1).T
        keys = (
            Key("", end, (Label(Index(int(i)).formula),))
            for end in ("lower", "raise")
            for i in moving
        )
        return replace(
            sdp,
            keys=(*sdp.keys, *keys),
            vectors=sparse.vstack([sdp.vectors, self.left[used], self.right[used]], format="csr"),
            pairs=np.vstack([sdp.pairs, pairs]),
            products=_bordered(sdp.products, ends, 2 * count, len(used)),
            values=_bordered(sdp.values, sums, 2 * count, count),
            constants=np.insert(sdp.constants, -1, np.zeros(2 * count)),
            is_equality=np.append(sdp.is_equality, np.zeros(2 * count, dtype=bool)),
        )

    def best_step(self, radius: float, request: Request) -> tuple[Array, Solution]:
        """The step within `radius * reach`, and the solution that promises it."""
        low = np.maximum(self.room[0], -radius * self.reach)
        high = np.minimum(self.room[1], radius * self.reach)
        if request.warm:
            nearby, count = request.warm.nearby, np.count_nonzero(low < high)
            weights = np.append(nearby.weights, np.full(2 * count, 0.5))
            nearby = replace(nearby, weights=weights, values=np.append(nearby.values, [0] * count))
            request = replace(request, warm=request.warm._replace(nearby=nearby))
        proposal = solve_on_face(self.within(low, high), request)[1]
        step = np.zeros(len(low))
        if proposal.is_usable:
            down, up = proposal.weights[len(self.sdp.keys) :].reshape(2, -1)
            step[low < high] = down * low[low < high] + up * high[low < high]
        return np.clip(step, low, high), proposal

    def without_step(self, proposal: Solution) -> Solution:
        """Its weights and its instance, in the shape of the true SDP."""
        count, values = len(self.sdp.keys), self.sdp.values.shape[1]
        return replace(proposal, weights=proposal.weights[:count], values=proposal.values[:values])


def _bordered(
    matrix: sparse.csr_array, entries: tuple[NDArray, NDArray, NDArray], rows: int, columns: int
) -> sparse.csr_array:
    """With more rows before the last one, and more columns, which hold the `entries`."""
    (height, width), own, (data, i, j) = matrix.shape, rows_of(matrix), entries
    return sparse_matrix(
        np.append(matrix.data, data),
        np.append(own + rows * (own == height - 1), i),
        np.append(matrix.indices, width + j),
        (height + rows, width + columns),
    )


def _diagonal(blocks: list[Array]) -> sparse.csr_array:
    corners, parts = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0), []
    for block, (top, left) in zip(blocks, corners, strict=False):
        i, j = np.nonzero(block)
        parts.append((block[i, j], top + i, left + j))
    data, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sparse_matrix(data, rows, columns, tuple(corners[-1]))


def _moves(
    family: ParametricSdp, frame: MovingBasis, slopes: sparse.csr_array
) -> tuple[Indices, Indices, Array]:
    """For each design number and atom, how that column of W leaves the column space of W."""
    local = slopes[frame.cells].tocoo()
    cells, width = frame.cells[local.row], frame.vectors.shape[1]
    atoms = family.columns[cells] - frame.columns.start
    codes, position = np.unique(local.col.astype(np.int64) * width + atoms, return_inverse=True)
    moves = np.zeros((len(frame.vectors), len(codes)))
    moves[family.rows[cells] - frame.rows.start, position] = local.data
    entries, atoms = np.divmod(codes, max(width, 1))
    turns, frame_vectors = frame.inverse @ moves, frame.vectors @ frame.basis
    leaving = moves - frame_vectors @ turns
    is_real = abs(leaving) > _ROUNDING * (abs(frame_vectors) @ (abs(frame.inverse) @ abs(moves)))
    return entries, atoms, leaving * is_real


def _product(left: Array, right: Array) -> Array:
    """Without the entries that are zero but for rounding, which presolve would take as real."""
    product = left @ right
    return product * (abs(product) > _ROUNDING * (abs(left) @ abs(right)))
