"""A `Program` in floating point, and what a solver returns for it.

Row i of the data is the expression <A_i, G> + f_i . F + c_i. The last row is the objective.

    primal (an instance):   maximise the objective, with every other row >= 0 (or = 0), G >= 0
    dual (a certificate):   minimise c_last + sum y_i c_i, with f_last + sum y_i f_i = 0,
                            Z = -(A_last + sum y_i A_i) >= 0, and y_i >= 0 except on equalities
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from itertools import compress, pairwise

import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray

from symbolic.language.label import Atom
from symbolic.model.inequalities import Key
from symbolic.model.program import Constraint, Program, Scoped

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Sdp:
    """A_i is kept in low-rank form: the sum over p of products[i, p] sym(w_a w_b'), where
    (a, b) = pairs[p] and w_a is row a of `vectors`. Only `vectors` depends on the design.
    """

    keys: tuple[Key, ...]
    atoms: tuple[tuple[Atom, ...], ...]
    vectors: sparse.csr_array
    pairs: Indices
    products: sparse.csr_array
    values: sparse.csr_array
    constants: Array
    is_equality: Mask
    value_names: tuple[
        Scoped, ...
    ] = ()  # of the first columns of `values`; only a hint for scaling
    is_graded: bool = False  # each atom has its own unit already, and each value needs one

    @classmethod
    def of(cls, program: Program) -> Sdp:
        rows = (*program.constraints, program.objective)
        products, values = _coefficients(rows)
        size = len(program.vectors)
        low, high = np.sort(products[1:3].astype(np.int64), axis=0)
        codes, columns = np.unique(low * size + high, return_inverse=True)
        return cls(
            keys=tuple(constraint.key for constraint in program.constraints),
            atoms=tuple(block.atoms for block in program.blocks),
            vectors=_vector_table(program),
            pairs=np.column_stack(np.divmod(codes, size)),
            products=sparse_matrix(products[3], products[0], columns, (len(rows), len(codes))),
            values=sparse_matrix(values[2], values[0], values[1], (len(rows), len(program.values))),
            constants=np.array([float(row.form.constant) for row in rows]),
            is_equality=np.array([c.is_equality for c in program.constraints], dtype=bool),
            value_names=program.values,
        )

    @property
    def slices(self) -> list[slice]:
        """The columns of `vectors` that belong to each block."""
        ends = np.cumsum([0, *map(len, self.atoms)])
        return [slice(int(a), int(b)) for a, b in pairwise(ends)]

    def restricted(self, kept: Indices) -> Sdp:
        """Only the constraints with these positions."""
        rows = np.append(kept, len(self.keys)).astype(np.int64)
        products = self.products[rows]
        used = np.unique(products.indices)
        return replace(
            self,
            keys=tuple(self.keys[i] for i in kept),
            pairs=self.pairs[used],
            products=products[:, used],
            values=self.values[rows],
            constants=self.constants[rows],
            is_equality=self.is_equality[rows[:-1]],
        )

    def with_diagonal(self, coefficients: sparse.csr_array) -> Sdp:
        """Row i gains the sum over the atoms a of coefficients[i, a] G[a, a]."""
        count, size = self.vectors.shape
        return replace(
            self,
            vectors=sparse.vstack([self.vectors, sparse.eye_array(size)], format="csr"),
            pairs=np.concatenate(
                [self.pairs, np.repeat(count + np.arange(size), 2).reshape(-1, 2)]
            ),
            products=sparse.hstack([self.products, coefficients], format="csr"),
        )

    def without_atoms(self, live: Mask) -> Sdp:
        """The atoms that are not `live` are set to zero."""
        atoms = (
            compress(names, live[part]) for names, part in zip(self.atoms, self.slices, strict=True)
        )
        return replace(
            self, atoms=tuple(map(tuple, atoms)), vectors=self.vectors[:, np.flatnonzero(live)]
        )

    @cached_property
    def matrices(self) -> sparse.csr_array:
        """Row i holds A_i: the full matrix of each block, flattened, one block after another."""
        sizes = np.array([len(atoms) for atoms in self.atoms])
        block = np.repeat(np.arange(len(sizes)), sizes)
        local = np.arange(sizes.sum()) - (np.cumsum(sizes) - sizes)[block]
        row_start = (np.cumsum(sizes**2) - sizes**2)[block] + local * sizes[block]
        vectors, (left, right) = self.vectors, self.pairs.T
        widths = np.diff(vectors.indptr)[right]
        counts = np.diff(vectors.indptr)[left] * widths
        pair = np.repeat(np.arange(len(counts)), counts)
        i, j = np.divmod(np.arange(counts.sum()) - (np.cumsum(counts) - counts)[pair], widths[pair])
        i, j = vectors.indptr[left[pair]] + i, vectors.indptr[right[pair]] + j
        half, a, b = vectors.data[i] * vectors.data[j] / 2, vectors.indices[i], vectors.indices[j]
        positions = np.concatenate([row_start[a] + local[b], row_start[b] + local[a]])
        shape = (len(counts), int((sizes**2).sum()))
        return self.products @ sparse_matrix(np.tile(half, 2), np.tile(pair, 2), positions, shape)

    def evaluate(self, grams: Sequence[Array], values: Array) -> Array:
        """Every row at an instance: the slack of each constraint, then the objective."""
        if len(grams) == 1:
            dense = self.vectors.toarray()
            inner = (dense @ grams[0] @ dense.T)[self.pairs[:, 0], self.pairs[:, 1]]
        else:
            left = self.vectors @ sparse.block_diag(grams, format="csr")
            inner = left[self.pairs[:, 0]].multiply(self.vectors[self.pairs[:, 1]]).sum(axis=1)
        return self.products @ inner + self.values @ values + self.constants

    def slack_matrices(self, weights: Array) -> list[Array]:
        """Z, block by block."""
        combined = -(self.products.T @ np.append(weights, 1.0))
        size = self.vectors.shape[0]
        middle = sparse_matrix(combined, self.pairs[:, 0], self.pairs[:, 1], (size, size))
        z = sparse.csr_array(self.vectors.T @ (middle + middle.T) @ self.vectors) / 2
        return [z[part, part].toarray() for part in self.slices]


def sparse_matrix(
    data: Array, rows: NDArray, columns: NDArray, shape: tuple[int, int]
) -> sparse.csr_array:
    matrix = sparse.csr_array((data, (rows.astype(np.int64), columns.astype(np.int64))), shape)
    matrix.eliminate_zeros()
    return matrix


def rows_of(matrix: sparse.csr_array) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _vector_table(program: Program) -> sparse.csr_array:
    triples: list[tuple[float, int, int]] = []
    offset = 0
    for block in program.blocks:
        columns = {atom: offset + i for i, atom in enumerate(block.atoms)}
        for row in block.rows:
            triples += [(float(c), row, columns[atom]) for atom, c in program.vectors[row].items()]
        offset += len(columns)
    data, rows, positions = np.array(triples).reshape(-1, 3).T
    return sparse_matrix(data, rows, positions, (len(program.vectors), offset))


def _coefficients(rows: tuple[Constraint, ...]) -> tuple[Array, Array]:
    """Columns (constraint, row, row, coefficient) and (constraint, value, coefficient)."""
    products = [
        (i, row.rows[a], row.rows[b], float(c))
        for i, row in enumerate(rows)
        for c, a, b in row.form.products
    ]
    values = [
        (i, row.values[slot], float(c)) for i, row in enumerate(rows) for c, slot in row.form.values
    ]
    return np.array(products).reshape(-1, 4).T, np.array(values).reshape(-1, 3).T


class Status(Enum):
    SOLVED = "solved"
    ALMOST_SOLVED = "almost solved"
    UNBOUNDED = "unbounded"  # no certificate seems to exist; only a ray shows that
    INFEASIBLE = "infeasible"  # no instance exists
    FAILED = "failed"


@dataclass(frozen=True)
class Solution:
    """`weights` is y, `grams` is G block by block, and `values` is F.

    `error` estimates how far `value` is from the optimum. Only the built-in method fills the
    rest: the rows of `inner` are ever worse y whose Z is definite on the face, `support` marks the
    weights that do not vanish at the optimum, and `rank` is the largest rank of a block of Z.
    """

    status: Status
    value: float
    weights: Array
    grams: tuple[Array, ...]
    values: Array
    message: str = ""
    error: float = np.inf
    inner: Array | None = None
    support: Mask | None = None
    rank: int | None = None

    @property
    def is_usable(self) -> bool:
        return self.status in (Status.SOLVED, Status.ALMOST_SOLVED)

    def is_within(self, relative_error: float) -> bool:
        return self.is_usable and self.error <= relative_error * abs(self.value)

    def spread(self, kept: Indices, count: int) -> Solution:
        """The inverse of `Sdp.restricted`: the other constraints get no weight."""
        if not self.is_usable:
            return self

        def placed(entries: NDArray) -> NDArray:
            whole = np.zeros((*entries.shape[:-1], count), dtype=entries.dtype)
            whole[..., kept] = entries
            return whole

        return replace(
            self,
            weights=placed(self.weights),
            inner=None if self.inner is None else placed(self.inner),
            support=None if self.support is None else placed(self.support),
        )

    @classmethod
    def without_point(cls, status: Status, message: str = "") -> Solution:
        return cls(status, np.inf, np.zeros(0), (), np.zeros(0), message)
