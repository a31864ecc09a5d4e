"""One case of a proof: a range of k and N, what is known there, and the identities it checks."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from symbolic.algebra.arithmetic import Bound, Value, as_vector
from symbolic.algebra.field import Ratio
from symbolic.algebra.gram import Quadratic, Scalar, Vector
from symbolic.errors import InputError, Rejected
from symbolic.kernel.proof import Argument, Identity, Sign, Use
from symbolic.kernel.signs import NONNEGATIVE, POSITIVE, UNKNOWN, Cone, Signs
from symbolic.language.formula import (
    Call,
    Element,
    Name,
    Node,
    Power,
    Product,
    Relation,
    Sum,
    free_names,
    walk,
)
from symbolic.language.index import Index, index_of, is_index
from symbolic.language.kinds import Kind
from symbolic.language.label import Atom, Label
from symbolic.language.oracles import Oracle
from symbolic.language.problem import Problem
from symbolic.language.rules import Rule
from symbolic.language.steps import step_of
from symbolic.model import domains
from symbolic.model.assumed import Assumed
from symbolic.model.inequalities import Inequalities, Key, is_equation, statement
from symbolic.model.region import possible_rules
from symbolic.model.trajectory import Entry, Place, Trajectory

_INDICES = ("k", "N")


@dataclass(frozen=True)
class Established:
    """Claims that hold for first <= k <= N + last.

    An induction hypothesis holds only at the given `neighbour` of the current k.
    """

    claims: tuple[Relation, ...]
    first: int
    last: int
    neighbour: int | None = None


@dataclass(frozen=True)
class Context:
    """The problem with the proof's own sequences added, and what may be taken as true."""

    problem: Problem
    symbolic: frozenset[str]
    assumptions: tuple[Relation, ...]
    lemmas: tuple[Established, ...]
    implicit_steps: frozenset[tuple[Node, ...]]
    assumed: Assumed = field(default_factory=Assumed, compare=False)

    def knowing(self, lemma: Established) -> Context:
        return replace(self, lemmas=(*self.lemmas, lemma))

    def assuming(self, assumptions: Sequence[Relation]) -> Context:
        """An assumption that mentions k holds for 0 <= k <= N, and is recalled as lemma 0."""
        for_all_k = tuple(a for a in assumptions if "k" in free_names(a.slack))
        return replace(
            self,
            assumptions=tuple(a for a in assumptions if a not in for_all_k),
            lemmas=(Established(for_all_k, 0, 0), *self.lemmas[1:]),
        )


class RunningPower(NamedTuple):
    """The symbol for a base, given by the terms of its two polynomials, to the power of an axis."""

    base: tuple[Hashable, ...]
    axis: Index


class Scope(Trajectory):
    """Every element stands for its true value: by its rule, or as an unknown."""

    def __init__(
        self, context: Context, cone: Cone, opaque: Iterable[Node], signs: Signs | None = None
    ) -> None:
        self.context, self.cone, self.signs = context, cone, signs or Signs()
        self.field = self.signs.field
        for name in (*sorted(context.symbolic), "N", "k"):
            self.field.symbol(name)
        super().__init__(context.problem, self.signs, cone, self._design_symbol, context.assumed)
        self.opaque = {self._place(node, cone.bound) for node in opaque}
        self.powers: dict[RunningPower, Ratio] = {}
        for axis in (*cone.axes, cone.bound["N"] - cone.smallest):
            self.signs.learn(cone.count(axis, self.signs), NONNEGATIVE)
        for assumption in context.assumptions:
            self.assume(assumption, cone.bound)

    # The meaning of symbols

    def _design_symbol(self, entry: Entry) -> Ratio:
        return self.field.symbol(entry.name)

    def design_element(self, name: str, indices: list[Index]) -> Scalar:
        return self.field.symbol(Label(Element(name, tuple(index.formula for index in indices))))

    def constant(self, name: str) -> Scalar:
        return self.field.symbol(name) if name in self.context.symbolic else super().constant(name)

    def _place(self, node: Node, bound: Bound) -> Place:
        if not isinstance(node, Element) or node.name not in self.sequences:
            raise Rejected(f"{node} is not an element of a sequence")
        self.vocabulary.kind(node, _INDICES)
        return Place.of(node, bound)

    def is_opaque(self, place: Place) -> bool:
        return place in self.opaque

    def rule_for(self, place: Place) -> Rule | None:
        rules = possible_rules(self.cone, self.sequences[place.name], place.at)
        return rules[0] if len(rules) == 1 else None

    def unknown(self, atom: Atom, kind: Kind) -> Value:
        if kind in (Kind.VECTOR, Kind.QUANTITY):
            return super().unknown(atom, kind)
        return self.field.symbol(atom)

    def require_feasible(self, oracle: Oracle, point: Vector) -> None:
        """A theorem has no such proviso: `check_identity` refuses the point instead."""

    @cached_property
    def confined(self) -> domains.Confined:
        """`existence_cases` holds their duties for every N."""
        return domains.confined(self.problem, domains.PROBE)

    def power(self, base: Node, exponent: Node, bound: Bound) -> Scalar:
        """A power with a running exponent is a product of one unknown for each axis."""
        if not free_names(exponent) or not free_names(exponent) <= set(bound):
            return super().power(base, exponent, bound)
        value = self.evaluate(base, bound)
        constant, steps = self.cone.coordinates(index_of(exponent, bound))
        result = self.signs.power(value, self.signs.rational(constant))
        for axis, step in zip(self.cone.axes, steps, strict=True):
            if step:
                sides = (tuple(side.terms()) for side in (value.numerator, value.denominator))
                name = RunningPower(tuple(sides), axis)
                self.powers[name] = value
                unknown = self.field.symbol(name)
                self.signs.learn(unknown, self.signs.sign(value))
                result *= self.signs.power(unknown, self.signs.rational(step))
        return result

    # Signs

    def checked(self, node: Node, kind: Kind) -> Node:
        """Type-check a formula of the proof. It may not presume that a new step exists."""
        self.vocabulary.expect(node, kind, _INDICES)
        for part in walk(node):
            if isinstance(part, Call) and (step := step_of(part)):
                used = part.arguments[:2] in self.context.implicit_steps
                is_choice = step.is_choice(self.oracles, part)
                if is_choice or not (used or step.always_exists(self.oracles, part)):
                    raise Rejected(f"the problem does not say that {part} exists")
        return node

    def evident_sign(self, node: Node) -> int:
        """The sign that a formula has by its form, given what is known."""
        sign = UNKNOWN
        match node:
            case Name() | Sum() if is_index(node):
                index = index_of(node, self.cone.bound)
                sign = self.cone.nonnegative(index) + self.cone.nonnegative(index - 1)
            case Sum(parts) | Product(parts):
                signs = [self.evident_sign(part) for _, part in parts]
                if all(signs) and all(operator != "-" for operator, _ in parts):
                    sign = max(signs) if isinstance(node, Sum) else min(signs)
            case Power(base, exponent):
                sign = self.evident_sign(base)
                count = self.value(exponent).constant
                if not sign and count is not None and count.q == 1 and count.p % 2 == 0:
                    sign = POSITIVE if self.signs.is_nonzero(self.value(base)) else NONNEGATIVE
            case Call("sqrt", (radicand,)):
                sign = self.evident_sign(radicand)
        value = self.value(node)
        self.signs.learn(value, sign)
        return self.signs.sign(value)

    def require(self, node: Node, strict: bool, what: str) -> Ratio:
        needed = POSITIVE if strict else NONNEGATIVE
        if self.evident_sign(self.checked(node, Kind.COEFFICIENT)) < needed:
            quality = "positive" if strict else "nonnegative"
            raise Rejected(f"nothing shows that {what}, {node}, is {quality}")
        value: Ratio = self.value(node)
        return value

    def _slack(self, claim: Relation, bound: Bound) -> Ratio:
        slack: Ratio = self.evaluate(self.checked(claim.slack, Kind.COEFFICIENT), bound)
        return slack

    def assume(self, claim: Relation, bound: Bound) -> None:
        """Take a claim as true. An equation gives its left side, an element, its value."""
        if claim.operator != "=":
            self.signs.learn(self._slack(claim, bound), POSITIVE if claim.strict else NONNEGATIVE)
            return
        place, value = self._place(claim.left, bound), self._equated(claim, claim.right, bound)
        if isinstance(value, Vector):
            self.elements[place] = Vector(value.terms, Label(place.formula))
        else:
            self.coefficients[place] = value

    def _equated(self, claim: Relation, side: Node, bound: Bound) -> Vector | Ratio:
        """An equation is between numbers, or between vectors."""
        if self.vocabulary.kind(claim.left, _INDICES) == Kind.VECTOR:
            return as_vector(self.evaluate(self.checked(side, Kind.VECTOR), bound))
        value: Ratio = self.evaluate(self.checked(side, Kind.COEFFICIENT), bound)
        return value

    def conclude(self, claim: Relation) -> None:
        if claim.operator == "=":
            left = self._equated(claim, claim.slack, self.cone.bound)
            rest = left.terms.values() if isinstance(left, Vector) else [left]
            is_shown = all(value == 0 for value in rest)
        else:
            is_shown = self.signs.holds(self._slack(claim, self.cone.bound), claim.strict)
        if not is_shown:
            raise Rejected(f"{claim} does not follow")

    def follow(self, argument: Argument) -> None:
        for reason in argument.reasons:
            if isinstance(reason, Use):
                self.recall(reason)
            else:
                self.accept(reason)

    def recall(self, use: Use) -> None:
        if not 0 <= use.lemma < len(self.context.lemmas):
            raise Rejected(f"lemma {use.lemma} is not proved yet")
        lemma, N = self.context.lemmas[use.lemma], self.cone.bound["N"]
        k = index_of(use.k, self.cone.bound)
        if not self.covers(lemma, k):
            raise Rejected(f"lemma {use.lemma} does not cover k = {use.k}")
        for claim in lemma.claims:
            self.assume(claim, {"N": N, "k": k})

    def covers(self, lemma: Established, k: Index) -> bool:
        if lemma.neighbour is not None and k != self.cone.bound["k"] + lemma.neighbour:
            return False
        margins = (k - lemma.first, self.cone.bound["N"] + lemma.last - k)
        return all(map(self.cone.nonnegative, margins))

    def accept(self, sign: Sign) -> None:
        witness = self.require(sign.witness, sign.claim.strict, f"the witness of {sign.claim}")
        if sign.claim.operator == "=" or witness != self._slack(sign.claim, self.cone.bound):
            raise Rejected(f"{sign.witness} is not a witness of {sign.claim}")

    # Identities

    def slacks(self, keys: Sequence[Key]) -> list[Quadratic]:
        known, slacks = Inequalities(self), []
        for key in keys:
            self.checked(statement(self.problem, key).slack, Kind.QUANTITY)
            slacks.append(known.slack(key))
        return slacks

    def check_identity(self, difference: Quadratic, identity: Identity) -> None:
        """The difference is a sum of nonnegative terms."""
        keys = list(identity.weights)
        for key, slack in zip(keys, self.slacks(keys), strict=True):
            weight = self.checked(identity.weights[key], Kind.COEFFICIENT)
            if not is_equation(self.problem, key):
                self.require(weight, False, f"the weight of {key}")
            difference -= slack * self.value(weight)
        for weight, vector in identity.squares:
            square = self.quantity(Call("norm2", (self.checked(vector, Kind.VECTOR),)))
            difference -= square * self.require(weight, False, "the weight of a square")
        difference -= Quadratic(constant=self.require(identity.remainder, False, "the remainder"))
        if left := difference.coefficients():
            atoms = " and ".join(map(str, min(left))) or "the constant"
            raise Rejected(f"the identity is false: the terms in {atoms} do not cancel")
        for oracle in self.problem.oracles.values():
            for label in self.samples[oracle.name]:
                if not self.in_domain(oracle, label):
                    raise InputError(f"{label} may lie outside the set of {oracle.name}")
