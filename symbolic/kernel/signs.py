"""Symbolic arithmetic that divides, or takes a root, only where the sign is already known."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

from symbolic import limits
from symbolic.algebra.arithmetic import Bound, Numbers
from symbolic.algebra.field import UNLIKE, Field, Ratio
from symbolic.algebra.gram import Scalar
from symbolic.errors import InputError
from symbolic.language.elementary import on_rationals
from symbolic.language.index import HORIZON, Index, K

UNKNOWN, NONNEGATIVE, POSITIVE = 0, 1, 2


@dataclass(frozen=True)
class Cone:
    """Every N >= smallest, or only that N, with low <= k <= high.

    Either low == high, or low is a number and high is N plus a number.
    """

    smallest: int
    low: Index
    high: Index
    only: bool = False

    @property
    def bound(self) -> Bound:
        N = Index(self.smallest) if self.only else HORIZON
        return {"N": N, "k": self.low if self.low == self.high else K}

    @property
    def axes(self) -> list[Index]:
        """Free coordinates, each of which runs over 0, 1, 2, ..."""
        if self.low != self.high:
            return [K - self.low, self.high - K]
        return [] if self.only else [HORIZON - self.smallest]

    def coordinates(self, index: Index) -> tuple[int, list[int]]:
        """The index as a number plus multiples of the axes."""
        steps = [index.k + index.N, index.N] if self.low != self.high else [index.N]
        for axis, step in zip(self.axes, steps, strict=False):
            index -= axis * step
        if not index.is_constant:
            raise InputError(f"the index {index} has no value here")
        return index.constant, steps[: len(self.axes)]

    def nonnegative(self, index: Index) -> bool:
        constant, steps = self.coordinates(index)
        # Two axes add up to high - low, which is at least this much when N >= smallest.
        span = max(self.smallest + self.high.constant - self.low.constant, 0)
        least = min(steps) * span if len(steps) == 2 else 0
        return min(steps, default=0) >= 0 and constant + least >= 0

    def pinned(self, index: Index) -> Index:
        return index

    def count(self, index: Index, numbers: Numbers) -> Scalar:
        assert isinstance(numbers, Signs)
        total = numbers.rational(index.constant)
        for name, multiple in (("N", index.N), ("k", index.k)):
            total = total + numbers.field.symbol(name) * multiple if multiple else total
        return total


class Signs:
    """Rational functions of the symbols, with a list of those known to be nonnegative."""

    def __init__(self) -> None:
        self.field = Field()
        self.known: list[tuple[Ratio, int]] = []

    def learn(self, value: Ratio, sign: int) -> None:
        if sign > self.sign(value) and value.constant is None:
            self.known.append((value, sign))

    def sign(self, value: Ratio) -> int:
        """The sign of a number, or of a positive multiple of a known value."""
        if value.constant is not None:
            return (value.constant >= 0) + (value.constant > 0)
        shape = value.shape
        alike = [pair for pair in self.known if not abs(pair[0].shape - shape) > UNLIKE]
        multiples = ((value.multiple_of(known), sign) for known, sign in alike)
        return max((sign for ratio, sign in multiples if ratio and ratio > 0), default=UNKNOWN)

    def holds(self, value: Scalar, strict: bool) -> bool:
        return self.sign(self.field.number(0) + value) >= (POSITIVE if strict else NONNEGATIVE)

    def is_nonzero(self, value: Ratio) -> bool:
        """Whether it has a strict sign, or each of its factors divides a positive value."""
        rest = value.numerator
        for known, sign in self.known:
            while sign == POSITIVE and not rest.is_constant():
                common = rest.gcd(known.numerator * known.denominator)
                if common.is_constant():
                    break
                rest = rest / common
        if rest.is_constant():
            return not rest.is_zero()
        # A root's relation may hide the factors.
        return POSITIVE in (self.sign(value), self.sign(-value))

    def rational(self, value: Fraction | int) -> Ratio:
        return self.field.number(value)

    def checked(self, value: Ratio) -> Ratio:
        return value

    def divide(self, numerator: Ratio, denominator: Ratio) -> Ratio:
        if not self.is_nonzero(denominator):
            raise InputError("nothing shows that this divisor is not zero")
        return numerator / denominator

    def sqrt(self, value: Ratio) -> Ratio:
        if not self.holds(value, strict=False):
            raise InputError("nothing shows that the argument of a square root is nonnegative")
        root = self.field.sqrt(value)
        self.learn(root, self.sign(value))
        return root

    def elementary(self, name: str, *values: Ratio) -> Ratio:
        constants = [value.constant for value in values]
        if None not in constants:
            fractions = [Fraction(int(c.p), int(c.q)) for c in constants if c is not None]
            if found := on_rationals(name, fractions):
                return self.rational(found[0])
        for high, low in (values, values[::-1]) if name == "max" else ():
            if self.holds(high - low, strict=False):
                return high
        if name == "max":
            raise InputError("nothing shows which side of a min, max or abs is the larger")
        raise InputError(f"a theorem cannot use {name}, which has no rational formula")

    def power(self, base: Ratio, exponent: Ratio) -> Ratio:
        count = exponent.constant
        if count is None or count.q > 2 or abs(count) > limits.EXPONENT:
            raise InputError("an exponent must be an index, or a multiple of 1/2")
        result = (self.sqrt(base) if count.q == 2 else base) ** abs(int(count.p))
        return self.divide(self.rational(1), result) if count < 0 else result
