"""Follows one case of a checked proof, and notes each rule that the kernel substitutes in it."""

from __future__ import annotations

from symbolic.arithmetic import Bound, Value
from symbolic.inequalities import statement
from symbolic.kernel.proof import Argument, Identity, Theorem
from symbolic.kernel.scope import Context, Established, Scope
from symbolic.kernel.signs import Cone
from symbolic.kernel.theorem import context_of, difference
from symbolic.language.formula import Element, Node, Relation, Sum
from symbolic.language.kinds import Kind
from symbolic.language.rules import Rule
from symbolic.trajectory import Place, resolved
from symbolic.writing import negated, total


class Reader(Scope):
    """`expansions` holds each element that was replaced, by its rule or by a lemma's equation."""

    def __init__(self, context: Context, cone: Cone, argument: Argument) -> None:
        self.expansions: dict[Place, Node] = {}
        super().__init__(context, cone, argument.opaque)
        self.follow(argument)

    def _unfold(self, place: Place, rule: Rule, kind: Kind) -> Value:
        value = super()._unfold(place, rule, kind)
        bound = {**self.cone.bound, "k": place.at - rule.index.constant}
        self.expansions[place] = resolved(rule.value, bound)
        return value

    def assume(self, claim: Relation, bound: Bound) -> None:
        super().assume(claim, bound)
        if claim.operator == "=":
            self.expansions[self._place(claim.left, bound)] = resolved(claim.right, bound)


def contexts(theorem: Theorem) -> list[Context]:
    """What is known before each lemma, and last what is known after them all."""
    known = [context_of(theorem.problem, theorem.sequences, theorem.symbolic, theorem.assumptions)]
    for lemma in theorem.lemmas:
        known.append(known[-1].knowing(Established(lemma.claims, lemma.first, lemma.last)))
    return known


def read_part(theorem: Theorem, part: str, cone: Cone, identity: Identity) -> Reader:
    reader = Reader(contexts(theorem)[-1], cone, identity.argument)
    reader.check_identity(difference(reader, theorem, part), identity)
    return reader


def slack_formulas(theorem: Theorem, identity: Identity) -> list[Node]:
    """Each inequality of an identity as one nonnegative quantity."""
    slacks = [statement(theorem.problem, key).slack for key in identity.weights]
    sides = [[term for _, term in slack.terms] for slack in slacks if isinstance(slack, Sum)]
    return [total([high, negated(low)]) for high, low in sides]


def place_formula(place: Place) -> Node:
    return Element(place.name, (place.at.formula,))
