"""Where to look for a potential: the user's terms, or quadratic forms in the method's state."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product

import numpy as np

from symbolic.algebra.arithmetic import Bound, Numbers, Value
from symbolic.algebra.gram import Scalar, Vector
from symbolic.derive.samples import Values
from symbolic.errors import InputError
from symbolic.kernel.signs import Cone
from symbolic.language.formula import (
    REDUCTIONS,
    Call,
    Element,
    Name,
    Node,
    Product,
    Sum,
    bound_variable,
    children,
    difference,
    free_names,
    substitute,
    walk,
)
from symbolic.language.index import GENERIC, HORIZON, Index, K, index_of
from symbolic.language.kinds import Kind
from symbolic.language.label import STAR, resolved
from symbolic.language.problem import Problem
from symbolic.language.rules import Rule
from symbolic.model.chain import START, STEP, Chain, Potential, StateKinds, Window
from symbolic.model.facts import EACH, covers
from symbolic.model.inequalities import MIN, Key, Stage
from symbolic.model.program import Builder
from symbolic.model.region import Instant, possible_rules
from symbolic.model.setup import Setup
from symbolic.model.trajectory import Entry, Place
from symbolic.writing import ONE, fresh_name, replaced, scaled_by

_N, _MIDDLE, _MOST_SPECIAL_STEPS = 16, 8, 7
_FURTHER = {"": None, ", and the final point": HORIZON, ", and the first point": Index()}


@dataclass(frozen=True)
class Template:
    description: str
    potential: Potential
    is_listed: bool = False

    def ending_at(self, last: int) -> Template:
        """The end takes over the steps beyond N + last."""
        return replace(self, potential=replace(self.potential, last=min(last, self.potential.last)))


def inner(u: Node, v: Node) -> Node:
    return Call("norm2", (u,)) if u == v else Call("dot", (u, v))


def shifted(node: Node, steps: int) -> Node:
    return resolved(node, {"k": K + steps})


def _reductions(node: Node) -> Iterator[Call]:
    """The outermost sums, means and minima."""
    if isinstance(node, Call) and node.name in REDUCTIONS and bound_variable(node):
        yield node
    else:
        for child in children(node):
            yield from _reductions(child)


def running_terms(problem: Problem) -> list[Node]:
    """The minima of the measure, and its sums as far as step k."""
    terms: list[Node] = []
    for call in _reductions(problem.measure):
        if call.name == "min":
            terms.append(resolved(call, {}))
        elif problem.vocabulary.kind(call) == Kind.QUANTITY:
            terms.append(_sum_so_far(problem, call))
    return terms


def awaited_terms(problem: Problem) -> list[Node]:
    """What a `given` says of later iterates. The potential carries it from the start to the end."""
    parts = (part for relation in problem.given for part in walk(relation.slack))
    calls = (part for part in parts if isinstance(part, Call) and "N" in free_names(part))
    late = [c for c in calls if free_names(c) <= {"N", *problem.vocabulary.names, *problem.oracles}]
    points = [(call.name, call.arguments[0]) for call in late if call.name in problem.oracles]
    return [*_function_gaps(problem, points), *(c for c in late if c.name in ("norm2", "dot"))]


def _sum_so_far(problem: Problem, call: Call) -> Node:
    term, variable, first, _ = call.arguments
    fresh = Name(fresh_name(problem, "jil"))
    return Call("sum", (substitute(term, {str(variable): fresh}), fresh, first, (K - 1).formula))


def _holds_last_point(term: Node) -> bool:
    """An inner product with an element such as x[N]."""
    elements = (n for n in walk(term) if isinstance(n, Element))
    return getattr(term, "name", "") == "dot" and any(free_names(e) == {"N"} for e in elements)


def _knows_horizon(problem: Problem) -> bool:
    """Whether a rule counts the steps that are left, as N - k does."""
    rules = (sequence.general.value for sequence in problem.sequences.values() if sequence.general)
    sums = (part for rule in rules for part in walk(rule) if isinstance(part, Sum))
    return any(free_names(part) == {"k", "N"} for part in sums)


def leads(node: Node) -> list[int]:
    """How far ahead of k each element of a formula is."""
    elements = [n for n in walk(node) if isinstance(n, Element) and free_names(n) == {"k"}]
    return [index_of(element.indices[0], GENERIC).constant for element in elements]


class _Probe(Window):
    """A window that notes whether it met a special first or last step."""

    special = False

    def element(self, node: Element, bound: Bound) -> Value:
        sequence = self.sequences.get(node.name)
        if sequence and sequence.general and "k" in free_names(node):
            place = Place.of(node, bound)
            rule = possible_rules(self.region, sequence, place.at)[0]
            if rule is None:  # a starting point, where the later elements follow from the state
                self.special |= bool(place.at.k) and not self.is_opaque(place)
            elif not rule.is_general:
                self.special |= self._matters(place, rule, sequence.general)
        return super().element(node, bound)

    def _matters(self, place: Place, rule: Rule, general: Rule) -> bool:
        """The value that a recurrence starts from is no exception, since it is left unknown."""
        if self.problem.kind(place.name) != Kind.COEFFICIENT:
            return bool(place.at.k) and not self.is_opaque(place)
        if any(name == place.name for name, _ in general.references()):
            return bool(rule.index.N) != self.sequences[place.name].runs_backward
        return True


class Survey:
    """Runs one generic step of the method, to see what it reads and what it calls."""

    def __init__(
        self, problem: Problem, numbers: Numbers, design: Callable[[Entry], Scalar]
    ) -> None:
        self.problem, self.numbers, self.design = problem, numbers, design
        self.shape = StateKinds.of(problem)

    def window(self, memory: int, k: int = _MIDDLE) -> _Probe:
        instant = Instant(_N, k, K)
        return _Probe(self.problem, self.numbers, instant, self.design, self.shape, K - memory)

    def laid_out(self, terms: Sequence[Node], memory: int, signed: bool) -> Potential:
        """The potential with the widest range of k on which every step has the same shape."""
        terms = [*terms, *running_terms(self.problem)]
        terms += [term for term in awaited_terms(self.problem) if term not in terms]

        def is_generic(k: int) -> bool:
            window = self.window(memory, k)
            try:
                for term in terms:
                    window.quantity(term), window.quantity(term, k=K + 1)
            except InputError:
                return False
            opaque = [place for place in window.elements if window.is_opaque(place)]
            margins = (p.at - max(self.problem.sequences[p.name].lowest, 0) for p in opaque)
            return not window.special and all(map(window.region.nonnegative, margins))

        firsts = range(memory, _MOST_SPECIAL_STEPS)
        lasts = range(self._last_seen(), -_MOST_SPECIAL_STEPS, -1)
        first = next((k for k in firsts if is_generic(k)), None)
        last = next((j for j in lasts if is_generic(_N + j - 1)), None)
        if first is None or last is None:
            raise InputError("the steps of the method have no common shape")
        if signed and any(map(_holds_last_point, terms)) and _knows_horizon(self.problem):
            last = min(last, -1)  # only the end can see that the last step lands on that point
        return Potential(tuple(terms), first, last, memory, signed)

    def _last_seen(self) -> int:
        """1 if the measure gathers a term at every step up to N, so that step N counts too."""
        calls = list(_reductions(self.problem.measure))
        gathered = sum(isinstance(n, Element) for call in calls for n in walk(call))
        only = gathered == sum(isinstance(n, Element) for n in walk(self.problem.measure))
        ends = [index_of(call.arguments[3], GENERIC) for call in calls]
        is_gathered = only and bool(calls) and all(e == HORIZON for e in ends)
        return int(is_gathered and not awaited_terms(self.problem))

    def measured_points(self, as_they_lie: bool = False) -> list[tuple[str, Node]]:
        """Where the measure calls an oracle, with the last step renamed k.

        `as_they_lie`, y[N-1] becomes y[k-1] and not y[k].
        """
        window = self.window(0)
        summands = [
            substitute(call.arguments[0], {str(bound_variable(call)): Name("k")})
            for call in _reductions(self.problem.measure)
        ]
        for node in summands or [substitute(self.problem.measure, {"N": Name("k")})]:
            window.value(node)
        return self._points(window, as_they_lie and not summands)

    def stepped(self) -> _Probe:
        window = self.window(0)
        for name in sorted(self.shape.states):
            window.value(Element(name, ((K + 1).formula,)))
        return window

    def queried_points(self) -> list[tuple[str, Node]]:
        return self._points(self.stepped())

    def _points(self, window: Window, as_they_lie: bool = False) -> list[tuple[str, Node]]:
        points = [(name, p.formula) for name, samples in window.samples.items() for p in samples]
        latest = [(name, p, max(leads(p))) for name, p in points if leads(p)]
        ahead = max([0, *(lead for _, _, lead in latest)])
        return [(name, shifted(p, -(ahead if as_they_lie else lead))) for name, p, lead in latest]

    def state(self) -> tuple[list[Node], list[Node]]:
        """The elements that the next step reads, and the starting points that it returns to."""
        window = self.stepped()
        places = [p for p in window.elements if self.problem.kind(p.name) == Kind.VECTOR]
        read = [p for p in places if window.is_opaque(p) and p.at.k]
        read.sort(key=lambda place: (-place.at.constant, place.name != "x", place.name))
        anchors = [place for place in places if place.at.is_constant]
        return [p.formula for p in read], [p.formula for p in anchors]

    def independent(self, vectors: Sequence[Node], memory: int) -> list[Node]:
        window, kept = self.window(memory), list[Node]()
        for vector in vectors:
            table = coordinates([window.value(node) for node in [*kept, vector]])
            if np.linalg.matrix_rank(table, tol=1e-9) > len(kept):
                kept.append(vector)
        return kept


def smallest_horizon(layout: Potential) -> int:
    return max(1, layout.first - layout.last)


def block_keys(
    problem: Problem, layout: Potential, stage: Stage, floats: Numbers, values: Values
) -> list[Key]:
    """The inequalities that the start, a generic step or the end can use."""
    builder, N = Builder(1.0, Setup(problem, 1).symmetric), max(1, layout.first - layout.last) + 8
    chain = Chain(problem, layout, floats, values.design, builder)
    if stage == STEP:
        chain.step(N, layout.first + 4)
    else:
        (chain.start if stage == START else chain.end)(N)
    keys = [constraint.key.generic for constraint in builder.constraints]
    cone = cone_of(layout, stage)

    def is_usable(key: Key) -> bool:
        if key.rule == MIN and isinstance(call := key.at[0].formula, Call):
            low, at, high = (
                index_of(n, {**GENERIC, **cone.bound})
                for n in (call.arguments[2], key.at[1].formula, call.arguments[3])
            )
            return cone.nonnegative(at - low) and cone.nonnegative(high - at)
        if key.rule == EACH:
            number, at = (index_of(p.formula, {**GENERIC, **cone.bound}) for p in key.at[:2])
            return covers(cone, problem.conditions[number.constant - 1], at)
        # One that is the same at every step belongs to an end.
        return stage != STEP or any("k" in free_names(point.formula) for point in key.at)

    return list(filter(is_usable, keys))


def cone_of(layout: Potential, stage: Stage) -> Cone:
    first, last = Index(layout.first), HORIZON + layout.last
    low, high = {START: (first, first), STEP: (first, last - 1)}.get(stage, (last, last))
    return Cone(smallest_horizon(layout), low, high)


def horizon_keys(problem: Problem, N: int, floats: Numbers, values: Values) -> list[Key]:
    setup = Setup(problem, N)
    design = {entry: values.design(entry) for entry in setup.entries}
    return [constraint.key for constraint in setup.program(floats, design).constraints]


def coordinates(vectors: Sequence[Vector]) -> np.ndarray:
    atoms = sorted({atom for vector in vectors for atom in vector.terms})
    table = [[float(vector.terms.get(atom, 0.0)) for atom in atoms] for vector in vectors]
    return np.array(table).reshape(len(vectors), len(atoms))


def listed_templates(survey: Survey) -> list[Template]:
    terms = survey.problem.potential
    memory = -min([0, *(lead for term in terms for lead in leads(term))])
    potential = survey.laid_out(terms, memory, signed=False)
    return [
        Template("the listed terms", potential, True),
        Template("the listed terms, with either sign", replace(potential, signed=True), True),
    ]


def general_templates(survey: Survey, also: Sequence[tuple[str, Node]] = ()) -> list[Template]:
    """From the leanest to the richest. A richer one may be stronger, but harder to guess.

    Each holds the function values at the points in `also` too.
    """
    problem = survey.problem
    state, anchors = survey.state()
    measured = survey.measured_points()
    current = [*measured, *survey.queried_points()]
    earlier = [(name, shifted(point, -1)) for name, point in current]
    final = [(name, resolved(point, {"k": HORIZON})) for name, point in measured or current]
    initial = [(name, resolved(point, {"k": Index()})) for name, point in measured]
    before = [shifted(element, -1) for element in state]
    choices = [
        ("the iterates", 0, anchors + state, measured, []),
        ("the state", 0, anchors + state, current, current),
        ("the state and the last step", 1, anchors + state + before, measured + earlier, earlier),
        ("two states", 1, anchors + state + before, current + earlier, current + earlier),
        ("the state and the final point", 0, anchors + state, current + final, current + final),
        ("the state and the first point", 0, anchors + state, current + initial, current + initial),
    ]
    templates: list[Template] = []
    if gaps := _averaged_terms(problem):
        basis = survey.independent(_vectors(survey, anchors + state, []), 0)
        squares = [inner(u, v) for u, v in combinations_with_replacement(basis, 2)]
        return [
            Template("the iterates and their average", survey.laid_out([*gaps, *squares], 0, True))
        ]
    if not problem.given and (values := _function_gaps(problem, measured)):
        # Nothing is given of the distance to x_star, so only a set can bound it.
        templates.append(Template("the function values", survey.laid_out(values, 0, False)))
    if divergences := _divergences(problem, state):
        layout = survey.laid_out([*_function_gaps(problem, measured), *divergences], 0, False)
        templates.append(Template("the measure and the given divergence", layout))
    for description, memory, elements, valued, sloped in choices:
        points = list(dict.fromkeys([*elements, *(point for _, point in valued)]))
        try:
            vectors = _vectors(survey, points, sloped)
            basis = survey.independent(vectors, memory)
            squares = [inner(u, v) for u, v in combinations_with_replacement(basis, 2)]
            terms = [*_function_gaps(problem, [*valued, *also]), *squares]
            potential = survey.laid_out(terms, memory, signed=True)
        except InputError:
            continue
        if all(potential != template.potential for template in templates):
            templates.append(Template(description, potential))
    return templates


def _divergences(problem: Problem, state: Sequence[Node]) -> list[Node]:
    """What is given of one starting point, moved to each point of the state.

    Squares and function values are left out: every template holds them.
    """
    terms = []
    for term in (s for given in problem.given for s in _summands(problem, given.slack)):
        starts = {n for n in walk(term) if isinstance(n, Element) and not free_names(n)}
        if len(starts) == 1 and isinstance(term, Sum):
            terms += [replaced(term, dict.fromkeys(starts, point)) for point in state]
    return terms


def _summands(problem: Problem, node: Node) -> Iterator[Node]:
    """Without their signs and coefficients. A sum with a coefficient stays whole."""
    for _, term in node.terms if isinstance(node, Sum) else ():
        if isinstance(term, Sum):
            yield from _summands(problem, term)
        else:
            parts = [part for _, part in term.factors] if isinstance(term, Product) else [term]
            yield from (part for part in parts if problem.vocabulary.kind(part) == Kind.QUANTITY)


def windows_of(survey: Survey, longest_memory: int, further: bool = True) -> Iterator[Template]:
    """Potentials over the state and what the last few steps saw, the smallest first.

    With `further`, each may also hold the final or the first point of the measure.
    """
    if _averaged_terms(survey.problem):
        yield from general_templates(survey)
        return
    measured, queried = survey.measured_points(as_they_lie=True), survey.queried_points()

    choices = [("the iterates", measured, []), ("the state", measured, measured)]
    choices.append(("the state and its oracles", measured + queried, measured + queried))
    for steps in range(1, longest_memory + 1):
        seen, words = measured + _back(queried, steps), f"the state and {_last(steps)}"
        choices += [(words, seen, seen), (words, seen + queried, seen + queried)]
    layouts, ends = set[Potential](), [*_FURTHER.items()][: None if further else 1]
    for group in (choices[:3], *([choice] for choice in choices[3:])):
        found = []
        for (words, valued, sloped), (more, index) in product(group, ends):
            fixed = [
                (n, resolved(p, {"k": index})) for n, p in measured or queried if index is not None
            ]
            with suppress(InputError):
                size, layout = _window(survey, valued + fixed, sloped + fixed)
                found += [(size + 2 * bool(fixed), Template(words + more, layout))]
        for _, template in sorted(found, key=lambda pair: pair[0]):
            if template.potential not in layouts:
                layouts.add(template.potential)
                yield template


def own_calls(survey: Survey, means: Sequence[tuple[str, Node]] = ()) -> Template:
    """Nothing at the measure's points, but the values at the `means`, each at first one point."""
    _, layout = _window(survey, [*survey.queried_points(), *means], survey.queried_points())
    words = "the method's own calls" + " and the mean" * bool(means)
    return Template(words, replace(layout, first=max(layout.first, int(bool(means)))))


def recent_calls(survey: Survey, steps: int) -> Template:
    """The values and the outputs at the method's own calls, over the last few steps."""
    seen = _back(survey.queried_points(), steps)
    return Template(f"the method's calls over {_last(steps)}", _window(survey, seen, seen)[1])


def _back(points: Sequence[tuple[str, Node]], steps: int) -> list[tuple[str, Node]]:
    return [(name, shifted(p, -j)) for j in range(1, steps + 1) for name, p in points]


def _last(steps: int) -> str:
    return "the last " + ("step" if steps == 1 else f"{steps} steps")


def _window(
    survey: Survey, valued: Sequence[tuple[str, Node]], sloped: Sequence[tuple[str, Node]]
) -> tuple[int, Potential]:
    """How many vectors it has, and the potential with values and outputs at these points."""
    state, anchors = survey.state()
    points = list(dict.fromkeys([*anchors, *state, *(point for _, point in valued)]))
    memory = -min([0, *(lead for _, point in valued for lead in leads(point))])
    if memory:
        memory = max([memory, *(-lead for point in state for lead in leads(point))])
    basis = survey.independent(_vectors(survey, points, sloped), memory)
    squares = [inner(u, v) for u, v in combinations_with_replacement(basis, 2)]
    layout = survey.laid_out([*_function_gaps(survey.problem, valued), *squares], memory, True)
    return len(basis), replace(layout, all_bounds=True)


def _averaged_terms(problem: Problem) -> list[Node]:
    """For f(mean of points): the terms that Jensen's inequality has gathered by step k."""
    terms: list[Node] = []
    for node in walk(problem.measure):
        match node:
            case Call(name, (Call("mean") as average,)) if name in problem.oracles:
                first = index_of(average.arguments[2], GENERIC)
                count = scaled_by((K - first).formula, average)
                slope = problem.oracles[name].output(average)
                terms += _function_gaps(problem, [(name, average)])
                terms.append(inner(slope, difference(_sum_so_far(problem, average), count)))
    return terms


def _function_gaps(problem: Problem, points: Sequence[tuple[str, Node]]) -> list[Node]:
    return [
        difference(Call(name, (point,)), Call(name, (STAR.formula,)))
        for name, point in dict.fromkeys(points)
        if problem.oracles[name].family.is_function and not problem.oracles[name].family.indicator
    ]


def _vectors(
    survey: Survey, points: Sequence[Node], sloped: Sequence[tuple[str, Node]]
) -> list[Node]:
    """Natural vectors, the preferred ones first. All are invariant under translation."""
    problem, star = survey.problem, STAR.formula
    directions = [p for p in points if isinstance(p, Element) and p.name in survey.shape.directions]
    positions = [p for p in points if p not in directions]
    outputs: list[Node] = []
    for name, point in dict.fromkeys(sloped):
        output = problem.oracles[name].output(point)
        outputs.append(
            difference(point, output) if problem.oracles[name].family.fixed_point else output
        )
    summed = [oracle for _, oracle in problem.objective_terms]
    is_sum = len(summed) > 1 and all(c == ONE for c, _ in problem.objective_terms)
    outputs += [oracle.output(star) for oracle in summed[:-1]]
    totals = [
        Sum(tuple(("+", oracle.output(point)) for oracle in summed))
        for point in dict.fromkeys(point for _, point in sloped)
        if is_sum and all((oracle.name, point) in sloped for oracle in summed)
    ]
    gaps = [difference(p, q) for i, q in enumerate(positions) for p in positions[i + 1 :]]
    offsets = [difference(position, star) for position in positions]
    return [*offsets[:1], *totals, *outputs, *directions, *gaps, *offsets[1:]]
