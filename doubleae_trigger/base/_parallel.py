"""Maps a function over items in order, on local cores or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from doubleae_trigger.base._errors import InputError
from doubleae_trigger.base._progress import log

A = TypeVar("A")
R = TypeVar("R")
_Submit = Callable[..., Any]
_CONNECT_TIMEOUT_S = 15
_WORKER_TIMEOUT_S = 600.0


def local_cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _set_up_worker() -> None:
    """Make a worker process leave Ctrl-C and standard output to its parent, and exit when the parent does."""

    def exit_with(parent: Any) -> None:
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    threading.Thread(target=exit_with, args=(multiprocessing.parent_process(),), daemon=True).start()


@contextmanager
def _local_pool(processes: bool) -> Iterator[tuple[_Submit, int]]:
    """Start a local pool of threads or processes, and yield its `submit` function and its number of workers."""
    cores = local_cores()
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(cores, context, _set_up_worker) if processes else ThreadPoolExecutor(cores)
    try:
        yield pool.submit, cores
    except BrokenExecutor:
        raise InputError(
            "a worker process died; check the free memory, and in a script guard the call "
            "with `if __name__ == '__main__':`"
        ) from None
    except BaseException:
        for worker in list(getattr(pool, "_processes", {}).values()):
            worker.terminate()  # a job can take minutes, and nobody wants its result
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _await_a_worker(client: Any, address: str) -> None:
    """Wait until the Dask scheduler has a worker, or raise InputError. A batch system may take minutes to start one."""
    if client.nthreads():
        return
    log.warning("the scheduler at %s has no worker; waiting up to %g s for one", address, _WORKER_TIMEOUT_S)
    try:
        client.wait_for_workers(1, timeout=_WORKER_TIMEOUT_S)
    except TimeoutError:
        raise InputError(f"no worker joined {address}; start one with `dask worker {address}`") from None


@contextmanager
def _dask_pool(address: str) -> Iterator[tuple[_Submit, int]]:
    """Connect to a Dask scheduler, and yield a `submit` function and the number of its threads, taken as 16 or more."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("`scheduler=` needs Dask; run: pip install 'doubleae-trigger[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error}); check `scheduler=`") from None
    with client:
        _await_a_worker(client, address)
        try:
            yield (lambda *call: client.submit(*call, pure=False)), max(sum(client.nthreads().values()), 16)
        except KilledWorker as error:
            raise InputError(f"workers of {address} keep dying; give them more memory ({error})") from None


def ordered_map(
    function: Callable[[A], R], items: Iterable[A], *, scheduler: str | None = None, processes: bool = False
) -> Generator[R, None, None]:
    """Yield function(item) in the items' order, holding few results at a time.

    Local work runs in threads, or in `processes` where it would hold the interpreter lock.
    """
    with _dask_pool(scheduler) if scheduler else _local_pool(processes) as (submit, workers):
        pending: deque[Any] = deque()
        for item in items:
            pending.append(submit(function, item))
            if len(pending) > 3 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
