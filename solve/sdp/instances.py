"""Worst-case instances of low dimension: coordinates for the atoms that attain the bound.

An interior-point method returns the Gram matrix of largest rank. From its projections, damped
Gauss-Newton steps look for vectors of few coordinates that satisfy every constraint.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import lapack

from solve.presolve.facial_reduction import NoCertificate, face_of
from solve.presolve.scaling import equilibrate
from solve.sdp.data import Array, Sdp, Solution, Status
from solve.sdp.factorisation import independent_columns
from solve.sdp.interior import Accuracy, WorkingSet, solve_interior
from solve.sdp.schur import LowRankMap
from solve.sdp.warm_start import WarmStart

_TOLERANCE = 1e-8  # of a violation, relative to the terms of its constraint
_SHORTFALL = 1e-6
_TILT = 1e-2
_NEAR = 1e-5
_DEPENDENT = 1e-8  # a squared pivot that the errors of an instance may explain
_STEPS = 60
_UNKNOWNS = 1000
_FEW_UNKNOWNS = 150


@dataclass(frozen=True)
class Instance:
    """Row i of `coordinates` is atom i. `value` is the objective here."""

    coordinates: Array
    values: Array
    value: float


class _Point(NamedTuple):
    coordinates: Array
    values: Array
    rows: Array
    residuals: Array
    cost: float


def lowest_instance(sdp: Sdp, found: Solution, seed: int = 0) -> Instance | None:
    """For a single block. Every dimension is tried where that is cheap, and 1 and 2 always."""
    scaling = equilibrate(sdp)
    sdp, found = scaling.apply(sdp), scaling.to_scaled(found)
    size, rank = (factor := _factor(found.grams[0])).shape
    lower = range(rank if _is_unique(sdp, found, factor) else 1, rank)
    dimensions = [d for d in lower if d <= 2 or d * size <= _FEW_UNKNOWNS]
    scaled = find_instance(sdp, found, [*dimensions, max(rank, 1), rank + 1], seed)
    return scaled and Instance(
        scaled.coordinates * scaling.atoms[:, None],
        scaled.values * scaling.values,
        float(scaled.value * scaling.rows[-1]),
    )


def _is_unique(sdp: Sdp, found: Solution, factor: Array) -> bool:
    """Every worst case is P W P' for this factor P. Whether the tight constraints fix W."""
    rank = factor.shape[1]
    unknowns = rank * (rank + 1) // 2
    if rank <= 2 or found.support is None or found.support.sum() < unknowns:
        return False
    tight = sdp.restricted(np.flatnonzero(found.support))
    linear, values = LowRankMap(tight), tight.values[:-1].toarray()
    products = linear.schur(linear.vectors @ factor, 0, np.arange(len(values)))[0]
    products += values @ values.T
    independent = lapack.dpstrf(products, _DEPENDENT * products.diagonal().max(), lower=True)[2]
    return bool(independent == unknowns + len(independent_columns(values, 0)))


def find_instance(
    sdp: Sdp, found: Solution, dimensions: Iterable[int], seed: int | None = None
) -> Instance | None:
    """The first that is found. It shows that `found.value` is attained. Needs scaled data.

    With no `seed`, only the two likeliest starts are tried.
    """
    if not found.grams[0].size:
        return None
    fit, random = _Fit(sdp, found), np.random.default_rng(seed or 0)
    factor, flattened = _factor(found.grams[0]), cache(lambda: _flattened(sdp, found))

    def starts(dimension: int) -> Iterator[tuple[Array, Array]]:
        projections = _projections(factor, dimension, random)
        yield next(projections), found.values
        if dimension < factor.shape[1] and (flat := flattened()).is_usable:
            yield next(_projections(_factor(flat.grams[0]), dimension, random)), flat.values
        if seed is not None:
            yield from ((projection, found.values) for projection in projections)

    with np.errstate(all="ignore"):
        reached = (fit.descend(*start) for dimension in dimensions for start in starts(dimension))
        return next(filter(None, reached), None)


def _flattened(sdp: Sdp, found: Solution) -> Solution:
    """A worst case of lower rank, often: the objective also rewards short atoms, slightly."""
    diagonal = np.diag(found.grams[0])
    rewards = -_TILT * abs(found.value) / len(diagonal) / np.where(diagonal > 0, diagonal, np.inf)
    kept = np.flatnonzero(found.weights)
    small = sdp.restricted(kept)
    last = sparse.eye_array(len(small.constants), format="csr")[:, [-1]]
    try:
        face = face_of(small.with_diagonal(last @ sparse.csr_array([rewards])))
    except NoCertificate:
        return Solution.without_point(Status.FAILED)
    warm = WarmStart(face.to_face(replace(found, weights=found.weights[kept])), _TILT)
    first = np.ones(len(kept), dtype=bool) if found.support is None else found.support[kept]
    working = WorkingSet((first | small.is_equality)[face.kept], len(kept))
    return face.invert(solve_interior(face.sdp, Accuracy(_NEAR), working, warm))


def _factor(gram: Array) -> Array:
    """P with P P' = G, longest column first. Each atom counts by its own size, within reason."""
    diagonal = np.abs(np.diag(gram))
    sizes = np.sqrt(diagonal + 1e-6 * diagonal.max(initial=0) + np.finfo(float).tiny)
    squares, axes = np.linalg.eigh(gram / sizes / sizes[:, None])
    kept = np.flatnonzero(squares > 1e-12 * squares.max(initial=0))[::-1]
    return (sizes * (diagonal > 0))[:, None] * axes[:, kept] * np.sqrt(squares[kept])


def _projections(factor: Array, dimension: int, random: np.random.Generator) -> Iterator[Array]:
    """The leading axes, the axes of the longest atoms, then random ones.

    Later starts keep each atom's length, and put the atoms that G leaves at zero far away.
    """
    size, rank = factor.shape
    lengths = np.linalg.norm(factor, axis=1, keepdims=True)
    extra = 1e-2 * lengths * random.standard_normal((size, max(dimension - rank, 0)))
    leading = np.hstack([factor[:, :dimension], extra])
    yield leading
    for attempt in range(max(2, min(8, _FEW_UNKNOWNS // (size * dimension**2)))):
        far = 10 * (lengths == 0) * random.standard_normal((size, dimension))
        if dimension >= rank:
            yield leading + far
            return
        longest = factor[np.argsort(-lengths[:, 0])[:dimension]].T
        mixed = factor @ (random.standard_normal((rank, dimension)) if attempt else longest)
        yield far + mixed * lengths / np.maximum(np.linalg.norm(mixed, axis=1)[:, None], 1e-300)


class _Fit:
    """Least squares for optimality: no violation, no slack where there is weight, and Z X = 0."""

    def __init__(self, sdp: Sdp, found: Solution) -> None:
        self.sdp, self.target = sdp, found.value
        self.vectors, (self.a, self.b) = sdp.vectors.toarray(), sdp.pairs.T
        self.scale = max(abs(found.value), 1e6 * found.error, np.finfo(float).tiny ** 0.25)
        lengths = np.sqrt(np.abs(((self.vectors @ found.grams[0]) * self.vectors).sum(axis=1)))
        terms = abs(sdp.products) @ (lengths[self.a] * lengths[self.b])
        self.sizes = (terms + abs(sdp.values) @ np.abs(found.values) + np.abs(sdp.constants))[:-1]
        self.sizes += self.scale
        self.tight = sdp.is_equality if found.support is None else sdp.is_equality | found.support
        self.z = np.zeros_like(found.grams[0])
        if found.rank:
            squares, axes = np.linalg.eigh(sdp.slack_matrices(found.weights)[0])
            self.z = (axes * np.maximum(squares, 0)) @ axes.T / self.scale

    def descend(self, coordinates: Array, values: Array) -> Instance | None:
        """Z is known to half the digits, so it guides the first stage and not the second."""
        point = self._descended(self._measure(coordinates, values, self.z), self.z)
        if point.cost < _NEAR:
            nothing = np.zeros_like(self.z)
            point = self._descended(
                self._measure(point.coordinates, point.values, nothing), nothing
            )
        if not self._attains(point.rows):
            return None
        return Instance(point.coordinates, point.values, float(point.rows[-1]))

    def _descended(self, point: _Point, z: Array) -> _Point:
        damping, costs, size = 1e-4, [point.cost], point.coordinates.size
        steps = _STEPS if size <= _UNKNOWNS / 2 else _STEPS // 6 if size <= _UNKNOWNS else 0
        while len(costs) < steps and not self._attains(point.rows):
            if len(costs) > 4 and point.cost > 0.7 * costs[-5]:
                break
            normal, slope = self._linearised(point, z)
            diagonal = np.diag(normal) + 1e-14 * np.diag(normal).max()
            while True:
                _, step, failed = lapack.dposv(normal + np.diag(damping * diagonal), -slope)
                moved = point.coordinates + step[:size].reshape(point.coordinates.shape, order="F")
                trial = self._measure(moved, point.values + step[size:], z)
                if not failed and trial.cost < point.cost:
                    break
                if (damping := damping * 10) > 1e6:
                    return point
            point, damping = trial, max(damping / 10, 1e-13)
            costs.append(point.cost)
        return point

    def _attains(self, rows: Array) -> bool:
        is_feasible = np.all(rows[:-1] >= -_TOLERANCE * self.sizes)
        return bool(is_feasible and abs(rows[-1] - self.target) <= _SHORTFALL * self.scale)

    def _measure(self, coordinates: Array, values: Array, z: Array) -> _Point:
        points, sdp = self.vectors @ coordinates, self.sdp
        inner = (points @ points.T)[self.a, self.b]
        rows = sdp.products @ inner + sdp.values @ values + sdp.constants
        residuals = np.where(self.tight, rows[:-1], np.minimum(rows[:-1], 0)) / self.sizes
        cost = residuals @ residuals + np.sum(coordinates * (z @ coordinates))
        return _Point(coordinates, values, rows, residuals, float(cost))

    def _linearised(self, point: _Point, z: Array) -> tuple[Array, Array]:
        """J'J and J'r. J is sparse in the vectors, and only then taken to the atoms."""
        coordinates, residuals = point.coordinates, point.residuals
        used, (size, dimension) = np.flatnonzero(self.tight | (residuals != 0)), coordinates.shape
        points, count = self.vectors @ coordinates, len(self.vectors)
        columns = self.sdp.pairs[:, :, None] + count * np.arange(dimension)
        by_pair = sparse.csr_array(
            (
                points[self.sdp.pairs[:, ::-1]].ravel(),
                columns.ravel(),
                2 * dimension * np.arange(len(self.a) + 1),
            ),
            shape=(len(self.a), count * dimension),
        )
        jacobian = sparse.hstack([self.sdp.products[used] @ by_pair, self.sdp.values[used]], "csr")
        jacobian.data /= np.repeat(self.sizes[used], np.diff(jacobian.indptr))

        def to_atoms(matrix: Array) -> Array:
            parts = np.split(matrix, count * np.arange(1, dimension + 1))
            return np.concatenate([*(self.vectors.T @ part for part in parts[:-1]), parts[-1]])

        normal = to_atoms(to_atoms((jacobian.T @ jacobian).toarray()).T)
        slope = to_atoms(residuals[used] @ jacobian)
        normal[: size * dimension, : size * dimension] += np.kron(np.eye(dimension), z)
        slope[: size * dimension] += (z @ coordinates).ravel(order="F")
        return normal, slope
