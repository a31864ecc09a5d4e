"""What every search for a formula runs through: sets of features, and monomials in them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import combinations, product
from typing import SupportsFloat, TypeVar

Feature = TypeVar("Feature")
Monomial = tuple[int, ...]


def subsets(
    features: Sequence[Feature], most: int, groups: Sequence[Collection[Feature]] | None = None
) -> Iterator[tuple[Feature, ...]]:
    """The smallest first. With `groups`, only those that lie within one."""
    for size in range(most + 1):
        for subset in combinations(features, size):
            if not groups or any(set(subset) <= set(group) for group in groups):
                yield subset


def monomials_up_to(degree: int, size: int) -> list[Monomial]:
    return [m for m in product(range(degree + 1), repeat=size) if sum(m) <= degree]


def rounded(column: Iterable[SupportsFloat]) -> list[str]:
    """To the digits that tell two values of a feature apart."""
    return [f"{float(value):.11g}" for value in column]


def representatives(columns: Iterable[Sequence[str]], count: int) -> list[int]:
    """For each of `count` samples, the first one at which these `rounded` features are the same.

    They determine a target only if it is the same there too.
    """
    first: dict[tuple[str, ...], int] = {}
    keys = zip(*columns, [""] * count, strict=True)
    return [first.setdefault(key, row) for row, key in enumerate(keys)]
