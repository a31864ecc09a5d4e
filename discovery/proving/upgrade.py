"""Theorems saved before the kernel asked that their sequences exist. The reasons are found anew."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from symbolic.errors import InputError, Rejected
from symbolic.kernel.certificate import rational
from symbolic.kernel.dependence import check_well_founded
from symbolic.kernel.existence import check_defined, existence_cases
from symbolic.kernel.proof import Theorem
from symbolic.results.proof_reader import contexts


def upgraded(data: Mapping[str, Any]) -> Mapping[str, Any]:
    """The file with `existence`, if it needs one. The kernel then judges it."""
    if isinstance(general := data.get("follows_from"), dict):
        return {**data, "follows_from": upgraded(general)}
    if "existence" in data:
        return data
    theorem = Theorem.from_json(data)
    context = contexts(theorem)[-1]
    check_well_founded(context.problem, theorem.smallest_N)
    for case in existence_cases(context.problem, theorem):
        try:
            check_defined(context, case, None)
        except (Rejected, InputError):
            return {**data, "existence": _with_reasons(theorem).to_json()["existence"]}
    return data


def _with_reasons(theorem: Theorem) -> Theorem:
    from discovery.proving.sampling import parameter_values
    from solve.sdp.floats import Floats
    from solve.sdp.guidance import common_weights, nonnegative_combination
    from symbolic.derive.assuming import Conditions
    from symbolic.derive.definedness import with_existence
    from symbolic.derive.lemmas import Knowledge
    from symbolic.derive.samples import Point, Tools, Values

    example = {name: float(rational(value, name)) for name, value in theorem.example.items()}
    N, named = int(example.pop("N")), parameter_values(theorem.problem)
    values = Values({name: named[name] for name in theorem.symbolic} | example)
    tools = Tools(Floats(), common_weights, nonnegative_combination, lambda work: None)
    points, conditions = (
        [Point(values, N + i, 0) for i in range(6)],
        Conditions([*theorem.assumptions]),
    )
    return with_existence(
        theorem, Knowledge(contexts(theorem)[-1], theorem.chain_N, points, tools, conditions)
    )
