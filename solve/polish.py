"""An optimal certificate to many digits: Newton's method with its support and rank fixed.

The unknowns are the weights y, the free design numbers h, a factor P of Z, and the instance
(G, F). The equations are the optimality conditions:

    the function values cancel,  Z(y, h) = P P',  G P = 0,
    each inequality of the support is tight,  the Lagrangian is stationary in h.

They are redundant, and their solutions need not be isolated, so each step is a least-squares one.
Steps are computed in floating point, and only the residuals in high precision.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from flint import arb, ctx
from numpy.typing import NDArray

from solve.family import family_of
from solve.jets import Jet, Jets, slopes_of, value_of
from solve.sdp import Array, Indices, Sdp, Solution, Status
from symbolic.errors import InputError
from symbolic.inequalities import Key
from symbolic.setup import Setup
from symbolic.trajectory import Entry

DIGITS = 110
BITS = 480
# All of these are relative to a problem in which each term of the certificate has size 1.
_NEGLIGIBLE = 1e-6
_SINGULAR = 1e-10
_FLOAT_RESIDUAL = 1e-11
_MAX_UNKNOWNS = 1500

Numbers = NDArray[Any]  # of floats or of arb


@dataclass(frozen=True)
class Polished:
    """Each ball's radius is an estimate of its error, not a bound.

    `undetermined` holds the weights and design numbers that can change at no cost in the value.
    `estimate` is the same point in floating point, from which a nearby problem can start.
    """

    value: arb
    design: Mapping[Entry, arb]
    weights: Mapping[Key, arb]
    factor: tuple[Mapping[str, arb], ...]
    undetermined: frozenset[Key | Entry]
    estimate: Estimate


@dataclass(frozen=True)
class Estimate:
    """An optimum in floating point. The solution is for `keys`, in the atoms of `family_of`."""

    design: Mapping[Entry, float]
    keys: tuple[Key, ...]
    solution: Solution
    rank: int | None = None


class _Data(NamedTuple):
    """The program at one design. Terms are (positions..., coefficients); the objective is last."""

    vectors: Numbers
    slopes: tuple[Indices, Indices, Indices, Numbers]
    products: tuple[Indices, Indices, Indices, Numbers]
    values: Numbers
    constants: Numbers


class _Point(NamedTuple):
    weights: Numbers
    design: Numbers
    factor: Numbers
    gram: Numbers
    values: Numbers


def polish(setup: Setup, start: Estimate) -> Polished | None:
    """None if Newton's method does not reach a certificate, or the problem is too large."""
    sdp = sdp_at(setup, start.design, start.keys)
    if sdp is None or len(sdp.atoms) != 1 or len(sdp.atoms[0]) ** 2 > _MAX_UNKNOWNS:
        return None
    ranks = likely_ranks(sdp, start.solution) if start.rank is None else [start.rank]
    # Where a weight and its slack both vanish, a solver leaves the square root of its tolerance.
    cuts = (_NEGLIGIBLE, _NEGLIGIBLE**0.5)
    supports = dict.fromkeys(tuple(_used(sdp, start.solution, cut)) for cut in cuts)
    for rank, used in product(ranks[:2], supports):
        try:
            with np.errstate(all="ignore"), ctx.workprec(BITS):
                polished = _newton(_System(setup, sdp, start, rank, np.array(used, dtype=np.int64)))
        except (InputError, np.linalg.LinAlgError):
            continue  # a step left the domain of the problem's formulas
        if polished:
            return polished
    return None


def _newton(system: _System) -> Polished | None:
    point = _levenberg_marquardt(system)
    if point is None:
        return None
    left, singular, right = np.linalg.svd(system.jacobian(point))
    rank = int((singular > _SINGULAR * singular[0]).sum())
    inverse = (right[:rank].T / singular[:rank]) @ left[:, :rank].T
    precise, size = np.array([arb(x) for x in point]), np.inf
    while size > 10.0 ** -(DIGITS + 5):
        residual = system.residual(precise).astype(float)
        step, before = inverse @ residual, size
        size = max(abs(step).max(), abs(residual).max())
        if not size < before / 100:
            return None
        precise = np.array([(x - arb(s)).mid() for x, s in zip(precise, step, strict=True)])
    return system.result(precise, np.linalg.norm(right[rank:], axis=0) > _NEGLIGIBLE)


def _levenberg_marquardt(system: _System) -> Array | None:
    """Damping by the residual keeps convergence quadratic on a manifold of solutions."""
    point, sizes = system.start.copy(), [np.inf] * 4
    # A design has many worst cases, and few of them make it stationary. That is linear in (G, F).
    instance = slice(len(point) - len(system.scales.gram) - len(system.scales.values), None)
    slopes = system.jacobian(point, instance)
    point[instance] -= np.linalg.lstsq(slopes, system.residual(point), _NEGLIGIBLE)[0]
    while (size := abs(residual := system.residual(point)).max()) > _FLOAT_RESIDUAL:
        if not size < sizes[-4] / 2:
            return point if size < 100 * _FLOAT_RESIDUAL else None
        left, singular, right = np.linalg.svd(system.jacobian(point), full_matrices=False)
        damping = max(min(size, 1e-3), _SINGULAR) ** 2
        point = point - right.T @ (singular / (singular**2 + damping) * (left.T @ residual))
        sizes.append(size)
    return point


def sdp_at(setup: Setup, design: Mapping[Entry, float], keys: tuple[Key, ...]) -> Sdp | None:
    family = family_of(setup)
    sdp = family.at(family.point(design))
    if sdp is None:
        return None
    position = {key: i for i, key in enumerate(sdp.keys)}
    return sdp.restricted(np.array([position[key] for key in keys], dtype=np.int64))


def _atom_sizes(sdp: Sdp, weights: Array) -> Array:
    """Lengths of the atoms at which the largest term in each row of Z is 1. Zero for idle atoms."""
    size = len(sdp.atoms[0])
    terms = (abs(np.append(weights, 1.0)) @ abs(sdp.matrices)).reshape(size, size)
    # What cancels within an inequality, as x_star does, leaves only rounding errors.
    uncancelled = abs(sdp.products).T @ abs(np.append(weights, 1.0))
    left, right = (abs(sdp.vectors[sdp.pairs[:, side]]).toarray() for side in (0, 1))
    gross = (left.T * uncancelled) @ right
    terms[terms < 1e-12 * (gross + gross.T)] = 0
    sizes = terms.any(axis=1).astype(float)
    for _ in range(30):
        largest = (terms * np.outer(sizes, sizes)).max(axis=1)
        sizes /= np.sqrt(np.where(largest > 0, largest, 1))
    return sizes


def _spectrum(sdp: Sdp, weights: Array) -> tuple[Array, Array]:
    sizes = _atom_sizes(sdp, weights)
    eigenvalues, vectors = np.linalg.eigh(sdp.slack_matrices(weights)[0] * np.outer(sizes, sizes))
    return eigenvalues[::-1], vectors[:, ::-1]


def likely_ranks(sdp: Sdp, solution: Solution) -> list[int]:
    """Ranks of Z, by the size of the gap that follows them in its spectrum."""
    eigenvalues = np.concatenate([[1.0], _spectrum(sdp, solution.weights)[0], [0.0]])
    logs = np.log(np.maximum(eigenvalues, _NEGLIGIBLE**1.5))
    gaps = logs[:-1] - logs[1:]
    return [int(rank) for rank in np.argsort(-gaps) if gaps[rank] > min(2, gaps.max() / 2)]


def _used(sdp: Sdp, solution: Solution, cut: float) -> Indices:
    """The inequalities whose term in the certificate is not negligible."""
    sizes = _atom_sizes(sdp, solution.weights)
    products = abs(sdp.matrices[:-1]) @ np.outer(sizes, sizes).ravel()
    values = abs(sdp.values[:-1]) @ _value_sizes(sdp, solution.weights)
    return np.flatnonzero(solution.weights * (products + values) > cut)


def _value_sizes(sdp: Sdp, weights: Array) -> Array:
    terms = abs(np.append(weights, 1.0)) @ abs(sdp.values)
    return 1 / np.where(terms > _NEGLIGIBLE * terms.max(initial=0), terms, np.inf)


class _System:
    """The equations and unknowns, each scaled to size 1 at the start."""

    def __init__(self, setup: Setup, sdp: Sdp, start: Estimate, rank: int, used: Indices) -> None:
        solution, self.setup, self.family = start.solution, setup, family_of(setup)
        self.sdp, weights = sdp.restricted(used), solution.weights[used]
        self.unit = abs(solution.value) or 1.0
        atoms, values = _atom_sizes(self.sdp, weights), _value_sizes(self.sdp, weights)
        self.design = self.family.point(start.design)
        steps = self.family.sizes(self.design)
        steps[steps == 0] = 1
        room = np.minimum(self.design - self.family.lower, self.family.upper - self.design)
        self.free = np.flatnonzero(room > _NEGLIGIBLE * steps)
        self.upper = np.triu_indices(len(atoms))
        eigenvalues, vectors = _spectrum(self.sdp, weights)
        per_atom = 1 / np.where(atoms > 0, atoms, np.inf)
        pairs = np.outer(atoms, atoms)[self.upper]
        column = np.ones(rank)
        self.scales = _Point(
            weights,
            steps[self.free],
            np.outer(per_atom, column).ravel(),
            pairs * self.unit,
            values * self.unit,
        )
        self.row_scales = np.concatenate(
            [
                values,
                pairs,
                np.outer(per_atom, column).ravel() / self.unit,
                weights / self.unit,
                steps[self.free] / self.unit,
            ]
        )
        factor = vectors[:, :rank] * np.sqrt(np.maximum(eigenvalues[:rank], 0)) * per_atom[:, None]
        # An atom on which nothing depends can be of any length, and would drown the others.
        is_tame = solution.grams[0].diagonal() * per_atom**2 < self.unit / _NEGLIGIBLE
        gram = solution.grams[0] * np.outer(is_tame, is_tame)
        given = (weights, self.design[self.free], factor.ravel(), gram[self.upper])
        scales = np.concatenate(self.scales)
        self.start = np.concatenate([*given, solution.values]) / np.where(scales, scales, np.inf)
        self._fixed = self._float_data(self.design)

    def unscaled(self, scaled: Numbers) -> _Point:
        ends = np.cumsum([len(part) for part in self.scales])[:-1]
        weights, design, factor, upper, values = np.split(
            scaled * np.concatenate(self.scales), ends
        )
        size = len(self.sdp.atoms[0])
        gram = np.empty((size, size), dtype=scaled.dtype)
        gram[self.upper] = gram[self.upper[::-1]] = upper
        return _Point(weights, design, factor.reshape(size, len(factor) // size), gram, values)

    def residual(self, scaled: Numbers, data: _Data | None = None) -> Numbers:
        point = self.unscaled(scaled)
        data = data or self._data(point)
        weights, vectors = np.append(point.weights, 1), data.vectors
        row, a, b, coefficient = data.products
        middle = _summed((a, b), weights[row] * coefficient / 2, (len(vectors),) * 2)
        pulled, moved = (middle + middle.T) @ vectors, vectors @ point.gram
        products = _summed(row, coefficient * (moved[a] * vectors[b]).sum(axis=1), weights.shape)
        entry, vector, atom, slope = data.slopes
        gradient = _summed(entry, slope * (pulled @ point.gram)[vector, atom], self.design.shape)
        equations = [
            weights @ data.values,
            (vectors.T @ pulled + point.factor @ point.factor.T)[self.upper],
            (point.gram @ point.factor).ravel(),
            (products + data.values @ point.values + data.constants)[:-1],
            gradient[self.free],
        ]
        return np.concatenate(equations) * self.row_scales

    def jacobian(self, scaled: Array, unknowns: slice = slice(None)) -> Array:
        """Central differences are exact but in the design: the equations are quadratic."""
        data, first = self._data(self.unscaled(scaled)), len(self.scales.weights)
        columns = []
        for i, unit in list(enumerate(np.eye(len(scaled))))[unknowns]:
            step, known = (1e-5, None) if 0 <= i - first < len(self.free) else (1.0, data)
            ahead, behind = (self.residual(scaled + s * unit, known) for s in (step, -step))
            columns.append((ahead - behind) / (2 * step))
        return np.column_stack(columns)

    def _data(self, point: _Point) -> _Data:
        if point.weights.dtype == object:
            return self._precise_data(self._precise_design(point))
        design = self.design.copy()
        design[self.free] = point.design
        return self._float_data(design) if len(self.free) else self._fixed

    def _float_data(self, design: Array) -> _Data:
        family, sdp = self.family, self.sdp
        vectors = np.zeros(sdp.vectors.shape)
        vectors[family.rows, family.columns] = family.coefficients @ family.tape.values(design)
        slopes, products = family.slopes(design).tocoo(), sdp.products.tocoo()
        return _Data(
            vectors,
            (slopes.col, family.rows[slopes.row], family.columns[slopes.row], slopes.data),
            (products.row, *sdp.pairs[products.col].T, products.data),
            sdp.values.toarray(),
            sdp.constants,
        )

    def _precise_design(self, point: _Point) -> dict[Entry, arb]:
        """A number that is not free lies on its bound."""
        free, design = dict(zip(self.free, point.design, strict=True)), {}
        for i, entry in enumerate(self.family.entries):
            is_low = self.design[i] - self.family.lower[i] <= self.family.upper[i] - self.design[i]
            end = free.get(i, self.setup.design_field(entry, "min" if is_low else "max", Jets()))
            design[entry] = arb(self.design[i]) if end is None else end
        return design

    def _precise_data(self, design: Mapping[Entry, arb]) -> _Data:
        jets = {entry: Jet(value, {i: arb(1)}) for i, (entry, value) in enumerate(design.items())}
        program, sdp = self.setup.program(Jets(), jets), self.sdp
        by_key = {constraint.key: constraint for constraint in program.constraints}
        rows = [*(by_key[key] for key in sdp.keys), program.objective]
        column = {atom: i for i, atom in enumerate(sdp.atoms[0])}
        vectors, values = np.full(sdp.vectors.shape, arb(0)), np.full(sdp.values.shape, arb(0))
        slopes = []
        for row, vector in enumerate(program.vectors):
            for atom in vector.keys() & column:
                vectors[row, column[atom]] = value_of(vector[atom])
                slopes += [(i, row, column[atom], s) for i, s in slopes_of(vector[atom]).items()]
        for i, constraint in enumerate(rows):
            for coefficient, slot in constraint.form.values:
                values[i, constraint.values[slot]] += coefficient
        products = [
            (i, row.rows[a], row.rows[b], c)
            for i, row in enumerate(rows)
            for c, a, b in row.form.products
        ]
        constants = np.array([arb(row.form.constant) for row in rows])
        return _Data(vectors, _columns(slopes), _columns(products), values, constants)

    def result(self, scaled: Numbers, is_loose: NDArray[np.bool_]) -> Polished | None:
        count, error = len(self.scales.weights), arb(0, 10.0**-DIGITS)
        if min(scaled[:count].astype(float), default=0) < -(10.0**-DIGITS):
            return None
        point, rough = self.unscaled(scaled + error), self.unscaled(scaled.astype(float))
        design = self._precise_design(point)
        value = np.append(point.weights, 1) @ self._precise_data(design).constants
        unknowns: list[Key | Entry] = [*self.sdp.keys, *(self.family.entries[i] for i in self.free)]
        solution = Solution(Status.SOLVED, float(value), rough.weights, (rough.gram,), rough.values)
        floats = {entry: float(number) for entry, number in design.items()}
        return Polished(
            value,
            design,
            {k: w for k, w in zip(self.sdp.keys, point.weights, strict=True) if not w.contains(0)},
            _echelon(point.factor, self.sdp.atoms[0]),
            frozenset(name for name, loose in zip(unknowns, is_loose, strict=False) if loose),
            Estimate(floats, self.sdp.keys, solution, point.factor.shape[1]),
        )


def _summed(positions: Any, terms: Numbers, shape: tuple[int, ...]) -> Numbers:
    total = np.zeros(shape, dtype=terms.dtype)
    np.add.at(total, positions, terms)
    return total


def _columns(terms: list[tuple[int, int, int, Any]]) -> tuple[Indices, Indices, Indices, Numbers]:
    table = np.array(terms, dtype=object).reshape(-1, 4)
    first, second, third = table[:, :3].T.astype(np.int64)
    return first, second, third, table[:, 3]


def _echelon(factor: Numbers, atoms: tuple[str, ...]) -> tuple[dict[str, arb], ...]:
    """The Cholesky columns of P P', which unlike those of P are unique. Zeros are left out."""
    rest, columns = factor @ factor.T + arb(0), []
    for i in range(len(atoms)):
        if rest[i, i] > 0:
            column = rest[i] / rest[i, i].sqrt()
            rest = rest - np.outer(column, column)
            columns.append({a: c for a, c in zip(atoms, column, strict=True) if not c.contains(0)})
    return tuple(columns)
