"""One problem at one horizon: the source of every `Program`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal

from symbolic import limits
from symbolic.algebra.arithmetic import Numbers
from symbolic.algebra.exact import Exact, precision
from symbolic.algebra.gram import Scalar
from symbolic.errors import InputError, located
from symbolic.language.index import Index
from symbolic.language.label import Label, resolved
from symbolic.language.problem import Problem
from symbolic.language.tables import typed
from symbolic.model.assumed import Assumed
from symbolic.model.chain import Potential, chain_program
from symbolic.model.evaluator import no_design
from symbolic.model.inequalities import Inequalities, given_key, varies
from symbolic.model.listing import complete
from symbolic.model.matrices import end_with_matrices
from symbolic.model.program import Builder, Program
from symbolic.model.region import Instant
from symbolic.model.trajectory import Entry, Place, Range, Trajectory


@dataclass(frozen=True)
class Setup:
    """The full-horizon problem, or with `potential` its relaxation to a chain of steps."""

    problem: Problem
    N: int
    potential: Potential | None = None

    def __post_init__(self) -> None:
        limit = limits.HORIZON if self.potential else limits.FULL_HORIZON_POINTS - 1
        if not 0 <= self.N <= limit:
            raise InputError(f"N = {self.N} is out of range: it must be between 0 and {limit}")

    def program(
        self,
        numbers: Numbers,
        design: Mapping[Entry, Scalar] | Callable[[Entry], Scalar] | None = None,
    ) -> Program:
        """The inequalities at one design, whose values are of the type that `numbers` makes."""
        if callable(design):
            return self._build(numbers, design)
        values = design or {}
        return self._build(numbers, lambda e: values[e] if e in values else no_design(e))

    @property
    def entries(self) -> tuple[Entry, ...]:
        """The design numbers that this horizon uses, sorted."""
        return self._outline[0] if self.problem.design else ()

    @property
    def assumed(self) -> Assumed:
        """What its program rests on, which no number of the design changes."""
        return self._outline[1]

    @cached_property
    @lru_cache(maxsize=32)  # noqa: B019
    def _outline(self) -> tuple[tuple[Entry, ...], Assumed]:
        """It takes a whole run of the method, so equal setups share it."""
        used: dict[Entry, Scalar] = {}
        numbers = Exact()

        def start(entry: Entry) -> Scalar:
            if entry not in used:
                used[entry] = self.design_field(entry, "start", numbers)
            return used[entry]

        with precision(self.N):
            assumed = self._build(numbers, start, with_classes=False).assumed
        return tuple(sorted(used)), assumed

    def design_field(
        self, entry: Entry, field: Literal["start", "min", "max"], numbers: Numbers
    ) -> Scalar | None:
        variable = self.problem.design[entry.name]
        node = getattr(variable, field)
        indices = {name: Index(i) for name, i in zip(variable.indices, entry.indices, strict=True)}
        with located(self.problem.origin, variable.line):
            return None if node is None else self.trajectory(numbers).value(node, **indices)

    def trajectory(
        self, numbers: Numbers, design: Callable[[Entry], Scalar] = no_design
    ) -> Trajectory:
        """An evaluator for any formula of the problem at this horizon."""
        return Trajectory(self.problem, numbers, Instant(self.N), design)

    def to_json(self) -> dict[str, Any]:
        data = {"problem": self.problem.table, "N": self.N}
        return data | {"potential": self.potential.to_json()} if self.potential else data

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Setup:
        problem = Problem.from_saved(data.get("problem"))
        potential = Potential.from_json(data["potential"], problem) if "potential" in data else None
        return cls(problem, typed(data.get("N"), int, "'N'"), potential)

    @cached_property
    def symmetric(self) -> tuple[tuple[str, str], ...]:
        """The inequalities that say the same of (x, y) as of (y, x)."""
        known = Inequalities(self.trajectory(Exact()))
        return tuple(
            (oracle.name, rule)
            for oracle in self.problem.oracles.values()
            for rule, stencil in ({} if varies(oracle) else known.stencils(oracle)).items()
            if stencil.is_symmetric
            or (oracle.inequalities[rule].operator == "=" and stencil.is_antisymmetric)
        )

    def _build(
        self, numbers: Numbers, design: Callable[[Entry], Scalar], with_classes: bool = True
    ) -> Program:
        problem = self.problem
        with located(problem.origin):
            builder = Builder(numbers.rational(1), self.symmetric)
            if self.potential:
                return chain_program(problem, self.potential, self.N, numbers, design, builder)
            trajectory = Trajectory(problem, numbers, Instant(self.N), design, builder.assumed)
            known = Inequalities(trajectory)
            with located(problem.origin, problem.lines["given"]):
                for number in range(len(problem.given)):
                    builder.add(known, given_key(number + 1))
                for number, condition in enumerate(problem.conditions, 1):
                    first, last = (trajectory.region.pinned(end).constant for end in condition.ends)
                    if last - first > limits.HORIZON:
                        raise InputError(f"the range of '{condition}' is beyond the limit")
                    for k in range(first, last + 1):
                        builder.add_condition(known, number, Index(k))
            constrained = len(trajectory.free)
            with located(problem.origin, problem.lines["measure"]):
                measure = Label(resolved(problem.measure, trajectory.region.bound))
                outer = None if measure in trajectory.minima else measure
                objective = builder.place(trajectory.quantity(problem.measure))
                builder.add_minima(known, _all_terms, outer)
            for place in trajectory.free[constrained:]:
                if (
                    place.name != "x"
                    and len(trajectory.free) > 1
                    and not _is_listed(problem, place)
                ):
                    cause = (
                        f"no rule defines {place}. Add one: {place} = x[{place.at}] if it is a "
                        f"point, or {place} = 0 if it is a direction. Or list it under 'free'."
                    )
                    raise InputError(cause, line=problem.sequences[place.name].rules[0].line)
            if with_classes:
                builder.add_classes(known, lambda key, form: True)
                end_with_matrices(builder, known)
            else:
                complete(known)
                builder.end_block()
            return builder.program(objective)


def _is_listed(problem: Problem, place: Place) -> bool:
    is_free = problem.sequences[place.name].free_from is not None
    return is_free or place.formula in problem.listed_free


def _all_terms(terms: Range) -> list[Index]:
    count = (terms.last - terms.first).constant + 1
    if count > limits.HORIZON:
        raise InputError(f"a minimum has more than {limits.HORIZON} terms, the limit")
    return [terms.first + j for j in range(count)]
