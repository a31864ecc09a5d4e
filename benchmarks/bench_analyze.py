"""`analyze` against PEPit, and at horizons that general solvers do not reach."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator

from benchmarks.harness import AGREEMENT, Measured, Row, agree, compile_packages, discover, process

# The problem, N, and whether its certificate needs most of the inequalities.
_CASES = (
    ("gradient_descent", 50, False),
    ("ogm", 30, False),
    ("proximal_gradient", 20, False),
    ("nonconvex_momentum", 40, True),
    ("subgradient_last_iterate", 40, True),
    ("optista", 25, True),
)
_SOLVERS = ("SCS", "Clarabel")
_AGAINST_PEPIT = (
    "CPU time of the whole process, one run on each side. Ours includes the exact certificate and "
    "a worst-case instance. PEPit gets the faster of SCS and Clarabel, at default tolerances, "
    f"among those within {AGREEMENT:.1%} of the certified value. A dense certificate is one that "
    "needs inequalities between distant iterates."
)
_ALONE = "CPU time and peak resident memory of the whole process."


def rows(quick: bool) -> Iterator[Row]:
    compile_packages()
    for name, N, is_dense in _CASES[:1] if quick else _CASES:
        yield _against_pepit(name, 5 if quick else N, is_dense)
    yield _alone(
        30, "gradient_descent_strongly_convex", "--set", "mu=0.3", "-N", 5 if quick else 100
    )
    for name, _, is_dense in () if quick else _CASES:
        if not is_dense:
            yield _alone(60, name, "-N", 200)


def _against_pepit(name: str, N: int, is_dense: bool) -> Row:
    ours = discover("analyze", name, "-N", N)
    run = ours.json["runs"][0]
    title = f"`analyze {name} -N {N}` against PEPit ({'dense' if is_dense else 'sparse'})"
    best = _fastest_pepit(name, N, run["value"], _SOLVERS[::-1] if is_dense else _SOLVERS)
    if best is None or run["evidence"] != "certified":
        return Row(title, "no value on which both agree", "5×", False, _AGAINST_PEPIT)
    solver, theirs = best
    ratio = theirs.cpu_seconds / ours.cpu_seconds
    figure = (
        f"{ratio:.1f}×: {ours.cpu_seconds:.1f} s against {theirs.cpu_seconds:.1f} s with {solver}"
    )
    return Row(title, figure, "5×", ratio >= 5, _AGAINST_PEPIT)


def _fastest_pepit(
    name: str, N: int, value: float, solvers: tuple[str, ...]
) -> tuple[str, Measured] | None:
    """A later solver is stopped once it has lost, so the order changes only the wait."""
    best: tuple[str, Measured] | None = None
    for solver in solvers:
        limit = best[1].cpu_seconds if best else 3600
        arguments = (name, N, solver.upper(), math.ceil(limit))
        found = process([sys.executable, "-m", "benchmarks.pepit_models", *arguments])
        if found.code == 0 and found.cpu_seconds < limit and agree(found.json["value"], value):
            best = solver, found
    return best


def _alone(target: int, *arguments: object) -> Row:
    measured = discover("analyze", *arguments)
    evidence, gigabytes = measured.json["runs"][0]["evidence"], measured.peak_bytes / 1e9
    return Row(
        f"`analyze {' '.join(map(str, arguments))}`",
        f"{measured.cpu_seconds:.1f} s, {gigabytes:.2f} GB, {evidence}",
        f"{target} s, 2 GB",
        measured.cpu_seconds < target and gigabytes < 2 and evidence == "certified",
        _ALONE,
    )
