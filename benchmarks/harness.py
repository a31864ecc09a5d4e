"""What the benchmark modules share: a row of the table, and a measured child process."""

from __future__ import annotations

import compileall
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1"
)
AGREEMENT = 1e-3


def compile_packages() -> None:
    """As an installer does, and has done for the other side."""
    for package in ("discovery", "reports", "solve", "symbolic"):
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=2)


def agree(one: float | None, other: float) -> bool:
    """Two times compare only if both sides found the same value."""
    return one is not None and abs(one - other) <= AGREEMENT * abs(other)


@dataclass(frozen=True)
class Row:
    """`met` is None where there is no target. `method` says in a sentence how it was measured."""

    comparison: str
    figure: str
    target: str = ""
    met: bool | None = None
    method: str = ""


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_bytes: int
    stdout: str
    code: int
    cpu_seconds: float = 0.0

    @property
    def json(self) -> Any:
        return json.loads(self.stdout)


def process(arguments: Sequence[object], timeout: float = 3600) -> Measured:
    """Wall time and peak memory of a command, which is killed at the timeout."""
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        child = subprocess.Popen(
            list(map(str, arguments)),
            stdout=output,
            stderr=subprocess.DEVNULL,
            env=os.environ | ONE_THREAD,
        )
        alarm = threading.Timer(timeout, child.kill)
        alarm.start()
        try:
            _, status, usage = os.wait4(child.pid, 0)
        finally:
            alarm.cancel()
        seconds = time.perf_counter() - started
        child.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Measured(
            seconds, peak, output.read(), child.returncode, usage.ru_utime + usage.ru_stime
        )


def discover(*arguments: object, timeout: float = 3600) -> Measured:
    """One `discover` command, with `--json` and a fresh directory."""
    with tempfile.TemporaryDirectory() as directory:
        command = [sys.executable, "-c", "from discovery.cli import main; main()", *arguments]
        return process([*command, "--json", "--out", directory], timeout)
