"""The `discover` command: its arguments and their help. Each command calls the Python API."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer import Argument, Option

from discovery.console import keep_native_output_off_stdout, run

app = typer.Typer(
    help="Find, check and typeset convergence proofs of first-order optimization methods.\n\n"
    "Start with: discover potential --class weakly_convex",
    epilog="Exit codes: 0 done, 1 the claim failed, 2 bad input or a missing solver.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _text(*flags: str, metavar: str, help: str) -> Any:
    return Option(*flags, metavar=metavar, help=help, show_default=False)


_PROBLEM = Argument(metavar="PROBLEM", help="A catalog name or the path of a problem file.")
ProblemName = Annotated[str, _PROBLEM]
DesignFile = Annotated[
    str | None, _text("--design", metavar="FILE", help="Design variables, as JSON or CSV.")
]


def _common(
    N: Annotated[str | None, _text("-N", metavar="STEPS", help="5, 1..5 or 1,2,10.")] = None,
    set: Annotated[
        list[str] | None, _text("--set", metavar="NAME=VALUE", help="Set a parameter. Repeatable.")
    ] = None,
    out: Annotated[
        str | None, _text("--out", metavar="DIRECTORY", help="Default: runs/PROBLEM.")
    ] = None,
    json: Annotated[bool, Option("--json", help="Print the result as one JSON object.")] = False,
    time_limit: Annotated[
        float | None, Option("--time-limit", metavar="SECONDS", help="Stop after this long.")
    ] = None,
    jobs: Annotated[
        int | None, Option("--jobs", metavar="J", help="Worker processes. Default: every core.")
    ] = None,
    seed: Annotated[int | None, Option("--seed", metavar="S", help="Default: 0.")] = None,
    solver: Annotated[
        str | None, _text("--solver", metavar="NAME", help="clarabel, mosek or scs.")
    ] = None,
    scheduler: Annotated[
        str | None, _text("--scheduler", metavar="ADDRESS", help="A Dask scheduler to work on.")
    ] = None,
    pdf: Annotated[
        bool | None, Option("--pdf/--no-pdf", help="Run pdflatex on the report, or do not.")
    ] = None,
) -> None:
    """The flags that every command takes."""


def _command(declaration: Callable[..., None]) -> None:
    """Register a command from its own arguments and help, and add the common flags."""
    name = declaration.__name__.rstrip("_")

    def call(json: bool, **arguments: Any) -> None:
        given = {key: value for key, value in arguments.items() if value is not None}
        raise typer.Exit(run(name, given, as_json=json))

    parameters = [
        parameter
        for function in (declaration, _common)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "N" or name not in ("report", "list", "show")
    ]
    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, help=declaration.__doc__)(call)


@_command
def potential(
    problem: Annotated[str | None, _PROBLEM] = None,
    class_: Annotated[
        str | None,
        _text("--class", metavar="CLASS", help="Use the catalog's problem for this class."),
    ] = None,
    all_bounds: Annotated[
        bool, Option("--all-bounds", help="Use bounds such as |g| <= L at every point of a step.")
    ] = False,
) -> None:
    """Find a potential function and prove a theorem for every N."""


@_command
def analyze(problem: ProblemName, design: DesignFile = None) -> None:
    """Certify the worst case of a fixed method."""


@_command
def optimize(
    problem: ProblemName,
    design: DesignFile = None,
    global_: Annotated[bool, Option("--global", help="Bound the optimum from below.")] = False,
    gap: Annotated[
        float | None, Option("--gap", metavar="GAP", help="Relative gap to close. Default: 1e-3.")
    ] = None,
    engine: Annotated[
        str | None, _text("--engine", metavar="NAME", help="tree (default), scip or gurobi.")
    ] = None,
    export: Annotated[
        str | None, _text("--export", metavar="FILE", help="Write the QCQP for another solver.")
    ] = None,
    pattern: Annotated[
        str | None, _text("--pattern", metavar="FILE", help="Impose a pattern's support and rank.")
    ] = None,
    bounds: Annotated[
        str | None,
        _text("--bounds", metavar="KIND", help="The QCQP's variable bounds. Default: heuristic."),
    ] = None,
) -> None:
    """Find the best design variables."""


@_command
def pattern(problem: ProblemName) -> None:
    """Find sparse certificates, their pattern and closed forms."""


@_command
def verify(pattern: Annotated[str, Argument(metavar="PATTERN", help="A pattern file.")]) -> None:
    """Test a conjectured pattern at larger N."""


@_command
def prove(problem: ProblemName) -> None:
    """Prove the strongest theorem that any route gives."""


@_command
def check(
    file: Annotated[str, Argument(metavar="FILE", help="A certificate, tree or theorem.")],
) -> None:
    """Re-check a saved proof in exact arithmetic, with no solver.

    For a theorem, -N and --set also evaluate its bound.
    """


@_command
def report(
    directory: Annotated[str, Argument(metavar="DIRECTORY", help="The directory of a run.")],
) -> None:
    """Re-check a saved run and write its LaTeX and PDF report."""


@_command
def list_() -> None:
    """List the problems of the catalog."""


@_command
def show(name: Annotated[str, Argument(metavar="NAME", help="A catalog name.")]) -> None:
    """Print a problem file, as a starting point for your own."""


def main() -> None:
    keep_native_output_off_stdout()
    app(prog_name="discover")
