"""A lower bound on a box of designs: one instance that moves with the design.

The box is scaled to the cube [-1, 1]^d. The instance's inner products and function values are
polynomials on it. If they satisfy every inequality on the whole cube, and the measure stays above
the bound, then no design in the box has a better worst case.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import combinations_with_replacement, product
from typing import Any

from flint import fmpq, fmpq_mat, fmpq_mpoly

from symbolic.errors import Rejected
from symbolic.kernel.frame import Frame, Terms, fraction
from symbolic.kernel.polynomial_program import PolynomialProgram
from symbolic.kernel.semidefinite import is_semidefinite
from symbolic.language.tables import typed

Box = tuple[tuple[fmpq, fmpq], ...]

MOST_VARIABLES = 10  # `least` visits each corner of the cube


def cube_map(family: PolynomialProgram, box: Box) -> list[fmpq_mpoly]:
    """Each variable of the family, as its centre plus its radius times a variable of the cube."""
    ranges = [((low + high) / 2, (high - low) / 2) for low, high in box] + list(family.enclosures)
    return [c + r * x for (c, r), x in zip(ranges, family.ring.gens(), strict=True)]


def check_leaf(family: PolynomialProgram, frame: Frame, box: Box, leaf: Mapping[str, Any]) -> fmpq:
    """Return the leaf's bound, or raise `Rejected`."""
    bound, to_cube = fraction(leaf.get("bound")), cube_map(family, box)
    unit = fraction(leaf.get("unit"))
    instance = _instance(family, frame, leaf, unit)
    multiples = typed(leaf.get("multiples", {}), dict, "'multiples'")
    for row in frame.rows:
        if not row.terms.keys() <= instance.keys():
            raise Rejected(f"a leaf does not give every unknown of {row.name}")
        denominator = row.denominator.compose(*to_cube)
        numerator = denominator * (-bound if row is frame.rows[-1] else 0)
        for unknown, coefficient in row.terms.items():
            numerator += coefficient.compose(*to_cube) * instance[unknown]
        if least(denominator, family.dimension) < 0:
            numerator, denominator = -numerator, -denominator
            if least(denominator, family.dimension) < 0:
                raise Rejected(f"a denominator of {row.name} may change its sign in a leaf")
        if row.name in multiples:
            own = _numbers(multiples[row.name], family.dimension, unit)
            holds = nonnegative(numerator, own)
        else:
            holds = least(numerator, family.dimension) >= 0
        if not holds:
            if row is frame.rows[-1]:
                raise Rejected("the instance of a leaf does not reach the leaf's bound")
            raise Rejected(f"the instance of a leaf is not shown to satisfy {row.name}")
    return bound


def nonnegative(polynomial: fmpq_mpoly, multiples: list[fmpq]) -> bool:
    """Whether a sum of squares, and these multiples of 1 - u^2 for the first variables u, show
    that the polynomial is nonnegative on the cube. No corner is visited.

    A monomial of degree 3 or more is m * s, as in `least`. It is within 1/2 of m/2 if m has degree
    2 at most, and in any case within 1 of 0. What remains is a quadratic form in (1, u).
    """
    size = len(multiples) + 1
    if size > MOST_VARIABLES + 1 or any(multiple < 0 for multiple in multiples):
        return False
    form, error = fmpq_mat(size, size), fmpq(0)
    for exponents, coefficient in polynomial.terms():
        powers = list(map(int, exponents))
        is_higher = sum(powers) > 2
        factors = [i for i, p in enumerate(powers, 1) for _ in range(p % 2 if is_higher else p)]
        if len(factors) > 2 or any(powers[len(multiples) :]):
            error += abs(coefficient)
            continue
        if is_higher:
            coefficient /= 2
            error += abs(coefficient)
        i, j, *_ = (*factors, 0, 0)
        form[i, j] += coefficient
    form[0, 0] -= error + sum(multiples)
    for i, multiple in enumerate(multiples, 1):
        form[i, i] += multiple
    return is_semidefinite(form + form.transpose())


def least(polynomial: fmpq_mpoly, dimension: int) -> fmpq:
    """A lower bound on the cube, and the minimum if no variable is squared.

    A monomial with a square is m * s, where m has no square and 0 <= s <= 1, so it is within
    1/2 of m/2. What remains is affine in each variable, and is least at a corner.
    """
    affine: dict[int, fmpq] = {}
    error = fmpq(0)
    for exponents, coefficient in polynomial.terms():
        powers = list(map(int, exponents))
        if any(powers[dimension:]):
            error += abs(coefficient)
            continue
        if max(powers) > 1:
            coefficient /= 2
            error += abs(coefficient)
        odd = sum(1 << i for i, power in enumerate(powers) if power % 2)
        affine[odd] = affine.get(odd, 0) + coefficient
    return fmpq(min(_at_corners(affine, fmpq(0)))) - error


def _at_corners(terms: Mapping[int, Any], zero: Any) -> list[Any]:
    """The values of a polynomial whose monomials are given as bit sets of variables."""
    used = [i for i in range(max(terms, default=0).bit_length()) if any(m >> i & 1 for m in terms)]
    if len(used) > MOST_VARIABLES:
        raise Rejected(f"a leaf moves with more than {MOST_VARIABLES} variables, the limit")
    monomials = [0]
    for i in used:
        monomials += [monomial | 1 << i for monomial in monomials]
    values = [terms.get(monomial, zero) for monomial in monomials]
    for _ in used:
        pairs = list(zip(values[::2], values[1::2], strict=True))
        values = [a + b for a, b in pairs] + [a - b for a, b in pairs]
    return values


def _numbers(written: Any, most: int, unit: fmpq) -> list[fmpq]:
    if len(typed(written, list, "a polynomial")) > most:
        raise Rejected("a polynomial of a leaf has too many coefficients")
    return [fraction(coefficient) * unit for coefficient in written]


def _instance(
    family: PolynomialProgram, frame: Frame, leaf: Mapping[str, Any], unit: fmpq
) -> Terms:
    """Each number is a list of coefficients, in `unit`s: of 1, the variables, their products."""
    ring = family.ring
    affine = [ring.constant(1), *ring.gens()[: min(family.dimension, MOST_VARIABLES)]]
    quadratic = [u * v for u, v in combinations_with_replacement(affine, 2)]

    def polynomial(numbers: list[fmpq]) -> fmpq_mpoly:
        return sum((c * m for c, m in zip(numbers, quadratic, strict=False)), ring.constant(0))

    def matrices(rows: Any, names: tuple[str, ...], count: int) -> list[fmpq_mat]:
        found = [fmpq_mat(len(names), len(names)) for _ in range(count)]
        for i, row in enumerate(_items(rows, names)):
            for j, written in enumerate(_items(row, names[: i + 1])):
                for matrix, number in zip(found, _numbers(written, count, unit), strict=False):
                    matrix[i, j] = matrix[j, i] = number
        return found

    instance: Terms = {(): ring.constant(1)}
    for name, written in typed(leaf.get("values"), dict, "'values'").items():
        instance[name,] = polynomial(_numbers(written, len(quadratic), unit))
    for block, names in enumerate(frame.vectors):
        gram = matrices(_items(leaf.get("grams"), frame.vectors)[block], names, len(affine))
        for (i, a), (j, b) in combinations_with_replacement(enumerate(names), 2):
            instance[min(a, b), max(a, b)] = polynomial([matrix[i, j] for matrix in gram])
        constant, *slopes = gram
        tests: Iterable[fmpq_mat]
        if "swings" in leaf:
            # On the cube, u * slope is at least -swing if both slope and -slope are.
            swings = matrices(_items(leaf["swings"], frame.vectors)[block], names, len(slopes))
            tests = [b + sign * s for b, s in zip(swings, slopes, strict=True) for sign in (1, -1)]
            tests = [*tests, sum((-b for b in swings), constant)]
        else:
            # An affine matrix is everywhere an average of its values at the corners.
            corners = product((1, -1), repeat=len(slopes))
            tests = (sum(map(fmpq_mat.__mul__, slopes, signs), constant) for signs in corners)
        if not all(map(is_semidefinite, tests)):
            raise Rejected("the Gram matrix of a leaf is not semidefinite on its box")
    return instance


def _items(written: Any, owners: tuple[Any, ...]) -> list[Any]:
    if not isinstance(written, list) or len(written) != len(owners):
        raise Rejected("the Gram matrices of a leaf do not have the shape of its frame")
    return written
