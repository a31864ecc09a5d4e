"""The best design at one horizon: warm starts, splices and random starts, each searched locally."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from solve.design.extend import extensions
from solve.design.ipopt_solver import local_optimum
from solve.design.local import ROUGH, Effort, descend, evaluate_with
from solve.design.parametric_sdp import Design, parametric_sdp
from solve.design.schedules import Layout, is_schedule
from solve.design.splice import Pool, Position, Segment, Shape
from solve.executor import Executor
from solve.sdp.data import Array, Solution
from solve.sdp.solvers import Request
from symbolic.model.setup import Setup
from symbolic.model.trajectory import Entry

_SAME = 1e-6  # relative gap between two values of one optimum
_BETTER = 1e-3  # a gap that stopping early does not explain
_NEARLY_BEST = 0.03
_RUNNERS_UP = 8
# Numbers of starts follow from the size of the SDP, never from the clock or the workers, so that a
# seed always gives the same result.
_SMALL = 60  # constraints in a block
_WORTH_WORKERS = 30
_BATCH = 4
_FEW_ENTRIES = 6
_RESCUE_STARTS = 40
_SPLICE_ROUNDS = 5
_SPLICE_RADIUS = 0.02
_WORTH_TRYING = 1e-4  # how far a guess's total may fall short of the best design's


@dataclass(frozen=True)
class Multistart:
    effort: Effort = field(default_factory=Effort)
    seed: int = 0
    executor: Executor = field(default_factory=Executor)


@dataclass(frozen=True)
class BestDesign:
    """The best design found, and other local optima that come close.

    `is_rugged` says that local searches ended at different values, here or at a shorter horizon.
    A search that a deadline cut short is not `is_complete`. `value` is infinite if no design had
    a bounded worst case.
    """

    N: int
    value: float
    design: Design
    runners_up: tuple[Design, ...] = ()
    is_rugged: bool = False
    is_complete: bool = True


class _Trial(NamedTuple):
    value: float
    point: Array
    is_stationary: bool = False
    solution: Solution | None = None


_Task = Callable[[Setup, Effort, Array], _Trial]


def best_design(
    setup: Setup,
    shorter: Sequence[BestDesign] = (),
    search: Multistart | None = None,
    start: Mapping[Entry, Any] | None = None,
) -> BestDesign:
    """`shorter` holds the optima at smaller N, in order. `start` replaces the file's."""
    explorer = _Explorer(setup, shorter, search or Multistart(), start or {})
    if explorer.is_rugged and explorer.try_splices():
        explorer.try_start()
    else:
        explorer.try_warm_starts()
        if explorer.best.value == math.inf:
            explorer.rescue()
        if explorer.best.value < math.inf and setup.entries:
            explorer.try_random_starts()
            explorer.try_splices()
    explorer.polish()
    return explorer.optimum()


class _Explorer:
    """Keeps one trial for each value seen, the best first."""

    def __init__(
        self,
        setup: Setup,
        shorter: Sequence[BestDesign],
        search: Multistart,
        start: Mapping[Entry, Any],
    ) -> None:
        self.setup, self.family, self.effort = setup, parametric_sdp(setup), search.effort
        self.shorter = [o for o in shorter if o.design and o.value < math.inf]
        self.was_complete = all(optimum.is_complete for optimum in shorter)
        self.is_rugged = any(optimum.is_rugged for optimum in shorter)
        self.size = len(self.family.template.keys) / len(self.family.template.atoms)
        self.executor = search.executor
        self.random = np.random.default_rng([search.seed, setup.N])
        self.start = self.family.point(start)
        self.trials = [_Trial(math.inf, self.start)]
        self.polished: _Trial | None = None
        self.tried: set[Shape] = set()
        self.refuted: set[tuple[Position, Shape]] = set()

    @property
    def best(self) -> _Trial:
        return self.trials[0]

    def try_warm_starts(self) -> None:
        """The best of the start and the extensions of the last design."""
        points = extensions(self.family, self.shorter[-1].design) if self.shorter else []
        self._record(self._ranked([*points, self.start])[:1])
        if self.effort.is_late and points:
            self.try_start()

    def try_start(self) -> None:
        """However the search went, its result is never worse than the start."""
        self._record([_evaluated(self.setup, self.effort, self.start)])

    def rescue(self) -> None:
        """For a start with no bounded worst case: shorter and longer steps, then random ones."""
        base = np.where(self.start != 0, self.start, 1.0)
        points = [p * 4.0**k for k in (-1, 1, -2, 2, -4, -7) for p in (self.start, base)]
        for _ in range(_RESCUE_STARTS):
            scale = 10 ** self.random.uniform(-2, 0.5) * self.random.choice([1, 1, -1])
            points.append(self._perturbed(base) * scale)
        while len(base) and points and self.best.value == math.inf and not self.effort.is_late:
            batch, points = points[: 3 * _BATCH], points[3 * _BATCH :]
            self._descend([trial.point for trial in self._ranked(batch)[:_BATCH]])

    def try_random_starts(self) -> None:
        """Around a local optimum. If they beat it, the problem is rugged."""
        if not self.best.is_stationary:
            self.polish()
        before = self.best.value
        if not self.effort.is_late:
            points = [self._perturbed(self.best.point) for _ in range(self._random_count())]
            self._descend(points, known=self.best.point)
        self.is_rugged |= _is_below(self.best.value, before, _BETTER)

    def _random_count(self) -> int:
        """A few variables are cheap to explore, and a rugged problem is worth it. A rough search
        gets fewer starts.
        """
        is_table = any(len(entry.indices) > 1 for entry in self.setup.entries)
        if self.is_rugged or len(self.setup.entries) <= _FEW_ENTRIES / (1 + is_table):
            return _BATCH if self.size <= _SMALL and self.effort.tolerance < ROUGH else _BATCH // 2
        return 0

    def try_splices(self) -> bool:
        """Whether the pool foresaw the best design, so that its joins can be trusted."""
        if not is_schedule(self.setup.entries) or not (self.is_rugged or self.size <= _SMALL):
            return False
        layout = Layout.of(self.family)
        designs = [d for optimum in self.shorter for d in (optimum.design, *optimum.runners_up)]
        older = [layout.steps(design) for design in designs if is_schedule(design)]
        constants = self.family.point(self.shorter[-1].design) if older else self.start
        was_foreseen = False
        for _ in range(_SPLICE_ROUNDS if older else 0):
            newer = [layout.steps(self.family.design(t.point)) for t in self._nearly_best()]
            pool = Pool(older + newer, self.refuted)
            least = abs(newer[0][:, 0]).sum() * (1 - _WORTH_TRYING) if newer else 0
            guesses = [g for g in pool.guesses(layout.length) if g.shape not in self.tried]
            guesses = [g for g in guesses if g.total > least or not self.tried][:_BATCH]
            if not guesses or (self.tried and self.effort.is_late):
                break
            points = [layout.point(guess.steps, constants) for guess in guesses]
            trials = self._descend(points, radius=_SPLICE_RADIUS)
            for guess, trial in zip(guesses, trials, strict=True):
                found = Segment.cut(layout.steps(self.family.design(trial.point)), pool.whole)
                self.tried |= {guess.shape, found.shape}
                self.refuted |= pool.untested(guess) - pool.untested(found)
                if trial.value < math.inf and not _is_below(self.best.value, trial.value, _SAME):
                    was_foreseen = math.isclose(found.total, guess.total, rel_tol=_BETTER)
        return was_foreseen and self.best.value < self.shorter[-1].value

    def polish(self) -> None:
        """Take the best trial to a local optimum, to full precision."""
        best = self.best
        if best.value < math.inf and best is not self.polished and not self.effort.is_late:
            radius = _SPLICE_RADIUS if best.is_stationary else self.effort.radius
            effort = replace(self.effort, radius=radius)
            found = local_optimum(self.family, best.point, effort, best.solution)
            if found.value < math.inf:
                self.polished = _Trial(found.value, self.family.point(found.design), True)
                self.trials[0] = self.polished

    def optimum(self) -> BestDesign:
        best = self.best
        return BestDesign(
            N=self.setup.N,
            value=float(best.value),
            design=self.family.design(best.point),
            runners_up=tuple(
                self.family.design(t.point) for t in self._nearly_best() if t is not self.best
            ),
            is_rugged=self.is_rugged,
            is_complete=self.was_complete and not self.effort.is_late,
        )

    def _nearly_best(self) -> list[_Trial]:
        limit = self.best.value + _NEARLY_BEST * abs(self.best.value)
        return [t for t in self.trials[:_RUNNERS_UP] if t.is_stationary and t.value <= limit]

    def _ranked(self, points: list[Array]) -> list[_Trial]:
        """Without those whose worst case is unbounded."""
        trials = self._map(_evaluated, self.effort, points[:1], 0)
        task = partial(_evaluated, nearby=trials[0].solution)
        trials += self._map(task, self.effort, points[1:], _WORTH_WORKERS * 10)
        return sorted((t for t in trials if t.value < math.inf), key=lambda trial: trial.value)

    def _descend(self, points: list[Array], **changes: Any) -> list[_Trial]:
        effort = replace(self.effort, tolerance=ROUGH, steps=20, **changes)
        trials = self._map(_descended, effort, points, _WORTH_WORKERS)
        self._record(trials)
        optima = [t.value for t in self.trials if t.is_stationary]
        # Far worse stationary points, such as a method that stands still, say nothing.
        rivals = [value for value in optima if not _is_below(self.best.value, value, 0.5)]
        if rivals and is_schedule(self.setup.entries):
            self.is_rugged |= _is_below(rivals[0], rivals[-1], _BETTER)
        return trials

    def _map(self, task: _Task, effort: Effort, points: list[Array], least: int) -> list[_Trial]:
        """Workers take part from `least` constraints on. Until some design has a value, the first
        point is tried however late it is.
        """
        inside = [np.clip(point, self.family.lower, self.family.upper) for point in points]
        items = [(p, not i and self.best.value == math.inf) for i, p in enumerate(inside)]
        executor = self.executor if self.size >= least else Executor()
        return executor.map(partial(_in_time, task, self.setup, effort), items)

    def _record(self, trials: list[_Trial]) -> None:
        ranked = sorted([*trials, *self.trials], key=lambda trial: trial.value)
        self.trials = ranked[:1]
        for trial in ranked[1:]:
            if _is_below(self.trials[-1].value, trial.value, _SAME):
                self.trials.append(trial)
            elif trial is self.polished:
                self.trials[-1] = trial

    def _perturbed(self, point: Array) -> Array:
        sizes = self.family.sizes(point)
        noise = self.random.standard_normal((2, len(point)))
        if is_schedule(self.setup.entries):
            point = np.where(self.random.random(len(point)) < 0.5, point, self.start)
        return point * np.exp(0.6 * noise[0]) + 0.1 * np.where(sizes > 0, sizes, 1) * noise[1]


def _is_below(value: float, other: float, margin: float) -> bool:
    return bool(value + margin * abs(value) < other)


def _in_time(task: _Task, setup: Setup, effort: Effort, item: tuple[Array, bool]) -> _Trial:
    point, is_needed = item
    return (
        task(setup, effort, point) if is_needed or not effort.is_late else _Trial(math.inf, point)
    )


def _evaluated(
    setup: Setup, effort: Effort, point: Array, nearby: Solution | None = None
) -> _Trial:
    """Even the solution at a design that is far away halves the steps of a solve."""
    family, request = parametric_sdp(setup), Request(effort.solver)
    if nearby and nearby.is_usable:
        request = replace(effort, deadline=math.inf).request(family.template, nearby, 1.0)
    solution = evaluate_with(family, point, request)
    return _Trial(solution.value if solution.is_usable else math.inf, point, solution=solution)


def _descended(setup: Setup, effort: Effort, point: Array) -> _Trial:
    family = parametric_sdp(setup)
    found = descend(family, point, effort)
    return _Trial(found.value, family.point(found.design), found.is_stationary)
