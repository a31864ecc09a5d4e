"""Shows by induction that convex combinations keep a sequence in the set of an indicator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from reports.coq.case import Case, Setting
from reports.coq.printer import identifier
from reports.coq.statement import landings, set_of
from symbolic.kernel import existence
from symbolic.kernel.proof import Argument, Theorem
from symbolic.kernel.signs import Cone
from symbolic.language.formula import Element, Node, Product, Relation, Sum
from symbolic.language.index import HORIZON, Index
from symbolic.language.linear import ONE
from symbolic.language.problem import Problem
from symbolic.language.rules import Rule
from symbolic.language.steps.step import ZERO
from symbolic.model.domains import PROBE, confined, shares_in

# Takes a title, a case and the tactic that ends it, and gives the proof of the current goal.
Replay = Callable[[str, Case, str], list[str]]


def mixed_sequences(problem: Problem) -> list[tuple[str, str]]:
    """Each indicator with a sequence that needs the induction, after those that it relies on."""
    found = [
        (indicator, name)
        for indicator, name in confined(problem, PROBE)
        if any(indicator not in landings(problem, r) for r in problem.sequences[name].rules)
    ]
    names = {name for _, name in found}

    def read(name: str) -> set[str]:
        return {own for rule in problem.sequences[name].rules for own, _ in _points(problem, rule)}

    ordered: list[tuple[str, str]] = []
    for _ in found:
        done = {name for _, name in ordered}
        ordered += [p for p in found if p not in ordered and read(p[1]) & names <= done | {p[1]}]
    return ordered


def _points(problem: Problem, rule: Rule) -> list[tuple[str, Element]]:
    points = (point.formula for point in shares_in(problem, rule.value))
    return [(p.name, p) for p in points if isinstance(p, Element)]


def induction(
    theorem: Theorem, setting: Setting, indicator: str, name: str, replay: Replay
) -> tuple[str, list[str]]:
    """The claim about every element up to N, and its proof."""
    sequence = setting.printer.problem.sequences[name]
    inside = f"{set_of(indicator)}({identifier(name)}[k])"
    lines = ["refine (Tools.by_all_before _ _ _ _). intros n'1 range'1 before'1."]
    setting = replace(setting, inside={**setting.inside, (indicator, name): "before'1"})
    for index in map(Index, sequence.free):
        case = Case(setting, Cone(theorem.chain_N, Index(), Index()), ())
        proof = case.inside(indicator, Element(name, (index.formula,)), case.here, by_rules=True)
        lines.append(f"destruct (Z.eq_dec n'1 ({index})) as [-> | ?].")
        lines += replay(f"the start of {name}", case, f"exact {proof}")
    for rule in sequence.rules:
        if rule.is_general:
            lines.append(f"assert (exists k, n'1 = {rule.index})%Z as (k & ->).")
            lines.append(f"{{ exists (n'1 - ({rule.index.constant}))%Z. lia. }}")
        else:
            lines.append(f"destruct (Z.eq_dec n'1 ({rule.index})) as [-> | ?].")
        lines += replay(f"the set of {name}", *_mixture(theorem, setting, indicator, rule))
    return f"∀ k, ({sequence.lowest} <= k <= N)%Z → {inside}", lines


def _mixture(theorem: Theorem, setting: Setting, indicator: str, rule: Rule) -> tuple[Case, str]:
    printer, problem = setting.printer, setting.printer.problem
    span = (Index(problem.sequences[rule.name].start), HORIZON - rule.index.constant)
    cone = Cone(theorem.chain_N, *(span if rule.is_general else (Index(), Index())))
    argument = theorem.existence.get(existence.Case(cone, ()).title, Argument())
    case = Case(setting, cone, [*argument.opaque, *(p for _, p in _points(problem, rule))])
    if indicator in landings(problem, rule):
        return case, f"exact {case.inside(indicator, rule.relation.left, case.here, by_rules=True)}"
    case.follow(argument)
    weight: Node = ZERO
    mixed, pairs = weight, ""
    for label, share in reversed(shares_in(problem, rule.value).items()):
        point = label.formula
        case.evident(share, case.here)
        case.conclude(Relation(ZERO, "<=", share))
        case.inside(indicator, point, case.here)
        weight = Sum((("+", share), ("+", weight)))
        mixed = Sum((("+", Product((("*", share), ("*", point)))), ("+", mixed)))
        pair = f"({printer.real(share, case.here)} : ℝ), {case.written(point, case.here)}"
        pairs = f"({pair}) :: {pairs}"
    case.conclude(Relation(weight, "=", ONE))
    case.conclude(Relation(rule.relation.left, "=", mixed))
    convex = setting.statement.name("convex", indicator)
    return case, (
        f"intros; apply (Tools.mixture _ {convex} ({pairs}nil)%list); "
        "[Tools.conclude | assumption | assumption]"
    )
