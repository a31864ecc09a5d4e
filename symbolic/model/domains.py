"""Which points certainly lie in the set of an indicator.

A step on the set lands in it, and `given` may place a point there. So does a convex combination of
such points, by induction over the rules.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from symbolic.algebra.exact import Exact, precision
from symbolic.errors import InputError
from symbolic.language.formula import Call, Element, Node, Relation, added_up
from symbolic.language.index import HORIZON, Index, index_of, is_index
from symbolic.language.kinds import Kind
from symbolic.language.label import STAR, Label
from symbolic.language.linear import ONE, linear_terms, symbols_in
from symbolic.language.problem import Problem
from symbolic.language.rules import Rule
from symbolic.language.steps import step_of
from symbolic.language.steps.step import ZERO
from symbolic.model.evaluator import Evaluator, Place
from symbolic.model.region import Instant, Region, possible_rules

# The N at which a theorem's sequences are chosen. It must then prove their duties for every N.
PROBE = 8


class Duty(NamedTuple):
    """A relation between coefficients that must hold for first <= k <= last."""

    relation: Relation
    first: Index
    last: Index


# For an indicator and a sequence: if the duties hold, the elements up to N lie in the set.
Confined = Mapping[tuple[str, str], tuple[Duty, ...]]


def contains(
    problem: Problem, region: Region, known: Confined, indicator: str, point: Node
) -> bool:
    if not isinstance(point, Element):
        return _lands(problem, indicator, point)
    place, N = Place.of(point), region.bound["N"]
    for first, last in _stated(problem, indicator, place.name):
        low, high = (index_of(end.formula, region.bound) for end in (first, last))
        if region.nonnegative(place.at - low) and region.nonnegative(high - place.at):
            return True
    if (indicator, place.name) in known and region.nonnegative(N - place.at):
        return True
    rules = possible_rules(region, problem.sequences[place.name], place.at)
    return all(rule is not None and _lands(problem, indicator, rule.value) for rule in rules)


def lands_at_each_step(problem: Problem, indicator: str, name: str) -> bool:
    rule = problem.sequences[name].general
    return rule is not None and _lands(problem, indicator, rule.value)


def _lands(problem: Problem, indicator: str, node: Node) -> bool:
    step = step_of(node)
    if isinstance(node, Call) and step:
        return any(symbols_in(step.landing(node), [indicator]))
    return Label(node) == STAR and any(symbols_in(problem.objective, [indicator]))


def _stated(problem: Problem, indicator: str, name: str) -> Iterator[tuple[Index, Index]]:
    """The runs of elements that `given` places in the set."""
    for condition in problem.conditions:
        point = condition.relation.left
        is_about = condition.is_membership and str(condition.relation.right) == indicator
        if is_about and isinstance(point, Element) and point.name == name:
            at, (first, last) = Place.of(point).at, condition.ends
            if at.k == 1 or not condition.steps:
                yield _at(at, first), _at(at, last)


def _at(index: Index, k: Index) -> Index:
    return Index(index.constant, 0, index.N) + k * index.k


def confined(problem: Problem, N: int) -> Confined:
    """The sequences whose duties hold at this N, for the sets in which `given` places a point."""
    sets = {str(c.relation.right) for c in problem.conditions if c.is_membership}
    return _confined(problem, N, tuple(sorted(sets))) if sets else {}


@lru_cache(maxsize=64)
def _confined(problem: Problem, N: int, sets: tuple[str, ...]) -> Confined:
    found: dict[tuple[str, str], tuple[Duty, ...]] = {}
    evaluator = Evaluator(problem, Exact(), Instant(N))
    for indicator in sets:
        inside = {name for name in problem.sequences if problem.kind(name) == Kind.VECTOR}
        while True:
            duties = {name: _duties(problem, indicator, name, inside) for name in sorted(inside)}
            with precision(N):
                kept = {n: d for n, d in duties.items() if d is not None and _hold(evaluator, N, d)}
            if len(kept) == len(inside):
                break
            inside = set(kept)
        found |= {(indicator, name): own for name, own in kept.items()}
    return found


def _hold(evaluator: Evaluator, N: int, duties: tuple[Duty, ...]) -> bool:
    def holds(relation: Relation, k: int) -> bool:
        slack = evaluator.value(relation.slack, k=Index(k))
        return slack == 0 if relation.operator == "=" else evaluator.numbers.holds(slack, False)

    try:
        return all(
            holds(relation, k)
            for relation, first, last in duties
            for k in range(first.constant, last.constant + last.N * N + 1)
        )
    except InputError:  # a design variable, or a coefficient with no value
        return False


def _duties(
    problem: Problem, indicator: str, name: str, inside: set[str]
) -> tuple[Duty, ...] | None:
    """None unless each element is stated to be in the set, or is built from points that are."""
    sequence, found = problem.sequences[name], []

    def is_stated(other: str, low: Index, high: Index) -> bool:
        runs = _stated(problem, indicator, other)
        return any(_at_most(first, low) and _at_most(high, last) for first, last in runs)

    def is_inside(point: Node, rule: Rule, first: Index, last: Index) -> bool:
        if not (isinstance(point, Element) and is_index(point.indices[0])):
            return _lands(problem, indicator, point)
        at = Place.of(point).at
        if at.k in (0, 1) and is_stated(point.name, _at(at, first), _at(at, last)):
            return True
        # The induction reaches the elements up to N only, so a rule may not look ahead.
        latest = rule.index if at.k else _at(rule.index, first)
        return point.name in inside and at.k in (0, 1) and _at_most(at, latest)

    if sequence.free_from is not None:
        return None
    if not all(is_stated(name, Index(index), Index(index)) for index in sequence.free):
        return None
    for rule in sequence.rules:
        span = (Index(sequence.start), HORIZON - rule.index.constant)
        first, last = span if rule.is_general else (Index(), Index())
        shares = shares_in(problem, rule.value)
        if not all(is_inside(point.formula, rule, first, last) for point in shares):
            return None
        relations = [Relation(share, ">=", ZERO) for share in shares.values() if share != ONE]
        if (total := added_up(shares.values())) != ONE:
            relations.append(Relation(total, "=", ONE))
        found += [Duty(relation, first, last) for relation in relations]
    return tuple(found)


def _at_most(low: Index, high: Index) -> bool:
    gap = high - low
    return gap.k == 0 and gap.N >= 0 and gap.constant >= 0


def shares_in(problem: Problem, node: Node) -> dict[Label, Node]:
    """The coefficient of each vector in a formula."""

    def is_vector(part: Node) -> bool:
        return problem.vocabulary.kind(part, ("k", "N")) == Kind.VECTOR

    shares: dict[Label, list[Node]] = {}
    for coefficient, vector in linear_terms(node, is_vector):
        shares.setdefault(Label(vector), []).append(coefficient)
    return {point: added_up(coefficients) for point, coefficients in shares.items()}
