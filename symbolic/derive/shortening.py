"""The shortest proof of a theorem's bound that a few exact moves reach.

Each move keeps the statement. The potential is written anew, or it takes over one term of an
identity, or the chain takes one more step in place of an end that repeats it. A move is kept if
the proof is then shorter to write and the kernel accepts it, until none is.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from symbolic.derive.assembly import signed
from symbolic.derive.definedness import with_existence
from symbolic.derive.ends import identity_of
from symbolic.derive.forms import (
    CLEAR_GAIN,
    gathered_formula,
    short_formula,
    short_square,
    weighted_terms,
)
from symbolic.derive.frontier import opaque_elements
from symbolic.derive.pruning import pruned_identity, with_used_lemmas, without_repeats
from symbolic.derive.sampled_scope import SampledScope
from symbolic.derive.samples import NoProof, Point, Tools
from symbolic.derive.standing import knowledge_behind
from symbolic.errors import InputError, Rejected
from symbolic.kernel.proof import Argument, Identity, Theorem
from symbolic.kernel.signs import Cone
from symbolic.kernel.theorem import check_part, check_theorem, parts
from symbolic.language.formula import Call, Element, Node, bound_variable, children
from symbolic.language.index import HORIZON, Index, K, is_index
from symbolic.language.kinds import Kind
from symbolic.language.label import Label, resolved
from symbolic.model.evaluator import Place
from symbolic.model.inequalities import GIVEN, Key, statement
from symbolic.writing import ZERO, negated, scaled_by, total, with_tidy_indices

_SETBACKS = (NoProof, InputError, Rejected)
# What a reader pays for one inequality or square, in characters of a formula.
_PER_TERM = 40
Weights = Mapping[Key, Node]


def length(theorem: Theorem) -> int:
    """The potential counts twice, since the reader has to keep it in mind."""
    identities = [identity for _, _, identity in parts(theorem)]
    terms: list[tuple[Node, ...]]
    terms = [(weight,) for identity in identities for weight in identity.weights.values()]
    terms += [square for identity in identities for square in identity.squares]
    return 2 * len(str(theorem.potential)) + sum(
        _PER_TERM + len("".join(map(str, t))) for t in terms
    )


def shortened(theorem: Theorem, tools: Tools, points: Sequence[Point]) -> Theorem:
    """A theorem with the same statement, which has passed the kernel if this one has.

    `tools.spend` may end the search by raising `NoProof`.
    """
    with suppress(*_SETBACKS):
        _spend_on_check(theorem, tools)
        theorem = without_repeats(theorem)
        while shorter := _Moves(theorem, tools, points).best():
            theorem = shorter
    return theorem


def _spend_on_check(theorem: Theorem, tools: Tools, times: int = 1) -> None:
    tools.spend(times * len(str(theorem.to_json())) / 20)


class _Moves:
    def __init__(self, theorem: Theorem, tools: Tools, points: Sequence[Point]) -> None:
        self.theorem, self.tools, self.points = theorem, tools, points
        self.knowledge = knowledge_behind(theorem, tools, points)
        self.first, self.last = Index(theorem.first), HORIZON + theorem.last

    def best(self) -> Theorem | None:
        drafts = []
        for move in self._moves():
            with suppress(*_SETBACKS):
                drafts.append(move())
        for draft in sorted((d for d in drafts if length(d) < length(self.theorem)), key=length):
            with suppress(*_SETBACKS):
                return self._justified(draft)
        return None

    def _moves(self) -> Iterator[Callable[[], Theorem]]:
        theorem = self.theorem
        yield partial(self._with_terms, {}, self.theorem.potential, {}, {})
        yield self._with_short_squares
        if theorem.end.weights:
            yield self._with_one_more_step
        if theorem.problem.potential:  # the user has chosen its terms
            return
        for key, weight in theorem.step.weights.items():
            for ahead in (0, 1):
                yield partial(self._taken_from_step, key, weight, ahead)
        for key, weight in theorem.end.weights.items():
            yield partial(self._taken_from_end, key, weight)

    # Formulas

    def _bench(self, *formulas: Node, cone: Cone | None = None) -> SampledScope:
        """A scope in which each element of these formulas is an unknown."""
        cone = cone or Cone(self.theorem.chain_N, self.first, self.last)
        return self.knowledge.bench(cone, [e for node in formulas for e in self._elements(node)])

    def _elements(self, node: Node) -> list[Element]:
        if bound_variable(node):
            return []
        if isinstance(node, Element) and node.name in self.knowledge.context.problem.sequences:
            return [node] * is_index(node.indices[0])
        return [found for child in children(node) for found in self._elements(child)]

    def _rewritten(self, potential: Node) -> Node:
        self.tools.spend(len(str(potential)))
        bench = self._bench(potential)
        kept = _shortest(potential, gathered_formula(bench, potential))
        if self.theorem.problem.potential:
            return kept
        other = short_formula(bench, bench.quantity(potential))
        return other if len(str(other)) < CLEAR_GAIN * len(str(kept)) else kept

    def _added(self, identity: Identity, cone: Cone, *changes: Weights) -> Identity:
        """With these weights added, and each written anew. Raises if one turns negative."""
        terms: dict[Key, list[Node]] = {}
        for key, weight in (pair for own in (identity.weights, *changes) for pair in own.items()):
            terms.setdefault(key, []).append(weight)
        weights = {}
        for key, own in terms.items():
            weight = total(own)
            self.tools.spend(len(str(weight)) / 4)
            bench = self._bench(weight, cone=cone)
            weights[key] = _shortest(weight, bench.formula(bench.value(weight)))
            is_equation = statement(self.theorem.problem, key).operator == "="
            if own[1:] and not is_equation and bench.sampler(weights[key]).min() < -1e-9:
                raise NoProof("a weight would be negative")
        return replace(identity, weights={key: w for key, w in weights.items() if w != ZERO})

    def _with_short_squares(self) -> Theorem:
        def shorter(cone: Cone, identity: Identity) -> Identity:
            self.tools.spend(sum(len(str(vector)) for _, vector in identity.squares))
            squares = [short_square(self._bench(*s, cone=cone), *s) for s in identity.squares]
            return replace(identity, squares=tuple(squares))

        start, step, end = (shorter(cone, own) for _, cone, own in [*parts(self.theorem)][:3])
        return replace(self.theorem, start=start, step=step, end=end)

    # Moves

    def _with_terms(
        self, start: Weights, potential: Node, step: Weights, end: Weights, *more: Weights
    ) -> Theorem:
        (_, early, _), (_, middle, _), (_, late, _), *_ = parts(theorem := self.theorem)
        return replace(
            theorem,
            start=self._added(theorem.start, early, start),
            end=self._added(theorem.end, late, end),
            step=self._added(theorem.step, middle, step, *more),
            potential=self._rewritten(potential),
        )

    def _taken_from_step(self, key: Key, weight: Node, ahead: int) -> Theorem:
        """A term T[k] of the step that speaks of one state only leaves it for the potential.

        V[k] - T[k] has T[k+1] in its step instead, and V[k] + T[k-1] has T[k-1].
        """
        potential, term = self.theorem.potential, _term(self.theorem, key, weight)
        moved = _at(term, K - ahead)
        vectors = {Place.of(e) for e in self._elements(statement(self.theorem.problem, key).slack)}
        state = {Place.of(e) for e in self._elements(_at(potential, K + ahead))}
        if not any(place.at.k for place in vectors) or not vectors <= state:
            raise NoProof("the inequality is not about one state")

        def weights(k: Index, sign: int) -> Weights:
            at, signed_weight = k - ahead, weight if sign * (1 - 2 * ahead) > 0 else negated(weight)
            return {_key_at(key, at): _at(signed_weight, at)}

        potential = total([potential, moved if ahead else negated(moved)])
        return self._with_terms(
            weights(self.first, 1),
            potential,
            weights(K, -1),
            weights(self.last, -1),
            weights(K + 1, 1),
        )

    def _taken_from_end(self, key: Key, weight: Node) -> Theorem:
        """A term of the end goes to the start, if that cancels a constant part of the potential."""
        vectors = {Place.of(e) for e in self._elements(statement(self.theorem.problem, key).slack)}
        state = {Place.of(e) for e in self._elements(self.theorem.potential)}
        if key.rule == GIVEN or not vectors <= state:
            raise NoProof("the inequality is not about the state")
        potential = total([self.theorem.potential, negated(_term(self.theorem, key, weight))])
        return self._with_terms({key: weight}, potential, {}, {key: negated(weight)})

    def _with_one_more_step(self) -> Theorem:
        """The new end uses no inequality."""
        theorem = replace(self.theorem, last=self.theorem.last + 1)
        if theorem.chain_N != self.theorem.chain_N:
            raise NoProof("the chain would cover another N")
        cone = Cone(theorem.chain_N, self.last + 1, self.last + 1)
        rest = total(
            [theorem.potential, negated(scaled_by(theorem.scale, theorem.problem.measure))]
        )
        self.tools.spend(len(str(rest)))
        states = [e for e in self._elements(_at(theorem.potential, cone.low)) if self._is_vector(e)]
        numbers = opaque_elements(self.knowledge.context, cone, 0, [rest])
        opaque = tuple(dict.fromkeys([*states, *numbers]))
        bench = self.knowledge.bench(cone, opaque)
        fixed = bench.quantity(rest)
        # Most often all that is left is the potential's own squares.
        terms = weighted_terms(bench, _at(theorem.potential, cone.low))
        own = [(w, t.arguments[0]) for w, t in terms if isinstance(t, Call) and t.name == "norm2"]
        squared = total(scaled_by(weight, Call("norm2", (vector,))) for weight, vector in own)
        if not (fixed - bench.quantity(squared)).coefficients():
            return replace(theorem, end=Identity(Argument(opaque), {}, tuple(own), ZERO))
        end = identity_of(bench, opaque, fixed, {})
        return replace(theorem, end=replace(end, remainder=bench.formula(fixed.constant)))

    def _is_vector(self, element: Element) -> bool:
        return self.knowledge.context.problem.kind(element.name) == Kind.VECTOR

    # Signs

    def _justified(self, draft: Theorem) -> Theorem:
        """The old reasons first, then any that are missing, and then only those that are needed."""
        knowledge = knowledge_behind(draft, self.tools, self.points)
        _spend_on_check(draft, self.tools, 3)
        identities = {}
        for part, cone, identity in [*parts(draft)][:3]:
            try:
                check_part(knowledge.context, draft, part, cone, identity)
            except (InputError, Rejected):
                prover = knowledge.prover(cone, identity.argument.opaque)
                for reason in identity.argument.reasons:
                    prover.add(reason)
                prover.value(draft.scale if part == "end" else ZERO)
                for k in (K, K + 1) if part == "step" else (cone.low,):
                    prover.value(draft.potential, k=k)
                identity = signed(identity, prover)
                _spend_on_check(draft, self.tools, len(identity.argument.reasons) // 3)
                identity = pruned_identity(knowledge.context, draft, part, cone, identity)
            identities[part] = identity
        draft = replace(
            draft, start=identities["start"], step=identities["step"], end=identities["end"]
        )
        try:
            check_theorem(draft)
        except Rejected:
            draft = replace(with_existence(draft, knowledge), assumptions=draft.assumptions)
            check_theorem(draft)
        return with_used_lemmas(draft)


def _shortest(*formulas: Node) -> Node:
    return min(formulas, key=lambda node: len(str(node)))


def _at(node: Node, k: Index) -> Node:
    return with_tidy_indices(resolved(node, {"k": k}))


def _key_at(key: Key, k: Index) -> Key:
    return key._replace(at=tuple(Label(_at(label.formula, k)) for label in key.at))


def _term(theorem: Theorem, key: Key, weight: Node) -> Node:
    return scaled_by(weight, statement(theorem.problem, key).slack)
