"""Values that depend on one index only, once the parameters that set the scale are 1."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from typing import NamedTuple

from flint import arb, ctx, fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpq_poly

from symbolic.algebra.field import Radical, Ratio
from symbolic.algebra.gram import accumulate
from symbolic.derive.polynomials import rationalised
from symbolic.derive.sampled_scope import SampledScope
from symbolic.derive.samples import NoProof
from symbolic.language.formula import Name, Node
from symbolic.language.index import Index
from symbolic.writing import write_quotient

_BITS = 50


class Univariate(NamedTuple):
    """The numerator has a part for each product of constant roots. `rounded` is their sum."""

    by_radicals: Mapping[tuple[Hashable, ...], fmpq_poly]
    rounded: fmpq_poly
    below: fmpq_poly

    def at(self, index: fmpq_poly) -> Univariate:
        parts = {radicals: part(index) for radicals, part in self.by_radicals.items()}
        return Univariate(parts, self.rounded(index), self.below(index))


def in_index(scope: SampledScope, value: Ratio, base: Collection[str]) -> Univariate:
    """The index is k where that runs, and otherwise N."""
    names, cone = list(scope.field.symbols), scope.cone
    index = "k" if cone.low != cone.high else "N" if cone.low.N else None

    def split(polynomial: fmpq_mpoly) -> dict[tuple[Hashable, ...], fmpq_poly]:
        parts: dict[tuple[Hashable, ...], fmpq_poly] = {}
        for exponents, c in polynomial.terms():
            powers = {n: int(e) for n, e in zip(names, exponents[::-1], strict=False) if e}
            degree, others = powers.pop(index, 0), tuple(n for n in powers if n not in base)
            for name in others:
                if not isinstance(name, Radical):
                    raise NoProof(f"the steps depend on {scope.symbol_formula(name)}")
            accumulate(parts, others, fmpq_poly([0] * degree + [c]))
        return parts

    def rounded(radicals: tuple[Hashable, ...]) -> fmpq:
        value = arb(1)
        for name in radicals:
            assert isinstance(name, Radical)
            radicand, _ = scope.field.roots[name.position]
            square = in_index(
                scope,
                scope.field.ratio(
                    radicand.numerator * radicand.denominator, radicand.denominator**0
                ),
                base,
            )
            if square.rounded.degree() > 0:
                raise NoProof("the steps depend on a square root that changes with k or N")
            with ctx.workprec(2 * _BITS):
                value *= arb(square.rounded[0] / square.below[0]).sqrt()
        with ctx.workprec(_BITS):
            mantissa, exponent = (+value).mid().man_exp()
        return fmpq(mantissa) * fmpq(2) ** int(exponent)

    value = rationalised(value) if scope.field.roots else value
    above, below = split(value.numerator), split(value.denominator)
    if list(below) != [()]:
        raise NoProof("a square root stays in a denominator")
    total = sum((part * rounded(radicals) for radicals, part in above.items()), fmpq_poly())
    return Univariate(above or {(): total}, total, below[()])


def formula_of(above: fmpq_poly, below: fmpq_poly, index: Index) -> Node:
    """The quotient at k or N plus a number."""
    moved = fmpq_poly([index.constant, 1])
    return polynomial_in(above(moved), below(moved), Name("k" if index.k else "N"))


def polynomial_in(above: fmpq_poly, below: fmpq_poly, symbol: Node) -> Node:
    """The quotient, in lowest terms and factored."""
    ring, common = fmpq_mpoly_ctx.get(("v", 1), "lex"), above.gcd(below)
    top, bottom = (
        ring.from_dict({(n,): c for n, c in enumerate((side // common).coeffs())})
        for side in (above, below)
    )
    return write_quotient(top, bottom, [symbol])
