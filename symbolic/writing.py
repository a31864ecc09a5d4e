"""Polynomials and their quotients as formulas, factored as a person would write them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from flint import fmpq, fmpq_mpoly

from symbolic.language.formula import (
    Element,
    Name,
    Node,
    Number,
    Power,
    Product,
    Sum,
    map_children,
)
from symbolic.language.index import GENERIC, Index, index_of, is_index
from symbolic.language.problem import Problem

ZERO, ONE = Number(Fraction(0)), Number(Fraction(1))


def number(value: int | Fraction | fmpq) -> Node:
    return product([], scale=Fraction(int(value.numerator), int(value.denominator)))


def element(name: str, index: Index) -> Node:
    return Element(name, (index.formula,))


def power(base: Node, exponent: int) -> Node:
    return base if exponent == 1 else Power(base, Number(Fraction(exponent)))


def split_sign(node: Node) -> tuple[str, Node]:
    return node.terms[0] if isinstance(node, Sum) and len(node.terms) == 1 else ("+", node)


def negated(node: Node) -> Node:
    terms = node.terms if isinstance(node, Sum) else (("+", node),)
    return total(Sum((("-" if sign == "+" else "+", term),)) for sign, term in terms)


def total(terms: Iterable[Node]) -> Node:
    """A flat sum, without zeros, that starts with a positive term if it has one."""
    flat = [
        pair
        for term in terms
        for pair in (term.terms if isinstance(term, Sum) else (("+", term),))
        if pair[1] != ZERO
    ]
    if first := next((pair for pair in flat if pair[0] == "+"), None):
        flat.insert(0, flat.pop(flat.index(first)))
    if not flat:
        return ZERO
    return flat[0][1] if len(flat) == 1 and first else Sum(tuple(flat))


def product(above: Iterable[Node], below: Iterable[Node] = (), scale: Fraction | int = 1) -> Node:
    """A flat product with one leading number and at most one division."""
    scale = Fraction(scale)
    sides: tuple[list[Node], list[Node]] = ([], [])
    pending = [(node, 0) for node in above] + [(node, 1) for node in below]
    while pending:
        node, side = pending.pop(0)
        sign, node = split_sign(node)
        scale *= -1 if sign == "-" else 1
        if isinstance(node, Number):
            scale = scale / node.value if side else scale * node.value
        elif isinstance(node, Product):
            pending[:0] = [(part, side ^ (operator == "/")) for operator, part in node.factors]
        elif isinstance(node, Name) and node in sides[1 - side]:
            sides[1 - side].remove(node)
        else:
            sides[side].append(node)
    if not scale:
        return ZERO
    for nodes, whole in zip(sides, (abs(scale.numerator), scale.denominator), strict=True):
        if whole != 1:
            nodes.insert(0, Number(Fraction(whole)))
    factors = [("*", node) for node in sides[0] or [ONE]]
    if sides[1]:
        factors.append(("/", _joined([("*", node) for node in sides[1]])))
    return _joined(factors) if scale > 0 else Sum((("-", _joined(factors)),))


def scaled_by(coefficient: Node, value: Node) -> Node:
    """coefficient * value, with the value last and outside any fraction."""
    sign, factor = split_sign(coefficient)
    if factor == ONE:
        return value if sign == "+" else negated(value)
    factors = factor.factors if isinstance(factor, Product) else (("*", factor),)
    scaled = Product((*factors, ("*", value)))
    return scaled if sign == "+" else Sum((("-", scaled),))


def fresh_name(problem: Problem, wanted: str, taken: Sequence[str] = ()) -> str:
    used = {*problem.vocabulary.names, *problem.vocabulary.indexed, *problem.oracles, *taken}
    used |= {*problem.draws, "E"} if problem.draws else set()
    return next(
        name for name in (*wanted, *(f"{wanted[0]}{n}" for n in range(99))) if name not in used
    )


def _joined(factors: list[tuple[str, Node]]) -> Node:
    return factors[0][1] if len(factors) == 1 else Product(tuple(factors))


def write_polynomial(polynomial: fmpq_mpoly, symbols: Sequence[Node]) -> Node:
    """`symbols` stand for the generators of the polynomial's ring. Later ones are written first."""
    used = [i for i, degree in enumerate(polynomial.degrees()) if degree > 0]
    # Elements of sequences are the unknowns of a recurrence, so collect their coefficients.
    main = [i for i in used if isinstance(symbols[i], Element | Power)]
    if 0 < len(main) < len(used):
        return collected(polynomial, symbols, main)
    parameters = [i for i in used if str(symbols[i]) not in ("k", "N")] or used
    options = (
        collected(polynomial, symbols, chosen)
        for chosen in [used, parameters][: 1 + (parameters != used)]
    )
    return min(options, key=lambda node: len(str(node)))


def collected(polynomial: fmpq_mpoly, symbols: Sequence[Node], main: Sequence[int]) -> Node:
    """By the powers of the `main` generators, each with its coefficient in factors."""
    if all(i in main for i, degree in enumerate(polynomial.degrees()) if degree > 0):
        return total(
            product([number(c), *(power(symbols[i], int(m[i])) for i in reversed(main) if m[i])])
            for m, c in polynomial.terms()
        )
    groups: dict[tuple[int, ...], dict[tuple[int, ...], fmpq]] = {}
    for exponents, coefficient in polynomial.terms():
        rest = list(exponents)
        for i in main:
            rest[i] = 0
        groups.setdefault(tuple(int(exponents[i]) for i in main), {})[tuple(rest)] = coefficient
    ring, terms = polynomial.context(), []
    for exponents, group in groups.items():
        powers = [power(symbols[i], e) for i, e in zip(main, exponents, strict=True) if e]
        factor = ring.from_dict(group)
        if factor.is_constant():
            terms.append(product([number(factor.leading_coefficient()), *reversed(powers)]))
        else:
            written = write_quotient(factor, ring.constant(1), symbols)
            terms.append(product([written, *reversed(powers)]))
    return total(terms)


def write_quotient(numerator: fmpq_mpoly, denominator: fmpq_mpoly, symbols: Sequence[Node]) -> Node:
    if numerator.is_zero():
        return ZERO
    sides, scales = [], []
    for polynomial in (numerator, denominator):
        content, factors = polynomial.factor()
        factors.sort(key=lambda pair: (len(pair[0]), [-d for d in reversed(pair[0].degrees())]))
        sides.append([(write_polynomial(f, symbols), int(count)) for f, count in factors])
        scales.append(Fraction(int(content.p), int(content.q)))
    scale = scales[0] / scales[1]
    for side in sides:
        for i, (factor, count) in enumerate(side):
            differences = isinstance(factor, Sum) and any(sign == "-" for sign, _ in factor.terms)
            if scale < 0 and count % 2 and differences:
                side[i], scale = (negated(factor), count), -scale
    above, below = ([power(factor, count) for factor, count in side] for side in sides)
    return product(above, below, scale)


def with_tidy_indices(node: Node) -> Node:
    """N - 0 + 1 becomes N + 1."""
    if isinstance(node, Sum) and is_index(node):
        return index_of(node, GENERIC).formula
    return map_children(node, with_tidy_indices)


def replaced(node: Node, values: Mapping[Node, Node]) -> Node:
    """With each of these parts, wherever it stands, exchanged for its value."""
    return values.get(node) or map_children(node, lambda child: replaced(child, values))
