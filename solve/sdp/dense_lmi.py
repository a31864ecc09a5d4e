"""An interior-point method for small, dense linear matrix inequalities that lack strict
complementarity, as those of a facial reduction do. Clarabel often stops at its first step on them.

    minimise c . x  such that each block  F_0 + sum x_i F_i  is semidefinite.

It follows Nesterov-Todd directions, solves by QR, and returns its best iterate.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular

from solve.sdp.data import Array

_ITERATIONS, _PATIENCE = 80, 4


@dataclass(frozen=True)
class LmiSolution:
    """`multipliers` has one matrix for each block. `error` adds the gap and the residuals."""

    point: Array
    multipliers: list[Array]
    error: float


class _Cones:
    """All the blocks of one size. With Q = `basis`, the slack is Q^-1 D Q^-T and its multiplier
    Q' D Q, for the diagonal D = `spectrum`.
    """

    def __init__(self, tensors: Sequence[Array]) -> None:
        # By variable, block, row and column.
        self.data = np.ascontiguousarray(np.moveaxis(np.array(tensors), -1, 0))
        self.eye = np.eye(self.data.shape[-1])
        self.basis = np.broadcast_to(self.eye, self.data.shape[1:])
        self.spectrum = np.ones(self.data.shape[1:3])
        # How many entries each stands for, if only the upper triangles are kept.
        self.counts = np.tile(np.triu(2 - self.eye).ravel(), len(tensors))

    @property
    def diagonal(self) -> Array:
        return self.spectrum[:, :, None] * self.eye

    def scaled(self) -> Array:
        return (self.basis @ self.data @ self.basis.mT).reshape(len(self.data), -1)

    def reach(self, change: Array) -> float:
        roots = np.sqrt(self.spectrum)
        lowest = np.linalg.eigvalsh(change / roots[:, :, None] / roots[:, None, :]).min()
        return 1 / max(-lowest, 1e-9)

    def move(self, slack: Array, multiplier: Array) -> None:
        low, high = (np.linalg.cholesky(self.diagonal + step) for step in (slack, multiplier))
        left, self.spectrum, _ = np.linalg.svd(high.mT @ low)
        self.basis = (high @ left / np.sqrt(self.spectrum)[:, None, :]).mT @ self.basis


def solve_lmi(costs: Array, blocks: Sequence[Array]) -> LmiSolution:
    """Each block is indexed by row, column and variable, with F_0 last. The F_i are independent."""
    sizes = sorted({len(block) for block in blocks})
    groups = [_Cones([block for block in blocks if len(block) == size]) for size in sizes]
    point, best, idle = np.zeros(len(costs)), None, 0
    for _ in range(_ITERATIONS):
        table = np.hstack([group.scaled() for group in groups])
        diagonal = np.concatenate([group.diagonal.ravel() for group in groups])
        residual = np.append(point, 1) @ table - diagonal
        drift = np.abs(table[:-1] @ diagonal - costs).max(initial=0)
        error = diagonal @ diagonal + np.abs(residual) @ diagonal + drift
        idle = idle + 1 if best and error > 0.7 * best.error else 0
        if best is None or error < best.error:
            found = {
                n: iter(g.basis.mT @ g.diagonal @ g.basis)
                for n, g in zip(sizes, groups, strict=True)
            }
            best = LmiSolution(point, [next(found[len(block)]) for block in blocks], error)
        if error < 1e-13 or (idle >= _PATIENCE and best.error < 1e-6) or not error < 1e30:
            break
        try:
            point = point + _advance(groups, table[:-1], costs, diagonal, residual)
        except np.linalg.LinAlgError:
            break
    assert best is not None
    return best


def _advance(
    groups: Sequence[_Cones], table: Array, costs: Array, diagonal: Array, residual: Array
) -> Array:
    """One step of Mehrotra's predictor and corrector."""
    counts = np.concatenate([group.counts for group in groups])
    upper = table[:, counts > 0] * np.sqrt(counts[counts > 0])
    triangle = qr(upper.T, mode="raw", overwrite_a=True, check_finite=False)[1]
    ends = np.cumsum([group.basis.size for group in groups])[:-1]

    def split(flat: Array) -> list[Array]:
        parts = zip(np.split(flat, ends), groups, strict=True)
        matrices = [part.reshape(group.basis.shape) for part, group in parts]
        return [(matrix + matrix.mT) / 2 for matrix in matrices]

    def direction(wanted: Array) -> tuple[Array, list[Array], list[Array], float]:
        step, multiplier = np.zeros(len(costs)), wanted - residual
        for _ in range(2):
            half = solve_triangular(
                triangle, table @ (diagonal + multiplier) - costs, trans="T", check_finite=False
            )
            more = solve_triangular(triangle, half, check_finite=False)
            step, multiplier = step + more, multiplier - more @ table
        slacks, multipliers = split(wanted - multiplier), split(multiplier)
        both = zip([*groups, *groups], [*slacks, *multipliers], strict=True)
        return step, slacks, multipliers, min(group.reach(change) for group, change in both)

    _, slacks, multipliers, reach = direction(-diagonal)
    mean = diagonal @ diagonal / sum(group.spectrum.size for group in groups)
    target, wanted = mean * max((1 - min(reach, 1)) ** 2, 0.02), []
    for group, slack, multiplier in zip(groups, slacks, multipliers, strict=True):
        second, means = slack @ multiplier, group.spectrum[:, :, None] + group.spectrum[:, None, :]
        wanted.append((2 * target * group.eye - second - second.mT) / means - group.diagonal)
    step, slacks, multipliers, reach = direction(np.concatenate([w.ravel() for w in wanted]))
    length = min(1.0, 0.92 * reach)
    for group, slack, multiplier in zip(groups, slacks, multipliers, strict=True):
        group.move(length * slack, length * multiplier)
    return length * step
