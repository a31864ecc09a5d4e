"""One theorem with a `max`, from two that hold on either side of a boundary of the parameters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

from symbolic.derive.assuming import Conditions
from symbolic.derive.lemmas import Knowledge
from symbolic.derive.polynomials import derivative
from symbolic.derive.samples import NoProof, Point, Tools
from symbolic.derive.sign_search import at_least_zero
from symbolic.errors import InputError, Rejected
from symbolic.kernel.proof import Argument, Corollary, Regime, Sign, Theorem
from symbolic.kernel.signs import Cone
from symbolic.kernel.theorem import check_corollary, context_of
from symbolic.language.formula import Call, Name, Relation, free_names
from symbolic.language.index import Index
from symbolic.language.problem import Problem
from symbolic.writing import ZERO

# A theorem, and parameter values at which its assumptions hold.
Sampled = tuple[Theorem, Sequence[Point]]


def boundaries(theorem: Theorem) -> list[Relation]:
    """The assumptions on the parameters that are neither a sign nor what a class requires."""
    required = {relation.slack for relation in _required(theorem.problem)}
    return [
        assumption
        for assumption in theorem.assumptions
        if free_names(assumption.slack) <= set(theorem.symbolic)
        and assumption.slack not in required
        and not (isinstance(assumption.left, Name) and assumption.right == ZERO)
    ]


def _required(problem: Problem) -> Iterator[Relation]:
    for oracle in problem.oracles.values():
        yield from (oracle.written_out(relation) for relation in oracle.requires)


def joined(first: Sampled, second: Sampled, tools: Tools) -> Corollary | None:
    """It has passed the kernel. None if the two regimes do not meet along one boundary."""
    theorem, other = first[0], second[0]
    edges = [*boundaries(theorem), *boundaries(other)]
    common = [a for a in (*theorem.assumptions, *other.assumptions) if a not in edges]
    for kept, boundary in product(((), boundaries(theorem)), boundaries(theorem)):
        with suppress(NoProof, InputError, Rejected):
            regime = Regime(boundary, other, Argument())
            regime = replace(regime, where=regime.elsewhere)
            shared = tuple(a for a in dict.fromkeys((*common, *kept)) if a != boundary)
            bound = Call("max", (theorem.bound, other.bound))
            nothing = Argument()
            stated = Corollary(
                theorem, None, bound, shared, theorem.example, (), nothing, nothing, regime
            )
            admissible = _admissible(stated, first, boundary, tools)
            regime = replace(regime, admissible=_admissible(stated, second, regime.where, tools))
            corollary = replace(stated, admissible=admissible, otherwise=regime)
            check_corollary(corollary)
            return corollary
    return None


def _admissible(stated: Corollary, side: Sampled, condition: Relation, tools: Tools) -> Argument:
    (theorem, points), assumed = side, (*stated.assumptions, condition)
    context = context_of(stated.theorem.problem, (), theorem.symbolic, assumed)
    knowledge = Knowledge(context, stated.cone.smallest, points, tools, Conditions([*assumed]))
    prover = knowledge.prover(Cone(stated.cone.smallest, Index(), Index()), ())
    # From h (mu + L) > 2 L to h > 1, one divides by the coefficient of h.
    slack = prover.value(condition.slack)
    for name in sorted(free_names(condition.slack)):
        slope = derivative(slack, name)
        slope *= prover.sign_at_points(slope)
        if len(slope.numerator) > 1 and name in _left_open(theorem, stated):
            prover.need(node := prover.formula(slope), True, "a coefficient of the boundary")
            prover.add(Sign(at_least_zero(node, True), node))
    for assumption in theorem.assumptions:
        prover.conclude(assumption)
    for own in stated.theorems:
        prover.value(own.bound)
    if len(knowledge.conditions.relations) > len(assumed):
        raise NoProof("this regime needs a further assumption")
    return prover.argument


def _left_open(theorem: Theorem, stated: Corollary) -> set[str]:
    """The parameters that the theorem bounds one by one, and more tightly than is assumed."""
    own = [free_names(a.slack) for a in theorem.assumptions if a not in stated.assumptions]
    return {name for names in own if len(names) == 1 for name in names}
