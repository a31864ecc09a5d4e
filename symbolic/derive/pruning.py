"""Removes from a valid proof every reason, lemma and assumption that the kernel can do without."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

from symbolic.errors import InputError, Rejected
from symbolic.kernel.proof import Argument, Corollary, Identity, Lemma, Sign, Theorem, Use
from symbolic.kernel.scope import Context, Scope
from symbolic.kernel.signs import Cone
from symbolic.kernel.theorem import (
    check_case,
    check_lemma,
    check_part,
    check_theorem,
    context_of,
    lemma_cases,
    parts,
)
from symbolic.language.formula import Element, Number, Relation, walk
from symbolic.results.proof_reader import contexts
from symbolic.writing import ZERO

_LONGEST_READ = 1_500  # characters of witnesses; nobody reads more, and each try checks them all


def pruned(theorem: Theorem) -> Theorem:
    context = context_of(theorem.problem, theorem.sequences, theorem.symbolic, theorem.assumptions)
    lemmas, context = _pruned_lemmas(context, theorem.lemmas, theorem.chain_N)
    start, step, end, *small = (
        pruned_identity(context, theorem, part, cone, identity)
        for part, cone, identity in parts(theorem)
    )
    theorem = replace(theorem, lemmas=lemmas, start=start, step=step, end=end, small=tuple(small))
    return _with_fewest_assumptions(with_used_lemmas(theorem))


def pruned_corollary(corollary: Corollary) -> Corollary:
    """For one that keeps the theorem's problem, and has no reason in `admissible`."""
    theorem = corollary.theorem
    lemmas, context = _pruned_lemmas(contexts(theorem)[-1], corollary.lemmas, theorem.chain_N)

    def check(argument: Argument) -> None:
        scope = Scope(context.assuming(corollary.assumptions), corollary.cone, argument.opaque)
        scope.follow(argument)
        scope.conclude(Relation(corollary.bound, ">=", theorem.bound))

    return replace(corollary, lemmas=lemmas, comparison=_shortest(corollary.comparison, check))


def _pruned_lemmas(
    context: Context, lemmas: Sequence[Lemma], smallest_N: int
) -> tuple[tuple[Lemma, ...], Context]:
    shorter = []
    for lemma in lemmas:
        shorter.append(_pruned_lemma(context, lemma, smallest_N))
        context = check_lemma(context, shorter[-1], smallest_N)
    return tuple(shorter), context


def _passes(check: Callable[[], object]) -> bool:
    try:
        check()
    except (Rejected, InputError):
        return False
    return True


def _shortest(argument: Argument, check: Callable[[Argument], object]) -> Argument:
    if sum(len(str(r.witness)) for r in argument.reasons if isinstance(r, Sign)) > _LONGEST_READ:
        return argument
    for position in reversed(range(len(argument.reasons))):
        reasons = argument.reasons[:position] + argument.reasons[position + 1 :]
        if _passes(lambda: check(replace(argument, reasons=reasons))):  # noqa: B023
            argument = replace(argument, reasons=reasons)
    return argument


def pruned_identity(
    context: Context, theorem: Theorem, part: str, cone: Cone, identity: Identity
) -> Identity:
    def check(argument: Argument) -> None:
        check_part(context, theorem, part, cone, replace(identity, argument=argument))

    return replace(identity, argument=_shortest(identity.argument, check))


def _pruned_lemma(context: Context, lemma: Lemma, smallest_N: int) -> Lemma:
    def shortest(cone: Cone, argument: Argument) -> Argument:
        return _shortest(argument, lambda shorter: check_case(context, lemma, cone, shorter))

    return lemma.with_arguments([shortest(*case) for case in lemma_cases(lemma, smallest_N)])


def _uses(arguments: Iterator[Argument] | tuple[Argument, ...]) -> set[int]:
    return {r.lemma for argument in arguments for r in argument.reasons if isinstance(r, Use)}


def with_used_lemmas(theorem: Theorem) -> Theorem:
    used = {0} | _uses(identity.argument for _, _, identity in parts(theorem))
    used |= _uses(tuple(theorem.existence.values()))
    for number, lemma in reversed(list(enumerate(theorem.lemmas, 1))):
        used |= _uses(lemma.arguments) if number in used else set()
    return _renumbered(theorem, {old: new for new, old in enumerate(sorted(used))}, used)


def without_repeats(theorem: Theorem) -> Theorem:
    """Drops a lemma such as a[k] >= 1 where an earlier one says a[k] - 1 >= 0."""
    for late, early in combinations(range(len(theorem.lemmas), 0, -1), 2):
        one, other = (theorem.lemmas[number - 1] for number in (early, late))
        if _subject(one) == _subject(other):
            kept = [number for number in range(len(theorem.lemmas) + 1) if number != late]
            numbers = {old: new for new, old in enumerate(kept)} | {late: early}
            shorter = _renumbered(theorem, numbers, set(kept))
            if _passes(partial(check_theorem, shorter)):
                return without_repeats(shorter)
    return theorem


def _subject(lemma: Lemma) -> list[tuple[object, bool]]:
    """The elements and the numbers in each claim."""
    return [
        (
            {part for part in walk(claim.slack) if isinstance(part, Element | Number)} - {ZERO},
            claim.operator == "=",
        )
        for claim in lemma.claims
    ]


def _renumbered(theorem: Theorem, numbers: Mapping[int, int], used: set[int]) -> Theorem:
    def reason(old: Sign | Use) -> Sign | Use:
        return replace(old, lemma=numbers[old.lemma]) if isinstance(old, Use) else old

    def argument(old: Argument) -> Argument:
        return replace(old, reasons=tuple(map(reason, old.reasons)))

    def identity(old: Identity) -> Identity:
        return replace(old, argument=argument(old.argument))

    kept = [lemma for number, lemma in enumerate(theorem.lemmas, 1) if number in used]
    return replace(
        theorem,
        lemmas=tuple(lemma.with_arguments(list(map(argument, lemma.arguments))) for lemma in kept),
        start=identity(theorem.start),
        step=identity(theorem.step),
        end=identity(theorem.end),
        small=tuple(map(identity, theorem.small)),
        existence={case: argument(old) for case, old in theorem.existence.items()},
    )


def _with_fewest_assumptions(theorem: Theorem) -> Theorem:
    for assumption in theorem.assumptions:
        weaker = Relation(assumption.left, assumption.operator[0] + "=", assumption.right)
        position = theorem.assumptions.index(assumption)
        for instead in ((), (weaker,))[: 1 + assumption.strict]:
            rest = (*theorem.assumptions[:position], *instead, *theorem.assumptions[position + 1 :])
            if _passes(lambda: check_theorem(replace(theorem, assumptions=rest))):  # noqa: B023
                theorem = replace(theorem, assumptions=rest)
                break
    return theorem
