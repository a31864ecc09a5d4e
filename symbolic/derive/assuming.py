"""A sign that no witness shows may become an assumption of the theorem."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

from flint import fmpq_mpoly

from symbolic.algebra.field import Ratio
from symbolic.derive.polynomials import (
    names_in,
    position,
    whole,
)
from symbolic.derive.recalling import Recalling, place_of
from symbolic.kernel.proof import Use
from symbolic.language.formula import (
    Element,
    Node,
    Relation,
    map_children,
)
from symbolic.language.index import GENERIC, K, index_of
from symbolic.writing import element


@dataclass
class Conditions:
    """The assumptions so far. They grow as the proof needs them."""

    relations: list[Relation] = field(default_factory=list)
    may_involve_N: bool = False


class Assuming(Recalling):
    conditions: Conditions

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
        places = filter(None, map(place_of, others if with_sequences else ()))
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

    def _coefficients(self, polynomial: fmpq_mpoly) -> list[Ratio]:
        """Each is a function of the parameters, once k and N count from their smallest."""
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
        return [whole(self.field, ring.from_dict(group)) for group in groups.values()]
