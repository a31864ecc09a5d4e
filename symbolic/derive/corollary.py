"""An explicit step size and a simple rate, from a theorem that holds for a range of step sizes.

Each power r^m in the bound is replaced by 0 where it lowers the bound, and by 1 or by Bernoulli's
1/(m (1 - r)) where it raises it. If that leaves A h + C + B / h, the best h is sqrt(B / A).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from symbolic.algebra.field import Ratio
from symbolic.derive.assuming import Conditions
from symbolic.derive.draft import Subject
from symbolic.derive.lemmas import Knowledge
from symbolic.derive.polynomials import (
    by_powers,
    derivative,
    factors,
    square_root,
    symbols_of,
    whole,
)
from symbolic.derive.sampled_scope import SampledScope
from symbolic.derive.samples import NoProof, Point, Values
from symbolic.derive.sign_search import at_least_zero
from symbolic.derive.standing import knowledge_behind
from symbolic.errors import InputError, Rejected
from symbolic.kernel.proof import Argument, Corollary, Lemma, Sign, Theorem, Use
from symbolic.kernel.signs import Cone
from symbolic.kernel.theorem import check_corollary, context_of
from symbolic.language.formula import (
    Element,
    Name,
    Node,
    Power,
    Product,
    Relation,
    Sum,
    free_names,
    map_children,
    walk,
)
from symbolic.language.index import GENERIC, Index, index_of
from symbolic.language.label import resolved
from symbolic.writing import ONE, ZERO, negated, product, split_sign, total

_POWER = "the power"
_EXAMPLES = (10, 100, 2000)


def step_size(theorem: Theorem) -> str | None:
    """The one scalar design variable, if the bound is an explicit formula in it."""
    names = list(theorem.problem.table["design"])
    explicit = not any(isinstance(node, Element) for node in walk(theorem.bound))
    return (
        names[0] if len(names) == 1 and explicit and names[0] in free_names(theorem.bound) else None
    )


def stationarity(theorem: Theorem, subject: Subject, points: Sequence[Point]) -> Node | None:
    """A formula that vanishes where the bound is stationary in the step size."""
    name = step_size(theorem)
    if name is None:
        return None
    bench = knowledge_behind(theorem, subject.tools, points).bench(Cone(0, Index(), Index()), ())
    bound = bench.value(theorem.bound)
    slope = derivative(bound, name)
    for symbol, base in bench.powers.items():
        growth = (
            bench.field.symbol(symbol)
            * bench.value(symbol.axis.formula)
            * derivative(base, name)
            / base
        )
        slope += derivative(bound, symbol) * growth
    parts = [whole(bench.field, factor) for factor, _ in factors(slope.numerator)]
    parts = [part for part in parts if name in symbols_of(part) and len(part.numerator) > 1]
    return split_sign(product(map(bench.formula, parts)))[1] if parts else None


@dataclass(frozen=True)
class _Split:
    """bound = rest + (raising - lowering) * power."""

    rest: Ratio
    raising: Ratio
    lowering: Ratio
    power: Power | None


def corollaries(theorem: Theorem, subject: Subject, points: Sequence[Point]) -> Iterator[Corollary]:
    """The sharpest first. Each has passed the kernel."""
    name, knowledge = step_size(theorem), knowledge_behind(theorem, subject.tools, points)
    powers = {n for n in walk(theorem.bound) if isinstance(n, Power) and free_names(n.exponent)}
    if name is None or len(powers) > 1:
        return
    bench = knowledge.bench(Cone(theorem.chain_N, Index(), Index()), ())
    split = _split(bench, theorem.bound, next(iter(powers), None))
    ceilings: list[Node] = [ONE]
    if split.power:
        gap = bench.formula(1 - bench.value(split.power.base))
        if not knowledge.prove(_bernoulli(split.power, gap)):
            return
        ceilings.insert(0, product([], [gap, split.power.exponent]))
    for ceiling in ceilings:
        with suppress(NoProof, InputError, Rejected):
            relaxed = split.rest + split.raising * bench.value(ceiling)
            choice, bound = _minimum(bench, relaxed, name)
            lemmas = tuple(knowledge.lemmas)
            stated = Corollary(theorem, choice, bound, (), {}, lemmas, Argument(), Argument())
            yield _with_example(_argued(stated, knowledge, bench, split, ceiling))


def _split(bench: SampledScope, bound: Node, power: Power | None) -> _Split:
    def marked(node: Node) -> Node:
        return Name(_POWER) if node == power else map_children(node, marked)

    bench.coefficients[_POWER] = symbol = bench.field.symbol(_POWER)
    value, ring = bench.value(marked(bound)), bench.field.ring
    rest, slope, *higher = (*by_powers(value.numerator, symbol.numerator), ring.constant(0))
    if any(higher) or len(by_powers(value.denominator, symbol.numerator)) > 1:
        return _Split(value, value * 0, value * 0, None)
    raising = ring.from_dict({m: c for m, c in slope.terms() if c > 0})
    parts = [bench.field.ratio(p, value.denominator) for p in (rest, raising, raising - slope)]
    return _Split(parts[0], parts[1], parts[2], power)


def _bernoulli(power: Power, gap: Node) -> Lemma:
    k = Name("k")
    left = Product((("*", Power(power.base, k)), ("*", total([ONE, product([gap, k])]))))
    last = index_of(power.exponent, GENERIC).constant
    return Lemma((Relation(left, "<=", ONE),), 0, last, False, (Argument(),), Argument(), ())


def _minimum(bench: SampledScope, relaxed: Ratio, name: str) -> tuple[Relation, Node]:
    step = bench.field.symbol(name)
    scaled = relaxed * step
    parts = by_powers(scaled.numerator, step.numerator)
    if (
        len(parts) != 3
        or not set(symbols_of(whole(bench.field, scaled.denominator))).isdisjoint([name])
        or _POWER in symbols_of(scaled)
    ):
        raise NoProof("the bound is not of the form A h + C + B / h")
    below, constant, above = (bench.field.ratio(part, scaled.denominator) for part in parts)
    if min(bench.numbers_of(above).min(), bench.numbers_of(below).min()) <= 0:
        raise NoProof("the bound has no smallest value")
    best = square_root(below / above)
    best = best if bench.numbers_of(best)[0] > 0 else -best
    return Relation(Name(name), "=", bench.formula(best)), bench.formula(
        constant + above * best * 2
    )


def _argued(
    stated: Corollary, general: Knowledge, bench: SampledScope, split: _Split, ceiling: Node
) -> Corollary:
    assert stated.choice
    theorem, name = stated.theorem, str(stated.choice.left)
    context = context_of(stated.statement.problem, theorem.sequences, theorem.symbolic, ())
    kept = [a for a in theorem.assumptions if name not in free_names(a.slack)]
    positive = [Relation(Name(symbol), ">", ZERO) for symbol in theorem.symbolic]
    conditions = Conditions(list(dict.fromkeys([*positive, *kept])), may_involve_N=True)
    # The chosen step size meets the theorem's assumptions once N is large.
    points = [
        Point(
            Values({n: v for n, v in point.values.named.items() if n != name}), 10**3 + point.N, 0
        )
        for point in general.points
    ]
    prover = Knowledge(context, theorem.chain_N, points, general.tools, conditions).prover(
        stated.cone, ()
    )
    for assumption in theorem.assumptions:
        prover.conclude(assumption)
    prover.value(stated.bound)
    count = len(prover.reasons)
    prover.context = replace(prover.context, lemmas=general.context.lemmas)
    terms: list[Node] = []
    if power := split.power:
        prover.value(theorem.bound)
        prover.add(Use(len(general.context.lemmas) - 1, power.exponent))
        spare = resolved(
            stated.lemmas[-1].claims[0].slack, {"k": index_of(power.exponent, GENERIC)}
        )
        # Bernoulli's slack, plus what it keeps beyond this ceiling.
        kept_back = (
            power
            if ceiling != ONE
            else product(
                [bench.formula((1 - bench.value(power.base)) * bench.value(power.exponent)), power]
            )
        )
        below_ceiling = Product((("*", Sum((("+", spare), ("+", kept_back)))), ("*", ceiling)))
        room = total([ceiling, negated(power)])
        for node in (kept_back, ceiling):
            prover.need(node, False, "a factor")
        prover.add(Sign(at_least_zero(room, False), below_ceiling))
        terms = [
            product([bench.formula(split.raising), room]),
            product([bench.formula(split.lowering), power]),
        ]
    for term in terms:
        prover.need(term, False, "a term")
    prover.value(theorem.bound)
    prover.add(Sign(Relation(stated.bound, ">=", theorem.bound), total(terms)))
    return replace(
        stated,
        assumptions=tuple(conditions.relations),
        admissible=Argument((), tuple(prover.reasons[:count])),
        comparison=Argument((), tuple(prover.reasons[count:])),
    )


def _with_example(corollary: Corollary) -> Corollary:
    for N in _EXAMPLES:
        with suppress(Rejected):
            candidate = replace(corollary, example={"N": str(N)})
            check_corollary(candidate)
            return candidate
    raise NoProof("the chosen step size does not meet the theorem's assumptions")
