"""Units in which the data of an `Sdp` are near 1, whatever the units of the problem."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sparse

from solve.sdp.data import Array, Indices, Sdp, Solution, rows_of
from symbolic.language.label import Atom, Role

_REFITS = 2
_NEAR_BITS = 5


@dataclass(frozen=True)
class Scaling:
    """The size of each atom, each value and each row. All are powers of two, so nothing rounds."""

    atoms: Array
    values: Array
    rows: Array

    def apply(self, sdp: Sdp) -> Sdp:
        return replace(
            sdp,
            vectors=_scaled(sdp.vectors, None, self.atoms),
            products=_scaled(sdp.products, 1 / self.rows, None),
            values=_scaled(sdp.values, 1 / self.rows, self.values),
            constants=sdp.constants / self.rows,
        )

    def to_scaled(self, found: Solution) -> Solution:
        return Scaling(1 / self.atoms, 1 / self.values, 1 / self.rows).invert(found)

    def invert(self, found: Solution) -> Solution:
        if not found.is_usable:
            return found
        per_weight, grams, start = self.rows[-1] / self.rows[:-1], [], 0
        for gram in found.grams:
            sizes = self.atoms[start : start + len(gram)]
            grams.append(gram * sizes * sizes[:, None])
            start += len(gram)
        return replace(
            found,
            value=float(found.value * self.rows[-1]),
            error=float(found.error * self.rows[-1]),
            weights=found.weights * per_weight,
            inner=None if found.inner is None else found.inner * per_weight,
            grams=tuple(grams),
            values=found.values * self.values,
        )


def equilibrate(sdp: Sdp) -> Scaling:
    """One unit for each family of atoms or values, and then each row divided by its largest term.

    The units are a least-squares fit of logarithms: the terms of one vector, and the terms of
    one constraint, should be of one size. A change of units in the problem moves them with it.
    """
    if sdp.is_graded:
        return _with_rows(sdp, np.ones(sdp.vectors.shape[1]), np.zeros(0))
    atom_family = _families(atom for atoms in sdp.atoms for atom in atoms)
    named = sdp.value_names[: sdp.values.shape[1]]
    value_family = _families(name.atom for name in named) + atom_family.max(initial=-1) + 1
    units = _fitted_units(sdp, atom_family, value_family)
    return _with_rows(sdp, units[atom_family], units[value_family])


def covering(sdp: Sdp, found: Solution) -> Scaling:
    """For equilibrated data: larger units wherever a first solution turned out large."""
    lengths = np.sqrt(np.concatenate([np.diag(gram) for gram in found.grams]).clip(1))
    values = np.abs(found.values[: 0 if sdp.is_graded else len(sdp.value_names)]).clip(1)
    return _with_rows(sdp, _power_of_two(lengths), _power_of_two(values))


def _with_rows(sdp: Sdp, atoms: Array, named: Array) -> Scaling:
    values = np.zeros(sdp.values.shape[1])
    values[: len(named)] = named
    lengths = _row_maxima(_scaled(sdp.vectors, None, atoms))
    products = _scaled(sdp.products, None, lengths[sdp.pairs[:, 0]] * lengths[sdp.pairs[:, 1]])
    rows = np.maximum(_row_maxima(products), _row_maxima(_scaled(sdp.values, None, values)))
    rows = _power_of_two(np.maximum(rows, np.abs(sdp.constants)))
    largest = np.zeros(len(values))
    np.maximum.at(largest, sdp.values.indices, np.abs(sdp.values.data) / rows[rows_of(sdp.values)])
    values[len(named) :] = 1 / _power_of_two(largest[len(named) :])
    return Scaling(atoms, values, rows)


def _fitted_units(sdp: Sdp, atom_family: Indices, value_family: Indices) -> Array:
    # A term is a row of exponents, one for each family's unit, followed by log2 of its factor.
    count = max(atom_family.max(initial=-1), value_family.max(initial=-1)) + 1
    unit = np.eye(count + 1)
    largest = np.zeros((sdp.vectors.shape[0], count))
    np.maximum.at(
        largest, (rows_of(sdp.vectors), atom_family[sdp.vectors.indices]), np.abs(sdp.vectors.data)
    )
    vector, family = np.nonzero(largest)
    parts = unit[family] + np.log2(largest[vector, family])[:, None] * unit[-1]
    lengths = _means(parts, vector, len(largest), np.ones(len(parts)))
    a, b = sdp.pairs[sdp.products.indices].T
    nonzero = largest.sum(axis=1) > 0
    real, named = nonzero[a] & nonzero[b], sdp.values.indices < len(value_family)
    constant = np.flatnonzero(sdp.constants)
    row = np.concatenate([rows_of(sdp.products)[real], rows_of(sdp.values)[named], constant])
    terms = np.concatenate(
        [
            lengths[a[real]] + lengths[b[real]],
            unit[value_family[sdp.values.indices[named]]],
            np.zeros((len(constant), count + 1)),
        ]
    )
    factors = [sdp.products.data[real], sdp.values.data[named], sdp.constants[constant]]
    terms[:, -1] += np.log2(np.abs(np.concatenate(factors)))
    # The steps of the method set the units first. Terms that stay far below the largest of their
    # vector or constraint, such as those of a tiny mu, then count less and less.
    terms, groups = np.concatenate([parts, terms]), np.concatenate([vector, row + len(largest)])
    weights = np.where(np.arange(len(terms)) < len(parts), 10 * len(row) / max(len(parts), 1), 1.0)
    logarithms = _balance(terms, groups, weights)
    for _ in range(_REFITS):
        sizes, top = terms @ np.append(logarithms, 1), np.full(groups.max(initial=0) + 1, -np.inf)
        np.maximum.at(top, groups, sizes)
        if (deficits := top[groups] - sizes).max(initial=0) <= _NEAR_BITS:
            break
        logarithms = _balance(terms, groups, 1 / (1 + (deficits / _NEAR_BITS) ** 4))
    return np.exp2(np.round(logarithms))


def _balance(terms: Array, groups: Indices, weights: Array) -> Array:
    """The logarithms of the units at which the terms of each group are most nearly equal."""
    spread = terms - _means(terms, groups, groups.max(initial=0) + 1, weights)[groups]
    normal = (spread.T * weights) @ spread
    return np.linalg.lstsq(normal[:-1, :-1], -normal[:-1, -1], rcond=1e-11)[0].astype(np.float64)


def _families(atoms: Iterable[Atom]) -> Indices:
    """`grad(f, x[3])` and `grad(f, y[k+1])` are of one family, and so are all values of f."""
    numbers: dict[Hashable, int] = {}
    roles = {Role.VALUE_AT_SOLUTION: Role.VALUE}
    families = [(roles.get(a.role, a.role), a.owner) for a in atoms]
    return np.array([numbers.setdefault(name, len(numbers)) for name in families], dtype=np.int64)


def _means(terms: Array, groups: Indices, count: int, weights: Array) -> Array:
    sums = np.column_stack([np.bincount(groups, column * weights, count) for column in terms.T])
    totals = np.bincount(groups, weights, count)
    return sums / np.where(totals > 0, totals, 1)[:, None]


def _row_maxima(matrix: sparse.csr_array) -> Array:
    maxima = np.zeros(matrix.shape[0])
    np.maximum.at(maxima, rows_of(matrix), np.abs(matrix.data))
    return maxima


def _power_of_two(sizes: Array) -> Array:
    return np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1))))


def _scaled(
    matrix: sparse.csr_array, rows: Array | None, columns: Array | None
) -> sparse.csr_array:
    data = matrix.data if rows is None else matrix.data * rows[rows_of(matrix)]
    data = data if columns is None else data * columns[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
