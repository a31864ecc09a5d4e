"""Ipopt on the design problem with a given support and rank.

Sequential SDP ignores the curvature in the design, and so crawls towards a smooth optimum.
Newton's method finishes from there in a few iterations.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sparse

from solve.design.linearise import Linearisation
from solve.design.local import ROUGH, DesignPoint, Effort, descend, evaluate_with, with_support
from solve.design.moving_basis import frames
from solve.design.nonlinear import ELASTICITY, MARGIN, NonlinearProgram
from solve.design.parametric_sdp import Design, ParametricSdp, parametric_sdp
from solve.presolve.facial_reduction import face_of
from solve.sdp.data import Array, Mask, Sdp, Solution
from symbolic.model.inequalities import Key
from symbolic.model.setup import Setup
from symbolic.model.trajectory import Entry

_FEASIBLE = 1e-8
_VISIBLE = 1e-5  # an eigenvalue of Z in a frame, where the terms of Z have norm 1
_SAME_VALUE = 2e-7
# Ipopt factors each block densely. The cost grows with the sixth power of its atoms.
_LARGEST_BLOCK = 36
_CHEAP_BLOCK = 10
_FEW_PER_ATOM = 12
_ATTEMPTS = 5
_PROBE = 1e-2
_OPTIONS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "tol": 1e-11,
    "acceptable_tol": 1e-8,
    "acceptable_iter": 4,
    "max_iter": 100,
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    "mu_init": MARGIN,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": MARGIN,
    "warm_start_bound_frac": MARGIN,
    "warm_start_mult_bound_push": MARGIN,
}


@dataclass(frozen=True)
class Fit:
    """`residual` is the largest error in Z = P P' and in the function values, relative to Z."""

    design: Design
    value: float
    weights: Mapping[Key, float]
    residual: float
    is_stationary: bool

    @property
    def is_feasible(self) -> bool:
        return self.residual <= _FEASIBLE


def has_ipopt() -> bool:
    """Its wheel exists for Linux only."""
    return find_spec("ipyopt") is not None


def refit(
    setup: Setup,
    start: Mapping[Entry, Any] | None = None,
    effort: Effort = Effort(),  # noqa: B008  (frozen)
    *,
    support: Collection[Key] | None = None,
    rank: int | None = None,
) -> Fit | None:
    """The best design near `start` whose certificate has this support and at most this rank.

    None if the support proves no bound at `start`. If no such certificate was found, the fit is
    not `is_feasible`.
    """
    family = with_support(parametric_sdp(setup), support)
    if not has_ipopt():
        return _fit_by_sdp(family, descend(family, family.point(start or {}), effort), rank)
    rough = replace(effort, tolerance=max(effort.tolerance, ROUGH), may_crawl=False)
    near = descend(family, family.point(start or {}), rough)
    if not near.solution.is_usable:
        return None
    return _fit(family, near, np.ones(len(near.keys), dtype=bool), rank, effort)


def local_optimum(
    family: ParametricSdp, point: Array, effort: Effort, solution: Solution | None = None
) -> DesignPoint:
    """Sequential SDP while it is fast, then Ipopt, then sequential SDP again if Ipopt fails."""
    atoms = max(map(len, family.template.atoms))
    if atoms > _LARGEST_BLOCK or effort.tolerance >= ROUGH or not len(point) or not has_ipopt():
        return descend(family, point, effort, solution)
    best = descend(family, point, replace(effort, may_crawl=False), solution)
    if best.solution.is_usable and not (best.is_sharp and atoms > _CHEAP_BLOCK):
        best = _finish(family, best, effort)
    if best.is_stationary or not best.solution.is_usable or effort.is_late:
        return best
    return descend(family, family.point(best.design), replace(effort, radius=_PROBE))


def _finish(family: ParametricSdp, best: DesignPoint, effort: Effort) -> DesignPoint:
    """Ipopt on the likely support, which grows while a linearised step would use more."""
    is_small = len(best.keys) <= _FEW_PER_ATOM * family.template.vectors.shape[1]
    kept = np.array([is_small or not key.oracle for key in best.keys])
    for attempt in range(_ATTEMPTS):
        if effort.is_late or family.is_runaway(family.point(best.design)):
            break
        if not kept.all():
            model = Linearisation.of(family, family.point(best.design), best.solution)
            proposal = model.best_step(_PROBE, effort.request(model.sdp, best.solution))[1]
            if attempt and proposal.is_usable and not _is_below(proposal.value, best.value):
                return replace(best, is_stationary=True)
            for solution in (best.solution, proposal):
                kept |= solution.is_usable and _carrying(model.sdp, solution)
        fit = _fit(family, best, kept, None, effort)
        moved, request = family.point(fit.design), effort.request(family.template, best.solution)
        found = DesignPoint(fit.design, evaluate_with(family, moved, request), best.keys)
        # Ipopt's design has more digits than a comparison of values can confirm.
        if _is_below(best.value, found.value) or not (
            fit.is_stationary or found.value < best.value
        ):
            break
        best = found
        if kept.all() and fit.is_stationary:
            return replace(best, is_stationary=True)
    return best


def _is_below(value: float, other: float) -> bool:
    return value + _SAME_VALUE * abs(value) < other


def _carrying(sdp: Sdp, solution: Solution) -> Mask:
    """The constraints with a visible share of the certificate."""
    gram = sparse.block_diag(solution.grams, format="csr")
    a, b = sdp.pairs.T
    lengths = np.sqrt(abs((sdp.vectors @ gram).multiply(sdp.vectors).sum(axis=1)))
    sizes = (abs(sdp.products) @ (lengths[a] * lengths[b]))[:-1]
    return abs(solution.weights[: len(sizes)]) * sizes >= _SAME_VALUE * abs(solution.value)


def _fit(
    family: ParametricSdp, near: DesignPoint, allowed: Mask, rank: int | None, effort: Effort
) -> Fit:
    point = family.point(near.design)
    # Weights that are zero in every certificate would leave Ipopt no interior.
    kept = np.intersect1d(np.flatnonzero(allowed), face_of(family.defined_at(point)).kept)
    solution = replace(near.solution, weights=near.solution.weights[kept])
    program = NonlinearProgram(family.restricted(kept), point, solution, rank)
    x, is_stationary = run_ipopt(program, effort)
    weights = program.all_weights(x)
    residuals = program.residuals(x) + ELASTICITY * x[program.elastics]
    return Fit(
        design=family.design(np.clip(program.point(x), family.lower, family.upper)),
        value=float(program.sdp.constants @ weights),
        weights=dict(zip(program.sdp.keys, map(float, weights), strict=False)),
        residual=float(np.max(abs(residuals), initial=0)),
        is_stationary=is_stationary,
    )


def _fit_by_sdp(family: ParametricSdp, near: DesignPoint, rank: int | None) -> Fit | None:
    """Without Ipopt the rank is not imposed, only read off the optimal certificate."""
    if not near.solution.is_usable:
        return None
    fits = True
    for frame in frames(family, family.defined_at(family.point(near.design)), near.solution):
        vectors = frame.vectors @ frame.basis
        eigenvalues = np.linalg.eigvalsh(vectors.T @ frame.middle @ vectors)
        fits &= rank is None or int(np.sum(eigenvalues > _VISIBLE)) <= rank
    weights = dict(zip(near.keys, map(float, near.solution.weights), strict=True))
    return Fit(near.design, near.value, weights, 0.0 if fits else math.inf, near.is_stationary)


def _writing(compute: Callable[..., Array]) -> Callable[..., Array]:
    """Ipopt passes the array for the result last. It backtracks from values that are not finite."""

    def callback(*arguments: Any) -> Array:
        *inputs, out = arguments
        try:
            out[:] = compute(*inputs)
        except np.linalg.LinAlgError:
            out[:] = np.nan
        return out

    return callback


def run_ipopt(program: NonlinearProgram, effort: Effort) -> tuple[Array, bool]:
    """The last iterate, and whether it is stationary."""
    import ipyopt

    start, multipliers = program.start.copy(), program.multipliers.copy()
    jacobian = program.jacobian(start)
    zeros = np.zeros(program.count)
    reduced = program.gradient(start) + np.bincount(
        jacobian[1], jacobian[2] * multipliers[jacobian[0]], len(start)
    )
    problem = ipyopt.Problem(
        len(start),
        *program.bounds(),
        program.count,
        zeros,
        zeros,
        jacobian[:2],
        program.hessian(start, multipliers, 1)[:2],
        program.objective,
        _writing(program.gradient),
        _writing(program.residuals),
        _writing(lambda x: program.jacobian(x)[2]),
        _writing(lambda *point: program.hessian(*point)[2]),
        intermediate_callback=lambda *state: not effort.is_late,
        ipopt_options=_OPTIONS,
    )
    with np.errstate(all="ignore"):
        x, _, status = problem.solve(
            start,
            mult_g=multipliers,
            mult_x_L=np.maximum(reduced, 0),
            mult_x_U=np.maximum(-reduced, 0),
        )
    return x, status in (0, 1, 3)  # solved, acceptably solved, or no step changes a digit
