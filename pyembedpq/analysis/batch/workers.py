"""One function over many items, in other processes. Each yields (item, result) as they finish.

The result is None for an item that kills its worker, as running out of memory does.
"""

import multiprocessing
import os
import pkgutil
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from pyembedpq import __version__
from pyembedpq.errors import LinkError, MissingToolError
from pyembedpq.io.wording import listed

_MOST_WINDOWS_WORKERS = 61  # ProcessPoolExecutor refuses more there

Result = TypeVar("Result")
Outcomes = Generator[tuple[str, Result | None], None, None]


def _exit_with_parent(parent_pipe: Connection) -> None:
    """A worker ends at once when its parent closes this pipe, or dies."""

    def watch() -> None:
        try:
            parent_pipe.poll(None)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _pool(jobs: int) -> Iterator[ProcessPoolExecutor]:
    context = multiprocessing.get_context("spawn")
    theirs, ours = context.Pipe(duplex=False)
    with ours, theirs, ProcessPoolExecutor(jobs, context, _exit_with_parent, (theirs,)) as pool:
        try:
            yield pool
        except BaseException:
            ours.close()
            raise


def _until_broken(
    work: Callable[[str], Result], todo: deque[str], jobs: int
) -> Generator[tuple[str, Result], None, list[str]]:
    """Works through `todo`. If a worker dies, returns the items that were under way."""
    running: dict[Future[Result], str] = {}
    with _pool(jobs) as pool:
        try:
            while todo or running:
                while todo and len(running) < 2 * jobs:
                    future = pool.submit(work, todo[0])
                    running[future] = todo.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    result = future.result()
                    yield running.pop(future), result
        except BrokenProcessPool:
            return list(running.values())
    return []


def on_cores(
    work: Callable[[str], Result], items: Sequence[str], jobs: int | None
) -> Outcomes[Result]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs = min(jobs or cores or 1, len(items))
    if sys.platform == "win32":
        jobs = min(jobs, _MOST_WINDOWS_WORKERS)
    if jobs <= 1:
        yield from ((item, work(item)) for item in items)
        return
    todo = deque(items)
    while todo:
        unfinished = yield from _until_broken(work, todo, jobs)
        for item in unfinished:
            if (yield from _until_broken(work, deque([item]), 1)):
                yield item, None


def _check_package(client: Any, scheduler: str) -> None:
    """The scheduler unpickles each task too, so it needs the package as its workers do."""
    ask = pkgutil.resolve_name, "pyembedpq:__version__"
    try:
        versions = {"the scheduler": client.run_on_scheduler(*ask)}
    except (ImportError, AttributeError):
        versions = {"the scheduler": None}
    versions |= {f"worker {at}": one for at, one in client.run(*ask, on_error="return").items()}
    unfit = [
        f"{who} (which has {version})" if isinstance(version, str) else who
        for who, version in versions.items()
        if version != __version__
    ]
    if unfit:
        raise MissingToolError(
            f"in the cluster at {scheduler}, pyembedpq {__version__} is missing on {listed(unfit)};"
            " install it for the scheduler and for every worker, then run the same command"
        )


def on_cluster(
    work: Callable[[str], Result], items: Sequence[str], scheduler: str
) -> Outcomes[Result]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise MissingToolError("--scheduler needs Dask: pip install 'pyembedpq[dask]'") from None
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as cause:
        raise LinkError(f"no Dask scheduler at {scheduler} ({cause}); check the address") from None
    with client:
        try:
            _check_package(client, scheduler)
            items_by_future = dict(zip(client.map(work, items, pure=False), items, strict=True))
            for future in as_completed(items_by_future, loop=client.loop):
                try:
                    result = future.result()
                except KilledWorker:
                    result = None
                yield items_by_future.pop(future), result
        except MissingToolError:
            raise
        except Exception as cause:  # `work` reports an item's own faults in its result
            reason = str(cause).strip().partition("\n")[0] or type(cause).__name__
            raise LinkError(
                f"the cluster at {scheduler} failed ({reason}); check that its scheduler and all"
                " its workers have pyembedpq, then run the same command to resume"
            ) from None
