"""Classes of functions and operators, each defined by its inequalities."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import resources
from typing import Any

from symbolic import limits
from symbolic.errors import InputError
from symbolic.language.formula import (
    Call,
    Name,
    Node,
    Relation,
    free_names,
    map_children,
    substitute,
    walk,
)
from symbolic.language.kinds import RESERVED, Kind, Vocabulary
from symbolic.language.parser import parse, parse_relation, plain
from symbolic.language.tables import known_keys, text_list, typed

FLAGS = ("convex", "smooth", "indicator", "monotone", "fixed_point", "interpolation", "averages",
         "minimised")  # fmt: skip
_KEYS = ("description", "kind", "parameters", "optional", "takes", "requires", "inequalities",
         "above_minimum", "semidefinite", "unknowns", "where", *FLAGS)  # fmt: skip
_TAKEN = ("function", "operator", "point")
# A file's own class may hide any other built-in one.
FIRST_CLASSES = """convex convex_lipschitz strongly_convex smooth_convex smooth_strongly_convex
smooth_nonconvex weakly_convex indicator monotone strongly_monotone cocoercive lipschitz
monotone_lipschitz nonexpansive"""
# The index of the block in an inequality that holds for each block.
BLOCK = "block"


@dataclass(frozen=True)
class Matrix:
    """A matrix that is positive semidefinite.

    Either `rows` is its lower triangle, which holds for any different points and some values of
    the `unknowns`. Or it has a row for each point, and its one formula gives the entry at (x, y).
    """

    rows: tuple[tuple[Node, ...], ...]
    has_row_for_each_point: bool
    unknowns: tuple[str, ...] = ()

    @property
    def entries(self) -> list[Node]:
        return [entry for row in self.rows for entry in row]


@dataclass(frozen=True)
class OracleClass:
    """Its formulas speak of the points `x`, `y`, `z` and `x_star`, and of the function `f` or the
    operator `T`. `takes` names the parameters that are not numbers.
    """

    name: str
    description: str
    is_function: bool
    parameters: tuple[str, ...]
    optional: tuple[str, ...]
    takes: Mapping[str, str]
    requires: tuple[Relation, ...]
    inequalities: Mapping[str, Relation]
    matrices: Mapping[str, Matrix]
    above_minimum: Relation | None
    convex: bool
    smooth: bool
    indicator: bool
    monotone: bool
    fixed_point: bool
    interpolation: bool
    averages: bool
    minimised: bool
    is_built_in: bool = False

    @property
    def own(self) -> str:
        return "f" if self.is_function else "T"

    def points_in(self, *formulas: Node) -> tuple[str, ...]:
        """x, then y and z as far as they are used."""
        used = set().union(*map(free_names, formulas)) - {*self.parameters, *self.optional}
        return ("x", "y", "z")[: 3 if "z" in used else 2 if "y" in used else 1]

    def formulas(self) -> Iterator[Node]:
        yield from (relation.slack for relation in self.inequalities.values())
        yield from (entry for matrix in self.matrices.values() for entry in matrix.entries)

    @cached_property
    def has_blocks(self) -> bool:
        return any(map(speaks_of_blocks, self.formulas()))


def speaks_of_blocks(node: Node) -> bool:
    return any(isinstance(part, Call) and part.name == BLOCK for part in walk(node))


def renamed(node: Node, names: Mapping[str, Node]) -> Node:
    """Like `substitute`, but a name that is called is replaced too."""

    def called(part: Node) -> Node:
        part = map_children(part, called)
        if isinstance(part, Call) and isinstance(new := names.get(part.name), Name):
            return Call(new.name, part.arguments)
        return part

    return substitute(called(node), names)


def class_name(written: str) -> str:
    return re.sub(r"[-\s]+", "_", plain(written).strip().lower())


def inequality(written: Any, what: str) -> Relation:
    relation = parse_relation(typed(written, str, what))
    if relation.operator == "=":
        raise InputError(f"{what} must be an inequality. Write an equation as '<=' and '>='.")
    return relation


def define_class(name: str, table: Any) -> OracleClass:
    where = f"the class {name}"
    known_keys(typed(table, dict, where), _KEYS, where)
    kind = table.get("kind", "function")
    if kind not in ("function", "operator"):
        raise InputError(f"the kind of {where} must be 'function' or 'operator'")
    matrices = typed(table.get("semidefinite", {}), dict, f"'semidefinite' of {where}")
    written = table.get("inequalities", {} if matrices else None)
    if not isinstance(written, dict):
        texts = text_list(written, f"'inequalities' of {where}")
        written = {f"inequality_{n}": text for n, text in enumerate(texts, 1)}
    rules = [*written, *matrices]
    if not rules or not all(str(key).isascii() and str(key).isidentifier() for key in rules):
        raise InputError(f"{where} needs inequalities, each named by letters, digits and '_'")
    if len(rules) > limits.DECLARATIONS:
        raise InputError(f"{where} has more than {limits.DECLARATIONS} inequalities, the limit")
    parameters, optional, unknowns = _names(table, where)
    takes = typed(table.get("takes", {}), dict, f"'takes' of {where}")
    if any(key not in parameters + optional or role not in _TAKEN for key, role in takes.items()):
        raise InputError(f"'takes' of {where} says of a parameter one of {', '.join(_TAKEN)}")
    expanded = _Abbreviations(typed(table.get("where", {}), dict, f"'where' of {where}"))
    minimum = table.get("above_minimum")
    requires = text_list(table.get("requires", []), f"'requires' of {where}")
    family = OracleClass(
        name=name,
        description=typed(table.get("description", ""), str, f"the description of {where}"),
        is_function=kind == "function",
        parameters=parameters,
        optional=optional,
        takes=takes,
        requires=tuple(inequality(text, f"a requirement of {where}") for text in requires),
        inequalities={
            key: parse_relation(typed(text, str, f"'{key}'")).mapped(expanded)
            for key, text in written.items()
        },
        matrices={key: _matrix(key, rows, unknowns, expanded) for key, rows in matrices.items()},
        above_minimum=None if minimum is None else inequality(minimum, "'above_minimum'"),
        **{flag: typed(table.get(flag, False), bool, f"'{flag}' of {where}") for flag in FLAGS},
    )
    _check_class(family, unknowns)
    return family


def _names(table: Mapping[str, Any], where: str) -> list[tuple[str, ...]]:
    groups = [
        tuple(map(plain, text_list(table.get(key, []), f"'{key}' of {where}")))
        for key in ("parameters", "optional", "unknowns")
    ]
    names = [name for group in groups for name in group]
    if reserved := {"x", "y", "f", "T", *RESERVED} & {*names} | {"z"} & {*groups[2]}:
        raise InputError(f"{where} cannot call a parameter '{min(reserved)}'")
    if len({*names}) < len(names) or not all(n.isascii() and n.isidentifier() for n in names):
        raise InputError(f"the parameters of {where} must be a list of different names")
    return groups


class _Abbreviations:
    """Writes out each `A(x, y)` that `where` defines, and gives `block(v)` its index."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        self.known: dict[str, tuple[list[str], Node]] = {}
        for key, text in table.items():
            head = parse(key)
            if not isinstance(head, Call) or not all(isinstance(a, Name) for a in head.arguments):
                raise InputError(f'write the abbreviation {key!r} as "A(x, y)"')
            formula = self(parse(typed(text, str, f"'{key}'")))
            self.known[head.name] = [*map(str, head.arguments)], formula

    def __call__(self, node: Node) -> Node:
        node = map_children(node, self)
        if isinstance(node, Call) and node.name == BLOCK:
            if len(node.arguments) != 1:
                raise InputError(
                    f"a class cannot single out a block, as '{node}' does. Write block(v)"
                )
            return Call(BLOCK, (*node.arguments, Name(BLOCK)))
        if not isinstance(node, Call) or node.name not in self.known:
            return node
        names, formula = self.known[node.name]
        if len(names) != len(node.arguments):
            raise InputError(f"'{node}' needs {len(names)} arguments")
        formula = substitute(formula, dict(zip(names, node.arguments, strict=True)))
        if len(str(formula)) > limits.FORMULA_CHARACTERS:
            raise InputError(f"'{node.name}' grows beyond the limit on the length of a formula")
        return formula


def _matrix(name: str, rows: Any, unknowns: tuple[str, ...], expanded: _Abbreviations) -> Matrix:
    if isinstance(rows, str):
        return Matrix(((expanded(parse(rows)),),), has_row_for_each_point=True)
    texts = [text_list(row, f"a row of '{name}'") for row in typed(rows, list, f"'{name}'")]
    if not 0 < len(texts) <= limits.NESTING or any(len(r) != n for n, r in enumerate(texts, 1)):
        raise InputError(f"give '{name}' by its lower triangle: rows of 1, 2, 3, ... formulas")
    entries = tuple(tuple(expanded(parse(text)) for text in row) for row in texts)
    used = set().union(*(free_names(entry) for row in entries for entry in row))
    return Matrix(entries, False, tuple(name for name in unknowns if name in used))


def _check_class(family: OracleClass, unknowns: tuple[str, ...]) -> None:
    accepted = family.parameters + family.optional
    constants = {name: Kind.COEFFICIENT for name in accepted if name not in family.takes}
    oracles = {name: role for name, role in family.takes.items() if role != "point"}
    oracles[family.own] = "function" if family.is_function else "operator"
    fixed = ["x_star", *(name for name, role in family.takes.items() if role == "point")]
    for relation in family.requires:
        Vocabulary(constants, {}).expect(relation.slack, Kind.COEFFICIENT, ())
    if family.has_blocks and (BLOCK in accepted or family.matrices):
        raise InputError("a class with blocks can have no matrix, and no parameter called block")

    def check(node: Node, points: tuple[str, ...], own: tuple[str, ...] = ()) -> None:
        names = dict.fromkeys((*points, *fixed), Kind.VECTOR) | dict.fromkeys(own, Kind.QUANTITY)
        vocabulary = Vocabulary(names | constants, oracles, has_blocks=family.has_blocks)
        vocabulary.expect(node, Kind.QUANTITY, (BLOCK,) * family.has_blocks)

    for relation in family.inequalities.values():
        check(relation.slack, ("x", "y", "z"))
    for matrix in family.matrices.values():
        for entry in matrix.entries:
            check(entry, ("x", "y", "z")[: 3 - matrix.has_row_for_each_point], matrix.unknowns)
    if family.above_minimum:
        check(family.above_minimum.slack, ("x",))
    for relation in filter(None, (*family.inequalities.values(), family.above_minimum)):
        if "x" not in free_names(relation.slack):
            raise InputError(f"'{relation}' must speak of the point x")


@cache
def built_in_tables() -> Mapping[str, Any]:
    source = resources.files(__package__).joinpath("classes.toml").read_text(encoding="utf-8")
    return tomllib.loads(source)


@cache
def built_in_class(name: str) -> OracleClass:
    return replace(define_class(name, built_in_tables()[name]), is_built_in=True)
