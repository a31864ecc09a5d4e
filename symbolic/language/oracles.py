"""The functions and operators of a problem, each with its class."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from symbolic.errors import InputError, misspelling
from symbolic.language.classes import (
    BLOCK,
    FIRST_CLASSES,
    FLAGS,
    Matrix,
    OracleClass,
    built_in_class,
    built_in_tables,
    class_name,
    renamed,
)
from symbolic.language.formula import (
    Call,
    Element,
    Interval,
    Name,
    Node,
    Relation,
    free_names,
    map_children,
    substitute,
    walk,
)
from symbolic.language.linear import Symbol, value_call
from symbolic.language.parser import parse, plain

Declared = tuple[OracleClass, dict[str, Node]]
_OWN, _INDEX = "the oracle", "the index"  # no file can write these names


@dataclass(frozen=True)
class Oracle:
    """A function or operator of a problem, or with a `running` index a family of them.

    A finite family has a `span`, and one without has a member for each k. The same class with an
    `index` is one member of a family, or else is the function as seen along that block.
    """

    name: str
    family: OracleClass
    arguments: Mapping[str, Node]
    line: int | None = None
    running: str | None = None
    span: Interval | None = None
    index: Node | None = None

    def _applies(self, *formulas: Node) -> bool:
        omitted = set(self.family.optional) - set(self.arguments)
        parts = (part for node in formulas for part in walk(node) if isinstance(part, Name | Call))
        return not omitted or not omitted & {part.name for part in parts}

    @property
    def requires(self) -> list[Relation]:
        return [relation for relation in self.family.requires if self._applies(relation.slack)]

    @property
    def inequalities(self) -> dict[str, Relation]:
        return {name: r for name, r in self.family.inequalities.items() if self._applies(r.slack)}

    @property
    def matrices(self) -> dict[str, Matrix]:
        return {name: m for name, m in self.family.matrices.items() if self._applies(*m.entries)}

    @property
    def above_minimum(self) -> Relation | None:
        relation = self.family.above_minimum
        return relation if relation and self._applies(relation.slack) else None

    @property
    def numbers(self) -> dict[str, Node]:
        """The arguments that are coefficients."""
        return {key: node for key, node in self.arguments.items() if key not in self.family.takes}

    @property
    def symbol(self) -> Symbol:
        return Element(self.name, (self.index,)) if self.running and self.index else Name(self.name)

    @property
    def generic(self) -> Symbol:
        """f, or for a family f[j]."""
        return Element(self.name, (Name(self.running),)) if self.running else Name(self.name)

    def at(self, index: Node) -> Oracle:
        names = {self.running or BLOCK: index}
        arguments = {key: substitute(node, names) for key, node in self.arguments.items()}
        return replace(self, arguments=arguments, index=index)

    def named(self, symbol: Node) -> Oracle:
        """Itself for f, and the member for f[k]."""
        return self.at(symbol.indices[0]) if isinstance(symbol, Element) else self

    def value(self, point: Node) -> Node:
        return value_call(self.symbol, point)

    def output(self, point: Node) -> Node:
        """Its gradient, subgradient or value there."""
        return Call("grad", (self.symbol, point)) if self.family.is_function else self.value(point)

    def written_out(self, relation: Relation, *points: Node) -> Relation:
        """One of the class's formulas, in the problem's own names."""
        return relation.mapped(lambda side: self.in_own_names(side, *points))

    def in_own_names(self, node: Node, *points: Node) -> Node:
        family = self.family
        names = {**dict(zip("xyz", points, strict=False)), **self.arguments, _OWN: self.symbol}
        names[_INDEX] = self.index or Name("j")
        others = {key: self.arguments[key] for key in self.arguments.keys() & family.takes}

        def called(part: Node) -> Node:
            part = map_children(part, called)
            match part:
                case Name(name) if name == family.own:
                    return Name(_OWN)
                case Call(name, arguments) if name == family.own:
                    index = (Name(_INDEX),) if isinstance(self.symbol, Element) else ()
                    return Call(self.name, (*index, *arguments))
                case Call(name, (vector, _)) if name == BLOCK:
                    return Call(BLOCK, (vector, Name(_INDEX)))
                case Call(name, arguments) if name in others:
                    return Call(str(others[name]), arguments)
            return part

        return substitute(called(node), names)


def declared_class(
    written: Sequence[str], is_function: bool, own: Mapping[str, OracleClass]
) -> Declared:
    """Read `smooth_convex(L=L)`, or several classes to which one function belongs."""
    if not written:
        raise InputError("the list of classes is empty")
    found = _one_class(written[0], is_function, own)
    for text in written[1:]:
        found = _both(found, _one_class(text, is_function, own))
    return found


def _one_class(written: str, is_function: bool, own: Mapping[str, OracleClass]) -> Declared:
    head, bracket, rest = plain(written).partition("(")
    name, names = class_name(head), [*{**built_in_tables(), **own}]

    def named(key: str) -> OracleClass:
        return own[key] if key in own else built_in_class(key)

    run_together = {key.replace("_", ""): key for key in names}
    is_exact = name in own or name in FIRST_CLASSES.split()
    if (found := name if is_exact else run_together.get(name.replace("_", ""))) is None:
        fitting = [key for key in names if named(key).is_function == is_function]
        raise InputError(f"unknown class {head.strip()!r}.{misspelling(name, fitting)}")
    if (family := named(found)).is_function != is_function:
        kinds = ("operators", "functions")
        fitting = [key for key in names if named(key).is_function == is_function]
        raise InputError(
            f"{family.name} is a class of {kinds[family.is_function]}, and belongs under "
            f"[{kinds[family.is_function]}]. The classes of {kinds[is_function]} are "
            f"{', '.join(sorted(fitting))}."
        )
    call = parse(family.name + (bracket + rest or "()"))
    accepted = family.parameters + family.optional
    usage = f"{family.name}({', '.join(accepted)})"
    if not isinstance(call, Call) or len(call.arguments) > len(accepted):
        raise InputError(f"write the class as {usage}")
    arguments = dict(zip(accepted, call.arguments, strict=False))
    for key, value in call.keywords:
        if key not in accepted:
            raise InputError(f"{usage} has no parameter '{key}'.{misspelling(key, accepted)}")
        if key in arguments:
            raise InputError(f"{usage} is given '{key}' twice")
        arguments[key] = value
    if missing := [key for key in family.parameters if key not in arguments]:
        raise InputError(f"{usage} needs a value for '{missing[0]}'")
    return family, arguments


def _both(first: Declared, second: Declared) -> Declared:
    """The intersection of two classes. The names of the second make way for those of the first."""
    (a, given), (b, arguments) = first, second
    if a.indicator != b.indicator or (a.has_blocks and b.matrices) or (b.has_blocks and a.matrices):
        raise InputError(f"nothing can be in both {a.name} and {b.name} here")
    if "z" in (*a.parameters, *a.optional, *b.parameters, *b.optional):
        raise InputError("a class with a parameter z cannot be combined with another")

    def fresh(name: str, taken: Collection[str]) -> str:
        return name if name not in taken else fresh(f"{name}_2", taken)

    used = {*a.parameters, *a.optional, *(n for c in (a, b) for node in c.formulas()
                                          for n in free_names(node))}  # fmt: skip
    new: dict[str, str] = {}
    for name in b.parameters + b.optional:
        used.add(new.setdefault(name, fresh(name, used)))

    def moved(node: Node) -> Node:
        return renamed(node, {old: Name(name) for old, name in new.items()})

    inequalities, matrices = dict(a.inequalities), dict(a.matrices)
    for rule, relation in b.inequalities.items():
        if relation.mapped(moved) not in inequalities.values():
            inequalities[fresh(rule, {*inequalities, *matrices})] = relation.mapped(moved)
    for rule, matrix in b.matrices.items():
        if {*matrix.unknowns} & {*a.parameters, *a.optional}:
            raise InputError(f"an unknown of {b.name} has the name of a parameter of {a.name}")
        rows = tuple(tuple(map(moved, row)) for row in matrix.rows)
        matrices[fresh(rule, {*inequalities, *matrices})] = replace(matrix, rows=rows)
    words = re.sub(r"\$(\w+)\$", lambda m: f"${new.get(m[1], m[1])}$", b.description or b.name)
    flags = {flag: getattr(a, flag) or getattr(b, flag) for flag in FLAGS}
    merged = OracleClass(
        name=f"{a.name} with {b.name}",
        description=f"{a.description or a.name}; also {words}",
        is_function=a.is_function,
        parameters=a.parameters + tuple(map(new.__getitem__, b.parameters)),
        optional=a.optional + tuple(map(new.__getitem__, b.optional)),
        takes={**a.takes, **{new[key]: role for key, role in b.takes.items()}},
        requires=a.requires + tuple(relation.mapped(moved) for relation in b.requires),
        inequalities=inequalities,
        matrices=matrices,
        above_minimum=a.above_minimum or (b.above_minimum and b.above_minimum.mapped(moved)),
        **flags | {"interpolation": False, "averages": a.averages and b.averages},
        is_built_in=a.is_built_in and b.is_built_in,
    )
    return merged, given | {new[key]: node for key, node in arguments.items()}
