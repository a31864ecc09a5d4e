"""SCS and MOSEK, through CVXPY."""

from __future__ import annotations

import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np

from solve.sdp import Array, Sdp, Solution, Status
from symbolic.errors import InputError

PACKAGES = {"scs": "scs", "mosek": "'pep-discovery[mosek]'"}
_OPTIONS: dict[str, dict[str, Any]] = {
    "scs": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 20_000},
    "mosek": {},
}
_STATUSES = {
    "optimal": Status.SOLVED,
    "optimal_inaccurate": Status.ALMOST_SOLVED,
    "infeasible": Status.UNBOUNDED,
    "unbounded": Status.INFEASIBLE,
}


def require_package(name: str) -> None:
    for package, remedy in ((name, PACKAGES[name]), ("cvxpy", "cvxpy")):
        if find_spec(package) is None:
            raise InputError(
                f"the solver {name} needs the package {package}. Install it with "
                f"pip install {remedy}, or leave out --solver."
            )


def solve_modelled(sdp: Sdp, name: str) -> Solution:
    import cvxpy

    weights = cvxpy.Variable(len(sdp.keys))
    combined = cvxpy.hstack([weights, np.ones(1)])
    squares, start = {}, 0
    for block, size in enumerate(map(len, sdp.atoms)):
        if size:
            entries = sdp.matrices[:, start : start + size * size].T @ combined
            squares[block] = cvxpy.reshape(-entries, (size, size), order="C") >> 0
        start += size * size
    cancel = [sdp.values.T @ combined == 0] if sdp.values.shape[1] else []
    signs = [weights[np.flatnonzero(~sdp.is_equality)] >= 0] if not sdp.is_equality.all() else []
    model = cvxpy.Problem(
        cvxpy.Minimize(sdp.constants @ combined), [*squares.values(), *cancel, *signs]
    )
    try:
        with warnings.catch_warnings(action="ignore"):
            model.solve(solver=name.upper(), **_OPTIONS[name])
    except Exception as error:  # each solver has exceptions of its own
        if "licen" in str(error).lower():
            raise InputError(
                f"{name.upper()} has no valid licence: {error} Put one in ~/mosek/mosek.lic or "
                "name it in MOSEKLM_LICENSE_FILE, or leave out --solver to use Clarabel."
            ) from None
        return Solution.without_point(Status.FAILED, f"{name.upper()} failed: {error}")
    status = _STATUSES.get(model.status, Status.FAILED)
    if status not in (Status.SOLVED, Status.ALMOST_SOLVED):
        return Solution.without_point(status, f"{name.upper()} stopped with {model.status}")
    grams = tuple(
        np.atleast_2d(squares[block].dual_value) if block in squares else np.zeros((0, 0))
        for block in range(len(sdp.atoms))
    )
    values = np.atleast_1d(cancel[0].dual_value) if cancel else np.zeros(0)
    found = np.asarray(weights.value)
    return Solution(
        status, float(model.value), found, grams, values, error=_error(sdp, found, grams, values)
    )


def _error(sdp: Sdp, weights: Array, grams: tuple[Array, ...], values: Array) -> float:
    """Complementarity and infeasibility, each by what it is worth at the solution."""
    error = np.abs(weights) @ np.abs(sdp.evaluate(grams, values)[:-1])
    error += np.abs(np.append(weights, 1.0) @ sdp.values) @ np.abs(values)
    for gram, z in zip(grams, sdp.slack_matrices(weights), strict=True):
        error += abs(np.sum(gram * z)) - np.linalg.eigvalsh(z).min(initial=0) * np.trace(gram)
    return float(error)
