"""`discover verify`: a conjectured pattern, tested at other N."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

from discovery.job import Common, Horizons, Job, horizons
from discovery.patterns.files import PatternLike, read_pattern
from discovery.patterns.findings import summary
from discovery.patterns.record import Pattern
from discovery.patterns.verification import Verdict, verify_at
from discovery.result import Result
from solve.solvers import solver_name
from symbolic.errors import InputError, located
from symbolic.exact import Exact, ball, precision
from symbolic.kernel.certificate import exact_number
from symbolic.language.formula import Name
from symbolic.records import NUMERICAL
from symbolic.setup import Setup


def verify(pattern: PatternLike, N: Horizons = "6..10", **common: Unpack[Common]) -> Result:
    """At each N, refit and certify on the pattern, and test whether the full problem does better.

    It stops at the first N at which the pattern fails.
    """
    written, wanted = read_pattern(pattern), horizons(N)
    job = Job.begin("verify", written.problem, common)
    solver_name(job.solver)
    if wanted[0] < 1:
        raise InputError("a pattern needs N >= 1")
    Setup(job.problem, wanted[-1])
    claim, notes = _applicable(replace(written, problem=job.problem))
    verdicts: list[Verdict] = []
    for n in wanted:
        verdict = verify_at(job, claim, n, verdicts[-1] if verdicts else None)
        if verdict is None:
            break
        verdicts.append(verdict)
        job.progress(f"N = {n}: {'refuted' if verdict.fault else 'holds'}")
        if verdict.fault:
            break
    runs = [replace(v.run, details={**v.run.details, "holds": not v.fault}) for v in verdicts]
    fault = verdicts[-1].fault if verdicts else None
    first_failure = runs[-1].N if fault else None
    if fault:
        failure: str | None = f"the pattern is refuted at N = {first_failure}: {fault}"
    elif len(runs) < len(wanted):
        failure = f"the time limit was reached before N = {wanted[len(runs)]} was decided"
    else:
        failure = None
    if unsure := [str(r.N) for r in runs if r.evidence == NUMERICAL and r.N != first_failure]:
        notes.append(f"At N = {', '.join(unsure)} the pattern holds only numerically.")
    held = [run.N for run in runs if run.N != first_failure]
    found = summary(claim, runs, not failure, first_failure, fault=fault, verified=held)
    return job.finish(runs=runs, pattern=found, notes=notes, failure=failure)


def _applicable(pattern: Pattern) -> tuple[Pattern, list[str]]:
    """The pattern, without the formulas that are not claimed for this problem."""
    problem = pattern.problem
    with precision(1), located(pattern.origin, pattern.lines.get("only_at")):
        trajectory = Setup(problem, 1).trajectory(Exact())
        moved = [
            f"{name} = {text}"
            for name, text in pattern.only_at.items()
            if not ball(trajectory.value(Name(name))).overlaps(
                ball(exact_number(text, name, Exact()))
            )
        ]
    if not moved:
        return pattern, []
    bare = replace(pattern, sequences=(), multipliers=(), design=(), bound=None, only_at={})
    return bare, [f"The closed forms were left out: they are claimed only for {', '.join(moved)}."]
