"""What `run.json` must look like, as far as a printer relies on it.

The kernel does not rebuild these parts. So damage to them is found here, and named as such, and
a printer that fails on what has passed is itself at fault. Keys that are not listed pass.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from symbolic.errors import InputError
from symbolic.results.records import PatternSummary, Run, TheoremSummary

Layout = Callable[[Any], bool]


def _is(kind: type) -> Layout:
    return lambda value: isinstance(value, kind)


def _number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300


def _count(value: Any) -> bool:
    return type(value) is int and 0 <= value < 10**9


def _list(item: Layout, least: int = 0) -> Layout:
    return lambda value: isinstance(value, list) and len(value) >= least and all(map(item, value))


def _by_name(item: Layout) -> Layout:
    return lambda value: isinstance(value, dict) and all(map(item, value.values()))


def _table(*relations: Layout, **keys: Layout) -> Layout:
    """It has all these keys, and then meets the `relations` between them."""
    return lambda value: (
        isinstance(value, dict)
        and all(key in value and fits(value[key]) for key, fits in keys.items())
        and all(holds(value) for holds in relations)
    )


def _are_alike(samples: list[dict[str, Any]]) -> bool:
    """One oracle's samples have one dimension, and all or none of them have a value."""
    sizes = {len(sample[key]) for sample in samples for key in ("point", "output")}
    values = [sample["value"] for sample in samples if "value" in sample]
    return len(sizes) == 1 and len(values) in (0, len(samples)) and all(map(_number, values))


def _joins_its_nodes(graph: Mapping[str, Any]) -> bool:
    nodes = range(len(graph["nodes"]))
    return all(len(e) == 3 and e[0] in nodes and e[1] in nodes for e in graph["edges"])


def _has_values(rate: Mapping[str, Any]) -> bool:
    return rate["shift"] >= 0 and min(rate["fitted"]) > 0 and math.isfinite(rate["exponent"])


_TEXT = _is(str)
_TEXTS, _NUMBERS = _list(_TEXT), _list(_number)
_SAMPLES = _list(_table(label=_TEXT, point=_NUMBERS, output=_NUMBERS), least=1)
_FORMULAS = _list(_table(family=_TEXT, subject=_TEXT, value=_TEXT))
_GRAPH = _table(
    _joins_its_nodes, N=_count, name=_TEXT, nodes=_list(_TEXT, least=1), edges=_list(_NUMBERS)
)
_RATE = _table(
    _has_values,
    **dict.fromkeys(("form", "formula"), _TEXT),
    **dict.fromkeys(("constant", "exponent", "shift", "error"), _number),
    **dict.fromkeys(("fitted", "tested"), _list(_count, least=1)),
)
_LAYOUTS: Mapping[type, Mapping[str, Layout]] = {
    Run: {
        **dict.fromkeys(("N", "rank"), _count),
        **dict.fromkeys(("value", "lower_bound"), _number),
        **dict.fromkeys(("evidence", "bound", "optimality"), _TEXT),
        **dict.fromkeys(("certificate", "optimality_certificate"), _TEXT),
        **dict.fromkeys(("assumes", "notes", "relaxations", "hypotheses", "provisos"), _TEXTS),
        "support": _list(_list(lambda point: isinstance(point, int | str))),
        "design": _by_name(lambda h: _number(h) or _NUMBERS(h) or _list(_NUMBERS)(h)),
        "exact_design": _by_name(_TEXT),
        "momentum": _table(lambda m: len(m["zeta"]) == len(m["eta"]), zeta=_NUMBERS, eta=_NUMBERS),
        "instance": _table(
            dimension=_count,
            value=_number,
            file=_TEXT,
            oracles=_by_name(lambda samples: _SAMPLES(samples) and _are_alike(samples)),
        ),
    },
    TheoremSummary: {
        **dict.fromkeys(("evidence", "bound", "file", "text", "latex", "step_equation"), _TEXT),
        **dict.fromkeys(("assumes", "hypotheses"), _TEXTS),
    },
    PatternSummary: {
        **dict.fromkeys(("file", "objection", "fault", "rank", "bound", "square"), _TEXT),
        **dict.fromkeys(("support", "except", "sequences", "method"), _TEXTS),
        **dict.fromkeys(("without_formula", "symmetries"), _TEXTS),
        **dict.fromkeys(("fitted", "tested", "verified"), _list(_count)),
        **dict.fromkeys(("multipliers", "design"), _FORMULAS),
        "holds": _is(bool),
        "first_failure": _count,
        "only_at": _is(dict),
        "equal_multipliers": _list(_TEXTS),
        "numbers": lambda by_N: _by_name(_by_name(_TEXT))(by_N) and all(map(str.isdecimal, by_N)),
        "graphs": _list(_GRAPH),
        "rates": _list(_RATE, least=1),
    },
}


def check_layout(kind: type, data: Mapping[str, Any]) -> None:
    """`data` holds the keys of one record, and its details."""
    for key, fits in _LAYOUTS[kind].items():
        if key in data and not fits(data[key]):
            raise InputError(f"the saved run is damaged: '{key}' has the wrong type or shape")
