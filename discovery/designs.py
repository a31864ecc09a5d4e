"""The best designs of a job's problem, with every finished search kept for the next run."""

from __future__ import annotations

import math
import time
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any

from discovery.cache import Cache
from discovery.job import Job
from solve.executor import one_blas_thread, open_executor
from solve.family import Design
from solve.ladder import Memory, climb
from solve.local import Effort
from solve.search import Optimum, Search, best_design
from symbolic.setup import Setup
from symbolic.trajectory import Entry


def best_designs(
    job: Job, wanted: Sequence[int], seconds: float, starts: dict[int, Design] | None = None
) -> Generator[Optimum, None, None]:
    """Each horizon as it is finished. With `starts`, the search begins there, and with no ladder.

    Horizons that the time did not reach are left out.
    """
    effort = Effort(deadline=time.time() + seconds, solver=job.solver)
    with open_executor(job.jobs, job.scheduler) as executor, one_blas_thread():
        search = Search(effort, job.seed, executor)
        if starts is None:
            yield from climb(job.problem, wanted, search, _memory(job))
            return
        for N in wanted:
            yield best_design(Setup(job.problem, N), (), search, starts[N])
            if effort.is_late:
                return


def _memory(job: Job) -> Memory:
    cache = Cache.of(replace(job, command="search"))

    def recall(N: int) -> Optimum | None:
        if (data := cache.load(f"N{N}")) is None:
            return None
        best, *others = ({Entry(n, tuple(at)): h for n, at, h in d} for d in data["designs"])
        return Optimum(N, data["value"], best, tuple(others), data["is_rugged"])

    def remember(optimum: Optimum) -> None:
        if optimum.value < math.inf:
            designs = [_listed(design) for design in (optimum.design, *optimum.runners_up)]
            data = {"value": optimum.value, "designs": designs, "is_rugged": optimum.is_rugged}
            cache.save(f"N{optimum.N}", data)
            job.progress(
                f"N = {optimum.N}: the best design found has the value {optimum.value:.7g}"
            )

    return Memory(recall, remember)


def _listed(design: Design) -> list[Any]:
    return [[entry.name, list(entry.indices), value] for entry, value in design.items()]
