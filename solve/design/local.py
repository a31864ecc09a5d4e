"""Local search for the best design: sequential SDP with a trust region.

Each step comes from a linearised SDP, and is accepted only if the true SDP confirms it. Every
iterate is therefore a valid bound.
"""

from __future__ import annotations

import math
import time
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from solve.design.linearise import Linearisation
from solve.design.parametric_sdp import Design, ParametricSdp
from solve.sdp.data import Array, Sdp, Solution, Status
from solve.sdp.solvers import Request, solve_on_face
from solve.sdp.warm_start import WarmStart
from symbolic.model.inequalities import Key

ROUGH = 1e-4  # the tolerance of a search that only finds a start for another
_LARGEST_RADIUS = 4.0
_SMALLEST_RADIUS = 1e-7
_CRAWL = 1e-2  # a step that promises less than this share, and fails, is a setback
_SETBACKS = 2
_ACCURATE, _COARSE = 2e-7, 1e-5
_SAME_BASIN = 0.03  # of the reach
_NEAREST = 1e-5  # a warm start that is any nearer to the boundary cannot move
_FEW = 600  # constraints for which one full solve beats several rounds of generating them


@dataclass(frozen=True)
class Effort:
    """A search stops when a step promises less than `tolerance`, relative to the value.

    `radius` is the first trust region, relative to the size of the design. `deadline` is a
    reading of `time.time`, so that it means the same in other processes. Unless it
    `may_crawl`, the search also stops once short trust regions yield little. It gives up
    when it is about to reach an optimum that is `known`.
    """

    tolerance: float = 1e-8
    steps: int = 100
    radius: float = 0.25
    deadline: float = math.inf
    solver: str | None = None
    may_crawl: bool = True
    known: Array | None = None

    @property
    def is_late(self) -> bool:
        return time.time() >= self.deadline

    def request(self, sdp: Sdp, nearby: Solution, distance: float = 0.0) -> Request:
        """For a solve that the deadline may stop, near a design that is already solved. With the
        relative `distance` between their values, it starts from there.
        """
        warm = WarmStart(nearby, min(max(distance, _NEAREST), 1.0)) if distance else None
        # The search converges no faster than the square of the distance.
        share = max(min(_ACCURATE, self.tolerance / 100), min(distance**2 / 1000, _COARSE))
        harmless = share * abs(nearby.value)
        support = likely_support(sdp, nearby)
        return Request(self.solver, support, deadline=self.deadline, warm=warm, harmless=harmless)


def likely_support(sdp: Sdp, nearby: Solution | None = None) -> Collection[Key]:
    """Where constraint generation should start."""
    if len(sdp.keys) <= _FEW:
        return sdp.keys
    return [key for key, y in zip(sdp.keys, nearby.weights, strict=False) if y] if nearby else ()


@dataclass(frozen=True)
class DesignPoint:
    """A design and the solution of its SDP, whose weights belong to `keys`.

    It `is_sharp` if the last steps converged by themselves, well inside the trust region.
    """

    design: Design
    solution: Solution
    keys: tuple[Key, ...]
    is_stationary: bool = False
    is_sharp: bool = False

    @property
    def value(self) -> float:
        """Infinite if the worst case is unbounded or unknown."""
        return self.solution.value if self.solution.is_usable else math.inf


def evaluate(family: ParametricSdp, point: Array, solver: str | None = None) -> Solution:
    """The true SDP."""
    return evaluate_with(family, point, Request(solver))


def evaluate_with(family: ParametricSdp, point: Array, request: Request) -> Solution:
    sdp = family.at(point)
    if sdp is None:
        return Solution.without_point(Status.FAILED, "a formula has no value at this design")
    found = solve_on_face(sdp, replace(request, support=request.support or likely_support(sdp)))[1]
    if found.is_usable and not (found.is_within(_ACCURATE) or found.error < request.harmless):
        # At a degenerate optimum, idle constraints cost digits. Generation leaves most of them out.
        lean = solve_on_face(sdp, replace(request, support=(), warm=None))[1]
        return lean if lean.value + lean.error < found.value + found.error else found
    return found


def with_support(family: ParametricSdp, support: Collection[Key] | None) -> ParametricSdp:
    if support is None:
        return family
    wanted = set(support)
    return family.restricted(np.flatnonzero([key in wanted for key in family.template.keys]))


def descend(
    family: ParametricSdp, point: Array, effort: Effort, solution: Solution | None = None
) -> DesignPoint:
    """`solution` is that at the point, if it is at hand."""
    solution = solution or evaluate(family, point, effort.solver)
    radius, model, setbacks, is_stationary = effort.radius, None, 0, not len(point)
    nearby, distance = solution, 1.0
    for _ in range(effort.steps):
        is_crawling = setbacks >= _SETBACKS and not effort.may_crawl
        if is_stationary or is_crawling or not solution.is_usable or effort.is_late:
            break
        if family.is_runaway(point):
            break
        model = model or Linearisation.of(family, point, solution)
        # The instance of the last proposal is the one that no step could escape.
        request = effort.request(model.sdp, replace(nearby, weights=solution.weights), distance)
        step, proposal = model.best_step(radius, request)
        if not proposal.is_usable:
            radius, setbacks = radius / 4, setbacks + 1
            is_stationary = radius < _SMALLEST_RADIUS
            continue
        length = float(np.max(abs(step) / model.reach))
        moved = np.clip(point + step, family.lower, family.upper)
        promised = solution.value - proposal.value
        if effort.known is not None and all(abs(moved - effort.known) < _SAME_BASIN * model.reach):
            break
        noise = min(solution.error, _ACCURATE * abs(solution.value))
        is_stationary = promised <= effort.tolerance * abs(solution.value) + noise
        if promised <= noise + effort.tolerance / 100 * abs(solution.value):  # not worth a solve
            break
        distance = abs(promised / solution.value) if solution.value else 0.0
        nearby = model.without_step(proposal)
        trial = evaluate_with(family, moved, effort.request(model.sdp, nearby, distance))
        gained = solution.value - trial.value
        if trial.is_usable and gained > 0:
            point, solution, model = moved, trial, None
        if gained > 0.6 * promised:
            radius = min(max(radius, 2.5 * length), _LARGEST_RADIUS)
        elif not gained > 0.25 * promised and not is_stationary:
            radius = min(radius, length) / 3
            setbacks += promised < _CRAWL * abs(solution.value)
            is_stationary = radius < _SMALLEST_RADIUS
    design, is_sharp = family.design(point), is_stationary and not setbacks
    return DesignPoint(design, solution, family.template.keys, bool(is_stationary), bool(is_sharp))
