"""The fallback for a method whose steps are all alike: a linear rate at the given parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from flint import fmpq

from discovery.proving.by_regression import laboratory_at_values
from discovery.proving.by_rounding import Rounding
from discovery.proving.candidates import Laboratory
from discovery.proving.goal import SETBACKS, Found, Goal, Ledger
from discovery.refit.polynomial_proof import Growth
from solve.sdp.data import Sdp
from solve.sdp.floats import Floats
from symbolic.derive.geometric import geometric_program, is_stationary
from symbolic.derive.templates import Template, windows_of
from symbolic.model.chain import START, Chain
from symbolic.model.program import Builder
from symbolic.model.setup import Setup

_SLOWEST, _MEMORY = 1 - 1e-4, 2
_LARGEST_FACTOR = 1e3  # in front of the rate, relative to the one of a slow rate
_SHARES = (0.99, 0.97, 0.94, 0.9, 0.85, 0.8, 0.7)  # of the largest 1 - rate
_FALL, _GAIN = 100, 0.98


class _Rate(NamedTuple):
    bound: float
    rate: Fraction
    template: Template


def linear_rate(goal: Goal, ledger: Ledger) -> Iterator[Found]:
    """The fastest rate has the largest factor in front. So the bounds are compared at the N where
    the fastest of all has fallen to a hundredth.
    """
    if not is_stationary(goal.problem):
        return
    laboratory = laboratory_at_values(goal, ledger)

    @cache
    def factor(template: Template, rate: Fraction) -> float:
        layout = template.potential
        value = laboratory.estimate(_sdp(laboratory, template, rate)).value
        return value / float(rate) ** (layout.first - layout.last)

    def largest_gap(template: Template) -> float:
        low, high = 1 - _SLOWEST, 1.0
        slow = factor(template, Fraction(_SLOWEST))
        for _ in range(12 * math.isfinite(slow)):
            middle = math.sqrt(low * high)
            is_moderate = factor(template, 1 - Fraction(middle)) < _LARGEST_FACTOR * slow
            low, high = (middle, high) if is_moderate else (low, middle)
        return low

    gaps = {t: largest_gap(t) for t in windows_of(laboratory.survey, _MEMORY, further=False)}
    # A smaller gap is that of a sublinear method, within the solver's accuracy.
    gaps = {template: gap for template, gap in gaps.items() if gap > 10 * (1 - _SLOWEST)}
    N = -math.log(_FALL) / math.log1p(-max(gaps.values(), default=0.5))
    records: list[_Rate] = []
    for template, gap in gaps.items():
        rates = (_short(share * gap) for share in _SHARES)
        bound, rate = min((factor(template, r) * float(r) ** N, r) for r in rates)
        if bound < _GAIN * min((record.bound for record in records), default=math.inf):
            records.append(_Rate(bound, rate, template))
    rounding = Rounding(laboratory, ledger)
    for _, rate, template in reversed(records):
        try:
            growth = Growth(0, 0, rate=fmpq(rate.numerator, rate.denominator))
            yield rounding.theorem(rounding.best(rounding.chain(template), growth))
            return
        except SETBACKS as error:
            ledger.failed(error)


def _short(gap: float) -> Fraction:
    """The rate, with two digits of its gap."""
    unit = Fraction(10) ** (math.floor(math.log10(gap)) - 1)
    return 1 - math.floor(Fraction(gap) / unit) * unit


def _sdp(laboratory: Laboratory, template: Template, rate: Fraction) -> Sdp:
    values = laboratory.sampling.values[0]
    problem = laboratory.sampling.problem_at(values)
    builder = Builder(1.0, Setup(problem, 1).symmetric)
    chain = Chain(problem, template.potential, Floats(), values.design, builder)
    program = geometric_program(chain, float(rate))
    # Only the start may add a constant: nothing would shrink it later.
    free = {c.key for c in program.constraints if c.form.constant == 0 or c.key.block == START}
    return Sdp.of(program.restricted(free.__contains__))
