"""Finds a witness for each sign that the kernel will ask about, and the assumptions it needs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import product as pairs_of
from math import prod

from flint import fmpq, fmpq_mpoly

from symbolic.algebra.arithmetic import Value
from symbolic.algebra.field import Ratio
from symbolic.algebra.gram import Scalar
from symbolic.derive.enclosure import Band, asymptote_gaps, bands_in, enclosure
from symbolic.derive.polya import expansion
from symbolic.derive.polynomials import (
    by_powers,
    derivative,
    factors,
    is_radical,
    names_in,
    position,
    reduced,
    shortest,
    substituted,
    whole,
)
from symbolic.derive.positivity import Combination, Fact, combination
from symbolic.derive.sampled_scope import SampledScope
from symbolic.derive.samples import NoProof, Point, Tools
from symbolic.kernel.proof import Argument, Sign, Use
from symbolic.kernel.scope import Context
from symbolic.kernel.signs import NONNEGATIVE, POSITIVE, Cone, Signs
from symbolic.language.formula import (
    Call,
    Element,
    Node,
    Number,
    Power,
    Product,
    Relation,
    Sum,
    difference,
    free_names,
    map_children,
    walk,
)
from symbolic.language.index import GENERIC, HORIZON, Index, K, index_of
from symbolic.language.kinds import Kind
from symbolic.language.label import Label
from symbolic.model.trajectory import Place
from symbolic.writing import ONE, ZERO, element, number, power, product

_LONGEST_BY_PRODUCTS = 60  # terms


@dataclass
class Conditions:
    """The assumptions so far. They grow as the proof needs them."""

    relations: list[Relation] = field(default_factory=list)
    may_involve_N: bool = False


class _Searching(Signs):
    def __init__(self, prover: Prover) -> None:
        super().__init__()
        self.prover = prover

    def holds(self, value: Scalar, strict: bool) -> bool:
        value = self.field.number(0) + value
        return super().holds(value, strict) or self.prover.show(value, strict)

    def divide(self, numerator: Ratio, denominator: Ratio) -> Ratio:
        if not self.is_nonzero(denominator):
            self.prover.show(denominator * (self.prover.sign_at_points(denominator) or 1), True)
        return super().divide(numerator, denominator)


def _place_of(symbol: Hashable) -> Place | None:
    formula = symbol.formula if isinstance(symbol, Label) else None
    return Place.of(formula) if isinstance(formula, Element) else None


def _nearness(symbol: Hashable) -> int:
    place = _place_of(symbol)
    return -place.at.N if place else 1


def _level(symbol: Hashable) -> int:
    """The last element lies beyond the next one, which is a root, and that beyond the current."""
    place = _place_of(symbol)
    return 2 if symbol == "N" or (place and place.at.N) else int(is_radical(symbol))


def at_least_zero(node: Node, strict: bool) -> Relation:
    return Relation(node, ">" if strict else ">=", ZERO)


class Prover(SampledScope):
    """A scope that writes its own `reasons`. The kernel later follows them without searching."""

    shows_roots = True

    def __init__(
        self,
        context: Context,
        cone: Cone,
        opaque: Iterable[Node],
        points: Sequence[Point],
        tools: Tools,
        conditions: Conditions,
    ) -> None:
        self.conditions, self.hidden = conditions, tuple(opaque)
        self.reasons: list[Sign | Use] = []
        self.facts: list[Fact] = []
        self._in_progress: list[fmpq_mpoly] = []
        self._written: dict[str, Node] = {}
        self._enclosed: list[fmpq_mpoly] = []
        self._digested: set[int] = set()
        self._recalled: set[Use] = set()
        context = context.assuming(conditions.relations)
        super().__init__(context, cone, self.hidden, points, tools, _Searching(self))

    @property
    def argument(self) -> Argument:
        return Argument(self.hidden, tuple(self.reasons))

    def sign_at_points(self, value: Ratio) -> int:
        return self.orientation(value.numerator) * self.orientation(value.denominator)

    def add(self, reason: Sign | Use) -> None:
        self.follow(Argument((), (reason,)))
        self.reasons.append(reason)

    def recall_lemmas(self, places: Iterable[Place], equations: bool = False) -> None:
        """Use every lemma that speaks of these elements: its equations, or its inequalities."""
        places = list(places)
        for place in places:
            for number_, lemma in enumerate(self.context.lemmas):
                claims = [c for c in lemma.claims if (c.operator == "=") == equations]
                mentioned = [c.left if equations else c.slack for c in claims]
                elements = [n for m in mentioned for n in walk(m) if isinstance(n, Element)]
                # A comparison with the last element bounds it by one that is a number.
                is_last = place.at == HORIZON and place.formula in elements
                is_last = is_last and self.cone.low == self.cone.high
                at = Index(self.cone.smallest + min(lemma.last, 0)) if is_last else place.at
                use = Use(number_, at.formula)
                is_new = use not in self._recalled and place.name in {e.name for e in elements}
                # Any other element would be unrolled, with a new root for each step.
                others = (
                    e
                    for e in elements
                    if "k" not in free_names(e) or (number_ and e.name != place.name)
                )
                needed = {Place.of(e, {**GENERIC, "k": at}) for e in others}
                is_new = is_new and Place(place.name, at) not in self.active
                if is_new and self.covers(lemma, at) and needed <= {*places, *self.opaque}:
                    self._recalled.add(use)
                    self.add(use)

    def _build(self, place: Place) -> Value:
        """An invariant takes the place of a vector's rule, where it holds and no rule can be unrolled."""
        for number_, lemma in enumerate(() if place.at.is_constant else self.context.lemmas):
            lefts = [claim.left for claim in lemma.claims if claim.operator == "="]
            is_known = element(place.name, K) in lefts and self.covers(lemma, place.at)
            if is_known and self.problem.kind(place.name) == Kind.VECTOR:
                self.add(Use(number_, place.at.formula))
                return self.elements[place]
        return super()._build(place)

    def _recall_powers(self) -> None:
        """Use each lemma on a running power at every axis that the power has here."""
        for (number_, lemma), (name, base) in pairs_of(
            enumerate(self.context.lemmas), self.powers.items()
        ):
            use = Use(number_, name.axis.formula)
            lefts = (c.left for c in lemma.claims if isinstance(c.left, Power) and c.right == ONE)
            is_new = use not in self._recalled and self.covers(lemma, name.axis)
            if is_new and any(self.value(left.base) == base for left in lefts):
                self._recalled.add(use)
                self.add(use)

    def _places(self) -> list[Place]:
        places = [place for place in self.coefficients if isinstance(place, Place)]
        return places + [place for name in self.field.symbols if (place := self._step_size(name))]

    def _step_size(self, symbol: Hashable) -> Place | None:
        """The element of a design sequence that a symbol stands for."""
        place = _place_of(symbol)
        return place if place and place.name in self.problem.design else None

    # From formulas down to polynomials

    def need(self, node: Node, strict: bool, what: str) -> None:
        """Make the sign of a formula evident to the kernel."""
        if not (self._establish(node, strict) or self.show(self.value(node), strict)):
            raise NoProof(f"no witness was found for the sign of {what}, {node}")

    def show(self, value: Ratio, strict: bool) -> bool:
        self.recall_lemmas(self._places())
        self._recall_powers()
        if Signs.holds(self.signs, value, strict):
            return True
        if value.constant is not None or self.sign_at_points(value) != 1:
            return False
        node = self.formula(value)
        if self._establish(node, strict):
            self.add(Sign(at_least_zero(node, strict), node))
            return True
        return isinstance(node, Product) and self._by_factors(node, strict)

    def _is_evident(self, node: Node, strict: bool) -> bool:
        self.value(node)
        self.recall_lemmas(self._places())
        # What is learned here must not be relied on, since the kernel will not repeat it.
        before = len(self.signs.known)
        sign = self.evident_sign(node)
        del self.signs.known[before:]
        return sign >= (POSITIVE if strict else NONNEGATIVE)

    def _establish(self, node: Node, strict: bool) -> bool:
        if self._is_evident(node, strict):
            return True
        match node:
            case Product(parts):
                return all(self._establish(part, strict or op == "/") for op, part in parts)
            case Power(base, _) | Call("sqrt", (base,)):
                return self._establish(base, strict)
            case Number():
                return False
        return self._by_factors(node, strict)

    def _by_factors(self, node: Node, strict: bool) -> bool:
        value = self.value(node)
        if self.sign_at_points(value) != 1:
            return False
        for polynomial, needed in ((value.denominator, True), (value.numerator, strict)):
            for factor, count in factors(polynomial):
                is_square = count % 2 == 0
                if is_square and (not needed or self.signs.is_nonzero(whole(self.field, factor))):
                    continue
                if not self._polynomial(factor * self.orientation(factor), needed):
                    return False
        if not self._is_evident(node, strict):
            self.add(Sign(at_least_zero(node, strict), self._as_product(value)))
        return True

    def _as_product(self, value: Ratio) -> Node:
        """The value as a product of its polynomial factors, each written on its own."""
        sides: list[list[Node]] = []
        for polynomial in (value.numerator, value.denominator):
            sides.append([])
            for factor, count in factors(polynomial):
                factor = factor * (self.orientation(factor) or 1)
                polynomial = polynomial / factor**count
                sides[-1].append(power(self._bracketed(factor), count))
            sides[-1].append(number(polynomial.leading_coefficient()))
        return product(sides[0], sides[1])

    def _bracketed(self, polynomial: fmpq_mpoly) -> Node:
        """A formula that stays in one piece, since the kernel knows its sign only as a whole."""
        if (name := str(polynomial)) not in self._written:
            self._written[name] = self._bracketed_value(whole(self.field, polynomial))
        return self._written[name]

    # Polynomials

    def _polynomial(self, polynomial: fmpq_mpoly, strict: bool) -> bool:
        polynomial = self.field.reduced(polynomial)
        if polynomial.is_zero():
            return not strict
        self._digest()
        if Signs.holds(self.signs, whole(self.field, polynomial), strict):
            return True
        if polynomial in self._in_progress:
            return False
        self._in_progress.append(polynomial)
        try:
            return (
                self._proved(polynomial, strict)
                or self._assumed(polynomial, strict)
                or (self._coefficients_assumed(polynomial) and self._proved(polynomial, strict))
                or self._assumed(polynomial, strict, with_sequences=True)
            )
        finally:
            self._in_progress.pop()

    def _record(self, polynomial: fmpq_mpoly, strict: bool, witness: Node) -> None:
        self.add(Sign(at_least_zero(self.formula(whole(self.field, polynomial)), strict), witness))

    def _digest(self) -> None:
        """Turn what is known into polynomial facts, free of factors known to be positive."""
        for place, (value, sign) in enumerate(list(self.signs.known)):
            if place in self._digested:
                continue
            self._digested.add(place)
            strict, polynomial = (
                sign == POSITIVE,
                value.numerator / value.denominator.leading_coefficient(),
            )
            parts = [factor for factor, count in factors(value.numerator) if count % 2]
            unknown = [part for part in parts if not self._has_strict_sign(part)]
            if len(unknown) == 1 and self.orientation(unknown[0]):
                core = unknown[0] * self.orientation(unknown[0])
                rest = value / whole(self.field, core)
                if rest.constant is not None:
                    polynomial = core
                elif any(core == fact.polynomial and fact.strict >= strict for fact in self.facts):
                    continue
                elif self._is_evident(self._as_product(rest), True):
                    witness = Product((("*", self.formula(value)), ("/", self._as_product(rest))))
                    self._record(core, strict, witness)
                    continue
            if value.denominator.is_constant():
                weaker = [
                    f for f in self.facts if f.polynomial == polynomial and strict >= f.strict
                ]
                self.facts = [f for f in self.facts if f not in weaker] + [Fact(polynomial, strict)]
        if len(self._digested) < len(self.signs.known):
            self._digest()

    def _has_strict_sign(self, polynomial: fmpq_mpoly) -> bool:
        return any(self.signs.sign(whole(self.field, polynomial) * s) == POSITIVE for s in (1, -1))

    def _proved(self, polynomial: fmpq_mpoly, strict: bool) -> bool:
        """A linear program finds the shortest witness, but only at a low degree."""
        self._digest()
        return (
            (len(polynomial) < 6 and self._by_products(polynomial, strict, thorough=False))
            or self._by_expansion(polynomial, strict)
            or self._by_enclosure(polynomial, strict)
            or self._by_gap(polynomial, strict)
            or self._by_conjugate(polynomial, strict)
            or (len(polynomial) < _LONGEST_BY_PRODUCTS and self._by_products(polynomial, strict))
        )

    def _by_products(self, polynomial: fmpq_mpoly, strict: bool, thorough: bool = True) -> bool:
        symbols = [self.field.symbols[name] for name in names_in(self.field, polynomial)]
        unsigned = [s for s in symbols if all(fact.polynomial != s for fact in self.facts)]
        facts = self.facts + [Fact(symbol**2, False) for symbol in unsigned]
        if found := combination(self.field, polynomial, strict, facts, self.tools, thorough):
            below = [self._bracketed(found[1].polynomial)] if found[1] else []
            self._record(polynomial, strict, product([self._sum_of(found[0])], below))
        return bool(found)

    def _by_expansion(self, polynomial: fmpq_mpoly, strict: bool) -> bool:
        self.tools.spend(5 + len(polynomial))
        if not (found := expansion(self.field, polynomial, strict, self.facts)):
            return False
        self.tools.spend(3 * len(found.terms))
        factor = self._sum_of([(fmpq(1), ()), *((fmpq(1), (fact,)) for fact in found.summed)])
        below = [power(factor, found.power)] if found.power else []
        self._record_alone(polynomial, strict, product([self._sum_of(found.terms)], below))
        return True

    def _by_enclosure(self, polynomial: fmpq_mpoly, strict: bool) -> bool:
        banded = bands_in(self.field, self.facts).keys() & names_in(self.field, polynomial)
        if not any(map(_place_of, banded)):
            return False
        self._enclose_roots()
        self.tools.spend(5 + len(polynomial))
        if not (groups := enclosure(self.field, polynomial, strict, self.facts, _level)):
            return False
        terms = []
        for shares, is_complement, own in groups:
            widths = prod((band.width for band in shares), start=fmpq(1))
            factor = self._sum_of([(1 / widths, tuple(band.above for band in shares))])
            if is_complement:
                factor = self._complement(shares, factor)
            terms.append(("+", product([factor, Sum((("+", self._sum_of(own)),))])))
        self._record_alone(polynomial, strict, Sum(tuple(terms)))
        return True

    def _complement(self, shares: Sequence[Band], whole_: Node) -> Node:
        """1 - u v w is (1 - u) + u (1 - v) + u v (1 - w)."""
        node = difference(ONE, whole_)
        if len(shares) > 1 and not self._is_evident(node, False):
            terms = [
                (
                    1 / prod(band.width for band in shares[: i + 1]),
                    (*(band.above for band in shares[:i]), last.below),
                )
                for i, last in enumerate(shares)
            ]
            self.add(Sign(at_least_zero(node, False), self._sum_of(terms)))
        return node

    def _enclose_roots(self) -> None:
        """Bound the distance of each root from its asymptote, which is greatest at the start."""
        for gap in asymptote_gaps(self.field):
            if gap not in self._enclosed and self.orientation(gap):
                self._enclosed.append(gap)
                value = whole(self.field, gap * self.orientation(gap))
                largest = math.ceil(math.log2(self.numbers_of(value).max()))
                limits = (self.field.number(Fraction(2) ** n) for n in range(largest, largest + 3))
                shown = (limit - value for limit in limits if self.show(limit - value, False))
                if self.show(value, False) and (room := next(shown, None)):
                    self.facts += (Fact(side.numerator, False) for side in (value, room))

    def _record_alone(self, polynomial: fmpq_mpoly, strict: bool, witness: Node) -> None:
        """Its many terms are of no further use."""
        before, facts = len(self.signs.known), list(self.facts)
        self._record(polynomial, strict, witness)
        del self.signs.known[before:]
        self.facts, self._digested = facts, {place for place in self._digested if place < before}
        self.signs.learn(whole(self.field, polynomial), POSITIVE if strict else NONNEGATIVE)

    def _sum_of(self, combined: Combination) -> Node:
        written = {f: self._bracketed(f.polynomial) for f in {f for _, u in combined for f in u}}
        terms = [
            product([number(weight), *(power(written[f], n) for f, n in Counter(used).items())])
            for weight, used in combined
        ]
        return terms[0] if len(terms) == 1 else Sum(tuple(("+", term) for term in terms))

    def _by_gap(self, polynomial: fmpq_mpoly, strict: bool) -> bool:
        """In powers of a known gap, such as T[N] - T[k+1], each coefficient has one symbol less."""
        for name in sorted(filter(_place_of, names_in(self.field, polynomial)), key=_nearness):
            symbol = self.field.symbols[name]
            for fact in reversed(list(self.facts)):
                offset, *slope = by_powers(fact.polynomial, symbol)
                if len(slope) != 1 or offset.is_zero() or not self._has_strict_sign(slope[0]):
                    continue
                at = whole(self.field, -offset) / whole(self.field, slope[0])
                value, parts = whole(self.field, polynomial), []
                for count in range(len(by_powers(polynomial, symbol))):
                    parts.append(shortest(substituted(value, name, at)))
                    value = derivative(value, name) / whole(self.field, slope[0]) / (count + 1)
                self.tools.spend(10 + len(polynomial))
                used = {n: part for n, part in enumerate(parts) if part != 0}
                if (strict and 0 not in used) or any(
                    self.sign_at_points(part) != 1 for part in used.values()
                ):
                    continue
                if all(self.show(part, strict and not n) for n, part in used.items()):
                    base = self._bracketed(fact.polynomial)
                    terms = [
                        product([self._bracketed_value(p), power(base, n)]) for n, p in used.items()
                    ]
                    self._record(polynomial, strict, Sum(tuple(("+", t) for t in terms)))
                    return True
        return False

    def _bracketed_value(self, value: Ratio) -> Node:
        node = self.formula(value)
        return Sum((("+", node), ("+", ZERO))) if isinstance(node, Product) else node

    def _by_conjugate(self, polynomial: fmpq_mpoly, strict: bool) -> bool:
        """a - b = (a^2 - b^2) / (a + b), which removes the last radical."""
        radicals = [name for name in names_in(self.field, polynomial) if is_radical(name)]
        if not radicals:
            return False
        symbol = self.field.symbols[radicals[-1]]
        plain, slope = by_powers(polynomial, symbol)
        signs = self.orientation(plain), self.orientation(slope * symbol)
        if plain.is_zero() or 0 in signs:
            return False
        sizes = whole(self.field, plain * signs[0]), whole(self.field, slope * symbol * signs[1])
        positive = self.show(sizes[1], True)
        if not (positive or self.show(sizes[1], False)) or not self.show(sizes[0], not positive):
            return False
        both = Sum(tuple(("+", self.formula(size)) for size in sizes))
        if signs[0] == signs[1]:
            self._record(polynomial, strict, both)
            return True
        norm = reduced(whole(self.field, polynomial) * (sizes[0] + sizes[1]))
        if not self.show(norm, strict):
            return False
        self._record(polynomial, strict, Product((("*", self.formula(norm)), ("/", both))))
        return True

    # Assumptions

    def _is_parameter(self, symbol: Hashable) -> bool:
        return symbol in self.context.symbolic or symbol in self.problem.design

    def _assumed(self, polynomial: fmpq_mpoly, strict: bool, with_sequences: bool = False) -> bool:
        """A condition on the parameters alone, or on each step size, goes into the statement."""
        others = [n for n in names_in(self.field, polynomial) if not self._is_parameter(n)]
        others = [name for name in others if name != "N" or not self.conditions.may_involve_N]
        claim = self._as_condition(polynomial, strict)
        if not others:
            self.conditions.relations.append(claim)
            self.assume(claim, self.cone.bound)
            return True
        steps = [step for name in others if (step := self._step_size(name))]
        places = filter(None, map(_place_of, others if with_sequences else ()))
        elements = [place for place in places if place.name in self.sequences]
        if len(steps) != 1 or 1 + len(elements) < len(others) or (elements and not steps[0].at.k):
            return False
        if not self.covers(self.context.lemmas[0], steps[0].at):
            return False

        def at_k(node: Node) -> Node:
            if isinstance(node, Element):
                return element(node.name, index_of(node.indices[0], GENERIC) - steps[0].at + K)
            return map_children(node, at_k)

        self.conditions.relations.append(
            Relation(at_k(claim.left), claim.operator, at_k(claim.right))
        )
        self.context = self.context.assuming(self.conditions.relations)
        self.add(Use(0, steps[0].at.formula))
        return True

    def _as_condition(self, polynomial: fmpq_mpoly, strict: bool) -> Relation:
        """2 - h >= 0 reads better as h <= 2."""
        ring = self.field.ring
        high = ring.from_dict({m: c for m, c in polynomial.terms() if c > 0})
        low, operator = high - polynomial, ">" if strict else ">="
        if not low.is_constant():
            high, low, operator = low, high, operator.replace(">", "<")
        scale = high.leading_coefficient() if len(high) == 1 else 1
        left, right = (self.formula(whole(self.field, side / scale)) for side in (high, low))
        return Relation(left, operator, right)

    def _coefficients_assumed(self, polynomial: fmpq_mpoly) -> bool:
        """Try to make each coefficient nonnegative, with k and N counted from their smallest."""
        ring, cone = self.field.ring, self.cone
        moved = list(ring.gens())
        k, N = (position(self.field, name) for name in ("k", "N"))
        if cone.low != cone.high:
            moved[k] += cone.low.constant
        moved[N] += cone.smallest if cone.low == cone.high else moved[k] - cone.high.constant
        names = [n for n in self.field.symbols if self._is_parameter(n) or self._step_size(n)]
        inner = {position(self.field, name) for name in names}
        groups: dict[tuple, dict] = {}
        for monomial, coefficient in polynomial.compose(*moved).terms():
            outside = tuple(0 if i in inner else e for i, e in enumerate(monomial))
            inside = tuple(e if i in inner else 0 for i, e in enumerate(monomial))
            groups.setdefault(outside, {})[inside] = coefficient
        coefficients = [whole(self.field, ring.from_dict(group)) for group in groups.values()]
        if len(coefficients) < 2 or any(self.sign_at_points(c) != 1 for c in coefficients):
            return False
        return all(self.show(coefficient, False) for coefficient in coefficients)
