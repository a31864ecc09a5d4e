"""`discover potential`: a potential, its theorem for every N, and the numerical evidence."""

from __future__ import annotations

import math
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from importlib import resources
from typing import Unpack

from discovery.design.chain_designs import Chains, globally
from discovery.proving.candidates import group_of
from discovery.proving.goal import Found
from discovery.proving.results import (
    NO_PROOF,
    saved_theorem,
    search,
    templates_of,
    typical_values,
    why_not,
    with_bound,
)
from discovery.proving.summary import Bound
from discovery.runtime.job import Job, ProblemLike
from discovery.runtime.options import Common, Horizons, horizons
from discovery.runtime.result import Result
from solve.design.local import evaluate, with_support
from solve.design.parametric_sdp import parametric_sdp
from solve.executor import one_blas_thread
from solve.sdp.solvers import solver_name
from symbolic.derive.templates import Template
from symbolic.errors import InputError, suggestion
from symbolic.language.classes import class_name
from symbolic.model.inequalities import Key
from symbolic.model.setup import Setup
from symbolic.results.records import Run

_SMALL, _LARGE = range(1, 6), (10, 25, 100)
_SECONDS = 900.0
_GLOBAL_N, _GLOBAL_SECONDS = 25, 40.0
_SAME_VALUE = 5e-7


def potential(
    problem: ProblemLike | None = None,
    N: Horizons | None = None,
    *,
    class_: str | None = None,
    all_bounds: bool = False,
    **common: Unpack[Common],
) -> Result:
    """Prove a bound for every N by a potential in the listed terms, or else in the method's state.

    `class_` picks the catalog's problem for a class. `N` lists the horizons of the numerical table.
    With `all_bounds`, a step may use a bound such as |g| <= L at every point.

    >>> discovery.potential(class_="smooth_convex", N=1).theorem.evidence
    'proved'
    """
    job = Job.begin("potential", _chosen(problem, class_), common)
    solver_name(job.solver)
    wanted = [*_SMALL, *_LARGE] if N is None else horizons(N)
    with one_blas_thread():
        templates = templates_of(job.problem, bool(job.problem.potential), all_bounds)
        if not templates:
            return job.finish(failure=f"{NO_PROOF}: the method has no state of a fixed size")
        Setup(job.problem, wanted[-1], templates[0].potential)
        chains = _optimised(job, templates)
        design = typical_values(job.problem, chains.designs.get(_SMALL[-1]))
        searched = search(job, job.problem, templates, design)
        if (found := searched.best) is None:
            runs = _table(job, chains, None, [n for n in wanted if N is not None or n in _SMALL])
            return job.finish(runs=runs, failure=why_not([searched]))
        theorem, corollaries = saved_theorem(job, found)
        if found.potential and chains.potential != found.potential:
            chains = Chains(job, found.potential)
        runs = _table(job, chains, found, wanted)
    late = ["no time was left for the larger N: give a longer --time-limit"] * (
        len(runs) < len(wanted)
    )
    return job.finish(runs=runs, theorem=theorem, corollaries=corollaries, notes=late)


def _chosen(problem: ProblemLike | None, class_: str | None) -> ProblemLike:
    if (problem is None) == (class_ is None):
        raise InputError("give either a problem or --class, as in: --class weakly_convex")
    if problem is not None:
        return problem
    source = resources.files("discovery").joinpath("standard_problems.toml").read_text("utf-8")
    standard, name = tomllib.loads(source), class_name(str(class_))
    if name not in standard:
        raise InputError(
            f"there is no standard problem for {class_!r}.{suggestion(name, standard)}"
        )
    return str(standard[name])


def _optimised(job: Job, templates: Sequence[Template]) -> Chains:
    """The best designs at small N, for the leanest template that does as well as any."""
    best: tuple[float, Chains] | None = None
    for template in templates[:2]:
        chains = Chains(job, template.potential)
        value = chains.optimum(2).value
        if best is None or value < best[0] * (1 - 1e-5):
            best = value, chains
    assert best is not None
    for N in _SMALL if math.isfinite(best[0]) and job.problem.design else ():
        job.progress(f"N = {N}: the best design gives {best[1].optimum(N).value:.7g}")
    return best[1]


def _table(job: Job, chains: Chains, found: Found | None, wanted: Sequence[int]) -> list[Run]:
    """Each N with every inequality, and on the mined support, beside the theorem's bound."""
    runs: list[Run] = []
    bound = found and Bound(found.theorem)
    for N in wanted:
        if runs and job.remaining(_SECONDS) <= 0:
            break
        if job.problem.design and N not in chains.designs:
            chains.optimum(N)
        run = chains.run(N)
        if found and found.dropped and chains.setup(N).potential:
            run = _with_refit(run, chains, {group for group in found.dropped if not group.block})
        runs.append(
            with_bound(run, bound, chains.designs.get(N, {})) if bound and run.value else run
        )
        job.progress(
            f"N = {N}: " + (f"{run.value:.7g}, {run.evidence}" if run.value else "no bound")
        )
    cases = {N: (chains.setup(N), chains.designs[N]) for N in chains.designs if 0 < N <= _GLOBAL_N}
    return globally(job, runs, cases, min(_GLOBAL_SECONDS, job.remaining(_SECONDS) * 0.8))


def _with_refit(run: Run, chains: Chains, dropped: set[Key]) -> Run:
    """Fewer inequalities give no design a smaller bound. So where the mined ones lose nothing at
    the best design, it is the best for them too, and needs no search of its own.
    """
    family = parametric_sdp(chains.setup(run.N))
    support = {key for key in family.template.keys if group_of(key) not in dropped}
    best = family.point(chains.designs.get(run.N, {}))
    refit = evaluate(with_support(family, support), best, chains.job.solver)
    is_kept = run.value is not None and math.isclose(refit.value, run.value, rel_tol=_SAME_VALUE)
    if len(best) and not (refit.is_usable and is_kept):
        apart = replace(chains, designs=dict(chains.designs))
        refit = apart.optimum(run.N, support.__contains__).solution
    return replace(run, details={**run.details, "refit": refit.value}) if refit.is_usable else run
