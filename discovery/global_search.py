"""A lower bound on every design: the options, and the choice of engine."""

from __future__ import annotations

import math
import os
import time
from typing import Any

from discovery.job import Job
from symbolic.design import Design
from symbolic.errors import InputError, suggestion
from symbolic.records import Run
from symbolic.setup import Setup

ENGINES, BOUNDS = ("tree", "scip", "gurobi"), ("heuristic", "sdp")
_SMALLEST_GAP = 1e-6  # a certificate may be this far above the worst case


def global_run(
    job: Job,
    setup: Setup,
    design: Design,
    *,
    gap: float = 1e-3,
    engine: str = "tree",
    export: str | os.PathLike[str] | None = None,
    pattern: Any = None,
    bounds: str = "heuristic",
    seconds: float | None = None,
    name: str | None = None,
) -> Run:
    """Certify `design` or a better one, and bound all designs in a box from below.

    While the gap is open, `optimality` stays `local` and `notes` say why. After Ctrl-C,
    `details["interrupted"]` is set. Files are named after `name`, by default N<N>.
    """
    from discovery.tree_run import tree_run

    deadline = time.time() + min(job.remaining(), math.inf if seconds is None else seconds)
    return tree_run(job, setup, design, gap, deadline, name or f"N{setup.N}")
