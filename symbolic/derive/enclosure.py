"""Signs of polynomials in sequences that are known only to within a narrow band.

A sequence between two polynomials that differ by a constant is the lower one plus a share u of
that width, with 0 <= u <= 1. So is a root such as sqrt(1 + 4 t^2), beside its asymptote 2 t. Every
other symbol is its lower bound plus a nonnegative gap. In these coordinates, a negative term
-c u^m M is c (1 - u^m) M - c M. It remains that the terms without a share outweigh each -c M.

This fails where a band is too wide, or where the polynomial is nearly zero inside the bands.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from itertools import permutations
from typing import NamedTuple

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from symbolic.algebra.field import Field, rational_root
from symbolic.derive.polynomials import by_powers, is_radical, names_in, position
from symbolic.derive.positivity import Combination, Fact


class Band(NamedTuple):
    """`above` and `below` add up to the `width`."""

    above: Fact
    below: Fact
    width: fmpq


class Group(NamedTuple):
    """The `terms` times the product of the `shares`, or times 1 less that product."""

    shares: tuple[Band, ...]
    is_complement: bool
    terms: Combination


def asymptote_gaps(field: Field, names: Collection[Hashable]) -> Iterator[fmpq_mpoly]:
    """Each such root of a quadratic in one symbol, less the line that it approaches."""
    for name, relation in list(
        zip(filter(is_radical, field.symbols), field.relations, strict=True)
    ):
        radicand = field.symbols[name] ** 2 - relation
        own = names_in(field, radicand)
        if name in names and len(own) == 1 and radicand.total_degree() == 2:
            _, linear, square = by_powers(radicand, field.symbols[own[0]])
            if slope := rational_root(square.leading_coefficient()):
                yield field.symbols[name] - field.symbols[own[0]] * slope - linear / (2 * slope)


def enclosure(
    field: Field,
    target: fmpq_mpoly,
    strict: bool,
    facts: Sequence[Fact],
    level: Callable[[Hashable], int],
) -> list[Group] | None:
    """A symbol is bounded by those of a lower `level` only."""
    bands = bands_in(field, facts)
    chosen: dict[Hashable, Fact] = {}
    waiting = names_in(field, target)
    while waiting:
        name = waiting.pop()
        fact = bands[name].above if name in bands else _floor(field, name, facts, level, bands)
        if fact is None:
            return None
        chosen[name] = fact
        waiting += (other for other in names_in(field, fact.polynomial) if other not in chosen)
    names = sorted(chosen, key=lambda name: (name in bands, level(name)))
    if not (polynomial := _in_coordinates(field, target, {n: chosen[n] for n in names}, bands)):
        return None
    groups: dict[tuple[tuple[Band, ...], bool], dict[tuple[Fact, ...], fmpq]] = {((), False): {}}
    for exponents, c in polynomial.terms():
        used = [name for name, n in zip(names, exponents, strict=True) for _ in range(n)]
        shares = tuple(bands[name] for name in used if name in bands)
        gaps = tuple(chosen[name] for name in used if name not in bands)
        if shares:
            groups.setdefault((shares, c < 0), {})[gaps] = abs(c)
        if c < 0 or not shares:
            groups[(), False][gaps] = groups[(), False].get(gaps, 0) + c
    rest = groups[(), False]
    is_strict = any(c > 0 and all(fact.strict for fact in gaps) for gaps, c in rest.items())
    if min(rest.values(), default=0) < 0 or (strict and not is_strict):
        return None
    terms = {key: [(c, gaps) for gaps, c in group.items() if c] for key, group in groups.items()}
    return [Group(*key, own) for key, own in terms.items() if own]


def _slope(field: Field, name: Hashable, fact: Fact) -> fmpq:
    """Zero unless it is a number."""
    slope = fact.polynomial.derivative(position(field, name))
    return slope.leading_coefficient() if slope.is_constant() else fmpq(0)


def bands_in(field: Field, facts: Sequence[Fact]) -> dict[Hashable, Band]:
    """Each pair of facts that add up to a number holds the last symbol in which it is linear.

    The narrowest band counts.
    """
    found = []
    for above, below in permutations(facts, 2):
        factor = above.polynomial.leading_coefficient() / below.polynomial.leading_coefficient()
        if factor > 0 or not (width := above.polynomial - below.polynomial * factor).is_constant():
            continue
        linear = [name for name in names_in(field, above.polynomial) if _slope(field, name, above)]
        if linear and width.leading_coefficient() > 0 < _slope(field, linear[-1], above):
            scaled = Fact(below.polynomial * -factor, below.strict)
            band = Band(above, scaled, width.leading_coefficient())
            found.append((band.width / _slope(field, linear[-1], above), linear[-1], band))
    return {name: band for _, name, band in sorted(found, key=lambda each: -each[0])}


def _floor(
    field: Field,
    name: Hashable,
    facts: Sequence[Fact],
    level: Callable[[Hashable], int],
    bands: Mapping[Hashable, Band],
) -> Fact | None:
    """The lower bound in symbols of the highest level, and then the greatest."""

    def others(fact: Fact) -> list[Hashable]:
        return [other for other in names_in(field, fact.polynomial) if other != name]

    def strength(fact: Fact) -> tuple[int, fmpq]:
        at_zero = fact.polynomial(*[fmpq(0)] * field.ring.nvars())
        return max(map(level, others(fact)), default=-1), -at_zero / _slope(field, name, fact)

    usable = (
        fact
        for fact in facts
        if _slope(field, name, fact) > 0
        and all(level(o) < level(name) and is_radical(o) == (o in bands) for o in others(fact))
    )
    return max(usable, key=strength, default=None)


def _in_coordinates(
    field: Field,
    target: fmpq_mpoly,
    chosen: Mapping[Hashable, Fact],
    bands: Mapping[Hashable, Band],
) -> fmpq_mpoly | None:
    """A root's relation then removes every product of its share with the symbol under it."""
    ring = fmpq_mpoly_ctx.get(("c", len(chosen)), "lex")
    images, done = [ring.constant(0)] * field.ring.nvars(), set[Hashable]()
    for _ in chosen:
        for (name, fact), coordinate in zip(chosen.items(), ring.gens(), strict=True):
            if name not in done and set(names_in(field, fact.polynomial)) <= {*done, name}:
                offset = fact.polynomial.compose(*images, ctx=ring)
                slack = coordinate * (bands[name].width if name in bands else 1)
                images[position(field, name)] = (slack - offset) / _slope(field, name, fact)
                done.add(name)
    if len(done) < len(chosen):
        return None
    polynomial = target.compose(*images, ctx=ring)
    for relation in field.relations:
        if set(names_in(field, relation)) <= done:
            polynomial %= relation.compose(*images, ctx=ring)
    return polynomial
