"""A theorem against the numerical worst case: is its bound tight, loose, or of the wrong order?"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

from discovery.proving.goal import REFERENCE_N, Found, Goal
from discovery.proving.summary import Bound
from solve.sdp.data import Sdp
from solve.sdp.floats import Floats
from solve.sdp.solvers import solve
from symbolic.derive.frontier import recursive_scalars
from symbolic.errors import InputError
from symbolic.model.setup import Setup
from symbolic.model.trajectory import Entry
from symbolic.results.records import Json, Run

TIGHT = 1 + 1e-5
_NEAR, _FAR, _LONG_RUN = (6, 12), (200, 400), 10**5


class Yardstick:
    """Compares theorems at the user's own values of the parameters."""

    def __init__(self, goal: Goal) -> None:
        self.goal = goal
        self.design = {Entry(name): f"{value:.6g}" for name, value in goal.design.items()}

    def _at(self, found: Found, N: int) -> float:
        bound = Bound(found.theorem).at(N, self.design)
        return math.inf if bound is None else bound

    def prefers(self, new: Found, old: Found) -> bool:
        """The long run counts first, then a short one, then the number of symbols."""
        theorems = new.theorem, old.theorem
        must_run = recursive_scalars(self.goal.problem) or any(t.sequences for t in theorems)
        # A geometric bound has too many digits to be evaluated so far out.
        must_run = must_run or math.inf in (self._at(new, _LONG_RUN), self._at(old, _LONG_RUN))
        for N in (_FAR[0] if must_run else _LONG_RUN, REFERENCE_N):
            one, other = self._at(new, N), self._at(old, N)
            if not math.isclose(one, other, rel_tol=1e-9):
                return one < other
        return len(new.theorem.symbolic) > len(old.theorem.symbolic)

    def is_tight(self, found: Found) -> bool:
        """Whether no other strategy can do better. Listed terms ask for no more than they give."""
        if self.goal.is_listed or self.design:
            return True
        return all(
            self._at(found, N) <= worst + 1e-5 * abs(worst) for N, worst in self._worst.items()
        )

    @cached_property
    def _worst(self) -> dict[int, float]:
        found = {N: _worst_case(Setup(self.goal.problem, N)) for N in (5, REFERENCE_N)}
        return {N: worst for N, worst in found.items() if not math.isnan(worst)}


def require_above(bound: float, worst_case: float, setup: Setup) -> None:
    """No upper bound is below the worst case. Over a relaxation, a further point may allow it."""
    is_below = bound < worst_case - 1e-3 * abs(worst_case)
    assert not is_below or setup.assumed.relaxations, (
        f"the bound {bound:.6g} is below the worst case {worst_case:.6g} at N = {setup.N}"
    )


def weakness(bound: Bound) -> str | None:
    """Why the theorem is weak, if its bound falls at a lower order than the worst case does.

    The worst case is known only at small N, where it may not have reached its order yet. So the
    bound must also be seen to lose ground there.
    """
    if bound.problem.design:  # the best step size changes with N, and the order with it
        return None
    values = [bound.at(N, {}) or math.nan for N in (*_NEAR, *_FAR)]
    worst = [_worst_case(Setup(bound.theorem.problem, N)) for N in _NEAR]
    if not all(value > 0 for value in (*values, *worst)):
        return None
    true, near, far = (math.log2(a / b) for a, b in (worst, values[:2], values[2:]))
    if far > true - 0.3 or near > true - 0.15:
        return None
    return (
        f"Weak theorem: its bound misses the order of the worst case. From N = {_NEAR[0]} to "
        f"{_NEAR[1]} it goes from {values[0]:.3g} to {values[1]:.3g}, and the numerical worst "
        f"case from {worst[0]:.3g} to {worst[1]:.3g}."
    )


def _worst_case(setup: Setup) -> float:
    try:
        found = solve(Sdp.of(setup.program(Floats())))
    except InputError:
        return math.nan
    return found.value if found.is_within(1e-3) else math.nan


def tightness(runs: Sequence[Run]) -> dict[str, Json]:
    """From runs over the full horizon."""
    compared = [r for r in runs if r.value and r.value > 0 and "theorem_bound" in r.details]
    if not compared:
        return {}
    ratio = max(run.details["theorem_bound"] / run.value for run in compared)
    where = "N = " + ", ".join(str(run.N) for run in compared)
    reasons = " and ".join(dict.fromkeys(why for run in compared for why in run.relaxations))
    if reasons:
        compares = "equals" if ratio < TIGHT else f"is at most {ratio:.5g} times"
        words = (
            f"At {where}, the bound {compares} the best that the inequalities can prove. "
            f"The true worst case may be lower, as {reasons}."
        )
    elif ratio < TIGHT:
        words = f"The bound is numerically tight: it equals the worst case at {where}."
    else:
        words = f"The bound is loose by a factor of at most {ratio:.5g} at {where}."
    return {"tight": ratio < TIGHT and not reasons, "looseness": ratio, "tightness": words}
