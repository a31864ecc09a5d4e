"""The written proofs of corollaries, in the symbols of their theorem's proof."""

from __future__ import annotations

from dataclasses import replace

from reports.sections.setting import listed
from reports.sections.written_signs import Claims, sign_rows
from reports.sections.written_symbols import Symbols
from symbolic.kernel.proof import Corollary, Sign
from symbolic.language.formula import (
    Node,
    map_children,
)
from symbolic.writing import ZERO

_COROLLARY_SIGNS = 14  # lines


def corollary_proof(symbols: Symbols, corollary: Corollary, with_lemmas: bool) -> str:
    """The proof of one that follows from this theorem alone."""
    claims = Claims(symbols.latex, symbols.details, _COROLLARY_SIGNS, symbols.claims.offset)
    theorem, written = symbols.theorem, ""
    if corollary.choice:
        written += "This step size meets the assumptions of the theorem"
        written += (
            claims.since(sign_rows(corollary.admissible), "the corollary's assumptions") + " "
        )
    if with_lemmas:
        written += claims.text(corollary.lemmas, theorem.chain_N, len(theorem.lemmas) + 1) + " "
    last = next(reversed(corollary.comparison.reasons), None)
    if isinstance(last, Sign) and last.witness == ZERO:
        return written + "The bound of the theorem is then the one claimed."

    def named(node: Node) -> Node:
        return symbols.bound if node == theorem.bound else map_children(node, named)

    rows = [replace(row, formula=named(row.formula)) for row in sign_rows(corollary.comparison)]  # type: ignore[arg-type]
    grounds = listed(claims.cited([corollary.comparison]))
    written += f"By {grounds}, the" if grounds else "The"
    written += " claimed bound is at least the theorem's bound"
    written += f" {symbols.latex.inline(symbols.bound)}" * bool(rows)
    return written + claims.since(rows, "the corollary")


def regimes_proof(symbols: Symbols, corollary: Corollary) -> str:
    """The proof of one that joins two theorems."""
    assert corollary.otherwise
    latex, regime = symbols.latex, corollary.otherwise
    claims = Claims(latex, symbols.details, _COROLLARY_SIGNS)
    rows = [*sign_rows(corollary.admissible), *sign_rows(regime.admissible)]
    return (
        f"Where {latex.inline(regime.elsewhere)} the assumptions of the first theorem hold, "
        f"and where {latex.inline(regime.where)} those of the second"
        + claims.since(rows, "the two regimes")
    )
