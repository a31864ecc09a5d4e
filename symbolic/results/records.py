"""What a command found. These records are saved as `run.json`, and reports are built from them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

from symbolic.language.formula import Element, Name
from symbolic.language.label import Label
from symbolic.language.problem import Problem
from symbolic.model.assumed import Assumed, Sentence

FORMAT = 1
NUMERICAL, CONJECTURED = "numerical", "conjectured"
LOCAL, GLOBAL = "local", "global"
COQ = "coq"  # the detail of a theorem that says what Coq made of it
Json = Any


@dataclass(frozen=True)
class Run:
    """The result at one N. `evidence` and `optimality` hold the kernel's word where it gave one.

    `details` holds further JSON keys, such as the worst-case instance or the momentum form.
    """

    N: int
    value: float | None = None
    evidence: str = NUMERICAL
    bound: str | None = None
    design: Mapping[str, Json] | None = None
    optimality: str | None = None
    lower_bound: float | None = None
    assumes: tuple[str, ...] = ()
    support: tuple[tuple[Json, ...], ...] | None = None
    rank: int | None = None
    certificate: str | None = None
    optimality_certificate: str | None = None
    notes: tuple[str, ...] = ()
    details: Mapping[str, Json] = field(default_factory=dict)
    hypotheses: tuple[Sentence, ...] = ()
    provisos: tuple[Sentence, ...] = ()
    relaxations: tuple[str, ...] = ()

    def resting_on(self, assumed: Assumed) -> Run:
        """With all that the inequalities behind it assume."""
        provisos = _provisos(assumed)
        return replace(
            self,
            assumes=tuple(dict.fromkeys((*self.assumes, *(p.unmarked for p in provisos)))),
            hypotheses=tuple(assumed.hypotheses),
            provisos=provisos,
            relaxations=tuple(assumed.relaxations),
        )


def _provisos(assumed: Assumed) -> tuple[Sentence, ...]:
    """The `feasible` points in words, with each long run of one sequence's elements shortened."""

    def run_of(numbered: tuple[int, tuple[str, Label]]) -> object:
        position, (oracle, point) = numbered
        if not isinstance(point.formula, Element) or point.step is None:
            return position
        return oracle, point.formula.name, point.step - position

    def order(entry: tuple[str, Label]) -> tuple[str, str, Label]:
        return entry[0], getattr(entry[1].formula, "name", ""), entry[1]

    sentences = []
    for _, run in groupby(enumerate(sorted(assumed.feasible, key=order)), run_of):
        entries = [(Name(oracle), point.formula) for _, (oracle, point) in run]
        (oracle, first), (_, last) = entries[0], entries[-1]
        if len(entries) > 2:
            sentences.append(Sentence((first, ", ..., ", last, " lie in the set of ", oracle)))
        else:
            sentences += [Sentence((p, " lies in the set of ", oracle)) for _, p in entries]
    return tuple(sentences)


@dataclass(frozen=True)
class PatternSummary:
    file: str | None
    holds: bool
    first_failure: int | None = None
    details: Mapping[str, Json] = field(default_factory=dict)


@dataclass(frozen=True)
class TheoremSummary:
    """A `proved` theorem has a file. A `conjectured` one has the N it was fitted and tested on."""

    evidence: str
    bound: str
    file: str | None = None
    assumes: tuple[str, ...] = ()
    details: Mapping[str, Json] = field(default_factory=dict)
    hypotheses: tuple[Sentence, ...] = ()


@dataclass(frozen=True)
class ReportFiles:
    tex: str
    pdf: str | None


@dataclass(frozen=True)
class Outcome:
    """`failure` says why the claim failed, and makes the exit code 1."""

    command: str
    problem: Problem
    directory: str | None = None
    runs: tuple[Run, ...] = ()
    pattern: PatternSummary | None = None
    theorem: TheoremSummary | None = None
    corollaries: tuple[TheoremSummary, ...] = ()
    report: ReportFiles | None = None
    notes: tuple[str, ...] = ()
    failure: str | None = None

    @property
    def hypotheses(self) -> tuple[Sentence, ...]:
        """Those of all its runs."""
        return tuple(dict.fromkeys(h for run in self.runs for h in run.hypotheses))
