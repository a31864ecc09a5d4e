"""The small solves that guide a symbolic derivation."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sparse

from solve.presolve.facial_reduction import NoCertificate, face_of
from solve.presolve.reduction import Presolved
from solve.presolve.scaling import equilibrate
from solve.sdp.clarabel_solver import solve_clarabel
from solve.sdp.data import Array, Sdp, Solution, Status
from solve.sdp.solvers import solve
from solve.sparsify import Resolve, Solved, group_sizes, remove_groups
from symbolic.model.inequalities import Key
from symbolic.model.program import Program


def nonnegative_combination(columns: Array, target: Array, costs: Array) -> Array | None:
    from scipy.optimize import linprog

    found = linprog(costs, A_eq=columns, b_eq=target, bounds=(0, 1e9), method="highs-ds")
    return np.asarray(found.x) if found.status == 0 else None


def work_of(sdp: Sdp) -> float:
    """About the milliseconds that a solve takes. An atom that no constraint holds is free."""
    used = np.unique(sdp.vectors[np.unique(sdp.pairs)].indices)
    sizes, _ = np.histogram(used, np.cumsum([0, *map(len, sdp.atoms)]) - 0.5)
    return float(15 + (sizes**4).sum() / 400 + len(sdp.keys) / 10)


def estimate(sdp: Sdp) -> Solution:
    """One quick solve with no fallback. It is for choosing among many supports."""
    try:
        presolved = Presolved(sdp).then(face_of, equilibrate)
    except NoCertificate:
        return Solution.without_point(Status.UNBOUNDED)
    found = presolved.solved_by(partial(solve_clarabel, tolerance=1e-9))
    return found if found.is_within(1e-4) else Solution.without_point(Status.FAILED)


def precisely(sdp: Sdp, solver: str | None = None) -> Solution:
    return solve(sdp, solver, precise=True)


def on_support(sdp: Sdp, keep: Sequence[bool], resolve: Resolve = precisely) -> Solved:
    restricted = sdp.restricted(np.flatnonzero(keep))
    return Solved(restricted, resolve(restricted))


def with_zero_rows(sdp: Sdp, flat: Sequence[Sequence[bool]]) -> Sdp:
    """Ask that Z vanishes in the rows of some atoms of each block, as linear equations."""
    entries = [np.triu(np.logical_or.outer(block, block)).ravel() for block in flat]
    equations = sdp.matrices[:, np.flatnonzero(np.concatenate(entries))]
    vectors = sparse.csr_array(sdp.vectors * ~np.concatenate(flat).astype(bool))
    vectors.eliminate_zeros()
    return replace(
        sdp, vectors=vectors, values=sparse.hstack([sdp.values, equations], format="csr")
    )


def with_polynomial_weights(sdp: Sdp, series: Iterable[Sequence[int]], degree: int) -> Sdp:
    """Ask that the weights along each series of constraints are a polynomial in their position."""
    columns = [sdp.values]
    for rows in series:
        differences = np.zeros((len(sdp.keys) + 1, max(len(rows) - degree - 1, 0)))
        differences[rows] = np.diff(np.eye(len(rows)), degree + 1)
        columns.append(sparse.csr_array(differences))
    return replace(sdp, values=sparse.hstack(columns, format="csr"))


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
