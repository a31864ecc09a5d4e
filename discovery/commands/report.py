"""`discover report`: the report of a saved run.

`run.json` may have been edited, so each word of the kernel's is asked for again.
"""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from discovery.runtime import findings
from discovery.runtime.guard import Crash, Verdict, verdicts
from discovery.runtime.options import Common, validate
from discovery.runtime.result import RUN_FILE, Result, with_report
from discovery.runtime.storage import Directory
from symbolic import limits
from symbolic.errors import InputError, located
from symbolic.files.text import parse_json, read_text
from symbolic.language.problem import Problem
from symbolic.results.records import (
    CONJECTURED,
    COQ,
    FORMAT,
    GLOBAL,
    LOCAL,
    NUMERICAL,
    Outcome,
    Run,
    TheoremSummary,
)
from symbolic.results.saved import outcome_from_json

_CLAIM = ("given", "measure", "functions", "operators", "classes", "free")


def report(
    directory: str | os.PathLike[str], *, coq: bool | None = None, **common: Unpack[Common]
) -> Result:
    """Write the report again, with its PDF where TeX is installed. `out` puts it elsewhere.

    Where Coq is installed it checks each theorem, unless `coq` is False. If True, it must.

    >>> saved = discovery.analyze("halpern", N=3, out="halpern")
    >>> discovery.report(saved.directory).report.tex.endswith("report.tex")
    True
    """
    validate(common)
    if common.get("set"):
        raise InputError("a report is of the run as it was saved: --set does not apply")
    path = Path(directory).expanduser()
    file = path if path.is_file() else Directory(path).find(RUN_FILE)
    saved = _read(file)
    files = _proof_files(saved)
    if files and (progress := common.get("progress")):
        progress(f"Checking {len(files)} saved proof{'s' * (len(files) > 1)} again")
    checked = dict(zip(files, verdicts(files, common.get("time_limit")), strict=True))
    target = Directory(Path(common.get("out") or file.parent).expanduser())
    result = _Audit(saved.problem, checked).result(saved)
    if coq is not False and result.theorem and result.theorem.file:
        result = _with_coq(result, bool(coq), common.get("progress"))
    return with_report(result, target, common.get("pdf") is not False)


def _with_coq(result: Result, is_required: bool, progress: Callable[[str], None] | None) -> Result:
    from discovery.runtime.second_check import required_coq, with_coq
    from reports.coq.running import SECONDS, coqc

    if not (program := required_coq() if is_required else coqc()):
        return result
    assert result.theorem
    # Half of what is left stays for the other theorems and for the report itself.
    checked = []
    for summary in (result.theorem, *result.corollaries):
        if progress:
            progress(f"Running Coq on {Path(str(summary.file)).name}")
        seconds = min(SECONDS, (findings.last_moment() - time.time()) / 2)
        checked.append(with_coq(summary, program, seconds))
    reasons = [s.details[COQ]["reason"] for s in checked if not s.details[COQ]["accepted"]]
    failures = [*reasons[:1] * is_required, result.failure]
    failure = "; ".join(filter(None, failures)) or None
    return replace(result, theorem=checked[0], corollaries=tuple(checked[1:]), failure=failure)


def _read(file: Path) -> Outcome:
    if not file.is_file():
        raise InputError(f"there is no saved run here: {file.name} is missing", str(file.parent))
    with located(str(file)):
        data = parse_json(read_text(file, limits.SAVED_FILE_BYTES), str(file), exact=False)
        if not isinstance(data, dict) or data.get("kind") != "run":
            raise InputError("this is not a saved run")
        if data.get("format") != FORMAT:
            raise InputError(f"this release reads runs of format {FORMAT} only")
        saved = outcome_from_json(data, file.parent)
    if saved.pattern and saved.pattern.file and not os.path.exists(saved.pattern.file):
        # The pattern that `verify` read lies outside the run's directory.
        return replace(saved, pattern=replace(saved.pattern, file=data["pattern"]["file"]))
    return saved


def _proof_files(saved: Outcome) -> list[str]:
    files = [file for run in saved.runs for file in (run.certificate, run.optimality_certificate)]
    files += [theorem.file for theorem in (saved.theorem, *saved.corollaries) if theorem]
    return list(dict.fromkeys(filter(None, files)))


def _agree(one: Problem, other: Problem, *keys: str) -> bool:
    return all(one.table.get(key) == other.table.get(key) for key in (*_CLAIM, *keys))


class _Audit:
    """Replaces each claim by the one that its file proves, or withdraws it."""

    def __init__(self, problem: Problem, checked: Mapping[str, Verdict]) -> None:
        self.problem, self.checked = problem, checked
        self.faults: list[str] = []

    def result(self, saved: Outcome) -> Result:
        # A theorem on a design problem states a method of its own.
        method = () if self.problem.design else ("method",)
        theorem = saved.theorem and self.theorem(saved.theorem, *method)
        corollaries = tuple(filter(None, (self.corollary(c, theorem) for c in saved.corollaries)))
        runs = tuple(map(self.run, saved.runs))
        if saved.theorem and not theorem:
            runs = tuple(replace(r, details=_without(r.details, "theorem_bound")) for r in runs)
        failure = "; ".join(filter(None, [*self.faults, saved.failure])) or None
        result = Result(**vars(saved))
        return replace(result, runs=runs, theorem=theorem, corollaries=corollaries, failure=failure)

    def proof(self, file: str | None, claim: str) -> Outcome | None:
        verdict = self.checked[file] if file else "it has no file"
        if isinstance(verdict, Outcome):
            return verdict
        if isinstance(verdict, Crash):
            raise verdict
        self.withdraw(claim, getattr(verdict, "cause", str(verdict)))
        return None

    def withdraw(self, claim: str, reason: str) -> None:
        self.faults.append(f"{claim} is withdrawn: {reason.rstrip('.')}")

    def theorem(self, claimed: TheoremSummary, *shared: str) -> TheoremSummary | None:
        claimed = replace(claimed, details=_without(claimed.details, COQ))
        if claimed.evidence in (CONJECTURED, NUMERICAL) and not claimed.file:
            return claimed
        if not (proof := self.proof(claimed.file, "a theorem")):
            return None
        is_theorem = proof.theorem and not proof.theorem.details["is_corollary"]
        if not (proof.theorem and is_theorem and _agree(proof.problem, self.problem, *shared)):
            self.withdraw("a theorem", "its file is about another problem")
            return None
        return replace(proof.theorem, details={**claimed.details, **proof.theorem.details})

    def corollary(
        self, claimed: TheoremSummary, theorem: TheoremSummary | None
    ) -> TheoremSummary | None:
        """It is typeset "in the setting of the theorem", so it must follow from that very one."""
        if not (proof := self.proof(claimed.file, "a corollary")):
            return None
        own = proof.theorem.details if proof.theorem else {}
        if not (
            theorem
            and theorem.file
            and own.get("is_corollary")
            and own["theorem_digest"] == theorem.details["theorem_digest"]
        ):
            self.withdraw("a corollary", "it does not follow from the theorem of this run")
            return None
        return proof.theorem

    def run_in(self, file: str | None, N: int, claim: str) -> Run | None:
        if not (proof := self.proof(file, claim)):
            return None
        is_ours = _agree(proof.problem, self.problem, "method", "parameters", "design")
        if is_ours and [run.N for run in proof.runs] == [N]:
            return proof.runs[0]
        self.withdraw(claim, "its file is about another problem")
        return None

    def run(self, claimed: Run) -> Run:
        evidence = claimed.evidence if claimed.evidence == CONJECTURED else NUMERICAL
        run = replace(claimed, evidence=evidence, bound=None, certificate=None)
        if claimed.certificate or claimed.evidence != evidence:
            what = f"the certificate at N = {claimed.N}"
            if found := self.run_in(claimed.certificate, claimed.N, what):
                is_close = math.isclose(claimed.value or 0, found.value or 0, rel_tol=1e-5)
                run = replace(
                    run,
                    value=claimed.value if is_close else found.value,
                    evidence=found.evidence,
                    bound=found.bound,
                    design=found.design,
                    assumes=tuple(dict.fromkeys((*found.assumes, *claimed.assumes))),
                    certificate=claimed.certificate,
                    hypotheses=found.hypotheses,
                    provisos=found.provisos,
                    relaxations=found.relaxations,
                )
        if claimed.optimality_certificate or claimed.optimality not in (None, LOCAL, GLOBAL):
            return self.optimality(run)
        return run

    def optimality(self, run: Run) -> Run:
        what = f"the optimality at N = {run.N}"
        found = self.run_in(run.optimality_certificate, run.N, what)
        if found and (found.bound, found.design) != (run.bound, run.design):
            self.withdraw(what, "its file is about another design")
        elif found:
            return replace(
                run,
                optimality=found.optimality,
                lower_bound=found.lower_bound,
                assumes=found.assumes,
                details={**run.details, **_without(found.details, "exact_design")},
            )
        return replace(
            run,
            optimality=LOCAL,
            lower_bound=None,
            optimality_certificate=None,
            details=_without(run.details, "gap", "leaves"),
        )


def _without(details: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in details.items() if key not in keys}
