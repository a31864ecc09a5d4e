"""Linear matrix inequalities with rational numbers, restricted exactly by linear equations."""

from __future__ import annotations

import random
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import count
from math import isqrt
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat
from scipy.sparse import csr_array

from solve.sdp.data import Array
from symbolic.derive.linear_systems import combined, eliminated
from symbolic.kernel.semidefinite import is_semidefinite

Linear = Mapping[Any, fmpq]
_CANCELLED = 1e-14


@dataclass(frozen=True)
class RationalFace:
    """Each block is a symmetric matrix, row after row, that must be semidefinite. The last of the
    `free` variables is 1. Rows that always vanish are left out. The entries stay forms in the
    original variables, in which they are short.

    `original` has each variable in terms of the free ones. At `inside` the blocks are definite.
    """

    free: Sequence[Hashable]
    blocks: Sequence[Sequence[Linear]]
    original: Mapping[Hashable, Linear]
    inside: Array | None = None

    @classmethod
    def of(
        cls,
        variables: Sequence[Hashable],
        blocks: Sequence[Sequence[Linear]],
        equations: Iterable[Linear],
    ) -> RationalFace | None:
        """Earlier variables are solved for, and later ones get the short fractions."""
        return cls(variables, blocks, {v: {v: fmpq(1)} for v in variables}).where(equations)

    def where(self, equations: Iterable[Linear]) -> RationalFace | None:
        """These forms in the original variables vanish. None if they contradict each other."""
        rows = sorted((combined(form, self.original) for form in equations), key=len)
        solved = eliminated(rows, self._places.__getitem__)
        if self.free[-1] in solved:
            return None
        free = [variable for variable in self.free if variable not in solved]
        original = {
            variable: form if solved.keys().isdisjoint(form) else combined(form, solved)
            for variable, form in self.original.items()
        }

        @cache
        def random_point(seed: int) -> Linear:
            chance = random.Random(seed)
            return _values(original, {v: fmpq(chance.getrandbits(24) + 1) for v in free})

        blocks = (_without_idle_rows(block, map(random_point, count())) for block in self.blocks)
        return RationalFace(free, list(filter(None, blocks)), original)

    def annihilating(self, ranges: Sequence[Sequence[Mapping[int, fmpq]]]) -> RationalFace | None:
        """Each block vanishes on its own vectors."""
        return self.where(
            combined(vector, dict(enumerate(block[column :: isqrt(len(block))])))
            for block, vectors in zip(self.blocks, ranges, strict=True)
            for vector in vectors
            for column in range(isqrt(len(block)))
        )

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {variable: i for i, variable in enumerate(self.free)}

    def floats(self, forms: Sequence[Linear]) -> Array:
        """Forms in the original variables, as rows over the free ones."""
        own = _table(forms, {variable: i for i, variable in enumerate(self.original)})
        table = (own @ self._basis).toarray()
        # What cancels exactly must be zero, since rows and columns are scaled later.
        table[abs(table) < _CANCELLED * (abs(own) @ abs(self._basis)).toarray()] = 0
        return table

    @cached_property
    def _basis(self) -> csr_array:
        return _table(list(self.original.values()), self._places)

    @cached_property
    def tensors(self) -> list[Array]:
        """Each block by row, column and variable, in floating point. The last block is the 1."""
        blocks = [*self.blocks, [{self.free[-1]: fmpq(1)}]]
        return [self.floats(b).reshape(isqrt(len(b)), -1, len(self.free)) for b in blocks]

    @property
    def work(self) -> float:
        """About the milliseconds of one solve."""
        cells = len(self.free) * sum(map(len, self.blocks))
        return 40 + cells * (1 + len(self.free) / 200) / 500

    def at(self, values: Sequence[fmpq]) -> dict[Hashable, fmpq] | None:
        """All the variables at these values of the free ones, if that is a solution."""
        point = _values(self.original, dict(zip(self.free, values, strict=True)))
        return point if all(is_semidefinite(_matrix(b, point)) for b in self.blocks) else None


def _table(forms: Sequence[Linear], places: Mapping[Hashable, int]) -> csr_array:
    values = [float(value) for form in forms for value in form.values()]
    columns = [places[variable] for form in forms for variable in form]
    ends = np.cumsum([0, *map(len, forms)])
    return csr_array((values, np.array(columns, int), ends), (len(forms), len(places)), float)


def _values(forms: Mapping[Hashable, Linear], point: Linear) -> dict[Hashable, fmpq]:
    return {variable: _value(form, point) for variable, form in forms.items()}


def _value(form: Linear, point: Linear) -> fmpq:
    return sum((value * point[variable] for variable, value in form.items()), fmpq(0))


def _matrix(block: Sequence[Linear], point: Linear) -> fmpq_mat:
    return fmpq_mat(isqrt(len(block)), isqrt(len(block)), [_value(e, point) for e in block])


def _without_idle_rows(block: Sequence[Linear], points: Iterator[Linear]) -> Sequence[Linear]:
    """Rows that are combinations of earlier ones, whatever the variables, say nothing new."""
    size = isqrt(len(block))
    rows: list[list[fmpq]] = []
    rank = -1
    while rank < len(rows) < size:  # until one more random point adds nothing
        point = next(points)
        reduced, found = fmpq_mat([*rows, *_matrix(block, point).tolist()]).rref()
        rank, rows = len(rows), reduced.tolist()[:found]
    kept = [next(j for j, entry in enumerate(row) if entry) for row in rows]
    return [block[i * size + j] for i in kept for j in kept]
