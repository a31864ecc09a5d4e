"""One chain with an end at every horizon, for methods that do not know N.

A single horizon has many optimal potentials. Asking one potential to serve all of them usually
leaves only the one with a closed form.
"""

from __future__ import annotations

from collections.abc import Mapping

from symbolic.algebra.gram import Quadratic
from symbolic.language.formula import Element, Name, free_names, walk
from symbolic.language.index import HORIZON
from symbolic.language.label import Atom
from symbolic.language.parser import parse_relation
from symbolic.language.problem import Problem
from symbolic.model.chain import END, Chain, step_name
from symbolic.model.inequalities import Key, Stage
from symbolic.model.program import Program
from symbolic.writing import replaced

GAIN = "gain"


def ignores_horizon(problem: Problem) -> bool:
    """Whether N matters only for a special last step."""
    formulas = [*problem.definitions.values(), *(given.slack for given in problem.given)]
    formulas += [s.general.value for s in problem.sequences.values() if s.general]
    formulas += [node for oracle in problem.oracles.values() for node in oracle.arguments.values()]
    backward = any(sequence.runs_backward for sequence in problem.sequences.values())
    return not backward and not any("N" in free_names(formula) for formula in formulas)


def anytime_program(chain: Chain, rough_bounds: Mapping[int, float]) -> Program:
    """Its certificates maximise the sum over N of rough_bounds[N] / bound(N)."""
    builder, potential = chain.builder, chain.potential
    largest = max(rough_bounds)
    unit = Quadratic(values={Atom(Name(GAIN), owner=GAIN): 1.0})
    builder.block = Stage()
    objective = builder.place(unit)
    earlier = chain.start(largest + 8)
    for k in range(potential.first, largest + potential.last + 1):
        N, sides = k - potential.last, [earlier.after]
        if N in rough_bounds:
            builder.block = Stage()
            share = builder.place(unit * -rough_bounds[N])
            end = chain.end(N, END._replace(number=N))
            gain = builder.constraint(
                Key("", GAIN, (), END._replace(number=N)), end.after[0], share
            )
            builder.constraints.append(gain)
            sides.append(end.before)
        if largest > N:
            earlier = chain.step(largest + 8, k)
            sides.append(earlier.before)
        chain.link(step_name(k), *sides)
    return builder.program(objective)


def without_last_rule(problem: Problem) -> Problem:
    """If a rule such as x[N] = z[N] only names the result, the measure may speak of z[N] itself."""
    for written in problem.table["method"]:
        rule = parse_relation(written)
        sides = [side for side in (rule.left, rule.right) if isinstance(side, Element)]
        if [side.indices for side in sides] == [(HORIZON.formula,)] * 2:
            others = [other for other in problem.table["method"] if other != written]
            given = (part for relation in problem.given for part in walk(relation.slack))
            measured = {part for part in walk(problem.measure) if isinstance(part, Element)}
            if measured == {rule.left} and rule.left not in given:
                measure = replaced(problem.measure, {rule.left: rule.right})
                return problem.replace(method=others, measure=str(measure))
    return problem
