"""The tree on two workers against one. It needs two idle cores."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from statistics import median

from benchmarks.bench_global import timed
from benchmarks.harness import Row
from symbolic.results.records import LOCAL

_PAIRS = 3
_METHOD = (
    "Wall time of the lower bound alone, with its exact check and the start of the second worker. "
    f"Medians of {_PAIRS} runs on each side, taken in turn."
)


def rows(quick: bool) -> Iterator[Row]:
    importlib.import_module("discovery.design.tree_run")  # this process's imports are not timed
    N = 1 if quick else 4
    runs = [timed("no_momentum", N, jobs) for jobs in (1, 2) * _PAIRS]
    one, two = (median(seconds for seconds, _ in runs[first::2]) for first in (0, 1))
    yield Row(
        f"Two workers against one, the tree of `no_momentum` N = {N}",
        f"{one / two:.2f}× ({two:.1f} s against {one:.1f} s)",
        "1.6×",
        one >= 1.6 * two and all(run.optimality != LOCAL for _, run in runs),
        _METHOD,
    )
