"""A quadratic form as a short weighted sum of squares."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce

from flint import fmpq

from symbolic.algebra.field import Ratio
from symbolic.algebra.gram import Vector, accumulate
from symbolic.derive.elimination import Matrix, rows_of, schur_complement
from symbolic.derive.polynomials import is_radical, names_in, shortest, size, symbols_of, whole
from symbolic.derive.sampled_scope import SampledScope
from symbolic.derive.samples import NoProof
from symbolic.language.formula import Node, Sum
from symbolic.language.label import Label
from symbolic.writing import negated, product, scaled_by, split_sign, total

_LONGEST_COMPARED = 30  # terms of an entry, for which each pivot is written out and compared


def sum_of_squares(
    bench: SampledScope, matrix: Matrix, in_atoms: bool = False
) -> list[tuple[Node, Node]]:
    """Weights and vectors. The rows of the matrix are named by formulas of vectors.

    Those may be dependent at the first step. No square divides by zero there `in_atoms`.
    """
    squares = []
    while rows := [row for row in rows_of(matrix) if matrix[row, row] != 0]:
        bench.tools.spend(sum(size(entry) * (1 + size(entry) / 500) for entry in matrix.values()))
        if max(map(size, matrix.values())) > _LONGEST_COMPARED:
            rows = [min(rows, key=lambda row: _pivot_cost(bench, matrix, row))]
        own = {row: _square(bench, matrix, row) for row in rows}
        options = {
            r: _written(bench, *(_in_atoms(bench, *s) if in_atoms else s)) for r, s in own.items()
        }
        pivot = min(rows, key=lambda row: options[row][0])
        squares.append(options[pivot][1])
        matrix = schur_complement(matrix, pivot)
    if any(entry != 0 for entry in matrix.values()):
        raise NoProof("what is left over is not a sum of squares")
    return squares


def _pivot_cost(bench: SampledScope, matrix: Matrix, pivot: Label) -> tuple[bool, int]:
    """A pivot may vanish at a sampled step only if its row does too, or a divisor would be zero."""
    vector = [matrix[pivot, row] / matrix[pivot, pivot] for row in rows_of(matrix)]
    least = min(abs(bench.relative(entry.denominator)).min() for entry in vector)
    return bool(least < 1e-11), sum(map(size, vector))


def _written(
    bench: SampledScope, weight: Ratio, vector: Mapping[Label, Ratio]
) -> tuple[tuple[bool, int], tuple[Node, Node]]:
    """A square as formulas, after its cost."""
    square = bench.formula(weight), vector_formula(bench, vector)
    # A divisor may vanish at the first step, so it is the last resort.
    divides = "k" in names_in(bench.field, weight.denominator)
    return (divides, sum(len(str(node)) for node in square)), square


def _square(bench: SampledScope, matrix: Matrix, pivot: Label) -> tuple[Ratio, dict[Label, Ratio]]:
    """The square that clears one row, with polynomial coefficients if no radical is in the way."""
    weight = matrix[pivot, pivot]
    vector = {
        row: matrix[pivot, row] / weight for row in rows_of(matrix) if matrix[pivot, row] != 0
    }
    if any(is_radical(name) for entry in vector.values() for name in symbols_of(entry)):
        return weight, vector
    scale = whole_multiple(bench, vector)
    return weight / scale**2, {row: entry * scale for row, entry in vector.items()}


def _in_atoms(
    bench: SampledScope, weight: Ratio, vector: Mapping[Label, Ratio]
) -> tuple[Ratio, dict[Label, Ratio]]:
    """The same square, with 1 as the coefficient of the atom that makes it shortest."""
    terms = sum((bench.value(row.formula) * c for row, c in vector.items()), Vector()).terms
    terms = {atom: shortest(c) for atom, c in terms.items() if c != 0}
    options: list[tuple[Ratio, dict[Label, Ratio]]] = [
        (shortest(weight * c * c), {atom: shortest(value / c) for atom, value in terms.items()})
        for c in terms.values()
    ]

    def cost(option: tuple[Ratio, dict[Label, Ratio]]) -> tuple[bool, int]:
        values = [option[0], *option[1].values()]
        least = min(abs(bench.relative(value.denominator)).min() for value in values)
        return bool(least < 1e-11), sum(map(size, values))

    return min(options, key=cost)


def whole_multiple(bench: SampledScope, vector: Mapping[Label, Ratio]) -> Ratio:
    """The multiple that leaves polynomials with whole coefficients, and no common number."""
    scale = bench.field.number(1)
    for entry in vector.values():
        scale *= whole(bench.field, (entry * scale).denominator)
    numbers = [c for entry in vector.values() for c in (entry * scale).numerator.coeffs()]
    return scale / reduce(fmpq.gcd, numbers, fmpq(0))


def vector_formula(bench: SampledScope, vector: Mapping[Label, Ratio]) -> Node:
    """The combination, with vectors that share a coefficient in one bracket."""
    plain: dict[Node, Ratio] = {}
    for atom, coefficient in vector.items():
        node = atom.formula
        for sign, part in node.terms if isinstance(node, Sum) else (("+", node),):
            accumulate(plain, part, coefficient if sign == "+" else -coefficient)
    groups: dict[Node, list[Node]] = {}
    for part, coefficient in plain.items():
        sign, factor = split_sign(bench.formula(coefficient))
        groups.setdefault(factor, []).append(part if sign == "+" else negated(part))
    terms = []
    for factor, parts in groups.items():
        inside = total(parts)
        if isinstance(inside, Sum) and inside.terms[0][0] == "-":
            factor, inside = product([factor], scale=-1), negated(inside)
        terms.append(scaled_by(factor, inside))
    return total(terms)
