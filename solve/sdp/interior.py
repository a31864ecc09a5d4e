"""A primal-dual interior-point method that rewrites the problem in its own basis at every step.

It follows Nesterov-Todd directions with Mehrotra's corrector, from an infeasible start. The basis
is the one in which G and Z are the same diagonal matrix, and every test is relative to the
solution. A worst case of 1e-10 with graded Gram entries is thus found to as many digits as any.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from solve.sdp.data import Array, Mask, Sdp, Solution, Status
from solve.sdp.newton import (
    NEGLIGIBLE,
    Care,
    PathPoint,
    PathProblem,
    Residuals,
    lengths,
    moved,
    predictor,
)
from solve.sdp.warm_start import WarmStart

_MARGINS = (4e-7, 9e-7, 2e-5)  # how much worse than the optimum each `inner` is, relatively
NOT_CONVERGED = "no solver converged: the worst case may be infinite, or beyond double precision"
OUT_OF_TIME = "the time limit stopped the solver"
TOO_SMALL = "the worst case is too small for double precision in this basis"
_USABLE = 1e-5  # the merit beyond which there is no solution
_ITERATIONS = 120
_PATIENCE = 4
_CENTRING_STEPS = 4
_SPOILT, _DIVERGED = 1e3, 1e100
HARMLESS = 1e-7  # what a violation may be worth, relative to the value
_GROWTH = 0.12  # of the working set in one step, at most
_SETTLED, _AHEAD = 1e-8, 20


class Accuracy(NamedTuple):
    """`centred` spends more steps to stay near the central path, where weights converge fastest.

    `inner` slows down until the certificate is strictly feasible, as `Solution.inner` needs.
    `deadline` is a `time.time()`, after which no further step is taken. Once every term of the
    objective is below `floor`, the point reached is returned with the message `TOO_SMALL`. An
    absolute error that is `harmless` ends the method before the `tolerance`, once it is usable.
    """

    tolerance: float = 1e-10
    centred: bool = False
    inner: bool = False
    deadline: float = math.inf
    floor: float = 0.0
    harmless: float = 0.0


class WorkingSet(NamedTuple):
    """The constraints that have weights from the start. Others get theirs once the instance
    violates them, until `room` have one.
    """

    first: Mask
    room: int


def solve_interior(
    sdp: Sdp, accuracy: Accuracy, working: WorkingSet | None = None, warm: WarmStart | None = None
) -> Solution:
    """The data should be equilibrated. Finds no proof of infeasibility: it just fails.

    Only a single block may have a `working` set.
    """
    problem = PathProblem(sdp)
    first, room = working or (np.ones(len(sdp.keys), dtype=bool), 0)

    def is_done(now: Residuals) -> bool:
        tolerance = _USABLE if now.error < accuracy.harmless else accuracy.tolerance
        # A rough solve gives only a start, which may violate what it likes.
        minds_violations = room and accuracy.tolerance < _USABLE
        return now.merit <= tolerance and not (minds_violations and _is_violating(now))

    with np.errstate(all="ignore"):
        path = [
            Residuals(
                problem,
                warm.point(problem, first) if warm and warm.has_units else problem.start(first),
            )
        ]
        while len(path) <= _ITERATIONS and not _stalls(path):
            if is_done(path[-1]):
                break
            if time.time() > accuracy.deadline:
                return Solution.without_point(Status.FAILED, OUT_OF_TIME)
            try:
                point = _advance(problem, path[-1], accuracy)
            except np.linalg.LinAlgError:
                break
            reached = Residuals(problem, _admitting(path[-1], point, room))
            is_spoilt = path[-1].merit < 1e-6 and reached.error > _SPOILT * path[-1].error
            if is_spoilt and problem.has_axes and len(point.rows) == len(reached.point.rows):
                problem.has_axes = False
                continue
            if not reached.error < _DIVERGED:
                break
            path.append(reached)
            if reached.gap < accuracy.floor and _objective_size(problem, reached) < accuracy.floor:
                return _as_it_is(problem, reached)
        best = path[-1] if room and is_done(path[-1]) else min(path, key=_distance)
        inside = [reached for reached in path if reached.is_inside]
        if accuracy.inner and best.merit <= _USABLE and len(best.point.rows) > first.sum():
            inside = _with_settled_weights(problem, path, inside)
        best = _recentred(problem, best) if accuracy.centred else best
        return _solution(problem, best, path, inside)


def _admitting(before: Residuals, point: PathPoint, room: int) -> PathPoint:
    """With weights for the constraints that the last step violated most.

    Each gets a slack of the size of that step, and is centred. The residuals that this leaves are
    of the size of the gap, so the path goes on without a restart. What the point violates while it
    is still far from being an instance says little. Near the optimum, those that one more such
    step would violate come in too: a large face of worst cases would meet them a few at a time.
    """
    if point.slacks.min(initial=0) >= 0 or room <= len(point.rows) or point.primal_left > 1e-3:
        return point
    falls = before.point.slacks - point.slacks
    is_due = point.slacks < (np.maximum(falls, 0) if before.merit < 1e-3 else 0)
    is_due[point.rows] = False
    due, steps = np.flatnonzero(is_due), np.abs(falls)
    order = np.argsort(point.slacks[due] / steps[due])
    new = due[order[: min(room - len(point.rows), 1 + int(_GROWTH * len(point.rows)))]]
    slacks, weights = point.slacks.copy(), point.weights.copy()
    slacks[new] = np.maximum(abs(slacks[new]), steps[new] / 3)
    gap = (point.spectrum**2).sum() + point.slacks @ point.weights
    weights[new] = gap / (point.spectrum.size + len(point.rows)) / slacks[new]
    left = min(1.0, gap / max(abs(before.value), NEGLIGIBLE))
    rows = np.union1d(point.rows, new)
    return replace(point, slacks=slacks, weights=weights, rows=rows, admitted_left=left)


def _is_violating(now: Residuals) -> bool:
    """A row that came in late has too small a weight to count in the error."""
    worst = -(now.point.slacks + now.primal).min()
    return bool(worst * np.abs(now.point.weights).max() > HARMLESS * abs(now.value))


def _objective_size(problem: PathProblem, now: Residuals) -> float:
    linear, point = problem.map, now.point
    norms = np.sqrt((now.vectors**2 * point.spectrum[:, None, :]).sum(axis=2))
    products = norms[linear.block, linear.a] * norms[linear.block, linear.b]
    values = np.abs(problem.target) @ np.abs(point.values) + abs(problem.sdp.constants[-1])
    return float((abs(linear.products[[-1]]) @ products)[0] + values)


def _as_it_is(problem: PathProblem, now: Residuals) -> Solution:
    point, grams = now.point, _grams(problem, now.point)
    status = Status.ALMOST_SOLVED
    return Solution(status, now.value, point.weights, grams, point.values, TOO_SMALL, now.error)


def _grams(problem: PathProblem, point: PathPoint) -> tuple[Array, ...]:
    padded = (point.basis * point.spectrum[:, None, :]) @ point.basis.mT
    sizes = map(len, problem.sdp.atoms)
    return tuple(gram[:size, :size] for gram, size in zip(padded, sizes, strict=True))


def _centring(problem: PathProblem, now: Residuals) -> Iterator[Residuals]:
    """A few steps towards the central path, at the same gap."""
    with suppress(np.linalg.LinAlgError):
        for _ in range(_CENTRING_STEPS):
            point, system = now.point, predictor(problem, now)[0]
            wanted = (now.mean - point.spectrum**2)[:, :, None] * problem.eye
            step = system.step(wanted, now.mean - point.slacks * point.weights, 3)
            shares = (min(1.0, 0.9 * length) for length in lengths(problem, now, step))
            yield (now := Residuals(problem, moved(now, step, *shares)))


def _recentred(problem: PathProblem, now: Residuals) -> Residuals:
    """On the central path the weights are off by about the gap, and beside it by its root."""
    return [now, *takewhile(lambda x: x.error <= 3 * now.error, _centring(problem, now))][-1]


def _with_settled_weights(
    problem: PathProblem, path: list[Residuals], inside: list[Residuals]
) -> list[Residuals]:
    """New rows may have upset the weights at every step. Then a point within the margin is taken
    inside, with no more rows.
    """
    near = next((reached for reached in path if reached.merit <= _MARGINS[0]), path[-1])
    if any(reached.merit <= near.merit for reached in inside):
        return inside
    problem.care = min(problem.care, Care.CHOLESKY)  # only later steps may have needed more
    return [*inside, *islice((x for x in _centring(problem, near) if x.is_inside), 1)]


def _distance(point: Residuals) -> tuple[bool, float]:
    """Feasible points compare by their absolute error, since the value may be zero."""
    return (False, point.error) if point.is_feasible else (True, point.merit)


def _stalls(path: list[Residuals]) -> bool:
    """Whether rounding has ended the progress. Far from the optimum, and while rows come in, slow
    steps are normal.
    """
    if path[-1].error < NEGLIGIBLE:
        return True
    for steps, nearness in ((_PATIENCE, 1e-5), (3 * _PATIENCE, 1e-2)):
        if len(path) <= steps or len(path[-steps - 1].point.rows) < len(path[-1].point.rows):
            break
        earlier = min(path[:-steps], key=_distance)
        is_near = earlier.merit < nearness or (earlier.is_feasible and earlier.error < 1e-12)
        if is_near and min(point.error for point in path[-steps:]) > 0.5 * earlier.error:
            return True
    return False


def _advance(problem: PathProblem, now: Residuals, accuracy: Accuracy) -> PathPoint:
    point, (system, guess) = now.point, predictor(problem, now)
    primal, dual = (min(1.0, length) for length in lengths(problem, now, guess))
    gap = ((now.diagonal + primal * guess.gram) * (now.diagonal + dual * guess.z)).sum() + (
        point.slacks + primal * guess.slacks
    ) @ (point.weights + dual * guess.weights)
    shortest = min(primal, dual)
    # While rows come in, they are what makes a step short, and centring helps less.
    is_admitting = len(point.rows) < len(point.slacks)
    power = max(2.0 if is_admitting else 1.0, 3 * shortest**2)
    centring = min(1.0, max(gap / now.gap, 0.0) ** power)
    if is_admitting:  # the gap must not fall far below the residuals that they leave
        centring = max(centring, min(1.0, now.error / now.gap / _AHEAD))
    is_far_outside = not now.is_inside and point.dual_left > 1e-8 * now.merit
    if accuracy.inner and now.merit < 0.1 and is_far_outside:
        centring = max(centring, 0.5)
    elif is_admitting and now.merit < _SETTLED and _is_violating(now):
        centring = max(centring, 0.7)  # the rows still to come need a gap that rounding spares
    elif accuracy.centred:
        centring = max(centring, 0.1)
    second = guess.gram @ guess.z
    step = system.step(
        centring * now.mean * problem.eye - now.diagonal**2 - (second + second.mT) / 2,
        centring * now.mean - point.slacks * point.weights - guess.slacks * guess.weights,
        1 if now.merit > 1e-3 else 2 if now.merit > 1e-7 and problem.map.is_dense else 3,
    )
    caution = 0.85 + 0.13 * shortest
    return moved(now, step, *(min(1.0, caution * t) for t in lengths(problem, now, step)))


def _solution(
    problem: PathProblem, best: Residuals, path: list[Residuals], inside: list[Residuals]
) -> Solution:
    point = best.point
    is_zero = best.is_feasible and max(best.error, abs(best.value)) <= 1e-9
    if best.merit > _USABLE and not is_zero:
        return Solution.without_point(Status.FAILED, NOT_CONVERGED)
    support, rank = _what_stays(problem, best, path)
    return Solution(
        Status.SOLVED if best.merit <= 1e-7 else Status.ALMOST_SOLVED,
        best.value,
        point.weights,
        _grams(problem, point),
        point.values,
        error=best.error,
        inner=np.array([_inner(best, inside, margin) for margin in _MARGINS]) if inside else None,
        support=support,
        rank=rank,
    )


def _what_stays(problem: PathProblem, best: Residuals, path: list[Residuals]) -> tuple[Mask, int]:
    """The weights, and the rank of Z, that did not shrink with the gap. No threshold has a unit."""
    earlier = next((x for x in reversed(path) if x.gap >= 1e3 * max(best.gap, best.error)), path[0])
    weights = best.point.weights
    support, rows = np.zeros(len(weights), dtype=bool), earlier.point.rows
    support[rows] = np.abs(weights[rows]) > 0.2 * np.abs(earlier.point.weights[rows])
    z = -problem.map.adjoint(earlier.vectors, weights, 1.0) / earlier.outer_roots
    return support, int((np.linalg.eigvalsh(z) > 0.2).sum(axis=1).max())


def _inner(best: Residuals, inside: list[Residuals], margin: float) -> Array:
    """The point between two strictly feasible iterates that uses up the margin."""
    allowed = best.value + max(margin * abs(best.value), NEGLIGIBLE)
    near = next((reached for reached in inside if reached.value <= allowed), best)
    far = next((reached for reached in reversed(inside) if reached.value > allowed), None)
    if far is None:
        return near.point.weights
    share = (allowed - near.value) / (far.value - near.value)
    return near.point.weights + share * (far.point.weights - near.point.weights)
