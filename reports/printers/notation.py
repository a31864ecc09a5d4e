"""What LaTeX and the terminal share: how a mathematician arranges a formula before writing it."""

from __future__ import annotations

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from symbolic.errors import InputError
from symbolic.language.elementary import is_elementary
from symbolic.language.formula import (
    REDUCTIONS,
    Call,
    Element,
    Name,
    Node,
    Number,
    Product,
    Relation,
    Sum,
    bound_variable,
    walk,
)
from symbolic.language.index import GENERIC, index_of
from symbolic.language.kinds import Kind
from symbolic.language.parser import parse, parse_relation
from symbolic.language.problem import Problem
from symbolic.writing import ONE

Formula = Node | Relation | str
SOLUTION = Name("x_star")
_LONGEST_FORMULA = 40
_LETTERS = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma
tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"""
GREEK = {
    name: unicodedata.lookup(
        f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER "
        + name.upper().replace("LAMBDA", "LAMDA")
    )
    for name in _LETTERS.split()
}
ACCENTS = {"bar": "\u0304", "hat": "\u0302", "tilde": "\u0303"}


@dataclass(frozen=True)
class Row:
    """One row of a display.

    `then` continues it as a chain, such as (("=", a), ("<=", b)). `where` is a condition set to
    its right, and `note` is plain text set there. A `label` numbers the row in LaTeX, and a
    `tag` stands in place of its number.
    """

    formula: Formula
    then: tuple[tuple[str, Formula], ...] = ()
    where: Formula | None = None
    note: str = ""
    label: str = ""
    tag: str = ""


class Spelling(NamedTuple):
    stem: str
    accent: str
    subscripts: tuple[str, ...]


def spelling(name: str) -> Spelling:
    """`theta_bar_2` is a theta with a bar and the subscript 2. Other names stay whole words."""
    stem, *parts = re.sub(r"^([A-Za-z]+)(\d+)(?=_|$)", r"\1_\2", name).split("_")
    if not (stem.isalpha() and (len(stem) == 1 or stem in GREEK) and all(parts)):
        return Spelling(name, "", ())
    accent = parts.pop(0) if parts and parts[0] in ACCENTS else ""
    return Spelling(stem, accent, tuple(parts))


def _lookalikes(problem: Problem) -> set[str]:
    """The constants that would look like something else: t0 like t[0], f_star like f(x_star)."""
    indexed = {*problem.sequences, *(name for name, v in problem.design.items() if v.indices)}
    found = set()
    for name in {*problem.parameters, *problem.definitions, *problem.design} - indexed:
        stem, accent, under = spelling(name)
        head = "_".join(filter(None, (stem, accent)))
        is_index = under and all(part.isdigit() or len(part) == 1 for part in under)
        if (is_index and head in indexed) or (under == ("star",) and head in problem.oracles):
            found.add(name)
    return found


def parsed(formula: Formula) -> Node | Relation:
    if not isinstance(formula, str):
        return formula
    return parse_relation(formula) if re.search("[<=>]", formula) else parse(formula)


def signed_terms(node: Node) -> list[tuple[str, Node]]:
    """The terms of a sum, with each one's own sign drawn out. A later inner sum stays a group."""
    found: list[tuple[str, Node]] = []
    for sign, term in node.terms if isinstance(node, Sum) else (("+", node),):
        negative, term = _unsigned(term)
        sign = "+" if negative == (sign == "-") else "-"
        if isinstance(term, Sum) and sign == "+" and not found:
            found += signed_terms(term)
        else:
            found.append((sign, term))
    return found


def _unsigned(node: Node) -> tuple[bool, Node]:
    match node:
        case Number(value) if value < 0:
            return True, Number(-value)
        case Sum(((sign, term),)):
            negative, term = _unsigned(term)
            return negative != (sign == "-"), term
        case Product(factors):
            parts = [(operator, *_unsigned(factor)) for operator, factor in factors]
            negative = sum(negative for _, negative, _ in parts) % 2 == 1
            kept = [(o, part) for n, (o, _, part) in enumerate(parts) if part != ONE or n == 0]
            kept = kept[1:] if kept[0][1] == ONE and kept[1:] and kept[1][0] == "*" else kept
            return negative, kept[0][1] if len(kept) == 1 else Product(tuple(kept))
    return False, node


def is_sum(node: Node) -> bool:
    """Whether it needs brackets as a factor."""
    terms = signed_terms(node)
    return len(terms) > 1 or terms[0][0] == "-"


def decimal(value: Fraction) -> str | None:
    """0.0123 reads better than 123/10000, but 1/2 better than 0.5."""
    places = value.denominator.bit_length()
    is_simple = value.denominator % 5 or (value.denominator == 5 and value < 1)
    if is_simple or places > 100 or 10**places % value.denominator:
        return None
    digits = str(value.numerator * 10**places // value.denominator).rjust(places + 1, "0")
    return f"{digits[:-places]}.{digits[-places:]}".rstrip("0")


def factors_of(node: Node, above: bool = True) -> Iterator[tuple[bool, Node]]:
    """Each with whether it stands in the numerator."""
    match node:
        case Product(factors):
            for operator, factor in factors:
                yield from factors_of(factor, above == (operator == "*"))
        case Number(value) if value.denominator > 1 and not decimal(value):
            yield above, Number(Fraction(value.numerator))
            yield not above, Number(Fraction(value.denominator))
        case _:
            yield above, node


def is_reduction(node: Node) -> bool:
    return isinstance(node, Call) and node.name in REDUCTIONS and bool(bound_variable(node))


def mean_as_sum(node: Call) -> Node:
    _, _, first, last = node.arguments
    count: Node = Sum((("+", last), ("-", first), ("+", ONE)))
    try:
        count = index_of(count, GENERIC).formula
    except InputError:
        count = last if first == ONE else count
    return Product((("*", Call("sum", node.arguments)), ("/", count)))


class Notation(ABC):
    """Writes the formulas of a problem. Without one, every function counts as smooth."""

    def __init__(self, problem: Problem | None = None) -> None:
        functions = problem.functions if problem else []
        self.functions = {f.name for f in functions} if problem else {"f"}
        self.nonsmooth = {f.name for f in functions if not f.family.smooth}
        self.oracles = problem.oracles if problem else {}
        self.lookalikes = _lookalikes(problem) if problem else set()
        self.vectors = {SOLUTION.name}
        if problem:
            self.vectors |= {s for s in problem.sequences if problem.kind(s) != Kind.COEFFICIENT}

    @abstractmethod
    def text(self, written: str) -> str:
        """Words, which stay words whatever characters they hold."""

    @abstractmethod
    def inline(self, formula: Formula, *then: tuple[str, Formula]) -> str:
        """A formula within a sentence. `then` continues it as in a `Row`."""

    @abstractmethod
    def display(self, *rows: Row | Formula, end: str = "") -> str:
        """Formulas on lines of their own. `end` is the punctuation after the last."""

    def prose(self, sentence: str) -> str:
        """Words, in which each formula with an index or a relation is set as mathematics."""
        words, written, start = sentence.split(), [], 0
        while start < len(words):
            part, count = self._leading_formula(words[start : start + _LONGEST_FORMULA])
            written.append(part)
            start += count
        return " ".join(written)

    def _leading_formula(self, words: list[str]) -> tuple[str, int]:
        """The longest formula that the words start with, or else the first word, and its length."""
        # In a formula, two words in a row have a sign or a bracket between them.
        breaks = (
            n for n in range(1, len(words)) if words[n - 1][-1].isalnum() and words[n][0].isalnum()
        )
        for count in range(next(breaks, len(words)), 0, -1):
            whole = " ".join(words[:count])
            body = whole.rstrip(",.;:")
            first, *rest = re.split(r"(<=|>=|<|>|=)", body)
            is_symbol = body in ("k", "N", *self.functions) and body not in ("a", "A", "I")
            if (rest or "[" in body or is_symbol) and not re.search(r"[A-Za-z]{4} *[<>=]", body):
                with suppress(InputError):
                    formula = self.inline(first, *zip(rest[::2], rest[1::2], strict=True))
                    return formula + whole[len(body) :], count
        return self.text(words[0]), 1

    def quotient(self, node: Node) -> tuple[list[Node], list[Node], list[Node]]:
        """The numerator and denominator of a product's coefficient, and what that multiplies."""
        above: list[Node] = []
        below: list[Node] = []
        carried: list[Node] = []
        for is_above, factor in factors_of(node):
            if factor != ONE:
                (below if not is_above else carried if self._is_carried(factor) else above).append(
                    factor
                )
        for factors in (above, below):
            factors.sort(key=lambda factor: not isinstance(factor, Number))
        return above, below, carried

    def _is_carried(self, node: Node) -> bool:
        return any(
            (isinstance(part, Name | Element) and part.name in self.vectors)
            or (isinstance(part, Call) and (part.name in self.oracles or not _is_number(part)))
            for part in walk(node)
        )

    def built_in(self, call: Call) -> str:
        """The name of the call, or nothing if a function of the problem hides it."""
        return "" if call.name in self.oracles else call.name

    def member(self, call: Call) -> Element | None:
        """The f[k] of f[k](x)."""
        is_member = call.name in self.oracles and len(call.arguments) == 2
        return Element(call.name, call.arguments[:1]) if is_member else None


def _is_number(call: Call) -> bool:
    return call.name in ("sqrt", "delta") or is_elementary(call)
