"""The strategy for a state with a vector too many: prove the restated method, and carry it back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from discovery.mine.invariants import with_fewer_vectors
from discovery.proving.by_regression import laboratory_at_values, tight_potential
from discovery.proving.by_running_point import potential_with_running_point
from discovery.proving.by_worst_case import worst_case_first
from discovery.proving.goal import SETBACKS, Found, Goal, Ledger, subject_of
from solve.sdp.floats import Floats
from symbolic.derive.assembly import justified, knowledge_of
from symbolic.derive.definedness import with_existence
from symbolic.derive.survey import Survey
from symbolic.derive.templates import general_templates
from symbolic.kernel.theorem import check_theorem
from symbolic.language.formula import Relation


def potential_with_invariant(goal: Goal, ledger: Ledger) -> Iterator[Found]:
    if not goal.templates:
        return
    laboratory = laboratory_at_values(goal, ledger)
    subject, _ = subject_of(laboratory.sampling, ledger.spend)
    if (restated := with_fewer_vectors(laboratory, subject, goal.seed)) is None:
        return
    ledger.progress(f"The method seems to keep {restated.invariant}")
    survey = Survey(restated.problem, Floats(), laboratory.sampling.values[0].design)
    smaller = replace(goal, problem=restated.problem, templates=general_templates(survey)[:2])
    for strategy in (worst_case_first, tight_potential, potential_with_running_point):
        try:
            for found in strategy(smaller, ledger):
                yield _carried_back(found, goal, restated.invariant, ledger)
                return
        except SETBACKS as error:
            ledger.failed(error)


def _carried_back(found: Found, goal: Goal, invariant: Relation, ledger: Ledger) -> Found:
    """The identities stay as they are. The invariant stands wherever the new rule stood."""
    subject, _ = subject_of(found.sampling, ledger.spend)
    problem = found.theorem.problem.replace(method=goal.problem.table["method"])
    theorem, subject = replace(found.theorem, problem=problem), replace(subject, problem=problem)
    knowledge = knowledge_of(subject, theorem.sequences, theorem.chain_N, found.points)
    theorem = with_existence(justified(theorem, knowledge, {}, [invariant]), knowledge)
    check_theorem(theorem)
    story = f"The method keeps {invariant}, which is proved by induction. {found.story}"
    sampling = replace(found.sampling, units=replace(found.sampling.units, problem=problem))
    return Found(theorem, sampling, found.points, story)
