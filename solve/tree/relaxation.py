"""The SDP that looks for one instance on a whole box, and the way back to an exact leaf."""

from __future__ import annotations

import math
from itertools import combinations_with_replacement, product

import numpy as np
import scipy.sparse as sparse
from flint import fmpq

from solve.sdp.data import Array, Indices
from solve.tree.box_interior import BoxSdp, Iterate
from solve.tree.table import BOUND, RowTable
from symbolic.kernel.leaf import Box
from symbolic.kernel.polynomial_program import Unknown
from symbolic.kernel.tree import Leaf, box_json

MEASURE = -2  # its row in the SDP, after the inequalities and before the ceiling
_MOST_NUMBERS = 6e7  # in one array


class TooLarge(Exception):
    """The tree cannot bound boxes of this problem."""


def _monomials(dimension: int, degree: int) -> Indices:
    """Exponents, in the order in which a leaf lists its coefficients."""
    rows = [
        [factors.count(i) for i in range(dimension)]
        for total in range(degree + 1)
        for factors in combinations_with_replacement(range(dimension), total)
    ]
    return np.array(rows, dtype=np.int64).reshape(len(rows), dimension)


def _divisors(powers: Indices) -> Indices:
    _require(10 * np.prod(powers + 1.0, axis=1).sum())
    divisors = {part for power in powers for part in product(*map(range, power + 1))}
    return np.array(sorted(divisors), dtype=np.int64).reshape(len(divisors), powers.shape[1])


def _require(*counts: float) -> None:
    if max(counts) > _MOST_NUMBERS:
        raise TooLarge("the SDP of one box would not fit in memory")


def _distinct(rows: Indices) -> tuple[Indices, Indices]:
    distinct, positions = np.unique(rows, axis=0, return_inverse=True)
    return distinct, positions.ravel()


class Relaxation:
    """Everything about the SDP that is the same on all boxes with the same frame.

    On a box, each term of the table multiplies its unknown's own polynomial, whose coefficients
    are the columns of the SDP. With `moves` off they are constant, as suits a single design.
    """

    def __init__(self, table: RowTable, vectors: tuple[tuple[str, ...], ...], moves: bool) -> None:
        self.table, self.vectors, dimension = table, vectors, table.family.dimension
        self._size = max(1, *map(len, vectors))
        self._monomials = _monomials(dimension, 2 if moves else 0)
        self._moving = dimension if moves else 0
        self._columns = self._number_columns()
        self._powers = _divisors(table.powers if moves else table.powers[:1] * 0)
        _require(len(table.powers) * self._powers.size)
        degrees = range(table.powers.max(initial=0) + 1)
        pascal = [[math.comb(n, k) for k in degrees] for n in degrees]
        self._binomials = np.array(pascal, dtype=float)[table.powers[:, None], self._powers].prod(
            axis=2
        )
        lost = np.maximum(table.powers[:, None] - self._powers[None, :], 0)
        self._lost, loss = _distinct(lost.reshape(self._binomials.size, dimension))
        self._loss = loss.reshape(self._binomials.shape)
        reached = (table.coefficients != 0) @ (self._binomials > 0)
        _require(10 * reached.sum() * len(self._monomials))
        products = [
            (term, power, monomial, column)
            for term, power in zip(*np.nonzero(reached), strict=True)
            for monomial, column in enumerate(self._coefficients(table.unknowns[term]))
        ]
        self._term, self._power, self._monomial, self._column = np.array(products).T
        self._place_products()

    def _number_columns(self) -> dict[Unknown, range]:
        """The columns of each unknown, by monomial. Those of an inner product follow its swings.
        Small blocks are padded to one size.
        """
        i, j = np.triu_indices(self._size)
        width, columns = len(i) * (2 * self._moving + 1), dict[Unknown, range]()
        for block, names in enumerate(self.vectors):
            for entry in np.flatnonzero(j < len(names)):
                span = range(block * width + entry, (block + 1) * width, len(i))
                columns[tuple(sorted((names[i[entry]], names[j[entry]])))] = span
        start = len(self.vectors) * width
        for unknown in dict.fromkeys(u for u in self.table.unknowns if len(u) == 1):
            columns[unknown] = range(start, start + len(self._monomials))
            start += len(self._monomials)
        return columns | {BOUND: range(start, start + 1), (): range(start + 1, start + 2)}

    def _coefficients(self, unknown: Unknown) -> range:
        return self._columns[unknown][self._moving if len(unknown) == 2 else 0 :]

    def _place_products(self) -> None:
        """Where each product of a term's monomial and an unknown's monomial goes in the SDP.

        Beyond degree 2 the rule is that of `symbolic.kernel.leaf.nonnegative`: a monomial is half
        its odd part, in doubt by the other half, or else all in doubt.
        """
        rows, count = self.table.term_rows[self._term], len(self._monomials)
        exponents = self._powers[self._power] + self._monomials[self._monomial]
        self._is_higher = exponents.sum(axis=1) > 2
        kept = np.where(self._is_higher[:, None], exponents % 2, exponents)
        self._share = np.where(kept.sum(axis=1) > 2, 0, np.where(self._is_higher, 0.5, 1))
        distinct, position = _distinct(kept)
        places = {tuple(powers): i for i, powers in enumerate(self._monomials)}
        self._line = rows * count + np.array([places.get(tuple(k), 0) for k in distinct])[position]
        higher, self._higher_line = _distinct(np.column_stack([rows, exponents])[self._is_higher])
        self._owners = higher[:, 0]
        width = self._columns[()].stop
        height = len(self.table.rows) * count + width
        _require(height * width // len(self.vectors))

    def on(self, box: Box, ceiling: float, error: float) -> tuple[BoxSdp, Array]:
        """The SDP of a box, and the number in each product. The bound may lose `error`."""
        low, high = np.array(box, dtype=float).reshape(-1, 2).T
        shift = self._binomials * np.prod(((low + high) / 2) ** self._lost, axis=1)[self._loss]
        shift *= np.prod(((high - low) / 2) ** self._powers, axis=1)
        signs = self.table.signs([(a + b) / 2 for a, b in box])[self.table.term_rows, None]
        # An entry off the diagonal is half the coefficient in the matrix's quadratic form.
        halves = np.array([[_entry_share(unknown)] for unknown in self.table.unknowns])
        moved = signs * halves * self.table.coefficients @ shift
        numbers, width = moved[self._term, self._power], self._columns[()].stop
        # The last row is a ceiling on the bound, so that the solver spends the rest on margins.
        last, is_higher = len(self.table.rows) * len(self._monomials), self._is_higher
        places = (
            np.append(self._line, (last, last)),
            np.append(self._column, (width - 2, width - 1)),
        )
        quadratic = sparse.csr_array(
            (np.append(numbers * self._share, (-1.0, ceiling)), places),
            (last + len(self._monomials), width),
        )
        quadratic.eliminate_zeros()
        higher = sparse.csr_array(
            (
                (numbers * (1 - self._share))[is_higher],
                (self._higher_line, self._column[is_higher]),
            ),
            (len(self._owners), width),
        )
        # A small price on the trace keeps vectors finite that nothing else bounds.
        cost, (i, j) = np.zeros(width - 1), np.triu_indices(self._size)
        starts = np.arange(len(self.vectors))[:, None] * len(i) * (2 * self._moving + 1)
        cost[starts + len(i) * self._moving + np.flatnonzero(i == j)] = -error / (
            len(self.vectors) * self._size
        )
        cost[-1] = 1.0
        layout = (self._owners, self._moving, len(self.vectors), self._size)
        return BoxSdp(quadratic, higher, *layout, cost), numbers

    def strain(self, numbers: Array, last: Iterate) -> Array:
        """The derivative of the bound by the logarithm of each side of the box, negated."""
        parts = numbers * np.append(last.x, 1.0)[self._column]
        i, j = np.triu_indices(self._moving + 1)
        duals = last.moments[:, i, j].ravel()[self._line] * self._share
        duals[self._is_higher] += last.higher[self._higher_line] * (
            1 - self._share[self._is_higher]
        )
        return np.maximum(-(parts * duals) @ self._powers[self._power], 0)

    def leaf(self, box: Box, found: Iterate, bound: fmpq, error: float) -> Leaf:
        """The instance in exact numbers, with each number of `found` moved by less than `error`."""
        table = self.table
        scales = {u: table.scales[u] * _entry_share(u) for u in self._columns if len(u) in (1, 2)}
        least = min([*scales.values(), 1 / table.row_scales.max()])
        unit = fmpq(2) ** math.floor(math.log2(least * error))

        def rounded(numbers: Array, scale: float) -> list[int]:
            return [*map(int, np.rint(numbers * (scale / float(unit))))]

        whole = {u: rounded(found.x[self._columns[u]], scale) for u, scale in scales.items()}

        def triangles(part: slice) -> list[list[list[list[int]]]]:
            return [
                [
                    [whole[min(a, b), max(a, b)][part] for b in names[: i + 1]]
                    for i, a in enumerate(names)
                ]
                for names in self.vectors
            ]

        return {
            "box": box_json(box),
            "bound": str(bound),
            "unit": str(unit),
            "grams": triangles(slice(self._moving, None)),
            "swings": triangles(slice(self._moving)),
            "values": {u[0]: numbers for u, numbers in whole.items() if len(u) == 1},
            "multiples": {
                row.name: rounded(multiples, 1 / scale)
                for row, multiples, scale in zip(
                    table.rows, found.multiples, table.row_scales, strict=False
                )
            },
        }


def _entry_share(unknown: Unknown) -> float:
    return 0.5 if len(set(unknown)) == len(unknown) == 2 else 1.0
