"""Constraint generation: most of the inequalities between far-apart points never bind."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from solve.sdp.data import Indices, Mask, Sdp, Solution, Status
from solve.sdp.instances import find_instance
from solve.sdp.interior import (
    HARMLESS,
    OUT_OF_TIME,
    TOO_SMALL,
    Accuracy,
    WorkingSet,
    solve_interior,
)
from solve.sdp.warm_start import WarmStart
from symbolic.language.label import STAR
from symbolic.model.inequalities import Key

UNCONFIRMED = (
    "the inequalities that were left out were not shown to be idle, so the bound may not be tight"
)
_CHEAP = 600  # constraints up to which a failure is followed by a solve with all of them
_QUICK, _AFFORDABLE = 1800, 3000  # constraints with a weight


def solve_generating(sdp: Sdp, accuracy: Accuracy, start: Collection[Key] = ()) -> Solution:
    """Solve with neighbours and x_star. If that is not enough, solve once more, and admit every
    constraint that the instance violates on its way.

    Each round gives a valid bound. The weights are those of the first round that reached the final
    value, so they are sparse. More rounds follow only if violations are left at the end of one.
    """
    working = _first(sdp, start)
    limit, room = max(_AFFORDABLE, 3 * int(working.sum()) // 2), 0
    best = Solution.without_point(Status.FAILED)
    while True:
        found = _round(sdp, accuracy, WorkingSet(working, room))
        if found.message in (OUT_OF_TIME, TOO_SMALL) or (working.all() and not best.is_usable):
            break
        if found.is_within(1e-6) or (found.is_usable and working.all()):
            noise = 2 * (found.error + best.error) + 1e-10 * abs(found.value)
            is_lower = not best.is_within(1e-7) or found.value < best.value - noise
            best = found if is_lower else replace(best, grams=found.grams, values=found.values)
            # A constraint that came in at the last steps has a weight, and may still be violated.
            if not len(violated := _violated(sdp, found, working)):
                return best
            working = working | (found.weights != 0)
            # The solver's instance is the one of largest rank. Another may violate nothing.
            if len(working) > _CHEAP and not start and (simple := find_instance(sdp, found, [1])):
                gram = simple.coordinates @ simple.coordinates.T
                return replace(best, grams=(gram,), values=simple.values)
            if 0 < room <= working.sum() and (room == limit or not is_lower):
                break
            violated = violated[~working[violated]]
            working[violated[: limit - working.sum() if room else 0]] = True
        else:
            best = found if found.is_usable and not best.is_usable else best
            if working.all() or (room and len(working) > _CHEAP):
                break
            working |= len(working) <= _CHEAP
        room = min(limit, max(_QUICK, 2 * int(working.sum())))
    return replace(best, message=UNCONFIRMED) if best.is_usable else found


def solve_warm(
    sdp: Sdp, accuracy: Accuracy, start: Collection[Key], warm: WarmStart
) -> Solution | None:
    """One round from a solution nearby. None unless it ends with nothing violated."""
    working = _first(sdp, start)
    room = 0 if working.all() else max(_QUICK, 3 * int(working.sum()) // 2)
    found = solve_interior(sdp, accuracy, WorkingSet(working, room), warm)
    return found if found.is_usable and not len(_violated(sdp, found, working)) else None


def _first(sdp: Sdp, start: Collection[Key]) -> Mask:
    wanted = set(start)
    working = np.array([key in wanted for key in sdp.keys], dtype=bool)
    return working if working.all() else working | (_distances(sdp) <= 1) | sdp.is_equality


def _round(sdp: Sdp, accuracy: Accuracy, working: WorkingSet) -> Solution:
    if working.room:
        return solve_interior(sdp, accuracy, working)
    kept = np.flatnonzero(working.first)
    return solve_interior(sdp.restricted(kept), accuracy).spread(kept, len(sdp.keys))


def _violated(sdp: Sdp, found: Solution, working: Mask) -> Indices:
    """The worst first. A violation is priced at the largest weight that it might get."""
    slacks = sdp.evaluate(found.grams, found.values)[:-1]
    price = np.abs(found.weights).max(initial=0)
    noise = max(-10 * slacks[working].min(initial=0), 1e-15 * np.abs(slacks).max(initial=0))
    violated = np.flatnonzero(
        ~working & (-slacks > noise) & (-slacks * price > HARMLESS * abs(found.value))
    )
    return violated[np.argsort(slacks[violated])]


def _distances(sdp: Sdp) -> Indices:
    """For each constraint, how many steps apart its two points are. 0 if it is of another kind."""
    is_pair = [bool(key.oracle) and len(key.at) == 2 and STAR not in key.at for key in sdp.keys]
    pairs = [key.at for key, wanted in zip(sdp.keys, is_pair, strict=True) if wanted]
    distances = np.zeros(len(sdp.keys), dtype=np.int64)
    distances[is_pair] = [
        0 if x.step is None or y.step is None else abs(x.step - y.step) for x, y in pairs
    ]
    return distances
