"""Runs one command for the shell: the result on stdout, all else on stderr, and an exit code."""

from __future__ import annotations

import json
import os
import shutil
import signal
import sys
import traceback
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

import discovery
from discovery.runtime.deferred_imports import defer_unused_parts_of_numpy
from discovery.runtime.storage import json_text
from discovery.runtime.supervisor import SUPERVISED, Invocation, supervised
from reports.printers.printable import encodable, printable
from solve.child_process import kill_children
from symbolic.errors import InputError, Rejected, Unfinished

DONE, CLAIM_FAILED, BAD_INPUT, BUG, INTERRUPTED = 0, 1, 2, 70, 130


def keep_native_output_off_stdout() -> None:
    """Solvers written in C print to descriptor 1, so from here on that leads to stderr."""
    with suppress(AttributeError, OSError):
        sys.stdout.flush()
        encoding = sys.stdout.encoding
        private = os.dup(1)
        os.dup2(2, 1)
        # Unlike FileIO, `open` knows a Windows console, and writes Unicode to it (PEP 528).
        sys.stdout = open(private, "w", encoding=encoding, errors="backslashreplace")  # noqa: SIM115


class Interruptions:
    """The first Ctrl-C lets the command save its work. The second ends it at once."""

    def __init__(self, as_json: bool) -> None:
        self.as_json, self.has_happened, self.is_answered = as_json, False, False
        self._stdout = sys.stdout
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._handle)
            sys.unraisablehook = self._unraisable

    def _handle(self, *_: object) -> None:
        if not (self.has_happened or self.is_answered):
            self.has_happened = True
            raise KeyboardInterrupt
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            kill_children()
            if not self.is_answered:
                with redirect_stdout(self._stdout):
                    refuse(KeyboardInterrupt(), self.as_json)
        finally:
            os._exit(INTERRUPTED)

    def _unraisable(self, event: Any) -> None:
        """Python would print a Ctrl-C that falls within a destructor."""
        if event.exc_type is not KeyboardInterrupt:
            sys.__unraisablehook__(event)


class Progress:
    """Lines on stderr. On a terminal, one that starts with '\\r' gives way to the next."""

    def __init__(self) -> None:
        self.is_terminal = sys.stderr.isatty()

    def __call__(self, message: str) -> None:
        line = encodable(printable(message.lstrip("\r")), sys.stderr.encoding)
        self.clear()
        if self.is_terminal and message.startswith("\r"):
            sys.stderr.write(line[: shutil.get_terminal_size().columns - 1])
        else:
            sys.stderr.write(line + "\n")
        sys.stderr.flush()

    def clear(self) -> None:
        if self.is_terminal:
            sys.stderr.write("\r\x1b[K")
            sys.stderr.flush()


def run(command: str, arguments: dict[str, Any], as_json: bool) -> int:
    progress, interruptions = Progress(), Interruptions(as_json)
    try:
        if "set" in arguments:
            arguments["set"] = dict(map(_assignment, arguments["set"]))
        with redirect_stdout(sys.stderr):
            result = _result(command, arguments | {"progress": progress})
        shown = json_text(result.to_json()) if as_json else str(result)
        interruptions.is_answered = True
    except (Exception, KeyboardInterrupt) as error:
        interruptions.is_answered = True
        if os.environ.get("DISCOVER_TRACEBACK"):
            raise
        # A library may turn a Ctrl-C into an error of its own, as in an import.
        return refuse(KeyboardInterrupt() if interruptions.has_happened else error, as_json)
    progress.clear()
    if as_json and result.failure:
        progress(result.failure)
    _print(shown, highlight=not as_json and command != "show")
    return CLAIM_FAILED if result.failure else DONE


def _result(command: str, options: dict[str, Any]) -> Any:
    if command in SUPERVISED:
        defer_unused_parts_of_numpy()
        return supervised(Invocation(command, (), options))
    return getattr(discovery, command)(**options)


def refuse(error: BaseException, as_json: bool) -> int:
    """One message, and the exit code that goes with it."""
    code, message = _explained(error)
    Progress()(message if code == CLAIM_FAILED else f"error: {message}")
    if as_json:
        _print(json.dumps({"format": 1, "failure" if code == CLAIM_FAILED else "error": message}))
    return code


def _assignment(written: str) -> tuple[str, str]:
    name, _, value = written.partition("=")
    if not (name.strip() and value.strip()):
        raise InputError(f"write --set {written!r} as NAME=VALUE, such as --set L=2")
    return name, value


def _explained(error: BaseException) -> tuple[int, str]:
    match error:
        case InputError():
            return BAD_INPUT, str(error)
        case Rejected():
            return CLAIM_FAILED, f"rejected: {error}"
        case Unfinished():
            return CLAIM_FAILED, f"stopped: {error}"
        case KeyboardInterrupt():
            return INTERRUPTED, "interrupted"
        case MemoryError():
            return BAD_INPUT, "the problem needs more memory than there is. Try a smaller N."
        case OSError(filename=str() as path):
            return BAD_INPUT, f"{path}: {error.strerror}"
    frame = traceback.extract_tb(error.__traceback__)[-1]
    file, line = getattr(error, "raised_at", (frame.filename, frame.lineno))
    return BUG, (
        f"a bug in discover: {type(error).__name__}: {error} ({Path(file).name}, line "
        f"{line}). Set DISCOVER_TRACEBACK=1 to see where it came from."
    )


def _print(text: str, highlight: bool = False) -> None:
    text = encodable(text, sys.stdout.encoding)
    with suppress(BrokenPipeError):
        if highlight and sys.stdout.isatty():
            from rich.console import Console
            from rich.text import Text

            styled = Text(text)
            styled.highlight_regex(r"(?<!not )\b(proved|(global_)?certified)\b", "bold green")
            styled.highlight_regex(r"\b(numerical|conjectured)\b", "yellow")
            Console(soft_wrap=True).print(styled)
        else:
            print(text.rstrip("\n"), flush=True)
