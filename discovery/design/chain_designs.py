"""The numerical side of a potential: its best design and bound at each N, certified."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from discovery.design.certified import certified_run
from discovery.runtime.job import Job
from solve.design.extend import extend
from solve.design.ipopt_solver import local_optimum
from solve.design.local import DesignPoint, Effort, with_support
from solve.design.multistart import BestDesign
from solve.design.parametric_sdp import parametric_sdp
from solve.design.scalar import smooth_optimum
from symbolic.model.chain import Potential
from symbolic.model.inequalities import Key
from symbolic.model.setup import Setup
from symbolic.results.design import Design
from symbolic.results.records import LOCAL, Run

_GAP = 1e-3
_SHORT = 25  # beyond, the general search needs more and more iterations


@dataclass
class Chains:
    """`designs` holds the best design of each horizon that has been solved."""

    job: Job
    potential: Potential
    designs: dict[int, Design] = field(default_factory=dict)

    def setup(self, N: int) -> Setup:
        """The full horizon stands in where N is too small for a chain."""
        fits = N + self.potential.last >= self.potential.first
        return Setup(self.job.problem, N, self.potential if fits else None)

    def optimum(self, N: int, keep: Callable[[Key], bool] | None = None) -> DesignPoint:
        """A local optimum, from the nearest solved design or else from the problem's start."""
        setup, solver = self.setup(N), self.job.solver
        family = parametric_sdp(setup)
        if keep is not None:
            family = with_support(family, list(filter(keep, family.template.keys)))
        start = family.start
        if known := [n for n in self.designs if n <= N and self.designs[n]]:
            nearest = self.designs[max(known)]
            start = family.point(nearest if max(known) == N else extend(setup, nearest, solver))
        effort = Effort(deadline=time.time() + max(self.job.remaining(), 1), solver=solver)
        quick = smooth_optimum(family, start, effort) if len(start) == 1 and N > _SHORT else None
        found = quick or local_optimum(family, start, effort)
        if found.solution.is_usable:
            self.designs[N] = found.design
        return found

    def optima(
        self, wanted: Sequence[int], seconds: float, starts: Mapping[int, Design] | None
    ) -> Generator[BestDesign, None, None]:
        deadline = time.monotonic() + seconds
        for N in wanted:
            self.designs |= {N: starts[N]} if starts else {}
            found = self.optimum(N)
            yield BestDesign(N, found.value, found.design, is_complete=time.monotonic() < deadline)
            if time.monotonic() > deadline:
                return

    def run(self, N: int) -> Run:
        setup = self.setup(N)
        design = self.designs.get(N) or dict(
            zip(setup.entries, parametric_sdp(setup).start, strict=True)
        )
        run = certified_run(self.job, setup, design)
        return replace(run, optimality=LOCAL) if setup.entries and run.value is not None else run


def globally(
    job: Job, runs: Sequence[Run], cases: Mapping[int, tuple[Setup, Design]], seconds: float
) -> list[Run]:
    """Bound every design from below, for as many of the smallest N as the time allows."""
    from discovery.design.global_search import global_run

    deadline, done = time.monotonic() + seconds, list(runs)
    alone = replace(job, asked_jobs=1)  # these trees close sooner than workers start
    for position, run in enumerate(runs):
        left = deadline - time.monotonic()
        if run.N not in cases or run.optimality != LOCAL or not run.certificate or left <= 0:
            continue
        job.progress(f"N = {run.N}: showing that no other design does better")
        found = global_run(alone, *cases[run.N], gap=_GAP, seconds=left)
        if found.details.get("interrupted"):
            raise KeyboardInterrupt
        if found.optimality == LOCAL and found.design == run.design:
            break
        # What was said of the old design does not hold for a better one.
        kept = run.details if found.design == run.design else {}
        done[position] = replace(found, details={**kept, **found.details})
        if found.optimality == LOCAL:
            break
    return done
