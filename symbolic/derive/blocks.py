"""The range of each block of a chain, and the inequalities that it can use."""

from __future__ import annotations

from symbolic.algebra.arithmetic import Numbers
from symbolic.derive.samples import Values
from symbolic.kernel.signs import Cone
from symbolic.language.formula import (
    Call,
    free_names,
)
from symbolic.language.index import GENERIC, HORIZON, Index, index_of
from symbolic.language.problem import Problem
from symbolic.model.chain import START, STEP, Chain, Potential
from symbolic.model.facts import EACH, covers
from symbolic.model.inequalities import MIN, Key, Stage
from symbolic.model.program import Builder
from symbolic.model.setup import Setup


def smallest_horizon(layout: Potential) -> int:
    return max(1, layout.first - layout.last)


def block_keys(
    problem: Problem, layout: Potential, stage: Stage, floats: Numbers, values: Values
) -> list[Key]:
    """The inequalities that the start, a generic step or the end can use."""
    builder, N = Builder(1.0, Setup(problem, 1).symmetric), max(1, layout.first - layout.last) + 8
    chain = Chain(problem, layout, floats, values.design, builder)
    if stage == STEP:
        chain.step(N, layout.first + 4)
    else:
        (chain.start if stage == START else chain.end)(N)
    keys = [constraint.key.generic for constraint in builder.constraints]
    cone = cone_of(layout, stage)

    def is_usable(key: Key) -> bool:
        if key.rule == MIN and isinstance(call := key.at[0].formula, Call):
            low, at, high = (
                index_of(n, {**GENERIC, **cone.bound})
                for n in (call.arguments[2], key.at[1].formula, call.arguments[3])
            )
            return cone.nonnegative(at - low) and cone.nonnegative(high - at)
        if key.rule == EACH:
            number, at = (index_of(p.formula, {**GENERIC, **cone.bound}) for p in key.at[:2])
            return covers(cone, problem.conditions[number.constant - 1], at)
        # One that is the same at every step belongs to an end.
        return stage != STEP or any("k" in free_names(point.formula) for point in key.at)

    return list(filter(is_usable, keys))


def cone_of(layout: Potential, stage: Stage) -> Cone:
    first, last = Index(layout.first), HORIZON + layout.last
    low, high = {START: (first, first), STEP: (first, last - 1)}.get(stage, (last, last))
    return Cone(smallest_horizon(layout), low, high)


def horizon_keys(problem: Problem, N: int, floats: Numbers, values: Values) -> list[Key]:
    setup = Setup(problem, N)
    design = {entry: values.design(entry) for entry in setup.entries}
    return [constraint.key for constraint in setup.program(floats, design).constraints]
