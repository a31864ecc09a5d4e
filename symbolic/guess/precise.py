"""Formulas from a few samples of many digits each."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

from flint import arb, fmpq_mpoly, fmpq_mpoly_ctx

from symbolic import writing
from symbolic.guess.lattice import (
    as_formula,
    as_rational,
    integer_relations,
    split_square,
    whole_power,
)
from symbolic.guess.shapes import Monomial, monomials_up_to, representatives, rounded, subsets
from symbolic.language.formula import Call, Node

Samples = Sequence[arb]
_MOST_MONOMIALS = 45
_MOST_ROWS = 16  # to search on; what is found must hold on all


@dataclass(frozen=True)
class Guess:
    """The target is a root of sum(coefficients[p] * target^p), polynomials in the `features`."""

    features: tuple[Node, ...]
    coefficients: tuple[fmpq_mpoly, ...]
    formula: Node

    @property
    def cost(self) -> int:
        return len(str(self.formula))


def guess_precise(
    target: Samples,
    features: Mapping[Node, Samples],
    parameters: Mapping[Node, Samples] | None = None,
    order: int = 1,
    groups: Sequence[Collection[Node]] | None = None,
    most_features: int = 3,
) -> Guess | None:
    """As `guess_formula`, with the relation too. Work at a precision beyond that of the samples."""
    table = _Table(target, {**features, **(parameters or {})})
    if not table.varies(target):
        constant = writing.ZERO if target[0].contains(0) else as_formula(target[0])
        return Guess((), (), constant) if constant else None
    varying = [node for node in features if table.varies(features[node])]
    symbols = tuple(node for node, values in (parameters or {}).items() if table.varies(values))
    guesses, limit = [], math.inf
    for nodes, monomials in _shapes(table, subsets(varying, most_features, groups), symbols, order):
        if len(monomials) > limit:
            break
        if guess := table.fit(nodes, monomials, order):
            # Features that depend on each other allow several formulas. Look a little further.
            guesses.append(guess)
            limit = min(limit, 2 * len(monomials))
    return min(guesses, key=lambda guess: guess.cost, default=None)


def _shapes(
    table: _Table, choices: Iterable[tuple[Node, ...]], symbols: tuple[Node, ...], order: int
) -> Iterator[tuple[tuple[Node, ...], list[Monomial]]]:
    """Features and their monomials, fewest first. Parameters have a degree of their own."""
    shapes: list[tuple[int, int, tuple[Node, ...], tuple[Node, ...], int, int]] = []
    for subset, used in product(choices, dict.fromkeys([(), symbols])):
        if not table.determines(subset + used):
            continue
        degrees = (1, 2, 3, 4, 6) if subset else (0,), (1, 2, 4, 8) if used else (0,)
        for degree, other in product(*degrees):
            count = math.comb(len(subset) + degree, degree) * math.comb(len(used) + other, other)
            if count * (order + 1) <= _MOST_MONOMIALS:
                shapes.append((count, len(shapes), subset, used, degree, other))
    for _, _, subset, used, degree, other in sorted(shapes):
        pairs = product(monomials_up_to(degree, len(subset)), monomials_up_to(other, len(used)))
        yield subset + used, [left + right for left, right in pairs]


class _Table:
    def __init__(self, target: Samples, columns: Mapping[Node, Samples]) -> None:
        self.target, self.columns = target, columns
        self.rough = {n: rounded(column) for n, column in columns.items()}

    @staticmethod
    def varies(values: Samples) -> bool:
        return not all(value.overlaps(values[0]) for value in values)

    @cached_property
    def constraints(self) -> list[int]:
        """An irrational sample imposes at least two conditions on rational coefficients."""
        return [2 if as_rational(value) is None else 1 for value in self.target]

    def _representatives(self, nodes: Sequence[Node]) -> list[int]:
        return representatives((self.rough[node] for node in nodes), len(self.target))

    def determines(self, nodes: Sequence[Node]) -> bool:
        same = self._representatives(nodes)
        return all(self.target[row].overlaps(self.target[other]) for row, other in enumerate(same))

    def fit(self, nodes: tuple[Node, ...], monomials: list[Monomial], order: int) -> Guess | None:
        distinct, columns = (
            sorted(set(self._representatives(nodes))),
            [self.columns[n] for n in nodes],
        )
        points = [[column[row] for column in columns] for row in distinct]
        targets = [self.target[row] for row in distinct]
        stride = math.ceil(len(distinct) / _MOST_ROWS)
        rows = [
            [
                term * factor
                for factor in (1, target, target * target)[: order + 1]
                for term in terms
            ]
            for point, target in list(zip(points, targets, strict=True))[::-stride]
            for terms in [[_power_product(point, monomial) for monomial in monomials]]
        ]
        ring, size = fmpq_mpoly_ctx.get(("v", len(nodes)), "lex"), len(monomials)
        relations = [
            [
                ring.from_dict(dict(zip(monomials, vector[start : start + size], strict=True)))
                for start in range(0, len(vector), size)
            ]
            for vector in integer_relations(rows)
            # A formula with as many terms as the samples have conditions would fit anything.
            if sum(map(bool, vector)) < sum(self.constraints[row] for row in distinct)
        ]
        relations = [r for r in relations if all(map(partial(_holds, r), points, targets))]
        zeros = [first for first, *others in relations if all(p.is_zero() for p in others)]
        tidied = ([_tidiest(part, zeros) for part in relation] for relation in relations)
        guesses = filter(None, (_solved(nodes, r, points, targets) for r in tidied))
        return min(guesses, key=lambda guess: guess.cost, default=None)


def _holds(relation: list[fmpq_mpoly], point: Samples, target: arb) -> bool:
    terms = (_value(part, point) * whole_power(target, n) for n, part in enumerate(relation))
    return sum(terms, arb(0)).contains(0)


def _power_product(point: Samples, exponents: Sequence[int]) -> arb:
    return math.prod(
        (x for x, n in zip(point, exponents, strict=True) for _ in range(n)), start=arb(1)
    )


def _value(polynomial: fmpq_mpoly, point: Samples) -> arb:
    return sum((arb(c) * _power_product(point, m) for m, c in polynomial.terms()), arb(0))


def _tidiest(polynomial: fmpq_mpoly, zeros: list[fmpq_mpoly]) -> fmpq_mpoly:
    """Relations among the features give a polynomial several forms. One may factor further."""
    forms = [polynomial, *(polynomial + c * zero for zero in zeros for c in (1, -1, 2, -2))]
    return min(forms, key=lambda p: sum(len(f) * f.total_degree() ** 2 for f, _ in p.factor()[1]))


def _solved(
    nodes: tuple[Node, ...],
    polynomials: list[fmpq_mpoly],
    points: list[list[arb]],
    targets: Samples,
) -> Guess | None:
    """The root of a linear or quadratic relation, if it is one formula at all the points."""
    while polynomials and polynomials[-1].is_zero():
        polynomials = polynomials[:-1]
    if len(polynomials) < 2:
        return None
    common = polynomials[-1]
    for polynomial in polynomials:
        common = common.gcd(polynomial)
    if _value(polynomials[-1] / common, points[0]) < 0:
        common = -common
    polynomials = [polynomial / common for polynomial in polynomials]
    if any(_value(p, point).contains(0) for p in (common, polynomials[-1]) for point in points):
        return None
    if len(polynomials) == 2:
        formula: Node | None = _quotient(-polynomials[0], polynomials[1], nodes, points)
    else:
        formula = _quadratic_root(nodes, polynomials, points, targets)
    return Guess(nodes, tuple(polynomials), formula) if formula else None


def _quotient(
    above: fmpq_mpoly, below: fmpq_mpoly, nodes: tuple[Node, ...], points: list[list[arb]]
) -> Node:
    """Factored, with each factor that keeps its sign written so that it is positive."""
    sides: list[list[Node]] = []
    for polynomial in (above, below):
        scale, factors = polynomial.factor()
        sides.append([])
        for factor, count in sorted(factors, key=lambda pair: len(pair[0])):
            sign = 1 if any(_value(factor, point) > 0 for point in points) else -1
            scale *= sign**count
            sides[-1].append(writing.power(writing.write_polynomial(factor * sign, nodes), count))
        sides[-1].append(writing.number(scale))
    return writing.product(sides[0], sides[1])


def _quadratic_root(
    nodes: tuple[Node, ...],
    polynomials: list[fmpq_mpoly],
    points: list[list[arb]],
    targets: Samples,
) -> Node | None:
    """(-b + outside * sqrt(inside)) / (2 a), with the square factors of b^2 - 4ac outside."""
    c, b, a = polynomials
    content, factors = (b * b - 4 * a * c).factor()
    if content == 0:
        return None
    whole, rest = split_square(int(content.p * content.q))
    one = a.context().constant(1)
    outside = math.prod((f ** (n // 2) for f, n in factors), start=one * whole / content.q)
    inside = math.prod((f for f, n in factors if n % 2), start=one * rest)
    signs = {
        bool((2 * _value(a, point) * target + _value(b, point)) * _value(outside, point) > 0)
        for point, target in zip(points, targets, strict=True)
    }
    if len(signs) > 1:
        return None
    outside *= 1 if signs.pop() else -1
    root = Call("sqrt", (writing.write_quotient(inside, one, nodes),))
    if b.is_zero():
        shared = outside.gcd(a)
        above, below = outside / shared, 2 * a / shared
        if not inside.is_constant() and (below % inside).is_zero():
            return writing.product([writing.write_quotient(above, below / inside, nodes)], [root])
        return writing.product([writing.write_quotient(above, below, nodes), root])
    common = math.gcd(*(int(x.p) for p in (b, outside, 2 * a) for x in p.coeffs()))
    scaled = writing.product([writing.write_quotient(outside / common, one, nodes), root])
    numerator = writing.total([writing.write_polynomial(-b / common, nodes), scaled])
    return writing.product([numerator], [_quotient(2 * a / common, one, nodes, points)])
