"""What every command starts from: its problem, its options, its directory and its clock."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

from discovery.storage import Directory
from symbolic.language.files import read_problem
from symbolic.language.problem import Problem
from symbolic.records import Outcome

ProblemLike = Problem | str | os.PathLike[str]
Horizons = int | str | Iterable[int]
CATALOG = Path(__file__).parent / "catalog"


class Common(TypedDict, total=False):
    """The flags that all commands share, as keyword arguments."""

    set: Mapping[str, Any] | None
    out: str | os.PathLike[str] | None
    time_limit: float | None
    jobs: int | None
    seed: int
    solver: str | None
    scheduler: str | None
    progress: Callable[[str], None] | None


def load_problem(problem: ProblemLike) -> Problem:
    if isinstance(problem, Problem):
        return problem
    listed = CATALOG / f"{problem}.toml"
    return read_problem(listed if listed.is_file() else Path(problem))


def horizons(N: Horizons) -> list[int]:
    """5, "1..5", "1,2,10" or a range, as a sorted list."""
    if isinstance(N, str):
        parts = [part.split("..") for part in N.split(",")]
        return sorted({n for ends in parts for n in range(int(ends[0]), int(ends[-1]) + 1)})
    return [N] if isinstance(N, int) else sorted({*N})


def _silent(message: str) -> None:
    pass


@dataclass(frozen=True)
class Job:
    """`progress` takes one line of plain text. A line that starts with '\\r' replaces the last."""

    command: str
    problem: Problem
    directory: Directory
    started: float
    time_limit: float | None
    jobs: int
    seed: int
    solver: str | None
    scheduler: str | None
    progress: Callable[[str], None]

    @classmethod
    def begin(cls, command: str, problem: ProblemLike, common: Common) -> Job:
        loaded = load_problem(problem).with_parameters(common.get("set") or {})
        name = Path(loaded.origin or "problem").stem
        return cls(
            command=command,
            problem=loaded,
            directory=Directory(Path(common.get("out") or Path("runs") / name)),
            started=time.monotonic(),
            time_limit=common.get("time_limit"),
            jobs=common.get("jobs") or os.cpu_count() or 1,
            seed=common.get("seed", 0),
            solver=common.get("solver"),
            scheduler=common.get("scheduler"),
            progress=common.get("progress") or _silent,
        )

    def remaining(self, default_limit: float = math.inf) -> float:
        """Seconds left of the user's time limit, or else of the command's own."""
        limit = default_limit if self.time_limit is None else self.time_limit
        return limit - (time.monotonic() - self.started)

    def finish(self, **found: Any) -> Outcome:
        """Save the outcome, given by the fields of `Outcome`, and write its report."""
        return Outcome(self.command, self.problem, str(self.directory.path), **found)
