"""The tree as a run: its incumbent, its saved file, its display and the kernel's word."""

from __future__ import annotations

import json
import math
import time
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from flint import fmpq

from discovery.certified import judged, saved
from discovery.job import Job
from solve.executor import Executor, one_blas_thread, open_executor
from solve.family import family_of
from solve.local import Effort
from solve.rounding import solve_design
from solve.solvers import Request
from solve.structured import local_optimum
from solve.tree import box as boxes
from solve.tree.bounding import Goal, Node, Space
from solve.tree.search import Search
from symbolic import limits
from symbolic.design import Design, design_floats
from symbolic.errors import InputError, Rejected
from symbolic.inequalities import LINK, parse_key
from symbolic.kernel.certificate import Certificate
from symbolic.kernel.family import NotRational
from symbolic.kernel.leaf import MOST_VARIABLES
from symbolic.kernel.tree import Tree, check_tree
from symbolic.language.files import read_text
from symbolic.optimality import box_lines, tree_fields
from symbolic.records import LOCAL, Run
from symbolic.setup import Setup
from symbolic.trajectory import Entry

_SEARCH_SHARE = 0.85  # of the time; the rest is for the kernel
_DISPLAY_SECONDS, _SAVE_SECONDS = 0.5, 30.0
_INTERRUPTED = "interrupted: the same command goes on from the saved tree"
_LATE = "the time limit stopped the tree: the same command goes on from here"


@dataclass(frozen=True)
class Incumbent:
    run: Run
    design: dict[Entry, float]
    certificate: Certificate | None

    @classmethod
    def of(cls, job: Job, setup: Setup, design: Design) -> Incumbent:
        run, data = judged(solve_design(setup, design, request=Request(job.solver)))
        return cls(run, design_floats(design), data and Certificate.from_json(data))

    @property
    def bound(self) -> float:
        return math.inf if self.certificate is None else float(self.certificate.bound)

    def saved(self, job: Job, name: str, *notes: str) -> Run:
        run = saved(job, self.run, self.certificate and self.certificate.to_json(), name)
        return replace(run, optimality=LOCAL, notes=(*run.notes, *notes))


def tree_run(job: Job, setup: Setup, design: Design, gap: float, deadline: float, name: str) -> Run:
    best = Incumbent.of(job, setup, design)
    if best.certificate is None:
        return best.saved(job, name, "no lower bound was sought, as the design has no certificate")
    with one_blas_thread(), open_executor(job.jobs, job.scheduler) as executor:
        session = _Session(job, setup, best, gap, name)
        try:
            return session.run(executor, deadline, session.earlier_tree())
        except NotRational as reason:
            cause = f"the tree needs coefficients that are rational in the design, but {reason}"
        except Rejected as reason:
            job.directory.discard(session.file)
            cause = f"the kernel rejected the tree, which is discarded: {reason}"
    return session.best.saved(job, name, f"no lower bound: {cause}")


class _Session:
    def __init__(self, job: Job, setup: Setup, best: Incumbent, gap: float, name: str) -> None:
        self.job, self.setup, self.best, self.name = job, setup, best, name
        self.gap, self.file = fmpq(*Fraction(str(gap)).as_integer_ratio()), f"{name}.tree.json"
        self._shown = self._stored = time.monotonic()

    def run(self, executor: Executor, deadline: float, earlier: Tree | None) -> Run:
        stop = time.time() + (deadline - time.time()) * _SEARCH_SHARE
        search = self._begin(earlier)
        try:
            while (cause := self._search(search, executor, stop)) is None:
                search = self._begin(None)
        except KeyboardInterrupt:
            cause = _INTERRUPTED
        tree = self._tree(search)
        notes = [cause] if cause and not (tree and tree.gap) else []
        notes += boxes.warnings(self.setup, search.space.box, self.best.design)
        run = self.best.saved(self.job, self.name, *notes)
        details = {**run.details, **({"interrupted": True} if cause == _INTERRUPTED else {})}
        if tree is None:
            return replace(run, details=details)
        path = self._store(tree)
        self.job.progress(f"\rN = {self.setup.N}: checking {len(tree.leaves):,} leaves exactly")
        try:
            workers = executor.workers if search.is_spread else 1
            fields = tree_fields(tree, check_tree(tree, executor.map, workers))
        except (Rejected, InputError):
            if earlier is None:
                raise
            return self.run(executor, deadline, None)
        self._show(search)
        fields["details"] |= details
        fields["assumes"] += run.assumes
        return replace(run, optimality_certificate=path, **fields)

    def _begin(self, earlier: Tree | None) -> Search:
        """Resume a saved tree if its box holds the best design, and else start a new one."""
        if earlier and boxes.contains(earlier.box, self.setup, self.best.design):
            space = Space(self.setup, earlier.box, earlier.reversed_links)
            self.job.progress(f"N = {self.setup.N}: resuming {len(earlier.leaves):,} leaves")
            if earlier.reversed_links == self._reversed_links():
                return self._announced(Search(space, self._goal(), earlier))
        space = Space(
            self.setup, boxes.default_box(self.setup, self.best.design), self._reversed_links()
        )
        space = boxes.without_degenerate_sides(space, self.best.design, self._goal())
        return self._announced(Search(space, self._goal()))

    def _announced(self, search: Search) -> Search:
        lines = ", ".join(box_lines(self.setup, search.space.box))
        self.job.progress(f"N = {self.setup.N}: bounding all designs with {lines}")
        return search

    def _goal(self) -> Goal:
        # Slightly above the claim, so that a gap computed from printed numbers is within it too.
        gap = float(self.gap)
        return Goal(self.best.bound - abs(self.best.bound) * gap * 0.999, gap)

    def _reversed_links(self) -> tuple[str, ...]:
        weights = self.best.certificate.weights if self.best.certificate else {}
        return tuple(key for key, w in weights.items() if w < 0 and parse_key(key).rule == LINK)

    def _search(self, search: Search, executor: Executor, stop: float) -> str | None:
        """Why the search ended, or None if the best design has left the box."""
        if len(search.space.box) > MOST_VARIABLES:
            return f"the tree handles at most {MOST_VARIABLES} design numbers: its bound is trivial"
        if not search.is_possible(self.best.design):
            return (
                "no instance near the best design satisfies the inequalities strictly, so none can "
                "be rounded to an exact leaf. Try --engine scip"
            )
        for nodes in search.steps(executor):
            if any([self._improves(node, stop) for node in nodes]):  # noqa: C419  (each may improve)
                if not boxes.contains(search.space.box, self.setup, self.best.design):
                    return None
                search.goal = self._goal()
            if time.time() > stop:
                return _LATE
            if time.monotonic() - self._shown > _DISPLAY_SECONDS:
                self._show(search)
            if time.monotonic() - self._stored > _SAVE_SECONDS and (tree := self._tree(search)):
                self._store(tree)
        if search.stuck is None:
            return ""
        ranges = zip(self.setup.entries, search.stuck, strict=True)
        place = ", ".join(f"{entry} = {float(low):.6g}" for entry, (low, _) in ranges)
        return f"no exact instance reaches the bound near {place}: leave it out with min or max"

    def _improves(self, node: Node, stop: float) -> bool:
        if node.promising is None:
            return False
        effort = Effort(deadline=stop, solver=self.job.solver)
        family = family_of(self.setup)
        found = local_optimum(family, np.clip(node.promising, family.lower, family.upper), effort)
        if found.value > self.best.bound - abs(self.best.bound) * float(self.gap) / 10:
            return False
        better = Incumbent.of(self.job, self.setup, found.design)
        if better.bound >= self.best.bound:
            return False
        self.job.progress(f"N = {self.setup.N}: the tree found a better design, {better.bound:.8g}")
        self.best = better
        return True

    def _show(self, search: Search) -> None:
        nodes, unmet, lower = search.counts()
        gap = (self.best.bound - lower) / (abs(self.best.bound) or math.nan)
        self.job.progress(
            f"\rN = {self.setup.N}: gap {gap:.3%}, {nodes:,} nodes ({unmet:,} open), "
            f"{lower:.6g} <= optimum <= {self.best.bound:.6g}"
        )
        self._shown = time.monotonic()

    def _tree(self, search: Search) -> Tree | None:
        parts, certificate, space = search.parts(), self.best.certificate, search.space
        if parts is None or certificate is None:
            return None
        is_closed = certificate.bound - parts[-1] <= self.gap * abs(certificate.bound)
        gap, left_out = self.gap if is_closed else None, boxes.left_out(self.setup, space.box)
        return Tree(certificate, space.box, *parts, gap, left_out, space.reversed_links)

    def _store(self, tree: Tree) -> str:
        started = time.monotonic()
        path = self.job.directory.write(self.file, json.dumps(tree.to_json()) + "\n")
        # A large tree is saved less often.
        self._stored = time.monotonic() + 20 * (time.monotonic() - started)
        return path

    def earlier_tree(self) -> Tree | None:
        """The saved tree, if it is about this very setup. Its best design competes with ours."""
        try:
            text = read_text(self.job.directory.find(self.file), limits.SAVED_FILE_BYTES)
            tree = Tree.from_json(json.loads(text))
            if tree.setup != self.setup:
                return None
            Search(Space(tree.setup, tree.box, tree.reversed_links), self._goal(), tree)
            if float(tree.certificate.bound) < self.best.bound:
                design = {e: tree.certificate.design[str(e)] for e in self.setup.entries}
                theirs = Incumbent.of(self.job, self.setup, design)
                self.best = min(self.best, theirs, key=lambda incumbent: incumbent.bound)
        except (Rejected, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return None
        return tree
