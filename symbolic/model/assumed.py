"""What the inequalities of a problem rest on. Whoever builds them writes it down here.

Every printer reads this record, so a statement cannot leave out what its proof used.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from symbolic.language.formula import Node, Relation
from symbolic.language.label import Label


@dataclass(frozen=True)
class Sentence:
    """Words and formulas. In a saved file each formula stands between dollar signs."""

    parts: tuple[str | Node | Relation, ...]

    def __str__(self) -> str:
        return "".join(part if isinstance(part, str) else f"${part}$" for part in self.parts)

    @property
    def unmarked(self) -> str:
        return "".join(map(str, self.parts))


@dataclass
class Assumed:
    """Each field is a set that keeps its order.

    A bound is true only under the `hypotheses`, and if each point of `feasible` lies in the set
    of its indicator. With `relaxations` it is still true, but the inequalities allow more than
    the problem does: their worst case may be above the method's.
    """

    hypotheses: dict[Sentence, None] = field(default_factory=dict)
    feasible: dict[tuple[str, Label], None] = field(default_factory=dict)
    relaxations: dict[str, None] = field(default_factory=dict)

    def suppose(self, *parts: str | Node | Relation) -> None:
        self.hypotheses[Sentence(parts)] = None

    def relax(self, reason: str) -> None:
        self.relaxations[reason] = None
