"""The shape of a candidate proof, and the numbers that solving it gives."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq

from discovery.proving.goal import REFERENCE_N
from discovery.proving.quality import require_above
from discovery.proving.sampling import Sampling
from solve.certify.rational_point import nearby
from solve.sdp.data import Sdp, Solution, Status
from solve.sdp.floats import Floats
from solve.sdp.guidance import (
    estimate,
    on_support,
    precisely,
    with_polynomial_weights,
    with_zero_rows,
    work_of,
)
from solve.sdp.solvers import solve
from solve.sparsify import Solved, group_sizes, remove_groups, reweighted_l1
from symbolic.derive.anytime import GAIN, anytime_program
from symbolic.derive.frontier import recursive_scalars
from symbolic.derive.samples import NoProof, Values
from symbolic.derive.survey import Survey
from symbolic.derive.templates import Template
from symbolic.language.index import Index
from symbolic.language.label import STAR, Label, Role, resolved
from symbolic.model.chain import END, Chain, Potential, is_step
from symbolic.model.inequalities import GIVEN, LINK, Key, Stage
from symbolic.model.program import Builder, Program
from symbolic.model.setup import Setup

_EARLY, _PATH, _SHORT = 3, 13, 400
_SPARSIFIED_AT = (5, REFERENCE_N)
_LOSS, _MODERATE = 2e-6, 2e-3


@dataclass(frozen=True)
class Candidate:
    """`dropped` holds groups: a term, or an inequality at every step at once.

    A `flat` proof is a classical one: a step leaves squares of gradients only, and a potential for
    all N at once is quadratic in k.
    """

    template: Template
    anytime: bool
    dropped: frozenset[Key] = frozenset()
    flat: bool = False

    @property
    def potential(self) -> Potential:
        potential = self.template.potential
        # With an end at every horizon, step N belongs to the longer ones.
        return replace(potential, last=min(potential.last, 0)) if self.anytime else potential

    def __str__(self) -> str:
        simplified = ", simplified" if self.flat else ""
        return self.template.description + simplified + (", for all N at once" * self.anytime)


def group_of(key: Key) -> Key | None:
    if key.rule == LINK or is_step(key.block):
        return key.generic
    return None if key.rule in (GAIN, GIVEN) else key._replace(block=Stage(key.block.role))


def is_generic(group: Hashable) -> bool:
    return isinstance(group, Key) and not group.block


class Laboratory:
    """Solves the chains of candidates, at the values of one sampling."""

    def __init__(
        self, sampling: Sampling, solver: str | None, spend: Callable[[float], None]
    ) -> None:
        self.sampling, self.solver, self.spend = sampling, solver, spend
        self._chains: dict[tuple[Potential, bool, int, int], tuple[Sdp, list[Stage]]] = {}

    def program(self, values: Values, N: int, potential: Potential | None = None) -> Program:
        setup = Setup(self.sampling.problem_at(values), N, potential)
        return setup.program(Floats(), values.design)

    def value(self, values: Values, N: int, potential: Potential | None = None) -> float:
        sdp = Sdp.of(self.program(values, N, potential))
        self.spend(work_of(sdp) / 2)
        found = solve(sdp, self.solver)
        return found.value if found.is_within(1e-3) else math.inf

    @cached_property
    def worst_cases(self) -> dict[int, float]:
        """At the first sample. They measure how loose a candidate is, and scale its ends."""
        early = self.value(self.sampling.values[0], _EARLY)
        late = self.value(self.sampling.values[0], REFERENCE_N)
        if late == math.inf and self._ratio:  # the long horizon is the harder one to solve
            late = early * self._ratio ** (REFERENCE_N - _EARLY)
        return {_EARLY: early, REFERENCE_N: late}

    @cached_property
    def _ratio(self) -> float | None:
        """By which the worst case shrinks at each step, if that is the same at N = 2, 3 and 4."""
        first, second, third = (self.value(self.sampling.values[0], N) for N in (2, 3, 4))
        is_steady = 0 < third < second < math.inf and abs(first * third / second**2 - 1) < 1e-5
        return math.sqrt(third / first) if is_steady else None

    @cached_property
    def order(self) -> int:
        """The p of the 1/N^p that the worst case seems to approach, rounded up."""
        early, late = self.value(self.sampling.values[0], 4), self.worst_cases[REFERENCE_N]
        if not 0 < late < math.inf:
            raise NoProof("the worst case is not a positive number")
        return max(0, math.ceil(math.log2(early / late) - 0.1))

    @cached_property
    def smallest_N(self) -> int:
        """The first at which the worst case is finite."""
        values = self.sampling.values[0]
        return next((N for N in range(1, _EARLY) if self.value(values, N) < math.inf), _EARLY)

    @cached_property
    def rate(self) -> fmpq | None:
        """That ratio as a fraction, rounded up unless it is short."""
        if self._ratio is None:
            return None
        root, whole = (nearby(self._ratio**p, 3e-7) for p in (1 / 2, 1))
        if min(root.q, whole.q) > _SHORT:
            return nearby(float(whole) * (1 + 3e-4), 2e-4 * float(whole))
        return root**2 if root.q < whole.q else whole

    @cached_property
    def survey(self) -> Survey:
        values = self.sampling.values[0]
        return Survey(self.sampling.problem_at(values), Floats(), values.design)

    def _rough_bound(self, N: int) -> float:
        """Geometric for a fast method, and otherwise a power law."""
        early, late = (max(value, 1e-300) for value in self.worst_cases.values())
        if late < early / 30:
            return early * (late / early) ** ((N - _EARLY) / (REFERENCE_N - _EARLY))
        return early * (late / early) ** math.log(
            (N + 1) / (_EARLY + 1), (REFERENCE_N + 1) / (_EARLY + 1)
        )

    def _anytime(self, values: Values, N: int, potential: Potential) -> Program:
        problem = self.sampling.problem_at(values)
        builder = Builder(1.0, Setup(problem, 1).symmetric)
        chain = Chain(problem, potential, Floats(), values.design, builder)
        horizons = range(max(1, potential.first - potential.last), N + 1)
        return anytime_program(chain, {n: self._rough_bound(n) for n in horizons})

    def chain(self, candidate: Candidate, sample: int, N: int) -> tuple[Sdp, list[Stage]]:
        """With all its inequalities, and the name of each block."""
        name = (candidate.potential, candidate.anytime, sample, N)
        if name not in self._chains:
            build = self._anytime if candidate.anytime else self.program
            program = build(self.sampling.values[sample], N, candidate.potential)
            self._chains[name] = Sdp.of(program), [block.name for block in program.blocks]
        return self._chains[name]

    def solved(
        self, candidate: Candidate, sample: int = 0, N: int = REFERENCE_N, precise: bool = False
    ) -> Solved:
        sdp, names = self.chain(candidate, sample, N)
        if candidate.flat:
            blocks = zip(names, sdp.atoms, strict=True)
            flat = [
                [is_step(name) and a.role == Role.POSITION and a != STAR for a in atoms]
                for name, atoms in blocks
            ]
            sdp = with_zero_rows(sdp, flat)
        if (
            candidate.flat
            and candidate.anytime
            and not recursive_scalars(self.sampling.units.problem)
        ):
            links = [(key.at, i) for i, key in enumerate(sdp.keys) if key.rule == LINK]
            series = [[i for at, i in links if at == term] for term in dict(links)]
            sdp = with_polynomial_weights(sdp, series, degree=2)
        kept = [group_of(key) not in candidate.dropped for key in sdp.keys]
        quick = None if precise else on_support(sdp, kept, self.estimate)
        # On a chain of moderate scale, a failure almost always means that there is no proof.
        is_moderate = _MODERATE < self.worst_cases[REFERENCE_N] < 1 / _MODERATE
        is_screened = is_moderate and not (candidate.dropped or candidate.template.is_listed)
        if quick and (is_screened or quick.solution.status != Status.FAILED):
            return quick

        def thoroughly(sdp: Sdp) -> Solution:
            self.spend((3 if precise else 10) * work_of(sdp))  # a hard one takes many attempts
            return precisely(sdp, self.solver)

        return on_support(sdp, kept, thoroughly)

    def estimate(self, sdp: Sdp) -> Solution:
        self.spend(work_of(sdp) / 3)
        return estimate(sdp)

    def looseness(self, candidate: Candidate) -> float:
        """Its bound over the worst case, at the reference horizon."""
        sdp, _ = self.chain(candidate, 0, REFERENCE_N)
        costs = (
            is_step(key.block) for key, c in zip(sdp.keys, sdp.constants[:-1], strict=True) if c
        )
        if candidate.anytime and any(costs):  # each horizon would have to pay for a different sum
            return math.inf
        return self._looseness_at(candidate, REFERENCE_N)

    def _looseness_at(self, candidate: Candidate, N: int) -> float:
        solved = self.solved(candidate, 0, REFERENCE_N if candidate.anytime else N)
        if not solved.solution.is_within(1e-3):
            return math.inf
        bound = solved.solution.value
        if candidate.anytime:
            bound /= max(solved.weights[Key("", GAIN, (), END._replace(number=N))], 1e-300)
        if solved.solution.is_within(1e-6) and not candidate.anytime:
            problem = self.sampling.problem_at(self.sampling.values[0])
            require_above(bound, self.worst_cases[N], Setup(problem, N))
        return bound / max(self.worst_cases[N], 1e-300)

    def misses_the_rate(self, candidate: Candidate, looseness: float) -> bool:
        """Whether the worst case falls with N, and the candidate's bound hardly does."""
        fall = self.worst_cases[_EARLY] / max(self.worst_cases[REFERENCE_N], 1e-300)
        return fall > 1.01 and looseness > self._looseness_at(candidate, _EARLY) * fall**0.8

    def is_one_regime(self, potential: Potential | None) -> bool:
        """Whether the bound has no kink among the samples and the user's own values."""
        for path in self.sampling.paths(_PATH):
            values = np.array([self.value(v, _EARLY, potential) for v in path])
            if not (np.isfinite(values).all() and values.min() > 0):
                return False
            places, logs = np.linspace(-1, 1, _PATH), np.log(values)
            if np.abs(np.polyval(np.polyfit(places, logs, 8), places) - logs).max() > 3e-5:
                return False
        return True

    def sparsified(self, candidate: Candidate) -> Candidate:
        """Drop every group that no sample needs. Reweighted l1 says which to try first."""
        last = len(self.sampling.values) - 1
        cases = [self.solved(candidate, *at) for at in zip((last, 0), _SPARSIFIED_AT, strict=True)]
        if not all(case.solution.is_usable for case in cases):
            raise NoProof("the chain of steps has no solution at some of the sampled values")
        sizes = group_sizes(cases[0].sdp, reweighted_l1(cases[0], group_of, rounds=2), group_of)
        groups = [g for g in {group_of(key): None for key in cases[1].sdp.keys} if g is not None]

        def turn(group: Key) -> tuple[int, float]:
            if group.rule == LINK:
                return 0, -len(str(group.at[0]))
            return 1 if is_generic(group) else 3, sizes.get(group, 0.0)

        kept = remove_groups(cases, group_of, sorted(groups, key=turn), self.estimate, _LOSS)
        dropped = set(groups) - {group_of(key) for case in kept for key in case.sdp.keys}
        return replace(candidate, dropped=candidate.dropped | dropped)

    def within(self, candidate: Candidate, support: Collection[Key]) -> Candidate:
        """Keep the steps to a full-horizon support, whose partial sums are then the potential."""
        groups = {group_of(key) for key in self.chain(candidate, 0, REFERENCE_N)[0].keys}

        def occurs(group: Key, k: int) -> bool:
            bound = {"k": Index(k), "N": Index(REFERENCE_N)}
            return (
                group._replace(at=tuple(Label(resolved(p.formula, bound)) for p in group.at))
                in support
            )

        steps = [g for g in groups if g is not None and is_generic(g) and g.oracle]
        unused = {
            g
            for g in steps
            if not (occurs(g, REFERENCE_N // 2) and occurs(g, REFERENCE_N // 2 - 1))
        }
        return replace(candidate, dropped=frozenset(unused))
