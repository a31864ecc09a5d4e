"""Runs a method on unknown functions and operators, and records where it calls them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from symbolic import limits
from symbolic.arithmetic import Arithmetic, Bound, Numbers, Value, as_quadratic, as_vector, plus
from symbolic.errors import InputError, located
from symbolic.gram import Quadratic, Scalar, Vector
from symbolic.language.classes import Oracle
from symbolic.language.formula import (
    REDUCTIONS,
    Call,
    Element,
    Name,
    Node,
    bound_variable,
    free_names,
    map_children,
    substitute,
)
from symbolic.language.index import HORIZON, Index, K, index_of
from symbolic.language.kinds import Kind
from symbolic.language.problem import Problem
from symbolic.language.rules import Rule
from symbolic.region import Region, is_zero, possible_rules

STAR = "x_star"
_STACK_DEPTH = 12


class Entry(NamedTuple):
    """One number of a design: `h`, `h[2]` or `h[3, 1]`."""

    name: str
    indices: tuple[int, ...] = ()

    def __str__(self) -> str:
        return f"{self.name}[{', '.join(map(str, self.indices))}]" if self.indices else self.name


class Place(NamedTuple):
    """One element of a sequence."""

    name: str
    at: Index

    def __str__(self) -> str:
        return f"{self.name}[{self.at}]"


@dataclass(frozen=True)
class Sample:
    """One call of an oracle. `value` names the function value, where there is one."""

    point: Vector
    output: Vector
    value: str


@dataclass(frozen=True)
class Range:
    """The terms of a `sum`, `mean` or `min`."""

    term: Node
    variable: str
    first: Index
    last: Index
    bound: Bound


class _Deferred(Exception):
    """Asks the outermost loop for an element, so that long recurrences need no deep stack."""


def resolved(node: Node, bound: Bound) -> Node:
    """The formula with the running indices filled in, and its indices in normal form."""

    def normal(part: Node) -> Node:
        if isinstance(part, Element) and free_names(part) <= {"k", "N"}:
            generic = {"k": K, "N": HORIZON}
            return Element(part.name, tuple(index_of(i, generic).formula for i in part.indices))
        return map_children(part, normal)

    return normal(substitute(node, {name: index.formula for name, index in bound.items()}))


class Trajectory(Arithmetic):
    """Elements are built on demand. One that `is_opaque` is taken as arbitrary instead.

    Atoms are offsets from the solution (x - x_star, grad(f, x) - grad(f, x_star), x - T(x)), so
    that a symmetry of the problem shows as an atom that no inequality depends on.
    """

    def __init__(
        self, problem: Problem, numbers: Numbers, region: Region, design: Callable[[Entry], Scalar]
    ) -> None:
        super().__init__(numbers)
        self.problem, self.region, self.design = problem, region, design
        self.vocabulary, self.sequences = problem.vocabulary, problem.sequences
        self.star = Vector({STAR: self.one}, STAR)
        self.samples: dict[str, dict[str, Sample]] = {name: {} for name in problem.oracles}
        self.minima: dict[str, Range] = {}
        self.elements: dict[Place, Value] = {}
        self.coefficients: dict[Place | str, Scalar] = {}
        self.implicit_points: dict[tuple[str, str], Vector] = {}
        self.free: list[Place] = []
        self.active: list[Place] = []
        self._defining: list[str] = []
        self._running_sums: dict[tuple[str, ...], tuple[Index, Value]] = {}
        self._summands = 0
        self._sample_solution()

    def value(self, node: Node, **indices: Index) -> Value:
        return self.evaluate(node, {**self.region.bound, **indices})

    def quantity(self, node: Node, **indices: Index) -> Quadratic:
        return as_quadratic(self.value(node, **indices))

    # Names and sequences

    def name(self, name: str, bound: Bound) -> Value:
        if name in bound:
            return self.region.count(bound[name], self.numbers)
        if name == STAR:
            return self.star
        if name not in self.coefficients:
            self.coefficients[name] = self.constant(name)
        return self.coefficients[name]

    def constant(self, name: str) -> Scalar:
        if name in self.problem.design:
            return self.design(Entry(name))
        with located(self.problem.origin, self.problem.lines[name]):
            if name in self._defining or len(self._defining) > limits.NESTING:
                raise InputError(f"'{name}' is defined in terms of itself")
            self._defining.append(name)
            node = self.problem.parameters.get(name) or self.problem.definitions[name]
            try:
                return self.evaluate(node, {"N": self.region.bound["N"]})
            finally:
                self._defining.pop()

    def element(self, node: Element, bound: Bound) -> Value:
        indices = [index_of(index, bound) for index in node.indices]
        if node.name in self.problem.design:
            return self.design_element(node.name, indices)
        is_scalar = self.vocabulary.indexed[node.name][0] == Kind.COEFFICIENT
        place = Place(node.name, self.region.pinned(indices[0]) if is_scalar else indices[0])
        if (known := self._known(place)) is not None:
            return known
        if len(self.active) > _STACK_DEPTH:
            raise _Deferred(place)
        if self.active:
            return self._build(place)
        waiting = [place]
        while waiting:
            try:
                self._build(waiting[-1])
                waiting.pop()
            except _Deferred as deferred:
                if deferred.args[0] in waiting or len(waiting) > limits.HORIZON:
                    raise self._cycle(deferred.args[0]) from None
                waiting.append(deferred.args[0])
        return self._known(place)

    def design_element(self, name: str, indices: list[Index]) -> Scalar:
        entry = Entry(name, tuple(self.region.pinned(index).constant for index in indices))
        if min(entry.indices) < 0:
            raise InputError(f"the index of {entry} is out of range")
        return self.design(entry)

    def _known(self, place: Place) -> Value:
        return self.coefficients[place] if place in self.coefficients else self.elements.get(place)

    def _cycle(self, place: Place) -> InputError:
        cause = f"the rules are cyclic: {place} needs itself, or never reaches a first value"
        return InputError(cause, self.problem.origin, self.sequences[place.name].rules[-1].line)

    def _build(self, place: Place) -> Value:
        if place in self.active:
            raise self._cycle(place)
        kind = self.vocabulary.indexed[place.name][0]
        self.active.append(place)
        try:
            rule = None if self.is_opaque(place) else self.rule_for(place)
            value = self.arbitrary(place, kind) if rule is None else self._unfold(place, rule, kind)
        finally:
            self.active.pop()
        if kind == Kind.COEFFICIENT:
            self.coefficients[place] = value
        else:
            self.elements[place] = value
        return value

    def is_opaque(self, place: Place) -> bool:
        return False

    def is_position(self, name: str) -> bool:
        """Whether a vector sequence moves with x_star. This only chooses its atom."""
        return True

    def rule_for(self, place: Place) -> Rule | None:
        """The rule that defines an element. None if it is a free starting point."""
        sequence = self.sequences[place.name]
        rule = possible_rules(self.region, sequence, place.at)[0]
        index = self.region.pinned(place.at).constant
        if rule is None and index == 0 and self.vocabulary.indexed[place.name][0] == Kind.VECTOR:
            self.free.append(place)
        elif rule is None or index > 2 * limits.HORIZON:
            reason = "its index is out of range" if index < 0 or rule else "add a rule for it"
            raise InputError(f"no rule defines {place.name}[{index}]: {reason}")
        return rule

    def arbitrary(self, place: Place, kind: Kind) -> Value:
        if kind == Kind.VECTOR and self.is_position(place.name):
            return Vector({f"{place} - {STAR}": self.one, STAR: self.one}, str(place))
        return self.atom(str(place), kind)

    def atom(self, name: str, kind: Kind) -> Value:
        if kind == Kind.VECTOR:
            return Vector({name: self.one}, name)
        return Quadratic(values={name: self.one})

    def _unfold(self, place: Place, rule: Rule, kind: Kind) -> Value:
        bound = {"N": self.region.bound["N"]}
        if rule.is_general:
            bound["k"] = place.at - rule.index.constant
        with located(self.problem.origin, rule.line):
            if isinstance(rule.value, Call) and rule.value.name in ("prox", "resolvent"):
                return self._implicit_step(rule.value, bound, str(place))
            value = self.evaluate(rule.value, bound)
            if kind == Kind.VECTOR:
                vector = as_vector(value)
                return vector if vector.name else Vector(vector.terms, str(place))
            return as_quadratic(value) if kind == Kind.QUANTITY else self.numbers.checked(value)

    # Oracles

    def call(self, node: Call, bound: Bound) -> Value:
        if node.name in REDUCTIONS:
            return self._reduction(node, bound)
        if node.name in ("prox", "resolvent"):
            return self._implicit_step(node, bound, None)
        if node.name == "delta" and node.name not in self.problem.oracles:
            left, right = (index_of(argument, bound) for argument in node.arguments)
            equal = is_zero(self.region, left - right)
            if equal is None:
                raise InputError(f"'{node}' does not have one value here")
            return self.numbers.rational(int(equal))
        oracle = self.problem.oracles[str(node.arguments[0]) if node.name == "grad" else node.name]
        sample = self.sample(oracle, self.point(node.arguments[-1], bound))
        if node.name == "grad" or not oracle.family.is_function:
            return sample.output
        return self.function_value(oracle, sample)

    def function_value(self, oracle: Oracle, sample: Sample) -> Quadratic:
        return Quadratic(values={} if oracle.family.indicator else {sample.value: self.one})

    def point(self, node: Node, bound: Bound) -> Vector:
        """Points are told apart by how they are written, never by their numbers."""
        vector = as_vector(self.evaluate(node, bound))
        return vector if vector.name else Vector(vector.terms, str(resolved(node, bound)))

    def sample(self, oracle: Oracle, point: Vector) -> Sample:
        samples, label = self.samples[oracle.name], str(point.name)
        if label not in samples:
            if len(samples) > limits.FULL_HORIZON_POINTS:
                raise InputError(f"more than {limits.FULL_HORIZON_POINTS} points, the limit")
            offset = self._offset(oracle, label)
            output = point - offset if oracle.family.fixed_point else offset
            samples[label] = Sample(point, output, f"{oracle.name}({label})")
        return samples[label]

    def _offset(self, oracle: Oracle, label: str) -> Vector:
        """A new output of the oracle, or for a map with a fixed point its residual."""
        atom = output_name(oracle, label)
        if oracle.family.fixed_point:
            return Vector({f"{label} - {atom}": self.one})
        at_solution = self.samples[oracle.name][STAR].output
        if at_solution.terms:
            atom += f" - {output_name(oracle, STAR)}"
        return at_solution + Vector({atom: self.one})

    def _sample_solution(self) -> None:
        summed = [o for o in self.problem.oracles.values() if not o.family.fixed_point]
        total = Vector()
        for oracle in self.problem.oracles.values():
            if oracle.family.fixed_point:
                output = self.star
            elif oracle is summed[-1]:
                output = total * -1
            else:
                output = Vector({output_name(oracle, STAR): self.one})
                total += output
            self.samples[oracle.name][STAR] = Sample(self.star, output, f"{oracle.name}({STAR})")

    def _implicit_step(self, node: Call, bound: Bound, label: str | None) -> Vector:
        """The point p with p + t A(p) = x, where A(p) is the oracle's one output at p."""
        oracle = self.problem.oracles[str(node.arguments[0])]
        key = (oracle.name, str(resolved(node, bound)))
        if key not in self.implicit_points:
            step = self.evaluate(node.arguments[1], bound)
            start = as_vector(self.evaluate(node.arguments[2], bound))
            if not self.numbers.holds(step, strict=oracle.family.indicator):
                raise InputError(f"the step of '{node}' must be positive")
            label = label or key[1]
            offset = self._offset(oracle, label)
            if oracle.family.fixed_point:
                point = (start + offset * step) * self.numbers.divide(self.one, self.one + step)
            else:
                point = start - offset * step
            self.implicit_points[key] = Vector(point.terms, label)
            self.sample(oracle, self.implicit_points[key])
        return self.implicit_points[key]

    # Sums, means and minima

    def _reduction(self, node: Call, bound: Bound) -> Value:
        term, _, first, last = node.arguments
        variable = str(bound_variable(node))
        terms = Range(term, variable, index_of(first, bound), index_of(last, bound), bound)
        count = terms.last - terms.first + 1
        if node.name != "sum" and not self.region.nonnegative(count - 1):
            raise InputError(f"'{node}' has no terms at this N")
        if node.name == "min":
            name = str(resolved(node, bound))
            self.minima[name] = terms
            return self.atom(name, Kind.QUANTITY)
        total = self._sum(node, terms)
        if node.name == "sum":
            return total
        return total * self.numbers.divide(self.one, self.region.count(count, self.numbers))

    def term(self, terms: Range, index: Index) -> Value:
        return self.evaluate(terms.term, {**terms.bound, terms.variable: index})

    def _listed_sum(self, terms: Range, first: Index, count: int) -> Value:
        self._summands += max(count, 0)
        if self._summands > limits.SUMMANDS:
            raise InputError(f"the sums have more than {limits.SUMMANDS:,} terms, the limit")
        total = self.numbers.rational(0)
        for offset in range(count):
            total = plus(total, self.term(terms, first + offset))
        return total

    def _sum(self, node: Call, terms: Range) -> Value:
        """A sum of unknown length is an atom, and its neighbours differ from it by a few terms."""
        kind = self.vocabulary.kind(terms.term, (*terms.bound, terms.variable))
        count = terms.last - terms.first + 1
        count = count if kind in (Kind.VECTOR, Kind.QUANTITY) else self.region.pinned(count)
        if count.is_constant:
            return self._listed_sum(terms, terms.first, count.constant)
        if not self.region.nonnegative(count):
            raise InputError(f"'{node}' may end before it starts")
        outer = {name: index for name, index in terms.bound.items() if name != terms.variable}
        # '@' is no name of the language, so the running index cannot be confused with another.
        summand = resolved(substitute(terms.term, {terms.variable: Name("@")}), outer)
        key = (str(summand), str(terms.first), str(terms.last - terms.last.constant))
        if key not in self._running_sums:
            name = str(resolved(Call("sum", node.arguments), terms.bound))
            self._running_sums[key] = (terms.last, self.atom(name, kind))
        last, total = self._running_sums[key]
        extra = (terms.last - last).constant
        if extra >= 0:
            return plus(total, self._listed_sum(terms, last + 1, extra))
        return plus(total, self._listed_sum(terms, terms.last + 1, -extra) * -1)


def output_name(oracle: Oracle, label: str) -> str:
    return (
        f"grad({oracle.name}, {label})" if oracle.family.is_function else f"{oracle.name}({label})"
    )
