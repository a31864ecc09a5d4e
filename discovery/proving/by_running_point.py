"""The strategy for dense certificates: a potential over the state and one running mean."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

from discovery.mine.running_point import running_point
from discovery.proving.by_regression import laboratories, tight_potential
from discovery.proving.by_worst_case import worst_case_among
from discovery.proving.goal import Found, Goal, Ledger, subject_of
from solve.sdp.floats import Floats
from symbolic.derive.definedness import with_existence
from symbolic.derive.frontier import recursive_scalars
from symbolic.derive.standing import knowledge_behind
from symbolic.derive.survey import Survey
from symbolic.derive.templates import general_templates, own_calls
from symbolic.kernel.theorem import check_theorem, with_sequences


def potential_with_running_point(goal: Goal, ledger: Ledger) -> Iterator[Found]:
    laboratory = next(laboratories(goal, ledger), None)
    if laboratory is None:
        return
    subject, _ = subject_of(laboratory.sampling, ledger.spend)
    if (running := running_point(laboratory, subject)) is None:
        return
    ledger.progress(f"The dense weights suggest the running mean {running.rules[-1]}")
    extended = with_sequences(goal.problem, running.rules)
    survey = Survey(extended, Floats(), laboratory.sampling.values[0].design)
    also = [(running.oracle, running.point)]
    # A share that follows from the next one has no value at the last point.
    last = -1 if recursive_scalars(extended) != recursive_scalars(goal.problem) else 1
    ended = (template.ending_at(last) for template in general_templates(survey, also)[:2])
    templates = [replace(t, potential=replace(t.potential, all_bounds=True)) for t in ended]
    wider = replace(goal, problem=extended, templates=templates)
    exact = worst_case_among(wider, ledger, [own_calls(survey, also)])
    for found in islice(chain(exact, tight_potential(wider, ledger)), 1):
        theorem = replace(
            found.theorem,
            problem=found.theorem.problem.replace(method=goal.problem.table["method"]),
            sequences=(*running.rules, *found.theorem.sequences),
        )
        story = (
            "Over the whole horizon the weights are dense, but have product form, so the "
            f"potential carries a weighted mean of the past points. {found.story}"
        )
        # As the proof's own sequence, the mean must exist even where the method would not need it.
        known = knowledge_behind(theorem, subject.tools, found.points)
        theorem = with_existence(theorem, replace(known, lemmas=list(theorem.lemmas)))
        check_theorem(theorem)
        units = replace(found.sampling.units, problem=theorem.problem)
        yield Found(theorem, replace(found.sampling, units=units), found.points, story)
