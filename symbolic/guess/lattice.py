"""Integer relations among numbers that are known to many digits, by LLL.

Numbers are balls, whose radius says how many digits are known. Among n numbers there is always
a relation of height H that holds to n log10(2H + 1) digits. One counts only if it holds to
`MARGIN` digits more, which chance grants about once in 10^MARGIN searches.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from flint import arb, ctx, fmpz, fmpz_mat, fmpz_poly

from symbolic.language.formula import Call, Node
from symbolic.writing import number, product, total

MARGIN = 12
_MOST_DIGITS = 300
_GUARD_BITS = 8


def known_digits(value: arb, size: arb | None = None) -> float:
    """The digits of a ball that are known, relative to `size` or else to the ball itself."""
    size = abs(value if size is None else size).mid()
    if not value.is_finite() or size == 0:
        return 0.0
    if value.is_exact():
        return _MOST_DIGITS
    return min(float((size / value.rad()).log()) / math.log(10), _MOST_DIGITS)


def whole_power(value: arb, exponent: int) -> arb:
    """Unlike `**`, this has a value on a ball that contains zero."""
    return math.prod([value] * int(exponent), start=arb(1))


def integer_relations(rows: Sequence[Sequence[arb]]) -> list[tuple[int, ...]]:
    """Short integer vectors that annihilate every row, shortest first."""
    width = len(rows[0])
    # One generic combination of the rows has the relations that they all share, and no others.
    mixed = [arb(0)] * width
    for position, row in enumerate(rows):
        size = max(abs(value).mid() for value in row)
        weight = arb(position + 1).sin().mid() / size if size > 0 else arb(0)
        mixed = [before + weight * value for before, value in zip(mixed, row, strict=True)]
    size = max(abs(value).mid() for value in mixed)
    digits = min(known_digits(value, size) for value in mixed)
    if digits < MARGIN + width * math.log10(3):
        return []
    # Digits beyond those that a height of 10^12 needs would only slow the reduction down.
    bits = int(min(digits, MARGIN + 12 * width) * math.log2(10)) - _GUARD_BITS
    scale = arb(2) ** bits / size
    basis = [
        [int(i == j) for j in range(width)] + [int((value * scale).mid().fmpq().floor())]
        for i, value in enumerate(mixed)
    ]
    found = []
    for reduced in fmpz_mat(basis).lll().tolist():
        vector = tuple(map(int, reduced[:-1]))
        cost = width * math.log10(2 * max(map(abs, vector)) + 1)
        if cost + MARGIN <= digits and all(_vanishes(vector, row) for row in rows):
            found.append(vector)
    return found


def _vanishes(vector: Sequence[int], row: Sequence[arb]) -> bool:
    return sum((a * value for a, value in zip(vector, row, strict=True) if a), arb(0)).contains(0)


def minimal_polynomial(value: arb, degree: int = 8) -> fmpz_poly | None:
    """The irreducible integer polynomial of least degree of which the number is a root."""
    with ctx.workprec(max(ctx.prec, value.bits() + 64, 4 * int(known_digits(value)))):
        for most in range(1, degree + 1):
            for vector in integer_relations(
                [[whole_power(value, power) for power in range(most + 1)]]
            ):
                for factor, _ in fmpz_poly(list(vector)).factor()[1]:
                    if factor(value).contains(0):
                        return factor
    return None


def as_rational(value: arb) -> Fraction | None:
    polynomial = minimal_polynomial(value, degree=1)
    return None if polynomial is None else Fraction(-int(polynomial[0]), int(polynomial[1]))


def as_formula(value: arb) -> Node | None:
    """A rational number, a quadratic surd, or a surd plus the square root of another."""
    polynomial = minimal_polynomial(value, degree=4)
    if polynomial is None or polynomial.degree() == 3:
        return None
    if polynomial.degree() == 4:
        return _nested_root(value, polynomial)
    if polynomial.degree() == 1:
        return number(Fraction(-int(polynomial[0]), int(polynomial[1])))
    c, b, a = map(int, polynomial.coeffs())
    outside, inside = split_square(b * b - 4 * a * c)
    sign = 1 if 2 * a * value + b > 0 else -1
    root = product([Call("sqrt", (number(inside),))], scale=Fraction(sign * outside, 2 * a))
    return total([number(Fraction(-b, 2 * a)), root])


def _nested_root(value: arb, polynomial: fmpz_poly) -> Node | None:
    """A quartic that splits over a quadratic field has the root (s + sqrt(d)) / 2 in that field."""
    with ctx.workprec(max(ctx.prec, 4 * int(known_digits(value)))):
        counted: list[Any] = polynomial.complex_roots()
        roots = [z.real for z, _ in counted if z.imag == 0]
        for other in (root for root in roots if not root.overlaps(value)):
            middle, square = _surd((value + other) / 2), _surd((value - other) ** 2 / 4)
            if middle and square:
                root = product([Call("sqrt", (square,))], scale=1 if value > other else -1)
                return total([middle, root])
    return None


def _surd(value: arb) -> Node | None:
    if value.contains(0):
        return number(0)
    return as_formula(value) if minimal_polynomial(value, degree=2) is not None else None


def split_square(whole: int) -> tuple[int, int]:
    """(a, b) with a^2 b = whole, where b has no small square factor."""
    outside = 1
    for prime, count in fmpz(abs(whole)).factor_smooth(bits=20):
        outside *= int(prime) ** (count // 2)
    return outside, whole // outside**2
