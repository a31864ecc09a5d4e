"""From solved chains to the generic step in closed form: potential, recurrences and weights."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from symbolic.algebra.field import Ratio
from symbolic.derive.elimination import Matrix, eliminate
from symbolic.derive.fitting import Fitter, Sampled
from symbolic.derive.frontier import opaque_elements, recursive_scalars
from symbolic.derive.polynomials import factors, names_in
from symbolic.derive.sampled_scope import SampledScope
from symbolic.derive.samples import Array, NoProof, Point, Tools, Values
from symbolic.derive.squares import sum_of_squares
from symbolic.derive.survey import shifted
from symbolic.guess.relations import common_ratio
from symbolic.guess.units import Dimension, Units, per
from symbolic.kernel.scope import Context
from symbolic.kernel.signs import Cone
from symbolic.kernel.theorem import context_of
from symbolic.language.formula import Call, Element, Node, Power, Relation, free_names, walk
from symbolic.language.index import HORIZON, Index, K
from symbolic.language.label import Label
from symbolic.language.problem import Problem
from symbolic.model.chain import Potential
from symbolic.model.inequalities import Key, statement
from symbolic.writing import ZERO, element, fresh_name, scaled_by, total

T = TypeVar("T")
_MARGIN = 2  # steps at each end that are left out of the fit, since they are rarely unique
_MOST_RECURRENCES = 2


@dataclass(frozen=True)
class Observation:
    """One solved chain: the potential's coefficients and the step's weights, by k.

    With one end, the first two observations share their values, and the first is longer.
    """

    values: Values
    N: int
    coefficients: Mapping[int, Mapping[Node, float]]
    weights: Mapping[int, Mapping[Key, float]]
    given_weight: float
    has_one_end: bool
    horizon: int
    end_cost: float = 0.0  # what the bounds on the last gradients add


@dataclass(frozen=True)
class Draft:
    """potential[k] - potential[k+1] + cost[k] is the weighted inequalities plus squares.

    Those are shortest in the vectors of the `basis`, if there is one.
    """

    potential: Node
    dimension: Dimension
    rules: tuple[Relation, ...]
    weights: Mapping[Key, Node]
    cost: Node
    basis: Sequence[Node] = ()


@dataclass(frozen=True)
class Subject:
    """What a proof is about, and what may help to find it."""

    problem: Problem
    symbolic: tuple[str, ...]
    units: Units
    tools: Tools

    def context(self, rules: Sequence[Relation] = (), problem: Problem | None = None) -> Context:
        return context_of(problem or self.problem, tuple(rules), self.symbolic, ())

    def weight_dimension(self, potential: Dimension, key: Key) -> Dimension:
        return per(potential, self.units.dimension(statement(self.problem, key).slack))


class _Table:
    """The observations in one normalisation, at the steps away from both ends."""

    def __init__(self, observations: Sequence[Observation], scales: Sequence[float]) -> None:
        self.observations, self.scales = observations, scales
        self.rows = [
            (seen, scale, k)
            for seen, scale in zip(observations, scales, strict=True)
            for k in range(min(seen.weights) + _MARGIN, max(seen.weights) + 2 - _MARGIN)
        ]
        self.points = [Point(seen.values, seen.N, k) for seen, _, k in self.rows]

    def coefficient(self, term: Node, ahead: int = 0) -> Array:
        return np.array([seen.coefficients[k + ahead][term] / s for seen, s, k in self.rows])

    def weight(self, key: Key) -> Array:
        return np.array([seen.weights[k].get(key, 0.0) / s for seen, s, k in self.rows])

    def active(self, series: Mapping[T, Array]) -> dict[T, Array]:
        """Those that are more than rounding noise at some step."""
        largest = np.abs(np.array(list(series.values()))).max(axis=0, initial=0) if series else 0
        return {name: row for name, row in series.items() if (np.abs(row) > 1e-6 * largest).any()}


def drafts(
    subject: Subject, potential: Potential, observations: Sequence[Observation]
) -> Iterator[Draft]:
    """One draft for each way to scale the potential that leads anywhere."""
    failure = NoProof("no way to scale the potential led to a proof")
    options: list[tuple[list[float], Dimension, Node | None]] = [
        (*option, None) for option in _normalisations(subject, observations)
    ]
    if factor := _geometric_factor(subject, potential, observations):
        dimension = subject.units.dimension(subject.problem.measure)
        options.insert(0, ([1.0] * len(observations), dimension, factor))
    for scales, dimension, factor in options:
        try:
            table = _Table(observations, scales)
            yield _Drafter(subject, potential, table, dimension, factor).draft()
        except NoProof as error:
            failure = error
    raise failure


def _geometric_factor(
    subject: Subject, potential: Potential, observations: Sequence[Observation]
) -> Node | None:
    """ratio^(steps left), if each coefficient is that times a polynomial, and the ratio needs N."""
    ratios = []
    for seen in observations if observations[0].has_one_end else ():
        table = _Table([seen], [1.0])
        terms = next(iter(seen.coefficients.values()))
        rows = table.active({term: _with_next(table, term) for term in terms})
        if (ratio := common_ratio(list(rows.values()))) is None:
            return None
        ratios.append(1 / ratio)
    if not ratios or abs(ratios[0] - ratios[1]) < 1e-4 * ratios[0]:
        return None
    points = [Point(seen.values, seen.N, 0) for seen in observations]
    found = Fitter(subject.units, points, subject.tools).formula(Sampled(np.array(ratios), {}))
    return found and Power(found, (HORIZON + potential.last - K).formula)


def _divisors(value: Ratio) -> set[str]:
    is_moving = (f for f, _ in factors(value.denominator) if "k" in names_in(value.field, f))
    return set(map(str, is_moving))


def _with_next(table: _Table, term: Node) -> Array:
    return np.append(table.coefficient(term), table.coefficient(term, 1)[-1])


def _normalisations(
    subject: Subject, observations: Sequence[Observation]
) -> Iterator[tuple[list[float], Dimension]]:
    """Set to 1 a coefficient that does not change, the measure's weight, or the given's."""
    problem, dimension = subject.problem, subject.units.dimension
    options: list[tuple[list[float], Dimension]] = []
    for term in next(iter(observations[0].coefficients.values())):
        series = [_Table([seen], [1.0]).coefficient(term) for seen in observations]
        if all(np.ptp(row) < 1e-6 * abs(row[0]) and abs(row[0]) > 1e-7 for row in series):
            options.append(([abs(float(row.mean())) for row in series], dimension(term)))
    if observations[0].has_one_end:
        options.append(([1.0] * len(observations), dimension(problem.measure)))
    if all(seen.given_weight > 0 for seen in observations):
        options.append(([s.given_weight for s in observations], dimension(problem.given[0].slack)))
    for position, (scales, _) in enumerate(options):
        ratios = (np.divide(scales, earlier) for earlier, _ in options[:position])
        if all(np.ptp(ratio) > 1e-5 * ratio[0] for ratio in ratios):
            yield options[position]


class _Drafter:
    def __init__(
        self,
        subject: Subject,
        potential: Potential,
        table: _Table,
        dimension: Dimension,
        factor: Node | None,
    ) -> None:
        self.subject, self.potential, self.table = subject, potential, table
        self.dimension, self.factor = dimension, factor
        self.fitter = Fitter(subject.units, table.points, subject.tools, factor)
        terms = next(iter(table.observations[0].coefficients.values()))
        self.terms = table.active({term: table.coefficient(term) for term in terms})
        # The sequences that have no closed form, with the term whose coefficient each one is.
        self.unknown: dict[str, Node] = {}

    def _series(self, term: Node, ahead: int = 0) -> Sampled:
        dimension = per(self.dimension, self.subject.units.dimension(term))
        return Sampled(self.table.coefficient(term, ahead), dimension)

    def _unknown_at(self, ahead: int) -> dict[Node, Sampled]:
        return {element(n, K + ahead): self._series(t, ahead) for n, t in self.unknown.items()}

    def draft(self) -> Draft:
        coefficients = {term: self._coefficient(term) for term in self.terms}
        problem = self.subject.problem
        unknown = {f"{name}[k]": {"start": 0} for name in self.unknown}
        context = self.subject.context(
            (), problem.replace(design=problem.table["design"] | unknown)
        )
        backward, anchors = self._anchors()
        written = self._written(context, coefficients)
        recurrences, weights, cost = self._step(context, written, backward)
        rules = [rule for pair in zip(anchors, recurrences, strict=True) for rule in pair]
        written = total([written, self._end_cost(context)])
        return Draft(written, self.dimension, tuple(rules), weights, cost)

    def _end_cost(self, context: Context) -> Node:
        observations = self.table.observations
        costs = np.array([seen.end_cost for seen in observations]) / self.table.scales
        points = [Point(seen.values, seen.N, 0) for seen in observations]
        fitter = Fitter(self.subject.units, points, self.subject.tools)
        if (found := fitter.formula(Sampled(costs * (costs > 1e-7), self.dimension))) is None:
            raise NoProof("no closed form was found for the cost of the last step")
        bench = self._bench(context, [part for part in walk(found) if isinstance(part, Element)])
        return bench.formula(bench.value(found))

    def _coefficient(self, term: Node) -> Node:
        is_plain = not (self.unknown or self.factor or self._has_recurrences)
        hopeless = is_plain and self._is_geometric(term)
        found = None if hopeless else self.fitter.formula(self._series(term), self._unknown_at(0))
        if found is not None:
            return found
        if len(self.unknown) == _MOST_RECURRENCES or not self._may_recur(term):
            raise NoProof(f"no closed form or recurrence was found for the coefficient of {term}")
        name = fresh_name(self.subject.problem, "badpsw", list(self.unknown))
        self.unknown[name] = term
        return element(name, K)

    def _may_recur(self, term: Node) -> bool:
        """Whether two horizons agree on it, counted from the first step or from the last."""
        # One horizon at a time finds recurrences too, and writes them without a division.
        if not self.table.observations[0].has_one_end:
            return False
        pairs = zip(self.table.observations[:2], self.table.scales, strict=False)
        long, short = (_Table([seen], [scale]).coefficient(term) for seen, scale in pairs)
        ends = (long[: len(short)], long[-len(short) :])
        return any(v.indices for v in self.subject.problem.design.values()) or any(
            np.allclose(part, short, rtol=1e-3, atol=0) for part in ends
        )

    @property
    def _has_recurrences(self) -> bool:
        return bool(recursive_scalars(self.subject.problem))

    def _is_geometric(self, term: Node) -> bool:
        """Whether its differences have a constant ratio, which no rational function of k has."""
        steps = np.diff(_Table(self.table.observations[:1], [1.0]).coefficient(term))
        ratios = steps[1:] / np.where(steps[:-1] == 0, np.nan, steps[:-1])
        return bool(np.ptp(ratios) < 1e-4 and abs(ratios[0] - 1) > 1e-3)

    def _anchors(self) -> tuple[bool, list[Relation]]:
        """The direction of the recurrences, and their first values."""
        observations, first, last = (
            self.table.observations,
            self.potential.first,
            self.potential.last,
        )
        for end in (HORIZON + last, Index(first), HORIZON + last - 1, Index(first + 1)):
            points = [
                Point(seen.values, seen.N, end.constant + end.N * seen.N) for seen in observations
            ]
            fitter, anchors = Fitter(self.subject.units, points, self.subject.tools), []
            for name, term in self.unknown.items():
                pairs = zip(observations, self.table.scales, points, strict=True)
                numbers = np.array([s.coefficients[p.k][term] / scale for s, scale, p in pairs])
                series = self._series(term)
                numbers[np.abs(numbers) < 1e-7 * np.abs(series.numbers).max()] = 0
                value = fitter.formula(Sampled(numbers, series.dimension), thorough=False)
                if value is None or "k" in free_names(value):
                    break
                anchors.append(Relation(element(name, end), "=", value))
            else:
                return bool(end.N), anchors
        term = next(iter(self.unknown.values()))
        raise NoProof(f"no closed form or first value was found for the coefficient of {term}")

    def _bench(self, context: Context, opaque: Sequence[Node]) -> SampledScope:
        bench = SampledScope(context, self._cone, opaque, self.table.points, self.subject.tools)
        for node, series in (self._unknown_at(0) | self._unknown_at(1)).items():
            bench.data[Label(node)] = series.numbers
        return bench

    @property
    def _cone(self) -> Cone:
        first, last = self.potential.first + 1, self.potential.last - 1
        return Cone(first - last + 1, Index(first), HORIZON + last - 1)

    def _written(self, context: Context, coefficients: Mapping[Node, Node]) -> Node:
        """The potential, with its inner products as complete squares if that is shorter."""
        elements = [n for c in coefficients.values() for n in walk(c) if isinstance(n, Element)]
        bench = self._bench(context, [e for e in elements if e.name in context.problem.sequences])
        values = {term: bench.value(coefficient) for term, coefficient in coefficients.items()}
        products = {
            t: v for t, v in values.items() if isinstance(t, Call) and t.name in ("norm2", "dot")
        }
        written = {term: scaled_by(bench.formula(value), term) for term, value in values.items()}
        plain = total(written.values())
        vectors = {Label(vector): None for term in products for vector in term.arguments}
        matrix: Matrix = {(u, v): bench.field.number(0) for u in vectors for v in vectors}
        for term, value in products.items():
            u, v = Label(term.arguments[0]), Label(term.arguments[-1])
            matrix[u, v] += value / 2
            matrix[v, u] += value / 2
        try:
            squares = sum_of_squares(bench, matrix)
        except NoProof:
            return plain
        divisors = {f for c in values.values() for f in _divisors(c)}
        if len(squares) >= len(products) or any(
            not _divisors(bench.value(weight)) <= divisors for weight, _ in squares
        ):  # a new divisor may vanish at an end
            return plain
        others = [node for term, node in written.items() if term not in products]
        completed = total([*others, *(scaled_by(w, Call("norm2", (v,))) for w, v in squares)])
        return min(plain, completed, key=lambda node: len(str(node)))

    def _step(
        self, context: Context, potential: Node, backward: bool
    ) -> tuple[list[Relation], dict[Key, Node], Node]:
        keys = {key: None for seen, _, k in self.table.rows for key in seen.weights[k]}
        numbers = self.table.active({key: self.table.weight(key) for key in keys})
        formulas = [potential, shifted(potential, 1)]
        opaque = opaque_elements(
            context, self._cone, self.potential.memory, formulas, list(numbers)
        )
        bench = self._bench(context, opaque)
        new, old = (0, 1) if backward else (1, 0)
        others: dict[Hashable, Ratio | None] = {}
        for node, series in self._unknown_at(new).items():
            found = self.fitter.formula(series, self._unknown_at(old), thorough=False)
            others[Label(node)] = None if found is None else bench.value(found)

        def guess(key: Key) -> Ratio | None:
            series = Sampled(numbers[key], self.subject.weight_dimension(self.dimension, key))
            found = self.fitter.formula(series, self._unknown_at(old))
            return None if found is None else bench.value(found)

        fixed = bench.quantity(potential) - bench.quantity(potential, k=K + 1)
        slacks = bench.slacks(list(numbers))
        solved = eliminate(bench, fixed, numbers, slacks, others, guess)
        rules = [
            Relation(node, "=", bench.formula(solved.others[Label(node)]))
            for node in self._unknown_at(new)
        ]
        weights = {key: bench.formula(value) for key, value in solved.weights.items()}
        cost = bench.formula(-solved.constant)
        return rules, {key: weight for key, weight in weights.items() if weight != ZERO}, cost
