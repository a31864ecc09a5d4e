"""How many known rates `prove` reaches, from the file alone and on one core.

`python -m benchmarks.bench_rates [WORD ...]` prints each case whose group or name holds a word.
"""

from __future__ import annotations

import json
import sys
import tempfile
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

from benchmarks.harness import Row, process
from benchmarks.pepit_examples import Example, examples
from discovery.proving.summary import Bound
from discovery.runtime.job import load_problem
from solve.sdp.data import Sdp
from solve.sdp.floats import Floats
from solve.sdp.solvers import solve
from symbolic.kernel.theorem import check_saved
from symbolic.language.parser import parse
from symbolic.model.setup import Setup

HERE = Path(__file__).parent
_SECONDS, _COMPARED_AT, _SOLVED_AT = 120, (2, 3, 5, 8, 20, 60), (2, 5, 8, 12)
_GROUPS = {
    "published": "Published rates",
    "conjectured": "Conjectured rates",
    "variants": "Other published methods, and variants with other constants",
    "further": "Further methods, most of them with a recurrence or a horizon",
    "pepit": "PEPit's examples that state a rate for every N",
}


class Case(NamedTuple):
    group: str
    problem: str
    rate: Callable[[int], float]
    horizons: tuple[int, ...] = _COMPARED_AT

    @property
    def name(self) -> str:
        return Path(self.problem).stem


class Outcome(NamedTuple):
    """`ratio` is the largest quotient of the proved bound and the rate."""

    seconds: float
    bound: str = "no proof"
    ratio: float = float("inf")

    @property
    def is_reached(self) -> bool:
        return self.ratio < 1 + 1e-5 and self.seconds < _SECONDS


def _stated(problem: str, formula: str, N: int) -> float:
    setup = Setup(load_problem(problem), N)
    if formula == "tight":
        return solve(Sdp.of(setup.program(Floats()))).value
    return float(setup.trajectory(Floats()).value(parse(formula)))


def _published(example: Example, N: int) -> float:
    def unsolved(pep: Any, *_: object, **__: object) -> float:
        pep.wrapper = mock.Mock()  # some examples ask which solver ran
        return 1.0

    with mock.patch("PEPit.PEP.solve", unsolved):
        return float(example._replace(N=N).both()[1] or 0)


def cases() -> Iterator[Case]:
    for group, rates in tomllib.loads((HERE / "rates.toml").read_text(encoding="utf-8")).items():
        for name, formula in rates.items():
            file = HERE / "rates" / f"{name}.toml"
            problem = str(file) if file.exists() else name
            case = Case(group, problem, partial(_stated, problem, formula))
            yield case._replace(horizons=_SOLVED_AT) if formula == "tight" else case
    for example in {e.problem: e for e in examples() if e.has_rate}.values():
        case = Case("pepit", example.problem, partial(_published, example))
        has_lists = any(isinstance(value, list) for value in example.arguments.values())
        yield case._replace(horizons=(example.N,)) if has_lists else case


def outcome(case: Case, directory: Path) -> Outcome:
    arguments = ["prove", case.problem, "--jobs", 1, "--no-pdf", "--json", "--out", directory]
    run = process([sys.executable, "-m", "discovery", *arguments], timeout=3 * _SECONDS)
    if run.code != 0:
        return Outcome(run.cpu_seconds, "no proof" if run.code == 1 else f"exit code {run.code}")
    (file,) = directory.rglob("theorem.json")
    theorem, _ = check_saved(json.loads(file.read_text(encoding="utf-8")))
    bounds = [(Bound(theorem).at(N, {}), case.rate(N)) for N in case.horizons]
    ratios = (float("inf") if ours is None else ours / theirs for ours, theirs in bounds)
    return Outcome(run.cpu_seconds, str(theorem.bound), max(ratios))


def rows(quick: bool) -> Iterator[Row]:
    for group, title in () if quick else _GROUPS.items():
        found = {}
        for case in (case for case in cases() if case.group == group):
            with tempfile.TemporaryDirectory() as directory:
                found[case.name] = outcome(case, Path(directory))
        yield summary(title, found)


def summary(title: str, found: dict[str, Outcome]) -> Row:
    reached = [name for name, each in found.items() if each.is_reached]
    weaker = [name for name, each in found.items() if name not in reached and each.ratio < 1e99]
    missed = ", ".join(f"`{name}`" for name in found if name not in reached) or "none"
    row = Row(title, f"{len(reached)} of {len(found)} at that rate, and {len(weaker)} more weaker")
    method = f"`discover prove FILE --jobs 1`, within {_SECONDS} s of CPU time. Missed: {missed}."
    return replace(row, method=method)


def main(words: list[str]) -> None:
    for case in cases():
        if not words or any(word in (case.group, case.name) for word in words):
            found = outcome(case, Path("runs", "rates", case.name))
            verdict = "ok" if found.is_reached else f"MISSED ({found.ratio:.4g})"
            print(f"{case.name:36} {found.seconds:4.0f} s  {verdict}  {found.bound}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
