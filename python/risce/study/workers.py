"""Where trials run: in this process, in local ones, or on a Dask cluster."""

import multiprocessing
import os
import pkgutil
import signal
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from .. import __version__
from ..model import InputError, checks

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_PROCESSES = 1024
CONNECT_TIMEOUT_S = 10.0
# Tasks sent ahead for each worker: enough to keep it busy, few enough to cancel at once.
_TASKS_PER_WORKER = 4
# A cluster may still be growing when a study starts.
_LEAST_CLUSTER_WORKERS = 32
# After so long without a result, a cluster is asked whether it still has workers.
_QUIET_S = 2.0
_GO_ON = "finished trials are saved, so run the same command to go on"


class _Pool(NamedTuple):
    """`on_quiet` is called now and then while no task finishes."""

    executor: Executor
    n_workers: int
    on_quiet: Callable[[], None] = lambda: None


def usable_cores() -> int:
    """On a shared machine, a batch system or `taskset` may allow fewer than there are."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    """`count` local processes, or the workers of the Dask scheduler at the address `scheduler`."""

    count: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        checks.settle(self, count=checks.whole("workers", self.count, most=MAX_PROCESSES))

    def map(
        self, function: Callable[[Task], Result], tasks: Iterable[Task]
    ) -> Generator[tuple[Task, Result], None, None]:
        """Each task with its result, as they finish. Closing the iterator abandons the rest."""
        tasks = iter(tasks)
        if self.scheduler is None and self.count == 1:
            yield from ((task, function(task)) for task in tasks)
            return
        pool = _processes(self.count) if self.scheduler is None else _cluster(self.scheduler)
        with pool as (executor, n_workers, on_quiet):
            running: dict[Future[Result], Task] = {}
            while True:
                for task in islice(tasks, _TASKS_PER_WORKER * n_workers - len(running)):
                    running[executor.submit(function, task)] = task
                if not running:
                    return
                done = wait(running, _QUIET_S, FIRST_COMPLETED).done
                if not done:
                    on_quiet()
                # What finished before a worker died is worth keeping.
                for future in sorted(done, key=lambda f: f.cancelled() or bool(f.exception())):
                    yield running.pop(future), future.result()


@contextmanager
def _processes(count: int) -> Iterator[_Pool]:
    others = set(multiprocessing.active_children())
    # Spawned, as a fork would copy the locks of the BLAS library's threads in any state.
    context = multiprocessing.get_context("spawn")
    executor = ProcessPoolExecutor(count, context, initializer=_exit_with_parent)
    try:
        # A terminal sends Ctrl-C to every process. The workers inherit this mask, so only we act.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            for _ in range(count):
                executor.submit(os.getpid)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        yield _Pool(executor, count)
    except BrokenProcessPool:
        raise InputError(
            f"a worker process died, perhaps for want of memory: {_GO_ON}, with fewer --workers"
        ) from None
    finally:
        # The executor itself would wait for the trials that are running, however long they take.
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        executor.shutdown()


def _exit_with_parent() -> None:
    """Without this, the workers of a study that was killed would wait for tasks for ever."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[_Pool]:
    from distributed import Client, KilledWorker

    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {address}: give its address as tcp://HOST:PORT"
        ) from None
    with client:
        _check_installed(client)
        n_threads = sum(client.nthreads().values())
        had_workers = bool(n_threads)

        def on_quiet() -> None:
            nonlocal had_workers
            has_workers = bool(client.nthreads())
            if had_workers and not has_workers:
                # Unlike warnings.warn, this speaks again when the cluster is lost a second time.
                warnings.warn_explicit(
                    f"the Dask scheduler has lost its last worker: waiting for new ones. "
                    f"After Ctrl-C, {_GO_ON}",
                    UserWarning,
                    __file__,
                    0,
                )
            had_workers = has_workers

        try:
            executor = client.get_executor(pure=False)
            yield _Pool(executor, max(n_threads, _LEAST_CLUSTER_WORKERS), on_quiet)
        except (CancelledError, KilledWorker, ConnectionError):
            raise InputError(
                f"the cluster at {address} lost its scheduler or its workers: {_GO_ON}"
            ) from None


def _check_installed(client: Any) -> None:
    """Without this version, a scheduler drops tasks and a worker dies or gives other results."""
    probe = pkgutil.resolve_name, "gnuradio.risce:__version__"
    try:
        on_scheduler, on_workers = client.run_on_scheduler(*probe), client.run(*probe)
    except (ImportError, AttributeError):
        on_scheduler, on_workers = None, {}
    if {on_scheduler, *on_workers.values()} != {__version__}:
        raise InputError(
            f"install gr-risce {__version__} on the Dask scheduler and on every worker"
        )
    if not on_workers:
        warnings.warn("the Dask scheduler has no workers yet: waiting for some", stacklevel=1)
