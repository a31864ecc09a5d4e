"""The identities of a written proof, and why their weights have the right signs."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from reports.printers.latex import SUM_OVER
from reports.sections.details import has_long_numbers, lines_of
from reports.sections.setting import listed
from reports.sections.written_signs import by_expansion, sign_rows, span
from reports.sections.written_symbols import Symbols, heading
from symbolic.kernel.proof import Identity
from symbolic.kernel.signs import Cone
from symbolic.language.formula import (
    Call,
    Element,
    Name,
    Node,
    Number,
    Power,
    Product,
    Relation,
    added_up,
    map_children,
)
from symbolic.language.index import Index
from symbolic.language.label import resolved
from symbolic.model import facts
from symbolic.model.inequalities import (
    GIVEN,
    MIN,
    MINIMISER,
    ONLY_TERM,
    Key,
    statement,
)
from symbolic.results.proof_reader import (
    sides,
    slack_formula,
)
from symbolic.writing import ZERO, product, scaled_by, total, with_tidy_indices

_SOURCES = {
    GIVEN: "the initial condition",
    MINIMISER: r"the minimality of $x_{\star}$",
    MIN: "the definition of the minimum",
    ONLY_TERM: "the definition of the minimum",
    facts.EACH: "the conditions",
    facts.STEP_BOUND: "the definition of the step",
    facts.STEP_EQUATION: "the definition of the step",
    facts.UNBIASED: "independence",
    facts.BLOCKS: "the orthogonality of the blocks",
}
_PLACES = {"the start": "At the start", "the end": "At the end"}
_TERMS = "the terms of the sums below"
# An inequality at more pairs than this has a table of weights. So many lines are never too many.
_MANY_PAIRS, _SHORT_IDENTITY = 6, 8


class Identities:
    """Writes one after the other, and numbers their squares throughout."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols, self.latex, self.details = symbols, symbols.latex, symbols.details
        self.theorem, self.problem = symbols.theorem, symbols.problem
        self.squares = 0

    def part(self, part: str, cone: Cone, identity: Identity) -> str:
        latex, subject = self.latex, f"the {part}".replace("N = ", "$N$ = ")
        left = sides(self.theorem, part, self.symbols.ceiling, self.symbols.at)
        if cone.only:
            left = _folded(with_tidy_indices(resolved(self.symbols.names.shown(left), cone.bound)))
        opening = {
            "step": heading("One step")
            + f"For {span(cone.low, cone.high, latex)}, "
            + "substituting the rules and expanding shows that",
            "start": heading("The two ends") + "In the same way,",
            "end": " At the other end,",
        }.get(part, f"For {latex.inline(f'N = {cone.smallest}')},")
        left = self.symbols.names.shown(left)
        if not (identity.weights or identity.squares) and identity.remainder == ZERO:
            high, low = (side for _, side in left.terms)  # type: ignore[attr-defined]
            return f"{opening} {latex.inline(Relation(high, '=', low))}."
        return opening + self._identity(left, identity, subject) + self._grounds(identity)

    def _symbol(self, key: Key) -> str | None:
        return None if key.member else self.symbols.slacks.get((key.oracle, key.rule))

    def _slack(self, key: Key) -> Node:
        if symbol := self._symbol(key):
            return Call(symbol, tuple(label.formula for label in key.at))
        return self.symbols.names.shown(slack_formula(statement(self.theorem.problem, key)))

    def _identity(self, left: Node, identity: Identity, subject: str) -> str:
        symbols, latex = self.symbols, self.latex
        room, shown = symbols.level.coefficient, symbols.polynomials.shown
        weights = {key: shown(weight) for key, weight in identity.weights.items()}
        position, place = len(self.details.paragraphs), _PLACES.get(subject, f"In {subject}")
        terms, tabled = self._tabled(weights, place)
        terms[:0] = [
            scaled_by(symbols.short.of(weight, room), self._slack(key))
            for key, weight in weights.items()
            if key not in tabled
        ]
        squares = [(shown(w), shown(symbols.names.shown(vector))) for w, vector in identity.squares]
        remainder, more = (
            symbols.short.of(shown(identity.remainder), room),
            list[tuple[Node, Node]](),
        )

        def display(*right: Node) -> str:
            return latex.display(
                Relation(left, "=", added_up(t for t in (*right, remainder) if t != ZERO)), end="."
            )

        full = [scaled_by(weight, Call("norm2", (vector,))) for weight, vector in squares]
        is_long = (
            any(map(has_long_numbers, full)) or len(str(total(full))) > 200 * symbols.level.formula
        )
        if not is_long:
            known = dict(symbols.short.names)
            full = [symbols.abbreviated(square) for square in full]
            if is_long := lines_of(display(*terms, *full)) > symbols.level.formula:
                symbols.short.names = known
        if is_long and squares:
            for letter, column in zip(
                (symbols.weight, symbols.square), zip(*squares, strict=True), strict=True
            ):
                more += [(_numbered(letter, n), x) for n, x in enumerate(column, self.squares + 1)]
            full = [self._sum_of_squares(len(squares))]
        written = display(*terms, *full)
        if lines_of(written) > max(symbols.level.formula + 2, _SHORT_IDENTITY):
            self.details.paragraphs.insert(position, f"The identity of {subject} is{written}")
            written = (
                f" {latex.inline(left)} is a weighted sum of {len(weights)} inequalities"
                + f" and {len(squares)} square{'s' * bool(squares[1:])}" * bool(squares)
                + ", which the appendix writes out. "
            )
        elif (tabled or more) and _TERMS not in symbols.elsewhere:
            symbols.elsewhere.append(_TERMS)
        symbols.define(f"{place},", more[: len(squares)])
        symbols.define("The vectors of these squares are", more[len(squares) :])
        return written

    def _tabled(self, weights: Mapping[Key, Node], place: str) -> tuple[list[Node], set[Key]]:
        """One sum for each inequality that is used at many pairs, and the keys that it covers."""
        sums, tabled, pair = list[Node](), set[Key](), tuple(self.symbols.points[:2])
        for rule, symbol in self.symbols.slacks.items():
            keys = [k for k in weights if (k.oracle, k.rule) == rule and len(k.at) == 2]
            if len(keys) > _MANY_PAIRS and not any(key.member for key in keys):
                letter = self.symbols.multiplier + f"_{symbol}" * bool(sums)
                name = Element(letter, pair)
                sums.append(Call(SUM_OVER, (scaled_by(name, Call(symbol, pair)), *pair)))
                table = {(k.at[0].formula, k.at[1].formula): weights[k] for k in keys}
                opening = f"{place}, the weights {self.latex.inline(name)}"
                self.details.pairs(opening, letter, table)
                tabled.update(keys)
        return sums, tabled

    def _sum_of_squares(self, count: int) -> Node:
        first, self.squares = self.squares + 1, self.squares + count
        j = Name("j") if count > 1 else Index(first).formula
        term = scaled_by(
            Element(self.symbols.weight, (j,)), Call("norm2", (Element(self.symbols.square, (j,)),))
        )
        return (
            Call("sum", (term, j, Index(first).formula, Index(self.squares).formula))
            if count > 1
            else term
        )

    def _grounds(self, identity: Identity) -> str:
        """Why each term that has no name is nonnegative, or zero."""
        written, keys = "", [key for key in identity.weights if not self._symbol(key)]
        for operator in (">=", "="):
            own = [
                k for k in keys if (statement(self.problem, k).operator == "=") == (operator == "=")
            ]
            sources = listed(dict.fromkeys(_SOURCES.get(key.rule, "the class") for key in own))
            if len(own) == 1 and self.latex.width(self._slack(own[0]), True) < self.latex.room / 2:
                claim = self.latex.inline(self._slack(own[0]), (operator, ZERO))
                written += f"Here {claim} by {sources}. "
            elif own and operator == "=":
                written += f"The terms that come from {sources} are zero. "
            elif own:
                written += f"The inequalities include {sources}. "
        return written

    def signs(self, cases: Sequence[tuple[str, Cone, Identity]], subject: str) -> str:
        """Why the weights are nonnegative."""
        identities = [identity for _, _, identity in cases]
        pairs = [pair for identity in identities for pair in identity.weights.items()]
        weights = [w for key, w in pairs if statement(self.problem, key).operator != "="]
        weights += [weight for identity in identities for weight, _ in identity.squares]
        weights += [identity.remainder for identity in identities]
        if all(isinstance(weight, Number) for weight in weights):
            return ""
        arguments = [identity.argument for identity in identities]
        grounds = ["the assumptions"] * bool(self.theorem.assumptions) + self.symbols.claims.cited(
            arguments
        )
        sentences, rows = [], []
        for _, cone, identity in cases:
            own, rest = by_expansion(identity.argument, cone, self.symbols.polynomials, self.latex)
            sentences += own
            rows += sign_rows(rest, names=self.symbols.polynomials)
        expanded = "".join(f" {sentence}" for sentence in dict.fromkeys(sentences))
        if re.search(r"\d{5}", expanded):
            self.details.paragraphs.append(expanded.strip())
            expanded = " The appendix gives the signs of the polynomials in the weights."
        return (
            expanded
            + (" So each" if expanded else " Each")
            + " weight of an inequality or a square is nonnegative"
            + f" by {listed(grounds)}" * bool(grounds)
            + self.symbols.claims.since(rows, subject)
        )


def _folded(node: Node) -> Node:
    """With the numbers of each product multiplied out."""
    match node := map_children(node, _folded):
        case Power(Number(base), Number(count)) if count.denominator == 1 and base:
            return product([], scale=base ** int(count))
        case Product():
            return product([node])
    return node


def _numbered(name: str, number: int) -> Node:
    return Element(name, (Index(number).formula,))
