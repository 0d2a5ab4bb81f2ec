"""Local worker processes, of which one may die without harm to the others."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing import get_context, parent_process
from queue import SimpleQueue
from threading import Lock, Thread
from typing import Self, TypeVar

Returned = TypeVar("Returned")

# What each kind of BLAS reads, as it is loaded, for its number of threads.
_BLAS_THREADS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_environment_lock = Lock()


class StartError(RuntimeError):
    """A worker could not be started, so that no task is to blame."""


class Processes:
    """A pool of processes, each with one thread of BLAS. Each calls ``prepare`` as it starts.

    The standard pool breaks as a whole when a process dies, so each process has one of its own.
    Only the task that it was running raises `BrokenProcessPool`, and it is replaced.
    """

    def __init__(self, workers: int, prepare: Callable[[], object] = os.getpid) -> None:
        self._prepare = prepare
        self._threads = ThreadPoolExecutor(workers)
        self._idle: SimpleQueue[ProcessPoolExecutor | None] = SimpleQueue()
        for _ in range(workers):
            self._idle.put(None)  # a process that is yet to be started

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._threads.shutdown(cancel_futures=True)
        while not self._idle.empty():
            if pool := self._idle.get():
                pool.shutdown()

    def submit(self, task: Callable[[], Returned]) -> Future[Returned]:
        """Run the task in the first process that is free."""
        return self._threads.submit(self._run, task)

    def _run(self, task: Callable[[], Returned]) -> Returned:
        pool = self._idle.get()
        try:
            pool = pool or self._start()
            return pool.submit(task).result()
        except BrokenProcessPool:
            pool = None  # a broken pool shuts itself down
            raise
        finally:
            self._idle.put(pool)

    def _start(self) -> ProcessPoolExecutor:
        pool = ProcessPoolExecutor(1, get_context("spawn"), _end_with_parent)
        try:
            with _one_blas_thread():
                prepared = pool.submit(self._prepare)
            prepared.result()
        except Exception as error:
            pool.shutdown()
            raise StartError(
                f"a worker process could not start ({error}). Each one imports your script, so "
                'that must be a file, with its work under `if __name__ == "__main__":`'
            ) from error
        return pool


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """For processes started inside, which load NumPy before any code of ours can run."""
    with _environment_lock:
        before = {name: os.environ[name] for name in _BLAS_THREADS if name in os.environ}
        os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
        try:
            yield
        finally:
            for name in _BLAS_THREADS:
                del os.environ[name]
            os.environ.update(before)


def _end_with_parent() -> None:
    """A worker whose parent was killed would otherwise wait for ever, holding its memory."""

    def watch() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    Thread(target=watch, daemon=True).start()
