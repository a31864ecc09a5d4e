"""Another Python process that runs the functions it is sent, and can be killed at any moment.

The two share only a pair of pipes, so a kill leaves no lock or semaphore behind. The child ends
when its input closes, which every system does when the parent dies. It does not import the user's
script, so that needs no `__main__` guard.
"""

from __future__ import annotations

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any, NamedTuple

# Our packages are imported before the parent's path, on which a user's solve.py may come first.
_START = """
import gc, signal, sys
gc.set_threshold(500_000)
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path.insert(0, sys.argv[1])
import symbolic, reports, discovery, solve
sys.path[:] = sys.argv[2:]
import solve.child_process
solve.child_process.serve()
"""
_LIVING: set[ChildProcess] = set()
_TO_PARENT: list[IO[bytes]] = []


class ProcessEnded(Exception):
    """The child ended without an answer. The text says how, as in "was killed by SIGKILL"."""


class Answer(NamedTuple):
    """What a function returned or raised."""

    value: Any = None
    error: BaseException | None = None

    def result(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value


def _pickled(value: Any) -> bytes:
    import cloudpickle

    return cloudpickle.dumps(value)


def packed(function: Callable[..., Any], *arguments: Any) -> bytes:
    return _pickled((function, arguments))


class ChildProcess:
    """One that `leads_group` is killed together with the processes that it started."""

    def __init__(self, variables: Mapping[str, str] | None = None, leads_group: bool = False):
        self._leads_group = leads_group and sys.platform != "win32"
        self._messages: SimpleQueue[bytes | None] = SimpleQueue()
        self._owner, self._ending = os.getpid(), threading.RLock()
        paths = [str(Path(__file__).parents[1]), *map(os.path.abspath, sys.path)]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *paths],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **(variables or {})},
            process_group=0 if self._leads_group else None,
        )
        _LIVING.add(self)
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as pipe:
            _read_all(pipe, self._messages.put)
        self._messages.put(None)

    @property
    def is_usable(self) -> bool:
        """A fork of the parent inherits this object, but must not talk to the child."""
        return self._owner == os.getpid() and self._process.poll() is None

    def start(self, call: bytes) -> None:
        """Send a `packed` call. If the child is gone, `receive` says so."""
        assert self._process.stdin
        with suppress(OSError, ValueError):
            _write(self._process.stdin, call)

    def receive(self, seconds: float | None = None) -> Any:
        """What the function `tell`s, and at last its `Answer`. None if nothing comes in time."""
        try:
            message = self._messages.get(timeout=seconds)
        except Empty:
            return None
        if message is None:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(1)  # its pipe closes before its exit code is known
            self.kill()
            raise ProcessEnded(_ending(self._process.returncode))
        return pickle.loads(message)

    def interrupt(self) -> None:
        """Pass on a Ctrl-C, which reaches no other group of processes by itself."""
        if self._leads_group:
            self._process.send_signal(signal.SIGINT)

    def kill(self) -> None:
        with self._ending:
            if self not in _LIVING or self._owner != os.getpid():
                return
            with suppress(OSError):
                if self._leads_group:
                    os.killpg(self._process.pid, signal.SIGKILL)
                self._process.kill()
            _LIVING.discard(self)
            self._process.wait()
            assert self._process.stdin
            with suppress(OSError):
                self._process.stdin.close()


@atexit.register
def kill_children() -> None:
    for child in list(_LIVING):
        child.kill()


def _ending(code: int) -> str:
    names = {-int(number): number.name for number in signal.Signals}
    if names.get(code) == "SIGKILL":
        return "was killed by SIGKILL, as happens when memory runs out"
    return f"was killed by {names[code]}" if code in names else f"ended with exit code {code}"


def _write(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8) + message)
    pipe.flush()


def _read_all(pipe: IO[bytes], take: Callable[[bytes], None]) -> None:
    with suppress(OSError):
        while len(header := pipe.read(8)) == 8:
            if len(message := pipe.read(size := int.from_bytes(header))) == size:
                take(message)


def tell(news: Any) -> None:
    """From a function that runs in a child, to the parent's `receive`."""
    _reply(_pickled(news))


def _reply(message: bytes) -> None:
    try:
        _write(_TO_PARENT[0], message)
    except OSError:
        os._exit(1)


def serve() -> None:
    """The child's side. Solvers print to descriptor 1, so the pipes move out of their way."""
    calls: SimpleQueue[bytes] = SimpleQueue()
    from_parent = os.fdopen(os.dup(0), "rb")
    _TO_PARENT.append(os.fdopen(os.dup(1), "wb"))
    with open(os.devnull, "r+b") as nowhere:
        os.dup2(nowhere.fileno(), 0)
        os.dup2(2 if sys.stderr else nowhere.fileno(), 1)

    def listen() -> None:
        _read_all(from_parent, calls.put)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        _reply(_answer(calls.get()))


def _answer(call: bytes) -> bytes:
    try:
        function, arguments = pickle.loads(call)
        return _pickled(Answer(function(*arguments)))
    except BaseException as error:  # it is raised again in the parent
        return _pickled(Answer(error=_portable(error)))


def _portable(error: BaseException) -> BaseException:
    """A traceback cannot travel, so a note shows it, and `raised_at` is its last line."""
    try:
        copy = pickle.loads(_pickled(error))
    except Exception:  # an exception of a library may hold anything
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    if not hasattr(copy, "raised_at"):
        frame = traceback.extract_tb(error.__traceback__)[-1]
        copy.raised_at = frame.filename, frame.lineno
    copy.add_note("In another process:\n" + "".join(traceback.format_tb(error.__traceback__)))
    return copy
