"""Fills in a `Problem` from the keys of its file, and gives each mistake its line."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from symbolic.errors import InputError, located
from symbolic.language import checks
from symbolic.language.choices import Choices
from symbolic.language.classes import (
    BLOCK,
    FIRST_CLASSES,
    OracleClass,
    built_in_tables,
    class_name,
    define_class,
)
from symbolic.language.conditions import EACH_STEP, MEMBERSHIP, Condition, interval, split_range
from symbolic.language.design_variables import design_fields, design_variable
from symbolic.language.formula import (
    Call,
    Element,
    Interval,
    Name,
    Node,
    Relation,
    added_up,
    difference,
    free_names,
    substitute,
)
from symbolic.language.index import Index
from symbolic.language.kinds import RESERVED, Kind, Vocabulary
from symbolic.language.linear import ONE
from symbolic.language.oracles import Oracle, declared_class
from symbolic.language.parser import parse, parse_relation, plain
from symbolic.language.rules import Rule, Sequence, rule_of, sequences_of
from symbolic.language.shorthand import Shorthand
from symbolic.language.start import settled
from symbolic.language.statements import limit, list_items, statements
from symbolic.language.tables import formula_text, known_keys, text_list, typed

if TYPE_CHECKING:
    from symbolic.language.problem import Problem

KEYS = ("format", "title", "source", "method", "given", "measure", "potential", "free",
        "objective", "random", "blocks", "parameters", "functions", "operators", "design",
        "classes")  # fmt: skip
_PLAIN_KEYS = ("method", "given", "measure", "potential", "title", "objective", "free", "random")
# Finds the line of (section, key, text) in the file that a table came from.
LineFinder = Callable[[str, str, str], int | None]


class Reading:
    """Names are declared first, because what a formula means depends on all of them."""

    def __init__(self, problem: Problem, table: Mapping[str, Any], find_line: LineFinder) -> None:
        self.problem, self.table, self.find_line = problem, table, find_line
        self.lines: dict[tuple[str, ...], int | None] = {}
        self.declared: set[str] = set()
        self.constants: dict[str, Node] = {}
        self.rules: list[Rule] = []
        self.free: list[Node] = []
        self.conditions: list[tuple[str, Condition]] = []
        problem.table, problem.lines, problem.oracles, problem.design = {}, {}, {}, {}
        self.shorthand = Shorthand(self.declared, self.constants, problem.oracles)

    @contextmanager
    def at(self, section: str, key: str, text: str = "") -> Iterator[int | None]:
        line = self.lines[section, key, text] = self.find_line(section, key, text)
        self.lines.setdefault((section, plain(key), text), line)
        with located(self.problem.origin, line):
            yield line

    def read(self) -> None:
        self._head()
        self._parameters()
        self._oracles()
        self._design()
        self._chance()
        written = self._declare_method()
        self._write_out_declarations()
        self._rules(written)
        self._claim()
        self._sequences()
        checks.check_problem(self.problem, self.conditions, self.at)
        self._name_choices()
        self._sort_conditions()
        self._start()

    def _head(self) -> None:
        table, problem = self.table, self.problem
        for key in table:
            with self.at("", str(key)):
                known_keys({key: None}, KEYS, "the problem")
        for key in [key for key in _PLAIN_KEYS if key not in table]:
            for section, content in table.items():
                stray = content.get(key) if isinstance(content, dict) else None
                if isinstance(stray, str | list) and checks.is_misplaced(key, stray, table):
                    with self.at(section, key):
                        raise InputError(f"'{key}' must stand above the first [table] of the file")
        with self.at("", "format"):
            if table.get("format", 1) != 1:
                raise InputError("this release reads problem files of format 1 only")
        for key in ("title", "source"):
            with self.at("", key):
                problem.table[key] = typed(table.get(key, ""), str, f"'{key}'")
        problem.title = problem.table["title"] or "A first-order method"

    # The names

    def _declare(self, written: str) -> str:
        name = plain(written).strip()
        if not (name.isascii() and name.isidentifier()):
            raise InputError(f"{written!r} is not a name: use letters, digits and '_'")
        if name in RESERVED or name in self.declared:
            reason = "reserved" if name in RESERVED else "already in use"
            raise InputError(f"the name '{name}' is {reason}")
        self.declared.add(name)
        return name

    def _section(self, key: str) -> dict[str, Any]:
        self.problem.table[key] = {}
        with self.at("", key):
            section = typed(self.table.get(key, {}), dict, f"[{key}]")
            limit(section, f"[{key}]")
            return {typed(name, str, f"each key of [{key}]"): v for name, v in section.items()}

    def _parameters(self) -> None:
        for key, value in self._section("parameters").items():
            with self.at("parameters", key) as line:
                name = self._declare(key)
                self.problem.table["parameters"][name] = self._constant(name, value, line)

    def _constant(self, name: str, value: Any, line: int | None) -> str | list[str]:
        """A number or formula, or a list of them, which is a sequence from the index 0."""
        if (items := list_items(value)) is None:
            text = formula_text(value, f"the parameter {name}")
            self.constants[name], self.problem.lines[name] = parse(text), line
            return text
        texts = [formula_text(item, f"each entry of {name}") for item in items]
        if not texts:
            raise InputError(f"the list {name} is empty")
        checks.limit_list(texts, name)
        self.rules += [Rule(name, Index(i), parse(text), line) for i, text in enumerate(texts)]
        return texts

    def _oracles(self) -> None:
        classes: dict[str, OracleClass] = {}
        for key, definition in self._section("classes").items():
            with self.at("classes", key):
                name = class_name(key)
                is_taken = name in classes or name in FIRST_CLASSES.split()
                if is_taken or not (name.isascii() and name.isidentifier()):
                    raise InputError(f"{key!r} cannot name a new class: choose another name")
                classes[name] = define_class(name, definition)
                self.problem.table["classes"][name] = json.loads(json.dumps(definition))
        for section in ("functions", "operators"):
            for key, value in self._section(section).items():
                with self.at(section, key) as line:
                    self._oracle(section, key, value, classes, line)
        if not self.problem.oracles:
            raise InputError('the problem needs [functions] or [operators], such as f = "convex"')

    def _oracle(
        self, section: str, key: str, value: Any, classes: dict[str, OracleClass], line: int | None
    ) -> None:
        head = re.fullmatch(r"(\w+)\[\s*([A-Za-z]\w*)\s*\]", plain(key).strip())
        name, running = self._declare(head[1] if head else key), head and head[2]
        texts = text_list(value, f"the class of {name}")
        kept = texts if isinstance(value, list | tuple) else value
        self.problem.table[section][f"{name}[{running}]" if running else name] = kept
        if not running and re.match(r"[\d*/ ]*(\w+) *[-+]", str(value)):
            first = re.findall(r"[A-Za-z_]\w*", str(value))[:1]
            if {*first} & {*self.problem.oracles} - {*built_in_tables(), *classes}:
                self._constant(name, value, line)  # a combination, such as F = "f + g"
                return
        last, variable, span = split_range(texts[-1]) if texts else ("", None, None)
        if (variable and variable != running) or (running not in (None, "k") and not span):
            raise InputError(
                f'declare a finite family as "{name}[j]" = "convex for j in 1..n", '
                f'and one function for each round as "{name}[k]" = "convex"'
            )
        family, arguments = declared_class([*texts[:-1], last], section == "functions", classes)
        self.problem.oracles[name] = Oracle(name, family, arguments, line, running, span)

    def _design(self) -> None:
        for key, value in self._section("design").items():
            with self.at("design", key) as line:
                fields = design_fields(key, value)
                variable = design_variable(key, fields, line)
                self.problem.design[self._declare(variable.name)] = variable
                self.problem.table["design"][str(variable)] = fields

    def _chance(self) -> None:
        """The random indices, and the blocks."""
        problem = self.problem
        problem.draws, problem.blocks = {}, None
        with self.at("", "random") as problem.lines["random"]:
            for text in text_list(self.table.get("random", []), "'random'"):
                parts = re.fullmatch(r"(\w+)(?:\[k\]|_k|_\{k\})\s+in\s(.*)", plain(text), re.DOTALL)
                if not parts:
                    raise InputError('declare a random index as random = "i[k] in 1..n"')
                problem.draws[self._declare(parts[1])] = interval(parts[2])
                problem.table.setdefault("random", []).append(text)
        with self.at("", "blocks") as problem.lines["blocks"]:
            if "blocks" in self.table:
                problem.table["blocks"] = text = formula_text(self.table["blocks"], "'blocks'")
                count = None if ".." in plain(text) else difference(parse(text), ONE)
                problem.blocks = Interval(Index().formula, count) if count else interval(text)

    def _declare_method(self) -> list[tuple[str, Relation]]:
        """Declares what the left sides name. Returns the rules, each with its text."""
        problem = self.problem
        with self.at("", "method"):
            texts = problem.table["method"] = statements(self.table.get("method"), "'method'")
            if not texts:
                raise InputError("'method' has no rule")
        has_subscripts = any("_{" in plain(text) for text in texts)
        written, sequences = [], {rule.name for rule in self.rules}
        for text in texts:
            with self.at("", "method", text) as line:
                head, _, rest = plain(text).replace(":=", "=").partition("=")
                if head.strip().isidentifier() and list_items(rest) is not None:
                    sequences.add(listed := self._declare(head))
                    self._constant(listed, rest, line)
                    continue
                relation = parse_relation(text)
                name = checks.defined_sequence(relation, has_subscripts, problem.oracles)
                if isinstance(relation.left, Name) and relation.operator == "=" and not name:
                    name = self._declare(relation.left.name)
                    self.constants[name], problem.lines[name] = relation.right, line
                    continue
                if name and name not in sequences:
                    sequences.add(self._declare(name))
                written.append((text, relation))
        with self.at("", "free"):
            self.free = [*map(parse, text_list(self.table.get("free", []), "'free'"))]
            for node in self.free:
                name = checks.defined_sequence(Relation(node, "=", node), has_subscripts, {})
                if name and name not in sequences:
                    sequences.add(self._declare(name))
        if has_subscripts:
            families = (name for name, oracle in problem.oracles.items() if oracle.running)
            self.shorthand.subscripted = {*sequences, *problem.design, *problem.draws, *families}
        return written

    # The formulas

    def _write_out_declarations(self) -> None:
        problem, short = self.problem, self.shorthand
        for name, oracle in problem.oracles.items():
            with located(problem.origin, oracle.line):
                problem.oracles[name] = oracle = self._written_out(oracle)
            if oracle.span and not self._is_drawn(oracle):
                ends = (oracle.span.first, oracle.span.last)
                mean = Call("mean", (oracle.generic, Name(str(oracle.running)), *ends))
                short.combinations[name] = mean
        for name, node in list(self.constants.items()):
            with located(problem.origin, problem.lines[name]):
                if short.is_combination(node):
                    short.combinations[name] = short(self.constants.pop(name))
        self.constants.update({name: short(node) for name, node in self.constants.items()})
        self.rules = [replace(rule, value=short(rule.value)) for rule in self.rules]
        for name, variable in problem.design.items():
            fields = {key: getattr(variable, key) for key in ("start", "min", "max")}
            fields = {key: node and short(node, variable.indices) for key, node in fields.items()}
            problem.design[name] = replace(variable, **fields)
        if problem.blocks and problem.blocks not in problem.draws.values():
            problem.blocks = self._counted(problem.blocks)
        with self.at("", "objective") as problem.lines["objective"]:
            usual = [o for o in problem.oracles.values() if o.span or not o.running]
            problem.objective = added_up(Name(o.name) for o in usual if not o.family.fixed_point)
            if "objective" in self.table:
                problem.table["objective"] = formula_text(self.table["objective"], "'objective'")
                problem.objective = parse(problem.table["objective"])
            problem.objective = short(problem.objective)

    def _is_drawn(self, oracle: Oracle) -> bool:
        return oracle.span in self.problem.draws.values()

    def _counted(self, span: Interval) -> Interval:
        return Interval(self.shorthand.index(span.first), self.shorthand.index(span.last))

    def _written_out(self, oracle: Oracle) -> Oracle:
        arguments = {}
        for key, node in oracle.arguments.items():
            is_list = isinstance(node, Name) and node.name not in self.constants
            if oracle.family.has_blocks and is_list and key not in oracle.family.takes:
                node = Element(str(node), (Name(BLOCK),))  # one number for each block
            arguments[key] = self.shorthand(node, (oracle.running or BLOCK,))
        span = oracle.span
        span = self._counted(span) if span and not self._is_drawn(oracle) else span
        return replace(oracle, arguments=arguments, span=span)

    def _rules(self, written: list[tuple[str, Relation]]) -> None:
        for text, relation in written:
            with self.at("", "method", text) as line:
                self.rules.append(rule_of(self.shorthand.rule(relation), line))

    def _claim(self) -> None:
        problem, table, short = self.problem, self.table, self.shorthand
        with self.at("", "given") as problem.lines["given"]:
            problem.table["given"] = statements(table.get("given", []), "'given'")
        for text in problem.table["given"]:
            with self.at("", "given", text):
                found = (self._condition(text, draw) for draw in problem.draws or [""])
                self.conditions += [(text, condition) for condition in dict.fromkeys(found)]
        problem.given, problem.conditions = (), tuple(c for _, c in self.conditions)
        with self.at("", "measure") as problem.lines["measure"]:
            problem.table["measure"] = typed(table.get("measure"), str, "'measure'").strip()
            problem.measure = short(parse(problem.table["measure"]))
        with self.at("", "potential") as problem.lines["potential"]:
            problem.table["potential"] = text_list(table.get("potential", []), "'potential'")
            limit(problem.table["potential"], "'potential'")
        problem.potential = ()
        for text in problem.table["potential"]:
            with self.at("", "potential", text):
                problem.potential += (short(parse(text)),)

    def _condition(self, text: str, draw: str) -> Condition:
        body, variable, steps = split_range(text)
        point, *indicator = MEMBERSHIP.split(plain(body), maxsplit=1)
        relation = (
            Relation(parse(point), "in", parse(*indicator)) if indicator else parse_relation(body)
        )
        if variable not in (None, "k"):
            if variable in self.constants or "k" in free_names(relation.slack) or not steps:
                raise InputError("a condition has one running index, as in 'for k in 1..N'")
            relation = relation.mapped(lambda side: substitute(side, {str(variable): Name("k")}))
        relation, steps = checks.over_draws(self.problem, relation, steps, draw)
        relation = self.shorthand.condition(relation)
        if steps or "k" in free_names(relation.slack):
            return Condition(relation, self._counted(steps or EACH_STEP))
        return Condition(relation)

    def _sequences(self) -> None:
        problem, counts = self.problem, self.shorthand.counts
        with self.at("", "free"):
            self.free = [self.shorthand(node) for node in self.free]
            problem.sequences, problem.listed_free = sequences_of(self.rules), tuple(self.free)
            for node in self.free:
                name, index = checks.free_element(node, problem.sequences)
                known = problem.sequences.get(name, Sequence(None, ()))
                shift = index.constant if index.k else known.free_from
                problem.sequences[name] = replace(known, free_from=shift)
        is_free = {
            name: name in problem.table["parameters"] and not free_names(node)
            for name, node in self.constants.items()
        }
        problem.parameters, problem.definitions = {}, {}
        for name, node in self.constants.items():
            is_symbol = is_free[name] and name not in counts
            (problem.parameters if is_symbol else problem.definitions)[name] = node
        oracles, design = problem.oracles.values(), problem.design
        scalars = [*self.constants, *(name for name, v in design.items() if not v.indices)]
        problem.vocabulary = Vocabulary(
            dict.fromkeys(scalars, Kind.COEFFICIENT) | {"x_star": Kind.VECTOR},
            {o.name: "function" if o.family.is_function else "operator" for o in oracles},
            {n: (Kind.COEFFICIENT, len(v.indices)) for n, v in design.items() if v.indices},
            {o.name: self._is_drawn(o) for o in oracles if o.running},
            [o.name for o in oracles if o.family.indicator],
            tuple(problem.draws),
            problem.blocks is not None,
        )
        problem.vocabulary.learn(problem.sequences)

    def _name_choices(self) -> None:
        problem = self.problem
        taken = {*self.declared, *(name for f in problem.formulas() for name in checks.names_in(f))}
        choices = Choices(problem.oracles, self.rules, taken)
        named = {}
        for rule in sorted(self.rules, key=lambda rule: not rule.is_general):
            with located(problem.origin, rule.line):
                named[rule] = choices.in_rule(rule)
        problem.conditions = tuple(
            replace(c, relation=c.relation.mapped(partial(choices.named, running=_running(c))))
            for c in problem.conditions
        )
        problem.measure = choices.named(problem.measure)
        problem.potential = tuple(choices.named(term, ("k",)) for term in problem.potential)
        self.added = {rule.name for rule in choices.added}
        for name, sequence in problem.sequences.items():
            general = sequence.general and named[sequence.general]
            single = tuple(named[rule] for rule in sequence.single)
            problem.sequences[name] = replace(sequence, general=general, single=single)
        problem.sequences = sequences_of(choices.added) | problem.sequences
        problem.vocabulary.indexed |= dict.fromkeys(self.added, (Kind.VECTOR, 1))

    def _sort_conditions(self) -> None:
        def is_plain(c: Condition) -> bool:
            return not c.steps and self.problem.vocabulary.kind(c.formula) != Kind.VECTOR

        every = self.problem.conditions
        self.problem.given = tuple(c.relation for c in every if is_plain(c))
        self.problem.conditions = tuple(c for c in every if not is_plain(c))

    def _start(self) -> None:
        """A start that is not the usual one goes into the table, so that saved files state it."""
        problem = self.problem
        with self.at("", "free"):
            for node in self.free:
                problem.vocabulary.expect(node, Kind.VECTOR, ("k",))
        places = (checks.free_element(node, {}) for node in self.free)
        free = {(name, index.constant) for name, index in places if not index.k}
        problem.sequences, unusual = settled(problem, free, self.added)
        if "free" in self.table:
            problem.table["free"] = text_list(self.table["free"], "'free'")
        elif unusual is not None:
            problem.table["free"] = [f"{name}[{index}]" for name, index in unusual]


def _running(condition: Condition) -> tuple[str, ...]:
    return ("k",) if condition.steps else ()
