"""`discover check`: the kernel's verdict on a saved file."""

from __future__ import annotations

import os
import time
from dataclasses import replace
from typing import Unpack

from discovery.runtime.guard import verdicts
from discovery.runtime.options import Common, Horizons, horizons, validate
from discovery.runtime.result import Result
from symbolic.errors import InputError, Rejected
from symbolic.language.tables import formula_text
from symbolic.results.records import COQ


def check(
    file: str | os.PathLike[str],
    N: Horizons | None = None,
    *,
    coq: bool = False,
    **common: Unpack[Common],
) -> Result:
    """Re-check a certificate, tree or theorem in exact arithmetic, with no solver.

    A claim that fails raises `Rejected`, so that it cannot be overlooked. For a theorem, `N` and
    `set` also evaluate its bound, and with `coq` it must pass Coq as well.

    >>> (run,) = discovery.analyze("halpern", N=3).runs
    >>> discovery.check(run.certificate).runs[0].bound == run.bound
    True
    """
    validate(common)
    started = time.monotonic()
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"give the path of the file to check, not {file!r}")
    values = {str(k): formula_text(v, str(k)) for k, v in (common.get("set") or {}).items()}
    wanted = [] if N is None else horizons(N)
    (verdict,) = verdicts([os.path.expanduser(file)], common.get("time_limit"), wanted, values)
    if isinstance(verdict, Rejected):
        raise Rejected(f"{file}: {verdict}")
    if isinstance(verdict, Exception):
        raise verdict
    result = Result(**vars(verdict))
    if not coq:
        return result
    limit = common.get("time_limit")
    return _with_coq(result, str(file), limit and limit - (time.monotonic() - started))


def _with_coq(result: Result, file: str, seconds: float | None) -> Result:
    from discovery.runtime.second_check import required_coq, with_coq
    from reports.coq.running import SECONDS

    if result.theorem is None:
        raise InputError("--coq checks theorems and corollaries, not certificates or trees", file)
    theorem = with_coq(result.theorem, required_coq(), SECONDS if seconds is None else seconds)
    if not (verdict := theorem.details[COQ])["accepted"]:
        raise Rejected(f"{file}: the kernel accepts it, but {verdict['reason']}")
    return replace(result, theorem=theorem)
