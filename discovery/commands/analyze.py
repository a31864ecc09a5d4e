"""`discover analyze`: the worst case of a fixed method."""

from __future__ import annotations

from typing import Any, Unpack

from discovery.certified import run_of
from discovery.job import Common, Horizons, Job, ProblemLike, horizons
from discovery.result import Result
from solve.rounding import solve_design
from symbolic.design import exact_start_design
from symbolic.setup import Setup


def analyze(
    problem: ProblemLike, N: Horizons = 5, *, design: Any = None, **common: Unpack[Common]
) -> Result:
    job = Job.begin("analyze", problem, common)
    runs = []
    for n in horizons(N):
        setup = Setup(job.problem, n)
        runs.append(run_of(job, solve_design(setup, exact_start_design(setup), solver=job.solver)))
    return job.finish(runs=runs)
