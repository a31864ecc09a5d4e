"""Indices of sequences: integer combinations of k, N and 1."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from symbolic import limits
from symbolic.errors import InputError
from symbolic.language.elementary import is_elementary, on_rationals
from symbolic.language.formula import Call, Name, Node, Number, Power, Product, Sum


@dataclass(frozen=True, slots=True, order=True)
class Index:
    constant: int = 0
    k: int = 0
    N: int = 0

    @property
    def is_constant(self) -> bool:
        return not (self.k or self.N)

    def __add__(self, other: Index | int) -> Index:
        if isinstance(other, int):
            return Index(self.constant + other, self.k, self.N)
        return Index(self.constant + other.constant, self.k + other.k, self.N + other.N)

    def __mul__(self, factor: int) -> Index:
        return Index(self.constant * factor, self.k * factor, self.N * factor)

    def __sub__(self, other: Index | int) -> Index:
        return self + other * -1

    @property
    @lru_cache(maxsize=4096)  # noqa: B019
    def formula(self) -> Node:
        terms: list[tuple[str, Node]] = []
        for count, name in ((self.N, "N"), (self.k, "k"), (self.constant, "")):
            term: Node = Number(Fraction(abs(count)))
            if name:
                term = Name(name) if abs(count) == 1 else Product((("*", term), ("*", Name(name))))
            if count or not (name or terms):
                terms.append(("-" if count < 0 else "+", term))
        return terms[0][1] if len(terms) == 1 and terms[0][0] == "+" else Sum(tuple(terms))

    def __str__(self) -> str:
        return str(self.constant) if self.is_constant else str(self.formula).replace(" ", "")


K, HORIZON = Index(k=1), Index(N=1)
GENERIC = {"k": K, "N": HORIZON}


def index_of(node: Node, bound: Mapping[str, Index]) -> Index:
    """Evaluate an index, given the values of N and of the running indices."""
    return _limited(_index_of(node, bound), node)


def is_index(node: Node) -> bool:
    """Whether it is a whole-number combination of k, N and 1."""
    try:
        index_of(node, GENERIC)
    except InputError:
        return False
    return True


def _limited(index: Index, node: Node) -> Index:
    if max(abs(index.constant), abs(index.k), abs(index.N)) > limits.HORIZON**2:
        raise InputError(f"the index {node} is too large")
    return index


def _index_of(node: Node, bound: Mapping[str, Index]) -> Index:
    match node:
        case Number(value) if value.denominator == 1:
            return Index(int(value))
        case Name(name) if name in bound:
            return bound[name]
        case Sum(terms):
            total = Index()
            for sign, term in terms:
                total += index_of(term, bound) * (1 if sign == "+" else -1)
            return total
        case Product(factors):
            product = Index(1)
            for operator, factor in factors:
                product = _limited(_times(product, operator, index_of(factor, bound), node), node)
            return product
        case Power(base, exponent):
            left, right = index_of(base, bound), index_of(exponent, bound)
            if left.is_constant and right.is_constant and 0 <= right.constant < 64:
                return Index(left.constant**right.constant)
        case Call() if (value := _fraction(node, bound)).denominator == 1:
            return Index(int(value))
    raise _not_an_index(node)


def _fraction(node: Node, bound: Mapping[str, Index]) -> Fraction:
    """Such as k % 2 or floor(k/2), which have a value only where k is a number."""
    match node:
        case Call(name, arguments) if is_elementary(node):
            if value := on_rationals(name, [_fraction(a, bound) for a in arguments]):
                return value[0]
        case Sum(terms):
            return sum((_fraction(t, bound) * int(f"{sign}1") for sign, t in terms), Fraction())
        case Product((*first, ("/", divisor))) if below := _fraction(divisor, bound):
            return _fraction(Product(tuple(first)), bound) / below
        case Product((*first, ("*", last))):
            return _fraction(last, bound) * (_fraction(Product((*first,)), bound) if first else 1)
        case Number() | Name() | Power() if (index := index_of(node, bound)).is_constant:
            return Fraction(index.constant)
    raise _not_an_index(node)


def _times(left: Index, operator: str, right: Index, node: Node) -> Index:
    if operator == "*" and (left.is_constant or right.is_constant):
        return left * right.constant if right.is_constant else right * left.constant
    if left.is_constant and right.is_constant and right.constant:
        quotient, remainder = divmod(left.constant, right.constant)
        if not remainder:
            return Index(quotient)
    raise _not_an_index(node)


def _not_an_index(node: Node) -> InputError:
    return InputError(f"'{node}' is used as an index, but is not a whole number built from k and N")
