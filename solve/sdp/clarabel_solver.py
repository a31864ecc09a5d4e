"""Clarabel, called directly on the certificate side of an `Sdp`."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import clarabel
import numpy as np
import scipy.sparse as sparse

from solve.sdp.data import Array, Indices, Sdp, Solution, Status, rows_of
from solve.sdp.interior import OUT_OF_TIME
from solve.sdp.schur import triangle

_STANDARD_ERROR = threading.RLock()
_STATUSES = {
    "Solved": Status.SOLVED,
    "AlmostSolved": Status.ALMOST_SOLVED,
    "PrimalInfeasible": Status.UNBOUNDED,
    "AlmostPrimalInfeasible": Status.UNBOUNDED,
    "DualInfeasible": Status.INFEASIBLE,
    "AlmostDualInfeasible": Status.INFEASIBLE,
}


@contextmanager
def quiet_panics() -> Iterator[None]:
    """Rust prints a panic, with its backtrace, straight to standard error before raising it."""
    with _STANDARD_ERROR, ExitStack() as stack:
        with suppress(OSError):  # there may be no standard error
            original = os.dup(2)
            stack.callback(os.close, original)
            stack.callback(os.dup2, original, 2)
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), 2)
        yield


def _triangles(sdp: Sdp) -> tuple[Indices, Array]:
    """Clarabel's order for each block: the upper triangle by columns, off-diagonals times √2."""
    positions, scales, offset = [], [], 0
    for size in map(len, sdp.atoms):
        i, j = triangle(size)
        positions.append(offset + i * size + j)
        scales.append(np.where(i == j, 1.0, np.sqrt(2)))
        offset += size * size
    return np.concatenate(positions), np.concatenate(scales)


def _cone_rows(sdp: Sdp, positions: Indices, scales: Array) -> tuple[sparse.csc_matrix, Array]:
    """A and b, for b - A y in the cones: the values, the signed weights, and Z."""
    count, signed = len(sdp.keys), np.flatnonzero(~sdp.is_equality)
    start, squares = sdp.values.shape[1] + len(signed), sdp.matrices
    places = np.full(squares.shape[1], -1)
    places[positions] = np.arange(len(positions))
    is_listed = places[squares.indices] >= 0
    place = places[squares.indices[is_listed]]
    parts = (
        (sdp.values.data, sdp.values.indices, rows_of(sdp.values)),
        (-np.ones(len(signed)), np.arange(start - len(signed), start), signed),
        (squares.data[is_listed] * scales[place], start + place, rows_of(squares)[is_listed]),
    )
    data, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    own, height = columns < count, start + len(scales)
    matrix = sparse.csc_matrix((data[own], (rows[own], columns[own])), (height, count))
    return matrix, -np.bincount(rows[~own], data[~own], height).astype(float)


def solve_clarabel(sdp: Sdp, tolerance: float = 1e-10, deadline: float = math.inf) -> Solution:
    """`deadline` is a `time.time()`. Clarabel looks at it between its iterations."""
    if time.time() > deadline:
        return Solution.without_point(Status.FAILED, OUT_OF_TIME)
    count, sizes = len(sdp.keys), [len(atoms) for atoms in sdp.atoms]
    positions, scales = _triangles(sdp)
    matrix, limits = _cone_rows(sdp, positions, scales)
    signs = np.count_nonzero(~sdp.is_equality)
    cones = [clarabel.ZeroConeT(sdp.values.shape[1]), clarabel.NonnegativeConeT(int(signs))]
    cones += [clarabel.PSDTriangleConeT(size) for size in sizes if size]
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = False
    settings.max_threads, settings.time_limit = 1, max(deadline - time.time(), 0.0)
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    nothing = sparse.csc_matrix((count, count))
    try:
        with quiet_panics():
            found = clarabel.DefaultSolver(
                nothing, sdp.constants[:-1], matrix, limits, cones, settings
            ).solve()
    except BaseException as panic:  # a Rust panic is not an Exception
        if isinstance(panic, KeyboardInterrupt | SystemExit):
            raise
        return Solution.without_point(Status.FAILED, f"Clarabel failed: {panic}")
    if str(found.status) == "MaxTime":
        return Solution.without_point(Status.FAILED, OUT_OF_TIME)
    status = _STATUSES.get(str(found.status), Status.FAILED)
    if status not in (Status.SOLVED, Status.ALMOST_SOLVED):
        return Solution.without_point(status, f"Clarabel stopped with {found.status}")
    duals = np.array(found.z)
    entries = duals[len(duals) - len(scales) :] / scales
    grams, offset = [], 0
    for size in sizes:
        gram, (i, j) = np.zeros((size, size)), triangle(size)
        gram[i, j] = gram[j, i] = entries[offset : offset + len(i)]
        grams.append(gram)
        offset += len(i)
    value, weights = float(found.obj_val + sdp.constants[-1]), np.array(found.x)
    # Residuals count by what they are worth at the solution, so no absolute tolerance enters.
    error = (
        abs(found.obj_val - found.obj_val_dual)
        + np.abs(limits - matrix @ weights - np.array(found.s)) @ np.abs(duals)
        + np.abs(duals @ matrix + sdp.constants[:-1]) @ np.abs(weights)
    )
    if not np.isfinite(error):
        return Solution.without_point(Status.FAILED, "Clarabel returned no finite point")
    return Solution(status, value, weights, tuple(grams), duals[: sdp.values.shape[1]], error=error)
