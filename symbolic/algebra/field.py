"""Exact rational functions of named symbols and square roots."""

from __future__ import annotations

import math
from collections.abc import Hashable
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from symbolic import limits
from symbolic.errors import InputError

_BITS = 200
UNLIKE = 1e-9  # the difference of two shapes


class Radical(NamedTuple):
    """The symbol of a square root, by its position in `Field.roots`."""

    position: int


class Field:
    """Hands out symbols, and compares polynomials modulo the squares of its radicals.

    A value that reduces to zero is zero. The converse can fail, as for sqrt(a^2) - a, so that a
    true identity may be missed but a false one is never accepted.
    """

    def __init__(self, size: int = limits.SYMBOLS) -> None:
        self.ring = fmpq_mpoly_ctx.get(("v", size), "lex")
        self.symbols: dict[Hashable, fmpq_mpoly] = {}
        self.roots: list[tuple[Ratio, Ratio]] = []
        self.relations: list[fmpq_mpoly] = []
        # Arbitrary values of the symbols, which meet each relation to many digits.
        self.points = [[fmpq(pow(7, i + j, 997) + 1000, 64) for i in range(size)] for j in (3, 170)]

    def number(self, value: int | Fraction | fmpq) -> Ratio:
        exact = fmpq(int(value.numerator), int(value.denominator))
        return Ratio(self, self.ring.constant(exact), self.ring.constant(1))

    def symbol(self, name: Hashable) -> Ratio:
        if name not in self.symbols:
            if len(self.symbols) == self.ring.nvars():
                raise InputError(f"more than {self.ring.nvars()} symbols, the limit")
            # Later symbols come first in the ordering, so a radical leads its own relation.
            self.symbols[name] = self.ring.gen(self.ring.nvars() - 1 - len(self.symbols))
        return Ratio(self, self.symbols[name], self.ring.constant(1))

    def sqrt(self, radicand: Ratio) -> Ratio:
        """The nonnegative root. The caller has shown that the radicand is nonnegative."""
        for known, root in self.roots:
            ratio = radicand.multiple_of(known)
            if ratio is not None and (factor := rational_root(ratio)) is not None:
                return root * factor
        if (
            radicand.constant is not None
            and (exact := rational_root(radicand.constant)) is not None
        ):
            return self.number(exact)
        # The symbol stands for the root times the denominator, so that its relation is monic.
        scaled = self.symbol(Radical(len(self.roots))).numerator
        self.relate(scaled, radicand.numerator * radicand.denominator)
        self.roots.append((radicand, self.ratio(scaled, radicand.denominator)))
        return self.roots[-1][1]

    def relate(self, root: fmpq_mpoly, square: fmpq_mpoly) -> None:
        """A new symbol is the root of a polynomial in earlier ones."""
        self.relations.append(root**2 - square)
        values = [square(*at) for at in self.points]
        for at, value in zip(self.points, values, strict=True):
            digits = (abs(value) * 4**_BITS).floor().isqrt()
            at[root.degrees().index(1)] = fmpq(digits, 2**_BITS)
        if any(value <= 0 for value in values):
            self.points = []

    def reduced(self, polynomial: fmpq_mpoly) -> fmpq_mpoly:
        for relation in reversed(self.relations):
            polynomial = polynomial % relation
        return polynomial

    def ratio(self, numerator: fmpq_mpoly, denominator: fmpq_mpoly) -> Ratio:
        """In lowest terms, but not reduced: that would hide the factors of the denominator."""
        if denominator.is_zero():
            raise InputError("division by zero")
        if not denominator.is_constant():
            common = numerator.gcd(denominator)
            numerator, denominator = numerator / common, denominator / common
        leading = denominator.leading_coefficient()
        return Ratio(self, numerator / leading, denominator / leading)


def rational_root(value: fmpq) -> fmpq | None:
    if value >= 0 and value.p.is_square() and value.q.is_square():
        return fmpq(value.p.isqrt(), value.q.isqrt())
    return None


def _times(a: fmpq_mpoly, b: fmpq_mpoly) -> fmpq_mpoly:
    if a.is_constant() or b.is_constant():
        return a * b
    too_many = len(a) * len(b) > 100 * limits.POLYNOMIAL_TERMS
    if too_many or a.total_degree() + b.total_degree() > limits.POLYNOMIAL_DEGREE:
        raise InputError("a polynomial grows beyond the limits on degree and size")
    return a * b


def _proportion(field: Field, above: fmpq_mpoly, below: fmpq_mpoly) -> fmpq | None:
    above, below = field.reduced(above), field.reduced(below)
    if below.is_zero():
        return None
    if above.is_zero():
        return fmpq(0)
    factor = fmpq(above.leading_coefficient() / below.leading_coefficient())
    return factor if above == below * factor else None


class Ratio:
    """A quotient of polynomials. Whoever divides must know that the divisor is not zero."""

    __slots__ = ("_direction", "denominator", "field", "numerator")

    def __init__(self, field: Field, numerator: fmpq_mpoly, denominator: fmpq_mpoly) -> None:
        self.field, self.numerator, self.denominator = field, numerator, denominator
        self._direction: float | None = None

    @property
    def constant(self) -> fmpq | None:
        if not (self.field.relations or self.numerator.is_constant()):  # it is in lowest terms
            return None
        return _proportion(self.field, self.numerator, self.denominator)

    @property
    def shape(self) -> float:
        """The direction of its values at the field's two points, or nan. Multiples share it.

        It only saves comparisons, and grants nothing.
        """
        if self._direction is None:
            self._direction, sides = math.nan, (self.numerator, self.denominator)
            if self.field.relations and any(
                c.height_bits() > _BITS / 5 for side in sides for c in side.coeffs()
            ):  # long numbers may cancel against a root, beyond its digits
                return self._direction
            with suppress(ZeroDivisionError, ValueError):
                a, b = (self.numerator(*at) / self.denominator(*at) for at in self.field.points)
                self._direction = float(a / (abs(a) + abs(b)) * (1 if b > 0 else -1))
        return self._direction

    def multiple_of(self, other: Ratio) -> fmpq | None:
        """The number c with self = c * other, if there is one."""
        if abs(self.shape - other.shape) > UNLIKE:
            return None
        if self.denominator == other.denominator:
            return _proportion(self.field, self.numerator, other.numerator)
        above = _times(self.numerator, other.denominator)
        return _proportion(self.field, above, _times(self.denominator, other.numerator))

    def _lift(self, other: Any) -> Ratio:
        return other if isinstance(other, Ratio) else self.field.number(other)

    def __add__(self, other: Any) -> Ratio:
        other = self._lift(other)
        if self.denominator.is_one() and other.denominator.is_one():
            return Ratio(self.field, self.numerator + other.numerator, self.denominator)
        if self.denominator == other.denominator:
            return self.field.ratio(self.numerator + other.numerator, self.denominator)
        common = self.denominator.gcd(other.denominator)
        mine, theirs = self.denominator / common, other.denominator / common
        numerator = _times(self.numerator, theirs) + _times(other.numerator, mine)
        return self.field.ratio(numerator, _times(self.denominator, theirs))

    def __mul__(self, other: Any) -> Ratio:
        other = self._lift(other)
        if self.denominator.is_one() and other.denominator.is_one():
            return Ratio(self.field, _times(self.numerator, other.numerator), self.denominator)
        for a, b in ((self, other), (other, self)):
            is_number = a.denominator.is_one() and a.numerator.is_constant() and len(a.numerator)
            if is_number and b.denominator.leading_coefficient() == 1:  # nothing can cancel
                return Ratio(self.field, a.numerator * b.numerator, b.denominator)
        return self.field.ratio(
            _times(self.numerator, other.numerator), _times(self.denominator, other.denominator)
        )

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Ratio:
        return Ratio(self.field, -self.numerator, self.denominator)

    def __sub__(self, other: Any) -> Ratio:
        return self + -self._lift(other)

    def __rsub__(self, other: Any) -> Ratio:
        return -self + other

    def __truediv__(self, other: Any) -> Ratio:
        other = self._lift(other)
        return self * Ratio(self.field, other.denominator, other.numerator)

    def __rtruediv__(self, other: Any) -> Ratio:
        return self._lift(other) / self

    def __pow__(self, exponent: int) -> Ratio:
        if exponent < 0:
            return 1 / self**-exponent
        if exponent < 2:
            return self if exponent else self.field.number(1)
        if self.constant is not None and (
            self.constant.height_bits() * exponent > limits.NUMBER_BITS
        ):
            raise InputError(f"a number grows beyond {limits.NUMBER_BITS} bits, the limit")
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    def __eq__(self, other: object) -> bool:
        if isinstance(other, int) and other == 0:
            return bool(self.field.reduced(self.numerator).is_zero())
        return isinstance(other, Ratio | int | fmpq) and self - other == 0

    def __repr__(self) -> str:
        return f"({self.numerator})/({self.denominator})"
