"""From the names in a pattern to the inequalities of one horizon."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from discovery.mine.families import Family
from solve.sdp.floats import Floats
from symbolic.algebra.arithmetic import Bound
from symbolic.errors import InputError, suggestion
from symbolic.language.formula import Call, Element, Node, walk
from symbolic.language.index import index_of
from symbolic.language.kinds import Kind
from symbolic.language.label import STAR, Label, resolved
from symbolic.language.parser import parse
from symbolic.language.problem import Problem
from symbolic.model.inequalities import GIVEN, MIN, MINIMISER, Key
from symbolic.model.setup import Setup
from symbolic.results.design import start_design

_STAR = re.compile(r"(?<=[(,])\s*(\*|star)\s*(?=[,)])")
_NUMBERED = re.compile(rf"{GIVEN}|{MIN}\d*")


@dataclass(frozen=True)
class InequalityName:
    """`(i, j)`, `g(i, *)`, `f.subgradient_bound(y[i])`, `minimiser(i)`, `min(j)` or `given(1)`."""

    head: str
    arguments: tuple[Node, ...]

    @property
    def is_numbered(self) -> bool:
        """Whether its argument is a number, and not a point."""
        return bool(_NUMBERED.fullmatch(self.head))


@lru_cache(maxsize=4096)
def inequality_name(written: str) -> InequalityName:
    head, bracket, rest = _STAR.sub(str(STAR), written).partition("(")
    if written == GIVEN:
        return inequality_name(f"{GIVEN}(1)")
    call = parse(f"pair({rest}") if bracket else None
    if not isinstance(call, Call) or call.keywords or len(call.arguments) not in (1, 2):
        raise InputError(f"{written!r} names no inequality. Write a pair such as (i, i+1).")
    return InequalityName(head.strip(), call.arguments)


def main_sequence(problem: Problem) -> str:
    """The sequence whose elements a pattern writes as bare numbers."""
    vectors = [name for name in problem.sequences if problem.kind(name) == Kind.VECTOR]
    return "x" if "x" in vectors or not vectors else vectors[0]


def as_point(problem: Problem, node: Node) -> Node:
    is_point = any(isinstance(part, Element) or part == STAR.formula for part in walk(node))
    return node if is_point else Element(main_sequence(problem), (node,))


def rules_of(problem: Problem, subject: InequalityName) -> list[tuple[str, str]]:
    """Each (oracle, rule) that a subject speaks of. A bare pair speaks of every oracle."""
    head, size = subject.head, len(subject.arguments)
    if subject.is_numbered or head == MINIMISER:
        if size != 1:
            raise InputError(f"{head} takes one argument")
        return [("", head.rstrip("0123456789"))]
    known = {
        (name, rule): len(oracle.family.points_in(relation.slack))
        for name, oracle in problem.oracles.items()
        for rule, relation in oracle.inequalities.items()
    }
    named = [pair for pair in known if head in ("", *pair, ".".join(pair))]
    if not named:
        heads = [*problem.oracles, *map(".".join, known), GIVEN, MIN, MINIMISER]
        raise InputError(f"unknown function or inequality '{head}'.{suggestion(head, heads)}")
    fitting = [pair for pair in named if known[pair] == size]
    if not fitting:
        wanted = "two points" if size == 1 else "one point"
        raise InputError(f"{'.'.join(named[0])} takes {wanted}")
    return fitting


def check_family(problem: Problem, family: Family) -> None:
    subject = inequality_name(family.subject)
    rules_of(problem, subject)
    _ = family.conditions
    for argument in subject.arguments:
        if subject.is_numbered:
            problem.vocabulary.expect(argument, Kind.COEFFICIENT, family.indices)
        else:
            problem.vocabulary.expect(as_point(problem, argument), Kind.VECTOR, family.indices)


def is_pair(key: Key) -> bool:
    """Whether the inequality is an edge between two points. The rest are side conditions."""
    return bool(key.oracle) and len(key.at) == 2


class Inventory:
    """The inequalities of a setup. Pass `keys` if they are at hand: listing them takes time."""

    def __init__(self, setup: Setup, keys: Iterable[Key] | None = None) -> None:
        self.setup, self.problem, numbers = setup, setup.problem, Floats()
        if keys is None:
            start = start_design(setup, numbers)
            keys = (constraint.key for constraint in setup.program(numbers, start).constraints)
        self.keys = dict.fromkeys(keys)
        self.given = frozenset(key for key in self.keys if key[:2] == ("", GIVEN))
        self.labels = dict.fromkeys(
            label for key in self.keys if key.oracle or key.rule == MINIMISER for label in key.at
        )
        self.minima = list(dict.fromkeys(k.at[0] for k in self.keys if k[:2] == ("", MIN)))
        self._trajectory = setup.trajectory(numbers, lambda entry: 1.0)

    def label(self, point: Node, bound: Bound) -> Label:
        """What the inequalities call this point: after y[0] = x[0], y[0] is called x[0]."""
        written = Label(resolved(point, bound))
        if written in self.labels:
            return written
        try:
            return self._trajectory.point(point, bound).name or written
        except InputError:
            return written

    def find(self, oracle: str, rule: str, at: tuple[Label, ...]) -> Key | None:
        """An inequality that is symmetric in its points is listed in one order only."""
        for key in (Key(oracle, rule, at), Key(oracle, rule, at[::-1])):
            if key in self.keys:
                return key
        return None

    def members(self, family: Family) -> list[tuple[Key, Bound]]:
        """The family's inequalities, each with its indices. A pair of one point is skipped."""
        subject = inequality_name(family.subject)
        rules = rules_of(self.problem, subject)
        points = [as_point(self.problem, argument) for argument in subject.arguments]
        members = []
        for bound in family.members(self.setup.N):
            if subject.is_numbered:
                at = self._numbered(subject, bound)
            else:
                at = tuple(self.label(point, bound) for point in points)
                if len(at) == 2 and at[0] == at[1]:
                    continue
            keys = [key for rule in rules if (key := self.find(*rule, at))]
            if not keys and at != (STAR,):
                raise InputError(
                    f"at N = {self.setup.N}, {family.text!r} names "
                    f"{subject.head}({', '.join(map(str, at))}), "
                    "and the problem has no such inequality",
                    line=family.line,
                )
            members += [(key, bound) for key in keys]
        return members

    def _numbered(self, subject: InequalityName, bound: Bound) -> tuple[Label, ...]:
        number = Label(index_of(subject.arguments[0], bound).formula)
        return (number,) if subject.head == GIVEN else (*self.minimum(subject.head), number)

    def minimum(self, head: str) -> list[Label]:
        """The name of the minimum that `min`, `min2`, ... stands for, if there is one."""
        position = int(head.removeprefix(MIN) or 1) - 1
        return self.minima[position : position + 1]

    def head(self, oracle: str, rule: str, size: int) -> str:
        """The shortest head that speaks of this rule alone."""
        heads = ("", oracle) if size == 2 else ()
        for head in heads:
            if len(rules_of(self.problem, InequalityName(head, (STAR.formula,) * size))) == 1:
                return head
        return f"{oracle}.{rule}" if oracle else rule

    def head_of(self, key: Key) -> str:
        if key[:2] == ("", MIN):
            position = self.minima.index(key.at[0])
            return f"{MIN}{position + 1 if position else ''}"
        return self.head(key.oracle, key.rule, len(key.at))

    def short(self, label: Label) -> str:
        """A point as a pattern writes it."""
        match label.formula:
            case Element(name, (index,)) if name == main_sequence(self.problem):
                return str(index).replace(" ", "")
        return "*" if label == STAR else str(label)

    def name(self, key: Key) -> str:
        """An inequality as a pattern writes it."""
        at = key.at[1:] if key[:2] == ("", MIN) else key.at
        return f"{self.head_of(key)}({', '.join(map(self.short, at))})"
