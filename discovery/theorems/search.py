"""The search for a theorem: the strongest numerical proof first, then simpler and weaker ones."""

from __future__ import annotations

import heapq
import math
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count

from discovery.theorems.candidates import Candidate, Laboratory
from discovery.theorems.sampling import Sampling, samplings
from solve.floats import Floats
from solve.guidance import common_weights, nonnegative_combination
from symbolic.derive.anytime import ignores_horizon
from symbolic.derive.assembly import assemble
from symbolic.derive.draft import Draft, Subject, drafts
from symbolic.derive.pruning import pruned
from symbolic.derive.samples import NoProof, Point, Tools
from symbolic.derive.templates import Template
from symbolic.errors import InputError, Rejected
from symbolic.inequalities import Key
from symbolic.kernel.theorem import Theorem, check_theorem
from symbolic.language.problem import Problem

_MOST_TURNS, _TURNS_TO_IMPROVE = 30, 12
_SAME = 1e-4


class OutOfTime(Exception):
    pass


@dataclass(frozen=True)
class Found:
    """`looseness` is the numerical proof's bound over the worst case, at one horizon."""

    theorem: Theorem
    candidate: Candidate
    looseness: float
    laboratory: Laboratory
    subject: Subject
    points: Sequence[Point]


@dataclass
class TheoremSearch:
    """`design` holds one value for each design variable, near which the theorem should hold.

    With the `support` of a full-horizon certificate, only its partial sums are tried.
    """

    problem: Problem
    templates: Sequence[Template]
    design: Mapping[str, float]
    deadline: float
    progress: Callable[[str], None]
    seed: int = 0
    solver: str | None = None
    support: Collection[Key] | None = None
    best: Found | None = None
    # The strongest numerical proof, and why each attempt that had one stopped.
    strongest: tuple[float, Candidate] | None = None
    failures: list[str] = field(default_factory=list)

    def run(self) -> Found | None:
        try:
            for sampling in samplings(self.problem, self.design, self.seed):
                with suppress(InputError):  # a sample may break a condition such as mu < L
                    self._search(sampling)
                if self.best:
                    break
        except OutOfTime:
            self.failures.append("the time limit was reached")
        if self.best:
            self.best = replace(self.best, theorem=pruned(self.best.theorem))
        return self.best

    def check_time(self) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTime

    def _search(self, sampling: Sampling) -> None:
        laboratory = Laboratory(sampling, self.solver)
        if not all(map(math.isfinite, laboratory.worst_cases.values())):
            self.failures.append("the worst case is unbounded")
            return
        modes = (True, False) if ignores_horizon(self.problem) else (False,)
        candidates = [Candidate(template, mode) for mode in modes for template in self.templates]
        if self.support is not None:
            candidates = [laboratory.within(candidate, self.support) for candidate in candidates]
        simpler: list[Candidate] = []
        queues = [self._strongest_first(laboratory, waiting) for waiting in (candidates, simpler)]
        tried: set[Candidate] = set()
        # The two queues take turns: the strongest proof may have no closed form at all.
        for turn in range(_MOST_TURNS):
            looseness, candidate = next(queues[turn % 2]) or next(queues[1 - turn % 2]) or (0, None)
            if candidate is None or (self.best and turn >= _TURNS_TO_IMPROVE):
                return
            if sparse := self._attempt(laboratory, candidate, looseness, tried):
                for weaker in laboratory.simplifications(sparse):
                    simpler += [replace(weaker, anytime=mode) for mode in modes]

    def _strongest_first(
        self, laboratory: Laboratory, waiting: list[Candidate]
    ) -> Iterator[tuple[float, Candidate] | None]:
        """The next that could beat the best theorem, if any. The caller may add to `waiting`."""
        heap: list[tuple[float, int, float, Candidate]] = []
        order = count()
        while True:
            self.check_time()
            to_beat = self.best.looseness * (1 - _SAME) if self.best else math.inf
            if to_beat > 1 and waiting and not (heap and heap[0][0] == 0):
                candidate = waiting.pop(0)
                with suppress(InputError):
                    if (looseness := laboratory.looseness(candidate)) < 1e9:
                        heapq.heappush(
                            heap, (_rank(candidate, looseness), next(order), looseness, candidate)
                        )
            elif to_beat > 1 and heap:
                _, _, looseness, candidate = heapq.heappop(heap)
                if self.strongest is None or looseness < self.strongest[0] * (1 - _SAME):
                    self.strongest = looseness, candidate
                if looseness < to_beat:
                    yield looseness, candidate
            else:
                yield None

    def _attempt(
        self, laboratory: Laboratory, candidate: Candidate, looseness: float, tried: set[Candidate]
    ) -> Candidate | None:
        """Try to prove one candidate. On failure, return its sparse form to simplify further."""
        self.progress(f"Trying a potential in {candidate} ({looseness:.4f} times the worst case)")
        sampling, sparse = laboratory.sampling, None
        tools = Tools(Floats(), common_weights, nonnegative_combination, self.check_time)
        subject = Subject(self.problem, sampling.symbolic, sampling.units, tools)
        points = [Point(values, 3 + i, 0) for i, values in enumerate(sampling.values)]
        try:
            sparse = laboratory.sparsified(candidate)
            if sparse in tried:
                return None
            tried.add(sparse)
            for draft in drafts(subject, sparse.potential, laboratory.observations(sparse)):
                self.progress(f"Guessed the potential {draft.potential}")
                if theorem := self._theorem(subject, draft, sparse, points):
                    self.best = Found(theorem, sparse, looseness, laboratory, subject, points)
                    return None
        except (NoProof, InputError) as error:
            self._note(error)
        return sparse

    def _theorem(
        self, subject: Subject, draft: Draft, candidate: Candidate, points: Sequence[Point]
    ) -> Theorem | None:
        """The generic step may fail at the first or last k, which the ends then take over."""
        layout = candidate.potential
        example = {"N": "1", **{name: f"{value:.6g}" for name, value in self.design.items()}}
        for later, earlier in ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1)):
            moved = replace(layout, first=layout.first + later, last=layout.last - earlier)
            try:
                theorem = assemble(subject, draft, moved, points, example)
                theorem = replace(theorem, example=example | {"N": str(theorem.chain_N + 4)})
                check_theorem(theorem)
            except (NoProof, InputError, Rejected) as error:
                self._note(error)
            else:
                return theorem
        return None

    def _note(self, error: Exception) -> None:
        self.failures.append(str(error))
        self.progress(f"  {error}")


def _rank(candidate: Candidate, looseness: float) -> float:
    """The strongest first. Among simplified ones, a lean template and a deep cut count for more."""
    loss = round(math.log(max(looseness, 1)), 4)
    if not candidate.cuts:
        return loss
    return (
        10
        + loss
        + 0.05 * len(candidate.potential.terms)
        - 0.3 * (candidate.cuts + candidate.anytime)
    )
