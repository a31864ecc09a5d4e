"""The sections of a report on its runs: bounds, steps, weights and the worst case."""

from __future__ import annotations

import json
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from reports import claims
from reports.notation import STAR
from reports.page import Page
from reports.plots import Series, graph, plot
from reports.setting import design_symbol, listed, parameter_values
from reports.tables import Cell, Math, latex_number, shown
from symbolic.design import key_to_json
from symbolic.inequalities import Key, parse_key, statement
from symbolic.language.formula import Call, Name, Number, Relation, substitute
from symbolic.language.parser import parse
from symbolic.language.problem import Problem
from symbolic.records import Outcome

# Beyond these sizes a table is left to its file.
_MOST_STEP_COLUMNS, _MOST_STEP_ROWS, _MOST_WEIGHTS, _MOST_NODES = 15, 60, 60, 22
_NEGLIGIBLE = 1e-4


def bounds(outcome: Outcome, page: Page) -> str:
    if not outcome.runs:
        return ""
    table, latex = claims.run_table(outcome), page.latex
    parts = [
        r"\section{Bounds at fixed {\boldmath$N$}}",
        "" if outcome.theorem else _proposition(outcome, page),
        page.table("bounds", claims.table_meaning(outcome, latex), table.header, table.rows),
    ]
    if remarks := claims.remarks(outcome.runs, latex):
        parts += [r"\begin{itemize}\small", *(rf"\item {r}" for r in remarks), r"\end{itemize}"]
    return "\n".join([*parts, _bound_plot(outcome, page)])


def _proposition(outcome: Outcome, page: Page) -> str:
    runs = [run for run in outcome.runs if run.bound and run.evidence == "certified"]
    if not runs:
        return "No bound here has an exact certificate."
    problem, latex, last = outcome.problem, page.latex, runs[-1]
    values = parameter_values(problem, latex)
    measure = substitute(problem.measure, {"N": Number(Fraction(last.N))})
    bound = claims.upper_bound(last) or 0.0
    claim = Relation(measure, "<=", parse(shown(bound, 12)))
    conditions = [f"$N = {last.N}$", *filter(None, [values])]
    if problem.design:
        conditions.append(f"and the design in {page.file(last.certificate or '')}")
    provisos = [latex.prose(text) for text in claims.provisos(last)]
    written = (
        rf"\begin{{proposition}}{page.evidence(last.evidence)} In the setting above, with "
        + ", ".join(conditions)
        + f", and if {listed(provisos)}" * bool(provisos)
        + f",{latex.display(claim, end='.')}"
        + r"\end{proposition}"
    )
    if len(runs) > 1:
        written += "\n\\noindent Every certified row of the table below is such a statement."
    return written


def _bound_plot(outcome: Outcome, page: Page) -> str:
    runs = [run for run in outcome.runs if run.value is not None]
    if len(runs) < 2:
        return ""
    series = [
        Series(
            f"value {page.evidence(word)}",
            [(r.N, r.value or 0.0) for r in runs if r.evidence == word],
        )
        for word in dict.fromkeys(run.evidence for run in runs)
    ]
    proved = [(r.N, v) for r in runs if claims.is_number(v := r.details.get("theorem_bound", ""))]
    if outcome.theorem:
        label = f"bound for every $N$ {page.evidence(outcome.theorem.evidence)}"
        series.append(Series(label, proved, "line"))
    values = [run.value or 0.0 for run in runs]
    wide = runs[-1].N >= 10 * runs[0].N and 2 * len(runs) < runs[-1].N
    body = plot(series, "$N$", "bound", log_x=wide, log_y=max(values) > 8 * min(values))
    return page.figure(body, f"The bound on {page.latex.inline(outcome.problem.measure)}.")


def steps(outcome: Outcome, page: Page) -> str:
    latex, parts = page.latex, []
    for name, runs, table in claims.step_tables(outcome):
        symbol = latex.inline(design_symbol(outcome.problem, name))
        what = f"{symbol} at {claims.at_horizons(runs, latex)}"
        is_matrix = len(outcome.problem.design[name].indices) == 2
        stem = f"steps_{name}" + f"_N{runs[0].N}" * is_matrix
        if len(table.header) <= _MOST_STEP_COLUMNS and len(table.rows) <= _MOST_STEP_ROWS:
            parts.append(page.table(stem, f"{what}.", table.header, table.rows))
        else:
            parts.append(f"{what} is in {page.file(page.attach(f'{stem}.csv', table.csv()))}.\n")
        last = (runs[-1].design or {})[name]
        if not is_matrix and len(last) > 4:
            body = plot([Series("", list(enumerate(last, 1)))], "step", symbol, size=(300, 100))
            parts.append(page.figure(body, f"{symbol} at $N = {runs[-1].N}$."))
    if form := claims.momentum_form(outcome):
        rules, table = form
        parts += [
            f"These steps have the momentum form {page.evidence('numerical')}",
            latex.display(*rules, end=".").lstrip(),
            page.table("momentum", "The momentum coefficients.", table.header, table.rows),
        ]
    lead = "Steps are shown rounded. Each certificate holds the exact ones that it is about."
    return "\n".join([r"\section{Steps}", lead, *parts]) if parts else ""


def weights(outcome: Outcome, page: Page) -> str:
    """The largest certificate that fits on a page."""
    small = [r for r in outcome.runs if r.certificate and r.support is not None]
    small = [run for run in small if len(run.support or ()) <= _MOST_WEIGHTS]
    if outcome.theorem or outcome.pattern or not small:
        return ""
    run, problem = small[-1], outcome.problem
    saved = json.loads(page.read(str(run.certificate)))["weights"]
    every = {parse_key(key): float(Fraction(weight)) for key, weight in saved.items()}
    pairs = set(run.support or ())
    kept = {
        key: weight
        for key, weight in every.items()
        if not (key.oracle and len(key.at) == 2) or key_to_json(problem, key) in pairs
    }
    rest = [abs(weight) for key, weight in every.items() if key not in kept]
    caption = f"The weights at $N = {run.N}$, rounded."
    if rest:
        caption += (
            f" The certificate has {len(rest)} more, of at most ${latex_number(max(rest), 2)}$,"
            " which make it exact."
        )
    parts = [
        r"\section{The certificate}",
        f"The proof at $N = {run.N}$ {page.evidence(run.evidence)} multiplies the slack of each "
        "inequality below by its weight. The bound minus the measure equals the sum of these "
        "nonnegative products, plus a sum of squares, plus a nonnegative number.",
        *_class_inequalities(problem, kept, page),
        page.table(
            "weights",
            caption,
            ["inequality", "of", Math("x"), Math("y"), "weight"],
            [[*_described(problem, key), weight] for key, weight in kept.items()],
        ),
        *_support_graphs(problem, kept, page),
    ]
    return "\n".join(parts)


def _class_inequalities(problem: Problem, keys: dict[Key, float], page: Page) -> Iterator[str]:
    for oracle, rule in dict.fromkeys(key[:2] for key in keys if key.oracle):
        relation = problem.oracles[oracle].inequalities[rule]
        written = problem.oracles[oracle].written_out(relation, Name("x"), Name("y"))
        name = f"{page.latex.text(rule.replace('_', ' '))} of {page.latex.inline(oracle)}"
        yield f"By {name} we mean{page.latex.display(written, end='.').rstrip()}"


def _described(problem: Problem, key: Key) -> list[Cell]:
    if not key.oracle:
        return [Math(statement(problem, key)), None, None, None]
    second = Math(key.at[1]) if key.at[1:] else None
    return [key.rule.replace("_", " "), Math(key.oracle), Math(key.at[0]), second]


def _support_graphs(problem: Problem, keys: dict[Key, float], page: Page) -> Iterator[str]:
    for name in problem.oracles:
        pairs = [key.at for key in keys if key.oracle == name and len(key.at) == 2]
        points = sorted({p for pair in pairs for p in pair}, key=_point_order)
        if 1 < len(points) <= _MOST_NODES and max(map(len, points)) < 10:
            edges = {(points.index(x), points.index(y)) for x, y in pairs}
            yield page.figure(
                graph([*map(page.latex.inline, points)], sorted(edges)),
                f"The support: an arrow from $x$ to $y$ for each inequality of "
                f"{page.latex.inline(name)} in the table.",
            )


def _point_order(label: str) -> tuple[int, str]:
    digits = "".join(filter(str.isdigit, label))
    return int(digits or -1), label


def worst_case(outcome: Outcome, page: Page) -> str:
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
    first = sorted(named, key=lambda s: s["label"] != STAR.name)
    names = [latex.inline(s["label"]) if len(s["label"]) < 10 else "" for s in first]
    if len(samples[0]["point"]) == 2:
        path = [tuple(s["point"]) for s in samples if s["label"] != STAR.name]
        series = [
            Series("", path, "line"),
            Series("", [tuple(s["point"]) for s in first], "marks", names),
        ]
        body = plot(series, "first coordinate", "second coordinate")
        return page.figure(body, f"The points at which the worst case calls {oracle}, in order.")
    family = problem.oracles[name].family
    has_values = family.is_function and not family.indicator

    def place(sample: dict[str, Any]) -> tuple[float, float]:
        return sample["point"][0], sample["value"] if has_values else sample["output"][0]

    x = Name("x")
    shown_call = Call("grad", (Name(name), x)) if family.indicator else Call(name, (x,))
    series = [
        Series("", sorted(map(place, samples)), "line"),
        Series("", [*map(place, first)], "marks", names),
    ]
    body = plot(series, "$x$", latex.inline(shown_call))
    return page.figure(body, f"The worst {oracle} at the points of the method, joined by lines.")
