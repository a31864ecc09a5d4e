"""The small solves that guide a symbolic derivation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from solve.sdp import Array, Sdp
from solve.solvers import solve
from solve.sparsify import Solved, group_sizes, remove_groups
from symbolic.inequalities import Key
from symbolic.program import Program


def nonnegative_combination(columns: Array, target: Array, costs: Array) -> Array | None:
    from scipy.optimize import linprog

    found = linprog(costs, A_eq=columns, b_eq=target, bounds=(0, 1e9), method="highs-ds")
    return np.asarray(found.x) if found.status == 0 else None


def on_support(sdp: Sdp, keep: Sequence[bool], solver: str | None = None) -> Solved:
    restricted = sdp.restricted(np.flatnonzero(keep))
    return Solved(restricted, solve(restricted, solver, precise=True))


def common_weights(programs: Sequence[Program]) -> dict[Key, Array] | None:
    """Optimal weights for programs of one shape, on a sparse support that suits them all."""
    sdps = [Sdp.of(program) for program in programs]
    cases = [Solved(sdp, solve(sdp)) for sdp in (sdps[0], sdps[-1])]
    if not all(case.solution.is_usable for case in cases):
        return None
    sizes = group_sizes(cases[0].sdp, cases[0].solution.weights, lambda key: key)
    kept = remove_groups(cases, lambda key: key, sorted(sizes, key=sizes.__getitem__))[0].sdp.keys
    solved = [on_support(sdp, [key in kept for key in sdp.keys]) for sdp in sdps]
    if not all(case.solution.is_usable for case in solved):
        return None
    table = np.array([case.solution.weights for case in solved])
    table[table < 1e-9 * table.max(axis=1, initial=0, keepdims=True)] = 0
    return {key: column for key, column in zip(kept, table.T, strict=True) if column.any()}
