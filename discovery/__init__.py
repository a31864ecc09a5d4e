"""Finds, checks and typesets convergence proofs of first-order optimization methods.

Each command of `discover` is the function of the same name. Each name is imported at first use,
so that `check` loads no solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from discovery.runtime.import_clashes import claim_sibling_packages

if TYPE_CHECKING:
    from discovery.commands.analyze import analyze
    from discovery.commands.browse import list_problems as list  # noqa: F401
    from discovery.commands.browse import show
    from discovery.commands.check import check
    from discovery.commands.optimize import optimize
    from discovery.commands.pattern import pattern
    from discovery.commands.potential import potential
    from discovery.commands.prove import prove
    from discovery.commands.report import report
    from discovery.commands.verify import verify
    from discovery.runtime.result import Result
    from symbolic.errors import InputError, Rejected, Unfinished
    from symbolic.language.problem import Problem

__version__ = "0.2.0"
# `list` is left out, so that a star import does not hide the built-in.
__all__ = ["InputError", "Problem", "Rejected", "Result", "Unfinished", "analyze", "check",
           "optimize", "pattern", "potential", "prove", "report", "show", "verify"]  # fmt: skip
_HOMES = {
    "InputError": "symbolic.errors",
    "Problem": "symbolic.language.problem",
    "Rejected": "symbolic.errors",
    "Result": "discovery.runtime.result",
    "Unfinished": "symbolic.errors",
    "check": "discovery.commands.check",
    "show": "discovery.commands.browse",
}

claim_sibling_packages()

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "list":
            return import_module("discovery.commands.browse").list_problems
        if name not in __all__:
            raise AttributeError(f"module 'discovery' has no attribute {name!r}")
        if name in _HOMES:
            return getattr(import_module(_HOMES[name]), name)
        return import_module("discovery.runtime.supervisor").public(name)

    def __dir__() -> object:
        return [*__all__, "list"]
