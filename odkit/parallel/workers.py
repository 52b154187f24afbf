"""Runs independent tasks in this process, in a pool of processes or on a Dask cluster."""

import contextlib
import gc
import logging
import multiprocessing
import numbers
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, NamedTuple

from odkit.errors import InputError
from odkit.parallel.resources import cores
from odkit.parallel.window import Finished, Job, windowed

_RESTARTS = 3  # of a broken pool in a row, with no task finished in between
_MOST_ON_WINDOWS = 61  # the most handles that it can wait for
_job_of_this_worker: list[Job] = []


class Where(NamedTuple):
    """Where tasks run: on ``client``, a Dask Client or a scheduler's address, or else in local processes."""

    workers: int | None = None  # by default, one for each core
    client: Any = None
    files: tuple[os.PathLike[str], ...] = ()  # that the job opens as it runs, so that a cluster must be sent them

    @property
    def processes(self) -> int:
        if self.workers is not None and not (isinstance(self.workers, numbers.Integral) and self.workers >= 1):
            raise InputError(f"must be at least 1, and whole; found {self.workers!r}", place="workers")
        wanted = self.workers or cores()
        return min(wanted, _MOST_ON_WINDOWS) if sys.platform == "win32" else wanted


def as_finished(
    job: Job, indices: Sequence[int], task: Callable[[int], Any], where: Where, warm_up: bool = False
) -> Finished:
    """Each index with its task's result. Closing the generator stops all work at once."""
    if where.client is not None:
        from odkit.parallel.cluster import on_cluster

        yield from on_cluster(job, indices, task, where.client, where.files)
        return
    first = 1 if warm_up else 0
    processes = min(where.processes, len(indices) - first)
    in_this_process = indices[:first] if processes > 1 else indices
    for index in in_this_process:
        yield index, job(task(index))
    if processes > 1:
        yield from _in_pool(job, indices[first:], task, processes)


def _context() -> Any:
    """A forked worker starts at once, with the compiled code loaded, and asks no guard of the user's script."""
    return multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


def _bind_to_parent() -> None:
    """Make a new process end when its parent does, and not before."""

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        if parent:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles an interrupt
    threading.Thread(target=follow_parent, daemon=True).start()


def _start_worker(job: Job) -> None:
    _bind_to_parent()
    _job_of_this_worker.append(job)
    gc.freeze()  # each full collection would walk all that it has inherited, and so copy those pages from its parent


def _help(job: Callable[[], None]) -> None:
    _bind_to_parent()
    logging.disable()
    with contextlib.suppress(Exception):  # the parent will do the work itself, and report any error
        job()


def in_background(job: Callable[[], None]) -> None:
    """Start a job that this process can do without, if a core is free for it. It is silent, and ends with this one."""
    if cores() > 1 and multiprocessing.parent_process() is None:
        with warnings.catch_warnings(), contextlib.suppress(OSError):
            warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
            _context().Process(target=_help, args=(job,), daemon=True).start()


def _work(task: Any) -> Any:
    return _job_of_this_worker[-1](task)


def _stop(pool: Any) -> None:
    """Kill a pool's workers, since waiting for one to finish its task could take minutes."""
    processes = list((pool._processes or {}).values())  # before Python 3.14 there is no public way to them
    for process in processes:
        process.kill()
    # A worker killed while it sends a result leaves the pool's thread waiting for the rest, until the pipe closes.
    if pool._result_queue is not None:
        pool._result_queue._writer.close()
    pool.shutdown(cancel_futures=True)


def _in_pool(job: Job, indices: Sequence[int], task: Callable[[int], Any], workers: int) -> Finished:
    """Run the tasks in a pool of processes. If a worker dies, a new pool takes on those that are left."""
    left = dict.fromkeys(indices)
    failures = 0
    while left:
        pool = ProcessPoolExecutor(workers, _context(), _start_worker, (job,))

        def submit(index: int, pool: ProcessPoolExecutor = pool) -> Any:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
                return pool.submit(_work, task(index))

        try:
            for index, result in windowed(submit, list(left), 2 * workers):
                del left[index]
                failures = 0
                yield index, result
        except BrokenProcessPool:
            failures += 1
            if failures > _RESTARTS:
                fix = (
                    'use fewer workers if memory is short, or put the script\'s work under `if __name__ == "__main__":`'
                )
                raise InputError(f"worker processes keep dying; {fix}") from None
        finally:
            _stop(pool)
