"""The search itself: cut the box with the lowest bound, until every box reaches the goal."""

from __future__ import annotations

import heapq
import json
import math
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from itertools import count
from typing import Any

from flint import fmpq

from solve.executor import Executor
from solve.tree.bounding import BoxNode, Space, TreeGoal, bounder, exactly
from symbolic.kernel.frame import fraction
from symbolic.kernel.leaf import Box
from symbolic.kernel.tree import Cut, Leaf, Tree, box_json, halves, leaf_boxes
from symbolic.model.trajectory import Entry

_ALONE_SECONDS = 0.25  # a small tree is done before a worker could start
_FEW_VARIABLES = 3
_POLL_SECONDS = 0.2
_STARTS_BYTES = 4e8  # for all the boxes that wait


def _work(space: Space, goal: TreeGoal, node: BoxNode) -> list[BoxNode]:
    parts = halves(node.box, node.cut) if node.cut else (node.box,)
    return [bounder(space).node(part, goal, node.start) for part in parts]


def _prepare(space: Space) -> None:
    bounder(space)


def woken(executor: Executor, space: Space, waited: float = 0.0) -> list[Future[None]]:
    """Starts the workers, unless the tree may be done sooner. Each future ends as one is ready."""
    if len(space.box) <= _FEW_VARIABLES and waited <= _ALONE_SECONDS:
        return []
    return [executor.submit(_prepare, space) for _ in range(executor.workers - executor.takes_part)]


class Branching:
    """At any moment, `_cuts` and `_nodes` describe a tree that covers the box.

    `goal` may be lowered between steps. `stuck` is a box too small to cut that still falls short.
    The search `is_spread` once the executor's workers have taken over.
    """

    def __init__(self, space: Space, goal: TreeGoal, saved: Tree | None = None) -> None:
        self.space, self.goal = space, goal
        self.stuck: Box | None = None
        self.is_spread = False
        self._cuts: dict[Box, Cut] = {}
        self._nodes: dict[Box, BoxNode] = {}
        self._queue: list[tuple[float, int, BoxNode]] = []
        self._arrivals = count()
        for node in self._resumed(saved) if saved else [bounder(space).trivial(space.box)]:
            self._add(node)

    def _resumed(self, tree: Tree) -> Iterator[BoxNode]:
        waiting = [tree.box]
        for cut in tree.cuts:
            box = waiting.pop()
            if cut is not None:
                self._cuts[box] = cut
                waiting += reversed(halves(box, cut))
        frames = [json.dumps(frame) for frame in tree.frames]
        for box, leaf in zip(leaf_boxes(tree.box, tree.cuts), tree.leaves, strict=True):
            yield BoxNode(box, fraction(leaf["bound"]), leaf, frames[leaf["frame"]])

    def _add(self, node: BoxNode) -> None:
        self._nodes[node.box] = replace(node, start=None)
        if node.start and node.start.state.bytes * len(self._queue) > _STARTS_BYTES:
            node = self._nodes[node.box]
        if not self.goal.is_met(node):
            # Among equal bounds the newest goes first, so that a hopeless spot is found early.
            heapq.heappush(self._queue, (_lower(node), -next(self._arrivals), node))

    def is_possible(self, design: Mapping[Entry, float]) -> bool:
        """Whether the goal can be proved at this one design."""
        point = tuple(exactly(design[entry]) for entry in self.space.setup.entries)
        return bounder(self.space).proved_at(point, self.goal) >= self.goal.target

    def steps(self, executor: Executor) -> Iterator[list[BoxNode]]:
        """Yields the nodes of each task as it ends, and an empty list now and then."""
        running: dict[Future[list[BoxNode]], BoxNode] = {}
        started = time.monotonic()
        warming: list[Future[None]] = []
        while self.stuck is None:
            warming = warming or woken(executor, self.space, time.monotonic() - started)
            self.is_spread = any(future.done() for future in warming)
            others = len(warming) * self.is_spread
            own = self._next() if executor.takes_part or not others else None
            # The others must have enough to do until this process looks at them again.
            while len(running) < (3 if own else 2) * others and (node := self._next()):
                task = self.space, self.goal, replace(node, leaf=None)
                running[executor.submit(_work, *task)] = node
            if not (own or running):
                return
            grown = self._grow(own, _work(self.space, self.goal, own)) if own else []
            for future in wait(running, 0 if own else _POLL_SECONDS, FIRST_COMPLETED).done:
                grown += self._grow(running.pop(future), future.result())
            yield grown

    def _next(self) -> BoxNode | None:
        while self._queue:
            if not self.goal.is_met(node := heapq.heappop(self._queue)[-1]):
                return node
        return None

    def _grow(self, parent: BoxNode, children: list[BoxNode]) -> list[BoxNode]:
        for child in children:
            self._add(child if _lower(child) >= _lower(parent) else _inherited(child, parent))
            if child.cut is None and not self.goal.is_met(child):
                self.stuck = child.box
        if parent.cut is not None:
            self._cuts[parent.box] = parent.cut
            del self._nodes[parent.box]
        return children

    def counts(self) -> tuple[int, int, float]:
        """The number of nodes, the number of open ones, and the lower bound so far."""
        leaves = self._nodes.values()
        unmet = sum(not self.goal.is_met(node) for node in leaves)
        return len(self._cuts) + len(leaves), unmet, min(map(_lower, leaves))

    def parts(
        self,
    ) -> tuple[tuple[Cut | None, ...], tuple[Any, ...], tuple[Leaf, ...], fmpq] | None:
        """The cuts, frames, leaves and bound of a `Tree`, unless some box has no bound at all."""
        cuts, leaves, bounds, waiting = [], [], [], [self.space.box]
        frames: dict[str, int] = {}
        while waiting:
            box = waiting.pop()
            cuts.append(cut := self._cuts.get(box))
            if cut is not None:
                waiting += reversed(halves(box, cut))
                continue
            node = self._nodes[box]
            if node.leaf is None or node.bound is None:
                return None
            leaves.append(node.leaf | {"frame": frames.setdefault(node.frame, len(frames))})
            bounds.append(node.bound)
        return tuple(cuts), tuple(map(json.loads, frames)), tuple(leaves), min(bounds)


def _inherited(child: BoxNode, parent: BoxNode) -> BoxNode:
    """The child with its parent's instance, so that the lower bound never falls."""
    leaf = parent.leaf and {"within": parent.leaf["box"], **parent.leaf, "box": box_json(child.box)}
    return replace(child, bound=parent.bound, leaf=leaf, frame=parent.frame)


def _lower(node: BoxNode) -> float:
    return -math.inf if node.bound is None else float(node.bound)
