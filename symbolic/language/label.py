"""Formulas as identities: what tells two points, or two unknowns, apart."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from enum import Enum, auto
from fractions import Fraction
from functools import cached_property, lru_cache

from symbolic.language.formula import (
    Call,
    Element,
    Name,
    Node,
    Number,
    Power,
    Product,
    Sum,
    bound_variable,
    map_children,
    substitute,
    walk,
)
from symbolic.language.index import GENERIC, Index, index_of, is_index

# Every step of a chain names the same points again, and so does every sample of the parameters.
_remembered = lru_cache(maxsize=4096)


class Label:
    """Two labels are equal when their formulas are, up to the names of running indices and the
    spelling of fractions. Equal labels therefore have equal values. The text plays no part.
    """

    def __init__(self, formula: Node) -> None:
        self.formula = formula
        self._shape, self._hash = _identity(formula)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Label) and self._shape == other._shape

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Label, (self.formula,)  # another process has other hashes

    @cached_property
    def order(self) -> tuple[tuple[Fraction | int, ...], str]:
        """Sorts by step."""
        return _order(self.formula)

    @cached_property
    def step(self) -> int | None:
        """The largest index in it that is a number."""
        indices = (n.indices[0] for n in walk(self.formula) if isinstance(n, Element))
        return max((int(i.value) for i in indices if isinstance(i, Number)), default=None)

    def __lt__(self, other: Label) -> bool:
        return self.order < other.order

    def __repr__(self) -> str:
        return self.order[1]


class Role(Enum):
    POSITION = auto()  # x_star, or a point's offset from it
    OUTPUT = auto()  # a gradient or an operator's value, less the one at x_star
    OUTPUT_AT_SOLUTION = auto()
    VALUE = auto()  # of a function
    VALUE_AT_SOLUTION = auto()
    OTHER = auto()


class Atom(Label):
    """An unknown vector or number. Its role, and the sequence or oracle that owns it, are hints
    for a solver.
    """

    def __init__(self, formula: Node, role: Role = Role.OTHER, owner: str = "") -> None:
        super().__init__(formula)
        self.role, self.owner = role, owner

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Atom, (self.formula, self.role, self.owner)


@_remembered
def _identity(formula: Node) -> tuple[Hashable, int]:
    shape = _shape(formula, ())
    return shape, hash(shape)


@_remembered
def _order(formula: Node) -> tuple[tuple[Fraction | int, ...], str]:
    numbers = (n.value for n in walk(formula) if isinstance(n, Number))
    return tuple(int(n) if n.denominator == 1 else n for n in numbers), str(formula)


def _shape(node: Node, running: tuple[str, ...]) -> Hashable:
    """A running index is its depth, which no name can be mistaken for."""
    match node:
        case Number(value):
            size = (abs(value.numerator), value.denominator)
            return size if value >= 0 else ("Sum", ("-", size))
        case Product((("*", Number(above)), ("/", Number(below)))) if below:
            return _shape(Number(above / below), running)
        case Name(name):
            return running.index(name) if name in running else name
        case Sum((("+", only),)) | Product((("*", only),)):
            return _shape(only, running)
        case Sum(parts) | Product(parts):
            return (type(node).__name__, *((sign, _shape(part, running)) for sign, part in parts))
        case Power(base, exponent):
            return ("Power", _shape(base, running), _shape(exponent, running))
        case Element(name, indices):
            return ("Element", name, *(_shape(index, running) for index in indices))
        case Call(name, (term, _, *ends)) if variable := bound_variable(node):
            inside = _shape(term, (variable, *running))
            return ("Call", name, inside, *(_shape(end, running) for end in ends))
        case Call(name, arguments):
            return ("Call", name, *(_shape(argument, running) for argument in arguments))
    raise TypeError(node)


STAR = Atom(Name("x_star"), Role.POSITION)


def resolved(node: Node, bound: Mapping[str, Index]) -> Node:
    """The formula with the running indices filled in, and its indices in normal form."""
    return _resolved(node, tuple(bound.items()))


@_remembered
def _resolved(node: Node, bound: tuple[tuple[str, Index], ...]) -> Node:
    def normal(part: Node) -> Node:
        if isinstance(part, Element) and all(map(is_index, part.indices)):
            return Element(part.name, tuple(index_of(i, GENERIC).formula for i in part.indices))
        return map_children(part, normal)

    return normal(substitute(node, {name: index.formula for name, index in bound}))
