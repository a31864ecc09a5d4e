"""Which elements one case of a proof takes as unknowns, and which it expands by their rules."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from flint import fmpq, fmpq_mat

from symbolic.algebra.field import Ratio
from symbolic.algebra.gram import Quadratic
from symbolic.derive.sampled_scope import Trusting
from symbolic.kernel.scope import Context, Scope
from symbolic.kernel.signs import Cone
from symbolic.language.formula import Node
from symbolic.language.kinds import Kind
from symbolic.language.problem import Problem
from symbolic.model.chain import state_sequences
from symbolic.model.inequalities import Key
from symbolic.model.region import possible_rules
from symbolic.model.trajectory import Place


def recursive_scalars(problem: Problem) -> list[str]:
    """The sequences of numbers that depend on their own neighbours."""

    def reaches(name: str, goal: str, seen: frozenset[str]) -> bool:
        rule = problem.sequences[name].general if name in problem.sequences else None
        others = {other for other, _ in rule.references()} - seen if rule else set()
        return goal in others or any(reaches(other, goal, seen | {other}) for other in others)

    scalars = [name for name in problem.sequences if problem.kind(name) == Kind.COEFFICIENT]
    return [name for name in scalars if reaches(name, name, frozenset())]


def carried_scalars(problem: Problem) -> list[str]:
    """Those recurrences that carry a value to the next step. The others follow from them."""
    recursive = recursive_scalars(problem)
    return [
        name
        for name in recursive
        if (rule := problem.sequences[name].general)
        and any(other in recursive and i.k and i != rule.index for other, i in rule.references())
    ]


def opaque_elements(
    context: Context, cone: Cone, memory: int, formulas: Sequence[Node], keys: Sequence[Key] = ()
) -> tuple[Node, ...]:
    """The elements to leave unexpanded in these formulas and inequalities.

    The state is unknown from `memory` steps back. A later vector is unknown too if that loses
    no linear relation, which keeps the algebra short.
    """

    def scout(unknown: Collection[Place], seen: Collection[Place] = ()) -> tuple[_Scout, int]:
        scope = _Scout(context, cone, memory, unknown, seen)
        return scope, _rank(scope, [*map(scope.quantity, formulas), *scope.slacks(keys)])

    (best, rank), unknown = scout(()), set[Place]()
    for place in sorted(best.elements, key=lambda place: -place.at.constant) if memory else ():
        ahead = place.at - cone.bound["k"]
        is_past = ahead.is_constant and ahead.constant <= 0 and not place.at.is_constant
        if is_past and place in best.elements and place not in best.opaque:
            trial, trial_rank = scout(unknown | {place})
            if trial_rank == rank:
                best, unknown = trial, unknown | {place}
    return tuple(place.formula for place in sorted(scout(unknown, best.opaque)[0].opaque))


def one_step_back(context: Context, cone: Cone, vectors: Sequence[Node]) -> tuple[Node, ...]:
    """The elements to leave unexpanded where the current state must follow from the one before."""
    seen: Collection[Place] = ()
    for _ in range(2):
        scope = _Scout(context, cone, 1, (), seen)
        for vector in vectors:
            scope.value(vector)
        seen = scope.opaque
    return tuple(place.formula for place in sorted(seen))


def _rank(scope: Scope, quantities: Sequence[Quadratic]) -> int:
    """The dimension that their vectors span, at arbitrary values of the symbols."""
    used = dict.fromkeys(v for q in quantities for _, *pair in q.products for v in pair)
    atoms = sorted({atom for vector in used for atom in vector.terms})
    values = [fmpq(i**3 + 11, 2 * i + 13) for i in range(scope.field.ring.nvars())]
    known: dict[str, fmpq] = {}

    def number(entry: Ratio) -> fmpq:
        if (text := repr(entry)) not in known:
            known[text] = entry.numerator(*values) / entry.denominator(*values)
        return known[text]

    numbers = [number(v.terms[atom]) if atom in v.terms else 0 for v in used for atom in atoms]
    return int(fmpq_mat(len(used), len(atoms), numbers).rank()) if numbers else 0


class _Scout(Scope):
    """Keeps the state opaque, and each recurrence at the element that the others follow from."""

    def __init__(
        self,
        context: Context,
        cone: Cone,
        memory: int,
        unknown: Collection[Place],
        seen: Collection[Place],
    ) -> None:
        super().__init__(context, cone, (), Trusting())
        self.states, self.chosen = state_sequences(context.problem), unknown
        self.recursive = carried_scalars(context.problem)
        self.frontier, self.seen = cone.bound["k"] - memory, list(seen)

    def is_opaque(self, place: Place) -> bool:
        if place.name in self.states and not place.at.is_constant:
            ahead = place.at - self.frontier
            hidden = not ahead.is_constant or ahead.constant <= 0
        else:
            hidden = place.name in self.recursive and not self._follows(place)
        hidden = hidden or place in self.chosen
        if hidden:
            self.opaque.add(place)
        return hidden

    def _follows(self, place: Place) -> bool:
        sequence = self.sequences[place.name]
        backward = sequence.runs_backward
        if not place.at.k and bool(place.at.N) == backward:
            return True
        gaps = [place.at - other.at for other in self.seen if other.name == place.name]
        rules = possible_rules(self.cone, sequence, place.at)
        direction = -1 if backward else 1
        return len(rules) == 1 and any(g.is_constant and g.constant * direction > 0 for g in gaps)
