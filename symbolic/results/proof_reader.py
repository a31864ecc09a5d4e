"""Follows one case of a checked proof, and notes each rule that the kernel substitutes in it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from flint import fmpq_mpoly

from symbolic.algebra.arithmetic import Arithmetic, Bound, Value
from symbolic.algebra.field import Field
from symbolic.errors import InputError
from symbolic.kernel.proof import Argument, Identity, Theorem
from symbolic.kernel.scope import Context, Established, Scope
from symbolic.kernel.signs import Cone, Signs
from symbolic.kernel.theorem import context_of, excess, parts
from symbolic.language.formula import (
    Call,
    Element,
    Name,
    Node,
    Relation,
    Sum,
    difference,
    times,
    walk,
)
from symbolic.language.index import GENERIC, HORIZON, Index, K, index_of, is_index
from symbolic.language.kinds import Kind
from symbolic.language.label import STAR, Label, resolved
from symbolic.language.linear import combined, linear_terms
from symbolic.language.rules import Rule
from symbolic.language.steps.step import outputs
from symbolic.model.trajectory import Place
from symbolic.writing import ZERO, scaled_by, with_tidy_indices, write_quotient


class Reader(Scope):
    """`expansions` holds each element that was replaced, by its rule or by a lemma's equation."""

    def __init__(self, context: Context, cone: Cone, argument: Argument) -> None:
        self.expansions: dict[Place, Node] = {}
        super().__init__(context, cone, argument.opaque)
        self.follow(argument)

    def _unfold(self, place: Place, rule: Rule, kind: Kind) -> Value:
        value = super()._unfold(place, rule, kind)
        bound = {**self.cone.bound, "k": place.at - rule.index.constant}
        self.expansions[place] = with_tidy_indices(resolved(rule.value, bound))
        return value

    def assume(self, claim: Relation, bound: Bound) -> None:
        super().assume(claim, bound)
        if claim.operator == "=":
            self.expansions[self._place(claim.left, bound)] = with_tidy_indices(
                resolved(claim.right, bound)
            )


def contexts(theorem: Theorem) -> list[Context]:
    """What is known before each lemma, and last what is known after them all."""
    known = [context_of(theorem.problem, theorem.sequences, theorem.symbolic, theorem.assumptions)]
    for lemma in theorem.lemmas:
        known.append(known[-1].knowing(Established(lemma.claims, lemma.first, lemma.last)))
    return known


def read_part(theorem: Theorem, part: str, cone: Cone, identity: Identity) -> Reader:
    reader = Reader(contexts(theorem)[-1], cone, identity.argument)
    reader.check_identity(excess(reader, theorem, part), identity)
    return reader


def generators(field: Field) -> list[Node]:
    """What each generator of its ring stands for. The field takes them from the last."""
    names = [getattr(symbol, "formula", Name(str(symbol))) for symbol in field.symbols]
    return [ZERO] * (field.ring.nvars() - len(names)) + names[::-1]


def slack_formula(relation: Relation) -> Node:
    """An inequality as one nonnegative quantity, with no brackets around its sides."""
    slack = relation.slack
    assert isinstance(slack, Sum)
    terms = [
        ("+" if sign == outer else "-", term)
        for outer, side in slack.terms
        for sign, term in (side.terms if isinstance(side, Sum) else (("+", side),))
    ]
    return Sum(tuple(pair for pair in terms if pair[1] != ZERO))


def rootless_rules(theorem: Theorem) -> list[Relation]:
    """Each rule a = p + q sqrt(r) as the polynomial equation by which a proof uses it."""
    context, found = contexts(theorem)[0], []
    for rule in (rule for own in context.problem.sequences.values() for rule in own.rules):
        roots = [
            part for part in walk(rule.value) if isinstance(part, Call) and part.name == "sqrt"
        ]
        if len(roots) != 1 or not any(isinstance(part, Element) for part in walk(roots[0])):
            continue
        terms = linear_terms(rule.value, lambda factor: roots[0] in walk(factor))  # noqa: B023
        slopes = [weight for weight, leaf in terms if leaf == roots[0]]
        if context.problem.kind(rule.name) == Kind.COEFFICIENT and len(slopes) == 1:
            rest = difference(rule.relation.left, combined([t for t in terms if t[1] != roots[0]]))
            square = times(slopes[0], slopes[0], roots[0].arguments[0])
            with suppress(InputError):
                found.append(_balanced(difference(times(rest, rest), square)))
    return [relation for relation in found if len(str(relation)) < 70]


class _Symbols(Arithmetic):
    """Takes each name and element as an unknown."""

    def __init__(self) -> None:
        super().__init__(signs := Signs())
        self.field = signs.field

    def name(self, name: str, bound: Bound) -> Value:
        return self.field.symbol(name)

    def element(self, node: Element, bound: Bound) -> Value:
        return self.field.symbol(Label(resolved(node, {})))

    def divide(self, numerator: Value, denominator: Value, written: Node) -> Value:
        return numerator / denominator


def _balanced(zero: Node) -> Relation:
    """Its numerator, with the terms of the first element in it on the left."""
    symbols = _Symbols()
    polynomial, ring = symbols.evaluate(zero, {}).numerator, symbols.field.ring
    left = ring.from_dict({m: c for m, c in polynomial.terms() if m[-1]})
    scale = left.factor()[0]
    names = generators(symbols.field)
    high, low = (
        write_quotient(p / scale, ring.constant(1), names) for p in (left, left - polynomial)
    )
    return Relation(high, "=", low)


def sides(theorem: Theorem, part: str, ceiling: Node, potential: Callable[[Index], Node]) -> Node:
    """The difference that a part shows to be nonnegative. `ceiling` is scale * bound."""
    measure = theorem.problem.measure
    high, low = {
        "start": (ceiling, potential(Index(theorem.first))),
        "step": (potential(K), potential(K + 1)),
        "end": (potential(HORIZON + theorem.last), scaled_measure(theorem)),
    }.get(part, (theorem.bound, measure))
    return Sum((("+", high), ("-", low)))


def cancelled_ceiling(theorem: Theorem) -> Node | None:
    """scale * bound in lowest terms, if that is a rational function of the parameters and N."""
    found = _rational(theorem, scaled_by(theorem.scale, theorem.bound))
    return found and write_quotient(*found)


def leading_term(theorem: Theorem) -> Node | None:
    """What the bound behaves like as N grows, if it is a rational function with N in it."""
    if not (found := _rational(theorem, theorem.bound)) or Name("N") not in found[2]:
        return None
    *quotient, names = found
    N = names.index(Name("N"))
    above, below = (
        side.context().from_dict({m: c for m, c in side.terms() if m[N] == side.degrees()[N]})
        for side in quotient
    )
    return write_quotient(above / above.gcd(below), below / above.gcd(below), names)


def _rational(theorem: Theorem, node: Node) -> tuple[fmpq_mpoly, fmpq_mpoly, list[Node]] | None:
    """Its numerator and denominator, and what their generators stand for."""
    reader = read_part(theorem, *next(parts(theorem)))
    value, names = reader.value(node), generators(reader.field)
    degrees = (value.numerator * value.denominator).degrees()
    used = (symbol for symbol, d in zip(reader.field.symbols, degrees[::-1], strict=False) if d)
    if value == 0 or not all(isinstance(symbol, str) for symbol in used):
        return None
    return value.numerator, value.denominator, names


def at_solution(theorem: Theorem) -> list[Relation]:
    """What the oracles give at x_star."""
    star, oracles = STAR.formula, theorem.problem.oracles.values()
    summed = outputs(theorem.problem.oracles, theorem.problem.objective, star)
    fixed = [Relation(o.output(star), "=", star) for o in oracles if o.family.fixed_point]
    return fixed if summed == ZERO else [Relation(summed, "=", ZERO), *fixed]


def scaled_measure(theorem: Theorem) -> Node:
    """A mean times its number of terms is a sum."""
    match theorem.problem.measure:
        case Call("mean", (_, _, first, last) as arguments) if is_index(theorem.scale):
            count = index_of(last, GENERIC) - index_of(first, GENERIC) + 1
            if count == index_of(theorem.scale, GENERIC):
                return Call("sum", arguments)
    return scaled_by(theorem.scale, theorem.problem.measure)
