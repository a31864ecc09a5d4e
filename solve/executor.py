"""One interface over three places to run tasks: this process, local processes, a Dask cluster.

A task is a module-level function with picklable arguments. Workers use one BLAS thread each.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, as_completed
from functools import cache
from pathlib import Path
from typing import Any, Self, TypeVar

from threadpoolctl import ThreadpoolController

from symbolic.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "RAYON")
_CONNECT_SECONDS = 10


class Executor:
    """Runs each task at once, in this process. Use it, like its subclasses, in a `with` block."""

    workers = 1

    def submit(self, task: Callable[..., R], *arguments: Any) -> Future[R]:
        """A standard future, for `concurrent.futures.wait`."""
        future: Future[R] = Future()
        try:
            future.set_result(task(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future

    def completed(self, task: Callable[[T], R], items: Iterable[T]) -> Iterator[tuple[T, R]]:
        """Each item with its result, as soon as that is ready."""
        for item in items:
            yield item, task(item)

    def map(self, task: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """The results in the order of the items."""
        return [task(item) for item in items]

    def close(self) -> None:
        """Abandon the tasks that are left."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


class _Parallel(Executor):
    def completed(self, task: Callable[[T], R], items: Iterable[T]) -> Iterator[tuple[T, R]]:
        futures = {self.submit(task, item): item for item in items}
        for future in as_completed(futures):
            yield futures[future], future.result()

    def map(self, task: Callable[[T], R], items: Iterable[T]) -> list[R]:
        return [future.result() for future in [self.submit(task, item) for item in items]]


class _Processes(_Parallel):
    """loky's workers do not import the user's script again, so it needs no `__main__` guard."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._pool: Any = None

    def submit(self, task: Callable[..., R], *arguments: Any) -> Future[R]:
        if self._pool is None:
            from joblib.externals.loky import ProcessPoolExecutor

            threads = {f"{library}_NUM_THREADS": "1" for library in _THREAD_VARIABLES}
            self._pool = ProcessPoolExecutor(self.workers, initializer=_preparation(), env=threads)
        return self._pool.submit(task, *arguments)

    def completed(self, task: Callable[[T], R], items: Iterable[T]) -> Iterator[tuple[T, R]]:
        listed = list(items)
        return (_Parallel if len(listed) > 1 else Executor).completed(self, task, listed)

    def map(self, task: Callable[[T], R], items: Iterable[T]) -> list[R]:
        listed = list(items)
        return (_Parallel if len(listed) > 1 else Executor).map(self, task, listed)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None


def _preparation() -> Callable[[], None]:
    """A closure travels by value, so a worker can run it before it imports this package."""
    root, parent = str(Path(__file__).parents[1]), os.getpid()

    def prepare() -> None:
        import importlib
        import signal
        import sys
        import threading
        import time

        def end_with_parent() -> None:
            while os.getppid() == parent:
                time.sleep(0.2)
            os._exit(1)

        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
        threading.Thread(target=end_with_parent, daemon=True).start()
        sys.path.insert(0, root)  # ahead of a solve.py beside the user's script
        for package in ("symbolic", "solve", "reports", "discovery"):
            importlib.import_module(package)
        sys.path.remove(root)

    return prepare


class _Cluster(_Parallel):
    """The scheduler gives the tasks of a lost worker to the others."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler needs Dask: pip install 'pep-discovery[cluster]'"
            ) from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._pool = self._client.get_executor(pure=False)
        # Workers may still be in a batch queue. Tasks wait for them.
        self.workers = max(sum(self._client.nthreads().values()), 2)

    def submit(self, task: Callable[..., R], *arguments: Any) -> Future[R]:
        return self._pool.submit(_Sealed(task, arguments).run)

    def close(self) -> None:
        self._pool.shutdown(wait=False)
        self._client.close()


class _Sealed:
    """Hides the arguments from Dask, which would search and rebuild tuples and records."""

    def __init__(self, task: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.task, self.arguments = task, arguments

    def run(self) -> Any:
        _thread_pools().limit(limits=1)
        return self.task(*self.arguments)


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (only libraries that are loaded can be limited)

    return ThreadpoolController()


def one_blas_thread() -> Any:
    """A context for work on small matrices, which more threads only slow down."""
    return _thread_pools().limit(limits=1)


def open_executor(jobs: int = 1, scheduler: str | None = None) -> Executor:
    """Local processes start only when the first task needs them."""
    if scheduler is not None:
        return _Cluster(scheduler)
    return _Processes(jobs) if jobs > 1 else Executor()
