"""The theorem's section of the report, and the files that go with it."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path

from reports.coq.printer import NotExportable
from reports.coq.script import coq_source, refusal
from reports.export.referee import referee_script
from reports.printers.graphs import support_graph
from reports.printers.latex import ARTICLE, REPORT, Latex
from reports.printers.plain import Plain
from reports.sections import claims
from reports.sections.details import (
    Details,
    has_long_numbers,
    in_order_of_use,
    lines_of,
    with_decimal,
)
from reports.sections.page import Page
from reports.sections.setting import listed
from reports.sections.statement import statement
from reports.sections.written_corollaries import corollary_proof, regimes_proof
from reports.sections.written_proof import written_proof
from symbolic.kernel.proof import Corollary, Theorem
from symbolic.kernel.theorem import assumed_by
from symbolic.language.formula import Element, Relation, walk
from symbolic.language.label import STAR
from symbolic.language.parser import parse
from symbolic.model.assumed import Assumed
from symbolic.results.proof_reader import leading_term
from symbolic.results.records import COQ, Outcome, TheoremSummary

_FRAGMENT_HEAD = r"""% To \input into a paper. It needs amsmath and amsthm.
\makeatletter
\@ifundefined{theorem}{\newtheorem{theorem}{Theorem}}{}
\@ifundefined{corollary}{\newtheorem{corollary}[theorem]{Corollary}}{}
\makeatother
\begingroup\allowdisplaybreaks\emergencystretch=6em
"""
# The lines that two pages have for the theorem's part of the abstract, the theorem and its proof.
_TWO_PAGES = 84


@dataclass(frozen=True)
class Results:
    """The saved theorem of an outcome, and its corollaries."""

    outcome: Outcome
    summaries: tuple[TheoremSummary, ...]
    theorem: Theorem
    corollaries: tuple[Corollary, ...]
    used: Assumed

    @classmethod
    def read(cls, outcome: Outcome, page: Page) -> Results:
        assert outcome.theorem
        summaries = (outcome.theorem, *outcome.corollaries)
        first, *others = (json.loads(page.read(str(summary.file))) for summary in summaries)
        theorem = Theorem.from_json(first)
        corollaries = tuple(map(Corollary.from_json, others))
        return cls(outcome, summaries, theorem, corollaries, assumed_by(theorem))

    @property
    def states_the_problem(self) -> bool:
        """Whether the theorem is about the method of the runs, and not one discovered from them."""
        return self.theorem.problem.table["method"] == self.outcome.problem.table["method"]

    def abstract(self, page: Page) -> str:
        latex, theorem = Latex(self.theorem.problem, REPORT - 6), self.theorem
        claim = Relation(theorem.problem.measure, "<=", theorem.bound)
        names = dict.fromkeys(
            part.name for part in walk(theorem.bound) if isinstance(part, Element)
        )
        horizons = latex.inline(f"N >= {theorem.smallest_N}")
        written = f"Under the assumptions of Theorem~1, for every {horizons},"
        written += latex.display(claim, end="," if names else ".")
        if names:
            written += f"where a recurrence defines {listed(map(latex.inline, names))}. "
        if has_long_numbers(theorem.bound, 2) and (leading := leading_term(theorem)):
            written += f"For large $N$ this is about {latex.inline(with_decimal(leading))}. "
        for corollary in self.corollaries[-1:]:
            bound = latex.inline(corollary.bound)
            if corollary.otherwise:
                written += f"With a second regime of the parameters, the bound is {bound}. "
            elif latex.width(corollary.bound, inline=True) < latex.room / 2:
                chosen = corollary.choice and f"With {latex.inline(corollary.choice)} this"
                written += f"{chosen or 'This'} is at most {bound}"
                is_narrower = not {*corollary.assumptions} <= {*theorem.assumptions}
                where = f", under the conditions of Corollary~{len(self.corollaries)}"
                written += (
                    where * (is_narrower or corollary.cone.smallest > theorem.smallest_N) + ". "
                )
        written += (
            f"The proof is checked in exact arithmetic {page.evidence(self.summaries[0].evidence)}"
        )
        return written + (", and by Coq." if _is_accepted(self.summaries[0]) else ".")

    def section(self, page: Page) -> str:
        theorem, file = self.theorem, page.file(str(self.summaries[0].file))
        weak = "[weak: it misses the order of the worst case]" * bool(claims.weakness(self.outcome))
        lines = _TWO_PAGES - lines_of(self.abstract(page))
        details = Details(Latex(theorem.problem, ARTICLE), file)
        fragment = self._typeset(details, [weak, *[""] * len(self.corollaries)], lines)
        fragment += f"\\paragraph{{Appendix.}}{details.text()}" * bool(details.paragraphs)
        fragment_file = page.attach("theorem.tex", f"{_FRAGMENT_HEAD}{fragment}\\endgroup\n")
        details = Details(Latex(theorem.problem, REPORT), file)
        written = "\\section{A bound for every {\\boldmath$N$}}\n"
        if not self.states_the_problem:
            written += (
                "The best designs found at small $N$ agree numerically with the method below.\n"
            )
        written += self._typeset(
            details, [page.evidence(s.evidence) for s in self.summaries], lines
        )
        if details.paragraphs:
            page.appendix.append(f"\\section{{Details of the proof}}\n{details.text()}")
        return (
            f"{written}\\paragraph{{Checking it.}} {self._coq(page)} The script "
            f"{page.file(page.attach('check_proof.py', referee_script(theorem)))} re-checks the "
            "theorem's identities and signs with SymPy, and says what it leaves unchecked. The "
            f"file {page.file(fragment_file)} holds these statements and proofs for a paper.\n\n"
            + _remarks(self.summaries[0], theorem, page)
            + _graph(theorem, page)
        )

    def _typeset(self, details: Details, words: list[str], lines: float) -> str:
        latex, theorem = details.latex, self.theorem
        written = _environment("theorem", words[0], statement(theorem, self.used, latex))
        # The fragment has narrower lines, and leaves the same things to its appendix.
        room = (lines - lines_of(written)) * (REPORT / latex.room) ** 0.5
        proof, symbols = written_proof(theorem, details, room)
        written += _environment("proof", "", proof)
        previous, count = None, len(theorem.lemmas)
        for corollary, word in zip(self.corollaries, words[1:], strict=True):
            body = statement(corollary.statement, self.used, latex, corollary)
            if corollary.otherwise:
                other, alone = corollary.otherwise.follows_from, replace(corollary, otherwise=None)
                written += _environment("theorem", word, statement(other, self.used, latex, alone))
                proof, _ = written_proof(other, details, room, count, symbols)
                written += _environment("proof", "", proof)
                written += _environment("theorem", word, body)
                written += _environment("proof", "", regimes_proof(symbols, corollary))
                continue
            written += _environment("corollary", word, body)
            is_new = previous is None or previous.lemmas != corollary.lemmas
            written += _environment("proof", "", corollary_proof(symbols, corollary, is_new))
            previous, count = corollary, max(count, len(theorem.lemmas) + len(corollary.lemmas))
        return written

    def _coq(self, page: Page) -> str:
        """Writes a Coq file beside each saved proof, and says what is known of them."""
        files, lacking = list[str](), dict[str, None]()
        proofs: list[Theorem | Corollary] = [self.theorem, *self.corollaries]
        for summary, proof in zip(self.summaries, proofs, strict=True):
            stated = proof.statement if isinstance(proof, Corollary) else proof
            try:
                source = coq_source(proof, statement(stated, self.used, Plain(stated.problem)))
            except NotExportable as error:
                source, lacking[error.sentence] = refusal(error), None
            name = Path(str(summary.file)).stem.split("-")[0] if files else "theorem"
            files.append(page.file(page.attach(f"{name}.v", source)))
        if lacking:
            page.notes.append(sentence := f"There is no proof in Coq, since {listed(lacking)}.")
            return page.latex.text(sentence)
        written = (
            f"The file{'s' * bool(files[1:])} {listed(files)} state{'s' * (not files[1:])} "
            f"{'these results' if files[1:] else 'the theorem'} for Coq, in any real inner-product "
            "space, with a proof from its standard library alone. "
        )
        if all(map(_is_accepted, self.summaries)):
            return written + (
                f"{page.latex.text(self.summaries[0].details[COQ]['by'])} has accepted "
                f"{'them' if files[1:] else 'it'}, with no axiom beyond those of the real numbers."
            )
        verdicts = [
            (file, claims.coq_sentence(s)) for file, s in zip(files, self.summaries, strict=True)
        ]
        if any(verdict for _, verdict in verdicts):
            return written + " ".join(f"{file}: {page.latex.text(text)}" for file, text in verdicts)
        command = r"\texttt{discover report}"
        return f"{written}Coq was not run for this report: {command} runs it where it is installed."


def _is_accepted(summary: TheoremSummary) -> bool:
    return bool(summary.details.get(COQ, {}).get("accepted"))


def _environment(name: str, word: str, body: str) -> str:
    if name == "proof":
        body = re.sub(r"(?=\n\\end\{\w+\*\}\s*$)", r" \\qedhere", body).rstrip()
    return f"\\begin{{{name}}}{word + ' ' * bool(word)}\n{body}\n\\end{{{name}}}\n\n"


def _remarks(summary: TheoremSummary, theorem: Theorem, page: Page) -> str:
    latex, details, written = page.latex, summary.details, ""
    numerical = page.evidence("numerical")
    if equation := details.get("step_equation"):
        (name,) = theorem.problem.design
        written += (
            "\\paragraph{The best step size.} "
            f"The bound is stationary in {latex.inline(name)} where"
            f"{latex.display(Relation(parse(equation), '=', parse('0')), end='.')}"
            f"The best {latex.inline(name)} is a root of this equation, unless it lies at an end "
            f"of its range. The table below lists it {numerical}.\n\n"
        )
    if tightness := details.get("tightness"):
        written += f"\\paragraph{{Tightness.}} {latex.prose(str(tightness))} {numerical}\n\n"
    if origin := details.get("structure"):
        written += (
            f"\\paragraph{{How the proof was found.}} {latex.prose(str(origin))} {numerical}\n\n"
        )
    return written


def _graph(theorem: Theorem, page: Page) -> str:
    written = ""
    for oracle in theorem.problem.oracles:
        pairs = [
            key.at for key in theorem.step.weights if key.oracle == oracle and len(key.at) == 2
        ]
        points = sorted(
            {point for pair in pairs for point in pair}, key=lambda p: in_order_of_use(p.formula)
        )
        edges = [(points.index(a), points.index(b)) for a, b in pairs]
        if edges[1:]:
            drawing = support_graph(page, ["*" if p == STAR else str(p) for p in points], edges)
            caption = (
                f"The inequalities for {page.latex.inline(oracle)} that one step of the proof uses."
                " An arrow leads from the first point of an inequality to the second."
            )
            written += page.figure(drawing, caption)
    return written
