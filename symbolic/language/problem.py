"""A problem: a method, what is given, what is measured, and the classes it runs on."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from symbolic.errors import InputError, located, suggestion
from symbolic.language import classes as class_language
from symbolic.language.classes import Oracle, OracleClass
from symbolic.language.formula import Element, Name, Node, Relation, free_names, walk
from symbolic.language.kinds import RESERVED, Kind, Vocabulary
from symbolic.language.parser import parse, parse_relation, plain
from symbolic.language.rules import Rule, Sequence, rule_of, sequences_of
from symbolic.language.tables import formula_text, known_keys, text_list, typed

KEYS = ("format", "title", "source", "method", "given", "measure", "potential", "parameters",
        "functions", "operators", "design", "classes")  # fmt: skip
# Finds the line of (section, key, text) in the file that a table came from.
LineFinder = Callable[[str, str, str], int | None]


@dataclass(frozen=True)
class DesignVariable:
    """`h`, `h[k]` or `h[i, j]`. Its formulas may use its indices, N and the parameters."""

    name: str
    indices: tuple[str, ...]
    start: Node
    min: Node | None
    max: Node | None
    line: int | None = None

    def __str__(self) -> str:
        return f"{self.name}[{', '.join(self.indices)}]" if self.indices else self.name


class Problem:
    """The content of a problem file. The keyword arguments are the file's keys.

    `parameters` holds the free symbols with their values, and `definitions` the names that
    stand for formulas in them, such as q = mu/L.
    """

    def __init__(self, **table: Any) -> None:
        self._read(table, None, lambda section, key, text: None)

    @classmethod
    def from_table(
        cls, table: Any, origin: str | None = None, find_line: LineFinder | None = None
    ) -> Problem:
        problem = cls.__new__(cls)
        with located(origin):
            problem._read(typed(table, dict, "the problem"), origin, find_line or (lambda *_: None))
        return problem

    def replace(self, **changes: Any) -> Problem:
        """A copy with some keys changed. None removes a key."""
        table = {k: v for k, v in {**self.table, **changes}.items() if v is not None}
        return Problem.from_table(table, self.origin, lambda *place: self._lines.get(place))

    def with_parameters(self, values: Mapping[str, Any]) -> Problem:
        """A copy with other parameter values. Setting a scalar design variable fixes it."""
        parameters, design = dict(self.table["parameters"]), dict(self.table["design"])
        for written, value in values.items():
            name = plain(written).strip()
            if name not in parameters and design.pop(name, None) is None:
                raise InputError(f"there is no parameter '{name}'.{suggestion(name, parameters)}")
            parameters[name] = value
        return self.replace(parameters=parameters, design=design)

    @property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self.table, sort_keys=True).encode()).hexdigest()

    @property
    def functions(self) -> list[Oracle]:
        return [oracle for oracle in self.oracles.values() if oracle.family.is_function]

    def kind(self, sequence: str) -> Kind:
        return self.vocabulary.indexed[sequence][0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self.table == other.table

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<Problem {self.title!r}>"

    def _read(self, table: Mapping[str, Any], origin: str | None, find_line: LineFinder) -> None:
        self.origin = origin
        self._lines: dict[tuple[str, ...], int | None] = {}
        self.table: dict[str, Any] = {}
        self._declared: set[str] = set()

        @contextmanager
        def at(section: str, key: str, text: str = "") -> Iterator[int | None]:
            line = self._lines[section, key, text] = find_line(section, key, text)
            with located(origin, line):
                yield line

        for key in table:
            with at("", key):
                known_keys({key: None}, KEYS, "the problem")
        with at("", "format"):
            if table.get("format", 1) != 1:
                raise InputError("this release reads problem files of format 1 only")
        for key in ("title", "source"):
            with at("", key):
                self.table[key] = typed(table.get(key, ""), str, f"'{key}'")
        self.title: str = self.table["title"] or "A first-order method"
        self._read_parameters(table, at)
        self._read_oracles(table, at)
        self._read_design(table, at)
        self._read_method(table, at)
        self._check_constants(at)
        self._read_claim(table, at)

    def _declare(self, written: str) -> str:
        name = plain(written).strip()
        if not (name.isascii() and name.isidentifier()):
            raise InputError(f"{written!r} is not a name: use letters, digits and '_'")
        if name in RESERVED or name in self._declared:
            reason = "reserved" if name in RESERVED else "already in use"
            raise InputError(f"the name '{name}' is {reason}")
        self._declared.add(name)
        return name

    def _section(self, table: Mapping[str, Any], key: str, at: Any) -> dict[str, Any]:
        self.table[key] = {}
        with at("", key):
            return typed(table.get(key, {}), dict, f"[{key}]")

    def _read_parameters(self, table: Mapping[str, Any], at: Any) -> None:
        self.parameters: dict[str, Node] = {}
        self.definitions: dict[str, Node] = {}
        self.lines: dict[str, int | None] = {}
        for key, value in self._section(table, "parameters", at).items():
            with at("parameters", key) as line:
                name = self._declare(key)
                self.table["parameters"][name] = text = formula_text(value, f"the parameter {name}")
                node = parse(text)
                (self.definitions if free_names(node) else self.parameters)[name] = node
                self.lines[name] = line

    def _read_oracles(self, table: Mapping[str, Any], at: Any) -> None:
        classes: dict[str, OracleClass] = dict(class_language.built_in_classes())
        for key, definition in self._section(table, "classes", at).items():
            with at("classes", key):
                name = class_language.class_name(key)
                if name in classes or not (name.isascii() and name.isidentifier()):
                    raise InputError(f"{key!r} cannot name a new class: choose another name")
                classes[name] = class_language.define_class(name, definition)
                _check_class(classes[name])
                self.table["classes"][name] = json.loads(json.dumps(definition))
        self.oracles: dict[str, Oracle] = {}
        for section in ("functions", "operators"):
            for key, value in self._section(table, section, at).items():
                with at(section, key) as line:
                    name = self._declare(key)
                    self.table[section][name] = text = typed(value, str, f"the class of {name}")
                    self.oracles[name] = class_language.declare_oracle(
                        name, text, section == "functions", classes, line
                    )
        if not self.oracles:
            raise InputError('the problem needs [functions] or [operators], such as f = "convex"')

    def _read_design(self, table: Mapping[str, Any], at: Any) -> None:
        self.design: dict[str, DesignVariable] = {}
        for key, value in self._section(table, "design", at).items():
            with at("design", key) as line:
                head = parse(key)
                indices = head.indices if isinstance(head, Element) else ()
                names = tuple(index.name for index in indices if isinstance(index, Name))
                if not isinstance(head, Name | Element) or len({*names} - {"N"}) != len(indices):
                    raise InputError(f'write the design variable {key!r} as h, "h[k]" or "h[i, j]"')
                if len(indices) > 2:
                    raise InputError(f"the design variable {key!r} has more than two indices")
                fields = value if isinstance(value, dict) else {"start": value}
                known_keys(fields, ("start", "min", "max"), f"the design variable {key}")
                if "start" not in fields:
                    raise InputError(f"the design variable {key} needs a 'start'")
                texts = {k: formula_text(v, f"'{k}' of {key}") for k, v in fields.items()}
                low, high = (parse(texts[end]) if end in texts else None for end in ("min", "max"))
                name = self._declare(head.name)
                self.design[name] = DesignVariable(
                    name, names, parse(texts["start"]), low, high, line
                )
                self.table["design"][str(self.design[name])] = texts

    def _read_method(self, table: Mapping[str, Any], at: Any) -> None:
        with at("", "method"):
            written = "\n".join(text_list(table.get("method"), "'method'")).splitlines()
            self.table["method"] = [
                text for line in written if (text := line.split("#")[0].strip())
            ]
            if not self.table["method"]:
                raise InputError("'method' has no rule")
        rules: list[Rule] = []
        for text in self.table["method"]:
            with at("", "method", text) as line:
                relation = parse_relation(text)
                if isinstance(relation.left, Name) and relation.operator == "=":
                    self.definitions[self._declare(relation.left.name)] = relation.right
                    self.lines[relation.left.name] = line
                    continue
                rules.append(rule_of(relation, line))
                if all(rule.name != rules[-1].name for rule in rules[:-1]):
                    self._declare(rules[-1].name)
        self.sequences: dict[str, Sequence] = sequences_of(rules)
        scalars = [*self.parameters, *self.definitions]
        scalars += [name for name, variable in self.design.items() if not variable.indices]
        self.vocabulary = Vocabulary(
            dict.fromkeys(scalars, Kind.COEFFICIENT) | {"x_star": Kind.VECTOR},
            {
                n: "function" if o.family.is_function else "operator"
                for n, o in self.oracles.items()
            },
            {n: (Kind.COEFFICIENT, len(v.indices)) for n, v in self.design.items() if v.indices},
        )
        self.vocabulary.learn(self.sequences)

    def _check_constants(self, at: Any) -> None:
        for name, node in {**self.parameters, **self.definitions}.items():
            with located(self.origin, self.lines[name]):
                self.vocabulary.expect(node, Kind.COEFFICIENT)
        for oracle in self.oracles.values():
            with located(self.origin, oracle.line):
                for argument in oracle.arguments.values():
                    self._check_fixed(argument, (), "the parameters of a class")
        for variable in self.design.values():
            with located(self.origin, variable.line):
                for node in filter(None, (variable.start, variable.min, variable.max)):
                    self._check_fixed(node, variable.indices, "'start', 'min' and 'max'")

    def _check_fixed(self, node: Node, indices: tuple[str, ...], what: str) -> None:
        self.vocabulary.expect(node, Kind.COEFFICIENT, ("N", *indices))
        if any(isinstance(n, Name | Element) and n.name in self.design for n in walk(node)):
            raise InputError(f"{what} cannot depend on a design variable")

    def _read_claim(self, table: Mapping[str, Any], at: Any) -> None:
        with at("", "given") as self.lines["given"]:
            self.table["given"] = text_list(table.get("given"), "'given'")
        given: list[Relation] = []
        for text in self.table["given"]:
            with at("", "given", text):
                given.append(class_language.inequality(text, "'given'"))
                self._check_quantity(given[-1].slack, "'given'", ("N",))
        self.given = tuple(given)
        with at("", "measure") as self.lines["measure"]:
            self.table["measure"] = typed(table.get("measure"), str, "'measure'").strip()
            self.measure = parse(self.table["measure"])
            self._check_quantity(self.measure, "'measure'", ("N",))
        with at("", "potential") as self.lines["potential"]:
            self.table["potential"] = text_list(table.get("potential", []), "'potential'")
        for text in self.table["potential"]:
            with at("", "potential", text):
                self._check_quantity(parse(text), "a potential term", ("k", "N"))
        self.potential = tuple(map(parse, self.table["potential"]))

    def _check_quantity(self, node: Node, what: str, indices: tuple[str, ...]) -> None:
        self.vocabulary.expect(node, Kind.QUANTITY, indices)
        if self.vocabulary.kind(node, indices) != Kind.QUANTITY:
            raise InputError(f"{what} must involve function values, norm2 or dot")


def _check_class(family: OracleClass) -> None:
    constants = dict.fromkeys(family.parameters + family.optional, Kind.COEFFICIENT)
    oracles = {"f": "function"} if family.is_function else {"T": "operator"}
    for relation in family.requires:
        Vocabulary(constants, {}).expect(relation.slack, Kind.COEFFICIENT, ())
    checks = [(relation, ("x", "y")) for relation in family.inequalities.values()]
    if family.above_minimum:
        checks.append((family.above_minimum, ("x", "x_star")))
    for relation, points in checks:
        names = constants | dict.fromkeys(points, Kind.VECTOR)
        Vocabulary(names, oracles).expect(relation.slack, Kind.QUANTITY, ())
        if "x" not in free_names(relation.slack):
            raise InputError(f"'{relation}' must speak of the point x")
