"""The SDP that looks for one instance on a whole box, and the way back to an exact leaf."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
import scipy.sparse as sparse
from flint import fmpq, fmpq_mpoly
from scipy.sparse.linalg import lsqr
from scipy.special import comb

from solve.sdp import Array, Indices
from solve.tree.interior import BoxSdp
from symbolic.kernel.family import Family, Row, Unknown
from symbolic.kernel.frame import Frame
from symbolic.kernel.leaf import Box
from symbolic.kernel.tree import Leaf, box_json

BOUND = ("", "", "t")  # stands among the unknowns for the bound itself
_DENSE_UNKNOWNS = 250


def _monomials(dimension: int, degree: int) -> Indices:
    """Exponents, by rising degree."""
    rows = [
        [factors.count(i) for i in range(dimension)]
        for total in range(degree + 1)
        for factors in combinations_with_replacement(range(dimension), total)
    ]
    return np.array(rows, dtype=np.int64).reshape(len(rows), dimension)


def _distinct(rows: Indices) -> tuple[Indices, Indices]:
    distinct, positions = np.unique(rows, axis=0, return_inverse=True)
    return distinct, positions.ravel()


class Relaxation:
    """Everything about the SDP that is the same on all boxes with the same frame.

    A term is one row's coefficient of one unknown: a polynomial in the design. On a box it
    multiplies the unknown's own polynomial, whose coefficients are the columns of the SDP. With
    `moves` off the instance is constant, which suits a box that is a single point.
    """

    def __init__(self, family: Family, frame: Frame, typical: Array, moves: bool = True) -> None:
        self.family, self.frame, self.dimension = family, frame, family.dimension
        one, measure = family.ring.constant(1), frame.rows[-1]
        # A ceiling on the bound makes the solver spend what is left over on margins.
        kept = [
            Row("ceiling", {(): one, BOUND: -one}, one),
            *(r for r in frame.rows[:-1] if r.terms),
        ]
        kept.append(replace(measure, terms={**measure.terms, BOUND: -measure.denominator}))
        rows = [row.terms for row in kept]
        self.row_count = len(rows)
        self.term_rows = np.array([i for i, row in enumerate(rows) for _ in row])
        self.term_unknowns = [unknown for row in rows for unknown in row]
        self.powers, coefficients = self._table(c for row in rows for c in row.values())
        self.denominators = [
            (i, row.denominator) for i, row in enumerate(kept) if not row.denominator.is_one()
        ]
        self.atoms = frame.vectors
        self.size = max(1, *map(len, self.atoms))
        self.monomials = _monomials(self.dimension, 2 if moves else 0)
        self.gram_monomials = self.dimension + 1 if moves else 1
        self.columns = self._columns()
        magnitudes = np.abs(coefficients) @ np.prod(typical**self.powers, axis=1)
        magnitudes[self.term_rows == 0] = 0
        self.scales, row_scales = self._equilibrated(magnitudes)
        factors = np.array([self.scales[unknown] for unknown in self.term_unknowns])
        self.coefficients = coefficients * (factors * row_scales[self.term_rows])[:, None]
        self._lay_out(moves)

    def _table(self, polynomials: Iterable[fmpq_mpoly]) -> tuple[Indices, Array]:
        """Monomials, with all their divisors, and each polynomial's coefficients of them."""
        family, listed = self.family, list(polynomials)
        centres = {self.dimension + i: centre for i, (centre, _) in enumerate(family.enclosures)}
        found: dict[tuple[int, ...], int] = {(0,) * self.dimension: 0}
        triples = []
        for i, polynomial in enumerate(listed):
            for exponents, coefficient in polynomial.subs(centres).terms():
                power = tuple(map(int, exponents[: self.dimension]))
                if power not in found:
                    for divisor in product(*(range(p + 1) for p in power)):
                        found.setdefault(divisor, len(found))
                triples.append((i, found[power], float(coefficient)))
        table = np.zeros((len(listed), len(found)))
        for i, column, value in triples:
            table[i, column] = value
        return np.array(list(found), dtype=np.int64).reshape(len(found), self.dimension), table

    def _columns(self) -> dict[Unknown, range]:
        """The columns of each unknown, by monomial. Small blocks are padded to one size."""
        triangle = self.size * (self.size + 1) // 2
        width, columns = triangle * self.gram_monomials, dict[Unknown, range]()
        for block, atoms in enumerate(self.atoms):
            for entry, (i, j) in enumerate(zip(*np.tril_indices(len(atoms)), strict=True)):
                span = range(block * width + entry, (block + 1) * width, triangle)
                columns[tuple(sorted((atoms[i], atoms[j])))] = span
        start = len(self.atoms) * width
        for unknown in dict.fromkeys(u for u in self.term_unknowns if len(u) == 1):
            columns[unknown] = range(start, start + len(self.monomials))
            start += len(self.monomials)
        return columns | {BOUND: range(start, start + 1), (): range(start + 1, start + 2)}

    def _equilibrated(self, magnitudes: Array) -> tuple[dict[Unknown, float], Array]:
        """Scales for rows, atoms and values that bring the terms closest to 1, in logarithms."""
        names: dict[Any, int] = {}
        places = list(enumerate(self.term_rows))
        for term, unknown in enumerate(self.term_unknowns):
            for name in unknown if len(unknown) in (0, 2) else (unknown,):
                places.append((term, self.row_count + names.setdefault(name, len(names))))
        weights = (magnitudes > 0).astype(float)
        terms, columns = np.array(places).T
        matrix = sparse.csr_array((weights[terms], (terms, columns)))
        scales = np.exp(lsqr(matrix, -np.log(np.where(weights, magnitudes, 1.0)))[0])
        scale = dict(zip(names, scales[self.row_count :], strict=True))
        unknowns = {
            u: scale.get(u) or math.prod(scale.get(n, 1.0) for n in u) for u in self.columns
        }
        return unknowns, scales[: self.row_count]

    def _lay_out(self, moves: bool) -> None:
        """Where each product of a term's monomial and an unknown's monomial goes in the SDP."""
        divides = (self.powers[None, :] <= self.powers[:, None]).all(axis=2)
        self._binomials = comb(self.powers[:, None], self.powers[None, :]).prod(axis=2)
        self._lost = np.maximum(self.powers[:, None] - self.powers[None, :], 0)
        reached = (self.coefficients != 0) @ divides
        reached[:, 1:] &= moves
        products = [
            (term, power, monomial, column)
            for term, power in zip(*np.nonzero(reached), strict=True)
            for monomial, column in enumerate(self.columns[self.term_unknowns[term]])
        ]
        self._term, self._power, self._monomial, self._column = np.array(products).T
        rows = self.term_rows[self._term]
        self._exponents = self.powers[self._power] + self.monomials[self._monomial]
        self._is_squared = (self._exponents > 1).any(axis=1)
        odd, position = _distinct(np.vstack([self.monomials[:1], self._exponents % 2]))
        self._affine_row = rows * len(odd) + position[1:]
        labelled = np.column_stack([rows, self._exponents])
        squared, self._squared_row = _distinct(labelled[self._is_squared])
        self._owners = squared[:, 0]
        self._coefficients, self._coefficient = _distinct(labelled)
        signs = np.array(list(product((1.0, -1.0) if moves else (0.0,), repeat=self.dimension)))
        self._corners = np.prod(signs[:, None] ** odd, axis=2)
        self._gram_corners = np.prod(
            signs[:, None] ** self.monomials[: self.gram_monomials], axis=2
        )

    def on(self, box: Box, ceiling: float, precision: float) -> tuple[BoxSdp, Array]:
        """The SDP of a box, and its products' numbers. `precision` is the error that t may have."""
        low, high = np.array(box, dtype=float).reshape(-1, 2).T
        centre, radius = (low + high) / 2, (high - low) / 2
        shift = self._binomials * np.prod(centre**self._lost, axis=2)
        moved = self.coefficients @ (shift * np.prod(radius**self.powers, axis=1))
        moved[:2, 0] = ceiling, -1.0
        for row, denominator in self.denominators:
            at = [(a + b) / 2 for a, b in box] + [c for c, _ in self.family.enclosures]
            moved[self.term_rows == row] *= -1 if denominator(*at) < 0 else 1
        numbers, width = moved[self._term, self._power], self.columns[()].stop

        def matrix(data: Array, rows: Indices, columns: Indices, height: int) -> Any:
            if len(self.atoms) > 1 and width > _DENSE_UNKNOWNS:
                return sparse.csr_array((data, (rows, columns)), (height, width))
            return np.bincount(rows * width + columns, data, height * width).reshape(height, width)

        square, height = self._is_squared, self.row_count * self._corners.shape[1]
        affine = matrix(
            np.where(square, numbers / 2, numbers), self._affine_row, self._column, height
        )
        squared = matrix(
            numbers[square], self._squared_row, self._column[square], len(self._owners)
        )
        # A small price on the trace keeps vectors finite that nothing else bounds.
        cost, (i, j) = np.zeros(width - 1), np.tril_indices(self.size)
        diagonal = np.arange(len(self.atoms))[:, None] * len(i) * self.gram_monomials
        cost[diagonal + np.flatnonzero(i == j)] = -precision / (len(self.atoms) * self.size)
        cost[-1] = 1.0
        layout = (self._owners, self._corners, self._gram_corners, len(self.atoms), self.size)
        return BoxSdp(affine, squared, *layout, cost), numbers

    def strain(self, numbers: Array, x: Array, weights: Array) -> Array:
        """How far each variable moves the rows of the centre's instance, given their weights."""
        parts = numbers * np.append(x, 1.0)[self._column] * (self._monomial == 0)
        sizes = np.abs(np.bincount(self._coefficient, parts)) * weights[self._coefficients[:, 0]]
        return sizes @ self._coefficients[:, 1:]

    def leaf(self, box: Box, x: Array, bound: fmpq, error: float) -> Leaf:
        """The instance in exact numbers, with each entry of x moved by less than `error`."""
        unknowns = [unknown for unknown in self.columns if len(unknown) in (1, 2)]
        finest = min((self.scales[unknown] for unknown in unknowns), default=1.0)
        unit = fmpq(2) ** math.floor(math.log2(finest * error))
        rounded = {
            u: [*map(int, np.rint(x[self.columns[u]] * (self.scales[u] / float(unit))))]
            for u in unknowns
        }
        grams = [
            [[rounded[min(a, b), max(a, b)] for b in names[: i + 1]] for i, a in enumerate(names)]
            for names in self.atoms
        ]
        values = {unknown[0]: numbers for unknown, numbers in rounded.items() if len(unknown) == 1}
        claim = {"box": box_json(box), "bound": str(bound)}
        return claim | {"unit": str(unit), "grams": grams, "values": values}
