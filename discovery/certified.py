"""One design at one N, taken as far as the kernel's word."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction

from flint import fmpq

from discovery.job import Job
from solve.executor import one_blas_thread
from solve.rounding import TIGHTNESS, RoundingError, Solved, certify, solve_design
from solve.solvers import Request
from symbolic.design import Design, design_to_json, support_to_json
from symbolic.inequalities import Key
from symbolic.language.problem import Problem
from symbolic.points import domain_assumptions
from symbolic.records import Json, Run
from symbolic.setup import Setup


def certified_run(
    job: Job,
    setup: Setup,
    design: Design,
    *,
    support: Collection[Key] | None = None,
    name: str | None = None,
) -> Run:
    """Solve, round, check, and save the certificate as `name`.json (by default N<N>.json).

    A run without a `value` has no finite worst case, or no solver found it. `notes[0]` says why.
    """
    with one_blas_thread():
        solved = solve_design(setup, design, support=support, request=Request(job.solver))
        return saved(job, *judged(solved), name=name)


def judged(solved: Solved) -> tuple[Run, Json | None]:
    """The run, and its certificate if the kernel accepted one."""
    setup, found = solved.setup, solved.solution
    run = Run(setup.N, design=design_to_json(solved.design) or None)
    if not found.is_usable:
        return replace(run, notes=(found.message,), details={"status": found.status.value}), None
    notes = (*filter(None, [found.message]), *_caveats(setup.problem))
    run = replace(run, value=found.value, assumes=domain_assumptions(setup, solved.design))
    try:
        rounded = certify(solved)
    except RoundingError as error:
        if not found.is_within(TIGHTNESS):
            notes = (f"the value may be off by {found.error:.0e}", *notes)
        return replace(run, notes=(f"not certified: {error}", *notes)), None
    bound = rounded.certificate.bound
    value = min(found.value, _float_below(bound)) if bound else 0.0
    if float(bound) > value + TIGHTNESS * abs(value):
        notes = (f"the value is the bound: the solver's {value:.9g} is not accurate enough", *notes)
        value = _float_below(bound)
    run = replace(
        run,
        value=value,
        evidence=rounded.evidence,
        bound=str(bound),
        support=None if setup.potential else support_to_json(setup.problem, rounded.support),
        rank=rounded.rank,
        notes=notes,
    )
    return run, rounded.certificate.to_json()


def saved(job: Job, run: Run, certificate: Json | None, name: str | None = None) -> Run:
    if certificate is None:
        return run
    file = f"{(name or f'N{run.N}').removesuffix('.json')}.json"
    return replace(run, certificate=job.directory.write_json(file, certificate))


def _float_below(bound: fmpq) -> float:
    exact = Fraction(int(bound.p), int(bound.q))
    nearest = float(exact)
    return nearest if nearest <= exact else math.nextafter(nearest, -math.inf)


def _caveats(problem: Problem) -> list[str]:
    """Why the bound, though valid, may be above the true worst case."""
    oracles = problem.oracles.values()
    loose = sorted({oracle.family.name for oracle in oracles if not oracle.family.interpolation})
    notes = [f"the class {name} has no interpolation theorem" for name in loose]
    if len(problem.functions) > 1 and not all(f.family.convex for f in problem.functions):
        notes.append("a sum with a nonconvex function has no interpolation theorem")
    return [f"{note}, so the bound may not be tight" for note in notes]
