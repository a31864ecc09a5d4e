"""The `[design]` table of a problem."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from symbolic.errors import InputError
from symbolic.language.formula import Element, Name, Node
from symbolic.language.parser import parse
from symbolic.language.tables import formula_text, known_keys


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


def design_fields(key: str, value: Any) -> dict[str, str]:
    """`start`, `min` and `max` as text. A lone value is the start."""
    fields = value if isinstance(value, dict) else {"start": value}
    known_keys(fields, ("start", "min", "max"), f"the design variable {key}")
    if "start" not in fields:
        raise InputError(f"the design variable {key} needs a 'start'")
    return {name: formula_text(field, f"'{name}' of {key}") for name, field in fields.items()}


def design_variable(key: str, fields: dict[str, str], line: int | None) -> DesignVariable:
    head = parse(key)
    indices = head.indices if isinstance(head, Element) else ()
    names = tuple(index.name for index in indices if isinstance(index, Name))
    if not isinstance(head, Name | Element) or len({*names} - {"N"}) != len(indices):
        raise InputError(f'write the design variable {key!r} as h, "h[k]" or "h[i, j]"')
    if len(indices) > 2:
        raise InputError(f"the design variable {key!r} has more than two indices")
    low, high = (parse(fields[end]) if end in fields else None for end in ("min", "max"))
    return DesignVariable(head.name, names, parse(fields["start"]), low, high, line)
