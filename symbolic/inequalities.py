"""The known inequalities of a trajectory. Solver, kernel and report all read them here."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from symbolic.arithmetic import Arithmetic, Bound, Numbers, Value, as_quadratic
from symbolic.errors import InputError, located
from symbolic.gram import Form, Quadratic, Scalar, Vector
from symbolic.language.classes import Oracle
from symbolic.language.formula import Call, Name, Node, Relation, Sum, free_names, substitute
from symbolic.language.index import index_of
from symbolic.language.parser import parse
from symbolic.language.problem import Problem
from symbolic.language.rules import GENERIC
from symbolic.trajectory import STAR, Sample, Trajectory, resolved

GIVEN, MINIMISER, MIN, LINK = "given", "minimiser", "min", "link"


class Key(NamedTuple):
    """Names one inequality.

    With an `oracle`, `rule` is an inequality of its class and `at` its points x and y. Without:
    given(n) is the n-th initial condition, minimiser(x) says that x_star is at least as good as
    x, min(m, j) that the minimum m is at most its j-th term, and link(term) joins two blocks of
    a chain.
    """

    oracle: str
    rule: str
    at: tuple[str, ...]
    block: str = ""

    def __str__(self) -> str:
        name = f"{self.oracle}.{self.rule}" if self.oracle else self.rule
        return f"{self.block}{': ' if self.block else ''}{name}({', '.join(self.at)})"


def parse_key(written: str) -> Key:
    block, _, rest = written.rpartition(": ")
    head, bracket, arguments = rest.partition("(")
    oracle, _, rule = head.strip().rpartition(".")
    call = parse(rule + bracket + arguments)
    if not isinstance(call, Call) or call.keywords:
        raise InputError(f"{written!r} does not name an inequality")
    return Key(oracle, rule, tuple(map(str, call.arguments)), block)


class _Template(Arithmetic):
    """Evaluates a class's formula on the slots x, g(x), y, g(y), numbered from 0."""

    def __init__(self, numbers: Numbers, oracle: Oracle, arguments: Mapping[str, Scalar]) -> None:
        super().__init__(numbers)
        self.oracle, self.arguments = oracle, arguments

    def name(self, name: str, bound: Bound) -> Value:
        if name in self.arguments:
            return self.arguments[name]
        return Vector({"0" if name == "x" else "2": self.one})

    def call(self, node: Call, bound: Bound) -> Value:
        point = str(node.arguments[-1])
        if node.name not in ("f", "T", "grad") or point not in ("x", "y", STAR):
            raise InputError(f"a class may call its oracle only at x and y, not '{node}'")
        if node.name != "f":
            return Vector({"1" if point == "x" else "3": self.one})
        slot = "0" if point == "x" else "1"
        return Quadratic(values={} if self.oracle.family.indicator else {slot: self.one})

    def form(self, relation: Relation) -> Form:
        terms = as_quadratic(self.evaluate(relation.slack, {})).coefficients()
        return Form(
            tuple(
                (c, int(slots[0]), int(slots[1])) for slots, c in terms.items() if len(slots) == 2
            ),
            tuple((c, int(slots[0])) for slots, c in terms.items() if len(slots) == 1),
            terms.get((), 0),
        )


def point_count(relation: Relation) -> int:
    return 2 if "y" in free_names(relation.slack) else 1


def minimiser_relation(problem: Problem, point: Node) -> Relation:
    """What it says about a point that x_star minimises the sum of the functions."""
    functions = problem.functions
    if not has_minimiser(problem):
        raise InputError("x_star is not a minimiser in this problem")
    if len(functions) == 1 and (stronger := functions[0].family.above_minimum):
        return functions[0].written_out(stronger, point)
    high, low = (
        Sum(tuple(("+", Call(f.name, (at,))) for f in functions)) for at in (point, Name(STAR))
    )
    return Relation(high, ">=", low)


def has_minimiser(problem: Problem) -> bool:
    families = [oracle.family for oracle in problem.oracles.values()]
    return bool(problem.functions) and all(f.is_function or f.fixed_point for f in families)


def statement(problem: Problem, key: Key) -> Relation:
    """The inequality that a key names, as a formula in the problem's own names."""
    at = [parse(point) for point in key.at]
    if key.oracle in problem.oracles:
        oracle = problem.oracles[key.oracle]
        relation = oracle.inequalities.get(key.rule)
        if relation and len(at) == point_count(relation):
            return oracle.written_out(relation, *at)
    elif not key.oracle:
        match key.rule, at:
            case "given", [_] if key.at[0] in map(str, range(1, len(problem.given) + 1)):
                return problem.given[int(key.at[0]) - 1]
            case "minimiser", [point]:
                return minimiser_relation(problem, point)
            case "min", [Call("min", (term, Name(variable), _, _)) as smallest, index]:
                one = resolved(substitute(term, {variable: index}), {})
                return Relation(one, ">=", smallest)
    raise InputError(f"the problem has no inequality {key}")


class Inequalities:
    """Checks the parameters of each class, then gives each inequality as `slack >= 0`."""

    def __init__(self, trajectory: Trajectory) -> None:
        self.trajectory, self.problem = trajectory, trajectory.problem
        self.forms: dict[tuple[str, str], Form] = {}
        for oracle in self.problem.oracles.values():
            with located(self.problem.origin, oracle.line):
                self._add_class(oracle)

    def _add_class(self, oracle: Oracle) -> None:
        numbers = self.trajectory.numbers
        arguments = {name: self.trajectory.value(node) for name, node in oracle.arguments.items()}
        template = _Template(numbers, oracle, arguments)
        for relation in oracle.requires:
            if not numbers.holds(template.evaluate(relation.slack, {}), relation.strict):
                raise InputError(f"{oracle.family.name} needs {relation}")
        for rule, relation in oracle.inequalities.items():
            self.forms[oracle.name, rule] = template.form(relation)

    def slack(self, key: Key) -> Quadratic:
        """The caller has type-checked the statement of the key."""
        trajectory = self.trajectory
        if key.oracle:
            oracle, bound = self.problem.oracles[key.oracle], trajectory.region.bound
            samples = [trajectory.sample(oracle, trajectory.point(parse(p), bound)) for p in key.at]
            return self.forms[key.oracle, key.rule].filled(*slots(samples))
        if key.rule == MIN:
            (name,) = trajectory.quantity(parse(key.at[0])).values
            terms = trajectory.minima[name]
            index = index_of(parse(key.at[1]), {**GENERIC, **trajectory.region.bound})
            margins = (index - terms.first, terms.last - index)
            if not all(map(trajectory.region.nonnegative, margins)):
                raise InputError(f"{key.at[1]} is outside the range of {key.at[0]}")
        return trajectory.quantity(statement(self.problem, key).slack)


def slots(samples: list[Sample]) -> tuple[list[Vector], list[str]]:
    """The vectors and function values that fill a class's form."""
    return [v for s in samples for v in (s.point, s.output)], [s.value for s in samples]
