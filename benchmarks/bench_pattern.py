"""Mining and verifying patterns."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, discover
from discovery import pattern

# Das Gupta, Van Parys and Ryu report 382 s for this N on their laptop, and the value 5.42e-10.
_LARGEST, _TARGET_SECONDS = 25, 60
_WHOLE = "CPU time of the whole command, report included, with `--jobs 1`."


def rows(quick: bool) -> Iterator[Row]:
    last, far = (7, 12) if quick else (_LARGEST, 200)
    with tempfile.TemporaryDirectory() as directory:
        descent = _mined("gradient_descent", Path(directory))
        yield _verified("gradient descent, all multipliers exactly", descent, str(far))
        if quick:
            return
        strongly_convex = _mined("strongly_convex_gradient", Path(directory))
        title = "`strongly_convex_gradient`"
        yield _verified(title, strongly_convex, str(last), _TARGET_SECONDS)
        yield _verified(title, strongly_convex, f"6..{last}")
    for name in ("strongly_convex_gradient", "smooth_convex_design", "no_momentum"):
        done = discover("pattern", name, "--jobs", 1)
        found = done.json["pattern"]
        what = f"bound `{found['bound']}`" if "bound" in found else "a support"
        figure = f"{done.cpu_seconds:.0f} s: {what if found['holds'] else 'no pattern'}"
        yield Row(f"`pattern {name}`, N = 1..5", figure, method=_WHOLE)


def _mined(name: str, directory: Path) -> str:
    found = pattern(name, out=directory / name, jobs=1, pdf=False).pattern
    assert found is not None and found.file is not None
    return found.file


def _verified(title: str, file: str, N: str, target: float | None = None) -> Row:
    done = discover("verify", file, "-N", N, "--jobs", 1)
    run, holds = done.json["runs"][-1], done.json["pattern"]["holds"]
    outcome = f"{run['value']:.6g} {run['evidence']} at N = {run['N']}" if holds else "FAILED"
    return Row(
        f"`verify`, {title}, N = {N}",
        f"{done.cpu_seconds:.1f} s: {outcome}",
        "" if target is None else f"under {target} s",
        None if target is None else holds and done.cpu_seconds < target,
        _WHOLE,
    )
