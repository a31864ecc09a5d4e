"""A performance estimation problem as data, over any type of number.

    maximise objective  subject to  every constraint >= 0 (or = 0),

over the function values and one positive semidefinite Gram matrix for each block of atoms.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations, permutations
from typing import NamedTuple

from symbolic.gram import Form, Quadratic, Scalar, Vector
from symbolic.inequalities import MIN, MINIMISER, Inequalities, Key, has_minimiser, point_count
from symbolic.language.index import Index
from symbolic.trajectory import STAR, Range

OBJECTIVE = Key("", "measure", ())


class Constraint(NamedTuple):
    """A form whose slots hold these rows of `Program.vectors` and these `Program.values`."""

    key: Key
    form: Form
    rows: tuple[int, ...]
    values: tuple[int, ...]
    is_equality: bool = False


@dataclass(frozen=True)
class Block:
    """The atoms of one Gram matrix, and the rows that are combinations of them."""

    name: str
    atoms: tuple[str, ...]
    rows: range


@dataclass(frozen=True)
class Program:
    """`vectors[row]` maps atoms of the row's block to coefficients.

    The keys, rows and values do not depend on the numbers of the design. Atoms are sorted by
    step; one whose coefficients all vanish is left out.
    """

    blocks: tuple[Block, ...]
    vectors: tuple[Mapping[str, Scalar], ...]
    values: tuple[str, ...]
    constraints: tuple[Constraint, ...]
    objective: Constraint
    # For each oracle and label of the first block: the rows of the point and the output.
    samples: Mapping[tuple[str, str], tuple[int, int]]

    def restricted(self, keep: Callable[[Key], bool]) -> Program:
        return replace(self, constraints=tuple(c for c in self.constraints if keep(c.key)))


@dataclass(frozen=True)
class Piece:
    """A quadratic expression that a builder has placed in a block."""

    products: tuple[tuple[int, int], ...]
    values: tuple[tuple[Scalar, int], ...]
    constant: Scalar


def _by_step(atom: str) -> tuple[list[int], str]:
    return [int(digits) for digits in re.findall(r"\d+", atom)], atom


class Builder:
    """Collects constraints, block by block."""

    def __init__(self, one: Scalar, symmetric: Iterable[tuple[str, str]]) -> None:
        self.one, self.symmetric = one, set(symmetric)
        self.block = ""
        self.constraints: list[Constraint] = []
        self._vectors: list[Vector] = []
        self._rows: dict[Vector | str, int] = {}
        self._values: dict[str, int] = {}
        self._blocks: list[Block] = []
        self._samples: dict[tuple[str, str], tuple[int, int]] = {}

    def _row(self, vector: Vector) -> int:
        identity = vector.name or vector
        if identity not in self._rows:
            self._rows[identity] = len(self._vectors)
            self._vectors.append(vector)
        return self._rows[identity]

    def _value(self, atom: str) -> int:
        name = f"{self.block}: {atom}" if self.block else atom
        return self._values.setdefault(name, len(self._values))

    def place(self, quadratic: Quadratic) -> Piece:
        # Weights go into the vectors: only those may depend on the design or be irrational.
        products = tuple((self._row(u * w), self._row(v)) for w, u, v in quadratic.products)
        values = tuple((weight, self._value(atom)) for atom, weight in quadratic.values.items())
        return Piece(products, values, quadratic.constant)

    def constraint(self, key: Key, *pieces: Piece, is_equality: bool = False) -> Constraint:
        rows = tuple(row for piece in pieces for pair in piece.products for row in pair)
        values = [pair for piece in pieces for pair in piece.values]
        form = Form(
            tuple((self.one, slot, slot + 1) for slot in range(0, len(rows), 2)),
            tuple((weight, slot) for slot, (weight, _) in enumerate(values)),
            sum(piece.constant for piece in pieces),
        )
        return Constraint(key, form, rows, tuple(value for _, value in values), is_equality)

    def add(self, known: Inequalities, key: Key) -> None:
        piece = self.place(known.slack(key))
        self.constraints.append(self.constraint(key._replace(block=self.block), piece))

    def add_minima(self, known: Inequalities, indices: Callable[[Range], Iterable[Index]]) -> None:
        for name, terms in list(known.trajectory.minima.items()):
            for index in indices(terms):
                self.add(known, Key("", MIN, (name, str(index))))

    def add_classes(self, known: Inequalities, keep: Callable[[Key, Form], bool]) -> None:
        """Every inequality among the points sampled so far, so call this last."""
        problem, samples = known.problem, known.trajectory.samples
        for name, oracle in problem.oracles.items():
            rows = {p: (self._row(s.point), self._row(s.output)) for p, s in samples[name].items()}
            has_values = oracle.family.is_function and not oracle.family.indicator
            values = {
                p: (self._value(s.value),) if has_values else () for p, s in samples[name].items()
            }
            if not self._blocks:
                self._samples.update(((name, label), pair) for label, pair in rows.items())
            for rule, relation in oracle.inequalities.items():
                form, count = known.forms[name, rule], point_count(relation)
                choose = combinations if (name, rule) in self.symmetric else permutations
                for at in choose(rows, count):
                    key, x, y = Key(name, rule, at, self.block), at[0], at[-1]
                    if keep(key, form):
                        self.constraints.append(
                            Constraint(key, form, rows[x] + rows[y], values[x] + values[y])
                        )
        # For convex functions the class's inequalities already imply these.
        if has_minimiser(problem) and not all(f.family.convex for f in problem.functions):
            for label in list(samples[problem.functions[0].name]):
                if label != STAR and all(label in samples[f.name] for f in problem.functions):
                    self.add(known, Key("", MINIMISER, (label,)))

    def end_block(self) -> None:
        rows = range(self._blocks[-1].rows.stop if self._blocks else 0, len(self._vectors))
        atoms = {atom for row in rows for atom in self._vectors[row].terms}
        self._blocks.append(Block(self.block, tuple(sorted(atoms, key=_by_step)), rows))
        self._rows = {}

    def program(self, objective: Piece) -> Program:
        return Program(
            tuple(self._blocks),
            tuple(vector.terms for vector in self._vectors),
            tuple(self._values),
            tuple(self.constraints),
            self.constraint(OBJECTIVE, objective),
            self._samples,
        )
