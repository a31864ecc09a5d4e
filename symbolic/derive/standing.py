"""What a finished theorem has established, for a search that starts from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from symbolic.derive.assuming import Conditions
from symbolic.derive.lemmas import Knowledge
from symbolic.derive.samples import NoProof, Point, Tools
from symbolic.kernel.proof import Theorem
from symbolic.results.proof_reader import contexts


def knowledge_behind(theorem: Theorem, tools: Tools, points: Sequence[Point]) -> Knowledge:
    """Its `lemmas` are those that are proved from here on."""
    conditions = Conditions(list(theorem.assumptions))
    return Knowledge(contexts(theorem)[-1], theorem.chain_N, points, tools, conditions)


def within(tools: Tools, allowance: float) -> Tools:
    """Tools that count their own work, and raise `NoProof` at each step beyond the allowance."""

    def spend(work: float) -> None:
        nonlocal allowance
        allowance -= work
        if allowance < 0:
            raise NoProof("the work allowed for this was spent")

    return replace(tools, spend=spend)
