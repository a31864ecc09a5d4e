"""Exact formulas, guessed from floating-point samples.

A relation is a short combination of monomials that vanishes on every sample. It counts only if
it still vanishes once its coefficients are rounded to small fractions.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache
from math import comb

import numpy as np
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx
from numpy.typing import ArrayLike, NDArray

from symbolic.guess.shapes import Monomial, monomials_up_to, representatives, rounded, subsets
from symbolic.language.formula import Node
from symbolic.writing import ZERO, write_quotient

Array = NDArray[np.float64]
Relation = dict[Monomial, Fraction]
_SPARE_SAMPLES, _DEGREE, _SPARSE_DEGREE = 2, 4, 3
_MOST_NEAR_RELATIONS = 4


def guess_rough(
    target: ArrayLike,
    features: Mapping[Node, ArrayLike],
    tolerance: float,
    most_features: int,
) -> Node | None:
    """See `guess_formula`."""
    y = np.asarray(target, dtype=float)
    if not y.any():
        return ZERO
    nodes, table = list(features), np.column_stack([*features.values(), y]).astype(float)
    varying = [i for i in range(len(nodes)) if np.ptp(table[:, i]) > 0]
    for monomials in _formula_shapes(table, varying, most_features, tolerance):
        relation = _relation(table, monomials, tolerance)
        if relation and _reproduces(table, relation, tolerance):
            above, below = _sides(relation)
            return write_quotient(_polynomial(above), _polynomial(below), nodes[::-1])
    return None


def common_ratio(series: Sequence[Array], degree: int = 2, tolerance: float = 1e-5) -> float | None:
    """The r > 0 for which each series is r^k times a polynomial, of the least degree that fits.

    Such a series is annihilated by (shift - r)^(degree + 1), which is a polynomial equation in r.

    >>> k = np.arange(8.0)
    >>> round(common_ratio([(k + 1) * 0.8**k, 3 * 0.8**k]), 6)
    0.8
    """
    for order in range(1, degree + 2):
        signs = [comb(order, j) * (-1) ** j for j in range(order + 1)]
        windows = [
            row[i : i + order + 1][::-1] * signs / np.abs(row).max()
            for row in series
            for i in range(len(row) - order)
        ]
        if len(windows) <= len(series):
            return None
        table = np.array(windows)[:, ::-1]
        # A series of lower degree has a multiple root, so the misfit's own minimum is taken.
        misfit = sum((np.convolve(row, row) for row in table), np.zeros(2 * order + 1))
        roots = [r.real for r in np.roots(np.polyder(misfit)) if r.real > 0]
        errors = [np.abs(table @ r ** np.arange(order, -1, -1)).max() for r in roots]
        if errors and min(errors) < tolerance * 2**order:
            return float(roots[int(np.argmin(errors))])
    return None


@cache
def _monomials(variables: Sequence[int], degree: int, width: int) -> list[Monomial]:
    chosen = (dict(zip(variables, m, strict=True)) for m in monomials_up_to(degree, len(variables)))
    found = [tuple(exponents.get(i, 0) for i in range(width)) for exponents in chosen]
    return sorted(found, key=lambda monomial: (sum(monomial), monomial[::-1]))


def _formula_shapes(
    table: Array, varying: list[int], most_features: int, tolerance: float
) -> Iterator[list[Monomial]]:
    """Monomials of a numerator, then of a denominator times the target, fewest first."""
    width, rough = table.shape[1], {i: rounded(table[:, i]) for i in varying}
    # More unknowns than this cannot be told apart at the samples' accuracy.
    most_terms = 0.8 * np.log10(tolerance) ** 2
    shapes: list[tuple[int, int, int, list[Monomial], list[Monomial], list[Monomial]]] = []
    for subset in subsets(varying, most_features):
        same, size = representatives((rough[i] for i in subset), len(table)), len(subset)
        if not _determines(table[:, -1], same, tolerance):
            continue
        room = min(len(set(same)) + 1 - (_SPARE_SAMPLES if size else 0), most_terms)
        by_degree = [_monomials(subset, d, width) for d in range(_DEGREE + 1 if size else 1)]
        for denominator in by_degree + [[m] for m in by_degree[-1][1:] if size < 3 or sum(m) < 3]:
            below = [(*monomial[:-1], 1) for monomial in denominator]
            fitting = [above for above in by_degree if len(above) + len(below) <= room]
            for above in fitting:
                shapes.append((len(above + below), size, len(shapes), above, below, fitting[-1]))
    hopeful: dict[int, bool] = {}
    for *_, above, below, widest in sorted(shapes):
        if id(below) not in hopeful:
            hopeful[id(below)] = _misfit(_balanced(table, widest + below)[0]) <= tolerance
        if hopeful[id(below)]:
            yield above + below
    yield from _sparse_regressions(table, varying)


def _determines(target: Array, same: list[int], tolerance: float) -> bool:
    allowed = 2 * tolerance * np.maximum(abs(target[same]), 1e-3 * abs(target).max())
    return not (abs(target - target[same]) > allowed).any()


def _sparse_regressions(table: Array, varying: list[int]) -> Iterator[list[Monomial]]:
    """Few monomials out of many, where the samples are too few to fit them all."""
    from sklearn.linear_model import orthogonal_mp

    width = table.shape[1]
    most = min(8, len(table) // 3)
    if not varying or most < 2 or len(varying) > 7:
        return
    monomials = _monomials(tuple(varying), _SPARSE_DEGREE, width)
    columns = _columns(table, monomials)
    norms = np.linalg.norm(columns, axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns when it stops early at an exact fit
        weights = orthogonal_mp(
            columns / np.where(norms > 0, norms, 1),
            table[:, -1],
            n_nonzero_coefs=min(most, len(monomials)),
        )
    yield [monomials[i] for i in np.flatnonzero(weights)] + [(0,) * (width - 1) + (1,)]


def _columns(table: Array, monomials: Sequence[Monomial]) -> Array:
    exponents = np.array(monomials, dtype=int).reshape(len(monomials), -1)
    columns = np.ones((len(table), len(monomials)))
    for i in np.flatnonzero(exponents.any(axis=0)):
        columns *= np.vander(table[:, i], exponents[:, i].max() + 1, True)[:, exponents[:, i]]
    return columns


def _balanced(table: Array, monomials: Sequence[Monomial]) -> tuple[Array, Array]:
    """A square matrix with the same relations and entries of like size, and the scales."""
    columns = _columns(table, monomials)
    sizes = np.linalg.norm(columns, axis=0)
    if not (np.isfinite(sizes).all() and sizes.all()):
        return np.eye(len(monomials)), sizes
    scaled = columns / sizes
    rows = np.linalg.norm(scaled, axis=1, keepdims=True)
    scaled /= np.maximum(rows, 1e-3 * rows.max()) * np.sqrt(len(scaled))
    return np.asarray(np.linalg.qr(scaled, mode="r")), sizes


def _misfit(matrix: Array) -> float:
    """How nearly some combination of the columns vanishes."""
    return 0.0 if matrix.shape[1] > len(matrix) else np.linalg.svd(matrix, compute_uv=False)[-1]


def _relation(table: Array, monomials: list[Monomial], tolerance: float) -> Relation | None:
    """A shortest combination that vanishes and involves the last variable."""
    scaled, sizes = _balanced(table, monomials)

    def misfit(kept: list[int]) -> float:
        return _misfit(scaled[:, kept])

    kept = list(range(len(monomials)))
    if misfit(kept) > tolerance:
        return None
    # Relations among the other variables alone, such as a recurrence, must not count.
    known = [i for i in kept if not monomials[i][-1]]
    if known and misfit(known) < 1e-13:
        independent: list[int] = []
        for i in known:
            independent += [i] if misfit([*independent, i]) > 1e-13 else []
        kept = independent + [i for i in kept if monomials[i][-1]]
    # Smooth data has many near relations of high degree. A true one stands almost alone.
    if len(kept) - np.linalg.matrix_rank(scaled[:, kept], tolerance) > _MOST_NEAR_RELATIONS:
        return None
    while len(kept) > 2:
        shorter = [[j for j in kept if j != i] for i in kept]
        trials = [(misfit(s), s) for s in shorter if any(monomials[j][-1] for j in s)]
        best = min(trials)[0]
        if best > tolerance:
            break
        kept = next(s for error, s in reversed(trials) if error <= min(tolerance, 3 * best + 1e-14))
    if misfit(kept) > tolerance or len(kept) > len(scaled) + 1:
        return None
    weights = np.linalg.svd(scaled[:, kept])[2][-1] / sizes[kept]
    columns = _columns(table, [monomials[i] for i in kept])
    # Longer fractions count too, if they fit so much better.
    options = (_rounded(columns, weights, tolerance / 10**digits) for digits in range(3))
    fractions = next(filter(None, options), None)
    return (fractions and dict(zip((monomials[i] for i in kept), fractions, strict=True))) or None


def _rounded(columns: Array, weights: Array, tolerance: float) -> list[Fraction] | None:
    """Small fractions in the weights' proportions, for which the combination still vanishes."""
    if not weights.all():
        return None
    ratios = weights / weights[np.argmin(np.abs(weights))]
    # A real number is within 1/h of some fraction of height h, so allow far less than that.
    height = min(0.003 / tolerance, 1e7)
    commons = np.arange(1, int(np.sqrt(height / np.abs(ratios).max())) + 1)
    wholes = np.round(np.outer(commons, ratios))
    near = np.abs(wholes / commons[:, None] / ratios - 1).max(axis=1, initial=0) < 0.1
    sizes = np.abs(wholes) @ np.abs(columns).T
    allowed = tolerance * np.maximum(sizes, 1e-3 * sizes.max(axis=1, keepdims=True, initial=0))
    for i in np.flatnonzero(near & (np.abs(wholes @ columns.T) <= allowed).all(axis=1)):
        return [Fraction(int(whole), int(commons[i])) for whole in wholes[i]]
    return None


def _sides(relation: Relation) -> tuple[Relation, Relation]:
    """The numerator and denominator of the last variable, in which the relation is linear."""
    above = {m[:-1]: -value for m, value in relation.items() if not m[-1]}
    return above, {m[:-1]: value for m, value in relation.items() if m[-1]}


def _reproduces(table: Array, relation: Relation, tolerance: float) -> bool:
    y, sides = table[:, -1], _sides(relation)
    if not all(sides):
        return False
    above, below = (
        _columns(table[:, :-1], list(side)) @ np.array(list(side.values()), dtype=float)
        for side in sides
    )
    allowed = 4 * tolerance * np.maximum(np.abs(y), 1e-3 * np.abs(y).max())
    return bool((np.abs(above - y * below) < allowed * np.abs(below)).all())


def _polynomial(relation: Relation) -> fmpq_mpoly:
    width = max(len(next(iter(relation))), 1)
    terms = {m[::-1] or (0,): fmpq(c.numerator, c.denominator) for m, c in relation.items()}
    return fmpq_mpoly_ctx.get(("v", width), "lex").from_dict(terms)
