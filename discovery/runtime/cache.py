"""Finished work, kept in the run's directory so that the same command can go on from it.

    cache = Cache.of(job, design=...)
    run = cache.run(N) or cache.keep(compute(N))

Keep only what a time limit did not cut short.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from discovery import __version__
from discovery.runtime import findings
from discovery.runtime.job import Job
from symbolic.errors import InputError, Rejected
from symbolic.kernel.certificate import Certificate, check_certificate
from symbolic.results.design import design_floats, design_to_json
from symbolic.results.records import FORMAT, GLOBAL, LOCAL, NUMERICAL, Outcome, Run
from symbolic.results.saved import outcome_from_json, outcome_to_json

FOLDER = ".cache"
_TIGHTNESS = 2e-6


def _digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class Cache:
    """The entries for one problem, command and set of options. A damaged entry counts as absent."""

    job: Job
    key: str

    @classmethod
    def of(cls, job: Job, **options: Any) -> Cache:
        """`options` is all else that the results depend on, as JSON: contents, never paths."""
        inputs = [job.command, job.problem.table, job.seed, job.solver, options, __version__]
        return cls(job, _digest(inputs))

    def load(self, name: str) -> Any:
        try:
            entry = json.loads(self.job.directory.find(self._file(name)).read_bytes())
            is_intact = entry["checksum"] == _digest([self.key, name, entry["data"]])
        except (OSError, ValueError, TypeError, KeyError, RecursionError):
            return None
        return entry["data"] if is_intact else None

    def save(self, name: str, data: Any) -> None:
        entry = {"format": FORMAT, "checksum": _digest([self.key, name, data]), "data": data}
        self.job.directory.write(self._file(name), json.dumps(entry))

    def keep(self, run: Run) -> Run:
        """Save a run with its files, which another command may overwrite. A failure is not kept."""
        if run.value is not None:
            files = {role: Path(path).read_text(encoding="utf-8") for role, path in _files(run)}
            outcome = outcome_to_json(Outcome(self.job.command, self.job.problem, runs=(run,)))
            self.save(f"run{run.N}", {"outcome": outcome, "files": files})
        return findings.keep_run(run)

    def run(self, N: int) -> Run | None:
        """The kept run, after the kernel has checked it again. Its files are put back."""
        entry = self.load(f"run{N}")
        try:
            (run,) = outcome_from_json(entry["outcome"], self.job.directory.path).runs
            self._confirm(run, N, entry["files"])
            contents = {role: (Path(path).name, entry["files"][role]) for role, path in _files(run)}
        except (InputError, Rejected, KeyError, TypeError, ValueError):
            return None
        self.job.progress(f"N = {N}: reusing the saved result")
        paths = {role: self._restore(*file) for role, file in contents.items()}
        return findings.keep_run(_with_files(run, paths))

    def _confirm(self, run: Run, N: int, files: Mapping[str, str]) -> None:
        """Raises `Rejected` unless every word of evidence in the run is the kernel's."""
        claims = [run.N == N]
        if run.evidence != NUMERICAL or run.bound is not None:
            certificate = Certificate.from_json(json.loads(files["certificate"]))
            setup, bound = certificate.setup, float(certificate.bound)
            design = design_floats(certificate.design_by_entry)
            claims += [
                (setup.problem, setup.N, str(certificate.bound))
                == (self.job.problem, N, run.bound),
                (design_to_json(design) or None) == run.design,
                run.value is not None and abs(bound - run.value) <= _TIGHTNESS * abs(bound),
                check_certificate(certificate) == run.evidence,
            ]
        if run.optimality not in (None, LOCAL, GLOBAL):
            from symbolic.kernel.tree import Tree, check_tree

            tree = Tree.from_json(json.loads(files["optimality_certificate"]))
            claims += [
                (tree.setup.problem, tree.setup.N) == (self.job.problem, N),
                str(tree.certificate.bound) == run.bound,
                run.lower_bound is not None and run.lower_bound <= float(tree.bound),
                check_tree(tree) == run.optimality,
            ]
        if not all(claims):
            raise Rejected("the saved run does not match its certificate")

    def _restore(self, name: str, content: str) -> str:
        path = self.job.directory.path / name
        if path.is_file() and path.read_bytes() == content.encode():
            return str(path)
        return self.job.directory.write(name, content)

    def _file(self, name: str) -> str:
        return f"{FOLDER}/{self.key[:24]}.{name}.json"


def _files(run: Run) -> Iterator[tuple[str, str]]:
    """The certificates, and the `file` of each object among the details."""
    for role in ("certificate", "optimality_certificate"):
        if path := getattr(run, role):
            yield role, path
    for role, detail in run.details.items():
        if isinstance(detail, Mapping) and detail.get("file"):
            yield role, detail["file"]


def _with_files(run: Run, paths: Mapping[str, str]) -> Run:
    details = {
        role: {**detail, "file": paths[role]} if role in paths else detail
        for role, detail in run.details.items()
    }
    own: dict[str, Any] = {role: path for role, path in paths.items() if role not in details}
    return replace(run, details=details, **own)
