"""`discover optimize` against the paper's stage 2, its values, and the best known schedules."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from statistics import median

from benchmarks.harness import Row, agree, compile_packages, discover, process
from discovery.runtime.job import load_problem
from solve.design.ipopt_solver import local_optimum
from solve.design.local import Effort
from solve.design.parametric_sdp import parametric_sdp
from solve.executor import one_blas_thread
from symbolic.model.setup import Setup

# Grimmer, Shu and Wang, arXiv 2410.16249, and the seconds allowed.
BEST_SCHEDULES = {
    5: (0.02407069, None),
    15: (0.00647931, None),
    25: (0.00343609, 600),
    50: (0.00143983, None),
}
# Das Gupta, Van Parys and Ryu, section 6.2.
NONCONVEX = {2: 0.4902031, 25: 0.0506221}
_RUNS = 9
_AGAINST_IPOPT = (
    f"CPU time, medians of {_RUNS} runs on each side, taken in turn. "
    "The baseline is the paper's stage 1 in CVXPY with Clarabel, "
    "then its stage 2 in Ipopt, with the faster barrier update of those that reach our value. The "
    "command is compared as a whole process with `--no-pdf`, and also does shorter horizons, "
    "random starts and the certificate. The local search starts at gradient descent, and is "
    "compared with the time inside the two solvers."
)


def rows(quick: bool) -> Iterator[Row]:
    compile_packages()
    yield from _against_stage_two(3 if quick else 10)
    N = 2 if quick else 25
    yield _reaches("nonconvex_gradient", N, NONCONVEX[N], None, "the paper's")
    for N in [5] if quick else [15, 25, 50]:
        yield _reaches("no_momentum", N, *BEST_SCHEDULES[N], "the best known")


def _against_stage_two(N: int) -> Iterator[Row]:
    name, module = "strongly_convex_gradient", (sys.executable, "-m", "benchmarks.cholesky_qcqp", N)
    family, wholes, searches, same = parametric_sdp(Setup(load_problem(name), N)), [], [], []
    barriers = {"monotone": 0.0, "adaptive": 0.0}
    for _ in range(_RUNS):
        wholes.append(discover("optimize", name, "-N", N, "--jobs", 1, "--no-pdf"))
        with one_blas_thread():
            started = time.process_time()
            value = local_optimum(family, family.start, Effort()).value
            searches.append(time.process_time() - started)
        values = value, wholes[-1].json["runs"][0]["value"]
        tried = {barrier: process([*module, barrier]) for barrier in barriers}
        barriers = {
            barrier: found.cpu_seconds
            for barrier, found in tried.items()
            if all(agree(found.json[0], ours) for ours in values)
        }
        same += [tried[barrier] for barrier in sorted(barriers, key=barriers.__getitem__)[:1]]
    whole = median(run.cpu_seconds for run in wholes)
    for title, ours, times in (
        (f"`optimize {name} -N {N}`", whole, [b.cpu_seconds for b in same]),
        ("Its local search alone", median(searches), [b.json[1] for b in same]),
    ):
        theirs = median(times or [0])
        figure = f"{theirs / ours:.2f}×: {ours:.2f} s against {theirs:.2f} s"
        figure = figure if same else "no value on which both agree"
        yield Row(f"{title} against Ipopt", figure, "1×", theirs >= ours, _AGAINST_IPOPT)


def _reaches(name: str, N: int, known: float, seconds: float | None, whose: str) -> Row:
    measured = discover("optimize", name, "-N", N, "--jobs", 1)
    run = measured.json["runs"][0]
    is_reached = run["evidence"] == "certified" and run["value"] <= known * (1 + 1e-5)
    return Row(
        f"`optimize {name} -N {N}`",
        f"{run['value']:.7g}, {run['evidence']}, in {measured.cpu_seconds:.0f} s",
        f"{whose} {known}" + (f", {seconds} s" if seconds else ""),
        is_reached and (seconds is None or measured.cpu_seconds < seconds),
        "CPU time of the whole command, with `--jobs 1`. A value is reached within 1e-5.",
    )
