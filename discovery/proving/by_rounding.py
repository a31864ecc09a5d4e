"""The strategy that guesses nothing: the best potential with polynomial coefficients, rounded.

The potential remembers more and more steps, for as long as that improves the bound.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

from flint import fmpq

from discovery.proving.by_regression import laboratory_at_values
from discovery.proving.candidates import Laboratory
from discovery.proving.goal import SETBACKS, Found, Goal, Ledger, subject_of
from discovery.proving.quality import Yardstick
from discovery.refit.polynomial_proof import Growth, PolynomialProof
from solve.certify.rational_face import RationalFace
from solve.certify.rational_optimum import at_least_value, least
from solve.certify.rational_point import rational_point, smallest_face
from symbolic.derive.assembly import justified, knowledge_of
from symbolic.derive.definedness import with_existence
from symbolic.derive.geometric import has_constant_steps, is_stationary
from symbolic.derive.samples import NoProof
from symbolic.derive.symbolic_chain import Part, SymbolicChain
from symbolic.derive.templates import Template, windows_of
from symbolic.kernel.theorem import check_theorem

_MEMORY, _PATIENCE = 4, 3  # steps remembered; potentials in a row that bring no gain
_GAIN = 1 - 1e-4
# Given up for the sake of rounding: of the leading constant, and of each lower one.
_LEADING_LOSS, _LOWER_LOSS = 5e-5, 1e-2
_STORIES = (
    "The potential was taken to shrink by one ratio at each step. Its best coefficients solve "
    "one semidefinite program, and were rounded to fractions.",
    "The coefficients of the potential and the weights were taken to be polynomials in k. "
    "The best ones solve one semidefinite program, and were rounded to fractions.",
)


class Optimum(NamedTuple):
    """On the `face`, the `leading` coefficient of the bound is the highest that cannot be zero."""

    proof: PolynomialProof
    face: RationalFace
    leading: Hashable
    least: float

    @property
    def fall(self) -> int:
        """The bound falls as 1/N to this power."""
        return self.proof.growth.order - self.proof.ceiling[::-1].index(self.leading)


class Rounding:
    """The stages in their order: a chain, its best polynomials, and a theorem from them."""

    def __init__(self, laboratory: Laboratory, ledger: Ledger) -> None:
        self.sampling, self.ledger = laboratory.sampling, ledger
        self.subject, self.points = subject_of(self.sampling, ledger.spend)
        self.smallest = laboratory.smallest_N
        self.worst = max(laboratory.value(self.sampling.values[0], self.smallest), 1e-9)

    def chain(self, template: Template) -> tuple[SymbolicChain, list[Part]]:
        """With the horizons that are too small for it."""
        self.ledger.progress(f"Rounding a potential in {template.description}")
        layout = template.potential
        layout = replace(layout, first=max(layout.first, self.smallest + layout.last))
        chain = SymbolicChain.of(self.subject, layout, self.points)
        return chain, chain.small_parts(self.points)[self.smallest - 1 :]

    def best(self, chain: tuple[SymbolicChain, list[Part]], growth: Growth) -> Optimum:
        proof, spend = PolynomialProof(*chain, growth), self.ledger.spend
        if (face := smallest_face(proof.lmi.face(proof.variables), spend)) is None:
            raise NoProof(f"no potential with coefficients of degree {growth.degree} was found")
        for variable in proof.ceiling:
            is_last = variable == proof.ceiling[-1]
            if is_last or not (smaller := smallest_face(face.where([{variable: fmpq(1)}]), spend)):
                break
            face = smaller
        return Optimum(proof, face, variable, least(face, {variable: fmpq(1)}))

    def theorem(self, optimum: Optimum) -> Found:
        """The long run comes first, and then the smallest N."""
        (proof, face, leading, _), spend = optimum, self.ledger.spend
        face = at_least_value(face, {leading: fmpq(1)}, _LEADING_LOSS, 0.0, spend)
        for objective in (proof.excess(self.smallest, self.worst), *proof.coefficients):
            face = at_least_value(face, objective, _LOWER_LOSS, 1.0, spend)
        if (numbers := rational_point(face)) is None:
            raise NoProof("the potential could not be rounded")
        knowledge = knowledge_of(self.subject, (), proof.chain.smallest_N, self.points)
        theorem = with_existence(justified(proof.theorem(numbers), knowledge, {}), knowledge)
        check_theorem(theorem)
        return Found(theorem, self.sampling, self.points, _STORIES[proof.growth.rate == 1])


def rounded_potential(goal: Goal, ledger: Ledger) -> Iterator[Found]:
    laboratory = laboratory_at_values(goal, ledger)
    growths, record, idle = _growths(laboratory), (-math.inf, -math.inf), 0
    rounding, yardstick = Rounding(laboratory, ledger), Yardstick(goal)
    for template in windows_of(laboratory.survey, _MEMORY, further=False) if growths else ():
        chain, idle = rounding.chain(template), idle + 1
        for growth in (growth for growth in growths if growth.order >= record[0]):
            try:
                optimum = rounding.best(chain, growth)
                if (optimum.fall, -optimum.least / _GAIN) > record:
                    yield (found := rounding.theorem(optimum))
                    if yardstick.is_tight(found):
                        return
                    record, idle = (optimum.fall, -optimum.least), 0
            except SETBACKS as error:
                ledger.failed(error)
        if idle >= _PATIENCE:
            return


def _growths(laboratory: Laboratory) -> list[Growth]:
    """The highest order first, and the simplest. Steps that change may show their order late."""
    if laboratory.rate is not None:
        return [Growth(0, 0, rate=laboratory.rate)]
    seen = laboratory.order
    if seen > 1 and is_stationary(laboratory.sampling.units.problem):
        return []  # such a method converges linearly
    is_late = seen == 1 and not has_constant_steps(laboratory.sampling.units.problem)
    highest = max(seen + is_late, 1)  # a bound that levels off is a cost of order N, over N
    return [
        Growth(order, degree, flat)
        for order in range(highest, max(seen - 2, min(seen, 1) - 1), -1)
        for degree, flat in [(order, True)] * (order > 1) + [(order, False), (order + 1, False)]
    ]
