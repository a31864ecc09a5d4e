"""A polynomial as a nonnegative combination of products of polynomials known to be nonnegative."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly

from symbolic.algebra.field import Field
from symbolic.derive.polynomials import names_in
from symbolic.derive.samples import Tools

_MOST_PRODUCTS = 2_500


@dataclass(frozen=True, eq=False)
class Fact:
    polynomial: fmpq_mpoly
    strict: bool


Combination = list[tuple[fmpq, tuple[Fact, ...]]]


def combination(
    field: Field,
    target: fmpq_mpoly,
    strict: bool,
    facts: Sequence[Fact],
    tools: Tools,
    thorough: bool,
) -> tuple[Combination, Fact | None] | None:
    """The combination, and a positive fact to divide it by if one is needed."""
    own = set(names_in(field, target))
    supports = [(fact, set(names_in(field, fact.polynomial))) for fact in facts]
    wider = own.union(*(names for _, names in supports if names & own))
    for symbols, room in ((own, 0), (wider, 1))[: 1 + thorough]:
        usable = [fact for fact, names in supports if names <= symbols]
        divisors = [fact for fact in usable if fact.strict and len(fact.polynomial) > 1]
        for divisor in (None, *divisors[: 3 * thorough]):
            goal = target * divisor.polynomial if divisor else target
            products = list(_products(field, goal, usable, room))
            tools.spend(10 + len(products) * (1 + len(field.relations)) / 5)
            if found := _cheapest(field.reduced(goal), products, strict, tools):
                return found, divisor
    return None


def _products(
    field: Field, goal: fmpq_mpoly, facts: Sequence[Fact], room: int
) -> Iterator[tuple[tuple[Fact, ...], fmpq_mpoly]]:
    """Products of facts whose degrees do not exceed the goal's by more than `room`."""
    limits = [int(degree) + room for degree in goal.degrees()]
    level: list[tuple[tuple[int, ...], fmpq_mpoly]] = [((), field.ring.constant(1))]
    count, reduced = 0, [field.reduced(fact.polynomial) for fact in facts]
    while level and count < _MOST_PRODUCTS:
        for chosen, polynomial in level[: _MOST_PRODUCTS - count]:
            yield tuple(facts[i] for i in chosen), field.reduced(polynomial)
        count += len(level)
        longer = (
            ((*chosen, i), polynomial * reduced[i])
            for chosen, polynomial in level[:_MOST_PRODUCTS]
            for i in range(chosen[-1] if chosen else 0, len(facts))
        )
        level = [
            (chosen, polynomial)
            for chosen, polynomial in longer
            if polynomial.total_degree() <= goal.total_degree() + room
            and all(d <= limit for d, limit in zip(polynomial.degrees(), limits, strict=True))
        ]


def _cheapest(
    goal: fmpq_mpoly,
    products: list[tuple[tuple[Fact, ...], fmpq_mpoly]],
    strict: bool,
    tools: Tools,
) -> Combination | None:
    columns = [polynomial.to_dict() for _, polynomial in products] + [goal.to_dict()]
    rows = {monomial: i for i, monomial in enumerate({m for column in columns for m in column})}
    table = np.zeros((len(rows), len(columns)))
    for j, column in enumerate(columns):
        for monomial, coefficient in column.items():
            table[rows[monomial], j] = float(coefficient)
    positive = np.array([all(fact.strict for fact in facts) for facts, _ in products])
    for costs in (np.ones(len(products)), -positive.astype(float))[: 1 + strict]:
        found = tools.combination(table[:, :-1], table[:, -1], costs)
        if found is None:
            return None
        support = [int(j) for j in np.flatnonzero(found > 1e-9 * found.max(initial=0))]
        weights = _exact([columns[j] for j in (*support, -1)], list(rows))
        if weights is not None:
            used = [(weight, j) for weight, j in zip(weights, support, strict=True) if weight]
            if not strict or any(positive[j] for _, j in used):
                return [(weight, products[j][0]) for weight, j in used]
    return None


def _exact(columns: list[dict], monomials: list[tuple]) -> list[fmpq] | None:
    """Nonnegative weights on the columns that give the last one."""
    entries = [column.get(monomial, 0) for monomial in monomials for column in columns]
    reduced, rank = fmpq_mat(len(monomials), len(columns), entries).rref()
    weights = [fmpq(0)] * (len(columns) - 1)
    for row in reduced.tolist()[:rank]:
        pivot = next(j for j, entry in enumerate(row) if entry)
        if pivot == len(weights) or row[-1] < 0:
            return None
        weights[pivot] = row[-1]
    return weights
