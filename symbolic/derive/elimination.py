"""Exact weights from the shape of a numerical proof.

The numbers say only which entries of Z vanish, and which factor of each equation does. The
equations are then solved exactly, so the weights come out as formulas in every parameter.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from symbolic.algebra.field import Ratio
from symbolic.algebra.gram import Quadratic, Vector
from symbolic.derive.linear_systems import eliminated
from symbolic.derive.polynomials import (
    by_powers,
    derivative,
    factors,
    names_in,
    shortest,
    size,
    square_root,
    substituted,
    symbols_of,
    whole,
)
from symbolic.derive.sampled_scope import SampledScope
from symbolic.derive.samples import Array, NoProof
from symbolic.language.formula import Node
from symbolic.language.label import Atom, Label, Role
from symbolic.model.inequalities import Key, is_equation

Matrix = dict[tuple[Label, Label], Ratio]
# How nearly a quantity must cancel to count as zero. A smooth optimum fixes only half the digits.
_TOLERANCES = (1e-4, 1e-7, 3e-3)
_LARGEST = 3_000


def gram_matrix(bench: SampledScope, quadratic: Quadratic) -> Matrix:
    """The symmetric matrix of the inner products, with both triangles."""
    terms = quadratic.coefficients()
    atoms = sorted({atom for pair in terms if len(pair) == 2 for atom in pair})
    zero = bench.field.number(0)
    return {
        (a, b): shortest(zero + terms.get((a, b) if a < b else (b, a), 0)) / (1 if a == b else 2)
        for a in atoms
        for b in atoms
    }


def change_of_basis(
    bench: SampledScope, vectors: Sequence[Node]
) -> Callable[[Quadratic], Quadratic]:
    """To these vectors as atoms, in place of as many others, and of positions first."""
    own = {Atom(node): bench.value(node) for node in vectors}
    rows = ({**vector.terms, (atom,): -bench.one} for atom, vector in own.items())
    solved = eliminated(
        rows,
        lambda a: (isinstance(a, tuple), getattr(a, "role", None) != Role.POSITION, str(a)),
        shortest,
    )

    @cache
    def moved(vector: Vector) -> Vector:
        terms = (
            Vector({b[0] if isinstance(b, tuple) else b: c * factor})
            for a, c in vector.terms.items()
            for b, factor in solved.get(a, {a: 1}).items()
        )
        return Vector({a: shortest(c) for a, c in sum(terms, Vector()).terms.items()})

    def changed(quadratic: Quadratic) -> Quadratic:
        products = tuple((c, moved(u), moved(v)) for c, u, v in quadratic.products)
        return Quadratic(products, quadratic.values, quadratic.constant)

    return changed


def rows_of(matrix: Matrix) -> list[Label]:
    return [a for a, b in matrix if a == b]


def without_row(matrix: Matrix, row: Label) -> Matrix:
    return {pair: entry for pair, entry in matrix.items() if row not in pair}


def schur_complement(matrix: Matrix, pivot: Label) -> Matrix:
    rest = without_row(matrix, pivot)
    for a, b in rest:
        if not b < a and matrix[a, pivot] != 0 and matrix[pivot, b] != 0:
            entry = rest[a, b] - matrix[a, pivot] * matrix[pivot, b] / matrix[pivot, pivot]
            rest[a, b] = rest[b, a] = shortest(entry)
    return rest


@dataclass(frozen=True)
class Eliminated:
    """`constant` is the number that the identity leaves over."""

    weights: Mapping[Key, Ratio]
    others: Mapping[Hashable, Ratio]
    constant: Ratio


def eliminate(
    bench: SampledScope,
    fixed: Quadratic,
    weights: Mapping[Key, Array],
    slacks: Sequence[Quadratic],
    others: Mapping[Hashable, Ratio | None],
    guess: Callable[[Key], Ratio | None],
) -> Eliminated:
    """Make `fixed - sum(weight * slack)` a sum of squares plus a constant.

    `others` are symbols in `fixed` to solve for as well, each with its guessed value if it has
    one. `guess` is asked for a weight that the equations leave open.
    """
    names: list[Hashable] = list(weights)
    residual = fixed
    for name, numbers, slack in zip(names, weights.values(), slacks, strict=True):
        bench.data[name] = numbers
        residual -= slack * bench.field.symbol(name)

    def guessed(name: Hashable) -> Ratio | None:
        return guess(name) if isinstance(name, Key) else None

    failure = None
    for tolerance in _TOLERANCES:
        system = _System(bench, residual, names, list(others), tolerance, guessed)
        try:
            for name, value in others.items():
                if value is not None:
                    system.assign(name, value)
            system.solve()
        except NoProof as error:
            failure = failure or error
            continue
        found = dict(zip(weights, (system.solved[name] for name in names), strict=True))
        return Eliminated(found, {name: system.solved[name] for name in others}, system.constant)
    raise failure or NoProof()


class _System:
    def __init__(
        self,
        bench: SampledScope,
        residual: Quadratic,
        weights: Sequence[Hashable],
        others: Sequence[Hashable],
        tolerance: float,
        guess: Callable[[Hashable], Ratio | None],
    ) -> None:
        self.bench, self.field, self.tolerance, self.guess = bench, bench.field, tolerance, guess
        self.open = [*others, *weights]
        # Only these must be nonnegative.
        self.weights = [
            w for w in weights if not (isinstance(w, Key) and is_equation(bench.problem, w))
        ]
        self.solved: dict[Hashable, Ratio] = {}
        self.full = gram_matrix(bench, residual)
        self.matrix = dict(self.full)
        self.pending = [self.field.number(0) + value for value in residual.values.values()]
        self.constant = self.field.number(0) + residual.constant
        self.pivots: list[Ratio] = []

    def solve(self) -> None:
        self._settle()
        while rows := rows_of(self.matrix):
            flat = next((row for row in rows if self._vanishes(self.matrix[row, row])), None)
            if flat is None:
                pivot = min(rows, key=lambda row: self._cost(self.matrix[row, row]))
                self.pivots.append(self.matrix[pivot, pivot])
                self.matrix = schur_complement(self.matrix, pivot)
            else:
                self.pending += [self.matrix[flat, row] for row in rows]
                self.matrix = without_row(self.matrix, flat)
                self._settle()
        while self.open:
            if not (self._stationary() or self._guessed() or self._root() or self._chosen()):
                raise NoProof("the equations for the weights have no solution in closed form")
            self._settle()
        if self.pending or not self._is_feasible({}):
            raise NoProof("the exact weights do not leave a sum of squares")

    def _vanishes(self, value: Ratio) -> bool:
        numerator = self.field.reduced(value.numerator)
        parts = [factor for factor, _ in factors(numerator)] if value != 0 else [numerator]
        return any(np.abs(self.bench.relative(part)).max() < self.tolerance for part in parts)

    def _unknowns(self, value: Ratio) -> list[Hashable]:
        present = symbols_of(value)
        return [name for name in self.open if name in present]

    def _cost(self, value: Ratio) -> tuple[int, int]:
        return len(self._unknowns(value)), size(value)

    def assign(self, name: Hashable, value: Ratio) -> None:
        if size(value) > _LARGEST:
            raise NoProof("the formulas for the weights grow too large")

        def update(old: Ratio) -> Ratio:
            return shortest(substituted(old, name, value))

        values = [*self.matrix.values(), *self.pending, *self.pivots, *self.solved.values()]
        self.bench.tools.spend(sum(map(size, values)) / 3)
        self.open.remove(name)
        self.solved = {key: update(old) for key, old in self.solved.items()} | {name: value}
        self.matrix = {pair: update(old) for pair, old in self.matrix.items()}
        self.pending, self.pivots = list(map(update, self.pending)), list(map(update, self.pivots))
        self.constant = update(self.constant)

    def _settle(self) -> None:
        """Solve every equation that is linear in some unknown, the simplest first."""
        while True:
            self.pending = [self._true_factor(e) for e in self.pending if e != 0]
            linear = [step for equation in self.pending for step in self._solutions(equation)]
            if not linear:
                return
            _, name, value = min(linear, key=lambda step: step[0])
            self.assign(name, value)

    def _true_factor(self, equation: Ratio) -> Ratio:
        numerator = self.field.reduced(equation.numerator)
        parts = [whole(self.field, factor) for factor, _ in factors(numerator)]
        parts = [part for part in parts if self._unknowns(part)]
        if not parts:
            raise NoProof("the guessed potential does not fit the inequalities exactly")
        return min(parts, key=lambda part: np.abs(self.bench.relative(part.numerator)).max())

    def _solutions(self, equation: Ratio) -> Iterator[tuple[tuple[int, ...], Hashable, Ratio]]:
        for name in self._unknowns(equation):
            parts = [
                whole(self.field, c)
                for c in by_powers(equation.numerator, self.field.symbols[name])
            ]
            if len(parts) == 2 and not self._vanishes(parts[1]):
                yield (
                    (*self._cost(parts[1]), *self._cost(equation)),
                    name,
                    shortest(-parts[0] / parts[1]),
                )

    def _stationary(self) -> bool:
        """At a smooth optimum, a derivative in a free weight vanishes as well."""
        for value in (*self.pending, self.constant, *self.solved.values(), *self.pivots):
            for name in self._unknowns(value):
                slope = derivative(value, name)
                if slope != 0 and self._unknowns(slope) and self._vanishes(slope):
                    steps = list(self._solutions(self._true_factor(slope)))
                    if steps:
                        self.assign(*min(steps, key=lambda step: step[0])[1:])
                        return True
        return False

    def _guessed(self) -> bool:
        for name in self.open:
            if (value := self.guess(name)) is not None:
                self.assign(name, value)
                return True
        return False

    def _root(self) -> bool:
        for equation in self.pending:
            names = self._unknowns(equation)
            parts = by_powers(equation.numerator, self.field.symbols[names[0]])
            if len(names) == 1 and len(parts) == 3:
                c, b, a = (whole(self.field, part) for part in parts)
                root, data = square_root(b * b - a * c * 4), self.bench.data[names[0]]
                roots = [(root * sign - b) / (a * 2) for sign in (1, -1)]
                errors = [np.abs(self.bench.numbers_of(root) - data).max() for root in roots]
                self.assign(names[0], roots[int(errors[1] < errors[0])])
                return True
        return False

    def _chosen(self) -> bool:
        """A weight with room to move goes to an end of its range, or to where a pivot peaks."""
        if self.pending:
            return False
        limits = [
            *self.pivots,
            *(self.solved[name] for name in self.weights if name in self.solved),
        ]
        for name in reversed(self.open):
            roots = [self.field.number(0)]
            for limit in (*limits, *(derivative(pivot, name) for pivot in self.pivots)):
                for factor, _ in factors(limit.numerator) if limit != 0 else ():
                    if name in names_in(self.field, factor):
                        steps = self._solutions(whole(self.field, factor))
                        roots += [value for _, unknown, value in steps if unknown == name]
            for root in sorted(roots, key=size):
                if self._is_feasible({name: self.bench.numbers_of(root)}):
                    self.assign(name, root)
                    return True
        return False

    def _is_feasible(self, trial: Mapping[Hashable, Array]) -> bool:
        """Whether the weights are nonnegative and Z is semidefinite at the points."""
        bench, saved = self.bench, dict(self.bench.data)
        try:
            bench.data.update(trial)
            bench.data.update(
                {name: bench.numbers_of(value) for name, value in self.solved.items()}
            )
            weights = np.array([bench.data[name] for name in self.weights])
            count = len(rows_of(self.full))
            entries = np.array([bench.numbers_of(entry) for entry in self.full.values()])
        finally:
            bench.data = saved
        if not (np.isfinite(entries).all() and np.isfinite(weights).all()):
            return False
        slack = 1e-6 * (1 + np.abs(weights).max(initial=0) + np.abs(entries).max(initial=0))
        lowest = np.linalg.eigvalsh(entries.T.reshape(-1, count, count)).min() if count else 0
        return bool(min(lowest, weights.min(initial=0)) > -slack)
