"""Searches at several horizons, each warm-started from a fixed ladder of shorter ones.

The ladder below N depends only on the problem. The result at N is therefore the same, whichever
other horizons were asked for and however the work was shared out.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from solve.design.local import ROUGH
from solve.design.multistart import BestDesign, Multistart, best_design
from solve.executor import Executor
from symbolic.errors import InputError
from symbolic.language.problem import Problem
from symbolic.model.setup import Setup

_SHARE_OF_RUNGS = 0.6  # of the time until the deadline
_STARTS = 4  # how many workers one search can keep busy
_WORTH_A_WORKER = 5  # the least horizon


def _has_schedule(problem: Problem) -> bool:
    return max(len(variable.indices) for variable in problem.design.values()) == 1


def rungs(problem: Problem, N: int) -> list[int]:
    """Splicing learns from many short schedules. Other designs need only a warm start."""
    if _has_schedule(problem):
        below, last = [n for n in (*range(1, 9), 10, 12) if n < N], 12
        while (last := round(last * 1.25)) <= 0.85 * N:
            below.append(last)
        return below
    below, last = [2] if N > 2 else [], 2
    while (last := round(last * 2.4)) <= (N + 1) / 2:
        below.append(last)
    return below


@dataclass(frozen=True)
class Memory:
    """Where finished searches are kept between runs."""

    recall: Callable[[int], BestDesign | None] = lambda N: None
    remember: Callable[[BestDesign], None] = lambda optimum: None


def climb(
    problem: Problem, wanted: Sequence[int], search: Multistart, memory: Memory | None = None
) -> Iterator[BestDesign]:
    """Yields each wanted horizon as it is finished. Past the deadline, only one more is."""
    memory, now = memory or Memory(), time.time()
    on_ladder = {n for N in wanted for n in rungs(problem, N) if _has_schedule(problem)}
    needed = on_ladder | set(wanted)
    done = {N: optimum for N in sorted(needed) if (optimum := memory.recall(N))}
    yield from (done[N] for N in wanted if N in done)
    deadline = now + (search.effort.deadline - now) * _SHARE_OF_RUNGS
    on_rungs = replace(search, effort=replace(search.effort, deadline=deadline))
    below = done
    if not _has_schedule(problem):  # a warm start needs few digits, and is no result
        below, rough = {}, replace(on_rungs, effort=replace(on_rungs.effort, tolerance=ROUGH))
        for n in rungs(problem, max(needed - done.keys(), default=0)):
            below[n] = _rung(problem, n, below, rough)
    while waiting := sorted(needed - done.keys()):
        ready = [N for N in waiting if all(n in below for n in rungs(problem, N))]
        if ready[0] not in wanted:
            found: Iterable[BestDesign] = [_rung(problem, ready[0], below, on_rungs)]
        else:
            found = _together(problem, [N for N in ready if N in wanted], below, search)
        for optimum in found:
            done[optimum.N] = optimum
            if optimum.is_complete:
                memory.remember(optimum)
            if optimum.N in wanted:
                yield optimum
        if search.effort.is_late and any(N in done for N in wanted if N in waiting):
            return


def _rung(problem: Problem, N: int, done: dict[int, BestDesign], search: Multistart) -> BestDesign:
    """A horizon that nobody asked for may be skipped, and need not make sense for the problem."""
    if search.effort.is_late:
        return BestDesign(N, math.inf, {}, is_complete=False)
    try:
        return _search(problem, done, search, N)
    except InputError:
        return BestDesign(N, math.inf, {})


def _together(
    problem: Problem, ready: list[int], done: dict[int, BestDesign], search: Multistart
) -> Iterator[BestDesign]:
    """Several horizons go to a worker each. A single one shares out its starts instead."""
    workers = search.executor.workers
    if not 1 < min(workers, _STARTS) <= len(ready) or ready[0] < _WORTH_A_WORKER:
        yield _search(problem, done, search, ready[0])
        return
    task = partial(_in_time, problem, dict(done), replace(search, executor=Executor()), ready[0])
    yield from (found for _, found in search.executor.completed(task, ready) if found)


def _in_time(
    problem: Problem, done: dict[int, BestDesign], search: Multistart, first: int, N: int
) -> BestDesign | None:
    return None if search.effort.is_late and first != N else _search(problem, done, search, N)


def _search(
    problem: Problem, done: dict[int, BestDesign], search: Multistart, N: int
) -> BestDesign:
    return best_design(Setup(problem, N), [done[n] for n in rungs(problem, N)], search)
