"""Sparse linear equations over any exact field: rationals, residues or rational functions."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TypeVar

from symbolic.algebra.gram import Scalar, accumulate

U = TypeVar("U", bound=Hashable)


def eliminated(
    rows: Iterable[Mapping[U, Scalar]],
    rank: Callable[[U], object],
    tidy: Callable[[Scalar], Scalar] = lambda value: value,
) -> dict[U, dict[U, Scalar]]:
    """Each unknown that the rows fix, as a combination of those that stay free.

    Each row times the unknowns is 0. Of a row's unknowns, the one of least `rank` is solved for,
    so a banded system stays banded.

    >>> eliminated([{"a": Fraction(2), "b": Fraction(-1)}, {"b": 1, "c": Fraction(4)}], str)
    {'b': {'c': Fraction(-4, 1)}, 'a': {'c': Fraction(-2, 1)}}
    """
    solved: dict[U, dict[U, Scalar]] = {}

    def substitute(row: dict[U, Scalar], unknown: U) -> None:
        factor = row.pop(unknown)
        for other, value in solved[unknown].items():
            accumulate(row, other, factor * value)
            if other in row:
                accumulate(row, other, tidy(row.pop(other)))

    for given in rows:
        row = {unknown: value for unknown, value in given.items() if value != 0}
        while row and (pivot := min(row, key=rank)) in solved:  # type: ignore[arg-type]
            substitute(row, pivot)
        if row:
            scale = -1 / row.pop(pivot)
            solved[pivot] = {unknown: tidy(value * scale) for unknown, value in row.items()}
    order = sorted(solved, key=rank, reverse=True)  # type: ignore[arg-type]
    for unknown in order:
        for other in [other for other in solved[unknown] if other in solved]:
            substitute(solved[unknown], other)
    return {unknown: solved[unknown] for unknown in order}


def combined(form: Mapping, meanings: Mapping[U, Mapping]) -> dict[U, Scalar]:
    """The form, with each unknown that has a meaning replaced by it."""
    found: dict[U, Scalar] = {}
    for unknown, factor in form.items():
        for other, value in meanings.get(unknown, {unknown: 1}).items():
            accumulate(found, other, factor * value)
    return found
