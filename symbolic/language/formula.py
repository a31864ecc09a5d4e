"""Formulas as trees, and their canonical text."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


class Node:
    def __str__(self) -> str:
        return text(self)

    def __hash__(self) -> int:
        """Computed once, since trees are looked up far more often than they are made."""
        own = self.__dict__
        if "_hash" not in own:
            own["_hash"] = hash(tuple(own.values()))
        return own["_hash"]

    def __getstate__(self) -> dict[str, Any]:
        """Another process has other hashes."""
        return {key: value for key, value in vars(self).items() if key != "_hash"}


@dataclass_transform(frozen_default=True)
def _tree(cls: type[T]) -> type[T]:
    cls.__hash__ = Node.__hash__  # type: ignore[assignment]
    return dataclass(frozen=True)(cls)


@_tree
class Number(Node):
    value: Fraction


@_tree
class Name(Node):
    name: str


@_tree
class Element(Node):
    """`x[k+1]` or `h[i, j]`."""

    name: str
    indices: tuple[Node, ...]


@_tree
class Call(Node):
    name: str
    arguments: tuple[Node, ...]
    keywords: tuple[tuple[str, Node], ...] = ()


@_tree
class Sum(Node):
    """Terms with their signs, '+' or '-'. A negation is a sum of one term."""

    terms: tuple[tuple[str, Node], ...]


@_tree
class Product(Node):
    """Factors with their operators, '*' or '/'. The first operator is '*'."""

    factors: tuple[tuple[str, Node], ...]


@_tree
class Power(Node):
    base: Node
    exponent: Node


@dataclass(frozen=True)
class Relation:
    left: Node
    operator: str
    right: Node

    @property
    def slack(self) -> Node:
        """The side that is claimed larger, minus the other."""
        flipped = self.operator in ("<=", "<")
        high, low = (self.right, self.left) if flipped else (self.left, self.right)
        return difference(high, low)

    def mapped(self, change: Callable[[Node], Node]) -> Relation:
        return Relation(change(self.left), self.operator, change(self.right))

    @property
    def strict(self) -> bool:
        return self.operator in ("<", ">")

    def __str__(self) -> str:
        return f"{self.left} {self.operator} {self.right}"


@dataclass(frozen=True)
class Interval:
    """The whole numbers first..last, both included."""

    first: Node
    last: Node

    def __str__(self) -> str:
        return f"{self.first}..{self.last}"


REDUCTIONS = ("sum", "mean", "min")
SPAN = "span"


def children(node: Node) -> tuple[Node, ...]:
    match node:
        case Element(_, indices):
            return indices
        case Call(_, arguments, keywords):
            return arguments + tuple(value for _, value in keywords)
        case Sum(parts) | Product(parts):
            return tuple(part for _, part in parts)
        case Power(base, exponent):
            return (base, exponent)
    return ()


def walk(node: Node) -> Iterator[Node]:
    yield node
    for child in children(node):
        yield from walk(child)


def map_children(node: Node, change: Callable[[Node], Node]) -> Node:
    match node:
        case Element(name, indices):
            return Element(name, tuple(map(change, indices)))
        case Call(name, arguments, keywords):
            changed = tuple((key, change(value)) for key, value in keywords)
            return Call(name, tuple(map(change, arguments)), changed)
        case Sum(parts) | Product(parts):
            return type(node)(tuple((operator, change(part)) for operator, part in parts))
        case Power(base, exponent):
            return Power(change(base), change(exponent))
    return node


def bound_variable(node: Node) -> str | None:
    """The running index of `sum`, `mean`, `min` or `span`."""
    match node:
        case Call(name, (_, Name(variable), _, _)) if name in (*REDUCTIONS, SPAN):
            return variable
    return None


def difference(left: Node, right: Node) -> Node:
    return Sum((("+", left), ("-", right)))


def times(*factors: Node) -> Node:
    kept = [factor for factor in factors if factor != Number(Fraction(1))] or [factors[0]]
    return Product(tuple(("*", factor) for factor in kept)) if kept[1:] else kept[0]


def minus(node: Node) -> Node:
    match node:
        case Sum((("-", only),)):
            return only
    return Sum((("-", node),))


def added_up(terms: Iterable[Node]) -> Node:
    """A sum in which a negated term is subtracted. No terms give zero."""
    signed = [t.terms[0] if isinstance(t, Sum) and not t.terms[1:] else ("+", t) for t in terms]
    if len(signed) == 1 and signed[0][0] == "+":
        return signed[0][1]
    return Sum(tuple(signed)) if signed else Number(Fraction(0))


def free_names(node: Node) -> set[str]:
    if isinstance(node, Name):
        return {node.name}
    parts = [free_names(child) for child in children(node)]
    if variable := bound_variable(node):
        parts = [parts[0] - {variable}, *parts[2:]]
    return set().union(*parts)


def substitute(node: Node, values: Mapping[str, Node]) -> Node:
    """Replace free names. A running index that would capture one is renamed."""
    if isinstance(node, Name):
        return values.get(node.name, node)
    if (variable := bound_variable(node)) and isinstance(node, Call):
        term, _, first, last = node.arguments
        inner = {name: values[name] for name in free_names(term) - {variable} if name in values}
        taken = set().union(free_names(term) - {variable}, *map(free_names, inner.values()))
        fresh = next(v for v in (variable, "j", "i", *(f"j{n}" for n in range(len(taken) + 1)))
                     if v not in taken)  # fmt: skip
        term = substitute(term, {**inner, variable: Name(fresh)})
        ends = (substitute(first, values), substitute(last, values))
        return Call(node.name, (term, Name(fresh), *ends))
    return map_children(node, lambda child: substitute(child, values))


def text(node: Node, sympy: bool = False) -> str:
    """Text that parses back to the same value. SymPy's has `**` and `theta(N)`."""

    def show(part: Node, *enclosed: type) -> str:
        written = text(part, sympy)
        compound = isinstance(part, Number) and not written.isdigit()
        return f"({written})" if isinstance(part, enclosed) or (enclosed and compound) else written

    match node:
        case Number(value):
            return str(value)
        case Name(name):
            return name
        case Element(name, indices):
            inside = ", ".join(show(index).replace(" ", "") for index in indices)
            return f"{name}({inside})" if sympy else f"{name}[{inside}]"
        case Call(name, arguments, keywords):
            written = [*map(show, arguments), *(f"{key}={show(value)}" for key, value in keywords)]
            return f"{name}({', '.join(written)})"
        case Sum(terms):
            joined = " ".join(f"{sign} {show(term, Sum)}" for sign, term in terms)
            return joined[2:] if terms[0][0] == "+" else "-" + joined[2:]
        case Product(factors):
            return "".join(operator + show(part, Sum, Product) for operator, part in factors)[1:]
        case Power(base, exponent):
            sides = (show(side, Sum, Product, Power) for side in (base, exponent))
            return ("**" if sympy else "^").join(sides)
    raise TypeError(node)
