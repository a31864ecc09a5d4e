"""What every command starts from: its problem, its options, its directory and its clock."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from discovery.runtime import findings
from discovery.runtime.options import Common, Horizons, horizons, validate
from discovery.runtime.result import Result, publish
from discovery.runtime.storage import Directory
from symbolic import limits
from symbolic.errors import InputError, suggestion
from symbolic.files.advice import advice
from symbolic.files.dry_run import rehearse
from symbolic.files.text import read_problem
from symbolic.language.problem import Problem

__all__ = ["CATALOG", "Common", "Horizons", "Job", "ProblemLike", "horizons", "load_problem"]

ProblemLike = Problem | str | os.PathLike[str]
CATALOG = Path(__file__).parents[1] / "catalog"


def catalog_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(CATALOG.glob("*.toml"))}


def example_files() -> dict[str, Path]:
    """The rest of the catalog, with a folder for each group."""
    return {path.stem: path for path in sorted(CATALOG.glob("*/*.toml"))}


def problem_path(name: str | os.PathLike[str], beside: Path = Path()) -> Path:
    """The file of a catalog name, or else of a path that is relative to `beside`."""
    listed, path = catalog_files(), beside / os.path.expanduser(name)
    if name in listed:
        return listed[str(name)]
    if os.path.exists(path) and not path.is_dir():
        return path
    listed = example_files() | listed  # a file in the working directory goes before an example
    if (spelt := str(name).strip().lower().replace("-", "_")) in listed:
        return listed[spelt]
    if path.suffix or len(Path(name).parts) > 1 or os.path.isdir(path):
        return path
    if os.path.isfile(f"{path}.toml"):
        hint = f" Did you mean '{name}.toml'?"
    else:
        hint = suggestion(spelt, listed)
    raise InputError(f"'{name}' is neither a file nor a problem of the catalog.{hint}")


def load_problem(problem: ProblemLike) -> Problem:
    if isinstance(problem, Problem):
        return problem
    if not isinstance(problem, str | os.PathLike):
        raise InputError(f"a problem is a Problem, a catalog name or a path, not {problem!r}")
    return read_problem(problem_path(problem))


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
    asked_jobs: int | None
    seed: int
    solver: str | None
    scheduler: str | None
    progress: Callable[[str], None]
    pdf: bool | None = None

    @classmethod
    def begin(cls, command: str, problem: ProblemLike, common: Common) -> Job:
        started = time.monotonic()
        validate(common)
        loaded = load_problem(problem).with_parameters(common.get("set") or {})
        name = Path(loaded.origin).stem if loaded.origin else f"problem_{loaded.digest[:8]}"
        directory = Directory(Path(os.path.expanduser(common.get("out") or Path("runs") / name)))
        directory.require_writable()
        findings.note(findings.Begun(Result(command, loaded, str(directory.path))))
        rehearse(loaded)
        return cls(
            command=command,
            problem=loaded,
            directory=directory,
            started=started,
            time_limit=common.get("time_limit"),
            asked_jobs=common.get("jobs"),
            seed=common.get("seed") or 0,
            solver=common.get("solver"),
            scheduler=common.get("scheduler"),
            progress=common.get("progress") or _silent,
            pdf=common.get("pdf"),
        )

    @property
    def jobs(self) -> int:
        """By default the cores that this process may use, within a container's quota."""
        return self.asked_jobs or min(import_module("joblib").cpu_count(), limits.JOBS)

    def remaining(self, default_limit: float = math.inf) -> float:
        """Seconds left of the user's time limit, or else of the command's own."""
        limit = default_limit if self.time_limit is None else self.time_limit
        return limit - (time.monotonic() - self.started)

    def finish(self, **found: Any) -> Result:
        """Save the outcome, given by the fields of `Outcome`, and write its report."""
        found["notes"] = [*found.get("notes", ()), *advice(self.problem)]
        found |= {key: tuple(found[key]) for key in ("runs", "corollaries", "notes") & found.keys()}
        result = Result(self.command, self.problem, str(self.directory.path), **found)
        findings.note(findings.Finished(result))
        return publish(result, self.directory, self.pdf)
