"""The best rational solution of linear matrix inequalities that can be rounded.

An optimum that is a short fraction is imposed exactly, if a rational face attains it. Any other is
given up by a little, which leaves the margin that rounding needs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from flint import fmpq

from solve.certify.rational_face import Linear, RationalFace
from solve.certify.rational_point import independent, nearby, smallest_face
from solve.sdp.dense_lmi import solve_lmi
from symbolic.derive.linear_systems import combined

_ROOM = 3e3  # times the traces at the inside, for an optimal face that has no end
_ACCURACY, _LONGEST_DENOMINATOR = 2e-6, 400


def least(face: RationalFace, form: Linear) -> float:
    """The infimum of a linear form of the variables."""
    assert face.inside is not None
    costs, blocks = face.floats([form])[0], []
    for tensor in face.tensors[:-1]:
        root = np.linalg.inv(np.linalg.cholesky(tensor @ face.inside))
        blocks.append(np.einsum("ia,jb,abv->ijv", root, root, tensor[:, :, :-1], optimize=True))
    size = sum(map(len, blocks))
    trace = np.sum([np.einsum("iiv->v", block) for block in blocks], axis=0)
    blocks.append(trace[None, None] / (-_ROOM * size))
    blocks, axes = independent(blocks)
    slopes = costs[:-1] @ axes
    if (length := float(np.linalg.norm(slopes))) > 1e-12 * np.abs(costs).max():
        whole = [np.dstack([block, np.eye(len(block))]) for block in blocks]
        return float(costs @ face.inside + slopes @ solve_lmi(slopes / length, whole).point)
    return float(costs @ face.inside)


def at_least_value(
    face: RationalFace,
    form: Linear,
    loss: float,
    unit: float,
    spend: Callable[[float], None],
    infimum: float | None = None,
) -> RationalFace:
    """Where the form is least, or as little above that as works, from `loss` upward.

    The loss is relative to the value, or to `unit` if that is larger.
    """
    if set(combined(form, face.original)) <= {face.free[-1]}:
        return face
    if infimum is None:
        spend(face.work)
        infimum = least(face, form)
    for value in _targets(infimum, loss, unit):
        if found := smallest_face(face.where([{**form, face.free[-1]: -value}]), spend):
            return found
    return face


def _targets(value: float, loss: float, unit: float) -> Iterator[fmpq]:
    size = max(abs(value), unit, 1e-12)
    short = nearby(value, _ACCURACY * size + 1e-8)
    if min(abs(short.p), short.q) <= _LONGEST_DENOMINATOR // 8 or short.q <= _LONGEST_DENOMINATOR:
        yield short
    while loss < 1:
        yield nearby(value + 0.75 * loss * size, 0.25 * loss * size)
        loss *= 10
