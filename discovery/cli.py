"""The `discover` command: its arguments and their help. Each command calls the Python API."""

from __future__ import annotations

import argparse
import gc
import sys
from typing import Any, NamedTuple, NoReturn

from discovery.runtime.console import keep_native_output_off_stdout, refuse, run
from symbolic.errors import InputError, suggestion

Argument = tuple[str, dict[str, Any]]


def _value(name: str, metavar: str, help: str, **more: Any) -> Argument:
    return name, {"metavar": metavar, "help": help, **more}


def _switch(name: str, help: str, **more: Any) -> Argument:
    return name, {"action": "store_true", "help": help, **more}


class Command(NamedTuple):
    help: str
    arguments: tuple[Argument, ...] = ()


_PROBLEM = _value("problem", "PROBLEM", "a catalog name or the path of a problem file")
_N = _value("-N", "STEPS", "the number of steps: 5, 1..5 or 1,2,10")
_DESIGN = _value("--design", "FILE", "values of the design variables, as JSON or CSV")
_COMMON = (
    _value("--set", "NAME=VALUE", "set a parameter; repeatable", action="append"),
    _value("--out", "DIRECTORY", "where to save (default: runs/PROBLEM)"),
    _switch("--json", "print the result as one JSON object"),
    _value("--time-limit", "SECONDS", "stop after this long", type=float),
    _value("--jobs", "J", "worker processes (default: every core)", type=int),
    _value("--seed", "S", "seed of the random starts (default: 0)", type=int),
    _value("--solver", "NAME", "clarabel, mosek or scs"),
    _value("--scheduler", "ADDRESS", "a Dask scheduler to work on"),
    _switch("--pdf", "run pdflatex on the report, or not", action=argparse.BooleanOptionalAction),
)
COMMANDS = {
    "potential": Command(
        "find a potential function and prove a theorem for every N",
        (
            ("problem", {**_PROBLEM[1], "nargs": "?"}),
            _value("--class", "CLASS", "use the catalog's problem for this class", dest="class_"),
            _switch("--all-bounds", "use bounds such as |g| <= L at every point of a step"),
            _N,
        ),
    ),
    "analyze": Command("certify the worst case of a fixed method", (_PROBLEM, _N, _DESIGN)),
    "optimize": Command(
        "find the best design variables",
        (
            _PROBLEM,
            _N,
            _DESIGN,
            _switch("--global", "bound the optimum from below", dest="global_"),
            _value("--gap", "GAP", "the relative gap to close (default: 1e-3)", type=float),
            _value("--engine", "NAME", "tree (default), scip or gurobi"),
            _value("--export", "FILE", "write the QCQP for another solver"),
            _value("--pattern", "FILE", "impose the support and rank of a pattern"),
            _value("--bounds", "KIND", "bounds on the QCQP's variables (default: heuristic)"),
            _switch("--full-horizon", "ignore the problem's potential terms"),
        ),
    ),
    "pattern": Command("find sparse certificates, their pattern and closed forms", (_PROBLEM, _N)),
    "verify": Command(
        "test a conjectured pattern at larger N",
        (_value("pattern", "PATTERN", "a pattern file"), _N),
    ),
    "prove": Command("prove the strongest theorem that any route gives", (_PROBLEM, _N)),
    "check": Command(
        "re-check a saved proof in exact arithmetic, with no solver",
        (
            _value("file", "FILE", "a certificate, tree or theorem"),
            _value("-N", "STEPS", "evaluate a theorem's bound here, with the values of --set"),
            _switch("--coq", "have Coq check the theorem too"),
        ),
    ),
    "report": Command(
        "re-check a saved run and write its LaTeX and PDF report",
        (
            _value("directory", "DIRECTORY", "the directory of a run"),
            _switch(
                "--coq",
                "have Coq check each theorem, or not (default: where it is installed)",
                action=argparse.BooleanOptionalAction,
            ),
        ),
    ),
    "list": Command(
        "list the problems of the catalog, by group",
        (
            (
                "words",
                {"nargs": "*", "metavar": "WORD", "help": "only those that mention each word"},
            ),
        ),
    ),
    "show": Command(
        "print a problem file, as a starting point for your own",
        (_value("name", "NAME", "a catalog name"),),
    ),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def _parser() -> _Parser:
    parser = _Parser(
        prog="discover",
        description="Find, check and typeset convergence proofs of first-order optimization "
        "methods. Start with: discover potential --class weakly_convex",
        epilog="Exit codes: 0 done, 1 the claim failed, 2 bad input or a missing solver.",
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (help, arguments) in COMMANDS.items():
        command = commands.add_parser(name, help=help, description=help, allow_abbrev=False)
        for flag, settings in (*arguments, *_COMMON):
            command.add_argument(flag, default=None, **settings)
    return parser


def _parse(words: list[str]) -> dict[str, Any]:
    """Only what was given, so that the defaults are those of the Python API."""
    if not words[0].startswith("-") and words[0] not in COMMANDS:
        raise InputError(f"there is no command '{words[0]}'.{suggestion(words[0], COMMANDS)}")
    parsed, unknown = _parser().parse_known_args(words)
    if unknown:
        flags = [flag for flag, _ in (*COMMANDS[parsed.command].arguments, *_COMMON)]
        hint = suggestion(unknown[0], flags) if unknown[0].startswith("-") else ""
        raise InputError(f"'discover {parsed.command}' does not take '{unknown[0]}'.{hint}")
    return {key: value for key, value in vars(parsed).items() if value is not None}


def main() -> None:
    keep_native_output_off_stdout()
    words = sys.argv[1:] or ["--help"]
    try:
        arguments = _parse(words)
    except InputError as error:
        sys.exit(refuse(error, as_json="--json" in words))
    command, as_json = arguments.pop("command"), arguments.pop("json", False)
    # Imports and formulas make many objects and little garbage, and at the exit none matters.
    gc.set_threshold(500_000)
    code = run(command, arguments, as_json)
    gc.freeze()
    sys.exit(code)
