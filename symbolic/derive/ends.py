"""The identities that happen once: the start, the end, and each horizon too short for the chain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from symbolic.algebra.field import Ratio
from symbolic.algebra.gram import Quadratic, Vector
from symbolic.derive.blocks import block_keys, horizon_keys
from symbolic.derive.draft import Subject
from symbolic.derive.elimination import change_of_basis, eliminate, gram_matrix
from symbolic.derive.fitting import Fitter, Sampled
from symbolic.derive.frontier import opaque_elements
from symbolic.derive.lemmas import Knowledge
from symbolic.derive.sampled_scope import SampledScope
from symbolic.derive.samples import NoProof
from symbolic.derive.squares import sum_of_squares
from symbolic.guess.units import Dimension, per
from symbolic.kernel.proof import Argument, Identity
from symbolic.kernel.signs import Cone
from symbolic.language.formula import Node
from symbolic.language.label import Atom, resolved
from symbolic.model.chain import END, START, Potential
from symbolic.model.inequalities import Key, Stage, is_equation
from symbolic.model.program import Builder, Program
from symbolic.writing import ONE, ZERO, total

SCALE, _UNIT = Key("", "scale", ()), Atom(ONE, owner="1")


def identity_of(
    bench: SampledScope,
    opaque: Sequence[Node],
    fixed: Quadratic,
    weights: Mapping[Key, Node],
    basis: Sequence[Node] = (),
) -> Identity:
    """Complete the squares that these weights leave, perhaps in the vectors of a `basis`."""
    weights = {key: weight for key, weight in weights.items() if bench.value(weight) != 0}
    for key, slack in zip(weights, bench.slacks(list(weights)), strict=True):
        fixed -= slack * bench.value(weights[key])
    if any(value != 0 for value in fixed.values.values()):
        raise NoProof("the function values do not cancel at this end of the range")
    matrix = gram_matrix(bench, change_of_basis(bench, basis)(fixed) if basis else fixed)
    squares = sum_of_squares(bench, matrix, in_atoms=bool(basis))
    return Identity(Argument(tuple(opaque)), weights, tuple(squares), ZERO)


@dataclass(frozen=True)
class Ends:
    """`layout.terms` is the whole potential, as one term."""

    subject: Subject
    knowledge: Knowledge
    layout: Potential
    dimension: Dimension

    def start(self, cone: Cone) -> tuple[Identity, Node]:
        """The least constant above the first potential, as a sum with one term for each source."""
        keys = self.keys(START, cone)
        return self._least_constant(cone, self.layout.terms[0], keys, self.dimension)

    def small(self, cone: Cone) -> tuple[Identity, Node]:
        problem, keys = self.subject.problem, self.keys(Stage(), cone)
        dimension = self.subject.units.dimension(problem.measure)
        return self._least_constant(cone, problem.measure, keys, dimension)

    def end(self, cone: Cone) -> tuple[Identity, Node]:
        """The largest multiple of the measure below the last potential."""
        keys = self.keys(END, cone)
        (potential,), measure = self.layout.terms, self.subject.problem.measure
        bench, opaque = self.bench(cone, [potential, measure], keys)
        slacks = dict(zip(keys, bench.slacks(keys), strict=True))
        fixed = bench.quantity(potential)
        slacks = {k: _paid(s) for k, s in slacks.items() if s.constant == 0 or fixed.constant != 0}
        # With this constant, the solver maximises the weight of the measure.
        slacks[SCALE] = bench.quantity(measure) - Quadratic(constant=1)
        has_bounds = any(_UNIT in slack.values for slack in slacks.values())
        weights = self._weights(
            bench, _paid(fixed) if has_bounds else fixed, slacks, self.dimension, "last"
        )
        scale = weights.pop(SCALE, ZERO)
        if scale == ZERO:
            raise NoProof("the last potential does not bound the measure")
        fixed -= bench.quantity(measure) * bench.value(scale)
        return identity_of(bench, opaque, fixed, weights), scale

    def _least_constant(
        self, cone: Cone, below: Node, keys: list[Key], dimension: Dimension
    ) -> tuple[Identity, Node]:
        bench, opaque = self.bench(cone, [below], keys)
        slacks, fixed = dict(zip(keys, bench.slacks(keys), strict=True)), bench.quantity(below) * -1
        weights = self._weights(bench, fixed, slacks, dimension, "first")
        parts = [bench.value(weight) * slacks[key].constant for key, weight in weights.items()]
        constant = total(map(bench.formula, [*parts, -fixed.constant]))
        return identity_of(bench, opaque, fixed, weights), constant

    def keys(self, stage: Stage, cone: Cone) -> list[Key]:
        """The inequalities of the start, of the end, or with no stage of the whole horizon."""
        values, floats = self.knowledge.points[0].values, self.subject.tools.floats
        if stage:
            return block_keys(self.knowledge.context.problem, self.layout, stage, floats, values)
        return horizon_keys(self.subject.problem, cone.smallest, floats, values)

    def bench(
        self, cone: Cone, formulas: list[Node], keys: list[Key]
    ) -> tuple[SampledScope, tuple[Node, ...]]:
        opaque = opaque_elements(self.knowledge.context, cone, self.layout.memory, formulas, keys)
        return self.knowledge.bench(cone, opaque), opaque

    def _weights(
        self,
        bench: SampledScope,
        fixed: Quadratic,
        slacks: Mapping[Key, Quadratic],
        dimension: Dimension,
        which: str,
    ) -> dict[Key, Node]:
        subject = self.subject
        subject.tools.spend(600)
        numbers = subject.tools.weights(_programs(bench, fixed * -1, slacks))
        if numbers is None:
            raise NoProof(f"the guessed potential cannot be bounded at the {which} step")

        def guess(key: Key) -> Ratio | None:
            if key == SCALE:
                own = per(dimension, subject.units.dimension(subject.problem.measure))
            else:
                own = subject.weight_dimension(dimension, key)
            fitter = Fitter(subject.units, bench.points, subject.tools)
            found = fitter.formula(Sampled(numbers[key], own), thorough=False)
            return None if found is None else bench.value(resolved(found, bench.cone.bound))

        solved = eliminate(bench, fixed, numbers, [slacks[key] for key in numbers], {}, guess)
        return {key: bench.formula(value) for key, value in solved.weights.items()}


def _paid(quadratic: Quadratic) -> Quadratic:
    """With its constant as one more value that must cancel."""
    if quadratic.constant == 0:
        return quadratic
    return Quadratic(quadratic.products, {**quadratic.values, _UNIT: quadratic.constant})


def _programs(
    bench: SampledScope, objective: Quadratic, slacks: Mapping[Key, Quadratic]
) -> list[Program]:
    """The same one-block problem at each of the bench's points."""
    zero = bench.field.number(0)
    tables = [
        {atoms: bench.numbers_of(zero + value) for atoms, value in quadratic.coefficients().items()}
        for quadratic in (objective, *slacks.values())
    ]
    # A constant in the objective would only hide how accurate the rest is.
    tables[0].pop((), None)
    programs = []
    for point in range(len(bench.points)):
        builder = Builder(1.0, ())
        pieces = [
            builder.place(_quadratic({a: float(v[point]) for a, v in t.items()})) for t in tables
        ]
        for key, piece in zip(slacks, pieces[1:], strict=True):
            is_equality = is_equation(bench.problem, key)
            builder.constraints.append(builder.constraint(key, piece, is_equality=is_equality))
        builder.end_block()
        programs.append(builder.program(pieces[0]))
    return programs


def _quadratic(coefficients: Mapping[tuple[Atom, ...], float]) -> Quadratic:
    def atom(name: Atom) -> Vector:
        return Vector({name: 1.0}, name)

    return Quadratic(
        tuple((c, atom(a[0]), atom(a[1])) for a, c in coefficients.items() if len(a) == 2),
        {a[0]: c for a, c in coefficients.items() if len(a) == 1},
        coefficients.get((), 0.0),
    )
