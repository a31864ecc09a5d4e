"""Reading and writing pattern files."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from discovery.mine.families import Family, count_formula
from discovery.mine.inventory import check_family
from discovery.mine.pattern import Formula, Pattern
from discovery.refit.forms import design_subject
from discovery.runtime.job import catalog_files, load_problem, problem_path
from discovery.runtime.storage import Directory
from symbolic.errors import InputError, located
from symbolic.files.text import find_line, parse_toml, read_problem, read_text
from symbolic.language.kinds import Kind
from symbolic.language.parser import parse, plain
from symbolic.language.problem import Problem
from symbolic.language.tables import formula_text, known_keys, text_list, typed
from symbolic.results.records import FORMAT

PatternLike = Pattern | str | os.PathLike[str]
_KEYS = ("format", "problem", "parameters", "rank", "support", "except", "sequences", "multipliers",
         "design", "bound", "only_at", "fitted", "tested")  # fmt: skip


def read_pattern(pattern: PatternLike) -> Pattern:
    if isinstance(pattern, Pattern):
        return pattern
    if not isinstance(pattern, str | os.PathLike):
        raise InputError("a pattern is given by the path of its file")
    return _Reader(Path(pattern)).pattern()


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path, self.text = path, read_text(path)
        self.table = parse_toml(self.text, str(path))
        self.lines: dict[str, int | None] = {}

    @contextmanager
    def at(self, key: str, item: str = "", section: str = "") -> Iterator[int | None]:
        line = self.lines[item or key] = find_line(self.text, section, key, item)
        with located(str(self.path), line):
            yield line

    def pattern(self) -> Pattern:
        self._check_keys()
        problem = self._problem()
        multipliers = self._formulas("multipliers")
        implied = tuple(formula.family for formula in multipliers) or None
        pattern = Pattern(
            problem,
            support=self._families("support") if "support" in self.table else implied,
            excepted=self._families("except"),
            rank=self._formula("rank"),
            sequences=self._sequences(),
            multipliers=multipliers,
            design=self._formulas("design"),
            bound=self._formula("bound"),
            only_at=self._values("only_at"),
            fitted=self._horizons("fitted"),
            tested=self._horizons("tested"),
            origin=str(self.path),
            lines=self.lines,
        )
        self._check(pattern)
        return pattern

    def _check_keys(self) -> None:
        with self.at("format"):
            if self.table.get("format", FORMAT) not in (FORMAT, str(FORMAT)):
                raise InputError(f"this release reads pattern files of format {FORMAT} only")
            if "method" in self.table and "problem" not in self.table:
                raise InputError("this is a problem file. `discover pattern` writes its pattern.")
        for key in self.table:
            with self.at(key):
                known_keys({key: None}, _KEYS, "the pattern")

    def _problem(self) -> Problem:
        with self.at("problem"):
            name = typed(self.table.get("problem"), str, "'problem'").strip()
            path = problem_path(name.replace("\\", "/"), beside=self.path.parent)
            if not os.path.isfile(path):
                raise InputError(f"there is no problem file {name!r} beside the pattern")
        problem = read_problem(path)
        values = self._values("parameters")
        with self.at("parameters") as line:
            try:
                return problem.with_parameters(values)
            except InputError as error:
                raise InputError(error.cause, str(self.path), line) from None

    def _values(self, key: str) -> dict[str, str]:
        with self.at(key):
            table = typed(self.table.get(key, {}), dict, f"[{key}]")
            return {plain(name): formula_text(value, name) for name, value in table.items()}

    def _formula(self, key: str) -> str | None:
        with self.at(key):
            if self.table.get(key) == "":
                raise InputError(f"'{key}' is empty: give a formula, or leave it out")
            return formula_text(self.table[key], f"'{key}'") if key in self.table else None

    def _items(self, key: str) -> list[tuple[str, int | None]]:
        with self.at(key):
            written = "\n".join(text_list(self.table.get(key, []), f"each item of '{key}'"))
        items = []
        for text in filter(None, (line.split("#")[0].strip() for line in written.splitlines())):
            with self.at(key, text) as line:
                items.append((text, line))
        return items

    def _families(self, key: str) -> tuple[Family, ...]:
        return tuple(Family(text, line) for text, line in self._items(key))

    def _sequences(self) -> tuple[str, ...]:
        return tuple(text for text, _ in self._items("sequences"))

    def _formulas(self, section: str) -> tuple[Formula, ...]:
        with self.at(section):
            table = typed(self.table.get(section, {}), dict, f"[{section}]")
        formulas = []
        for key, value in table.items():
            with self.at(key, section=section) as line:
                if key in _KEYS:
                    raise InputError(f"'{key}' must stand above the first [table] of the file")
                formulas.append(Formula(Family(key.strip(), line), formula_text(value, repr(key))))
        return tuple(formulas)

    def _horizons(self, key: str) -> tuple[int, ...]:
        with self.at(key):
            listed = typed(self.table.get(key, []), list, f"'{key}'")
            return tuple(typed(N, int, f"each item of '{key}'") for N in listed)

    def _check(self, pattern: Pattern) -> None:
        problem, vocabulary = pattern.problem, pattern.extended.vocabulary
        for family in (*(pattern.support or ()), *pattern.excepted):
            with located(pattern.origin, family.line):
                check_family(problem, family)
        for formula in (*pattern.multipliers, *pattern.design):
            with located(pattern.origin, formula.family.line):
                indices = formula.family.indices
                if formula in pattern.design:
                    indices += design_subject(problem, formula.family)[1]
                else:
                    check_family(problem, formula.family)
                vocabulary.expect(parse(formula.value), Kind.COEFFICIENT, indices)
        with self.at("bound"):
            vocabulary.expect(
                parse("0" if pattern.bound is None else pattern.bound), Kind.COEFFICIENT
            )
        with self.at("rank"):
            count_formula("0" if pattern.rank is None else pattern.rank)
        with self.at("only_at"):
            known_keys(pattern.only_at, problem.parameters, "[only_at]")


def write_pattern(pattern: Pattern, directory: Directory, comment: str = "") -> Pattern:
    """Save a pattern, and beside it its problem unless the catalog has that."""
    reference, changed = _in_catalog(pattern.problem)
    if reference is None:
        written = directory.write("pattern.problem.toml", _toml(pattern.problem.table))
        reference = Path(written).name
    table = {
        "format": FORMAT,
        "problem": reference,
        "parameters": changed,
        **pattern_table(pattern),
    }
    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    return replace(pattern, origin=directory.write("pattern.toml", heading + _toml(table)))


def pattern_table(pattern: Pattern) -> dict[str, Any]:
    """The keys of the file, but for those that name the problem."""
    rank = pattern.rank
    return {
        "fitted": pattern.fitted,
        "tested": pattern.tested,
        "rank": int(rank) if rank and rank.isdigit() else rank,
        "support": None if pattern.support is None else list(map(str, pattern.support)),
        "except": list(map(str, pattern.excepted)),
        "sequences": pattern.sequences,
        "bound": pattern.bound,
        "only_at": pattern.only_at,
        "design": _by_family(pattern.design),
        "multipliers": _by_family(pattern.multipliers),
    }


def _by_family(formulas: Iterable[Formula]) -> dict[str, str]:
    return {formula.family.text: formula.value for formula in formulas}


def _in_catalog(problem: Problem) -> tuple[str | None, dict[str, str]]:
    """The catalog's name for a problem, and the parameters in which the two differ."""
    name = Path(problem.origin or "").stem
    if name in catalog_files():
        listed = load_problem(name)
        values = problem.table["parameters"]
        changed = {k: v for k, v in values.items() if listed.table["parameters"].get(k) != v}
        try:
            if listed.with_parameters(changed) == problem:
                return name, changed
        except InputError:
            pass
    return None, {}


def _toml(table: Mapping[str, Any]) -> str:
    kept = {k: v for k, v in table.items() if v or v == 0 or (k, v) == ("support", [])}
    sections = {k: v for k, v in kept.items() if isinstance(v, Mapping)}
    lines = [_assignment(k, v) for k, v in kept.items() if k not in sections]
    for name, section in sections.items():
        lines += ["", f"[{name}]", *(_assignment(k, v) for k, v in section.items())]
    return "\n".join(lines) + "\n"


def _assignment(key: str, value: Any) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_]+', key) else _value(key)} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_assignment(k, v) for k, v in value.items()) + " }"
    if isinstance(value, list | tuple) and any(isinstance(item, str) for item in value):
        return "[\n" + "".join(f"  {_value(item)},\n" for item in value) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
