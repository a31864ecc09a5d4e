"""The one entry point for solving an `Sdp`."""

from __future__ import annotations

from solve.conic import solve_clarabel
from solve.sdp import Sdp, Solution


def solve(sdp: Sdp, solver: str | None = None) -> Solution:
    return solve_clarabel(sdp)
