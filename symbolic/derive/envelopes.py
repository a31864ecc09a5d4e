"""A recurrence with no closed form, between two polynomials in another one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import count

import numpy as np

from symbolic.derive.samples import Array
from symbolic.language.formula import Node, Relation
from symbolic.writing import number, power, product, total

_HIGHEST, _TAIL = 4, 3  # powers of the base, and of its reciprocal


def envelope(own: Node, base: Node, values: Array, bases: Array) -> Iterator[Relation]:
    """Two bounds that differ by a constant, from a long run. The polynomial is the asymptote.

    There are none if the expansion holds a logarithm, or has coefficients that are not fractions.
    """
    late = slice(len(bases) // 8, None)
    if not (bases[-1] > 20 * max(bases[0], 1) and np.isfinite(values).all() and values[-1]):
        return
    half = len(bases) // 2
    degree = round(math.log(abs(values[-1] / (values[half] or 1)), bases[-1] / bases[half]))
    terms, rest = [], values
    for n in range(degree, 0, -1) if 0 < degree <= _HIGHEST else ():
        table = np.vander(bases[late][0] / bases[late], _TAIL + degree + 1, increasing=True)
        leading = np.linalg.lstsq(table, rest[late] / bases[late] ** n, rcond=None)[0][0]
        coefficient = simplest(leading - 2e-4, leading + 2e-4)
        terms.append(product([number(coefficient), power(base, n)]))
        rest = rest - float(coefficient) * bases**n
    width = float(np.ptp(rest))
    if terms and np.ptp(rest[half:]) < 0.01 * width:
        low, high = rest.min() + 1e-9, rest.max()
        ends = simplest(low - width / 4, low), simplest(high + width / 20, high + width / 4)
        for operator, end in zip((">=", "<="), ends, strict=True):
            yield Relation(own, operator, total([*terms, number(end)]))


def simplest(low: float, high: float) -> Fraction:
    return next(Fraction(p, q) for q in count(1) if (p := math.ceil(low * q)) <= high * q)
