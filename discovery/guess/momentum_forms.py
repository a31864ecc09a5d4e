"""A method with full memory, rewritten in closed form with a few sequences.

Both forms start from the gradient step y[k+1] = x[k] - step * grad(f, x[k]). With momentum,

    x[k+1] = y[k+1] + zeta[k] * (y[k+1] - y[k]) + eta[k] * (y[k+1] - x[k]).

If only the last step depends on N, then z[k], the result at N = k, is a sequence of its own:

    z[k+1] = z[k] + alpha[k] * (x[k] - z[k]) + gamma[k] * (y[k+1] - x[k]),
    x[k+1] = z[k+1] + beta[k] * (y[k+1] - z[k+1]),    x[N] = z[N].
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from flint import arb

from discovery.guess.helper_sequences import unused_name
from discovery.guess.polished_samples import PolishedSample
from discovery.guess.series import Guesser, Helper, Member, Series
from discovery.mine.families import Family
from discovery.mine.inventory import main_sequence
from discovery.mine.pattern import Formula
from symbolic import writing
from symbolic.errors import InputError
from symbolic.guess.formulas import guess_formula
from symbolic.language.formula import Node, difference, substitute
from symbolic.language.index import Index
from symbolic.language.kinds import Kind
from symbolic.language.label import Label
from symbolic.language.parser import parse
from symbolic.language.problem import Problem
from symbolic.model.trajectory import Trajectory
from symbolic.writing import element

Steps = list[list[arb]]
Formulas = tuple[Formula, ...]


@dataclass(frozen=True)
class Momentum:
    """`sequences` define zeta and eta for a pattern file. `method` replaces the problem's rules."""

    sequences: tuple[str, ...]
    method: tuple[str, ...]


def design_formulas(problem: Problem) -> Formulas:
    """The steps h[i, j], if the method is x[i] = x[i-1] - step * sum(h[i, j] * gradient j)."""
    h = next(iter(problem.design))
    zeta, eta = (f"{unused_name(problem, name)}[i-1]" for name in ("zeta", "eta"))
    rules = {
        f"{h}[i, i-1] for i in 1..N": f"1 + {zeta} + {eta}",
        f"{h}[i, i-2] for i in 2..N": f"{zeta}*({h}[i-1, i-2] - 1)",
        f"{h}[i, j] for i in 3..N for j in 0..i-3": f"{zeta}*{h}[i-1, j]",
    }
    return tuple(Formula(Family(family), value) for family, value in rules.items())


def steps_of(trajectory: Trajectory, N: int) -> Steps:
    """Row k holds the weight of each gradient in x[k] - x[k+1]. Empty for other kinds of method."""
    x, f = main_sequence(trajectory.problem), next(iter(trajectory.problem.oracles.values()))
    rows = []
    for k in range(N):
        terms = dict(
            trajectory.value(difference(element(x, Index(k)), element(x, Index(k + 1)))).terms
        )
        rows.append(
            [arb(terms.pop(Label(f.output(element(x, Index(j)))), 0)) for j in range(k + 1)]
        )
        if not all(arb(rest).contains(0) for rest in terms.values()):
            return []
    return rows


def may_have_momentum(problem: Problem) -> bool:
    vectors = [name for name in problem.sequences if problem.kind(name) != Kind.COEFFICIENT]
    has_memory = any(len(variable.indices) == 2 for variable in problem.design.values())
    return has_memory and len(vectors) == len(problem.oracles) == len(problem.functions) == 1


def find_momentum(
    samples: Sequence[PolishedSample], scale: Node, guesser: Guesser, helper: Helper | None
) -> Momentum | None:
    """`scale` is the unit of a step size."""
    steps = {sample: steps_of(sample.trajectory(), sample.N) for sample in samples}
    step = _gradient_step(steps, scale, guesser)
    if step is None:
        return None
    in_units = {
        sample: [[weight / sample.value(step) for weight in row] for row in table]
        for sample, table in steps.items()
    }
    finder = _Finder(in_units, step, guesser, helper)
    if guesser.ratios:  # parameters make zeta too long to guess, so try the other form first
        return finder.with_results() or finder.with_momentum()
    return finder.with_momentum() or finder.with_results()


def _gradient_step(
    steps: Mapping[PolishedSample, Steps], scale: Node, guesser: Guesser
) -> Node | None:
    """Old gradients fade by the factor zeta[k], and the last but one lags by the gradient step."""
    longer = [sample for sample, table in steps.items() if len(table) > 2]
    if not longer or not all(steps.values()):
        return None
    values = [t[1][1] - t[2][1] * t[1][0] / t[2][0] for t in map(steps.__getitem__, longer)]
    if not all(value > 0 for value in values):
        return None
    target = [value / sample.value(scale) for value, sample in zip(values, longer, strict=True)]
    guess = guess_formula(target, {}, parameters=guesser.parameters(longer))
    names = {str(name): ratio for name, ratio in guesser.ratios.items()}
    return writing.product([scale, substitute(guess, names)]) if guess else None


def _zeta(steps: Steps, k: int) -> arb:
    return steps[k][k - 1] / (steps[k - 1][k - 1] - 1)


class _Finder:
    def __init__(
        self,
        steps: Mapping[PolishedSample, Steps],
        step: Node,
        guesser: Guesser,
        helper: Helper | None,
    ) -> None:
        self.steps, self.guesser, self.helper = steps, guesser, helper
        problem = next(iter(steps)).problem
        wanted = ("y", "z", "zeta", "eta", "alpha", "beta", "gamma")
        self.names = {name: unused_name(problem, name) for name in wanted}
        self.names["x"] = main_sequence(problem)
        gradient = parse(f"grad({next(iter(problem.oracles))}, {self.names['x']}[k])")
        self.gradient_step = f"{{y}}[k+1] = {{x}}[k] - {writing.product([step, gradient])}"

    def named(self, *rules: str) -> tuple[str, ...]:
        return tuple(rule.format(**self.names) for rule in rules)

    def guessed(self, name: str, rows: list[Member], has_ends: bool = False) -> Formulas | None:
        if not rows or not all(row.value.is_finite() for row in rows):
            return None
        name = self.names[name]
        ends = (Family(f"{name}[{rows[0].at['k']}]"), Family(f"{name}[N-1]")) if has_ends else None
        series = Series(Family(f"{name}[k]"), ("k",), tuple(rows), ends=ends)
        return self.guesser.formulas(series, self.helper)

    def with_momentum(self) -> Momentum | None:
        places = [(sample, k, t) for sample, t in self.steps.items() for k in range(sample.N)]
        zeta = self.guessed(
            "zeta", [Member(s, {"k": k}, _zeta(t, k)) for s, k, t in places if k], True
        )
        if zeta is None:
            return None
        # The first step fixes only zeta[0] + eta[0], so zeta[0] is whatever its formula gives.
        for start in ((), (Formula(Family(f"{self.names['zeta']}[0]"), "0"),)):
            rules = (*(self.helper.rules if self.helper else ()), *map(str, zeta + start))
            try:
                rows = [
                    Member(
                        s, {"k": k}, t[k][k] - 1 - s.value(parse(zeta[0].family.text), rules, k=k)
                    )
                    for s, k, t in places
                ]
            except InputError:
                continue
            if eta := self.guessed("eta", rows, True):
                return Momentum(tuple(map(str, zeta + start + eta)), self._rules(zeta + start, eta))
        return None

    def _rules(self, zeta: Formulas, eta: Formulas) -> tuple[str, ...]:
        """A coefficient with one formula is written in place."""
        rules, terms = [], [parse(*self.named("{y}[k+1]"))]
        differences = self.named("{y}[k+1] - {y}[k]", "{y}[k+1] - {x}[k]")
        for formulas, change in zip((zeta, eta), differences, strict=True):
            factor = formulas[0].value if len(formulas) == 1 else formulas[0].family.text
            rules += list(map(str, formulas)) if len(formulas) > 1 else []
            sign, size = writing.split_sign(parse(factor))
            terms += [] if size == writing.ZERO else [parse(f"{sign}({size})*({change})")]
        update = f"{{x}}[k+1] = {writing.total(terms)}"
        return (*rules, *self.named("{y}[0] = {x}[0]", self.gradient_step, update))

    def with_results(self) -> Momentum | None:
        rows: dict[str, list[Member]] = {"beta": [], "gamma": [], "alpha": []}
        for problem in dict.fromkeys(sample.problem for sample in self.steps):
            own = {s.N: s for s in self.steps if s.problem == problem}
            longest, beta = own[max(own)], arb("nan")
            for k in range(longest.N - 1):
                if k + 1 not in own:
                    break
                last, before = self.steps[own[k + 1]], beta
                beta = 1 - (self.steps[longest][k][k] - 1) / (last[k][k] - 1)
                values = {"beta": beta, "gamma": last[k][k]}
                values |= {"alpha": 1 - _zeta(last, k) * (1 - before) / before} if k else {}
                for name, value in values.items():
                    rows[name].append(Member(longest, {"k": k}, value))
        rules: list[str] = []
        for name in rows:
            if (formulas := self.guessed(name, rows[name])) is None:
                return None
            rules += map(str, formulas)
        sequences = self.named(
            "{beta}[N-1] = 0",
            "{zeta}[0] = 0",
            "{zeta}[k] = (1 - {alpha}[k])*(1 - {beta}[k])*{beta}[k-1]/(1 - {beta}[k-1])",
            "{eta}[k] = (1 - {beta}[k])*({gamma}[k] - 1) - {zeta}[k]",
        )
        method = self.named(
            "{z}[0] = {x}[0]",
            self.gradient_step,
            "{z}[k+1] = {z}[k] + {alpha}[k]*({x}[k] - {z}[k]) + {gamma}[k]*({y}[k+1] - {x}[k])",
            "{x}[k+1] = {z}[k+1] + {beta}[k]*({y}[k+1] - {z}[k+1])",
            "{x}[N] = {z}[N]",
        )
        return Momentum((*rules, *sequences), (*rules, *method))
