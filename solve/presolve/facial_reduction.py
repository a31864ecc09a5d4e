"""Facial reduction: weights and rows of Z that vanish in every certificate.

Removing them leaves a problem with certificates in its interior. Solvers are accurate there,
and rounding has a margin to work in.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import scipy.sparse as sparse

from solve.presolve.symmetry import still_directions, without_dust
from solve.sdp.data import Array, Indices, Mask, Sdp, Solution, rows_of
from symbolic.language.label import Role

# Directions v with Z v = 0, as columns of `Sdp.vectors` and their coefficients. Each is filed
# under a column that it holds with coefficient 1, and that no later direction holds.
Directions = Mapping[int, Mapping[int, Fraction]]
_CANCELLED = 1e-12


class NoCertificate(Exception):
    """No weights bound the objective."""


@dataclass(frozen=True)
class Face:
    """`sdp` has the constraints `kept` and the atoms that are not in `null`.

    Its values are the `own_values` of the original, then the Gram entries at `crossings`: their
    columns say that Z v = 0.
    """

    original: Sdp
    sdp: Sdp
    kept: Indices
    null: Directions
    own_values: Indices
    crossings: Indices

    def apply(self, sdp: Sdp) -> Sdp:
        return self.sdp

    def invert(self, found: Solution) -> Solution:
        """The solution of the original. Its instance may break a constraint that was removed."""
        if not found.is_usable:
            return found
        values = np.zeros(self.original.values.shape[1])
        values[self.own_values] = found.values[: len(self.own_values)]
        return replace(
            found.spread(self.kept, len(self.original.keys)),
            grams=self._grams(found.grams, found.values[len(self.own_values) :]),
            values=values,
        )

    def to_face(self, found: Solution) -> Solution:
        """The inverse of `invert`, as far as a warm start needs it. For a single block."""
        size = len(found.grams[0])
        to_basis = np.linalg.inv(_basis(self.null, slice(0, size)).toarray())
        gram, (i, j) = to_basis @ found.grams[0] @ to_basis.T, self.crossings.T
        is_live = ~np.isin(np.arange(size), list(self.null))
        crossings = gram[i, j] / np.where(is_live[i], 1, 2)
        values = np.concatenate([found.values[self.own_values], crossings])
        grams = (gram[np.ix_(is_live, is_live)],)
        return Solution(found.status, found.value, found.weights[self.kept], grams, values)

    def along_null(self) -> Array:
        """The product of each of the original's vectors with each null direction, by atom. It is
        left at zero for a direction that no row notices, such as a shift of all points.
        """
        sdp, order = self.original, sorted(self.null)
        matters = [len(_null_equations(sdp, {i: self.null[i]})[0]) > 0 for i in order]
        return _along(sdp.vectors, self.null)[:, order].toarray() * matters

    def _grams(self, reduced: tuple[Array, ...], crossings: Array) -> tuple[Array, ...]:
        parts = self.original.slices
        entries: list[list[tuple[int, int, float]]] = [[] for _ in parts]
        block = block_of_atom(self.original)
        for (i, j), entry in zip(self.crossings.tolist(), crossings, strict=True):
            entries[block[i]].append((i - parts[block[i]].start, j - parts[block[i]].start, entry))
        grams = []
        for part, small, listed in zip(parts, reduced, entries, strict=True):
            is_null = np.array([i in self.null for i in range(part.start, part.stop)], dtype=bool)
            live, null = np.flatnonzero(~is_null), np.flatnonzero(is_null)
            gram = np.zeros((len(is_null), len(is_null)))
            gram[live[:, None], live] = small
            if listed:
                for i, j, entry in listed:
                    gram[i, j] += entry
                    gram[j, i] += entry
                cross, corner = gram[live[:, None], null], gram[null[:, None], null]
                needed = cross.T @ np.linalg.lstsq(small, cross, rcond=1e-14)[0] - corner
                gram[null, null] += np.maximum(np.abs(needed).sum(axis=1), 0)
            if any(len(self.null[part.start + i]) > 1 for i in null):
                basis = _basis(self.null, part).toarray()
                gram = basis @ gram @ basis.T
            grams.append(gram)
        return tuple(grams)


def block_of_atom(sdp: Sdp) -> Indices:
    return np.repeat(np.arange(len(sdp.atoms)), [len(atoms) for atoms in sdp.atoms])


def face_of(sdp: Sdp, allowed: Mask | None = None, known: Directions | None = None) -> Face:
    """Reduce by reasoning on signs, starting from the weights `allowed` and directions `known`.

    A diagonal entry of Z to which no weight adds is zero, and so is its row. Weights that all
    enter an equation with one sign are zero. Raises `NoCertificate` on a contradiction.
    """
    alive = np.ones(len(sdp.keys), dtype=bool) if allowed is None else allowed.copy()
    sdp, null = sdp if sdp.is_graded else without_dust(sdp), dict(known or {})
    axes = {} if known or sdp.is_graded else still_directions(sdp)
    diagonals = _Signs(_diagonals(sdp, axes), sdp.is_equality)
    while True:
        crossings, columns = _null_equations(sdp, null)
        equations = sparse.hstack([sdp.values, *columns], format="csr") if columns else sdp.values
        signs, count = _Signs(equations, sdp.is_equality), len(null)
        while len(null) == count:
            before = np.count_nonzero(alive)
            flat = diagonals.settle(alive, is_equation=False)
            null |= {i: axes.get(i, {i: Fraction(1)}) for i in flat.tolist() if i not in null}
            signs.settle(alive, is_equation=True)
            if len(null) == count and np.count_nonzero(alive) == before:
                return _face(sdp, np.flatnonzero(alive), null, equations, crossings)


def _diagonals(sdp: Sdp, axes: Directions) -> sparse.csr_array:
    """v' A_i v for each atom v, or for the direction that stands in for it."""
    vectors = _along(sdp.vectors, axes)
    return _product(sdp.products, vectors[sdp.pairs[:, 0]].multiply(vectors[sdp.pairs[:, 1]]))


def _along(vectors: sparse.csr_array, directions: Directions) -> sparse.csr_array:
    if all(len(direction) == 1 for direction in directions.values()):
        return vectors
    return _product(vectors, _basis(directions, slice(0, vectors.shape[1])))


class _Signs:
    """The signs in sum(y_i * row i) + last row, column by column."""

    def __init__(self, matrix: sparse.csr_array, is_equality: Mask) -> None:
        end = matrix.indptr[-2]
        self.size = matrix.shape[1]
        self.rows = np.repeat(np.arange(len(is_equality)), np.diff(matrix.indptr[:-1]))
        self.columns = matrix.indices[:end]
        self.rises = (matrix.data[:end] > 0) | is_equality[self.rows]
        self.falls = (matrix.data[:end] < 0) | is_equality[self.rows]
        self.last = np.zeros(self.size)
        self.last[matrix.indices[end:]] = matrix.data[end:]

    def settle(self, alive: Mask, is_equation: bool) -> Indices:
        """Each column must be <= 0, or = 0. Returns those that hold only with no weight at all."""
        present = alive[self.rows]
        can_fall, can_rise = np.zeros((2, self.size), dtype=bool)
        can_fall[self.columns[present & self.falls]] = True
        can_rise[self.columns[present & self.rises]] = True
        stuck = ~can_fall & (self.last >= 0)
        if is_equation:
            lone = np.bincount(self.columns[present], minlength=self.size) == 1
            stuck |= (~can_rise & (self.last <= 0)) | (lone & (self.last == 0))
        if np.any(self.last[stuck]):
            raise NoCertificate
        alive[self.rows[stuck[self.columns]]] = False
        return np.flatnonzero(stuck)


def _product(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """The product, without entries that are zero but for rounding."""
    both = left @ (right := right.tocsr())
    largest = np.abs(left.data).sum() * np.abs(right.data).max(initial=0)
    if np.abs(both.data).min(initial=np.inf) > _CANCELLED * largest:
        return both
    size = _with_data(left, np.abs(left.data)) @ _with_data(right, np.abs(right.data))
    size.data = 1 / np.maximum(size.data, np.finfo(float).tiny)
    share = both.multiply(size)
    share.data = (np.abs(share.data) > _CANCELLED).astype(float)
    product = both.multiply(share)
    product.eliminate_zeros()
    return product


def _with_data(matrix: sparse.csr_array, data: Array) -> sparse.csr_array:
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _basis(null: Directions, part: slice) -> sparse.csr_array:
    """The identity, with each null direction in place of the atom that it is filed under."""
    entries = [
        (float(c), i - part.start, j - part.start)
        for j in range(part.start, part.stop)
        for i, c in null.get(j, {j: 1}).items()
    ]
    data, rows, columns = np.array(entries).reshape(-1, 3).T
    size = part.stop - part.start
    return sparse.csr_array((data, (rows.astype(int), columns.astype(int))), shape=(size, size))


def _null_equations(sdp: Sdp, null: Directions) -> tuple[Indices, list[sparse.csr_array]]:
    """The columns 2 u' A_i v for each null v and basis vector u, and the positions (u, v)."""
    vectors, (a, b) = _along(sdp.vectors, null), sdp.pairs.T
    block = block_of_atom(sdp)
    crossings, columns = [np.zeros((0, 2), dtype=np.int64)], []
    waiting = np.array(sorted(null), dtype=np.int64)
    while len(waiting):
        # Blocks share no atom, so one direction of each is handled at a time.
        blocks, first = np.unique(block[waiting], return_index=True)
        chosen, direction = np.zeros(len(block)), np.zeros(len(sdp.atoms), dtype=np.int64)
        chosen[waiting[first]], direction[blocks] = 1, waiting[first]
        waiting, along = np.delete(waiting, first), vectors @ chosen
        spread = sparse.csr_array(
            (
                np.column_stack([along[b], along[a]]).ravel(),
                sdp.pairs.ravel(),
                2 * np.arange(len(a) + 1),
            ),
            shape=(len(a), vectors.shape[0]),
        )
        by_row = _product(sdp.products, spread)
        if by_row.nnz:
            by_atom = _product(by_row, vectors)
            used = np.unique(by_atom.indices)
            crossings.append(np.column_stack([used, direction[block[used]]]))
            columns.append(by_atom[:, used])
    return np.concatenate(crossings), columns


def _face(
    sdp: Sdp, kept: Indices, null: Directions, equations: sparse.csr_array, crossings: Indices
) -> Face:
    live = np.ones(sdp.vectors.shape[1], dtype=bool)
    live[list(null)] = False
    whole = replace(sdp, values=equations)
    small = whole if len(kept) == len(sdp.keys) else whole.restricted(kept)
    count = sdp.values.shape[1]
    used = np.zeros(equations.shape[1], dtype=bool)
    used[small.values.indices] = True
    used[_free_levels(small)] = False
    own = np.flatnonzero(used[:count])
    reduced = replace(
        small.without_atoms(live),
        values=small.values[:, np.flatnonzero(used)],
        value_names=tuple(sdp.value_names[i] for i in own if i < len(sdp.value_names)),
    )
    return Face(sdp, reduced, kept, null, own, crossings[used[count:]])


def _free_levels(sdp: Sdp) -> Indices:
    """The values at x_star of the functions to which a constant may be added. They are set to 0."""
    names = sdp.value_names[: sdp.values.shape[1]]
    groups: dict[Hashable, int] = {}
    group = np.full(sdp.values.shape[1], len(names))
    group[: len(names)] = [groups.setdefault((n.block, n.atom.owner), len(groups)) for n in names]
    rows = rows_of(sdp.values)
    cells, cell = np.unique(
        rows * (len(names) + 1) + group[sdp.values.indices], return_inverse=True
    )
    moved = np.abs(np.bincount(cell, sdp.values.data)) > _CANCELLED * np.bincount(
        cell, np.abs(sdp.values.data)
    )
    pinned = set((cells[moved] % (len(names) + 1)).tolist())
    levels = [i for i, name in enumerate(names) if name.atom.role == Role.VALUE_AT_SOLUTION]
    return np.array([i for i in levels if group[i] not in pinned], dtype=np.int64)
