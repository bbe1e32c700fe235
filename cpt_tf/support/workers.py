"""Worker processes, on this machine or on a Dask cluster, behind one `Executor`."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from cpt_tf.support import runtime
from cpt_tf.support.errors import InputError, first_line, require

# Seconds to wait for a Dask scheduler's answer.
SCHEDULER_TIMEOUT = 20
# Batch systems start workers only once tasks are waiting, so a cluster is offered at least these.
LEAST_WAITING_TASKS = 64
# Seconds between a worker's checks that its parent still lives.
PARENT_CHECK_INTERVAL = 0.5
STDOUT = 1


def available_cores() -> int:
    """Count the cores that this process may use, which on a batch system are not all of them."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def start_workers(jobs: int | None, scheduler: str | None) -> Iterator[tuple[Executor, int]]:
    """Yield an executor, and how many tasks to keep submitted to it.

    Args:
        jobs: how many tasks run at once. By default, as many as there are cores.
        scheduler: the address of a Dask scheduler, or None for processes on this machine.
    """
    workers = _local_workers(jobs) if scheduler is None else _dask_workers(jobs, scheduler)
    with workers as executor_and_tasks:
        yield executor_and_tasks


@contextmanager
def _local_workers(jobs: int | None) -> Iterator[tuple[Executor, int]]:
    # loky, unlike multiprocessing, does not run the user's script again in each worker.
    from loky import BrokenProcessPool, ProcessPoolExecutor

    jobs = jobs or available_cores()
    pool = ProcessPoolExecutor(jobs, initializer=_prepare_worker, initargs=(os.getpid(),))
    try:
        yield pool, jobs
    except BrokenProcessPool as error:
        raise InputError("A worker process died. Run the same command to go on.") from error
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _dask_workers(jobs: int | None, scheduler: str) -> Iterator[tuple[Executor, int]]:
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=SCHEDULER_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({first_line(error)}). Check the address."
        ) from error
    with client:
        if not jobs:
            threads = sum(client.nthreads().values())
            jobs = max(LEAST_WAITING_TASKS, 2 * threads)
        yield client.get_executor(pure=False), jobs


def _prepare_worker(parent: int) -> None:
    """Make a worker silent, leave Ctrl-C to its parent, and end it when the parent ends."""
    runtime.set_defaults()  # unpickling a task may import TensorFlow
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(os.open(os.devnull, os.O_WRONLY), STDOUT)  # C++ banners would break the progress bar

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(PARENT_CHECK_INTERVAL)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
