"""From a problem to a pattern: optimise small N, describe their supports, test, guess formulas."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from discovery.design.designs import best_designs
from discovery.guess.closed_forms import guess_closed_forms, roughly_holds
from discovery.guess.polished_samples import PolishedSample
from discovery.mine.describe import Description, affine_count, describe
from discovery.mine.inventory import Inventory
from discovery.mine.optimum import LOSS, Optimum
from discovery.mine.pattern import Pattern
from discovery.mine.selection import agreeing_supports
from discovery.mine.shapes import Atlas
from discovery.refit.support_vs_full import Restriction, contest
from discovery.runtime.job import Job
from solve.design.extend import extend
from solve.design.local import Effort
from solve.design.parametric_sdp import Design, parametric_sdp
from solve.polish.kkt import Polished
from symbolic.errors import InputError
from symbolic.guess.formulas import guess_formula
from symbolic.language.formula import Name
from symbolic.language.problem import Problem
from symbolic.model.inequalities import Key
from symbolic.model.setup import Setup

_HELD_OUT = 2
# Too few horizons would suggest no shape, so these join them.
_FEWEST = range(1, 5)
# Formulas are fitted on all N up to this one, whichever N were asked for.
_FORMULA_HORIZON = 7
_POLISHED_HORIZON = 12
_UNPOLISHED = "the certificates, which could not be polished"

Supports = dict[int, frozenset[Key]]


@dataclass(frozen=True)
class Mined:
    """Without a pattern, `objection` says why, and `pattern` only lists each N's support.

    `method` is the optimal design in closed form, as a problem without a design. `missing` names
    the families that have no closed form. The mappings hold the held-out N too.
    """

    pattern: Pattern
    objection: str | None
    optima: Mapping[int, Optimum]
    supports: Mapping[int, frozenset[Key]]
    polished: Mapping[int, Polished | None]
    ranks: Mapping[int, int]
    method: Problem | None = None
    missing: tuple[str, ...] = ()
    square: str | None = None
    is_cut_short: bool = False


def mine(job: Job, horizons: Sequence[int] = range(1, 6), seconds: float = math.inf) -> Mined:
    """Writes no report. When the time runs out, what is not yet tested is left out."""
    miner = _Miner(job, time.time() + min(seconds, job.remaining()))
    fitted = miner.optimise(sorted({*horizons, *(() if len(horizons) > 2 else _FEWEST)}))
    if not fitted:
        return miner.result(Pattern(job.problem), "no N has a bounded worst case")
    later = range(max(fitted) + 1, max(fitted) + 1 + _HELD_OUT)
    for description, supports in miner.descriptions(fitted):
        pattern = Pattern(job.problem, description.families, fitted=tuple(fitted))
        miner.supports = supports
        objection = miner.objection(pattern, description, later)
        if objection is None:
            return miner.with_formulas(replace(pattern, tested=tuple(later)), description)
    return miner.result(pattern, objection)


def _loses(pattern: Pattern, N: int) -> str:
    return f"the support that fits N <= {max(pattern.fitted)} loses at N = {N}"


class _Miner:
    def __init__(self, job: Job, deadline: float) -> None:
        self.job, self.effort = job, Effort(deadline=deadline, solver=job.solver)
        self.optima: dict[int, Optimum] = {}
        self.supports: Supports = {}
        self.polished: dict[int, Polished | None] = {}
        self.is_rugged = False

    def is_late(self) -> bool:
        return self.effort.is_late

    def optimise(self, horizons: Sequence[int]) -> list[int]:
        """The horizons that have a bounded worst case, of those that the time reached."""
        problem, designs = self.job.problem, dict.fromkeys(horizons, Design())
        if problem.design:
            found = list(best_designs(self.job, horizons, self.effort.deadline - time.time()))
            designs = {optimum.N: optimum.design for optimum in found}
            self.is_rugged |= any(optimum.is_rugged for optimum in found)
        for N in sorted(designs):
            if problem.design or not (self.optima and self.is_late()):
                self.optima[N] = Optimum.at(Setup(problem, N), designs[N], self.job.solver)
        return [N for N in horizons if N in self.optima and self.optima[N].is_bounded]

    def descriptions(self, horizons: list[int]) -> Iterator[tuple[Description, Supports]]:
        """Plain shapes chosen for all N together, then each N's own sparse certificate."""
        optima = {N: self.optima[N] for N in horizons}
        atlas = Atlas({N: optimum.inventory for N, optimum in optima.items()})
        self.job.progress("\rlooking for a support that suits every N")
        supports = agreeing_supports(optima, atlas, self.is_late)
        if supports and self.sharpen(supports):
            optima = {N: self.optima[N] for N in horizons}
            supports = agreeing_supports(optima, atlas, self.is_late) or supports
        if supports:
            yield describe(supports, atlas), supports
        self.job.progress("\rsparsifying each N")
        supports = {N: optimum.sparse_support(self.is_late) for N, optimum in optima.items()}
        yield describe(supports, atlas), supports

    def sharpen(self, supports: Supports) -> bool:
        """Polishes the designs, and tells whether that shows some weight to be zero.

        A design that is slightly off needs inequalities that the optimum does not.
        """
        has_zeros = False
        for N, support in supports.items() if self.job.problem.design else ():
            optimum = self.optima[N]
            if N <= _POLISHED_HORIZON and (polished := optimum.polished(support)):
                self.optima[N] = Optimum.at(
                    optimum.setup, dict(polished.estimate.design), optimum.solver
                )
                has_zeros |= len(polished.weights) < len(support)
        return has_zeros

    def objection(self, pattern: Pattern, description: Description, later: range) -> str | None:
        if not description.is_pattern:
            N = max(description.strays)
            names = list(map(self.optima[N].inventory.name, description.strays[N]))
            listed = ", ".join(names[:6]) + (", ..." if len(names) > 6 else "")
            return (
                f"at N = {N}, no star, fan, chain, band, stride or triangle accounts for {listed}"
            )
        for N in later:
            holds = not self.is_late() and self.holds_at(pattern, N)
            if self.is_late():
                return f"the time ran out before the support was tested at N = {N}"
            if not holds:
                return _loses(pattern, N)
        return None

    def holds_at(self, pattern: Pattern, N: int) -> bool:
        """Where local optima differ, the support must match the best that a wide search finds."""
        self.job.progress(f"\rN = {N}: testing the support")
        try:
            setup = Setup(self.job.problem, N)
            inventory = Inventory(setup, parametric_sdp(setup).template.keys)
            support = pattern.listed(inventory) | inventory.given
        except InputError:
            return False
        if self.is_rugged or not setup.entries:
            self.optimise([N])
        if setup.entries:
            nearest = self.optima[min(self.optima, key=lambda n: (abs(n - N), n))]
            start = nearest.design if nearest.setup == setup else extend(setup, nearest.design)
            outcome = contest(Restriction(setup, support), start, self.effort)
            best = outcome.rival if outcome.is_lost else outcome.own
            self.optima[N] = Optimum.at(setup, best.design, self.job.solver)
        if N not in self.optima or not self.optima[N].is_kept_by(support):
            return False
        self.supports[N] = support
        return True

    def with_formulas(self, pattern: Pattern, description: Description) -> Mined:
        """Formulas need a few more N than a support does. The support is tested at those too."""
        last = max(*pattern.fitted, _FORMULA_HORIZON)
        for N in range(1, _FORMULA_HORIZON + 1 + _HELD_OUT):
            is_settled = N in self.supports or self.is_late() or self.holds_at(pattern, N)
            if not (is_settled or self.is_late()) and max(pattern.fitted) < N:
                return self.result(replace(pattern, tested=()), _loses(pattern, N))
        samples = [sample for N in sorted(self.supports) if (sample := self.sample(N))]
        sure = [sample.N for sample in samples] if len(samples) > 4 else self.supports
        pattern = replace(
            pattern,
            rank=affine_count({N: self.rank(N) for N in sure}),
            tested=tuple(N for N in sorted(self.supports) if max(pattern.fitted) < N),
        )
        small = [sample for sample in samples if sample.N <= _FORMULA_HORIZON]
        unseen, tested = samples[len(small) :], [N for N in pattern.tested if last < N]
        if len(small) < 4 or not unseen or not tested:
            found = self.result(self.with_rough_bound(pattern, tested), None)
            return replace(found, missing=(_UNPOLISHED,))
        self.job.progress("\rguessing closed forms")
        guessed = guess_closed_forms(
            pattern, description, small, unseen, self.job.seed, self.is_late
        )
        if not guessed.pattern.has_closed_forms:
            return replace(self.result(pattern, None), missing=guessed.missing)
        for N in (N for N in tested if not self.polished[N]):
            if not roughly_holds(guessed.pattern, self.optima[N], self.supports[N]):
                return replace(
                    self.result(pattern, None), missing=(f"anything, as they fail at N = {N}",)
                )
        fitted = sorted({*pattern.fitted, *(sample.N for sample in small)})
        found = self.result(
            replace(guessed.pattern, fitted=tuple(fitted), tested=tuple(tested)), None
        )
        return replace(found, method=guessed.method, missing=guessed.missing, square=guessed.square)

    def with_rough_bound(self, pattern: Pattern, tested: list[int]) -> Pattern:
        """A solver's digits can still give a short formula in N, for these parameter values."""
        fitted = [N for N in sorted(self.supports) if N not in tested]
        values = [self.optima[N].value for N in fitted]
        if not tested or not all(self.optima[N].full.solution.is_within(LOSS) for N in fitted):
            return pattern
        bound = guess_formula(values, {Name("N"): fitted}, LOSS)
        given = self.job.problem.table["parameters"]
        guessed = replace(
            pattern,
            bound=str(bound),
            only_at={name: given[name] for name in self.job.problem.parameters},
            fitted=tuple(fitted),
            tested=tuple(tested),
        )
        holds = bound and all(
            roughly_holds(guessed, self.optima[N], self.supports[N]) for N in tested
        )
        return guessed if holds else pattern

    def sample(self, N: int) -> PolishedSample | None:
        optimum = self.optima[N]
        if N not in self.polished:
            self.job.progress(f"\rN = {N}: polishing")
            is_skipped = self.is_late() or N > _POLISHED_HORIZON
            self.polished[N] = None if is_skipped else optimum.polished(self.supports[N])
        polished = self.polished[N]
        return (
            PolishedSample(self.job.problem, N, polished, optimum.inventory) if polished else None
        )

    def rank(self, N: int) -> int:
        polished = self.polished.get(N)
        return len(polished.factor) if polished else self.optima[N].rank(self.supports[N])

    def result(self, pattern: Pattern, objection: str | None) -> Mined:
        for N in self.supports:
            self.sample(N)
        ranks = {N: self.rank(N) for N in self.supports}
        found = Mined(pattern, objection, self.optima, self.supports, self.polished, ranks)
        return replace(found, is_cut_short=self.is_late())
