"""How a written proof opens: its potential, and the facts that it will use."""

from __future__ import annotations

from reports.printers.notation import Row
from reports.sections.details import has_long_numbers, lines_of
from reports.sections.setting import listed, sequence_rows
from reports.sections.statement import own_sequences, sequences_in
from reports.sections.written_potential import (
    ingredients,
    is_quadratic,
    vectors_in,
    weighted,
)
from reports.sections.written_signs import span
from reports.sections.written_symbols import LEVELS, Symbols, heading
from symbolic.language.formula import (
    Call,
    Element,
    Node,
    Relation,
)
from symbolic.language.index import HORIZON, Index, K
from symbolic.language.steps import step_of
from symbolic.model.inequalities import (
    minimiser_relation,
)
from symbolic.results.proof_reader import (
    at_solution,
    rootless_rules,
    slack_formula,
)
from symbolic.writing import ZERO, scaled_by, total


def plan(symbols: Symbols) -> str:
    """The idea in a sentence, and the potential."""
    theorem, latex, names = symbols.theorem, symbols.latex, symbols.names
    called = [f"{latex.inline(symbols.bound)} for the bound"] * symbols.is_bound_named
    called += [f"{latex.inline(names.least)} for the minimum"] if names.least else []
    written = f"Write {listed(called)}. " * bool(called)
    potential = symbols.polynomials.shown(names.shown(theorem.potential))
    *others, last = ingredients(symbols.problem, potential, names, latex) or ["constants"]
    made = f"combines {listed([*others, last])}" if others else f"is built from {last}"
    written += symbols.once(
        f"We follow a potential that {made}. No step increases it, so its first value bounds "
        "its last. ",
        "We argue as before. ",
    )
    stated = sequences_in([theorem.bound, *(a.slack for a in theorem.assumptions)], theorem)
    sequences = {name: own for name, own in own_sequences(theorem).items() if name not in stated}
    if rows := [*sequence_rows(sequences), *map(Row, names.definitions)]:
        written += f"Let{latex.across(*rows, end=',')}and for"
    steps = span(Index(theorem.first), HORIZON + theorem.last, latex)
    written += f"{' ' if rows else 'For '}{steps} let"
    return written + _potential(symbols, potential)


def _potential(symbols: Symbols, potential: Node) -> str:
    latex, terms = symbols.latex, weighted(potential, symbols.latex)
    is_long = lines_of(latex.display(potential)) > symbols.level.formula or has_long_numbers(
        potential
    )
    quadratic = [term for term in terms if is_quadratic(term[1])] if is_long else []
    if len(quadratic) <= 3:
        written = latex.display(
            Relation(symbols.at(K), "=", symbols.abbreviated(potential)), end="."
        )
        symbols.define("In the potential,")
        return written
    form = Element(name := symbols.letters.fresh("q", "W", "E"), (K.formula,))
    latex.vectors.add(name)
    rest = total(scaled_by(*term) for term in terms if term not in quadratic)
    written = latex.display(
        Relation(symbols.at(K), "=", total([symbols.abbreviated(rest), form])), end=","
    )
    vectors = listed(map(latex.inline, vectors_in(total(leaf for _, leaf in quadratic), latex)))
    written += f"where {latex.inline(form)} is a quadratic form in {vectors}. "
    symbols.elsewhere.append(latex.inline(form))
    whole = total(
        scaled_by(symbols.short.of(weight, LEVELS[0].coefficient), leaf)
        for weight, leaf in quadratic
    )
    definition = latex.display(Relation(form, "=", whole), end=".")
    symbols.details.paragraphs.append(f"The quadratic form of the potential is{definition}")
    symbols.define("In the potential,")
    return written


def recalled_facts(symbols: Symbols) -> str:
    """The inequalities, rules and lemmas that the identities are made of."""
    theorem, latex, problem = symbols.theorem, symbols.latex, symbols.problem
    points, rows, most = symbols.points, [], 0
    for (name, rule), symbol in symbols.slacks.items():
        if name:
            oracle = problem.oracles[name]
            at = points[: len(oracle.family.points_in(oracle.inequalities[rule].slack))]
            relation = oracle.written_out(oracle.inequalities[rule], *at)
            words = rule.replace("_", " ") + f" of {name}" * (len(problem.oracles) > 1)
        else:
            at, relation, words = (
                points[:1],
                minimiser_relation(problem, points[0]),
                "minimality",
            )
        most = max(most, len(at))
        then = (
            ("=", slack_formula(relation)),
            ("=" if relation.operator == "=" else ">=", ZERO),
        )
        rows.append(Row(Call(symbol, tuple(at)), then, note=f"({words})"))
    written = heading("Ingredients")
    if rows:
        every = listed(map(latex.inline, points[:most]))
        same = f"We keep {listed(map(latex.inline, symbols.slacks.values()))}. "
        written += symbols.once(f"For all {every},{latex.display(*rows, end='.')}", same)
    if problem.draws:
        written += "Each function value and inner product stands for its expectation. "
    steps = [
        equation
        for sequence in problem.sequences.values()
        for rule in sequence.rules
        if isinstance(rule.value, Call) and (step := step_of(rule.value))
        if (equation := step.equation(problem.oracles, rule.value, rule.relation.left))
    ]
    if recalled := [*at_solution(theorem), *steps, *rootless_rules(theorem)]:
        is_short = sum(latex.width(relation, inline=True) for relation in recalled) < latex.room / 2
        shown = (
            f" {listed(map(latex.inline, recalled))}. "
            if is_short
            else latex.across(*recalled, end=".")
        )
        written += symbols.once(f"Besides the rules, we use that{shown}", "")
    written += symbols.claims.text(theorem.lemmas, theorem.chain_N)
    if grounds := listed(symbols.claims.cited(theorem.existence.values())):
        written += f" By {grounds}, every divisor and every root in the rules is defined."
    return written if written != heading("Ingredients") else ""
