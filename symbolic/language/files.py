"""Reading the text files that people write."""

from __future__ import annotations

import codecs
import re
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

from symbolic import limits
from symbolic.errors import InputError
from symbolic.language.problem import Problem


def read_text(path: Path, max_bytes: int = limits.PROBLEM_FILE_BYTES) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}", str(path)) from None
    if len(data) > max_bytes:
        raise InputError(f"the file is over the limit of {max_bytes:,} bytes", str(path))
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError("the file is not UTF-8 text", str(path), line) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_toml(text: str, origin: str | None) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        raise InputError(f"not valid TOML: {error}", origin, line and int(line[1])) from None


def find_line(source: str, section: str, key: str, text: str = "") -> int | None:
    """The line of `key` under `[section]`, or of `text` within that key's value."""
    lines = list(enumerate(source.splitlines(), 1))

    def first(pattern: str, start: int) -> int | None:
        return next((n for n, line in lines if n >= start and re.search(pattern, line)), None)

    header = first(rf"^\s*\[\s*{re.escape(section)}\b", 1) if section else None
    start = first(rf"""^\s*(\[\s*)?(\w+\.)?["']?{re.escape(key)}["']?\s*[=.\]]""", header or 1)
    if text.strip():
        return first(rf"^[^#]*{re.escape(text.strip().splitlines()[0])}", start or 1) or start
    return start or header


def parse_problem(text: str, origin: str | None = None) -> Problem:
    table = parse_toml(text, origin)
    return Problem.from_table(table, origin, lambda *place: find_line(text, *place))


def read_problem(path: Path) -> Problem:
    return parse_problem(read_text(path), str(path))
