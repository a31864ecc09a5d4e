"""A point of the interior-point method, how far it is from optimal, and Newton's step from it.

A point is held in the basis in which G and Z are the same diagonal matrix. The problem is
rewritten in that basis at every step, and every test is relative to the solution.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from solve.sdp.data import Array, Indices, Mask, Sdp
from solve.sdp.factorisation import by_cholesky, by_pivoting, independent_columns
from solve.sdp.schur import LowRankMap, symmetric

NEGLIGIBLE = 1e-34  # a value this far below the data is zero in double precision
_START = 10.0
_LARGE = 100  # constraints from which a quicker factorisation pays for its test
_DENSE_VALUES = 300  # constraints
_FAR = 1e-3  # the merit down to which a step needs few digits
_ACCURATE = 1e-4  # what is left of a step's error after a pass, at most


class Care(IntEnum):
    """How the linear system is solved, from the quickest way to the most accurate."""

    SINGLE_PRECISION = 0
    CHOLESKY = 1
    PIVOTING = 2
    AXES_APART = 3


class NewtonStep(NamedTuple):
    gram: Array
    z: Array
    slacks: Array
    weights: Array
    values: Array


@dataclass(frozen=True)
class PathPoint:
    """G = basis diag(spectrum) basis', and Z is diag(spectrum) in that basis.

    Only the constraints `rows` have weights. The slacks of the others follow the instance, and
    may be negative. The first two `left` are the shares of the first residuals that no step has
    removed yet, and `admitted_left` is the like for the rows that came later.
    """

    basis: Array
    spectrum: Array
    slacks: Array
    weights: Array
    values: Array
    rows: Indices
    primal_left: float = 1.0
    dual_left: float = 1.0
    admitted_left: float = 0.0


class PathProblem:
    """An `Sdp`, prepared for the method. `care` rises as the linear systems get harder."""

    def __init__(self, sdp: Sdp) -> None:
        self.sdp, self.map, self.care = sdp, LowRankMap(sdp), Care.SINGLE_PRECISION
        self.has_axes = len(sdp.atoms) == 1  # until keeping them apart spoils a step
        self.signed = (~sdp.is_equality).astype(float)
        self.values, self.target = sdp.values[:-1], sdp.values[[-1]].toarray()[0]
        if self.map.is_dense and self.values.shape[0] <= _DENSE_VALUES:
            self.values = self.values.toarray()
        self.values_transposed = self.values.T  # a sparse one is slow to make
        self.eye = np.eye(self.map.padding.shape[1])
        lengths = (self.map.vectors**2).sum(axis=2)
        sizes = np.sqrt(lengths[self.map.block, self.map.a] * lengths[self.map.block, self.map.b])
        self.norms = np.maximum(abs(self.map.products[:-1]) @ sizes, 1)
        self._sides: tuple[Indices, Indices, Array | sparse.csr_array] | None = None

    def start(self, working: Mask) -> PathPoint:
        basis = np.broadcast_to(self.eye, (len(self.map.padding), *self.eye.shape))
        spectrum = np.full(self.map.padding.shape, _START)
        slacks, weights = self.norms * self.signed, _START**2 / self.norms * self.signed * working
        values, rows = np.zeros(len(self.target)), np.flatnonzero(working)
        return PathPoint(basis, spectrum, slacks, weights, values, rows)

    def sides(self, rows: Indices) -> tuple[Indices, Array | sparse.csr_array]:
        """The values that these constraints tell apart, and their coefficients there."""
        if not self.map.is_dense:
            return np.arange(len(self.target)), self.values
        if self._sides is None or self._sides[0] is not rows:
            values = self.sdp.values[np.append(rows, -1)].toarray()
            is_full = self._sides is not None and len(self._sides[1]) == len(self.target)
            columns = (
                np.arange(len(self.target))
                if is_full
                else independent_columns(values, len(self.sdp.value_names))
            )
            self._sides = rows, columns, values[:-1, columns]
        return self._sides[1:]


class Residuals:
    """How far a point is from optimal. `is_inside` says that its weights are a certificate with
    room to spare.
    """

    def __init__(self, problem: PathProblem, point: PathPoint) -> None:
        constants, weights = problem.sdp.constants, point.weights
        self.point, self.vectors = point, problem.map.vectors @ point.basis
        self.diagonal = point.spectrum[:, :, None] * problem.eye
        inner = problem.map.forward(self.vectors, self.diagonal)[:-1]
        self.primal = inner + problem.values @ point.values + constants[:-1] - point.slacks
        # Padding has a constant Z, so its part of G just fades.
        padded = (point.basis.mT * problem.map.padding[:, None, :]) @ point.basis * _START
        self.dual = padded - problem.map.adjoint(self.vectors, weights, 1.0) - self.diagonal
        self.values = problem.target + problem.values_transposed @ weights
        self.gap = float((point.spectrum**2).sum() + point.slacks @ weights)
        self.mean = self.gap / (point.spectrum.size + problem.signed[point.rows].sum())
        self.value = float(constants[-1] + constants[:-1] @ weights)
        self.error = float(
            self.gap
            + abs(weights @ self.primal)
            + np.abs(self.dual * self.diagonal).sum()
            + np.abs(self.values) @ np.abs(point.values)
        )
        left = max(point.primal_left, point.dual_left)
        self.is_feasible = left <= 1e-9
        self.merit = max(self.error / max(abs(self.value), NEGLIGIBLE), left)
        roots = np.sqrt(point.spectrum)
        self.outer_roots = roots[:, :, None] * roots[:, None, :]
        drift = ((self.dual / self.outer_roots) ** 2).sum(axis=(1, 2)).max()
        unmet = max(point.dual_left, point.admitted_left)
        self.is_inside = bool(drift < 0.25 and unmet <= 1e-3 * self.merit)


class NewtonSystem:
    """The steps from one point that remove its residuals, and change G Z and s y as asked."""

    def __init__(self, problem: PathProblem, now: Residuals, care: Care) -> None:
        point, vectors, rows = now.point, now.vectors, now.point.rows
        self.problem, self.now, self.contraction = problem, now, 0.0
        has_weight = problem.signed * point.weights > 0
        self.inverse = has_weight / np.where(has_weight, point.weights, 1)
        self.ratios = point.slacks * self.inverse
        self.means = (point.spectrum[:, :, None] + point.spectrum[:, None, :]) / 2
        axes, self.rank = problem.eye, 0
        if care == Care.AXES_APART and problem.has_axes and now.merit < 1e-3:
            axes, self.rank = problem.map.leading_axes(vectors, point.weights)
        if care == Care.SINGLE_PRECISION:
            vectors = vectors.astype(np.float32)
        schur, apart = problem.map.schur(vectors @ axes if self.rank else vectors, self.rank, rows)
        self.axes, self.zeros = axes[:, : self.rank], np.zeros(apart.shape[1])
        self.columns, sides = problem.sides(rows)
        if care <= Care.CHOLESKY:
            self.solve = by_cholesky(schur, self.ratios[rows], sides)
        else:
            self.solve = by_pivoting(schur, apart, self.ratios[rows], sides)

    def step(self, matrix_change: Array, product_change: Array, passes: int) -> NewtonStep:
        """Later passes refine against the map itself, which is more accurate than its square.
        `contraction` becomes the size of the second pass over that of the first.
        """
        problem, now, rows, axes = self.problem, self.now, self.now.point.rows, self.axes
        count, end = len(rows), len(rows) + len(self.columns)
        total = matrix_change / self.means
        gram, slacks = total - now.dual, product_change * self.inverse
        weights, values, sizes = np.zeros(len(slacks)), np.zeros(len(now.values)), []

        def unmet() -> Array:
            moved = problem.map.forward(now.vectors, gram)[:-1] + problem.values @ values
            return now.primal + moved - slacks

        for _ in range(passes):
            dual = (now.values + problem.values_transposed @ weights)[self.columns]
            rest = self.solve(-np.concatenate([unmet()[rows], dual, self.zeros]))
            more = np.zeros(len(weights))
            more[rows] = rest[:count]
            change = problem.map.adjoint(now.vectors, more, 0.0)
            if self.rank:  # on these axes the adjoint cancels, so the solved entries are better
                solved = symmetric(rest[end:], self.rank)
                change += axes @ (solved - axes.T @ change @ axes) @ axes.T
            values[self.columns] += rest[count:end]
            weights, gram, slacks = weights + more, gram + change, slacks - self.ratios * more
            sizes.append(np.vdot(change, change) + (self.ratios * more) @ more)
        self.contraction = float(np.sqrt(sizes[1] / sizes[0])) if passes > 1 else 0.0
        if count < len(slacks):
            following = unmet()
            following[rows] = 0
            slacks = slacks + following
        return NewtonStep(gram, total - gram, slacks, weights, values)


def predictor(problem: PathProblem, now: Residuals) -> tuple[NewtonSystem, NewtonStep]:
    """The step that aims at the optimum. A large system gets no more care than it needs."""
    point = now.point
    wanted = -(now.diagonal**2), -point.slacks * point.weights
    is_large = len(now.vectors) == 1 and len(point.rows) > _LARGE
    if now.merit < _FAR:
        problem.care = max(problem.care, Care.CHOLESKY)
    while is_large and problem.care < Care.AXES_APART:
        with suppress(np.linalg.LinAlgError):
            system = NewtonSystem(problem, now, problem.care)
            step = system.step(*wanted, passes=2)
            if system.contraction < (_ACCURATE if problem.care else _FAR):
                return system, step
        problem.care = Care(problem.care + 1)
    system = NewtonSystem(problem, now, Care.AXES_APART)
    return system, system.step(*wanted, passes=1)


def lengths(problem: PathProblem, now: Residuals, step: NewtonStep) -> tuple[float, float]:
    """How far the instance and the certificate can move before they leave their cones."""
    signed, point = problem.signed * now.point.weights > 0, now.point
    matrices = np.linalg.eigvalsh(np.stack([step.gram, step.z]) / now.outer_roots)[..., 0]
    primal = (step.slacks[signed] / point.slacks[signed]).min(initial=matrices[0].min())
    dual = (step.weights[signed] / point.weights[signed]).min(initial=matrices[1].min())
    return 1 / max(-primal, 1e-9), 1 / max(-dual, 1e-9)


def moved(now: Residuals, step: NewtonStep, primal: float, dual: float) -> PathPoint:
    point, root = now.point, np.linalg.cholesky(now.diagonal + primal * step.gram)
    squares, axes = np.linalg.eigh(root.mT @ (now.diagonal + dual * step.z) @ root)
    if not squares.min() > 0:
        raise np.linalg.LinAlgError("the step left the cone")
    spectrum = np.sqrt(squares)
    return PathPoint(
        basis=point.basis @ (root @ axes / np.sqrt(spectrum)[:, None, :]),
        spectrum=spectrum,
        slacks=point.slacks + primal * step.slacks,
        weights=point.weights + dual * step.weights,
        values=point.values + primal * step.values,
        rows=point.rows,
        primal_left=point.primal_left * (1 - primal),
        dual_left=point.dual_left * (1 - dual),
        admitted_left=point.admitted_left * (1 - dual),
    )
