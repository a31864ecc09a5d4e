"""Runs the search for a command, and saves what it finds."""

from __future__ import annotations

import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from statistics import median

from discovery.proving.finishing import both_regimes, consequences, with_short_proof
from discovery.proving.goal import OUT_OF_TIME, Found, Goal, subject_of
from discovery.proving.quality import weakness
from discovery.proving.search import Searched, find_theorem
from discovery.proving.summary import Bound, summary
from discovery.runtime.findings import keep
from discovery.runtime.job import Job
from solve.sdp.floats import Floats
from symbolic.derive.corollary import stationarity
from symbolic.derive.survey import Survey
from symbolic.derive.templates import Template, general_templates, listed_templates
from symbolic.errors import InputError
from symbolic.kernel.theorem import assumed_by, check_corollary, check_theorem
from symbolic.language.problem import Problem
from symbolic.model.inequalities import Key
from symbolic.model.setup import Setup
from symbolic.results.design import Design, design_texts, start_design
from symbolic.results.records import Json, Run, TheoremSummary

NO_PROOF = "no proof found"
_SEARCH_SHARE = 0.8  # of a time limit


def typical_values(problem: Problem, design: Design | None = None) -> dict[str, float]:
    """One positive number for each design variable: its median, by default at the start."""
    design = design or start_design(Setup(problem, 5), Floats())
    return {
        name: abs(median([float(v) for entry, v in design.items() if entry.name == name] or [0]))
        or 0.5
        for name in problem.design
    }


def templates_of(problem: Problem, listed: bool, all_bounds: bool = False) -> list[Template]:
    """Empty if the method has no state of fixed size."""
    values = typical_values(problem)
    survey = Survey(problem, Floats(), lambda entry: values[entry.name])
    try:
        templates = listed_templates(survey) if listed else general_templates(survey)
    except InputError:
        if listed:
            raise
        return []
    return [replace(t, potential=replace(t.potential, all_bounds=all_bounds)) for t in templates]


def search(
    job: Job,
    problem: Problem,
    templates: Sequence[Template],
    design: Mapping[str, float],
    support: Collection[Key] | None = None,
) -> Searched:
    deadline = time.time() + job.remaining() * _SEARCH_SHARE
    goal = Goal(problem, templates, design, job.seed, job.solver, support, deadline)
    return find_theorem(goal, job.progress, job.jobs)


def why_not(searches: Sequence[Searched]) -> str:
    """What was learned, and the stage at which the most promising attempt stopped."""
    attempts = [attempt for searched in searches for attempt in searched.attempts]
    late = [why for attempt in attempts for why in attempt.failures if why == OUT_OF_TIME][:1]
    reached = [(attempt.strongest, attempt.failures) for attempt in attempts if attempt.strongest]
    if not reached:
        fallback = "no potential with these terms decreases at every step and bounds the measure"
        return f"{NO_PROOF}: {next(iter(late), fallback)}"
    (looseness, description), failures = min(reached, key=lambda pair: round(pair[0][0], 4))
    return (
        f"{NO_PROOF}: {description} works numerically, at {looseness:.4g} times the worst case, "
        f"but {'; and '.join(dict.fromkeys([*failures[:1], *late])) or 'it led to no theorem'}"
    )


def saved_theorem(
    job: Job, found: Found, **details: Json
) -> tuple[TheoremSummary, list[TheoremSummary]]:
    """The theorem and its corollaries, each with the word that the kernel gives it now."""
    found = with_short_proof(found)
    theorem, (subject, _) = found.theorem, subject_of(found.sampling, lambda work: None)
    evidence, used = check_theorem(theorem), assumed_by(theorem)
    stated = summary(
        theorem, evidence, used, job.directory.write_json("theorem.json", theorem.to_json())
    )
    if weak := weakness(Bound(theorem)):
        details["weak"] = weak
    if equation := stationarity(theorem, subject, found.points):
        details["step_equation"] = str(equation)
    details["structure"] = found.story
    details["potential"] = str(theorem.potential)
    details["weights"] = {str(key): str(weight) for key, weight in theorem.step.weights.items()}
    details["squares"] = [[str(weight), str(vector)] for weight, vector in theorem.step.squares]
    stated, derived = replace(stated, details={**stated.details, **details}), []
    keep(theorem=stated)
    further = [*consequences(found)]
    if details.get("tight"):  # the regimes of a loose bound are those of its proof alone
        further += both_regimes(job, found, lambda p: templates_of(p, bool(p.potential)))
    for number, corollary in enumerate(further, 1):
        evidence = check_corollary(corollary)
        file = job.directory.write_json(f"corollary{number}.json", corollary.to_json())
        derived.append(summary(corollary.statement, evidence, used, file, corollary))
    keep(theorem=stated, corollaries=tuple(derived))
    return stated, derived


def with_bound(run: Run, bound: Bound, design: Design) -> Run:
    """Add the theorem's bound at the run's design, if that meets its assumptions."""
    texts = design_texts(design)
    value = bound.at(run.N, {entry: texts[str(entry)] for entry in design})
    return run if value is None else replace(run, details={**run.details, "theorem_bound": value})
