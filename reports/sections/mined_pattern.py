"""The report's section on a pattern: the conjecture, the support graphs and the fitted rate."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping

from reports.printers.graphs import support_panel
from reports.printers.notation import Row
from reports.printers.plots import Curve, plot
from reports.printers.tables import Math
from reports.sections.claims import span
from reports.sections.conjecture import best_rates, observations, verdict
from reports.sections.page import Page
from reports.sections.setting import parameter_values
from symbolic.errors import InputError
from symbolic.language.statements import list_items
from symbolic.results.records import CONJECTURED, NUMERICAL, Json, Outcome, PatternSummary

Details = Mapping[str, Json]
_PANELS_PER_FIGURE = 5
_LONGEST_NUMBER = 72


def section(outcome: Outcome, page: Page) -> str:
    summary = outcome.pattern
    assert summary is not None
    details, latex = summary.details, page.latex
    parts = [
        r"\section{The pattern across $N$}",
        r"A certificate is a weighted sum of inequalities. The pair $(i,j)$ stands for the "
        r"inequality of the class between the points $i$ and $j$, in this order, and $\star$ for "
        f"the solution. {verdict(summary, latex)}",
        f"The cause: {latex.text(details['fault'])}." if "fault" in details else "",
        "" if "objection" in details else _claims(outcome, summary, page),
        " ".join(observations(details, latex)),
        _method(details, page),
        _numbers(details, page),
        *_figures(details, page),
        _rate(outcome, details, page),
    ]
    return "\n\n".join(filter(None, parts))


def _claims(outcome: Outcome, summary: PatternSummary, page: Page) -> str:
    details, latex = summary.details, page.latex
    values = parameter_values(outcome.problem, latex)
    has_formulas = {"bound", "multipliers", "design"} & details.keys()
    sentences = [f"Let {values}."] if values and not has_formulas else []
    if "bound" in details:
        claim = latex.display(f"{outcome.problem.measure} <= {details['bound']}", end=",")
        best = " for the best design" * bool(outcome.problem.design)
        sentences.append(
            f"For every $N$ we have{best}{claim}and no certificate gives a smaller bound."
        )
    if "support" in details:
        rank = (
            f", and leaves squares of rank at most {latex.inline(details['rank'])}"
            if "rank" in details
            else ""
        )
        rows = [(_subject(page, family), family) for family in details["support"]]
        sentences.append(
            f"For every $N$, an optimal certificate needs only these inequalities{rank}:"
        )
        sentences.append(_aligned(page, rows))
    if "except" in details:
        rows = [(_subject(page, family), family) for family in details["except"]]
        sentences.append(f"From these, leave out{_aligned(page, rows)}")
    for key, opening in (("multipliers", "Their weights are"), ("design", "The optimal design is")):
        if key in details:
            rows = [(_equation(page, key, formula), formula["family"]) for formula in details[key]]
            later = " (a later line overrides an earlier one)" * (len(rows) > 2)
            sentences.append(f"{opening}{later}{_aligned(page, rows)}")
    if "square" in details:
        sentences.append(f"What the weights leave is{latex.display(details['square'], end='.')}")
    if "sequences" in details:
        sentences.append(f"Here{latex.display(*details['sequences'], end='.')}")
    if summary.holds:
        body = "\n".join(sentences)
        return f"\\begin{{conjecture}}\n{page.evidence(CONJECTURED)}\n{body}\n\\end{{conjecture}}"
    return "\n".join([r"\paragraph{What the file claims.}", *sentences])


def _formula(page: Page, written: str) -> str:
    try:
        return page.latex.math(written)
    except InputError:
        return rf"\text{{{page.latex.text(written)}}}"


def _subject(page: Page, family: str) -> str:
    head, _, rest = re.split(r"\b(?:for|if)\b", family)[0].strip().partition("(")
    inside = re.sub(r"(^|,)\s*(?:\*|star)\s*(?=,|$)", r"\1x_star", rest.removesuffix(")"))
    arguments = list_items(f"[{inside}]") or []
    points = [r"\star" if point == "x_star" else _formula(page, point) for point in arguments]
    name = rf"\text{{{page.latex.text(head.replace('_', ' '))}}}" if len(head) > 1 else head
    return f"{name if head.isalpha() or len(head) > 1 else ''}({', '.join(points)})"


def _equation(page: Page, key: str, formula: Details) -> str:
    subject = formula["subject"]
    left = _formula(page, subject) if key == "design" else rf"\lambda_{{{_subject(page, subject)}}}"
    return f"{left} &= {_formula(page, formula['value'])}"


def _aligned(page: Page, rows: list[tuple[str, str]]) -> str:
    """Each row is its mathematics, and the family whose loops and conditions go beside it."""
    lines = [
        f"{'' if '&' in left else '&'}{left} && {_range(page, family)}" for left, family in rows
    ]
    return "\n\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}\n"


def _range(page: Page, family: str) -> str:
    _, *clauses = re.split(r"\b(for|if|and)\b", family)
    written = []
    for word, clause in zip(clauses[::2], clauses[1::2], strict=True):
        loop = re.fullmatch(r"\s*(\w+)\s+in\s+(.+?)\.{2,3}(.+?)(?:\s+step\s+(.+))?\s*", clause)
        if word == "for" and loop:
            name, first, last = (_formula(page, part) for part in loop.groups()[:3])
            step = rf"\text{{ in steps of }}{_formula(page, loop[4])}" if loop[4] else ""
            written.append(rf"{name} = {first}, \dots, {last}{step}")
        else:
            written.append(rf"\text{{if }}{_formula(page, clause.strip())}")
    return r",\ ".join(written)


def _method(details: Details, page: Page) -> str:
    if "method" not in details:
        return ""
    rules = [Row(rule) for rule in details["method"] if rule not in details.get("sequences", ())]
    page.latex.vectors |= {rule.partition("[")[0] for rule in details["method"] if "grad(" in rule}
    return f"With that design {page.evidence(CONJECTURED)}, the method reads" + page.latex.display(
        *rules, end="."
    )


def _numbers(details: Details, page: Page) -> str:
    rows = [
        [int(N), "value" if name == "value" else Math(name), Math(text)]
        for N, named in details.get("numbers", {}).items()
        for name, text in named.items()
        if len(text) <= _LONGEST_NUMBER
    ]
    if not rows or "bound" in details:
        return ""
    caption = (
        f"Numbers recognised from over 100 digits {page.evidence(NUMERICAL)}. "
        "An equation in $t$ has the number as a root."
    )
    return page.table("recognised", caption, [Math("N"), "number", "closed form"], rows)


def _figures(details: Details, page: Page) -> Iterator[str]:
    panels = [
        support_panel(
            page, rf"$N={int(g['N'])}$\\ {page.latex.text(g['name'])}", g["nodes"], g["edges"]
        )
        for g in details.get("graphs", ())
    ]
    caption = (
        "The support by $N$. Left: $(i,j)$ as an arrow from $i$ to $j$. "
        "Right: its weight in row $i$ and column $j$, darker if larger."
    )
    for start in range(0, len(panels), _PANELS_PER_FIGURE):
        body = "\n\\par\\smallskip\n".join(panels[start : start + _PANELS_PER_FIGURE])
        yield page.figure(body, caption if start == 0 else "The support by $N$, continued.")


def _rate(outcome: Outcome, details: Details, page: Page) -> str:
    if "rates" not in details:
        return ""
    header = ["form", "fit", "fitted on N", "tested on N", "largest error"]
    rows = [
        [r["form"], Math(r["formula"]), span(r["fitted"]), span(r["tested"]), f"{r['error']:.2%}"]
        for r in details["rates"]
    ]
    caption = (
        f"Fits of the rate {page.evidence(NUMERICAL)}, with their relative errors on held-out $N$."
    )
    values = [(run.N, run.value) for run in outcome.runs if run.value]
    curves, last = [Curve("worst case", values, "marks")], max(details["rates"][0]["tested"])
    for rate in best_rates(details):
        points = [
            (N, _fitted(rate, N)) for N in range(min(details["rates"][-1]["fitted"]), last + 1)
        ]
        curves.append(Curve(page.latex.inline(rate["formula"]), points, "line"))
    is_power = details["rates"][0]["form"] != "geometric"
    picture = plot(curves, "$N$", "worst case", log_x=is_power, log_y=True, size=(260, 120))
    return page.table("rates", caption, header, rows) + page.figure(picture, "The fitted rate.")


def _fitted(rate: Details, N: int) -> float:
    growth = N if rate["form"] == "geometric" else math.log(N + rate["shift"])
    return float(rate["constant"] * math.exp(rate["exponent"] * growth))
