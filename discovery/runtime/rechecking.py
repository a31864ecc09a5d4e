"""From a saved file to the kernel's verdict on it. `guard` runs this in a process."""

from __future__ import annotations

import json
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from symbolic import limits
from symbolic.errors import InputError, Rejected, located
from symbolic.files.text import parse_json, read_text
from symbolic.kernel.certificate import Certificate, check_certificate
from symbolic.language.parser import plain
from symbolic.results.design import design_to_json
from symbolic.results.records import FORMAT, Outcome, Run
from symbolic.results.saved import outcome_to_json

_KINDS = ("certificate", "tree", "theorem")


def recheck(file: str, horizons: list[int], values: Mapping[str, str]) -> Outcome:
    """Everything in the outcome is rebuilt from what the kernel checked."""
    data = _recognised(Path(file))
    if data["kind"] == "theorem":
        return _theorem(data, file, horizons, values)
    if values or horizons not in ([], [data.get("N")]):
        cause = "a certificate is for its own N and parameters. -N and --set apply to theorems."
        raise InputError(cause, file)
    with _as_rejection():
        return _certificate(data, file) if data["kind"] == "certificate" else _tree(data, file)


def _recognised(path: Path) -> dict[str, Any]:
    with located(str(path)):
        data = parse_json(read_text(path, limits.SAVED_FILE_BYTES), str(path))
        if not isinstance(data, dict) or "format" not in data:
            raise InputError("this is not a saved certificate, tree or theorem")
        if data["format"] != FORMAT:
            raise InputError(f"this release reads format {FORMAT} only, not {data['format']}")
        if "command" in data or "runs" in data:
            raise InputError("this is the summary of a run, which `discover report` re-checks")
        if data.get("kind") not in _KINDS:
            raise InputError(f"'kind' must be one of {', '.join(_KINDS)}")
    return data


@contextmanager
def _as_rejection() -> Iterator[None]:
    """A proof that cannot be read has failed. Any other exception is a bug, and is passed on."""
    try:
        yield
    except InputError as error:
        raise Rejected(str(InputError(error.cause))) from None
    except RecursionError:
        raise Rejected("it is nested too deeply to be checked") from None
    except OverflowError:
        raise Rejected("it has a number that is too large to be shown") from None


def _certificate(data: Mapping[str, Any], file: str) -> Outcome:
    certificate = Certificate.from_json(data)
    run = _run(certificate, check_certificate(certificate))
    return Outcome("check", certificate.setup.problem, runs=(replace(run, certificate=file),))


def _run(certificate: Certificate, evidence: str) -> Run:
    setup, design = certificate.setup, certificate.design_by_entry
    return Run(
        setup.N,
        value=float(certificate.bound),
        evidence=evidence,
        bound=str(certificate.bound),
        design=design_to_json(design) or None,
        details={"exact_design": dict(certificate.design)} if design else {},
    ).resting_on(setup.assumed)


def _tree(data: Mapping[str, Any], file: str) -> Outcome:
    from symbolic.kernel.tree import Tree, check_tree
    from symbolic.results.optimality import tree_fields

    tree = Tree.from_json(data)
    fields = tree_fields(tree, check_tree(tree))
    run = _run(tree.certificate, check_certificate(tree.certificate))
    fields["assumes"] = tuple(dict.fromkeys((*run.assumes, *fields["assumes"])))
    fields["details"] = {**run.details, **fields["details"]}
    run = replace(run, **fields, optimality_certificate=file)
    return Outcome("check", tree.setup.problem, runs=(run,))


def _theorem(
    data: Mapping[str, Any], file: str, horizons: list[int], values: Mapping[str, str]
) -> Outcome:
    from discovery.proving.summary import digest, run_at, summary
    from discovery.proving.upgrade import upgraded
    from symbolic.kernel.proof import Corollary, Theorem, read_proof
    from symbolic.kernel.theorem import assumed_by, check_saved

    with _as_rejection():
        proof = read_proof(data)
        # This checks its formulas, on which the upgrade of an old file relies.
        assumed = assumed_by(proof.theorem if isinstance(proof, Corollary) else proof)
        theorem, evidence = check_saved(data := upgraded(data))
        general = Theorem.from_json(data.get("follows_from", data))
        stated = summary(theorem, evidence, assumed, file)
        origin = {"theorem_digest": digest(general), "is_corollary": "follows_from" in data}
        stated = replace(stated, details={**stated.details, **origin})
    if values and not horizons:
        raise InputError("--set evaluates the bound, which needs -N too")
    runs = tuple(run_at(theorem, evidence, N, values) for N in horizons)
    parameters = {k: v for k, v in values.items() if plain(k).strip() not in theorem.problem.design}
    return Outcome("check", theorem.problem.with_parameters(parameters), runs=runs, theorem=stated)


def main() -> None:
    """Reads a request from stdin, and answers with one line for each file."""
    request = json.load(sys.stdin)
    _limit_resources(request["cpu_seconds"], request["bytes"])
    for file in request["files"]:
        answer: dict[str, Any]
        try:
            answer = outcome_to_json(recheck(file, request["horizons"], request["values"]))
        except Rejected as error:
            answer = {"rejected": str(error)}
        except InputError as error:
            answer = {"refused": [error.cause, error.source, error.line]}
        except MemoryError:
            raise  # `guard` names the limit
        except Exception as error:
            frames = [tuple(frame) for frame in traceback.extract_tb(error.__traceback__)]
            answer = {"crashed": [f"{type(error).__name__}: {error}"[:300], frames]}
        print(json.dumps(answer), flush=True)


def _limit_resources(cpu_seconds: int, memory: int) -> None:
    """The operating system enforces these, so they also stop code written in C."""
    if sys.platform != "win32":
        import resource

        for kind, limit in (
            (resource.RLIMIT_CPU, cpu_seconds),
            (resource.RLIMIT_AS, memory),
            (resource.RLIMIT_CORE, 0),
        ):
            soft, hard = resource.getrlimit(kind)
            if soft == resource.RLIM_INFINITY or limit < soft:
                with suppress(ValueError, OSError):
                    resource.setrlimit(kind, (limit, hard))
