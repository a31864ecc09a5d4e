"""Outcomes as JSON: what `--json` prints, and what `run.json` holds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path, PureWindowsPath
from typing import Any, TypeVar

from symbolic.errors import InputError
from symbolic.language.formula import Node, Relation
from symbolic.language.parser import parse, parse_relation
from symbolic.language.problem import Problem
from symbolic.language.tables import typed
from symbolic.model.assumed import Sentence
from symbolic.results.layout import check_layout
from symbolic.results.records import FORMAT, Outcome, PatternSummary, Run, TheoremSummary

Record = TypeVar("Record", Run, PatternSummary, TheoremSummary)
_NULL_IS_AN_ANSWER = ("first_failure", "pdf")
_PATHS = ("certificate", "optimality_certificate", "file")
_SENTENCES = ("hypotheses", "provisos")


def outcome_to_json(outcome: Outcome) -> dict[str, Any]:
    return {"format": FORMAT, **_plain(outcome)}


def _plain(value: Any) -> Any:
    """Records become objects, without the keys that do not apply and with their details."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, Problem):
        return value.table
    if is_dataclass(value) and not isinstance(value, Sentence):
        own = {field.name: getattr(value, field.name) for field in fields(value)}
        details = own.pop("details", {})
        kept = {
            key: item
            for key, item in own.items()
            if key in _NULL_IS_AN_ANSWER or not (item is None or (type(item) is tuple and not item))
        }
        return _plain(kept | {key: item for key, item in details.items() if key not in kept})
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return _plain(value.tolist()) if hasattr(value, "tolist") else str(value)


def outcome_from_json(data: Mapping[str, Any], directory: Path) -> Outcome:
    """Its evidence words are only what the file says. Its files are looked for in `directory`."""

    def record(kind: type[Record], key: str) -> Record | None:
        return _record(kind, data[key], directory) if key in data else None

    def listed(key: str) -> list[Any]:
        return typed(data.get(key, []), list, f"'{key}'")

    return Outcome(
        command=typed(data.get("command"), str, "'command'"),
        problem=Problem.from_saved(data.get("problem")),
        directory=str(directory),
        runs=tuple(_record(Run, run, directory) for run in listed("runs")),
        pattern=record(PatternSummary, "pattern"),
        theorem=record(TheoremSummary, "theorem"),
        corollaries=tuple(_record(TheoremSummary, c, directory) for c in listed("corollaries")),
        notes=tuple(map(str, listed("notes"))),
        failure=typed(data["failure"], str, "'failure'") if "failure" in data else None,
    )


def _sentence(written: str) -> Sentence:
    def formula(text: str) -> Node | Relation:
        return parse_relation(text) if "=" in text else parse(text)

    parts = (formula(part) if n % 2 else part for n, part in enumerate(written.split("$")))
    return Sentence(tuple(part for part in parts if part != ""))


def _record(kind: type[Record], data: Any, directory: Path) -> Record:
    details = {k: v for k, v in typed(data, dict, f"each {kind.__name__}").items() if v is not None}
    check_layout(kind, details)
    own: dict[str, Any] = {"file": None} if kind is PatternSummary else {}
    for key in {field.name for field in fields(kind)} & details.keys() - {"details"}:
        value = details.pop(key)
        if key in _PATHS:
            value = str(directory / PureWindowsPath(value).name)
        elif key == "support":
            value = tuple(map(tuple, value))
        elif key in _SENTENCES:
            value = tuple(map(_sentence, value))
        elif isinstance(value, list):
            value = tuple(value)
        own[key] = value
    try:
        return kind(**own, details=details)
    except TypeError:
        raise InputError(f"a {kind.__name__} lacks a key that it needs") from None
