"""One design at one N, taken as far as the kernel's word."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction

from flint import fmpq

from discovery.job import Job
from solve.floats import Floats
from solve.rounding import TIGHTNESS, RoundingError, Solved, certify, solve_design
from symbolic.chain import in_domain
from symbolic.design import Design, design_floats, design_to_json, support_to_json
from symbolic.inequalities import Key
from symbolic.language.problem import Problem
from symbolic.records import Run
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
    return run_of(job, solve_design(setup, design, support=support, solver=job.solver), name)


def run_of(job: Job, solved: Solved, name: str | None = None) -> Run:
    setup, found = solved.setup, solved.solution
    run = Run(setup.N, design=design_to_json(solved.design) or None)
    caveats = tuple(_caveats(setup.problem))
    if not found.is_usable:
        return replace(run, notes=(found.message, *caveats), details={"status": found.status.value})
    remarks = (found.message, *caveats) if found.message else caveats
    run = replace(run, value=found.value, assumes=_domain_assumptions(solved), notes=remarks)
    try:
        rounded = certify(solved)
    except RoundingError as error:
        return replace(run, notes=(f"not certified: {error}", *remarks))
    bound = rounded.certificate.bound
    value = min(found.value, _float_below(bound)) if bound else 0.0
    if float(bound) > value + TIGHTNESS * abs(value):
        loose = f"the solver's estimate is {value:.9g}; the value shown is what could be certified"
        value, remarks = _float_below(bound), (loose, *remarks)
    file = f"{(name or f'N{setup.N}').removesuffix('.json')}.json"
    return replace(
        run,
        value=value,
        evidence=rounded.evidence,
        bound=str(bound),
        support=None if setup.potential else support_to_json(setup.problem, rounded.support),
        rank=rounded.rank,
        certificate=job.directory.write_json(file, rounded.certificate.to_json()),
        notes=remarks,
    )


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


def _domain_assumptions(solved: Solved) -> tuple[str, ...]:
    """An indicator's inequalities hold only at points of its set."""
    setup, problem = solved.setup, solved.setup.problem
    indicators = [oracle for oracle in problem.oracles.values() if oracle.family.indicator]
    if not indicators or setup.potential:
        return ()
    trajectory = setup.trajectory(Floats(), design_floats(solved.design).__getitem__)
    for node in (*(relation.slack for relation in problem.given), problem.measure):
        trajectory.quantity(node)
    for terms in list(trajectory.minima.values()):
        for offset in range((terms.last - terms.first).constant + 1):
            trajectory.term(terms, terms.first + offset)
    return tuple(
        f"{label} lies in the set of {oracle.name}"
        for oracle in indicators
        for label in trajectory.samples[oracle.name]
        if not in_domain(trajectory, oracle, label)
    )
