"""A classical proof in LaTeX, printed from the very records that the kernel checked.

It is written out in full if that fits on the page. If not, the signs, then the coefficients, and
last whole identities go to an appendix.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from reports.printers.notation import Row
from reports.sections.details import Details, lines_of
from reports.sections.written_identities import Identities
from reports.sections.written_opening import plan, recalled_facts
from reports.sections.written_symbols import LEVELS, Symbols, heading
from symbolic.kernel.proof import Identity, Theorem
from symbolic.kernel.signs import Cone
from symbolic.kernel.theorem import parts
from symbolic.language.index import HORIZON, Index
from symbolic.writing import ONE


def written_proof(
    theorem: Theorem, details: Details, room: float, offset: int = 0, earlier: Symbols | None = None
) -> tuple[str, Symbols]:
    """The fullest one that takes at most so many lines, and its symbols. It adds to the `details`,
    and does not repeat what an `earlier` proof has said.
    """
    for level in LEVELS:
        symbols = Symbols(theorem, replace(details, paragraphs=[]), level, offset, earlier)
        if lines_of(text := _text(symbols)) <= room:
            break
    details.paragraphs += symbols.details.paragraphs
    details.is_rounded |= symbols.details.is_rounded
    symbols.details = details  # its corollaries add to the appendix too
    return text, symbols


def _text(symbols: Symbols) -> str:
    start, step, end, *small = parts(symbols.theorem)
    opening, identities = plan(symbols), Identities(symbols)
    written = [recalled_facts(symbols), *(identities.part(*p) for p in (step, start, end))]
    written.append(identities.signs([step, start, end], "the signs of the weights"))
    written += [_conclusion(symbols), _small(identities, small)]
    # The glossary stands early, but only now is it known what has been named.
    return "".join([opening, symbols.glossary(), *written]).strip()


def _conclusion(symbols: Symbols) -> str:
    theorem, latex = symbols.theorem, symbols.latex
    first, last = Index(theorem.first), HORIZON + theorem.last
    chain = (("<=", symbols.at(last)), ("<=", symbols.at(first)), ("<=", symbols.ceiling))
    covered = f", for {latex.inline(f'N >= {theorem.chain_N}')}," * bool(theorem.small)
    written = f" Hence{covered}{latex.display(Row(symbols.measure, chain), end=',')}"
    if theorem.scale == ONE:
        return written + "which is the claim."
    divisor = (
        latex.inline(theorem.scale)
        if latex.width(theorem.scale, True) < 14
        else "the factor on the left"
    )
    return written + f"and dividing by {divisor}, which is positive, gives the claim."


def _small(identities: Identities, small: Sequence[tuple[str, Cone, Identity]]) -> str:
    if not small:
        return ""
    symbols = identities.symbols
    position = len(symbols.details.paragraphs)
    written = " ".join(identities.part(*p) for p in small)
    written += identities.signs(small, "the signs at small $N$")
    if lines_of(written) <= symbols.level.formula:
        return heading("Small $N$") + written
    symbols.details.paragraphs.insert(position, written)
    return " Each smaller $N$ has an identity of its own, in the appendix."
