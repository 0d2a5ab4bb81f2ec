"""Run independent tasks in local processes or on a Dask cluster, surviving the loss of a worker."""

import os
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context, parent_process
from queue import SimpleQueue
from threading import Event, Thread
from typing import Protocol, TypeVar

from .._utils._extras import need
from ..io._atomic import remove_leftovers

Returned = TypeVar("Returned", covariant=True)


class Task(Protocol[Returned]):
    """Something to run in another process, which writes one file."""

    @property
    def output(self) -> str:
        """The file."""

    def __call__(self) -> Returned:
        """Do the work, and return its outcome without raising."""

    def failed(self, problem: BaseException | str) -> Returned:
        """The outcome if it could not be run."""


def _end_with_parent() -> None:
    """A worker whose parent was killed would otherwise wait for ever, holding its memory."""

    def watch() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    Thread(target=watch, daemon=True).start()


def in_processes(tasks: Sequence[Task[Returned]], workers: int) -> Generator[Returned, None, None]:
    """A pool breaks as a whole when a process dies, so each process has a pool of its own."""
    idle: SimpleQueue[ProcessPoolExecutor] = SimpleQueue()
    stopping = Event()

    def new_pool() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, get_context("spawn"), _end_with_parent)

    def run(task: Task[Returned]) -> Returned:
        pool = idle.get()
        try:
            for _ in range(2):
                try:
                    return pool.submit(task).result()
                except BrokenProcessPool:
                    pool.shutdown()
                    pool = new_pool()
                    remove_leftovers(task.output)
                    if stopping.is_set():
                        break
            return task.failed(
                "its process was killed twice, perhaps for lack of memory; try fewer processes"
            )
        finally:
            idle.put(pool)

    for _ in range(workers):
        idle.put(new_pool())
    threads = ThreadPoolExecutor(workers)
    try:
        for future in as_completed([threads.submit(run, task) for task in tasks]):
            yield future.result()
    finally:
        stopping.set()
        threads.shutdown(cancel_futures=True)
        while not idle.empty():
            idle.get().shutdown()


def on_cluster(tasks: Sequence[Task[Returned]], address: str) -> Generator[Returned, None, None]:
    """Dask reruns the work of a lost worker itself."""
    distributed = need("distributed", "scheduler=")
    try:
        client = distributed.Client(address, timeout=20, set_as_default=False)
    except OSError as error:
        raise OSError(
            f"no Dask scheduler answers at {address} ({error}); check the address"
        ) from None
    with client:
        futures = {client.submit(task, pure=False): task for task in tasks}
        for future in distributed.as_completed(futures, loop=client.loop):
            task = futures.pop(future)
            try:
                yield future.result()
            except Exception as error:
                remove_leftovers(task.output)
                yield task.failed(f"its worker failed: {error}")
            future.release()
