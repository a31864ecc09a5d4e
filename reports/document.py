"""The report of an outcome: a frame, and the sections that apply."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module, resources

from reports.export.method import attach_method
from reports.printers.latex import REPORT, Latex
from reports.printers.tables import in_words, latex_number
from reports.sections import claims, evidence, instance, weights
from reports.sections.page import Page
from reports.sections.setting import parameter_values, setting
from symbolic.errors import InputError
from symbolic.language.formula import Relation
from symbolic.language.kinds import Kind
from symbolic.language.parser import parse
from symbolic.language.problem import Problem
from symbolic.results.records import Outcome

_OPTIMALITY = {
    "global_certified": "an exact certificate shows",
    "global": "a numerical solver says",
}


def report_source(
    outcome: Outcome, save: Callable[[str, str | bytes], str], notes: list[str] | None = None
) -> str:
    """The text of `report.tex`. Tables and other attachments go through `save`, and what the
    user should be told about them is added to `notes`.
    """
    page = Page(Latex(outcome.problem, REPORT), save, [] if notes is None else notes)
    results, written = None, []
    # These two are imported only when they apply, which keeps `analyze` quick.
    if outcome.theorem and outcome.theorem.file:
        results = import_module("reports.sections.theorem_section").Results.read(outcome, page)
        written.append(results.section(page))
    if not (results and results.states_the_problem):
        title = "The design problem" if results else "Setting"
        written.append(f"\\section{{{title}}}\n{_setting(outcome, page)}")
    if outcome.pattern:
        written.append(import_module("reports.sections.mined_pattern").section(outcome, page))
    sections = (evidence.bounds, evidence.steps, weights.section, instance.section)
    written += [section(outcome, page) for section in sections]
    summary = _summary(outcome, page, results.abstract(page) if results else "")
    template = resources.files("reports").joinpath("templates", "report.tex").read_text("utf-8")
    parts = {
        "title": page.latex.text(outcome.problem.title),
        "summary": summary,
        "sections": "".join(f"\n{section}\n" for section in written if section),
        "words": _words(outcome, page, "".join([summary, *written])),
        "files": _files(outcome, page),
        "appendix": f"\n\\appendix\n{''.join(page.appendix)}\n" if page.appendix else "",
    }
    return re.sub(r"\(\(\( (\w+) \)\)\)", lambda slot: parts[slot[1]], template.rstrip())


def _summary(outcome: Outcome, page: Page, proved: str) -> str:
    latex = page.latex
    sentences = [latex.prose(weak)] if (weak := claims.weakness(outcome)) else []
    measure = "the same quantity" if proved else latex.inline(outcome.problem.measure)
    if theorem := outcome.theorem:
        sentences.append(
            proved
            or f"We conjecture {_claim(outcome.problem, theorem.bound, latex)} for every $N$, for "
            f"the method and under the assumptions stated below {page.evidence(theorem.evidence)}."
        )
    values = parameter_values(outcome.problem, latex)
    finite = [run for run in outcome.runs if run.value is not None]
    for word in dict.fromkeys(run.evidence for run in finite):
        runs = [run for run in finite if run.evidence == word]
        last = latex_number(claims.upper_bound(runs[-1]) or runs[-1].value or 0.0)
        sentences.append(
            f"We {'also ' * bool(sentences)}bound {measure} at "
            f"{claims.at_horizons(runs, latex)} {page.evidence(word)}; "
            + f"with {values}, " * bool(values)
            + f"{'the last' if runs[1:] else 'the'} bound is ${last}$."
        )
    for word, source in _OPTIMALITY.items():
        if best := [run for run in finite if run.optimality == word]:
            sentences.append(
                f"At {claims.at_horizons(best, latex)}, {source} that the design is optimal, up to "
                "the gap and under the assumptions stated below."
            )
    if outcome.pattern and outcome.pattern.holds:
        sentences.append(
            f"The certificates follow a pattern across $N$ {page.evidence('conjectured')}."
        )
    if outcome.failure:
        sentences.append(rf"\textbf{{Failed:}} {latex.text(outcome.failure.rstrip('.'))}.")
    return " ".join(sentences) or "Nothing was found."


def _claim(problem: Problem, bound: str, latex: Latex) -> str:
    """The inequality itself, if it is short and needs no sequence to be defined first."""
    with suppress(InputError):
        node = parse(bound)
        problem.vocabulary.expect(node, Kind.COEFFICIENT)
        if latex.width(node, inline=True) < latex.room / 3:
            return f"that {latex.inline(Relation(problem.measure, '<=', node))}"
    return f"a bound on {latex.inline(problem.measure)}"


def _setting(outcome: Outcome, page: Page) -> str:
    problem, latex = outcome.problem, page.latex
    return (
        f"{setting(problem, latex, outcome.hypotheses)} {claims.design_sentence(outcome, latex)} "
        f"After $N$ steps we measure{latex.display(problem.measure, end='.')}"
    )


def _words(outcome: Outcome, page: Page, body: str) -> str:
    used = {word for run in outcome.runs for word in (run.evidence, run.optimality)}
    items = [
        rf"\item[{{\evidence{{{page.latex.text(in_words(word))}}}}}] "
        + page.latex.text(meaning).replace(" N", " $N$")
        for word, meaning in claims.MEANINGS.items()
        if word in used or page.evidence(word) in body
    ]
    begin = r"\begin{description}\small\setlength{\itemsep}{0pt}"
    return "\n".join([begin, *items, r"\end{description}", ""]) if items else ""


def _files(outcome: Outcome, page: Page) -> str:
    proofs = [
        outcome.theorem and outcome.theorem.file,
        *(r.certificate for r in outcome.runs[::-1]),
    ]
    sentences = [
        page.latex.prose(note.rstrip(".")) + "."
        for note in outcome.notes
        if not (outcome.theorem and note in outcome.theorem.details.values())
    ]
    sentences = [sentence[:1].upper() + sentence[1:] for sentence in sentences]
    if source := outcome.problem.table["source"].strip().rstrip("."):
        sentences.append(f"The problem file names its source: {page.latex.text(source)}.")
    if proof := next(filter(None, proofs), None):
        command = rf"\texttt{{discover check}} {page.file(proof)}"
        sentences.append(f"The command {command} repeats an exact check, with no solver.")
    if script := attach_method(outcome, page):
        sentences.append(f"The method is a NumPy function in {page.file(script)}.")
    return r"\noindent " + " ".join(sentences)
