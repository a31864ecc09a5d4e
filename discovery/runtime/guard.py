"""Checks untrusted files in a separate process, within limits on time and memory."""

from __future__ import annotations

import json
import math
import os
import signal
import subprocess
import sys
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from symbolic import limits
from symbolic.errors import InputError, Rejected
from symbolic.results.records import Outcome
from symbolic.results.saved import outcome_from_json


class Crash(RuntimeError):
    """A bug of ours stopped a check. That says nothing about the file, for it or against it."""

    def __init__(self, file: str, error: str, frames: Sequence[Any]) -> None:
        super().__init__(file, error, frames)
        self.raised_at = tuple(frames[-1][:2])
        self.add_note("In the checking process:\n" + "".join(traceback.format_list(frames)))

    def __str__(self) -> str:
        return f"{self.args[0]} was not checked, because of {self.args[1]}"


Verdict = Outcome | Rejected | InputError | Crash
# The default limit is on processor time. A busy machine may take this many times longer.
_WAITING = 10
_START = (
    "import sys; sys.path.append(sys.argv[1]); import discovery.runtime.rechecking as r; r.main()"
)


def verdicts(
    files: Sequence[str],
    time_limit: float | None,
    horizons: Sequence[int] = (),
    values: Mapping[str, str] | None = None,
) -> list[Verdict]:
    """For each file, what the kernel checked, or why it did not."""
    if not files:
        return []
    size = sum(os.path.getsize(file) for file in files if os.path.isfile(file))
    default = limits.CHECK_SECONDS * len(files) + limits.CHECK_SECONDS_PER_MEGABYTE * size / 1e6
    seconds = min(time_limit or default, 1e6)
    request = {
        "files": list(files),
        "horizons": list(horizons),
        "values": dict(values or {}),
        "cpu_seconds": math.ceil(seconds),
        "bytes": limits.CHECK_BYTES + limits.CHECK_BYTES_PER_BYTE * size,
    }
    lines, stopped = _ask(request, seconds if time_limit else _WAITING * seconds)
    found = [_verdict(json.loads(line), file) for line, file in zip(lines, files, strict=False)]
    reason = stopped or f"it was not checked within {seconds:.3g} s. --time-limit raises the limit."
    return found + [Rejected(reason)] * (len(files) - len(found))


def _ask(request: Mapping[str, Any], seconds: float) -> tuple[list[bytes], str | None]:
    """The complete answers, and what stopped the rest unless that was the time limit."""
    # -P keeps the working directory, which may be the stranger's, off the import path.
    command = [sys.executable, "-P", "-W", "ignore", "-c", _START, str(Path(__file__).parents[2])]
    try:
        done = subprocess.run(
            command,
            input=json.dumps(request).encode(),
            capture_output=True,
            timeout=seconds,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        )
    except subprocess.TimeoutExpired as expired:
        return _answers(expired.stdout or b""), None
    if -done.returncode == getattr(signal, "SIGXCPU", None):
        return _answers(done.stdout), None
    last = (done.stderr.decode(errors="replace").strip().splitlines() or [""])[-1]
    if done.returncode < 0 or last.startswith("MemoryError"):
        last = f"it needs more than {request['bytes'] / 1e9:.1f} GB of memory, the limit"
    return _answers(done.stdout), f"the check did not finish: {last[:300]}"


def _answers(output: bytes) -> list[bytes]:
    return [line for line in output.split(b"\n")[:-1] if line.startswith(b"{")]


def _verdict(answer: Mapping[str, Any], file: str) -> Verdict:
    if "rejected" in answer:
        return Rejected(str(InputError(answer["rejected"])))
    if "refused" in answer:
        return InputError(*answer["refused"])
    if "crashed" in answer:
        return Crash(file, *answer["crashed"])
    return replace(outcome_from_json(answer, Path(file).parent), directory=None)
