"""Bounds one box of designs from below, and says where to cut it if that is not enough."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from flint import fmpq

from solve.sdp import Array
from solve.tree.frames import Ties, pairs_of
from solve.tree.interior import BoxSdp, Iterate, iterates
from solve.tree.relaxation import Relaxation
from solve.tree.table import BOUND, Table
from symbolic.errors import Rejected
from symbolic.kernel.family import Family
from symbolic.kernel.frame import Frame
from symbolic.kernel.leaf import MOST_VARIABLES, Box, check_leaf, cube_map
from symbolic.kernel.tree import Cut, Leaf, box_json
from symbolic.setup import Setup

Tied = tuple[int, ...]

# Margins are relative to the largest entry of the scaled instance.
_LEAST_MARGIN, _SAFE_MARGIN = 1e-12, 1e-9
_NARROWEST = 2.0**-30
_CEILING = 0.6  # how far above the target a box's bound may rise, relative to it
_POOR = 0.5  # a design this far above the target is left to a simple instance, if one will do
_EMPTY_FRAME = '{"vectors": []}'
STATS = {"its": 0, "solves": 0, "rejected": 0, "tied": 0}


@dataclass(frozen=True)
class Space:
    """What one tree is about."""

    setup: Setup
    box: Box
    reversed_links: tuple[str, ...] = ()


@dataclass(frozen=True)
class Goal:
    """The lower bound that each box must reach, and the relative error that matters near it."""

    target: float
    precision: float

    def is_met(self, node: Node) -> bool:
        return node.bound is not None and node.bound >= exactly(self.target)


@dataclass(frozen=True)
class Node:
    """`leaf` proves `bound` in the frame whose JSON is `frame`; both are None if nothing is proved.

    A box that falls short has a `cut`, unless it is too small for one. `promising` is a design
    in it that seems to be below the target.
    """

    box: Box
    bound: fmpq | None = None
    leaf: Leaf | None = None
    frame: str = _EMPTY_FRAME
    cut: Cut | None = None
    promising: tuple[float, ...] | None = None


@dataclass(frozen=True)
class _Solved:
    """`x` is the best instance found with a margin, and `bound` is its value. `estimate` is what
    the relaxation could give at best.
    """

    sdp: BoxSdp
    numbers: Array
    last: Iterate | None
    estimate: float
    x: Array | None
    bound: float
    margin: float


class Bounder:
    def __init__(self, space: Space) -> None:
        self.space, self.family = space, Family.of(space.setup, space.reversed_links)
        self._pairs = pairs_of(self.family)
        self._iterates = tuple(i for i, pair in enumerate(self._pairs) if not pair.has_solution)
        self._typical = np.abs(np.array(space.box, dtype=float).reshape(-1, 2)).max(axis=1) / 2
        self._ties: dict[Tied, Ties] = {}
        self._relaxations: dict[tuple[Tied, bool], Relaxation] = {}

    def node(self, box: Box, goal: Goal) -> Node:
        if len(box) > MOST_VARIABLES:
            return self.trivial(box)
        tied = self._tied(box)
        STATS["tied"] += bool(tied)
        node, solved = self._attempt(box, tied, goal)
        if goal.is_met(node):
            return node
        strain, point = self._weak_point(box, tied, solved)
        value = self._value(point, tied, goal)
        if tied and value < goal.target:
            value = self._value(point, self._tied(_around(point)), goal)
            strain = strain if value < goal.target else self._untying(box, tied, point)
        is_poor = value >= goal.target + abs(goal.target) * _POOR
        if is_poor and len(self.family.atoms) == 1:
            best = solved
            for more, other, simple in self._simpler(box, tied, solved, goal):
                if goal.is_met(simple):
                    STATS["huber"] = STATS.get("huber", 0) + 1
                    return simple
                if os.environ.get("HB") and other.estimate > best.estimate:
                    strain, best = self._weak_point(box, more, other)[0], other
        promising = tuple(map(float, point)) if -math.inf < value < goal.target else None
        node = node if node.leaf else self.trivial(box)
        return replace(node, cut=self._cut(box, strain), promising=promising)

    def _simpler(self, box, tied, solved, goal):
        for _ in range(int(os.environ.get("K", 1))):
            if solved.last is None:
                break
            rows = [row.name for row in self._relaxation(tied, moves=True).table.rows]
            weights = dict(zip(rows, solved.sdp.split(solved.last.weights)[0].sum(axis=1)))
            tightness = {
                i: min(weights.get(n, 0) for n in self._pairs[i].forms)
                for i in self._iterates
                if i not in tied
            }
            if not tightness or max(tightness.values()) == 0:
                return
            tied = self._tied(box, tuple(sorted((*tied, max(tightness, key=tightness.get)))))
            node, solved = self._attempt(box, tied, goal)
            yield tied, solved, node
        if (
            os.environ.get("HU", "1") == "1"
            and self._with(tied).text != self._with(self._iterates).text
        ):
            node, solved = self._attempt(box, self._iterates, goal)
            yield self._iterates, solved, node

    def _attempt(self, box: Box, tied: Tied, goal: Goal) -> tuple[Node, _Solved]:
        relaxation, ties = self._relaxation(tied, moves=True), self._with(tied)
        solved = _solve(relaxation, box, goal)
        if solved.x is None:
            return Node(box), solved
        bound = exactly(solved.bound)
        reach = max(abs(solved.sdp.affine).sum(axis=1).max() * len(solved.sdp.corners), 1.0)
        leaf = relaxation.leaf(box, solved.x, bound, solved.margin / reach / 64)
        # The kernel checks every leaf in the end. Only a doubtful one is worth checking twice.
        is_plain = solved.margin > _SAFE_MARGIN * reach and all(
            r.denominator.is_one() for r in relaxation.table.rows
        )
        if (is_plain and not os.environ.get("CHECK")) or self._holds(ties.frame, box, leaf):
            return Node(box, bound, leaf, ties.text), solved
        STATS["rejected"] += 1
        return Node(box), solved

    def trivial(self, box: Box) -> Node:
        """The instance that starts at the solution, which most initial conditions allow."""
        leaf = {"box": box_json(box), "bound": "0", "unit": "1", "grams": [], "values": {}}
        holds = self._holds(Frame.read(self.family, {"vectors": []}), box, leaf)
        return Node(box, fmpq(0), leaf) if holds else Node(box)

    def _holds(self, frame: Frame, box: Box, leaf: Leaf) -> bool:
        try:
            check_leaf(self.family, frame, box, leaf)
        except Rejected:
            return False
        return True

    def _tied(self, box: Box, tied: Tied = ()) -> Tied:
        to_cube = cube_map(self.family, box)
        while more := self._with(tied).meeting(to_cube):
            tied = tuple(sorted(tied + more))
        return tied

    def _with(self, tied: Tied) -> Ties:
        if tied not in self._ties:
            self._ties[tied] = Ties(self.family, self._pairs, tied)
        return self._ties[tied]

    def _relaxation(self, tied: Tied, moves: bool) -> Relaxation:
        if (tied, moves) not in self._relaxations:
            frame = self._with(tied).frame
            table = Table.of(self.family, frame, self._typical)
            self._relaxations[tied, moves] = Relaxation(table, frame.vectors, moves)
        return self._relaxations[tied, moves]

    def _value(self, point: tuple[fmpq, ...], tied: Tied, goal: Goal) -> float:
        """The worst case at one design, roughly, and at most the ceiling."""
        poor = replace(goal, target=goal.target + abs(goal.target) * _POOR)
        relaxation = self._relaxation(tied, moves=False)
        return _solve(relaxation, _around(point), goal, enough=poor.target).estimate

    def _weak_point(self, box: Box, tied: Tied, solved: _Solved) -> tuple[Array, tuple[fmpq, ...]]:
        """Each variable's share in the shortfall, and the design at which the measure is least."""
        strain, worst = np.ones(len(box)), np.zeros(len(box))
        if solved.last is not None:
            weights, relaxation = (
                solved.sdp.split(solved.last.weights)[0],
                self._relaxation(tied, True),
            )
            strain = relaxation.strain(solved.numbers, solved.last.x, weights.sum(axis=1))
            worst = weights[-2] @ solved.sdp.gram_corners[:, 1:] / weights[-2].sum()
        inside = [fmpq(round(at * 63), 64) for at in np.nan_to_num(worst)]
        point = ((a + b + (b - a) * at) / 2 for (a, b), at in zip(box, inside, strict=True))
        return np.nan_to_num(strain), tuple(point)

    def _untying(self, box: Box, tied: Tied, point: tuple[fmpq, ...]) -> Array:
        """Where the ties cost too much: favours the variables that undo some at the point."""
        scores = self._widths(box)
        for i, at in enumerate(point):
            if self._tied((*box[:i], (at, at), *box[i + 1 :])) != tied:
                scores[i] *= 8
        return scores

    def _widths(self, box: Box) -> Array:
        whole = (high - low or 1 for low, high in self.space.box)
        return np.array([float((b - a) / w) for (a, b), w in zip(box, whole, strict=True)])

    def _cut(self, box: Box, strain: Array) -> Cut | None:
        widths = self._widths(box)
        if widths.max(initial=0) < _NARROWEST:
            return None
        # The widths have a say, so that every side shrinks in the end.
        scores = (
            strain / (strain.max() or 1) + float(os.environ.get("WS", 0.1)) * widths / widths.max()
        )
        variable = int(np.argmax(np.where(widths > widths.max() / 1024, scores, -1)))
        return variable, (box[variable][0] + box[variable][1]) / 2


def exactly(value: float) -> fmpq:
    return fmpq(*float(value).as_integer_ratio())


def _around(point: tuple[fmpq, ...]) -> Box:
    return tuple((at, at) for at in point)


def _solve(relaxation: Relaxation, box: Box, goal: Goal, enough: float | None = None) -> _Solved:
    """Iterate until an instance reaches `enough` (by default the target), or none can."""
    unit = relaxation.table.scales[BOUND]
    target, wanted = goal.target / unit, (goal.target if enough is None else enough) / unit
    error = abs(target) * goal.precision
    sdp, numbers = relaxation.on(box, target + abs(target) * _CEILING, error / 100)
    only_t = np.eye(1, len(sdp.cost), len(sdp.cost) - 1)[0]
    # What a unit of t costs the measure's row, at least and at most.
    cheapest, dearest = sdp.estimates(-only_t, 0.0)[-2], -sdp.estimates(only_t, 0.0)[-2]
    last, best, bound, margin = None, None, -math.inf, 0.0
    STATS["solves"] += len(sdp.corners) > 1
    with np.errstate(all="ignore"):
        for last in iterates(sdp) if cheapest > 0 else ():
            STATS["its"] += len(sdp.corners) > 1
            estimates, size = sdp.estimates(last.x), max(np.abs(last.x).max(), 1.0)
            slack = estimates[-2]
            reached = last.x[-1] + slack / (dearest if slack > 0 else cheapest) - error / 100
            room = min(estimates[:-2].min(initial=1.0), error / 100 * cheapest)
            if reached > bound and room > _LEAST_MARGIN * size:
                room = min(room, np.linalg.eigvalsh(sdp.grams(last.x)).min())
                if room > _LEAST_MARGIN * size:
                    best, bound, margin = last.x, reached, room / size
            distance = min(abs(target - last.upper), abs(wanted - last.upper))
            is_short = last.upper < wanted and last.gap + 2 * last.doubt < distance * float(
                os.environ.get("SH", 0.5)
            )
            if bound > wanted + error / 1e6 or is_short or last.gap + last.doubt < error / 1e3:
                break
    estimate = -math.inf if last is None else max(last.upper, bound) * unit
    return _Solved(sdp, numbers, last, estimate, best, bound * unit, margin)


@lru_cache(maxsize=2)
def bounder(space: Space) -> Bounder:
    """One for each worker, which keeps its relaxations from task to task."""
    return Bounder(space)
