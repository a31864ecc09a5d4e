"""A series is one family of numbers over all the samples. Here it gets its formula."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from flint import arb

from discovery.patterns.families import Family
from discovery.patterns.record import Formula
from discovery.patterns.samples import Sample
from symbolic import writing
from symbolic.errors import InputError
from symbolic.guess.precise import guess_precise
from symbolic.language.formula import Node, substitute
from symbolic.language.index import Index, K
from symbolic.language.parser import parse
from symbolic.trajectory import resolved


class Row(NamedTuple):
    """`value` is free of units: it has been divided by the scale of its series."""

    sample: Sample
    at: Mapping[str, int]
    value: arb


@dataclass(frozen=True)
class Series:
    """`ends` names the first and the last member, which may need formulas of their own."""

    family: Family
    indices: tuple[str, ...]
    rows: tuple[Row, ...]
    scale: Node = writing.ONE
    ends: tuple[Family, Family] | None = None

    def by_sample(self) -> dict[Sample, list[Row]]:
        grouped: dict[Sample, list[Row]] = {}
        for row in self.rows:
            grouped.setdefault(row.sample, []).append(row)
        return grouped

    def splits(self) -> Iterator[list[Series]]:
        """The series whole, then with its last, its first, and both its ends apart."""
        yield [self]
        if self.ends is None:
            return
        groups = list(self.by_sample().values())

        def part(family: Family, rows: slice, shortest: int = 1) -> Series:
            kept = tuple(row for group in groups if len(group) >= shortest for row in group[rows])
            return Series(family, self.indices if family == self.family else (), kept, self.scale)

        first, last = self.ends
        yield [part(self.family, slice(-1)), part(last, slice(-1, None))]
        yield [part(self.family, slice(1, None)), part(first, slice(1))]
        yield [
            part(self.family, slice(1, -1)),
            part(first, slice(1), 2),
            part(last, slice(-1, None)),
        ]


@dataclass(frozen=True)
class Helper:
    """Sequences that formulas may use: their rules, and their terms as formulas in k."""

    rules: tuple[str, ...]
    terms: tuple[Node, ...]

    def features(self, indices: Sequence[str]) -> list[Node]:
        moving = [
            substitute(resolved(term, {"k": K + shift}), {"k": parse(index)})
            for shift in ((0, 1, -1, 2) if len(indices) == 1 else (0, -1))
            for index in indices
            for term in self.terms
        ]
        ends = (Index(N=1), Index(0), *(() if indices else (Index(-1, N=1), Index(1))))
        return moving + [resolved(term, {"k": end}) for end in ends for term in self.terms]


@dataclass(frozen=True)
class Guesser:
    """`ratios` are the parameters without units."""

    ratios: tuple[Node, ...]
    is_late: Callable[[], bool]

    def parameters(self, samples: Sequence[Sample]) -> dict[Node, list[arb]]:
        return {ratio: [sample.value(ratio) for sample in samples] for ratio in self.ratios}

    def formulas(self, series: Series, helper: Helper | None = None) -> tuple[Formula, ...] | None:
        """One formula, or a general one and then those of its exceptional ends."""
        for parts in series.splits():
            found = []
            for part in parts:
                if (node := self.formula(part, helper)) is None:
                    break
                found.append(Formula(part.family, str(node)))
            else:
                return tuple(found)
        return None

    def formula(self, series: Series, helper: Helper | None = None) -> Node | None:
        """In the indices and N, or else in the terms of the helper."""
        rows = series.rows
        if not rows:
            return None
        target, parameters = [row.value for row in rows], self.parameters([r.sample for r in rows])
        plain = _columns(rows, [*map(parse, ("N", *series.indices))], ())
        attempts = [(plain, 1), (plain, 2)]
        if helper:
            attempts[1] = (_columns(rows, helper.features(series.indices), helper.rules), 1)
        for columns, order in attempts:
            guess = None if self.is_late() else guess_precise(target, columns, parameters, order)
            if guess:
                return writing.product([series.scale, guess.formula])
        return None


def _columns(
    rows: Sequence[Row], nodes: list[Node], rules: tuple[str, ...]
) -> dict[Node, list[arb]]:
    """The features that have a value on every row."""
    columns = {}
    for node in nodes:
        try:
            columns[node] = [row.sample.value(node, rules, **row.at) for row in rows]
        except InputError:
            continue
    return columns


def without_units(series: Series, scale: Node) -> Series:
    rows = tuple(row._replace(value=row.value / row.sample.value(scale)) for row in series.rows)
    return replace(series, rows=rows, scale=scale)
