"""The relaxation behind a potential function: one small block for each step.

Each block forgets how its state was reached. Neighbouring blocks agree only on the terms of the
potential, and the weights of those links are the potential's coefficients. A run of the method
satisfies every constraint, so a bound on the chain bounds the method.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from symbolic import limits
from symbolic.algebra.arithmetic import Numbers
from symbolic.algebra.exact import Exact
from symbolic.algebra.gram import Form, Scalar, Vector
from symbolic.errors import InputError, located
from symbolic.language.formula import Element, Node, walk
from symbolic.language.index import HORIZON, Index, K, is_index
from symbolic.language.kinds import Kind
from symbolic.language.label import STAR, Label, resolved
from symbolic.language.oracles import Oracle
from symbolic.language.parser import parse
from symbolic.language.problem import Problem
from symbolic.language.tables import known_keys, text_list, typed
from symbolic.model.assumed import Assumed
from symbolic.model.domains import lands_at_each_step
from symbolic.model.facts import covers
from symbolic.model.inequalities import LINK, Inequalities, Key, Stage, given_key
from symbolic.model.program import Builder, Piece, Program
from symbolic.model.region import Instant, Region
from symbolic.model.trajectory import Entry, Place, Range, Sample, Trajectory

START, STEP, END = Stage("start"), Stage("step"), Stage("end")
_REACH = 3


@dataclass(frozen=True)
class Potential:
    """The terms of a potential V_k, defined for k = first..N + last.

    Each step sees the state of `memory` steps before it. The coefficients are nonnegative unless
    `signed`. A bound such as |g| <= L is used only where the step queries its oracle, unless
    `all_bounds`.
    """

    terms: tuple[Node, ...]
    first: int = 0
    last: int = 0
    memory: int = 0
    signed: bool = False
    all_bounds: bool = False

    def to_json(self) -> dict[str, Any]:
        return {**vars(self), "terms": [str(term) for term in self.terms]}

    @classmethod
    def from_json(cls, data: Any, problem: Problem) -> Potential:
        kinds = {"first": int, "last": int, "memory": int, "signed": bool, "all_bounds": bool}
        known_keys(typed(data, dict, "'potential'"), ("terms", *kinds), "'potential'")
        terms = tuple(map(parse, text_list(data.get("terms"), "'terms'")))
        for term in terms:
            problem.vocabulary.expect(term, Kind.QUANTITY, ("k", "N"))
        fields: dict[str, Any] = {key: typed(data.get(key), kinds[key], key) for key in kinds}
        if max(abs(fields["last"]), fields["first"]) > limits.NESTING or not (
            0 <= fields["memory"] <= fields["first"]
        ):
            raise InputError("'first', 'last' or 'memory' of the potential is out of range")
        return cls(terms, **fields)


def state_sequences(problem: Problem) -> frozenset[str]:
    """The sequences of vectors or quantities whose rule looks back to earlier steps."""
    carried = {name for name in problem.sequences if problem.kind(name) != Kind.COEFFICIENT}
    return frozenset(
        name
        for name in carried
        if (rule := problem.sequences[name].general)
        and any(other in carried and i.k and i < rule.index for other, i in rule.references())
    )


def direction_sequences(problem: Problem) -> frozenset[str]:
    """The vector sequences that, like a gradient or a momentum, do not move with x_star."""
    numbers = Exact()
    trajectory = Trajectory(problem, numbers, Instant(6), lambda _: numbers.rational(1) / 3)
    directions = set()
    for name, sequence in problem.sequences.items():
        if problem.kind(name) == Kind.VECTOR and sequence.general:
            try:
                if STAR not in trajectory.value(Element(name, (Index(3).formula,))).terms:
                    directions.add(name)
            except InputError:
                continue
    return frozenset(directions)


@dataclass(frozen=True)
class StateKinds:
    """What all the windows of one problem share."""

    states: frozenset[str]
    directions: frozenset[str]

    @classmethod
    def of(cls, problem: Problem) -> StateKinds:
        return cls(state_sequences(problem), direction_sequences(problem))


class Window(Trajectory):
    """A trajectory whose state is arbitrary up to the index `frontier`."""

    def __init__(
        self,
        problem: Problem,
        numbers: Numbers,
        region: Region,
        design: Callable[[Entry], Scalar],
        shape: StateKinds,
        frontier: Index,
        assumed: Assumed | None = None,
    ) -> None:
        super().__init__(problem, numbers, region, design, assumed)
        self.shape, self.frontier = shape, frontier
        self.queried: set[tuple[str, Label | None]] = set()

    def is_opaque(self, place: Place) -> bool:
        if place.name not in self.shape.states or place.at.is_constant:
            return False
        ahead = place.at - self.frontier
        return not ahead.is_constant or ahead.constant <= 0

    def is_position(self, name: str) -> bool:
        return name not in self.shape.directions and super().is_position(name)

    def sample(self, oracle: Oracle, point: Vector) -> Sample:
        if any(place.name in self.shape.states for place in self.active):
            self.queried.add((oracle.name, point.name))
        return super().sample(oracle, point)

    def points_in_sets(self) -> list[tuple[Oracle, Place]]:
        """The points built so far that lie in the set of an indicator."""
        points = [p for p in self.elements if self.problem.kind(p.name) == Kind.VECTOR]
        return [
            (oracle, place)
            for oracle in self.problem.oracles.values()
            for place in points
            if oracle.family.indicator
            and (
                (oracle.name, place.name) in self.confined
                or (
                    self.is_opaque(place)
                    and lands_at_each_step(self.problem, oracle.name, place.name)
                )
            )
            and self.in_domain(oracle, Label(place.formula))
        ]

    def sampled(self, oracle: Oracle, point: Vector) -> None:
        """A block leaves out the inequalities of an indicator at a point that may be outside."""


def step_name(k: int) -> Stage:
    return STEP._replace(number=k)


def is_step(block: Stage) -> bool:
    return block.role == STEP.role


def nearby_terms(region: Region, terms: Range) -> Iterator[Index]:
    """The indices of a minimum that a block can see."""
    now = region.bound["k"]
    if now.is_constant:
        seen = [Index(j) for j in range(now.constant + 1)]
    else:
        seen = [now + j for j in range(2 if now.k else 1 - now.constant)]
    for index in seen:
        if region.nonnegative(index - terms.first) and region.nonnegative(terms.last - index):
            yield index


def nearby_conditions(window: Window, is_start: bool) -> Iterator[tuple[int, Index]]:
    """Each further condition at the k of this block's step, and wherever else the block has built
    all its vectors. One without k belongs to the start.
    """
    problem, now = window.problem, window.region.bound["k"]
    for number, condition in enumerate(problem.conditions, 1):
        elements = [n for n in walk(condition.formula) if isinstance(n, Element)]
        vectors = [e for e in elements if e.name in problem.sequences and is_index(e.indices[0])]
        vectors = [e for e in vectors if problem.kind(e.name) != Kind.COEFFICIENT]
        first, last = condition.ends
        # Of k in 1..N the step from k has the instance k + 1, and of k in 0..N the instance k.
        own = now + first.constant if now.k and first.is_constant and last.N else None
        for j in [now + j for j in range(-_REACH, _REACH + 1)] if condition.steps else [Index()]:
            bound = {**window.region.bound, "k": j}
            built = [Place.of(e, bound) in window.elements for e in vectors]
            is_near = all(built) and (bool(built) or not condition.steps or j == now)
            is_own = (j == own and any(built)) if condition.steps else is_start
            if (is_near or is_own) and covers(window.region, condition, j):
                yield number, j


def _sample_sets(window: Window) -> None:
    """The set's inequalities hold at each point of the block that is known to lie in it."""
    for oracle, place in window.points_in_sets():
        window.land(oracle, window.elements[place])


@dataclass(frozen=True)
class Faces:
    """Minus the terms as a block receives them, and what it passes on: terms, or the measure."""

    before: list[Piece]
    after: list[Piece]


class Chain:
    """Adds the blocks of one potential to a builder."""

    def __init__(
        self,
        problem: Problem,
        potential: Potential,
        numbers: Numbers,
        design: Callable[[Entry], Scalar],
        builder: Builder,
    ) -> None:
        self.problem, self.potential, self.builder = problem, potential, builder
        self.numbers, self.design, self.shape = numbers, design, StateKinds.of(problem)
        self._coefficients: dict[int, dict[Place | str, Scalar]] = {}

    def window(self, instant: Instant) -> Window:
        frontier = instant.bound["k"] - self.potential.memory
        window = Window(
            self.problem,
            self.numbers,
            instant,
            self.design,
            self.shape,
            frontier,
            self.builder.assumed,
        )
        window.coefficients = self._coefficients.setdefault(instant.N, {})
        return window

    def start(self, N: int) -> Faces:
        first = self.potential.first
        return self._block(START, Instant(N, first, Index(first)))

    def step(self, N: int, k: int, rate: Scalar = 1) -> Faces:
        """With a `rate`, the step must shrink the potential by that factor."""
        return self._block(step_name(k), Instant(N, k, K), rate)

    def end(self, N: int, name: Stage = END) -> Faces:
        last = self.potential.last
        return self._block(name, Instant(N, N + last, HORIZON + last))

    def link(self, block: Stage, *sides: list[Piece]) -> None:
        for term, *pieces in zip(self.potential.terms, *sides, strict=True):
            key = Key("", LINK, (Label(term),), block)
            link = self.builder.constraint(key, *pieces, is_equality=self.potential.signed)
            self.builder.constraints.append(link)

    def _block(self, name: Stage, instant: Instant, rate: Scalar = 1) -> Faces:
        builder, problem, terms = self.builder, self.problem, self.potential.terms
        builder.block, now, window = name, instant.bound["k"], self.window(instant)
        known = Inequalities(window)
        with located(problem.origin, problem.lines["potential"]):
            before = [] if name == START else [window.quantity(term) * -rate for term in terms]
            if now.N:
                after = [window.quantity(problem.measure)]
            else:
                after = [window.quantity(term, k=K + 1 if now.k else now) for term in terms]
        faces = Faces(list(map(builder.place, before)), list(map(builder.place, after)))
        for number in range(len(problem.given) if name == START else 0):
            builder.add(known, given_key(number + 1))
        for number, j in list(nearby_conditions(window, name == START)):
            builder.add_condition(known, number, j)
        _sample_sets(window)
        outer = Label(resolved(problem.measure, instant.bound))
        builder.add_minima(known, lambda terms: nearby_terms(instant, terms), outer)
        builder.add_classes(known, lambda key, form: self._allows(window, key, form))
        builder.end_block()
        return faces

    def _allows(self, window: Window, key: Key, form: Form) -> bool:
        is_bound = len(key.at) == 1 and form.constant != 0
        queried = (key.oracle, *key.at) in window.queried
        if is_bound and not (queried or self.potential.all_bounds):
            return False
        return all(window.in_domain(self.problem.oracles[key.oracle], at) for at in key.at)


def chain_program(
    problem: Problem,
    potential: Potential,
    N: int,
    numbers: Numbers,
    design: Callable[[Entry], Scalar],
    builder: Builder,
) -> Program:
    if N + potential.last < potential.first:
        raise InputError(f"this potential needs N >= {potential.first - potential.last}")
    chain = Chain(problem, potential, numbers, design, builder)
    earlier = chain.start(N)
    for k in range(potential.first, N + potential.last):
        later = chain.step(N, k)
        chain.link(step_name(k), earlier.after, later.before)
        earlier = later
    end = chain.end(N)
    chain.link(END, earlier.after, end.before)
    return builder.program(end.after[0])
