"""A method with full memory, rewritten in closed form as a gradient step and two momentum terms.

y[k+1] = x[k] - step * grad(f, x[k]),    y[0] = x[0],
x[k+1] = y[k+1] + zeta[k] * (y[k+1] - y[k]) + eta[k] * (y[k+1] - x[k]).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from flint import arb

from discovery.patterns.families import Family
from discovery.patterns.inventory import main_sequence
from discovery.patterns.record import Formula
from discovery.patterns.recurrences import unused_name
from discovery.patterns.samples import Sample
from discovery.patterns.series import Guesser, Helper, Row, Series
from symbolic import writing
from symbolic.errors import InputError
from symbolic.guess.precise import guess_precise
from symbolic.language.formula import Node
from symbolic.language.kinds import Kind
from symbolic.language.parser import parse
from symbolic.language.problem import Problem
from symbolic.trajectory import Trajectory


@dataclass(frozen=True)
class Momentum:
    problem: Problem
    step: Node
    zeta: tuple[Formula, ...]
    eta: tuple[Formula, ...]

    @property
    def sequences(self) -> tuple[str, ...]:
        return tuple(map(str, self.zeta + self.eta))

    @property
    def method(self) -> tuple[str, ...]:
        """Rules in the problem language. A coefficient with one formula is written in place."""
        x, y, f = main_sequence(self.problem), unused_name(self.problem, "y"), *self.problem.oracles
        gradient = writing.product([self.step, parse(f"grad({f}, {x}[k])")])
        rules, terms = [], [parse(f"{y}[k+1]")]
        for formulas, other in ((self.zeta, y), (self.eta, x)):
            factor = formulas[0].value if len(formulas) == 1 else formulas[0].family.text
            rules += list(map(str, formulas)) if len(formulas) > 1 else []
            sign, size = writing.split_sign(parse(factor))
            difference = f"({y}[k+1] - {other}[k])"
            if size != writing.ZERO:
                terms.append(parse(f"{sign}({size})*{difference}"))
        first = f"{y}[k+1] = {x}[k] - {gradient}"
        return (*rules, f"{y}[0] = {x}[0]", first, f"{x}[k+1] = {writing.total(terms)}")

    def design(self, name: str) -> tuple[Formula, ...]:
        """The steps h[i, j], if the method is x[i] = x[i-1] - step * sum(h[i, j] * gradient j)."""
        zeta, eta = (f"{unused_name(self.problem, n)}[i-1]" for n in ("zeta", "eta"))
        rules = {
            f"{name}[i, i-1] for i in 1..N": f"1 + {zeta} + {eta}",
            f"{name}[i, i-2] for i in 2..N": f"{zeta}*({name}[i-1, i-2] - 1)",
            f"{name}[i, j] for i in 3..N for j in 0..i-3": f"{zeta}*{name}[i-1, j]",
        }
        return tuple(Formula(Family(family), value) for family, value in rules.items())


def steps_of(trajectory: Trajectory, N: int) -> list[list[arb]]:
    """Row k holds the weight of each gradient in x[k] - x[k+1]. Empty for other kinds of method."""
    x, f = main_sequence(trajectory.problem), next(iter(trajectory.problem.oracles))
    rows = []
    for k in range(N):
        terms = dict(trajectory.value(parse(f"{x}[{k}] - {x}[{k + 1}]")).terms)
        rows.append([arb(terms.pop(f"grad({f}, {x}[{j}])", 0)) for j in range(k + 1)])
        if not all(arb(rest).contains(0) for rest in terms.values()):
            return []
    return rows


def may_have_momentum(problem: Problem) -> bool:
    vectors = [name for name in problem.sequences if problem.kind(name) != Kind.COEFFICIENT]
    has_memory = any(len(variable.indices) == 2 for variable in problem.design.values())
    return has_memory and len(vectors) == len(problem.oracles) == len(problem.functions) == 1


def find_momentum(
    samples: Sequence[Sample], scale: Node, guesser: Guesser, helper: Helper | None
) -> Momentum | None:
    """`scale` is the unit of a step size."""
    problem = samples[0].problem
    steps = {sample: steps_of(sample.trajectory(), sample.N) for sample in samples}
    step = _gradient_step(steps, scale, guesser)
    if step is None:
        return None
    rows = [
        Row(sample, {"k": k}, _zeta(table, k, sample.value(step)))
        for sample, table in steps.items()
        for k in range(1, sample.N)
    ]
    zeta = guesser.formulas(_series(unused_name(problem, "zeta"), rows, first=1), helper)
    if zeta is None:
        return None
    # The first step fixes only zeta[0] + eta[0], so zeta[0] is whatever its formula gives.
    for start in ((), (Formula(Family(zeta[0].family.text.replace("[k]", "[0]")), "0"),)):
        rules = (*(helper.rules if helper else ()), *map(str, zeta + start))
        try:
            rows = [
                Row(
                    s,
                    {"k": k},
                    t[k][k] / s.value(step) - 1 - s.value(parse(zeta[0].family.text), rules, k=k),
                )
                for s, t in steps.items()
                for k in range(s.N)
            ]
        except InputError:
            continue
        eta = guesser.formulas(_series(unused_name(problem, "eta"), rows, first=0), helper)
        if eta:
            return Momentum(problem, step, zeta + start, eta)
    return None


def _series(name: str, rows: list[Row], first: int) -> Series:
    ends = (Family(f"{name}[{first}]"), Family(f"{name}[N-1]"))
    usable = all(row.value.is_finite() for row in rows)
    return Series(Family(f"{name}[k]"), ("k",), tuple(rows) if usable else (), ends=ends)


def _zeta(table: list[list[arb]], k: int, step: arb) -> arb:
    return table[k][k - 1] / (table[k - 1][k - 1] - step)


def _gradient_step(
    steps: dict[Sample, list[list[arb]]], scale: Node, guesser: Guesser
) -> Node | None:
    """Old gradients fade by the factor zeta[k], and the last but one lags by the gradient step."""
    longer = [sample for sample, table in steps.items() if len(table) > 2]
    if not longer or not all(steps.values()):
        return None
    values = [t[1][1] - t[2][1] * t[1][0] / t[2][0] for t in map(steps.__getitem__, longer)]
    if not all(value > 0 for value in values):
        return None
    target = [value / sample.value(scale) for value, sample in zip(values, longer, strict=True)]
    guess = guess_precise(target, {}, guesser.parameters(longer))
    return guess and writing.product([scale, guess.formula])
