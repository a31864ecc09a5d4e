"""The section of a report on a worst-case instance."""

from __future__ import annotations

from typing import Any

from reports.printers.notation import SOLUTION
from reports.printers.plots import Curve, plot
from reports.printers.tables import latex_number
from reports.sections.page import Page
from symbolic.language.formula import Call, Name
from symbolic.language.problem import Problem
from symbolic.results.records import Outcome

# Beside the largest of the oracles, one this small is the solver's noise.
_NEGLIGIBLE = 1e-4


def section(outcome: Outcome, page: Page) -> str:
    runs = [run for run in outcome.runs if "instance" in run.details]
    if not runs:
        return ""
    run = ([r for r in runs if r.details["instance"]["dimension"] <= 2] or runs)[-1]
    instance = run.details["instance"]
    dimension = int(instance["dimension"])
    parts = [
        r"\section{A worst case}",
        f"At $N = {run.N}$, an instance in dimension {dimension} reaches "
        f"${latex_number(instance['value'])}$ {page.evidence('numerical')}. Its points and their "
        f"oracle values are in {page.file(instance['file'])}.",
    ]
    oracles = instance["oracles"] if 1 <= dimension <= 2 else {}
    oracles = {
        name: samples for name, samples in oracles.items() if name in outcome.problem.oracles
    }
    sizes = {
        name: max(abs(x) for sample in samples for x in sample["output"])
        for name, samples in oracles.items()
    }
    for name, samples in oracles.items():
        if sizes[name] < _NEGLIGIBLE * max(sizes.values()):
            parts.append(f"In it, {page.latex.inline(name)} plays no visible part.")
        else:
            parts.append(_instance_plot(outcome.problem, name, samples, page))
    return "\n".join(parts)


def _instance_plot(problem: Problem, name: str, samples: list[dict[str, Any]], page: Page) -> str:
    latex, oracle = page.latex, page.latex.inline(name)
    named = [s for s in samples if len(s["label"]) < 10] or samples
    first = sorted(named, key=lambda s: s["label"] != SOLUTION.name)
    names = [latex.inline(s["label"]) if len(s["label"]) < 10 else "" for s in first]
    if len(samples[0]["point"]) == 2:
        path = [tuple(s["point"]) for s in samples if s["label"] != SOLUTION.name]
        series = [
            Curve("", path, "line"),
            Curve("", [tuple(s["point"]) for s in first], "marks", names),
        ]
        body = plot(series, "first coordinate", "second coordinate")
        return page.figure(body, f"The points at which the worst case calls {oracle}, in order.")
    family = problem.oracles[name].family
    has_values = "value" in samples[0] and not family.indicator

    def place(sample: dict[str, Any]) -> tuple[float, float]:
        return sample["point"][0], sample["value"] if has_values else sample["output"][0]

    x = Name("x")
    shown_call = Call("grad", (Name(name), x)) if family.indicator else Call(name, (x,))
    series = [
        Curve("", sorted(map(place, samples)), "line"),
        Curve("", [*map(place, first)], "marks", names),
    ]
    body = plot(series, "$x$", latex.inline(shown_call))
    return page.figure(body, f"The worst {oracle} at the points of the method, joined by lines.")
