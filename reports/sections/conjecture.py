"""The claims of a pattern in words and formulas, for the terminal and the report alike."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from reports.printers.notation import Notation
from reports.printers.plain import Plain
from reports.sections.claims import span
from reports.sections.setting import listed
from symbolic.language.problem import Problem
from symbolic.results.records import Json, PatternSummary


def verdict(summary: PatternSummary, notation: Notation) -> str:
    details = summary.details

    def at(key: str) -> str:
        return f"{notation.inline('N')} = {notation.text(span(details.get(key, ())))}"

    if "objection" in details:
        return f"No pattern was found: {notation.text(details['objection'])}."
    held = f"holds at {at('verified')}" if "verified" in details else ""
    if summary.first_failure is not None:
        refuted = f"is refuted at {notation.inline(f'N = {summary.first_failure}')}"
        return f"The pattern {f'{held}, and ' if held else ''}{refuted}."
    if held:
        return f"The pattern {held}. For other {notation.inline('N')} it is a conjecture."
    if not summary.holds:
        return "The pattern was not tested."
    return (
        f"This pattern is a conjecture: it was fitted on {at('fitted')}, "
        f"and then held at {at('tested')}."
    )


def observations(details: Mapping[str, Json], notation: Notation) -> Iterator[str]:
    """Sentences on what the numbers show, beyond the pattern itself."""
    if values := details.get("only_at"):
        fixed = [notation.inline(f"{name} = {value}") for name, value in values.items()]
        yield f"The formulas are claimed only for {listed(fixed)}."
    if details.get("tested_nearby"):
        yield "The formulas were tested only next to the given values of the parameters."
    if missing := details.get("without_formula"):
        names = [notation.text(name.partition(" for ")[0]) for name in missing]
        yield f"No closed form was found for: {'; '.join(names)}."
    if equations := details.get("symmetries"):
        yield f"At every N computed (numerical), {listed([*map(notation.inline, equations)])}."
    for group in details.get("equal_multipliers", ()):
        yield f"The weights of {listed([*map(notation.text, group)])} are equal (numerical)."


def rate_sentence(rate: Mapping[str, Json], notation: Notation) -> str:
    return (
        f"{notation.inline(rate['formula'])}, fitted on {notation.inline('N')} = "
        f"{notation.text(span(rate['fitted']))}, is off by at most "
        f"{notation.text(format(rate['error'], '.2%'))} at {notation.text(span(rate['tested']))}"
    )


def best_rates(details: Mapping[str, Json]) -> list[Json]:
    """The better plain form, and the shifted power law if that is better still."""
    rates = details.get("rates", [])
    return rates[:1] + [rate for rate in rates[2:] if rate["error"] < rates[0]["error"]]


def pattern_text(summary: PatternSummary, problem: Problem) -> str:
    plain, details = Plain(problem), summary.details
    lines = [verdict(summary, plain)]

    def block(title: str, rows: list[str]) -> None:
        lines.extend([f"{title}:", *(f"    {plain.text(row)}" for row in rows)] if rows else [])

    def formulas(key: str) -> list[str]:
        return [
            f"{f['subject']} = {f['value']}{f['family'].removeprefix(f['subject'])}"
            for f in details.get(key, ())
        ]

    if "objection" not in details:
        block("Support", details.get("support", []))
        block("Except", details.get("except", []))
        lines += [f"Rank: {details['rank']}"] if "rank" in details else []
        block("Sequences", details.get("sequences", []))
        block("Multipliers", formulas("multipliers"))
        block("What they leave", [details["square"]] if "square" in details else [])
        block("Design", formulas("design"))
        block("Bound", [details["bound"]] if "bound" in details else [])
        block("The optimal method", details.get("method", []))
    numbers = {} if "bound" in details else details.get("numbers", {})
    rows = [
        f"N = {N}: {name} = {text}"
        for N, named in numbers.items()
        for name, text in named.items()
        if "=" not in text  # polynomials are left to the report
    ]
    block("Recognised from over 100 digits (numerical)", rows)
    lines += observations(details, plain)
    fits = [] if "bound" in details else best_rates(details)
    lines += [f"Rate (numerical): {rate_sentence(rate, plain)}." for rate in fits]
    return "\n".join(lines)
