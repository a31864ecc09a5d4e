"""The directory of a run."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Directory:
    path: Path

    def write(self, name: str, content: str | bytes) -> str:
        """Write atomically. The returned path opens from the working directory."""
        target = self.path / name
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        partial.replace(target)
        return str(target)

    def write_json(self, name: str, data: Any) -> str:
        return self.write(name, json.dumps(data, indent=1, allow_nan=False) + "\n")
