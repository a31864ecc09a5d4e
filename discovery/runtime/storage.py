"""The directory of a run."""

from __future__ import annotations

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from symbolic.errors import InputError

LEDGER = ".discover-files"
_ONE_LINE = json.JSONEncoder(allow_nan=False).encode


def json_text(data: Any, margin: str = "\n") -> str:
    """Objects are indented, and a list of numbers or of lists takes one line. That is shorter than
    `indent` makes it, and several times quicker.
    """
    inner = margin + " "
    if isinstance(data, dict) and data:
        items = (f"{_ONE_LINE(str(key))}: {json_text(item, inner)}" for key, item in data.items())
        return f"{{{inner}{f',{inner}'.join(items)}{margin}}}"
    if isinstance(data, list | tuple) and data and isinstance(data[0], dict | str):
        return f"[{inner}{f',{inner}'.join(json_text(item, inner) for item in data)}{margin}]"
    return _ONE_LINE(data)


@dataclass(frozen=True)
class Directory:
    """Replaces only what it wrote itself, which a ledger of hashes tells from all else.

    Where a name is taken by someone else's file, or by one of ours that was edited since,
    `report.tex` becomes `report-2.tex`.
    """

    path: Path

    def require_writable(self) -> None:
        """Fail before the work, not after it."""
        nearest = next(p for p in (self.path, *self.path.absolute().parents) if os.path.lexists(p))
        if not nearest.is_dir():
            raise InputError(f"cannot save here: {nearest} is not a directory", str(self.path))
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"cannot save here: {nearest} is not writable", str(self.path))

    def write(self, name: str, content: str | bytes) -> str:
        """Write atomically. The returned path opens from the working directory."""
        data = content.encode(errors="replace") if isinstance(content, str) else content
        digest = hashlib.sha256(data).hexdigest()
        wanted = self.path / name
        others = (wanted.with_stem(f"{wanted.stem}-{n}") for n in count(2))
        partial = wanted.with_name(f".{wanted.name}.{os.urandom(6).hex()}.partial")
        try:
            target = wanted
            while not self._may_replace(target, digest):
                target = next(others)
            wanted.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(data)
            # One appended line for each file, so that several processes can share the ledger.
            with (self.path / LEDGER).open("a", encoding="ascii") as ledger:
                ledger.write(json.dumps([name, target.name, digest]) + "\n")
            partial.replace(target)
        except OSError as error:
            raise InputError(f"cannot write the file: {error.strerror}", str(wanted)) from None
        finally:
            with suppress(OSError):
                partial.unlink()
        return str(target)

    def write_json(self, name: str, data: Any) -> str:
        return self.write(name, json_text(data) + "\n")

    def find(self, name: str) -> Path:
        """Where the last file that asked for this name went."""
        wanted = self.path / name
        given = [actual for asked, actual, _ in self._ledger() if asked == name]
        return wanted.parent / Path(given[-1]).name if given else wanted

    def discard(self, name: str) -> None:
        """Remove an outdated file, if it is still as it was written here."""
        target = self.find(name)
        if target.exists() and self._may_replace(target, ""):
            target.unlink()

    def _may_replace(self, target: Path, digest: str) -> bool:
        if not os.path.lexists(target):
            return True
        if target.is_symlink() or not target.is_file() or not os.access(target, os.R_OK):
            return False
        with target.open("rb") as file:
            present = hashlib.file_digest(file, "sha256").hexdigest()
        return present == digest or any(
            (actual, written) == (target.name, present) for _, actual, written in self._ledger()
        )

    def _ledger(self) -> list[tuple[str, str, str]]:
        entries = []
        with suppress(OSError):
            for line in (self.path / LEDGER).read_bytes().splitlines():
                with suppress(ValueError, TypeError, RecursionError):
                    asked, actual, digest = map(str, json.loads(line))
                    entries.append((asked, actual, digest))
        return entries
