"""Run independent tasks in local processes or on a Dask cluster, surviving the loss of a worker."""

from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Protocol, TypeVar

from .._utils._extras import need
from .._utils._processes import Processes, StartError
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


def in_processes(tasks: Sequence[Task[Returned]], workers: int) -> Generator[Returned, None, None]:
    """A task whose process dies is tried once more."""
    with Processes(workers) as pool:
        pending = {pool.submit(task): (task, False) for task in tasks}
        while pending:
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                task, is_retry = pending.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool | StartError):
                    yield future.result()
                    continue
                remove_leftovers(task.output)
                if not is_retry:
                    pending[pool.submit(task)] = task, True
                elif isinstance(error := future.exception(), StartError):
                    yield task.failed(str(error))
                else:
                    yield task.failed(
                        "its process was killed twice, perhaps for lack of memory; try fewer "
                        "processes"
                    )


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
