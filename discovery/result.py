"""What a command returns, and how it is saved."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from discovery.storage import Directory
from symbolic.records import Outcome
from symbolic.saved import outcome_to_json

RUN_FILE = "run.json"


@dataclass(frozen=True, repr=False)
class Result(Outcome):
    """An outcome that prints as text, and shows as mathematics in Jupyter."""

    def to_json(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return outcome_to_json(self)

    def __str__(self) -> str:
        import json

        return json.dumps(self.to_json(), indent=1)

    __repr__ = __str__


def publish(result: Result, directory: Directory, pdf: bool | None) -> Result:
    """Save the result first: it must outlive a failure of its report."""
    directory.write_json(RUN_FILE, {"format": 1, "kind": "run", **result.to_json()})
    return replace(result)
