"""Methods whose steps are all alike, and one potential P with P[k+1] <= rate * P[k]."""

from __future__ import annotations

from symbolic.algebra.gram import Scalar
from symbolic.derive.survey import awaited_terms, running_terms
from symbolic.language.formula import Element, Name, Node, children
from symbolic.language.kinds import Kind
from symbolic.language.problem import Problem
from symbolic.model.chain import Chain
from symbolic.model.inequalities import Stage
from symbolic.model.program import Program

_N = 12


def is_stationary(problem: Problem) -> bool:
    """Whether every step applies the same map, and the measure looks at the last one only."""
    return has_constant_steps(problem) and not (running_terms(problem) or awaited_terms(problem))


def has_constant_steps(problem: Problem) -> bool:
    rules = [sequence.general.value for sequence in problem.sequences.values() if sequence.general]
    formulas = [*rules, *problem.definitions.values()]
    return not (
        problem.design
        or any(problem.kind(name) == Kind.COEFFICIENT for name in problem.sequences)
        or any(_counts_steps(formula) for formula in formulas)
    )


def _counts_steps(node: Node) -> bool:
    if isinstance(node, Name):
        return node.name in ("k", "N")
    return not isinstance(node, Element) and any(map(_counts_steps, children(node)))


def geometric_program(chain: Chain, rate: Scalar) -> Program:
    """Its certificates bound the measure by their value times rate^(number of steps)."""
    start, step, end = chain.start(_N), chain.step(_N, _N // 2, rate), chain.end(_N)
    chain.link(Stage(), start.after, step.before, step.after, end.before)
    return chain.builder.program(end.after[0])
