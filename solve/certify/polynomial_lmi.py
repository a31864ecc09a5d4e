"""Matrix inequalities that hold for every s >= 0, as linear ones in finitely many variables.

A polynomial matrix is semidefinite on the half-line exactly if it is a sum of squares plus s times
another. The Gram matrices of those two sums are further variables.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement, product, zip_longest
from typing import NamedTuple

from flint import fmpq, fmpq_mat, fmpq_poly

from solve.certify.rational_face import Linear, RationalFace
from solve.certify.rational_squares import squares_of
from symbolic.algebra.gram import accumulate
from symbolic.derive.linear_systems import combined, eliminated

_NULL_DEGREE = 3
UNIT = "1"  # the variable that is 1
# Each variable with the polynomial in s that multiplies it.
Polynomial = Mapping[Hashable, fmpq_poly]


class Gram(NamedTuple):
    """A sum of squares times `factor`. Each of its `rows` is a row and a power of s."""

    number: int
    factor: fmpq_poly
    rows: tuple[tuple[int, int], ...]

    def entry(self, i: int, j: int) -> Hashable:
        return self.number, min(i, j), max(i, j)

    def squares(self, values: Linear) -> Iterator[tuple[fmpq_poly, dict[int, fmpq_poly]]]:
        """Each weight, and each vector by its rows."""
        size = len(self.rows)
        entries = [values[self.entry(i, j)] for i, j in product(range(size), repeat=2)]
        for weight, column in squares_of(fmpq_mat(size, size, entries)):
            vector: dict[int, fmpq_poly] = {}
            for i, value in column.items():
                accumulate(vector, self.rows[i][0], monomial(self.rows[i][1]) * value)
            yield self.factor * weight, vector


def monomial(degree: int) -> fmpq_poly:
    return fmpq_poly([0] * degree + [1])


@dataclass
class PolynomialLmi:
    equations: list[Linear] = field(default_factory=list)
    blocks: list[Sequence[Linear]] = field(default_factory=list)
    grams: list[Gram] = field(default_factory=list)

    def vanish(self, polynomial: Polynomial) -> None:
        self.equations += _by_degree(polynomial)

    def nonnegative(self, polynomial: Polynomial) -> None:
        """Coefficient by coefficient, which asks a little more."""
        self.blocks += ([form] for form in _by_degree(polynomial) if form)

    def semidefinite(
        self, entries: Mapping[tuple[int, int], Polynomial], size: int, factors: Sequence[fmpq_poly]
    ) -> list[Gram]:
        """`entries` holds the upper triangle. The `factors`, such as 1 and s, are nonnegative."""
        forms = {
            pair: _by_degree(entries.get(pair, {}))
            for pair in combinations_with_replacement(range(size), 2)
        }
        grams = []
        for factor in factors:
            rows = tuple(
                (a, n)
                for a in range(size)
                for n in range((len(forms[a, a]) + 1 - factor.degree()) // 2)
            )
            grams.append(gram := self._gram(factor, rows))
            for (i, (a, m)), (j, (b, n)) in product(enumerate(rows), repeat=2):
                for degree, c in enumerate(factor.coeffs() if a <= b else (), m + n):
                    forms[a, b] += ({} for _ in range(degree + 1 - len(forms[a, b])))
                    accumulate(forms[a, b][degree], gram.entry(i, j), -c)
        self.equations += (form for each in forms.values() for form in each)
        return grams

    def semidefinite_by_powers(
        self, entries: Mapping[tuple[int, int], Polynomial], size: int, degree: int
    ) -> list[Gram]:
        """The matrix of each power of s is semidefinite, and zero beyond the `degree`.

        That asks more than `semidefinite`, but its blocks are small and need no free variable.
        """
        grams = [self._gram(monomial(n), [(a, 0) for a in range(size)]) for n in range(degree + 1)]
        for pair in combinations_with_replacement(range(size), 2):
            forms = _by_degree(entries.get(pair, {}))
            own = [{gram.entry(*pair): fmpq(-1)} for gram in grams]
            self.equations += ({**(a or {}), **(b or {})} for a, b in zip_longest(own, forms))
        return grams

    def _gram(self, factor: fmpq_poly, rows: Sequence[tuple[int, int]]) -> Gram:
        self.grams.append(gram := Gram(len(self.grams), factor, tuple(rows)))
        cells = product(range(len(rows)), repeat=2)
        self.blocks.append([{gram.entry(i, j): fmpq(1)} for i, j in cells])
        return gram

    def annihilate(
        self,
        grams: Sequence[Gram],
        entries: Mapping[tuple[int, int], Polynomial],
        rows: Sequence[int],
    ) -> None:
        """A null vector that the equations so far leave these `rows` is one of each square.

        Found here, it is exact. A solver would see it only as many nearly singular directions.
        """
        order = {v: i for i, v in enumerate(dict.fromkeys(v for e in self.equations for v in e))}
        solved = eliminated(self.equations, lambda v: (v == UNIT, -order[v]))
        unknowns, sums = list(product(rows, range(_NULL_DEGREE + 1))), dict[Hashable, dict]()
        for a, (b, n) in product(rows, unknowns):
            for degree, form in enumerate(_by_degree(entries.get((min(a, b), max(a, b)), {})), n):
                for variable, c in combined(form, solved).items():
                    accumulate(sums.setdefault((a, degree, variable), {}), (b, n), c)
        fixed = eliminated(sums.values(), unknowns.index)
        for free in (u for u in unknowns if u not in fixed):
            vector = {u: row[free] for u, row in fixed.items() if free in row} | {free: fmpq(1)}
            self.vanish_on(grams, vector)

    def vanish_on(self, grams: Sequence[Gram], vector: Mapping[tuple[int, int], fmpq]) -> None:
        """Each square is zero on the vector, which is given by rows and powers of s."""
        for gram in grams:
            found: dict[Hashable, dict] = {}
            for i, (j, (a, m)), ((b, n), c) in product(
                range(len(gram.rows)), enumerate(gram.rows), vector.items()
            ):
                if a == b:
                    accumulate(found.setdefault((i, m + n), {}), gram.entry(i, j), c)
            self.equations += found.values()

    def face(self, own: Sequence[Hashable]) -> RationalFace | None:
        """The last of one's `own` variables get the shortest fractions."""
        entries = (
            g.entry(*pair) for g in self.grams for pair in product(range(len(g.rows)), repeat=2)
        )
        variables = [*dict.fromkeys(entries), *own, UNIT]
        return RationalFace.of(variables, list(filter(None, self.blocks)), self.equations)


def _by_degree(polynomial: Polynomial) -> list[dict[Hashable, fmpq]]:
    degrees = range(max((p.degree() for p in polynomial.values()), default=-1) + 1)
    return [{variable: p[n] for variable, p in polynomial.items() if p[n]} for n in degrees]
