"""Typed access to the tables of a TOML or JSON file, with errors that name the key."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any, TypeVar

from symbolic import limits
from symbolic.errors import InputError, suggestion

T = TypeVar("T")
_TYPE_NAMES = {str: "text", int: "a whole number", bool: "true or false", list: "a list",
               dict: "a table"}  # fmt: skip


def typed(value: Any, wanted: type[T], what: str) -> T:
    if not isinstance(value, wanted) or (wanted is int and isinstance(value, bool)):
        problem = "is missing" if value is None else f"must be {_TYPE_NAMES[wanted]}"
        raise InputError(f"{what} {problem}")
    return value


def known_keys(table: Mapping[str, Any], allowed: Collection[str], where: str) -> None:
    for key in table:
        if key not in allowed:
            raise InputError(f"unknown key {key!r} in {where}.{suggestion(str(key), allowed)}")


def formula_text(value: Any, what: str) -> str:
    """A number or a formula, as text. The float 0.1 means 1/10."""
    if isinstance(value, str):
        return value.strip()
    if value is None:
        raise InputError(f"{what} is missing")
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise InputError(f"{what} must be a number or a formula")
    if isinstance(value, int | Fraction):
        if max(abs(value.numerator), value.denominator).bit_length() > 3 * limits.NUMBER_DIGITS:
            raise InputError(f"{what} has more than {limits.NUMBER_DIGITS} digits, the limit")
    elif not (value.is_finite() if isinstance(value, Decimal) else math.isfinite(value)):
        raise InputError(f"{what} must be a finite number")
    return str(value)


def text_list(value: Any, what: str) -> list[str]:
    """One text or a list of them."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    return [typed(item, str, what).strip() for item in items]
