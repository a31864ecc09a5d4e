"""What all parts of a written proof share: its letters, and how brief it has to be."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from reports.sections.details import Abbreviations, Details, Letters, lines_of
from reports.sections.setting import listed
from reports.sections.statement import own_sequences
from reports.sections.written_polynomials import Polynomials
from reports.sections.written_potential import (
    Names,
    is_quadratic,
    weighted,
)
from reports.sections.written_signs import Claims
from symbolic.kernel.proof import Theorem
from symbolic.kernel.theorem import parts, with_sequences
from symbolic.language.formula import (
    Call,
    Element,
    Name,
    Node,
    Relation,
    map_children,
)
from symbolic.language.index import Index
from symbolic.language.kinds import Kind
from symbolic.model.inequalities import (
    MINIMISER,
)
from symbolic.results.proof_reader import (
    cancelled_ceiling,
    scaled_measure,
)
from symbolic.writing import ONE, scaled_by, total


class Brevity(NamedTuple):
    """The lines that the signs of one argument may take, and those of an identity or of the
    potential, and the width of a coefficient in em.
    """

    signs: float
    formula: float
    coefficient: float


LEVELS = (
    Brevity(9, 16, 20),
    Brevity(5, 12, 14),
    Brevity(0, 9, 9),
    Brevity(0, 6, 5),
    Brevity(0, 3, 5),
)


def heading(words: str) -> str:
    return f"\n\n\\medskip\\noindent\\emph{{{words}.}} "


class Symbols:
    """The letters of one written proof, and what it has so far said or left to the `details`."""

    def __init__(
        self,
        theorem: Theorem,
        details: Details,
        level: Brevity,
        offset: int,
        earlier: Symbols | None,
    ) -> None:
        self.said: set[str] = set()
        self.repeats = earlier.said if earlier else set()
        self.theorem, self.details, self.level = theorem, details, level
        self.latex = latex = details.latex
        self.problem = with_sequences(theorem.problem, theorem.sequences)
        self.letters = letters = Letters(self.problem)
        self.claims = Claims(latex, details, level.signs, offset)
        self.potential, self.bound = letters.fresh("V", "U", "W"), Name(letters.fresh("B", "K"))
        self.names = Names(theorem, latex, letters)
        self.short = Abbreviations(latex, letters.fresh("a", "c", "alpha", "gamma"))
        self.square, self.weight = (
            letters.fresh("s", "r", "q"),
            letters.fresh("sigma", "tau", "omega"),
        )
        self.elsewhere: list[str] = []
        cancelled = cancelled_ceiling(theorem)
        self.is_bound_named = cancelled is None or latex.width(cancelled) > 12
        self.ceiling = (
            scaled_by(theorem.scale, self.bound) if self.is_bound_named else cancelled or ONE
        )
        self.measure = self.names.shown(scaled_measure(theorem))
        keys = [key for _, _, identity in parts(theorem) for key in identity.weights]
        rules = dict.fromkeys(
            (key.oracle, key.rule) for key in keys if key.oracle and not key.member
        )
        if sum(key.rule == MINIMISER for key in keys) > 2:
            rules["", MINIMISER] = None
        self.slacks = {rule: letters.fresh("Q", "P", "S", "G", "H") for rule in rules}
        latex.vectors |= {self.potential, self.square}
        latex.vectors |= {
            n for n in own_sequences(theorem) if self.problem.kind(n) != Kind.COEFFICIENT
        }
        self.points = [Name(letters.fresh(*names)) for names in ("up", "vq", "wr")]
        latex.vectors |= {point.name for point in self.points}
        self.multiplier = letters.fresh("lambda", "mu", "nu")
        letter = letters.fresh("p", "r", "t", "phi")
        self.polynomials = Polynomials(letter, theorem.symbolic, latex.width)
        self.polynomials.expect([theorem.potential, *_coefficients(theorem)])

    def glossary(self) -> str:
        """What the names of polynomials and coefficients stand for, or where that is said."""
        latex, written, elsewhere = self.latex, "", self.elsewhere
        if definitions := self.polynomials.definitions:
            written = latex.across(*(Relation(name, "=", p) for name, p in definitions), end=".")
            written = f"The proof uses the polynomials{written}"
        if definitions and lines_of(written) > self.level.signs:
            written, count = "", len(self.details.paragraphs)
            self.details.definitions("The polynomials are", definitions)
            self.details.paragraphs.insert(0, self.details.paragraphs.pop(count))
            elsewhere.append(f"the polynomials {latex.inline(f'{self.polynomials.letter}[i]')}")
        if self.short.names:
            elsewhere.append(f"the coefficients {latex.inline(f'{self.short.letter}[i]')}")
        return written + f"The appendix gives {listed(elsewhere)}. " * bool(elsewhere)

    def once(self, text: str, instead: str) -> str:
        self.said.add(text)
        return instead if text in self.repeats else text

    def at(self, index: Index) -> Node:
        return Element(self.potential, (index.formula,))

    def abbreviated(self, node: Node) -> Node:
        """With a name for each long coefficient, also inside brackets and norms."""
        if isinstance(node, Call):
            return map_children(node, self.abbreviated) if is_quadratic(node) else node
        terms = weighted(node, self.latex)
        if terms == [(ONE, node)]:
            return node
        short = [
            (
                self.short.of(weight, self.level.coefficient),
                leaf if leaf == ONE else self.abbreviated(leaf),
            )
            for weight, leaf in terms
        ]
        return (
            node
            if short == terms
            else total(w if leaf == ONE else scaled_by(w, leaf) for w, leaf in short)
        )

    def define(self, opening: str, more: Sequence[tuple[Node, Node]] = ()) -> None:
        """Puts the coefficients that were named since the last call into the appendix."""
        if values := [*self.short.new(), *more]:
            self.details.definitions(opening, values)


def _coefficients(theorem: Theorem) -> Iterator[Node]:
    for _, _, identity in parts(theorem):
        yield from (*identity.weights.values(), identity.remainder)
        yield from (node for square in identity.squares for node in square)
