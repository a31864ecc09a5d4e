"""A series is one family of numbers over all the samples. Here it gets its formula."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

from flint import arb

from discovery.guess.polished_samples import PolishedSample
from discovery.mine.families import Family
from discovery.mine.pattern import Formula
from symbolic import writing
from symbolic.errors import InputError
from symbolic.guess.formulas import guess_formula
from symbolic.language.formula import Element, Node, Power, map_children, substitute
from symbolic.language.index import HORIZON, Index, K
from symbolic.language.label import resolved
from symbolic.language.parser import parse

# Features, the degree in the target, and groups of features.
_Attempt = tuple[dict[Node, list[arb]], int, list[list[Node]] | None]


class Member(NamedTuple):
    """`value` is free of units: it has been divided by the scale of its series."""

    sample: PolishedSample
    at: Mapping[str, int]
    value: arb


@dataclass(frozen=True)
class Series:
    """`ends` names the first and the last member, which may need formulas of their own."""

    family: Family
    indices: tuple[str, ...]
    rows: tuple[Member, ...]
    scale: Node = writing.ONE
    ends: tuple[Family, Family] | None = None

    def by_sample(self) -> dict[PolishedSample, list[Member]]:
        grouped: dict[PolishedSample, list[Member]] = {}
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

    def groups(self, indices: Sequence[str]) -> list[list[Node]]:
        """The terms that may meet in one formula: two neighbours, and one at an end."""

        def at(*places: Index, index: str = "k") -> list[Node]:
            terms = (resolved(term, {"k": place}) for place in places for term in self.terms)
            return [substitute(term, {"k": parse(index)}) for term in terms]

        if not indices:
            return [at(HORIZON, Index(0)), at(HORIZON, HORIZON - 1), at(Index(0), Index(1))]
        pairs: tuple[tuple[Index, ...], ...]
        pairs = ((K, K + 1), (K, K - 1), (K + 1, K + 2)) if len(indices) == 1 else ((K,), (K - 1,))
        if not isinstance(self.terms[0], Element):
            pairs = ((K,),)  # a power's neighbours are multiples of it
        return [
            [node for index in indices for node in at(*pair, index=index)] + at(end)
            for pair in pairs
            for end in (HORIZON, Index(0))
        ]


@dataclass(frozen=True)
class Guesser:
    """`ratios` holds the parameters without units, by the way that formulas write them."""

    ratios: Mapping[Node, Node]
    is_late: Callable[[], bool]

    @property
    def definitions(self) -> tuple[str, ...]:
        return tuple(f"{name} = {ratio}" for name, ratio in self.ratios.items() if name != ratio)

    def parameters(self, samples: Sequence[PolishedSample]) -> dict[Node, list[arb]]:
        return {name: [s.value(ratio) for s in samples] for name, ratio in self.ratios.items()}

    def formulas(self, series: Series, helper: Helper | None = None) -> tuple[Formula, ...] | None:
        """One formula, or a general one and then those of its exceptional ends."""
        splits = list(series.splits())
        if splits[1:] and self.formula(splits[-1][0], helper) is None:
            return None  # not even the interior has one
        for parts in splits:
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
        attempts: list[_Attempt] = [(plain, 1, None), (plain, 2, None)]
        if helper:
            groups = helper.groups(series.indices)
            terms = _columns(rows, [*dict.fromkeys(chain(*groups))], helper.rules)
            attempts[1:] = [(terms, 1, groups)]
        for columns, order, among in attempts:
            guess = not self.is_late() and guess_formula(
                target, columns, groups=among, parameters=parameters, order=order
            )
            if guess:
                return writing.product([series.scale, _merged_powers(guess)])
        return None


def _merged_powers(node: Node) -> Node:
    """(r^N)^2 as r^(2*N)."""
    match node:
        case Power(Power(base, inner), outer):
            return Power(base, writing.product([outer, inner]))
    return map_children(node, _merged_powers)


def _columns(
    rows: Sequence[Member], nodes: list[Node], rules: tuple[str, ...]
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
