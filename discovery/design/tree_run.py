"""The tree as a run: its saved file, its display and the kernel's word."""

from __future__ import annotations

import json
import time
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from flint import fmpq

from discovery.design.incumbent import Incumbent
from discovery.runtime import findings
from solve.executor import Executor, one_blas_thread, open_executor
from solve.tree import box as boxes
from solve.tree.bounding import Space, TreeGoal
from solve.tree.branching import Branching, woken
from solve.tree.relaxation import TooLarge
from symbolic import limits
from symbolic.errors import InputError, Rejected
from symbolic.files.text import read_text
from symbolic.kernel.leaf import MOST_VARIABLES
from symbolic.kernel.tree import Tree, check_tree
from symbolic.results.optimality import box_lines, tree_fields
from symbolic.results.records import Run

_SEARCH_SHARE = 0.85  # of the time; the rest is for the kernel
_DISPLAY_SECONDS, _SAVE_SECONDS = 0.5, 30.0
_INTERRUPTED = "interrupted: the same command goes on from the saved tree"
_LATE = "the tree used its share of the time limit: the same command goes on from here"
_BRIEF = (
    "this command grows a tree only briefly, whatever the time limit: "
    "`discover optimize --global` goes on from here"
)
_UNCHECKED = "a tree is saved, but not yet checked: the same command goes on from it"
_TOO_MANY = f"the tree cuts boxes of at most {MOST_VARIABLES} design numbers"
_MOST_FOR_TRIVIAL = 30  # design numbers: beyond, even writing the inequalities out takes long
_NO_MARGIN = (
    "no instance at the best design satisfies the inequalities strictly and reaches the bound, "
    "so none can be rounded to an exact leaf. Try a wider --gap, or --engine scip"
)


def tree_run(best: Incumbent, gap: float, deadline: float, name: str) -> Run:
    job = best.job
    if len(best.design) > _MOST_FOR_TRIVIAL:
        return best.saved(name, f"no lower bound: {_TOO_MANY}")
    with one_blas_thread(), open_executor(job.jobs, job.scheduler, take_part=True) as executor:
        growth = _Growth(best, gap, deadline, name)
        try:
            return growth.run(executor, growth.resumed())
        except Rejected as reason:
            job.directory.discard(growth.file)
            return growth.best.saved(
                name, f"no lower bound: the kernel rejected the tree: {reason}"
            )


class _Growth:
    """One tree, and the best design, which may change while the tree grows."""

    def __init__(self, best: Incumbent, gap: float, deadline: float, name: str) -> None:
        self.job, self.setup, self.best = best.job, best.setup, best
        self.gap, self.name, self.file = gap, name, f"{name}.tree.json"
        self.stop = time.time() + (deadline - time.time()) * _SEARCH_SHARE
        self._shown = self._stored = time.monotonic()

    def run(self, executor: Executor, resumed: Branching | None) -> Run:
        search = resumed or self._fresh(executor)
        try:
            while (cause := self._grow(search, executor)) is None:
                search = self._fresh(executor)
        except KeyboardInterrupt:
            cause = _INTERRUPTED
        except TooLarge as reason:
            cause = f"the lower bound is weak, as {reason}"
        tree = self._tree(search)
        notes = [cause] if cause and not (tree and tree.gap) else []
        notes += boxes.warnings(self.setup, search.space.box, self.best.design)
        run = self.best.saved(self.name, *notes)
        details = {**run.details, **({"interrupted": True} if cause == _INTERRUPTED else {})}
        if tree is None:
            return replace(run, details=details)
        path = self._store(tree)
        findings.keep_run(replace(run, notes=(*run.notes, _UNCHECKED)))
        self._say(f"checking {len(tree.leaves):,} leaves exactly", replacing=True)
        try:
            word = check_tree(tree, executor.map, executor.workers if search.is_spread else 1)
        except (Rejected, InputError):
            if search is not resumed:
                raise
            self._say("the saved tree is damaged, so it is started again")
            return self.run(executor, None)
        self._show(search)
        fields = tree_fields(tree, word)
        fields["details"] |= details
        fields["assumes"] += run.assumes
        return findings.keep_run(replace(run, optimality_certificate=path, **fields))

    def resumed(self) -> Branching | None:
        """The saved tree, if it is about this very setup. Its best design competes with ours."""
        try:
            text = read_text(self.job.directory.find(self.file), limits.SAVED_FILE_BYTES)
            tree = Tree.from_json(json.loads(text))
            if tree.setup != self.setup:
                return None
            if float(tree.certificate.bound) < self.best.target(self.gap / 10):
                self.best = self.best.or_better(tree.certificate.design_by_entry)
            search = Branching(Space(self.setup, tree.box, tree.reversed_links), self._goal(), tree)
        except (Rejected, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return None
        if not self._fits(search.space):
            return None
        self._say(f"resuming a tree of {len(tree.leaves):,} leaves")
        return search

    def _fresh(self, executor: Executor) -> Branching:
        design, goal = self.best.design, self._goal()
        space = Space(self.setup, boxes.default_box(self.setup, design), self._reversed_links())
        if len(design) <= MOST_VARIABLES:
            woken(executor, space)
            with suppress(TooLarge):  # the search says so
                space = boxes.without_degenerate_sides(space, design, goal)
        return Branching(space, goal)

    def _goal(self) -> TreeGoal:
        return TreeGoal(self.best.target(self.gap), self.gap, self.stop)

    def _reversed_links(self) -> tuple[str, ...]:
        weights = self.best.certificate.weights if self.best.certificate else {}
        return tuple(str(key) for key, weight in weights.items() if weight < 0)

    def _fits(self, space: Space) -> bool:
        is_inside = boxes.contains(space.box, self.setup, self.best.design)
        return is_inside and space.reversed_links == self._reversed_links()

    def _grow(self, search: Branching, executor: Executor) -> str | None:
        """Why the search ended, or None if a better design needs another tree."""
        self._say(f"bounding all designs with {', '.join(box_lines(self.setup, search.space.box))}")
        if len(search.space.box) > MOST_VARIABLES:
            raise TooLarge(_TOO_MANY)
        if not search.is_possible(self.best.design):
            return _NO_MARGIN
        for nodes in search.steps(executor):
            for point in filter(None, (node.promising for node in nodes)):
                self.best = self.best.challenged(point, self.gap, self.stop)
                if not self._fits(search.space):
                    return None
                search.goal = self._goal()
            if time.time() > self.stop:
                is_asked_for = self.job.command == "optimize" and self.job.time_limit is not None
                return _LATE if is_asked_for else _BRIEF
            if time.monotonic() - self._shown > _DISPLAY_SECONDS:
                self._show(search)
            if time.monotonic() - self._stored > _SAVE_SECONDS and (tree := self._tree(search)):
                self._store(tree)
        if search.stuck is None:
            return ""
        ranges = zip(self.setup.entries, search.stuck, strict=True)
        place = ", ".join(f"{entry} = {float(low):.6g}" for entry, (low, _) in ranges)
        return f"no exact instance reaches the bound near {place}: leave it out with min or max"

    def _tree(self, search: Branching) -> Tree | None:
        parts, certificate, space = search.parts(), self.best.certificate, search.space
        if parts is None or certificate is None:
            return None
        gap = fmpq(*Fraction(str(self.gap)).as_integer_ratio())
        claimed = gap if certificate.bound - parts[-1] <= gap * abs(certificate.bound) else None
        left_out = boxes.left_out(self.setup, space.box)
        return Tree(certificate, space.box, *parts, claimed, left_out, space.reversed_links)

    def _store(self, tree: Tree) -> str:
        started = time.monotonic()
        path = self.job.directory.write(self.file, json.dumps(tree.to_json()) + "\n")
        # A large tree is saved less often.
        self._stored = time.monotonic() + 20 * (time.monotonic() - started)
        return path

    def _say(self, words: str, replacing: bool = False) -> None:
        self.job.progress(("\r" if replacing else "") + f"N = {self.setup.N}: {words}")

    def _show(self, search: Branching) -> None:
        nodes, unmet, lower = search.counts()
        self.best.show(lower, f"{nodes:,} nodes ({unmet:,} open)")
        self._shown = time.monotonic()
